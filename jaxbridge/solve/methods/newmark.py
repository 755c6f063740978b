"""Newmark's average acceleration method, β = 1/4 and γ = 1/2 (Chopra, Dynamics of Structures, section 5.4).

    x_n+1 = x_n + h v_n + h²/4 (a_n + a_n+1)
    v_n+1 = v_n + h/2 (a_n + a_n+1)
    a_n+1 = a(t_n+1, x_n+1, v_n+1)

The last equation is solved by a modified Newton iteration. Its matrix is the diagonal of the effective mass,
1 + h/2 c + h²/4 k, so the forces that couple the coordinates are left to the iteration.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.request import Status
from jaxbridge.solve.coupling.equations import Motion
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods import rk4
from jaxbridge.solve.methods.coupled import CoupledMethod
from jaxbridge.solve.methods.coupled_steps import Acceleration, CoupledSteps, State, StepState, plus
from jaxbridge.solve.signals.crests import Sample

_MOST_ITERATIONS = 100


class _Iteration(NamedTuple):
    done: Scalar
    acceleration: Motion
    unbalanced: Scalar


def step(acceleration: Acceleration, state: State, h: Scalar, inverse_mass: Motion, tolerance: float) -> State:
    """One step. The iteration ends when the accelerations change by less than the relative `tolerance`."""
    x, v, old, status = state

    def moved(new: Motion) -> tuple[Motion, Motion]:
        both = plus(old, (1, new))
        return plus(x, (h, v), (h * h / 4, both)), plus(v, (h / 2, both))

    # Rounding in the spring forces limits how well the accelerations can balance, so their size counts too.
    springs = _largest(jax.tree.map(lambda each, share: each * (1 - share) * 4 / (h * h), x, inverse_mass))

    def iterate(now: _Iteration) -> _Iteration:
        residual = jax.tree.map(jnp.subtract, acceleration(1.0, *moved(now.acceleration)), now.acceleration)
        change = jax.tree.map(jnp.multiply, residual, inverse_mass)
        guess = plus(now.acceleration, (1, change))
        unbalanced = jnp.any(_largest(change) > tolerance * (_largest(guess) + _largest(old) + springs))
        return _Iteration(now.done + 1, guess, unbalanced)

    start = _Iteration(jnp.int32(0), old, jnp.bool_(True))
    end = jax.lax.while_loop(lambda now: now.unbalanced & (now.done < _MOST_ITERATIONS), iterate, start)
    status = jnp.where(end.unbalanced, jnp.int32(Status.NOT_CONVERGED), status)
    return State(*moved(end.acceleration), end.acceleration, status)


def _largest(motion: Motion) -> Array:
    """The largest magnitude on the deck and, apart from it, in the vehicles: their units differ."""
    return jnp.stack([jnp.max(jnp.abs(part)) for part in jax.tree.leaves(jax.lax.stop_gradient(motion))])


class _NewmarkSteps(CoupledSteps):
    def advance(self, index: Scalar, now: StepState) -> tuple[StepState, Sample]:
        h = self.step
        inverse_mass = jax.tree.map(lambda c, k: 1 / (1 + h / 2 * c + h * h / 4 * k), *self.equations.diagonals())
        tolerance = 1e-9 if self.equations.crossing.settings.loop_precision == "float64" else 1e-5
        state = step(self.acceleration_in(index), now.state, h, inverse_mass, tolerance)
        return StepState(state), self.sample(self.end_of(index), state)


class Newmark(CoupledMethod):
    order = 2
    phase_error = 1 / 12
    # It has no error estimate by which to tell coarse runs.
    control = Control(halvings=11, needs_three_runs=True)
    steps_type = _NewmarkSteps

    def automatic_step(self) -> Scalar:
        return rk4.first_step(self) / 2
