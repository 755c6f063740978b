"""Where each axle is as a crossing goes on.

Progress s is the time multiplied by a reference speed v. An axle with its own speed vⱼ and acceleration aⱼ has covered

    d = pace·s + bend·s²/2,    pace = vⱼ/v,    bend = aⱼ/v²,

and is then d − offset beyond the end of the deck at which it enters. In steady traffic d = s. An axle that comes to
rest stays there.
"""

from dataclasses import dataclass

import jax.numpy as jnp

from jaxbridge.core.arrays import Array, ByAxle, Number, Scalar
from jaxbridge.system.loads import Loading


@dataclass(frozen=True)
class SteadyPaths:
    """One train at a constant speed."""

    offsets: ByAxle
    deck_length: Scalar

    @property
    def in_order(self) -> bool:
        """Whether the axles enter and leave the deck in the order of their indices."""
        return True

    def position(self, axle: Array, progress: Number, further: Number = 0.0) -> Array:
        """Along the deck, at `progress + further`. Keeping the two apart keeps a short segment's positions precise."""
        return progress - self.offsets[axle] + further

    def entries_and_exits(self, reach: Scalar | None) -> Array:
        """A row of each, by axle, if an axle acts on the deck from `reach` beyond either end."""
        length = self.deck_length
        return self.progress_to(jnp.stack([0.0, length] if reach is None else [-reach, length + reach]))

    def progress_to(self, distances: Array) -> Array:
        """By distance and axle, when the axle is so far beyond the end at which it enters; infinite if it never is."""
        return distances[:, None] + self.offsets

    def progress_at(self, x: Array) -> Array:
        """The same for positions along the deck."""
        return self.progress_to(x)

    def wavenumber(self, per_metre: Scalar, begin: Scalar, end: Scalar) -> Scalar:
        """The radians in a unit of progress, at most, of a wave on the deck."""
        return per_metre


@dataclass(frozen=True)
class UnsteadyPaths(SteadyPaths):
    pace: ByAxle
    bend: ByAxle
    # 1 or −1. None for one train that moves forward.
    direction: ByAxle | None

    @property
    def in_order(self) -> bool:
        return self.direction is None

    def position(self, axle: Array, progress: Number, further: Number = 0.0) -> Array:
        bend, first_pace = self.bend[axle], self.pace[axle]
        pace = first_pace + bend * progress
        further = jnp.where(pace + bend * further > 0, further, -pace / jnp.where(bend == 0, 1, bend))
        beyond = (first_pace + pace) / 2 * progress - self.offsets[axle] + further * (pace + bend * further / 2)
        if self.direction is None:
            return beyond
        return jnp.where(self.direction[axle] > 0, beyond, self.deck_length - beyond)

    def progress_to(self, distances: Array) -> Array:
        return self._progress_to_cover(distances[:, None] + self.offsets)

    def progress_at(self, x: Array) -> Array:
        if self.direction is None:
            return self.progress_to(x)
        beyond = jnp.where(self.direction > 0, x[:, None], self.deck_length - x[:, None])
        return self._progress_to_cover(beyond + self.offsets)

    def _progress_to_cover(self, distance: Array) -> Array:
        pace_squared = self.pace**2 + 2 * self.bend * distance
        pace = jnp.sqrt(jnp.where(pace_squared > 0, pace_squared, 1))
        return jnp.where(pace_squared > 0, 2 * distance / (self.pace + pace), jnp.inf)

    def wavenumber(self, per_metre: Scalar, begin: Scalar, end: Scalar) -> Scalar:
        """The second term shortens the segments where the change of speed itself bends the wave."""
        fastest = jnp.max(self.pace + jnp.maximum(self.bend * begin, self.bend * end))
        return per_metre * fastest + 2 * jnp.sqrt(per_metre * jnp.max(jnp.abs(self.bend)))


@dataclass(frozen=True)
class StandingPaths(SteadyPaths):
    """A force that stays at x, from the start until the progress `end`."""

    x: Scalar
    end: Scalar

    def position(self, axle: Array, progress: Number, further: Number = 0.0) -> Array:
        return self.x + jnp.zeros_like(self.offsets[axle] + further)

    def entries_and_exits(self, reach: Scalar | None) -> Array:
        return jnp.stack([0.0, self.end])[:, None] + self.offsets

    def progress_to(self, distances: Array) -> Array:
        return jnp.full((len(distances), len(self.offsets)), jnp.inf)

    def wavenumber(self, per_metre: Scalar, begin: Scalar, end: Scalar) -> Scalar:
        return jnp.zeros(())


def axle_paths(offsets: ByAxle, deck_length: Scalar, loading: Loading) -> SteadyPaths:
    speed, travel, stand = loading.speed, loading.travel, loading.stand
    if stand is not None:
        return StandingPaths(offsets, deck_length, stand.position * deck_length, stand.duration * speed)
    if travel is None:
        return SteadyPaths(offsets, deck_length)
    direction = None if travel.direction is None else jnp.asarray(travel.direction)
    return UnsteadyPaths(offsets, deck_length, travel.speed / speed, travel.acceleration / speed**2, direction)
