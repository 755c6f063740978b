"""The two tables of a modal bridge: its modes, and their shapes along a line."""

import contextlib
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core import plausibility, units
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record
from jaxbridge.readers.headings import warn_of_unread
from jaxbridge.readers.modal_headings import (
    CIRCULAR_FREQUENCY,
    DAMPING,
    FREQUENCY,
    MODAL_MASS,
    OF_MODES,
    PERIOD,
    is_called,
)
from jaxbridge.readers.tables import Column, Table, read_table, source_name

_NUMBERS = re.compile(r"mode_?(?:no|nr|num|number|id)?\.?|number|no\.?|nr\.?|n")
# These number the modes only where no column has one of the names above.
_OTHER_NUMBERS = re.compile(r"(?:eigen_?(?:mode|form)|mode_?shape|shape|order|step_?num|set|modo)(?:_n[or]\.?)?")
_POSITIONS = {"position", "x", "chainage", "station", "distance"}
# The number, and whatever follows it in the heading.
_SHAPE = re.compile(r"[#\s]*(?:mode[\s_-]*shape|mode|shape|phi|φ)[\s_#-]*(?:no\.?\s*)?(\d+)(?![\d.]\d)(.*)", re.I)
_STATED_FREQUENCY = re.compile(r"(\d+(?:[.,](\d+))?)\s*(hz|cyc(?:les?)?/s(?:ec)?|rad/s(?:ec)?|s(?:ec)?)\b", re.I)


class ModeNumbers(NamedTuple):
    """The notes of a mode table, whose arrays are in the order of the modes' numbers."""

    # The indices of the modes, from the lowest frequency up.
    ascending: tuple[int, ...]
    # None if the table does not number its modes.
    numbers: tuple[int, ...] | None


class ShapeTable(NamedTuple):
    path: Path
    x: np.ndarray
    # By point, and by mode in the order of `numbers`.
    values: np.ndarray
    numbers: tuple[int, ...]
    # By mode, the least and the greatest frequency that its heading allows.
    frequency_range: np.ndarray


def read_modes(source: Any, folder: Path) -> Record:
    """The `frequency`, `modal_mass` and, if it is tabulated, the `damping_ratio` of each mode."""

    def known(name: str) -> bool:
        return bool(_NUMBERS.fullmatch(name)) or is_called(name, *OF_MODES)

    table = read_table(source, folder, "mode_table", known, "frequency [Hz], modal_mass [kg]")
    arrays = {"frequency": read_frequencies(table)}
    if (mass := _find(table, *MODAL_MASS)) is None:
        remedy = "Add 'modal_mass [kg]'; it is 1 for shapes normalised to the mass in SI"
        raise InputError("header", "there is no column for modal_mass", remedy, table.path)
    arrays["modal_mass"] = _positive(table, mass, "kg")
    if (damping := _find(table, DAMPING)) is not None:
        arrays["damping_ratio"] = ratios = table.numbers(damping, "1", required=False)
        if ratios.min() < 0:
            raise table.error(damping, table.rows[np.argmin(ratios)], "this is negative", "Correct or remove the mode")
    read = [mass, damping, *_frequency_columns(table), *_period_columns(table)]
    unread = [each for each in table.columns if each not in read]
    warn_of_unread(table.path, unread, "mode, frequency or period, modal_mass and damping_ratio")
    numbers = None
    if (numbered := _numbering(table)) is not None:
        found = table.numbers(numbered, "1", required=False)
        if (found != np.round(found)).any():
            raise table.error(numbered, None, "a mode's number is not whole", "Number the modes 1, 2, 3, …")
        if len(set(found)) < len(found):
            raise table.error(numbered, None, "two modes have the same number", "Give each mode once")
        arrays = {name: values[np.argsort(found)] for name, values in arrays.items()}
        numbers = tuple(sorted(map(int, found)))
    return mode_record(source_name(source), arrays, numbers)


def _numbering(table: Table) -> Column | None:
    """The column of the modes' numbers. A first one of distinct whole numbers is that, unless it may count the rows."""
    names = [each.name for each in table.columns if _NUMBERS.fullmatch(each.name)]
    if named := table.find(names, plain=[name for name in names if name.startswith("mode")]):
        return named
    first = table.columns[0]
    cells = [row.cell(first.position) for row in table.rows]
    is_data = first.unit or is_called(first.name, *OF_MODES)
    if is_data or not all(map(str.isdecimal, cells)) or len(set(cells)) < len(cells):
        return None
    numbers = list(map(int, cells))
    counts_rows = numbers == list(range(1, len(cells) + 1)) and not _OTHER_NUMBERS.fullmatch(first.name)
    return None if counts_rows or 0 in numbers else first


def mode_record(name: str, arrays: dict[str, np.ndarray], numbers: tuple[int, ...] | None) -> Record:
    return Record(name, arrays, ModeNumbers(tuple(np.argsort(arrays["frequency"], kind="stable").tolist()), numbers))


def review_modes(modes: Record) -> str | None:
    ratio = plausibility.out_of_range(modes.arrays.get("damping_ratio", []), "1", plausibility.DAMPING_RATIO)
    return ratio and f"the damping ratio {ratio}"


def read_frequencies(table: Table) -> np.ndarray:
    """In Hz. Programs list Hz, rad/s and the period side by side, and all that are there must agree."""
    readings = [(each, _positive(table, each, "Hz"), 1) for each in _frequency_columns(table)]
    readings += [(each, _positive(table, each, "s"), -1) for each in _period_columns(table)]
    if not readings:
        raise InputError(
            "header", "there is no column for frequency", "Add 'frequency [Hz]' or 'period [s]'", table.path
        )
    first, frequency = readings[0][0], readings[0][1] ** readings[0][2]
    for other, values, power in readings[1:]:
        allowed = 0.01 + _relative_rounding(table, first) + _relative_rounding(table, other)
        if (wrong := np.abs(frequency**power / values - 1) > allowed).any():
            cause = f"it disagrees with '{first.heading}'"
            raise table.error(other, table.rows[np.argmax(wrong)], cause, "Correct it, or keep one of the two columns")
    return frequency


def _frequency_columns(table: Table) -> list[Column]:
    listed = [each for each in table.columns if is_called(each.name, FREQUENCY, CIRCULAR_FREQUENCY)]
    return [each for each in listed if each.unit] or listed


def _period_columns(table: Table) -> list[Column]:
    """Beside a frequency, a column that is not plainly a period is left alone."""
    listed = [each for each in table.columns if is_called(each.name, PERIOD)]
    return [each for each in listed if units.converts(each.unit or "1", "s")] if _frequency_columns(table) else listed


def _relative_rounding(table: Table, column: Column) -> np.ndarray:
    """Half a unit in the last printed digit of each cell, over its value."""
    mantissas = [re.split(r"[^\d.,+]", table.text(column, row))[0] for row in table.rows]
    return np.array([0.5 / max(int(re.sub(r"\D", "", each) or 1), 1) for each in mantissas])


def _find(table: Table, *patterns: str) -> Column | None:
    return table.find([each.name for each in table.columns if is_called(each.name, *patterns)])


def _positive(table: Table, column: Column, unit: str) -> np.ndarray:
    values = table.numbers(column, unit)
    if values.min() <= 0:
        raise table.error(column, table.rows[np.argmin(values)], "this is not above 0", "Correct or remove the mode")
    return values


def read_shape_table(source: Any, folder: Path, key: str) -> ShapeTable:
    def known(name: str) -> bool:
        return name in _POSITIONS or bool(_SHAPE.fullmatch(name))

    table = read_table(source, folder, key, known, "position [m], mode 1, mode 2")
    columns: dict[int, Column] = {}
    found = [(each, match) for each in table.columns if (match := _SHAPE.fullmatch(each.heading))]
    # Beside "mode 1", a column such as "mode 1 slope" is something else.
    plain = {int(match[1]) for _, match in found if not match[2].strip(" _-")[:1].isalpha()}
    for each, match in found:
        if int(match[1]) in plain and match[2].strip(" _-")[:1].isalpha():
            continue
        if columns.setdefault(int(match[1]), each) is not each:
            cause = f"'{columns[int(match[1])].heading}' already gives mode {match[1]}"
            raise table.error(each, None, cause, "Keep one column for each mode, that of the vertical displacement")
    if (position := table.find(_POSITIONS, _POSITIONS - {"distance"})) is None or not columns:
        raise InputError("header", "these are not mode shapes", 'Use "position [m], mode 1, mode 2, …"', table.path)
    ordered = [columns[number] for number in sorted(columns)]
    unread = [each for each in table.columns if each != position and each not in ordered]
    warn_of_unread(table.path, unread, "position, mode 1, mode 2, …")
    ranges = np.array([_frequency_range(each.heading) for each in ordered])
    return ShapeTable(table.path, table.numbers(position, "m"), _shapes(table, ordered), tuple(sorted(columns)), ranges)


def _shapes(table: Table, columns: list[Column]) -> np.ndarray:
    """A shape has no unit of its own, but one that is given as a length is scaled to go with a modal mass in SI."""
    columns = [each._replace(unit="") if _STATED_FREQUENCY.search(each.unit) else each for each in columns]
    if table.delimiter == "," and all(each.unit in ("", "1", "-", "m") for each in columns):
        # Plain numbers between commas are unambiguous, and there can be hundreds of thousands of them.
        with contextlib.suppress(ValueError, IndexError):
            values = np.array([[float(row.cells[each.position]) for each in columns] for row in table.rows])
            if np.isfinite(values).all():
                return values
    return np.stack([table.numbers(c, "1" if c.unit in ("", "1", "-") else "m", required=False) for c in columns], 1)


def _frequency_range(heading: str) -> tuple[float, float]:
    """From a heading such as "Mode 1 (4.00 Hz)" or "Mode 1, T = 0.25 s", allowing for its rounding."""
    stated = _STATED_FREQUENCY.search(_SHAPE.sub(r"\2", heading))
    if stated is None:
        return 0.0, np.finfo(float).max
    value, unit = float(stated[1].replace(",", ".")), stated[3].lower()
    slack = 0.01 * value + 0.5 * 10.0 ** -len(stated[2] or "")
    low, high = max(value - slack, 1e-30), value + slack
    if unit.startswith("s"):
        return 1 / high, 1 / low
    return (low / math.tau, high / math.tau) if unit.startswith("rad") else (low, high)
