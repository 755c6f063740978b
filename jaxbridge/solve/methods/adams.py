"""An exponential Adams method of third order, for forces on coupled modes.

In the notation of `modal_steps`, the free part of each mode obeys  ÿ + c ẏ + ω² y = g,  where g couples the modes. A
step integrates the left side exactly, against a polynomial through the latest values of g (Hochbruck and Ostermann,
Exponential integrators, Acta Numerica 19, 2010). It runs as a predictor and a corrector:

    predict   y* from g extrapolated linearly,  g_n + s ∇g_n
    evaluate  g_n+1 = g(p + y*)
    correct   y_n+1 = y* + the response to  ∇²g_n+1 (s + s²)/2

Here ∇ is the backward difference, and s runs from 0 to 1 over the step. All else is as in the exact method.
"""

import math

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import ByMode, ByRow, Polynomial, Scalar
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods import oscillators
from jaxbridge.solve.methods.exact import Exact
from jaxbridge.solve.methods.modal_steps import Coupling, ExactSteps, SplitMotion, StepState
from jaxbridge.solve.signals.crests import Sample, larger
from jaxbridge.solve.signals.outputs import Outputs
from jaxbridge.system.modal_system import ModalSystem

# The radians of the slow motion in a step of the first run. The error control halves the step from there.
_COUPLED_RADIANS = 0.4


class _AdamsSteps(ExactSteps):
    def __init__(
        self,
        deck: ModalSystem,
        outputs: Outputs,
        motion: SplitMotion,
        forced_signals: Polynomial,
        duration: Scalar,
        steps: Scalar,
    ) -> None:
        super().__init__(deck, outputs, motion, forced_signals, duration, steps)
        self.unit = oscillators.unit_responses(self.propagate, self.stiffness, deck.damping, self.step)

    def start(self) -> tuple[StepState, Sample]:
        """There is no earlier step, so ġ stands in for the first difference."""
        assert self.motion.coupling is not None
        force, force_rate = self.motion.coupling
        coupling = Coupling(force, force_rate * self.step, jnp.zeros_like(force))
        state = StepState(self.motion.y, self.motion.rate, coupling)
        return state, self.raw_sample(-1.0, state, coupling.difference)

    def advance(self, index: Scalar, state: StepState) -> tuple[StepState, Sample]:
        assert state.coupling is not None
        u, unit, before = (index + 1) * self.u_step - 1, self.unit, state.coupling
        y, rate = self.propagate(state.y, state.rate)
        y = y + unit.constant.y * before.force + unit.linear.y * before.difference
        rate = rate + unit.constant.rate * before.force + unit.linear.rate * before.difference

        force = self.deck.coupling_force(*self.motion.state_at(u, y, rate))
        difference = force - before.force
        second = difference - before.difference
        largest = larger(jnp.abs(jax.lax.stop_gradient(second)), before.largest_second_difference)

        y, rate = y + unit.quadratic.y * second, rate + unit.quadratic.rate * second
        state = StepState(y, rate, Coupling(force, difference, largest))
        return state, self.transformed(self.raw_sample(u, state, difference + second / 2))


class ExponentialAdams(Exact):
    order = 3
    control = Control(halvings=6)
    steps_type = _AdamsSteps
    needs_uncoupled_modes = False

    def coupling_step(self) -> Scalar:
        """The coupling force follows the slow, large motions: the first mode, a damper, and an axle's passing."""
        deck, schedule = self.crossing.deck, self.crossing.schedule
        rate = jnp.maximum(deck.first_frequencies["vertical"], schedule.speed * math.pi / schedule.deck_length)
        if deck.structure.velocity_dependent or deck.structure.dashpots is not None:
            # The force is extrapolated, which is stable only in steps that are short beside its own rate of decay.
            rate = jnp.maximum(rate, deck.coupling_damping_rate())
        for damper, _ in deck.dampers:
            rate = jnp.maximum(rate, damper.omega)
        return _COUPLED_RADIANS / jax.lax.stop_gradient(rate)

    def coupling_error(self, second_difference: ByMode) -> ByRow:
        """An estimate of the error from interpolating the coupling force.

        The interpolation is wrong by under 1/24 of the force's third difference, which is taken to be at most the
        second. A mode answers that with its static deflection, amplified as at resonance.
        """
        deck = self.crossing.deck
        amplification = 1 + deck.decay_radians(self.crossing.duration) / 2
        return self.crossing.outputs.gain(deck) @ (second_difference / deck.omega * amplification / 24)

    def accurate_step(self) -> Scalar:
        return jnp.minimum(super().accurate_step(), self.coupling_step())
