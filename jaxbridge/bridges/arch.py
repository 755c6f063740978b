"""A circular Timoshenko arch in the vertical plane (Javid, Esmailzadeh and Younesian)."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from jaxbridge.bridges import legendre
from jaxbridge.bridges.member import Member
from jaxbridge.bridges.sines import cos_pi, sin_pi, sin_pi_over
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.limits import MAX_MODES
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import choice, count, parameter
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.structure import Structure

# Length over radius of gyration. Beyond it, rounding in the stretching swamps the bending.
_MOST_SLENDER = 1e6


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

    def structure(self) -> Structure:
        length, angle = self._axis()
        degree = legendre.degree_for(self.modes + 2)
        omega, tangential, outward = self._modes(length, angle, degree)
        turns = angle / math.pi

        def shapes(x: Array) -> Array:
            basis, from_crown = legendre.values(degree, x / length), turns * (x / length - 0.5)
            return sin_pi(from_crown) * (basis @ tangential) - cos_pi(from_crown) * (basis @ outward)

        def rise(x: Array) -> Array:
            # 2R sin(s/2R) sin((L − s)/2R), in a form that holds at zero angle.
            return x / math.pi * sin_pi_over(turns * x / length / 2) * sin_pi(turns * (1 - x / length) / 2)

        return Structure(
            length=length,
            mass=jnp.ones(self.modes),
            damping=self.damping_rates(omega, self.line_mass()),
            stiffness=omega**2,
            shapes=shapes,
            # Curvature shortens the wave by up to 1/R, and taking its vertical part adds as much again.
            wavenumber=self._flexural_wavenumber(omega[-1]) + 2 * angle / length,
            rise=rise,
        )

    def _axis(self) -> tuple[Array, Array]:
        """The length of the axis, and the angle."""
        if self.span is None:
            return self.radius * self.angle, self.angle
        angle = 2 * jnp.arcsin(self.span / 2 * (1 / self.radius)) if self.angle is None else self.angle
        return self.span * math.pi / sin_pi_over(angle / (2 * math.pi)), angle

    def _modes(self, length: Array, angle: Array, degree: int) -> tuple[Array, Array, Array]:
        """Frequencies, and the Legendre coefficients of u and of w in each mode."""
        held = legendre.bubbles(degree)
        turning = held if self.ends == "clamped" else np.hstack([np.eye(degree + 1, 2), held])
        # Each field as a function of all the coordinates; `rotation` is ψ times the length.
        u = np.hstack([held, 0 * held, 0 * turning])
        w = np.hstack([0 * held, held, 0 * turning])
        rotation = np.hstack([0 * held, 0 * held, turning])
        slope, norms = legendre.derivative(degree), legendre.norms(degree)

        gyration = self.I_vertical / (self.area * length**2)
        shear = self.shear_coefficient * self.shear_modulus() / self.E
        strains = jnp.concatenate([slope @ u + angle * w, (slope @ w - rotation) - angle * u, slope @ rotation])
        weights = jnp.concatenate([norms, shear * norms, gyration * norms])
        stiffness = self.E * self.area / length * (strains.T * weights) @ strains
        translation = legendre.integrals(u, u) + legendre.integrals(w, w)
        mass = self.line_mass() * length * (translation + gyration * legendre.integrals(rotation, rotation))
        omega, vectors = normal_modes(mass, stiffness, self.modes)
        return omega, u @ vectors, w @ vectors

    def _flexural_wavenumber(self, omega: Array) -> Array:
        """Of a straight Timoshenko beam at this frequency. No other wave in the rib is shorter."""
        inertia = self.line_mass() * omega**2
        axial = inertia / (self.E * self.area)
        shear = inertia / (self.shear_coefficient * self.shear_modulus() * self.area)
        return jnp.sqrt((axial + shear) / 2 + jnp.sqrt((axial - shear) ** 2 / 4 + inertia / (self.E * self.I_vertical)))
