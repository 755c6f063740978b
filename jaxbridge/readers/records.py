"""A logger's table: a column of times, and a column for each sensor."""

import dataclasses
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, StudyWarning, suggest
from jaxbridge.core.quantities import MOTION
from jaxbridge.readers.catman import catman_layout, is_catman
from jaxbridge.readers.gaps import warn_if_cut_short
from jaxbridge.readers.headings import Column, plain_name
from jaxbridge.readers.headings import column as read_heading
from jaxbridge.readers.labview import is_labview, labview_layout
from jaxbridge.readers.logger_layout import LOST, is_sample, plain_layout
from jaxbridge.readers.record_times import has_time_unit, is_time_name, read_times, warn_of_noted_rate
from jaxbridge.readers.rows import Row
from jaxbridge.readers.tables import Table, read_table, source_options
from jaxbridge.readers.text import source_path
from jaxbridge.readers.universal_records import is_universal, read_universal

_SENSOR = re.compile(
    r"(vertical_)?(acc(el(eration)?)?|disp(l|lacement)?|defl(ection)?|vel(ocity)?|ch(an(nel)?)?|sensor|lvdt)_?[\dxyz]*"
    r"|[ad]_?[\dxyz]+"
)
_ACCELEROMETER = re.compile(r"acc.*|a_?[\dxyz]+")


class Channel(NamedTuple):
    name: str
    quantity: str
    # In SI.
    values: np.ndarray


class Log(NamedTuple):
    path: Path
    # In seconds. Times of day are counted from the first row.
    times: np.ndarray
    channels: list[Channel]


class _Recording(NamedTuple):
    table: Table
    # The time between samples in s, by the position of each column for which the file states it.
    steps: dict[int, float]
    # All the rows of the file that hold anything.
    rows: list[Row]


def read_log(source: Any, folder: Path, sample_rate: float | None, wanted: list[str] | None) -> Log:
    """The `wanted` columns, or else all whose unit is one of motion. A `sample_rate` is checked against the file."""
    names = {plain_name(each) for each in wanted or ()}

    def known(name: str) -> bool:
        return is_time_name(name) or bool(_SENSOR.fullmatch(name)) or name in names

    def sensors(table: Table) -> list[Column]:
        return _sensor_columns(table) if wanted is None else [_named(table, each) for each in wanted]

    options = source_options(source)
    path = source_path(options.get("file"), folder)
    if path and is_universal(path):
        recording = _Recording(read_universal(path, options, sensors), {}, [])
    else:
        recording = _read_recording(source, folder, path or folder, known)
        warn_if_cut_short(recording.table.path)
    columns = sensors(recording.table)
    table, step = _at_one_rate(recording, columns)
    with_empty = _indices_with_empty_rows(table.rows, recording.rows)
    kept = _complete_rows(table, columns)
    table = dataclasses.replace(table, rows=[table.rows[i] for i in kept])
    times = read_times(table, kept, with_empty[kept], sample_rate, step)
    if sample_rate:
        warn_of_noted_rate(table, recording.rows, times)
    return Log(table.path, times, [_channel(table, each) for each in columns])


def _read_recording(source: Any, folder: Path, path: Path, known: Callable[[str], bool]) -> _Recording:
    steps, all_rows = dict[int, float](), list[Row]()

    def score(headings: list[str]) -> int:
        columns = (read_heading(0, cell, known, _suits) for cell in headings)
        return sum(known(each.name) + bool(has_time_unit(each) or _quantity(each.unit)) for each in columns)

    def layout(rows: list[Row]) -> tuple[Row | None, list[Row]]:
        if is_labview(rows):
            found = labview_layout(rows, path)
        elif is_catman(rows):
            found = catman_layout(rows, path)
        else:
            found = plain_layout(rows, score, path)
        steps.update(found.steps)
        all_rows.extend(rows)
        return found.header, found.rows

    table = read_table(source, folder, "records", known, "time [s], acceleration [m/s^2]", layout=layout)
    columns = [read_heading(each.position, each.heading, known, _suits) for each in table.columns]
    return _Recording(dataclasses.replace(table, columns=columns), steps, all_rows)


def _suits(name: str, unit: str) -> bool:
    """Whether the end of a heading is its unit. Only an accelerometer's may be g: "sensor_g" may follow "sensor_f"."""
    if unit in ("g", "mg", "ug", "μg", "gal"):
        return bool(_ACCELEROMETER.fullmatch(name))
    if unit in ("sec", "msec", "ms", "us", "μs", "ns"):
        return is_time_name(name) or name.startswith("time")
    return unit in ("mm", "um", "μm", "mm/s") or unit.replace("^", "") in ("m/s2", "cm/s2", "mm/s2")


def _at_one_rate(recording: _Recording, sensors: list[Column]) -> tuple[Table, float | None]:
    """The table without the columns that were sampled at another rate than the sensors, and the sensors' step."""
    table, steps, _ = recording
    step = steps.get(sensors[0].position)
    for other in [each for each in sensors if steps.get(each.position) != step]:
        cause = f"the header does not give it the same rate as '{sensors[0].heading}'"
        raise table.error(other, None, cause, "List the file once for each rate, and name its sensors in `at`")
    columns = [each for each in table.columns if step is None or steps.get(each.position, step) == step]
    rows = list(table.rows)
    # The faster channels fill more rows.
    while columns != table.columns and len(rows) > 1 and not any(rows[-1].cell(each.position) for each in sensors):
        rows.pop()
    return dataclasses.replace(table, columns=columns, rows=rows), step


def _indices_with_empty_rows(samples: list[Row], all_rows: list[Row]) -> np.ndarray:
    """Which sample each row is, if an empty row or one that is commented out stands for a lost sample.

    Empty lines beside a note or a repeated header do not, and nor do those of a file that is double spaced.
    """
    numbers = [row.number for row in samples]
    others = {row.number for row in all_rows}.difference(numbers)
    notes = [row.number for row in all_rows if row.number in others and not _is_commented_sample(row)]
    notes_above = np.searchsorted(notes, numbers)
    distances = np.diff(numbers)
    spacing = np.median(distances) if len(distances) else 1
    advances = np.where(np.diff(notes_above) > 0, 1, np.maximum(np.round(distances / spacing), 1))
    return np.r_[0, np.cumsum(advances)].astype(int)


def _is_commented_sample(row: Row) -> bool:
    return is_sample(Row(row.number, [row.cells[0].lstrip("# "), *row.cells[1:]]))


def _complete_rows(table: Table, columns: list[Column]) -> np.ndarray:
    """Their indices. A fit needs no even spacing, so a sample that the logger lost is simply left out."""
    lost = np.array([[row.cell(each.position).lower() in LOST for each in columns] for row in table.rows])
    incomplete = np.flatnonzero(lost.any(axis=1))
    if 2 * len(incomplete) > len(lost):
        worst, remedy = lost.sum(axis=0).argmax(), "Name the columns to use in `at`, or give it as a record of its own"
        cause = f"it has no value in {lost[:, worst].sum():,} of the {len(lost):,} rows"
        raise table.error(columns[worst], None, cause, remedy)
    if len(incomplete):
        message = (
            f"{table.path}: {len(incomplete):,} of the {len(lost):,} rows lack a sensor's value, so they are left out. "
            f"The first is row {table.rows[incomplete[0]].number}."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)
    return np.flatnonzero(~lost.any(axis=1))


def _quantity(unit: str) -> str | None:
    return next((name for name, each in MOTION.items() if unit and units.converts(unit, each.unit)), None)


def _unit_of(table: Table, column: Column) -> str:
    """That of the heading, or else of the first cell."""
    return column.unit or table.rows[0].cell(column.position).partition(" ")[2]


def _sensor_columns(table: Table) -> list[Column]:
    """One that is named as a sensor counts even without a unit, so that the unit is asked for."""
    found = [each for each in table.columns if _quantity(_unit_of(table, each)) or _SENSOR.fullmatch(each.name)]
    if not found:
        remedy = "Add the unit to each sensor's heading, as in 'acceleration [m/s^2]', '[g]' or 'deflection [mm]'"
        raise InputError("header", "no column has the unit of an acceleration or a deflection", remedy, table.path)
    return found


def _named(table: Table, name: str) -> Column:
    exact = [each for each in table.columns if each.heading == name]
    if len(exact) > 1:
        raise table.error(exact[1], None, "two columns have this heading", "Give each sensor a heading of its own")
    column = exact[0] if exact else table.find([plain_name(name)])
    if column is None:
        headings = [each.heading for each in table.columns]
        raise InputError("at", f"there is no column '{name}'", suggest(name, headings), table.path)
    return column


def _channel(table: Table, column: Column) -> Channel:
    unit = _unit_of(table, column)
    if (quantity := _quantity(unit)) is None:
        cause = f"'{unit}' is not a unit of acceleration, velocity or deflection" if unit else "it has no unit"
        remedy = "Give one such as [m/s^2], [g] or [mm] in its heading, or name the columns to use in `at`"
        raise table.error(column, None, cause, remedy)
    values = table.numbers(column, MOTION[quantity].unit)
    if not np.ptp(values):
        raise table.error(column, None, "all its values are the same", "Name the columns to use in `at`")
    return Channel(column.heading, quantity, values)
