"""LabVIEW measurement files (.lvm).

Each segment has rows of notes, with a keyword and then a cell for each channel; a row of headings that starts with
X_Value; and its samples. The columns X_Value may be empty, and then Delta_X gives the step.
"""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from jaxbridge.core.errors import InputError
from jaxbridge.readers.headings import with_units
from jaxbridge.readers.logger_layout import Layout, note_number, warn_of_count
from jaxbridge.readers.rows import NUMERIC, Row

NOTE = re.compile(r"LabVIEW Measurement|\*\*\*.*|Notes|Channels|Samples|Date|Time|[XY]_\w+|X0|Delta_X")
_TIME_COLUMN = "X_Value"
_NO_ROW = Row(0, [])


class _Segment(NamedTuple):
    notes: dict[str, Row]
    header: Row
    samples: list[Row]

    def note(self, keyword: str) -> Row:
        return self.notes.get(keyword, _NO_ROW)

    def number(self, keyword: str, position: int = 1) -> float:
        return note_number(self.note(keyword).cell(position))


def is_labview(rows: list[Row]) -> bool:
    return rows[0].cells[0].startswith("LabVIEW Measurement")


def labview_layout(rows: list[Row], path: Path) -> Layout:
    segments = _segments(rows, path)
    first = segments[0]
    for dimension in set(first.note("X_Dimension").cells[1:]) - {"", "Time"}:
        raise InputError("X_Dimension", f"the samples run over {dimension}, not time", "Save the time signals", path)
    for segment in segments[1:]:
        same = all(segment.note(key).cells == first.note(key).cells for key in ("Y_Unit_Label", "Delta_X"))
        if not same or segment.header.cells != first.header.cells:
            cause = "this segment's channels, units or steps differ from those of the first"
            raise InputError(f"row {segment.header.number}", cause, "Give each in a file of its own", path)
    _check_counts(segments, path)

    names = first.header.cells[: -1 if first.header.cells[-1] == "Comment" else None]
    time_columns = [i for i, name in enumerate(names) if name == _TIME_COLUMN]
    headings = with_units(names, Row(0, ["", *first.note("Y_Unit_Label").cells[1:]]))
    steps = {i: first.number("Delta_X", i + 1 if i in time_columns else i) for i in range(len(names))}
    samples = [Row(row.number, row.cells[: len(names)]) for segment in segments for row in segment.samples]
    # LabVIEW gives a step of 1 to data that came without timing, and X_Value may then only count the samples.
    steps = {position: step for position, step in steps.items() if step > 0 and step != 1}
    counted = [note_number(row.cells[0]) for row in samples[:3]] == [0, 1, 2]
    for i in time_columns:
        headings[i] = "sample" if counted else f"time [{first.note('X_Unit_Label').cell(i + 1) or 's'}]"
    if counted or not samples[0].cells[0]:
        _refuse_pauses(segments, path)
    header = Row(first.header.number, headings)
    return Layout(header, [header, *samples], steps)


def _segments(rows: list[Row], path: Path) -> list[_Segment]:
    """A segment that does not repeat a note keeps that of the one before."""
    segments, notes = list[_Segment](), dict[str, Row]()
    in_notes, in_special_block = True, False
    for row in rows:
        keyword = row.cells[0]
        if in_special_block or keyword == "***Start_Special***":
            in_special_block = keyword != "***End_Special***"
        elif keyword == _TIME_COLUMN:
            segments.append(_Segment(dict(notes), row, []))
            in_notes = False
        elif in_notes and NUMERIC.fullmatch(keyword or row.cell(1)):
            cause = f"no row of headings, which starts with {_TIME_COLUMN}, comes before these samples"
            raise InputError(f"row {row.number}", cause, "Save the file again", path)
        elif in_notes or NOTE.fullmatch(keyword):
            notes[keyword], in_notes = row, True
        else:
            segments[-1].samples.append(row)
    if in_special_block:
        raise InputError("***Start_Special***", "the block has no end", "Save the file again", path)
    if not any(each.samples for each in segments):
        raise InputError("records", "the file has no samples", "Save it again", path)
    return [each for each in segments if each.samples]


def _check_counts(segments: list[_Segment], path: Path) -> None:
    """With one header for the whole file, it counts the first of many blocks of the same size."""
    for segment in segments:
        counts = [note_number(cell) for cell in segment.note("Samples").cells[1:]]
        announced = max((each for each in counts if each > 0), default=1)
        if len(segment.samples) % announced:
            warn_of_count(announced, len(segment.samples), path)
            return


def _refuse_pauses(segments: list[_Segment], path: Path) -> None:
    """Without a column of times, the segments make one record only if each starts where the one before ends."""
    for before, segment in itertools.pairwise(segments):
        step = before.number("Delta_X")
        by_offset = segment.number("X0") - before.number("X0")
        by_clock = (_time_of_day(segment) - _time_of_day(before)) % 86400
        if step != 1 and not abs((by_offset or by_clock) - step * before.number("Samples")) < step:
            cause = "this segment does not start where the one before it ends"
            remedy = "Give each in a file of its own, or save the file with a column of times"
            raise InputError(f"row {segment.header.number}", cause, remedy, path)


def _time_of_day(segment: _Segment) -> float:
    parts = [note_number(each) for each in segment.note("Time").cell(1).split(":")]
    return 3600 * parts[0] + 60 * parts[1] + parts[2] if len(parts) == 3 else math.nan
