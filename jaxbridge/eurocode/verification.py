"""The whole verification of one bridge: every criterion, over its mass cases."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria import deformation
from jaxbridge.eurocode.criteria.criterion import FAIL, NOT_CHECKED, PASS, Criterion
from jaxbridge.eurocode.criteria.fatigue import Fatigue, fatigue, fatigue_of, why_no_fatigue, worst_fatigue
from jaxbridge.eurocode.criteria.influence import Influence, influence_of
from jaxbridge.eurocode.criteria.load_effects import LoadEffects, load_effects, load_effects_of
from jaxbridge.eurocode.criteria.necessity import Necessity, necessity
from jaxbridge.eurocode.criteria.statics import Statics, statics_of
from jaxbridge.eurocode.criteria.superposition import NotComputed, why_not_superposable
from jaxbridge.eurocode.refinements import Refinement
from jaxbridge.eurocode.rules.settings import CRITERIA, SPEED_MARGIN, VERY_GOOD_COMFORT, dynamic_factors
from jaxbridge.eurocode.similarity import Similar, similar_groups
from jaxbridge.eurocode.situations import DesignSituation

INCOMPLETE, NOT_COMPUTED = "incomplete", "not computed"
STATIC_CRITERIA = ("deflection", "end_rotation", "end_step", "twist", "comfort")
_NOT_LINEAR = "Influence lines do not hold on a deck that is not linear."


class Remedy(NamedTuple):
    # "mass", "stiffness" or "damping".
    kind: str
    # What to add: a fraction of the least mass or of the stiffness, or a damping ratio. NaN if none was found.
    amount: float
    # Of the full check of the mended bridge.
    acceleration: float = math.nan
    utilisation: float = math.nan
    first_frequency: float = math.nan
    # Why none was found.
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Verification:
    # By track, mass and range of speeds. The least mass and the fastest trains come first.
    cases: list[Assessment]
    criteria: dict[str, Criterion]
    # For each track of a surface, or for the one that stands for those of a line model.
    statics: list[Statics]
    necessity: Necessity
    # For each track and group of similar masses; empty if they could not be computed.
    effects: list[LoadEffects]
    # Of the worse case.
    fatigue: Fatigue | None
    remedies: list[Remedy] = field(default_factory=list)
    refinements: list[Refinement] = field(default_factory=list)

    @property
    def situation(self) -> DesignSituation:
        return self.cases[0].situation

    @property
    def governing(self) -> Assessment:
        return governing_case(self.cases)

    @property
    def counted(self) -> list[Criterion]:
        """Those that count toward the verdict. "all" takes in twist unless the model is one that cannot twist."""
        rules = self.situation.rules
        exempt = self.cases[0].analysis.spans.plane and "twist" not in (rules.criteria or ())
        return [self.criteria[name] for name in rules.counted if not (exempt and name == "twist")]

    @property
    def verdict(self) -> str:
        results = {each.result for each in self.counted}
        if FAIL in results:
            return FAIL
        if self.criteria["acceleration"].result == NOT_CHECKED:
            return NOT_COMPUTED
        return INCOMPLETE if NOT_CHECKED in results else PASS

    @property
    def decisive(self) -> Criterion:
        """The counted criterion with the highest utilisation."""
        return max(self.counted, key=lambda each: np.nan_to_num(each.utilisation, nan=-1))

    def row(self) -> dict[str, Any]:
        """The first columns are about the acceleration, apart from the verdict."""
        row = self.governing.verdict() | {"verdict": self.verdict}
        # A slow train that passes holds nothing back, but no speed passes that no train was run at.
        fastest = max(each.analysis.speeds[1] for each in self.cases)
        passing = float(np.min([fastest, *(each.verdict()["highest_passing_speed"] for each in self.cases)]))
        row |= {"highest_passing_speed": passing, "highest_passing_line_speed": passing / SPEED_MARGIN}
        return row

    def further_columns(self) -> dict[str, Any]:
        factors, remedies = dynamic_factors(self.cases[0].analysis.determinant_length), self.remedies
        columns: dict[str, Any] = {"phi_2": factors["Φ2"], "phi_3": factors["Φ3"]}
        lm71 = [each.largest("LM71") for each in self.statics]
        columns |= {f"lm71_{name}": float(np.max([each[name] for each in lm71])) for name in lm71[0]}
        increments = [train.increment for each in self.effects for train in each.by_train.values()]
        columns |= {
            "phi_dynamic": max(increments, default=math.nan),
            "dynamic_analysis": "needed" if self.necessity.needed else "not needed",
            "mass_case": self.governing.situation.mass_case or "stated",
            "dashpot_damping_ratio": self.governing.analysis.dashpot_damping_ratio,
            "tracks": self.situation.rules.track_count,
            "governing_track": self.governing.situation.track_name,
            "utilisation": self.decisive.utilisation,
            "governing_criterion": self.decisive.name,
        }
        for name, each in self.criteria.items():
            columns |= {f"{name}_result": each.result, f"{name}_utilisation": each.utilisation}
        columns |= {f"refined_by_{each.kind}": each.acceleration for each in self.refinements}
        return columns | {f"remedy_{each.kind}": each.amount for each in remedies}


def governing_case(cases: list[Assessment]) -> Assessment:
    """The one with the highest acceleration."""
    return max(cases, key=lambda each: np.nan_to_num(each.envelope.acceleration).max())


def one_of_each_mass(cases: list[Assessment]) -> list[Assessment]:
    """Those of the first track and range of speeds."""
    first = cases[0]
    same = (first.situation.track, first.analysis.speeds)
    return [each for each in cases if (each.situation.track, each.analysis.speeds) == same]


class _Loading(NamedTuple):
    """One track, with a group of similar masses."""

    influence: Influence
    # The group in each range of speeds.
    ranges: list[list[Similar]]


def _loadings(cases: list[Assessment]) -> list[list[_Loading]]:
    """By group of similar masses, and by track."""
    by_track: dict[int, dict[tuple[float, float], list[Assessment]]] = {}
    for each in cases:
        by_track.setdefault(each.situation.track, {}).setdefault(each.analysis.speeds, []).append(each)
    found = []
    for by_range in by_track.values():
        groups = zip(*map(similar_groups, by_range.values()), strict=True)
        found.append([_Loading(influence_of(ranges[0][0].case.analysis), list(ranges)) for ranges in groups])
    return [list(tracks) for tracks in zip(*found, strict=True)]


def verify(cases: list[Assessment], wanted: Collection[str] = CRITERIA, for_report: bool = True) -> Verification:
    """The load effects and fatigue take the most time, and are left unchecked unless they are `wanted`.

    Unless it is `for_report`, it has the utilisations but not the envelopes of the load effects.
    """
    analysis, rules, loadings = cases[0].analysis, cases[0].situation.rules, _loadings(cases)
    influence, statics = loadings[0][0].influence, statics_of([each.influence for each in loadings[0]])
    of_statics = (deformation.deflection, deformation.end_rotation, deformation.end_step, deformation.twist)
    criteria = [deformation.on_worst_track(each, statics) for each in of_statics]
    criteria.append(deformation.comfort(cases, statics, rules.comfort_limit))
    very_good = deformation.comfort(cases, statics, VERY_GOOD_COMFORT)
    if not influence.linear and not analysis.spans.stiffens:
        criteria = [each.unless(_NOT_LINEAR) for each in criteria]
    criteria.append(acceleration(cases))

    effects, damage, hindrance = list[LoadEffects](), None, why_not_superposable(analysis, influence)
    no_fatigue = [why_no_fatigue(each.influence) for each in loadings[0]]
    reasons = {"load_effects": hindrance, "fatigue": next(filter(None, no_fatigue), hindrance)}
    try:
        if "load_effects" in wanted and not reasons["load_effects"]:
            effects = [
                load_effects_of(each.ranges, each.influence, [track.influence for track in tracks], not for_report)
                for tracks in loadings
                for each in tracks
            ]
            criteria.append(load_effects(effects))
            effects = effects if for_report else []
        if "fatigue" in wanted and not reasons["fatigue"]:
            by_group = [fatigue_of([t.ranges[0] for t in each], [t.influence for t in each]) for each in loadings]
            damage = worst_fatigue([each for by_mass in by_group for each in by_mass])
            criteria.append(fatigue(rules, analysis.situation.services, damage, len(one_of_each_mass(cases)) > 1))
    except NotComputed as error:
        reasons = {name: reason or str(error) for name, reason in reasons.items()}
    found = {name: Criterion(name, reason=reason) for name, reason in reasons.items()} | {c.name: c for c in criteria}
    ordered = {name: found[name] for name in CRITERIA}
    limits = ["deflection", "end_rotation"] + ([] if analysis.spans.plane else ["twist"])
    masses = [each.analysis for each in one_of_each_mass(cases)]
    needed = necessity(masses, [*(ordered[name] for name in limits), very_good])
    return Verification(
        cases=cases, criteria=ordered, statics=statics, necessity=needed, effects=effects, fatigue=damage
    )


def acceleration(cases: list[Assessment]) -> Criterion:
    rules, working = cases[0].situation.rules, []
    by_situation: dict[tuple[str, str], list[Assessment]] = {}
    for case in cases:
        by_situation.setdefault((case.situation.track_name, case.situation.mass_case), []).append(case)
    for (track, mass), own in by_situation.items():
        case = governing_case(own)
        found = case.verdict()
        factor = float(case.analysis.defect_factor(found["speed"]))
        product = "" if rules.track_defects == "none" else f"{factor:.3f} × {found['acceleration'] / factor:.3f} = "
        direction = f" ({found['direction']})" if len(case.analysis.directions) > 1 else ""
        which = ", ".join(filter(None, (track and f"track {track}", mass and f"{mass} mass")))
        heading = f"{which[0].upper()}{which[1:]}: " if which else ""
        working.append(
            f"{heading}a = {product}{found['acceleration']:.3f} m/s², under {found['train']}{direction} at "
            f"{3.6 * found['speed']:.0f} km/h, {found['position']:.1f} m along the deck."
        )
    form = "ballasted track" if rules.track == "ballasted" else "direct fastening"
    working.append(f"a_max = {rules.limit} m/s² for {form}.")
    factors = {"none": "", "careful": "(1 + φ″/2) × ", "standard": "(1 + φ″) × "}
    formula = f"a = {factors[rules.track_defects]}max |ẅ| ≤ a_max, at every speed up to 1.2 × the line speed"
    failed = any(np.isnan(each.envelope.acceleration).any() for each in cases)
    worst, reason = governing_case(cases).verdict(), "Some crossings could not be computed." if failed else ""
    passage = f"{worst['train']} at {3.6 * worst['speed']:.0f} km/h"
    return Criterion(
        "acceleration", worst["acceleration"], rules.limit, "m/s²", formula, tuple(working), reason, None, passage
    )
