"""Finding the peak of a signal between its samples.

Between two samples, the signal is taken to be the cubic with the right values and slopes at both (Hermite
interpolation). Over a step h its error is at most h⁴ max|s⁗| / 384, so peaks need no dense sampling.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByRow, Number, Scalar
from jaxbridge.solve.signals.moving_crest import value_at_crest


class Sample(NamedTuple):
    value: Array
    # The slope times the step.
    change: Array


def cubic_terms(before: Sample, after: Sample) -> tuple[Array, Array]:
    """The coefficients of s² and s³, where s runs from 0 to 1 over the step."""
    rise = after.value - before.value
    return 3 * rise - 2 * before.change - after.change, before.change + after.change - 2 * rise


def crest(before: Sample, after: Sample, least: np.ndarray | None = None) -> tuple[Array, Array]:
    """The largest `severity` within a step, its start excluded, and the fraction of the step where it lies."""
    downward = before.value + after.value < 0
    one = jnp.ones((), after.value.dtype)
    sign = jnp.where(downward if least is None else downward | least, -one, one)
    square, cube = cubic_terms(before, after)
    # The root of the cubic's slope, in the form of the quadratic formula that holds when `cube` is zero.
    divisor = jnp.sqrt(larger(square * square - 3 * cube * before.change, 0)) * sign - square
    # The slope is zero at a crest, so its place need not be differentiated. A wrong place only gives a lower value.
    s = larger(jax.lax.stop_gradient(before.change) / jax.lax.stop_gradient(divisor), 0)
    s = jnp.where(s < 1, s, 1)
    inside, end = sign * value_at_crest((*before, square, cube), s), severity(after.value, least)
    return jnp.where(end > inside, end, inside), jnp.where(end > inside, 1, s)


def larger(value: Array, other: Number) -> Array:
    """`other` if `value` is NaN. This is one instruction of the processor, where `jnp.maximum` is three."""
    return jnp.where(value > other, value, other)


def severity(value: Array, least: np.ndarray | None) -> Array:
    """The magnitude; or the negative, in the rows `least` whose worst value is their minimum."""
    return jnp.abs(value) if least is None else jnp.where(least, -value, jnp.abs(value))


def is_new_peak(peak: ByRow, best: ByRow, transient: Scalar) -> ByRow:
    """Whether a segment's peak replaces the best so far. Of two that differ by rounding alone, the first stands.

    A signal may jump as an axle enters or leaves the deck. Between two such events that are simultaneous, a segment is
    `transient`: it may continue a peak that is still rising, but a jump within it does not count.
    """
    higher = peak > best + 1e-11 * jnp.abs(peak)
    jumped = peak > best + 1e-5 * jnp.abs(peak)
    return higher & ~(transient & jumped)
