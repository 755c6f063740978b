"""Krogstad's exponential Runge–Kutta method, of fourth order (Journal of Computational Physics 203, 2005).

Each mode of the deck and of the vehicles obeys  ÿ + c ẏ + ω² y = f,  where f holds the loads and all that couples the
modes. The left side is solved exactly, so neither a stiff mode of the deck nor a stiff contact makes a step unstable or
damps its vibration. As in the classical method, f is evaluated four times. With s from 0 to 1 over the step:

    f1 at s = 0
    f2 at s = 1/2,  after the response to  f1
    f3 at s = 1/2,  after the response to  f1 + 4 (f2 − f1) s
    f4 at s = 1,    after the response to  f1 + 2 (f3 − f1) s

The step itself is the response to the parabola through f1, (f2 + f3)/2 and f4.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Scalar
from jaxbridge.solve.coupling.equations import Equations, Motion
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods import oscillators
from jaxbridge.solve.methods.coupled import CoupledMethod
from jaxbridge.solve.methods.coupled_steps import Acceleration, CoupledSteps, State, StepState, plus
from jaxbridge.solve.methods.oscillators import ExactResponse
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.crests import Sample

# The radians in a step of the first run: of the deck's lowest mode, and of any faster motion that is read.
_FOR_LOWEST, _FOR_FASTER = 0.6, 1.6
# Of a rough road's shortest wave: if it shows in what is read, and if only the deck's deflection is. At the first
# figure a wheel's acceleration is 0.3 % off, so the next run agrees with it.
_FOR_ROAD, _FOR_UNFELT_ROAD = 1.8, 4.0


class _Response(NamedTuple):
    """The exact motion of the deck's modes and of the vehicles' over one interval of time."""

    deck: ExactResponse
    vehicles: ExactResponse

    def to(self, start: State, *load: Motion) -> tuple[Motion, Motion]:
        """The position and the velocity at the end. The terms of the `load` are those that `ExactResponse` takes."""
        position, velocity = start.position, start.velocity
        deck = self.deck(position.deck, velocity.deck, *(term.deck for term in load))
        vehicles = self.vehicles(position.vehicles, velocity.vehicles, *(term.vehicles for term in load))
        return Motion(deck.y, vehicles.y), Motion(deck.rate, vehicles.rate)


class _KrogstadSteps(CoupledSteps):
    def __init__(self, equations: Equations, segment: Segment, steps: Scalar) -> None:
        super().__init__(equations, segment, steps)
        self.damping, self.stiffness = equations.diagonals()
        deck = oscillators.half_and_whole(self.stiffness.deck, self.damping.deck, self.step)
        vehicles = oscillators.half_and_whole(self.stiffness.vehicles, self.damping.vehicles, self.step)
        self.half, self.whole = (_Response(*pair) for pair in zip(deck, vehicles, strict=True))

    def advance(self, index: Scalar, now: StepState) -> tuple[StepState, Sample]:
        position, velocity = self._step(self.acceleration_in(index), now.state)
        u = self.end_of(index)
        state = self.balanced(u, now.state._replace(position=position, velocity=velocity))
        return StepState(state), self.sample(u, state)

    def _step(self, acceleration: Acceleration, start: State) -> tuple[Motion, Motion]:
        def force_at(s: float, position: Motion, velocity: Motion) -> Motion:
            return self._force(position, velocity, acceleration(s, position, velocity))

        def twice_the_rise(before: Motion, after: Motion) -> Motion:
            return jax.tree.map(lambda low, high: 2 * (high - low), before, after)

        f1 = self._force(start.position, start.velocity, start.acceleration)
        # Over half the step, the load  4 (f2 − f1) s  rises by 2 (f2 − f1).
        f2 = force_at(0.5, *self.half.to(start, f1))
        f3 = force_at(0.5, *self.half.to(start, f1, twice_the_rise(f1, f2)))
        f4 = force_at(1.0, *self.whole.to(start, f1, twice_the_rise(f1, f3)))
        # The parabola is  f1 + linear·s + quadratic·(s + s²)/2.
        quadratic = jax.tree.map(lambda a, b, c, d: 4 * (a - (b + c) + d), f1, f2, f3, f4)
        linear = plus(f4, (-1, f1), (-1, quadratic))
        return self.whole.to(start, f1, linear, quadratic)

    def _force(self, position: Motion, velocity: Motion, acceleration: Motion) -> Motion:
        """f = ÿ + c ẏ + ω² y."""
        terms = (acceleration, self.damping, velocity, self.stiffness, position)
        return jax.tree.map(lambda a, c, v, k, y: a + c * v + k * y, *terms)


class Krogstad(CoupledMethod):
    order = 4
    control = Control(halvings=10)
    steps_type = _KrogstadSteps
    vehicles_in_modes = True

    def automatic_step(self) -> Scalar:
        """It resolves the deck's higher modes only if their velocity or acceleration is read.

        No step is longer than a segment, so the waves that are fitted in a segment set no further limit.
        """
        crossing, deck, vehicles = self.crossing, self.crossing.deck, self.equations.vehicles
        assert vehicles is not None
        fastest = self.fastest_rate() if self.reads_fast_motion() else vehicles.fastest_rate()
        step = jnp.minimum(_FOR_FASTER / (fastest + deck.coupling_damping_rate()), _FOR_LOWEST / jnp.min(deck.omega))
        if not crossing.loading.reads_road_at_each_step:
            return step
        road_shows = self.reads_fast_motion() or any(map(crossing.is_asked_for, crossing.traffic_signals))
        return jnp.minimum(step, (_FOR_ROAD if road_shows else _FOR_UNFELT_ROAD) / crossing.loading_rate())
