"""A force in time, from a table of times and either forces or factors."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record
from jaxbridge.readers.gaps import warn_if_cut_short, warn_of_gaps
from jaxbridge.readers.record_times import is_time_name
from jaxbridge.readers.tables import read_table, source_name
from jaxbridge.readers.traced_tables import is_traced_table, read_traced_curve

_KEY, _EXAMPLE = "force_history", "time [s], force [kN]"
# By the name of the second column, its unit.
_UNITS = {"force": "N", "load": "N", "vertical_force": "N", "factor": "1", "load_factor": "1"}


def read_force_history(source: Any, folder: Path) -> Record:
    """Its arrays are `time` and `value`, and its note is the unit of the values: "N", or "1" for factors."""
    if is_traced_table(source):
        *curve, heading = read_traced_curve(source, _KEY, _UNITS.get, "s", _EXAMPLE)
        return Record("traced", dict(zip(("time", "value"), curve, strict=True)), _UNITS[heading.name])
    table = read_table(source, folder, _KEY, lambda name: is_time_name(name) or name in _UNITS, _EXAMPLE)
    warn_if_cut_short(table.path)
    clock, force = table.find([each.name for each in table.columns if is_time_name(each.name)]), table.find(_UNITS)
    if clock is None or force is None:
        remedy = f'Give the columns "{_EXAMPLE}", or "time [s], factor" to multiply the axle loads'
        raise InputError("header", "this is not a force in time", remedy, table.path)
    unit = _UNITS[force.name]
    times, values = table.numbers(clock, "s"), table.numbers(force, unit, required=unit == "N")
    if len(times) < 2:
        raise InputError(_KEY, "it has only one row", "Give at least two", table.path)
    steps = np.diff(times)
    if (steps <= 0).any():
        row = table.rows[1 + np.argmax(steps <= 0)]
        raise table.error(clock, row, "it is not later than the row before", "Sort the rows, and give each time once")
    # A steady force needs no points within it.
    warn_of_gaps(table, steps, "s", "The force is taken as straight there", meant=np.diff(values) == 0)
    return Record(source_name(source), {"time": times, "value": values}, unit)
