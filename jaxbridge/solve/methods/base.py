"""What every numerical method offers to `solve`."""

import copy
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import ByMode, ByRow, Number, Scalar, Truth
from jaxbridge.core.limits import MAX_STEPS
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.schedule import Segment
from jaxbridge.solve.signals.recorders import Record, Recorder

# What a method carries from one segment to the next: the motion, and what it needs to estimate its error.
Progress = TypeVar("Progress")
# The radians for which a disturbance of the traffic is taken to last, as at a damping ratio of 0.1.
_TRAFFIC_RADIANS = 10.0


class ModalState(NamedTuple):
    q: ByMode
    rate: ByMode


class RowPeaks(NamedTuple):
    """What a method finds over a whole crossing. `error_control.Run` explains the last three."""

    values: ByRow
    times: ByRow
    segment_sum: ByRow
    error_estimate: ByRow
    status: Scalar


class Method(ABC, Generic[Progress]):
    """A way to step through the segments of one crossing, with each step cut into `subdivisions` parts."""

    # At θ radians a step, a free vibration gains an error of  phase_error × θ^order  in each radian.
    order: ClassVar[int]
    phase_error: ClassVar[float] = 0.0
    control: ClassVar[Control]

    def __init__(self, crossing: Crossing, subdivisions: Number = 1.0) -> None:
        self.crossing, self.subdivisions = crossing, subdivisions

    @abstractmethod
    def automatic_step(self) -> Scalar:
        """The shortest step that the method would choose in any segment, before it is subdivided."""

    @abstractmethod
    def fastest_rate(self) -> Scalar:
        """A bound on the circular frequencies in the response, in rad/s."""

    @abstractmethod
    def start(self) -> Progress:
        """Before the first segment."""

    @abstractmethod
    def advance(
        self, segment: Segment, progress: Progress, recorder: Recorder[Record], peaks: ByRow
    ) -> tuple[Progress, Record, Scalar]:
        """Step through one segment. Returns the progress, what the recorder kept, and the length of the steps.

        `peaks` are the largest magnitudes of the signals so far, to which the tolerance is relative.
        """

    @abstractmethod
    def deck_state(self, progress: Progress) -> ModalState: ...

    @abstractmethod
    def assess(self, progress: Progress, peaks: ByRow) -> tuple[ByRow, Scalar]:
        """After the last segment: an estimate of the largest error in each signal, and the status."""

    @abstractmethod
    def find_peaks(self) -> RowPeaks:
        """The peaks over the whole crossing. Each method has its own quickest way to them."""

    @property
    def rows(self) -> dict[str, np.ndarray]:
        """The row numbers of each signal, by position and side. Those of the deck come first."""
        return self.crossing.outputs.rows

    @property
    def row_count(self) -> int:
        return sum(each.size for each in self.rows.values())

    def needed_room(self) -> tuple[Number, Number]:
        """The `Settings.capacity` that this case needs, and how many numbers it then holds."""
        return 0, 0

    def traffic_rate(self) -> Scalar:
        """The highest circular frequency, apart from the deck's own, that the steps have to follow."""
        return self.crossing.loading_rate()

    def longest_step(self, automatic: Scalar) -> Number:
        """The step before it is subdivided: the method's own choice, or else the user's.

        The reruns that estimate the error of the user's step are at least as fine as the method would choose. Merely
        halving a step that is far too long can leave the answer as wrong as before, and so hide the error.
        """
        solver = self.crossing.settings.solver
        if solver.time_step is None:
            return automatic
        given = float(solver.time_step)
        if not solver.error_estimate:
            return given
        # Twice the method's step, because the first rerun halves it.
        return jnp.where(self.subdivisions == 1, given, jnp.minimum(given, 2 * automatic))

    def most_steps(self) -> Scalar:
        """An upper estimate for the whole crossing, before the steps are subdivided."""
        steps = self.crossing.duration / self.longest_step(self.automatic_step())
        return jax.lax.stop_gradient(steps + self.crossing.schedule.segment_count())

    def has_too_many_steps(self) -> Scalar:
        """Traffic that stops on the deck would take steps without end."""
        too_many = self.most_steps() * self.subdivisions > MAX_STEPS
        return too_many if self.crossing.loading.travel is None else too_many | self.crossing.schedule.stops_short()

    def hurried(self, futile: Truth) -> Self:
        """If the case is `futile`, the method with a single step in each segment, so that it fails at once."""
        method = copy.copy(self)
        # `count_steps` turns a count that is over the limit into 1.
        method.subdivisions = jnp.where(futile, jnp.inf, self.subdivisions)
        return method

    def accurate_step(self) -> Scalar:
        """Roughly the longest fixed step that keeps the promised accuracy. A user's longer step draws a warning.

        A suddenly applied load makes each mode vibrate by its static deflection. That gives the mode's share of each
        signal, and so the relative error that its vibration may have.
        """
        deck, outputs = self.crossing.deck, self.crossing.outputs
        amplitudes = outputs.gain(deck) * jnp.max(jnp.abs(deck.sampled_shapes()), axis=0) / deck.omega
        sizes = outputs.floored(jnp.max(amplitudes, axis=1))
        allowed = jnp.min(
            (outputs.tolerance * sizes)[:, None] / amplitudes, axis=0, initial=jnp.inf, where=amplitudes > 0
        )
        radians = self._radians_within(allowed, deck.decay_radians(self.crossing.duration))
        # A mode that may be wrong by its whole size need not be resolved.
        for_deck = jnp.min(jnp.where(allowed < 1, radians / deck.omega, jnp.inf))
        tolerance = min([float(np.min(outputs.tolerance)), *self.crossing.traffic_signals.values()])
        for_traffic = self._radians_within(tolerance, _TRAFFIC_RADIANS) / self.traffic_rate()
        return jax.lax.stop_gradient(jnp.minimum(for_deck, for_traffic))

    def _radians_within(self, error: Number, lasting_radians: Number) -> ByMode:
        """The radians in a step at which both the cubic between steps and the drift in phase stay within the error."""
        for_cubic = jnp.asarray(384 * error) ** 0.25
        if not self.phase_error:
            return for_cubic
        return jnp.minimum(for_cubic, (error / (self.phase_error * lasting_radians)) ** (1 / self.order))
