"""The time-domain engine, for every bridge with modes. `core.request.Engine` describes its interface."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import map_in_turn
from jaxbridge.core.lazy import Array
from jaxbridge.core.quantities import AMPLIFICATION
from jaxbridge.core.request import Case, Estimate, Outcome, PerturbedCase, Request, Runner, Status
from jaxbridge.solve.crossing import Crossing, prepare
from jaxbridge.solve.error_control import Run, outcome, refine, with_gradients
from jaxbridge.solve.methods.selection import (
    capacity_for,
    choose_integrator,
    control_for,
    most_steps,
    within_step_limit,
)
from jaxbridge.solve.saving.peaks import LEAST_FORCE, has_diverged, quantity_peaks, traffic_signals

if TYPE_CHECKING:
    import xarray

# An influence line adds an event at each position, so the work grows with the square of the positions in one
# crossing. More than so many are solved in groups.
_MOST_INFLUENCE_LINES = 8
# A second derivative needs the curvature of the cubic through a crest, whose error falls only as the step squared.
_FINER_FOR_CURVATURE = 8


def estimate(case: Case, request: Request) -> Estimate:
    crossing = prepare(case, request)
    capacity, storage = capacity_for(crossing)
    if len(groups := _position_groups(crossing)) > 1:
        sizes = map_in_turn(lambda group: capacity_for(prepare(_at_group(case, group), request)), groups)
        capacity, storage = (jnp.max(each) for each in sizes)
    return Estimate(most_steps(choose_integrator(crossing, 1.0)), capacity, storage, _characteristics(crossing))


def _characteristics(crossing: Crossing) -> dict[str, Array]:
    system = crossing.system
    characteristics = {"unit_speed": system.unit_speed()}
    for plane, omega in system.first_frequencies.items():
        prefix, frequency = "" if plane == "vertical" else f"{plane}_", omega / (2 * math.pi)
        cancellation = 2 * frequency * system.structure.length / 3
        characteristics[f"{prefix}first_frequency"] = frequency
        characteristics[f"{prefix}resonance_speed"] = frequency * crossing.case.traffic.period()
        characteristics[f"{prefix}cancellation_speed"] = jnp.where(system.is_simple_span(), cancellation, jnp.nan)
    return characteristics


def solve(perturbed: PerturbedCase, request: Request) -> Outcome:
    request = dataclasses.replace(request, differentiated=perturbed.size > 0)
    crossing = prepare(perturbed.case(jnp.zeros(perturbed.size)), request)
    names = list(request.quantities)
    control = control_for(crossing.method, request.solver, crossing.lift_off, crossing.velocity_dependent)
    # The least contact force is always computed, so that lift-off can be warned of.
    names += [LEAST_FORCE] * (crossing.case.traffic.coupled and LEAST_FORCE not in names)

    def solve_group(group: Array) -> tuple[Run, Array]:
        def run(changes: Array, subdivisions: Array) -> Run:
            return _run(prepare(_at_group(perturbed.case(changes), group), request), names, subdivisions)

        return refine(
            lambda subdivisions: with_gradients(lambda changes: run(changes, subdivisions), perturbed.size),
            (perturbed.size, len(names), len(group)),
            control,
            request.solver.error_estimate,
        )

    groups = _position_groups(crossing)
    if len(groups) == 1:
        answer, errors = solve_group(groups[0])
    else:
        answer, errors = _joined(len(crossing.case.at), *map_in_turn(solve_group, groups))
    # A ratio to a static deflection of zero has no value. It is marked by an infinite allowed error.
    undefined = np.isin(names, list(AMPLIFICATION))[:, None] & jnp.isinf(answer.allowed_error)
    return outcome(answer, errors, names, request, undefined)


def _run(crossing: Crossing, names: list[str], subdivisions: Array) -> Run:
    subdivisions = subdivisions * _FINER_FOR_CURVATURE if crossing.request.twice_differentiated else subdivisions
    signals = traffic_signals(crossing.case.traffic, names)
    integrator, too_many = within_step_limit(choose_integrator(crossing, subdivisions, signals))
    peaks = integrator.peaks()
    status = jnp.where(
        has_diverged(crossing, peaks.values) & (peaks.status == Status.OK), Status.DIVERGED, peaks.status
    )
    status = jnp.where(too_many, Status.TOO_MANY_STEPS, status).astype(jnp.int32)
    found = quantity_peaks(crossing, peaks, crossing.outputs.rows | integrator.traffic_rows, names)
    return Run(**found._asdict(), gradients=jnp.zeros((0, *found.values.shape)), status=status)


def _position_groups(crossing: Crossing) -> np.ndarray:
    """Indices into `at`, with a row for each group that is solved together. The last index fills any gap."""
    positions = len(crossing.case.at)
    groups = 1 if crossing.outputs.correction is None else math.ceil(positions / _MOST_INFLUENCE_LINES)
    return np.minimum(np.arange(groups * math.ceil(positions / groups)), positions - 1).reshape(groups, -1)


def _at_group(case: Case, group: Array) -> Case:
    return case if len(group) == len(case.at) else case._replace(at=jnp.asarray(case.at)[group])


def _joined(positions: int, runs: Run, errors: Array) -> tuple[Run, Array]:
    """The results of the groups side by side. If one group fails, the case does."""

    def side_by_side(values: Array) -> Array:
        by_group = jnp.moveaxis(values, 0, -2)
        return by_group.reshape(*by_group.shape[:-2], len(values) * values.shape[-1])[..., :positions]

    joined = jax.tree.map(side_by_side, runs._replace(status=None))
    return joined._replace(status=jnp.max(runs.status)), side_by_side(errors)


def history(case: Case, request: Request, run: Runner) -> "xarray.Dataset":
    from jaxbridge.solve.even_history import history

    return history(case, request, run)


def modes(bridge: Any, run: Runner) -> "xarray.Dataset":
    from jaxbridge.solve.mode_shapes import modes

    return modes(bridge, run)
