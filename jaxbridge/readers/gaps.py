"""Signs that a record or a profile has lost rows, or its end."""

import os
import re
import warnings
from pathlib import Path

import numpy as np

from jaxbridge.core.errors import StudyWarning
from jaxbridge.readers.tables import Table
from jaxbridge.readers.text import plain_letters

# So many rows of one form show that a program wrote them.
_REGULAR_ROWS = 20
_TAIL_BYTES = 2**16
_ENDS_IN_NUMBER = re.compile(r"\d[.,]?(?:[eEdD][+\-]?)?$")


def warn_of_gaps(table: Table, intervals: np.ndarray, unit: str, outcome: str, meant: np.ndarray | None = None) -> None:
    """Warn if the rows are evenly spaced but for some longer `intervals`, other than those that are `meant`."""
    if len(intervals) < _REGULAR_ROWS:
        return
    usual = np.median(intervals)
    evenly_spaced = np.mean(np.abs(intervals - usual) < usual / 4) > 0.9
    long = intervals > 1.75 * usual
    gaps = np.flatnonzero(long if meant is None else long & ~meant)
    if evenly_spaced and len(gaps):
        message = (
            f"{table.path}: the rows are {usual:.4g} {unit} apart, but some are missing in {len(gaps):,} place(s), "
            f"first above row {table.rows[gaps[0] + 1].number}. {outcome}."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def warn_if_cut_short(path: Path) -> None:
    """A logger that loses power leaves a last line without an end, whose last number may lack digits."""
    if not os.path.isfile(path):
        return
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        *before, last = plain_letters(file.read()).split("\n")[-_REGULAR_ROWS - 1 :]
    if len(before) < _REGULAR_ROWS or not _ENDS_IN_NUMBER.search(last):
        return
    # The length of each number after its whole part.
    number = re.compile(rf"\d+((?:[{'.' if '.' in before[-1] else ','}]\d*)?(?:[eEdD][+\-]?\d*)?)")
    *above, own = ([len(each) for each in number.findall(line)] for line in [*before, last])
    usual = {lengths[len(own) - 1] if len(lengths) >= len(own) else 0 for lengths in above}
    if len(usual) == 1 and own[-1] < min(usual):
        message = (
            f"{path}: the file ends in {last[-20:]!r}, with fewer digits than the lines above, so it may have been "
            "cut short. If so, remove the last line; if not, add a line break after it."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)
