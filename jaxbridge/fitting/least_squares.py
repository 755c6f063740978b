"""The nearest minimum of the misfit over all the records, by SciPy's trust-region method with exact derivatives.

Each channel has its own baseline and its own noise. The baseline is linear in its coefficients, so it is projected out
of the record, the model and the derivatives alike. The noise is the residual's standard deviation, by which the channel
is weighted in the next pass. That gives the maximum of the likelihood under Gaussian noise.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from jaxbridge.fitting.baselines import without_baseline
from jaxbridge.fitting.predictions import Predictions

# No channel counts as more exact than this share of its own size, so that one without noise keeps a finite weight.
_LEAST_NOISE = 1e-6


class Point(NamedTuple):
    # Of the unknowns, from 0 to 1 between their bounds.
    places: np.ndarray
    # By record: when the traffic enters after the first sample, and the sign of each channel.
    entries: np.ndarray
    signs: list[np.ndarray]


class Comparison(NamedTuple):
    """One record beside the model, by sample and channel."""

    # The model with the sensor's sign, and the record less that; both without what a baseline could account for.
    signal: np.ndarray
    residual: np.ndarray
    # Of `signal`, with a last axis over the places of all the unknowns and then the entries of all the records.
    slopes: np.ndarray
    # The sensor's offset and drift.
    baseline: np.ndarray
    # By channel.
    noise: np.ndarray


def compare(records: list[Predictions], point: Point) -> list[Comparison]:
    comparisons = []
    for k, record in enumerate(records):
        passage, signs = record.passage, point.signs[k]
        model, own = record.linearised(point.places, point.entries[k])
        slopes = np.zeros((*model.shape, len(point.places) + len(records)))
        slopes[..., [*record.indices, len(point.places) + k]] = (
            without_baseline(own, passage.baselines) * signs[:, None]
        )
        signal = without_baseline(signs * model, passage.baselines)
        residual = passage.levelled - signal
        noise = np.maximum(residual.std(axis=0), _LEAST_NOISE * passage.measured.std(axis=0))
        comparisons.append(Comparison(signal, residual, slopes, passage.measured - signs * model - residual, noise))
    return comparisons


def deviance(comparisons: list[Comparison]) -> float:
    """Twice the negative logarithm of the likelihood, apart from a constant. It is infinite if the model fails."""
    total = sum(2 * len(each.residual) * np.log(each.noise).sum() for each in comparisons)
    return float(total) if all(np.isfinite(each.slopes).all() for each in comparisons) and total < np.inf else np.inf


def descend(records: list[Predictions], point: Point, passes: int, evaluations: int) -> tuple[Point, float]:
    """The minimum and its deviance. Each pass weights the channels anew, and runs the model at most so many times."""
    count = len(point.places)

    def moved(x: np.ndarray) -> Point:
        return point._replace(places=x[:count], entries=x[count:])

    @functools.lru_cache(maxsize=2)
    def at(x: tuple[float, ...]) -> list[Comparison]:
        return compare(records, moved(np.array(x)))

    def weighted(part: str, x: np.ndarray, noise: list[np.ndarray]) -> np.ndarray:
        parts = (getattr(each, part).swapaxes(1, -1) / own for each, own in zip(at(tuple(x)), noise, strict=True))
        return np.concatenate([each.swapaxes(1, -1).reshape(-1, *each.shape[1:-1]) for each in parts])

    x = np.concatenate([np.clip(point.places, 1e-9, 1 - 1e-9), point.entries])
    bounds = np.array([[0.0, 1.0]] * count + [[-np.inf, np.inf]] * len(records)).T
    for _ in range(passes if deviance(at(tuple(x))) < np.inf else 0):
        x = optimize.least_squares(
            lambda x, noise: -weighted("residual", x, noise),
            x,
            lambda x, noise: np.nan_to_num(weighted("slopes", x, noise)),
            bounds,
            args=([each.noise for each in at(tuple(x))],),
            max_nfev=evaluations,
            ftol=1e-7,
        ).x
    return moved(x), deviance(at(tuple(x)))
