"""What every choice of what to save offers to `solve`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

import jax.numpy as jnp

from jaxbridge.core.arrays import ByPosition, ByRow, Scalar
from jaxbridge.core.quantities import AMPLIFICATION, MOTION, Quantity
from jaxbridge.core.request import Status
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.error_control import Details, Run
from jaxbridge.solve.methods.base import Method, Progress
from jaxbridge.solve.saving.statics import typical_deflection
from jaxbridge.system.assembly import System


@dataclass(frozen=True, kw_only=True)
class Save(ABC, Generic[Details]):
    # The quantities that are wanted of the deck, and of the traffic.
    of_deck: dict[str, Quantity]
    of_traffic: dict[str, Quantity]
    # As fractions of the deck.
    at: ByPosition

    def deck_signals(self) -> dict[str, Quantity]:
        """The deck always has a signal, so that a crossing that diverges is always noticed."""
        signals = {name: each for name, each in self.of_deck.items() if name not in AMPLIFICATION}
        if not signals or len(signals) < len(self.of_deck):
            signals.setdefault("displacement", MOTION["displacement"])
        return signals

    @abstractmethod
    def traffic_signals(self, system: System) -> dict[str, float]:
        """The signals of masses and vehicles that have to be read, each with the relative error allowed in it."""

    @abstractmethod
    def free_time(self, system: System, clear_time: Scalar) -> Scalar:
        """For how long the free vibration is always followed, from the time at which the deck is clear."""

    @abstractmethod
    def run(self, method: Method[Progress]) -> Run[Details]:
        """Solve the crossing once."""


def checked_status(crossing: Crossing, peaks: ByRow, status: Scalar) -> Scalar:
    """A run has diverged if a peak is not finite, or a deflection is a million times what the axles cause at rest."""
    diverged, rows = ~jnp.all(jnp.isfinite(peaks)), crossing.outputs.rows.get("displacement")
    if rows is not None:
        diverged |= jnp.any(peaks[rows] > 1e6 * len(crossing.schedule.axles.weights) * typical_deflection(crossing))
    return jnp.where(diverged & (status == Status.OK), Status.DIVERGED, status).astype(jnp.int32)
