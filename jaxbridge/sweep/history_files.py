"""The histories of a sweep on disk, as one `.npy` file for each output, so that they may be larger than memory.

Each case is written at its own place, and its checksum goes into the checkpoint. So a case that a crash left half
written is noticed, and is computed again.
"""

import io
import math
import os
import shutil
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plan import TaskResult

_CHECKSUM = "checksum"
_BYTES = np.dtype(float).itemsize


class HistoryFiles:
    def __init__(self, folder: Path, job: Job) -> None:
        self.folder, self.job = folder, job
        self.paths = {name: folder / f"{name}.npy" for name in job.histories}

    def check_room(self, copies: int = 1) -> None:
        """Refuse histories of which the disk cannot hold so many copies."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            free = shutil.disk_usage(self.folder).free
            written = sum(_bytes_on_disk(path) for path in self.paths.values() if path.exists())
        except OSError as error:
            raise self._cannot_write(error) from None
        needed = copies * self.job.size * self.job.history_values * _BYTES - written
        if needed > free:
            cause = (
                f"the histories need {needed / 1e9:.3g} GB in {self.folder.parent}, and {free / 1e9:.3g} GB are free"
            )
            raise InputError("times", cause, "Take fewer times, cases or quantities, or another disk")

    def write(self, result: TaskResult) -> TaskResult:
        """The result with checksums in place of its histories."""
        histories = {name: np.ascontiguousarray(result.outputs[name], float) for name in self.paths}
        try:
            for name, by_case in histories.items():
                self._write(self.paths[name], result.cases, by_case)
        except OSError as error:
            raise self._cannot_write(error) from None
        others = {name: values for name, values in result.outputs.items() if name not in self.paths}
        checksums = [_checksum(own) for own in zip(*histories.values(), strict=True)]
        return TaskResult(result.cases, others | {_CHECKSUM: np.array(checksums, np.uint32)})

    def intact(self, saved: TaskResult) -> TaskResult:
        """Those cases of a saved result whose histories are still as they were written."""
        try:
            by_case = [each.reshape(self.job.size, -1) for each in self.mapped().values()]
            found = [_checksum(each[case] for each in by_case) for case in saved.cases]
            kept = saved.outputs[_CHECKSUM] == np.array(found)
        except (OSError, ValueError, EOFError):
            kept = np.zeros(len(saved.cases), bool)
        return TaskResult(saved.cases[kept], {name: values[kept] for name, values in saved.outputs.items()})

    def mapped(self) -> dict[str, np.ndarray]:
        """Read-only arrays in the shape of the sweep, which are read from the disk as they are used."""
        return {name: np.load(path, mmap_mode="r") for name, path in self.paths.items()}

    def _write(self, path: Path, cases: np.ndarray, by_case: np.ndarray) -> None:
        """Not through a memory map, since a full disk would then kill the process."""
        shape, header = self.job.shape + by_case.shape[1:], io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, {"descr": by_case.dtype.str, "fortran_order": False, "shape": shape}
        )
        start = header.tell()
        path.touch()
        with path.open("r+b") as file:
            file.write(header.getvalue())
            file.truncate(start + math.prod(shape) * _BYTES)
            for case, values in zip(cases.tolist(), by_case, strict=True):
                file.seek(start + case * values.nbytes)
                file.write(values.data)

    def _cannot_write(self, error: OSError) -> InputError:
        cause = f"the histories cannot be written in {self.folder.parent} ({error.strerror})"
        return InputError("times", cause, "Mend that and run again, which carries on from the cases that are saved")


def _checksum(histories: Iterable[np.ndarray]) -> int:
    checksum = 0
    for each in histories:
        checksum = zlib.crc32(each.data, checksum)
    return checksum


def _bytes_on_disk(path: Path) -> int:
    """Except on Windows, the part of a file that is still to be written takes no room."""
    status = path.stat()
    return status.st_size if os.name == "nt" else 512 * status.st_blocks
