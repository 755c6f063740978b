"""From a checked job to its dataset."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.bridges.moving_ends import warn_of_moving_ends
from jaxbridge.core.request import warn_of_long_step
from jaxbridge.sweep.checkpoints import Checkpoint
from jaxbridge.sweep.execution import Solved, execute
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.progress import progress_bar
from jaxbridge.sweep.workers import Workers, start_workers

if TYPE_CHECKING:
    import xarray


def run_on_device(
    job: Job, *, device: str = "auto", client: Any = None, checkpoint: Any = None, progress: bool = False
) -> "xarray.Dataset":
    saved = None if checkpoint is None else Checkpoint(Path(checkpoint), job)
    with start_workers(device, client) as workers:
        return run_job(job, workers, saved, progress)


def run_job(
    job: Job, workers: Workers, checkpoint: Checkpoint | None = None, progress: bool = False, warn: bool = True
) -> "xarray.Dataset":
    with progress_bar("Crossings", job.size) if progress else contextlib.nullcontext() as advance:
        solved = execute(job, workers, checkpoint, advance)
    return labelled(job, solved, warn)


def labelled(job: Job, solved: Solved, warn: bool = True) -> "xarray.Dataset":
    from jaxbridge.sweep.results import to_dataset, warn_of_problems

    results = to_dataset(job, solved)
    results.attrs["kernel"] = "fused" if np.all(solved.outputs.get("fused", False)) else "xla"
    results.encoding["resumed"] = solved.resumed
    if warn:
        warn_of_long_step(job.request.solver, solved.outputs.get("accurate_step"))
        warn_of_problems(job, results)
        if "end_motion" in solved.characteristics:
            warn_of_moving_ends(float(np.fmax.reduce(solved.characteristics["end_motion"], axis=None)))
    return results
