"""The three ways to give a row of axles: equal ones, a list, or a train."""

from typing import Any

import numpy as np

from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.limits import MAX_AXLES
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import count, flag, parameter, source
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.system.loads import Axles
from jaxbridge.traffic.base import Traffic, repeats
from jaxbridge.traffic.trains import HSLM_A, read_train, review_train

# Spacings and loads that mirror each other to this fraction are symmetric.
_SYMMETRY = 1e-4
LOAD_KEYS = ("axle_load", "axle_mass", "axle_loads", "train")
# In N. It begins with a light walker, and above the axles of trains in kN.
_LOAD = (400, plausibility.AXLE_LOAD[1])


@typed_parameters(init=False)
class AxleRow(Traffic):
    axle_load: Array = parameter("N", "Weight of each axle", above=0, default=None, plausible=_LOAD)
    axle_mass: Array = parameter(
        "kg", "Mass of each axle, in place of axle_load", above=0, default=None, plausible=(40, 5e5)
    )
    axle_count: Any = count("Number of equal axles; one if left out", at_most=MAX_AXLES, role="padded", default=None)
    axle_spacing: Array = parameter(
        "m", "Distance between equal axles", above=0, default=None, plausible=plausibility.AXLE_SPACING
    )
    axle_positions: Array = parameter(
        "m", "Distance of each axle behind the front", listed="always", default=None, plausible=(-5e3, 5e3)
    )
    axle_loads: Array = parameter(
        "N",
        "Weight at each of axle_positions",
        above=0,
        listed="always",
        default=None,
        plausible=_LOAD,
    )
    train: Any = source(
        "A standard train, or a file of axles",
        read=read_train,
        review=review_train,
        accepts='"HSLM-A1" to "HSLM-A10", "HSLM-B", "Fatigue-1" to "Fatigue-12", or a file; in a sweep or a check, '
        '"HSLM-A" is all ten',
        families=(("HSLM-A", HSLM_A),),
        default=None,
    )
    reverse: Any = flag("Send the last axle first", default=False)

    def check_keys(self) -> None:
        super().check_keys()
        self._check_axle_keys(self.one_of(*LOAD_KEYS))

    def _check_axle_keys(self, load: str | None) -> None:
        """`load` is the one of the LOAD_KEYS that is given."""
        if self.train is not None and self.train.name == "HSLM-A":
            raise InputError("train", "HSLM-A is ten trains", 'Put train = "HSLM-A" in the sweep, or name one of them')
        listed = "train" if self.train is not None and not self.train.notes else None
        if load == "axle_loads":
            self.all_or_none("axle_loads", "axle_positions")
            if len(self.axle_loads) != len(self.axle_positions):
                cause = f"it has {len(self.axle_loads)} values, and axle_positions has {len(self.axle_positions)}"
                raise InputError("axle_loads", cause, "Give one load for each position")
        if self.axle_positions is not None:
            self.one_of("train", "axle_positions")
            listed = "axle_positions"
            if len(self.axle_positions) > MAX_AXLES:
                raise InputError(listed, "the list is too long", f"Give at most {MAX_AXLES:,} axles")
        for name in self.given("axle_count", "axle_spacing") if listed else ():
            raise InputError(name, f"{listed} already places the axles, so the value is given twice", f"Remove {name}")
        if load == "train" and not listed and self.axle_count is None:
            raise InputError("axle_count", "HSLM-B needs it", "Give N as axle_count and d as axle_spacing")
        if self.axle_count != 1:
            self.all_or_none("axle_count", "axle_spacing")

    def axles(self) -> Axles:
        offsets, weights = self._as_given()
        if self.reverse:
            offsets = -offsets
        return (
            in_order(offsets, weights) if self.reverse or self.axle_positions is not None else Axles(offsets, weights)
        )

    def period(self) -> Array:
        if self.axle_spacing is not None:
            return jnp.where(jnp.sum(self._as_given().weights > 0) > 1, self.axle_spacing, jnp.nan)
        return jnp.nan if self.train is None else self.train["period"]

    def convoy_length(self) -> float:
        if self.axle_spacing is not None:
            return float((self.axle_count - 1) * self.axle_spacing)
        positions = self.axle_positions if self.train is None else self.train["positions"]
        return 0.0 if positions is None else float(np.ptp(positions))

    def reads_alike_backward(self) -> bool:
        if self.train is not None:
            positions, loads = self.train["positions"], self.train["loads"]
        elif self.axle_positions is not None:
            order = np.argsort(self.axle_positions)
            positions = self.axle_positions[order]
            loads = np.ones(1) if self.axle_loads is None else self.axle_loads[order]
        else:
            return True
        return all(np.allclose(each, each[::-1], rtol=_SYMMETRY, atol=0) for each in (np.diff(positions), loads))

    def axle_total(self) -> int:
        """No JAX here."""
        positions = self.axle_positions if self.train is None else self.train["positions"]
        return self.axle_count or (1 if positions is None else len(positions))

    def footprint(self) -> int:
        return super().footprint() + 4 * (self.axle_count or 1)

    def _weight(self) -> Array:
        return self.axle_load if self.axle_mass is None else self.axle_mass * GRAVITY

    def _as_given(self) -> Axles:
        if self.train is not None:
            offsets, load = self.train["positions"], self.train["loads"]
        else:
            offsets = np.zeros(1) if self.axle_positions is None else self.axle_positions
            load = self._weight() if self.axle_loads is None else self.axle_loads
        if self.axle_spacing is None:
            return Axles(jnp.asarray(offsets), load * jnp.ones(len(offsets)))
        place, real = repeats(self.axle_count)
        return Axles(place * self.axle_spacing, jnp.where(real, load, 0))


def in_order(offsets: Array, weights: Array) -> Axles:
    """Sorted and measured from the first, with the padding last."""
    offsets, weights = jax.lax.sort_key_val(jnp.where(weights > 0, offsets, jnp.inf), weights)
    return Axles(jnp.where(weights > 0, offsets - offsets[0], 0), weights)
