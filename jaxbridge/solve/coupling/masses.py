"""Moving masses: axles that follow the deck (Frýba, Vibration of Solids and Structures under Moving Loads).

A mass m at x = vt follows the deflection w = φ(x)·q less the height r of the running surface. It presses with

    F = m g − m (φ·q̈ + 2v φ′·q̇ + v² (φ″·q − r″)),

whose three terms are its inertia, the Coriolis force and the centripetal force. The modes feel the load φ F.
If the speed changes at the rate a, the last term also holds a (φ′·q − r′).
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByAxle, ByMode, Scalar
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.core.small_systems import solve_unpivoted
from jaxbridge.solve.coupling.contact import Contact, fit_contact
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import Segment
from jaxbridge.system.loads import Inertia


def masses_to_couple(crossing: Crossing) -> Scalar | int:
    """The most that are on the deck at once; or all of them, if one that is off the deck may not be left alone."""
    return len(crossing.loading.mass_axles) if _needs_all(crossing) else crossing.schedule.most_on_deck()


def _needs_all(crossing: Crossing) -> bool:
    return crossing.loading.road is not None or not crossing.schedule.paths.in_order


@dataclass(frozen=True)
class Masses:
    crossing: Crossing
    terms: Inertia

    @property
    def capacity(self) -> int:
        """How many consecutive axles are coupled to the deck at a time."""
        count = len(self.crossing.loading.mass_axles)
        return count if _needs_all(self.crossing) else min(self.crossing.settings.capacity or count, count)

    def contact(self, segment: Segment) -> Contact:
        own = self.crossing.loading.mass_axles
        first = own.start if self.capacity == len(own) else jnp.minimum(segment.first, own.stop - self.capacity)
        return fit_contact(self.crossing, segment, first + jnp.arange(self.capacity, dtype=jnp.int32))

    def respond(self, contact: Contact, q: ByMode, rate: ByMode, without_masses: ByMode) -> tuple[ByMode, ByAxle]:
        """The deck's acceleration and the contact forces, from the acceleration that it would have without them."""
        speed, mass = self.crossing.schedule.speed, contact.weight / GRAVITY
        coriolis = 2 * speed * self.terms.coriolis * (contact.shapes_slope @ rate)
        curvature = contact.shapes_curvature @ q - contact.height_curvature
        known_force = contact.weight - mass * (coriolis + speed**2 * self.terms.centripetal * curvature)
        return _with_inertia(without_masses, contact.shapes, known_force, mass * self.terms.inertia)

    def convective_rate(self) -> Scalar:
        """A bound on the circular frequencies that the Coriolis and centripetal forces bring."""
        crossing = self.crossing
        mass_ratio = jnp.max(crossing.schedule.axles.weights) / GRAVITY * crossing.deck.accelerance()
        return crossing.loading_rate() * (1 + 2 * mass_ratio / (1 + jnp.min(self.terms.inertia) * mass_ratio))


def _with_inertia(free: ByMode, shapes: Array, known_force: ByAxle, mass: ByAxle) -> tuple[ByMode, ByAxle]:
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
