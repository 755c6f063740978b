"""From a fit's problem to the best point: wide searches, each followed by least squares, until only noise is left."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import FREE_PERIODS
from jaxbridge.fitting.least_squares import Comparison, Point, compare, descend
from jaxbridge.fitting.predictions import Predictions
from jaxbridge.fitting.problem import FitProblem
from jaxbridge.fitting.residuals import unexplained
from jaxbridge.fitting.wide_search import WideSearch

# The work of each search, as a multiple of the first. The next one runs only while more signal than this is left.
_EFFORTS, _GOOD_ENOUGH = (1, 2, 4), 0.02
# From each search, least squares starts at so many points, and first takes so many steps from each.
_STARTS, _FIRST_STEPS = 5, 20
# A channel shows the traffic if the model cuts its deviance by this much. A match with pure noise gains about 30.
_LEAST_GAIN = 60
# A record shows the traffic only if it begins so many periods before the last axle leaves.
_FORCED_PERIODS = 0.5


class Found(NamedTuple):
    point: Point
    comparisons: list[Comparison]
    # By record and channel: see `residuals.unexplained`. It is 1 where the model finds nothing.
    unexplained: list[np.ndarray]
    # By record, whether it shows only the free vibration.
    late: list[bool]
    # The other minima, each with the amount by which its deviance is higher.
    others: list[tuple[Point, float]]


def search(problem: FitProblem, device: Any, advance: Callable[[int], None]) -> Found:
    """`advance` is called with 1 for each minimum that is tried."""
    records = [Predictions(problem, k, device) for k in range(len(problem.passages))]
    searches, minima = [WideSearch(each) for each in records], list[tuple[Point, float]]()
    for attempt, effort in enumerate(_EFFORTS):
        for start in _starts(problem, searches, attempt % len(records), effort):
            minima.append(descend(records, start, 1, _FIRST_STEPS))
            advance(1)
        best, least = min(minima, key=lambda each: each[1])
        if least == np.inf:
            continue
        best, least = descend(records, best, 3, 100)
        minima.append((best, least))
        comparisons = compare(records, best)
        left = [_unexplained(record, best, own) for record, own in zip(records, comparisons, strict=True)]
        if np.concatenate(left).max() < _GOOD_ENOUGH:
            break
    if least == np.inf:
        raise InputError("parameters", "the crossing fails at every point tried", "Check the models and the bounds")
    late = [_begins_late(record, best, entry) for record, entry in zip(records, best.entries, strict=True)]
    return Found(best, comparisons, left, late, [(point, deviance - least) for point, deviance in minima])


def _starts(problem: FitProblem, searches: list[WideSearch], leader: int, effort: int) -> list[Point]:
    """One record leads, with all its unknowns. Each of the others then settles only those that are still open."""
    points = []
    for lead in searches[leader].candidates(problem.start(), problem.indices(leader), effort, _STARTS):
        places, settled, found = lead.places, set(problem.indices(leader)), {leader: lead}
        for k in [k for k in range(len(searches)) if k != leader]:
            (found[k],) = searches[k].candidates(places, sorted(set(problem.indices(k)) - settled), effort, 1)
            places, settled = found[k].places, settled | set(problem.indices(k))
        ordered = [found[k] for k in range(len(searches))]
        points.append(Point(places, np.array([each.entry for each in ordered]), [each.signs for each in ordered]))
    return points


def _begins_late(record: Predictions, point: Point, entry: float) -> bool:
    _, (end,), (frequency,) = record.scales(point.places[None])
    last_exit = end - FREE_PERIODS / frequency
    return bool(entry < -last_exit / 2 and (entry + last_exit) * frequency < _FORCED_PERIODS)


def _unexplained(record: Predictions, point: Point, own: Comparison) -> np.ndarray:
    passage, frequency = record.passage, record.scales(point.places[None]).frequencies[0]
    gain = 2 * len(own.residual) * np.log(passage.levelled.std(axis=0) / own.noise)
    return np.where(gain > _LEAST_GAIN, unexplained(passage.elapsed, own.signal, own.residual, frequency), 1.0)
