"""The ASCII export of HBK's catman, with its information on the channels.

The names follow the line MAXLINES, and the units follow the names. Then come rows of notes with a cell for each
channel, such as "dt =5 ms", an empty line, and the samples. The column of times may be rounded, or left out.
"""

import re
from pathlib import Path

from jaxbridge.core import units
from jaxbridge.core.errors import InputError
from jaxbridge.readers.headings import with_units
from jaxbridge.readers.logger_layout import Layout, note_number, samples_below, warn_of_count
from jaxbridge.readers.rows import NUMERIC, Row

_STEP = re.compile(rf"dt\s*=\s*({NUMERIC.pattern})\s*(\S+)")
_SETTING = re.compile(r"(CHANNELS|SEPARATOR|MAXLINES):\s*(\d*)")
_MOST_NOTES = 100


def is_catman(rows: list[Row]) -> bool:
    return rows[0].cells[0].startswith("HBM_CATMAN_DATAFILE")


def catman_layout(rows: list[Row], path: Path) -> Layout:
    matches = {i: _SETTING.match(row.cells[0]) for i, row in enumerate(rows[:_MOST_NOTES])}
    settings = {i: match for i, match in matches.items() if match}
    if not settings or len(rows) < max(settings) + 4:
        remedy = "Export the record again, as ASCII with channel information"
        raise InputError("header", "it lacks the line MAXLINES, the channels or their samples", remedy, path)
    names, unit_row, *below = rows[max(settings) + 1 :]
    header = Row(names.number, with_units(names.cells, unit_row))

    steps = {}
    for row in below[:_MOST_NOTES]:
        for position, match in enumerate(map(_STEP.fullmatch, row.cells)):
            if match and note_number(match[1]) > 0 and units.converts(match[2], "s"):
                steps[position] = units.scale(note_number(match[1]), match[2], "s", "dt")
    # Some notes, such as serial numbers, look like samples. So the samples start at the empty line after the last
    # row that is surely a note, if the empty line is still there.
    opening = below[:_MOST_NOTES]
    last_note = max((i for i, row in enumerate(opening) if _is_note(row)), default=0)
    gaps = [i for i in range(last_note + 1, len(opening)) if opening[i].number > opening[i - 1].number + 1]
    samples = samples_below(below[gaps[0] if gaps else 0 :], path)
    announced = {match[1]: note_number(match[2]) for match in settings.values()}.get("MAXLINES", 0)
    if announced > 0 and announced != len(samples):
        warn_of_count(announced, len(samples), path)
    return Layout(header, [header, *samples], steps)


def _is_note(row: Row) -> bool:
    """Whether it has words, and no bare number. A sample with a damaged cell has both."""
    return not any(map(NUMERIC.fullmatch, row.cells)) and any(" " in cell or "=" in cell for cell in row.cells)
