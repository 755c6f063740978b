"""Influence lines as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse

_BY_SECTION = ("x", "values", "coordinates", "readout", "names", "truncated")


@dataclass(frozen=True)
class Lines:
    """Influence lines of one effect: `values[i, j]` is that at `x[i]` under a unit load at `loads[j]`."""

    x: np.ndarray
    # Ascending. Between them a line is straight, and beyond them it is zero.
    loads: np.ndarray
    values: np.ndarray
    # By section, the effect per unit of each of the structure's coordinates.
    coordinates: np.ndarray | None = None
    # By section, its share of each row that `Vibrate` gives.
    readout: np.ndarray | None = None
    # What a table calls each section.
    names: np.ndarray | None = None
    # By section, whether its line is a sum over a fixed list of modes, and so too small.
    truncated: np.ndarray | None = None

    def take(self, rows: np.ndarray | slice | list[int]) -> "Lines":
        return replace(self, **{name: each[rows] for name, each in self._arrays().items()})

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: vars(self)[name] for name in _BY_SECTION if vars(self)[name] is not None}

    @staticmethod
    def joined(parts: Sequence["Lines"]) -> "Lines":
        """Lines with the same loads and the same kinds of array, one after the other."""
        return replace(parts[0], **{n: np.concatenate([vars(each)[n] for each in parts]) for n in parts[0]._arrays()})


def sampling_matrix(
    points: np.ndarray, rows: np.ndarray, at: np.ndarray, weights: np.ndarray | float, count: int
) -> "sparse.coo_array":
    """The sparse matrix that, from a line's values at `points`, adds up `weights` × line(`at`) in each of `rows`."""
    from scipy import sparse

    rows, at, weights = np.broadcast_arrays(rows, at, weights)
    within = (at >= points[0]) & (at <= points[-1])
    rows, at, weights = rows[within], at[within], weights[within]
    left = np.minimum(np.searchsorted(points, at, "right"), len(points) - 1) - 1
    right_share = weights * (at - points[left]) / (points[left + 1] - points[left])
    entries = (np.r_[weights - right_share, right_share], (np.r_[rows, rows], np.r_[left, left + 1]))
    return sparse.coo_array(entries, shape=(count, len(points)))
