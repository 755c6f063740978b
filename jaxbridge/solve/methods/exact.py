"""A whole crossing of forces, by the exact or the exponential method. `modal_steps` has their equations.

A segment is a stretch of the crossing over which every load is one polynomial (`schedule`). A row is one signal whose
peak is wanted, such as the deflection at one point, and its raw value is that before any transform (`signals`).

The peaks are found in two passes. The search steps through every segment as coarsely as `step_size` allows, and keeps
for each row the state at the start of the segment that holds its peak. That one segment is then replayed with finer
steps, which give the peak's value, time and derivatives. So the search's steps need only pick the right segment.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Status
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.methods.modal_steps import ExactSteps, ModalState, PredictorCorrectorSteps, split_motion
from jaxbridge.solve.methods.step_size import StepChoice, choose_step, finest_step
from jaxbridge.solve.methods.time_loop import count_steps, run_time_loop, step_limit
from jaxbridge.solve.schedule import Segment, SegmentIndex
from jaxbridge.solve.signals.free_vibration import peak_may_come
from jaxbridge.solve.signals.crests import Peaks, is_new_peak
from jaxbridge.solve.signals.recorders import PeakAndTime, PeakSize, Recorder
from jaxbridge.solve.signals.outputs import Outputs

# The replay's steps are so many times shorter than the search's.
_REPLAY_SUBDIVISIONS = 4


class _SegmentResult(NamedTuple):
    end: ModalState
    # What the recorder kept of the samples.
    record: Any
    step: Array
    choice: StepChoice
    # By row, the magnitude of the raw signal at the start.
    raw_start: Array
    # By mode, the largest second difference of the coupling force.
    second_difference: Array


class _Maxima(NamedTuple):
    """The largest of each over the segments so far."""

    raw_start: Array
    free_amplitude: Array
    second_difference: Array


class _Search(NamedTuple):
    state: ModalState
    # By row: the peak so far, the segment that holds it, and the state at that segment's start.
    best: Array
    best_segment: SegmentIndex
    best_start: ModalState
    # By row, the sum of `raw_start` over the segments. `error_control` compares it between runs.
    segment_sum: Array
    maxima: _Maxima


@dataclass(frozen=True)
class Exponential:
    """The integrator for forces. Sweeps call `peaks`, and a time history calls `record` on each segment in turn."""

    crossing: Crossing
    # Each step is cut into this many parts. `error_control` doubles it from one run to the next.
    subdivisions: Array
    # Forces have no signals of their own.
    traffic_rows: ClassVar[dict[str, np.ndarray]] = {}

    def shortest_step(self) -> Array:
        """The shortest step that any segment may need, before it is subdivided."""
        return step_limit(self.crossing.request.solver, finest_step(self.crossing), self.subdivisions)

    def fastest_rate(self) -> Array:
        """A bound on the circular frequencies in the response, in rad/s."""
        return self.crossing.system.fastest_rate() + self.crossing.loading_rate()

    def initial_state(self) -> ModalState:
        return ModalState(*[jnp.zeros_like(self.crossing.system.omega)] * 2)

    def deck_state(self, state: Any) -> ModalState:
        """Forces have no state of their own, so all of it is the deck's."""
        return state

    def record(self, segment: Segment, state: ModalState, recorder: Recorder) -> tuple[ModalState, Any]:
        """The state at the end of the segment, and what the recorder kept."""
        outputs = self.crossing.outputs
        result = self._solve_segment(segment, state, outputs, recorder, jnp.zeros(outputs.size))
        return result.end, result.record

    def peaks(self) -> Peaks:
        outputs, found = self.crossing.outputs, self._search()
        raw_peaks = self._raw_peaks(found)
        values, times = jax.vmap(self._replay)(
            jnp.arange(outputs.size), found.best_segment, found.best_start, raw_peaks
        )
        error = self._coupling_error(found.maxima.second_difference) * outputs.error_magnification(values, raw_peaks)
        status = self._status(found.state, found.maxima.free_amplitude, raw_peaks, self.crossing.request.loop_precision)
        return Peaks(values, times, found.segment_sum, error, status)

    def _search(self) -> _Search:
        rest, rows = self.initial_state(), self.crossing.outputs.size
        zeros, states = jnp.zeros(rows), ModalState(*[jnp.zeros((rows, len(rest.q)))] * 2)
        start = _Search(
            state=rest,
            best=zeros,
            best_segment=SegmentIndex(*jnp.zeros((2, rows), jnp.int32)),
            best_start=states,
            segment_sum=zeros,
            maxima=_Maxima(zeros, zeros, jnp.zeros_like(rest.q)),
        )
        return self.crossing.schedule.fold_to_last_peak(
            self._search_segment, start, lambda found: peak_may_come(self.crossing, *found.state, found.best)
        )

    def _search_segment(self, index: SegmentIndex, found: _Search, needed: Array) -> _Search:
        """`needed` is False in a window of free vibration that only other cases need, where no result may change."""
        segment, outputs = self.crossing.schedule.segment(index), self.crossing.outputs
        result = self._solve_segment(
            segment, found.state, outputs, PeakSize(), self._raw_peaks(found), skippable=outputs.untransformed
        )
        better = needed & result.choice.may_peak & is_new_peak(result.record, found.best, segment.transient)

        def where_better(new: Array, old: Array) -> Array:
            """`old` has a leading axis over the rows, and `new` is the same for them all."""
            return jnp.where(better.reshape(-1, *[1] * new.ndim), new, old)

        raw_start = result.raw_start * ~segment.transient
        sizes = _Maxima(raw_start, result.choice.free_amplitude, result.second_difference)
        return _Search(
            state=result.end,
            best=jnp.where(better, result.record, found.best),
            best_segment=jax.tree.map(where_better, index, found.best_segment),
            best_start=jax.tree.map(where_better, found.state, found.best_start),
            segment_sum=found.segment_sum + raw_start * ~segment.late,
            maxima=jax.tree.map(lambda new, old: jnp.maximum(new * needed, old), sizes, found.maxima),
        )

    def _raw_peaks(self, found: _Search) -> Array:
        """The peaks before any transform. For a transformed row, the largest value at the start of a segment serves."""
        outputs = self.crossing.outputs
        return (
            jnp.where(outputs.untransformed, found.best, found.maxima.raw_start) if outputs.transforms else found.best
        )

    def _replay(self, row: Array, index: SegmentIndex, start: ModalState, raw_peak: Array) -> tuple[Array, Array]:
        """The value and the time of one row's peak."""
        segment, outputs = self.crossing.schedule.segment(index), self.crossing.outputs.only(row)
        result = self._solve_segment(segment, start, outputs, PeakAndTime(), raw_peak[None], finer=_REPLAY_SUBDIVISIONS)
        return result.record.value[0], segment.time + result.record.steps[0] * result.step

    def _solve_segment(
        self,
        segment: Segment,
        start: ModalState,
        outputs: Outputs,
        recorder: Recorder,
        raw_peaks: Array,
        skippable: Array = False,
        finer: int = 1,
    ) -> _SegmentResult:
        """Step through one segment, with steps `finer` times shorter than the tolerance needs.

        The tolerance is relative to `raw_peaks`. A `skippable` row that cannot reach its peak does not limit the step.
        """
        crossing, system, duration = self.crossing, self.crossing.system, segment.duration
        load, correction = crossing.weight_loads(segment, outputs)
        motion = split_motion(system, load, duration, start)
        forced_signals = outputs.combine(motion.forced)
        forced_signals = forced_signals if correction is None else forced_signals + correction

        choice = choose_step(crossing, outputs, duration, motion, forced_signals, raw_peaks, skippable)
        longest = step_limit(crossing.request.solver, choice.longest, self.subdivisions)
        steps = count_steps(duration, longest, self.subdivisions * finer)

        scheme_type = ExactSteps if system.uncoupled else PredictorCorrectorSteps
        scheme = scheme_type(system, outputs, motion, forced_signals, duration, steps)
        state, raw = scheme.start()
        first = scheme.transformed(raw)
        begun = (state, first, recorder.begin(segment, scheme.step, first.value))
        state, record = run_time_loop(scheme.advance, begun, steps, recorder, crossing.request)

        second_difference = jnp.zeros_like(state.y) if system.uncoupled else state.largest_second_difference
        end, raw_start = motion.state_at(1.0, state.y, state.rate), jnp.abs(jax.lax.stop_gradient(raw.value))
        return _SegmentResult(end, record, scheme.step, choice, raw_start, second_difference)

    def _coupling_error(self, second_difference: Array) -> Array:
        """By row, an estimate of the error from interpolating the coupling force.

        The interpolation is wrong by under 1/24 of the force's third difference, which is taken to be at most the
        second. A mode answers that with its static deflection, amplified as at resonance.
        """
        system = self.crossing.system
        amplification = 1 + system.decay_radians(self.crossing.duration) / 2
        return self.crossing.outputs.gain(system) @ (second_difference / system.omega * amplification / 24)

    def _status(self, end: ModalState, free_amplitude: Array, raw_peaks: Array, precision: str) -> Array:
        """Whether the peaks can be trusted.

        If a load varies far faster than a mode, or the damping is far above critical, the polynomial and the free
        vibration are huge and nearly cancel. The case fails if that leaves a rounding error near the tolerance.
        """
        rounding = free_amplitude * np.finfo(precision).eps
        inaccurate = jnp.any(rounding > 0.01 * self.crossing.outputs.tolerance * raw_peaks)
        status = jnp.where(inaccurate, Status.NOT_CONVERGED, Status.OK)
        return jnp.where(jnp.isfinite(jnp.sum(end.q)), status, Status.DIVERGED)
