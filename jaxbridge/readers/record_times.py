"""The times of a logger's table, as numbers, as a clock shows them, or from the rate of the samples."""

import datetime
import math
import re
import warnings

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.readers.gaps import warn_of_gaps
from jaxbridge.readers.headings import Column
from jaxbridge.readers.rows import Row
from jaxbridge.readers.tables import Table

_TIME = re.compile(
    r"t|(elapsed_|rel(ative)?_|date_?|unix_|sample_)?time(_?stamp)?|elapsed|seconds?(_elapsed)?|zeit|temps|tiempo|tempo"
)
_CLOCK = re.compile(
    r"(?:(?P<date>.{1,30}?)[ T]+)??(?:(?P<hour>\d{1,2}):)?(?P<minute>\d\d):(?P<second>\d\d(?:[.,]\d+|:\d{3})?)"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT|(?P<zone>[+-]\d\d:?\d\d))?"
)
_COUNTER = re.compile(r"(sample|record|scan)s?(_?(no\.?|nr\.?|number|index|count))?|index|counter|n|no\.?|nr\.?")
_NOTED_RATE = re.compile(r"(?i)\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs)\W*(hz\W*)?(\d+(?:\.\d+)?) *(k?hz)?\W*$")
_SAMPLE_RATE = "or give the record's sample_rate"
_MOST_NOTES = 200
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
# The units, in s, that a column of times may have if it states none.
_UNSTATED_UNITS = (1e-9, 1e-6, 1e-3, 1.0, _DAY)
# A header may give the step to only three digits, as in 0.000195 for 5,120 Hz.
_STEP_ROUNDING = 0.005
# In s. LabVIEW prints six decimals, which leave only two digits above 10 kHz.
_STEP_DECIMALS = 5e-7


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def has_time_unit(column: Column) -> bool:
    return bool(column.unit) and units.converts(column.unit, "s")


def read_times(
    table: Table, indices: np.ndarray, with_empty: np.ndarray, sample_rate: float | None, step: float | None
) -> np.ndarray:
    """In seconds. Times of day are counted from the first row.

    `indices` tells which sample each row is, and `with_empty` the same if the file's empty rows are samples too.
    The user's `sample_rate`, or else the `step` in the file's header, gives the times unless the file contradicts it.
    """
    columns = _time_columns(table)
    if sample_rate and step and not math.isclose(step, 1 / sample_rate, rel_tol=_STEP_ROUNDING, abs_tol=_STEP_DECIMALS):
        _warn_of_other_rate(table, sample_rate, f"the file's header gives {1 / step:.6g} Hz")
        sample_rate = None
    step = 1 / sample_rate if sample_rate else step
    if step is None:
        return _ordered(table, columns, _own_times(table, columns), indices)

    own = _times_to_compare(table, columns, step)
    for counted in (with_empty, indices):
        if own is None or _keep_pace(own, step * counted, step):
            _warn_of_empty_rows(table, counted - indices)
            if own is None:
                _warn_of_skipped_numbers(table, counted)
            start = 0 if own is None or sample_rate else own[0] - step * counted[0]
            return start + step * counted
    assert own is not None
    shown = f"the times in the column '{columns[0].heading}' show {np.ptp(indices) / np.ptp(own):.6g} Hz on average"
    if np.any(np.diff(own) <= 0) or not _has_known_unit(table, columns[0]):
        remedy = "Correct the sample_rate or the rows, or give the times with all their digits and their unit"
        raise InputError(
            "sample_rate", f"the samples should come at {1 / step:.6g} Hz, but {shown}", remedy, table.path
        )
    if sample_rate:
        _warn_of_other_rate(table, sample_rate, shown)
    return _ordered(table, columns, own, indices)


def warn_of_noted_rate(table: Table, rows: list[Row], times: np.ndarray) -> None:
    """A logger's note may be out of date, as after decimation, so it questions the times but does not replace them."""
    notes = (" ".join(row.cells) for row in rows[:_MOST_NOTES] if row.number < table.rows[0].number)
    match = next(filter(None, map(_NOTED_RATE.search, notes)), None)
    if match is None or not (match[1] or match[3]) or len(times) < 2:
        return
    noted = float(match[2]) * (1000 if (match[3] or "").lower() == "khz" else 1)
    used = 1 / np.median(np.diff(times))
    if not math.isclose(noted, used, rel_tol=_STEP_ROUNDING):
        message = (
            f"{table.path}: the samples are taken to come at {used:.6g} Hz, but a note above them gives "
            f"{noted:.6g} Hz. Correct the sample_rate or the note."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def _own_times(table: Table, columns: list[Column]) -> np.ndarray:
    if not columns:
        raise InputError("header", "no column holds the time", f"Head one 'time [s]', {_SAMPLE_RATE}", table.path)
    column, *others = columns
    times = _times_in(table, column)
    for other in others:
        if np.ptp(_times_in(table, other) - times) > np.ptp(times) / len(times) / 10:
            remedy = "Keep one of the two; sensors with times of their own go in separate records"
            raise table.error(other, None, f"its times differ from those of the column '{column.heading}'", remedy)
    return times


def _ordered(table: Table, columns: list[Column], times: np.ndarray, indices: np.ndarray) -> np.ndarray:
    for i in np.flatnonzero(np.diff(times) <= 0)[:1]:
        cause = "the time is not later than that of the row before"
        remedy = f"Save the times in order with all digits, {_SAMPLE_RATE}"
        raise table.error(columns[0], table.rows[i + 1], cause, remedy)
    # The rows that lack a sensor's value have had their warning.
    warn_of_gaps(table, np.diff(times) / np.diff(indices), "s", "The samples keep their own times")
    return times


def _times_to_compare(table: Table, columns: list[Column], step: float) -> np.ndarray | None:
    """The file's own times, if it has any that can be read."""
    if not columns or (columns[0].unit and not _has_known_unit(table, columns[0])):
        return None
    try:
        known = _has_known_unit(table, columns[0])
        times = _own_times(table, columns) if known else table.numbers(columns[0], "s", required=False)
    except InputError as error:
        message = f"{table.path}: {error.key}: {error.cause}. So nothing confirms the rate of {1 / step:.6g} Hz."
        warnings.warn(message, StudyWarning, stacklevel=1)
        return None
    # What stands still or often falls is no clock. It may be the interval between samples, or a temperature T.
    if not np.ptp(times) or np.mean(np.diff(times) < 0) > 0.1:
        return None
    if known:
        return times
    # Without a unit, the column is in the one that suits the rate best, or it counts the samples.
    interval = np.ptp(times) / (len(times) - 1)
    return times * min((*_UNSTATED_UNITS, step), key=lambda unit: abs(math.log(unit * interval / step)))


def _keep_pace(own: np.ndarray, even: np.ndarray, step: float) -> bool:
    """Whether the file's times stay as near to the even ones as the coarseness and the jitter of its clock explain."""
    intervals, lag = np.diff(own), own - even
    leaps = intervals[intervals > step / 2]
    # A coarse clock, like one that stamps samples as they arrive in bursts, stands still and then leaps.
    coarse = len(leaps) > 0 and np.mean(intervals <= step / 2) > 0.05
    tick = np.median(leaps) if coarse else 0
    # Gaussian jitter spans about ten times its median change. It must not excuse a whole missing sample.
    jitter = np.clip(10 * np.median(np.abs(np.diff(lag))), 0.1 * step, 0.9 * step)
    return bool(np.ptp(lag) <= tick + jitter)


def _warn_of_other_rate(table: Table, sample_rate: float, evidence: str) -> None:
    message = (
        f"{table.path}: the sample_rate is {sample_rate:.6g} Hz, but {evidence}. The file's own times are used. "
        "Remove the sample_rate or, if those times are wrong, take them out of the file."
    )
    warnings.warn(message, StudyWarning, stacklevel=1)


def _warn_of_empty_rows(table: Table, empty_before: np.ndarray) -> None:
    if empty_before[-1]:
        message = (
            f"{table.path}: {empty_before[-1]:,} empty row(s) are taken as lost samples, which keep their time. "
            f"The first is above row {table.rows[np.argmax(empty_before > 0)].number}. "
            "Remove any that is not a lost sample."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def _warn_of_skipped_numbers(table: Table, counted: np.ndarray) -> None:
    """Without times, only a column that numbers the samples shows that rows were lost or repeated."""
    for column in [each for each in table.columns if _COUNTER.fullmatch(each.name)]:
        cells = [row.cell(column.position) for row in table.rows]
        if not all(map(str.isdecimal, cells)):
            continue
        # A decimated record keeps every so many numbers.
        strides = np.diff(np.array(cells, float)) / np.diff(counted)
        for i in np.flatnonzero(strides != np.median(strides))[:1] if len(strides) else ():
            message = (
                f"{table.path}: the column '{column.heading}' goes from {cells[i]} to {cells[i + 1]} at row "
                f"{table.rows[i + 1].number}, but the rows are taken as evenly spaced. If samples were lost or "
                "repeated, the later times are wrong: give a column of times."
            )
            warnings.warn(message, StudyWarning, stacklevel=1)


def _has_known_unit(table: Table, column: Column) -> bool:
    """From its heading or its cells, or because it is a clock."""
    cell = table.rows[0].cell(column.position)
    return has_time_unit(column) or column.name.startswith("second") or ":" in cell or cell.endswith("s")


def _time_columns(table: Table) -> list[Column]:
    """Numbers with a unit come before a clock, which often has fewer digits. 'T [degC]' is neither."""
    filled = [each for each in table.columns if any(row.cell(each.position) for row in table.rows)]
    named = [each for each in filled if is_time_name(each.name)]
    clocks = [each for each in filled if _CLOCK.fullmatch(table.rows[0].cell(each.position))]
    return (
        [each for each in named if has_time_unit(each)]
        or [each for each in named if each in clocks]
        or [each for each in filled if has_time_unit(each)]
        or [each for each in named if not each.unit]
        or clocks
        or named
    )


def _times_in(table: Table, column: Column) -> np.ndarray:
    if ":" in table.text(column, table.rows[0]):
        clock = np.array([_clock_time(table, column, row) for row in table.rows])
        times, period = np.sum(clock[:, :2] - clock[0, :2], axis=1), clock[0, 2]
        # A clock without a date starts again at midnight, and one without hours on the hour.
        times[1:] += period * np.cumsum(np.diff(times) < _MINUTE - period)
        return times
    return table.numbers(column, "s", required=not column.name.startswith("second"))


def _clock_time(table: Table, column: Column, row: Row) -> tuple[float, float, float]:
    """In seconds: the start of the minute, the rest, and the period of the clock, which is 0 if it has a date.

    The sum of the first two would round away a part of a microsecond.
    """
    text = table.text(column, row)
    if match := _CLOCK.fullmatch(text):
        # Only a date with the year first is read, since any other may start with the day or with the month.
        dated = re.match(r"\d{4}", match["date"] or "")
        day = re.sub("[/.]", "-", match["date"]) if dated else "2000-01-01"
        hour = int(match["hour"] or 0)
        hour = hour % 12 + 12 * (match["half"].lower() == "pm") if match["half"] else hour
        try:
            start = datetime.datetime.fromisoformat(f"{day}T{hour:02}:{match['minute']}{match['zone'] or 'Z'}")
        except ValueError:
            start = None
        # After a date, "14:03" is hours and minutes, which are too coarse.
        if start and (match["hour"] or not match["date"]):
            period = 0 if dated else _DAY if match["hour"] else _HOUR
            return start.timestamp(), float(re.sub("[,:]", ".", match["second"])), period
    remedy = f"Give seconds, or times such as 14:03:07.125 or 2026-05-01 14:03:07.125, {_SAMPLE_RATE}"
    raise table.error(column, row, f"{text[:60]!r} is not a time", remedy)
