"""The loop over the time steps of one segment, which all the methods share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import stepping
from jaxbridge.backend.precision import in_float32
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import MAX_STEPS
from jaxbridge.core.request import Request, Solver
from jaxbridge.solve.signals.crests import Sample
from jaxbridge.solve.signals.recorders import Recorder


class Progress(NamedTuple):
    steps_taken: Array
    state: Any
    sample: Sample
    record: Any


def step_limit(solver: Solver, automatic: Array, subdivisions: Array) -> Array:
    """The longest step before it is subdivided: the method's own choice, or else the user's.

    The reruns that estimate the error of the user's step are at least as fine as the method would choose. Merely
    halving a step that is far too long can leave the answer as wrong as before, and so hide the error.
    """
    if solver.time_step is None:
        return automatic
    if not solver.error_estimate:
        return solver.time_step
    given = float(solver.time_step)
    return jnp.where(subdivisions == 1, given, jnp.minimum(given, 2 * automatic))


def count_steps(duration: Array, longest: Array, subdivisions: Array) -> Array:
    """How many equal steps of at most `longest` fill the duration, times the subdivisions.

    A count that is not a number, or is over the limit, becomes 1: such a case fails, and should do so quickly.
    """
    steps = jax.lax.stop_gradient(jnp.maximum(jnp.ceil(duration / longest - 1e-6), 1) * subdivisions)
    return jnp.where(steps <= MAX_STEPS, steps, 1).astype(jnp.int32)


def run_time_loop(
    advance: Callable[[Array, Any], tuple[Any, Sample]],
    start: tuple[Any, Sample, Any],
    steps: Array,
    recorder: Recorder,
    request: Request,
    stride: Callable[[Any, Any], Array] | None = None,
) -> tuple[Any, Any]:
    """The state and the record after so many steps. `start` holds the first state, sample and record.

    `advance(index, state)` takes one step, and returns the new state and its sample.
    `stride(state, record)` says how many steps to take before it is asked again. Zero ends the segment early.
    """

    def step(now: Progress) -> Progress:
        index = now.steps_taken.astype(float)
        state, sample = advance(index, now.state)
        return Progress(now.steps_taken + 1, state, sample, recorder.add(now.record, index, now.sample, sample))

    def in_strides(stride: Callable[[Any, Any], Array], first: Progress) -> Progress:
        def next_stop(now: Progress) -> Array:
            wanted = stride(now.state, now.record)
            length = jnp.where(wanted > 0, jnp.maximum(wanted, request.steps_per_pass), 0)
            return jnp.minimum(now.steps_taken + length, steps)

        def one_stride(loop: tuple[Array, Progress]) -> tuple[Array, Progress]:
            now = _step_until(loop[0], step, loop[1])
            return next_stop(now), now

        return jax.lax.while_loop(lambda loop: loop[1].steps_taken < loop[0], one_stride, (next_stop(first), first))[1]

    def run(start: tuple[Any, Sample, Any]) -> tuple[Any, Any]:
        first = Progress(jnp.int32(0), *start)
        now = _step_until(steps, step, first) if stride is None else in_strides(stride, first)
        return now.state, now.record

    return in_float32(run, start) if request.loop_precision == "float32" else run(start)


def _step_until(stop: Array, step: Callable[[Progress], Progress], start: Progress) -> Progress:
    return jax.lax.while_loop(lambda now: stepping(now.steps_taken < stop), step, start)
