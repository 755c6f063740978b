"""What a crossing can report, and how accurately."""

from dataclasses import dataclass

GRAVITY = 9.81
FORCE_TOLERANCE = 0.002
ACCELERATION_TOLERANCE = 0.01
# For the least contact force when it was not asked for, and only serves to warn of lift-off.
MONITOR_TOLERANCE = 0.05


@dataclass(frozen=True)
class Quantity:
    """An output of a model: its SI unit, its meaning, and the relative error allowed in its peak."""

    unit: str
    meaning: str
    tolerance: float = FORCE_TOLERANCE
    # Whether it is read at the positions `at`; otherwise one value serves them all.
    positional: bool = True
    # Whether the worst value is the least, sign included, and not the largest in magnitude.
    least: bool = False


def acceleration(meaning: str, positional: bool = True) -> Quantity:
    return Quantity("m/s^2", meaning, ACCELERATION_TOLERANCE, positional)


MOTION = {
    "displacement": Quantity("m", "Peak vertical deflection"),
    "velocity": Quantity("m/s", "Peak vertical velocity"),
    "acceleration": acceleration("Peak vertical acceleration"),
}
SECTION_FORCES = {
    "bending_moment": Quantity("N*m", "Peak bending moment"),
    "shear_force": Quantity("N", "Peak shear force, on either side of a support"),
}
AMPLIFICATION = {
    "drf": Quantity("1", "Peak deflection over the peak static deflection at the same point"),
    "impact_factor": Quantity("1", "drf − 1"),
}
