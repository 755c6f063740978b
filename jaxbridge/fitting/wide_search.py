"""Starting points for least squares, from the whole range of the unknowns.

The misfit has a minimum wherever the model is out of step by whole cycles, and the right one may be under 1 % wide in
speed and frequency. So a Sobol sample covers the range, and differential evolution works on from its best points.
The start time is no dimension of this search, since cross-correlation tries all its values at once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from jaxbridge.core.errors import InputError
from jaxbridge.fitting.alignment import Alignment, Match, joined
from jaxbridge.fitting.predictions import BATCH, Predictions
from jaxbridge.fitting.residuals import highest_frequency

_SOBOL_POINTS, _GENERATIONS, _POINTS_ON_LINE = 1024, 20, 256
_SAMPLES_PER_CYCLE, _FEWEST_SAMPLES, _MOST_SAMPLES = 10, 512, 2**15
# The free vibration is compared for at most so many periods.
_FREE_PERIODS = 30
# The longest record, in periods of the first mode.
_MOST_PERIODS = 10_000
# Two candidates count as different if their entries or their places differ by more than this, in periods or ranges.
_DISTINCT = 0.3
# Each item of these lists has minima of its own, so each is a dimension of the search.
_SOUGHT_APART = ("harmonic_frequencies", "harmonic_phases", "damage_position")


class Candidate(NamedTuple):
    places: np.ndarray
    entry: float
    signs: np.ndarray


class WideSearch:
    """For one record."""

    def __init__(self, predictions: Predictions) -> None:
        self.predictions, passage, problem = predictions, predictions.passage, predictions.problem
        spread = stats.qmc.Sobol(len(problem.unknowns), seed=0).random(BATCH)
        begins, ends, frequencies = predictions.scales(np.vstack([problem.start(), spread[1:]]))
        if not np.isfinite(ends * frequencies).any():
            raise InputError("parameters", "the bridge has no frequency at any point tried", "Check it, and the bounds")
        self.frequency, end = float(np.nanmedian(frequencies)), float(np.nanmax(ends))
        if not 1 <= (periods := passage.elapsed[-1] * self.frequency) <= _MOST_PERIODS:
            cause = f"it lasts {passage.elapsed[-1]:.4g} s, which is {periods:.3g} periods of the bridge"
            remedy = f"Check the unit of its times, and give from 1 to {_MOST_PERIODS:,} periods"
            raise InputError("records", cause, remedy, passage.log.path)
        # Vehicles feel the road before they reach the deck.
        self.begin = float(np.nanmin(begins))
        duration = end - self.begin + min(passage.elapsed[-1], _FREE_PERIODS / self.frequency)
        highest = max(self.frequency, highest_frequency(passage.elapsed, passage.levelled))
        wanted = np.clip(duration * highest * _SAMPLES_PER_CYCLE, _FEWEST_SAMPLES, _MOST_SAMPLES)
        count = 2 ** math.ceil(math.log2(wanted))
        self.times = self.begin + duration / count * np.arange(count)
        self.alignment = Alignment(passage.elapsed, passage.measured, passage.drift, duration / count, count)

    def candidates(self, base: np.ndarray, varied: list[int], effort: int, most: int) -> list[Candidate]:
        """The best points that differ from each other, best first. Only the `varied` unknowns leave `base`.

        The items of most lists move together. `effort` multiplies the work, and also seeds it.
        """
        targets = [self.predictions.problem.unknowns[i].target for i in varied]
        names = [each.name if each.parameter.endswith(_SOUGHT_APART) else each.parameter for each in targets]
        dimension, size = [list(dict.fromkeys(names)).index(name) for name in names], len(set(names))
        tried, matches = list[np.ndarray](), list[Match]()

        def misfits(points: np.ndarray) -> np.ndarray:
            places = np.tile(base, (len(points), 1))
            for i, k in zip(varied, dimension, strict=True):
                together = np.mean(base[varied][np.equal(dimension, k)])
                places[:, i] = np.clip(base[i] - together + points[:, k], 0, 1)
            tried.append(places)
            matches.append(self._match(places))
            return matches[-1].misfit

        _explore(misfits, size, effort)
        return self._distinct(np.concatenate(tried), joined(matches), most)

    def _match(self, places: np.ndarray) -> Match:
        batches = (places[first : first + BATCH] for first in range(0, len(places), BATCH))
        return joined(self.alignment.match(self.predictions.histories(each, self.times)) for each in batches)

    def _distinct(self, places: np.ndarray, match: Match, most: int) -> list[Candidate]:
        found, left, entries = list[Candidate](), np.argsort(match.misfit), match.start - self.begin
        while len(left) and len(found) < most:
            found.append(best := Candidate(places[left[0]], float(entries[left[0]]), match.signs[left[0]]))
            periods = np.abs(entries[left] - best.entry) * self.frequency
            left = left[np.maximum(periods, np.abs(places[left] - best.places).max(axis=1)) > _DISTINCT]
        return found


def _explore(misfits: Callable[[np.ndarray], np.ndarray], size: int, effort: int) -> None:
    """Call `misfits` with rows of points in a unit cube of `size` dimensions, more and more of them near its minima."""
    if size < 2:
        misfits(np.linspace(0, 1, effort * _POINTS_ON_LINE)[:, None] if size else np.zeros((1, 0)))
        return
    sobol = stats.qmc.Sobol(size, seed=effort).random(effort * _SOBOL_POINTS)
    optimize.differential_evolution(
        lambda points: misfits(points.T),
        [(0, 1)] * size,
        strategy="rand1bin",
        maxiter=_GENERATIONS * math.isqrt(effort),
        init=sobol[np.argsort(misfits(sobol))[: BATCH * math.isqrt(effort)]],
        seed=effort,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
