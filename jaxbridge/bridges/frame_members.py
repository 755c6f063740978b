"""The shapes that a portal frame's modes are made of: polynomials of high degree along each member (Ritz's method)."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxbridge.bridges import legendre
from jaxbridge.core.lazy import Array, jnp


class FrameMotion(NamedTuple):
    """The last axis of each runs over the shapes, and the one before it over the Legendre coefficients.

    "Along" is the direction of the traffic. A wall is measured upward from its foot, and a rotation is positive if the
    deck then slopes down.
    """

    deck_down: Array
    deck_along: Array
    # With a first axis over the two walls.
    walls_down: Array
    walls_along: Array
    # By direction (horizontal, vertical and rotational), foot and shape.
    feet: Array

    def vertical_shares(self) -> Array:
        """The part of the deck's mean square motion that is vertical."""
        down, along = (legendre.norms(len(each) - 1) @ each**2 for each in (self.deck_down, self.deck_along))
        return down / (down + along)

    def deck_cubics(self) -> Array:
        """The cubic with the deflection and the slope of the deck at both its ends."""
        degree = len(self.deck_down) - 1
        return legendre.beam_shapes(3) @ np.linalg.inv(legendre.beam_shapes(degree))[:4] @ self.deck_down


def frame_motion(modes: int, yielding: tuple[bool, ...], span: Array, height: Array) -> FrameMotion:
    """Enough shapes for so many modes. `yielding` says in which of the three directions the feet can move."""
    bending = legendre.beam_shapes(legendre.degree_for(modes))
    # A member has about half as many waves of stretching at most. The first two shapes are those of its ends.
    degree = legendre.degree_for(modes // 2)
    stretching = np.hstack([np.eye(degree + 1, 2) @ [[0.5, 0.5], [-0.5, 0.5]], legendre.bubbles(degree)])

    inner = (len(bending) - 4, len(stretching) - 2)
    sizes = [6, 2 * sum(yielding), 3 * inner[0], 3 * inner[1]]
    at_corners, at_feet, bent, stretched = np.split(np.eye(sum(sizes)), list(itertools.accumulate(sizes))[:-1])
    corners, feet = at_corners.reshape(3, 2, -1), np.zeros((3, 2, sum(sizes)))
    feet[list(yielding)] = at_feet.reshape(-1, 2, sum(sizes))
    bent, stretched = bent.reshape(3, inner[0], -1), stretched.reshape(3, inner[1], -1)

    def bend(member: int, moves: np.ndarray, turns: np.ndarray, length: Array) -> Array:
        return bending[:, [0, 2]] @ moves + length * (bending[:, [1, 3]] @ turns) + bending[:, 4:] @ bent[member]

    def stretch(member: int, moves: np.ndarray) -> Array:
        return stretching @ np.vstack([moves, stretched[member]])

    # For each wall: by direction, its foot and then its corner.
    walls = [np.stack([feet[:, side], corners[:, side]], axis=1) for side in (0, 1)]
    return FrameMotion(
        deck_down=bend(2, corners[1], corners[2], span),
        deck_along=stretch(2, corners[0]),
        walls_down=np.stack([stretch(side, ends[1]) for side, ends in enumerate(walls)]),
        walls_along=jnp.stack([bend(side, ends[0], ends[2], height) for side, ends in enumerate(walls)]),
        feet=feet,
    )
