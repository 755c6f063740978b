"""SciPy in a loop, and Diffrax under vmap. Each maker returns peaks(speeds, setting)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.equations import right_side, span_of
from benchmarks.jobs import Job

Peaks = Callable[[np.ndarray, float], np.ndarray]
TOLERANCES = [1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7]
_SAMPLES = 2000


def _size(job: Job) -> float:
    """Of the first modal coordinate, for the absolute tolerance."""
    span = span_of(job)
    return float(span.weights.max() * np.abs(span.amplitude / span.omega**2).max())


def _crest(signal: Any, xp: Any) -> Any:
    a, b, c = signal[:-2], signal[1:-1], signal[2:]
    return xp.max(xp.where((b > a) & (b > c), b + (c - a) ** 2 / (8 * (2 * b - a - c) + 1e-300), b))


def scipy_peer(job: Job, method: str = "RK45", samples: int = _SAMPLES) -> Peaks:
    span, (rates, size) = span_of(job), right_side(job, np)

    def peak(speed: float, tolerance: float) -> float:
        times = np.linspace(0, span.duration(speed), samples)
        y = solve_ivp(
            rates,
            times[[0, -1]],
            np.zeros(size),
            method,
            times,
            args=(speed,),
            rtol=tolerance,
            atol=tolerance * _size(job),
        ).y
        with np.errstate(all="ignore"):
            return _crest(np.abs(span.at_middle @ y[: len(span.k)]), np)

    return lambda speeds, tolerance: np.array([peak(speed, tolerance) for speed in speeds])


def diffrax_peer(job: Job) -> Peaks:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    span, (rates, size) = span_of(job), right_side(job, jnp)

    def peak(speed: jax.Array, tolerance: jax.Array) -> jax.Array:
        end = span.duration(speed)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            diffrax.Tsit5(),
            0.0,
            end,
            None,
            jnp.zeros(size),
            speed,
            saveat=diffrax.SaveAt(
                ts=jnp.linspace(0, 1, _SAMPLES // 2) * end, fn=lambda t, y, _: span.at_middle @ y[: len(span.k)]
            ),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance * _size(job)),
            max_steps=None,
        )
        return _crest(jnp.abs(solution.ys), jnp)

    batched = jax.jit(jax.vmap(peak, (0, None)))
    return lambda speeds, tolerance: np.asarray(batched(speeds, tolerance))
