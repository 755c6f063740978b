"""Polynomials on −1 ≤ u ≤ 1. The first axis holds the coefficients, from the constant upward."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from jaxbridge.core.arrays import Array, Number, Polynomial, Scalar

TERMS = 8
# One polynomial follows so many radians of a wave, to 1e-4 of its amplitude.
LONGEST_PHASE = 4.0
# Chebyshev–Lobatto points include the ends, so neighbouring fits meet. They are moved inward to stay clear of a joint.
NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1)) * (1 - 1e-9)

_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1))
_TO_POWERS = np.stack(
    [np.pad(chebyshev.cheb2poly(row[: k + 1]), (0, TERMS - 1 - k)) for k, row in enumerate(np.eye(TERMS))]
).T
# Over a shorter phase than this, the Chebyshev term of each degree is under 1e-12 of the wave. It is then left out,
# since its fitted value would be rounding error.
_LEAST_PHASE = np.array([0.0] + [4 * (1e-12 * math.factorial(k)) ** (1 / k) for k in range(1, TERMS)])


def fitting_matrix(phase: Scalar) -> Array:
    """The matrix from values at the NODES to coefficients, over `phase` radians of the shortest wave."""
    return jnp.matmul(_TO_POWERS, jnp.where((phase >= _LEAST_PHASE)[:, None], _TO_CHEBYSHEV, 0))


def value(coefficients: Polynomial | Sequence[Array], u: Number) -> Array:
    total = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        total = total * u + coefficients[k]
    return total


def derivative(coefficients: Polynomial) -> Polynomial:
    """d/du, with as many terms as before."""
    powers = np.arange(1.0, len(coefficients)).reshape(-1, *[1] * (coefficients.ndim - 1))
    return jnp.concatenate([coefficients[1:] * powers, jnp.zeros_like(coefficients[:1])])


def bound(coefficients: Polynomial) -> Array:
    """A bound on the magnitude."""
    return jnp.sum(jnp.abs(coefficients), axis=0)


def fourth_derivative_bound(coefficients: Polynomial) -> Array:
    """A bound on the magnitude of d⁴/du⁴."""
    return np.array([math.perm(k, 4) for k in range(4, len(coefficients))], float) @ jnp.abs(coefficients[4:])


def value_and_slope(coefficients: Polynomial | Sequence[Array], u: Number) -> tuple[Array, Array]:
    """The value and d/du, by Horner's rule."""
    total, slope = coefficients[-1] * u + coefficients[-2], coefficients[-1]
    for k in range(len(coefficients) - 3, -1, -1):
        total, slope = total * u + coefficients[k], slope * u + total
    return total, slope
