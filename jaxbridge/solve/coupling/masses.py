"""Moving masses: axles that follow the deck (Frýba, Vibration of Solids and Structures under Moving Loads).

A mass m at x = vt follows the deflection w = φ(x)·q less the height r of the running surface. It presses with

    F = m g − m (φ·q̈ + 2v φ′·q̇ + v² (φ″·q − r″)),

whose three terms are its inertia, the Coriolis force and the centripetal force. The modes feel the load φ F.
If the speed changes at the rate a, the last term also holds a (φ′·q − r′).
"""

from dataclasses import dataclass
from functools import partial
from typing import cast

import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.core.small_systems import solve_unpivoted
from jaxbridge.solve.coupling.contact import Contact, fit_contact
from jaxbridge.solve.coupling.equations import Loads, Motion, MovingForces, Response, contact_signal
from jaxbridge.solve.schedule import Segment
from jaxbridge.traffic.base import Inertia


@dataclass(frozen=True)
class MovingMasses(MovingForces):
    terms: Inertia
    # How many consecutive axles are coupled to the deck at a time.
    capacity: int

    def loads(self, segment: Segment) -> Loads:
        first = jnp.minimum(segment.first, len(self.crossing.schedule.axles.weights) - self.capacity)
        axles = first + jnp.arange(self.capacity, dtype=jnp.int32)
        return Loads(self.crossing.centrifugal_loads(segment), *fit_contact(self.crossing, segment, axles))

    def respond(self, now: Loads, position: Motion, velocity: Motion) -> Response:
        contact = cast(Contact, now.contact)
        speed, mass = self.crossing.schedule.speed, contact.weight / GRAVITY
        coriolis = 2 * speed * self.terms.coriolis * (contact.shapes_slope @ velocity.deck)
        curvature = contact.shapes_curvature @ position.deck - contact.height_curvature
        acceleration, force = _with_inertia(
            self.acceleration_without_contact(now, position, velocity),
            contact.shapes,
            known_force=contact.weight - mass * (coriolis + speed**2 * self.terms.centripetal * curvature),
            mass=mass * self.terms.inertia,
        )
        signal = partial(contact_signal, self.crossing, contact, force, contact.shapes @ position.deck)
        return Response(Motion(acceleration), None if now.correction is None else force @ now.correction, signal)

    def fastest_rate(self) -> Array:
        system = self.crossing.system
        mass_ratio = jnp.max(self.crossing.schedule.axles.weights) / GRAVITY * system.accelerance()
        convective = self.crossing.loading_rate() * (1 + 2 * mass_ratio / (1 + self.terms.inertia * mass_ratio))
        return jnp.hypot(system.fastest_rate(), convective)

    def carried_mass(self) -> Array:
        return jnp.max(self.crossing.schedule.axles.weights) / GRAVITY * self.crossing.schedule.most_on_deck()

    def signal_size(self, name: str) -> int:
        return self.capacity

    def has_room(self) -> Array:
        return self.crossing.schedule.most_on_deck() <= self.capacity


def _with_inertia(free: Array, shapes: Array, known_force: Array, mass: Array) -> tuple[Array, Array]:
    """Solve  q̈ = free + Φᵀ F  and  F = known_force − mass Φ q̈  for q̈ and F, where Φ holds the shapes by axle.

    The linear system is set up for the forces or for the accelerations, whichever are fewer.
    """
    axles, modes = shapes.shape
    if axles <= modes:
        matrix = np.eye(axles) + mass[:, None] * (shapes @ shapes.T)
        force = solve_unpivoted(matrix, known_force - mass * (shapes @ free))
        return free + force @ shapes, force
    acceleration = solve_unpivoted(np.eye(modes) + (shapes.T * mass) @ shapes, free + known_force @ shapes)
    return acceleration, known_force - mass * (shapes @ acceleration)
