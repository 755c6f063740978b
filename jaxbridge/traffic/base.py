"""What all traffic has in common."""

from typing import Any, ClassVar, Self

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.model import Model, typed_parameters
from jaxbridge.core.parameters import Padded, parameter
from jaxbridge.core.quantities import Quantity, traffic_signals
from jaxbridge.system.loads import Axles, Fleet, Inertia, Load, Road, Travel, lightest


@typed_parameters(init=False)
class Traffic(Model):
    """Moving axles. As it stands they press with their weights, whatever the deck does."""

    quantities: ClassVar[dict[str, Quantity]] = {
        "min_contact_force": Quantity(
            "N", "Least force under any axle; negative if a wheel would lift off", positional=False, least=True
        ),
        "max_contact_force": Quantity("N", "Greatest force under any axle", positional=False),
    }
    # Whether `coupling` returns anything. Known without JAX, for checking input.
    coupled: ClassVar[bool] = False
    # Whether these are railway coaches, whose bodies show the comfort and whose axles a code may take as forces.
    are_coaches: ClassVar[bool] = False

    speed: Array = parameter("m/s", "Speed along the deck", above=0, default=None, plausible=(0, 170))
    speed_parameter: Array = parameter("1", "S = πv/(ω₁L), in place of speed", above=0, default=None, plausible=(0, 5))
    forward_acceleration: Array = parameter(
        "m/s^2",
        "Constant, and negative when braking; the speed is then that as the first axle enters",
        default=None,
        plausible=(-10, 10),
    )

    def offered(self) -> dict[str, Quantity]:
        """The extremes of a force that varies are not sought."""
        return {} if self.varying_keys() else self.quantities

    def check_keys(self) -> None:
        self.one_of("speed", "speed_parameter")

    def is_steady(self) -> bool:
        """Whether all axles keep one constant speed."""
        return self.forward_acceleration is None

    def lanes_used(self) -> set[int]:
        return {1}

    def check_deck(self, length: float) -> None:
        """Refuse concrete traffic that is not steady and cannot cross a deck of this length. No JAX here."""
        approach = self.value_of("approach") or 0.0
        if self.speed is None and (self.forward_acceleration < 0 or self.forward_acceleration * approach > 0):
            raise InputError("speed_parameter", "it does not show whether the traffic comes to rest", "Give speed")
        if self.speed is not None:
            refuse_stopping(self.speed, self.forward_acceleration, length + self.convoy_length())
            if self.speed**2 <= 2 * self.forward_acceleration * approach:
                cause = (
                    f"traffic that gains {self.forward_acceleration:g} m/s² is at rest less than this before the deck"
                )
                raise InputError("approach", cause, f"Give under {self.speed**2 / 2 / self.forward_acceleration:g} m")

    def order_in_lanes(self, length: float) -> tuple[Any, ...]:
        """Between two cases that differ in this, there is one in which vehicles collide. No JAX here."""
        return ()

    def _extents(self) -> tuple[np.ndarray, np.ndarray]:
        """How far behind the first axle each vehicle's first axle is, and its last. No JAX here."""
        return np.zeros(1), np.array([self.convoy_length()])

    def convoy_length(self) -> float:
        """From the first axle to the last. No JAX here."""
        raise NotImplementedError

    def reference_speed(self, unit_speed: Array) -> Array:
        """That of the first axle at time zero. `unit_speed` is the speed at which the speed parameter is 1."""
        return self.speed_parameter * unit_speed if self.speed is None else self.speed

    def travel(self, speed: Array) -> Travel | None:
        """None if the traffic is steady. `speed` is its reference speed."""
        if self.is_steady():
            return None
        each = jnp.ones(len(self.axles().offsets))
        return Travel(speed * each, self.forward_acceleration * each)

    def axles(self) -> Axles:
        raise NotImplementedError

    def coupling(self) -> Inertia | Fleet | None:
        """How the axles answer the deck's motion, if they do."""
        return None

    def vehicle_parts(self) -> list[tuple[str, ...]]:
        """For each sprung vehicle, front first, the names of its parts. No JAX here."""
        return []

    def coupled_axle_count(self) -> int:
        """Of the axles that have a history of their own. No JAX here."""
        return 0

    def signals(self) -> dict[str, Quantity]:
        """The histories that it offers. No JAX here."""
        parts = dict.fromkeys(name for each in self.vehicle_parts() for name in each)
        return traffic_signals(list(parts)) if self.coupled else {}

    def varying_keys(self) -> list[str]:
        """Those of its keys by which a force varies in time, or stands still."""
        return []

    def keys_of_any_size(self) -> list[str]:
        """Those for which no value is implausible in this very traffic."""
        return []

    def has_weights(self) -> bool:
        """Whether every axle has a static weight, against which its effect can be measured."""
        return True

    def doubt_of_crossing(self, length: float) -> str | None:
        """A sentence if concrete traffic is not described for all of its way over a deck of this length."""
        return None

    def has_masses(self) -> bool:
        """Whether any axles follow the deck with no spring between."""
        return False

    def is_uneven(self) -> bool:
        """Whether the road has a profile, roughness or an obstacle."""
        return False

    def from_far_end(self, length: float) -> Self:
        """The same traffic, with the road as it lies from the other end of a deck of this length.

        It is this very object if the road is alike from both ends.
        """
        return self

    def reads_alike_backward(self) -> bool:
        """False for a train that `reverse` would change."""
        return True

    def road(self) -> Road | None:
        return None

    def loads(self, unit_speed: Array) -> list[Load]:
        """The traffic as the engine takes it. `unit_speed` is the speed at which the speed parameter is 1."""
        speed, weight_range = self.reference_speed(unit_speed), (self.least_weight(), self.greatest_weight())
        return [Load(self.axles(), speed, self.travel(speed), self.coupling(), weight_range)]

    def least_weight(self) -> Array:
        return lightest(self.axles().weights)

    def greatest_weight(self) -> Array:
        return jnp.max(self.axles().weights)

    def period(self) -> Array:
        """The distance at which the loads repeat, or NaN. It sets the resonance speeds."""
        return jnp.nan


def refuse_varying_forces(traffic: Traffic, cause: str) -> None:
    for key in traffic.varying_keys():
        raise InputError(key, cause, "Remove it, or run the crossing on a bridge with `run` or `history`")


def refuse_stopping(speed: float, acceleration: float, distance: float) -> None:
    """Refuse braking that stops the traffic within the distance that it has to cover."""
    if speed**2 + 2 * acceleration * distance <= 0:
        cause = (
            f"from {speed:g} m/s the traffic stops after {speed**2 / -2 / acceleration:.4g} m, "
            f"and its last axle leaves the deck only after {distance:.4g} m"
        )
        raise InputError("forward_acceleration", cause, "Brake less, or enter faster")


def time_to_cover(speed: float, acceleration: float, distance: float) -> float:
    return float(2 * distance / (speed + max(speed**2 + 2 * acceleration * distance, 0) ** 0.5))


def distance_covered(speed: float, acceleration: float, times: Any) -> Any:
    """From time zero. Traffic that comes to rest stays there."""
    if acceleration:
        times = (np.minimum if acceleration < 0 else np.maximum)(times, -speed / acceleration)
    return speed * times + acceleration * times**2 / 2


def repeats(count: int | Padded) -> tuple[Array, Array]:
    """The place of each of `count` items in a row, and whether it is real. Padding stands in the last place."""
    value, capacity = (count.value, count.capacity) if isinstance(count, Padded) else (count, count)
    index = jnp.arange(capacity, dtype=float)
    return jnp.minimum(index, value - 1), index < value
