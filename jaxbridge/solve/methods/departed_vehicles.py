"""The peaks of vehicles after they have left the deck and are no longer coupled to it.

On level ground a vehicle vibrates freely:  d(z, ż)/dt = A (z, ż).  A step h multiplies its state by exp(Ah), which is
exact. Each vehicle is followed to the end of the run, or until its energy is too low for a new peak.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import counted_loop
from jaxbridge.core.arrays import Array, ByAxle, Scalar
from jaxbridge.solve.coupling.signals import CONTACT_SIGNS
from jaxbridge.solve.coupling.vehicles import Vehicles
from jaxbridge.solve.methods.coupled_steps import State
from jaxbridge.solve.methods.time_loop import count_steps
from jaxbridge.solve.signals.crests import Sample, crest
from jaxbridge.system.vehicle_system import VehicleSystem

# The share of the tolerance for the error between samples, and the steps between two looks at the energy.
_SAMPLING_SHARE, _STRIDE = 0.2, 16
_TAYLOR_TERMS = 14


class SignalPeaks(NamedTuple):
    """One entry for each signal."""

    values: Array
    times: Array


def later_peaks(vehicles: Vehicles, end: State, peaks: SignalPeaks) -> SignalPeaks:
    """The `peaks` of the traffic's signals, raised by any later ones. `end` holds each vehicle as it was uncoupled."""
    schedule, tolerances, wheels = (
        vehicles.crossing.schedule,
        vehicles.crossing.traffic_signals,
        vehicles.fleet.wheel_count,
    )
    # A vehicle is uncoupled as the one that takes its place enters. One that is only padding never enters.
    releases = schedule.entries[vehicles.capacity * wheels :: wheels] / schedule.speed
    by_vehicle = (
        end.position.vehicles.T,
        end.velocity.vehicles.T,
        schedule.axles.weights.reshape(-1, wheels),
        releases,
    )
    radians = (384 * _SAMPLING_SHARE * min(tolerances.values())) ** 0.25

    def follow(number: Scalar, peaks: SignalPeaks) -> SignalPeaks:
        z, rate, weights, release = (jax.lax.dynamic_index_in_dim(each, number, keepdims=False) for each in by_vehicle)
        vehicle = _FreeVehicle(vehicles, vehicles.system.select(number, 1), list(tolerances), weights)
        released = release < jnp.inf
        start = jnp.where(released, release, 0)
        return vehicle.follow(z, rate, start, schedule.times[1] - start, radians, released, peaks)

    return counted_loop(len(releases), follow, peaks)


class _Progress(NamedTuple):
    steps: Scalar
    z: Array
    rate: Array
    sample: Sample
    # By row, the peak so far and the number of steps to it.
    best: Array
    best_steps: Array


class _FreeVehicle:
    """One vehicle, whose signals are the rows  static + on_z·z + on_rate·ż."""

    def __init__(self, vehicles: Vehicles, system: VehicleSystem, names: list[str], weights: ByAxle) -> None:
        self.system, self.stiffness, self.damping = system, system.stiffness[..., 0], system.damping[..., 0]
        signals = [[CONTACT_SIGNS.get(name, 1) * each for each in vehicles.free_signal(system, name)] for name in names]
        self.on_z, self.on_rate = (jnp.concatenate(each)[..., 0] for each in zip(*signals, strict=True))
        self.static = jnp.concatenate(
            [CONTACT_SIGNS[name] * weights if name in CONTACT_SIGNS else jnp.zeros(1) for name in names]
        )
        # By row: which signal it belongs to, and whether its worst value is its least.
        self.signal = np.repeat(np.arange(len(names)), [len(on_z) for on_z, _ in signals])
        self.least = np.isin(names, list(CONTACT_SIGNS))[self.signal]

    def follow(
        self, z: Array, rate: Array, start: Scalar, duration: Scalar, radians: float, wanted: Scalar, peaks: SignalPeaks
    ) -> SignalPeaks:
        fastest = jnp.maximum(jnp.sqrt(self.system.greatest_stiffness), self.system.greatest_damping)[0]
        steps = count_steps(duration, radians / fastest, 1)
        h = duration / steps
        (z_from_z, z_from_rate), (rate_from_z, rate_from_rate) = self._exponential(h)
        # The slope of each row, with z̈ taken from the equation of motion.
        slope_on_z, slope_on_rate = -self.on_rate @ self.stiffness, self.on_z - self.on_rate @ self.damping

        def sample(z: Array, rate: Array) -> Sample:
            return Sample(
                self.static + self.on_z @ z + self.on_rate @ rate, h * (slope_on_z @ z + slope_on_rate @ rate)
            )

        def advance(now: _Progress) -> _Progress:
            z, rate = z_from_z @ now.z + z_from_rate @ now.rate, rate_from_z @ now.z + rate_from_rate @ now.rate
            after = sample(z, rate)
            value, fraction = crest(now.sample, after, self.least)
            higher = value > now.best
            best = jnp.where(higher, value, now.best), jnp.where(higher, now.steps + fraction, now.best_steps)
            return _Progress(now.steps + 1, z, rate, after, *best)

        def stride(now: _Progress) -> _Progress:
            stop = jnp.minimum(now.steps + _STRIDE, steps)
            return jax.lax.while_loop(lambda now: now.steps < stop, advance, now)

        def peak_may_come(now: _Progress) -> Array:
            rows = (self.on_z[..., None], self.on_rate[..., None])
            bound = self.system.free_bound(rows, now.z[:, None], now.rate[:, None])[:, 0] - self.static
            return wanted & (now.steps < steps) & jnp.any(bound > now.best)

        first = _Progress(
            jnp.int32(0), z, rate, sample(z, rate), peaks.values[self.signal], jnp.zeros(len(self.signal))
        )
        last = jax.lax.while_loop(peak_may_come, stride, first)
        for row, signal in enumerate(self.signal):
            higher = (np.arange(len(peaks.values)) == signal) & (last.best[row] > peaks.values)
            time = start + h * last.best_steps[row]
            peaks = SignalPeaks(jnp.where(higher, last.best[row], peaks.values), jnp.where(higher, time, peaks.times))
        return peaks

    def _exponential(self, h: Scalar) -> list[list[Array]]:
        """The four blocks of exp(Ah), by Horner's rule on its Taylor series."""
        size = len(self.stiffness)
        top, bottom = jnp.eye(size, 2 * size), jnp.eye(size, 2 * size, size)

        def one_term(done: Scalar, halves: tuple[Array, Array]) -> tuple[Array, Array]:
            (upper, lower), k = halves, _TAYLOR_TERMS - done
            return top + h / k * lower, bottom - h / k * (self.stiffness @ upper + self.damping @ lower)

        halves = counted_loop(_TAYLOR_TERMS, one_term, (top, bottom))
        return [[each[:, :size], each[:, size:]] for each in halves]
