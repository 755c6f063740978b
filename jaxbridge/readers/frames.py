"""A DataFrame or a dictionary of arrays as rows of text, so that it is read and checked as a file is."""

import hashlib
import numbers
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_TABLE_CELLS
from jaxbridge.readers.rows import Exact, Row, tidy_row

# A dictionary with only these keys describes a file.
_FILE_OPTIONS = {"file", "columns", "sheet", "encoding", "track"}
# How pandas writes a missing value.
_MISSING = ("<NA>", "NaT")


def is_frame(value: Any) -> bool:
    """Whether the value is a table in memory. A DataFrame is known by its `columns`, so that pandas is not loaded."""
    if not isinstance(value, Mapping):
        return hasattr(value, "columns") and hasattr(value, "__getitem__")
    describes_file = value.keys() <= _FILE_OPTIONS or ("file" in value and not _is_array(value["file"]))
    return not describes_file and any(map(_is_array, value.values()))


def frame_name(frame: Any) -> str:
    """The name in a DataFrame's `attrs`, or else one made from the contents, to tell the tables of a sweep apart."""
    if name := getattr(frame, "attrs", {}).get("name"):
        return str(name)
    try:
        contents = repr(frame_rows(frame, Path()))
    except InputError:  # Reading the table reports this, with its key.
        return _kind(frame)
    return f"{_kind(frame)} {hashlib.sha256(contents.encode()).hexdigest()[:8]}"


def frame_path(frame: Any, folder: Path, key: str) -> Path:
    """What stands for the file in messages. Files that the cells name are looked for beside it."""
    return folder / f"{key} ({_kind(frame)})"


def frame_rows(frame: Any, path: Path, allow_empty: bool = False) -> list[Row]:
    """The header, and then the rows, numbered from 1. An empty row, if allowed, leaves a gap in the numbers."""
    columns = _columns(frame)
    _check_columns(columns, path)
    rows = [Row(0, [heading for heading, _ in columns])]
    for number, line in enumerate(zip(*(_cells(values) for _, values in columns), strict=True), 1):
        row = tidy_row(number, list(line))
        if not row and not allow_empty:
            raise InputError(f"row {number}", "all its values are missing", "Fill it in, or remove it", path)
        rows += row
    return rows


def _kind(frame: Any) -> str:
    return "arrays" if isinstance(frame, dict) else type(frame).__name__


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (getattr(value, "ndim", 0) > 0 and not hasattr(value, "columns"))


def _holds_times(values: Any) -> bool:
    return values.dtype.kind in "mM"


def _columns(frame: Any) -> list[tuple[str, Any]]:
    """Pairs of a heading and its values. An index counts as a column if it has a name, or holds names or times."""
    pairs = list(frame.items()) if hasattr(frame, "items") else [(name, frame[name]) for name in frame.columns]
    columns = [(_heading(name), values) for name, values in pairs]
    taken = {heading.lower() for heading, _ in columns}
    levels = []
    for level, name in enumerate(getattr(getattr(frame, "index", None), "names", ())):
        values = frame.index.get_level_values(level)
        name = "name" if name is None and len(values) and all(isinstance(each, str) for each in values) else name
        name = "time" if name is None and _holds_times(values) else name
        if name is not None and _heading(name).lower() not in taken:
            levels.append((_heading(name), values))
    # A coordinate of xarray without a unit is a mere running number.
    for name, values in frame.coords.items() if hasattr(type(frame), "coords") else ():
        if values.ndim == 1 and ("units" in values.attrs or _holds_times(values)):
            levels.append((_heading(name), values))
    return levels + columns


def _heading(name: Any) -> str:
    """A header of two levels holds the units in the second."""
    if not (isinstance(name, tuple) and len(name) == 2):
        return str(name).strip()
    unit = re.sub(r"^Unnamed: .*|^[\[(](.*)[\])]$", r"\1", str(name[1]).strip())
    return f"{name[0]} [{unit}]" if unit else str(name[0])


def _check_columns(columns: list[tuple[str, Any]], path: Path) -> None:
    if not columns:
        raise InputError("header", "the table has no columns", "Give a heading and values for each", path)
    (first, first_values), indexed = columns[0], [each for _, each in columns if hasattr(each, "iloc")]
    for heading, values in columns:
        key = f"column '{heading}'"
        if not _is_array(values):
            raise InputError(key, f"{str(values)[:60]!r} is not an array", "Give a value for each row", path)
        if len(values) != len(first_values):
            cause = f"it has {len(values):,} values, and '{first}' has {len(first_values):,}"
            raise InputError(key, cause, "Give each column a value for each row", path)
        if hasattr(values, "iloc") and not values.index.equals(indexed[0].index):
            raise InputError(key, "its index differs from that of another column", "Join them in a DataFrame", path)
    if (cells := len(columns) * len(first_values)) > MAX_TABLE_CELLS:
        cause = f"the table has {cells:,} cells, and the limit is {MAX_TABLE_CELLS:,}"
        raise InputError("", cause, "Give fewer rows", path)


def _without_unit(value: Any, unit: str) -> tuple[Any, str]:
    """The numbers of a Pint quantity or an xarray variable, and their unit."""
    if hasattr(type(value), "dims"):
        value, unit = value.data, value.attrs.get("units", unit)
    return (value.magnitude, f"{value.units:~}") if hasattr(type(value), "magnitude") else (value, unit)


def _cells(values: Any, unit: str = "") -> list[str]:
    values, unit = _without_unit(values, unit)
    # NumPy would give times in nanoseconds as bare integers.
    if isinstance(values, np.ndarray) and _holds_times(values):
        values, unit = (values.astype(str), "") if values.dtype.kind == "M" else (values / np.timedelta64(1, "s"), "s")
    return [_cell(item, unit) for item in (values.tolist() if hasattr(values, "tolist") else values)]


def _cell(value: Any, unit: str) -> str:
    """A number keeps all its digits. A missing value gives an empty cell, and a list gives 20+30+20."""
    if type(value) is not float:
        if _is_array(value):
            # The added zero keeps 20.125 from passing for a number in thousands.
            return "+".join(re.sub(r"(\.\d{3})(?![\de])", r"\g<1>0", cell or "nan") for cell in _cells(value, unit))
        value, unit = _without_unit(value, unit)
        value = value.item() if getattr(value, "ndim", None) == 0 else value
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return "" if value is None or str(value) in _MISSING else str(value)
    # Whole numbers are written as a workbook gives them, since they may be counts or the numbers of modes.
    text = str(value) if isinstance(value, int) else repr(float(value)).removesuffix(".0")
    return "" if text == "nan" else Exact(text if unit in ("", "1") else f"{text} {unit}")
