"""The exact method, arranged for a GPU and a deck of many modes that is read at many points.

The equations are those of `modal_steps`. All the modes and rows of such a case do not fit into one thread, so:

1. The loads of all the segments are fitted side by side.
2. Each mode gets a thread, which steps through the crossing and writes the mode's samples.
3. A few large matrix products turn those into samples of the rows, whose crests lie on the cubic between samples.

The steps are set beforehand by the fastest motion. The threads also bound the error of the cubic. If that is too large,
or if the samples end before the last peak, the case is reported as not converged, and the sweep takes another path.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import any_case, stepping
from jaxbridge.backend.fused.threads import in_threads
from jaxbridge.core.arrays import Array, ByMode, ByRow, RowsByModes, Scalar
from jaxbridge.core.quantities import ACCELERATION_TOLERANCE
from jaxbridge.core.request import Status
from jaxbridge.solve import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.methods import oscillators
from jaxbridge.solve.methods.base import ModalState, RowPeaks
from jaxbridge.solve.methods.crest_search import RowGroup, row_groups
from jaxbridge.solve.methods.exact import Exact
from jaxbridge.solve.methods.many_modes import FEWEST_MODES, is_large
from jaxbridge.solve.methods.modal_steps import split_motion
from jaxbridge.solve.methods.step_size import SAMPLING_SHARE
from jaxbridge.solve.methods.time_loop import count_steps
from jaxbridge.solve.schedule import MOST_LATE_WINDOWS, Segment, SegmentIndex
from jaxbridge.solve.signals.crests import Sample, crest

# There is room for so many samples to each segment of `Settings.capacity`, and one product takes so many steps.
_SAMPLES_PER_SEGMENT, _STEPS_AT_ONCE = 16, 256


class _Grid(NamedTuple):
    """By segment, of which only the first `used` count. A segment of n steps has n + 1 samples."""

    segments: Segment
    steps: Array
    first_sample: Array
    used: Scalar


class _Sampling(NamedTuple):
    """One mode's thread. From all the threads, each array has a first axis over the modes."""

    # By group of rows, the two fields of a `Sample`, and the number of the sample.
    samples: Array
    # By group, a bound on the error of the cubic; and the largest amplitude of the free vibration.
    error: Array
    amplitude: Array
    state: ModalState
    segment: Scalar


class _Search(NamedTuple):
    # The first sample of the next product.
    sample: Scalar
    best: ByRow
    times: ByRow
    # Whether the deck is clear, and no row can rise above its peak again.
    settled: Scalar


class SampledModes(Exact):
    @staticmethod
    def suits(crossing: Crossing) -> bool:
        settings, outputs = crossing.settings, crossing.outputs
        plain = not (settings.derivatives or settings.solver.error_estimate or settings.solver.time_step)
        many = len(crossing.deck.omega) >= FEWEST_MODES and outputs.size >= FEWEST_MODES
        return settings.thread_for_each == "mode" and many and is_large(crossing) and plain and not outputs.correction

    def find_peaks(self) -> RowPeaks:
        crossing, groups = self.crossing, row_groups(self.crossing.outputs)
        grid = self._grid(groups)
        loads, _ = jax.vmap(lambda segment: crossing.constant_loads(segment, None))(grid.segments)
        sampled = in_threads(lambda mode: self._sample(mode, groups, grid, loads), len(crossing.deck.omega))
        found = self._find_crests(groups, grid, sampled.samples)

        sizes = crossing.outputs.floored(found.best)
        error = jnp.concatenate([_bound(each.weights, sampled.error[:, k]) for k, each in enumerate(groups)])
        free_amplitude = _bound(crossing.outputs.gain(crossing.deck), sampled.amplitude)
        status = self.rounding_status(sampled.state, free_amplitude, sizes, "float64")
        followed_to_limit = grid.used >= crossing.schedule.segment_count() + self._late_windows()
        accurate = jnp.all(error <= crossing.outputs.tolerance * sizes) & (found.settled | followed_to_limit)
        zeros = jnp.zeros_like(found.best)
        return RowPeaks(found.best, found.times, zeros, zeros, jnp.where(accurate, status, Status.NOT_CONVERGED))

    def _late_windows(self) -> Scalar:
        """As in `peak_may_come`, the beating of an undamped deck is not followed."""
        return jnp.where(jnp.any(jnp.asarray(self.crossing.deck.structure.damping) > 0), MOST_LATE_WINDOWS, 0)

    @property
    def _room(self) -> int:
        return _SAMPLES_PER_SEGMENT * (self.crossing.settings.capacity or 0)

    def _grid(self, groups: list[RowGroup]) -> _Grid:
        crossing, schedule = self.crossing, self.crossing.schedule
        numbers = jnp.arange(crossing.settings.capacity or 0, dtype=jnp.int32)
        ends = jnp.cumsum(schedule.parts, dtype=jnp.int32)
        interval = jnp.minimum(jnp.sum(numbers[:, None] >= ends, axis=1, dtype=jnp.int32), schedule.free_interval)
        segments = jax.vmap(schedule.segment)(SegmentIndex(interval, numbers - (ends - schedule.parts)[interval]))

        # The fastest modes make up little of a deflection, which therefore needs no more than an acceleration.
        tolerance = min(
            np.min(crossing.outputs.tolerance[g.rows]) if g.order else ACCELERATION_TOLERANCE for g in groups
        )
        radians = (384 * SAMPLING_SHARE * tolerance) ** 0.25
        steps = count_steps(segments.duration, radians / self.fastest_rate(), self.subdivisions)
        last_sample = jnp.cumsum(steps + 1.0) - 1
        # One mode seldom exceeds a row's peak. So n of them are below it together once each has fallen n-fold.
        decayed = math.log(len(crossing.deck.omega)) / (jnp.min(crossing.deck.damping) / 2 * schedule.window)
        wanted = schedule.segment_count() + jnp.minimum(jnp.ceil(decayed), self._late_windows())
        count = jnp.sum((numbers < wanted) & (last_sample < self._room - _STEPS_AT_ONCE), dtype=jnp.int32)
        return _Grid(segments, steps, jnp.minimum(last_sample - steps, self._room).astype(jnp.int32), count)

    def _sample(self, mode: Scalar, groups: list[RowGroup], grid: _Grid, loads: Array) -> _Sampling:
        deck = self.crossing.deck
        alone = dataclasses.replace(deck, omega=deck.omega[mode], damping=deck.damping[mode])

        def through_segment(before: _Sampling) -> _Sampling:
            k = before.segment
            duration, steps = grid.segments.duration[k], grid.steps[k]
            motion = split_motion(alone, loads[k, :, mode], duration, before.state)
            step, u_step = duration / steps, 2 / steps.astype(float)
            propagate = oscillators.propagator(alone.omega**2, alone.damping, step, alone.fastest_rate())

            def written(samples: Array, index: Scalar, free: oscillators.Oscillation) -> Array:
                derivatives, new = alone.free_derivatives(*free, highest=3), []
                for _, order, _ in groups:
                    value, slope = polynomials.value_and_slope(motion.forced[order], index * u_step - 1)
                    new.append(Sample(derivatives[order] + value, derivatives[order + 1] * step + slope * u_step))
                place = grid.first_sample[k] + index
                column = jnp.array(new, jnp.float32)[..., None]
                return jax.lax.dynamic_update_slice_in_dim(samples, column, place, 2, allow_negative_indices=False)

            def advance(
                loop: tuple[Scalar, oscillators.Oscillation, Array],
            ) -> tuple[Scalar, oscillators.Oscillation, Array]:
                index, free, samples = loop
                free = propagate(*free)
                return index + 1, free, written(samples, index + 1, free)

            first, free = jnp.int32(0), oscillators.Oscillation(motion.y, motion.rate)
            start = (first, free, written(before.samples, first, free))
            _, free, samples = jax.lax.while_loop(lambda loop: stepping(loop[0] < steps), advance, start)

            # The error of the cubic is at most h⁴/384 of the fourth derivative: see `step_size`.
            derivatives, errors = alone.free_derivatives(motion.y, motion.rate, highest=7), []
            for _, order, _ in groups:
                of_free = alone.energy_amplitude(*derivatives[order + 4 : order + 6]) / alone.omega * step**4
                errors.append((of_free + polynomials.fourth_derivative_bound(motion.forced[order]) * u_step**4) / 384)
            return _Sampling(
                samples=samples,
                error=jnp.maximum(before.error, jnp.where(grid.segments.transient[k], 0, jnp.stack(errors))),
                amplitude=jnp.maximum(before.amplitude, alone.energy_amplitude(motion.y, motion.rate)),
                state=motion.state_at(1.0, *free),
                segment=k + 1,
            )

        samples, zero = jnp.zeros((len(groups), 2, self._room), jnp.float32), jnp.zeros(())
        start = _Sampling(samples, jnp.zeros(len(groups)), zero, ModalState(zero, zero), jnp.int32(0))
        return jax.lax.while_loop(lambda now: now.segment < grid.used, through_segment, start)

    def _find_crests(self, groups: list[RowGroup], grid: _Grid, samples: Array) -> _Search:
        segments, omega = grid.segments, self.crossing.deck.omega
        last_sample = (grid.first_sample + grid.steps)[jnp.maximum(grid.used - 1, 0)]

        def next_product(found: _Search) -> _Search:
            numbers = found.sample + jnp.arange(_STEPS_AT_ONCE, dtype=jnp.int32)
            k = jnp.sum(numbers[:, None] >= grid.first_sample[1:], axis=1, dtype=jnp.int32)
            index, step = numbers - grid.first_sample[k], segments.duration[k] / grid.steps[k]
            # No step leads from a segment's last sample to the next segment's first.
            counts = (numbers < last_sample) & (index < grid.steps[k]) & ~segments.transient[k] & ~found.settled
            last = jnp.clip(last_sample - found.sample, 0, _STEPS_AT_ONCE - 1)

            by_group = []
            window = jax.lax.dynamic_slice_in_dim(samples, found.sample, _STEPS_AT_ONCE + 1, 3)
            for number, group in enumerate(groups):
                modes = Sample(window[:, number, 0], window[:, number, 1])
                size, place = _highest_crests(group, modes, counts)
                amplitude: ByMode = jnp.hypot(modes.value[:, last], modes.change[:, last] / (step[last] * omega))
                by_group.append((size, place, _bound(group.weights, amplitude)))
            size, place, bound = map(jnp.concatenate, zip(*by_group, strict=True))

            whole = jnp.minimum(place.astype(jnp.int32), _STEPS_AT_ONCE - 1)
            time = (segments.time[k] + index * step)[whole] + (place - whole) * step[whole]
            best = jnp.maximum(size, found.best)
            is_low = segments.free[k[last]] & jnp.all(bound <= self.crossing.outputs.floored(best))
            settled = found.settled | (is_low & (found.sample <= last_sample))
            return _Search(
                found.sample + _STEPS_AT_ONCE, best, jnp.where(size > found.best, time, found.times), settled
            )

        zeros = jnp.zeros(self.row_count)
        start = _Search(jnp.int32(0), zeros, zeros, jnp.bool_(False))
        return jax.lax.while_loop(lambda at: any_case(~at.settled & (at.sample <= last_sample)), next_product, start)


def _bound(weights: RowsByModes, sizes: ByMode) -> ByRow:
    """A sum and not a matrix product, since JAX cannot compile so narrow a product in float64 for every GPU."""
    return jnp.sum(jnp.abs(weights) * sizes, axis=1)


def _highest_crests(group: RowGroup, modes: Sample, counts: Array) -> tuple[ByRow, ByRow]:
    """By row, the size of the highest crest in the steps that count, and its place in steps from the first sample."""
    weights = group.weights.astype(jnp.float32)
    rows = Sample(*(jnp.matmul(weights, each, precision="highest") for each in modes))
    before, after = (jax.tree.map(lambda each, part=part: each[:, part], rows) for part in (slice(-1), slice(1, None)))
    size, fraction = crest(before, after)
    at_start = jnp.abs(before.value) > size
    size = jnp.where(counts, jnp.where(at_start, jnp.abs(before.value), size), 0)
    place = np.arange(len(counts), dtype=np.float32) + jnp.where(at_start, 0, 0.999 * fraction)
    highest = jnp.max(size, axis=1)
    return highest.astype(float), jnp.min(jnp.where(size == highest[:, None], place, len(counts)), axis=1).astype(float)
