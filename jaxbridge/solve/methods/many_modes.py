"""The exact method, arranged for decks with many modes or many output points.

The equations are those of `modal_steps`: in a segment, each mode is a polynomial p plus a free vibration y. A row is
one output signal, and a crest is a local maximum of its magnitude, so a row's peak is its highest crest.

`Exact` forms a polynomial for each row in each segment, and then steps through one more segment for each row.
That is quickest for a few modes and rows, but costs too much for many. Here the work is done in three passes:

1. `_tabulate` crosses each segment in a single exact step, and stores its load and its initial state. The signals at
   these instants are lower bounds on the peaks.
2. `crest_search` samples the modes within each segment. One matrix product turns a sample of the modes into a sample
   of all the rows, and the cubic between samples locates each row's highest crest.
3. `_evaluate` computes each row exactly at its crest, which gives the peak's value, time and derivatives.

Only the first and the third pass are differentiated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import map_in_turn
from jaxbridge.core.arrays import Array, ByRow, Number, Polynomial, Scalar
from jaxbridge.core.request import Status
from jaxbridge.solve import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.methods import oscillators
from jaxbridge.solve.methods.base import ModalState, RowPeaks
from jaxbridge.solve.methods.crest_search import (
    SMALLEST_ROW,
    Crests,
    RowGroup,
    StoredSegment,
    find_crests,
    row_groups,
)
from jaxbridge.solve.methods.exact import Exact
from jaxbridge.solve.methods.modal_steps import SplitMotion, split_motion
from jaxbridge.solve.schedule import MOST_LATE_WINDOWS, SegmentIndex
from jaxbridge.solve.signals.free_vibration import peak_may_come

# From this many modes up, or this many modes times rows, this arrangement is faster than `Exact`.
FEWEST_MODES, _FEWEST_PRODUCTS = 10, 100
# Newton's step toward a crest spans at most this many radians of the fastest motion, so a parabola is accurate over it.
_LONGEST_MOVE = 0.25
# So many moves span a whole period of the fastest motion.
_MOST_MOVES = 26


class _Table(NamedTuple):
    # Each array has a leading axis over the segments, of which the first `filled` hold values.
    segments: StoredSegment
    filled: Scalar
    # The state at the end of the last of them.
    end: ModalState
    # By row, a lower bound on the peak.
    least_peaks: ByRow


class _Climb(NamedTuple):
    moves: Scalar
    # The fractions of the segment before and after the last move.
    before: Scalar
    now: Scalar


def is_large(crossing: Crossing) -> bool:
    """Whether it pays to read the rows by matrix products, and each quantity's rows are one such product."""
    modes, outputs = len(crossing.deck.omega), crossing.outputs
    plain_products = all(len(orders) == 1 for orders in outputs.orders.values()) and not outputs.transforms
    return plain_products and (modes >= FEWEST_MODES or modes * outputs.size >= _FEWEST_PRODUCTS)


class ManyModes(Exact):
    @staticmethod
    def suits(crossing: Crossing) -> bool:
        """The size of its table is fixed at compile time, so it cannot serve values that a user's JAX traces."""
        # Nor does the table fit into a thread of a fused kernel.
        return is_large(crossing) and crossing.settings.capacity is not None and not crossing.settings.thread_for_each

    def needed_room(self) -> tuple[Number, Number]:
        """The capacity counts the segments of the table. It is a power of two, so similar sweeps share a program."""
        crossing = self.crossing
        capacity = 2 ** jnp.ceil(jnp.log2(crossing.schedule.segment_count() + float(MOST_LATE_WINDOWS)))
        modes, rows = len(crossing.deck.omega), crossing.outputs.size
        loads = modes if crossing.outputs.correction is None else modes + rows
        return capacity, capacity * (2 * modes + polynomials.TERMS * loads) + modes * rows

    def find_peaks(self) -> RowPeaks:
        groups = row_groups(self.crossing.outputs)
        table = self._tabulate(groups)
        fixed = jax.lax.stop_gradient(table)
        crests, free_amplitudes = find_crests(self, groups, fixed.segments, fixed.filled, fixed.least_peaks)
        found = [self._evaluate(table.segments, *each) for each in zip(groups, crests, strict=True)]
        values, times = (jnp.concatenate(each) for each in zip(*found, strict=True))

        # The modes are always stepped in float64 here, whatever the solver's precision.
        sizes = self.crossing.outputs.floored(jax.lax.stop_gradient(values), SMALLEST_ROW)
        status = self.rounding_status(table.end, free_amplitudes, sizes, "float64")
        status = jnp.where(table.filled > len(table.segments.duration), Status.NOT_CONVERGED, status)
        zeros = jnp.zeros_like(values)
        return RowPeaks(values, times, segment_sum=zeros, error_estimate=zeros, status=status)

    def _tabulate(self, groups: list[RowGroup]) -> _Table:
        crossing, deck, schedule = self.crossing, self.crossing.deck, self.crossing.schedule

        def describe(index: SegmentIndex, start: ModalState, needed: Scalar) -> StoredSegment:
            segment = schedule.segment(index)
            load, correction = crossing.constant_loads(segment, crossing.outputs.correction)
            return StoredSegment(segment.time, segment.duration, segment.transient, needed, load, correction, start)

        def visit(index: SegmentIndex, table: _Table, needed: Scalar) -> _Table:
            segment = describe(index, table.end, needed)
            motion = split_motion(deck, segment.load, segment.duration, segment.start)
            across = oscillators.propagator(deck.omega**2, deck.damping, segment.duration, deck.fastest_rate())
            at_start = jnp.abs(self._initial_signals(groups, *jax.lax.stop_gradient((motion, segment.correction))))
            at_start = jax.lax.stop_gradient(at_start)
            return _Table(
                segments=jax.tree.map(
                    lambda every, new: jax.lax.dynamic_update_index_in_dim(every, new, table.filled, 0),
                    table.segments,
                    segment,
                ),
                filled=table.filled + 1,
                end=motion.state_at(1.0, *across(motion.y, motion.rate)),
                least_peaks=jnp.maximum(table.least_peaks, at_start * (needed & ~segment.transient)),
            )

        rest, first = self.start().state, SegmentIndex(jnp.int32(0), jnp.int32(0))
        one = jax.eval_shape(describe, first, rest, jnp.bool_(True))
        empty = jax.tree.map(lambda each: jnp.zeros((crossing.settings.capacity, *each.shape), each.dtype), one)
        start = _Table(empty, jnp.int32(0), rest, jnp.zeros(crossing.outputs.size))
        return schedule.fold_to_last_peak(
            visit, start, lambda table: peak_may_come(crossing, *table.end, table.least_peaks)
        )

    def _initial_signals(self, groups: list[RowGroup], motion: SplitMotion, correction: Polynomial | None) -> Array:
        """Every row's value at the start of the segment, where the polynomials' variable u is −1."""
        free = self.crossing.deck.free_derivatives(motion.y, motion.rate, highest=2)
        by_order = [y + polynomials.value(p, -1.0) for y, p in zip(free, motion.forced, strict=True)]
        signals = jnp.concatenate([group.weights @ by_order[group.order] for group in groups])
        return signals if correction is None else signals + polynomials.value(correction, -1.0)

    def _evaluate(self, segments: StoredSegment, group: RowGroup, crests: Crests) -> tuple[Array, Array]:
        """The values and the times of a group's peaks."""

        def one_row(row: Scalar, weights: Array, number: Scalar, fraction: Scalar) -> tuple[Array, Array]:
            segment = jax.tree.map(lambda every: every[number], segments._replace(correction=None))
            correction = None if segments.correction is None else segments.correction[number, :, row]
            if self.crossing.settings.derivatives:
                fraction = self._climb(*jax.lax.stop_gradient((segment, correction, weights)), group.order, fraction)
            value, slope, curvature = self._derivatives(segment, correction, weights, group.order, fraction)
            # Derivatives are taken at a fixed fraction of the segment. At a smooth crest the slope is zero, so its
            # shift does not matter. A peak on a kink or a jump lies at an end of the segment, and moves with that end.
            move = self._newton_move(*jax.lax.stop_gradient((value, slope, curvature, segment.duration)), fraction)
            delay = move * segment.duration
            peak = jnp.abs(value + delay * (slope + delay / 2 * curvature))
            return peak, segment.time + (fraction + move) * segment.duration

        return map_in_turn(one_row, jnp.arange(group.rows.start, group.rows.stop), group.weights, *crests)

    def _climb(
        self, segment: StoredSegment, correction: Polynomial | None, weights: Array, order: int, fraction: Scalar
    ) -> Array:
        """The fraction of the segment at the very top of the nearest crest.

        A gradient needs this and a value does not. A small change of a parameter shifts the phase of a fast mode a
        long way, so any slope that is left would count as a change of the peak.
        """

        def move(fraction: Scalar) -> Array:
            value, slope, curvature = self._derivatives(segment, correction, weights, order, fraction)
            return fraction + self._newton_move(value, slope, curvature, segment.duration, fraction)

        def unfinished(climb: _Climb) -> Scalar:
            last_delay = jnp.abs(climb.now - climb.before) * segment.duration
            return (climb.moves < _MOST_MOVES) & (last_delay > self._longest_delay() / 2)

        start = _Climb(jnp.int32(0), jnp.full_like(fraction, jnp.inf), fraction)
        return jax.lax.while_loop(unfinished, lambda at: _Climb(at.moves + 1, at.now, move(at.now)), start).now

    def _derivatives(
        self, segment: StoredSegment, correction: Polynomial | None, weights: Array, order: int, fraction: Scalar
    ) -> list[Array]:
        """One row's signal and its first two time derivatives, at a fraction of the segment."""
        deck, duration, u = self.crossing.deck, segment.duration, 2 * fraction - 1
        motion = split_motion(deck, segment.load, duration, segment.start)
        propagate = oscillators.propagator(deck.omega**2, deck.damping, fraction * duration, deck.fastest_rate())
        free = deck.free_derivatives(*propagate(motion.y, motion.rate), highest=order + 2)[order:]
        forced = motion.forced[order] @ weights
        forced = forced if correction is None else forced + correction
        signal = []
        for each in free:
            signal.append(each @ weights + polynomials.value(forced, u))
            forced = polynomials.derivative(forced) * (2 / duration)
        return signal

    def _newton_move(self, value: Array, slope: Array, curvature: Array, duration: Scalar, fraction: Scalar) -> Array:
        """One step of Newton's method toward the crest, as a fraction of the segment. It stays inside the segment."""
        longest, is_crest = self._longest_delay(), value * curvature < 0
        # Where the signal curves away from zero, Newton's step would lead to a trough. The move is then uphill.
        delay = jnp.where(is_crest, -slope / jnp.where(is_crest, curvature, 1), jnp.sign(value * slope) * longest)
        return jnp.clip(jnp.clip(delay, -longest, longest) / duration, -fraction, 1 - fraction)

    def _longest_delay(self) -> Array:
        return _LONGEST_MOVE / jax.lax.stop_gradient(self.fastest_rate())
