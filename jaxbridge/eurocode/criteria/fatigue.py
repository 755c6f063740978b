"""Miner's sum for a steel detail, from rainflow counts of its stress under each train."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxbridge.core.limits import MAX_FREE_PERIODS
from jaxbridge.eurocode.criteria.criterion import Criterion, figure
from jaxbridge.eurocode.criteria.influence import Influence, detail_position
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.eurocode.criteria.load_effects import FEWEST_SECTIONS_PER_SPAN
from jaxbridge.eurocode.criteria.rainflow import damage, rainflow, strength_limits
from jaxbridge.eurocode.criteria.superposition import TrainCrossing
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.rules.timetable import Service
from jaxbridge.eurocode.services import service_speed_on
from jaxbridge.eurocode.similarity import Similar

_DAYS = 365
# The free vibration is followed until it has fallen to this fraction.
_DECAYED = 0.01
# Its largest range comes within so many periods.
_PERIODS_FOR_LARGEST = 5
# How many peaks of the range over speed are counted, and how many speeds on either side a peak must exceed.
_MOST_RESONANCES, _PEAK_WIDTH = 8, 2
# An estimated range is at least this fraction of the true one.
_ESTIMATE_MARGIN = 0.8
# A stress that is summed from a list of modes is taken to be at least this fraction of the true one.
_LEAST_FROM_MODES = 0.8
# Of the longest span: how far from detail_at a tabulated section may lie.
_NEAR_DETAIL = 0.03


class TrainDamage(NamedTuple):
    train: str
    per_day: float
    speed: float
    # Of stress in one crossing of the worst track, the largest first: all that do damage, and at least the largest.
    ranges: np.ndarray
    static_range: float
    # Over the design life and from all the tracks that count, with and without dynamics.
    damage: float
    static_damage: float
    x: float


@dataclass(frozen=True)
class Fatigue:
    """Of one mass case."""

    mass_case: str
    trains: list[TrainDamage]
    # "moment" or "stress": what the model gives at the detail.
    effect: str
    truncated: bool
    # With each train at the worst speed and mass that it may meet, and with any margin for a sum over modes.
    at_worst: float

    @property
    def damage(self) -> float:
        return sum(each.damage for each in self.trains)

    @property
    def static_damage(self) -> float:
        return sum(each.static_damage for each in self.trains)


def _effect_at_detail(influence: Influence) -> str | None:
    has_modulus = influence.analysis.situation.rules.section_modulus is not None
    if "stress" in influence.lines and not (has_modulus and "moment" in influence.lines):
        return "stress"
    return "moment" if "moment" in influence.lines else None


def _details(influence: Influence, effect: str) -> Lines:
    """The sections that are checked. There may be none near a stated detail_at."""
    analysis, place = influence.analysis, detail_position(influence.analysis)
    rules = analysis.situation.rules
    if "detail" in influence.lines:
        # A symmetric deck is crossed only forward. The mirrored section then stands for the backward crossing.
        one_way = rules.directions == "both" and not any(each.backward for each in analysis.directions)
        mirrored = one_way and abs(2 * place / analysis.length - 1) > 1e-6
        return influence.lines["detail"].take([0, 1] if mirrored else [0])
    lines = influence.lines[effect]
    if rules.detail_at is None and len(set(lines.x)) < FEWEST_SECTIONS_PER_SPAN * len(analysis.spans.lengths):
        # So few sections are the details themselves.
        return lines
    distance = np.abs(lines.x - place)
    farthest = math.inf if rules.detail_at is None else _NEAR_DETAIL * analysis.longest_span
    return lines.take(distance <= min(distance.min() + 1e-3, farthest))


def why_no_fatigue(influence: Influence) -> str:
    situation, effect = influence.analysis.situation, _effect_at_detail(influence)
    if effect is None:
        return "The model gives no bending moments or stresses."
    if other_forces := influence.analysis.spans.other_forces:
        return f"The stress is taken from the moment alone, which would leave out {other_forces}."
    keys = ["section_modulus", "detail_category"] if effect == "moment" else ["detail_category"]
    missing = [key for key in keys if situation.rules.value_of(key) is None]
    if not any(each.trains_per_day for each in situation.services):
        missing.append("trains_per_day")
    if missing:
        return f"The study does not give {', '.join(missing)}."
    details = _details(influence, effect)
    if np.abs(details.values).max(initial=0) < 1e-3 * np.abs(influence.lines[effect].values).max():
        return f"The model has no {'bending moment' if effect == 'moment' else effect} at detail_at."
    return ""


class _Miner:
    """Turns the stresses at the detail into damage. At most two tracks count, and some of their trains meet.

    With n as the share that meet, the damage is  (1 − n)(d(Δσ₁) + d(Δσ₂)) + n d(Δσ₁ + Δσ₂),  as in the factor λ₄ of
    EN 1993-2. Trains that meet are of one kind, and their ranges add in the order of their sizes.
    """

    def __init__(self, rules: Rules, margin: float) -> None:
        self.rules, self.margin = rules, margin
        self.category = rules.detail_category / rules.gamma_Mf
        self.tracks = min(rules.track_count, 2)
        # A smaller range does no damage, even with the margin and with a second train.
        self.harmless = strength_limits(self.category)[1] * margin / self.tracks

    def ranges(self, stresses: np.ndarray) -> np.ndarray:
        """Those of one crossing that may do damage, or else the largest."""
        largest = np.ptp(stresses)
        return np.array([largest]) if largest < self.harmless else rainflow(stresses)

    def damage(self, by_track: Sequence[np.ndarray]) -> float:
        """Of one train on each track. A single entry stands for tracks that are all alike."""
        if self.tracks == 1:
            return self._alone(by_track[0])
        first, second = sorted([*by_track] * (2 if len(by_track) == 1 else 1), key=self.rank)[-2:]
        together = np.zeros(max(len(first), len(second)))
        for each in (first, second):
            together[: len(each)] += each
        meeting = self.rules.meeting_share
        return float((1 - meeting) * (self._alone(first) + self._alone(second)) + meeting * self._alone(together))

    def rank(self, ranges: np.ndarray) -> tuple[float, float]:
        """Orders crossings by their harm."""
        return self._alone(ranges / self.margin) + self._alone(self.tracks * ranges / self.margin), ranges[0]

    def _alone(self, ranges: np.ndarray) -> float:
        return float(damage(ranges, self.category).sum())


class _OnTrack(NamedTuple):
    """The ranges that one train gives at one detail from one track, each in its worst direction."""

    static: np.ndarray
    by_mass: list[np.ndarray]
    at_worst: np.ndarray


def fatigue_of(groups: list[list[Similar]], tracks: list[Influence]) -> list[Fatigue]:
    """For each mass of a similar group. There is such a group for each track, with the influence of its first case."""
    situation, effect = tracks[0].analysis.situation, _effect_at_detail(tracks[0])
    assert effect is not None
    rules, own_details = situation.rules, [_details(each, effect) for each in tracks]
    by_track = own_details
    if len(tracks) > 1:
        by_track = [Lines.joined([loaded.loading(effect, each) for each in own_details]) for loaded in tracks]
    truncated = any(each.truncated is not None and each.truncated.any() for each in by_track)
    miner = _Miner(rules, _LEAST_FROM_MODES if truncated else 1.0)
    felt = [track.as_felt(each) for track, each in zip(tracks, by_track, strict=True)]
    per_unit = 1.0 if effect == "stress" else 1 / rules.section_modulus

    by_mass, at_worst = [list[TrainDamage]() for _ in groups[0]], 0.0
    for service in [each for each in situation.services if each.trains_per_day]:
        assert service.trains_per_day is not None
        crossings = service.trains_per_day * _DAYS * rules.design_life
        found = [_on_track(service, *each, miner, per_unit) for each in zip(groups, tracks, felt, strict=True)]
        by_detail = list(zip(*found, strict=True))
        at_worst += crossings * max(miner.damage([t.at_worst / miner.margin for t in each]) for each in by_detail)
        for mass, trains in enumerate(by_mass):
            candidates = []
            for x, each in zip(felt[0].x, by_detail, strict=True):
                ranges = max((track.by_mass[mass] for track in each), key=miner.rank)
                candidates.append(
                    TrainDamage(
                        train=service.name,
                        per_day=service.trains_per_day,
                        speed=service_speed_on(service, rules),
                        ranges=ranges[: max(np.count_nonzero(damage(ranges, miner.category)), 1)],
                        static_range=max(track.static[0] for track in each),
                        damage=crossings * miner.damage([track.by_mass[mass] for track in each]),
                        static_damage=crossings * miner.damage([track.static for track in each]),
                        x=float(x),
                    )
                )
            trains.append(max(candidates, key=lambda one: (one.damage, one.ranges[0])))
    masses = [each.case.situation.mass_case for each in groups[0]]
    return [Fatigue(mass, trains, effect, truncated, at_worst) for mass, trains in zip(masses, by_mass, strict=True)]


def _on_track(
    service: Service, group: list[Similar], influence: Influence, details: Lines, miner: _Miner, per_unit: float
) -> list[_OnTrack]:
    """By detail. `per_unit` turns its lines into stresses."""
    analysis, rules = influence.analysis, miner.rules
    speed = service_speed_on(service, rules)
    slowest = speed if service.service_speed is not None else min(speed, rules.lowest_speed)
    equivalent = [speed * each.speed_factor for each in group]
    spacing = np.clip(analysis.damping_ratio / 2, 0.001, 0.005)
    possible = np.geomspace(slowest, max(equivalent), 1 + math.ceil(math.log(max(equivalent) / slowest) / spacing))
    slowest_decay = max(np.diagonal(influence.damping).min() / 2, 1e-9)
    period = 2 * math.pi / influence.omega.min()
    free_time = min(-math.log(_DECAYED) / slowest_decay, MAX_FREE_PERIODS * period)
    factors = [per_unit * float(each.case.analysis.defect_factor(speed)) for each in group]

    by_detail = [list[_OnTrack]() for _ in details.x]
    for direction in [each for each in analysis.every_direction if service.name in each.trains]:
        train = direction.trains.index(service.name)
        follow = functools.partial(TrainCrossing, influence, details, direction, train, slowest)
        crossing = follow(possible[-1] * min(free_time, _PERIODS_FOR_LARGEST * period))
        estimates = max(factors) * crossing.screening.extremes(np.arange(len(details.x)), possible).sum(axis=0)
        # The long decay costs the most, and can do no damage unless the largest range does.
        if estimates.max() >= _ESTIMATE_MARGIN * miner.harmless:
            crossing = follow(possible[-1] * free_time)
        for row, found in enumerate(by_detail):
            resonant = _worst_ranges(crossing, row, possible, estimates[row], equivalent, max(factors), miner)
            by_mass = [miner.ranges(k * crossing.history(row, v)) for k, v in zip(factors, equivalent, strict=True)]
            static = miner.ranges(per_unit * crossing.history(row, 0.0))
            found.append(_OnTrack(static, by_mass, max([*by_mass, *resonant], key=miner.rank)))
    worst = functools.partial(max, key=miner.rank)
    return [
        _OnTrack(
            worst(each.static for each in found),
            [worst(ranges) for ranges in zip(*(each.by_mass for each in found), strict=True)],
            worst(each.at_worst for each in found),
        )
        for found in by_detail
    ]


def _worst_ranges(
    crossing: TrainCrossing,
    row: int,
    speeds: np.ndarray,
    ranges: np.ndarray,
    also: list[float],
    factor: float,
    miner: _Miner,
) -> list[np.ndarray]:
    """At the most damaging of the speeds, if any does damage. It is sought at the peaks of the estimated `ranges`.

    Other speeds that are `also` needed are solved with the first of these.
    """
    if len(speeds) == 1 or ranges.max() < _ESTIMATE_MARGIN * miner.harmless:
        crossing.solve(also)
        return []

    @functools.cache
    def counted(index: int) -> np.ndarray:
        return miner.ranges(factor * crossing.history(row, speeds[index]))

    def harm(index: int) -> tuple[float, float]:
        return miner.rank(counted(index))

    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(ranges, _PEAK_WIDTH), 2 * _PEAK_WIDTH + 1)
    peaks = np.flatnonzero(ranges == nearby.max(axis=1))
    candidates = [*peaks[np.argsort(-ranges[peaks])][:_MOST_RESONANCES], len(speeds) - 1]
    candidates = [each for each in candidates if ranges[each] >= _ESTIMATE_MARGIN * miner.harmless] or [
        np.argmax(ranges)
    ]
    crossing.solve([*speeds[candidates], *also])
    best, better = -1, max(candidates, key=harm)
    crossing.solve(speeds[max(better - 3, 0) : better + 4])
    while better != best:
        best = better
        better = max([best, max(best - 1, 0), min(best + 1, len(speeds) - 1)], key=harm)
    return [counted(best)]


def worst_fatigue(by_mass: list[Fatigue]) -> Fatigue:
    return replace(max(by_mass, key=lambda each: each.damage), at_worst=max(each.at_worst for each in by_mass))


def fatigue(rules: Rules, services: tuple[Service, ...], found: Fatigue, two_masses: bool) -> Criterion:
    """The trains' speeds and the deck's mass may be known only within a range, so the worst case must pass too."""
    category = rules.detail_category / rules.gamma_Mf / 1e6
    knee, cut_off = strength_limits(category)
    worst = max(found.trains, key=lambda each: (each.damage, each.ranges[0]))
    mass = f", with the {found.mass_case} mass" if found.mass_case else ""
    defects = "" if rules.track_defects == "none" else ", times the factor for track defects"
    source = f"Δσ is the model's stress at {worst.x:.1f} m{defects}."
    if found.effect == "moment":
        source = f"Δσ = ΔM/W at {worst.x:.1f} m{defects}, with W = {figure(rules.section_modulus)} m³."
    each_track = " on each track" if rules.track_count > 1 else ""
    working = [
        f"{source} It is counted by the rainflow method over each crossing and its free vibration.",
        f"Δσ_C/γ_Mf = {rules.detail_category / 1e6:g}/{rules.gamma_Mf:g} = {category:.1f} MPa, so Δσ_D = {knee:.1f} "
        f"MPa and Δσ_L = {cut_off:.1f} MPa. N = 5 × 10⁶ (Δσ_D/Δσ)^m, with m = 3 above Δσ_D and 5 down to Δσ_L.",
        f"Over {rules.design_life:g} years of {sum(each.per_day for each in found.trains):g} trains a day{each_track}"
        f"{mass}: D = {figure(found.damage, 3)}. Without dynamics, D = {figure(found.static_damage, 3)}.",
    ]
    if rules.track_count > 1:
        working.append(
            f"The two worst tracks count†. {100 * rules.meeting_share:g} % of the trains† meet one of their own kind "
            "on the deck, and then the ranges of the two add."
        )
    unstated = any(each.trains_per_day and each.service_speed is None for each in services)
    if unstated:
        working.append("A train without a service speed runs at its top speed, or at the line speed.")
    doubts = {
        "State service_speed": "at its worst speed up to that" if unstated else "",
        "Narrow the range of mass": "at the worst mass between the two cases" if two_masses else "",
        "Give the influence values of a static analysis as static_effects": (
            f"stressing the detail {100 / _LEAST_FROM_MODES - 100:.0f} % more, for the modes that the sum lacks"
            if found.truncated
            else ""
        ),
    }
    doubts = {remedy: doubt for remedy, doubt in doubts.items() if doubt}
    at_worst, reason = max(found.at_worst, found.damage), ""
    if doubts:
        working.append(f"With each train {' and '.join(doubts.values())}, D = {figure(at_worst, 3)}.")
        if at_worst > 1:
            reason = f"It fails with each train {' and '.join(doubts.values())}. {next(iter(doubts))}."
    governed_by = f"{worst.train} at {3.6 * worst.speed:.0f} km/h"
    formula = "D = Σ n/N(Δσ) ≤ 1"
    return Criterion(
        "fatigue", found.damage, 1.0, "", formula, tuple(working), reason, at_worst if reason else None, governed_by
    )
