"""Where each sensor of a record sits: on the deck, or on a part of a vehicle. Nothing here loads JAX."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Choice, Count
from jaxbridge.readers.records import Channel
from jaxbridge.sweep.job import positions
from jaxbridge.traffic.base import Traffic


class Sensor(NamedTuple):
    """Which history it reads, and which column of that: a position of the case, or a vehicle."""

    signal: str
    column: int
    # As a fraction of the deck; NaN on a vehicle.
    at: float = np.nan
    # In words, such as "body of vehicle 2"; empty on the deck.
    part: str = ""


def place_sensors(places: Sequence[object], channels: Sequence[Channel], traffic: Traffic) -> list[Sensor]:
    """Each place is a fraction of the deck, the name of a part, or a table with `part` and `vehicle`."""
    sensors, on_deck = [], 0
    for place, channel in zip(places, channels, strict=True):
        if isinstance(place, Mapping):
            sensors.append(_on_vehicle(place, channel, traffic))
        elif isinstance(place, str) and place[:1].isalpha():
            sensors.append(_on_vehicle({"part": place}, channel, traffic))
        elif len(fractions := positions(place)) == 1:
            sensors.append(Sensor(channel.quantity, on_deck, float(fractions[0])))
            on_deck += 1
        else:
            raise InputError("at", f"'{channel.name}' has {len(fractions)} positions", "Give one for each sensor")
    return sensors


def _on_vehicle(place: Mapping[str, object], channel: Channel, traffic: Traffic) -> Sensor:
    if "part" not in place or place.keys() - {"part", "vehicle"}:
        remedy = 'Give one such as { part = "body", vehicle = 2 }'
        raise InputError("at", f"{dict(place)!r} is no place for a sensor", remedy)
    vehicles = traffic.vehicle_parts()
    if not vehicles:
        cause = f"'{channel.name}' is put on {place['part']!r}, but '{traffic.kind}' has no parts to carry a sensor"
        raise InputError("at", cause, "Give a fraction of the deck, or take a vehicle as the traffic")
    if len(vehicles) > 1 and "vehicle" not in place:
        cause = f"'{channel.name}' could be on any of {len(vehicles)} vehicles"
        raise InputError("at", cause, f'Say which, as in {{ part = "{place["part"]}", vehicle = 1 }}')
    number = Count(name="at.vehicle", meaning="", at_most=len(vehicles)).convert(place.get("vehicle", 1), Path())
    # A record holds no angles.
    parts = tuple(name for name in vehicles[number - 1] if not name.endswith("pitch"))
    part = Choice(meaning="", options=parts).match(place["part"])
    if part is None:
        cause = f"'{channel.name}' is put on {place['part']!r}, and the vehicle has no such part"
        raise InputError("at", cause, suggest(place["part"], parts))
    if channel.quantity == "velocity":
        cause = f"'{channel.name}' measures a velocity, which is not offered for a vehicle"
        raise InputError("at", cause, "Give its acceleration or its displacement")
    in_words = part if len(vehicles) == 1 else f"{part} of vehicle {number}"
    return Sensor(f"{part}_{channel.quantity}", number - 1, part=in_words)
