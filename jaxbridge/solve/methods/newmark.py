"""Newmark's average acceleration method, β = 1/4 and γ = 1/2 (Chopra, Dynamics of Structures, section 5.4).

    x_n+1 = x_n + h v_n + h²/4 (a_n + a_n+1)
    v_n+1 = v_n + h/2 (a_n + a_n+1)
    a_n+1 = a(t_n+1, x_n+1, v_n+1)

The last equation is solved by a modified Newton iteration. Its matrix is the diagonal of the effective mass,
1 + h/2 c + h²/4 k, so the forces that couple the coordinates are left to the iteration.
"""

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Status
from jaxbridge.dynamics.integrators.state import Equations, State, plus
from jaxbridge.solve.coupling.equations import Motion

_MOST_ITERATIONS = 100


def inverse_effective_mass(damping: Array, stiffness: Array, h: Array) -> Array:
    """From the diagonals of the damping and the stiffness, per unit mass."""
    return 1 / (1 + h / 2 * damping + h * h / 4 * stiffness)


def step(equations: Equations, state: State, h: Array, inverse_mass: Motion, tolerance: float) -> State:
    """One step. The iteration ends when the accelerations change by less than the relative `tolerance`."""
    x, v, old, status = state

    def moved(new: Motion) -> tuple[Motion, Motion]:
        both = plus(old, (1, new))
        return plus(x, (h, v), (h * h / 4, both)), plus(v, (h / 2, both))

    # Rounding in the spring forces limits how well the accelerations can balance, so their size counts too.
    springs = _largest(jax.tree.map(lambda each, share: each * (1 - share) * 4 / (h * h), x, inverse_mass))

    def iterate(loop: tuple[Array, Motion, Array]) -> tuple[Array, Motion, Array]:
        count, guess, _ = loop
        change = jax.tree.map(
            lambda new, a, share: (new - a) * share, equations(1.0, *moved(guess)), guess, inverse_mass
        )
        guess = plus(guess, (1, change))
        return count + 1, guess, jnp.any(_largest(change) > tolerance * (_largest(guess) + _largest(old) + springs))

    start = (jnp.int32(0), old, jnp.bool_(True))
    _, new, unbalanced = jax.lax.while_loop(lambda loop: loop[2] & (loop[0] < _MOST_ITERATIONS), iterate, start)
    return State(*moved(new), new, jnp.where(unbalanced, jnp.int32(Status.NOT_CONVERGED), status))


def _largest(motion: Motion) -> Array:
    """The largest magnitude on the deck and, apart from it, in the vehicles: their units differ."""
    return jnp.stack([jnp.max(jnp.abs(part)) for part in jax.tree.leaves(jax.lax.stop_gradient(motion))])
