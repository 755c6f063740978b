"""Exact time steps through one segment under forces.

Each mode obeys  q̈ + c q̇ + ω² q = f(t) + g(q, q̇),  where the load f is a polynomial over the segment and g is the force
that couples the modes. Write q = p + y, with p the polynomial that answers f. Then y obeys  ÿ + c ẏ + ω² y = g.

Without coupling y is a free vibration, and a step of any length is exact. `adams` adds the response to g.
Polynomials are in u, which runs from −1 to 1 over the segment.
"""

from typing import NamedTuple

import jax

from jaxbridge.core.arrays import ByMode, Number, Polynomial, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.solve.methods import oscillators
from jaxbridge.solve.methods.base import ModalState
from jaxbridge.solve.methods.damped_modes import DampedModes
from jaxbridge.solve.signals.crests import Sample
from jaxbridge.solve.signals.outputs import Outputs
from jaxbridge.system.modal_system import ModalSystem


class Coupling(NamedTuple):
    """The force g that couples the modes, at one instant."""

    force: ByMode
    # Its change over the last step, ∇g, and the largest |∇²g| in this segment so far.
    difference: ByMode
    largest_second_difference: ByMode


class SplitMotion(NamedTuple):
    """The motion q = p + y over a segment."""

    # The polynomials p, ṗ and p̈.
    forced: list[Polynomial]
    # y and ẏ at the start.
    y: ByMode
    rate: ByMode
    # g and ġ at the start, if the modes are coupled.
    coupling: tuple[ByMode, ByMode] | None = None

    def state_at(self, u: Number, y: ByMode, rate: ByMode) -> ModalState:
        p, p_rate, _ = self.forced
        # A derivative's highest coefficient is zero, and is left out.
        return ModalState(y + polynomials.value(p, u), rate + polynomials.value(p_rate[:-1], u))


def split_motion(deck: ModalSystem, load: Polynomial, duration: Scalar, start: ModalState) -> SplitMotion:
    if isinstance(deck, DampedModes):
        forced = deck.particular_solution(load, duration)
        y = start.q - polynomials.value(forced[0], -1.0)
        return SplitMotion(forced, y, deck.free_rate(y))
    forced = oscillators.particular_solution(load, deck.omega**2, deck.damping, duration)
    y, rate = start.q - polynomials.value(forced[0], -1.0), start.rate - polynomials.value(forced[1], -1.0)
    if deck.uncoupled:
        return SplitMotion(forced, y, rate)
    acceleration = polynomials.value(load, -1.0) + deck.free_acceleration(*start)
    return SplitMotion(forced, y, rate, jax.jvp(deck.coupling_force, tuple(start), (start.rate, acceleration)))


class StepState(NamedTuple):
    y: ByMode
    rate: ByMode
    coupling: Coupling | None = None


class ExactSteps:
    """Equal steps over a segment, for uncoupled modes. `forced_signals` is the outputs' polynomial part."""

    def __init__(
        self,
        deck: ModalSystem,
        outputs: Outputs,
        motion: SplitMotion,
        forced_signals: Polynomial,
        duration: Scalar,
        steps: Scalar,
    ) -> None:
        self.deck, self.outputs, self.motion = deck, outputs, motion
        self.step, self.u_step = duration / steps, 2 / steps.astype(float)
        self.stiffness = deck.omega**2
        self.propagate = oscillators.propagator(self.stiffness, deck.damping, self.step, deck.fastest_rate())
        # The weights from y and from ẏ to the rows.
        self.on_y, self.on_rate = outputs.free_weights(deck)
        self.forced_signals = forced_signals
        self.forced_changes = polynomials.derivative(forced_signals)[:-1] * self.u_step

    def start(self) -> tuple[StepState, Sample]:
        """The first state, and its raw sample."""
        state = StepState(self.motion.y, self.motion.rate)
        return state, self.raw_sample(-1.0, state)

    def advance(self, index: Scalar, state: StepState) -> tuple[StepState, Sample]:
        state = StepState(*self.propagate(state.y, state.rate))
        return state, self.transformed(self.raw_sample((index + 1) * self.u_step - 1, state))

    def raw_sample(self, u: Number, state: StepState, coupling_change: ByMode | None = None) -> Sample:
        """The signals before any transform. `coupling_change` is ġ times the step."""
        value, slope = self.on_y @ state.y + polynomials.value(self.forced_signals, u), self.on_y @ state.rate
        if self.on_rate is not None:
            acceleration = -self.stiffness * state.y - self.deck.damping * state.rate
            if state.coupling is not None:
                acceleration += state.coupling.force
            value, slope = value + self.on_rate @ state.rate, slope + self.on_rate @ acceleration
        change = slope * self.step + polynomials.value(self.forced_changes, u)
        on_acceleration = self.outputs.weights.get(2)
        if on_acceleration is None or state.coupling is None or coupling_change is None:
            return Sample(value, change)
        return Sample(value + on_acceleration @ state.coupling.force, change + on_acceleration @ coupling_change)

    def transformed(self, raw: Sample) -> Sample:
        return Sample(*jax.jvp(self.outputs.transformed, (raw.value,), (raw.change,)))
