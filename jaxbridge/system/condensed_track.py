"""A ballasted track on the deck and on the ground at both ends, condensed so that it adds no coordinate to the deck.

The rail lies on pads, sleepers and a bed. Off the deck, the bed lies on a block of ballast and on the subgrade.
Impose a shape φ of the deck under the sleepers, and let the track settle (Guyan's reduction, AIAA Journal 3, 1965).
The rail's deflection ψ is then the shape that an axle feels, and the track's matrices are projected on the same motion.

A wheel also presses a dent of its own into the track. For masses and vehicles that is one more coordinate under each
wheel. Its mass, stiffness and damping are those of the dent in a rail on a continuous foundation of modulus κ,

    w = exp(−β|x|) (cos βx + sin β|x|),    β⁴ = κ/4EI,    ∫ w dx = 2/β,    ∫ w² dx = 3/2β

(Hetényi, Beams on Elastic Foundation). The dent's dynamic stiffness is proportional to (κ + iωc − ω²m)^¾. One spring,
dashpot and mass match that to first order in iωc − ω²m. With a seventh of the flexibility moved into the wheel's
contact, they match it to second order.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbridge.core.arrays import Array, Number, Scalar, Truth
from jaxbridge.core.lazy import jax, jnp
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.system.attachments import Damper, Matrices, as_square
from jaxbridge.system.load_transfer import LoadSpread, LoadTransfer
from jaxbridge.system.loads import Fleet, Inertia, Load, VehicleMatrices
from jaxbridge.system.rail_statics import RailShape, settle
from jaxbridge.system.structure import Shapes, Structure

# So many sleepers are modelled beyond each end of the deck. An axle is felt from at most the second number of them, and
# from at least the third, since on very stiff supports the rail's waves still fall only fourfold in each bay.
_OFF_DECK, LONGEST_REACH, _SHORTEST_REACH = 28, 20, 7
# An axle is felt from so many lengths 1/β beyond the deck, where ψ has fallen to 2e-4 of the motion at the deck's end.
_DECAY_LENGTHS = 8.5
# In β. The waves at the deck's ends have the wavenumber √2 β, but are only a small part of any mode.
_WAVENUMBER = 1.0
# In spacings. A sleeper that is this close to the end of the deck rests on it.
_ON_THE_END = 1e-6
# In deck lengths.
_BESIDE_SLEEPER = 1e-5
# The share of the dent's flexibility that stays under its mass.
_UNDER_MASS = 6 / 7
# In kg a sleeper. The dent needs some mass, and that of the lightest rails changes little below 100 Hz.
_LEAST_MASS = 30.0
# In N/m. It stands for the contact of a moving mass, which is in series with the far softer track.
_RIGID_CONTACT = 1e15


class BallastedTrack(NamedTuple):
    """The attachment. Its values are for both rails together, and for one sleeper."""

    rail_EI: Scalar
    sleeper_spacing: Scalar
    pad_stiffness: Scalar
    bed_stiffness: Scalar
    rail_mass_per_length: Number
    sleeper_mass: Number
    pad_damping: Number
    bed_damping: Number
    subgrade_stiffness: Number
    subgrade_damping: Number
    ballast_mass: Number
    # The most sleepers on the deck that the arrays can hold.
    capacity: int
    # Whether the sleepers are counted from the far end of the deck.
    backward: Truth = False

    def laid_on(self, structure: Structure) -> LoadTransfer:
        return _LaidTrack(self, structure)

    def mirrored(self, backward: Truth) -> "BallastedTrack":
        return self._replace(backward=backward)

    def support_stiffness(self, on_deck: Truth) -> Array:
        """Of all the springs under one sleeper, in series."""
        return 1 / (1 / self.pad_stiffness + 1 / self.bed_stiffness + (1 - on_deck) / self.subgrade_stiffness)

    def decay_rate(self, on_deck: bool) -> Scalar:
        """β, in 1/m."""
        return (self.support_stiffness(on_deck) / self.sleeper_spacing / (4 * self.rail_EI)) ** 0.25


Attachment = Damper | BallastedTrack | LoadSpread


class _Sleepers(NamedTuple):
    """The position of each, whether it rests on the deck, and the stiffness under it."""

    x: Array
    on_deck: Array
    springs: Array


class _Dent(NamedTuple):
    mass: Scalar
    damping: Scalar
    stiffness: Scalar
    # ∫ m w dx. This times the dent's acceleration is the part of the contact force that does not reach the deck.
    moved_mass: Scalar


@dataclass(frozen=True)
class _LaidTrack(LoadTransfer):
    track: BallastedTrack
    structure: Structure

    def __post_init__(self) -> None:
        # These are first used inside loops, where JAX's values could not be kept for later.
        _ = self._sleepers, self._dips

    @functools.cached_property
    def _sleepers(self) -> _Sleepers:
        track, length = self.track, self.structure.length
        bays = jax.lax.stop_gradient(jnp.floor(length / track.sleeper_spacing + _ON_THE_END))
        first = jnp.where(track.backward, length - bays * track.sleeper_spacing, 0)
        numbers = jnp.arange(-_OFF_DECK, track.capacity + _OFF_DECK, dtype=float)
        on_deck = ((numbers >= 0) & (numbers <= bays)).astype(float)
        # A deck that is too long for the arrays fails.
        springs = jnp.where(bays < track.capacity, track.support_stiffness(on_deck), jnp.nan)
        return _Sleepers(first + numbers * track.sleeper_spacing, on_deck, springs)

    @functools.cached_property
    def _dips(self) -> RailShape:
        _, flexibility = self._settle(jnp.zeros((len(self._sleepers.x), 1)))
        extra = (flexibility - flexibility[_OFF_DECK // 2]) * self.track.sleeper_spacing**3 / self.track.rail_EI
        return RailShape(extra, jnp.asarray(jnp.gradient(extra)))

    @property
    def reach(self) -> Scalar:
        spacing, decayed = self.track.sleeper_spacing, _DECAY_LENGTHS / self.track.decay_rate(on_deck=False)
        # Whole bays keep the segments in place as a stiffness changes, so the error of their fit adds no slope.
        return jax.lax.stop_gradient(spacing * jnp.clip(jnp.ceil(decayed / spacing), _SHORTEST_REACH, LONGEST_REACH))

    def carried(self, function: Shapes, kinks: Sequence[Array] = ()) -> Shapes:
        feet = self._under_sleepers(function)
        rail, _ = self._settle(feet.reshape(len(feet), -1))
        return lambda x: rail.at(self._place(x)).reshape(feet.shape[1:])

    def events(self, kinks: list[Array]) -> list[Array]:
        return []

    def sections(self, points: Array) -> Array:
        """The shear force jumps under a sleeper, so it is read on both sides, but not beyond the deck's last ones."""
        beside = _BESIDE_SLEEPER * self.structure.length
        return jnp.clip(points[:, None] + np.array([-1, 1]) * beside, beside, self.structure.length - beside)

    def wavenumber(self, of_deck: Scalar) -> Scalar:
        return jnp.maximum(of_deck, _WAVENUMBER * self.track.decay_rate(on_deck=True))

    @property
    def dip(self) -> Shapes:
        return lambda x: self._dips.at(self._place(x))

    def added_to(self, matrices: Matrices) -> Matrices:
        """Each lane has a track of its own."""
        tracks = [self._matrices(path) for path in self.structure.paths]
        return Matrices(*(as_square(own) + sum(added) for own, *added in zip(matrices, *tracks, strict=True)))

    def _matrices(self, path: Shapes) -> Matrices:
        track, (_, on_deck, springs) = self.track, self._sleepers
        deck = self._under_sleepers(path).reshape(len(springs), -1)
        rail = self._settle(deck)[0].deflection
        force = springs[:, None] * (rail - deck)
        pad, bed = force / track.pad_stiffness, force / track.bed_stiffness
        ballast = (1 - on_deck[:, None]) * force / track.subgrade_stiffness

        def projected(*parts: tuple[Number, Array]) -> Array:
            return jnp.asarray(sum(value * (motion.T @ motion) for value, motion in parts))

        rail_mass = track.rail_mass_per_length * track.sleeper_spacing
        # The rail is in equilibrium, so all the strain energy is the work that the deck does on the beds.
        work = -deck.T @ force
        return Matrices(
            mass=projected((rail_mass, rail), (track.sleeper_mass, rail - pad), (track.ballast_mass, ballast)),
            damping=projected((track.pad_damping, pad), (track.bed_damping, bed), (track.subgrade_damping, ballast)),
            stiffness=(work + work.T) / 2,
        )

    def seated(self, load: Load) -> Load:
        if load.coupling is None:
            return load
        dent, fleet = self._dent(), load.coupling
        if isinstance(fleet, Inertia):
            fleet = _masses_as_vehicles(load.axles.weights, fleet)
        with_dents = jax.vmap(functools.partial(_on_dents, dent=dent))(fleet.matrices)
        return load._replace(coupling=fleet._replace(matrices=with_dents, stiff_contact=True))

    def _dent(self) -> _Dent:
        """Those of the track on the deck, under one wheel."""
        track, springs = self.track, self.track.support_stiffness(on_deck=True)
        in_pad, in_bed = springs / track.pad_stiffness, springs / track.bed_stiffness
        sleepers = 1 / (track.decay_rate(on_deck=True) * track.sleeper_spacing)
        rail_mass = track.rail_mass_per_length * track.sleeper_spacing
        return _Dent(
            mass=1.5 * sleepers * jnp.maximum(rail_mass + track.sleeper_mass * in_bed**2, _LEAST_MASS),
            damping=1.5 * sleepers * (track.pad_damping * in_pad**2 + track.bed_damping * in_bed**2),
            stiffness=2 * sleepers * springs,
            moved_mass=2 * sleepers * (rail_mass + track.sleeper_mass * in_bed),
        )

    def _under_sleepers(self, function: Shapes) -> Array:
        x, on_deck, _ = self._sleepers
        # Rounding may leave a sleeper just beyond the end, and its position must keep its derivative.
        values = jax.vmap(function)(x + jax.lax.stop_gradient(jnp.clip(x, 0, self.structure.length) - x))
        return on_deck.reshape(-1, *[1] * (values.ndim - 1)) * values

    def _settle(self, feet: Array) -> tuple[RailShape, Array]:
        return settle(self._sleepers.springs * self.track.sleeper_spacing**3 / self.track.rail_EI, feet)

    def _place(self, x: Scalar) -> Scalar:
        return (x - self._sleepers.x[0]) / self.track.sleeper_spacing


def _on_dents(vehicle: VehicleMatrices, dent: _Dent) -> VehicleMatrices:
    """With a coordinate for the dent under each wheel. The contact spring lies between the wheel and the dent."""
    count, size = vehicle.wheels.shape
    of_dents = np.diag(np.arange(size + count) >= size).astype(float)
    # Of the squeeze of the two springs in series, the share that is in the wheel's own.
    in_wheel = 1 / (1 + vehicle.contact_stiffness * (1 - _UNDER_MASS) / dent.stiffness)
    return vehicle._replace(
        mass=jnp.pad(vehicle.mass, (0, count)) + dent.mass / _UNDER_MASS**2 * of_dents,
        damping=jnp.pad(vehicle.damping, (0, count)) + dent.damping / _UNDER_MASS**2 * of_dents,
        stiffness=jnp.pad(vehicle.stiffness, (0, count)) + dent.stiffness / _UNDER_MASS * of_dents,
        contact_stiffness=vehicle.contact_stiffness * in_wheel,
        contact_damping=vehicle.contact_damping * in_wheel**2,
        wheels=jnp.hstack([vehicle.wheels, -np.eye(count)]),
        parts=jnp.pad(vehicle.parts, ((0, 0), (0, count))),
        track_inertia=dent.moved_mass / _UNDER_MASS * of_dents[size:],
    )


def _masses_as_vehicles(weights: Array, terms: Inertia) -> Fleet:
    """Each mass as a wheel on its own. No term of its acceleration can then be left out, so that case fails."""
    complete = jnp.where(math.prod(terms) == 1, 1.0, jnp.nan)
    # An axle that is only padding needs some mass too, and is given no contact.
    masses = jnp.where(weights > 0, weights, jnp.max(weights)) / GRAVITY * complete
    each, is_real = jnp.ones((len(weights), 1)), (weights > 0)[:, None]
    matrices = VehicleMatrices(
        mass=masses[:, None, None],
        damping=0 * each[..., None],
        stiffness=1.0 * ~is_real[..., None],
        wheels=each[..., None],
        contact_stiffness=_RIGID_CONTACT * is_real,
        contact_damping=0 * each,
        parts=jnp.zeros((len(weights), 0, 1)),
        offsets=0 * each,
        weights=weights[:, None],
    )
    return Fleet(parts=(), matrices=matrices, lift_off=False, stiff_contact=True)
