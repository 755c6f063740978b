"""What the railway check reads of a bridge, as plain arrays: influence lines, and the vibration of the modes."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import over_lanes
from jaxbridge.core.arrays import Array, ByAxle, RowsByModes, Scalar
from jaxbridge.core.quantities import Quantity
from jaxbridge.core.request import Case, Settings, Solver
from jaxbridge.solve.cases import system_of
from jaxbridge.solve.saving.histories import Histories
from jaxbridge.solve.signals.outputs import MODAL_VIBRATION
from jaxbridge.solve.solve import solve
from jaxbridge.system.modal_system import ModalSystem, modal_system
from jaxbridge.system.structure import Probe, Structure

# Of each mode's vibration. The exact method reads a history 40 times more closely than its tolerance asks.
_TOLERANCE, _TOLERANCE_IF_EXACT = 0.002, 0.04
# A track bends in waves of a few metres whatever the span, so what an axle feels is tabulated more closely.
_AXLE_POSITIONS_PER_LOAD = 4


@dataclass(frozen=True)
class Tabulate:
    """The modes and the exact influence lines. `case.at` holds the sections at which they are read, in m."""

    # Those that the structure has no linear probe for are left out.
    quantities: tuple[str, ...]
    # Whether the deflection is read by its own probe, and not under the wheels.
    on_centre_line: bool

    def __call__(self, case: Case, loads: Array) -> dict[str, Any]:
        structure = case.bridge.structure()
        deck, bare = modal_system(structure, case.bridge.attachments()), modal_system(structure)
        coordinates, exact = self.at_sections(case, loads)
        under_loads, own_modes, axles = _under_loads(structure, loads), _vectors(bare), loads
        if deck.transfer.reach is not None:
            axles = jnp.linspace(-deck.reach, structure.length + deck.reach, _AXLE_POSITIONS_PER_LOAD * len(loads))
        return {
            "omega": deck.omega,
            "damping": deck.damping_matrix,
            "vectors": _vectors(deck),
            "compliance": own_modes / bare.omega**2 @ own_modes.T,
            "linear": jnp.bool_(structure.nonlinear_force is None),
            "deck_shapes": under_loads.T,
            "axle_positions": axles,
            "shapes": jax.vmap(deck.shapes)(axles).reshape(len(axles), -1).T,
            "coordinates": coordinates,
            "exact": exact,
        }

    def at_sections(self, case: Case, loads: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """By quantity and section: its value per unit of each of the structure's coordinates, and under each load."""
        structure, coordinates, exact = case.bridge.structure(), {}, {}
        size = _under_loads(structure, loads).shape[1]
        for name, probe in self.probes(case, structure).items():
            positional = case.bridge.quantities[name].positional
            at = case.at if positional else case.at[:1]
            # A quantity that is read along the deck keeps its first side, and any other keeps all its rows.
            rows = (slice(None), 0) if positional else (0,)
            coordinates[name] = jax.vmap(probe.shapes)(at).reshape(len(at), -1, size)[rows]
            if probe.influence is not None:
                lines = jax.vmap(jax.vmap(probe.influence, (None, 0), -1), (0, None))(at, loads)
                exact[name] = lines.reshape(len(at), -1, len(loads))[rows]
        return coordinates, exact

    def probes(self, case: Case, structure: Structure) -> dict[str, Probe]:
        own = structure.all_probes()
        wanted = {name: own[name] for name in self.quantities if name in own and name in case.bridge.quantities}
        linear = {name: each for name, each in wanted.items() if not each.order and each.transform is None}
        return linear | {"displacement": own["displacement"] if self.on_centre_line else Probe(structure.shapes)}


@dataclass(frozen=True)
class Carry:
    """Influence lines by the position of an axle that a track or a spread carries to the deck."""

    def __call__(self, case: Case, sections: Array, loads: Array, lines: Array, axles: Array) -> Array:
        """Each of the `lines` is straight between the `loads` on the deck, and may jump at its own section."""
        deck = modal_system(case.bridge.structure(), case.bridge.attachments())

        def felt(section: Scalar, line: Array) -> Array:
            return jax.vmap(deck.carried(lambda x: jnp.interp(x, loads, line), [section[None]]))(axles)

        return jax.vmap(felt)(sections, lines)


def _under_loads(structure: Structure, loads: Array) -> Array:
    return jax.vmap(structure.shapes)(loads).reshape(len(loads), -1)


def _vectors(deck: ModalSystem) -> Array:
    """The structure's coordinates per unit of each mode."""
    return deck.project(jnp.eye(len(deck.vectors)))


@dataclass(frozen=True)
class Vibrate:
    """The vibration of the modes when the first axle has covered given distances, at several speeds side by side."""

    sections: Tabulate
    solver: Solver

    def __call__(self, case: Case, distances: Array, speeds: Array) -> tuple[Array, Array, RowsByModes]:
        """By speed, distance and mode; the status by speed; and per unit of each mode, each section's effect and then
        each of the structure's coordinates.

        The inertia force of a damper is one more load on the deck, and counts as one more mode. Dashpots add one for
        the rate of each mode.
        """

        def at_speed(speed: Scalar) -> tuple[Array, Scalar]:
            system = system_of(case.with_values({"speed": speed}))
            exact = system.deck.uncoupled and self.solver.method == "auto"
            tolerance = _TOLERANCE_IF_EXACT if exact else _TOLERANCE
            quantity = Quantity(
                "kg^0.5*m", "Modal coordinate less its static value", tolerance=tolerance, positional=False
            )
            save = Histories(of_deck={MODAL_VIBRATION: quantity}, of_traffic={}, at=case.at, times=distances / speed)
            run, _ = solve(system, Settings(solver=self.solver), save)
            return run.details.signals[MODAL_VIBRATION].astype(jnp.float32), run.status

        vibration, status = over_lanes(at_speed, speeds, len(speeds))
        return jnp.moveaxis(vibration, -1, 0), status, self._gains(case)

    def _gains(self, case: Case) -> RowsByModes:
        deck, dampers = system_of(case).deck, case.bridge.dampers()
        places = jnp.array([0.0, *(each.position * deck.structure.length for each in dampers)])
        # The deck may be mirrored, but the sections and the places never are.
        coordinates, exact = self.sections.at_sections(case, places)
        shapes, gains = deck.project(_under_loads(case.bridge.structure(), places)).T, []
        for name in self.sections.quantities:
            modal = deck.project(coordinates[name])
            # What the modes miss of the static effect of a unit load at each damper.
            by_modes = modal / deck.omega**2 @ shapes
            missed = exact.get(name, by_modes) - by_modes
            forces = jnp.array([jnp.sqrt(each.mass) * each.omega**2 for each in dampers])
            gains.append(jnp.hstack([modal, -missed[:, 1:] * forces, self._from_dashpots(case, deck, name)]))
        added = gains[0].shape[1] - len(deck.omega)
        return jnp.concatenate([*gains, jnp.pad(_vectors(deck), ((0, 0), (0, added)))])

    def _from_dashpots(self, case: Case, deck: ModalSystem, name: str) -> RowsByModes:
        """By section, its effect per unit of each mode's q̇/ω. There are no columns if there are no dashpots."""
        modes = 0 if deck.structure.dashpots is None else len(deck.omega)
        missed = self.sections.probes(case, case.bridge.structure())[name].from_dashpots
        if missed is None:
            return jnp.zeros((len(case.at), modes))
        return deck.project(jax.vmap(missed)(case.at).reshape(len(case.at), -1, len(deck.vectors))[:, 0]) * deck.omega


@dataclass(frozen=True)
class ListAxles:
    def __call__(self, case: Case) -> tuple[ByAxle, ByAxle]:
        return tuple(case.traffic.axles())
