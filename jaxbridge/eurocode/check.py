"""The EN 1991-2 verification of one bridge or a table of them."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.eurocode.analysis import Analysis, plan_cases
from jaxbridge.eurocode.assessing import Assessor, planned_crossings
from jaxbridge.eurocode.assessment import Assessment, history_of, warn_of_crossings, warn_of_omitted_defects
from jaxbridge.eurocode.criteria.criterion import FAIL, PASS
from jaxbridge.eurocode.criteria.influence import influence_of
from jaxbridge.eurocode.remedies import STAGES, with_remedies
from jaxbridge.eurocode.rules.settings import CRITERIA
from jaxbridge.eurocode.saved_envelopes import SavedEnvelopes
from jaxbridge.eurocode.situations import DesignSituation, Refusal, raise_refusals, refusing
from jaxbridge.eurocode.verification import NOT_COMPUTED, Verification, governing_case, verify
from jaxbridge.sweep.execution import Progress
from jaxbridge.sweep.workers import start_workers

if TYPE_CHECKING:
    import xarray

BAD_INPUT = "bad input"
# Given what is counted and how many there are, it gives the function that reports progress.
ProgressBar = Callable[[str, int], AbstractContextManager[Progress | None]]
_UNITS = {
    **dict.fromkeys(("acceleration", "limit"), "m/s^2"),
    **{f"refined_by_{name}": "m/s^2" for name in ("added_damping", "spread", "track", "coaches")},
    **dict.fromkeys(("margin", "at", "damping_ratio", "dashpot_damping_ratio"), "1"),
    **dict.fromkeys(("speed", "highest_passing_speed", "highest_passing_line_speed", "lowest_speed"), "m/s"),
    **dict.fromkeys(("position", "x", "y", "z", "determinant_length"), "m"),
    "first_frequency": "Hz",
    **dict.fromkeys(("phi_2", "phi_3", "phi_dynamic", "utilisation", *(f"{n}_utilisation" for n in CRITERIA)), "1"),
    **dict.fromkeys(("remedy_mass", "remedy_stiffness", "remedy_damping"), "1"),
    **dict.fromkeys(("lm71_sagging_moment", "lm71_hogging_moment"), "N*m"),
    "lm71_deflection": "m",
    "lm71_shear_force": "N",
}


@dataclass(frozen=True)
class CheckResults:
    # Those that could not be computed come first, and those that pass last. Within that, the highest utilisation first.
    ranked: list[Verification]
    # The warnings about the study as a whole. Each design situation holds its own.
    study_warnings: list[str]
    refused: list[Refusal] = field(default_factory=list)

    def rows(self) -> list[dict[str, Any]]:
        """The verdicts, each with the number of warnings that bear on it."""
        return [
            {"name": each.situation.name}
            | each.row()
            | {"warnings": len(self.study_warnings) + len(each.situation.warnings)}
            | each.further_columns()
            for each in self.ranked
        ]

    def all_rows(self) -> list[dict[str, Any]]:
        """The bridges whose input is bad come first. Their other cells are empty, or NaN."""
        rows = self.rows()
        if not self.refused:
            return rows
        empty = {key: "" if isinstance(value, str) else math.nan for key, value in rows[0].items()}
        bad = [empty | {"name": each.name, "verdict": BAD_INPUT, "error": str(each.error)} for each in self.refused]
        return bad + [row | {"error": ""} for row in rows]

    @property
    def awaiting_remedies(self) -> list[Verification]:
        asking = [each for each in self.ranked if each.situation.rules.remedies]
        return [each for each in asking if each.verdict == FAIL and not each.remedies]

    def warnings(self) -> list[str]:
        situations = [each.situation for each in self.ranked]
        return self.study_warnings + [f"{each.name}: {text}" for each in situations for text in each.warnings]

    def dataset(self) -> "xarray.Dataset":
        import xarray

        from jaxbridge.sweep.results import label_coordinates, provenance

        rows = self.all_rows()
        names = np.array([row.pop("name") for row in rows], dtype=object)
        columns = {
            key: ("name", [row.get(key, np.nan) for row in rows], {"units": _UNITS[key]} if key in _UNITS else {})
            for key in dict.fromkeys(key for row in rows for key in row)
        }
        attrs = {key: value for key, value in provenance().items() if key != "parameters"}
        by_row = [each.labels for each in self.refused] + [each.situation.labels for each in self.ranked]
        labels = {
            key: label._replace(values=np.concatenate([each[key].values for each in by_row]))
            for key, label in self.ranked[0].situation.labels.items()
        }
        coords = {"name": names} | label_coordinates("name", labels, {"name", *columns})
        return xarray.Dataset(columns, coords, attrs | {"warning_messages": "\n".join(self.warnings())})


def no_progress_bar(what: str, total: int) -> AbstractContextManager[None]:
    return nullcontext()


def assess_all(
    situations: list[DesignSituation],
    study_warnings: list[str],
    device: str,
    figures: bool,
    refused: list[Refusal] | None = None,
    saved: SavedEnvelopes | None = None,
    progress_bar: ProgressBar = no_progress_bar,
    tell: Callable[[list[Refusal]], None] = lambda refused: None,
) -> CheckResults:
    """All but the remedies. `refused` holds the bridges that are known to be bad; without it, a bad one is an error.

    Those that are found to be bad here are passed to `tell` as early as can be.
    """
    bad, verified = list(refused or ()), list[Verification]()
    with start_workers(device, fixed_width=True) as workers, ThreadPoolExecutor(1) as other:
        bridges = _plan_all(situations, study_warnings, bad, progress_bar)
        if refused is None or not bridges:
            raise_refusals(bad, named=len(situations) > 1 or bool(refused))
        tell(bad[len(refused or ()) :])
        told = len(bad)
        if figures and not (job := bridges[0][0].directions[0].job).traffic.coupled:
            # The report's history compiles on another core meanwhile.
            other.submit(history_of, job, 0, bridges[0][0].speeds[1], float(job.at[0]))
        with progress_bar("Crossings", _crossings(bridges)) as advance:
            verified += _verify_each(bridges, study_warnings, Assessor(workers, saved, advance), other, bad)
    if refused is None or not verified:
        raise_refusals(bad, named=len(situations) > 1 or bool(refused))
    tell(bad[told:])
    return CheckResults(sorted(verified, key=_rank), study_warnings, bad)


def seek_remedies(
    results: CheckResults, device: str, saved: SavedEnvelopes | None = None, progress_bar: ProgressBar = no_progress_bar
) -> CheckResults:
    mended = {}
    failed = results.awaiting_remedies
    with start_workers(device, fixed_width=True) as workers, progress_bar("Remedies", STAGES * len(failed)) as advance:
        for each in failed:
            mended[each.situation.name] = with_remedies(each, Assessor(workers, saved), advance)
    return replace(results, ranked=[mended.get(each.situation.name, each) for each in results.ranked])


def _refusing(refused: list[Refusal], situation: DesignSituation) -> AbstractContextManager[None]:
    return refusing(refused, situation.name, situation.labels, situation.place)


def _crossings(bridges: list[list[Analysis]]) -> int:
    return sum(planned_crossings(each) for analyses in bridges for each in analyses)


def _verify_each(
    bridges: list[list[Analysis]],
    study_warnings: list[str],
    assessor: Assessor,
    other: ThreadPoolExecutor,
    refused: list[Refusal],
) -> Iterator[Verification]:
    """The other criteria use one core, so they are worked out while the next bridge's crossings run."""
    running: list[tuple[DesignSituation, Future[Verification]]] = []
    for analyses in [*bridges, []]:
        if analyses:
            situation = analyses[0].situation
            with _refusing(refused, situation):
                running.append((situation, other.submit(verify, _assess(analyses, study_warnings, assessor))))
        while len(running) > (1 if analyses else 0):
            situation, future = running.pop(0)
            with _refusing(refused, situation):
                yield future.result()


def worst_acceleration(situations: list[DesignSituation], progress_bar: ProgressBar) -> Assessment:
    """The bridge, track and mass whose acceleration has the least margin, without the other criteria."""
    refused: list[Refusal] = []
    bridges = _plan_all(situations, [], refused, progress_bar)
    raise_refusals(refused, named=len(situations) > 1)
    with start_workers(fixed_width=True) as workers, progress_bar("Crossings", _crossings(bridges)) as advance:
        found = [governing_case(_assess(each, [], Assessor(workers, None, advance))) for each in bridges]
    return min(found, key=lambda each: ((row := each.verdict())["verdict"] != NOT_COMPUTED, row["margin"]))


def _assess(analyses: list[Analysis], study_warnings: list[str], assessor: Assessor) -> list[Assessment]:
    situation = analyses[0].situation
    with recorded_warnings(situation.warnings, situation.name, known=study_warnings):
        cases = assessor.cases(analyses)
        for each in cases:
            warn_of_crossings(each.envelope)
        warn_of_omitted_defects(cases)
    return cases


def _rank(found: Verification) -> tuple[bool, bool, float]:
    ratios = [each.value / each.limit for each in found.counted if not math.isnan(each.value)]
    return found.verdict != NOT_COMPUTED, found.verdict == PASS, -max(ratios, default=math.inf)


def _plan_all(
    situations: list[DesignSituation], study_warnings: list[str], refused: list[Refusal], progress_bar: ProgressBar
) -> list[list[Analysis]]:
    """By bridge and case. Before any train runs, so that all the work can be counted and faults are found early."""
    bridges = []
    with progress_bar("Modes of the bridges", len(situations)) as advance:
        for each in situations:
            with _refusing(refused, each), recorded_warnings(each.warnings, each.name, study_warnings):
                analyses = plan_cases(each.cases())
                if each.bridge.value_of("static_effects") or each.bridge.value_of("modal_effects"):
                    # Only the influence lines show whether the tables agree with the modes.
                    for analysis in {one.situation.track: one for one in analyses}.values():
                        influence_of(analysis)
                bridges.append(analyses)
            if advance is not None:
                advance(1)
    return bridges
