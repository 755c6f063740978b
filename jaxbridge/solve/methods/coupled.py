"""A whole crossing by RK4, its exponential form or Newmark's method, which step the bridge and its traffic together.

Masses and vehicles need this, since their forces depend on the motion. One pass through the segments finds the peaks
with their times and derivatives. With RK4 it also finds how much higher each true peak could be, given the accumulated
error, and `error_control` judges the run by that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.core.quantities import MONITOR_TOLERANCE
from jaxbridge.core.request import Status
from jaxbridge.solve.crossing import Crossing
from jaxbridge.dynamics.integrators import rk4
from jaxbridge.solve.methods.coupled_steps import ExponentialRK4Steps, NewmarkSteps, RK4Steps, StepState
from jaxbridge.solve.methods.departed_vehicles import SignalPeaks, later_peaks
from jaxbridge.solve.methods.modal_steps import ModalState
from jaxbridge.dynamics.integrators.state import State
from jaxbridge.solve.methods.time_loop import count_steps, run_time_loop, step_limit
from jaxbridge.solve.coupling.equations import CONTACT_SIGNS, Motion, MovingForces
from jaxbridge.solve.schedule import Segment, SegmentIndex
from jaxbridge.solve.coupling.vehicles import Vehicles
from jaxbridge.solve.signals.free_vibration import modal_sum, peak_may_come
from jaxbridge.solve.signals.crests import Peaks, is_new_peak
from jaxbridge.solve.saving.peaks import signal_tolerance
from jaxbridge.solve.signals.recorders import PeakAndTime, Recorder, TimedPeak

# So many times in a window of free vibration, the loop checks whether it can stop.
_CHECKS_PER_WINDOW = 32
# Under a heavy mass far into lift-off, the error in a contact force has reached 2.3 times its estimate.
_CONTACT_MARGIN = 3
# The radians in the exponential method's first step: of the deck's lowest mode, and of faster motion that is read.
_FOR_LOWEST, _FOR_FASTER = 0.6, 1.6
_SCHEMES = {"rk4": RK4Steps, "exponential_rk4": ExponentialRK4Steps, "newmark": NewmarkSteps}


class _Search(NamedTuple):
    state: State
    accumulated_error: Motion
    # By row: the peak so far, its time, and the highest that the true peak could be.
    best: Array
    times: Array
    highest_possible: Array
    segment_sum: Array
    # By row of the outputs, the largest raw value at the end of a segment. Only transformed rows need it.
    raw_peaks: Array


@dataclass(frozen=True)
class TimeStepping:
    crossing: Crossing
    # Each step is cut into so many.
    subdivisions: Array
    traffic: MovingForces
    # The signals of the traffic that are wanted, with their rows. These come after the rows of the outputs.
    traffic_rows: dict[str, np.ndarray]

    def shortest_step(self) -> Array:
        """Before it is subdivided. All segments share this limit."""
        step = self._exponential_step() if self.crossing.method == "exponential_rk4" else self._automatic_step()
        return step_limit(self.crossing.request.solver, jax.lax.stop_gradient(step), self.subdivisions)

    def _exponential_step(self) -> Array:
        """The first step to try. It resolves the deck's higher modes only if their velocity or acceleration is read.

        No step is longer than a segment, so the shortest waves of the road and the deck set no further limit.
        """
        system, traffic = self.crossing.system, cast(Vehicles, self.traffic)
        fastest = traffic.fastest_rate() if max(self.crossing.outputs.weights) > 0 else traffic.vehicle_rate()
        return jnp.minimum(
            _FOR_FASTER / (fastest + system.coupling_damping_rate()), _FOR_LOWEST / jnp.min(system.omega)
        )

    def _automatic_step(self) -> Array:
        """The first step to try. Halving it shows the error only if it does not damp away a mode that matters.

        At θ radians a step, RK4 loses θ⁵/144 of a mode's amplitude in each radian. A mode is kept if it loses under
        half over the time that it lasts. For deflections alone, only the slowest mode has to be kept.
        """
        crossing, system = self.crossing, self.crossing.system
        keeps_mode = jnp.minimum((72 / system.decay_radians(crossing.duration)) ** 0.2, 1) / system.omega
        fastest = self.traffic.fastest_rate() + system.coupling_damping_rate()
        asked = set(crossing.request.quantities)
        if max(crossing.outputs.weights) > 0 or asked & set(crossing.case.traffic.quantities):
            step = jnp.minimum(1 / fastest, jnp.min(keeps_mode))
        else:
            step = jnp.minimum(rk4.STABLE / fastest, jnp.max(keeps_mode))
        return step if crossing.method == "rk4" else step / 2

    def fastest_rate(self) -> Array:
        return self.traffic.fastest_rate()

    def initial_state(self) -> State:
        position, velocity = (
            Motion(jnp.zeros_like(self.crossing.system.omega), each) for each in self.traffic.initial_motion()
        )
        return State(position, velocity, jax.tree.map(jnp.zeros_like, position), jnp.int32(Status.OK))

    def deck_state(self, state: Any) -> ModalState:
        return ModalState(state.position.deck, state.velocity.deck)

    def record(self, segment: Segment, state: State, recorder: Recorder) -> tuple[State, Any]:
        """All the traffic must be coupled throughout, as it is if the request has no capacity."""
        end, record, _ = self._solve_segment(self.traffic, segment, state, recorder)
        return end.state, record

    def peaks(self) -> Peaks:
        state, deck_rows = self.initial_state(), self.crossing.outputs.size
        zeros, lowest = jnp.zeros(self._row_count), jnp.full(self._row_count, -jnp.inf)
        found = self.crossing.schedule.fold_to_last_peak(
            self._search_segment,
            _Search(state, state.acceleration, lowest, zeros, lowest, zeros, zeros[:deck_rows]),
            lambda found: peak_may_come(self.crossing, *self.deck_state(found.state), found.best[:deck_rows]),
        )
        finite = jnp.isfinite(sum(jnp.sum(part) for part in jax.tree.leaves(found.state.position)))
        status = jnp.where(self.traffic.has_room(), found.state.status, Status.NOT_CONVERGED)
        error = found.highest_possible - found.best
        best, times = self._with_departed_vehicles(found)
        return Peaks(best, times, found.segment_sum, error, jnp.where(finite, status, Status.DIVERGED))

    def _with_departed_vehicles(self, found: _Search) -> tuple[Array, Array]:
        """The peaks and their times by row. An uncoupled vehicle's peak goes to the first row of its signal."""
        traffic, names = self.traffic, list(self.traffic_rows)
        if not isinstance(traffic, Vehicles) or traffic.capacity == traffic.count:
            return found.best, found.times
        highest = jnp.stack([jnp.max(found.best[rows]) for rows in self.traffic_rows.values()])
        tolerance = min(signal_tolerance(self.crossing, name) for name in names)
        later = later_peaks(traffic, names, tolerance, found.state, SignalPeaks(highest, jnp.zeros(len(names))))
        best, times = found.best, found.times
        for k, rows in enumerate(self.traffic_rows.values()):
            raised = (np.arange(self._row_count) == rows[0, 0]) & (later.values[k] > highest[k])
            best, times = jnp.where(raised, later.values[k], best), jnp.where(raised, later.times[k], times)
        return best, times

    @property
    def _row_count(self) -> int:
        return self.crossing.outputs.size + sum(each.size for each in self.traffic_rows.values())

    def _rows_of(self, *names: str) -> np.ndarray:
        """A mask of the rows of these signals of the traffic."""
        rows = [row for name in names for row in np.ravel(self.traffic_rows.get(name, []))]
        return np.isin(np.arange(self._row_count), rows)

    def _search_segment(self, index: SegmentIndex, found: _Search, needed: Array) -> _Search:
        segment, outputs = self.crossing.schedule.segment(index), self.crossing.outputs
        # The traffic's own peaks end with the first window of free vibration.
        counts = needed & (~segment.late | (np.arange(self._row_count) < outputs.size))
        traffic = self.traffic.during(segment)
        start = found.state.map(traffic.coupled_part)

        def stride(state: State, record: TimedPeak, steps: Array) -> Array:
            finished = jnp.all(~counts | self._is_final(traffic, state, jnp.maximum(found.best, record.value)))
            return jnp.where(segment.free, jnp.where(finished, 0, steps // _CHECKS_PER_WINDOW + 1), steps)

        recorder = PeakAndTime(least if (least := self._rows_of(*CONTACT_SIGNS)).any() else None)
        (state, defects), record, step = self._solve_segment(traffic, segment, start, recorder, stride)
        better = counts & is_new_peak(record.value, found.best, segment.transient)
        best = jnp.where(better, record.value, found.best)

        (peak, steps), step, defects, time = jax.lax.stop_gradient((record, step, defects, segment.time))
        raw_peaks = found.raw_peaks
        if outputs.transforms:
            raw = outputs.combine(part.deck for part in jax.lax.stop_gradient(state[:3]))
            raw_peaks = jnp.maximum(raw_peaks, jnp.abs(raw))
        magnification = outputs.error_magnification(best[: outputs.size], raw_peaks)
        accumulated, error = self._errors(traffic, segment, found.accumulated_error, defects, step, magnification)
        # Where the free vibration was cut short, it may have come as high as the peak.
        highest = jnp.where(segment.free, jnp.minimum(self._free_bounds(traffic, start), best), peak) + error
        highest = jnp.where(
            counts & ~segment.transient, jnp.maximum(highest, found.highest_possible), found.highest_possible
        )
        return _Search(
            state=found.state.map(traffic.with_coupled_part, state),
            accumulated_error=accumulated,
            best=best,
            times=jnp.where(better, time + steps * step, found.times),
            highest_possible=jax.lax.stop_gradient(highest),
            segment_sum=found.segment_sum + jnp.where(segment.transient | segment.free, 0, jnp.abs(peak)),
            raw_peaks=raw_peaks,
        )

    def _solve_segment(
        self,
        traffic: MovingForces,
        segment: Segment,
        state: State,
        recorder: Recorder,
        stride: Callable[..., Array] | None = None,
    ) -> tuple[StepState, Any, Array]:
        """The state at the end, the record, and the length of the steps."""
        steps = count_steps(segment.duration, self.shortest_step(), self.subdivisions)
        scheme = _SCHEMES[self.crossing.method](traffic, self.traffic_rows, segment, steps)
        start, first = scheme.start(state)
        begun = (start, first, recorder.begin(segment, scheme.step, first.value))
        next_stride = stride and (lambda now, record: stride(now.state, record, steps))
        return *run_time_loop(scheme.advance, begun, steps, recorder, self.crossing.request, next_stride), scheme.step

    def _errors(
        self,
        traffic: MovingForces,
        segment: Segment,
        before: Motion,
        defects: rk4.Defects | None,
        step: Array,
        magnification: Array,
    ) -> tuple[Motion, Array]:
        """The accumulated error after a segment, and by row a bound on the error within it. Infinite means unknown."""
        if defects is None:
            return before, jnp.inf
        errors = jax.lax.stop_gradient(
            rk4.accumulate_errors(traffic, segment, traffic.coupled_part(before), defects, step)
        )
        margin = (
            _CONTACT_MARGIN if {"min_contact_force", "max_contact_force"} & set(self.crossing.request.quantities) else 1
        )
        in_traffic = [
            jnp.full(rows.size, margin * errors.contact_force if name in CONTACT_SIGNS else jnp.inf)
            for name, rows in self.traffic_rows.items()
        ]
        accumulated = traffic.with_coupled_part(before, errors.accumulated)
        return accumulated, jnp.concatenate([errors.outputs * magnification, *in_traffic])

    def _free_bounds(self, traffic: MovingForces, state: State) -> Array:
        """By row, a strict bound on any peak in a free vibration from this state. It is infinite if none is known."""
        system, outputs = self.crossing.system, self.crossing.outputs
        deck = jnp.where(
            outputs.untransformed & system.uncoupled, modal_sum(self.crossing, *self.deck_state(state)), jnp.inf
        )
        own = [traffic.free_vibration_bound(name, *jax.lax.stop_gradient(state[:2])) for name in self.traffic_rows]
        return jax.lax.stop_gradient(jnp.concatenate([deck, *own]))

    def _is_final(self, traffic: MovingForces, state: State, best: Array) -> Array:
        """By row, whether free vibration cannot beat the peak. A force that is only watched for lift-off has slack."""
        watched = self._rows_of("contact_force") * ("min_contact_force" not in self.crossing.request.quantities)
        return self._free_bounds(traffic, state) <= best + watched * MONITOR_TOLERANCE / 5 * jnp.abs(best)
