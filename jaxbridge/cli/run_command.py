"""The `run` command."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbridge.backend.devices import check_device
from jaxbridge.cli.background_import import background_import
from jaxbridge.cli.outputs import Files, libraries_for, report_statistics, write_plots, write_results
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import files_of, job_of, read_study, statistics_of
from jaxbridge.sweep.checkpoints import Checkpoint
from jaxbridge.sweep.execution import Solved, execute
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.progress import progress_bar
from jaxbridge.sweep.run import labelled
from jaxbridge.sweep.workers import start_workers

if TYPE_CHECKING:
    import xarray

# Larger results are not worth a copy in another process.
_MOST_ROWS_TO_COPY = 2_000_000


def run(path: Path, out: Path, device: str, scheduler: str | None) -> Exit:
    started, study = time.perf_counter(), read_study(path)
    job, files = job_of(study), files_of(study)
    asked = statistics_of(study, job)
    check_device(device)
    say(*job.case(0).bridge.summary())
    libraries = ["jaxbridge.report.summary", *libraries_for(files)]
    with background_import(libraries if job.size * len(job.at) <= _MOST_ROWS_TO_COPY else []) as call:
        with start_workers(device, scheduler) as workers, progress_bar("Crossings", job.size) as advance:
            checkpoint = Checkpoint(prepare_folder(out) / "checkpoints", job)
            if checkpoint.histories is not None:
                # They are gathered there, and then copied into the results.
                checkpoint.histories.check_room(copies=2)
            solved = execute(job, workers, checkpoint, advance)
        resumed = f" ({solved.resumed:,} from saved work)" if solved.resumed else ""
        headline = f"{job.size:,} crossing{'s' * (job.size > 1)}{resumed} in {time.perf_counter() - started:.1f} s"
        call(_report, job, solved, headline, out, study.text, files, asked)
    checkpoint.discard()
    say(f"Results are in {out}")
    return Exit.FAILED if solved.outputs["status"].any() else Exit.OK


def _report(
    job: Job, solved: Solved, headline: str, out: Path, study: str, files: Files, asked: dict[str, Any] | None
) -> None:
    """`asked` holds the arguments of `statistics`, for a sweep over distributions."""
    from jaxbridge.report.summary import summarise

    results = labelled(job, solved)
    say(headline, *(summarise(results) if job.times is None else _describe_histories(results)))
    with staged_outputs(out, "run") as folder:
        write_results(folder, results, study, files)
        write_plots(
            folder, results if asked is None else report_statistics(folder, results, asked, study, files), files
        )


def _describe_histories(results: "xarray.Dataset") -> list[str]:
    from jaxbridge.sweep.results import with_role

    lines = []
    for name in with_role(results, "history"):
        sizes = ", ".join(f"{dim} ({size:,})" for dim, size in results[name].sizes.items())
        lines.append(f"Histories of {name}, in {results[name].attrs['units']}, by {sizes}")
    return lines
