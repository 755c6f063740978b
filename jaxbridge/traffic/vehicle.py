"""The general linear vehicle, alone or in a convoy, of which every built-in one is a short description."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.limits import MAX_VEHICLES
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import Source, count, flag, is_tracer, parameter, source
from jaxbridge.core.quantities import Quantity, acceleration, signal_quantity
from jaxbridge.system.loads import Axles, Fleet, VehicleMatrices
from jaxbridge.traffic.assembly import Assembly, Element
from jaxbridge.traffic.base import repeats
from jaxbridge.traffic.roughness import Rough
from jaxbridge.traffic.vehicle_table import read_vehicle_table, review_vehicle_table

_CONCRETE = {float, int, tuple, np.ndarray, type(None)}


class _Listed(tuple[float, ...]):
    """An array in a form that can be hashed."""


def _hashable(value: object) -> object:
    if not isinstance(value, np.ndarray):
        return value
    return _Listed(value.tolist()) if value.ndim else value.item()


@functools.lru_cache(64)
def _shared_assembly(kind: type["Vehicle"], values: tuple[object, ...]) -> Assembly:
    """Assembling and checking the same vehicle for each row of a table would take about as long as its crossing."""
    own = (np.array(each) if isinstance(each, _Listed) else each for each in values)
    return Assembly(kind.blank().unchecked(**dict(zip(kind._own_keys, own, strict=True))).elements())


def _peak_acceleration(part: str) -> Quantity:
    meaning = f"Peak acceleration of any vehicle's {part.replace('_', ' ')}"
    return dataclasses.replace(signal_quantity(f"{part}_acceleration"), meaning=meaning)


@typed_parameters(init=False)
class SprungTraffic(Rough):
    """Vehicles on a road. Each of their parts has the quantity `<part>_acceleration`."""

    coupled = True
    quantities: ClassVar[dict[str, Quantity]] = Rough.quantities | {
        "body_acceleration": acceleration("Peak vertical acceleration of any vehicle's body", positional=False)
    }

    lift_off: Any = flag("Let wheels leave the road, so that no contact force is negative", default=False)

    def _assemblies(self) -> list[Assembly]:
        """Of each vehicle that may differ from the others."""
        raise NotImplementedError

    def _part_names(self) -> Sequence[str]:
        """Of all its vehicles. Their values may be traced."""
        raise NotImplementedError

    def _axle_count(self) -> int:
        raise NotImplementedError

    def has_stiff_contact(self) -> bool:
        """Whether the wheels vibrate on their contact far faster than a deck does, as steel wheels do on a rail."""
        return False

    def offered(self) -> dict[str, Quantity]:
        of_parts = {f"{name}_acceleration": _peak_acceleration(name) for name in self._part_names()}
        of_axles = {} if self.varying_keys() else Rough.quantities
        return of_axles | {name: self.quantities.get(name, each) for name, each in of_parts.items()}

    def check_keys(self) -> None:
        super().check_keys()
        self._check_road_keys()

    def _check_road_keys(self) -> None:
        self.check_profile_size(self._axle_count())
        if self.obstacle == "step" and self.tyre_patch is None:
            dampers = [wheel.damping for each in self._assemblies() for wheel in each.wheels]
            if any(is_tracer(each) or each > 0 for each in dampers):
                cause = "a damped wheel would meet a sharp step with an infinite force"
                raise InputError("tyre_patch", cause, 'Give its length, such as "0.2 m"')

    def footprint(self) -> int:
        return super().footprint() + self._axle_count() * (80 + 2 * self._road_points())


@typed_parameters(init=False)
class Vehicle(SprungTraffic):
    """A linear vehicle. Subclass it, declare its parameters, and write `elements`."""

    vehicle_count: Any = count("Number of vehicles in the convoy", at_most=MAX_VEHICLES, role="padded", default=1)
    vehicle_spacing: Array = parameter(
        "m", "From one vehicle's first axle to the next one's", above=0, default=None, plausible=(1, 2e3)
    )
    vehicle_table: Any = source(
        "A convoy of different vehicles, front first",
        read=None,
        accepts="a table with a row for each vehicle, and a column for each key in which they differ",
        default=None,
    )

    # The parameters that describe one vehicle of this class.
    _own_keys: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._own_keys = tuple(name for name in cls.parameters if name not in Vehicle.parameters)
        # The columns of a table are the parameters of this very class.
        columns = {name: each for name, each in cls.parameters.items() if name not in SprungTraffic.parameters}
        table = columns.pop("vehicle_table")
        assert isinstance(table, Source)
        cls.parameters["vehicle_table"] = dataclasses.replace(
            table,
            read=functools.partial(read_vehicle_table, columns),
            review=functools.partial(review_vehicle_table, columns),
        )

    def elements(self) -> Sequence[Element]:
        """The springs, hinges and wheels of one vehicle, the wheels front first, in plain arithmetic."""
        raise NotImplementedError(f"{type(self).__name__} must define elements()")

    def own_axles(self) -> tuple[list[Array], list[Array]]:
        """The offsets and static weights of one vehicle's axles."""
        found = self._assemblies()[0].matrices()
        return list(found.offsets), list(found.weights)

    def validate(self, warn: bool = True) -> None:
        if self.vehicle_table is None:
            return super().validate(warn)
        table, defaults = self.vehicle_table, self.blank()
        for name in ("vehicle_count", *table.arrays):
            value, default = getattr(self, name), getattr(defaults, name)
            if value is not None and (is_tracer(value) or not np.array_equal(value, default)):
                raise InputError(name, f"{table.name} already sets this, so it is given twice", "Remove one of the two")
        for number, vehicle in enumerate(rows := self._rows(), 1):
            try:
                # Each but the last is followed by another.
                vehicle.unchecked(vehicle_count=1 + (number < len(rows))).validate(warn=False)
            except InputError as error:
                raise InputError(
                    error.key, f"for vehicle {number} of {table.name}, {error.cause}", error.remedy
                ) from None
        self._check_road_keys()
        return self.warn_of_implausible_values() if warn else None

    def check_keys(self) -> None:
        if self.vehicle_count > 1 and self.vehicle_spacing is None:
            raise InputError("vehicle_spacing", "a convoy needs it, and it is missing", "Give a distance, in m")
        super().check_keys()

    def check_values(self) -> None:
        if not self._first().traced:
            super().check_values()

    def is_legal(self) -> Array:
        # The rows of a table differ only in values that were read from it, and those have been checked.
        return Rough.is_legal(self._with_first_row())

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        assembly = self._first()
        if not assembly.traced:
            assembly.check_values()
        offsets, weights = self.own_axles()
        for wheel, weight in enumerate(weights):
            yield Rule(weight <= 0, functools.partial(self._tipping_error, wheel))

        def overlap() -> InputError:
            remedy = f"Give more than the distance from the first axle to the last, {offsets[-1]:g} m"
            return InputError("vehicle_spacing", "the vehicles overlap", remedy)

        if self.vehicle_count > 1:
            yield Rule(self.vehicle_spacing <= offsets[-1], overlap)

    def _tipping_error(self, wheel: int) -> InputError:
        """For a wheel, counted from 0, that carries no weight at rest."""
        return InputError("elements()", f"wheel {wheel + 1} lifts at rest", "Put the centre of mass between the wheels")

    def _rows(self) -> list[Self]:
        """Each vehicle of the table, or the one that a convoy repeats."""
        if self.vehicle_table is None:
            return [self]
        columns = self.vehicle_table.arrays
        return [self._with({name: each[i] for name, each in columns.items()}) for i in range(self._vehicle_count())]

    def _with(self, row: dict[str, Array]) -> Self:
        return self.unchecked(vehicle_table=None, **row)

    def _vehicle_count(self) -> Any:
        return self.vehicle_count if self.vehicle_table is None else len(next(iter(self.vehicle_table.arrays.values())))

    def _assemblies(self) -> list[Assembly]:
        return [each._first() for each in self._rows()]

    def _part_names(self) -> Sequence[str]:
        return self._first().part_names

    def vehicle_parts(self) -> list[tuple[str, ...]]:
        return [self._first().part_names] * self._vehicle_count()

    def coupled_axle_count(self) -> int:
        return self._axle_count()

    def _with_first_row(self) -> Self:
        columns = {} if self.vehicle_table is None else self.vehicle_table.arrays
        return self._with({name: each[0] for name, each in columns.items()})

    def _first(self) -> Assembly:
        vehicle = self if self.vehicle_table is None else self._with_first_row()
        values = tuple(map(vars(vehicle).get, self._own_keys))
        kinds = set(map(type, values))
        # A user's vehicle may read a global that changes, or one of the traffic's values.
        if not (self.is_built_in() and kinds <= _CONCRETE):
            return Assembly(vehicle.elements())
        if np.ndarray in kinds:
            values = tuple(map(_hashable, values))
        kind: type = type(self)
        return _shared_assembly(kind, values)

    def _axle_count(self) -> int:
        return self._vehicle_count() * len(self._first().wheels)

    def _spacings(self) -> Array:
        """Behind each vehicle, or one value for all."""
        columns = {} if self.vehicle_table is None else self.vehicle_table.arrays
        return columns.get("vehicle_spacing", 0.0 if self.vehicle_spacing is None else self.vehicle_spacing)

    def _extents(self) -> tuple[np.ndarray, np.ndarray]:
        """How far behind the convoy's first axle each vehicle's first axle is, and its last. No JAX here."""
        spacings = np.broadcast_to(self._spacings(), self._vehicle_count())
        fronts = np.cumsum(spacings) - spacings
        return fronts, fronts + np.array([each.matrices().offsets[-1] for each in self._assemblies()])

    def convoy_length(self) -> float:
        return float(self._extents()[1][-1])

    def _matrices(self) -> VehicleMatrices:
        if self.vehicle_table is None:
            return jax.tree.map(lambda each: jnp.asarray(each)[None], self._first().matrices())
        return jax.vmap(lambda row: Assembly(self._with(row).elements()).matrices())(self.vehicle_table.arrays)

    def axles(self) -> Axles:
        own, (place, real), spacings = self._matrices(), repeats(self._vehicle_count()), self._spacings()
        fronts = jnp.cumsum(spacings) - spacings if jnp.ndim(spacings) else place * spacings
        return Axles((fronts[:, None] + own.offsets).ravel(), (real[:, None] * own.weights).ravel())

    def coupling(self) -> Fleet:
        return Fleet(self._first().part_names, self._matrices(), self.lift_off, self.has_stiff_contact())

    def period(self) -> Array:
        if self.vehicle_spacing is None:
            return jnp.nan
        return jnp.where(jnp.sum(repeats(self._vehicle_count())[1]) > 1, self.vehicle_spacing, jnp.nan)
