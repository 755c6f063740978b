"""Datasets as CSV and netCDF."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxbridge.core.request import Status
from jaxbridge.sweep.results import with_role

# Beyond this, results.csv is written only if the study asks for it by name.
MOST_CSV_ROWS = 5_000_000
_ROWS_AT_ONCE = 100_000


def as_text(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets the apostrophe that keeps it text."""
    formula = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if formula else value


def heading(variable: xr.DataArray, name: str | None = None) -> str:
    unit = variable.attrs.get("units")
    return f"{name or variable.name}" + (f" [{unit}]" if unit else "")


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *(map(as_text, row) for row in rows)])


def write_long(path: Path, data: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> None:
    """A row for each index of `dims`, the last fastest, and a column for each variable or coordinate in `names`."""
    shape = tuple(data.sizes[dim] for dim in dims)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(heading(data[name]) for name in names)
        for first in range(0, math.prod(shape), _ROWS_AT_ONCE):
            flat = np.arange(first, min(first + _ROWS_AT_ONCE, math.prod(shape)))
            index = dict(zip(dims, np.unravel_index(flat, shape), strict=True))
            writer.writerows(zip(*(_cells(data[name], index, len(flat)) for name in names), strict=True))


def _cells(variable: xr.DataArray, index: dict[str, np.ndarray], count: int) -> list[Any]:
    values = np.broadcast_to(variable.values[tuple(index[str(dim)] for dim in variable.dims)], count)
    if variable.attrs.get("role") == "status":
        return np.array([status.name.lower() for status in Status])[values].tolist()
    if values.dtype.kind == "f":
        return [f"{value:.12g}" if value == value else "NaN" for value in values.tolist()]
    return [as_text(value) for value in values.tolist()]


def input_columns(data: xr.Dataset, dims: Sequence[str]) -> list[str]:
    """Each dimension, followed by the other coordinates along it."""
    return [
        name for dim in dims for name in (dim, *(str(c) for c in data.coords if c != dim and data[c].dims == (dim,)))
    ]


def write_results_csv(path: Path, results: xr.Dataset) -> None:
    dims = [*map(str, results["status"].dims), "at"]
    inputs = input_columns(results, dims)
    roles = ("quantity", "gradient", "time", "error", "monitor", "status")
    write_long(path, results, dims, inputs + [name for role in roles for name in with_role(results, role)])


def write_wide(path: Path, data: xr.Dataset, dim: str) -> None:
    """A row for each index of `dim`, and a column for each variable and each index of its other dimension."""
    columns = {str(name): coord.variable for name, coord in data.coords.items() if coord.dims == (dim,)}
    for name, variable in data.data_vars.items():
        if dim in variable.dims:
            other = next((each for each in variable.dims if each != dim), None)
            for i, label in enumerate([None] if other is None else data[other].values):
                suffix = "" if other is None or data.sizes[other] == 1 else f"_{other}_{label:.10g}"
                columns[f"{name}{suffix}"] = variable.variable if other is None else variable.variable.isel({other: i})
    write_long(path, xr.Dataset(columns), [dim], sorted(columns, key=lambda name: name != dim))


def write_netcdf(path: Path, data: xr.Dataset) -> None:
    # Through memory: HDF5 can crash the process when the disk fills under it.
    path.write_bytes(_netcdf(data))


def warm_up() -> None:
    """xarray imports HDF5, Pint and any Dask only when it first handles data, which takes up to a second."""
    _netcdf(xr.Dataset({"y": ("x", [0.0])}, {"x": [0.0]}).sortby("x").max())


def _netcdf(data: xr.Dataset) -> memoryview:
    buffer = io.BytesIO()
    data.drop_encoding().to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    return buffer.getbuffer()


def write_json(path: Path, content: Any) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    path.write_text(json.dumps(strict, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
