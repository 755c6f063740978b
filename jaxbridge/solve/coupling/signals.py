"""The signals of masses and vehicles: the force and the deflection under each axle, and the motion of each part."""

import jax.numpy as jnp

from jaxbridge.core.arrays import Array
from jaxbridge.core.quantities import ACCELERATION_TOLERANCE, FORCE_TOLERANCE, Quantity
from jaxbridge.system.loads import Fleet, Loading

# Two signals carry the contact forces, with these signs. The peak of each is its least value, negated.
CONTACT_SIGNS = {"contact_force": 1, "negated_contact_force": -1}
BY_AXLE = (*CONTACT_SIGNS, "contact_displacement")
# The signals of each part of a vehicle.
_OF_PARTS = ("displacement", "relative_displacement", "acceleration")


def offered_signals(loading: Loading) -> dict[str, Quantity]:
    """Those that a history can hold."""
    names = ["contact_force", "contact_displacement"] if loading.coupled else []
    if loading.fleet is not None:
        names += [f"{part}_{kind}" for kind in _OF_PARTS for part in loading.fleet.parts]
    return {name: signal_quantity(name) for name in names}


def signal_quantity(name: str) -> Quantity:
    meaning, part = name.replace("_", " "), name.rpartition("_")[0].removesuffix("_relative")
    unit = "N" if name == "contact_force" else "rad" if part.endswith("pitch") else "m"
    if name.endswith("_acceleration"):
        return Quantity(f"{unit}/s^2", meaning, ACCELERATION_TOLERANCE, positional=False)
    return Quantity(unit, meaning, FORCE_TOLERANCE, positional=False)


def part_and_kind(fleet: Fleet, signal: str) -> tuple[int, str]:
    """Of a signal named "<part>_<kind>": the index of the part, and the kind."""
    return {f"{part}_{kind}": (i, kind) for i, part in enumerate(fleet.parts) for kind in _OF_PARTS}[signal]


def existing_rows(loading: Loading, signal: str) -> Array:
    """Which of the masses' and the vehicles' axles are real; or for a part's signal, which vehicles have that part."""
    if loading.fleet is None or signal in BY_AXLE:
        return loading.axles.weights[: loading.mass_axles.stop] > 0
    part, _ = part_and_kind(loading.fleet, signal)
    return jnp.any(loading.fleet.matrices.parts[:, part] != 0, axis=1)
