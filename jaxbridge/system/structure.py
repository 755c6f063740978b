"""All that the integrators know of a bridge."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

from jaxbridge.core.lazy import Array

Shapes = Callable[[Array], Array]


@dataclass(frozen=True)
class Probe:
    """How a quantity follows from the coordinates q: `shapes(x) @ q`, differentiated `order` times in time.

    If `shapes` returns several rows, the peak is the largest among them.
    """

    shapes: Shapes
    order: int = 0
    # Applied to that value, for a quantity that is not linear in q.
    transform: Callable[[Array], Array] | None = None
    # influence(x, load_x): the exact static value under a unit load. It replaces the static part of the modal sum.
    influence: Callable[[Array, Array], Array] | None = None


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The equations  M q̈ + C q̇ + K q + nonlinear_force(q, q̇) = Σ F_j shapes(x_j),  for n coordinates q.

    `mass`, `damping` and `stiffness` are each n values (a diagonal) or a symmetric n × n matrix.
    Functions of x take one position, in metres along the deck, and are smooth between the `joints`.
    They run inside compiled loops, so keep them to plain arithmetic and indexing.
    """

    length: Array
    mass: Array
    damping: Array
    stiffness: Array
    # Downward deflection under a wheel at x, per unit of each coordinate.
    shapes: Shapes
    # Of the shortest wave in any shape, in rad/m.
    wavenumber: Array
    # A smooth function of q, or of q and q̇ if it requires two arguments. At rest it is zero, and has no slope in q:
    # that part belongs in `stiffness`.
    nonlinear_force: Callable[..., Array] | None = None
    # Quantities besides displacement, velocity and acceleration, or other definitions of those.
    probes: dict[str, Probe] = field(default_factory=dict)
    # Interior points where a shape or one of its derivatives jumps.
    joints: Array | None = None
    # Height of the unloaded running surface above the approaches.
    rise: Callable[[Array], Array] | None = None
    # Outward displacement over the radius: an axle of mass M adds M v² centrifugal(x) to the right side.
    centrifugal: Shapes | None = None
    # The diagonal stiffness behind the static deflection in `drf`, if that is not `stiffness`.
    static_stiffness: Array | None = None
    # The first circular frequency of the "vertical" plane and of a "radial" one. Default: the lowest, as vertical.
    first_frequencies: dict[str, Array] | None = None
    # ω₁ and L in the speed parameter πv/(ω₁L). Default: the first vertical frequency, and `length`.
    reference_frequency: Array | None = None
    reference_length: Array | None = None
    # Like `shapes`, under a wheel in lane 2 of mixed traffic. Default: every lane has `shapes`.
    second_lane: Shapes | None = None

    @property
    def velocity_dependent(self) -> bool:
        """Whether the nonlinear force takes the velocities. An argument with a default does not count."""
        try:
            arguments = inspect.signature(self.nonlinear_force).parameters.values()  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return False
        return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in arguments) > 1

    def force_at(self, q: Array, rate: Array) -> Array:
        """The nonlinear force, whichever arguments it takes."""
        assert self.nonlinear_force is not None
        return self.nonlinear_force(q, rate) if self.velocity_dependent else self.nonlinear_force(q)
