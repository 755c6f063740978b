"""The influence lines of a deck along its track, and the modes that its dynamic load effects are built from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.quantities import SECTION_FORCES
from jaxbridge.core.request import Case
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.sweep.single_case import run_kernel

# In m. Twist is the change in the rails' difference of level over this base.
GAUGE, TWIST_BASE = 1.435, 3.0
# Static effects are read at this many intervals to a span or more, and dynamic ones at so many sections.
_INTERVALS_PER_SPAN, SECTIONS_PER_SPAN = 40, 21
# In deck lengths: how far a span's end sections lie inside it, and how far loads stand on either side of a section.
_INSIDE, BESIDE_SECTION = 1e-5, 2e-6
# With so many modes, the modal sum of the deflection under LM71 is within 0.1 % of the exact one.
_MODES_PER_SPAN, _FEWEST_MODES = 6, 12
_PROBES = {"moment": "bending_moment", "shear": "shear_force", "end_rotation": "end_rotation", "torsion": "twist"}


@dataclass(frozen=True)
class Lines:
    """Influence lines of one effect: `values[i, j]` is that at `x[i]` under a unit load at `loads[j]`."""

    x: np.ndarray
    # Ascending. Between them a line is straight, and beyond them it is zero.
    loads: np.ndarray
    values: np.ndarray
    # By section and mode, the effect per unit of each mode that the check includes.
    modal: np.ndarray | None = None
    # By section, its row among those of `Influence.probes` at `Influence.sections`, one probe after the other.
    probe_rows: np.ndarray | None = None

    def take(self, rows: Any) -> "Lines":
        modal, probe_rows = (None if each is None else each[rows] for each in (self.modal, self.probe_rows))
        return Lines(self.x[rows], self.loads, self.values[rows], modal, probe_rows)


@dataclass(frozen=True, kw_only=True)
class Influence:
    # Of "deflection", "moment", "shear", "end_rotation" and "twist", those that the model gives.
    # "joint_rotation" is the angle through which the track turns where two decks meet.
    # "detail" is the moment at the section that is checked for fatigue; see `_needs_mirror` for its second row.
    lines: dict[str, Lines]
    # The indices of the sections at which dynamic effects are read.
    coarse: np.ndarray
    # The modes that the check includes: circular frequencies, the damping matrix, and the shapes at the loads.
    omega: np.ndarray
    damping: np.ndarray
    shapes: np.ndarray
    linear: bool
    # The quantities whose dynamic effects can be read, and the positions of their sections in the structure, in m.
    probes: tuple[str, ...]
    sections: np.ndarray
    on_centre_line: bool
    # If the lines are sums over a fixed list of modes, how many of those move the track. The sums are then too small.
    truncated_to: int | None


def influence_of(analysis: Analysis) -> Influence:
    from jaxbridge.solve.influence_lines import Tabulate

    many = max(_MODES_PER_SPAN * len(analysis.spans.lengths), _FEWEST_MODES)
    bridge, length = analysis.bridge.along_track().for_statics(many), analysis.length
    x, coarse = _sections(analysis)
    # The last two sections are that of the detail and its mirror image.
    detail = _detail_position(analysis)
    at = np.append(x, np.clip([detail, length - detail], x[0], x[-1]))
    beside = BESIDE_SECTION * length
    loads = np.sort(np.r_[0, at - beside, at + beside, (x[1:] + x[:-1]) / 2, length])
    # At a skew end one rail meets the deck early, so the loads act over more than its length, and the rails' mean
    # deflection has a kink. The deck is then read on the centre line, whose probe is stretched over that length.
    stretch = 1 + bridge.overrun() / length
    loads, on_centre_line = stretch * loads, stretch > 1 + _INSIDE
    found = run_kernel(Tabulate(tuple(_PROBES.values()), on_centre_line), Case(bridge, None, stretch * at), loads)
    loads, first = np.unique(loads, return_index=True)
    omega, shapes = found["omega"], found["shapes"][:, first]
    size = np.abs(shapes).max(axis=1)
    # The damper shifts the frequencies slightly when more modes are added.
    highest = 2 * math.pi * float(analysis.modes["frequency"].max()) * (1 + 1e-3)
    kept = np.flatnonzero((omega <= highest) & (size > 1e-6 * size.max()))

    dynamic = ("displacement", *(name for name in SECTION_FORCES if name in found["exact"]))

    def lines_of(name: str, where: np.ndarray) -> Lines:
        modal, exact = found["modal"][name], found["exact"].get(name)
        values = modal / omega**2 @ shapes if exact is None else exact[:, first]
        rows = dynamic.index(name) * len(at) + np.arange(len(at)) if name in dynamic else None
        return Lines(where, loads, values, modal[:, kept], rows)

    lines = {"deflection": lines_of("displacement", at).take(slice(-2))}
    for name in ("moment", "shear"):
        if _PROBES[name] in found["exact"]:
            lines[name] = lines_of(_PROBES[name], at).take(slice(-2))
    if "moment" in lines:
        lines["detail"] = lines_of("bending_moment", at).take([-2, -1] if _needs_mirror(analysis, detail) else [-2])
    if "end_rotation" in found["exact"]:
        lines |= _rotations(lines_of("end_rotation", np.array([0, length])), analysis)
    elif not analysis.spans.arch:
        lines |= _rotations(_end_slopes(lines["deflection"], analysis), analysis)
    if "twist" in found["modal"]:
        lines["twist"] = _twist_of_member(lines_of("twist", at).take(slice(-2)))
    elif (twist := _twist_of_surface(bridge)) is not None:
        lines["twist"] = twist
    converged = bridge.is_built_in() and bridge.listed_modes() is None
    return Influence(
        lines=lines,
        coarse=coarse,
        omega=omega[kept],
        damping=found["damping"][np.ix_(kept, kept)],
        shapes=shapes[kept],
        probes=dynamic,
        sections=stretch * at,
        on_centre_line=on_centre_line,
        linear=bool(found["linear"]),
        truncated_to=None if converged else int((size > 0.1 * size.max()).sum()),
    )


def _needs_mirror(analysis: Analysis, detail: float) -> bool:
    """A symmetric deck is crossed only forward. The mirrored section then stands for the backward crossing."""
    one_way = not any(each.backward for each in analysis.directions)
    return analysis.situation.rules.directions == "both" and one_way and abs(2 * detail / analysis.length - 1) > 1e-6


def sampling_matrix(points: np.ndarray, rows: np.ndarray, at: np.ndarray, weights: Any, count: int) -> Any:
    """The sparse matrix that, from a line's values at `points`, adds up `weights` × line(`at`) in each of `rows`."""
    from scipy import sparse

    rows, at, weights = np.broadcast_arrays(rows, at, weights)
    within = (at >= points[0]) & (at <= points[-1])
    rows, at, weights = rows[within], at[within], weights[within]
    left = np.minimum(np.searchsorted(points, at, "right"), len(points) - 1) - 1
    right_share = weights * (at - points[left]) / (points[left + 1] - points[left])
    entries = (np.r_[weights - right_share, right_share], (np.r_[rows, rows], np.r_[left, left + 1]))
    return sparse.csr_array(entries, shape=(count, len(points)))


def _sections(analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced in each span and overhang, from just inside one end to just inside the other; and every few."""
    length = analysis.length
    edges = np.unique(np.clip(np.r_[0, analysis.spans.extents(length).ravel(), length], 0, length))
    edges = np.r_[0, edges[1:][np.diff(edges) > 1e-3 * length][:-1], length]
    # A table of modes may have waves that are much shorter than its spans.
    waves = analysis.modes.attrs["half_waves"] * np.diff(edges).max() / length
    intervals = _INTERVALS_PER_SPAN * min(math.ceil(waves / 10), 5)
    x = np.linspace(edges[:-1] + _INSIDE * length, edges[1:] - _INSIDE * length, intervals + 1, axis=1)
    return x.ravel(), np.arange(x.size).reshape(x.shape)[:, :: intervals // (SECTIONS_PER_SPAN - 1)].ravel()


def _detail_position(analysis: Analysis) -> float:
    if (stated := analysis.situation.rules.detail_at) is not None:
        return float(stated * analysis.length)
    return float(analysis.spans.extents(analysis.length)[np.argmax(analysis.spans.lengths)].mean())


def _end_slopes(deflection: Lines, analysis: Analysis) -> Lines:
    """At both ends of each continuous unit, positive when it sags."""
    extents, x = analysis.spans.extents(analysis.length), deflection.x
    last = np.cumsum([len(unit) for unit in analysis.spans.units]) - 1
    places, rows = list[float](), list[np.ndarray]()
    for start, end in zip(extents[np.r_[0, last[:-1] + 1], 0], extents[last, 1], strict=True):
        inside = np.flatnonzero((x > start) & (x < end))
        for place, near in ((start, inside[:5]), (end, inside[-5:])):
            # The section at the support is left out: a support that the shapes show may be slightly misplaced.
            near = near[np.argsort(np.abs(x[near] - place))[1:]]
            places.append(place)
            rows.append(np.polynomial.polynomial.polyfit(np.abs(x[near] - place), deflection.values[near], 3)[1])
    return Lines(np.array(places), deflection.loads, np.array(rows))


def _rotations(slopes: Lines, analysis: Analysis) -> dict[str, Lines]:
    """From the slopes at both ends of each unit. Where two decks meet, the track turns through the sum of theirs."""
    x, loads, values = slopes.x, slopes.loads, slopes.values
    ends = np.arange(1, len(x) - 1, 2)
    ends = ends[x[ends + 1] - x[ends] < TWIST_BASE]
    abutments = slopes.take(np.setdiff1d(np.arange(len(x)), np.r_[ends, ends + 1]))
    places, sums = x[ends], values[ends] + values[ends + 1]
    if analysis.situation.rules.spans_in_row > len(analysis.spans.lengths):
        # A like deck follows this one, and the load model stands on both.
        places, loads = np.r_[places, x[-1]], np.r_[loads, loads[-1] + loads[1:]]
        sums = np.vstack([np.pad(sums, ((0, 0), (0, values.shape[1] - 1))), np.r_[values[-1], values[0, 1:]]])
    if not len(places):
        return {"end_rotation": abutments}
    return {"end_rotation": abutments, "joint_rotation": Lines(places, loads, sums)}


def _twist_of_member(rotation: Lines) -> Lines:
    """From the rotation of the section about the member's axis, which is zero on the approaches."""
    starts = np.r_[rotation.x - TWIST_BASE, rotation.x]
    rows, ends = np.arange(len(starts))[:, None], starts[:, None] + [0, TWIST_BASE]
    change = sampling_matrix(rotation.x, rows, ends, [-GAUGE, GAUGE], len(starts))
    return Lines(starts + TWIST_BASE / 2, rotation.loads, change @ rotation.values)


def _twist_of_surface(bridge: Bridge) -> Lines | None:
    """From an exported deck's modes under both rails. None if it has no width, or no mode that tilts the track."""
    exported = bridge.exported
    if exported is None or not exported.has_width():
        return None
    deck = exported.deck.geometry
    path, modes = exported.centre_line, exported.deck.modes
    steps = min(max(math.ceil(400 * TWIST_BASE / path.length), 4), 30)
    # At a skew end one rail is on the deck beyond the end of the path. A rail that is off the deck stays level.
    stations = np.arange(-2 * TWIST_BASE, path.length + 2 * TWIST_BASE, TWIST_BASE / steps)
    left, right = rails = np.zeros((2, len(stations), len(modes["frequency"])))
    for rail, offset in zip(rails, (GAUGE / 2, -GAUGE / 2), strict=True):
        points = path.at(stations, offset)
        on = deck.covers(points)
        if on.sum() * TWIST_BASE / steps < 0.9 * path.length:
            return None
        rail[on] = deck.at(points[on]) / np.sqrt(modes["modal_mass"])
    tilt = left - right
    if np.abs(tilt).max() < 0.02 * np.abs(rails).max():
        return None
    values = (tilt[steps:] - tilt[:-steps]) / (2 * math.pi * modes["frequency"]) ** 2 @ (left + right).T / 2
    return Lines(stations[:-steps] + TWIST_BASE / 2, stations, values)
