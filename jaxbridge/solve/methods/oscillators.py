"""Exact solutions of  ÿ + c ẏ + ω² y = f  at any damping, for many modes at once.

`stiffness` is ω² and `damping` is c, both per unit mass. In first-order form the equation is  d(y, ẏ)/dt = A (y, ẏ),
with A = [[0, 1], [−ω², −c]]. See Chopra, Dynamics of Structures, section 5.2, for the recurrence under a linear load.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Array, Number, Polynomial, Scalar
from jaxbridge.solve import polynomials

_TAYLOR_TERMS = 14


class Oscillation(NamedTuple):
    y: Array
    rate: Array


class Propagator(NamedTuple):
    """The matrix exp(Ah) − I of free motion over a step h. Leaving out the identity keeps short steps accurate."""

    y_from_y: Array
    y_from_rate: Array
    rate_from_y: Array
    rate_from_rate: Array

    def __call__(self, y: Array, rate: Array) -> Oscillation:
        return Oscillation(
            y + (self.y_from_y * y + self.y_from_rate * rate),
            rate + (self.rate_from_y * y + self.rate_from_rate * rate),
        )


class _Doubling(NamedTuple):
    """exp(Ah) − I = αI + βA, over this fraction of the step."""

    fraction: Scalar
    alpha: Array
    beta: Array


def propagator(stiffness: Array, damping: Array, step: Scalar, fastest_rate: Scalar) -> Propagator:
    """By scaling and squaring: Taylor's series over a fraction of the step, which is then doubled up to the whole.

    Any function of a 2 × 2 matrix has the form αI + βA, since A² = −ω²I − cA. So only α and β are computed. Unlike the
    formula in sines and cosines, this needs no separate branch for critical damping and above.
    """
    fraction = _fraction_within_one(jax.lax.stop_gradient(fastest_rate * step))
    short = step * fraction

    # Horner's rule in X = A·short, whose square is −kI − cX. It starts from the last term, and P = αI + βX.
    k, c = stiffness * (short * short), damping * short
    alpha: Number
    beta: Number
    alpha, beta = 1 / math.factorial(_TAYLOR_TERMS - 1), 1 / math.factorial(_TAYLOR_TERMS)
    for term in range(_TAYLOR_TERMS - 2, 0, -1):
        alpha, beta = 1 / math.factorial(term) - k * beta, alpha - c * beta

    def double(now: _Doubling) -> _Doubling:
        """E becomes (I + E)² − I."""
        part, alpha, beta = now
        return _Doubling(
            2 * part, alpha * (2 + alpha) - stiffness * beta * beta, beta * (2 + 2 * alpha - damping * beta)
        )

    start = _Doubling(fraction, -k * beta, (alpha - c * beta) * short)
    _, alpha, beta = jax.lax.while_loop(lambda now: now.fraction < 1, double, start)
    return Propagator(alpha, beta, -stiffness * beta, alpha - damping * beta)


def _fraction_within_one(radians: Scalar) -> Scalar:
    """The largest of 1, 1/2, 1/4, … 2⁻⁶⁴ whose product with the radians is at most 1, by bisection of the exponent."""
    fraction = jnp.where(radians > 1, 0.5, 1.0)
    for bits in (32, 16, 8, 4, 2, 1):
        fraction = jnp.where(radians * fraction > 2.0 ** (bits - 1), fraction * 0.5**bits, fraction)
    return fraction


class UnitResponses(NamedTuple):
    """y and ẏ after one step from rest, under three loads. Over the step, s runs from 0 to 1."""

    # f = 1, f = s, and f = (s + s²)/2: the terms of Newton's backward-difference formula.
    constant: Oscillation
    linear: Oscillation
    quadratic: Oscillation


def unit_responses(free: Propagator, stiffness: Array, damping: Array, step: Scalar) -> UnitResponses:
    """The responses to 1, t and t²/2 are the impulse response integrated once, twice and three times."""
    impulse = free.y_from_rate
    once = -free.y_from_y / stiffness
    twice = (step - impulse - damping * once) / stiffness
    thrice = (step * step / 2 - once - damping * twice) / stiffness
    linear = Oscillation(twice / step, once / step)
    quadratic = Oscillation(linear.y / 2 + thrice / step**2, linear.rate / 2 + twice / step**2)
    return UnitResponses(Oscillation(once, impulse), linear, quadratic)


class ExactResponse(NamedTuple):
    """Over one interval of time."""

    free: Propagator
    unit: UnitResponses

    def __call__(self, y: Array, rate: Array, *load: Array) -> Oscillation:
        """y and ẏ at the end. The `load` holds the multiples of the first one, two or three `UnitResponses`."""
        y, rate = self.free(y, rate)
        for multiple, unit in zip(load, self.unit, strict=False):
            y, rate = y + unit.y * multiple, rate + unit.rate * multiple
        return Oscillation(y, rate)


def half_and_whole(stiffness: Array, damping: Array, step: Scalar) -> tuple[ExactResponse, ExactResponse]:
    """The responses over half a step and over a whole one."""
    half = propagator(stiffness, damping, step / 2, jnp.max(jnp.maximum(jnp.sqrt(stiffness), damping)))
    # The columns of exp(Ah) − I are those of exp(Ah/2) − I, plus the same carried over another half step.
    from_y, from_rate = half(half.y_from_y, half.rate_from_y), half(half.y_from_rate, half.rate_from_rate)
    carried = Propagator(from_y.y, from_rate.y, from_y.rate, from_rate.rate)
    whole = jax.tree.map(jnp.add, half, carried)
    return (
        ExactResponse(half, unit_responses(half, stiffness, damping, step / 2)),
        ExactResponse(whole, unit_responses(whole, stiffness, damping, step)),
    )


def particular_solution(load: Polynomial, stiffness: Array, damping: Array, duration: Scalar) -> list[Polynomial]:
    """The polynomial y that answers a polynomial load, with its ẏ and ÿ. All are in u, from −1 to 1 over the duration.

    Equating powers of u gives each coefficient from the two above it.
    """
    flexibility, u_rate = 1 / stiffness, 2 / duration
    terms = [jnp.zeros_like(stiffness)] * 2
    for k in range(len(load) - 1, -1, -1):
        from_above = (k + 1) * u_rate * (damping * terms[0] + (k + 2) * u_rate * terms[1])
        terms.insert(0, (load[k] - from_above) * flexibility)
    y = jnp.stack(terms[:-2])
    rate = u_rate * polynomials.derivative(y)
    return [y, rate, u_rate * polynomials.derivative(rate)]
