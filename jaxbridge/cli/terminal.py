"""Messages and exit codes."""

import enum
import errno
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import typer

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.plausibility import key_of


class Exit(enum.IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    LIMITS_NOT_MET = 3
    INTERRUPTED = 128 + signal.SIGINT


def say(*lines: str, file: TextIO | None = None) -> None:
    """Print lines. Control characters in users' text become spaces, and what cannot be encoded becomes "?"."""
    file = file or sys.stdout
    encoding = file.encoding or "utf-8"
    for line in lines:
        plain = "".join(each if each.isprintable() else " " for each in line)
        try:
            print(plain.encode(encoding, "replace").decode(encoding), file=file, flush=True)
        except BrokenPipeError:
            # Whoever was reading, such as `head`, has left. The results are still wanted.
            os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())


def _ignored_keys(study: Path) -> tuple[str, ...]:
    from jaxbridge.study.study_file import ignored_keys

    try:
        return ignored_keys(study)
    except InputError:
        return ()


def _explain(error: OSError | MemoryError) -> str:
    """The cause and the remedy."""
    if isinstance(error, MemoryError):
        return "out of memory. Earlier results are untouched. Close other programs or take fewer cases"
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room" if full else "Close it if it is open in a program such as Excel, check that it may be written"
    return f"{error.filename or 'a file'}: {error.strerror or error}. Earlier results are untouched. {remedy}"


def run_and_exit(study: Path | None, command: Callable[[], Exit], saves_work: bool = False) -> None:
    """Run a command, and end with its exit code or with a message. One that `saves_work` can carry on after a break."""

    shown: set[str] = set()

    def show(message: Any, category: type, *where: Any, **more: Any) -> None:
        # Ignored warnings are left out here and not by a filter, so that a check's report still records them.
        key = key_of(message)
        if str(message) in shown or (key and study and key in _ignored_keys(study)):
            return
        shown.add(str(message))
        hint = f' If it is intended, add ignore = ["{key}"] under [warnings].' if key else ""
        say(f"warning: {message}{hint}", file=sys.stderr)

    # Importing and tracing make millions of objects that live to the end, and collecting among them is slow.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, 50, 50)
    try:
        with warnings.catch_warnings(action="default", category=StudyWarning):
            warnings.showwarning = show
            code = command()
    except InputError as error:
        error.name_file(study)
        say(*(f"error: {line}" for line in error.lines()), file=sys.stderr)
        code = Exit.BAD_INPUT
    except (OSError, MemoryError) as error:
        say(f"error: {_explain(error)}, and run the same command again.", file=sys.stderr)
        code = Exit.FAILED
    except KeyboardInterrupt:
        outlook = "carries on from any saved work" if saves_work else "starts again from the beginning"
        say(f"Interrupted. The same command {outlook}.", file=sys.stderr)
        # An ordinary exit would wait for the compiled programs that are still running.
        os._exit(Exit.INTERRUPTED)
    finally:
        gc.set_threshold(*thresholds)
    raise typer.Exit(code)
