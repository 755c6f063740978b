"""A portal frame: a deck that is rigidly joined to two walls, which stand on the soil."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxbridge.bridges import legendre
from jaxbridge.bridges.base import DampedBridge, ScalingKeys
from jaxbridge.bridges.frame_members import FrameMotion, frame_motion
from jaxbridge.bridges.girder import Girder
from jaxbridge.bridges.vertical_modes import is_vertical
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.model import Rule, register, typed_parameters
from jaxbridge.core.parameters import count, parameter
from jaxbridge.core.quantities import SECTION_FORCES, Quantity
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.structure import Layout, Structure

_DIRECTIONS = ("horizontal", "vertical", "rotational")
# So many modes always include one that moves the deck up and down: only sway and rocking can come before it.
_SURE_OF_VERTICAL = 4
_MOST_MODES = 100
# The walls' height over the span. Outside these the members are no frame, and one of the two is in other units.
_LOWEST, _TALLEST = 0.01, 20
_POINTS_DRAWN = 41
_MASS: dict[str, Any] = {"above": 0, "plausible": plausibility.MASS_PER_LENGTH}
_BENDING: dict[str, Any] = {"above": 0, "plausible": plausibility.BENDING_STIFFNESS}
_AXIAL: dict[str, Any] = {"above": 0, "plausible": (1e8, 1e16)}
_SOIL_SPRING: dict[str, Any] = {"default": None, "plausible": (1e7, 1e16)}
_SOIL_DASHPOT: dict[str, Any] = {"at_least": 0, "default": None, "plausible": (1e4, 1e11)}


class _Modes(NamedTuple):
    omega: Array
    # Of the modes, which are mass-normalised; and of the coordinates that they are made of, with their stiffness.
    motion: FrameMotion
    basis: FrameMotion
    stiffness: Array
    # By coordinate and mode.
    vectors: Array


@typed_parameters()
class PortalFrame(DampedBridge):
    """Euler–Bernoulli members that also stretch, with their mass moving in both directions. Axles load the deck."""

    kind = "portal_frame"
    quantities: ClassVar[dict[str, Quantity]] = {
        **DampedBridge.quantities,
        **SECTION_FORCES,
        "end_rotation": Quantity("rad", "Peak rotation at either end of the deck", positional=False),
    }
    # Ballast lies on the deck alone, and the soil is no part of what can be strengthened.
    scaling_keys = ScalingKeys(mass=("mass_per_length",), stiffness=("EI", "EA", "wall_EI", "wall_EA"))

    span: Array = parameter("m", "Between the walls' axes", above=0, plausible=(0.5, 100))
    height: Array = parameter("m", "From the deck's axis to the feet", above=0, plausible=(0.5, 50))
    mass_per_length: Array = parameter("kg/m", "Mass per length of the deck", **_MASS)
    EI: Array = parameter("N*m^2", "Bending stiffness of the deck", **_BENDING)
    EA: Array = parameter("N", "Axial stiffness of the deck", **_AXIAL)
    wall_mass_per_length: Array = parameter("kg/m", "Mass of each wall, for each metre of its height", **_MASS)
    wall_EI: Array = parameter("N*m^2", "Bending stiffness of each wall", **_BENDING)
    wall_EA: Array = parameter("N", "Axial stiffness of each wall", **_AXIAL)
    foot_vertical_stiffness: Array = parameter("N/m", "Of each foot; rigid if left out", at_least=0, **_SOIL_SPRING)
    foot_horizontal_stiffness: Array = parameter("N/m", "Of each foot; rigid if left out", at_least=0, **_SOIL_SPRING)
    foot_rotational_stiffness: Array = parameter(
        "N*m/rad", "Of each foot; 0 is a pin, and it is rigid if left out", at_least=0, **_SOIL_SPRING
    )
    foot_vertical_damping: Array = parameter("N*s/m", "Dashpot beside foot_vertical_stiffness", **_SOIL_DASHPOT)
    foot_horizontal_damping: Array = parameter("N*s/m", "Dashpot beside foot_horizontal_stiffness", **_SOIL_DASHPOT)
    foot_rotational_damping: Array = parameter("N*m*s/rad", "Dashpot beside foot_rotational_stiffness", **_SOIL_DASHPOT)
    foot_mass: Array = parameter(
        "kg", "Of each footing, which has no rotary inertia", at_least=0, default=0.0, plausible=(500, 1e7)
    )
    backfill_stiffness: Array = parameter(
        "N/m^2", "Horizontal, for each metre of each wall", at_least=0, default=0.0, plausible=(1e5, 1e11)
    )
    backfill_damping: Array = parameter(
        "N*s/m^2", "Horizontal, for each metre of each wall", at_least=0, default=None, plausible=(1e3, 1e9)
    )
    modes: Any = count("Number of modes, the sway included", at_least=2, at_most=_MOST_MODES)

    def check_keys(self) -> None:
        super().check_keys()
        for direction in _DIRECTIONS:
            spring, dashpot = f"foot_{direction}_stiffness", f"foot_{direction}_damping"
            if self.given(dashpot) and not self.given(spring):
                raise InputError(dashpot, "it has no effect, since the foot is rigid", f"Give {spring}, or remove it")

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()

        def out_of_proportion() -> InputError:
            cause = f"walls of {self.height:g} m and a span of {self.span:g} m make no frame"
            return InputError("height", cause, "Check the units of both")

        def sinks() -> InputError:
            cause = "nothing holds the frame up, so it is a mechanism"
            return InputError("foot_vertical_stiffness", cause, "Give more than 0, or leave it out for rigid feet")

        def slides() -> InputError:
            cause = "nothing holds the frame sideways, so it is a mechanism"
            remedy = "Give more than 0, leave it out for rigid feet, or give backfill_stiffness"
            return InputError("foot_horizontal_stiffness", cause, remedy)

        yield Rule((self.height < _LOWEST * self.span) | (self.height > _TALLEST * self.span), out_of_proportion)
        if self.foot_vertical_stiffness is not None:
            yield Rule(self.foot_vertical_stiffness == 0, sinks)
        if self.foot_horizontal_stiffness is not None:
            yield Rule(self.foot_horizontal_stiffness + self.backfill_stiffness == 0, slides)

    def layout(self) -> Layout:
        others = "the axial force in the deck, and the forces in the walls"
        return Layout(spans=[self.span], wall_height=self.height, clamped=True, plane=True, other_forces=others)

    def vertical_shares(self) -> np.ndarray:
        register(type(self))
        with jax.enable_x64(True):
            return np.asarray(jax.jit(_vertical_shares)(self.without_track()))[: self.modes]

    def doubt_of_frequency(self, first_frequency: float) -> str | None:
        if self.modes >= _SURE_OF_VERTICAL or self.vertical_shares().max() > 0.5:
            return None
        return f"the {self.modes} modes only sway and rock, and the deck's own at {first_frequency:.3g} Hz is left out"

    def structure(self) -> Structure:
        found = self._modes()
        sizes = jnp.sqrt(jnp.diagonal(_overlap(found.motion.deck_down)))
        first = jnp.min(jnp.where(is_vertical(sizes, found.motion.vertical_shares()), found.omega, jnp.inf))
        omega, motion = found.omega[: self.modes], jax.tree.map(lambda each: each[..., : self.modes], found.motion)
        deck = Girder(
            spans=jnp.stack([self.span]),
            mass_per_length=jnp.stack([self.mass_per_length]),
            EI=jnp.stack([self.EI]),
            clamped=(False, False),
        )
        shapes, (dashpots, missed) = motion.deck_down[None], self._dashpots(found)
        return Structure(
            length=self.span,
            mass=jnp.ones(self.modes),
            damping=self.damping_rates(omega, self.mass_per_length),
            stiffness=omega**2,
            shapes=lambda x: deck.value(shapes, x),
            wavenumber=deck.wavenumber(omega[-1]),
            probes=deck.probes(
                shapes, statics=(found.basis.deck_cubics()[None], found.stiffness), from_dashpots=missed
            ),
            first_frequencies={"vertical": first},
            layout=self.layout(),
            dashpots=dashpots,
            outline=self._outline(motion),
        )

    def _modes(self) -> _Modes:
        wanted = max(self.modes, _SURE_OF_VERTICAL)
        yielding = tuple(bool(self.given(f"foot_{direction}_stiffness")) for direction in _DIRECTIONS)
        basis, span, height = frame_motion(wanted, yielding, self.span, self.height), self.span, self.height
        mass = self.mass_per_length * span * (_overlap(basis.deck_down) + _overlap(basis.deck_along))
        mass += self.wall_mass_per_length * height * (_overlap(basis.walls_down) + _overlap(basis.walls_along))
        mass += self.foot_mass * (_products(basis.feet[0]) + _products(basis.feet[1]))
        stiffness = self.EI / span**3 * _overlap(basis.deck_down, 2) + self.EA / span * _overlap(basis.deck_along, 1)
        stiffness += self.wall_EI / height**3 * _overlap(basis.walls_along, 2)
        stiffness += self.wall_EA / height * _overlap(basis.walls_down, 1) + self._of_soil("stiffness", basis)
        omega, vectors = normal_modes(mass, stiffness, wanted)
        return _Modes(omega, jax.tree.map(lambda each: each @ vectors, basis), basis, stiffness, vectors)

    def _of_soil(self, kind: str, motion: FrameMotion) -> Array:
        """The matrix of the soil's "stiffness" or "damping"."""
        backfill = self.value_of(f"backfill_{kind}")
        matrix = (0.0 if backfill is None else backfill) * self.height * _overlap(motion.walls_along)
        for direction, feet in zip(_DIRECTIONS, motion.feet, strict=True):
            for key in self.given(f"foot_{direction}_{kind}"):
                matrix += self.value_of(key) * _products(feet)
        return matrix

    def _dashpots(self, found: _Modes) -> tuple[Array, Array]:
        """Their matrix; and per unit of each mode's rate, the deck's deflection by their forces that the modes miss."""
        if not self.given("backfill_damping", *(f"foot_{direction}_damping" for direction in _DIRECTIONS)):
            return None, None
        omega, vectors = found.omega[: self.modes], found.vectors[:, : self.modes]
        forces = self._of_soil("damping", found.basis) @ vectors
        matrix = vectors.T @ forces
        missed = vectors / omega**2 @ matrix - jnp.linalg.inv(found.stiffness) @ forces
        return matrix, (found.basis.deck_down @ missed)[None]

    def _outline(self, motion: FrameMotion) -> tuple[Array, Array]:
        """From the first foot, over the deck, to the second."""
        fractions = np.linspace(0, 1, _POINTS_DRAWN)

        def along_members(deck: Array, walls: Array) -> Array:
            first, top, second = (
                np.polynomial.legendre.legvander(2 * fractions - 1, len(each) - 1) @ each
                for each in (walls[0], deck, walls[1])
            )
            return jnp.concatenate([first, top, second[::-1]])

        x = self.span * np.r_[0 * fractions, fractions, 1 + 0 * fractions]
        up = self.height * np.r_[fractions - 1, 0 * fractions, -fractions]
        moves = (
            along_members(motion.deck_along, motion.walls_along),
            -along_members(motion.deck_down, motion.walls_down),
        )
        return jnp.stack([x, up], axis=1), jnp.stack(moves, axis=1)


def _vertical_shares(frame: PortalFrame) -> Array:
    return frame._modes().motion.vertical_shares()


def _products(rows: Array) -> Array:
    return rows.T @ rows


def _overlap(shapes: Array, order: int = 0) -> Array:
    """∫ f g dξ for the derivatives of this order of every pair of shapes, summed over any first axis of members."""
    degree = shapes.shape[-2] - 1
    weighted = np.sqrt(legendre.norms(degree))[:, None] * np.linalg.matrix_power(legendre.derivative(degree), order)
    return _products((weighted @ shapes).reshape(-1, shapes.shape[-1]))
