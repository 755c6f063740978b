"""The histories of a case at times in any order, as `response`, `fit` and the check read them."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.request import Case, Settings, Status
from jaxbridge.solve.cases import histories_of, system_of
from jaxbridge.solve.coupling.signals import existing_rows
from jaxbridge.solve.saving.histories import Signals
from jaxbridge.solve.solve import method_for, run_once, solve


class Response(NamedTuple):
    # With a first axis over the times. They are NaN if the crossing failed, and at a time that is not finite.
    signals: Signals
    status: Scalar
    # Into how many parts the method's steps were cut.
    subdivisions: Scalar
    # Under any axle, if it was asked for and the traffic is coupled to the deck.
    least_contact_force: Scalar | None


def for_histories(settings: Settings) -> Settings:
    """Late times would lose their digits in float32, and no error is reported with a history."""
    solver = dataclasses.replace(settings.solver, precision="float64", error_estimate=False)
    return Settings(solver=solver, derivatives=settings.derivatives)


def response_at(
    case: Case,
    settings: Settings,
    names: tuple[str, ...],
    times: Array,
    subdivisions: Scalar | None = None,
    watch_contact: bool = False,
) -> Response:
    """The named signals. With `subdivisions`, the steps are those of an earlier response, without error control."""
    system, order, settings = system_of(case), _Order(times), for_histories(settings)
    save = histories_of(case, system, names, order.ascending, watch_contact)
    run = solve(system, settings, save)[0] if subdivisions is None else run_once(system, settings, save, subdivisions)
    validity = jnp.where(order.finite & (run.status == Status.OK), 1, jnp.nan)[:, None]
    signals = {name: run.details.signals[name][order.places] * validity for name in names}
    for name in save.of_traffic:
        signals[name] = jnp.where(existing_rows(system.loading, name), signals[name], jnp.nan)
    least = run.details.least_contact_force
    if least is not None:
        least = jnp.where(run.status == Status.OK, jnp.maximum(least, 0) if system.loading.lift_off else least, jnp.nan)
    return Response(signals, run.status, run.details.subdivisions, least)


def weighted_response(case: Case, settings: Settings, times: Array, subdivisions: Scalar, weights: Signals) -> Scalar:
    """The sum of the signals of `response_at`, each times its weight: see `Histories.weighted_sum`."""
    system, order = system_of(case), _Order(times)
    save = histories_of(case, system, tuple(weights), order.ascending)
    method = method_for(system, for_histories(settings), save, subdivisions)
    return save.weighted_sum(method, {name: each[order.indices] for name, each in weights.items()})


class _Order:
    """Times in ascending order. Those that are not finite come last, as infinite."""

    def __init__(self, times: Array) -> None:
        self.finite = jnp.isfinite(times)
        times = jnp.where(self.finite, times, jnp.inf)
        # Without the barrier, the compiler would sort constant times itself, which takes it many seconds.
        self.indices = jnp.argsort(jax.lax.optimization_barrier(jax.lax.stop_gradient(times)))
        self.ascending = times[self.indices]
        self.places = jnp.zeros_like(self.indices).at[self.indices].set(jnp.arange(len(times)))
