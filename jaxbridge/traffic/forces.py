"""Axles as moving forces."""

import numpy as np

from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import parameter
from jaxbridge.system.loads import Axles, lightest
from jaxbridge.traffic.axle_row import AxleRow, in_order


@typed_parameters()
class Forces(AxleRow):
    """Each axle presses with its weight, whatever the deck does. Right when the traffic is light beside the bridge."""

    kind = "forces"

    sleeper_spread: Array = parameter(
        "m",
        "Sleeper spacing over which to spread each axle as 25 %, 50 % and 25 %",
        above=0,
        default=None,
        plausible=(0.2, 2),
    )
    load_frequency: Array = parameter(
        "Hz", "Every load varies as cos(2πft); for the track only", at_least=0, default=None
    )

    def axles(self) -> Axles:
        offsets, weights = whole = super().axles()
        if self.sleeper_spread is None:
            return whole
        offsets = offsets[:, None] + self.sleeper_spread * np.arange(3.0)
        return in_order(offsets.ravel(), (weights[:, None] * np.array([0.25, 0.5, 0.25])).ravel())

    def least_weight(self) -> Array:
        return lightest(super().axles().weights)

    def greatest_weight(self) -> Array:
        return jnp.max(super().axles().weights)

    def convoy_length(self) -> float:
        return super().convoy_length() + 2 * (self.sleeper_spread or 0)
