"""A system as every method takes it: with the signals that are read from it, and its schedule of events."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByMode, ByRow, Polynomial, Scalar
from jaxbridge.core.quantities import GRAVITY, MONITOR_TOLERANCE
from jaxbridge.core.request import Settings
from jaxbridge.solve.schedule import EventSchedule, Segment
from jaxbridge.solve.signals.outputs import Outputs
from jaxbridge.system.loads import Loading
from jaxbridge.system.modal_system import ModalSystem
from jaxbridge.system.structure import Shapes


@dataclass(frozen=True, kw_only=True)
class Crossing:
    deck: ModalSystem
    loading: Loading
    schedule: EventSchedule
    # The signals that are read from the deck.
    outputs: Outputs
    # Those that are read from the masses and vehicles, each with the relative error that is allowed in it.
    traffic_signals: dict[str, float]
    settings: Settings
    # The structure's functions of these names, as an axle feels them.
    rise: Shapes | None
    centrifugal: Shapes | None

    @property
    def duration(self) -> Scalar:
        begin, end = self.schedule.times
        return end - begin

    def loading_rate(self) -> Scalar:
        """The highest circular frequency in the loads."""
        return self.schedule.wavenumber * self.schedule.speed

    def is_asked_for(self, signal: str) -> bool:
        """Whether this signal of the traffic is wanted for itself, and not only watched to warn of lift-off."""
        return self.traffic_signals.get(signal, MONITOR_TOLERANCE) < MONITOR_TOLERANCE

    def path_under(self, axle: Scalar, x: Scalar) -> Array:
        """The shapes of the structure's coordinates in this axle's lane."""
        first, *others = self.deck.paths
        shapes, travel = first(x), self.loading.travel
        if travel is None or travel.lane is None:
            return shapes
        for number, path in enumerate(others, 2):
            if np.any(travel.lane == number):
                shapes = jnp.where(jnp.asarray(travel.lane == number)[axle], path(x), shapes)
        return shapes

    def shapes_under(self, axle: Scalar, x: Scalar) -> ByMode:
        """The shapes of the modes in this axle's lane."""
        return self.deck.project(self.path_under(axle, x))

    def constant_loads(
        self, segment: Segment, correction: Callable[[Scalar], ByRow] | None
    ) -> tuple[Polynomial, Polynomial | None]:
        """What does not depend on the motion: the weights of the forces, and on a curve every axle's outward push.

        Returns the modal loads, and the outputs' static `correction` summed over the forces.
        """
        schedule, forces = self.schedule, self.loading.force_axles
        centrifugal = self.centrifugal if self.loading.stand is None else None
        per_weight = schedule.speed**2 / GRAVITY
        # In one steady row of forces every axle has the reference speed, so a single sum gives the outward push too.
        in_one_sum = self.loading.travel is None and bool(forces) and not self.loading.variations
        factor = self.loading.factor if self.loading.variations else None

        def outward(axle: Scalar, x: Scalar) -> Array | None:
            return None if centrifugal is None else centrifugal(x)

        def per_unit_load(axle: Scalar, x: Scalar) -> tuple[Array, Array | None, ByRow | None]:
            corrected = None if correction is None else correction(x)
            return jnp.atleast_1d(self.path_under(axle, x)), outward(axle, x) if in_one_sum else None, corrected

        if forces:
            loads, push, corrections = schedule.sum_over_axles(segment, per_unit_load, forces, factor=factor)
        else:
            loads, push, corrections = jnp.zeros((1, len(self.deck.vectors))), None, None
        if centrifugal is not None and not in_one_sum:
            push = schedule.sum_over_axles(segment, outward, centrifugal=True)
        if push is not None:
            loads = loads + push * per_weight if forces else push * per_weight
        return self.deck.project(loads), corrections
