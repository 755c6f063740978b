"""The signals of masses and vehicles: the force and the deflection under each axle, and the motion of each part."""

import jax.numpy as jnp

from jaxbridge.core.arrays import Array
from jaxbridge.core.quantities import OF_PARTS, Quantity, traffic_signals
from jaxbridge.system.loads import Fleet, Loading

# Two signals carry the contact forces, with these signs. The peak of each is its least value, negated.
CONTACT_SIGNS = {"contact_force": 1, "negated_contact_force": -1}
BY_AXLE = (*CONTACT_SIGNS, "contact_displacement")


def offered_signals(loading: Loading) -> dict[str, Quantity]:
    """Those that a history can hold."""
    if not loading.coupled:
        return {}
    return traffic_signals(() if loading.fleet is None else loading.fleet.parts)


def part_and_kind(fleet: Fleet, signal: str) -> tuple[int, str]:
    """Of a signal named "<part>_<kind>": the index of the part, and the kind."""
    return {f"{part}_{kind}": (i, kind) for i, part in enumerate(fleet.parts) for kind in OF_PARTS}[signal]


def existing_rows(loading: Loading, signal: str) -> Array:
    """Which of the masses' and the vehicles' axles are real; or for a part's signal, which vehicles have that part."""
    if loading.fleet is None or signal in BY_AXLE:
        return loading.axles.weights[: loading.mass_axles.stop] > 0
    part, _ = part_and_kind(loading.fleet, signal)
    return jnp.any(loading.fleet.matrices.parts[:, part] != 0, axis=1)
