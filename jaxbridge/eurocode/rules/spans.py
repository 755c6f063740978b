"""A deck's spans, and the determinant length that follows from them."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxbridge.system.structure import Layout

if TYPE_CHECKING:
    import xarray

# The factor on the mean span, by the number of continuous spans.
_CONTINUITY_FACTORS = (1.0, 1.2, 1.3, 1.4, 1.5)
# A support moves less than this fraction of the spans on both its sides. Elastic bearings do move.
_SUPPORT_MOTION = 0.35
# A support that moves more is told by the hogging over it, with a peak of this fraction of the largest curvature.
_LEAST_HOGGING = 0.3
# Two spans are continuous if a load on one deflects the other by more than this fraction.
_LEAST_CONTINUITY = 0.05


@dataclass(frozen=True)
class Spans:
    """Span lengths, grouped into continuous units: a row of simple spans has one in each unit."""

    units: tuple[tuple[float, ...], ...]
    clamped: bool = False
    arch: bool = False
    estimated: bool = False
    # The next four are as in `Layout`.
    line_beam: bool = True
    plane: bool = False
    stiffens: bool = False
    other_forces: str = ""
    # Where each span begins along the path of the loads, if they do not simply follow each other from its start.
    starts: tuple[float, ...] = ()
    # These two are as in `Layout`.
    overhangs: tuple[float, ...] = (0.0, 0.0)
    wall_height: float | None = None

    @property
    def lengths(self) -> list[float]:
        return [span for unit in self.units for span in unit]

    @property
    def simple(self) -> list[float]:
        """The simply supported spans."""
        return [unit[0] for unit in self.units if len(unit) == 1 and not (self.clamped or self.arch)]

    def extents(self, deck_length: float) -> np.ndarray:
        """Where each span begins and ends along the path of the loads, which on an arch is longer than the span."""
        lengths = np.array(self.lengths)
        if self.starts:
            return np.column_stack([self.starts, self.starts + lengths])
        ends = np.cumsum([0, *lengths]) * deck_length / lengths.sum()
        return np.column_stack([ends[:-1], ends[1:]])

    def determinant_lengths(self) -> list[float]:
        """LΦ of each unit: k times the mean span and at least the longest, or half the span of an arch.

        A portal frame counts as a beam that is continuous over its walls and its deck.
        """
        if self.arch:
            return [self.lengths[0] / 2]
        units = self.units if self.wall_height is None else [(self.wall_height, *self.lengths, self.wall_height)]
        return [max(_CONTINUITY_FACTORS[min(len(u), 5) - 1] * sum(u) / len(u), *u) for u in units]


def stated_spans(layout: Layout | None) -> Spans | None:
    if layout is None:
        return None
    lengths, overhangs = (tuple(map(float, np.ravel(each))) for each in (layout.spans, layout.overhangs))
    return Spans(
        units=(lengths,),
        starts=tuple(np.cumsum([overhangs[0], *lengths[:-1]]).tolist()) if any(overhangs) else (),
        overhangs=overhangs,
        wall_height=None if layout.wall_height is None else float(layout.wall_height),
        clamped=bool(layout.clamped),
        arch=bool(layout.arch),
        line_beam=bool(layout.line_beam),
        plane=bool(layout.plane),
        stiffens=layout.stiffens,
        other_forces=layout.other_forces,
    )


def estimated_spans(modes: "xarray.Dataset") -> Spans:
    """The spans that mass-normalised shapes show.

    The deflection at x under a unit load at y is  G(x, y) = Σ φ(x) φ(y)/ω².  The supports are the dips of √G(x, x).
    """
    from scipy.signal import find_peaks

    x, scaled = modes["x"].values, modes["displacement"].values / modes["frequency"].values[:, None]
    motion = np.linalg.norm(scaled, axis=0)
    dips, found = find_peaks(-motion, prominence=0)
    depth = motion[dips] / (motion[dips] + found["prominences"])
    supports, sagging = dips[depth <= _SUPPORT_MOTION], _sagging(scaled)
    # A deck also hogs over cross girders and hangers, but then its ends are still and its motion hardly dips.
    elastic = min(motion[0], motion[-1]) > 0.01 * motion.max()
    for peak in find_peaks(-sagging, height=0, prominence=_LEAST_HOGGING)[0]:
        known, dipping = ((np.abs(each - peak) < len(x) / 25).any() for each in (supports, dips[depth < 0.8]))
        if not known and (elastic or dipping):
            supports = np.sort(np.r_[supports, peak])

    units: list[list[float]] = []
    previous, starts = None, list[float]()
    for first, last in itertools.pairwise([0, *supports, len(x) - 1]):
        crest = first + int(np.argmax(motion[first : last + 1]))
        # An overhang moves most at its tip and does not sag, and an embankment hardly moves at all.
        overhang = crest in (0, len(x) - 1) and np.median(sagging[first : last + 1]) < 0.05
        if overhang or motion[crest] < 0.01 * motion.max():
            continue
        moving = first + np.flatnonzero(motion[first : last + 1] > 1e-3 * motion[crest])
        start, end = max(moving[0] - 1, first), min(moving[-1] + 1, last)
        shape = scaled[:, crest] / motion[crest]
        if previous is None or abs(shape @ previous) < _LEAST_CONTINUITY:
            units.append([])
        starts.append(_support_position(x, motion, start))
        units[-1].append(_support_position(x, motion, end) - starts[-1])
        previous = shape
    lengths = tuple(map(tuple, units)) or ((float(x[-1] - x[0]),),)
    return Spans(lengths, estimated=True, line_beam=False, starts=tuple(starts))


def _sagging(scaled: np.ndarray) -> np.ndarray:
    """The curvature under a uniform load, over its largest size. Wide differences keep rounding out of it."""
    deflection, step = scaled.sum(axis=1) @ scaled, max(scaled.shape[1] // 50, 1)
    curvature = 2 * deflection[step:-step] - deflection[: -2 * step] - deflection[2 * step :]
    return np.pad(curvature, step, "edge") / max(np.abs(curvature).max(), np.finfo(float).tiny)


def _support_position(x: np.ndarray, motion: np.ndarray, i: int) -> float:
    """The tip of the V that the motion makes around sample i, by linear interpolation to zero."""
    if i in (0, len(x) - 1) or motion[i] == 0:
        return float(x[i])
    # The support lies towards the neighbour that is nearer to its own straight line's zero.
    side = 1 if motion[i + 1] < motion[i - 1] else -1
    fall = motion[i - side] - motion[i]
    return float(x[i] + side * (x[1] - x[0]) * (min(motion[i] / fall, 0.5) if fall > 0 else 0))
