"""Datasets as CSV and netCDF."""

import csv
import errno
import io
import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxbridge.core.request import Status
from jaxbridge.sweep.results import with_role

# Beyond this, results.csv is written only if the study asks for it by name.
MOST_CSV_ROWS = 5_000_000
_ROWS_AT_ONCE, _VALUES_AT_ONCE = 100_000, 2**22
# For HDF5's own records.
_SPARE_BYTES = 2**24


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
    if "time" in results.dims:
        return _write_histories_csv(path, results)
    dims = [*map(str, results["status"].dims), "at"]
    inputs = input_columns(results, dims)
    roles = ("quantity", "gradient", "time", "error", "monitor", "status")
    return write_long(path, results, dims, inputs + [name for role in roles for name in with_role(results, role)])


def _write_histories_csv(path: Path, results: xr.Dataset) -> None:
    """A row for each case and time."""
    dims = [*map(str, results["status"].dims), "time"]
    columns = {name: results[name].variable for name in input_columns(results, dims)}
    for name in with_role(results, "history", "gradient", "status"):
        columns |= _spread(results, name, dims)
    write_long(path, xr.Dataset(columns), dims, list(columns))


def write_wide(path: Path, data: xr.Dataset, dim: str) -> None:
    """A row for each index of `dim`, and a column for each variable and each index of its other dimension."""
    columns = {str(name): coord.variable for name, coord in data.coords.items() if coord.dims == (dim,)}
    for name in [str(name) for name, variable in data.data_vars.items() if dim in variable.dims]:
        columns |= _spread(data, name, [dim])
    write_long(path, xr.Dataset(columns), [dim], sorted(columns, key=lambda name: name != dim))


def _spread(data: xr.Dataset, name: str, dims: Sequence[str]) -> dict[str, xr.Variable]:
    """A variable as columns over `dims`: one for each index of its other dimension, if it has one."""
    variable = data[name].variable
    other = next((each for each in variable.dims if each not in dims), None)
    if other is None:
        return {name: variable}
    if data.sizes[other] == 1:
        return {name: variable.isel({other: 0})}
    return {f"{name}_{other}_{label:.10g}": variable.isel({other: i}) for i, label in enumerate(data[other].values)}


def write_netcdf(path: Path, data: xr.Dataset) -> None:
    on_disk = [name for name, each in data.data_vars.items() if each.encoding.get("source", "").endswith(".npy")]
    # Through memory: HDF5 can crash the process when the disk fills under it.
    path.write_bytes(_netcdf(data.drop_vars(on_disk)))
    if on_disk:
        _append_from_disk(path, data[on_disk])


def _append_from_disk(path: Path, histories: xr.Dataset) -> None:
    """Add variables that are mapped from `.npy` files, a slab at a time. They may be larger than memory."""
    import h5netcdf

    if shutil.disk_usage(path.parent).free < histories.nbytes + _SPARE_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
    with h5netcdf.File(path, "a") as file:
        for name, variable in histories.data_vars.items():
            stored = file.create_variable(name, variable.dims, variable.dtype)
            stored.attrs.update(variable.attrs)
            for slab in _slabs(variable.shape):
                # A map that was kept open would keep all that was read through it in memory.
                stored[slab] = np.load(variable.encoding["source"], mmap_mode="r").reshape(variable.shape)[slab]


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cut an array into contiguous parts of a bounded size."""
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= _VALUES_AT_ONCE)
    length = _VALUES_AT_ONCE // math.prod(shape[axis + 1 :])
    for outer in np.ndindex(shape[:axis]):
        for first in range(0, shape[axis], length):
            yield (*outer, slice(first, min(first + length, shape[axis])))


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
