"""What can be attached to any structure. An attachment adds to its matrices, and may add coordinates of its own."""

import math
from typing import NamedTuple

import numpy as np

from jaxbridge.core.arrays import Array, Scalar, Truth
from jaxbridge.core.lazy import jnp
from jaxbridge.system.structure import Structure


class Matrices(NamedTuple):
    """Each is a diagonal or a square matrix. The structure's coordinates come first, and then the attachments'."""

    mass: Array
    damping: Array
    stiffness: Array


def as_square(matrix: Array) -> Array:
    return matrix * np.eye(len(matrix)) if matrix.ndim == 1 else matrix


class Damper(NamedTuple):
    """A tuned mass damper: a mass that hangs from the deck on a spring and a dashpot."""

    mass: Scalar
    # In Hz, on a fixed base.
    frequency: Scalar
    damping_ratio: Scalar
    # As a fraction of the path of the loads.
    position: Scalar

    @property
    def omega(self) -> Scalar:
        return 2 * math.pi * self.frequency

    def attached(self, structure: Structure, matrices: Matrices) -> Matrices:
        """The matrices with one more coordinate, the damper's own displacement."""
        mass, damping, stiffness = (jnp.pad(as_square(each), (0, 1)) for each in matrices)
        deck = jnp.atleast_1d(structure.shapes(self.position * structure.length))
        itself = np.eye(len(mass))[-1]
        stroke = itself - jnp.pad(deck, (0, len(mass) - len(deck)))
        link = self.mass * jnp.outer(stroke, stroke)
        return Matrices(
            mass=mass + self.mass * np.diag(itself),
            damping=damping + 2 * self.damping_ratio * self.omega * link,
            stiffness=stiffness + self.omega**2 * link,
        )

    def mirrored(self, backward: Truth) -> "Damper":
        """At the same point of a structure that is `mirrored`."""
        return self._replace(position=jnp.where(backward, 1 - self.position, self.position))
