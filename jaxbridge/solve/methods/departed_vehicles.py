"""The peaks of vehicles after they have left the deck and are no longer coupled to it.

On level ground a vehicle vibrates freely:  d(z, ż)/dt = A (z, ż).  A step h multiplies its state by exp(Ah), which is
exact. Each vehicle is followed to the end of the run, or until its energy is too low for a new peak.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics.integrators.state import State
from jaxbridge.solve.methods.time_loop import count_steps
from jaxbridge.solve.coupling.equations import CONTACT_SIGNS
from jaxbridge.system.vehicle_system import VehicleSystem
from jaxbridge.solve.coupling.vehicles import Vehicles
from jaxbridge.solve.signals.crests import Sample, crest

# The share of the tolerance for the error between samples, and the steps between two looks at the energy.
_SAMPLING_SHARE, _STRIDE = 0.2, 16
_TAYLOR_TERMS = 14


class SignalPeaks(NamedTuple):
    """One entry for each signal."""

    values: Array
    times: Array


def later_peaks(traffic: Vehicles, names: list[str], tolerance: float, end: State, peaks: SignalPeaks) -> SignalPeaks:
    """The `peaks` of the named signals, raised by any that come later. `end` holds each vehicle as it was uncoupled."""
    schedule = traffic.crossing.schedule
    # A vehicle is uncoupled as the one that takes its place enters. One that is only padding never enters.
    releases = schedule.entries[traffic.capacity * traffic.wheel_count :: traffic.wheel_count] / schedule.speed
    weights = schedule.axles.weights.reshape(-1, traffic.wheel_count)
    radians = (384 * _SAMPLING_SHARE * tolerance) ** 0.25

    def follow(loop: tuple[Array, SignalPeaks]) -> tuple[Array, SignalPeaks]:
        j, peaks = loop
        z, rate, weight, release = (
            jax.lax.dynamic_index_in_dim(each, j, keepdims=False)
            for each in (end.position.vehicles.T, end.velocity.vehicles.T, weights, releases)
        )
        vehicle = _FreeVehicle(traffic, traffic.system.select(j, 1), names, weight)
        released = release < jnp.inf
        start = jnp.where(released, release, 0)
        return j + 1, vehicle.follow(z, rate, start, schedule.times[1] - start, radians, released, peaks)

    return jax.lax.while_loop(lambda loop: loop[0] < len(releases), follow, (jnp.int32(0), peaks))[1]


class _Progress(NamedTuple):
    steps: Array
    z: Array
    rate: Array
    sample: Sample
    # By row, the peak so far and the number of steps to it.
    best: Array
    best_steps: Array


class _FreeVehicle:
    """One vehicle, whose signals are the rows  static + on_z·z + on_rate·ż."""

    def __init__(self, traffic: Vehicles, system: VehicleSystem, names: list[str], weights: Array) -> None:
        self.system, self.stiffness, self.damping = system, system.stiffness[..., 0], system.damping[..., 0]
        signals = [[CONTACT_SIGNS.get(name, 1) * each for each in traffic.free_signal(system, name)] for name in names]
        self.on_z, self.on_rate = (jnp.concatenate(each)[..., 0] for each in zip(*signals, strict=True))
        self.static = jnp.concatenate(
            [CONTACT_SIGNS[name] * weights if name in CONTACT_SIGNS else jnp.zeros(1) for name in names]
        )
        # By row: which signal it belongs to, and whether its worst value is its least.
        self.signal = np.repeat(np.arange(len(names)), [len(on_z) for on_z, _ in signals])
        self.least = np.isin(names, list(CONTACT_SIGNS))[self.signal]

    def follow(
        self, z: Array, rate: Array, start: Array, duration: Array, radians: float, wanted: Array, peaks: SignalPeaks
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
            value, fraction = crest(now.sample, after := sample(z, rate), self.least)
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

    def _exponential(self, h: Array) -> list[list[Array]]:
        """The four blocks of exp(Ah), by Horner's rule on its Taylor series."""
        size = len(self.stiffness)
        top, bottom = jnp.eye(size, 2 * size), jnp.eye(size, 2 * size, size)

        def one_term(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            k, upper, lower = loop
            return k - 1, top + h / k * lower, bottom - h / k * (self.stiffness @ upper + self.damping @ lower)

        _, *halves = jax.lax.while_loop(lambda loop: loop[0] > 0, one_term, (float(_TAYLOR_TERMS), top, bottom))
        return [[each[:, :size], each[:, size:]] for each in halves]
