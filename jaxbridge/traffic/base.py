"""All that the integrators know of traffic."""

from typing import ClassVar, NamedTuple

from jaxbridge._lazy import Array, jnp
from jaxbridge.inputs.parameters import Padded, parameter
from jaxbridge.model import Model
from jaxbridge.quantities import Quantity


class Axles(NamedTuple):
    """Distances behind the first axle, ascending, and static weights. Padding weighs nothing and comes last."""

    offsets: Array
    weights: Array


class Traffic(Model):
    """Axles at a constant speed. As it stands they press with their weights, whatever the deck does."""

    quantities: ClassVar[dict[str, Quantity]] = {
        "min_contact_force": Quantity(
            "N", "Least force under any axle; negative if a wheel would lift off", positional=False, least=True
        )
    }
    # The parameters that move the axles relative to each other or change their weights.
    layout: ClassVar[tuple[str, ...]] = ()

    speed: Array = parameter("m/s", "Speed along the deck", above=0, default=None)
    speed_parameter: Array = parameter("1", "S = πv/(ω₁L), in place of speed", above=0, default=None)

    def check_keys(self) -> None:
        self.one_of("speed", "speed_parameter")

    def axles(self) -> Axles:
        raise NotImplementedError

    def period(self) -> Array:
        """The distance at which the loads repeat, or NaN. It sets the resonance speeds."""
        return jnp.nan


def repeats(count: int | Padded) -> tuple[Array, Array]:
    """The place of each of `count` items in a row, and whether it is real. Padding stands in the last place."""
    value, capacity = (count.value, count.capacity) if isinstance(count, Padded) else (count, count)
    index = jnp.arange(capacity, dtype=float)
    return jnp.minimum(index, value - 1), index < value
