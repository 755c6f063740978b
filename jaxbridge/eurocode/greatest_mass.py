"""The greatest mass of a bridge, as the study states it. No JAX here."""

from typing import Any

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError
from jaxbridge.eurocode.rules.settings import Rules


def greatest_mass_ratio(bridge: Bridge, rules: Rules) -> Any:
    """The greatest mass over the least: one number, or one for each span. None if there is only one mass."""
    if not (given := rules.given("greatest_mass_per_length", "greatest_mass_ratio")):
        return None
    key, greatest, least = given[0], rules.greatest_mass_per_length, bridge.line_mass()
    if not bridge.is_built_in():
        raise InputError(key, f"it is not known where '{bridge.kind}' has its mass", "Check each mass on its own")
    if greatest is None:
        return rules.greatest_mass_ratio
    if least is None:
        remedy = "Give greatest_mass_ratio, or check the modes of the heavier model as a bridge of its own"
        raise InputError(key, f"a '{bridge.kind}' bridge has no mass per length", remedy)
    layout = bridge.layout()
    spans = 1 if layout is None else len(layout.spans)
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
    if bridge.given(*bridge.scaling_keys.frequency):
        raise InputError(
            key, "the spans gain mass unequally, so frequency cannot follow", "Give EI in place of frequency"
        )
    return ratio
