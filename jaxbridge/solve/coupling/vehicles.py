"""Sprung vehicles, each joined to the deck by a spring and a damper under every axle.

`vehicle_system` has their equations. The ground under an axle is displaced by g = φ(x)·q − r(x): the deck's deflection,
less the road's height r. The modes feel the load φ F, with the contact force F = weight + ΔF. With lift-off, F is never
less than zero.

On a level road a vehicle is at rest until it reaches the deck, and vibrates freely once it has left. So only a few
consecutive vehicles are coupled to the deck at a time. `integrators.departed_vehicles` follows those that have left.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.coupling.contact import Contact, fit_contact
from jaxbridge.solve.coupling.equations import CONTACT_SIGNS, Loads, Motion, MovingForces, Response, contact_signal
from jaxbridge.solve.schedule import Segment
from jaxbridge.system.vehicle_system import VehicleSystem, diagonal, times, vehicle_system
from jaxbridge.traffic.base import Fleet

_BY_AXLE = (*CONTACT_SIGNS, "contact_displacement")
# The signals of each part of a vehicle, and what each adds to the part's unit.
PART_SIGNALS = {"displacement": "", "relative_displacement": "", "acceleration": "/s^2"}


def part_and_kind(fleet: Fleet, signal: str) -> tuple[int, str]:
    """Of a signal named "<part>_<kind>": the index of the part, and the kind."""
    return {f"{part}_{kind}": (i, kind) for i, part in enumerate(fleet.parts) for kind in PART_SIGNALS}[signal]


def vehicles_to_couple(crossing: Crossing, fleet: Fleet) -> Array:
    """The most that are on the deck at once; or all of them, if one that is off the deck may not be left alone."""
    schedule, wheels = crossing.schedule, fleet.matrices.wheels.shape[1]
    if _needs_all(crossing, fleet):
        return len(schedule.axles.weights) // wheels
    return jnp.max((schedule.entered + wheels - 1) // wheels - schedule.left // wheels)


def _needs_all(crossing: Crossing, fleet: Fleet) -> bool:
    return fleet.road is not None or fleet.lift_off or not crossing.schedule.paths.in_order


@dataclass(frozen=True)
class Vehicles(MovingForces):
    fleet: Fleet
    system: VehicleSystem
    # Whether the stiffness is diagonal. Its derivatives are not, even in the vehicles' modes.
    is_diagonal: bool
    # How many vehicles are coupled to the deck at a time, and the first of them.
    capacity: int
    first: Array = 0

    @classmethod
    def of(cls, crossing: Crossing, fleet: Fleet) -> "Vehicles":
        request, modal = crossing.request, crossing.method == "exponential_rk4"
        count = len(crossing.schedule.axles.weights) // fleet.matrices.wheels.shape[1]
        capacity = count if _needs_all(crossing, fleet) else min(request.capacity or count, count)
        return cls(
            crossing, fleet, vehicle_system(fleet.matrices, modal), modal and not request.differentiated, capacity
        )

    @property
    def wheel_count(self) -> int:
        return len(self.system.wheels)

    @property
    def count(self) -> int:
        return len(self.crossing.schedule.axles.weights) // self.wheel_count

    def during(self, segment: Segment) -> "Vehicles":
        """A vehicle stays coupled until its place is needed for one that enters."""
        if self.capacity == self.count:
            return self
        first = jnp.maximum((segment.last + self.wheel_count - 1) // self.wheel_count - self.capacity, 0)
        return dataclasses.replace(self, first=first, system=self.system.select(first, self.capacity))

    def coupled_part(self, motion: Motion) -> Motion:
        if self.capacity == self.count:
            return motion
        return Motion(motion.deck, jax.lax.dynamic_slice_in_dim(motion.vehicles, self.first, self.capacity, axis=1))

    def with_coupled_part(self, motion: Motion, part: Motion) -> Motion:
        if self.capacity == self.count:
            return part
        return Motion(
            part.deck, jax.lax.dynamic_update_slice_in_dim(motion.vehicles, part.vehicles, self.first, axis=1)
        )

    def _coupled_axles(self) -> Array:
        """The first axle of each vehicle, then the second of each, and so on. `_by_vehicle` then moves no data."""
        return self.first * self.wheel_count + _wheel_by_wheel(self.capacity, self.wheel_count)

    def loads(self, segment: Segment) -> Loads:
        contact = fit_contact(self.crossing, segment, self._coupled_axles(), self.fleet.road)
        return Loads(self.crossing.centrifugal_loads(segment), *contact)

    def respond(self, now: Loads, position: Motion, velocity: Motion) -> Response:
        contact = cast(Contact, now.contact)
        system, (q, z), (q_rate, z_rate) = self.system, position, velocity
        deflection, slope = contact.shapes @ q, contact.shapes_slope @ q - contact.height_slope
        ground = self._by_vehicle(deflection - contact.height)
        ground_rate = self._by_vehicle(contact.shapes @ q_rate + self.crossing.schedule.speed * slope)
        from_ground = system.contact_stiffness * ground + system.contact_damping * ground_rate
        from_wheels = system.contact_stiffness * times(system.wheels, z)
        from_wheels += system.contact_damping * times(system.wheels, z_rate)

        force = bonded_force = contact.weight + (from_wheels - from_ground).ravel()
        if self.fleet.lift_off:
            force = jnp.maximum(bonded_force, 0)
            from_ground += self._by_vehicle(bonded_force - force)
        springs = diagonal(system.stiffness) * z if self.is_diagonal else times(system.stiffness, z)
        z_acceleration = times(system.forcing, from_ground) - springs - times(system.damping, z_rate)
        q_acceleration = self.acceleration_without_contact(now, position, velocity) + force @ contact.shapes

        def signal(name: str) -> Array:
            if name in _BY_AXLE:
                # The bonded force is smooth, so its peaks can be interpolated. Lift-off cuts them at zero later.
                return self._by_vehicle(
                    contact_signal(self.crossing, contact, bonded_force, deflection, name)
                ).T.ravel()
            part, kind = part_and_kind(self.fleet, name)
            values = z_acceleration if kind == "acceleration" else z
            values = values - times(system.equilibrium, ground) if kind == "relative_displacement" else values
            # A vehicle that is only padding weighs nothing, and must not show in any peak.
            return jnp.where(self._by_vehicle(contact.weight)[0] > 0, jnp.sum(system.parts[part] * values, axis=0), 0)

        correction = None if now.correction is None else force @ now.correction
        return Response(Motion(q_acceleration, z_acceleration), correction, signal)

    def initial_motion(self) -> tuple[Array, Array]:
        """Each vehicle starts in equilibrium on the road, rising steadily with the road's mean gradient."""
        schedule, road = self.crossing.schedule, self.fleet.road
        if road is None:
            return (jnp.zeros((len(self.system.stiffness), self.count)),) * 2
        axles = _wheel_by_wheel(self.count, self.wheel_count)
        x, speed = jax.jvp(lambda ahead: schedule.paths.position(axles, schedule.starts[0], ahead), (0.0,), (1.0,))
        climb = 0 * x if road.steady_gradient is None else jax.vmap(road.steady_gradient)(x) * speed * schedule.speed
        position, velocity = (
            times(self.system.equilibrium, self._by_vehicle(-each)) for each in (jax.vmap(road.height)(x), climb)
        )
        return position, velocity

    def fastest_rate(self) -> Array:
        deck = self.crossing.system
        return jnp.hypot(self._rate(jnp.max(deck.omega) ** 2, jnp.max(deck.damping)), self.crossing.loading_rate())

    def vehicle_rate(self) -> Array:
        """Like `fastest_rate`, but without the loads, or the deck's own stiffness and damping."""
        return self._rate(0.0, 0.0)

    def _rate(self, deck_stiffness: Array, deck_damping: Array) -> Array:
        stiffness = self._coupled_bound(self.system.greatest_stiffness, self.system.contact_stiffness, deck_stiffness)
        damping = self._coupled_bound(self.system.greatest_damping, self.system.contact_damping, deck_damping)
        return jnp.maximum(damping, jnp.sqrt(stiffness))

    def _coupled_bound(self, of_vehicles: Array, contact: Array, of_deck: Array) -> Array:
        """A bound on the eigenvalues of the stiffness or the damping of the vehicles and the deck together.

        The matrix has three blocks: the vehicles on rigid ground, the deck under wheels that are held still, and the
        coupling between them. One bound is the larger eigenvalue of the 2 × 2 matrix of their norms. Another is the
        sum of the first two.
        """
        accelerance = self.crossing.system.accelerance() * self.crossing.schedule.most_on_deck()
        vehicle, deck = jnp.max(of_vehicles), of_deck + jnp.max(contact) * accelerance
        wheel_mobility = jnp.sum(self.system.wheels * jnp.swapaxes(self.system.forcing, 0, 1), axis=1)
        coupling_squared = jnp.max(jnp.sum(contact**2 * wheel_mobility, axis=0)) * accelerance
        return jnp.minimum(
            (vehicle + deck) / 2 + jnp.sqrt((vehicle - deck) ** 2 / 4 + coupling_squared), vehicle + deck
        )

    def carried_mass(self) -> Array:
        return jnp.max(self.crossing.schedule.axles.weights) / GRAVITY * self.crossing.schedule.most_on_deck()

    def contact_error(self, vehicle_error: Any, rate: Array) -> Array:
        dynamic_stiffness = self.system.contact_stiffness + rate * self.system.contact_damping
        return (dynamic_stiffness * times(jnp.abs(self.system.wheels), vehicle_error)).T.ravel()

    def free_signal(self, system: VehicleSystem, name: str) -> tuple[Array, Array]:
        """See `VehicleSystem.free_signal`."""
        part = None if name in CONTACT_SIGNS else part_and_kind(self.fleet, name)[0]
        return system.free_signal(part)

    def free_vibration_bound(self, name: str, position: Motion, velocity: Motion) -> Array:
        signal = self.free_signal(self.system, name)
        bound = self.system.free_bound(signal, position.vehicles, velocity.vehicles).T.ravel()
        if name not in CONTACT_SIGNS:
            return bound
        weights = self._by_vehicle(self.crossing.schedule.axles.weights[self._coupled_axles()]).T.ravel()
        return jnp.where(weights > 0, bound - CONTACT_SIGNS[name] * weights, -jnp.inf)

    def signal_size(self, name: str) -> int:
        return self.capacity * (self.wheel_count if name in _BY_AXLE else 1)

    def has_room(self) -> Array:
        return vehicles_to_couple(self.crossing, self.fleet) <= self.capacity

    def vehicle_diagonals(self) -> tuple[Array, Array]:
        return diagonal(self.system.damping), diagonal(self.system.stiffness)

    def _by_vehicle(self, per_axle: Array) -> Array:
        """Values in the order of `_coupled_axles`, with a row for each axle and a column for each vehicle."""
        return per_axle.reshape(self.wheel_count, -1)


def _wheel_by_wheel(vehicles: int, wheels: int) -> np.ndarray:
    return np.arange(vehicles * wheels, dtype=np.int32).reshape(vehicles, wheels).T.ravel()
