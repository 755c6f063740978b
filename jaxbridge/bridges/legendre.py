"""Polynomials on 0 ≤ ξ ≤ 1, held as columns of Legendre coefficients, for Ritz models that converge spectrally."""

import math

import numpy as np

from jaxbridge.core.lazy import Array, jax, jnp

# Hermite's cubics: deflection and slope at the left end, then at the right.
_CUBICS = np.array([[30, 5, 30, -5], [-36, -3, 36, -3], [0, -5, 0, 5], [6, 3, -6, 3]]) / 60


def degree_for(half_waves: int) -> int:
    """The degree that resolves a sine of so many half waves, and its curvature, to about seven digits."""
    phase = half_waves * math.pi / 2
    return math.ceil(phase + 6 * phase ** (1 / 3) + 2)


def derivative(degree: int) -> np.ndarray:
    """The matrix of d/dξ."""
    row, column = np.indices((degree + 1, degree + 1))
    return np.where((column > row) & ((column - row) % 2 == 1), 2.0 * (2 * row + 1), 0.0)


def norms(degree: int) -> np.ndarray:
    """∫ P_k² dξ. The polynomials are orthogonal, so ∫ f g dξ = Σ f_k g_k norms_k."""
    return 1 / (2 * np.arange(degree + 1.0) + 1)


def integrals(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """∫ f g dξ for every column f of `left` and g of `right`."""
    return left.T @ (norms(len(left) - 1)[:, None] * right)


def bubbles(degree: int) -> np.ndarray:
    """Every polynomial that vanishes at both ends, in a basis with orthogonal slopes: P_k − P_(k+2)."""
    return np.eye(degree + 1, degree - 1) - np.eye(degree + 1, degree - 1, -2)


def flat_bubbles(degree: int) -> np.ndarray:
    """Every polynomial that vanishes with its slope at both ends, in a basis with orthogonal curvatures."""
    k = np.arange(degree - 3.0)
    plain = bubbles(degree)
    return plain[:, :-2] - plain[:, 2:] * (2 * k + 3) / (2 * k + 7)


def beam_shapes(degree: int) -> np.ndarray:
    """Every polynomial, as Hermite's four cubics and then the `flat_bubbles`."""
    return np.hstack([np.eye(degree + 1, 4) @ _CUBICS, flat_bubbles(degree)])


def bending(shapes: np.ndarray) -> np.ndarray:
    """∫ f″ g″ dξ for every pair of columns."""
    curvatures = np.linalg.matrix_power(derivative(len(shapes) - 1), 2) @ shapes
    return integrals(curvatures, curvatures)


def values(degree: int, fraction: Array) -> Array:
    """P_0 … P_degree at ξ. A loop, so that the trace is as small for any degree."""
    t = 2 * fraction - 1

    def advance(pair: tuple[Array, Array], factors: Array) -> tuple[tuple[Array, Array], Array]:
        before, now = pair
        return (now, factors[0] * t * now - factors[1] * before), now

    k = np.arange(degree + 1.0)
    factors = np.stack([(2 * k + 1) / (k + 1), k / (k + 1)], axis=1)
    return jax.lax.scan(advance, (jnp.zeros_like(t), jnp.ones_like(t)), factors)[1]
