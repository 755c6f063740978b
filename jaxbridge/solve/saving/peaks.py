"""Saving the peak of each quantity, and when it occurs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByPosition, Number, Scalar
from jaxbridge.core.limits import FREE_PERIODS
from jaxbridge.core.quantities import AMPLIFICATION, MONITOR_TOLERANCE
from jaxbridge.core.request import Outcome, Request, Status
from jaxbridge.solve.error_control import Run
from jaxbridge.solve.methods.base import Method, Progress, RowPeaks
from jaxbridge.solve.saving.base import Save, checked_status
from jaxbridge.solve.saving.statics import static_peaks
from jaxbridge.solve.signals.outputs import NEGLIGIBLE
from jaxbridge.system.assembly import System
from jaxbridge.system.loads import Loading

LEAST_FORCE, GREATEST_FORCE = "min_contact_force", "max_contact_force"
_SIGNALS = {LEAST_FORCE: "contact_force", GREATEST_FORCE: "negated_contact_force"}
_SIGNALS |= dict.fromkeys(AMPLIFICATION, "displacement")


class QuantityPeaks(NamedTuple):
    """Of one quantity. `error_control.Run` explains the fields."""

    values: ByPosition
    times: Number
    allowed_error: Number
    error_estimate: Number
    segment_sum: Number
    allowed_sum_change: Number


class Peaks(Save[Array]):
    """The values of its runs are by quantity and position, and their details are the times of the peaks."""

    def tolerances(self, loading: Loading) -> dict[str, float]:
        """By quantity, in order. The least contact force is always found, so that lift-off can be warned of."""
        tolerances = {name: each.tolerance for name, each in (self.of_deck | self.of_traffic).items()}
        if loading.coupled:
            tolerances.setdefault(LEAST_FORCE, MONITOR_TOLERANCE)
        return tolerances

    def traffic_signals(self, system: System) -> dict[str, float]:
        tolerances = self.tolerances(system.loading) if system.loading.coupled else {}
        return {_SIGNALS.get(name, name): each for name, each in tolerances.items() if name not in self.of_deck}

    def free_time(self, system: System, clear_time: Scalar) -> Scalar:
        return FREE_PERIODS * system.deck.longest_period()

    def run(self, method: Method[Progress]) -> Run[Array]:
        crossing, loading, peaks = method.crossing, method.crossing.loading, method.find_peaks()
        static = static_peaks(crossing, self.at) if self.of_deck.keys() & AMPLIFICATION else None

        def of_quantity(name: str, tolerance: float) -> QuantityPeaks:
            if name in (LEAST_FORCE, GREATEST_FORCE) and not loading.coupled:
                weight = loading.least_weight if name == LEAST_FORCE else loading.greatest_weight
                return QuantityPeaks(weight, 0.0, jnp.inf, 0.0, 0.0, jnp.inf)
            found = _largest_row(peaks, method.rows[_SIGNALS.get(name, name)], tolerance)
            if name == LEAST_FORCE:
                return _least_force(found, loading.least_weight, tolerance, loading.lift_off)
            if name == GREATEST_FORCE:
                return found._replace(values=jnp.maximum(found.values, loading.greatest_weight))
            if name in AMPLIFICATION and static is not None:
                return _over_static(found, static, less=1 if name == "impact_factor" else 0)
            return found

        def stacked(*by_quantity: Array) -> Array:
            return jnp.stack([jnp.broadcast_to(each, len(self.at)).astype(float) for each in by_quantity])

        found = jax.tree.map(stacked, *(of_quantity(*each) for each in self.tolerances(loading).items()))
        return Run._make([*found, checked_status(crossing, peaks.values, peaks.status), None])


def outcome(answer: Run[Array], errors: Array, names: list[str], request: Request) -> Outcome:
    """The peaks by the `names` of their quantities. They are NaN if the run failed."""
    # A ratio to a static deflection of zero has no value. It is marked by an infinite allowed error.
    undefined = np.isin(names, list(AMPLIFICATION))[:, None] & jnp.isinf(answer.allowed_error)
    invalid = (answer.status != Status.OK) | undefined

    def by_name(values: Array, wanted: list[str] | tuple[str, ...] = request.quantities) -> dict[str, Array]:
        values = jnp.where(invalid, jnp.nan, values)
        return {name: values[..., names.index(name), :] for name in wanted}

    return Outcome(
        # The peaks also include any quantity that was not asked for, but is needed for a warning.
        peaks=by_name(answer.values, names),
        times=by_name(answer.details),
        errors=by_name(errors) if request.solver.error_estimate else {},
        gradients={} if answer.gradients is None else by_name(answer.gradients),
        status=answer.status,
    )


def _largest_row(peaks: RowPeaks, rows: np.ndarray, tolerance: float) -> QuantityPeaks:
    """At each position, the highest of its rows: the sides of the deck, the axles, or the vehicles."""
    values, times = peaks.values[rows[:, 0]], peaks.times[rows[:, 0]]
    for others in rows.T[1:]:
        better = peaks.values[others] > values
        values, times = jnp.where(better, peaks.values[others], values), jnp.where(better, peaks.times[others], times)
    total = jnp.sum(peaks.segment_sum[rows], axis=1)
    return QuantityPeaks(
        values=values,
        times=times,
        allowed_error=tolerance * jnp.maximum(values, NEGLIGIBLE * jnp.max(values)),
        error_estimate=jnp.max(peaks.error_estimate[rows], axis=1),
        segment_sum=total,
        allowed_sum_change=2 * tolerance * jnp.maximum(total, NEGLIGIBLE * jnp.max(total)),
    )


def _least_force(negated: QuantityPeaks, weight: Scalar, tolerance: float, lift_off: bool) -> QuantityPeaks:
    """Off the deck an axle presses with its weight. Near lift-off, the error is measured against a tenth of that."""
    force = jnp.minimum(-negated.values, weight)
    allowed = tolerance * jnp.maximum(jnp.abs(force), weight / 10)
    force = jnp.maximum(force, 0) if lift_off else force
    return negated._replace(values=force, allowed_error=allowed, allowed_sum_change=tolerance * negated.segment_sum)


def _over_static(deflection: QuantityPeaks, static: ByPosition, less: int) -> QuantityPeaks:
    divisor = jnp.where(static > 0, static, 1)
    return deflection._replace(
        values=deflection.values / divisor - less,
        allowed_error=jnp.where(static > 0, deflection.allowed_error / divisor, jnp.inf),
        error_estimate=deflection.error_estimate / divisor,
    )
