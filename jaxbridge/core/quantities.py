"""What a crossing can report, and how accurately."""

import functools
from collections.abc import Sequence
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

# The histories of masses and vehicles: those under each axle, and those of each part of a vehicle.
OF_AXLES = ("contact_force", "contact_displacement")
OF_PARTS = ("displacement", "relative_displacement", "acceleration")


def traffic_signals(parts: Sequence[str]) -> dict[str, Quantity]:
    """The histories of masses, or of vehicles with these parts."""
    names = [*OF_AXLES, *(f"{part}_{kind}" for kind in OF_PARTS for part in parts)]
    return {name: signal_quantity(name) for name in names}


@functools.lru_cache(1024)
def signal_quantity(name: str) -> Quantity:
    meaning, part = name.replace("_", " "), name.rpartition("_")[0].removesuffix("_relative")
    unit = "N" if name == "contact_force" else "rad" if part.endswith("pitch") else "m"
    if name.endswith("_acceleration"):
        return Quantity(f"{unit}/s^2", meaning, ACCELERATION_TOLERANCE, positional=False)
    return Quantity(unit, meaning, FORCE_TOLERANCE, positional=False)


def history_axes(name: str, quantity: Quantity, of_deck: bool, columns: int) -> tuple[str, ...]:
    """The dimensions of a history. Those after the time are left out for one axle, vehicle or side."""
    if quantity.positional:
        return "time", "at"
    if columns == 1:
        return ("time",)
    return "time", "side" if of_deck else "axle" if name in OF_AXLES else "vehicle"


def history_attrs(quantity: Quantity) -> dict[str, str]:
    return {"units": quantity.unit, "long_name": quantity.meaning.removeprefix("Peak ").capitalize()}
