"""Where the header and the samples lie among all that a logger writes: its settings, and notes on each channel."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jaxbridge.core.errors import StudyWarning
from jaxbridge.readers.headings import is_row_of_units, with_units
from jaxbridge.readers.rows import NUMERIC, Row
from jaxbridge.readers.table_body import holds_number, is_comment

# What stands in a cell whose value the logger lost.
LOST = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none")
# What stands in a cell that the logger or a spreadsheet could not fill.
_FAULT = re.compile(r"(?i)#[A-Z/0]+[!?]|[+-]?(err(or)?|over(load|range|flow)?|ovl?d?|o\.?l|fault|invalid|inf)")
_ROWS_SAMPLED = 2000
# So many rows of one form, one after another, are samples and not settings.
_RUN = 8


class Layout(NamedTuple):
    header: Row | None
    # The rows that matter: the header, its units and the samples.
    rows: list[Row]
    # The time between samples in s, by the position of each column for which the file states it.
    steps: dict[int, float]


def plain_layout(rows: list[Row], score: Callable[[list[str]], int], path: Path) -> Layout:
    """For a file of no known format. Its header is the row whose headings have the highest `score`."""
    first, last = _extent(rows)
    above = rows[:first]
    # Settings may be called "Time" or "Channel" too, but they are rarely as wide as the samples, and lie further up.
    width = max((len(row.cells) for row in rows[first : first + _RUN]), default=0)
    worded = [i for i, row in enumerate(above) if not _is_bare(row)]
    scores = {i: score(above[i].cells) for i in worded}
    # Sensors may have any names, and then only the units below them show the header.
    if not any(scores.values()):
        pairs = [i for i in worded if i + 1 in scores and is_row_of_units(above[i + 1])]
        scores = {i: score(with_units(above[i].cells, above[i + 1])) for i in pairs}
    named = [i for i in scores if scores[i] and not is_row_of_units(above[i])]
    if not named:
        while first and is_sample(rows[first - 1]):
            first -= 1
        _warn_if_left_out(rows[:first][-1:], path)
        return Layout(None, rows[first:last] or rows, {})
    index = max(named, key=lambda i: (len(above[i].cells) >= width, scores[i], not is_comment(above[i]), i))
    units = next(([row] for row in above[index + 1 :] if not is_comment(row) and is_row_of_units(row)), [])
    before = [row for row in above[:index][-1:] if is_row_of_units(row)]
    return Layout(above[index], [*before, above[index], *units, *samples_below(rows[index + 1 :], path)], {})


def samples_below(rows: list[Row], path: Path) -> list[Row]:
    """Of the rows below a header, those between the notes on the channels and any footer."""
    first, last = _extent(rows)
    # Lost or damaged samples among the first ones must not hide those before them.
    first = next((i for i in range(first) if is_sample(rows[i])), first)
    _warn_if_left_out(rows[:first], path)
    return rows[first:last]


def is_sample(row: Row) -> bool:
    """Whether it holds nothing but numbers and the marks of lost ones. A clock time counts as a number."""
    marked = all(holds_number(cell) or cell.lower() in LOST for cell in row.cells)
    return marked and (_is_bare(row) or any(cell.lower().endswith("nan") for cell in row.cells))


def note_number(text: str) -> float:
    """The number in a logger's note, which has no separators of thousands. NaN if there is none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def warn_of_count(announced: float, found: int, path: Path) -> None:
    message = (
        f"{path}: the header announces {announced:,.0f} samples, and {found:,} follow. "
        "Make sure that none is missing or repeated within the record."
    )
    warnings.warn(message, StudyWarning, stacklevel=1)


def _warn_if_left_out(notes: list[Row], path: Path) -> None:
    """A note with a number in it, just above the samples, may be the first of them with a damaged cell.

    So may one with nothing but marks of faults.
    """
    doubtful = [
        row for row in notes if (_is_bare(row) and not is_comment(row)) or all(map(_FAULT.fullmatch, row.cells))
    ]
    for row in doubtful[-1:]:
        message = (
            f"{path}: row {row.number}, which starts with {row.cells[0][:30]!r}, is taken as a note and left out. "
            "If it is a sample, correct it; if not, start it with '# '."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def _extent(rows: list[Row]) -> tuple[int, int]:
    """The index of the first sample, and that after the last."""
    forms = [() if is_comment(row) else tuple(map(holds_number, row.cells)) for row in rows[:_ROWS_SAMPLED]]
    counts = Counter(form for form in forms if any(form))
    if not counts:
        return len(rows), len(rows)
    usual = counts.most_common(1)[0][0]
    # The first column of numbers is nearly always the time or a count, which a sample has even if its values are lost.
    position = usual.index(True)
    timed = [len(form) > position and form[position] for form in forms]
    first = next((i for i in range(len(forms)) if all(timed[i : i + _RUN])), forms.index(usual))
    # A damaged sample among the first ones must not hide those before it.
    first = next((i for i in range(max(first - 2 * _RUN, 0), first) if forms[i] == usual and _is_bare(rows[i])), first)
    last = len(rows)
    while last > first and not (any(map(holds_number, rows[last - 1].cells[position:])) or is_sample(rows[last - 1])):
        last -= 1
    return first, last


def _is_bare(row: Row) -> bool:
    """Whether it has a bare number. A heading may start with a digit too, but has a unit after it."""
    return any(map(NUMERIC.fullmatch, row.cells))
