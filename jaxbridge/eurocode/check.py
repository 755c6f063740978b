"""The EN 1991-2 verification of one bridge or a table of them."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.core.problems import Problems
from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.eurocode.analysis import Analysis, plan_analysis
from jaxbridge.eurocode.assessment import Assessment, history_of, warn_of_crossings, warn_of_omitted_defects
from jaxbridge.eurocode.criteria.criterion import FAIL, PASS
from jaxbridge.eurocode.remedies import remedies_for
from jaxbridge.eurocode.rules.settings import CRITERIA
from jaxbridge.eurocode.situations import DesignSituation, naming_problems
from jaxbridge.eurocode.verification import NOT_COMPUTED, Verification, assess_cases, governing_case, verify
from jaxbridge.sweep.workers import Workers, start_workers

if TYPE_CHECKING:
    import xarray

_UNITS = {
    **dict.fromkeys(("acceleration", "limit"), "m/s^2"),
    **dict.fromkeys(("margin", "at", "damping_ratio"), "1"),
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

    def rows(self) -> list[dict[str, Any]]:
        """The verdicts, each with the number of warnings that bear on it."""
        return [
            {"name": each.situation.name}
            | each.row()
            | {"warnings": len(self.study_warnings) + len(each.situation.warnings)}
            | each.further_columns()
            for each in self.ranked
        ]

    def warnings(self) -> list[str]:
        situations = [each.situation for each in self.ranked]
        return self.study_warnings + [f"{each.name}: {text}" for each in situations for text in each.warnings]

    def dataset(self) -> "xarray.Dataset":
        import xarray

        from jaxbridge.sweep.results import label_coordinates, provenance

        rows = self.rows()
        names = np.array([row.pop("name") for row in rows], dtype=object)
        columns = {
            key: ("name", [row.get(key, np.nan) for row in rows], {"units": _UNITS[key]} if key in _UNITS else {})
            for key in dict.fromkeys(key for row in rows for key in row)
        }
        attrs = {key: value for key, value in provenance().items() if key != "parameters"}
        labels = {
            key: label._replace(values=np.concatenate([each.situation.labels[key].values for each in self.ranked]))
            for key, label in self.ranked[0].situation.labels.items()
        }
        coords = {"name": names} | label_coordinates("name", labels, {"name", *columns})
        return xarray.Dataset(columns, coords, attrs | {"warning_messages": "\n".join(self.warnings())})


def assess_all(
    situations: list[DesignSituation],
    study_warnings: list[str],
    device: str,
    figures: bool,
    advance: Callable[[int], None] | None = None,
) -> CheckResults:
    verified = []
    with start_workers(device, fixed_width=True) as workers, ThreadPoolExecutor(1) as other:
        bridges = _plan_all(situations, study_warnings)
        if figures and not (job := bridges[0][0].directions[0].job).traffic.coupled:
            # The report's history compiles on another core meanwhile.
            other.submit(history_of, job, 0, situations[0].rules.top_speed, float(job.at[0]))
        for found in _verify_each(bridges, study_warnings, workers, other):
            if found.verdict == FAIL and found.situation.rules.remedies:
                found = dataclasses.replace(found, remedies=remedies_for(found, workers))
            verified.append(found)
            if advance is not None:
                advance(1)
    return CheckResults(sorted(verified, key=_rank), study_warnings)


def _verify_each(
    bridges: list[list[Analysis]], study_warnings: list[str], workers: Workers, other: ThreadPoolExecutor
) -> Iterator[Verification]:
    """The other criteria use one core, so they are worked out while the next bridge's crossings run."""
    running: list[Future[Verification]] = []
    for analyses in bridges:
        running.append(other.submit(verify, _assess(analyses, study_warnings, workers)))
        if len(running) > 1:
            yield running.pop(0).result()
    yield running[0].result()


def worst_acceleration(situations: list[DesignSituation], advance: Callable[[int], None]) -> Assessment:
    """The bridge and mass whose acceleration has the least margin, without the other criteria."""
    found = []
    with start_workers(fixed_width=True) as workers:
        for analyses in _plan_all(situations, []):
            found.append(governing_case(_assess(analyses, [], workers)))
            advance(1)
    return min(found, key=lambda each: ((row := each.verdict())["verdict"] != NOT_COMPUTED, row["margin"]))


def _assess(analyses: list[Analysis], study_warnings: list[str], workers: Workers) -> list[Assessment]:
    situation = analyses[0].situation
    with recorded_warnings(situation.warnings, situation.name, known=study_warnings):
        cases = assess_cases(analyses, workers)
        for each in cases:
            warn_of_crossings(each.envelope)
        warn_of_omitted_defects(cases)
    return cases


def _rank(found: Verification) -> tuple[bool, bool, float]:
    ratios = [each.value / each.limit for each in found.counted if not math.isnan(each.value)]
    return found.verdict != NOT_COMPUTED, found.verdict == PASS, -max(ratios, default=math.inf)


def _plan_all(situations: list[DesignSituation], study_warnings: list[str]) -> list[list[Analysis]]:
    """By bridge and mass. Before any train runs, so that a fault in the last bridge does not waste the others' work."""
    analyses = []
    with Problems() as problems:
        for each in situations:
            name = each.name if len(situations) > 1 else ""
            with naming_problems(problems, name), recorded_warnings(each.warnings, each.name, known=study_warnings):
                analyses.append([plan_analysis(case) for case in each.mass_cases()])
    return analyses
