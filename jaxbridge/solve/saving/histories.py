"""Saving the signals at given times.

The times have no bearing on the steps: each is read from the cubic between the two steps around it. So any method
serves, and the error control is that of the peaks, held at every one of the times.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import write_row
from jaxbridge.core.arrays import Array, ByRow, Scalar
from jaxbridge.core.quantities import MONITOR_TOLERANCE
from jaxbridge.core.request import Status
from jaxbridge.solve.coupling.signals import existing_rows
from jaxbridge.solve.error_control import Run
from jaxbridge.solve.methods.base import Method, Progress
from jaxbridge.solve.saving.base import Save, checked_status
from jaxbridge.solve.schedule import SegmentIndex
from jaxbridge.solve.signals.crests import is_new_peak
from jaxbridge.solve.signals.free_vibration import peak_may_come
from jaxbridge.solve.signals.outputs import NEGLIGIBLE
from jaxbridge.solve.signals.recorders import AtTimes
from jaxbridge.system.assembly import System

# The steps go on for this share of a period after the last of the times, so that rounding cannot leave it out.
_OVERRUN = 0.01

# By name, an array whose last axis runs over the positions; or for the traffic, over the axles or the vehicles.
Signals = dict[str, Array]


class HistoryDetails(NamedTuple):
    # With a first axis over the times.
    signals: Signals
    # The largest magnitudes, between the times too: until the deck is clear, or until the last time if that is later.
    peaks: Signals
    # When the last of the deck's peaks occurs, and whether a higher one could come after the last of the times.
    last_peak_time: Scalar
    peak_may_come: Scalar
    # Of this run. Its derivatives are taken with the same steps.
    subdivisions: Scalar
    # Under any axle, if the contact is watched. It is negative if a wheel would lift off.
    least_contact_force: Scalar | None


class _Sweep(NamedTuple, Generic[Progress]):
    """The loop over the segments."""

    progress: Progress
    # What has been kept of the signals so far, and at how many of the times.
    kept: Array
    taken: Scalar
    peaks: ByRow
    peak_times: ByRow
    segment_sum: ByRow
    least_contact_force: Scalar


@dataclass(frozen=True, kw_only=True)
class Histories(Save[HistoryDetails]):
    """The values of its runs are by time and row."""

    # In seconds after the first axle enters, ascending. Any that are infinite come last, and are passed over.
    times: Array
    # Whether the least contact force is found too, so that lift-off can be warned of.
    watches_contact: bool = False

    def traffic_signals(self, system: System) -> dict[str, float]:
        tolerances = {name: each.tolerance for name, each in self.of_traffic.items()}
        if self.watches_contact:
            tolerances.setdefault("contact_force", MONITOR_TOLERANCE)
        return tolerances

    def free_time(self, system: System, clear_time: Scalar) -> Scalar:
        last = jnp.max(self.times, where=jnp.isfinite(self.times), initial=0)
        return jax.lax.stop_gradient(jnp.maximum(last - clear_time, 0) + _OVERRUN * system.deck.longest_period())

    def run(self, method: Method[Progress]) -> Run[HistoryDetails]:
        # Rows that are only watched come last, and are not kept.
        crossing, width = method.crossing, sum(method.rows[name].size for name in self.deck_signals() | self.of_traffic)

        def keep(table: Array, i: Scalar, rows: ByRow) -> Array:
            return write_row(table, i, rows[:width])

        end = self._sweep(method, keep, jnp.zeros((len(self.times), width)))
        error, status = method.assess(end.progress, end.peaks)
        # A time that was never reached counts as a failure.
        all_taken = end.taken == jnp.sum(jnp.isfinite(self.times))
        status = jnp.where(all_taken | (status != Status.OK), status, Status.DIVERGED)

        deck_peaks = end.peaks[: crossing.outputs.size]
        significant = deck_peaks >= crossing.outputs.floored(deck_peaks)
        details = HistoryDetails(
            signals=jax.vmap(lambda time, rows: self._read(method, rows, time))(self.times, end.kept),
            peaks=self._read(method, end.peaks, jnp.inf),
            last_peak_time=jnp.max(end.peak_times[: crossing.outputs.size], where=significant, initial=0),
            peak_may_come=peak_may_come(crossing, *method.deck_state(end.progress), deck_peaks),
            subdivisions=jnp.asarray(method.subdivisions, float),
            least_contact_force=end.least_contact_force if self.watches_contact else None,
        )
        allowed, allowed_in_sum = (
            self._allowed_error(method, end.peaks),
            2 * self._allowed_error(method, end.segment_sum),
        )
        status = checked_status(crossing, end.peaks, status)
        return Run(end.kept, details, allowed, error[:width], end.segment_sum[:width], allowed_in_sum, status)

    def weighted_sum(self, method: Method[Progress], weights: Signals) -> Scalar:
        """The sum of all the signals' values, each times its weight. Its gradient is a reverse derivative of them.

        Unlike the histories themselves, a sum is small enough to be stored wherever the reverse pass restarts.
        """

        def add(total: Scalar, i: Scalar, rows: ByRow) -> Scalar:
            signals = self._read(method, rows, self.times[i])
            return total + sum(each[i] @ signals[name] for name, each in weights.items())

        return self._sweep(method, add, jnp.zeros(())).kept

    def _sweep(
        self, method: Method[Progress], keep: Callable[[Array, Scalar, ByRow], Array], initial: Array
    ) -> _Sweep[Progress]:
        schedule, times = method.crossing.schedule, jnp.append(self.times, jnp.inf)
        watched = slice(0)
        if self.watches_contact:
            watched = slice(method.rows["contact_force"].min(), method.rows["contact_force"].max() + 1)

        def visit(index: SegmentIndex, before: _Sweep[Progress]) -> _Sweep[Progress]:
            segment, recorder = schedule.segment(index), AtTimes(times, keep, before.kept, before.taken, watched)
            progress, record, step = method.advance(segment, before.progress, recorder, before.peaks)
            peak, step, start_time = jax.lax.stop_gradient((record.peak, step, segment.time))
            higher = is_new_peak(peak.value, before.peaks, segment.transient)
            least = jnp.where(segment.transient | segment.late, jnp.inf, jnp.min(record.least, initial=jnp.inf))
            return _Sweep(
                progress=progress,
                kept=record.kept,
                taken=record.taken,
                # A signal that is not a number must show in its peak.
                peaks=jnp.where(higher | jnp.isnan(peak.value), peak.value, before.peaks),
                peak_times=jnp.where(higher, start_time + peak.steps * step, before.peak_times),
                segment_sum=before.segment_sum + jnp.where(segment.transient, 0, peak.value),
                least_contact_force=jnp.minimum(before.least_contact_force, least),
            )

        # Off the deck an axle presses with its weight.
        zeros, weight = jnp.zeros(method.row_count), jax.lax.stop_gradient(method.crossing.loading.least_weight)
        return schedule.fold(visit, _Sweep(method.start(), initial, jnp.int32(0), zeros, zeros, zeros, weight))

    def _allowed_error(self, method: Method[Progress], sizes: ByRow) -> ByRow:
        """The tolerance times each row's size, which is taken as at least NEGLIGIBLE of its quantity's largest."""
        allowed = []
        for name, quantity in (self.deck_signals() | self.of_traffic).items():
            own = sizes[method.rows[name].min() : method.rows[name].max() + 1]
            allowed.append(quantity.tolerance * jnp.maximum(own, NEGLIGIBLE * jnp.max(own)))
        return jnp.concatenate(allowed)

    def _read(self, method: Method[Progress], rows: ByRow, time: Scalar | float) -> Signals:
        """The signals that were asked for, from the rows at one time. The rows of padding give zeros."""
        loading, (begin, _) = method.crossing.loading, method.crossing.schedule.times
        # A time before the crossing was read at its start, when the first axle may already be acting.
        early, signals = time < begin, {}
        for name, quantity in (self.deck_signals() | self.of_traffic).items():
            numbers = method.rows[name]
            values = rows[numbers.min() : numbers.max() + 1].reshape(numbers.shape)
            if name not in self.of_traffic:
                signals[name] = jnp.where(early, 0, _larger_side(values) if quantity.positional else values[0])
                continue
            (values,) = values
            if name == "contact_force":
                values = jnp.where(early, loading.axles.weights[: len(values)], values)
                values = jnp.maximum(values, 0) if loading.lift_off else values
            elif name.endswith("acceleration"):
                values = jnp.where(early, 0, values)
            signals[name] = jnp.where(existing_rows(loading, name), values, 0)
        return signals


def _larger_side(values: Array) -> Array:
    """Of the sides of each position, such as those of a support, the value with the larger magnitude."""
    larger = values[:, 0]
    for side in np.arange(1, values.shape[1]):
        larger = jnp.where(jnp.abs(values[:, side]) > jnp.abs(larger), values[:, side], larger)
    return larger
