"""The influence lines of a track's deflection, rotation, step and twist, under a load on it or on another track."""

import math
from typing import NamedTuple

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.influence import Influence
from jaxbridge.eurocode.criteria.lines import Lines, sampling_matrix

# In m. Twist is the change in the rails' difference of level over this base.
GAUGE, TWIST_BASE = 1.435, 3.0


def deformation_lines(tracks: list[Influence]) -> list[list[dict[str, Lines]]]:
    """By the track that is read, the track that is loaded, and effect.

    "joint_rotation" is the angle through which the track turns where two decks meet, and "joint_step" the difference
    in their levels. "eccentric_twist" is for each metre by which the load is off the track's centre.
    """
    rails = [_rails_of(each.analysis.bridge.along_track()) for each in tracks]
    found = []
    for read, read_rails in zip(tracks, rails, strict=True):
        found.append([_along_track(read, loaded) for loaded in tracks])
        for lines, loaded_rails in zip(found[-1], rails, strict=True):
            if "torsion" in read.lines:
                lines |= _twist_of_member(read)
            elif read_rails and loaded_rails and all(rails):
                lines |= _twist_of_surface(read_rails, loaded_rails)
    return found


def _along_track(read: Influence, loaded: Influence) -> dict[str, Lines]:
    analysis, deflection, joints = read.analysis, read.lines["deflection"], read.lines["joints"]
    if loaded is not read:
        deflection, joints = loaded.loading("deflection", deflection), loaded.loading("deflection", joints)
    lines = {"deflection": deflection} | _steps(deflection, joints, analysis)
    if "end_rotation" in read.lines:
        return lines | _rotations(read.lines["end_rotation"], analysis)
    return lines if analysis.spans.arch else lines | _rotations(_end_slopes(deflection, analysis), analysis)


def _has_like_neighbour(analysis: Analysis) -> bool:
    return bool(analysis.situation.rules.spans_in_row > len(analysis.spans.lengths))


def _across_joint(inner: Lines, this_end: np.ndarray, next_start: np.ndarray, x: float) -> Lines:
    """With the line where a like deck follows this one. The load model then stands on both."""
    loads, beyond = inner.loads, inner.loads[-1] * (1 + 1e-9) + inner.loads
    values = np.vstack([np.pad(inner.values, ((0, 0), (0, len(loads)))), np.r_[this_end, next_start]])
    return Lines(np.r_[inner.x, x], np.r_[loads, beyond], values)


def _steps(deflection: Lines, joints: Lines, analysis: Analysis) -> dict[str, Lines]:
    """At the deck's tips, the bearings and any overhang move it against the abutment or the next deck."""
    ends = deflection.take([0, -1])
    middles = (joints.x[::2] + joints.x[1::2]) / 2
    inner = Lines(middles, joints.loads, joints.values[::2] - joints.values[1::2])
    if _has_like_neighbour(analysis):
        inner = _across_joint(inner, ends.values[1], -ends.values[0], ends.x[1])
    return {"end_step": ends, "joint_step": inner} if len(inner.x) else {"end_step": ends}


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
    x, values = slopes.x, slopes.values
    ends = np.arange(1, len(x) - 1, 2)
    ends = ends[x[ends + 1] - x[ends] < TWIST_BASE]
    abutments = slopes.take(np.setdiff1d(np.arange(len(x)), np.r_[ends, ends + 1]))
    joints = Lines(x[ends], slopes.loads, values[ends] + values[ends + 1])
    if _has_like_neighbour(analysis):
        joints = _across_joint(joints, values[-1], values[0], x[-1])
    return {"end_rotation": abutments, "joint_rotation": joints} if len(joints.x) else {"end_rotation": abutments}


def _twist_of_member(influence: Influence) -> dict[str, Lines]:
    """From the rotation of the section about the member's axis, which is zero on the approaches."""
    rotation = influence.lines["torsion"]
    assert rotation.coordinates is not None
    starts = np.r_[rotation.x - TWIST_BASE, rotation.x]
    rows, ends = np.arange(len(starts))[:, None], starts[:, None] + [0, TWIST_BASE]
    change = sampling_matrix(rotation.x, rows, ends, np.array([-GAUGE, GAUGE]), len(starts))
    # A torque does its work through the rotation of the section that it acts on.
    by_torque = rotation.coordinates @ influence.compliance @ rotation.coordinates.T
    return {
        "twist": Lines(starts + TWIST_BASE / 2, rotation.loads, change @ rotation.values),
        "eccentric_twist": Lines(starts + TWIST_BASE / 2, rotation.x, change @ by_torque),
    }


class _Rails(NamedTuple):
    stations: np.ndarray
    # So many stations make up the base of the twist.
    steps: int
    # By station and mode, the mass-normalised shapes over the circular frequency: the rails' mean, and left less right.
    level: np.ndarray
    tilt: np.ndarray


def _rails_of(bridge: Bridge) -> _Rails | None:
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
    if np.abs(left - right).max() < 0.02 * np.abs(rails).max():
        return None
    omega = 2 * math.pi * modes["frequency"]
    return _Rails(stations, steps, (left + right) / 2 / omega, (left - right) / omega)


def _twist_of_surface(read: _Rails, loaded: _Rails) -> dict[str, Lines]:
    change, x = read.tilt[read.steps :] - read.tilt[: -read.steps], read.stations[: -read.steps] + TWIST_BASE / 2
    return {
        "twist": Lines(x, loaded.stations, change @ loaded.level.T),
        "eccentric_twist": Lines(x, loaded.stations, change @ loaded.tilt.T / GAUGE),
    }
