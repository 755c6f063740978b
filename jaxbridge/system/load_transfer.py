"""How an axle's load reaches the deck: at the point where the axle stands, or spread over a length.

By reciprocity, an axle that loads the deck with the pressure p feels any function f of the deck, such as a mode shape
or an influence line, as  ∫ p f dx.  `condensed_track` is a third way for the load to reach the deck.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbridge.core.arrays import Array, Scalar, Truth
from jaxbridge.core.lazy import jax, jnp
from jaxbridge.system.attachments import Matrices
from jaxbridge.system.loads import Load
from jaxbridge.system.structure import Shapes, Structure

# Gauss's rule with four points integrates this many radians of a wave to 4e-5.
(_NODES, _WEIGHTS), _RADIANS_PER_CELL = np.polynomial.legendre.leggauss(4), 4
_FEWEST_CELLS = 48


class LoadTransfer:
    """A point load. The subclasses spread it."""

    @property
    def reach(self) -> Scalar | None:
        """From how far beyond either end an axle acts on the deck. None for a point load."""
        return None

    def carried(self, function: Shapes, kinks: Sequence[Array] = ()) -> Shapes:
        """What an axle at x feels of a function of the deck, which may have `kinks` besides the structure's joints."""
        return function

    def events(self, kinks: list[Array]) -> list[Array]:
        """The positions of an axle at which its load has a kink, if the functions of the deck have these."""
        return kinks

    def sections(self, points: Array) -> Array:
        """By point, the places at which a force in the deck's section is read. The worse of them counts."""
        return points[:, None]

    def wavenumber(self, of_deck: Scalar) -> Scalar:
        """Of the shortest wave that an axle feels."""
        return of_deck

    def added_to(self, matrices: Matrices) -> Matrices:
        """The structure's matrices, with those of whatever spreads the load."""
        return matrices

    def seated(self, load: Load) -> Load:
        """The load, with any coordinates that the surface adds under its wheels."""
        return load

    @property
    def dip(self) -> Shapes | None:
        """How much further a unit load sinks at x than far from the deck, apart from the deck's own deflection."""
        return None


class LoadSpread(NamedTuple):
    """The attachment that spreads each axle evenly over a length."""

    length: Scalar

    def laid_on(self, structure: Structure) -> LoadTransfer:
        return _EvenSpread(structure, self.length)

    def mirrored(self, backward: Truth) -> "LoadSpread":
        return self


@dataclass(frozen=True)
class _EvenSpread(LoadTransfer):
    structure: Structure
    length: Scalar

    @property
    def reach(self) -> Scalar:
        return self.length / 2

    def carried(self, function: Shapes, kinks: Sequence[Array] = ()) -> Shapes:
        """The mean over the loaded length, from the function's running integral. That is tabulated in short cells."""
        structure = self.structure
        joints = [] if structure.joints is None else [jnp.asarray(structure.joints)]
        cells = _FEWEST_CELLS + 2 * jnp.size(structure.shapes(structure.length / 2))
        edges = jnp.sort(jnp.concatenate([np.linspace(0, 1, cells + 1) * structure.length, *joints, *kinks]))
        # A structure whose waves are far shorter than its number of modes suggests fails.
        length = jnp.where(structure.wavenumber * structure.length <= _RADIANS_PER_CELL * cells, self.length, jnp.nan)

        def integral(start: Scalar, end: Scalar) -> Array:
            half = (end - start) / 2
            return half * jnp.tensordot(_WEIGHTS, jax.vmap(function)(start + half * (1 + _NODES)), 1)

        within_cells = jax.vmap(integral)(edges[:-1], edges[1:])
        before_cells = jnp.cumsum(within_cells, axis=0) - within_cells

        def from_start(x: Scalar) -> Array:
            x = jnp.clip(x, 0, structure.length)
            cell = jnp.sum(x > edges[1:-1])
            return before_cells[cell] + integral(edges[cell], x)

        return lambda x: (from_start(x + self.reach) - from_start(x - self.reach)) / length

    def events(self, kinks: list[Array]) -> list[Array]:
        fully_on = jnp.stack([self.reach, self.structure.length - self.reach])
        return [fully_on, *(each + side * self.reach for each in kinks for side in (-1, 1))]
