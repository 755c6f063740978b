"""The classical Runge–Kutta method for  ẍ = a(t, x, ẋ),  and an estimate of its error from a single run.

With the velocities of the stages substituted (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I,
sections II.1 and II.14), a step is

    a1 = a(t,        x,                    v)
    a2 = a(t + h/2,  x + h/2 v,            v + h/2 a1)
    a3 = a(t + h/2,  x + h/2 v + h²/4 a1,  v + h/2 a2)
    a4 = a(t + h,    x + h v + h²/2 a2,    v + h a3)
    x ← x + h v + h²/6 (a1 + a2 + a3),     v ← v + h/6 (a1 + 2 a2 + 2 a3 + a4)

An embedded third-order method gives a position that differs by h²/36 d, with the defect d = a1 + 2 a2 − 4 a3 + a4.

A free vibration at θ radians a step has a local error of θ⁵/120 of its amplitude. The change in d from one step to the
next is of that same order, and so measures it. Slow, forced motion hardly changes d, and its local errors cancel. The
estimate adds up the local errors as if none cancelled, and lets them decay only by the deck's own damping.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics.integrators.state import Equations, State, plus
from jaxbridge.solve.coupling.equations import Motion, MovingForces
from jaxbridge.solve.schedule import Segment

# The radians in a step beyond which an undamped mode grows, and within which a mode is stable at any damping.
UNSTABLE, STABLE = 2.83, 2.5
# The local error is 0.6 of the change in h²/36 d. The amplitude of a sine is π/2 times the mean of its magnitude.
_ERROR_PER_DEFECT = 0.6 / 36 * 1.57
# Without this margin, the error of an output reached 0.85 of the estimate among some thousands of random crossings.
_MARGIN = 1.4


def step(equations: Equations, state: State, h: Array) -> tuple[State, Motion]:
    """The new state and the step's defect. The state's acceleration is only a4: the caller evaluates the next a1."""
    x, v, a1, status = state
    a2 = equations(0.5, plus(x, (h / 2, v)), plus(v, (h / 2, a1)))
    a3 = equations(0.5, plus(x, (h / 2, v), (h * h / 4, a1)), plus(v, (h / 2, a2)))
    a4 = equations(1.0, plus(x, (h, v), (h * h / 2, a2)), plus(v, (h, a3)))
    middle = plus(a2, (1, a3))
    for_position = plus(a1, (1, middle))
    for_velocity = plus(for_position, (1, middle), (1, a4))
    position, velocity = plus(x, (h, v), (h * h / 6, for_position)), plus(v, (h / 6, for_velocity))
    return State(position, velocity, a4, status), plus(for_velocity, (-6, a3))


class Defects(NamedTuple):
    """Within a segment: the last step's defect, and the sum of the magnitudes of its changes."""

    last: Motion
    variation: Motion

    def add(self, defect: Motion) -> "Defects":
        defect = jax.lax.stop_gradient(defect)
        return Defects(
            defect, jax.tree.map(lambda sum, new, old: sum + jnp.abs(new - old), self.variation, defect, self.last)
        )


class SegmentErrors(NamedTuple):
    # In the coordinates, at the end of the segment.
    accumulated: Motion
    # Bounds within the segment: by row of the outputs, and on any contact force.
    outputs: Array
    contact_force: Array


def accumulate_errors(
    traffic: MovingForces, segment: Segment, before: Motion, defects: Defects, h: Array
) -> SegmentErrors:
    """The errors after one more segment, from those `before` it and the local errors of its steps."""
    system, weights = traffic.crossing.system, traffic.crossing.outputs.weights
    rate, carried, axles_on_deck = traffic.fastest_rate(), traffic.carried_mass(), segment.last - segment.first
    shape_sizes = jnp.max(jnp.abs(system.sampled_shapes()), axis=0)
    local = jax.tree.map(lambda variation: _ERROR_PER_DEFECT * h * h * variation, defects.variation)
    in_vehicles = None if before.vehicles is None else before.vehicles + local.vehicles

    # An error in the vehicles is an error in their contact forces, whose impulse disturbs each mode.
    force_error = jnp.max(traffic.contact_error(in_vehicles, rate))
    from_vehicles = force_error * axles_on_deck * segment.duration * shape_sizes / system.omega
    in_deck = before.deck + local.deck + from_vehicles

    # A mass on the deck passes an error in one mode to all the others, and feels it as a force.
    reduced_mass = carried / (1 + carried * system.accelerance()) * (axles_on_deck > 0)
    with_spread = in_deck + reduced_mass * shape_sizes * (shape_sizes @ in_deck)
    in_outputs = sum(jnp.abs(each) @ with_spread * rate**order for order, each in weights.items())
    in_contact = force_error + reduced_mass * (shape_sizes * system.omega**2) @ in_deck

    decay = jnp.exp(-system.damping / 2 / (1 + carried * shape_sizes**2) * segment.duration)
    return SegmentErrors(
        Motion(before.deck * decay + local.deck + from_vehicles, in_vehicles), _MARGIN * in_outputs, in_contact
    )
