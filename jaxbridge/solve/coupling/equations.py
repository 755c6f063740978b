"""Moving forces, for the methods that step through time. Masses and vehicles extend this class."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.coupling.contact import Contact
from jaxbridge.solve.schedule import Segment
from jaxbridge.traffic.base import least

# Two signals carry the contact forces, with these signs. The peak of each is its least value, negated.
CONTACT_SIGNS = {"contact_force": 1, "negated_contact_force": -1}


class Motion(NamedTuple):
    """Coordinates, or their rates: those of the deck by mode, and those of any vehicles by part and vehicle."""

    deck: Array
    vehicles: Array = None


class Loads(NamedTuple):
    """All that depends on the axles' positions alone: polynomials over a segment, or their values at one instant."""

    # The modal loads that do not depend on the motion.
    modal: Array
    # The outputs' static corrections: for all the axles together, or per unit force of each axle in `contact`.
    correction: Array | None
    contact: Contact | None = None


class Response(NamedTuple):
    acceleration: Motion
    # The outputs' static corrections under the forces of this instant.
    correction: Array | None
    # Gives a signal of the traffic by its name, over the axles or the vehicles.
    signal: Callable[[str], Array] | None = None


def contact_signal(crossing: Crossing, contact: Contact, force: Array, deflection: Array, name: str) -> Array:
    if name == "contact_displacement":
        return deflection
    # An axle that is only padding must hold neither the least force nor the greatest.
    force = jnp.where(contact.weight > 0, force, least(crossing.schedule.axles.weights))
    return force if CONTACT_SIGNS[name] > 0 else -force


@dataclass(frozen=True)
class MovingForces:
    """Axles that press with their weights, whatever the deck does."""

    crossing: Crossing

    def during(self, segment: Segment) -> Self:
        """The traffic that is coupled to the deck in this segment."""
        return self

    def coupled_part(self, motion: Motion) -> Motion:
        """Of the motion of the deck and all the traffic."""
        return motion

    def with_coupled_part(self, motion: Motion, part: Motion) -> Motion:
        return part

    def loads(self, segment: Segment) -> Loads:
        return Loads(*self.crossing.weight_loads(segment, self.crossing.outputs))

    def respond(self, now: Loads, position: Motion, velocity: Motion) -> Response:
        """The equations of motion, solved for the accelerations."""
        return Response(Motion(self.acceleration_without_contact(now, position, velocity)), now.correction)

    def acceleration_without_contact(self, now: Loads, position: Motion, velocity: Motion) -> Array:
        return now.modal + self.crossing.system.free_acceleration(position.deck, velocity.deck)

    def initial_motion(self) -> tuple[Array | None, Array | None]:
        """The vehicles' coordinates and velocities at the start."""
        return None, None

    def fastest_rate(self) -> Array:
        """A bound on the eigenvalues of the bridge and its traffic together, and on the frequencies in the loads."""
        return jnp.hypot(self.crossing.system.fastest_rate(), self.crossing.loading_rate())

    def carried_mass(self) -> Array:
        """The largest mass that moves with the deck at any time."""
        return 0.0

    def contact_error(self, vehicle_error: Array | None, rate: Array) -> Array:
        """By axle, a bound on the change in force from an error in the vehicles' coordinates oscillating at `rate`."""
        return jnp.zeros(1)

    def free_vibration_bound(self, name: str, position: Motion, velocity: Motion) -> Array:
        """By row of a signal of the traffic, a bound on later peaks, once the deck is clear and the road is level."""
        return jnp.full(self.signal_size(name), -jnp.inf)

    def signal_size(self, name: str) -> int:
        return len(self.crossing.schedule.axles.weights)

    def has_room(self) -> Array:
        """Whether the arrays are large enough for all the axles that are on the deck at once."""
        return True

    def vehicle_diagonals(self) -> tuple[Array, Array] | None:
        """The diagonals of the vehicles' damping and stiffness matrices, per unit mass."""
        return None
