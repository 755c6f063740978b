"""What is kept of the signals while a segment is stepped through: a peak, or their values at given times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByRow, Scalar
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.crests import Sample, crest, cubic_terms, larger, severity

Record = TypeVar("Record")


class Recorder(Protocol[Record]):
    def begin(self, segment: Segment, step: Scalar, value: ByRow) -> Record:
        """The record at the start of a segment, where the signals have this value."""

    def add(self, record: Record, index: Scalar, before: Sample, after: Sample) -> Record:
        """The record after the step with this index."""


class PeakSize:
    """The size of the peak alone, without derivatives. That is enough to find the segment that holds it."""

    def begin(self, segment: Segment, step: Scalar, value: ByRow) -> ByRow:
        return jnp.abs(jax.lax.stop_gradient(value))

    def add(self, record: ByRow, index: Scalar, before: Sample, after: Sample) -> ByRow:
        size, _ = crest(*jax.lax.stop_gradient((before, after)))
        return larger(size, record)


class TimedPeak(NamedTuple):
    value: ByRow
    # From the start of the segment, in steps.
    steps: ByRow


@dataclass(frozen=True)
class PeakAndTime:
    # The rows whose worst value is their minimum.
    least: np.ndarray | None = None

    def begin(self, segment: Segment, step: Scalar, value: ByRow) -> TimedPeak:
        return TimedPeak(severity(value, self.least), jnp.zeros_like(value))

    def add(self, record: TimedPeak, index: Scalar, before: Sample, after: Sample) -> TimedPeak:
        value, fraction = crest(before, after, self.least)
        higher = value > record.value
        return TimedPeak(jnp.where(higher, value, record.value), jnp.where(higher, index + fraction, record.steps))


class Samples(NamedTuple):
    # What has been kept of the signals at the first `taken` times.
    kept: Array
    taken: Scalar
    # Of this segment: its peaks, the time at which it starts, and its steps a second.
    peak: TimedPeak
    start: Scalar
    step_rate: Scalar
    # Of this segment, the least value in each row that is watched.
    least: ByRow


@dataclass(frozen=True)
class AtTimes:
    """The signals at ascending times, read from the cubic between two steps."""

    # The last is infinite, so that it is never reached.
    times: Array
    # keep(kept, i, signals) adds the signals at times[i] to what has been kept.
    keep: Callable[[Array, Scalar, ByRow], Array]
    # From the segments before this one.
    kept: Array
    taken: Scalar
    # The rows whose least values are wanted too.
    watched: slice

    def begin(self, segment: Segment, step: Scalar, value: ByRow) -> Samples:
        peak = PeakAndTime().begin(segment, step, jax.lax.stop_gradient(value))
        # A time that falls in a transient segment is left for the start of the next one.
        start = jnp.where(segment.transient, -jnp.inf, segment.time)
        return Samples(self.kept, self.taken, peak, start, 1 / step, jax.lax.stop_gradient(value[self.watched]))

    def add(self, record: Samples, index: Scalar, before: Sample, after: Sample) -> Samples:
        square, cube = cubic_terms(before, after)

        def fraction_of_step(taken: Scalar) -> Scalar:
            time = jax.lax.dynamic_index_in_dim(self.times, taken, keepdims=False, allow_negative_indices=False)
            return (time - record.start) * record.step_rate - index

        def is_due(loop: tuple[Array, Scalar]) -> Scalar:
            _, taken = loop
            return fraction_of_step(taken) < 1

        def take(loop: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
            kept, taken = loop
            s = fraction_of_step(taken)
            s = jnp.where(s >= 0, s, 0)
            signals = before.value + s * (before.change + s * (square + s * cube))
            return self.keep(kept, taken, signals), taken + 1

        kept, taken = jax.lax.while_loop(is_due, take, (record.kept, record.taken))
        ends = jax.lax.stop_gradient((before, after))
        peak, least = PeakAndTime().add(record.peak, index, *ends), record.least
        if len(least):
            start, end = jax.tree.map(lambda each: each[self.watched], ends)
            negated, _ = crest(start, end, least=np.ones(len(least), bool))
            least = jnp.minimum(least, -negated)
        return record._replace(kept=kept, taken=taken, peak=peak, least=least)
