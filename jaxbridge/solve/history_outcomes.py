"""The histories of one case of a sweep, with their gradients."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import map_in_turn
from jaxbridge.core.arrays import Array
from jaxbridge.core.quantities import OF_AXLES
from jaxbridge.core.request import Outcome, PerturbedCase, Request
from jaxbridge.solve.cases import histories_of, system_of
from jaxbridge.solve.coupling.signals import existing_rows
from jaxbridge.solve.responses import Response, for_histories, response_at
from jaxbridge.solve.saving.histories import Signals
from jaxbridge.solve.saving.peaks import LEAST_FORCE
from jaxbridge.solve.solve import method_for


def history_outcome(perturbed: PerturbedCase, request: Request) -> Outcome:
    """For a case with `times`. As in `response`, the gradients are taken with the steps that gave the histories."""
    case, names = perturbed.case(jnp.zeros(perturbed.size)), request.quantities
    system, found = system_of(case), response_at(case, request, names, case.times, watch_contact=True)

    def without_gaps(signals: Signals) -> Signals:
        """Mixed traffic pads each vehicle to the same number of axles. The real ones go first, as in `history`."""
        gaps = [name for name in signals if name in OF_AXLES and not case.traffic.is_steady()]
        return signals | {name: signals[name][..., jnp.argsort(~existing_rows(system.loading, name))] for name in gaps}

    values = without_gaps(found.signals)
    if found.least_contact_force is not None:
        values[LEAST_FORCE] = jnp.full(len(case.at), found.least_contact_force)
    gradients = without_gaps(_gradients(perturbed, request, found)) if perturbed.size else {}
    outcome = Outcome(peaks=values, times={}, errors={}, gradients=gradients, status=found.status)
    if request.solver.time_step is None:
        return outcome
    method = method_for(system, for_histories(request), histories_of(case, system, names, case.times))
    return outcome._replace(accurate_step=method.accurate_step())


def _gradients(perturbed: PerturbedCase, request: Request, found: Response) -> Signals:
    """By parameter, time and column. They are NaN wherever the histories are."""
    settings = dataclasses.replace(request, derivatives=1)

    def signals(changes: Array) -> Signals:
        case = perturbed.case(changes)
        return response_at(case, settings, request.quantities, case.times, found.subdivisions).signals

    def along(direction: Array) -> Signals:
        _, slopes = jax.jvp(signals, (jnp.zeros(perturbed.size),), (direction,))
        return {name: jnp.where(jnp.isnan(found.signals[name]), jnp.nan, each) for name, each in slopes.items()}

    # Under `vmap`, each sample would copy the whole table of them.
    return map_in_turn(along, jnp.eye(perturbed.size))
