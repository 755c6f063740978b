"""The whole verification of one bridge: every criterion, over its mass cases."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria import deformation
from jaxbridge.eurocode.criteria.criterion import FAIL, NOT_CHECKED, PASS, Criterion
from jaxbridge.eurocode.criteria.fatigue import Fatigue, fatigue, fatigue_of, why_no_fatigue
from jaxbridge.eurocode.criteria.influence import influence_of
from jaxbridge.eurocode.criteria.load_effects import LoadEffects, load_effects, load_effects_of
from jaxbridge.eurocode.criteria.necessity import Necessity, necessity
from jaxbridge.eurocode.criteria.statics import Statics, statics_of
from jaxbridge.eurocode.criteria.superposition import NotComputed, why_not_superposable
from jaxbridge.eurocode.envelope import trace_envelope
from jaxbridge.eurocode.rules.settings import CRITERIA, VERY_GOOD_COMFORT, dynamic_factors
from jaxbridge.eurocode.similarity import known_envelope, similar_groups
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.sweep.workers import Workers

INCOMPLETE, NOT_COMPUTED = "incomplete", "not computed"
STATIC_CRITERIA = ("deflection", "end_rotation", "twist", "comfort")
_NOT_LINEAR = "Influence lines do not hold on a deck that is not linear."


class Remedy(NamedTuple):
    # "mass", "stiffness" or "damping".
    kind: str
    # What to add: a fraction of the least mass or of the stiffness, or a damping ratio. NaN if none was found.
    amount: float
    # Of the full check of the mended bridge.
    acceleration: float = math.nan
    utilisation: float = math.nan
    # Why none was found.
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class Verification:
    # The least mass, and then the greatest if there is one.
    cases: list[Assessment]
    criteria: dict[str, Criterion]
    statics: Statics
    necessity: Necessity
    # For each group of similar cases; empty if they could not be computed.
    effects: list[LoadEffects]
    # Of the worse case.
    fatigue: Fatigue | None
    remedies: list[Remedy] = field(default_factory=list)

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
        for key in ("highest_passing_speed", "highest_passing_line_speed"):
            row[key] = float(np.min([each.verdict()[key] for each in self.cases]))
        return row

    def further_columns(self) -> dict[str, Any]:
        factors, remedies = dynamic_factors(self.cases[0].analysis.determinant_length), self.remedies
        columns: dict[str, Any] = {"phi_2": factors["Φ2"], "phi_3": factors["Φ3"]}
        columns |= {f"lm71_{name}": value for name, value in self.statics.largest("LM71").items()}
        columns |= {
            "phi_dynamic": max((float(each.increments.max()) for each in self.effects), default=math.nan),
            "dynamic_analysis": "needed" if self.necessity.needed else "not needed",
            "mass_case": self.governing.situation.mass_case or "stated",
            "utilisation": self.decisive.utilisation,
            "governing_criterion": self.decisive.name,
        }
        for name, each in self.criteria.items():
            columns |= {f"{name}_result": each.result, f"{name}_utilisation": each.utilisation}
        return columns | {f"remedy_{each.kind}": each.amount for each in remedies}


def governing_case(cases: list[Assessment]) -> Assessment:
    """The one with the highest acceleration."""
    return max(cases, key=lambda each: np.nan_to_num(each.envelope.acceleration).max())


def assess_cases(analyses: list[Analysis], workers: Workers) -> list[Assessment]:
    cases: list[Assessment] = []
    for each in analyses:
        cases.append(Assessment(each, trace_envelope(each, workers, known_envelope(each, cases))))
    return cases


def verify(cases: list[Assessment], wanted: Collection[str] = CRITERIA) -> Verification:
    """The load effects and fatigue take the most time, and are left unchecked unless they are `wanted`."""
    analysis, rules = cases[0].analysis, cases[0].situation.rules
    groups = similar_groups(cases)
    influences = [influence_of(each[0].case.analysis) for each in groups]
    statics, pairs = statics_of(analysis, influences[0]), list(zip(groups, influences, strict=True))
    criteria = [
        acceleration(cases),
        deformation.deflection(analysis, statics),
        deformation.end_rotation(analysis, statics),
        deformation.twist(analysis, statics),
        deformation.comfort(cases, statics, rules.comfort_limit),
    ]
    very_good = deformation.comfort(cases, statics, VERY_GOOD_COMFORT)
    if not influences[0].linear and not analysis.spans.stiffens:
        criteria[1:] = [each.unless(_NOT_LINEAR) for each in criteria[1:]]

    effects, damage, hindrance = [], None, why_not_superposable(analysis, influences[0])
    reasons = {"load_effects": hindrance, "fatigue": why_no_fatigue(analysis, influences[0]) or hindrance}
    try:
        if "load_effects" in wanted and not reasons["load_effects"]:
            effects = [load_effects_of(*pair) for pair in pairs]
            criteria.append(load_effects(cases, effects, statics))
        if "fatigue" in wanted and not reasons["fatigue"]:
            by_group, at_resonance = zip(*(fatigue_of(*pair) for pair in pairs), strict=True)
            damage = max((each for sums in by_group for each in sums), key=lambda each: each.damage)
            criteria.append(fatigue(rules, damage, max(at_resonance), two_masses=len(cases) > 1))
    except NotComputed as error:
        reasons = {name: reason or str(error) for name, reason in reasons.items()}
    found = {name: Criterion(name, reason=reason) for name, reason in reasons.items()} | {c.name: c for c in criteria}
    ordered = {name: found[name] for name in CRITERIA}
    limits = ["deflection", "end_rotation"] + ([] if analysis.spans.plane else ["twist"])
    needed = necessity([each.analysis for each in cases], [*(ordered[name] for name in limits), very_good])
    return Verification(
        cases=cases, criteria=ordered, statics=statics, necessity=needed, effects=effects, fatigue=damage
    )


def acceleration(cases: list[Assessment]) -> Criterion:
    rules, working = cases[0].situation.rules, []
    for case in cases:
        found, mass = case.verdict(), case.situation.mass_case
        factor = float(case.analysis.defect_factor(found["speed"]))
        product = f"{factor:.3f} × {found['acceleration'] / factor:.3f} = " * (rules.track_defects != "none")
        direction = f" ({found['direction']})" * (len(case.analysis.directions) > 1)
        working.append(
            f"{f'{mass.capitalize()} mass: ' * bool(mass)}a = {product}{found['acceleration']:.3f} m/s², under "
            f"{found['train']}{direction} at {3.6 * found['speed']:.0f} km/h, {found['position']:.1f} m along the deck."
        )
    track = "ballasted track" if rules.track == "ballasted" else "direct fastening"
    working.append(f"a_max = {rules.limit} m/s² for {track}.")
    factors = {"none": "", "careful": "(1 + φ″/2) × ", "standard": "(1 + φ″) × "}
    formula = f"a = {factors[rules.track_defects]}max |ẅ| ≤ a_max, at every speed up to 1.2 × the line speed"
    failed = any(np.isnan(each.envelope.acceleration).any() for each in cases)
    peak, reason = governing_case(cases).verdict()["acceleration"], "Some crossings could not be computed." * failed
    return Criterion("acceleration", peak, rules.limit, "m/s²", formula, tuple(working), reason)
