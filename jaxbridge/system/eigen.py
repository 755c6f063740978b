"""The generalised eigenproblem, with derivatives that stay right where frequencies cross."""

import functools
from collections.abc import Callable

from jaxbridge.core.arrays import Array
from jaxbridge.core.lazy import jax, jnp

# Eigenvalues closer than this, relatively, are pushed apart. That is the exact solution of a matrix which differs
# by as little, and its large eigenvector derivatives cancel in any response, which is smooth in the matrix.
_LEAST_GAP = 1e-8


def normal_modes(mass: Array, stiffness: Array, keep: int | None = None) -> tuple[Array, Array]:
    """The lowest `keep` circular frequencies, ascending, and their mass-normalised vectors as columns.

    The stiffness is the matrix that is factorised, so the low modes stay accurate however stiff the high ones.
    """
    size = len(stiffness)
    scale = 1 / jnp.sqrt(jax.lax.stop_gradient(jnp.diagonal(stiffness)))
    lower = jnp.linalg.cholesky(scale[:, None] * stiffness * scale)
    to_own = scale[:, None] * jax.lax.linalg.triangular_solve(lower, jnp.eye(size), left_side=True, lower=True).T
    flexibility, vectors = _largest_eigenpairs(keep or size)(to_own.T @ mass @ to_own)
    omega = 1 / jnp.sqrt(flexibility)
    return omega, to_own @ vectors * omega


@functools.cache
def _largest_eigenpairs(keep: int) -> Callable[[Array], tuple[Array, Array]]:
    def spread(matrix: Array) -> tuple[Array, Array]:
        values, vectors = jnp.linalg.eigh(matrix)
        values, vectors = values[::-1], vectors[:, ::-1]
        close = values[1:] > values[:-1] * (1 - _LEAST_GAP)
        return values * (1 - _LEAST_GAP * jnp.concatenate([jnp.zeros(1), jnp.cumsum(close)])), vectors

    @jax.custom_jvp
    def solve(matrix: Array) -> tuple[Array, Array]:
        values, vectors = spread(matrix)
        return values[:keep], vectors[:, :keep]

    @solve.defjvp
    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        values, vectors = spread(primals[0])
        change = vectors.T @ (tangents[0] + tangents[0].T) @ vectors[:, :keep] / 2
        same = jnp.eye(len(values), keep, dtype=bool)
        mixing = jnp.where(same, 0, change / jnp.where(same, 1, values[:keep] - values[:, None]))
        return (values[:keep], vectors[:, :keep]), (jnp.diagonal(change), vectors @ mixing)

    return solve
