"""The loop over the time steps of one segment, which all the methods share."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import stepping
from jaxbridge.backend.precision import in_float32
from jaxbridge.core.arrays import Number, Scalar
from jaxbridge.core.limits import MAX_STEPS
from jaxbridge.core.request import Settings
from jaxbridge.solve.signals.crests import Sample
from jaxbridge.solve.signals.recorders import Record, Recorder

State = TypeVar("State")


class Instant(NamedTuple, Generic[State, Record]):
    """The loop between two steps."""

    state: State
    sample: Sample
    record: Record
    steps_taken: Scalar


def count_steps(duration: Scalar, longest: Number, subdivisions: Number) -> Scalar:
    """How many equal steps of at most `longest` fill the duration, times the subdivisions.

    A count that is not a number, or is over the limit, becomes 1: such a case fails, and should do so quickly.
    """
    steps = jax.lax.stop_gradient(jnp.maximum(jnp.ceil(duration / longest - 1e-6), 1) * subdivisions)
    return jnp.where(steps <= MAX_STEPS, steps, 1).astype(jnp.int32)


def run_time_loop(
    advance: Callable[[Scalar, State], tuple[State, Sample]],
    start: tuple[State, Sample, Record],
    steps: Scalar,
    recorder: Recorder[Record],
    settings: Settings,
    stride: Callable[[State, Record], Scalar] | None = None,
) -> tuple[State, Record]:
    """The state and the record at the end of a segment.

    Args:
        advance: Takes the step with the given index from the given state. Returns the new state and its sample.
        start: The first state, sample and record.
        steps: How many steps the segment has.
        recorder: Adds each step's samples to the record.
        settings: These give the precision of the loop.
        stride: Says how many steps to take before it is asked again. Zero ends the segment early.
    """

    def step(now: Instant[State, Record]) -> Instant[State, Record]:
        index = now.steps_taken.astype(float)
        state, sample = advance(index, now.state)
        return Instant(state, sample, recorder.add(now.record, index, now.sample, sample), now.steps_taken + 1)

    def step_until(stop: Scalar, now: Instant[State, Record]) -> Instant[State, Record]:
        return jax.lax.while_loop(lambda now: stepping(now.steps_taken < stop), step, now)

    def run(start: tuple[State, Sample, Record]) -> tuple[State, Record]:
        first = Instant(*start, steps_taken=jnp.int32(0))
        if stride is None:
            last = step_until(steps, first)
            return last.state, last.record

        def next_stop(now: Instant[State, Record]) -> Scalar:
            return jnp.minimum(now.steps_taken + stride(now.state, now.record), steps)

        def unfinished(loop: tuple[Scalar, Instant[State, Record]]) -> Scalar:
            stop, now = loop
            return now.steps_taken < stop

        def one_stride(loop: tuple[Scalar, Instant[State, Record]]) -> tuple[Scalar, Instant[State, Record]]:
            now = step_until(*loop)
            return next_stop(now), now

        _, last = jax.lax.while_loop(unfinished, one_stride, (next_stop(first), first))
        return last.state, last.record

    return in_float32(run, start) if settings.loop_precision == "float32" else run(start)
