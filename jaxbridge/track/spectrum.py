"""The spectrum of the rail's deflection under moving loads, on a grid that suits the case."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import over_lanes
from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Case
from jaxbridge.track.transfer import wave_response

CHUNK = 32
ORDERS = {"displacement": 0, "velocity": 1, "acceleration": 2}


class Spectrum(NamedTuple):
    """Samples from 0 to the cut-off, and zeros after."""

    omega: Array
    # By position and frequency, in m·s.
    values: Array
    # Of the trapezoidal rule, so that the history is Re Σ weights · values · exp(iωt).
    weights: Array
    # The history repeats with this period, and the train passes in the middle of it.
    start: Array
    period: Array


def passing_time(case: Case) -> tuple[Array, Array]:
    """When the middle of the train passes, and for how long the rail responds."""
    track, traffic = case.bridge, case.traffic
    axles, d = traffic.axles(), track.sleeper_spacing
    length = jnp.max(jnp.where(axles.weights > 0, axles.offsets, 0))
    support = 1 / (1 / track.pad_stiffness + 1 / track.bed_stiffness)
    reach = jnp.maximum(7 * (4 * track.E * track.I_vertical * d / support) ** 0.25, 3 * d)
    # The slowest free vibration to decay is that of the sleepers with the rail. It counts if it lies below the cut-off.
    mass = track.sleeper_mass + track.mass_per_length * d
    damping = track.bed_damping + track.pad_damping * (support / track.pad_stiffness) ** 2
    decay_time = jnp.where((2 * math.pi * track.max_frequency) ** 2 * mass > support / 2, 8 * mass / damping, 0)
    duration = (length + 2 * reach) / traffic.speed + 8 / track.max_frequency + jnp.minimum(decay_time, 10)
    return jax.lax.stop_gradient(((length + d) / 2 / traffic.speed, duration))


def first_grid(case: Case) -> Array:
    """How many intervals of frequency to try first: an even number, which nearly fills its chunks."""
    intervals = 2 * passing_time(case)[1] * jax.lax.stop_gradient(case.bridge.max_frequency)
    return jnp.ceil((intervals + 2) / CHUNK) * CHUNK - 2


def spectrum(case: Case, intervals: Array, capacity: int) -> Spectrum:
    track, traffic, at = case.bridge, case.traffic, case.at
    axles, speed = traffic.axles(), traffic.speed
    step = 2 * math.pi * track.max_frequency / intervals
    carrier = getattr(traffic, "load_frequency", None)
    carriers = jnp.zeros(1) if carrier is None else 2 * math.pi * carrier * np.array([1.0, -1.0])

    def one(index: Array) -> Array:
        # Just off zero, where a free rail can twist without bound.
        omega = jnp.maximum(jnp.minimum(index, intervals), 1e-4) * step

        def sideband(shift: Array) -> Array:
            wavenumber = (omega - shift) / speed
            train = jnp.sum(axles.weights * jnp.exp(-1j * wavenumber * axles.offsets))
            return jax.vmap(lambda place: wave_response(track, omega, wavenumber, place))(at) * train / speed

        return jnp.mean(jax.vmap(sideband)(carriers), axis=0)

    def fill(chunk: Array, values: Array) -> Array:
        found = over_lanes(one, chunk * CHUNK + jnp.arange(CHUNK, dtype=float), CHUNK)
        return jax.lax.dynamic_update_slice_in_dim(values, found, chunk * CHUNK, axis=1)

    chunks = jnp.minimum(intervals // CHUNK + 1, capacity // CHUNK).astype(jnp.int32)
    values = jax.lax.fori_loop(jnp.int32(0), chunks, fill, jnp.zeros((len(at), capacity), complex))
    index, period = jnp.arange(capacity), 2 * math.pi / step
    weights = jnp.where((index == 0) | (index == intervals), 0.5, index < intervals) * step / math.pi
    return Spectrum(index * step, values, weights, passing_time(case)[0] - period / 2, period)
