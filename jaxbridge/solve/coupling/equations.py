"""The equations of motion of the deck under any mixture of forces, masses and vehicles, solved for the accelerations.

The forces and the vehicles' wheels press on the deck with forces that follow from the positions and velocities. The
masses' forces depend on the deck's acceleration too, so they are found last, together with it.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByAxle, ByMode, ByRow, Number, Scalar, Truth
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.solve import polynomials
from jaxbridge.solve.coupling.contact import Contact
from jaxbridge.solve.coupling.masses import Masses, masses_to_couple
from jaxbridge.solve.coupling.signals import BY_AXLE, CONTACT_SIGNS
from jaxbridge.solve.coupling.vehicles import Vehicles, vehicles_to_couple
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import Segment
from jaxbridge.system.vehicle_system import diagonal

# Stands for the vehicles' coordinates where there are no vehicles.
NO_VEHICLES: Array = None  # type: ignore[assignment]


class Motion(NamedTuple):
    """Coordinates, or their rates."""

    deck: ByMode
    # By coordinate and vehicle.
    vehicles: Array = NO_VEHICLES


class Loads(NamedTuple):
    """All that depends on the axles' positions alone: values at one instant, or their polynomials over a segment."""

    # The modal loads and the outputs' static corrections that do not depend on the motion.
    modal: ByMode
    correction: ByRow | None
    under_vehicles: Contact | None
    under_masses: Contact | None


class _Pressure(NamedTuple):
    """What the vehicles' wheels, or the masses, do to the deck at one instant."""

    contact: Contact
    force: ByAxle
    # What the force would be without lift-off. That is smooth, so its peaks can be interpolated.
    bonded_force: ByAxle


@dataclass(frozen=True)
class Equations:
    crossing: Crossing
    vehicles: Vehicles | None
    masses: Masses | None

    @classmethod
    def of(cls, crossing: Crossing, vehicles_in_modes: bool) -> "Equations":
        fleet, inertia = crossing.loading.fleet, crossing.loading.inertia
        vehicles = None if fleet is None else Vehicles.of(crossing, fleet, vehicles_in_modes)
        return cls(crossing, vehicles, None if inertia is None else Masses(crossing, inertia))

    def loads(self, segment: Segment) -> Loads:
        modal, correction = self.crossing.constant_loads(segment, self.crossing.outputs.correction)
        under_vehicles = None if self.vehicles is None else self.vehicles.contact(segment)
        under_masses = None if self.masses is None else self.masses.contact(segment)
        return Loads(modal, correction, under_vehicles, under_masses)

    def loads_at(self, segment: Segment, fitted: Loads, u: Scalar) -> Loads:
        """At one instant of a segment, from its `loads`."""
        now = jax.tree.map(lambda each: polynomials.value(each, u), fitted)
        if self.vehicles is None or not self.crossing.loading.reads_road_at_each_step:
            return now
        return now._replace(under_vehicles=self.vehicles.on_road(segment, u, now.under_vehicles))

    def acceleration(self, now: Loads, position: Motion, velocity: Motion) -> Motion:
        return self._solve(now, position, velocity)[0]

    def _solve(self, now: Loads, position: Motion, velocity: Motion) -> tuple[Motion, list[_Pressure]]:
        (q, z), (q_rate, z_rate) = position, velocity
        of_deck, of_vehicles = now.modal + self.crossing.deck.free_acceleration(q, q_rate), NO_VEHICLES
        pressures = []
        if self.vehicles is not None and now.under_vehicles is not None:
            force, bonded_force, of_vehicles = self.vehicles.respond(now.under_vehicles, q, q_rate, z, z_rate)
            of_deck += force @ now.under_vehicles.shapes
            pressures.append(_Pressure(now.under_vehicles, force, bonded_force))
        if self.masses is not None and now.under_masses is not None:
            of_deck, force = self.masses.respond(now.under_masses, q, q_rate, of_deck)
            pressures.append(_Pressure(now.under_masses, force, force))
        return Motion(of_deck, of_vehicles), pressures

    def signals(self, now: Loads, position: Motion, velocity: Motion) -> ByRow:
        """The rows of the deck's outputs, followed by `traffic_rows`."""
        outputs, (acceleration, pressures) = self.crossing.outputs, self._solve(now, position, velocity)
        raw = outputs.combine((position.deck, velocity.deck, acceleration.deck))
        if now.correction is not None:
            raw += now.correction
        for contact, force, _ in pressures:
            if contact.correction is not None:
                raw += force @ contact.correction

        rows = [outputs.transformed(raw)]
        for name in self.crossing.traffic_signals:
            if name in BY_AXLE:
                by_axle = [self._axle_signal(name, each, position.deck) for each in pressures]
                if self.vehicles is not None:
                    by_axle[0] = self.vehicles.front_to_back(by_axle[0])
                rows += by_axle
            elif self.vehicles is not None:
                rows.append(self.vehicles.part_signal(name, pressures[0].contact, *position, acceleration.vehicles))
        return jnp.concatenate(rows)

    def _axle_signal(self, name: str, pressure: _Pressure, q: ByMode) -> ByAxle:
        if name == "contact_displacement":
            return pressure.contact.shapes @ q
        # An axle that is only padding must hold neither the least force nor the greatest.
        force = jnp.where(pressure.contact.weight > 0, pressure.bonded_force, self.crossing.loading.least_weight)
        return force if CONTACT_SIGNS[name] > 0 else -force

    @property
    def traffic_rows(self) -> dict[str, np.ndarray]:
        """The row numbers of each signal of the traffic, as one position with a side for each axle or vehicle."""
        vehicles = 0 if self.vehicles is None else self.vehicles.capacity
        wheels = 0 if self.vehicles is None else vehicles * self.vehicles.fleet.wheel_count
        axles = wheels + (0 if self.masses is None else self.masses.capacity)
        rows, first = {}, self.crossing.outputs.size
        for name in self.crossing.traffic_signals:
            rows[name] = first + np.arange(axles if name in BY_AXLE else vehicles)[None]
            first += rows[name].size
        return rows

    def free_vibration_bound(self, name: str, position: Motion, velocity: Motion) -> Array:
        """By row of a signal of the traffic, a bound on later peaks, once the deck is clear and the road is level."""
        bounds = []
        if self.vehicles is not None:
            bounds.append(self.vehicles.free_vibration_bound(name, position.vehicles, velocity.vehicles))
        if self.masses is not None and name in BY_AXLE:
            bounds.append(jnp.full(self.masses.capacity, -jnp.inf))
        return jnp.concatenate(bounds)

    def initial_motion(self) -> tuple[Motion, Motion]:
        """The coordinates and the velocities at the start, when the deck is at rest."""
        rest = jnp.zeros_like(self.crossing.deck.omega)
        z, z_rate = (NO_VEHICLES, NO_VEHICLES) if self.vehicles is None else self.vehicles.initial_motion()
        return Motion(rest, z), Motion(rest, z_rate)

    def diagonals(self) -> tuple[Motion, Motion]:
        """Those of the damping matrix and of the stiffness matrix, per unit mass."""
        deck = self.crossing.deck
        if self.vehicles is None:
            return Motion(deck.damping), Motion(deck.omega**2)
        own = self.vehicles.system
        return Motion(deck.damping, diagonal(own.damping)), Motion(deck.omega**2, diagonal(own.stiffness))

    def fastest_rate(self) -> Scalar:
        """A bound on the eigenvalues of the deck and its traffic together, and on the frequencies in the loads."""
        deck = self.crossing.deck
        own = deck.fastest_rate()
        if self.vehicles is not None:
            own = self.vehicles.fastest_rate(jnp.max(deck.omega) ** 2, jnp.max(deck.damping))
        return jnp.hypot(own, self.crossing.loading_rate() if self.masses is None else self.masses.convective_rate())

    def carried_mass(self) -> Number:
        """The largest mass that moves with the deck at any time."""
        schedule = self.crossing.schedule
        if not self.crossing.loading.coupled:
            return 0.0
        return jnp.max(schedule.axles.weights) / GRAVITY * schedule.most_on_deck()

    def needed_capacity(self) -> Scalar | int:
        """How many vehicles, or else masses, have to be coupled at once."""
        if self.vehicles is not None:
            return vehicles_to_couple(self.crossing, self.vehicles.fleet)
        return 0 if self.masses is None else masses_to_couple(self.crossing)

    def has_room(self) -> Truth:
        """Whether the arrays are large enough for all that has to be coupled at once."""
        limited = self.vehicles or self.masses
        return limited is None or self.needed_capacity() <= limited.capacity

    def during(self, segment: Segment) -> "Equations":
        """With only those vehicles that are coupled to the deck in this segment."""
        return self if self.vehicles is None else dataclasses.replace(self, vehicles=self.vehicles.during(segment))

    def coupled_part(self, motion: Motion) -> Motion:
        """Of the motion of the deck and all the vehicles, the part that these equations govern."""
        if self.vehicles is None or self.vehicles.all_coupled:
            return motion
        part = jax.lax.dynamic_slice_in_dim(motion.vehicles, self.vehicles.first, self.vehicles.capacity, axis=1)
        return Motion(motion.deck, part)

    def with_coupled_part(self, motion: Motion, part: Motion) -> Motion:
        if self.vehicles is None or self.vehicles.all_coupled:
            return part
        whole = jax.lax.dynamic_update_slice_in_dim(motion.vehicles, part.vehicles, self.vehicles.first, axis=1)
        return Motion(part.deck, whole)
