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

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import ByRow, Scalar
from jaxbridge.core.request import Status
from jaxbridge.solve.coupling.equations import Equations, Motion
from jaxbridge.solve.coupling.signals import CONTACT_SIGNS
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods.coupled import CoupledMethod
from jaxbridge.solve.methods.coupled_steps import Acceleration, CoupledSteps, Defects, State, StepState, plus
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.crests import Sample

# The radians in a step beyond which an undamped mode grows, and within which a mode is stable at any damping.
_UNSTABLE, _STABLE = 2.83, 2.5
# The local error is 0.6 of the change in h²/36 d. The amplitude of a sine is π/2 times the mean of its magnitude.
_ERROR_PER_DEFECT = 0.6 / 36 * 1.57
# Without this margin, the error of an output reached 0.85 of the estimate among some thousands of random crossings.
_MARGIN = 1.4
# Under a heavy mass far into lift-off, the error in a contact force has reached 2.3 times its estimate.
_CONTACT_MARGIN = 3


def step(acceleration: Acceleration, state: State, h: Scalar) -> tuple[State, Motion]:
    """The new state and the step's defect. The state's acceleration is only a4: the caller evaluates the next a1."""
    x, v, a1, status = state
    a2 = acceleration(0.5, plus(x, (h / 2, v)), plus(v, (h / 2, a1)))
    a3 = acceleration(0.5, plus(x, (h / 2, v), (h * h / 4, a1)), plus(v, (h / 2, a2)))
    a4 = acceleration(1.0, plus(x, (h, v), (h * h / 2, a2)), plus(v, (h, a3)))
    middle = plus(a2, (1, a3))
    for_position = plus(a1, (1, middle))
    for_velocity = plus(for_position, (1, middle), (1, a4))
    position, velocity = plus(x, (h, v), (h * h / 6, for_position)), plus(v, (h / 6, for_velocity))
    return State(position, velocity, a4, status), plus(for_velocity, (-6, a3))


def first_step(method: CoupledMethod) -> Scalar:
    """The first step to try. Halving it shows the error only if it does not damp away a mode that matters.

    At θ radians a step, RK4 loses θ⁵/144 of a mode's amplitude in each radian. A mode is kept if it loses under half
    over the time that it lasts. For deflections alone, only the slowest mode has to be kept.
    """
    crossing, deck = method.crossing, method.crossing.deck
    keeps_mode = jnp.minimum((72 / deck.decay_radians(crossing.duration)) ** 0.2, 1) / deck.omega
    fastest = method.fastest_rate() + deck.coupling_damping_rate()
    if method.reads_fast_motion() or any(map(crossing.is_asked_for, crossing.traffic_signals)):
        return jnp.minimum(1 / fastest, jnp.min(keeps_mode))
    return jnp.minimum(_STABLE / fastest, jnp.max(keeps_mode))


class _RK4Steps(CoupledSteps):
    def start(self, state: State) -> tuple[StepState, Sample]:
        crossing = self.equations.crossing
        unstable = self.step * jnp.max(crossing.deck.omega) > _UNSTABLE
        status = jnp.where(unstable, jnp.int32(Status.DIVERGED), state.status)
        now, sample = super().start(state._replace(status=status))
        if crossing.loading.lift_off:
            # The estimate of the error holds only for smooth forces.
            return now, sample
        zeros = jax.tree.map(jnp.zeros_like, state.position)
        return now._replace(defects=Defects(zeros, zeros)), sample

    def advance(self, index: Scalar, now: StepState) -> tuple[StepState, Sample]:
        state, defect = step(self.acceleration_in(index), now.state, self.step)
        u = self.end_of(index)
        state = self.balanced(u, state)
        defects = None if now.defects is None else _with_defect(now.defects, jax.lax.stop_gradient(defect))
        return StepState(state, defects), self.sample(u, state)


def _with_defect(defects: Defects, new: Motion) -> Defects:
    change = jax.tree.map(lambda now, before: jnp.abs(now - before), new, defects.last)
    return Defects(last=new, variation=plus(defects.variation, (1, change)))


class RK4(CoupledMethod):
    order = 4
    phase_error = 1 / 120
    # The error estimate includes its own margin, and should fall sixteenfold with each halving.
    control = Control(halvings=7, accepted_share=1, least_error_ratio=12)
    steps_type = _RK4Steps

    def automatic_step(self) -> Scalar:
        return first_step(self)

    def errors_after(
        self, equations: Equations, segment: Segment, before: Motion, defects: Defects | None, step: Scalar
    ) -> tuple[Motion, ByRow]:
        if defects is None:
            return super().errors_after(equations, segment, before, defects, step)
        deck, outputs = self.crossing.deck, self.crossing.outputs
        rate, carried, axles_on_deck = equations.fastest_rate(), equations.carried_mass(), segment.last - segment.first
        shape_sizes = jnp.max(jnp.abs(deck.sampled_shapes()), axis=0)
        local = jax.tree.map(lambda variation: _ERROR_PER_DEFECT * step * step * variation, defects.variation)
        total = plus(before, (1, local))

        # An error in the vehicles is an error in their contact forces, whose impulse disturbs each mode.
        force_error = 0.0 if equations.vehicles is None else equations.vehicles.contact_error(total.vehicles, rate)
        from_vehicles = force_error * axles_on_deck * segment.duration * shape_sizes / deck.omega
        in_deck = total.deck + from_vehicles

        # A mass on the deck passes an error in one mode to all the others, and feels it as a force.
        reduced_mass = jnp.where(axles_on_deck > 0, carried / (1 + carried * deck.accelerance()), 0)
        with_spread = in_deck + reduced_mass * shape_sizes * (shape_sizes @ in_deck)
        in_outputs = sum(jnp.abs(each) @ with_spread * rate**order for order, each in outputs.weights.items())
        in_contact = force_error + reduced_mass * (shape_sizes * deck.omega**2) @ in_deck

        if any(map(self.crossing.is_asked_for, CONTACT_SIGNS)):
            in_contact *= _CONTACT_MARGIN
        in_traffic = [
            jnp.full(rows.size, in_contact if name in CONTACT_SIGNS else jnp.inf)
            for name, rows in equations.traffic_rows.items()
        ]
        decay = jnp.exp(-deck.damping / 2 / (1 + carried * shape_sizes**2) * segment.duration)
        accumulated = total._replace(deck=before.deck * decay + local.deck + from_vehicles)
        return accumulated, jnp.concatenate([jnp.asarray(_MARGIN * in_outputs), *in_traffic])
