"""A circular Timoshenko arch in the vertical plane (Javid, Esmailzadeh and Younesian)."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.bridges import legendre
from jaxbridge.bridges.member import Member
from jaxbridge.bridges.simple_span import is_beyond
from jaxbridge.bridges.sines import cos_pi, sin_pi, sin_pi_over
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.limits import MAX_MODES
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import choice, count, is_tracer, parameter
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.structure import Layout, Probe, Structure

# Length over radius of gyration. Beyond it, rounding in the stretching swamps the bending.
_MOST_SLENDER = 1e6


class _Fields(NamedTuple):
    """Legendre coefficients, with a column for each shape."""

    u: Array
    w: Array
    # ψ times the length.
    rotation: Array


class _Rib(NamedTuple):
    # Per unit of each coordinate.
    fields: _Fields
    mass: Array
    stiffness: Array
    # The static shapes when the first springing is moved by one unit of u, of w and of the rotation.
    settled: _Fields


@typed_parameters()
class Arch(Member):
    """A circular arch, with tangential displacement u, outward displacement w and rotation ψ along its axis s:

        2U = ∫ EA (u′ + w/R)² + κGA (w′ − u/R − ψ)² + EI ψ′² ds

    Each field is one polynomial of high degree, which does not lock however thin the rib.
    """

    kind = "arch"

    span: Array = parameter(
        "m",
        "Chord between the springings; give two of span, radius, angle",
        above=0,
        default=None,
        plausible=plausibility.SPAN,
    )
    radius: Array = parameter(
        "m", "Radius of the axis", above=0, infinite=True, default=None, plausible=plausibility.RADIUS
    )
    angle: Array = parameter("rad", "Subtended angle, up to 180°; 0 is straight", at_least=0, default=None)
    shear_coefficient: Array = parameter("1", "Timoshenko's κ; 5/6 for a rectangle", above=0, plausible=(0, 1.2))
    ends: str = choice("How both springings are held", "pinned", "clamped", default="pinned")
    modes: Any = count("Number of modes", at_most=MAX_MODES)

    def check_keys(self) -> None:
        super().check_keys()
        given, remedy = self.given("span", "radius", "angle"), "Give exactly two of span, radius, angle"
        if len(given) == 3:
            raise InputError("radius", "span and angle already set this, so the value is given twice", remedy)
        if len(given) < 2:
            raise InputError("span" if "angle" in given else "angle", "'arch' needs it, and it is missing", remedy)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()

        def overhangs() -> InputError:
            cause = f"an arch of {math.degrees(self.angle):.4g}° overhangs, so nothing can ride it"
            return InputError("angle", cause, 'Give at most "180 deg"; a bare number is in radians')

        if self.angle is None:
            remedy = 'Give a radius above span/2, or angle = "180 deg" in its place for a semicircle'
            too_wide = partial(InputError, "radius", "the span is not shorter than the diameter", remedy)
            yield Rule(self.span >= 2 * self.radius, too_wide)
        else:
            yield Rule(self.angle > math.pi * (1 + 1e-6), overhangs)
        if self.span is None:
            cause = "with the angle, it gives a straight arch no length"
            straight = (self.angle == 0) | (self.radius == math.inf)
            yield Rule(straight, partial(InputError, "radius", cause, "Give span in its place"))
        length = self.radius * self.angle if self.span is None else self.span
        cause = f"the rib is over {_MOST_SLENDER:,.0f} times as long as its radius of gyration"
        too_slender = partial(InputError, "I_vertical", cause, "Check the units of I_vertical and area")
        yield Rule(length**2 * self.area > _MOST_SLENDER**2 * self.I_vertical, too_slender)

    def deck_length(self) -> float:
        if self.span is None:
            return float(self.radius * self.angle)
        angle = 2 * math.asin(self.span / 2 / self.radius) if self.angle is None else self.angle
        return float(self.span / np.sinc(angle / (2 * math.pi)))

    def longest_span(self) -> float:
        return float(2 * self.radius * math.sin(self.angle / 2) if self.span is None else self.span)

    def layout(self) -> Layout:
        straight = (self.radius == math.inf) if self.angle is None else (self.angle == 0)
        if self.span is None:
            sine = jnp.sin if is_tracer(self.angle) else math.sin
            chord = 2 * self.radius * sine(self.angle / 2)
        else:
            chord = self.span
        return Layout(
            spans=[chord],
            clamped=self.ends != "pinned",
            arch=(self.radius < math.inf) if self.angle is None else (self.angle > 0),
            plane=True,
            line_beam=straight,
            other_forces="the normal force",
        )

    def structure(self) -> Structure:
        length, angle = self._axis()
        degree = legendre.degree_for(self.modes + 2)
        rib = self._rib(length, angle, degree)
        omega, vectors = normal_modes(rib.mass, rib.stiffness, self.modes)
        turns = angle / math.pi

        def downward(fields: _Fields, x: Array) -> Array:
            basis, from_crown = legendre.values(degree, x / length), turns * (x / length - 0.5)
            return sin_pi(from_crown) * (basis @ fields.u) - cos_pi(from_crown) * (basis @ fields.w)

        def from_springing(x: Array) -> tuple[Array, Array]:
            """Ahead and upward. The chord 2R sin(s/2R) is in a form that holds at zero angle."""
            chord, slope = x / math.pi * sin_pi_over(turns * x / length / 2), turns * (1 - x / length) / 2
            return chord * cos_pi(slope), chord * sin_pi(slope)

        def reactions(load_x: Array) -> tuple[Array, Array, Array]:
            """At the first springing, under a unit load: ahead, upward and anticlockwise (Müller-Breslau)."""
            along, outward, moment = -downward(rib.settled, load_x)
            cosine, sine = cos_pi(turns / 2), sin_pi(turns / 2)
            return along * cosine - outward * sine, along * sine + outward * cosine, moment * length

        # Both lines follow from the equilibrium of the rib before the section.
        def moment_line(x: Array, load_x: Array) -> Array:
            (thrust, lift, held), (ahead, height) = reactions(load_x), from_springing(x)
            lever = jnp.where(load_x < x, ahead - from_springing(load_x)[0], 0)
            return lift * ahead - thrust * height - held - lever

        def shear_lines(x: Array, load_x: Array) -> Array:
            (thrust, lift, _), from_crown = reactions(load_x), turns * (x / length - 0.5)
            return (lift - 1 + is_beyond(x, load_x, sides)) * cos_pi(from_crown) + thrust * sin_pi(from_crown)

        modes = _Fields(*(each @ vectors for each in rib.fields))
        slope, sides = legendre.derivative(degree), 1 if self.damper_mass is None else 2
        moment = self.E * self.I_vertical / length**2 * slope @ modes.rotation
        # The shear force is the slope of the moment, and turns the section against its rotary inertia.
        rotary_inertia = self.line_mass() * self.I_vertical / self.area
        shear = (slope @ moment + rotary_inertia * omega**2 * modes.rotation) / length
        return Structure(
            length=length,
            mass=jnp.ones(self.modes),
            damping=self.damping_rates(omega, self.line_mass()),
            stiffness=omega**2,
            shapes=partial(downward, modes),
            # Curvature shortens the wave by up to 1/R, and taking its vertical part adds as much again.
            wavenumber=self._flexural_wavenumber(omega[-1]) + 2 * angle / length,
            rise=lambda x: from_springing(x)[1],
            probes={
                "bending_moment": Probe(lambda x: legendre.values(degree, x / length) @ moment, influence=moment_line),
                "shear_force": Probe(
                    lambda x: jnp.stack([legendre.values(degree, x / length) @ shear] * sides), influence=shear_lines
                ),
            },
            layout=self.layout(),
        )

    def _axis(self) -> tuple[Array, Array]:
        """The length of the axis, and the angle."""
        if self.span is None:
            return self.radius * self.angle, self.angle
        angle = 2 * jnp.arcsin(self.span / 2 * (1 / self.radius)) if self.angle is None else self.angle
        return self.span * math.pi / sin_pi_over(angle / (2 * math.pi)), angle

    def _rib(self, length: Array, angle: Array, degree: int) -> _Rib:
        held = legendre.bubbles(degree)
        turning = held if self.ends == "clamped" else np.hstack([np.eye(degree + 1, 2), held])
        fields = _Fields(
            u=np.hstack([held, 0 * held, 0 * turning]),
            w=np.hstack([0 * held, held, 0 * turning]),
            rotation=np.hstack([0 * held, 0 * held, turning]),
        )
        slope, norms = legendre.derivative(degree), legendre.norms(degree)

        def strains(u: Array, w: Array, rotation: Array) -> Array:
            return jnp.concatenate([slope @ u + angle * w, (slope @ w - rotation) - angle * u, slope @ rotation])

        gyration = self.I_vertical / (self.area * length**2)
        shear = self.shear_coefficient * self.shear_modulus() / self.E
        rigidities = self.E * self.area / length * jnp.concatenate([norms, shear * norms, gyration * norms])
        stresses = strains(*fields).T * rigidities
        stiffness = stresses @ strains(*fields)
        translation = legendre.integrals(fields.u, fields.u) + legendre.integrals(fields.w, fields.w)
        mass = (
            self.line_mass() * length * (translation + gyration * legendre.integrals(fields.rotation, fields.rotation))
        )

        # Each field in turn falls straight from 1 to 0, and the free coordinates settle to equilibrium.
        falling = np.eye(degree + 1, 2) @ np.array([0.5, -0.5])
        imposed = _Fields(*(np.outer(falling, each) for each in np.eye(3)))
        settling = -jnp.linalg.solve(stiffness, stresses @ strains(*imposed))
        settled = _Fields(*(given + own @ settling for given, own in zip(imposed, fields, strict=True)))
        return _Rib(fields, mass, stiffness, settled)

    def _flexural_wavenumber(self, omega: Array) -> Array:
        """Of a straight Timoshenko beam at this frequency. No other wave in the rib is shorter."""
        inertia = self.line_mass() * omega**2
        axial = inertia / (self.E * self.area)
        shear = inertia / (self.shear_coefficient * self.shear_modulus() * self.area)
        return jnp.sqrt((axial + shear) / 2 + jnp.sqrt((axial - shear) ** 2 / 4 + inertia / (self.E * self.I_vertical)))
