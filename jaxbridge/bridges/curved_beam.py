"""A simple span that is curved in plan (Yang, Wu and Yau 2001)."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from jaxbridge.bridges.member import Member
from jaxbridge.bridges.simple_span import shear_lines
from jaxbridge.bridges.sines import cos_pi, harmonics, sin_pi, sin_pi_over
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.limits import MAX_MODES
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import count, parameter
from jaxbridge.core.quantities import Quantity, acceleration
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.structure import Layout, Probe, Shapes, Structure


@typed_parameters()
class CurvedBeam(Member):
    """A span curved in plan. Deflection w couples with twist θ, and outward displacement z with axial displacement u:

        2U = ∫ EI_v (w″ − θ/R)² + GJ (θ′ + w′/R)² + EA (u′ + z/R)² + EI_l (z″ + z/R²)² dx

    An axle of mass M also pushes outward with M v²/R.
    """

    kind = "curved_beam"
    quantities: ClassVar[dict[str, Quantity]] = Member.quantities | {
        "twist": Quantity("rad", "Peak twist"),
        "radial_displacement": Quantity("m", "Peak radial displacement"),
        "radial_acceleration": acceleration("Peak radial acceleration"),
    }

    span: Array = parameter("m", "Length of the arc between the supports", above=0, plausible=plausibility.SPAN)
    radius: Array = parameter(
        "m", "Radius in plan; inf is straight", above=0, infinite=True, default=None, plausible=plausibility.RADIUS
    )
    angle: Array = parameter("rad", "Subtended angle, in place of radius; 0 is straight", at_least=0, default=None)
    I_lateral: Array = parameter("m^4", "Second moment of area for bending in plan", above=0, plausible=(1e-8, 2e4))
    J: Array = parameter("m^4", "Torsion constant", above=0, plausible=(1e-10, 5e3))
    polar_inertia: Array = parameter("m^4", "Polar moment of area, if it is not J", above=0, default=None)
    modes: Any = count("Harmonics of each of the four fields", at_most=MAX_MODES // 4)

    def check_keys(self) -> None:
        super().check_keys()
        self.one_of("radius", "angle")

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        angle = self.curvature() * self.span

        def tips_over() -> InputError:
            cause = f"the beam turns through {math.degrees(angle):.4g}°, and from 180° it tips over its supports"
            if self.radius is None:
                return InputError("angle", cause, 'Give less than "180 deg"; a bare number is in radians')
            return InputError("radius", cause, "Give a radius above span/π")

        yield Rule(angle > math.pi * (1 - 1e-5), tips_over)

    def curvature(self) -> Array:
        return self.angle / self.span if self.radius is None else 1 / self.radius

    def layout(self) -> Layout:
        return Layout(spans=[self.span], other_forces="torsion and bending in plan")

    def structure(self) -> Structure:
        n, curvature = harmonics(self.modes), self.curvature()
        vertical, deflection, twist = self._vertical_modes()
        radial, outward = self._radial_modes()
        omega, idle = jnp.concatenate([vertical, radial]), np.zeros(2 * self.modes)

        def out_of_plane(amplitudes: Array, wave: Shapes = sin_pi) -> Shapes:
            return lambda x: jnp.concatenate([(wave(n * (x / self.span))[:, None] * amplitudes).ravel(), idle])

        k = n[:, None] * math.pi / self.span
        moment = self.E * self.I_vertical * (k * k * deflection + curvature * twist)
        # The slope of the shear force balances the inertia of the deflection, as in a straight beam.
        shear = out_of_plane(self.line_mass() * vertical.reshape(-1, 2) ** 2 * deflection / k, cos_pi)
        sides = 1 if self.damper_mass is None else 2

        def in_plane(x: Array) -> Array:
            return jnp.concatenate([idle, sin_pi(n * (x / self.span)) @ outward])

        return Structure(
            length=self.span,
            mass=jnp.ones(4 * self.modes),
            damping=self.damping_rates(omega, self.line_mass()),
            stiffness=omega**2,
            shapes=out_of_plane(deflection),
            wavenumber=self.modes * math.pi / self.span,
            probes={
                "bending_moment": Probe(out_of_plane(moment), influence=self._moment_line),
                "shear_force": Probe(
                    lambda x: jnp.stack([shear(x)] * sides), influence=partial(shear_lines, self.span, sides=sides)
                ),
                "twist": Probe(out_of_plane(twist)),
                "radial_displacement": Probe(in_plane),
                "radial_acceleration": Probe(in_plane, order=2),
            },
            centrifugal=lambda x: curvature * in_plane(x),
            first_frequencies={"vertical": vertical[0], "radial": radial[0]},
            layout=self.layout(),
        )

    def _moment_line(self, x: Array, load_x: Array) -> Array:
        """The solution of  M″ + M/R² = −load,  which holds whatever the stiffness in torsion."""

        def bent(length: Array) -> Array:
            """R sin(length/R), in a form that holds for a straight beam."""
            turns = self.curvature() * length / (2 * math.pi)
            return length * sin_pi_over(turns) * cos_pi(turns) / math.pi

        return bent(jnp.minimum(x, load_x)) * bent(self.span - jnp.maximum(x, load_x)) / bent(self.span)

    def _vertical_modes(self) -> tuple[Array, Array, Array]:
        """Frequencies, and amplitudes of w and θ by harmonic and mode: each harmonic has two modes of its own."""
        curvature, polar = self.curvature(), self.J if self.polar_inertia is None else self.polar_inertia
        mass = self.line_mass() * self.span / 2 * jnp.diag(jnp.array([1.0, polar / self.area]))

        def pair(k: Array) -> tuple[Array, Array]:
            bending, torsion = jnp.array([k * k, curvature]), jnp.array([k * curvature, k])
            stiffness = self.E * self.I_vertical * jnp.outer(bending, bending)
            stiffness += self.shear_modulus() * self.J * jnp.outer(torsion, torsion)
            return normal_modes(mass, stiffness * self.span / 2)

        omega, vectors = jax.vmap(pair)(harmonics(self.modes) * math.pi / self.span)
        return omega.ravel(), vectors[:, 0], vectors[:, 1]

    def _radial_modes(self) -> tuple[Array, Array]:
        """Frequencies, and amplitudes of z by harmonic and mode. The held ends couple all the odd harmonics."""
        n, curvature, unit = harmonics(self.modes), self.curvature(), np.eye(self.modes)
        k, ramp_height = n * math.pi / self.span, 2 * (n % 2)
        # u = 1 − cos(kx) − ramp_height·x/L, so u′ is k times the sine less its mean.
        mean = ramp_height / (n * math.pi)
        centred = unit / 2 - np.outer(mean, mean)
        ramp = 1 / 3 - 1 / (n[:, None] * math.pi) ** 2 - 1 / (n * math.pi) ** 2
        axial_mass = unit / 2 + 1 - (ramp_height[:, None] + ramp_height) / 2 + np.outer(ramp_height, ramp_height) * ramp
        mass = np.block([[unit / 2, 0 * unit], [0 * unit, axial_mass]])

        bending = self.I_lateral / self.area * (k * k - curvature**2) ** 2
        coupling = curvature * centred * k
        stiffness = jnp.block(
            [[jnp.diag(bending + curvature**2) / 2, coupling], [coupling.T, k[:, None] * centred * k]]
        )
        omega, vectors = normal_modes(self.line_mass() * self.span * mass, self.E * self.area * self.span * stiffness)
        return omega, vectors[: self.modes]
