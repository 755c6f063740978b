"""The whole verification of a line of mixed bridges, against the check of their acceleration alone."""

import collections
import contextlib
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxbridge as jb
from benchmarks.measuring import Table, isolated
from jaxbridge.eurocode.analysis import plan_cases
from jaxbridge.eurocode.assessing import Assessor
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.check import CheckResults
from jaxbridge.eurocode.remedies import with_remedies
from jaxbridge.eurocode.verification import verify
from jaxbridge.report.check_page import render
from jaxbridge.report.check_settings import report_settings
from jaxbridge.report.check_workbook import workbook
from jaxbridge.study.check_study import check_inputs, situations_of
from jaxbridge.sweep.progress import progress_bar
from jaxbridge.sweep.workers import start_workers

STUDY = """
bridge = { type = "beam" }
sweep = { table = "line.csv" }
[check]
track = "ballasted"
track_defects = "careful"
criteria = "all"
greatest_mass_ratio = 1.08
detail_category = "71 MPa"
trains_per_day = 100
"""
# Remedies are sought for so many of the bridges that fail.
_MENDED = 3


def write_line(folder: Path, count: int) -> Path:
    """Spans of 8 to 45 m in four materials, with frequencies inside the code's band. Every tenth deck has two spans."""
    random = np.random.default_rng(0)
    rows = ["name,spans [m],mass_per_length [t/m],frequency [Hz],material,line_speed [km/h],section_modulus [m^3]"]
    for k in range(count):
        span = random.uniform(18, 35) if k % 10 == 9 else random.uniform(8, 45)
        spans = f"{span:.1f}+{span:.1f}" if k % 10 == 9 else f"{span:.1f}"
        mass, frequency = random.uniform(12, 24) + span / 3, random.uniform(0.6, 0.9) * 94.76 * span**-0.748
        material = random.choice(["steel", "composite", "prestressed", "reinforced"])
        speed = random.choice([160, 200, 250])
        rows.append(f"B{k + 1},{spans},{mass:.1f},{frequency:.2f},{material},{speed},{span**2 / 1500:.3f}")
    (folder / "line.csv").write_text("\n".join(rows), encoding="utf-8")
    (folder / "line.toml").write_text(STUDY, encoding="utf-8")
    return folder / "line.toml"


def stages(path: Path, device: str) -> tuple[dict[str, float], int]:
    """The CPU seconds of each stage of `check`, compiling included, and how many bridges fail."""
    seconds: dict[str, float] = collections.defaultdict(float)

    @contextlib.contextmanager
    def timed(stage: str) -> Iterator[None]:
        started = time.process_time()
        yield
        seconds[stage] += time.process_time() - started

    study, verified = jb.read_study(path), []
    situations = situations_of(study, check_inputs(study), [])
    with warnings.catch_warnings(action="ignore"), start_workers(device, fixed_width=True) as workers:
        with progress_bar("Bridges", len(situations)) as advance:
            for situation in situations:
                cases: list[Assessment] = []
                for stage, mass in zip(("acceleration", "greatest mass"), situation.mass_cases(), strict=True):
                    with timed(stage):
                        cases += Assessor(workers).cases(plan_cases([mass]), cases)
                with timed("criteria"):
                    verified.append(verify(cases))
                advance(1)
        with timed("report"):
            results, settings = CheckResults(verified, []), report_settings({}, [])
            (path.parent / "line.html").write_text(render(results, study.text, settings), encoding="utf-8")
            (path.parent / "line.xlsx").write_bytes(workbook(results, settings))
        failed = [each for each in verified if each.verdict == "fail"]
        for each in failed[:_MENDED]:
            # The first search compiles the programs of the refinements, which then serve every like bridge.
            with timed("first remedies"):
                with_remedies(each, Assessor(workers))
            with timed("remedies"):
                with_remedies(each, Assessor(workers))
            with timed("their checks"):
                verify(Assessor(workers).cases(plan_cases(each.situation.cases())))
    return seconds, len(failed)


def line(device: str, out: Path, count: int = 200) -> Table:
    (seconds, failed), _ = isolated(stages, write_line(out, count), device)
    rows = {
        "The acceleration at one mass, with no report": seconds["acceleration"],
        "The acceleration at the greatest mass": seconds["greatest mass"],
        "The other seven criteria, at both masses": seconds["criteria"],
        "The report and the workbook": seconds["report"],
    }
    rows["The whole verification"] = sum(rows.values())
    ratios = [[name, f"{each:.0f}", f"{each / seconds['acceleration']:.2f}"] for name, each in rows.items()]
    if failed:
        mended = f"Refinements and remedies for {min(failed, _MENDED)} of the {failed} that fail"
        in_checks = f"{seconds['remedies'] / seconds['their checks']:.1f} checks of those bridges"
        ratios.append([mended, f"{seconds['remedies']:.0f}", in_checks])
        ratios.append(["Compiling for those, once", f"{seconds['first remedies'] - seconds['remedies']:.0f}", ""])
    return [[f"{count} bridges", "CPU seconds", "Over the first"], *ratios]
