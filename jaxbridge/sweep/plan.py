"""A job as a sequence of tasks, each one call of a compiled program. Plans travel to other machines."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.request import Status
from jaxbridge.sweep.blocks import Group, Shaping, groups_of
from jaxbridge.sweep.job import Job

# Steps of all lanes in a task, by the survey's upper estimate: short enough to save often and to answer Ctrl-C.
_STEPS_PER_TASK = 5e7
_FEWEST_TASKS = 8


class Task(NamedTuple):
    group: int
    first: int
    blocks: int


class Piece(NamedTuple):
    """Finished cases: their flat indices, and each output with those cases first."""

    cases: np.ndarray
    outputs: dict[str, np.ndarray]


@dataclass(frozen=True)
class Plan:
    job: Job
    shaping: Shaping
    survey: bool = False
    steps_per_case: float = 1.0

    @functools.cached_property
    def groups(self) -> list[Group]:
        return groups_of(self.job, self.shaping)

    def tasks(self) -> Iterator[Task]:
        for index, group in enumerate(self.groups):
            size = min(_STEPS_PER_TASK / (self.steps_per_case * group.width), group.blocks / _FEWEST_TASKS)
            size = min(max(math.floor(size), 1), self.shaping.blocks_per_call)
            for first in range(0, group.blocks, size):
                yield Task(index, first, min(size, group.blocks - first))

    def cases(self, task: Task) -> np.ndarray:
        _, flat, real = self.groups[task.group].locate(task.first + np.arange(task.blocks))
        return flat[real]

    def evaluate(self, task: Task, device: Any) -> Piece:
        from jaxbridge.sweep.kernels import Kernel
        from jaxbridge.sweep.programs import run_program

        job, group, room = self.job, self.groups[task.group], self.shaping.blocks_per_call
        entries, flat, real = group.locate(task.first + np.minimum(np.arange(room), task.blocks - 1))
        real[task.blocks :] = False
        arguments = (group.template, *group.inputs(entries), np.int32(task.blocks))

        def solve(**changes: Any) -> dict[str, np.ndarray]:
            request = dataclasses.replace(job.request, unroll=self.shaping.unroll, **changes)
            kernel = Kernel(request, job.shifts, job.peak_times, group.width, room, self.survey)
            return {name: np.moveaxis(x, -1, 1)[real] for name, x in run_program(kernel, arguments, device).items()}

        outputs = solve()
        other = group.template.bridge.second_try(group.template.traffic, job.request.solver)
        if not self.survey and other is not None and (failed := outputs["status"] != Status.OK).any():
            for name, values in solve(solver=other).items():
                outputs[name][failed] = values[failed]
        return Piece(flat[real], outputs)
