"""Miner's sum for a steel detail, from rainflow counts of the bending moment under each train."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbridge.core.limits import MAX_FREE_PERIODS
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.criterion import Criterion, figure
from jaxbridge.eurocode.criteria.influence import Influence
from jaxbridge.eurocode.criteria.superposition import TrainCrossing
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.similarity import Similar

# The cycles at the detail category, at the constant amplitude limit and at the cut-off limit.
_AT_CATEGORY, _AT_KNEE, _AT_CUT_OFF = 2e6, 5e6, 1e8
_DAYS = 365
# The free vibration is followed until it has fallen to this fraction.
_DECAYED = 0.01
# How many peaks of the range over speed are counted, and how many speeds on either side a peak must exceed.
_MOST_RESONANCES, _PEAK_WIDTH = 8, 2
# An estimated range is at least this fraction of the true one.
_ESTIMATE_MARGIN = 0.8
_KEYS = ("section_modulus", "detail_category", "trains_per_day")


def rainflow(history: np.ndarray) -> np.ndarray:
    """The range of each cycle, the largest first, in a history that repeats (ASTM E1049, 5.4.5).

    Starting and ending at the highest value closes every cycle.
    """
    top = int(np.argmax(history))
    values = np.r_[history[top:], history[: top + 1]]
    values = values[np.r_[True, np.diff(values) != 0]]
    values = values[np.diff(np.sign(np.diff(values)), prepend=0, append=0) != 0]
    # A range that is smaller than both its neighbours is a cycle. Taking all those out at once leaves few for the loop.
    sizes = np.abs(np.diff(values))
    inner = 1 + np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:]))
    ranges, open_points = sizes[inner].tolist(), []
    for value in np.delete(values, np.r_[inner, inner + 1]).tolist():
        open_points.append(value)
        while len(open_points) >= 3 and abs(value - open_points[-2]) >= abs(open_points[-2] - open_points[-3]):
            ranges.append(abs(open_points[-2] - open_points[-3]))
            del open_points[-3:-1]
    return -np.sort(-np.array(ranges))


def strength_limits(category: float) -> tuple[float, float]:
    """The constant amplitude limit Δσ_D and the cut-off limit Δσ_L."""
    knee = category * (_AT_CATEGORY / _AT_KNEE) ** (1 / 3)
    return knee, knee * (_AT_KNEE / _AT_CUT_OFF) ** (1 / 5)


def damage(ranges: np.ndarray, category: float) -> np.ndarray:
    """1/N for each range of stress, on the curve of EN 1993-1-9 with slopes of 3 and 5."""
    knee, cut_off = strength_limits(category)
    return (ranges >= cut_off) * (ranges / knee) ** np.where(ranges >= knee, 3, 5) / _AT_KNEE


class TrainDamage(NamedTuple):
    train: str
    per_day: float
    speed: float
    # Of stress in one crossing, the largest first: all that do damage, and at least the largest.
    ranges: np.ndarray
    static_range: float
    # Over the design life, with and without dynamics.
    damage: float
    static_damage: float


@dataclass(frozen=True)
class Fatigue:
    """Of one mass case."""

    x: float
    mass_case: str
    trains: list[TrainDamage]

    @property
    def damage(self) -> float:
        return sum(each.damage for each in self.trains)

    @property
    def static_damage(self) -> float:
        return sum(each.static_damage for each in self.trains)


def why_no_fatigue(analysis: Analysis, influence: Influence) -> str:
    rules = analysis.situation.rules
    if "detail" not in influence.lines:
        return "The model gives no bending moments."
    if analysis.spans.other_forces:
        return f"The stress is taken from the moment alone, which would leave out {analysis.spans.other_forces}."
    missing = [key for key in _KEYS if rules.value_of(key) is None]
    if missing:
        return f"The study does not give {', '.join(missing)}."
    detail, moments = (np.abs(influence.lines[name].values).max() for name in ("detail", "moment"))
    return "The deck has no bending moment at detail_at." * bool(detail < 1e-3 * moments)


def fatigue_of(group: list[Similar], influence: Influence) -> tuple[list[Fatigue], float]:
    """The sum for each case of the group, and the sum with each train at the worst speed and mass that it may meet.

    `influence` is that of the first case. Each train does the damage of its worst direction.
    """
    analysis, detail = group[0].case.analysis, influence.lines["detail"]
    rules, names = analysis.situation.rules, analysis.directions[0].trains
    daily = np.broadcast_to(rules.trains_per_day / (1 if np.ndim(rules.trains_per_day) else len(names)), len(names))
    service = np.broadcast_to(rules.line_speed if rules.service_speed is None else rules.service_speed, len(names))
    slowest = service if rules.service_speed is not None else np.minimum(service, rules.lowest_speed)
    fastest = service * max(each.speed_factor for each in group)
    slowest_decay = max(np.diagonal(influence.damping).min() / 2, 1e-9)
    free_time = min(-math.log(_DECAYED) / slowest_decay, MAX_FREE_PERIODS * 2 * math.pi / influence.omega.min())
    spacing = np.clip(analysis.damping_ratio / 2, 0.001, 0.005)
    worst: dict[tuple[int, int], TrainDamage] = {}
    at_resonance = np.zeros(len(names))
    for direction, train in group[0].case.rows:
        k = names.index(direction.trains[train])
        crossing = TrainCrossing(influence, detail, direction, train, slowest[k], fastest[k] * free_time)
        factors = [float(each.case.analysis.defect_factor(service[k])) for each in group]
        speeds = np.geomspace(slowest[k], fastest[k], 1 + math.ceil(math.log(fastest[k] / slowest[k]) / spacing))
        crossing.solve(service[k] * each.speed_factor for each in group)
        for row in range(len(detail.x)):
            static, static_sum = _count(crossing.history(row, 0.0), rules, daily[k])
            for i, (each, factor) in enumerate(zip(group, factors, strict=True)):
                ranges, total = _count(factor * crossing.history(row, service[k] * each.speed_factor), rules, daily[k])
                found = TrainDamage(names[k], daily[k], service[k], ranges, static[0], total, static_sum)
                worst[i, k] = max(worst.get((i, k), found), found, key=lambda one: (one.damage, one.ranges[0]))
            at_resonance[k] = max(at_resonance[k], _most_damage(crossing, row, speeds, max(factors), rules, daily[k]))
    by_case = [
        Fatigue(float(detail.x[0]), case.situation.mass_case, [worst[i, k] for k in range(len(names))])
        for i, (case, _) in enumerate(group)
    ]
    return by_case, float(at_resonance.sum())


def _most_damage(
    crossing: TrainCrossing, row: int, speeds: np.ndarray, factor: float, rules: Rules, per_day: float
) -> float:
    """The largest damage over the speeds. It is counted where the range of moment has its highest peaks."""
    if len(speeds) == 1:
        return 0.0

    @functools.cache
    def counted(index: int) -> float:
        return _count(factor * crossing.history(row, speeds[index]), rules, per_day)[1]

    ranges = crossing.screening.extremes(np.array([row]), speeds).sum(axis=0)[0] * factor / rules.section_modulus
    if ranges.max() < _ESTIMATE_MARGIN * strength_limits(rules.detail_category / rules.gamma_Mf)[1]:
        return 0.0
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(ranges, _PEAK_WIDTH), 2 * _PEAK_WIDTH + 1)
    peaks = np.flatnonzero(ranges == nearby.max(axis=1))
    candidates = [*peaks[np.argsort(-ranges[peaks])][:_MOST_RESONANCES], len(speeds) - 1]
    crossing.solve(speeds[candidates])
    best, better = -1, max(candidates, key=counted)
    crossing.solve(speeds[max(better - 3, 0) : better + 4])
    while better != best:
        best = better
        better = max([best, max(best - 1, 0), min(best + 1, len(speeds) - 1)], key=counted)
    return counted(best)


def _count(moments: np.ndarray, rules: Rules, per_day: float) -> tuple[np.ndarray, float]:
    """The ranges of stress in one crossing that do damage, or else the largest; and the damage over the design life."""
    stresses, category = moments / rules.section_modulus, rules.detail_category / rules.gamma_Mf
    if (largest := np.ptp(stresses)) < strength_limits(category)[1]:
        return np.array([largest]), 0.0
    ranges = rainflow(stresses)
    each = damage(ranges, category)
    return ranges[: max(np.count_nonzero(each), 1)], float(per_day * _DAYS * rules.design_life * each.sum())


def fatigue(rules: Rules, found: Fatigue, at_resonance: float, two_masses: bool) -> Criterion:
    """The trains' speeds and the deck's mass may be known only within a range, so `at_resonance` must pass too."""
    category = rules.detail_category / rules.gamma_Mf / 1e6
    knee, cut_off = strength_limits(category)
    mass = f", with the {found.mass_case} mass" * bool(found.mass_case)
    defects = "" if rules.track_defects == "none" else ", times the factor for track defects"
    working = [
        f"Δσ = ΔM/W at {found.x:.1f} m{defects}, with W = {figure(rules.section_modulus)} m³. ΔM is counted by the "
        "rainflow method over each crossing and its free vibration.",
        f"Δσ_C/γ_Mf = {rules.detail_category / 1e6:g}/{rules.gamma_Mf:g} = {category:.1f} MPa, so Δσ_D = {knee:.1f} "
        f"MPa and Δσ_L = {cut_off:.1f} MPa. N = 5 × 10⁶ (Δσ_D/Δσ)^m, with m = 3 above Δσ_D and 5 down to Δσ_L.",
        f"Over {rules.design_life:g} years of {sum(each.per_day for each in found.trains):g} trains a day{mass}: "
        f"D = {figure(found.damage, 3)}. Without dynamics, D = {figure(found.static_damage, 3)}.",
    ]
    at_resonance, unstated = max(at_resonance, found.damage), rules.service_speed is None
    unknown = ["speed up to the line speed"] * unstated + ["mass between the two cases"] * two_masses
    reason = ""
    if unknown:
        working.append(
            "The trains run at the line speed. " * unstated
            + f"With each train at its worst {' and '.join(unknown)}, D = {figure(at_resonance, 3)}."
        )
        if at_resonance > 1:
            remedy = "State service_speed" if unstated else "Narrow the range of mass"
            reason = f"It fails if the trains resonate at some {' or '.join(unknown)}. {remedy}."
    at_worst = at_resonance if reason else None
    return Criterion("fatigue", found.damage, 1.0, "", "D = Σ n/N(Δσ) ≤ 1", tuple(working), reason, at_worst)
