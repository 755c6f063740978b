"""The C for reading and writing windows of an array, at places that may be known only when the kernel runs.

As in JAX, a window that would reach outside is moved inside, or else it is filled in or dropped, as the mode says.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from jaxbridge.backend.fused.arithmetic import BOOL, Arithmetic
from jaxbridge.backend.fused.source import literal

# Indices of either size are compared in this type, so that none overflows before it is clamped.
_WIDE = np.dtype("int64")


class Readable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    # `read(places, shift)` gives the operands at these places of the flattened array, each moved on by a variable.
    read: Callable[[np.ndarray, str], np.ndarray]


def read_window(calc: Arithmetic, array: Readable, starts: Sequence[str], sizes: Sequence[int]) -> np.ndarray:
    return array.read(*window_places(calc, array.shape, starts, sizes))


def window_places(
    calc: Arithmetic, shape: tuple[int, ...], starts: Sequence[str], sizes: Sequence[int]
) -> tuple[np.ndarray, str]:
    """In the flattened array: constant places, and any variable by which they are all moved on."""
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    places, shift = np.tensordot(np.array(strides, int), np.indices(sizes), 1), []
    for start, size, length, stride in zip(starts, sizes, shape, strides, strict=True):
        start = clamped(calc, start, length - size)
        if start.isdigit():
            places = places + int(start) * stride
        else:
            shift.append(start if stride == 1 else f"{start} * {stride}")
    return places, " + ".join(shift)


def write_window(
    calc: Arithmetic,
    array: np.ndarray,
    window: np.ndarray,
    starts: Sequence[str],
    dtype: np.dtype,
    combine: Callable[[Any, Any], Any] | None = None,
    clamp: bool = True,
) -> np.ndarray:
    """Each place that the window may take is written on the condition that it does. So the array stays in registers."""
    rooms = [length - size for length, size in zip(array.shape, window.shape, strict=True)]
    starts = [clamped(calc, *pair) for pair in zip(starts, rooms, strict=True)] if clamp else starts

    def choices(start: str, room: int) -> list[tuple[int, str]]:
        if start.isdigit():
            return [(int(start), "true")] if int(start) <= room else []
        return [(place, calc.each("eq", _WIDE, start, str(place))) for place in range(room + 1)]

    result = array.copy()
    for corner in itertools.product(*map(choices, starts, rooms)):
        region: Any = (
            *(slice(place, place + size) for (place, _), size in zip(corner, window.shape, strict=True)),
            ...,
        )
        here = functools.reduce(calc.combining("and", BOOL), [condition for _, condition in corner], "true")
        new = window if combine is None else combine(array[region], window)
        result[region] = calc.where(here, new, result[region], dtype)
    return result


def gather(calc: Arithmetic, array: Readable, indices: np.ndarray, shape: tuple[int, ...], params: Any) -> np.ndarray:
    numbers, sizes, windows = params["dimension_numbers"], params["slice_sizes"], []
    for batch in np.ndindex(indices.shape[:-1]):
        by_axis = dict(zip(numbers.start_index_map, indices[batch], strict=True))
        starts = _starts(by_axis, len(sizes), numbers.operand_batching_dims, numbers.start_indices_batching_dims, batch)
        window = read_window(calc, array, starts, sizes)
        if params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            for axis, start in by_axis.items():
                inward = clamped(calc, start, array.shape[axis] - sizes[axis])
                inside = "true" if inward == start else calc.each("eq", _WIDE, inward, start)
                window = calc.where(inside, window, literal(params["fill_value"], array.dtype), array.dtype)
        windows.append(np.asarray(window, object))
    found = np.array(windows, object).reshape(*indices.shape[:-1], *(shape[axis] for axis in numbers.offset_dims))
    return np.moveaxis(found, range(indices.ndim - 1, found.ndim), numbers.offset_dims)


def scatter(
    calc: Arithmetic,
    arrays: Sequence[np.ndarray],
    dtype: np.dtype,
    combine: Callable[[Any, Any], Any] | None,
    params: Any,
) -> np.ndarray:
    (array, indices, updates), numbers = arrays, params["dimension_numbers"]
    updates = np.moveaxis(updates, numbers.update_window_dims, range(indices.ndim - 1, updates.ndim))
    single_axes = sorted((*numbers.inserted_window_dims, *numbers.operand_batching_dims))
    for batch in np.ndindex(indices.shape[:-1]):
        by_axis = dict(zip(numbers.scatter_dims_to_operand_dims, indices[batch], strict=True))
        starts = _starts(
            by_axis, array.ndim, numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, batch
        )
        window = np.expand_dims(updates[(*batch, ...)], single_axes)
        array = write_window(calc, array, window, starts, dtype, combine, params["mode"] == lax.GatherScatterMode.CLIP)
    return array


def _starts(
    by_axis: dict[int, str], rank: int, batching_axes: Sequence[int], of_indices: Sequence[int], batch: tuple[int, ...]
) -> list[str]:
    """The corner of a window. Along an axis that is batched, that is the window's own place in the batch."""
    batched = {axis: str(batch[other]) for axis, other in zip(batching_axes, of_indices, strict=True)}
    return [(by_axis | batched).get(axis, "0") for axis in range(rank)]


def clamped(calc: Arithmetic, index: str, most: int) -> str:
    if index.isdigit() or not most:
        return str(min(int(index), most)) if most else "0"
    return calc.source.compute(np.dtype("int32"), f"{index} < 0 ? 0 : {index} > {most} ? {most} : (int){index}")
