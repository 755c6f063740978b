"""The user's own `vmap` over a crossing, run by `over_lanes`.

Under `jax.vmap`, a loop whose length differs between the cases copies all that it carries in each step, and a crossing
carries its whole history.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import over_lanes
from jaxbridge.core.arrays import Array

# In the user's program XLA dispatches each operation on its own, so a block is wider than one of a sweep.
_CPU_LANES = 128


class Level(NamedTuple):
    """One `vmap`: which arguments it maps over, and its size."""

    mapped: tuple[bool, ...]
    size: int


@dataclass(frozen=True)
class InLanes:
    """A function of arrays under any number of `vmap`s, the outermost first. Each maps over a first axis."""

    function: Callable[..., list[Array]]
    levels: tuple[Level, ...] = ()

    def under(self, level: Level) -> "InLanes":
        return InLanes(self.function, (level, *self.levels))

    def __call__(self, *arguments: Array) -> list[Array]:
        sizes = tuple(each.size for each in self.levels)
        count = math.prod(sizes)
        blocks = max(math.ceil(count / _CPU_LANES), 1) if jax.default_backend() == "cpu" else 1
        width = math.ceil(count / blocks)
        # The last case fills the last block.
        cases = np.minimum(np.arange(blocks * width), count - 1).reshape(blocks, width)
        varying = [i for i in range(len(arguments)) if any(each.mapped[i] for each in self.levels)]

        def one_case(own: list[Array]) -> list[Array]:
            given = dict(zip(varying, own, strict=True))
            return self.function(*(given.get(i, each) for i, each in enumerate(arguments)))

        def block(own: list[Array]) -> list[Array]:
            hidden_one = jax.lax.optimization_barrier(jnp.ones(()))
            found = over_lanes(one_case, [jnp.moveaxis(each, 0, -1) for each in own], width, hidden_one)
            return [jnp.moveaxis(each, -1, 0) for each in found]

        found = jax.lax.map(block, [self._by_case(i, arguments[i])[cases] for i in varying])
        return [each.reshape(-1, *each.shape[2:])[:count].reshape(*sizes, *each.shape[2:]) for each in found]

    def _by_case(self, index: int, argument: Array) -> Array:
        """The argument with one first axis over all the cases."""
        unmapped = [k for k, each in enumerate(self.levels) if not each.mapped[index]]
        expanded = jnp.expand_dims(argument, unmapped)
        own_shape = expanded.shape[len(self.levels) :]
        return jnp.broadcast_to(expanded, (*(each.size for each in self.levels), *own_shape)).reshape(-1, *own_shape)
