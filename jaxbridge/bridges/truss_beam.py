"""A beam stiffened by a two-member truss at mid-span (Yau 2004)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from jaxbridge.bridges.base import DampedBridge, ScalingKeys
from jaxbridge.bridges.simple_span import moment_line, shear_lines
from jaxbridge.bridges.sines import cos_pi, harmonics, sin_pi
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.limits import MAX_MODES
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import count, flag, parameter
from jaxbridge.core.quantities import SECTION_FORCES, Quantity
from jaxbridge.system.structure import Layout, Probe, Shapes, Structure


@typed_parameters()
class TrussBeam(DampedBridge):
    """A simple beam on a strut of height h, which two ties of length l hold to the supports.

    With Δ = w(L/2), the truss pushes up with  M Δ̈ + c Δ̇ + (E_tA_t/l³) Δ(h + Δ)(2h + Δ),  and the beam,
    held at both ends, stretches as it bends.
    """

    kind = "truss_beam"
    quantities: ClassVar[dict[str, Quantity]] = {
        **DampedBridge.quantities,
        "truss_force": Quantity("N", "Peak axial force in a truss member", positional=False),
        **SECTION_FORCES,
    }
    scaling_keys = ScalingKeys(
        mass=("mass_per_length", "truss_mass_per_length", "strut_mass_per_length"),
        stiffness=("EI", "EA", "truss_EA"),
        frequency=("frequency",),
    )

    span: Array = parameter("m", "Length between the supports", above=0, plausible=plausibility.SPAN)
    mass_per_length: Array = parameter(
        "kg/m", "Mass per length of the beam", above=0, plausible=plausibility.MASS_PER_LENGTH
    )
    EI: Array = parameter(
        "N*m^2", "Bending stiffness of the beam", above=0, default=None, plausible=plausibility.BENDING_STIFFNESS
    )
    frequency: Array = parameter(
        "Hz",
        "First frequency of the bare beam, in place of EI",
        above=0,
        default=None,
        plausible=plausibility.FREQUENCY,
    )
    EA: Array = parameter(
        "N",
        "Axial stiffness of the beam; needed when nonlinear",
        at_least=0,
        default=None,
        plausible=plausibility.AXIAL_STIFFNESS,
    )
    aspect_ratio: Array = parameter("1", "Height of the truss over the span, h/L", at_least=0, plausible=(0, 1))
    truss_EA: Array = parameter(
        "N", "Axial stiffness of a truss member", at_least=0, plausible=plausibility.AXIAL_STIFFNESS
    )
    truss_mass_per_length: Array = parameter("kg/m", "Mass per length of a truss member", at_least=0, default=0.0)
    strut_mass_per_length: Array = parameter("kg/m", "Mass per length of the strut", at_least=0, default=0.0)
    truss_damping: Array = parameter("N*s/m", "Viscous damping of the truss at mid-span", at_least=0, default=0.0)
    nonlinear: Any = flag("Keep the truss's nonlinear terms and the stretching", default=True)
    modes: Any = count("Number of sine shapes", at_most=MAX_MODES)

    def check_keys(self) -> None:
        super().check_keys()
        self.one_of("EI", "frequency")
        if self.nonlinear and self.EA is None:
            raise InputError("EA", "the stretching needs it, and it is missing", "Give EA, or set nonlinear = false")

    def layout(self) -> Layout:
        return Layout(spans=[self.span], plane=True, stiffens=True, other_forces="the forces of the truss")

    def structure(self) -> Structure:
        span, n = self.span, harmonics(self.modes)
        k = n * math.pi / span
        omega = (
            2 * math.pi * self.frequency * n**2 if self.EI is None else k**2 * jnp.sqrt(self.EI / self.mass_per_length)
        )
        mass = self.mass_per_length * span / 2
        height = self.aspect_ratio * span
        member = jnp.sqrt(span**2 / 4 + height**2)
        lumped = self.truss_mass_per_length * member + self.strut_mass_per_length * height
        tie = self.truss_EA / member**3
        middle = (n % 2) * (2 - n % 4)  # sin(nπ/2)
        at_middle = middle[:, None] * middle

        def nonlinear_force(q: Array) -> Array:
            sag, stretch = jnp.sum(middle * q), jnp.sum(k**2 * q * q)
            return middle * (tie * sag * sag * (3 * height + sag)) + (self.EA * span / 8 * k**2) * q * stretch

        def truss_force(sag: Array) -> Array:
            if not self.nonlinear:
                return self.truss_EA * height / member**2 * sag
            return tie * sag * (height + sag / 2) * jnp.sqrt(span**2 / 4 + (height + sag) ** 2)

        rigidity, spring = self.mass_per_length * (omega[0] / k[0] ** 2) ** 2, 2 * tie * height**2
        # Per unit of each coordinate, the force with which the strut holds up a vibrating beam: that of its spring,
        # less the inertia of the truss. The inverse of the mass matrix is written out (Sherman and Morrison).
        strut = (spring - lumped * omega**2) * middle * (mass / (mass + lumped * (middle @ middle)))

        def strut_line(load_x: Array) -> Array:
            """The force in the strut under a unit load at rest."""
            near = jnp.minimum(load_x, span - load_x)
            return spring * near * (3 * span**2 - 4 * near**2) / (48 * rigidity + spring * span**3)

        def section_force(of_sines: Shapes, line: Callable[[Array, Array], Array]) -> Probe:
            """That of a simple span under the axles and the strut, whose kink at mid-span the sines cannot follow."""

            def shapes(x: Array) -> Array:
                missed = line(x, span / 2) - of_sines(x) @ (middle / (mass * omega**2))
                return of_sines(x) - missed[..., None] * strut

            return Probe(shapes, influence=lambda x, load_x: line(x, load_x) - strut_line(load_x) * line(x, span / 2))

        def shear(x: Array) -> Array:
            return jnp.stack([rigidity * k**3 * cos_pi(n * (x / span))] * 2)

        probes = {
            "truss_force": Probe(lambda x: jnp.asarray(middle), transform=truss_force),
            "bending_moment": section_force(
                lambda x: rigidity * k**2 * sin_pi(n * (x / span)), partial(moment_line, span)
            ),
            "shear_force": section_force(shear, partial(shear_lines, span, sides=2)),
        }
        return Structure(
            length=span,
            mass=mass * jnp.eye(self.modes) + lumped * at_middle,
            damping=jnp.diag(mass * self.damping_rates(omega, self.mass_per_length)) + self.truss_damping * at_middle,
            stiffness=jnp.diag(mass * omega**2) + spring * at_middle,
            shapes=lambda x: sin_pi(n * (x / span)),
            wavenumber=k[-1],
            nonlinear_force=nonlinear_force if self.nonlinear else None,
            probes=probes,
            layout=self.layout(),
            static_stiffness=mass * omega**2,
            reference_frequency=omega[0],
        )
