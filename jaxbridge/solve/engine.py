"""What sweeps ask of every bridge with modes. `core.request.Engine` describes the interface."""

import dataclasses
import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import map_in_turn
from jaxbridge.bridges.base import Bridge
from jaxbridge.core.arrays import Array, Number, Scalar
from jaxbridge.core.request import Case, Estimate, Outcome, PerturbedCase, Request, Runner
from jaxbridge.solve import solve as solving
from jaxbridge.solve.cases import histories_of, peaks_of, system_of
from jaxbridge.solve.error_control import Run
from jaxbridge.solve.history_outcomes import history_outcome
from jaxbridge.solve.responses import for_histories
from jaxbridge.solve.saving.peaks import Peaks, outcome
from jaxbridge.system.assembly import System
from jaxbridge.system.modal_system import unit_speed

if TYPE_CHECKING:
    import xarray

# An influence line adds an event at each position, so the work grows with the square of the positions in one
# crossing. More than so many are solved in groups.
_MOST_INFLUENCE_LINES = 8


def estimate(case: Case, request: Request) -> Estimate:
    system = system_of(case)
    if case.times is not None:
        histories = histories_of(case, system, request.quantities, case.times)
        steps = solving.method_for(system, for_histories(request), histories).most_steps()
        return Estimate(steps, capacity=0, storage=0, characteristics=_characteristics(case, system))
    # A capacity of zero says that it will be known, which lets the method for many modes be chosen.
    save, request = peaks_of(case, request.quantities), dataclasses.replace(request, capacity=0)

    def needed_room(group: Array | np.ndarray) -> tuple[Number, Number]:
        return solving.method_for(system, request, _at_group(save, group)).needed_room()

    method, groups = solving.method_for(system, request, save), _position_groups(system, save)
    capacity, storage = method.needed_room() if len(groups) == 1 else map(jnp.max, map_in_turn(needed_room, groups))
    return Estimate(method.most_steps(), capacity, storage, _characteristics(case, system))


def _characteristics(case: Case, system: System) -> dict[str, Scalar]:
    deck = system.deck
    characteristics = {"unit_speed": unit_speed(deck.structure), "end_motion": deck.end_motion()}
    for plane, omega in deck.first_frequencies.items():
        prefix, frequency = "" if plane == "vertical" else f"{plane}_", omega / (2 * math.pi)
        cancellation = 2 * frequency * deck.structure.length / 3
        characteristics[f"{prefix}first_frequency"] = frequency
        characteristics[f"{prefix}resonance_speed"] = frequency * case.traffic.period()
        characteristics[f"{prefix}cancellation_speed"] = jnp.where(deck.is_simple_span(), cancellation, jnp.nan)
    return characteristics


def solve(perturbed: PerturbedCase, request: Request) -> Outcome:
    case = perturbed.case(jnp.zeros(perturbed.size))
    if case.times is not None:
        return history_outcome(perturbed, request)._replace(characteristics=_characteristics(case, system_of(case)))
    system, save = system_of(case), peaks_of(case, request.quantities)

    def solve_group(group: Array | np.ndarray) -> tuple[Run[Array], Array]:
        def varied(changes: Array) -> tuple[System, Peaks]:
            changed = perturbed.case(changes)
            return system_of(changed), _at_group(peaks_of(changed, request.quantities), group)

        variations = solving.Variations(varied, perturbed.size) if perturbed.size else None
        return solving.solve(system, request, _at_group(save, group), variations)

    groups = _position_groups(system, save)
    if len(groups) == 1:
        answer, errors = solve_group(groups[0])
    else:
        answer, errors = _joined(len(case.at), *map_in_turn(solve_group, groups))
    found = outcome(answer, errors, list(save.tolerances(system.loading)), request)
    if request.solver.time_step is None:
        return found
    return found._replace(accurate_step=solving.method_for(system, request, save).accurate_step())


def _position_groups(system: System, save: Peaks) -> np.ndarray:
    """Indices into `at`, with a row for each group that is solved together. The last index fills any gap."""
    probes, positions = system.deck.structure.probes, len(save.at)
    has_influence_lines = any(probes[name].influence for name in save.deck_signals() if name in probes)
    groups = math.ceil(positions / _MOST_INFLUENCE_LINES) if has_influence_lines else 1
    return np.minimum(np.arange(groups * math.ceil(positions / groups)), positions - 1).reshape(groups, -1)


def _at_group(save: Peaks, group: Array | np.ndarray) -> Peaks:
    return save if len(group) == len(save.at) else dataclasses.replace(save, at=jnp.asarray(save.at)[group])


def _joined(positions: int, runs: Run[Array], errors: Array) -> tuple[Run[Array], Array]:
    """The results of the groups side by side. If one group fails, the case does."""

    def side_by_side(values: Array) -> Array:
        if values.ndim == 1:
            return jnp.max(values)
        by_group = jnp.moveaxis(values, 0, -2)
        return by_group.reshape(*by_group.shape[:-2], len(values) * values.shape[-1])[..., :positions]

    return jax.tree.map(side_by_side, (runs, errors))


def history(case: Case, request: Request, run: Runner) -> "xarray.Dataset":
    from jaxbridge.solve.even_history import history

    return history(case, request, run)


def modes(bridge: Bridge, run: Runner) -> "xarray.Dataset":
    from jaxbridge.solve.mode_shapes import modes

    return modes(bridge, run)
