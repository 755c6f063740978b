"""A linear vehicle from its bodies, springs, hinges and wheels (Cantero, VBI-2D, SoftwareX 26, 2024).

Motion is vertical, positive downward, with small pitch. A point of a body that lies d ahead of its centre of mass moves
by  bounce + d · pitch.  That is r·z, for a row r over the vehicle's coordinates z. A mass m adds m rᵀr to the mass
matrix, and a spring k between two points adds k (r₁ − r₂)ᵀ(r₁ − r₂) to the stiffness matrix.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.core.small_systems import solve_definite
from jaxbridge.system.loads import VehicleMatrices


@dataclass(frozen=True, eq=False)
class Body:
    """A rigid body, which pitches only if it has a `pitch_inertia`.

    `position` is that of its centre of mass. All positions are in m ahead of any one point of the vehicle.
    """

    name: str
    mass: Array
    pitch_inertia: Array = None
    position: Array = 0.0


@dataclass(frozen=True, eq=False)
class Spring:
    """A vertical spring beside a damper, between two bodies. By default it stands at the centre of the second."""

    first: Body
    second: Body
    stiffness: Array
    damping: Array = 0.0
    position: Array = None


@dataclass(frozen=True, eq=False)
class Hinge:
    """A pin at which two bodies move together, such as the hitch of a semi-trailer."""

    first: Body
    second: Body
    position: Array


@dataclass(frozen=True, eq=False)
class Wheel:
    """The spring and the damper of a tyre or a contact, between a body and the road. By default under its centre."""

    body: Body
    stiffness: Array
    damping: Array = 0.0
    position: Array = None


Element = Spring | Hinge | Wheel


class Assembly:
    """The elements of one vehicle. The arithmetic is NumPy's unless a value is traced, so checks need no JAX."""

    def __init__(self, elements: Sequence[Element]) -> None:
        if not isinstance(elements, list | tuple) or not all(isinstance(each, Element) for each in elements):
            raise _fault("it must return a list of springs, hinges and wheels", "The bodies are found from those")
        self.springs = [each for each in elements if isinstance(each, Spring)]
        self.wheels = [each for each in elements if isinstance(each, Wheel)]
        hinges = [each for each in elements if isinstance(each, Hinge)]
        self.bodies = list(dict.fromkeys(v for each in elements for v in vars(each).values() if isinstance(v, Body)))
        # A hinge takes the place of its second body's bounce.
        self._hinge_of = {each.second: each for each in hinges}
        self._check_connections(hinges)

        free = [(body, "bounce") for body in self.bodies if body not in self._hinge_of]
        free += [(body, "pitch") for body in self.bodies if body.pitch_inertia is not None]
        self._coordinates = dict(zip(free, np.eye(len(free)), strict=True))
        self.traced = any(is_tracer(value) for each in (*elements, *self.bodies) for value in vars(each).values())
        self._xp: Any = jnp if self.traced else np
        self._passed_check = False

    def _check_connections(self, hinges: list[Hinge]) -> None:
        if not self.wheels:
            raise _fault("the vehicle has no wheel", "Add a Wheel")
        names = self.part_names
        for name in [name for name in names if names.count(name) > 1 or name == "contact"]:
            raise _fault(f"the name '{name}' is taken", "Give each body its own name, other than 'contact'")
        for k, hinge in enumerate(hinges):
            if any(hinge.second is body for each in hinges[:k] for body in (each.first, each.second)) or (
                hinge.first is hinge.second
            ):
                cause = f"'{hinge.second.name}' already has a hinge"
                raise _fault(cause, "List the hinges from the front, each with the body that it tows second")

    @property
    def part_names(self) -> tuple[str, ...]:
        """The bounce of a body has its name. Its pitch is "<name>_pitch", or just "pitch" for the body named "body"."""
        names = []
        for body in self.bodies:
            names.append(body.name)
            if body.pitch_inertia is not None:
                names.append("pitch" if body.name == "body" else f"{body.name}_pitch")
        return tuple(names)

    def matrices(self) -> VehicleMatrices:
        return self._assembled() if self.traced else self._concrete_matrices

    @functools.cached_property
    def _concrete_matrices(self) -> VehicleMatrices:
        # Those of a vehicle that is about to be refused may be singular.
        with np.errstate(all="ignore"):
            return self._assembled()

    def _assembled(self) -> VehicleMatrices:
        array = self._xp.array
        parts, inertias, gravity = self._parts()
        wheels = array([self._point(each.body, each.position) for each in self.wheels])
        strokes = array([self._stroke(each) for each in self.springs]).reshape(-1, len(self._coordinates))
        stiffness, damping = (
            (strokes.T * array([getattr(each, name) for each in self.springs])) @ strokes
            for name in ("stiffness", "damping")
        )
        contact = array([each.stiffness for each in self.wheels], float)
        # The springs are unloaded when the vehicle is level and weightless.
        sag = solve_definite(stiffness + (wheels.T * contact) @ wheels, (inertias * gravity) @ parts)
        ahead = array([each.body.position if each.position is None else each.position for each in self.wheels], float)
        return VehicleMatrices(
            mass=(parts.T * inertias) @ parts,
            damping=damping,
            stiffness=stiffness,
            wheels=wheels,
            contact_stiffness=contact,
            contact_damping=array([each.damping for each in self.wheels], float),
            parts=parts,
            offsets=ahead[0] - ahead,
            weights=contact * (wheels @ sag),
        )

    def _parts(self) -> tuple[Array, Array, Array]:
        """In the order of `part_names`: the row of each, its mass or inertia, and the gravity on it."""
        parts = []
        for body in self.bodies:
            parts.append((self._point(body, None), body.mass, GRAVITY))
            if body.pitch_inertia is not None:
                parts.append((self._coordinates[body, "pitch"], body.pitch_inertia, 0.0))
        rows, inertias, gravity = (self._xp.array(each, float) for each in zip(*parts, strict=True))
        return rows, inertias, gravity

    def _point(self, body: Body, position: Array) -> Array:
        """The row for a point of the body. None is its centre."""
        hinge = self._hinge_of.get(body)
        if hinge is None:
            row, origin = self._coordinates[body, "bounce"], body.position
        else:
            row, origin = self._point(hinge.first, hinge.position), hinge.position
        if body.pitch_inertia is None or (hinge is None and position is None):
            return row
        return row + ((body.position if position is None else position) - origin) * self._coordinates[body, "pitch"]

    def _stroke(self, spring: Spring) -> Array:
        position = spring.second.position if spring.position is None else spring.position
        return self._point(spring.first, position) - self._point(spring.second, position)

    def check_values(self) -> None:
        """Refuse concrete values that make no vehicle."""
        if self._passed_check:
            return
        for body in self.bodies:
            if not (body.mass > 0 and (body.pitch_inertia is None or body.pitch_inertia > 0)):
                raise _fault(f"the mass or the pitch inertia of '{body.name}' is not positive", "Correct it")
        for each in (*self.springs, *self.wheels):
            if not (each.stiffness >= 0 and each.damping >= 0):  # type: ignore[attr-defined]
                raise _fault("a stiffness or a damping is negative", "Correct it")
        found = self.matrices()
        if np.any(np.diff(found.offsets) <= 0):
            raise _fault("the wheels are not in order", "List them from the front, each behind the one before it")
        strokes = [self._stroke(each) for each in self.springs if each.stiffness > 0]
        held = np.array([*strokes, *found.wheels[found.contact_stiffness > 0]])
        if np.linalg.matrix_rank(held) < len(self._coordinates):
            raise _fault("a body can move with no spring to hold it", "Add a spring, or leave out its pitch_inertia")
        self._passed_check = True


def _fault(cause: str, remedy: str) -> InputError:
    return InputError("elements()", cause, remedy)
