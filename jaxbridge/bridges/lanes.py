"""The shapes or the paths of several lanes, as one parameter."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_LANES
from jaxbridge.core.parameters import Record


def read_lanes(read: Callable[[Any, Path, str], Record], key: str, items: Any, folder: Path) -> Record:
    """`read` takes each item of the list."""
    if not isinstance(items, list | tuple) or not 0 < len(items) <= MAX_LANES - 2:
        remedy = f"Give a list with an item for each lane from 3 on, up to lane {MAX_LANES}"
        raise InputError(key, "it is not a list of lanes", remedy)
    return packed([read(item, folder, key) for item in items])


def packed(lanes: list[Record]) -> Record:
    arrays = {f"{index}/{name}": each for index, lane in enumerate(lanes) for name, each in lane.arrays.items()}
    return Record(", ".join(lane.name for lane in lanes), arrays, tuple(lane.notes for lane in lanes))


def unpacked(lanes: Record | None) -> list[Record]:
    if lanes is None:
        return []
    found = [Record(f"lane {index + 3}", {}, notes) for index, notes in enumerate(lanes.notes)]
    for key, array in lanes.arrays.items():
        index, name = key.split("/")
        found[int(index)].arrays[name] = array
    return found
