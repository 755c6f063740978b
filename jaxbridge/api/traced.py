"""What `crossing` and `response` share, whose inputs JAX may be tracing."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxbridge.backend.precision import with_standard_numerics
from jaxbridge.bridges.base import Bridge, Guideway
from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.request import Case, Request, warn_of_long_step
from jaxbridge.solve.cases import peaks_of, system_of
from jaxbridge.solve.solve import method_for
from jaxbridge.sweep.job import check_case, positions
from jaxbridge.traffic.base import Traffic


def checked_case(bridge: Guideway, traffic: Traffic, at: Any, request: Request) -> Case:
    """Any of the values may be traced. Those that are not are checked now, and the others by `validity`."""
    traced_at = any(map(is_tracer, jax.tree.leaves(at)))
    case = Case(bridge, traffic, jnp.atleast_1d(jnp.asarray(at)) if traced_at else positions(at))
    bridge.validate()
    traffic.validate()
    check_case(case, request)
    return case


def validity(case: Case) -> Scalar:
    """1, or NaN if a value would have been refused had it not been traced. Inputs and results are multiplied by it."""
    legal = case.bridge.is_legal() & case.traffic.is_legal() & jnp.all((case.at >= 0) & (case.at <= 1))
    return jnp.where(legal, 1.0, jnp.nan)


def warn_if_step_is_long(case: Case, request: Request) -> None:
    """Under `jit` the warning comes when the program runs."""
    if request.solver.time_step is None or not isinstance(case.bridge, Bridge):
        return
    leaves, tree = jax.tree.flatten(case)
    traced = [i for i, leaf in enumerate(leaves) if is_tracer(leaf)]

    def accurate_step(*values: Array) -> list[Array]:
        own = jax.tree.unflatten(tree, in_float64(leaves, traced, values))
        step = method_for(system_of(own), request, peaks_of(own, request.quantities)).accurate_step()
        return [step.astype(jnp.float32)]

    values = [jax.lax.stop_gradient(leaves[i]) for i in traced]
    jax.debug.callback(functools.partial(warn_of_long_step, request.solver), *with_standard_numerics(accurate_step)(*values))


def in_float64(leaves: Sequence[Any], traced: Sequence[int], values: Sequence[Array]) -> list[Array]:
    """All the leaves, with these `values` in place of the `traced` ones."""
    given = dict(zip(traced, values, strict=True))
    return [jnp.asarray(given.get(i, leaf), jnp.float64) for i, leaf in enumerate(leaves)]
