"""What the curved beam and the arch share: a uniform member, given by its material and its section."""

from typing import ClassVar

from jaxbridge.bridges.base import DampedBridge, ScalingKeys
from jaxbridge.core import plausibility
from jaxbridge.core.lazy import Array
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import parameter
from jaxbridge.core.quantities import SECTION_FORCES, Quantity


@typed_parameters(init=False)
class Member(DampedBridge):
    """A uniform, isotropic member."""

    quantities: ClassVar[dict[str, Quantity]] = DampedBridge.quantities | SECTION_FORCES
    scaling_keys = ScalingKeys(mass=("mass_per_length", "density"), stiffness=("E", "G"))

    E: Array = parameter("Pa", "Young's modulus", above=0, plausible=plausibility.MODULUS)
    G: Array = parameter("Pa", "Shear modulus", above=0, default=None, plausible=(1e8, 1e12))
    poisson_ratio: Array = parameter("1", "Poisson's ratio, in place of G", above=-1, at_most=0.5, default=None)
    area: Array = parameter("m^2", "Area of the section", above=0, plausible=(1e-4, 200))
    I_vertical: Array = parameter("m^4", "Second moment of area for vertical bending", above=0, plausible=(1e-8, 2e3))
    mass_per_length: Array = parameter(
        "kg/m", "Mass per length of the axis", above=0, default=None, plausible=plausibility.MASS_PER_LENGTH
    )
    density: Array = parameter(
        "kg/m^3", "Density, in place of mass_per_length", above=0, default=None, plausible=(100, 1e5)
    )

    def check_keys(self) -> None:
        super().check_keys()
        self.one_of("G", "poisson_ratio")
        self.one_of("mass_per_length", "density")

    def shear_modulus(self) -> Array:
        return self.E / (2 + 2 * self.poisson_ratio) if self.G is None else self.G

    def line_mass(self) -> Array:
        return self.density * self.area if self.mass_per_length is None else self.mass_per_length
