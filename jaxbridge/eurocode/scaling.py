"""The same bridge with more mass, stiffness or damping. Its damper, if it has one, stays as it is. No JAX here."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxbridge.bridges.member import Member
from jaxbridge.bridges.modal import Modal
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record
from jaxbridge.eurocode.rules import Rules

_MASS_UNITS = ("kg/m", "kg/m^3")
_STIFFNESS_UNITS = ("N*m^2", "N/m", "N", "Pa", "N*m/rad", "N*m")
_FREQUENCIES = {"frequency", "frequency_as_built"}


def is_built_in(bridge: Any) -> bool:
    """Only then is it known which parameters hold the mass and the stiffness."""
    return type(bridge).__module__.startswith("jaxbridge.")


def line_mass(bridge: Any) -> Any:
    """The stated mass per length, or one for each span. None if the model has none."""
    return bridge.line_mass() if isinstance(bridge, Member) else getattr(bridge, "mass_per_length", None)


def greatest_mass_ratio(bridge: Any, rules: Rules) -> Any:
    """The greatest mass over the least: one number, or one for each span. None if there is only one mass."""
    if not (given := rules.given("greatest_mass_per_length", "greatest_mass_ratio")):
        return None
    key, greatest, least = given[0], rules.greatest_mass_per_length, line_mass(bridge)
    if not is_built_in(bridge):
        raise InputError(key, f"it is not known where '{bridge.kind}' has its mass", "Check each mass on its own")
    if greatest is None:
        return rules.greatest_mass_ratio
    if least is None:
        remedy = "Give greatest_mass_ratio, or check the modes of the heavier model as a bridge of its own"
        raise InputError(key, f"a '{bridge.kind}' bridge has no mass per length", remedy)
    spans = 1 if getattr(bridge, "spans", None) is None else len(bridge.spans)
    if np.shape(greatest) not in ((), (spans,)):
        cause = f"the list has {len(greatest)} values, but the number of spans is {spans}"
        raise InputError(key, cause, "Give one value, or one for each span")
    ratio = np.atleast_1d(greatest / least)
    if ratio.min() < 1:
        raise InputError(
            key, "it is less than the bridge's own mass", "Give the bridge the least mass, and check units"
        )
    if np.allclose(ratio, ratio[0], rtol=1e-9):
        return float(ratio[0])
    if bridge.EI is None:
        raise InputError(
            key, "the spans gain mass unequally, so frequency cannot follow", "Give EI in place of frequency"
        )
    return ratio


def scaled(bridge: Any, mass: Any, stiffness: float) -> Any:
    """With every mass and every stiffness of the structure multiplied, those of its bearings included."""
    if np.all(mass == 1) and stiffness == 1:
        return bridge
    if isinstance(bridge, Modal):
        return _scaled_modes(bridge, mass, math.sqrt(stiffness / mass))
    factors = dict.fromkeys(_MASS_UNITS, mass) | dict.fromkeys(_STIFFNESS_UNITS, stiffness)
    changed = {
        name: getattr(bridge, name) * factors[unit]
        for name in bridge.given(*bridge.parameters)
        if (unit := bridge.parameters[name].unit) in factors
    }
    for name in bridge.given(*bridge.parameters.keys() & _FREQUENCIES):
        changed[name] = getattr(bridge, name) * math.sqrt(stiffness / mass)
    return bridge.unchecked(**changed)


def more_damped(bridge: Any, added: float) -> Any:
    """With this added to the damping ratio of every mode. None if the bridge is not damped by such ratios."""
    if getattr(bridge, "damping_ratio", None) is not None:
        return bridge.unchecked(damping_ratio=bridge.damping_ratio + added)
    if not isinstance(bridge, Modal):
        return None
    key = "mode_table" if bridge.exports is None else "exports"
    modes = getattr(bridge, key)
    return bridge.unchecked(**{key: _with_arrays(modes, damping_ratio=modes["damping_ratio"] + added)})


def _scaled_modes(bridge: Modal, mass: float, frequency: float) -> Modal:
    if (export := bridge.exports) is not None:
        # The shapes take the change of mass, since an export need not state its modal masses.
        export = _with_arrays(export, frequency=export["frequency"] * frequency, shapes=export["shapes"] / mass**0.5)
        unlisted = tuple((number, each * frequency) for number, each in export.notes.without_shapes)
        export = dataclasses.replace(export, notes=export.notes._replace(without_shapes=unlisted))
        return bridge.unchecked(exports=export)
    table = bridge.mode_table
    table = _with_arrays(table, frequency=table["frequency"] * frequency, modal_mass=table["modal_mass"] * mass)
    # The frequencies in the headings of the shapes no longer apply.
    lines = {
        key: _with_arrays(line := getattr(bridge, key), frequency_range=0 * line["frequency_range"] + [0, 1e300])
        for key in bridge.given("mode_shapes", "output_shapes")
    }
    return bridge.unchecked(mode_table=table, **lines)


def _with_arrays(record: Record, **arrays: np.ndarray) -> Any:
    """A copy, without anything that was worked out from the old arrays."""
    fresh: dict[str, Any] = {"derived": {}} if hasattr(record, "derived") else {}
    return dataclasses.replace(record, arrays=record.arrays | arrays, **fresh)
