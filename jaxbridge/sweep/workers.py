"""What runs the tasks: threads on this machine's devices, or the workers of a Dask cluster."""

import contextlib
import dataclasses
import functools
import itertools
import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from concurrent import futures
from typing import Any, Protocol

from jaxbridge.backend.devices import cores, find_devices
from jaxbridge.backend.interruption import Interruption
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.sweep.blocks import BlockLayout, layout_for
from jaxbridge.sweep.plan import Plan, Task, TaskResult
from jaxbridge.sweep.progress import repeating

_POLL_SECONDS, _CLUSTER_POLL_SECONDS = 0.2, 1.0


class Workers(Protocol):
    layout: BlockLayout

    def run(self, plan: Plan, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        """The results of the tasks as they finish. Only a few tasks are in flight, however many there are."""


class Threads:
    """A thread for each core, or two for each GPU so that one always has work queued. Devices take turns."""

    def __init__(self, device: str, fixed_width: bool = False) -> None:
        self.devices = find_devices(device)
        self.layout = layout_for(self.devices[0])
        if fixed_width:
            self.layout = dataclasses.replace(self.layout, widths=(32 if self.layout.share_bridges else 1024,))
        self.count = max(cores(), len(self.devices)) if self.devices[0].platform == "cpu" else 2 * len(self.devices)

    def run(self, plan: Plan, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        (pool, own), tasks = _thread_pool(tuple(self.devices), self.count, os.getpid()), iter(tasks)
        pending: set[futures.Future[TaskResult]] = set()
        interruption = Interruption()

        def evaluate(task: Task) -> TaskResult:
            with interruption.applied():
                return plan.evaluate(task, own.device)

        try:
            while True:
                more = itertools.islice(tasks, 3 * self.count - len(pending))
                pending |= {pool.submit(evaluate, task) for task in more}
                if not pending:
                    return
                done, pending = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            for future in pending:
                future.cancel()
            interruption.request()


@functools.cache
def _thread_pool(devices: tuple[Any, ...], count: int, process: int) -> tuple[futures.Executor, threading.local]:
    """A pool, and each of its threads' `device`. It is kept, as starting a thread takes longer than a small sweep."""
    own, turns = threading.local(), itertools.cycle(devices)
    return futures.ThreadPoolExecutor(count, initializer=lambda: setattr(own, "device", next(turns))), own


class Cluster:
    """Dask reruns the tasks of a worker that dies. Each worker tunes itself and keeps its own programs."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        self.layout = client.submit(_remote_layout, device, pure=False).result()

    def run(self, plan: Plan, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        from distributed import as_completed

        # A task's result, not scattered data, so that it can be made again if the worker that holds it dies.
        shared, tasks, pending = (
            self.client.submit(_OpaquePlan(plan), pure=False),
            iter(tasks),
            as_completed(loop=self.client.loop),
        )

        def submit(count: int) -> None:
            for task in itertools.islice(tasks, count):
                pending.add(self.client.submit(_remote_evaluate, shared, *task, self.device, pure=False))

        submit(4 * max(sum(self.client.nthreads().values()), 16))
        for future in pending:
            submit(1)
            yield future.result()


class _OpaquePlan:
    """Keeps Dask from looking inside the plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self) -> "_OpaquePlan":
        return self


def _remote_layout(device: str) -> BlockLayout:
    return layout_for(find_devices(device)[0])


def _remote_evaluate(shared: _OpaquePlan, group: int, first: int, blocks: int, device: str) -> TaskResult:
    return shared.plan.evaluate(Task(group, first, blocks), find_devices(device)[0])


@contextlib.contextmanager
def start_workers(device: str = "auto", client: Any = None, fixed_width: bool = False) -> Iterator[Workers]:
    """`client` is a Dask client, or the address of a scheduler.

    `fixed_width` keeps to one width of block, so that many small sweeps of different sizes share their programs.
    """
    if client is None:
        yield Threads(device, fixed_width)
        return
    connecting = _connect(client) if isinstance(client, str) else contextlib.nullcontext(client)
    with connecting as connection, _warning_of_no_workers(connection):
        yield Cluster(connection, device)


def _warning_of_no_workers(client: Any) -> contextlib.AbstractContextManager[None]:
    """The run waits and is not refused, because a cluster may start its workers only once it has tasks."""
    warned = threading.Event()

    def look() -> None:
        try:
            has_workers = bool(client.nthreads())
        except Exception:  # The run itself reports a lost scheduler.
            return
        if has_workers:
            warned.clear()
        elif not warned.is_set():
            warned.set()
            message = (
                "The Dask cluster has no workers, so the run waits for one. "
                f"Start one with `dask worker {client.scheduler.address}`."
            )
            warnings.warn(message, StudyWarning, stacklevel=1)

    return repeating(look, _CLUSTER_POLL_SECONDS, 5 * _CLUSTER_POLL_SECONDS)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler", "Dask is not installed", 'Run pip install "jaxbridge[dask]"') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"no Dask scheduler answers at {address!r} ({str(error).splitlines()[0]})"
        raise InputError(
            "scheduler", cause, "Start one with `dask scheduler`, and give the address it prints"
        ) from None
