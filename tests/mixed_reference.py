"""An independent solution for any axles on a simple span with any dampers: SciPy's DOP853, restarted at each event."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

G = 9.81
SPAN, MASS_PER_LENGTH, EI, DAMPING_RATIO = 24.0, 11e3, 2.5e10, 0.015
WAVES = np.arange(1, 4) * np.pi / SPAN
OMEGA, MODAL_MASS = WAVES**2 * np.sqrt(EI / MASS_PER_LENGTH), MASS_PER_LENGTH * SPAN / 2


class Axle(NamedTuple):
    """A force; a mass if it has `inertia`; or a sprung mass if it has a `stiffness`."""

    weight: float
    speed: float
    # From the deck at time zero.
    distance: float = 0.0
    backward: bool = False
    inertia: bool = False
    stiffness: float = 0.0
    damping: float = 0.0
    # The factors on the three sines in its lane.
    lane: tuple = (1.0, 1.0, 1.0)


def histories(axles, times, at, dampers=(), road_curvature=np.zeros_like, kinks=()):
    """Deflection and acceleration by time and position. A damper is mass, frequency, damping ratio and position.

    Only masses feel the road: `road_curvature(x)` is the second derivative of its height, which jumps at the `kinks`.
    """
    weight, speed, distance, backward, inertia, stiffness, damping, lane = map(np.array, zip(*axles, strict=True))
    mass, velocity = weight / G, np.where(backward, -speed, speed)
    hung, tuned, ratio, place = np.reshape(dampers, (-1, 4)).T
    tuned, under_dampers = 2 * np.pi * tuned, np.sin(np.outer(place * SPAN, WAVES))
    parts = np.cumsum([3, len(hung), len(axles)] * 2)

    def rates(t, y, on):
        q, u, z, dq, du, dz = np.split(y, parts[:-1])
        x = velocity * t + np.where(backward, SPAN + distance, -distance)
        shape, slope = (
            on[:, None] * lane * f for f in (np.sin(np.outer(x, WAVES)), WAVES * np.cos(np.outer(x, WAVES)))
        )
        spring = stiffness * (z - shape @ q) + damping * (dz - shape @ dq - velocity * (slope @ q))
        path = 2 * velocity * (slope @ dq) - speed**2 * ((shape * WAVES**2) @ q + road_curvature(x))
        pull = hung * tuned * (tuned * (u - under_dampers @ q) + 2 * ratio * (du - under_dampers @ dq))
        load = (weight + spring - inertia * mass * path) @ shape + pull @ under_dampers
        matrix = MODAL_MASS * np.eye(3) + (shape.T * inertia * mass) @ shape
        ddq = np.linalg.solve(matrix, load - MODAL_MASS * OMEGA * (2 * DAMPING_RATIO * dq + OMEGA * q))
        return np.concatenate([dq, du, dz, ddq, -pull / hung, -spring / mass])

    events = np.unique([0, times.max() + 1e-9, *(np.add.outer([0, SPAN, *kinks], distance) / speed).ravel()])
    y, found = np.zeros(parts[-1]), np.zeros((2, len(times), 3))
    for start, stop in itertools.pairwise(events):
        travelled = speed * (start + stop) / 2 - distance
        on = (travelled > 0) & (travelled < SPAN)
        solution = solve_ivp(rates, (start, stop), y, "DOP853", dense_output=True, args=(on,), rtol=1e-8, atol=1e-12)
        y = solution.y[:, -1]
        for i in np.flatnonzero((times >= start) & (times < stop)):
            state = solution.sol(times[i])
            found[:, i] = state[:3], rates(times[i], state, on)[parts[2] : parts[2] + 3]
    return dict(zip(("displacement", "acceleration"), found @ np.sin(np.outer(WAVES, at) * SPAN), strict=True))
