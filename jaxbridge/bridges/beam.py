"""The Euler–Bernoulli beam."""

import math

from jaxbridge._lazy import Array, jnp
from jaxbridge.bridges.base import DampedBridge
from jaxbridge.bridges.sines import harmonics, sin_pi
from jaxbridge.bridges.structure import Structure
from jaxbridge.inputs.parameters import count, parameter
from jaxbridge.limits import MAX_MODES


class Beam(DampedBridge):
    """A simply supported beam:  q̈ + 2ζω q̇ + ω² q = (2/mL) Σ F sin(k x),  k = nπ/L,  ω = k² √(EI/m)."""

    kind = "beam"

    span: Array = parameter("m", "Length between the supports", above=0)
    mass_per_length: Array = parameter("kg/m", "Mass per length", above=0)
    EI: Array = parameter("N*m^2", "Bending stiffness", above=0, default=None)
    frequency: Array = parameter("Hz", "First frequency, in place of EI", above=0, default=None)
    camber: Array = parameter("m", "Rise at mid-span, or a list of sine amplitudes", listed="allowed", default=0.0)
    modes: int = count("Number of modes", at_most=MAX_MODES)

    def check_keys(self) -> None:
        super().check_keys()
        self.one_of("EI", "frequency")

    def structure(self) -> Structure:
        n, camber = harmonics(self.modes), jnp.atleast_1d(self.camber)
        if self.EI is None:
            omega = 2 * math.pi * self.frequency * n**2
        else:
            omega = (n * math.pi / self.span) ** 2 * jnp.sqrt(self.EI / self.mass_per_length)
        mass = jnp.full(self.modes, self.mass_per_length * self.span / 2)
        return Structure(
            length=self.span,
            mass=mass,
            damping=mass * self.damping_rates(omega, self.mass_per_length),
            stiffness=mass * omega**2,
            shapes=lambda x: sin_pi(n * (x / self.span)),
            wavenumber=self.modes * math.pi / self.span,
            rise=lambda x: jnp.sum(camber * sin_pi(harmonics(len(camber)) * (x / self.span))),
        )
