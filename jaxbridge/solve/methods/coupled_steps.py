"""Time steps through one segment for the bridge and its traffic together, by `rk4`, `exponential_rk4` or `newmark`.

The loads are polynomials in u, which runs from −1 to 1 over the segment.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Status
from jaxbridge.dynamics import polynomials
from jaxbridge.dynamics.integrators import exponential_rk4, newmark, rk4
from jaxbridge.dynamics.integrators.state import Equations, State
from jaxbridge.solve.coupling.equations import Motion, MovingForces, Response
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.crests import Sample


class StepState(NamedTuple):
    state: State
    # None if the method makes no estimate of its own error.
    defects: rk4.Defects | None


class CoupledSteps:
    """Equal steps over a segment. A sample holds the rows of the outputs, and then the named signals of the traffic."""

    def __init__(self, traffic: MovingForces, signal_names: Iterable[str], segment: Segment, steps: Array) -> None:
        self.traffic, self.signal_names, self.loads = traffic, signal_names, traffic.loads(segment)
        self.step, self.u_step = segment.duration / steps, 2 * segment.fraction / steps.astype(float)

    def start(self, state: State) -> tuple[StepState, Sample]:
        """The acceleration is evaluated anew, since it may jump at an event."""
        state = self.balanced(u := jnp.float64(-1), state)
        return StepState(state, None), self.sample(u, state)

    def advance(self, index: Array, now: StepState) -> tuple[StepState, Sample]:
        raise NotImplementedError

    def equations(self, index: Array) -> Equations:
        """Those of the step with this index."""
        return lambda fraction, x, v: self._respond((index + fraction) * self.u_step - 1, x, v).acceleration

    def balanced(self, u: Array, state: State) -> State:
        return state._replace(acceleration=self._respond(u, state.position, state.velocity).acceleration)

    def sample(self, u: Array, state: State) -> Sample:
        """The slopes are the derivatives of the signals along the motion."""
        changes = jax.tree.map(lambda rate: self.step * rate, (state.velocity, state.acceleration))
        return Sample(*jax.jvp(self._signals, (u, state.position, state.velocity), (self.u_step, *changes)))

    def _respond(self, u: Array, position: Motion, velocity: Motion) -> Response:
        return self.traffic.respond(
            jax.tree.map(lambda each: polynomials.value(each, u), self.loads), position, velocity
        )

    def _signals(self, u: Array, position: Motion, velocity: Motion) -> Array:
        outputs, response = self.traffic.crossing.outputs, self._respond(u, position, velocity)
        raw = outputs.combine((position.deck, velocity.deck, response.acceleration.deck))
        deck = outputs.transformed(raw if response.correction is None else raw + response.correction)
        return jnp.concatenate([deck, *(cast(Any, response.signal)(name) for name in self.signal_names)])


class RK4Steps(CoupledSteps):
    def start(self, state: State) -> tuple[StepState, Sample]:
        unstable = self.step * jnp.max(self.traffic.crossing.system.omega) > rk4.UNSTABLE
        now, sample = super().start(
            state._replace(status=jnp.where(unstable, jnp.int32(Status.DIVERGED), state.status))
        )
        if self.traffic.crossing.lift_off:
            # The estimate of the error holds only for smooth forces.
            return now, sample
        zeros = jax.tree.map(jnp.zeros_like, state.position)
        return now._replace(defects=rk4.Defects(zeros, zeros)), sample

    def advance(self, index: Array, now: StepState) -> tuple[StepState, Sample]:
        state, defect = rk4.step(self.equations(index), now.state, self.step)
        state = self.balanced(u := (index + 1.0) * self.u_step - 1, state)
        return StepState(state, now.defects and now.defects.add(defect)), self.sample(u, state)


class ExponentialRK4Steps(CoupledSteps):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        deck, (damping, stiffness) = self.traffic.crossing.system, cast(Any, self.traffic.vehicle_diagonals())
        self.modes = Motion(
            exponential_rk4.Modes.over(self.step, deck.omega**2, deck.damping),
            exponential_rk4.Modes.over(self.step, stiffness, damping),
        )

    def advance(self, index: Array, now: StepState) -> tuple[StepState, Sample]:
        state = exponential_rk4.step(self.equations(index), now.state, self.modes)
        state = self.balanced(u := (index + 1.0) * self.u_step - 1, state)
        return StepState(state, None), self.sample(u, state)


class NewmarkSteps(CoupledSteps):
    def advance(self, index: Array, now: StepState) -> tuple[StepState, Sample]:
        crossing, vehicles = self.traffic.crossing, self.traffic.vehicle_diagonals()
        inverse_mass = Motion(
            newmark.inverse_effective_mass(crossing.system.damping, crossing.system.omega**2, self.step),
            vehicles and newmark.inverse_effective_mass(*vehicles, self.step),
        )
        tolerance = 1e-9 if crossing.request.loop_precision == "float64" else 1e-5
        state = newmark.step(self.equations(index), now.state, self.step, inverse_mass, tolerance)
        return StepState(state, None), self.sample((index + 1.0) * self.u_step - 1, state)
