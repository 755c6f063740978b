"""Cycles of stress, and the damage that they do to a steel detail."""

import numpy as np

# The cycles at the detail category, at the constant amplitude limit and at the cut-off limit.
_AT_CATEGORY, _AT_KNEE, _AT_CUT_OFF = 2e6, 5e6, 1e8


def rainflow(history: np.ndarray) -> np.ndarray:
    """The range of each cycle, the largest first, in a history that repeats (ASTM E1049, 5.4.5).

    Starting and ending at the highest value closes every cycle.
    """
    top = int(np.argmax(history))
    values = np.r_[history[top:], history[: top + 1]]
    values = values[np.r_[True, np.diff(values) != 0]]
    values = values[np.diff(np.sign(np.diff(values)), prepend=0, append=0) != 0]
    # A range that is smaller than both its neighbours is a cycle. Taking all those out at once leaves few for the loop.
    sizes = np.abs(np.diff(values))
    inner = 1 + np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:]))
    ranges, open_points = sizes[inner].tolist(), []
    for value in np.delete(values, np.r_[inner, inner + 1]).tolist():
        open_points.append(value)
        while len(open_points) >= 3 and abs(value - open_points[-2]) >= abs(open_points[-2] - open_points[-3]):
            ranges.append(abs(open_points[-2] - open_points[-3]))
            del open_points[-3:-1]
    return -np.sort(-np.array(ranges))


def strength_limits(category: float) -> tuple[float, float]:
    """The constant amplitude limit Δσ_D and the cut-off limit Δσ_L."""
    knee = category * (_AT_CATEGORY / _AT_KNEE) ** (1 / 3)
    return knee, knee * (_AT_KNEE / _AT_CUT_OFF) ** (1 / 5)


def damage(ranges: np.ndarray, category: float) -> np.ndarray:
    """1/N for each range of stress, on the curve of EN 1993-1-9 with slopes of 3 and 5."""
    knee, cut_off = strength_limits(category)
    return (ranges >= cut_off) * (ranges / knee) ** np.where(ranges >= knee, 3, 5) / _AT_KNEE
