"""Running a job: an estimate of what it needs, and then every case."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_RESULT_VALUES, MAX_STEPS
from jaxbridge.sweep.axes import SPEEDS
from jaxbridge.sweep.blocks import BlockLayout
from jaxbridge.sweep.checkpoints import Checkpoint
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plan import Plan, TaskResult
from jaxbridge.sweep.sampling import outermost
from jaxbridge.sweep.workers import Workers

# Called with the number of cases that have just finished.
Progress = Callable[[int], None]
_SIZES = ("capacity", "storage", "steps")


@dataclass(frozen=True)
class Solved:
    """Arrays in the shape of the sweep. The bridge's characteristics have one entry along a speed axis."""

    outputs: dict[str, np.ndarray]
    characteristics: dict[str, np.ndarray]
    resumed: int
    # The files of any histories that stay on disk, and so are not among the outputs.
    files: dict[str, Path] = dataclasses.field(default_factory=dict)


def estimate(job: Job, workers: Workers) -> dict[str, np.ndarray]:
    """What the engine knows of each case without solving it, at the lowest speed. Refuses too many steps."""
    axes = tuple(axis.take([np.argmin(axis.labels)]) if axis.name in SPEEDS else axis for axis in job.axes)
    slowest = dataclasses.replace(job, axes=axes, gradients=(), peak_times=False)
    estimates, _ = _collect(Plan(slowest, workers.layout, estimate_only=True), workers)
    if (steps := estimates["steps"][np.isfinite(estimates["steps"])].max(initial=0)) > MAX_STEPS:
        fixed = job.request.solver.time_step is not None
        key = "time_step" if fixed else next(iter(job.case(0).traffic.given(*SPEEDS)), "force_duration")
        remedy = "Take a longer step" if fixed else "Raise the lowest speed, take fewer modes, and check the units"
        if job.times is not None:
            remedy += ", those of `times` too"
        raise InputError(key, f"a crossing may need {steps:.2g} steps, and the limit is {MAX_STEPS:,}", remedy)
    return estimates


def execute(
    job: Job, workers: Workers, checkpoint: Checkpoint | None = None, progress: Progress | None = None
) -> Solved:
    on_disk, values = checkpoint.histories if checkpoint else None, job.size * job.history_values
    if on_disk is not None:
        on_disk.check_room()
    elif values > MAX_RESULT_VALUES:
        cause = f"the histories would hold {values:.3g} values, and the limit in memory is {MAX_RESULT_VALUES:,}"
        raise InputError("times", cause, "Give a `checkpoint` folder, in which they then stay")
    estimates = estimate(job if job.times is None else _outermost(job), workers)
    outputs, resumed = _collect(planned(job, workers.layout, estimates), workers, checkpoint, progress)
    characteristics = {name: each for name, each in estimates.items() if name not in _SIZES}
    if job.times is not None:
        at_one_speed = tuple(slice(1) if axis.name in SPEEDS else slice(None) for axis in job.axes)
        characteristics = {name: outputs.pop(name)[at_one_speed] for name in characteristics}
    return Solved(outputs, characteristics, resumed, {} if on_disk is None else on_disk.paths)


def _outermost(job: Job) -> Job:
    """The cases with the extremes of each parameter.

    Histories need no room reserved, so these are enough to size the tasks. Estimating every case would find the modes
    of each bridge twice.
    """
    axes = []
    for axis in job.axes:
        numeric = all(isinstance(column, np.ndarray) for column in axis.columns.values())
        axes.append(axis.take(outermost(list(axis.columns.values()))) if numeric else axis)
    return dataclasses.replace(job, axes=tuple(axes))


def planned(job: Job, layout: BlockLayout, estimates: dict[str, np.ndarray]) -> Plan:
    """A plan with room for the largest case."""
    capacity, storage, steps = (estimates[name].max(initial=0, where=np.isfinite(estimates[name])) for name in _SIZES)
    job = dataclasses.replace(job, request=dataclasses.replace(job.request, capacity=int(capacity)))
    return Plan(job, layout, steps_per_case=max(steps, 1), storage_per_case=storage)


def _collect(
    plan: Plan, workers: Workers, checkpoint: Checkpoint | None = None, progress: Progress | None = None
) -> tuple[dict[str, np.ndarray], int]:
    """The outputs, and how many cases came from the checkpoint."""
    job, outputs = plan.job, {}
    done = np.zeros(job.size, dtype=bool)

    def store(result: TaskResult) -> None:
        for name, values in result.outputs.items():
            if name not in outputs:
                outputs[name] = np.empty((job.size, *values.shape[1:]), values.dtype)
            outputs[name][result.cases] = values
        if progress is not None:
            progress(int(np.count_nonzero(~done[result.cases])))
        done[result.cases] = True

    for result in checkpoint.load() if checkpoint else ():
        store(result)
    resumed = int(np.count_nonzero(done))
    tasks = (task for task in plan.tasks() if not (resumed and done[plan.cases(task)].all()))
    try:
        for result in workers.run(plan, tasks):
            store(checkpoint.add(result) if checkpoint else result)
    finally:
        if checkpoint:
            checkpoint.save()
    return {name: values.reshape(job.shape + values.shape[1:]) for name, values in outputs.items()}, resumed
