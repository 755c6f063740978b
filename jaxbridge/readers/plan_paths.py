"""Paths in plan, such as a track's centre line: a list of points, or a table of them."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Real, Record
from jaxbridge.readers.frames import is_frame
from jaxbridge.readers.headings import warn_of_unread
from jaxbridge.readers.tables import read_table, source_name

# The notes of a record whose points are read one by one, and not along the line through them.
SEPARATE_POINTS = "separate points"
ACCEPTS = 'points [[x, y], …] in m, or a file with the columns x and y, or { name = "…", points = […] }'
_MOST_POINTS = 20_000


def read_path(value: Any, folder: Path, key: str, fewest: int = 2) -> Record:
    name = None
    if isinstance(value, dict) and set(value) == {"name", "points"}:
        name, value = str(value["name"]), value["points"]
    if isinstance(value, str | PathLike | dict) or is_frame(value):
        points, own_name = _tabulated(value, folder, key), source_name(value)
    else:
        points = listed_points(value, key)
        shown = [f"({x:.10g}, {y:.10g})" for x, y in points.tolist()]
        own_name = " to ".join(shown if len(shown) < 4 else [shown[0], shown[len(shown) // 2], shown[-1]])
    if len(points) > _MOST_POINTS:
        raise InputError(key, f"{len(points):,} points are too many", f"Give at most {_MOST_POINTS:,}")
    if not np.ptp(points, axis=0).any():
        if fewest > 1:
            raise InputError(key, "it has no length", "Give two different points or more, as in [[0, 1], [16, 1]]")
        points = points[:1]
    steps = np.diff(points, axis=0)
    steps = steps[steps.any(axis=1)]
    if fewest > 1 and ((steps[1:] * steps[:-1]).sum(axis=1) < 0).any():
        raise InputError(key, "it turns back on itself", "Give its points in order, from one end to the other")
    return Record(name or own_name, {"points": points})


def listed_points(value: Any, key: str) -> np.ndarray:
    def is_list(each: Any) -> bool:
        return isinstance(each, list | tuple) or getattr(each, "ndim", 0) > 0

    if not (is_list(value) and len(value) and all(is_list(point) and len(point) == 2 for point in value)):
        remedy = "Give the two coordinates in plan of each, as in [[0, 1], [16, 1]]. Several paths go in the sweep"
        raise InputError(key, f"{str(value)[:60]} is not a list of points", remedy)
    return Real(name=key, unit="m", meaning="").convert_many([x for point in value for x in point]).reshape(-1, 2)


def _tabulated(source: Any, folder: Path, key: str) -> np.ndarray:
    table = read_table(source, folder, key, lambda name: name in ("x", "y", "z"), "x [m], y [m]")
    columns = [found for axis in "xyz" if (found := table.find([axis]))]
    if len(columns) != 2:
        remedy = "Give the two coordinates in plan, such as 'x [m], y [m]'"
        raise InputError("header", f"there are {len(columns)} columns of coordinates", remedy, table.path)
    warn_of_unread(table.path, [each for each in table.columns if each not in columns], "two of x, y and z")
    return np.column_stack([table.numbers(each, "m", required=False) for each in columns])
