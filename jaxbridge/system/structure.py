"""All that the engine and the check know of a bridge."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

from jaxbridge.core.arrays import Truth
from jaxbridge.core.lazy import Array, jnp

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
    # Like `shapes`, but on q̇: the part of the dashpots' static effect that the modal sum misses.
    from_dashpots: Shapes | None = None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a deck is supported, as the railway check needs to know it. Without one, it looks at the mode shapes."""

    # The lengths of the spans, over which the deck is continuous. That of an arch is its chord.
    spans: Array
    # The lengths of deck before the first support and after the last.
    overhangs: Array = (0.0, 0.0)
    # Of a portal frame, from the deck's axis to the feet.
    wall_height: Array | None = None
    # Whether an end is held against turning.
    clamped: bool = False
    arch: Truth = False
    # Whether it is straight and square and only bends, so that it has no twist to check.
    plane: Truth = False
    # Whether it behaves as a line beam that is free to turn on its supports.
    line_beam: Truth = False
    # Whether a nonlinear force only stiffens it as it sags, so that its linear deflections are on the safe side.
    stiffens: bool = False
    # In words, any forces in its sections besides the bending moment and the shear force.
    other_forces: str = ""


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
    # The same for lanes 3, 4 and so on.
    further_lanes: tuple[Shapes, ...] = ()
    layout: Layout | None = None
    # An n × n matrix that adds to `damping`. It is kept apart so that `modes` can show what the dashpots give.
    dashpots: Array | None = None
    # For a drawing of a frame: by point, its x and its height; and by point, direction and coordinate, its motion.
    outline: tuple[Array, Array] | None = None

    @property
    def paths(self) -> tuple[Shapes, ...]:
        """The shapes under a wheel in each lane, from lane 1 on. A single path serves every lane."""
        if self.second_lane is None and not self.further_lanes:
            return (self.shapes,)
        return (self.shapes, self.second_lane or self.shapes, *self.further_lanes)

    def all_probes(self) -> dict[str, Probe]:
        """By default, displacement is read under the wheels, and velocity and acceleration where displacement is."""
        shapes = self.probes.get("displacement", Probe(self.shapes)).shapes
        names = ("displacement", "velocity", "acceleration")
        return {name: Probe(shapes, order) for order, name in enumerate(names)} | self.probes

    def mirrored(self, backward: Truth) -> "Structure":
        """If `backward`, the structure as loads meet it from its far end. Outputs are read where they were.

        `backward` may be traced, so that both directions share a compiled program.
        """

        def on_deck(x: Array) -> Array:
            return jnp.where(backward, self.length - x, x)

        def under_load(function: Shapes) -> Shapes:
            return lambda x: function(on_deck(x))

        def probe(own: Probe) -> Probe:
            line = own.influence
            return own if line is None else dataclasses.replace(own, influence=lambda x, load: line(x, on_deck(load)))

        return dataclasses.replace(
            self,
            shapes=under_load(self.shapes),
            second_lane=None if self.second_lane is None else under_load(self.second_lane),
            further_lanes=tuple(map(under_load, self.further_lanes)),
            rise=None if self.rise is None else under_load(self.rise),
            centrifugal=None if self.centrifugal is None else under_load(self.centrifugal),
            joints=None if self.joints is None else jnp.sort(on_deck(jnp.asarray(self.joints))),
            probes={name: probe(each) for name, each in self.all_probes().items()},
        )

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
