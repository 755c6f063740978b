"""For a bridge whose acceleration fails: what a closer model would give, before anything is built.

Each refinement is run only around the worst peaks. A peak that stays above the limit shows that it is not enough. If
none does, the bridge may pass, and a check with that model has to confirm it.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.directions import Direction, as_forces, train_case
from jaxbridge.eurocode.envelope import envelope_at
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.workers import Workers
from jaxbridge.traffic.sprung_axles import SprungAxles

# So many peaks are run, each at so many speeds between these multiples of its own. Added mass lowers a resonance.
_MOST_PEAKS, _SPEEDS, _AROUND_PEAK = 3, 32, (0.95, 1.02)
SLEEPER_SPACING = 0.6


class Refinement(NamedTuple):
    # "added_damping", "spread", "track" or "coaches".
    kind: str
    # The highest that was found. NaN if it does not apply, for this reason.
    acceleration: float
    reason: str = ""


class _Peak(NamedTuple):
    acceleration: float
    speed: float
    case: Assessment
    row: int


def refinements_for(cases: list[Assessment], workers: Workers) -> list[Refinement]:
    peaks = _worst_peaks(cases)
    if not peaks:
        return []
    analysis, found = peaks[0].case.analysis, []
    for kind, (why_not, change) in _KINDS.items():
        reason = "The traffic is already more than forces." if analysis.job.traffic.coupled else why_not(analysis)
        try:
            acceleration = math.nan if reason else _highest(peaks, change, workers)
        except InputError as error:
            acceleration, reason = math.nan, f"It cannot be computed: {error.cause}."
        if math.isnan(acceleration) and not reason:
            reason = "Some crossings could not be computed."
        found.append(Refinement(kind, acceleration, reason))
    return found


def _worst_peaks(cases: list[Assessment]) -> list[_Peak]:
    """Those that fail, the highest first, and one for each train."""
    by_train: dict[str, _Peak] = {}
    for case in cases:
        for row, (direction, train) in enumerate(case.rows):
            found, name = case.peak_among([row]), direction.trains[train]
            highest = by_train[name].acceleration if name in by_train else case.situation.rules.limit
            if found["acceleration"] > highest:
                by_train[name] = _Peak(found["acceleration"], found["speed"], case, row)
    return sorted(by_train.values(), key=lambda each: -each.acceleration)[:_MOST_PEAKS]


def _highest(peaks: list[_Peak], change: Callable[[Analysis, Direction, int], Job], workers: Workers) -> float:
    highest = 0.0
    for peak in peaks:
        # A refinement seldom raises a peak, so a lower one cannot become the highest.
        if peak.acceleration <= highest:
            break
        analysis, (direction, train) = peak.case.analysis, peak.case.rows[peak.row]
        changed = dataclasses.replace(
            analysis, directions=[Direction(direction.name, change(analysis, direction, train))]
        )
        low, high = np.clip(peak.speed * np.array(_AROUND_PEAK), *analysis.speeds)
        speeds = np.geomspace(low, high, _SPEEDS)
        highest = float(np.maximum(highest, envelope_at(changed, workers, speeds).acceleration.max()))
    return highest


def _one_train(direction: Direction, train: int) -> Job:
    return dataclasses.replace(direction.job, axes=tuple(axis.take([train]) for axis in direction.job.axes))


def _extra_damping(analysis: Analysis) -> float:
    return float(analysis.situation.rules.unchecked(added_damping=True).extra_damping(analysis.longest_span))


def _why_no_added_damping(analysis: Analysis) -> str:
    if analysis.situation.rules.added_damping:
        return "It is included already."
    if analysis.bridge.more_damped(0) is None:
        return "The bridge's damping is not given as a ratio."
    return "" if _extra_damping(analysis) > 0 else "The code adds none on so long a span."


def _with_added_damping(analysis: Analysis, direction: Direction, train: int) -> Job:
    bridge = analysis.bridge.more_damped(_extra_damping(analysis))
    assert bridge is not None
    return dataclasses.replace(_one_train(direction, train), bridge=bridge)


def _why_not_spread(analysis: Analysis) -> str:
    spread = analysis.bridge.spreads_axles() or analysis.job.traffic.value_of("sleeper_spread") is not None
    return "The axles are spread already." if spread else ""


def _why_no_track(analysis: Analysis) -> str:
    if analysis.situation.rules.track != "ballasted":
        return "The typical track is a ballasted one."
    return "It is included already." if analysis.bridge.has_track() else ""


def _with_track(analysis: Analysis, direction: Direction, train: int) -> Job:
    """In place of any other spreading. The bridge's mass is taken to include the rails and the sleepers."""
    job = _one_train(direction, train)
    bridge = analysis.bridge.without_track().unchecked(typical_track="Zhai", rail_mass_per_length=0.0, sleeper_mass=0.0)
    bridge.validate(warn=False)
    return dataclasses.replace(job, bridge=bridge, traffic=job.traffic.unchecked(sleeper_spread=None))


def _with_spread_axles(analysis: Analysis, direction: Direction, train: int) -> Job:
    job = _one_train(direction, train)
    return dataclasses.replace(job, traffic=job.traffic.unchecked(sleeper_spread=SLEEPER_SPACING))


def _why_no_coaches(analysis: Analysis) -> str:
    if analysis.situation.rules.added_damping:
        return "The added damping stands for them already."
    spread = analysis.job.traffic.value_of("sleeper_spread") is not None
    return "Vehicles cannot be spread by sleeper_spread." if spread else ""


def _with_coaches(analysis: Analysis, direction: Direction, train: int) -> Job:
    forces = as_forces(train_case(direction.job, train).traffic)
    axles = {name: forces.value_of(name) for name in ("axle_positions", "axle_loads", "speed")}
    return dataclasses.replace(direction.job, axes=(), traffic=SprungAxles.blank().unchecked(**axles))


_KINDS = {
    "added_damping": (_why_no_added_damping, _with_added_damping),
    "spread": (_why_not_spread, _with_spread_axles),
    "track": (_why_no_track, _with_track),
    "coaches": (_why_no_coaches, _with_coaches),
}
