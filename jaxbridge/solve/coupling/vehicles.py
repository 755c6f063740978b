"""Sprung vehicles, each joined to the deck by a spring and a damper under every axle.

`system.vehicle_system` has their equations. The ground under an axle is displaced by g = φ(x)·q − r(x): the deck's
deflection, less the road's height r. The modes feel the load φ F, with the contact force F = weight + ΔF. With
lift-off, F is never less than zero.

On a level road a vehicle is at rest until it reaches the deck, and vibrates freely once it has left. So only a few
consecutive vehicles are coupled to the deck at a time. `methods.departed_vehicles` follows those that have left.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByAxle, ByMode, Number, Scalar
from jaxbridge.solve.coupling.contact import Contact, fit_contact, on_road
from jaxbridge.solve.coupling.signals import CONTACT_SIGNS, part_and_kind
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import Segment
from jaxbridge.system.loads import Fleet
from jaxbridge.system.vehicle_system import VehicleSystem, diagonal, times, vehicle_system


def vehicles_to_couple(crossing: Crossing, fleet: Fleet) -> Scalar | int:
    """The most that are on the deck at once; or all of them, if one that is off the deck may not be left alone."""
    schedule, wheels = crossing.schedule, fleet.wheel_count
    if _needs_all(crossing):
        return len(crossing.loading.vehicle_axles) // wheels
    return jnp.max((schedule.entered + wheels - 1) // wheels - schedule.left // wheels)


def _needs_all(crossing: Crossing) -> bool:
    loading = crossing.loading
    return loading.road is not None or loading.lift_off or not crossing.schedule.paths.in_order


class VehicleResponse(NamedTuple):
    """At one instant. The axles are in the order of `Vehicles.contact`."""

    # On the deck.
    force: ByAxle
    # What the contact force would be if the wheel could pull on the road.
    bonded_force: ByAxle
    # By coordinate and vehicle.
    acceleration: Array


@dataclass(frozen=True)
class Vehicles:
    """Their coordinates z are by coordinate and vehicle."""

    crossing: Crossing
    fleet: Fleet
    system: VehicleSystem
    # Whether the stiffness is diagonal. Its derivatives are not, even in the vehicles' modes.
    is_diagonal: bool
    # How many vehicles are coupled to the deck at a time, and the first of them.
    capacity: int
    first: Scalar | int = 0

    @classmethod
    def of(cls, crossing: Crossing, fleet: Fleet, in_modes: bool) -> "Vehicles":
        """If `in_modes`, their coordinates are their modes on rigid ground."""
        settings, count = crossing.settings, len(crossing.loading.vehicle_axles) // fleet.wheel_count
        capacity = count if _needs_all(crossing) else min(settings.capacity or count, count)
        is_diagonal = in_modes and not settings.derivatives
        return cls(crossing, fleet, vehicle_system(fleet.matrices, in_modes), is_diagonal, capacity)

    @property
    def count(self) -> int:
        return len(self.crossing.loading.vehicle_axles) // self.fleet.wheel_count

    @property
    def all_coupled(self) -> bool:
        return self.capacity == self.count

    def during(self, segment: Segment) -> "Vehicles":
        """Those that are coupled in this segment. A vehicle stays coupled until its place is needed for another."""
        if self.all_coupled:
            return self
        wheels = self.fleet.wheel_count
        first = jnp.maximum((segment.last + wheels - 1) // wheels - self.capacity, 0)
        return dataclasses.replace(self, first=first, system=self.system.select(first, self.capacity))

    def contact(self, segment: Segment) -> Contact:
        return fit_contact(self.crossing, segment, self._coupled_axles())

    def on_road(self, segment: Segment, u: Scalar, contact: Contact) -> Contact:
        return on_road(self.crossing, segment, self._coupled_axles(), u, contact)

    def respond(self, contact: Contact, q: ByMode, q_rate: ByMode, z: Array, z_rate: Array) -> VehicleResponse:
        system, slope = self.system, contact.shapes_slope @ q - contact.height_slope
        ground_rate = self._by_vehicle(contact.shapes @ q_rate + self.crossing.schedule.speed * slope)
        from_ground = system.contact_stiffness * self._ground(contact, q) + system.contact_damping * ground_rate
        from_wheels = system.contact_stiffness * times(system.wheels, z)
        from_wheels += system.contact_damping * times(system.wheels, z_rate)

        force = bonded_force = contact.weight + (from_wheels - from_ground).ravel()
        if self.fleet.lift_off:
            force = jnp.maximum(bonded_force, 0)
            from_ground += self._by_vehicle(bonded_force - force)
        springs = diagonal(system.stiffness) * z if self.is_diagonal else times(system.stiffness, z)
        acceleration = times(system.forcing, from_ground) - springs - times(system.damping, z_rate)
        if system.track_inertia is not None:
            force -= times(system.track_inertia, acceleration).ravel()
        return VehicleResponse(force, bonded_force, acceleration)

    def part_signal(self, name: str, contact: Contact, q: ByMode, z: Array, acceleration: Array) -> Array:
        """By vehicle, the displacement or the acceleration of one of its parts."""
        part, kind = part_and_kind(self.fleet, name)
        coordinates = acceleration if kind == "acceleration" else z
        if kind == "relative_displacement":
            coordinates = z - times(self.system.equilibrium, self._ground(contact, q))
        # A vehicle that is only padding weighs nothing, and must not show in any peak.
        is_real = self._by_vehicle(contact.weight)[0] > 0
        return jnp.where(is_real, jnp.sum(self.system.parts[part] * coordinates, axis=0), 0)

    def front_to_back(self, by_axle: ByAxle) -> ByAxle:
        """Values in the order of `contact`, put in the order in which the axles run."""
        return self._by_vehicle(by_axle).T.ravel()

    def initial_motion(self) -> tuple[Array, Array]:
        """z and ż. Each vehicle starts in equilibrium on the road, rising steadily with the road's mean gradient."""
        schedule, road = self.crossing.schedule, self.crossing.loading.road
        if road is None:
            rest = jnp.zeros((len(self.system.stiffness), self.count))
            return rest, rest
        axles = jnp.asarray(_wheel_by_wheel(self.count, self.fleet.wheel_count))
        x, pace = jax.jvp(lambda ahead: schedule.paths.position(axles, schedule.starts[0], ahead), (0.0,), (1.0,))
        climb = 0 * x if road.steady_gradient is None else jax.vmap(road.steady_gradient)(x) * pace * schedule.speed
        height = jax.vmap(road.height)(x)
        position, velocity = (times(self.system.equilibrium, self._by_vehicle(-each)) for each in (height, climb))
        return position, velocity

    def fastest_rate(self, deck_stiffness: Number = 0.0, deck_damping: Number = 0.0) -> Scalar:
        """A bound on the eigenvalues of the vehicles, on a deck with at most this stiffness and damping per mass."""
        stiffness = self._coupled_bound(self.system.greatest_stiffness, self.system.contact_stiffness, deck_stiffness)
        damping = self._coupled_bound(self.system.greatest_damping, self.system.contact_damping, deck_damping)
        return jnp.maximum(damping, jnp.sqrt(stiffness))

    def _coupled_bound(self, of_vehicles: Array, contact: Array, of_deck: Number) -> Scalar:
        """A bound on the eigenvalues of the stiffness or the damping of the vehicles and the deck together.

        The matrix has three blocks: the vehicles on rigid ground, the deck under wheels that are held still, and the
        coupling between them. One bound is the larger eigenvalue of the 2 × 2 matrix of their norms. Another is the
        sum of the first two.
        """
        accelerance = self.crossing.deck.accelerance() * self.crossing.schedule.most_on_deck()
        vehicle, deck = jnp.max(of_vehicles), of_deck + jnp.max(contact) * accelerance
        wheel_mobility = jnp.sum(self.system.wheels * jnp.swapaxes(self.system.forcing, 0, 1), axis=1)
        coupling_squared = jnp.max(jnp.sum(contact**2 * wheel_mobility, axis=0)) * accelerance
        eigenvalue = (vehicle + deck) / 2 + jnp.sqrt((vehicle - deck) ** 2 / 4 + coupling_squared)
        return jnp.minimum(eigenvalue, vehicle + deck)

    def contact_error(self, error: Array, rate: Scalar) -> Scalar:
        """A bound on the change in any contact force, from an `error` in z that oscillates at this rate."""
        dynamic_stiffness = self.system.contact_stiffness + rate * self.system.contact_damping
        return jnp.max(dynamic_stiffness * times(jnp.abs(self.system.wheels), error))

    def free_signal(self, system: VehicleSystem, name: str) -> tuple[Array, Array]:
        """See `VehicleSystem.free_signal`."""
        return system.free_signal(None if name in CONTACT_SIGNS else part_and_kind(self.fleet, name)[0])

    def free_vibration_bound(self, name: str, z: Array, rate: Array) -> Array:
        """By row of a signal, a bound on its later peaks, once the deck is clear and the road is level."""
        bound = self.system.free_bound(self.free_signal(self.system, name), z, rate).T.ravel()
        if name not in CONTACT_SIGNS:
            return bound
        weights = self.front_to_back(self.crossing.schedule.axles.weights[self._coupled_axles()])
        return jnp.where(weights > 0, bound - CONTACT_SIGNS[name] * weights, -jnp.inf)

    def _ground(self, contact: Contact, q: ByMode) -> Array:
        return self._by_vehicle(contact.shapes @ q - contact.height)

    def _coupled_axles(self) -> ByAxle:
        """The first axle of each vehicle, then the second of each, and so on. `_by_vehicle` then moves no data."""
        wheels = self.fleet.wheel_count
        return self.first * wheels + jnp.asarray(_wheel_by_wheel(self.capacity, wheels))

    def _by_vehicle(self, by_axle: ByAxle) -> Array:
        """Values in the order of `_coupled_axles`, with a row for each axle and a column for each vehicle."""
        return by_axle.reshape(self.fleet.wheel_count, -1)


def _wheel_by_wheel(vehicles: int, wheels: int) -> np.ndarray:
    return np.arange(vehicles * wheels, dtype=np.int32).reshape(vehicles, wheels).T.ravel()
