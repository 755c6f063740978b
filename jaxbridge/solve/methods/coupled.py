"""What the methods share that step the deck and its traffic together: `rk4`, `krogstad` and `newmark`.

Masses and vehicles need these, since their forces depend on the motion. One pass through the segments finds the peaks
with their times and derivatives. If the method can bound its error, the pass also finds how much higher each true peak
could be, and `error_control` judges the run by that.
"""

from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import ByRow, Number, Scalar
from jaxbridge.core.quantities import MONITOR_TOLERANCE
from jaxbridge.core.request import Status
from jaxbridge.solve.coupling.equations import Equations, Motion
from jaxbridge.solve.coupling.signals import CONTACT_SIGNS
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.methods.base import Method, ModalState, RowPeaks
from jaxbridge.solve.methods.coupled_steps import CoupledSteps, Defects, State, StepState
from jaxbridge.solve.methods.departed_vehicles import SignalPeaks, later_peaks
from jaxbridge.solve.methods.time_loop import count_steps, run_time_loop
from jaxbridge.solve.schedule import Segment, SegmentIndex
from jaxbridge.solve.signals.crests import is_new_peak
from jaxbridge.solve.signals.free_vibration import modal_sum, peak_may_come
from jaxbridge.solve.signals.recorders import PeakAndTime, Record, Recorder, TimedPeak

# So many times in a window of free vibration, the loop checks whether it can stop.
_CHECKS_PER_WINDOW = 32
# A contact force that is only watched for lift-off is not followed for a rise of less than this share of itself.
_WATCHED_SLACK = MONITOR_TOLERANCE / 5


class _Progress(NamedTuple):
    state: State
    # A bound on the error in the coordinates; and on that in each raw signal, within any segment so far.
    accumulated_error: Motion
    largest_error: ByRow
    # For the rows of the deck, the largest raw value at the end of a segment. Only transformed rows need it.
    raw_peaks: ByRow


class _SolvedSegment(NamedTuple, Generic[Record]):
    progress: _Progress
    record: Record
    step: Scalar
    # A bound on the error in each raw signal within this segment. Infinite means unknown.
    error: ByRow


class _Search(NamedTuple):
    progress: _Progress
    # The peak so far, its time, and the highest that the true peak could be.
    best: ByRow
    times: ByRow
    highest_possible: ByRow
    segment_sum: ByRow


class CoupledMethod(Method[_Progress]):
    steps_type: ClassVar[type[CoupledSteps]]
    # Whether the vehicles' coordinates are their modes.
    vehicles_in_modes: ClassVar[bool] = False

    def __init__(self, crossing: Crossing, subdivisions: Number = 1.0) -> None:
        super().__init__(crossing, subdivisions)
        self.equations = Equations.of(crossing, self.vehicles_in_modes)

    def errors_after(
        self, equations: Equations, segment: Segment, before: Motion, defects: Defects | None, step: Scalar
    ) -> tuple[Motion, ByRow]:
        """The bound on the error in the coordinates after a segment, and that on each raw signal within it."""
        return before, jnp.full(self.row_count, jnp.inf)

    @property
    def rows(self) -> dict[str, np.ndarray]:
        return self.crossing.outputs.rows | self.equations.traffic_rows

    def needed_room(self) -> tuple[Number, Number]:
        capacity = self.equations.needed_capacity()
        # Each mass holds the polynomials of its static corrections, in several copies.
        per_axle = 0 if self.equations.masses is None else 32 * self.crossing.outputs.size
        return capacity, capacity * per_axle

    def fastest_rate(self) -> Scalar:
        return self.equations.fastest_rate()

    def traffic_rate(self) -> Scalar:
        vehicles, masses = self.equations.vehicles, self.equations.masses
        rate = self.crossing.loading_rate() if masses is None else masses.convective_rate()
        return rate if vehicles is None else jnp.maximum(rate, vehicles.fastest_rate())

    def reads_fast_motion(self) -> bool:
        """Whether a velocity or an acceleration of the deck is read, in which the high modes count."""
        return max(self.crossing.outputs.weights) > 0

    def start(self) -> _Progress:
        position, velocity = self.equations.initial_motion()
        zeros = jax.tree.map(jnp.zeros_like, position)
        state = State(position, velocity, zeros, jnp.int32(Status.OK))
        return _Progress(state, zeros, jnp.zeros(self.row_count), jnp.zeros(self.crossing.outputs.size))

    def deck_state(self, progress: _Progress) -> ModalState:
        return ModalState(progress.state.position.deck, progress.state.velocity.deck)

    def advance(
        self, segment: Segment, progress: _Progress, recorder: Recorder[Record], peaks: ByRow
    ) -> tuple[_Progress, Record, Scalar]:
        solved = self._solve_segment(self.equations.during(segment), segment, progress, recorder)
        return solved.progress, solved.record, solved.step

    def assess(self, progress: _Progress, peaks: ByRow) -> tuple[ByRow, Scalar]:
        finite = jnp.isfinite(sum(jnp.sum(part) for part in jax.tree.leaves(progress.state.position)))
        status = jnp.where(self.equations.has_room(), progress.state.status, Status.NOT_CONVERGED)
        return self._magnified(progress.largest_error, progress, peaks), jnp.where(finite, status, Status.DIVERGED)

    def _magnified(self, error: ByRow, progress: _Progress, peaks: ByRow) -> ByRow:
        """From errors in the raw signals to those in the signals."""
        outputs = self.crossing.outputs
        if not outputs.transforms:
            return error
        of_deck = error[: outputs.size] * outputs.error_magnification(peaks[: outputs.size], progress.raw_peaks)
        return jnp.concatenate([of_deck, error[outputs.size :]])

    def _solve_segment(
        self,
        equations: Equations,
        segment: Segment,
        before: _Progress,
        recorder: Recorder[Record],
        is_finished: Callable[[State, Record], Scalar] | None = None,
    ) -> _SolvedSegment[Record]:
        """`equations` couple the vehicles of this segment. A free vibration ends early once it `is_finished`."""
        longest = self.longest_step(jax.lax.stop_gradient(self.automatic_step()))
        steps = count_steps(segment.duration, longest, self.subdivisions)
        scheme = self.steps_type(equations, segment, steps)

        def stride(now: StepState, record: Record) -> Scalar:
            assert is_finished is not None
            in_free_vibration = jnp.where(is_finished(now.state, record), 0, steps // _CHECKS_PER_WINDOW + 1)
            return jnp.where(segment.free, in_free_vibration, steps)

        start, first = scheme.start(_coupled_part(equations, before.state))
        begun = (start, first, recorder.begin(segment, scheme.step, first.value))
        (end, defects), record = run_time_loop(
            scheme.advance, begun, steps, recorder, self.crossing.settings, None if is_finished is None else stride
        )

        own_error = equations.coupled_part(before.accumulated_error)
        own_error, error = jax.lax.stop_gradient(self.errors_after(equations, segment, own_error, defects, scheme.step))
        outputs, raw_peaks = self.crossing.outputs, before.raw_peaks
        if outputs.transforms:
            raw = outputs.combine((end.position.deck, end.velocity.deck, end.acceleration.deck))
            raw_peaks = jnp.maximum(raw_peaks, jnp.abs(jax.lax.stop_gradient(raw)))
        after = _Progress(
            state=_with_coupled_part(equations, before.state, end),
            accumulated_error=equations.with_coupled_part(before.accumulated_error, own_error),
            largest_error=jnp.maximum(before.largest_error, error),
            raw_peaks=raw_peaks,
        )
        return _SolvedSegment(after, record, scheme.step, error)

    def find_peaks(self) -> RowPeaks:
        zeros, lowest = jnp.zeros(self.row_count), jnp.full(self.row_count, -jnp.inf)

        def deck_may_peak(found: _Search) -> Scalar:
            return peak_may_come(
                self.crossing, *self.deck_state(found.progress), found.best[: self.crossing.outputs.size]
            )

        start = _Search(self.start(), best=lowest, times=zeros, highest_possible=lowest, segment_sum=zeros)
        found = self.crossing.schedule.fold_to_last_peak(self._search_segment, start, deck_may_peak)
        _, status = self.assess(found.progress, found.best)
        values, times = self._with_departed_vehicles(found)
        return RowPeaks(values, times, found.segment_sum, found.highest_possible - found.best, status)

    def _search_segment(self, index: SegmentIndex, found: _Search, needed: Scalar) -> _Search:
        """`needed` is False in a window of free vibration that only other cases need, where no result may change."""
        segment = self.crossing.schedule.segment(index)
        equations, of_deck = self.equations.during(segment), np.arange(self.row_count) < self.crossing.outputs.size
        # The traffic's own peaks end with the first window of free vibration.
        counts = needed & (~segment.late | of_deck)

        def is_finished(state: State, record: TimedPeak) -> Scalar:
            return jnp.all(~counts | self._cannot_beat(equations, state, jnp.maximum(found.best, record.value)))

        contact_rows = self._rows_of(*CONTACT_SIGNS)
        recorder = PeakAndTime(least=contact_rows if contact_rows.any() else None)
        solved = self._solve_segment(equations, segment, found.progress, recorder, is_finished)
        better = counts & is_new_peak(solved.record.value, found.best, segment.transient)
        best = jnp.where(better, solved.record.value, found.best)

        peak, step, start_time = jax.lax.stop_gradient((solved.record, solved.step, segment.time))
        # Where the free vibration was cut short, it may have come as high as the peak.
        if_cut_short = jnp.minimum(self._free_bounds(equations, _coupled_part(equations, found.progress.state)), best)
        highest = jnp.where(segment.free, if_cut_short, peak.value) + self._magnified(
            solved.error, solved.progress, best
        )
        highest = jnp.where(counts & ~segment.transient, highest, -jnp.inf)
        return _Search(
            progress=solved.progress,
            best=best,
            times=jnp.where(better, start_time + peak.steps * step, found.times),
            highest_possible=jax.lax.stop_gradient(jnp.maximum(highest, found.highest_possible)),
            segment_sum=found.segment_sum + jnp.where(segment.transient | segment.free, 0, jnp.abs(peak.value)),
        )

    def _cannot_beat(self, equations: Equations, state: State, best: ByRow) -> ByRow:
        """Whether the free vibration from this state stays below each row's peak."""
        bound = self._free_bounds(equations, state)
        if self.crossing.is_asked_for("contact_force"):
            return bound <= best
        slack = np.where(self._rows_of("contact_force"), _WATCHED_SLACK, 0)
        return bound <= best + slack * jnp.abs(best)

    def _free_bounds(self, equations: Equations, state: State) -> ByRow:
        """A strict bound on any peak in a free vibration from this state. It is infinite where none is known."""
        position, velocity = jax.lax.stop_gradient((state.position, state.velocity))
        is_strict = self.crossing.outputs.untransformed & self.crossing.deck.uncoupled
        of_deck = jnp.where(is_strict, modal_sum(self.crossing, position.deck, velocity.deck), jnp.inf)
        of_traffic = [equations.free_vibration_bound(name, position, velocity) for name in equations.traffic_rows]
        return jax.lax.stop_gradient(jnp.concatenate([of_deck, *of_traffic]))

    def _with_departed_vehicles(self, found: _Search) -> tuple[ByRow, ByRow]:
        """The peaks and their times. An uncoupled vehicle's peak goes to the first row of its signal."""
        vehicles, traffic_rows, best, times = (
            self.equations.vehicles,
            self.equations.traffic_rows,
            found.best,
            found.times,
        )
        if vehicles is None or vehicles.all_coupled:
            return best, times
        highest = jnp.stack([jnp.max(best[rows]) for rows in traffic_rows.values()])
        later = later_peaks(vehicles, found.progress.state, SignalPeaks(highest, jnp.zeros(len(highest))))
        for k, rows in enumerate(traffic_rows.values()):
            raised = (np.arange(self.row_count) == rows[0, 0]) & (later.values[k] > highest[k])
            best, times = jnp.where(raised, later.values[k], best), jnp.where(raised, later.times[k], times)
        return best, times

    def _rows_of(self, *names: str) -> np.ndarray:
        """A mask of the rows of these signals."""
        rows = [row for name in names for row in np.ravel(self.rows.get(name, []))]
        return np.isin(np.arange(self.row_count), rows)


def _coupled_part(equations: Equations, state: State) -> State:
    position, velocity, acceleration, status = state
    part = equations.coupled_part
    return State(part(position), part(velocity), part(acceleration), status)


def _with_coupled_part(equations: Equations, whole: State, part: State) -> State:
    return State(
        position=equations.with_coupled_part(whole.position, part.position),
        velocity=equations.with_coupled_part(whole.velocity, part.velocity),
        acceleration=equations.with_coupled_part(whole.acceleration, part.acceleration),
        status=part.status,
    )
