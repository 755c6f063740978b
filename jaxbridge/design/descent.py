"""The three stages of the search: cover the bounds, descend from many starts, and polish the best."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import optax

from jaxbridge.design.trials import Batch, Trials

_STARTS, _STEPS, _POLISHED = 8, 20, 3
# The polish aims this far inside the limits, so that it ends within them.
_MARGIN = 2e-5
_MOST_CONSTRAINTS = 200


def search(trials: Trials) -> np.ndarray:
    """The best point of the unit cube."""
    size = len(trials.problem.bounds)
    points = _cover(size)
    # The program with gradients compiles on another core meanwhile.
    with ThreadPoolExecutor(1) as other:
        warming = other.submit(Trials(trials.problem, trials.workers).run, points[:1])
        trials.run(points, gradients=False)
        warming.result()
    spacing = len(points) ** (-1 / size)
    descend(trials, trials.best(_STARTS, 2.5 * spacing / size), min(spacing, 0.08))
    for point in trials.best(_POLISHED, 0.03):
        polish(trials, point)
    return trials.best(1, 0)[0]


def _cover(size: int) -> np.ndarray:
    """An even grid of one variable, or Roberts's sequence of several with the two far corners."""
    if size == 1:
        return np.linspace(0, 1, 97)[:, None]
    ratio = functools.reduce(lambda x, _: (1 + x) ** (1 / (size + 1)), range(40), 2.0)
    spread = (0.5 + np.arange(min(96 * size, 768))[:, None] * ratio ** -np.arange(1.0, size + 1)) % 1
    return np.concatenate([np.zeros((1, size)), np.ones((1, size)), spread])


def descend(trials: Trials, points: np.ndarray, stride: float) -> None:
    """Adam, on a smoothed worst case that tightens. A design beyond the limits heads for them first."""
    steps = _STEPS + 8 * (points.shape[1] - 1)
    optimizer = optax.adam(optax.exponential_decay(stride, steps, 0.05), b1=0.5, b2=0.9)

    @jax.jit
    def advance(points: jax.Array, state: optax.OptState, direction: jax.Array) -> tuple[jax.Array, optax.OptState]:
        change, state = optimizer.update(direction, state)
        return optax.projections.projection_hypercube(optax.apply_updates(points, change)), state

    with jax.enable_x64(True):
        state = jax.jit(optimizer.init)(points)
        for sharpness in np.geomspace(30, 1000, steps):
            batch = trials.run(points)
            directions = np.nan_to_num([_uphill(trials, batch, i, sharpness) for i in range(len(points))])
            # Only directions count, so the objective and the limits need no common scale.
            directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
            moved, state = advance(points, state, directions)
            points = np.asarray(moved)


def _uphill(trials: Trials, batch: Batch, i: int, sharpness: float) -> np.ndarray:
    problem = trials.problem

    def smoothed_slope(name: str) -> np.ndarray:
        response = batch.responses[name][i]
        weights = np.exp(sharpness * (response - response.max()) / (abs(response.max()) or 1))
        return weights @ batch.slopes[name][i] / weights.sum()

    breached = [name for name in problem.limits if trials.breach(name, batch.responses[name][i].max()) > 0]
    if breached:
        return sum(smoothed_slope(name) / trials.scale(name) for name in breached)  # type: ignore[return-value]
    _, direct, through = trials.judge(batch.points[i], [batch.responses[name][i].max() for name in problem.judged])
    return direct + sum(weight * smoothed_slope(name) for weight, name in zip(through, problem.judged, strict=True))


def polish(trials: Trials, start: np.ndarray) -> None:
    """SLSQP with each case as a constraint of its own, which lands exactly on the kinks where optima lie.

    Each judged quantity has a ceiling as one more unknown. With no design yet within the limits, the only
    ceiling is on their breach.
    """
    from scipy.optimize import minimize

    problem, size = trials.problem, len(start)
    run = functools.cache(lambda point: trials.run(np.clip([point], 0, 1)))
    first = run(tuple(start))
    if not math.isfinite(trials.excess[-1]):
        return
    rescue = trials.excess.min() > 0
    judged = () if rescue else problem.judged
    sizes = np.array([abs(first.responses[name].max()) or 1 for name in judged])
    cases = {
        name: np.argsort(-r[0])[: min(_MOST_CONSTRAINTS, np.isfinite(r).sum())] for name, r in first.responses.items()
    }
    ceilings = [trials.excess[-1]] if rescue else [first.responses[name].max() for name in judged] / sizes
    _, direct, through = trials.judge(start, [first.responses[name].max() for name in problem.judged])
    # Scaled so that the first step, which is as long as the gradient, stays near the start.
    scale = 20 * (np.linalg.norm(np.append(direct, 0 if rescue else through * sizes)) or 1)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        if rescue:
            return x[-1] / 20, np.eye(len(x))[-1] / 20
        value, direct, through = trials.judge(x[:size], list(x[size:] * sizes))
        return value / scale, np.append(direct, through * sizes) / scale

    def slack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        batch, values, slopes = run(tuple(x[:size])), [np.ones(1)], [np.zeros((1, len(x)))]

        def add(name: str, excess: np.ndarray, scale: float, ceiling: int | None) -> None:
            lift = np.zeros(len(x)) if ceiling is None else np.eye(len(x))[ceiling]
            values.append(lift @ x - np.nan_to_num(excess[cases[name]], nan=1e3))
            slopes.append(lift - np.pad(batch.slopes[name][0, cases[name]] / scale, ((0, 0), (0, len(x) - size))))

        for k, name in enumerate(judged):
            add(name, batch.responses[name][0] / sizes[k], sizes[k], size + k)
        for name in problem.limits:
            add(
                name,
                trials.breach(name, batch.responses[name][0]) + _MARGIN,
                trials.scale(name),
                -1 if rescue else None,
            )
        return np.concatenate(values), np.concatenate(slopes)

    minimize(
        objective,
        np.append(start, ceilings),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * size + [(None, None)] * len(ceilings),
        constraints={"type": "ineq", "fun": lambda x: slack(x)[0], "jac": lambda x: slack(x)[1]},
        options={"maxiter": 10 + 8 * size, "ftol": 1e-7},
    )
    if rescue and trials.excess.min() == 0:
        polish(trials, trials.best(1, 0)[0])
