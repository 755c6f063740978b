"""A key of one vehicle in mixed traffic as a parameter of the whole traffic, such as `vehicle_2_body_mass`."""

import dataclasses
import functools
import re
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Count, Parameter, Real, Record, is_tracer
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.vehicle_list import SHARED, packed, unpacked

START = Real(
    unit="m",
    meaning="From its first axle to the deck at time zero",
    at_least=0,
    plausible=(0, 1e4),
    part_of="start_distances",
)
_NAME = re.compile(r"vehicle_([1-9]\d*)_(.+)")


def split_name(name: str) -> tuple[int, str] | None:
    """The index of the vehicle and its key, if the name has that form."""
    return (int(found[1]) - 1, found[2]) if (found := _NAME.fullmatch(name)) else None


@functools.lru_cache(maxsize=32)
def declarations(kinds: tuple[type[Traffic], ...]) -> dict[str, Parameter]:
    """For a list of vehicles of these types."""
    declared = {}
    for number, kind in enumerate(kinds, 1):
        own = {key: each for key, each in kind.parameters.items() if key not in SHARED}
        for key, each in (own | {"start_distance": START}).items():
            name, meaning = f"vehicle_{number}_{key}", f"Vehicle {number}: {each.meaning}"
            if isinstance(each, Count) and each.role == "padded":
                # Mixed traffic lays out its axles at compile time.
                each = dataclasses.replace(each, role="size")
            holder = each.part_of or "vehicles"
            declared[name] = dataclasses.replace(each, name=name, meaning=meaning, default=None, part_of=holder)
    return declared


def value_in(vehicles: Record, index: int, key: str) -> Any:
    value = getattr(unpacked(vehicles, index), key)
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def with_value(vehicles: Record, index: int, key: str, value: Any) -> Record:
    """The list with one converted or traced value changed. None stands for the vehicle's default."""
    if index >= len(vehicles.notes) or key not in vehicles.notes[index][0].parameters:
        cause = f"a list of vehicles has no item {index + 1} with this key"
        raise InputError(f"vehicle_{index + 1}_{key}", cause, "Sweep lists whose items are of the same types")
    vehicle = unpacked(vehicles, index)
    own, note = packed(vehicle.unchecked(**{key: getattr(vehicle.blank(), key) if value is None else value}), index)
    others = {name: each for name, each in vehicles.arrays.items() if not name.startswith(f"{index}/")}
    # The name labels the list in results, so it has to show the change.
    label = "traced" if is_tracer(value) else None if value is None else vehicle.parameters[key].label(value)
    notes = (*vehicles.notes[:index], note, *vehicles.notes[index + 1 :])
    return Record(f"{vehicles.name}; vehicle_{index + 1}_{key}={label}", others | own, notes, vehicles.warnings)
