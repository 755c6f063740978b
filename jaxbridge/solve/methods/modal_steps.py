"""Time steps through one segment under forces: exact for uncoupled modes, and of third order for coupled ones.

Each mode obeys  q̈ + c q̇ + ω² q = f(t) + g(q, q̇),  where the load f is a polynomial over the segment and g is the force
that couples the modes. Write q = p + y, with p the polynomial that answers f. Then y obeys  ÿ + c ẏ + ω² y = g.

Without coupling y is a free vibration, and a step of any length is exact. With coupling, the step integrates the linear
part exactly against a polynomial through the latest values of g. This is an exponential Adams method (Hochbruck and
Ostermann, Exponential integrators, Acta Numerica 19, 2010), run as a predictor and a corrector:

    predict   y* from g extrapolated linearly,  g_n + s ∇g_n
    evaluate  g_n+1 = g(p + y*)
    correct   y_n+1 = y* + the response to  ∇²g_n+1 (s + s²)/2

Here ∇ is the backward difference, and s runs from 0 to 1 over the step. Polynomials are in u, which runs from −1 to 1
over the segment.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics import polynomials
from jaxbridge.dynamics.integrators import oscillators
from jaxbridge.system.modal_system import ModalSystem
from jaxbridge.solve.signals.crests import Sample, larger
from jaxbridge.solve.signals.outputs import Outputs


class ModalState(NamedTuple):
    q: Array
    rate: Array


class SplitMotion(NamedTuple):
    """The motion q = p + y over a segment."""

    # The polynomials p, ṗ and p̈.
    forced: list[Array]
    # y and ẏ at the start, and there also g and ġ if the modes are coupled.
    y: Array
    rate: Array
    coupling: Array | None = None
    coupling_rate: Array | None = None

    def state_at(self, u: Array, y: Array, rate: Array) -> ModalState:
        return ModalState(y + polynomials.value(self.forced[0], u), rate + polynomials.value(self.forced[1][:-1], u))


def split_motion(system: ModalSystem, load: Array, duration: Array, start: ModalState) -> SplitMotion:
    forced = oscillators.particular_solution(load, system.omega**2, system.damping, duration)
    y, rate = (now - polynomials.value(part, -1.0) for now, part in zip(start, forced, strict=False))
    if system.uncoupled:
        return SplitMotion(forced, y, rate)
    acceleration = polynomials.value(load, -1.0) + system.free_acceleration(*start)
    return SplitMotion(forced, y, rate, *jax.jvp(system.coupling_force, tuple(start), (start.rate, acceleration)))


class StepState(NamedTuple):
    y: Array
    rate: Array
    # Only for coupled modes: g, its backward difference ∇g, and the largest |∇²g| so far.
    coupling: Array = None
    difference: Array = None
    largest_second_difference: Array = None


class ExactSteps:
    """Equal steps over a segment, for uncoupled modes. `forced_signals` is the outputs' polynomial part."""

    def __init__(
        self,
        system: ModalSystem,
        outputs: Outputs,
        motion: SplitMotion,
        forced_signals: Array,
        duration: Array,
        steps: Array,
    ) -> None:
        self.system, self.outputs, self.motion = system, outputs, motion
        self.step, self.u_step = duration / steps, 2 / steps.astype(float)
        self.stiffness = system.omega**2
        self.propagate = oscillators.propagator(self.stiffness, system.damping, self.step, system.fastest_rate())
        self.on_y, self.on_rate = outputs.free_weights(system)
        self.forced_signals = forced_signals
        self.forced_changes = polynomials.derivative(forced_signals)[:-1] * self.u_step

    def start(self) -> tuple[StepState, Sample]:
        """The first state, and its raw sample."""
        state = StepState(self.motion.y, self.motion.rate)
        return state, self.raw_sample(-1.0, state)

    def advance(self, index: Array, state: StepState) -> tuple[StepState, Sample]:
        state = StepState(*self.propagate(state.y, state.rate))
        return state, self.transformed(self.raw_sample((index + 1) * self.u_step - 1, state))

    def raw_sample(self, u: Array, state: StepState, coupling_change: Array | None = None) -> Sample:
        """`coupling_change` is ġ times the step."""
        value, slope = self.on_y @ state.y + polynomials.value(self.forced_signals, u), self.on_y @ state.rate
        if self.on_rate is not None:
            acceleration = -self.stiffness * state.y - self.system.damping * state.rate
            value += self.on_rate @ state.rate
            slope += self.on_rate @ (acceleration if state.coupling is None else acceleration + state.coupling)
        change = slope * self.step + polynomials.value(self.forced_changes, u)
        if state.coupling is not None and (on_acceleration := self.outputs.weights.get(2)) is not None:
            value, change = value + on_acceleration @ state.coupling, change + on_acceleration @ coupling_change
        return Sample(value, change)

    def transformed(self, raw: Sample) -> Sample:
        return Sample(*jax.jvp(self.outputs.transformed, (raw.value,), (raw.change,)))


class PredictorCorrectorSteps(ExactSteps):
    """The same for coupled modes, with one evaluation of the coupling force in each step."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.unit = oscillators.unit_responses(self.propagate, self.stiffness, self.system.damping, self.step)

    def start(self) -> tuple[StepState, Sample]:
        y, rate, coupling, coupling_rate = self.motion[1:]
        state = StepState(y, rate, coupling, coupling_rate * self.step, jnp.zeros_like(y))
        return state, self.raw_sample(-1.0, state, state.difference)

    def advance(self, index: Array, state: StepState) -> tuple[StepState, Sample]:
        u, unit = (index + 1) * self.u_step - 1, self.unit
        y, rate = (
            free + constant * state.coupling + linear * state.difference
            for free, constant, linear in zip(self.propagate(*state[:2]), unit.constant, unit.linear, strict=True)
        )
        coupling = self.system.coupling_force(*self.motion.state_at(u, y, rate))
        difference = coupling - state.coupling
        second = difference - state.difference
        largest = larger(jnp.abs(jax.lax.stop_gradient(second)), state.largest_second_difference)
        state = StepState(
            y + unit.quadratic[0] * second, rate + unit.quadratic[1] * second, coupling, difference, largest
        )
        return state, self.transformed(self.raw_sample(u, state, difference + second / 2))
