"""Axles as forces, which may vary in time, and may stand still."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.limits import MAX_HARMONICS
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import parameter, source
from jaxbridge.readers.force_histories import read_force_history
from jaxbridge.system.loads import Axles, Load, Stand, Variation, lightest
from jaxbridge.traffic.axle_row import LOAD_KEYS, AxleRow, in_order
from jaxbridge.traffic.base import time_to_cover

HARMONIC_KEYS = ("harmonic_amplitudes", "harmonic_frequencies", "harmonic_phases", "harmonic_constant")
_OF_MOVING = ("speed", "speed_parameter", "forward_acceleration", "sleeper_spread")
_OF_ROWS = ("axle_spacing", "axle_positions", "axle_loads", "train")
# A table is straight between its rows. So many radians from one row to the next make the fit keep its slope.
_RADIANS_PER_ROW = 1e-9


@typed_parameters()
class Forces(AxleRow):
    """Each axle presses with its weight, whatever the deck does. Right when the traffic is light beside the bridge.

    With harmonics, it presses with  weight × (1 + Σ a sin(2πft + φ)),  where t is zero as the first axle enters.
    """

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

    harmonic_amplitudes: Array = parameter(
        "1", "Each a, as a share of the axle's weight", listed="allowed", default=None, plausible=(-5, 5)
    )
    harmonic_frequencies: Array = parameter(
        "Hz", "Each f", at_least=0, listed="allowed", default=None, plausible=(0.05, 2e3)
    )
    harmonic_phases: Array = parameter(
        "rad", "Each φ; 0 if left out", listed="allowed", default=None, plausible=(-4 * math.pi, 4 * math.pi)
    )
    harmonic_constant: Array = parameter("1", "In place of the 1 beside the harmonics; 0 for a shaker", default=None)
    force_history: Any = source(
        "The force of each axle in time, downward, or a factor on its weight",
        read=read_force_history,
        accepts='a table of "time [s]" and either "force [N]" or "factor"',
        default=None,
    )
    force_position: Array = parameter(
        "1",
        "Where a force stands still, as a fraction of the deck, in place of speed",
        at_least=0,
        at_most=1,
        default=None,
    )
    force_duration: Array = parameter(
        "s", "For how long a force stands; if left out, to the end of force_history", above=0, default=None
    )

    def check_keys(self) -> None:
        if self.force_position is None:
            self._check_moving()
        else:
            self._check_standing()
        if self.has_weights():
            self._check_axle_keys(self.one_of(*LOAD_KEYS))
        else:
            for name in self.given(*LOAD_KEYS):
                cause = f"{self.varying_keys()[0]} already gives the force, so the value is given twice"
                raise InputError(name, cause, 'Remove it. A table whose column is named "factor" multiplies it')
            self._check_axle_keys(None)
        if self.given(*HARMONIC_KEYS):
            self._check_harmonics()

    def _check_moving(self) -> None:
        self.one_of("speed", "speed_parameter")
        if self.force_duration is not None:
            raise InputError("force_duration", "it is for a force that stands", "Give force_position, or remove it")

    def _check_standing(self) -> None:
        for name in self.given(*_OF_MOVING, *_OF_ROWS):
            raise InputError(name, "force_position makes this one force that stands still", "Remove one of the two")
        if self.force_duration is None and self.force_history is None:
            raise InputError("force_duration", "a force that stands needs it, and it is missing", "Give a time, in s")

    def _check_harmonics(self) -> None:
        self.all_or_none(self.given(*HARMONIC_KEYS)[0], "harmonic_amplitudes", "harmonic_frequencies")
        self.one_of("harmonic_amplitudes", "force_history")
        count = np.size(self.harmonic_amplitudes)
        if count > MAX_HARMONICS:
            raise InputError("harmonic_amplitudes", "the list is too long", f"Give at most {MAX_HARMONICS:,}")
        for name in self.given("harmonic_frequencies", "harmonic_phases"):
            if np.size(getattr(self, name)) != count:
                cause = f"it has {np.size(getattr(self, name))} value(s), and harmonic_amplitudes has {count}"
                raise InputError(name, cause, "Give one for each harmonic; to try several, use the sweep")

    def rules(self) -> Iterator[Rule]:
        def over_at_start() -> InputError:
            return InputError("force_history", "it ends by time zero", "Count its times from when the force begins")

        if self.force_history is not None:
            yield Rule(self.force_history["time"][-1] <= 0, over_at_start)

    def keys_of_any_size(self) -> list[str]:
        """A shaker's force may be small."""
        return [] if self.force_position is None else ["axle_load", "axle_mass"]

    def warn_of_implausible_values(self) -> None:
        AxleRow.warn_of_implausible_values(self.unchecked(**dict.fromkeys(self.keys_of_any_size())))

    def varying_keys(self) -> list[str]:
        return self.given("harmonic_amplitudes", "force_history", "force_position")

    def has_weights(self) -> bool:
        return self.force_history is None or self.force_history.notes != "N"

    def doubt_of_crossing(self, length: float) -> str | None:
        if self.force_history is None or self.speed is None:
            return None
        (first, last), distance = self.force_history["time"][[0, -1]], length + self.convoy_length()
        exit_time = time_to_cover(self.speed, self.forward_acceleration or 0.0, distance)
        begins_late = first > 1e-3 * exit_time and self.force_history["value"][0] != 0
        if not begins_late and last >= 0.999 * exit_time:
            return None
        return (
            f"force_history: {self.force_history.name} runs from {first:.4g} to {last:.4g} s, and the last axle leaves "
            f"the deck at {exit_time:.4g} s. Outside the table the force is zero."
        )

    def variation(self) -> Variation | None:
        if self.force_history is not None:
            times, values = (jnp.asarray(self.force_history[name]) for name in ("time", "value"))
            rate, size = _RADIANS_PER_ROW / jnp.min(jnp.diff(times)), jnp.max(jnp.abs(values))
            return Variation(lambda t: jnp.interp(t, times, values, left=0, right=0), rate, times, size)
        if self.harmonic_amplitudes is None:
            return None
        amplitudes, rates = jnp.atleast_1d(self.harmonic_amplitudes), 2 * math.pi * self.harmonic_frequencies
        phases = 0.0 if self.harmonic_phases is None else self.harmonic_phases
        constant = 1.0 if self.harmonic_constant is None else self.harmonic_constant

        def factor(t: Array) -> Array:
            return constant + jnp.sum(amplitudes * jnp.sin(rates * t + phases))

        return Variation(factor, jnp.max(rates), size=jnp.abs(constant) + jnp.sum(jnp.abs(amplitudes)))

    def reference_speed(self, unit_speed: Array) -> Array:
        """The progress of a force that stands is the time."""
        return super().reference_speed(unit_speed) if self.force_position is None else jnp.ones(())

    def loads(self, unit_speed: Array) -> list[Load]:
        stand = None
        if self.force_position is not None:
            duration = self.force_history["time"][-1] if self.force_duration is None else self.force_duration
            stand = Stand(self.force_position, duration)
        return [each._replace(variation=self.variation(), stand=stand) for each in super().loads(unit_speed)]

    def _weight(self) -> Array:
        """A force that is given in N multiplies a weight of 1 N."""
        return super()._weight() if self.has_weights() else 1.0

    def footprint(self) -> int:
        # Each row of a table is an event.
        return super().footprint() + (0 if self.force_history is None else 8 * len(self.force_history["time"]))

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
