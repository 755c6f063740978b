"""A crossing cut into segments, inside each of which every load is a smooth function of time.

An event is an axle meeting an end of the deck, a joint, or a kink in the road; or it is a break in a force. The
interval between two events is cut into equal segments, each short enough for one polynomial to follow its loads. So no
time step straddles a kink.
Segments are measured in progress, which `axle_paths` defines. For steady traffic that is the distance travelled, so
cases that differ only in speed share the segments, and share the fitted loads.

The last interval is the free vibration, whose segments are windows of equal duration. The first window is always
computed. The later ones are computed only while a higher peak can still come.

Vehicles still feel an uneven road in the first window, so there it is cut into segments like the rest. How far they get
depends on their speed. The segments therefore go on without end, the same at any speed, and each case has its `cutoff`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import any_case, over_lanes
from jaxbridge.backend.interruption import not_interrupted
from jaxbridge.core.arrays import Array, ByAxle, Number, Scalar
from jaxbridge.core.limits import FREE_PERIODS, MAX_FREE_PERIODS
from jaxbridge.solve import polynomials
from jaxbridge.solve.axle_paths import SteadyPaths, axle_paths
from jaxbridge.system.loads import Axles, Loading

MOST_LATE_WINDOWS = MAX_FREE_PERIODS // FREE_PERIODS - 1
# The next four are in deck lengths. Events that coincide keep a segment this long, which carries the derivative of
# the gap between them.
_SHORTEST = 1e-10
# Each axle is moved by less than this, and each by a different amount. See `_untied`.
_TIE_BREAK = 1e-7
# Axles that enter or leave the deck within this distance of each other count as doing so together.
_SIMULTANEOUS = 1e-6
# The nodes of a fit stay this far inside their segment, so that rounding never puts one beyond a jump in a load.
_NODE_MARGIN = 1e-11
# In m: how far beyond the last event the segments of an uneven road go.
_ENDLESS = 1e6
_ENTRY, _EXIT, _OTHER = 0, 1, 2

Carry = TypeVar("Carry")
Tree = TypeVar("Tree")


class SegmentIndex(NamedTuple):
    interval: Scalar
    # Which of the interval's equal segments.
    part: Scalar


class Segment(NamedTuple):
    # The progress at the start, and over the segment.
    start: Scalar
    length: Scalar
    time: Scalar
    duration: Scalar
    # So many axles have left the deck, and so many have entered it. In one train, first ≤ j < last are on it.
    first: Scalar
    last: Scalar
    # True between simultaneous events, where the set of axles on the deck depends only on their order.
    transient: Scalar
    # True in a window of the free vibration, and in a window that is computed only if a higher peak can come.
    free: Scalar
    late: Scalar
    # The fraction of its length that is run in its duration. It is under 1 only at the schedule's cutoff.
    fraction: Number = 1.0


class _Windows(NamedTuple, Generic[Carry]):
    """The loop over the windows of free vibration."""

    windows: Scalar
    next_segment: SegmentIndex
    carry: Carry
    needed: Scalar


@dataclass(frozen=True, kw_only=True)
class EventSchedule:
    axles: Axles
    paths: SteadyPaths
    deck_length: Scalar
    # From how far beyond either end an axle acts on the deck, and so counts as being on it.
    reach: Number
    speed: Scalar
    # Of the shortest wave in the loads, in radians for a unit of progress; and of the shortest that is fitted.
    wavenumber: Scalar
    fitted_wavenumber: Scalar
    # By axle, the progress at which it enters the deck and leaves it; infinite if it never does.
    entries: ByAxle
    exits: ByAxle
    # Arrays by interval. `entered` and `left` count the axles that have passed each end of the deck.
    starts: Array
    lengths: Array
    parts: Array
    entered: Array
    left: Array
    transient: Array
    # The index of the last interval, the free vibration, and the duration of each of its windows.
    free_interval: Scalar
    window: Scalar
    # When the last axle leaves the deck.
    clear_time: Scalar
    # How many windows are always computed: one, or none if the intervals of a rough road already cover that time.
    regular_windows: int
    # On an uneven road, the progress at which the first window ends.
    cutoff: Scalar | None

    @property
    def times(self) -> tuple[Scalar, Scalar]:
        """When the crossing begins and ends, without the late windows."""
        if self.cutoff is not None:
            return self.starts[0] / self.speed, self.cutoff / self.speed
        return self.starts[0] / self.speed, self.starts[self.free_interval] / self.speed + self.window

    def segment_count(self) -> Scalar:
        """Without the late windows."""
        parts = jnp.where(jnp.arange(len(self.parts)) < self.free_interval, self.parts, 0)
        if self.cutoff is not None:
            parts = jnp.ceil(parts * jnp.clip((self.cutoff - self.starts) / jnp.maximum(self.lengths, _SHORTEST), 0, 1))
        return jnp.sum(parts) + self.regular_windows

    def most_on_deck(self) -> Scalar:
        """The largest number of axles that are on the deck at once."""
        return jnp.max(self.entered - self.left)

    def stops_short(self) -> Scalar:
        """Whether an axle is at rest at some time while it acts on the deck."""
        return jnp.any((self.axles.weights > 0) & (jnp.maximum(self.entries, self.exits) == jnp.inf))

    def segment(self, index: SegmentIndex) -> Segment:
        i, part = index
        free, length = i == self.free_interval, self.lengths[i] / self.parts[i]
        coincident = length <= _SHORTEST * self.deck_length
        length += jax.lax.stop_gradient(jnp.where(coincident, _SHORTEST * self.deck_length - length, 0))
        start = self.starts[i] + part * length
        whole = Segment(
            start=start,
            length=length,
            time=start / self.speed + jnp.where(free, part * self.window, 0),
            duration=jnp.where(free, self.window, length / self.speed),
            first=self.left[i],
            last=self.entered[i],
            transient=~free & (coincident | self.transient[i]),
            free=free,
            late=free & (part >= self.regular_windows),
        )
        return whole if self.cutoff is None else self._ending_at(self.cutoff, whole, part)

    def _ending_at(self, cutoff: Scalar, segment: Segment, part: Scalar) -> Segment:
        """The segment of an uneven road as this case runs it, which is only as far as its own cutoff.

        Cases that run side by side visit the same segments. So a slow case also visits those that only a faster one
        reaches. It spends almost no time in them, and they are marked `transient` and `late`, so that no peak counts.
        """
        share_before_cutoff = (cutoff - segment.start) / segment.length
        unreached = ~segment.free & (share_before_cutoff < _SHORTEST)
        run_whole = segment.free | (share_before_cutoff > 1)
        fraction = jnp.where(unreached, _SHORTEST, jnp.where(run_whole, 1, share_before_cutoff))
        # The late windows follow each other from the cutoff on.
        time_after_cutoff = self.times[1] + jnp.where(segment.free, part * self.window, 0)
        return segment._replace(
            time=jnp.where(segment.free | unreached, time_after_cutoff, segment.time),
            duration=fraction * segment.duration,
            transient=segment.transient | unreached,
            late=segment.late | unreached,
            fraction=fraction,
        )

    def fold(self, visit: Callable[[SegmentIndex, Carry], Carry], carry: Carry) -> Carry:
        """Apply `carry = visit(index, carry)` to each segment in order, without the late windows."""
        return self._fold_until(self.regular_windows, visit, _first_index(), carry)[1]

    def fold_to_last_peak(
        self,
        visit: Callable[[SegmentIndex, Carry, Scalar], Carry],
        carry: Carry,
        peak_may_come: Callable[[Carry], Scalar],
    ) -> Carry:
        """Like `fold`, but go on through the late windows for as long as `peak_may_come(carry)`.

        Cases that run side by side all go on while any of them has to. The third argument of `visit` is therefore
        False in a window that this case does not need, and `visit` must then leave its results as they are.
        """

        def one_more_window(loop: _Windows[Carry]) -> _Windows[Carry]:
            index, carry = self._fold_until(
                loop.windows, lambda index, carry: visit(index, carry, loop.needed), loop.next_segment, loop.carry
            )
            return _Windows(loop.windows + 1, index, carry, loop.needed & peak_may_come(carry))

        def unfinished(loop: _Windows[Carry]) -> Scalar:
            return (loop.windows <= self.regular_windows + MOST_LATE_WINDOWS) & any_case(loop.needed)

        start = _Windows(jnp.int32(self.regular_windows), _first_index(), carry, jnp.bool_(True))
        return jax.lax.while_loop(unfinished, one_more_window, start).carry

    def _fold_until(
        self, windows: Scalar | int, visit: Callable[[SegmentIndex, Carry], Carry], index: SegmentIndex, carry: Carry
    ) -> tuple[SegmentIndex, Carry]:
        """Visit the segments from `index` on, up to the end of so many windows of free vibration."""

        def advance(loop: tuple[SegmentIndex, Carry]) -> tuple[SegmentIndex, Carry]:
            index, carry = loop
            return self._following(index), visit(index, carry)

        def unfinished(loop: tuple[SegmentIndex, Carry]) -> Scalar:
            index, _ = loop
            return ((index.interval < self.free_interval) | (index.part < windows)) & not_interrupted(index.part)

        return jax.lax.while_loop(unfinished, advance, (index, carry))

    def _following(self, index: SegmentIndex) -> SegmentIndex:
        """The next segment; or that of the free vibration, once every case has reached its cutoff."""
        same_interval = (index.part + 1 < self.parts[index.interval]) | (index.interval == self.free_interval)
        index = SegmentIndex(index.interval + ~same_interval, jnp.where(same_interval, index.part + 1, 0))
        if self.cutoff is None:
            return index
        segment = self.segment(index)
        kept = segment.free | any_case(segment.start < self.cutoff)
        return SegmentIndex(jnp.where(kept, index.interval, self.free_interval), jnp.where(kept, index.part, 0))

    def nodes(self, segment: Segment) -> Array:
        """The progress from the start of the segment to each node of a polynomial fit."""
        return self.progress_within(segment, polynomials.NODES)

    def progress_within(self, segment: Segment, u: Array | np.ndarray) -> Array:
        """From the start of the segment, over which u runs from −1 to 1."""
        inward = jax.lax.stop_gradient(_NODE_MARGIN * self.deck_length) * u
        return segment.length * (u + 1) / 2 - inward

    def is_on_deck(self, segment: Segment, axles: Array) -> Array:
        if self.paths.in_order:
            return (axles >= segment.first) & (axles < segment.last)
        return (self.entries[axles] <= segment.start) & (segment.start < self.exits[axles])

    def fit(self, segment: Segment, values: Tree) -> Tree:
        """Polynomials over the segment, from values whose first axis runs over the nodes."""
        matrix = polynomials.fitting_matrix(self.fitted_wavenumber * segment.length)
        return jax.tree.map(lambda each: jnp.tensordot(matrix, each, 1), values)

    def sum_over_axles(
        self,
        segment: Segment,
        per_unit_load: Callable[[Scalar, Scalar], Tree],
        among: range | None = None,
        centrifugal: bool = False,
        factor: Callable[[Scalar, Array], Array] | None = None,
    ) -> Tree:
        """Σ weight_j · per_unit_load(j, x_j) over the axles j on the deck, as polynomials.

        `among` limits the sum to some of the axles. If `centrifugal`, each term is also multiplied by the square of
        the axle's speed over the reference speed. `factor(j, times)` multiplies the weights of forces that vary.
        """
        nodes = self.nodes(segment)

        # The nodes are the last axis, which fills the processor's vectors. `jit` saves tracing the function twice.
        @jax.jit
        def at_nodes(axle: Scalar, x: Array) -> Tree:
            return over_lanes(lambda one: per_unit_load(axle, one), x, polynomials.TERMS)

        def add(axle: Scalar, sums: Tree) -> Tree:
            x, pace = jax.jvp(
                lambda ahead: self.paths.position(axle, segment.start, ahead), (nodes,), (jnp.ones_like(nodes),)
            )
            weight = self.axles.weights[axle]
            if not self.paths.in_order:
                weight = weight * self.is_on_deck(segment, axle)
            if centrifugal:
                weight = weight * pace**2
            if factor is not None:
                weight = weight * factor(axle, (segment.start + nodes) / self.speed)
            return jax.tree.map(lambda total, value: total + weight * value, sums, at_nodes(axle, self.on_deck(x)))

        # Only a single load has its axles in order, and those are all of one kind.
        first, last = segment.first, segment.last
        if not self.paths.in_order:
            among = among or range(len(self.exits))
            first, last = jnp.int32(among.start), jnp.int32(among.stop)
        shapes = at_nodes.eval_shape(first, jnp.asarray(polynomials.NODES))
        sums = jax.lax.fori_loop(first, last, add, jax.tree.map(lambda each: jnp.zeros(each.shape), shapes))
        return self.fit(segment, jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), sums))

    def on_deck(self, x: Array) -> Array:
        """Put back an axle that rounding has left just off the deck, without losing the derivative of its position."""
        return x + jax.lax.stop_gradient(jnp.clip(x, -self.reach, self.deck_length + self.reach) - x)


def _first_index() -> SegmentIndex:
    return SegmentIndex(jnp.int32(0), jnp.int32(0))


def schedule_events(
    loading: Loading,
    deck_length: Scalar,
    reach: Scalar | None,
    joints: list[Array],
    wavenumber: Scalar,
    free_time: Callable[[Scalar], Scalar],
) -> EventSchedule:
    """The schedule of loads that cross a deck.

    Args:
        loading: The axles, how they travel, and the road.
        deck_length: Along the path of the loads, in m.
        reach: From how far beyond either end an axle acts on the deck; None if it does not.
        joints: Arrays of the positions at which a load or a signal has a kink.
        wavenumber: Of the shortest wave in the shapes, in rad/m.
        free_time: Gives the duration of a window of free vibration, from the time at which the deck is clear.
    """
    axles, speed, road = _untied(loading.axles, deck_length), loading.speed, loading.road
    paths = axle_paths(axles.offsets, deck_length, loading)
    entries, exits = jnp.where(axles.weights > 0, paths.entries_and_exits(reach), jnp.inf)
    begin, end, cutoff = jnp.zeros(()), jnp.max(jnp.where(exits < jnp.inf, exits, 0)), None
    clear_time = end / speed
    window, of_deck = free_time(clear_time), wavenumber
    if road is not None:
        begin = paths.progress_to(jnp.reshape(-road.approach, 1))[0, 0] if paths.in_order else begin - road.approach
        cutoff, end = end + speed * window, end + _ENDLESS
        wavenumber = jnp.maximum(wavenumber, road.wavenumber)
        joints = joints if road.knots is None else [*joints, road.knots]
    if reach is not None:
        begin = jnp.minimum(begin, jnp.min(entries))
    events, kinds = _events(axles, paths, jnp.stack([entries, exits]), joints, begin, end)
    for breaks in [speed * each.breaks for each in loading.variations.values() if each.breaks is not None]:
        events = jnp.concatenate([events, jnp.where((breaks > begin) & (breaks < end), breaks, jnp.inf)])
        kinds = jnp.pad(kinds, (0, len(breaks)), constant_values=_OTHER)
    if road is not None:
        events, kinds = jnp.concatenate([begin[None], events, end[None]]), jnp.pad(kinds, 1, constant_values=_OTHER)
    events, kinds = jax.lax.sort_key_val(events, kinds)

    happens = events < jnp.inf
    free_interval, starts = jnp.sum(happens[1:], dtype=jnp.int32), jnp.where(happens, events, 0)
    lengths = jnp.where(jnp.arange(len(starts)) < free_interval, jnp.roll(starts, -1) - starts, 0)
    entered, left = (jnp.cumsum(happens & (kinds == kind), dtype=jnp.int32) for kind in (_ENTRY, _EXIT))
    # A load is the product of a shape and a force, so their frequencies add up.
    of_forces: Number = 0.0
    if loading.variations:
        of_forces = jnp.max(jnp.array([each.rate for each in loading.variations.values()], float)) / speed
        # At least a radian over the crossing, since a harmonic of 0 Hz is constant and its gradient is not.
        of_forces = jnp.maximum(of_forces, 1 / (speed * clear_time))
    wavenumber, fitted_wavenumber = (
        jax.lax.stop_gradient(paths.wavenumber(each, begin, end if cutoff is None else cutoff) + of_forces)
        for each in (wavenumber, of_deck if loading.reads_road_at_each_step else wavenumber)
    )
    phases = jnp.where((entered > left) | (road is not None), lengths * fitted_wavenumber, 0)
    # The small deduction keeps rounding from deciding the count where the ratio is a whole number.
    parts = jnp.clip(jnp.ceil(phases / polynomials.LONGEST_PHASE - 1e-6), 1, 2**30).astype(jnp.int32)
    return EventSchedule(
        axles=axles,
        paths=paths,
        entries=entries,
        exits=exits,
        deck_length=deck_length,
        reach=0.0 if reach is None else reach,
        speed=speed,
        wavenumber=wavenumber,
        fitted_wavenumber=fitted_wavenumber,
        starts=starts,
        lengths=lengths,
        parts=parts,
        entered=entered,
        left=left,
        transient=_between_simultaneous(paths, entries, exits, entered, left),
        free_interval=free_interval,
        window=window,
        clear_time=clear_time,
        regular_windows=int(road is None),
        cutoff=cutoff,
    )


def _untied(axles: Axles, deck_length: Scalar) -> Axles:
    """The axles, moved very slightly so that no two of them have an event at the same instant.

    Round numbers often make two events coincide. A peak that lies on one of them moves with that event as parameters
    change, so its gradient is right only if the two can be told apart. Multiples of the golden ratio, modulo 1, stay
    as far from each other as any sequence can.
    """
    fractions = np.arange(len(axles.offsets)) * (math.sqrt(5) - 1) / 2 % 1
    return axles._replace(
        offsets=jnp.asarray(axles.offsets) + _TIE_BREAK * fractions * jax.lax.stop_gradient(deck_length)
    )


def _events(
    axles: Axles, paths: SteadyPaths, at_ends: Array, joints: list[Array], begin: Scalar, end: Scalar
) -> tuple[Array, Array]:
    """The progress at each event, unsorted, and its kind. It is infinite for one that is left out."""
    inner = [paths.progress_at(each) for each in joints]
    inner = [jnp.where((axles.weights > 0) & (each >= begin) & (each <= end), each, jnp.inf) for each in inner]
    events = jnp.concatenate([at_ends, *inner])
    kinds = jnp.broadcast_to(jnp.minimum(jnp.arange(len(events), dtype=jnp.int32), _OTHER)[:, None], events.shape)
    return events.ravel(), kinds.ravel()


def _between_simultaneous(paths: SteadyPaths, entries: ByAxle, exits: ByAxle, entered: Array, left: Array) -> Array:
    """By interval: whether the entry or exit before it and the one after it are simultaneous."""
    entries, exits = (
        jnp.pad(each if paths.in_order else jnp.sort(each), 1, constant_values=(-jnp.inf, jnp.inf))
        for each in jax.lax.stop_gradient((entries, exits))
    )
    before = jnp.maximum(entries[entered], exits[left])
    after = jnp.minimum(entries[entered + 1], exits[left + 1])
    return after - before < _SIMULTANEOUS * paths.deck_length
