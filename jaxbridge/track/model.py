"""An endless curved rail on sleepers (Li, Liu, Markine and Han 2013)."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

from jaxbridge.bridges.base import Guideway
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import parameter
from jaxbridge.core.quantities import MOTION, Quantity
from jaxbridge.core.request import Solver
from jaxbridge.traffic.base import refuse_varying_forces


@typed_parameters()
class Track(Guideway):
    """An endless rail on sleepers. It has deflection u, bending slope α and twist φ, with τ = φ′ + α/R:

        2U = ∫ EI (α′ − φ/R)² + GJ τ² + E C_w τ′² + κGA (u′ − α)² ds

    Each sleeper is a mass between two spring-dampers. `at` is the fraction of a bay past a sleeper.
    """

    kind = "track"
    engine_module = "jaxbridge.track.engine"
    # A rail is studied up to the speeds of its own waves.
    unbounded_keys = ("speed",)
    quantities: ClassVar[dict[str, Quantity]] = MOTION
    # The frequencies of one case already fill the lanes of a CPU.
    most_cpu_lanes = 1

    radius: Array = parameter(
        "m",
        "Radius in plan; inf is straight",
        above=0,
        infinite=True,
        default=float("inf"),
        plausible=plausibility.RADIUS,
    )
    E: Array = parameter("Pa", "Young's modulus", above=0, plausible=plausibility.MODULUS)
    G: Array = parameter("Pa", "Shear modulus", above=0, plausible=(1e8, 1e12))
    shear_coefficient: Array = parameter("1", "Timoshenko's κ; about 0.4 for a rail", above=0, plausible=(0, 1.2))
    area: Array = parameter("m^2", "Area of the rail's section", above=0, plausible=(1e-4, 1))
    I_vertical: Array = parameter("m^4", "Second moment of area for vertical bending", above=0, plausible=(1e-8, 0.1))
    J: Array = parameter("m^4", "Torsion constant", above=0, plausible=(1e-10, 0.1))
    polar_inertia: Array = parameter("m^4", "Polar moment of area", above=0)
    warping_constant: Array = parameter("m^6", "Warping constant C_w; 0 if left out", at_least=0, default=None)
    mass_per_length: Array = parameter("kg/m", "Mass per length of the rail", above=0, plausible=(10, 1e4))
    damping_ratio: Array = parameter(
        "1", "ζ of the rail: E and G carry the factor 1 + 2iζ", at_least=0, plausible=plausibility.DAMPING_RATIO
    )
    sleeper_spacing: Array = parameter("m", "Distance between sleepers", above=0, plausible=(0.2, 2))
    sleeper_mass: Array = parameter("kg", "Mass between the pad and the bed, per rail", at_least=0)
    pad_stiffness: Array = parameter("N/m", "Stiffness of a rail pad", above=0, plausible=(1e6, 1e11))
    pad_damping: Array = parameter("N*s/m", "Damping of a rail pad", at_least=0)
    bed_stiffness: Array = parameter("N/m", "Stiffness under a sleeper", above=0, plausible=(1e6, 1e12))
    bed_damping: Array = parameter("N*s/m", "Damping under a sleeper", at_least=0)
    twist_stiffness: Array = parameter("N*m/rad", "Stiffness of a fastener against twist", at_least=0, default=0.0)
    max_frequency: Array = parameter("Hz", "The spectrum is cut sharply here", above=0)

    def rules(self) -> Iterator[Rule]:
        error = partial(InputError, "radius", "it is shorter than a bay", "Check the unit; inf is straight")
        yield Rule(self.radius < self.sleeper_spacing, error)

    def check_job(self, traffic: Any, solver: Solver) -> None:
        if traffic.coupled:
            cause = f"the track is solved by frequency, so it cannot carry '{traffic.kind}', which moves with the rail"
            raise InputError("type", cause, 'Use type = "forces" in [traffic]')
        refuse_varying_forces(traffic, "the track is solved by frequency, and takes only load_frequency")
        if traffic.speed_parameter is not None:
            raise InputError("speed_parameter", "an endless track has no span or first frequency", "Give speed")
        if traffic.forward_acceleration is not None:
            raise InputError(
                "forward_acceleration", "the track is solved by frequency, at a constant speed", "Remove it"
            )
        if getattr(traffic, "sleeper_spread", None) is not None:
            raise InputError("sleeper_spread", "the rail itself spreads the load", "Remove it")
        for key in ("method", "time_step"):
            if getattr(solver, key) != getattr(Solver(), key):
                raise InputError(key, "the track is solved by frequency, without time steps", "Remove it")
