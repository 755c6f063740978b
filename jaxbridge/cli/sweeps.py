"""The commands that run many cases: run, design and check."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING

from jaxbridge.cli.terminal import Exit, say
from jaxbridge.design.problem import Problem
from jaxbridge.design.search import solve
from jaxbridge.eurocode.check import assess_all, verdicts
from jaxbridge.eurocode.rules import Rules
from jaxbridge.eurocode.subjects import subjects_of
from jaxbridge.files.folder import claim, publishing
from jaxbridge.files.study import FILES, Study, axes_of, files_of, job_of, read_study, section
from jaxbridge.sweep.checkpoints import Checkpoint
from jaxbridge.sweep.devices import check_device
from jaxbridge.sweep.run import progress_bar, run_job
from jaxbridge.sweep.workers import hire
from jaxbridge.traffic.forces import Forces

if TYPE_CHECKING:
    import xarray

_MOST_VERDICTS_SHOWN = 20


def run(path: Path, out: Path, device: str, scheduler: str | None) -> Exit:
    started, study = time.perf_counter(), read_study(path)
    job, files = job_of(study), files_of(study)
    with hire(check_device(device), scheduler) as workers:
        checkpoint = Checkpoint(claim(out) / "checkpoints", job)
        results = run_job(job, workers, checkpoint, progress=True)
    from jaxbridge.report.summary import summarise

    resumed = f" ({count:,} from saved work)" if (count := results.encoding["resumed"]) else ""
    say(
        f"{job.size:,} crossing{'s' * (job.size > 1)}{resumed} in {time.perf_counter() - started:.1f} s",
        *summarise(results),
    )
    with publishing(out, "run") as folder:
        _write_results(folder, results, study, files)
        if "plots" in (files or FILES):
            from jaxbridge.report.plots import plot

            plot(results, folder)
    checkpoint.discard()
    say(f"Results are in {out}")
    return Exit.FAILED if results["status"].any() else Exit.OK


def _write_results(
    folder: Path, results: "xarray.Dataset", study: Study, files: tuple[str, ...] | None, stem: str = "results"
) -> None:
    from jaxbridge.files.writers import MOST_CSV_ROWS, write_netcdf, write_results_csv

    if "netcdf" in (files or FILES):
        write_netcdf(folder / f"{stem}.nc", results.assign_attrs(study=study.text))
    if files is None and (rows := results["status"].size * results.sizes["at"]) > MOST_CSV_ROWS:
        say(f'{stem}.csv is left out: it would have {rows:,} rows. To have it, list "csv" in files, under [output].')
    elif "csv" in (files or FILES):
        write_results_csv(folder / f"{stem}.csv", results)


def design(path: Path, out: Path, device: str) -> Exit:
    study = read_study(path)
    asked, files = section(study, "design", needed_by="design"), files_of(study)
    section(study, "traffic", needed_by="design")
    minimize, variables, limits = (asked.get(key) for key in ("minimize", "variables", "limits"))
    at = section(study, "output").get("at", 0.5)
    problem = Problem.build(
        study.bridge, study.traffic, axes_of(study), minimize, variables, limits, at=at, solver=study.solver
    )
    check_device(device)
    claim(out)
    found = solve(problem, device)
    from jaxbridge.files.writers import write_json
    from jaxbridge.report.summary import with_unit

    units = {name: each.unit for name, each in (problem.job.declared | problem.job.offered).items()}
    say("Best design:" if found.feasible else "No design within the bounds meets the limits. The nearest:")
    say(*(f"  {name} = {with_unit(value, units[name])}" for name, value in found.variables.items()))
    for name, value in found.worst.items():
        limit = f" (limit {with_unit(found.limits[name], units[name])})" if name in found.limits else ""
        say(f"  worst {name} = {with_unit(value, units[name])}{limit}")
    with publishing(out, "design") as folder:
        content = {key: getattr(found, key) for key in ("variables", "objective", "feasible", "worst", "limits")}
        content |= {
            "minimize": problem.minimize,
            "units": {name: units[name] for name in found.variables | found.worst},
        }
        write_json(
            folder / "design.json",
            content | {key: found.after.attrs[key] for key in ("jaxbridge_version", "format_version")},
        )
        for stem in ("before", "after"):
            _write_results(folder, getattr(found, stem), study, files, stem)
        if "plots" in (files or FILES):
            from jaxbridge.report.plots import plot

            plot(found, folder)
    say(f"Results are in {out}")
    return Exit.FAILED if found.after["status"].any() else Exit.OK if found.feasible else Exit.LIMITS_NOT_MET


def check(path: Path, out: Path, device: str) -> Exit:
    study = read_study(path)
    rules = Rules.blank().replace(**section(study, "check", needed_by="check"))
    traffic = study.traffic or Forces.blank()
    subjects = subjects_of(study.bridge, traffic, rules, axes_of(study, traffic, rules), study.solver, path.stem)
    check_device(device)
    claim(out)
    with progress_bar("Bridges", len(subjects)) as advance:
        ranked = assess_all(subjects, device, report=True, advance=advance)
    from jaxbridge.files.writers import write_json, write_long
    from jaxbridge.report.check_page import render

    table, rows = verdicts(ranked), [dict(name=each.subject.name, **each.verdict()) for each in ranked]
    for row in rows[:_MOST_VERDICTS_SHOWN]:
        passing, line = (
            math.floor(3.6 * x + 1e-6) if x == x else 0
            for x in (row["highest_passing_speed"], row["highest_passing_line_speed"])
        )
        say(
            f"{row['name']}: {row['verdict'].upper()}, {row['acceleration']:.2f} m/s^2 against {row['limit']}, under "
            f"{row['train']} at {3.6 * row['speed']:.0f} km/h, {row['position']:.1f} m along the deck. "
            + (f"Speeds up to {passing} km/h pass (line speed {line} km/h)." if passing else "No speed passes.")
        )
    with publishing(out, "check") as folder:
        (folder / "report.html").write_text(render(ranked, study.text), encoding="utf-8")
        write_long(folder / "check.csv", table, ["name"], ["name", *map(str, table.data_vars)])
        write_json(folder / "check.json", {"bridges": rows} | table.attrs)
    found = [row["verdict"] for row in rows]
    say(f"{found.count('pass')} of {len(found)} pass. The report is {out / 'report.html'}")
    return Exit.FAILED if "not computed" in found else Exit.LIMITS_NOT_MET if "fail" in found else Exit.OK
