"""Exact solutions of  ÿ + c ẏ + ω² y = f  at any damping, for many modes at once.

`stiffness` is ω² and `damping` is c, both per unit mass. In first-order form the equation is  d(y, ẏ)/dt = A (y, ẏ),
with A = [[0, 1], [−ω², −c]]. See Chopra, Dynamics of Structures, section 5.2, for the recurrence under a linear load.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics import polynomials

_TAYLOR_TERMS = 14


class Propagator(NamedTuple):
    """The matrix exp(Ah) − I of free motion over a step h. Leaving out the identity keeps short steps accurate."""

    y_from_y: Array
    y_from_rate: Array
    rate_from_y: Array
    rate_from_rate: Array

    def __call__(self, y: Array, rate: Array) -> tuple[Array, Array]:
        return (
            y + (self.y_from_y * y + self.y_from_rate * rate),
            rate + (self.rate_from_y * y + self.rate_from_rate * rate),
        )


def propagator(stiffness: Array, damping: Array, step: Array, fastest_rate: Array) -> Propagator:
    """By scaling and squaring: Taylor's series over a fraction of the step, which is then doubled up to the whole.

    Any function of a 2 × 2 matrix has the form αI + βA, since A² = −ω²I − cA. So only α and β are computed. Unlike the
    formula in sines and cosines, this needs no separate branch for critical damping and above.
    """
    fraction = _fraction_within_one(jax.lax.stop_gradient(fastest_rate * step))
    short = step * fraction

    # Horner's rule in X = A·short, whose square is −kI − cX. It starts from the last term, and P = αI + βX.
    k, c = stiffness * (short * short), damping * short
    alpha, beta = 1 / math.factorial(_TAYLOR_TERMS - 1), 1 / math.factorial(_TAYLOR_TERMS)
    for term in range(_TAYLOR_TERMS - 2, 0, -1):
        alpha, beta = 1 / math.factorial(term) - k * beta, alpha - c * beta

    def double(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """E becomes (I + E)² − I."""
        part, alpha, beta = loop
        return 2 * part, alpha * (2 + alpha) - stiffness * beta * beta, beta * (2 + 2 * alpha - damping * beta)

    start = (fraction, -k * beta, (alpha - c * beta) * short)
    _, alpha, beta = jax.lax.while_loop(lambda loop: loop[0] < 1, double, start)
    return Propagator(alpha, beta, -stiffness * beta, alpha - damping * beta)


def _fraction_within_one(radians: Array) -> Array:
    """The largest of 1, 1/2, 1/4, … 2⁻⁶⁴ whose product with the radians is at most 1, by bisection of the exponent."""
    fraction = jnp.where(radians > 1, 0.5, 1.0)
    for bits in (32, 16, 8, 4, 2, 1):
        fraction = jnp.where(radians * fraction > 2.0 ** (bits - 1), fraction * 0.5**bits, fraction)
    return fraction


class UnitResponses(NamedTuple):
    """y and ẏ after one step from rest, under three loads. Over the step, s runs from 0 to 1."""

    # f = 1, f = s, and f = (s + s²)/2: the terms of Newton's backward-difference formula.
    constant: tuple[Array, Array]
    linear: tuple[Array, Array]
    quadratic: tuple[Array, Array]


def unit_responses(free: Propagator, stiffness: Array, damping: Array, step: Array) -> UnitResponses:
    """The responses to 1, t and t²/2 are the impulse response integrated once, twice and three times."""
    impulse = free.y_from_rate
    once = -free.y_from_y / stiffness
    twice = (step - impulse - damping * once) / stiffness
    thrice = (step * step / 2 - once - damping * twice) / stiffness
    linear = (twice / step, once / step)
    return UnitResponses((once, impulse), linear, (linear[0] / 2 + thrice / step**2, linear[1] / 2 + twice / step**2))


def particular_solution(load: Array, stiffness: Array, damping: Array, duration: Array) -> list[Array]:
    """The polynomial y that answers a polynomial load, with its ẏ and ÿ. All are in u, from −1 to 1 over the duration.

    Equating powers of u gives each coefficient from the two above it.
    """
    flexibility, u_rate = 1 / stiffness, 2 / duration
    terms = [jnp.zeros_like(stiffness)] * 2
    for k in range(len(load) - 1, -1, -1):
        from_above = (k + 1) * u_rate * (damping * terms[0] + (k + 2) * u_rate * terms[1])
        terms.insert(0, (load[k] - from_above) * flexibility)
    rate = u_rate * polynomials.derivative(y := jnp.stack(terms[:-2]))
    return [y, rate, u_rate * polynomials.derivative(rate)]
