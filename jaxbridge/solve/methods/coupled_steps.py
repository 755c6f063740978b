"""Time steps through one segment, for the deck and its traffic together. `rk4`, `krogstad` and `newmark` build on it.

The loads are polynomials in u, which runs from −1 to 1 over the segment.
"""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import ByRow, Number, Scalar
from jaxbridge.solve.coupling.equations import Equations, Loads, Motion
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.crests import Sample

# The equations of motion: the acceleration at a fraction of the step, for a position and a velocity.
Acceleration = Callable[[float, Motion, Motion], Motion]


class State(NamedTuple):
    position: Motion
    velocity: Motion
    acceleration: Motion
    status: Scalar


class Defects(NamedTuple):
    """For `rk4`, within a segment: the last step's defect, and the sum of the magnitudes of its changes."""

    last: Motion
    variation: Motion


class StepState(NamedTuple):
    state: State
    # None if the method makes no estimate of its own error.
    defects: Defects | None = None


def plus(base: Motion, *terms: tuple[Number, Motion]) -> Motion:
    """base + Σ factor · term, for each (factor, term)."""
    for factor, term in terms:
        is_one = isinstance(factor, int) and factor == 1
        scaled = term if is_one else jax.tree.map(functools.partial(operator.mul, factor), term)
        base = jax.tree.map(operator.add, base, scaled)
    return base


class CoupledSteps(ABC):
    """Equal steps over a segment."""

    def __init__(self, equations: Equations, segment: Segment, steps: Scalar) -> None:
        self.equations, self.segment, self.loads = equations, segment, equations.loads(segment)
        self.step, self.u_step = segment.duration / steps, 2 * segment.fraction / steps.astype(float)

    def start(self, state: State) -> tuple[StepState, Sample]:
        """The acceleration is evaluated anew, since it may jump at an event."""
        u = jnp.float64(-1)
        state = self.balanced(u, state)
        return StepState(state), self.sample(u, state)

    @abstractmethod
    def advance(self, index: Scalar, now: StepState) -> tuple[StepState, Sample]:
        """Take the step with this index."""

    def end_of(self, index: Scalar) -> Scalar:
        """The value of u after the step with this index."""
        return (index + 1.0) * self.u_step - 1

    def acceleration_in(self, index: Scalar) -> Acceleration:
        def acceleration(fraction: float, position: Motion, velocity: Motion) -> Motion:
            return self.equations.acceleration(self._loads_at((index + fraction) * self.u_step - 1), position, velocity)

        return acceleration

    def balanced(self, u: Scalar, state: State) -> State:
        """The state with the acceleration that the equations give."""
        acceleration = self.equations.acceleration(self._loads_at(u), state.position, state.velocity)
        return state._replace(acceleration=acceleration)

    def sample(self, u: Scalar, state: State) -> Sample:
        """The slopes are the derivatives of the signals along the motion."""

        def signals(u: Scalar, position: Motion, velocity: Motion) -> ByRow:
            return self.equations.signals(self._loads_at(u), position, velocity)

        changes = jax.tree.map(lambda rate: self.step * rate, (state.velocity, state.acceleration))
        return Sample(*jax.jvp(signals, (u, state.position, state.velocity), (self.u_step, *changes)))

    def _loads_at(self, u: Scalar) -> Loads:
        return self.equations.loads_at(self.segment, self.loads, u)
