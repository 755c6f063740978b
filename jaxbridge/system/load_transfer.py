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

# Gauss's rule with n points integrates about 3(n − 3) radians of a wave to 1e-5.
_RADIANS_PER_POINT, _SPARE_POINTS = 3, 3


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
        """The mean over the loaded length, by Gauss's rule on each smooth piece of it."""
        structure = self.structure
        joints = [] if structure.joints is None else [jnp.asarray(structure.joints)]
        edges = jnp.sort(jnp.concatenate([jnp.stack([0.0, structure.length]), *joints, *kinks]))
        # The waves get shorter as modes are added. A case that still has too few points fails.
        count = 2 * _SPARE_POINTS + jnp.size(structure.shapes(structure.length / 2)) // 3
        resolved = structure.wavenumber * self.length <= _RADIANS_PER_POINT * (count - _SPARE_POINTS)
        nodes, weights = np.polynomial.legendre.leggauss(count)

        def mean(x: Scalar) -> Array:
            loaded = jnp.clip(jnp.stack([x - self.reach, x + self.reach])[:, None], edges[:-1], edges[1:])
            middles, halves = (loaded[1] + loaded[0])[:, None] / 2, (loaded[1] - loaded[0])[:, None] / 2
            values = jax.vmap(function)((middles + halves * nodes).ravel())
            return jnp.tensordot((halves * weights).ravel(), values, 1) / jnp.where(resolved, self.length, jnp.nan)

        return mean

    def events(self, kinks: list[Array]) -> list[Array]:
        fully_on = jnp.stack([self.reach, self.structure.length - self.reach])
        return [fully_on, *(each + side * self.reach for each in kinks for side in (-1, 1))]
