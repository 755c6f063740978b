"""Finished cases, saved as a sweep goes, so that a broken run carries on."""

import contextlib
import hashlib
import shutil
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge._version import __version__
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.parameters import Record
from jaxbridge.core.storage import replacing, source_digest
from jaxbridge.sweep.blocks import CPU, groups_of
from jaxbridge.sweep.history_files import HistoryFiles
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plan import TaskResult

_SECONDS_BETWEEN_SAVES = 2.0


class Checkpoint:
    """A folder of results, named after all that affects the numbers. Writers never touch each other's files."""

    def __init__(self, parent: Path, job: Job) -> None:
        self.folder = parent / fingerprint(job)
        self.histories = None if job.times is None else HistoryFiles(self.folder, job)
        self.unsaved: list[TaskResult] = []
        self.saved_at, self.warned = time.monotonic(), False

    def load(self) -> Iterator[TaskResult]:
        for path in sorted(self.folder.glob("[!.]*.npz")):
            try:
                with np.load(path) as stored:
                    arrays = dict(stored)
                if _digest(arrays) != path.stem:
                    raise ValueError("the contents do not match the name")
            except Exception:  # any damage at all: its cases are computed again
                with contextlib.suppress(OSError):
                    path.unlink()
                continue
            saved = TaskResult(arrays.pop("cases"), arrays)
            yield saved if self.histories is None else self.histories.intact(saved)

    def add(self, result: TaskResult) -> TaskResult:
        """Returns the part of the result that has to stay in memory."""
        if self.histories is not None:
            result = self.histories.write(result)
        self.unsaved.append(result)
        if time.monotonic() - self.saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()
        return result

    def save(self) -> None:
        results, self.unsaved, self.saved_at = self.unsaved, [], time.monotonic()
        if not results:
            return
        arrays = {name: np.concatenate([result.outputs[name] for result in results]) for name in results[0].outputs}
        arrays["cases"] = np.concatenate([result.cases for result in results])
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self.folder / f"{_digest(arrays)}.npz") as scratch:
                np.savez(scratch, **arrays)  # type: ignore[arg-type]
        except OSError as error:
            if not self.warned:
                message = (
                    f"Finished work cannot be saved in {self.folder.parent} ({error.strerror}). The sweep goes on."
                )
                warnings.warn(message, StudyWarning, stacklevel=2)
            self.warned = True

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.folder.parent.rmdir()


def fingerprint(job: Job) -> str:
    """Of the values and the code behind a job. Files count by what was read from them."""
    models = [(type(model).__name__, vars(model)) for model in (job.bridge, job.traffic)]
    equations = [group.digest for group in groups_of(job, CPU)]
    asked = repr((job.request.quantities, job.request.solver, job.gradients, job.peak_times, job.backward))
    axes = [axis.columns for axis in job.axes]
    return _digest([__version__, source_digest(), models, equations, axes, job.at, job.times, asked])


def _digest(value: Any) -> str:
    digest = hashlib.sha256()

    def feed(item: Any) -> None:
        if isinstance(item, Record):
            item = [item.arrays, item.notes]
        if isinstance(item, dict):
            item = sorted(item.items(), key=lambda pair: pair[0])
        if isinstance(item, list | tuple):
            digest.update(f"[{len(item)}".encode())
            for each in item:
                feed(each)
        elif isinstance(item, np.ndarray):
            digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        else:
            digest.update(f"{item!r},".encode())

    feed(value)
    return digest.hexdigest()[:32]
