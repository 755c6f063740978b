"""A job as a sequence of tasks, each one call of a compiled program. Plans travel to other machines."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxbridge.backend.blas_threads import one_blas_thread
from jaxbridge.core.request import Solver
from jaxbridge.sweep.blocks import BlockLayout, Group, groups_of
from jaxbridge.sweep.job import Job

if TYPE_CHECKING:
    from jaxbridge.sweep.kernels import Kernel

# Steps of all lanes in a task, by the engine's upper estimate: short enough to save often and to answer Ctrl-C.
_STEPS_PER_TASK = 5e7
_FEWEST_TASKS = 8
# The values of the histories that one call returns, unless a single block has more.
_VALUES_PER_CALL = 2**19
# The error control holds about so many copies of a history.
_HISTORY_COPIES = 4


class Task(NamedTuple):
    group: int
    first: int
    blocks: int


class TaskResult(NamedTuple):
    """Finished cases: their flat indices, and each output with those cases first."""

    cases: np.ndarray
    outputs: dict[str, np.ndarray]


@dataclass(frozen=True)
class Plan:
    job: Job
    layout: BlockLayout
    estimate_only: bool = False
    # The largest `Estimate.steps` and `Estimate.storage` among the cases.
    steps_per_case: float = 1.0
    storage_per_case: float = 0.0

    @functools.cached_property
    def groups(self) -> list[Group]:
        return groups_of(self.job, self.layout, self.storage_per_case + _HISTORY_COPIES * self._history_values)

    @property
    def _history_values(self) -> int:
        return 0 if self.estimate_only else self.job.history_values

    def blocks_per_call(self, group: Group) -> int:
        room = _VALUES_PER_CALL // max(self._history_values * group.width, 1)
        return min(max(room, 1), self.layout.blocks_per_call)

    def tasks(self) -> Iterator[Task]:
        for index, group in enumerate(self.groups):
            size = min(_STEPS_PER_TASK / (self.steps_per_case * group.width), group.blocks / _FEWEST_TASKS)
            size = min(max(math.floor(size), 1), self.blocks_per_call(group))
            for first in range(0, group.blocks, size):
                yield Task(index, first, min(size, group.blocks - first))

    def cases(self, task: Task) -> np.ndarray:
        _, flat, real = self.groups[task.group].locate(task.first + np.arange(task.blocks))
        return flat[real]

    def kernel(self, task: Task, solver: Solver | None = None) -> "Kernel":
        from jaxbridge.sweep.kernels import Kernel

        job, group = self.job, self.groups[task.group]
        request = dataclasses.replace(job.request, solver=solver or job.request.solver)
        return Kernel(
            request, job.gradients, job.peak_times, group.width, self.blocks_per_call(group), self.estimate_only
        )

    def arguments(self, task: Task) -> tuple[tuple[Any, ...], np.ndarray, np.ndarray]:
        """Those of the kernel; and by block and lane, the flat index of each case and whether it is one of the task."""
        group = self.groups[task.group]
        room = self.blocks_per_call(group)
        entries, flat, real = group.locate(task.first + np.minimum(np.arange(room), task.blocks - 1))
        real[task.blocks :] = False
        return (group.template, *group.inputs(entries), np.int32(task.blocks)), flat, real

    def evaluate(self, task: Task, device: Any) -> TaskResult:
        from jaxbridge.backend.programs import run_program
        from jaxbridge.solve.fallback import with_fallback
        from jaxbridge.sweep.self_check import check_new_release

        check_new_release(device)
        group, (arguments, flat, real) = self.groups[task.group], self.arguments(task)
        blocks, lanes = np.nonzero(real)

        def by_xla(solver: Solver) -> dict[str, np.ndarray]:
            with one_blas_thread() if len(self.groups) > 1 or group.blocks > 1 else contextlib.nullcontext():
                outputs = run_program(self.kernel(task, solver), arguments, device, group.digest)
            return {name: values[blocks, ..., lanes] for name, values in outputs.items()}

        def attempt(solver: Solver, _: object) -> dict[str, np.ndarray]:
            fused = None
            if self.layout.fused:
                from jaxbridge.sweep.fused_blocks import solve_fused

                fused = solve_fused(self.kernel(task, solver), arguments, len(lanes), device, group.digest)
            return (fused or by_xla(solver)) | {"fused": np.full(len(lanes), fused is not None)}

        solver = self.job.request.solver
        if self.estimate_only:
            return TaskResult(flat[real], by_xla(solver))
        outputs = with_fallback(group.template, solver, attempt, lambda outputs: outputs["status"])
        for name, quantity in self.job.histories.items():
            if quantity in self.job.columns:
                outputs[name] = _with_columns(outputs[name], self.job.columns[quantity])
        return TaskResult(flat[real], outputs)


def _with_columns(histories: np.ndarray, count: int) -> np.ndarray:
    """With so many on the last axis. Axles or vehicles that a case lacks are NaN, and come last."""
    missing = max(count - histories.shape[-1], 0)
    return np.pad(histories[..., :count], ((0, 0), (0, 0), (0, missing)), constant_values=np.nan)
