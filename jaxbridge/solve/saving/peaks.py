"""From the peaks of the rows to the quantities that the user asked for, with the error that is allowed in each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.core.quantities import AMPLIFICATION, MONITOR_TOLERANCE
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.signals.crests import Peaks
from jaxbridge.solve.signals.outputs import NEGLIGIBLE
from jaxbridge.solve.saving.statics import static_peaks, typical_deflection
from jaxbridge.traffic.base import Traffic

LEAST_FORCE, GREATEST_FORCE = "min_contact_force", "max_contact_force"
_CONTACT_SIGNALS = {LEAST_FORCE: "contact_force", GREATEST_FORCE: "negated_contact_force"}


class QuantityPeaks(NamedTuple):
    """By position. The fields are explained in `error_control.Run`."""

    values: Array
    times: Array
    allowed_error: Array
    error_estimate: Array
    segment_sum: Array
    allowed_sum_change: Array


def traffic_signals(traffic: Traffic, names: list[str]) -> list[str]:
    """The signals of masses or vehicles that these quantities come from."""
    return [_signal_of(name) for name in names if traffic.coupled and name in traffic.quantities]


def _signal_of(name: str) -> str:
    return "displacement" if name in AMPLIFICATION else _CONTACT_SIGNALS.get(name, name)


def signal_tolerance(crossing: Crossing, signal: str) -> float:
    """The relative error that is allowed in the peak of a signal of the traffic."""
    name = next((name for name, each in _CONTACT_SIGNALS.items() if each == signal), signal)
    return (
        crossing.case.traffic.quantities[name].tolerance if name in crossing.request.quantities else MONITOR_TOLERANCE
    )


def quantity_peaks(crossing: Crossing, peaks: Peaks, rows: dict[str, np.ndarray], names: list[str]) -> QuantityPeaks:
    """The named quantities, stacked along a leading axis. `rows` gives the rows of each signal."""
    bridge, traffic, at = crossing.case
    static = static_peaks(crossing) if set(names) & set(AMPLIFICATION) else None

    def one(name: str) -> QuantityPeaks:
        if name in _CONTACT_SIGNALS and not traffic.coupled:
            weight = traffic.least_weight() if name == LEAST_FORCE else traffic.greatest_weight()
            return QuantityPeaks(weight, 0.0, jnp.inf, 0.0, 0.0, jnp.inf)
        asked = name in crossing.request.quantities
        tolerance = (bridge.quantities | traffic.quantities)[name].tolerance if asked else MONITOR_TOLERANCE
        found = _largest_row(peaks, rows[_signal_of(name)], tolerance)
        if name == LEAST_FORCE:
            return _least_force(found, traffic.least_weight(), tolerance, crossing.lift_off)
        if name == GREATEST_FORCE:
            return found._replace(values=jnp.maximum(found.values, traffic.greatest_weight()))
        return _over_static(found, static, less=int(name == "impact_factor")) if name in AMPLIFICATION else found

    return jax.tree.map(
        lambda *each: jnp.stack([jnp.broadcast_to(x, len(at)).astype(float) for x in each]), *map(one, names)
    )


def _largest_row(peaks: Peaks, rows: np.ndarray, tolerance: float) -> QuantityPeaks:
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


def _least_force(negated: QuantityPeaks, weight: Array, tolerance: float, lift_off: bool) -> QuantityPeaks:
    """Off the deck an axle presses with its weight. Near lift-off, the error is measured against a tenth of that."""
    force = jnp.minimum(-negated.values, weight)
    allowed = tolerance * jnp.maximum(jnp.abs(force), weight / 10)
    force = jnp.maximum(force, 0) if lift_off else force
    return negated._replace(values=force, allowed_error=allowed, allowed_sum_change=tolerance * negated.segment_sum)


def _over_static(deflection: QuantityPeaks, static: Array, less: int) -> QuantityPeaks:
    divisor = jnp.where(static > 0, static, 1)
    return deflection._replace(
        values=deflection.values / divisor - less,
        allowed_error=jnp.where(static > 0, deflection.allowed_error / divisor, jnp.inf),
        error_estimate=deflection.error_estimate / divisor,
    )


def has_diverged(crossing: Crossing, peaks: Array) -> Array:
    """Whether a peak is not finite, or a deflection is a million times what the axles could cause at rest."""
    diverged = ~jnp.all(jnp.isfinite(peaks))
    if (rows := crossing.outputs.rows.get("displacement")) is None:
        return diverged
    return diverged | jnp.any(peaks[rows] > 1e6 * len(crossing.schedule.axles.weights) * typical_deflection(crossing))
