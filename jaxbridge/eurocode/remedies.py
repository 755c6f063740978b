"""For a bridge that fails: the least added mass, stiffness or damping with which no counted criterion fails.

The acceleration does not fall steadily with mass or stiffness, since resonances move into and out of the range of
speeds. So the search climbs from the bridge as it is, each time as far as the failures that it has seen require, and
then bisects back. Its trials look only at what has been seen to fail. What it finds is confirmed by a check of every
criterion that counts. Crossings that follow from earlier ones by the laws in `similarity` are not run again.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.eurocode.analysis import Analysis, plan_analysis
from jaxbridge.eurocode.assessing import Assessor
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria.criterion import FAIL, PASS, Criterion, title_of
from jaxbridge.eurocode.envelope import envelope_at, is_covered
from jaxbridge.eurocode.refinements import refinements_for
from jaxbridge.eurocode.similarity import known_envelope
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.eurocode.verification import STATIC_CRITERIA, Remedy, Verification, acceleration, verify
from jaxbridge.sweep.execution import Progress

# The size of a step, and the most steps that are tried.
_STEPS = {"mass": (0.01, 200), "stiffness": (0.01, 300), "damping": (0.001, 100)}
# The refinements, and each remedy.
STAGES = 1 + len(_STEPS)
# Damping does not move the resonances, so its trials run only so many of the worst speeds and trains.
_SUSPECT_SPEEDS, _SUSPECT_TRAINS = 32, 2
_MOST_CONFIRMATIONS = 8
# Damping can raise a peak only where it spoils a cancellation, and never from this fraction of the limit to the limit.
_SAFE_WHEN_DAMPED = 0.6


class _Trial(NamedTuple):
    cases: list[Assessment]
    # The criteria that stand in the way. It stops at the acceleration if that is one.
    unmet: list[Criterion]


def with_remedies(failed: Verification, assessor: Assessor, advance: Progress | None = None) -> Verification:
    """With the refinements of its model too. `advance` counts the `STAGES`."""
    advance = advance or (lambda stages: None)
    seen, remedies = list(failed.cases), []
    # The warnings about the bridge have been given, and those about its trial variants would only confuse.
    with warnings.catch_warnings(action="ignore", category=StudyWarning):
        refinements = refinements_for(failed.cases, assessor.workers)
        advance(1)
        for kind in _STEPS:
            remedies.append(_Search(failed, kind, assessor, seen).remedy())
            advance(1)
    return dataclasses.replace(failed, remedies=remedies, refinements=refinements)


def _near_limit(case: Assessment) -> list[str]:
    """The trains that could fail with more damping, and at least the worst."""
    peaks = {train: case.envelope.acceleration[case.rows_of(train)].max() for train in case.analysis.trains}
    least = min(_SAFE_WHEN_DAMPED * case.situation.rules.limit, max(peaks.values()))
    return [train for train, peak in peaks.items() if not peak < least]


class _Search:
    def __init__(self, failed: Verification, kind: str, assessor: Assessor, seen: list[Assessment]) -> None:
        self.failed, self.kind, self.assessor, self.rules = failed, kind, assessor, failed.situation.rules
        self.step, self.most = _STEPS[kind]
        self.seen = seen
        # The cases of the latest full check.
        self.latest = failed.cases
        # The criteria besides the acceleration that have stood in the way.
        self.watched = {each.name for each in self._unmet(failed)} - {"acceleration"}

    def remedy(self) -> Remedy:
        if reason := self._hopeless():
            return Remedy(self.kind, math.nan, reason=reason)
        steps, trial = 0, _Trial(self.failed.cases, self._unmet(self.failed))
        try:
            for _ in range(_MOST_CONFIRMATIONS):
                if (found := self._least_above(steps, trial)) is None:
                    return Remedy(
                        self.kind, math.nan, reason=f"Adding up to {100 * self.most * self.step:g} % is not enough."
                    )
                steps, self.latest = found, self._confirming(found)
                self.seen += self.latest
                trial = _Trial(self.latest, [acceleration(self.latest)])
                if trial.unmet[0].result != PASS:
                    continue
                mended = verify(self.latest, self.rules.counted, for_report=False)
                trial = _Trial(self.latest, self._unmet(mended))
                if not trial.unmet:
                    peak = mended.criteria["acceleration"].value
                    amount, frequency = round(steps * self.step, 6), self.latest[0].analysis.first_frequency
                    return Remedy(self.kind, amount, peak, mended.decisive.utilisation, frequency)
                self.watched |= {each.name for each in trial.unmet} - {"acceleration"}
        except InputError as error:
            return Remedy(self.kind, math.nan, reason=f"The changed bridge cannot be checked: {error.cause}.")
        return Remedy(self.kind, math.nan, reason="No full check confirmed what the search found.")

    def _confirming(self, steps: int) -> list[Assessment]:
        analyses = list(self._analyses(steps))
        if self.kind == "damping" and "load_effects" not in self.rules.counted:
            analyses = [
                each.with_trains(_near_limit(case)) for each, case in zip(analyses, self.failed.cases, strict=True)
            ]
        return self.assessor.cases(analyses, self.seen)

    def _hopeless(self) -> str:
        bridge = self.failed.situation.bridge
        if self.kind == "damping" and bridge.more_damped(0) is None:
            return "The bridge's damping is not given as a ratio."
        if self.kind != "damping" and not bridge.is_built_in():
            return f"It is not known where '{bridge.kind}' has its {self.kind}."
        static = [title_of(each.name).lower() for each in self._static(self._unmet(self.failed))]
        return f"It does not change the {' or the '.join(static)}." if static and self.kind != "stiffness" else ""

    def _static(self, criteria: list[Criterion]) -> list[Criterion]:
        """Those that depend on the stiffness alone. Comfort does not, if it is the coaches' acceleration."""
        return [each for each in criteria if each.name in STATIC_CRITERIA and each.unit != "m/s²"]

    def _unmet(self, found: Verification) -> list[Criterion]:
        """A criterion that was checked on the bridge as it is must pass. One that was not must at least not fail."""
        checked = {name for name, each in self.failed.criteria.items() if each.result in (PASS, FAIL)} | {
            "acceleration"
        }
        if self.failed.criteria["load_effects"].reason:
            # A model without moments can fail by its deflections, but never pass.
            checked.discard("load_effects")
        return [each for each in found.counted if each.result == FAIL or (each.result != PASS and each.name in checked)]

    def _least_above(self, failing: int, trial: _Trial) -> int | None:
        """A number of steps that passes while one fewer fails. `trial` is that of the steps known to be `failing`."""
        stride = 1
        while failing < self.most:
            passing = min(max(failing + stride, self._required(failing, trial)), self.most)
            if not (trial := self._try(passing)).unmet:
                # The estimate is often exact, so the step just below it is tried first.
                probe = passing - 1
                while probe > failing:
                    failing, passing = (probe, passing) if self._try(probe).unmet else (failing, probe)
                    probe = (failing + passing) // 2
                return passing
            failing, stride = passing, 2 * stride
        return None

    def _required(self, steps: int, trial: _Trial) -> int:
        """The fewest steps that could remove a trial's failures, by the scaling laws in `similarity`."""
        rules, now = self.rules, 1 + steps * self.step
        speeds = np.concatenate([each.envelope.speeds for each in trial.cases])
        excess = np.concatenate([each.envelope.acceleration.max(axis=0) for each in trial.cases]) / rules.limit
        ranges = np.vstack([np.tile(each.analysis.speeds, (len(each.envelope.speeds), 1)) for each in trial.cases])
        speeds, (lowest, highest), excess = speeds[excess > 1], ranges[excess > 1].T, excess[excess > 1]
        if self.kind == "mass":
            # A peak must shrink to the limit, or move below the lowest speed.
            added = now * np.minimum(excess, (speeds / lowest) ** 2).max(initial=1) - 1
        elif self.kind == "stiffness":
            # A peak keeps its height, so it must move above the top speed.
            static = [each.value / each.limit for each in self._static(trial.unmet)]
            added = now * np.nanmax([1, *(highest / speeds) ** 2, *static]) - 1
        else:
            # Even a steady resonance falls only in proportion to the damping.
            added = steps * self.step + trial.cases[0].analysis.damping_ratio * (excess.max(initial=1) - 1)
        return math.ceil(added / self.step - 1e-6)

    def _analyses(self, steps: int) -> Iterator[Analysis]:
        """One at a time, since a trial may stop at the first."""
        situation, amount = self.failed.situation, steps * self.step
        if self.kind == "damping":
            fastest = [
                each for each in self.failed.cases if each.analysis.speeds == self.failed.cases[0].analysis.speeds
            ]
            cases = [self._more_damped(each, amount) for each in fastest]
        else:
            cases = situation.cases(added_mass=amount) if self.kind == "mass" else situation.cases(0, 1 + amount)
        return (each for case in cases for each in plan_analysis(case).by_speed_range())

    @staticmethod
    def _more_damped(case: Assessment, amount: float) -> DesignSituation:
        """The situation with the damping that the check used, and this much more, as the bridge's own."""
        situation, used = case.situation, case.analysis.job.bridge.value_of("damping_ratio")
        bridge = situation.bridge.evenly_damped() if not situation.own_damping else situation.bridge
        damped = bridge.unchecked(damping_ratio=used).more_damped(amount)
        assert damped is not None
        rules = situation.rules.unchecked(added_damping=False)
        return dataclasses.replace(situation.with_bridge(damped), own_damping=True, rules=rules)

    def _try(self, steps: int) -> _Trial:
        cases: list[Assessment] = []
        for analysis, latest in zip(self._analyses(steps), self.latest, strict=True):
            if self.kind == "damping" and not self.watched and acceleration([latest]).result == PASS:
                continue
            cases.append(self._more_damped_case(analysis, latest) if self.kind == "damping" else self._scaled(analysis))
            if (found := acceleration(cases)).result != PASS:
                return _Trial(cases, [found])
        unmet = self._unmet(verify(cases, self.watched, for_report=False)) if self.watched else []
        return _Trial(cases, [each for each in unmet if each.name in self.watched])

    def _more_damped_case(self, analysis: Analysis, latest: Assessment) -> Assessment:
        accelerations = latest.envelope.acceleration
        if not self.watched and analysis.job.axes:
            rows = [latest.rows[row] for row in np.argsort(-accelerations.max(axis=1))[:_SUSPECT_TRAINS]]
            analysis = analysis.with_trains([direction.trains[train] for direction, train in rows])
        worst = np.sort(np.argsort(-accelerations.max(axis=0))[:_SUSPECT_SPEEDS])
        return Assessment(analysis, envelope_at(analysis, self.assessor.workers, latest.envelope.speeds[worst]))

    def _scaled(self, analysis: Analysis) -> Assessment:
        known = known_envelope(analysis, self.seen)
        # What is known may show a failure, or cover the range so closely that the confirmation will seldom find one.
        if known is not None and ((known.acceleration > self.rules.limit).any() or is_covered(analysis, known)):
            return Assessment(analysis, known)
        self.seen.append(self.assessor.case(analysis, self.seen))
        return self.seen[-1]
