"""The second pass of `many_modes`: locating the highest crest of every row.

A group holds the rows of one quantity. They all read the same time derivative of the modes, so a sample of them is
weights @ (p + y),  where p and y are that derivative of the modes' polynomials and of their free vibrations.
In each segment, a group:

1. leaves out the free vibrations that are too small to matter to any of its rows;
2. bounds each row, and skips the segment if none of them can reach a new peak;
3. samples the rows at the longest step that `step_size` allows, and looks for crests on the cubic between samples.

Only the place of each crest is kept, and its value is computed afresh afterward. So the products can be in float32.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import any_case
from jaxbridge.core.arrays import Array, ByMode, ByRow, Number, Polynomial, RowsByModes, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.solve.methods import oscillators
from jaxbridge.solve.methods.base import Method, ModalState, Progress
from jaxbridge.solve.methods.modal_steps import split_motion
from jaxbridge.solve.methods.oscillators import Oscillation
from jaxbridge.solve.methods.step_size import SAMPLING_SHARE, sampling_step
from jaxbridge.solve.methods.time_loop import count_steps
from jaxbridge.solve.signals.crests import Sample, crest, is_new_peak
from jaxbridge.solve.signals.outputs import Outputs

# Free vibrations that together stay within this part of the allowed sampling error are left out of the search.
_LEFT_OUT_SHARE = 0.2
# Two crests of nearly equal height can have quite different gradients. So with gradients the sampling error is cut to
# this part, which halves the step.
_GRADIENT_SHARE = 1 / 16
# A row that stays under this fraction of the largest of its group, as at a support, is not searched and may be reported
# as zero. It is well below the least static deflection for which `drf` has a value.
SMALLEST_ROW = 1e-12


class StoredSegment(NamedTuple):
    """All that is needed to compute the motion within one segment. The first three fields are those of `Segment`."""

    time: Scalar
    duration: Scalar
    transient: Scalar
    # False in a window of free vibration that this case does not need.
    needed: Scalar
    # Polynomials of the modal loads, and of the rows' static corrections.
    load: Polynomial
    correction: Polynomial | None
    start: ModalState


class RowGroup(NamedTuple):
    """The rows of one quantity, which are `weights` times the time derivative of q of this order."""

    rows: slice
    order: int
    weights: RowsByModes


class Crests(NamedTuple):
    """By row: the number of the segment that holds the highest crest, and the fraction of it where that lies."""

    segment: ByRow
    fraction: ByRow


class _Signal(NamedTuple):
    """What a group reads over one segment: by mode a polynomial and a free vibration, and by row a correction."""

    forced: Polynomial
    y: ByMode
    rate: ByMode
    correction: Polynomial | None


class _Highest(NamedTuple):
    """By row, the highest crest within a segment: its size, its step, and the fraction of that step."""

    size: ByRow
    step: ByRow
    fraction: ByRow


class _Sampling(NamedTuple):
    # The number of the next step within the segment.
    step: Array
    # The free vibration and the rows' sample at the start of that step.
    free: Oscillation
    sample: Sample
    highest: _Highest


class _Found(NamedTuple):
    """By row, the size and the place of the highest crest in the segments so far."""

    best: ByRow
    crests: Crests
    # By mode, the largest amplitude of its free vibration.
    amplitude: ByMode


def row_groups(outputs: Outputs) -> list[RowGroup]:
    groups = []
    for name, numbers in outputs.rows.items():
        rows, (order,) = slice(numbers.min(), numbers.max() + 1), outputs.orders[name]
        groups.append(RowGroup(rows, order, outputs.weights[order][rows]))
    return groups


def find_crests(
    method: Method[Progress],
    groups: list[RowGroup],
    segments: StoredSegment,
    count: Scalar,
    least_peaks: ByRow,
) -> tuple[list[Crests], Array]:
    """The crests of each group in the first `count` segments; and by row, a bound on the size of its free vibration."""
    deck, least_peaks = method.crossing.deck, method.crossing.outputs.floored(least_peaks, SMALLEST_ROW)
    searches = [_GroupSearch(method, group, least_peaks[group.rows]) for group in groups]

    def visit(number: Scalar, found: list[_Found]) -> list[_Found]:
        segment = jax.tree.map(lambda every: jax.lax.dynamic_index_in_dim(every, number, keepdims=False), segments)
        motion = jax.lax.stop_gradient(split_motion(deck, segment.load, segment.duration, segment.start))
        free = jax.lax.stop_gradient(deck.free_derivatives(motion.y, motion.rate, highest=3))
        after = []
        for (rows, order, _), search, before in zip(groups, searches, found, strict=True):
            correction = None if segment.correction is None else segment.correction[:, rows]
            # Each time derivative leaves the polynomial with one term fewer.
            signal = _Signal(
                motion.forced[order][: polynomials.TERMS - order], free[order], free[order + 1], correction
            )
            after.append(search.through_segment(number, segment, signal, before))
        return after

    found = jax.lax.fori_loop(jnp.int32(0), count, visit, [search.nothing_found() for search in searches])
    amplitudes = [
        jnp.abs(jax.lax.stop_gradient(group.weights)) @ each.amplitude
        for group, each in zip(groups, found, strict=True)
    ]
    return [each.crests for each in found], jnp.concatenate(amplitudes)


class _GroupSearch:
    """The search for one group of rows. `least_peaks` are lower bounds on their peaks."""

    def __init__(self, method: Method[Progress], group: RowGroup, least_peaks: ByRow) -> None:
        crossing = method.crossing
        self.crossing, self.subdivisions, self.longest_step = crossing, method.subdivisions, method.longest_step
        # With gradients, the search has to tell apart the values at two events that nearly coincide.
        self.dtype = jnp.float64 if crossing.settings.derivatives else jnp.float32
        self.omega, self.damping, self.fastest_rate = jax.lax.stop_gradient(
            (crossing.deck.omega, crossing.deck.damping, crossing.deck.fastest_rate())
        )
        weights = jax.lax.stop_gradient(group.weights)
        self.weights, self.least_peaks = weights.astype(self.dtype), least_peaks.astype(self.dtype)
        # The error that sampling may cause, as a fraction of a row's peak.
        self.tolerance = SAMPLING_SHARE * float(np.min(crossing.outputs.tolerance[group.rows]))
        self.tolerance *= _GRADIENT_SHARE if crossing.settings.derivatives else 1
        # By mode, the largest fraction of any row's peak that a unit amplitude makes up.
        self.importance = jnp.max(jnp.abs(weights) / jnp.maximum(least_peaks, 1e-100)[:, None], axis=0)

    def nothing_found(self) -> _Found:
        rows = len(self.weights)
        return _Found(
            jnp.zeros(rows, self.dtype), Crests(jnp.zeros(rows, jnp.int32), jnp.zeros(rows)), jnp.zeros(len(self.omega))
        )

    def through_segment(self, number: Scalar, segment: StoredSegment, signal: _Signal, found: _Found) -> _Found:
        amplitude = self.crossing.deck.energy_amplitude(signal.y, signal.rate) / self.omega
        kept = amplitude * self.importance > _LEFT_OUT_SHARE * self.tolerance / len(amplitude)
        size, fourth = self._bounds(signal, amplitude, kept, segment.duration)
        peaks = jnp.maximum(found.best, self.least_peaks)
        # The margin is for rounding, so that the segment that gave a lower bound is never skipped.
        may_peak = segment.needed & (size * (1 + 1e-4) > peaks)

        longest = sampling_step(self.crossing, (1 - _LEFT_OUT_SHARE) * self.tolerance * peaks, fourth, may_peak)
        steps = count_steps(segment.duration, self.longest_step(longest), self.subdivisions)
        signal = signal._replace(y=signal.y * kept, rate=signal.rate * kept)
        highest = self._sample(signal, segment.duration, steps, jnp.any(may_peak))

        better = may_peak & is_new_peak(highest.size, found.best, segment.transient)
        fraction = (highest.step + highest.fraction.astype(float)) / steps
        crests = Crests(
            jnp.where(better, number, found.crests.segment), jnp.where(better, fraction, found.crests.fraction)
        )
        return _Found(jnp.where(better, highest.size, found.best), crests, jnp.maximum(found.amplitude, amplitude))

    def _bounds(self, signal: _Signal, amplitude: ByMode, kept: ByMode, duration: Scalar) -> tuple[Array, Array]:
        """By row, bounds on the signal and on the fourth derivative of the part that is sampled.

        Each time derivative multiplies the amplitude of a free vibration by at most ω + c.
        """
        per_time = (2 / duration) ** 4
        size = amplitude + polynomials.bound(signal.forced)
        fourth = amplitude * kept * (self.omega + self.damping) ** 4
        fourth += polynomials.fourth_derivative_bound(signal.forced) * per_time
        size, fourth = self._product(jnp.abs(self.weights), size, fourth)
        if signal.correction is not None:
            size += polynomials.bound(signal.correction).astype(self.dtype)
            fourth += (polynomials.fourth_derivative_bound(signal.correction) * per_time).astype(self.dtype)
        return size, fourth

    def _sample(self, signal: _Signal, duration: Scalar, steps: Scalar, wanted: Scalar) -> _Highest:
        """The highest crest of each row, from this many equal steps. They may be skipped if it is not `wanted`."""
        # The polynomials are in u, which runs from −1 to 1 over the segment.
        step, u_step = duration / steps, 2 / steps.astype(float)
        propagate = oscillators.propagator(self.omega**2, self.damping, step, self.fastest_rate)

        def sample(u: Number, y: ByMode, rate: ByMode) -> Sample:
            value, slope = polynomials.value_and_slope(signal.forced, u)
            value, change = self._product(self.weights, y + value, rate * step + slope * u_step)
            if signal.correction is None:
                return Sample(value, change)
            correction, slope = polynomials.value_and_slope(signal.correction, u)
            return Sample(value + correction.astype(self.dtype), change + (slope * u_step).astype(self.dtype))

        def advance(loop: _Sampling) -> _Sampling:
            free = propagate(*loop.free)
            after = sample(jnp.minimum((loop.step + 1) * u_step - 1, 1), *free)
            size, fraction = crest(loop.sample, after)
            # Cases that run side by side all take as many steps as the slowest. Those beyond a case's own do not count.
            size *= (loop.step < steps).astype(self.dtype)
            new, higher = _Highest(size, loop.step, fraction), size > loop.highest.size
            highest = jax.tree.map(lambda new, old: jnp.where(higher, new, old), new, loop.highest)
            return _Sampling(loop.step + 1, free, after, highest)

        first = sample(-1.0, signal.y, signal.rate)
        highest = _Highest(jnp.abs(first.value), jnp.zeros(len(self.weights), jnp.int32), jnp.zeros_like(first.value))
        start = _Sampling(jnp.int32(0), Oscillation(signal.y, signal.rate), first, highest)
        return jax.lax.while_loop(lambda loop: any_case(wanted & (loop.step < steps)), advance, start).highest

    def _product(self, matrix: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """The matrix times each of two vectors, in the precision of the search."""
        return matrix @ first.astype(self.dtype), matrix @ second.astype(self.dtype)
