"""Roads made of simple pieces: a step, a ramp, a bump and a polyline. Each may be smoothed over a tyre's patch.

A tyre with a patch of length p feels the mean height under it,  (H(x + p/2) − H(x − p/2)) / p,  where H is the integral
of the height (Captain, Boghani and Wormley, Analytical tire models for dynamic vehicle simulation, 1979).
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from jaxbridge.core.lazy import Array, jnp
from jaxbridge.system.loads import Road

Height = Callable[[Array], Array]


def obstacle(kind: str, start: Array, height: Array, length: Array, patch: Array | None) -> Road:
    """A step or a ramp stays at its height. A bump is a whole wave of 1 − cos. A step has no length."""
    if kind == "step":
        step = Road(lambda x: jnp.where(x > start, height, 0.0), 0.0, jnp.reshape(start, 1))
        return _smoothed(step, lambda x: jnp.where(x > start, height * (x - start), 0.0), patch)
    ends = start + length * np.array([0.0, 1.0])
    if kind == "ramp":
        return polyline(ends, height * np.array([0.0, 1.0]), patch)
    wavenumber = 2 * math.pi / length

    def phase(x: Array) -> Array:
        return jnp.clip(wavenumber * (x - start), 0, 2 * math.pi)

    bump = Road(lambda x: height / 2 * (1 - jnp.cos(phase(x))), wavenumber, ends)
    return _smoothed(bump, lambda x: height / 2 * (phase(x) - jnp.sin(phase(x))) / wavenumber, patch)


def polyline(x: Array, height: Array, patch: Array | None) -> Road:
    """Straight lines between the points, and level beyond them."""
    x, height = jnp.asarray(x), jnp.asarray(height)
    sharp = Road(lambda at: jnp.interp(at, x, height), 0.0, x)
    if patch is None:
        return sharp
    # Heights above sea level would cost the integral its precision.
    rise = height - height[0]
    areas = jnp.pad(jnp.cumsum(jnp.diff(x) * (rise[1:] + rise[:-1]) / 2), (1, 0))

    def integral(at: Array) -> Array:
        before = jnp.maximum(jnp.searchsorted(x, at) - 1, 0)
        return areas[before] + (at - x[before]) * (rise[before] + jnp.interp(at, x, rise)) / 2

    smooth = _smoothed(sharp, integral, patch)
    return smooth._replace(height=lambda at: height[0] + smooth.height(at))


def _smoothed(road: Road, integral: Height, patch: Array | None) -> Road:
    if patch is None:
        return road
    return road._replace(
        height=lambda x: (integral(x + patch / 2) - integral(x - patch / 2)) / patch,
        knots=jnp.concatenate([road.knots - patch / 2, road.knots + patch / 2]),
    )


def superposed(roads: list[Road]) -> Road:
    """The sum of the heights. The first road may be on a gradient."""
    knots = [each.knots for each in roads if each.knots is not None]
    return roads[0]._replace(
        height=lambda x: sum((each.height(x) for each in roads[1:]), roads[0].height(x)),
        wavenumber=functools.reduce(jnp.maximum, [each.wavenumber for each in roads]),
        knots=jnp.concatenate(knots) if knots else None,
    )
