"""A truck with any axles, tandems and a semi-trailer (Cantero, VBI-2D, SoftwareX 26, 2024)."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import MAX_TRUCK_AXLES
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import parameter, whole_numbers
from jaxbridge.core.plausibility import (
    BODY_MASS,
    LIGHT_DAMPING,
    PITCH_INERTIA,
    SUSPENSION_DAMPING,
    SUSPENSION_STIFFNESS,
    TYRE_STIFFNESS,
    UNSPRUNG_MASS,
)
from jaxbridge.traffic.assembly import Body, Element, Hinge, Spring, Wheel
from jaxbridge.traffic.vehicle import Vehicle

_BY_AXLE = ("axle_masses", "suspension_stiffness", "suspension_damping", "tyre_stiffness", "tyre_damping")
_BY_TANDEM = ("tandem_spacing", "tandem_pitch_inertia")
_TRAILER = (
    "trailer_mass",
    "trailer_pitch_inertia",
    "trailer_axle_distances",
    "hitch_distance",
    "trailer_hitch_distance",
)
_DISTANCE = (-50, 50)


def _for_each(item: str, unit: str, meaning: str, **options: Any) -> Any:
    return parameter(unit, f"{meaning}: one value, or one for each {item}", listed="allowed", **options)


@typed_parameters()
class Truck(Vehicle):
    """A body on axles, each with its own suspension and tyres. A semi-trailer is pinned to it at the hitch.

    A tandem is a beam that is free to pitch under one suspension, with a wheel at each end. It counts as one axle.
    """

    kind = "truck"

    body_mass: Array = parameter("kg", "Mass of the body, or of the tractor's", above=0, plausible=BODY_MASS)
    pitch_inertia: Array = parameter(
        "kg*m^2", "Moment of inertia of the body in pitch", above=0, plausible=PITCH_INERTIA
    )
    axle_distances: Array = parameter(
        "m", "Of each axle ahead of the body's centre of mass, front first", listed="always", plausible=_DISTANCE
    )
    axle_masses: Array = _for_each("axle", "kg", "Unsprung mass", above=0, plausible=UNSPRUNG_MASS)
    suspension_stiffness: Array = _for_each(
        "axle", "N/m", "Stiffness of the suspension", above=0, plausible=SUSPENSION_STIFFNESS
    )
    suspension_damping: Array = _for_each(
        "axle", "N*s/m", "Damping of the suspension", at_least=0, plausible=SUSPENSION_DAMPING
    )
    tyre_stiffness: Array = _for_each("axle", "N/m", "Stiffness of the tyres", above=0, plausible=TYRE_STIFFNESS)
    tyre_damping: Array = _for_each(
        "axle", "N*s/m", "Damping of the tyres", at_least=0, default=0.0, plausible=LIGHT_DAMPING
    )
    trailer_mass: Array = parameter("kg", "Mass of a semi-trailer's body", above=0, default=None, plausible=BODY_MASS)
    trailer_pitch_inertia: Array = parameter(
        "kg*m^2", "Moment of inertia of the trailer in pitch", above=0, default=None, plausible=PITCH_INERTIA
    )
    trailer_axle_distances: Array = parameter(
        "m",
        "Of each axle ahead of the trailer's centre of mass, front first",
        listed="always",
        default=None,
        plausible=_DISTANCE,
    )
    hitch_distance: Array = parameter(
        "m", "Of the hitch behind the body's centre of mass", default=None, plausible=_DISTANCE
    )
    trailer_hitch_distance: Array = parameter(
        "m", "Of the hitch ahead of the trailer's centre of mass", above=0, default=None, plausible=(0.1, 50)
    )
    tandem_axles: Any = whole_numbers(
        "Which axles are tandems, counted from the front through the trailer's", at_most=MAX_TRUCK_AXLES, default=None
    )
    tandem_spacing: Array = _for_each(
        "tandem", "m", "Between a tandem's two wheels", above=0, default=None, plausible=(0.3, 5)
    )
    tandem_pitch_inertia: Array = _for_each(
        "tandem", "kg*m^2", "Moment of inertia of a tandem in pitch", above=0, default=None, plausible=(10, 1e5)
    )

    def check_keys(self) -> None:
        self.all_or_none(*_TRAILER)
        self.all_or_none("tandem_axles", *_BY_TANDEM)
        axles, tandems = len(self._axle_positions()), self.tandem_axles or ()
        if len(self.axle_distances) < 2 or axles > MAX_TRUCK_AXLES:
            remedy = f"Give at least two, and at most {MAX_TRUCK_AXLES} with the trailer's"
            raise InputError("axle_distances", f"the body has {len(self.axle_distances)} of {axles} axles", remedy)
        if list(tandems) != sorted(set(tandems)) or max(tandems, default=0) > axles:
            raise InputError("tandem_axles", f"the truck's axles are 1 to {axles}", "List each tandem once, in order")
        for name in self.given(*_BY_AXLE, *_BY_TANDEM):
            wanted, each = (axles, "axle") if name in _BY_AXLE else (len(tandems), "tandem")
            if np.shape(getattr(self, name)) not in ((), (wanted,)):
                cause = f"the list has {len(getattr(self, name))} values, but the number of {each}s is {wanted}"
                raise InputError(name, cause, f"Give one value, or one for each {each}, the trailer's included")
        super().check_keys()

    def rules(self) -> Iterator[Rule]:
        def rule(broken: Array, key: str, cause: str, remedy: str) -> Rule:
            return Rule(broken, partial(InputError, key, cause, remedy))

        def out_of_order(positions: Sequence[Array]) -> Array:
            return sum(behind >= ahead for ahead, behind in itertools.pairwise(positions)) > 0

        for name in self.given("axle_distances", "trailer_axle_distances"):
            remedy = "List them front first, as distances ahead of the centre of mass: negative behind it"
            yield rule(out_of_order(getattr(self, name)), name, "the axles are not in order", remedy)
        outside = (self.axle_distances[0] <= 0) | (self.axle_distances[-1] >= 0)
        remedy = "Give distances ahead of it: positive for the first axle, and negative for the last"
        yield rule(outside, "axle_distances", "the centre of mass is outside the axles", remedy)
        if self.trailer_mass is not None:
            cause = "the trailer's centre of mass is outside its hitch and axles"
            remedy = "Give distances ahead of it: negative for the last axle"
            yield rule(self.trailer_axle_distances[-1] >= 0, "trailer_axle_distances", cause, remedy)
            ahead = -self.hitch_distance > self.axle_distances[0]
            remedy = "Give its distance behind the centre of mass, which is usually positive"
            yield rule(ahead, "hitch_distance", "the hitch is ahead of the front axle", remedy)
        cause = "the trailer's first axle is not behind the tractor's last"
        remedy = "Check it, hitch_distance and trailer_hitch_distance"
        yield rule(out_of_order(self._axle_positions()), "trailer_axle_distances", cause, remedy)
        wheels = [each.position for each in self._first().wheels]
        yield rule(out_of_order(wheels), "tandem_spacing", "a tandem reaches past the next axle", "Give less")
        yield from super().rules()

    def _tipping_error(self, wheel: int) -> InputError:
        key = "axle_distances" if self.trailer_mass is None else "hitch_distance"
        return InputError(key, f"wheel {wheel + 1} lifts at rest", "Check the distances and the stiffnesses")

    def _trailer_position(self) -> Array:
        return -self.hitch_distance - self.trailer_hitch_distance

    def _axle_positions(self) -> list[Array]:
        if self.trailer_mass is None:
            return list(self.axle_distances)
        return [*self.axle_distances, *(self._trailer_position() + self.trailer_axle_distances)]

    def _item(self, name: str, index: int) -> Array:
        return value[index] if np.ndim(value := getattr(self, name)) else value

    def elements(self) -> list[Element]:
        body = trailer = Body("body", self.body_mass, self.pitch_inertia)
        elements: list[Element] = []
        if self.trailer_mass is not None:
            trailer = Body("trailer", self.trailer_mass, self.trailer_pitch_inertia, self._trailer_position())
            elements.append(Hinge(body, trailer, -self.hitch_distance))
        for i, position in enumerate(self._axle_positions()):
            mass, stiffness, damping, *tyre = (self._item(name, i) for name in _BY_AXLE)
            inertia, wheels = None, [position]
            if i + 1 in (self.tandem_axles or ()):
                spacing, inertia = (self._item(name, self.tandem_axles.index(i + 1)) for name in _BY_TANDEM)
                wheels = [position + spacing / 2, position - spacing / 2]
            axle = Body(f"axle_{i + 1}", mass, inertia, position)
            elements.append(Spring(body if i < len(self.axle_distances) else trailer, axle, stiffness, damping))
            elements += [Wheel(axle, tyre[0], tyre[1], each) for each in wheels]
        return elements
