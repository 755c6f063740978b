"""The value of a polynomial at its crest, with derivatives that follow the crest as it moves.

The slope is zero at a crest, so its movement has no part in a first derivative, and costs nothing there. A second
derivative needs it: the place s of a crest of p changes by −dp′(s)/p″(s).
"""

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Array
from jaxbridge.solve import polynomials

# Of a cubic, from the constant upward.
Terms = tuple[Array, Array, Array, Array]


@jax.custom_jvp
def value_at_crest(terms: Terms, s: Array) -> Array:
    """Where 0 < s < 1, the cubic's slope must be zero. The ends of that range stay where they are."""
    return polynomials.value(terms, s)


@value_at_crest.defjvp
def _change_in_value(primals: tuple[Terms, Array], changes: tuple[Terms, Array]) -> tuple[Array, Array]:
    return value_at_crest(*primals), polynomials.value(changes[0], _place(*primals))


@jax.custom_jvp
def _place(terms: Terms, s: Array) -> Array:
    return s


@_place.defjvp
def _change_in_place(primals: tuple[Terms, Array], changes: tuple[Terms, Array]) -> tuple[Array, Array]:
    terms, s = primals
    curvature = 2 * terms[2] + 6 * s * terms[3]
    moves = (s > 0) & (s < 1) & (curvature != 0)
    return s, jnp.where(moves, -polynomials.value_and_slope(changes[0], s)[1] / jnp.where(moves, curvature, 1), 0)
