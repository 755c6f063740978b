"""The exact method, for forces on a linear deck. `modal_steps` has its equations, and `damped_modes` uncouples them.

A segment is a stretch of the crossing over which every load is one polynomial (`schedule`). A row is one signal, such
as the deflection at one point, and its raw value is that before any transform (`signals.outputs`). The motion is exact
at any step, so the steps serve only to read the signals.

The peaks are found in two passes. The search steps through every segment as coarsely as `step_size` allows, and keeps
for each row the state at the start of the segment that holds its peak. That one segment is then replayed with finer
steps, which give the peak's value, time and derivatives. So the search's steps need only pick the right segment.
"""

from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.interruption import not_interrupted
from jaxbridge.core.arrays import ByMode, ByRow, Number, Scalar, Truth
from jaxbridge.core.limits import MAX_STEPS
from jaxbridge.core.request import Status
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods.base import Method, ModalState, RowPeaks
from jaxbridge.solve.methods.damped_modes import uncoupled
from jaxbridge.solve.methods.modal_steps import ExactSteps, split_motion
from jaxbridge.solve.methods.step_size import choose_step, finest_step
from jaxbridge.solve.methods.time_loop import count_steps, run_time_loop
from jaxbridge.solve.schedule import Segment, SegmentIndex
from jaxbridge.solve.signals.crests import is_new_peak
from jaxbridge.solve.signals.free_vibration import peak_may_come
from jaxbridge.solve.signals.outputs import Outputs
from jaxbridge.solve.signals.recorders import PeakAndTime, PeakSize, Record, Recorder

# So many times shorter than the search's are the steps of a replay, and those of a history. The error of the cubic
# falls as the fourth power of the step, and that of its derivatives more slowly, so these keep gradients accurate too.
_FINER_FOR_REPLAY, _FINER_FOR_HISTORY = 4, 2


class _Maxima(NamedTuple):
    """The largest of each, in one segment or in all of them so far."""

    # The magnitude of the raw signal at the start of a segment, and a bound on the size of its free vibration.
    raw_start: ByRow
    free_amplitude: ByRow
    # Of the force that couples the modes, if there is one.
    second_difference: ByMode


class _Progress(NamedTuple):
    state: ModalState
    maxima: _Maxima


class _SolvedSegment(NamedTuple, Generic[Record]):
    end: ModalState
    maxima: _Maxima
    record: Record
    step: Scalar
    # False for a row that cannot have reached a new peak, and for which the steps may have been too long.
    may_peak: ByRow


class _Search(NamedTuple):
    progress: _Progress
    # By row: the peak so far, the segment that holds it, and the state at that segment's start.
    best: ByRow
    best_segment: SegmentIndex
    best_start: ModalState
    # The sum of `raw_start` over the segments. `error_control` compares it between runs.
    segment_sum: ByRow


class Exact(Method[_Progress]):
    # That of the cubic between two steps, which is the only approximation apart from the fit of the loads.
    order = 4
    control = Control(halvings=0)
    steps_type: ClassVar[type[ExactSteps]] = ExactSteps
    needs_uncoupled_modes: ClassVar[bool] = True

    def __init__(self, crossing: Crossing, subdivisions: Number = 1.0) -> None:
        # Whether the modes could be uncoupled accurately.
        self.separable: Truth = True
        if self.needs_uncoupled_modes and not crossing.deck.uncoupled:
            crossing, self.separable = uncoupled(crossing)
        super().__init__(crossing, subdivisions)

    def automatic_step(self) -> Scalar:
        return finest_step(self.crossing)

    def coupling_step(self) -> Scalar | None:
        """The longest step that the coupling of the modes allows. Only the subclass `ExponentialAdams` has any."""
        return None

    def coupling_error(self, second_difference: ByMode) -> ByRow:
        return jnp.zeros(self.row_count)

    def fastest_rate(self) -> Scalar:
        return self.crossing.deck.fastest_rate() + self.crossing.loading_rate()

    def start(self) -> _Progress:
        rest, zeros = jnp.zeros_like(self.crossing.deck.omega), jnp.zeros(self.row_count)
        return _Progress(ModalState(rest, rest), _Maxima(zeros, zeros, rest))

    def deck_state(self, progress: _Progress) -> ModalState:
        return progress.state

    def advance(
        self, segment: Segment, progress: _Progress, recorder: Recorder[Record], peaks: ByRow
    ) -> tuple[_Progress, Record, Scalar]:
        outputs, raw_peaks = self.crossing.outputs, self._raw_peaks(progress, peaks)
        solved = self._solve_segment(segment, progress.state, outputs, recorder, raw_peaks, finer=_FINER_FOR_HISTORY)
        maxima = jax.tree.map(jnp.maximum, solved.maxima, progress.maxima)
        return _Progress(solved.end, maxima), solved.record, solved.step

    def assess(self, progress: _Progress, peaks: ByRow) -> tuple[ByRow, Scalar]:
        return self._assess(progress, peaks, self._raw_peaks(progress, peaks))

    def _assess(self, progress: _Progress, peaks: ByRow, raw_peaks: ByRow) -> tuple[ByRow, Scalar]:
        magnification = self.crossing.outputs.error_magnification(peaks, raw_peaks)
        error = self.coupling_error(progress.maxima.second_difference) * magnification
        precision = self.crossing.settings.loop_precision
        return error, self.rounding_status(progress.state, progress.maxima.free_amplitude, raw_peaks, precision)

    def rounding_status(self, end: ModalState, free_amplitude: ByRow, raw_peaks: ByRow, precision: str) -> Scalar:
        """Whether the signals can be trusted.

        If a load varies far faster than a mode, or the damping is far above critical, the polynomial and the free
        vibration are huge and nearly cancel. The case fails if that leaves a rounding error near the tolerance.
        """
        rounding = free_amplitude * np.finfo(precision).eps
        inaccurate = jnp.any(rounding > 0.01 * self.crossing.outputs.tolerance * raw_peaks)
        status = jnp.where(self.separable & ~inaccurate, Status.OK, Status.NOT_CONVERGED)
        return jnp.where(jnp.isfinite(jnp.sum(end.q)), status, Status.DIVERGED)

    def find_peaks(self) -> RowPeaks:
        found = self._search()
        raw_peaks = self._raw_peaks(found.progress, found.best)
        rows = jnp.arange(self.row_count)
        values, times = jax.vmap(self._replay)(rows, found.best_segment, found.best_start, raw_peaks)
        return RowPeaks(values, times, found.segment_sum, *self._assess(found.progress, values, raw_peaks))

    def _search(self) -> _Search:
        rows, modes = self.row_count, len(self.crossing.deck.omega)
        start = _Search(
            progress=self.start(),
            best=jnp.zeros(rows),
            best_segment=SegmentIndex(jnp.zeros(rows, jnp.int32), jnp.zeros(rows, jnp.int32)),
            best_start=ModalState(jnp.zeros((rows, modes)), jnp.zeros((rows, modes))),
            segment_sum=jnp.zeros(rows),
        )
        return self.crossing.schedule.fold_to_last_peak(
            self._search_segment, start, lambda found: peak_may_come(self.crossing, *found.progress.state, found.best)
        )

    def _search_segment(self, index: SegmentIndex, found: _Search, needed: Scalar) -> _Search:
        """`needed` is False in a window of free vibration that only other cases need, where no result may change."""
        segment, outputs, before = self.crossing.schedule.segment(index), self.crossing.outputs, found.progress
        raw_peaks = self._raw_peaks(before, found.best)
        solved = self._solve_segment(
            segment, before.state, outputs, PeakSize(), raw_peaks, skippable=outputs.untransformed
        )
        better = needed & solved.may_peak & is_new_peak(solved.record, found.best, segment.transient)

        def where_better(new: jax.Array, old: jax.Array) -> jax.Array:
            """`old` has a leading axis over the rows, and `new` is the same for them all."""
            return jnp.where(better.reshape(-1, *[1] * new.ndim), new, old)

        maxima = jax.tree.map(lambda new, old: jnp.maximum(new * needed, old), solved.maxima, before.maxima)
        return _Search(
            progress=_Progress(solved.end, maxima),
            best=jnp.where(better, solved.record, found.best),
            best_segment=jax.tree.map(where_better, index, found.best_segment),
            best_start=jax.tree.map(where_better, before.state, found.best_start),
            segment_sum=found.segment_sum + jnp.where(segment.late, 0, solved.maxima.raw_start),
        )

    def _raw_peaks(self, progress: _Progress, peaks: ByRow) -> ByRow:
        """The peaks before any transform. For a transformed row, the largest value at the start of a segment serves."""
        outputs = self.crossing.outputs
        return jnp.where(outputs.untransformed, peaks, progress.maxima.raw_start) if outputs.transforms else peaks

    def _replay(self, row: Scalar, index: SegmentIndex, start: ModalState, raw_peak: Scalar) -> tuple[Scalar, Scalar]:
        """The value and the time of one row's peak."""
        segment, outputs = self.crossing.schedule.segment(index), self.crossing.outputs.only(row)
        solved = self._solve_segment(segment, start, outputs, PeakAndTime(), raw_peak[None], finer=_FINER_FOR_REPLAY)
        return solved.record.value[0], segment.time + solved.record.steps[0] * solved.step

    def _solve_segment(
        self,
        segment: Segment,
        start: ModalState,
        outputs: Outputs,
        recorder: Recorder[Record],
        raw_peaks: ByRow,
        skippable: np.ndarray | bool = False,
        finer: int = 1,
    ) -> _SolvedSegment[Record]:
        """Step through one segment, with steps `finer` times shorter than the tolerance needs.

        The tolerance is relative to `raw_peaks`. A `skippable` row that cannot reach its peak does not limit the step.
        """
        crossing, deck, duration = self.crossing, self.crossing.deck, segment.duration
        load, correction = crossing.constant_loads(segment, outputs.correction)
        motion = split_motion(deck, load, duration, start)
        forced_signals = outputs.combine(motion.forced)
        if correction is not None:
            forced_signals += correction

        choice = choose_step(
            crossing, outputs, duration, motion, forced_signals, raw_peaks, skippable, self.coupling_step()
        )
        steps = count_steps(duration, self.longest_step(choice.longest), self.subdivisions)
        if finer > 1:
            steps = jnp.where(steps <= MAX_STEPS // finer, finer * steps, steps)
            # A replay follows the loop over the segments, so an interruption of that loop would not skip it.
            steps = jnp.where(not_interrupted(steps), steps, 1)

        scheme = self.steps_type(deck, outputs, motion, forced_signals, duration, steps)
        state, raw = scheme.start()
        first = scheme.transformed(raw)
        begun = (state, first, recorder.begin(segment, scheme.step, first.value))
        state, record = run_time_loop(scheme.advance, begun, steps, recorder, crossing.settings)

        coupling = state.coupling
        second_difference = jnp.zeros_like(state.y) if coupling is None else coupling.largest_second_difference
        maxima = _Maxima(
            raw_start=jnp.where(segment.transient, 0, jnp.abs(jax.lax.stop_gradient(raw.value))),
            free_amplitude=choice.free_amplitude,
            second_difference=second_difference,
        )
        return _SolvedSegment(motion.state_at(1.0, state.y, state.rate), maxima, record, scheme.step, choice.may_peak)
