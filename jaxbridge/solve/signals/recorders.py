"""What is kept of the signals while a segment is stepped through: a peak, or the whole history."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.crests import Sample, crest, cubic_terms, larger, severity


class Recorder(Protocol):
    def begin(self, segment: Segment, step: Array, value: Array) -> Any:
        """The record at the start of a segment, where the signals have this value."""

    def add(self, record: Any, index: Array, before: Sample, after: Sample) -> Any:
        """The record after the step with this index."""


class PeakSize:
    """The size of the peak alone, without derivatives. That is enough to find the segment that holds it."""

    def begin(self, segment: Segment, step: Array, value: Array) -> Array:
        return jnp.abs(jax.lax.stop_gradient(value))

    def add(self, record: Array, index: Array, before: Sample, after: Sample) -> Array:
        return larger(crest(*jax.lax.stop_gradient((before, after)))[0], record)


class TimedPeak(NamedTuple):
    value: Array
    # From the start of the segment, in steps.
    steps: Array


@dataclass(frozen=True)
class PeakAndTime:
    # The rows whose worst value is their minimum.
    least: Array | None = None

    def begin(self, segment: Segment, step: Array, value: Array) -> TimedPeak:
        return TimedPeak(severity(value, self.least), jnp.zeros_like(value))

    def add(self, record: TimedPeak, index: Array, before: Sample, after: Sample) -> TimedPeak:
        value, fraction = crest(before, after, self.least)
        higher = value > record.value
        return TimedPeak(jnp.where(higher, value, record.value), jnp.where(higher, index + fraction, record.steps))


class SampleBuffer(NamedTuple):
    samples: Array
    filled: Array
    # Sample i lies at first + i·spacing, counted in steps from the start of the current segment.
    first: Array
    spacing: Array


@dataclass(frozen=True)
class EvenSamples:
    """Samples at the times origin + i·interval, added to those of the earlier segments."""

    earlier: SampleBuffer
    origin: Array
    interval: Array

    def begin(self, segment: Segment, step: Array, value: Array) -> SampleBuffer:
        # A sample that falls in a transient segment is left for the start of the next one.
        first = jnp.where(segment.transient, jnp.inf, (self.origin - segment.time) / step)
        return self.earlier._replace(first=first, spacing=self.interval / step)

    def add(self, record: SampleBuffer, index: Array, before: Sample, after: Sample) -> SampleBuffer:
        square, cube = cubic_terms(before, after)

        def fraction(buffer: SampleBuffer) -> Array:
            """Where the next sample lies in this step."""
            return buffer.first + buffer.filled * buffer.spacing - index

        def write(buffer: SampleBuffer) -> SampleBuffer:
            s = jnp.maximum(fraction(buffer), 0)
            sample = before.value + s * (before.change + s * (square + s * cube))
            return buffer._replace(samples=buffer.samples.at[buffer.filled].set(sample), filled=buffer.filled + 1)

        def due(buffer: SampleBuffer) -> Array:
            return (fraction(buffer) <= 1) & (buffer.filled < len(buffer.samples))

        return jax.lax.while_loop(due, write, record)
