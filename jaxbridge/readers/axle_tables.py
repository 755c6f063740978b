"""A table of axles: their loads, and their positions or the spacings between them."""

import contextlib
import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.limits import MAX_AXLES
from jaxbridge.core.problems import Problems
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.readers.headings import Column, warn_of_unread
from jaxbridge.readers.rows import Row
from jaxbridge.readers.tables import Table, read_table, source_name

_GAP = r"(?:axle_)?(?:spacing|distance|dist|gap|pitch)s?"
# What each kind of column may be called, once points, brackets and "the" are taken out.
_KINDS = {
    "load": r"(?:static_)?(?:axle_?)?(?:load|force|weight|mass)s?(?:_[pqf]|_per_axle)?|[pqf]_?[ik]?|achslast",
    "position": (
        r"(?:axle_)?(?:position|pos|offset|location|coordinate)s?(?:_x)?|x(?:_?i|_coordinate|_position)?"
        r"|cum(?:ulative|ulated)?_(?:distance|dist|length|spacing)"
        r"|(?:position|distance|dist|offset)_(?:from|behind|to)_(?:first|1st|lead|leading|front|head|start)(?:_axle)?"
    ),
    "previous": rf"(?:{_GAP}_)?(?:(?:to|from)_)?(?:prev|previous|preceding|before)(?:_axle)?",
    "next": rf"(?:{_GAP}_)?(?:to_)?(?:next|following|after)(?:_axle)?",
    "spacing": r"(?:axle_)?(?:spacing|gap|pitch)s?|(?:spacing|distance)_between_axles|achsabstand",
    "distance": r"(?:axle_)?(?:distance|dist)s?",
    "train": r"train(?:_(?:name|id|type|no))?",
    "repeats": r"count|repeats?|repetitions?|quantity|qty|times|(?:number|no)_of_axles|axle_count|axles",
}
# The kinds that place the axles, the clearest first.
_PLACES = ("position", "previous", "next", "spacing", "distance")
_NAMES = "load, position, spacing_to_previous, spacing_to_next"
_ASK_WHICH = "Head the column 'position' (from the first axle), 'spacing to previous' or 'spacing to next'"
# Real spacings alternate between bogies and coaches. So many values that keep rising are positions beyond doubt.
_SURELY_POSITIONS = 6
# Under the heading "spacing", so many rising values get a warning, and so many are refused.
_DOUBTFUL_SPACINGS, _IMPOSSIBLE_SPACINGS = 4, 10
# Beside one of these headings, a symbol or a looser word such as Q or "location" stands for something else.
_PLAIN_NAMES = {"x", "offset", "force", "weight", "mass", "axle_mass", "p"} | {
    f"{prefix}{name}{plural}"
    for name in ("position", "spacing", "load")
    for prefix in ("", "axle_")
    for plural in ("", "s")
}
_NUMBERING = re.compile(r"(?:axle_?)?(?:no|nr|n|number)\.?|axle")


def read_axles(source: Any, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The positions behind the first axle in m, ascending, and the loads in N."""
    is_def = source_name(source).lower().endswith(".def")
    assumed = ("position [m]", "load [N]") if is_def else ()
    table = read_table(source, folder, "train", lambda name: bool(_kind(name)), _NAMES, assumed)
    if len(table.rows) > MAX_AXLES:
        raise InputError("train", f"{len(table.rows):,} axles are too many", f"Give at most {MAX_AXLES:,}", table.path)
    place, load = _columns(table)
    # Labels say nothing of how distances and loads write their decimals.
    read = dataclasses.replace(table, columns=[c for c in table.columns if _kind(c.name) in ("load", *_PLACES)])
    with Problems() as problems:
        with problems.collect():
            values = _places(read, place)
        loads = _loads(read, load)
    _check_last_row(table, place, values, loads)
    _check_one_train(table, place, values)

    positions = _positions(table, place, values)
    _check_numbering(table, positions)
    _compare_other_places(table, place, positions)
    _compare_other_loads(table, load, loads)
    warn_of_unread(table.path, [each for each in table.columns if not _kind(each.name)], _NAMES)
    order = np.argsort(positions, kind="stable")
    return positions[order] - positions.min(), loads[order]


def _positions(table: Table, place: Column, values: np.ndarray) -> np.ndarray:
    kind = _kind(place.name)
    kind = _kind_of_distance(table, place, values) if kind == "distance" else kind
    if kind != "position":
        return np.concatenate([[0], np.cumsum(_gaps(table, place, values, kind))])
    positions = -values if values.max() <= 0 else values
    _check_positions(table, place, positions)
    return positions


def _compare_other_places(table: Table, place: Column, positions: np.ndarray) -> None:
    """Many lists give both positions and spacings, and then a slip in either shows."""
    for other in [each for each in table.columns if each != place and _kind(each.name) in _PLACES]:
        try:
            values = np.abs(_places(table, other))
        except InputError:
            continue
        readings = (np.abs(np.diff(values)), values[1:], values[:-1])
        if not any(np.allclose(each, np.abs(np.diff(positions)), atol=0.02) for each in readings):
            _warn(table, f"'{other.heading}' disagrees with '{place.heading}', which is the one that is used")


def _compare_other_loads(table: Table, load: Column, loads: np.ndarray) -> None:
    """Loads in both t and kN agree. A wheel's load or a vehicle's weight does not, and may have been mistaken."""
    for other in [each for each in table.columns if each != load and _kind(each.name) == "load"]:
        with contextlib.suppress(InputError):
            if np.allclose(_loads(table, other), loads, rtol=0.03):
                continue
        _warn(table, f"'{other.heading}' disagrees with '{load.heading}', which is the one that is used")


def _kind(name: str) -> str:
    name = re.sub(r"[.,()]|(?<=_)the_", "", name)
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), "")


def _columns(table: Table) -> tuple[Column, Column]:
    """The column that places the axles, and that of their loads."""

    def has_unit(column: Column) -> bool:
        return bool(column.unit or re.search(r"\d\s*[^\W\d]+$", table.rows[-1].cell(column.position)))

    # "Pos" without a unit may number the axles, and "location" may say front or rear.
    measured = [each for each in table.columns if _kind(each.name) in _PLACES and has_unit(each)]
    candidates = [each for each in table.columns if _kind(each.name) not in _PLACES or each in measured or not measured]

    def find(kind: str) -> Column | None:
        return table.find([each.name for each in candidates if _kind(each.name) == kind], _PLAIN_NAMES)

    place, load = next(filter(None, map(find, _PLACES)), None), find("load")
    if place is None or load is None:
        wanted = "the load" if load is None else "the position or the spacing"
        found = ", ".join(repr(column.heading) for column in table.columns)
        remedy = "Give the load of each whole axle in a column 'load', with its unit" if load is None else _ASK_WHICH
        raise InputError("header", f"none of {found} is {wanted}", remedy, table.path)
    for repeats in [each for each in table.columns if _kind(each.name) == "repeats"]:
        cells = [row.cell(repeats.position) for row in table.rows]
        states_total = "axle" in repeats.name and set(cells) - {""} == {str(len(cells))} and len(cells) > 2
        if set(cells) - {"", "1"} and cells != [str(number + 1) for number in range(len(cells))] and not states_total:
            raise table.error(repeats, None, "rows cannot be repeated by a count", "Give each axle a row of its own")
    return place, load


def _check_one_train(table: Table, place: Column, values: np.ndarray) -> None:
    """A column of trains may also name the coupled units of one train. Then the distances do not start again."""
    for train in [each for each in table.columns if _kind(each.name) == "train"]:
        if len({row.cell(train.position) for row in table.rows} - {""}) < 2:
            continue
        steps = np.diff(np.abs(values)) if _kind(place.name) == "position" else np.abs(values[1:-1])
        if (steps <= 0).any():
            raise table.error(train, None, "the table holds several trains", "Give each a file or a sheet of its own")
        _warn(table, f"'{train.heading}' names several trains, and they run as one. To run each alone, give it a file")


def _check_numbering(table: Table, positions: np.ndarray) -> None:
    """The axles' numbers show a missing row, a subtotal in any language, or a row that stands for several axles."""
    rows = [table.rows[index] for index in np.argsort(positions, kind="stable")]
    for column in [each for each in table.columns if _NUMBERING.fullmatch(each.name)]:
        cells = [row.cell(column.position).strip("#. ").removesuffix(".0") for row in rows]
        if 2 * sum(cell[:1].isdecimal() for cell in cells) <= len(cells) or not all(cells):
            continue
        numbers = np.array([float(cell) if cell.isdecimal() else np.nan for cell in cells])
        # Numbers may count down, or start again with each vehicle.
        steps = np.diff(numbers)
        step = 1 if (steps == 1).sum() >= (steps == -1).sum() else -1
        restarts = (numbers[1:] == 1) & (steps != 0)
        follows = np.r_[np.isfinite(numbers[0]) and (numbers <= 1).any(), (steps == step) | restarts]
        if not follows.all():
            row = rows[np.argmin(follows)]
            sentence = f"'{column.heading}' does not count the axles one by one in row {row.number}"
            _warn(table, f"{sentence}. Each row is read as one axle: check that none is missing, misplaced or a total")


def _places(table: Table, place: Column) -> np.ndarray:
    """The first axle has none before it and the last has none after it, so those cells may be empty for 0."""

    def filled(row: Row) -> Row:
        if row.cell(place.position).strip("-–— ").lower() not in ("", "n/a"):
            return row
        cells = [row.cell(position) for position in range(max(len(row.cells), place.position + 1))]
        cells[place.position] = "0 m"
        return Row(row.number, cells)

    rows = list(table.rows)
    if _kind(place.name) != "position":
        rows[0], rows[-1] = filled(rows[0]), filled(rows[-1])
    return dataclasses.replace(table, rows=rows).numbers(place, "m")


def _loads(table: Table, load: Column) -> np.ndarray:
    unit = load.unit or table.rows[0].cell(load.position).lstrip("0123456789., ")
    is_mass = bool(unit) and units.converts(unit, "kg")
    loads = table.numbers(load, "kg") * GRAVITY if is_mass else table.numbers(load, "N")
    with Problems() as problems:
        for index in np.flatnonzero(loads <= 0):
            problems.add(table.error(load, table.rows[index], "the load is not above 0", "Give downward as positive"))
    return loads


def _check_last_row(table: Table, place: Column, values: np.ndarray, loads: np.ndarray) -> None:
    """A total without a label would pass for one very heavy axle. A row that has an axle's number is no total."""
    if len(loads) < 3 or not np.isclose(loads[-1], loads[:-1].sum(), rtol=1e-3):
        return
    last, count = table.rows[-1], str(len(loads))
    if any(last.cell(each.position) == count for each in table.columns if not _kind(each.name)):
        return
    # A lorry's third axle may well carry as much as the other two.
    if np.isclose(values[-1], [0, values[:-1].sum()]).any() and len(loads) > 3:
        cause = "it holds the sum of the loads above, so it seems to be a total"
        raise InputError(
            f"row {last.number}", cause, "Remove it; if it is an axle, number the axles in a column", table.path
        )
    if len(loads) > 3 or np.isclose(values[-1], values[:-1].sum()):
        _warn(table, f"the axle in row {last.number} weighs as much as all the others. Remove it if it is a total")


def _kind_of_distance(table: Table, place: Column, values: np.ndarray) -> str:
    """A column headed "distance" holds positions or spacings, and mostly its values show which."""
    rising = (np.diff(np.abs(values)) > 0).all()
    if rising and (len(values) >= _SURELY_POSITIONS or (values[0] == 0 and len(values) <= 2)):
        return "position"
    if rising and values[0] == 0 and len(values) > 3:
        _warn(table, f"'{place.heading}' rises from 0, so it is read as the distance from the first axle. {_ASK_WHICH}")
        return "position"
    if len(set(values)) < len(values) and not (np.diff(np.abs(values)) >= 0).all():
        return "spacing"
    raise table.error(place, None, "these may be positions or spacings", _ASK_WHICH)


def _check_positions(table: Table, place: Column, positions: np.ndarray) -> None:
    if_spacings = "if these are spacings, head the column 'spacing to previous' or 'spacing to next'"
    _, first_seen = np.unique(positions, return_index=True)
    if len(first_seen) < len(positions):
        again = table.rows[np.setdiff1d(np.arange(len(positions)), first_seen)[0]]
        raise table.error(place, again, "an earlier axle has the same position", f"Give each axle once; {if_spacings}")
    falling = np.diff(positions) < 0
    if not falling.any() or _numbered_in_order(table, place, positions):
        return
    row = table.rows[1 + np.argmax(falling)]
    sentence = f"the positions fall in row {row.number}, so the axles are sorted, and that of the least position leads"
    _warn(table, f"{sentence}. List them in order; {if_spacings}")


def _numbered_in_order(table: Table, place: Column, positions: np.ndarray) -> bool:
    """Whether another column numbers the axles in the order of their positions, so that the rows are only shuffled."""
    ranks = [str(rank + 1) for rank in np.argsort(np.argsort(positions))]
    return any([row.cell(each.position) for row in table.rows] == ranks for each in table.columns if each != place)


def _gaps(table: Table, place: Column, values: np.ndarray, kind: str) -> np.ndarray:
    """The distance from each axle to the next. A value beyond either end is the overhang, and is not used."""
    negative = values.max() <= 0
    values = -values if negative else values
    if kind == "spacing":
        if len(values) >= _DOUBTFUL_SPACINGS and (np.diff(values) > 0).all():
            if len(values) >= _IMPOSSIBLE_SPACINGS:
                raise table.error(place, None, "the spacings keep rising, as positions do", _ASK_WHICH)
            _warn(table, f"the values of '{place.heading}' keep rising, as positions do. {_ASK_WHICH}")
        # SOFiSTiK lists negative distances to the previous axle. With equal spacings, both readings agree.
        if values[0] == 0 or (negative and values[-1] != 0) or np.array_equal(values[1:], values[:-1]):
            kind = "previous"
        elif values[-1] == 0:
            kind = "next"
        else:
            cause = "neither the first spacing nor the last is 0, so they may be to the previous axle or to the next"
            raise table.error(place, None, cause, "Head the column 'spacing to previous' or 'spacing to next'")
    used = slice(1, None) if kind == "previous" else slice(None, -1)
    with Problems() as problems:
        for row in [row for row, gap in zip(table.rows[used], values[used], strict=True) if gap <= 0]:
            remedy = f"Give each axle's distance to the {kind} one, all with one sign"
            problems.add(table.error(place, row, "the spacing is 0, empty or of the other sign", remedy))
    return values[used]


def _warn(table: Table, sentence: str) -> None:
    warnings.warn(f"{table.path}: {sentence}.", StudyWarning, stacklevel=1)
