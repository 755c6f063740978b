"""Different vehicles and trains in one crossing, each with its own start, speed, direction and lane."""

import itertools
from typing import Any, NamedTuple, Self

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.limits import MAX_LANES, MAX_VEHICLES
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import Parameter, Record, is_tracer, parameter, source, whole_numbers
from jaxbridge.core.plausibility import first
from jaxbridge.system.loads import Axles, Fleet, Inertia, Load, Travel, combine
from jaxbridge.traffic import vehicle_keys
from jaxbridge.traffic.assembly import Assembly
from jaxbridge.traffic.axle_row import AxleRow
from jaxbridge.traffic.base import Traffic, distance_covered, refuse_stopping, time_to_cover
from jaxbridge.traffic.roughness import Rough
from jaxbridge.traffic.vehicle import SprungTraffic, Vehicle
from jaxbridge.traffic.vehicle_list import read_vehicles, refuse_standing, review_vehicles, vehicles_in

# Vehicles in one lane are compared at so many instants.
_INSTANTS = 2000


class _Journey(NamedTuple):
    """One item of `vehicles`, which may be a convoy, and how it moves."""

    vehicle: Traffic
    start_distance: Array
    speed: Array
    acceleration: Array
    backward: bool
    lane: int

    def load(self, lift_off: bool) -> Load:
        (own,) = self.vehicle.unchecked(speed=self.speed).loads(None)
        each = np.ones(len(own.axles.offsets))
        return own._replace(
            axles=own.axles._replace(offsets=self.start_distance + own.axles.offsets),
            travel=Travel(
                speed=self.speed * jnp.asarray(each),
                acceleration=self.acceleration * jnp.asarray(each),
                direction=-each if self.backward else each,
                lane=np.full(len(each), self.lane),
            ),
            coupling=own.coupling._replace(lift_off=lift_off) if isinstance(own.coupling, Fleet) else own.coupling,
        )

    def distance(self, length: float) -> float:
        """From time zero until its last axle leaves the deck."""
        return self.start_distance + self.vehicle.convoy_length() + length

    def duration(self, length: float) -> float:
        return time_to_cover(self.speed, self.acceleration, self.distance(length))

    def extents(self, times: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """By vehicle and instant, its least and its greatest position along the deck."""
        covered = distance_covered(self.speed, self.acceleration, times) - self.start_distance
        front, rear = (covered - each[:, None] for each in self.vehicle._extents())
        return (length - front, length - rear) if self.backward else (rear, front)


@typed_parameters()
class MixedTraffic(SprungTraffic):
    """Any vehicles, convoys, or rows of forces or masses on one deck.

    One without its own `speed` or `forward_acceleration` takes the traffic's.
    Each has that speed at time zero, when its first axle is its start distance before the end at which it enters.
    A key of one of the `vehicles` is also a parameter of the traffic, such as `vehicle_2_body_mass`.
    """

    kind = "mixed"

    vehicles: Any = source(
        "The vehicles, convoys, or rows of forces or masses",
        read=read_vehicles,
        review=review_vehicles,
        accepts="a list of vehicles; in a study, a table [[traffic.vehicles]] for each, with its type and keys",
    )
    start_distances: Array = parameter(
        "m",
        "For each of the vehicles, from its first axle to the deck at time zero; 0 if left out",
        at_least=0,
        listed="always",
        default=None,
        plausible=(0, 1e4),
    )
    directions: Any = whole_numbers(
        "For each, 1 to enter at the start of the deck, or -1 at its end; 1 if left out",
        at_least=-1,
        at_most=1,
        default=None,
    )
    lanes: Any = whole_numbers(
        "For each, its lane or track; if left out, 1 for direction 1 and 2 for the other",
        at_most=MAX_LANES,
        default=None,
    )

    @property
    def coupled(self) -> bool:  # type: ignore[override]
        return self.vehicles is None or any(kind.coupled for kind, _ in self.vehicles.notes)

    def members(self) -> list[Traffic]:
        """The items of `vehicles`."""
        return vehicles_in(self.vehicles)

    def _inner_parameters(self) -> dict[str, Parameter]:
        if not isinstance(self.vehicles, Record):
            return {}
        return vehicle_keys.declarations(tuple(kind for kind, _ in self.vehicles.notes))

    def __getattr__(self, name: str) -> Any:
        if (place := vehicle_keys.split_name(name)) is None or name not in self._inner_parameters():
            raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
        index, key = place
        return self._starts()[index] if key == "start_distance" else vehicle_keys.value_in(self.vehicles, index, key)

    def unchecked(self, **values: Any) -> Self:
        places = {name: place for name in values if (place := vehicle_keys.split_name(name))}
        model = super().unchecked(**{name: value for name, value in values.items() if name not in places})
        for name, (index, key) in places.items():
            if key != "start_distance":
                vars(model)["vehicles"] = vehicle_keys.with_value(model.vehicles, index, key, values[name])
                continue
            if values.get("start_distances") is not None:
                cause = "start_distances already sets this, so the value is given twice"
                raise InputError(name, cause, "Remove one of the two")
            starts = model._starts()
            if index >= len(starts):
                raise InputError(name, f"a list of vehicles has no item {index + 1}", "Sweep lists of one length")
            starts[index] = 0.0 if values[name] is None else values[name]
            vars(model)["start_distances"] = (jnp if any(map(is_tracer, starts)) else np).array(starts, float)
        return model

    def _starts(self) -> list[Array]:
        if self.start_distances is None:
            return [0.0] * len(self.vehicles.notes)
        self._check_length("start_distances")
        return list(self.start_distances)

    def _check_length(self, name: str) -> None:
        if (given := len(getattr(self, name))) != len(self.vehicles.notes):
            cause = f"the list has {given} values, but vehicles has {len(self.vehicles.notes)}"
            raise InputError(name, cause, "Give one value for each")

    def check_keys(self) -> None:
        members = self.members()
        # A sweep may have changed a vehicle since the list was read.
        for number, vehicle in enumerate(members, 1):
            try:
                refuse_standing(vehicle)
                vehicle.unchecked(speed=1.0).validate(warn=False)
            except InputError as error:
                raise InputError(f"vehicle_{number}_{error.key}", error.cause, error.remedy) from None
        for name in self.given("start_distances", "directions", "lanes"):
            self._check_length(name)
        if 0 in (self.directions or ()):
            raise InputError("directions", "0 is no direction", "Give 1 or -1 for each")
        count = sum(each._vehicle_count() if isinstance(each, Vehicle) else 1 for each in members)
        if count > MAX_VEHICLES:
            raise InputError("vehicles", f"there are {count:,} in all", f"Give at most {MAX_VEHICLES}")
        if self.speed_parameter is not None:
            raise InputError("speed_parameter", "mixed traffic has no single speed", "Give speed")
        if self.speed is None and any(each.speed is None for each in members):
            raise InputError("speed", "a vehicle has none of its own, and it is missing", "Give either")
        for name in self.given("speed", "forward_acceleration"):
            if all(each.given(name) for each in members):
                raise InputError(name, "it has no effect, since every vehicle has its own", "Remove one of them")
        # The road's keys are checked as for any traffic with a speed.
        Rough.check_keys(self.unchecked(speed=1.0))
        self._check_road_keys()
        if self.has_masses():
            self.refuse_kinks_under_masses()
        for name in () if self.coupled else self.given("profile", "roughness", "obstacle"):
            raise InputError(name, "it has no effect, since forces do not feel the road", "Remove it, or add a vehicle")
        if self.lift_off and (self.has_masses() or not self.coupled):
            raise InputError("lift_off", "it is for vehicles, and forces and masses never lift off", "Remove it")
        for number, each in enumerate(members, 1):
            if "load_frequency" in each.parameters and each.given("load_frequency"):
                raise InputError(f"vehicle_{number}_load_frequency", "only the track takes harmonic loads", "Remove it")

    def varying_keys(self) -> list[str]:
        return [f"vehicle_{k}_{key}" for k, each in enumerate(self.members(), 1) for key in each.varying_keys()]

    def has_weights(self) -> bool:
        return all(each.has_weights() for each in self.members())

    def doubt_of_crossing(self, length: float) -> str | None:
        moving = (
            (each.vehicle.unchecked(speed=each.speed, forward_acceleration=each.acceleration), each.start_distance)
            for each in self._journeys()
        )
        return first(vehicle.doubt_of_crossing(length + distance) for vehicle, distance in moving)

    def has_masses(self) -> bool:
        return any(each.has_masses() for each in self.members())

    def is_legal(self) -> Array:
        return super().is_legal() & jnp.all(jnp.stack([each.is_legal() for each in self.members()]))

    def is_built_in(self) -> bool:
        return super().is_built_in() and all(each.is_built_in() for each in self.members())

    def _journeys(self) -> list[_Journey]:
        journeys = []
        for i, vehicle in enumerate(self.members()):
            backward = self.directions is not None and self.directions[i] < 0
            accelerations = (vehicle.forward_acceleration, self.forward_acceleration, 0.0)
            journeys.append(
                _Journey(
                    vehicle,
                    0.0 if self.start_distances is None else self.start_distances[i],
                    self.speed if vehicle.speed is None else vehicle.speed,
                    next(each for each in accelerations if each is not None),
                    backward,
                    1 + backward if self.lanes is None else self.lanes[i],
                )
            )
        return journeys

    def has_stiff_contact(self) -> bool:
        return any(each.has_stiff_contact() for each in self._sprung_members())

    def is_steady(self) -> bool:
        return False

    def lanes_used(self) -> set[int]:
        return {each.lane for each in self._journeys()}

    def check_deck(self, length: float) -> None:
        journeys = self._journeys()
        for each in journeys:
            refuse_stopping(each.speed, each.acceleration, each.distance(length))
        for (i, one), (j, other) in itertools.combinations(enumerate(journeys), 2):
            times = np.linspace(self._start_time(), min(one.duration(length), other.duration(length)), _INSTANTS)
            if one.lane == other.lane and _collide(one, other, times, length):
                cause = f"vehicles {i + 1} and {j + 1} overlap in lane {one.lane}"
                raise InputError("start_distances", cause, "Start them further apart, or give them different lanes")

    def order_in_lanes(self, length: float) -> tuple[Any, ...]:
        """Lane by lane, the items of `vehicles` in the order in which they reach the middle of the deck."""
        arrivals = sorted(
            (each.lane, time_to_cover(each.speed, each.acceleration, each.start_distance + front + length / 2), i)
            for i, each in enumerate(self._journeys())
            for front in each.vehicle._extents()[0]
        )
        return tuple(key for key, _ in itertools.groupby((lane, i) for lane, _, i in arrivals))

    def _start_time(self) -> float:
        """The approach is driven at the speed of the first of the vehicles."""
        return float(-self.approach / self._journeys()[0].speed)

    def road_driven(self, length: float, free_time: float) -> tuple[float, float]:
        """A fast vehicle drives on for as long as a slow one is still crossing."""
        journeys = self._journeys()
        times = np.array([self._start_time(), max(each.duration(length) for each in journeys) + free_time])
        positions = np.concatenate([side for each in journeys for side in each.extents(times, length)])
        return float(positions.min()), float(positions.max())

    def convoy_length(self) -> float:
        return max(float(each.start_distance) + each.vehicle.convoy_length() for each in self._journeys())

    def _sprung_members(self) -> list[Vehicle]:
        return [each for each in self.members() if isinstance(each, Vehicle)]

    def _assemblies(self) -> list[Assembly]:
        return [assembly for each in self._sprung_members() for assembly in each._assemblies()]

    def _part_names(self) -> list[str]:
        return [name for each in self._sprung_members() for name in each._part_names()]

    def vehicle_parts(self) -> list[tuple[str, ...]]:
        return [parts for each in self._sprung_members() for parts in each.vehicle_parts()]

    def coupled_axle_count(self) -> int:
        return sum(each.coupled_axle_count() for each in self.members())

    def _axle_count(self) -> int:
        """Every vehicle is padded to the most wheels that any has."""
        sprung = self._sprung_members()
        wheels = max((len(each._first().wheels) for each in sprung), default=0)
        in_rows = sum(each.axle_total() for each in self.members() if isinstance(each, AxleRow))
        return wheels * sum(each._vehicle_count() for each in sprung) + in_rows

    def reference_speed(self, unit_speed: Array) -> Array:
        return self._journeys()[0].speed

    def loads(self, unit_speed: Array) -> list[Load]:
        return [each.load(self.lift_off) for each in self._journeys()]

    def axles(self) -> Axles:
        return combine(self.loads(None)).axles

    def travel(self, speed: Array) -> Travel | None:
        return combine(self.loads(None)).travel

    def coupling(self) -> Inertia | Fleet | None:
        loading = combine(self.loads(None))
        return loading.fleet or loading.inertia


def _collide(one: _Journey, other: _Journey, times: np.ndarray, length: float) -> bool:
    """Whether a vehicle of each touches or passes one of the other, before either has left the deck."""
    (lows, highs), (other_lows, other_highs) = one.extents(times, length), other.extents(times, length)
    return not all(
        np.all(np.all(low > other_highs, axis=1) | np.all(high < other_lows, axis=1))
        for low, high in zip(lows, highs, strict=True)
    )
