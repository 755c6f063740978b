"""The loads on a structure: rows of axles, how each row travels, and how it answers the motion of the deck."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from jaxbridge.core.arrays import Array, ByAxle, Number, Scalar
from jaxbridge.core.lazy import jax, jnp

Tree = TypeVar("Tree")


class Axles(NamedTuple):
    """Distances before the deck at time zero, and static weights. Padding weighs nothing.

    The distances ascend from zero, with the padding last, unless the axles have a `Travel` with directions.
    """

    offsets: ByAxle
    weights: ByAxle


class Travel(NamedTuple):
    """How each axle moves, where that is not all at one constant speed."""

    # At time zero.
    speed: ByAxle
    acceleration: ByAxle
    # 1 from the start of the deck, or −1 from its end. None if all move forward as one train.
    direction: np.ndarray | None = None
    # The number of its lane or track. None if all are in lane 1.
    lane: np.ndarray | None = None


class Inertia(NamedTuple):
    """Axles that follow the deck. Each factor, 0 or 1, switches a term of their acceleration."""

    inertia: Array
    coriolis: Array
    centripetal: Array


class VehicleMatrices(NamedTuple):
    """mass z̈ + damping ż + stiffness z = −wheelsᵀ (change in the contact forces),  for a vehicle's coordinates z."""

    mass: Array
    damping: Array
    stiffness: Array
    # A row for each axle: the displacement of the top of its contact spring, per unit of each coordinate.
    wheels: Array
    contact_stiffness: ByAxle
    contact_damping: ByAxle
    # A row for each part: its displacement or angle, per unit of each coordinate.
    parts: Array
    # The distance behind the vehicle's first axle, and the static weight.
    offsets: ByAxle
    weights: ByAxle
    # On a track, a row for each axle: the inertia force that the track takes off the deck, per unit of each z̈.
    track_inertia: Array | None = None


class Fleet(NamedTuple):
    """Sprung vehicles, all with the same number of coordinates and of axles."""

    # The name of each part. Those that end in "pitch" are angles.
    parts: tuple[str, ...]
    # Each array has a leading axis over the vehicles, of length one if they are all equal.
    matrices: VehicleMatrices
    lift_off: bool
    # Whether the wheels vibrate on their contact far faster than a deck does, as steel wheels do on a rail.
    stiff_contact: bool

    @property
    def wheel_count(self) -> int:
        return self.matrices.wheels.shape[1]


class Road(NamedTuple):
    """The unevenness of the running surface, upward, on the deck and off it."""

    height: Callable[[Scalar], Scalar]
    wavenumber: Number
    # Where the height or one of its derivatives jumps.
    knots: Array | None
    # How far before the deck the first axle starts.
    approach: Number = 0.0
    # The gradient that a wheel starting at x has been climbing steadily; None if it starts from level ground.
    steady_gradient: Callable[[Scalar], Scalar] | None = None
    # Whether it was drawn from a spectrum, and so has short waves everywhere.
    rough: bool = False


class Variation(NamedTuple):
    """How forces vary in time. Each presses with its weight times `factor(t)`."""

    factor: Callable[[Scalar], Scalar]
    # The highest circular frequency in it between the `breaks`. None until `solve.smoothness` has found it.
    rate: Number | None
    # The times at which it, or one of its derivatives, jumps.
    breaks: Array | None = None
    # The order of size of the factor.
    size: Number = 1.0
    # If the rate is to be found, the factor's derivatives with respect to its parameters, as one array.
    sensitivities: Callable[[Scalar], Array] | None = None


class Stand(NamedTuple):
    """Where a force that does not move acts, as a fraction of the deck, and for how long from time zero."""

    position: Scalar
    duration: Scalar


class Load(NamedTuple):
    """One train, convoy or row of forces."""

    axles: Axles
    # Of its first axle, at time zero.
    speed: Scalar
    # None if it moves forward in lane 1 at that speed throughout.
    travel: Travel | None
    # None for forces, which press with their weights whatever the deck does.
    coupling: Inertia | Fleet | None
    # The lightest and the heaviest axle, before any is spread over several points.
    weight_range: tuple[Scalar, Scalar]
    # These two are for forces. One that stands is the only load, and its speed merely measures the time.
    variation: Variation | None = None
    stand: Stand | None = None


@dataclass(frozen=True, kw_only=True)
class Loading:
    """All the loads as one row of axles: the wheels of the vehicles, then the masses, and then the forces."""

    axles: Axles
    # That of the first load, by which the progress of the crossing is measured.
    speed: Scalar
    travel: Travel | None
    fleet: Fleet | None
    inertia: Inertia | None
    vehicle_axles: range
    mass_axles: range
    force_axles: range
    road: Road | None
    least_weight: Scalar
    greatest_weight: Scalar
    # By the range of their axles, for those forces that vary.
    variations: dict[range, Variation]
    stand: Stand | None

    def factor(self, axle: Scalar, times: Array) -> Array:
        """By time, what multiplies the weight of this axle."""
        factor = jnp.ones_like(times)
        for axles, variation in self.variations.items():
            factor = jnp.where((axle >= axles.start) & (axle < axles.stop), jax.vmap(variation.factor)(times), factor)
        return factor

    @property
    def coupled(self) -> bool:
        """Whether any contact force depends on the motion."""
        return self.fleet is not None or self.inertia is not None

    @property
    def reads_road_at_each_step(self) -> bool:
        """Whether vehicles read the road itself, and not a polynomial fitted to it in each segment.

        The short waves of a rough road would need hundreds of segments, and a segment costs more than its steps.
        Masses feel the curvature of the road, which only the polynomials make smooth enough.
        """
        return self.road is not None and self.road.rough and self.inertia is None

    @property
    def lift_off(self) -> bool:
        return self.fleet is not None and self.fleet.lift_off


def combine(loads: Sequence[Load], road: Road | None = None) -> Loading:
    """Where there are several loads, each needs a `Travel` with directions and lanes."""
    vehicles = _of_one_size([each for each in loads if isinstance(each.coupling, Fleet)])
    masses = [each for each in loads if isinstance(each.coupling, Inertia)]
    forces = [each for each in loads if each.coupling is None]
    ordered = vehicles + masses + forces
    wheel_count, mass_count, force_count = (
        sum(len(each.axles.weights) for each in kind) for kind in (vehicles, masses, forces)
    )
    coupled_count = wheel_count + mass_count
    firsts = np.cumsum([0, *(len(each.axles.weights) for each in ordered)]).tolist()
    return Loading(
        axles=_joined([each.axles for each in ordered]),
        speed=loads[0].speed,
        travel=_joined([each.travel for each in ordered]),
        fleet=_one_fleet([each.coupling for each in vehicles if isinstance(each.coupling, Fleet)]),
        inertia=_one_inertia(masses),
        vehicle_axles=range(wheel_count),
        mass_axles=range(wheel_count, coupled_count),
        force_axles=range(coupled_count, coupled_count + force_count),
        road=road,
        least_weight=jnp.min(jnp.stack([each.weight_range[0] for each in loads])),
        greatest_weight=jnp.max(jnp.stack([each.weight_range[1] for each in loads])),
        variations={range(*firsts[k : k + 2]): each.variation for k, each in enumerate(ordered) if each.variation},
        stand=loads[0].stand,
    )


def _joined(trees: list[Tree]) -> Tree:
    """Arrays end to end. Constants stay constants, so that the lanes and directions are known at compile time."""

    def join(*arrays: Array) -> Array | np.ndarray:
        constant = all(isinstance(each, np.ndarray) for each in arrays)
        return np.concatenate(arrays) if constant else jnp.concatenate(arrays)

    return trees[0] if len(trees) == 1 else jax.tree.map(join, *trees)


def _one_fleet(fleets: list[Fleet]) -> Fleet | None:
    if not fleets:
        return None
    return fleets[0]._replace(
        matrices=_joined([each.matrices for each in fleets]), stiff_contact=any(each.stiff_contact for each in fleets)
    )


def _one_inertia(masses: list[Load]) -> Inertia | None:
    """The factors of a single row of masses stay scalars. Those of several rows are by axle."""
    factors = [each.coupling for each in masses if isinstance(each.coupling, Inertia)]
    if len(factors) < 2:
        return factors[0] if factors else None
    by_axle = [
        Inertia(*(jnp.full(len(load.axles.weights), factor) for factor in own))
        for load, own in zip(masses, factors, strict=True)
    ]
    return _joined(by_axle)


def _of_one_size(vehicles: list[Load]) -> list[Load]:
    """The same vehicles, all padded to the same parts and to as many coordinates and wheels. Padding never moves."""
    fleets = [each.coupling for each in vehicles if isinstance(each.coupling, Fleet)]
    if len(fleets) < 2:
        return vehicles
    parts = tuple(dict.fromkeys(name for fleet in fleets for name in fleet.parts))
    size = max(fleet.matrices.mass.shape[1] for fleet in fleets)
    wheels = max(fleet.wheel_count for fleet in fleets)

    def padded(load: Load, fleet: Fleet) -> Load:
        count = len(load.axles.weights) // fleet.wheel_count
        # The added wheels of a vehicle go with its last, and weigh nothing.
        own_wheel = np.minimum(np.arange(wheels), fleet.wheel_count - 1)
        source = (fleet.wheel_count * np.arange(count)[:, None] + own_wheel).ravel()
        is_real = np.tile(np.arange(wheels) < fleet.wheel_count, count)
        return load._replace(
            axles=Axles(load.axles.offsets[source], load.axles.weights[source] * is_real),
            travel=jax.tree.map(lambda by_axle: by_axle[source], load.travel),
            coupling=fleet._replace(parts=parts, matrices=_padded_matrices(fleet, count, parts, size, wheels)),
        )

    return [padded(load, fleet) for load, fleet in zip(vehicles, fleets, strict=True)]


def _padded_matrices(fleet: Fleet, count: int, parts: tuple[str, ...], size: int, wheels: int) -> VehicleMatrices:
    def pad(array: Array, *shape: int) -> Array:
        return jnp.pad(array, [(0, 0), *((0, new - old) for new, old in zip(shape, array.shape[1:], strict=True))])

    own = jax.tree.map(lambda each: jnp.broadcast_to(each, (count, *each.shape[1:])), fleet.matrices)
    added = np.diag(np.arange(size) >= own.mass.shape[1]).astype(float)
    same_part = (np.array(parts, str)[:, None] == np.array(fleet.parts, str)).astype(float)
    return VehicleMatrices(
        mass=pad(own.mass, size, size) + added,
        damping=pad(own.damping, size, size),
        stiffness=pad(own.stiffness, size, size) + added,
        wheels=pad(own.wheels, wheels, size),
        contact_stiffness=pad(own.contact_stiffness, wheels),
        contact_damping=pad(own.contact_damping, wheels),
        parts=same_part @ pad(own.parts, len(fleet.parts), size),
        offsets=pad(own.offsets, wheels),
        weights=pad(own.weights, wheels),
        track_inertia=None if own.track_inertia is None else pad(own.track_inertia, wheels, size),
    )


def lightest(weights: ByAxle) -> Scalar:
    """The weight of the lightest real axle."""
    return jnp.min(jnp.where(weights > 0, weights, jnp.inf))
