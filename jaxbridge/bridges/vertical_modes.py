"""Which modes of a bridge are vertical ones, and so give its first frequency."""

from jaxbridge.core.lazy import Array

# Of the largest root mean square, which is 1 % of the effect. The lateral modes of a finite-element model are seldom
# exactly level.
_LEAST_SIZE = 0.1
# Of the largest vertical share, which is all but 1. Below it a mode moves the deck more sideways than vertically.
_LEAST_SHARE = 0.5


def is_vertical(sizes: Array, shares: Array | None) -> Array:
    """By mode, whether it moves the track appreciably, and the deck mainly up and down. NumPy or JAX arrays.

    `sizes` are the root mean squares of the mass-normalised vertical shapes along the track. `shares` are the
    vertical parts of the deck's mean square motion, if they are known. They tell the sway of a frame, which also bends
    its deck a little.
    """
    moving = sizes > _LEAST_SIZE * sizes.max()
    if shares is None:
        return moving
    return moving & (shares >= _LEAST_SHARE * (shares * moving).max())
