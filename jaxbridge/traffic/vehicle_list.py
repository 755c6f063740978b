"""A list of vehicles as one parameter: a `Record` whose arrays are their values, and whose notes are their types."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Choice, Record, is_tracer
from jaxbridge.core.problems import Problems
from jaxbridge.traffic.axle_row import AxleRow
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.coach import Coach
from jaxbridge.traffic.forces import Forces
from jaxbridge.traffic.half_car import HalfCar
from jaxbridge.traffic.masses import Masses
from jaxbridge.traffic.sprung_mass import QuarterCar, SprungMass
from jaxbridge.traffic.truck import Truck
from jaxbridge.traffic.vehicle import SprungTraffic, Vehicle

VEHICLES: dict[str, type[Traffic]] = {
    each.kind: each for each in (Forces, Masses, SprungMass, QuarterCar, HalfCar, Truck, Coach)
}
# Keys that belong to the whole of the traffic, and not to one vehicle in it.
SHARED = [name for name in SprungTraffic.parameters if name not in ("speed", "forward_acceleration")]
_LISTS = {"start_distance": "start_distances", "direction": "directions", "lane": "lanes"}


class _RecordNote(NamedTuple):
    """What is fixed at compile time of a value that is itself a record, such as a train."""

    kind: type[Record]
    notes: Any


def read_vehicles(items: Any, folder: Path) -> Record:
    """Each item is a vehicle, or a dict of its `type` and keys. Its arrays are named "<index>/<key>[/<column>]"."""
    if not isinstance(items, list | tuple) or not items:
        raise InputError("vehicles", "it is not a list of vehicles", "In a study, put each under [[traffic.vehicles]]")
    vehicles = []
    with Problems() as problems:
        for number, item in enumerate(items, 1):
            try:
                vehicles.append(_checked(_vehicle(item, folder)))
            except InputError as error:
                problems.add(error, f"for item {number} of vehicles, ")
    parts = [packed(vehicle, i) for i, vehicle in enumerate(vehicles)]
    arrays = {name: each for own, _ in parts for name, each in own.items()}
    return Record(", ".join(map(_described, vehicles)), arrays, tuple(note for _, note in parts))


def packed(vehicle: Traffic, index: int) -> tuple[dict[str, Any], Any]:
    """A vehicle's arrays in the record, and its note."""
    arrays, static = dict[str, Any](), []
    for name in [name for name in vehicle.given(*vehicle.parameters) if name not in SHARED]:
        value = getattr(vehicle, name)
        if isinstance(value, Record):
            arrays |= {f"{index}/{name}/{column}": each for column, each in value.arrays.items()}
            static.append((name, _RecordNote(type(value), value.notes)))
        elif vehicle.parameters[name].traced:
            arrays[f"{index}/{name}"] = value if is_tracer(value) else np.asarray(value, float)
        else:
            static.append((name, value))
    return arrays, (type(vehicle), tuple(static))


def _vehicle(item: Any, folder: Path) -> Traffic:
    if isinstance(item, Vehicle | AxleRow):
        return item
    if not isinstance(item, dict) or "type" not in item:
        raise InputError("vehicles", "it is not a vehicle with a type", f"Choose from: {', '.join(VEHICLES)}")
    for key in item.keys() & _LISTS:
        raise InputError(key, "a vehicle has no such key", f"Give {_LISTS[key]} in [traffic], with a value for each")
    kind = VEHICLES[Choice(name="type", meaning="", options=tuple(VEHICLES)).convert(item["type"], folder)]
    return kind.blank().unchecked(**kind.convert({key: each for key, each in item.items() if key != "type"}, folder))


def _checked(vehicle: Traffic) -> Traffic:
    defaults = vehicle.blank()
    for name in vehicle.given(*(name for name in SHARED if name in vehicle.parameters)):
        if is_tracer(value := getattr(vehicle, name)) or value != getattr(defaults, name):
            raise InputError(name, "it is not for one vehicle of mixed traffic", "Give it for the whole traffic")
    refuse_standing(vehicle)
    vehicle.unchecked(speed=1.0).validate(warn=False)
    return vehicle


def refuse_standing(vehicle: Traffic) -> None:
    if vehicle.value_of("force_position") is not None:
        raise InputError("force_position", "all of mixed traffic moves", "Run the force that stands on its own")


def _described(vehicle: Traffic) -> str:
    names = [name for name in vehicle.given(*vehicle.parameters) if name not in SHARED]
    values = {
        name: "traced" if is_tracer(v := getattr(vehicle, name)) else vehicle.parameters[name].label(v)
        for name in names
    }
    return f"{vehicle.kind}({', '.join(f'{name}={value}' for name, value in values.items())})"


def unpacked(record: Record, index: int) -> Traffic:
    kind, static = record.notes[index]
    values = {name: each.kind(name, {}, each.notes) if isinstance(each, _RecordNote) else each for name, each in static}
    prefix = f"{index}/"
    for key in [key for key in record.arrays if key.startswith(prefix)]:
        _, name, *column = key.split("/")
        if column:
            values[name].arrays[column[0]] = record[key]
        else:
            values[name] = record[key]
    return kind.blank().unchecked(**values)


def vehicles_in(record: Record) -> list[Traffic]:
    return [unpacked(record, index) for index in range(len(record.notes))]


def review_vehicles(record: Record) -> str | None:
    sentences = (
        (name, declared.implausible(getattr(vehicle, name)))
        for vehicle in vehicles_in(record)
        for name, declared in vehicle.parameters.items()
    )
    return plausibility.first(sentence and f"the {name} {sentence}" for name, sentence in sentences)
