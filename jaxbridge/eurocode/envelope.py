"""The largest acceleration anywhere on the deck, against speed, with every peak that matters resolved."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbridge.core.limits import MAX_POSITIONS
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.sweep.axes import Axis
from jaxbridge.sweep.execution import Progress, execute
from jaxbridge.sweep.workers import Workers
from jaxbridge.traffic.trains import HSLM_A

_POINTS_PER_HALF_WAVE = 12
_BESIDE_JOINT = 1e-6
# The relative step between speeds is half the damping ratio, within these bounds. A resonance is about as wide as the
# damping ratio, so the nearest speed is at most 3 % below its peak.
_WIDEST, _NARROWEST = 0.005, 0.001
# Beside a peak above the fraction _NEAR of the highest, or of the limit, each step is cut into _PARTS.
_NEAR, _PARTS = 0.9, 6
# The speed at which the limit is first passed is found to this fraction.
_RESOLVED = 3e-4
_BY_SPEED = ("speeds", "acceleration", "at", "body_acceleration")


@dataclass(frozen=True)
class Envelope:
    """Arrays with a row for each direction and train, and a column for each speed.

    An acceleration is NaN where the crossing failed. That of the deck includes the factor for track defects.
    """

    speeds: np.ndarray
    acceleration: np.ndarray
    at: np.ndarray
    # Zero unless the traffic is coaches.
    body_acceleration: np.ndarray
    positions: int
    least_contact_force: float

    def take(self, columns: np.ndarray) -> "Envelope":
        return dataclasses.replace(self, **{name: getattr(self, name)[..., columns] for name in _BY_SPEED})

    def merged(self, other: "Envelope") -> "Envelope":
        arrays: Any = {name: np.concatenate([getattr(self, name), getattr(other, name)], -1) for name in _BY_SPEED}
        contact = min(self.least_contact_force, other.least_contact_force)
        both = dataclasses.replace(self, **arrays, least_contact_force=contact)
        return both.take(np.unique(both.speeds, return_index=True)[1])

    def first_failure(self, limit: float, rows: list[int] | slice = slice(None)) -> int:
        """The index of the lowest speed that does not pass; one past the end if all do."""
        return int(np.argmin(np.append(self.acceleration[rows].max(axis=0) <= limit, False)))

    def passing_speed(self, limit: float, rows: list[int] | slice = slice(None)) -> float:
        """The highest speed up to which all pass. Infinite if none fails, and NaN if the lowest does."""
        failure = self.first_failure(limit, rows)
        if failure == len(self.speeds):
            return math.inf
        return float(self.speeds[failure - 1]) if failure else math.nan


def family_of(train: str) -> str:
    """The ten trains of HSLM-A are one load model, and any other train stands alone."""
    return "HSLM-A" if train in HSLM_A else train


def rows_by_family(analysis: Analysis) -> dict[str, list[int]]:
    """The rows of the analysis's envelope that belong to each."""
    rows: dict[str, list[int]] = {}
    for row, train in enumerate(train for each in analysis.directions for train in each.trains):
        rows.setdefault(family_of(train), []).append(row)
    return rows


def envelope_at(analysis: Analysis, workers: Workers, speeds: np.ndarray, progress: Progress | None = None) -> Envelope:
    in_plan = analysis.job.plan is not None
    grid, joints = (analysis.job.at, np.empty(0)) if in_plan else reading_positions(analysis)
    at = np.concatenate([grid, joints])
    # A sweep of fewer than 16 speeds would need another compiled program, so they are repeated.
    padded = np.resize(speeds, max(len(speeds), 16))
    deck, body, contact = [], [], math.inf
    for job in (each.job for each in analysis.directions):
        axes = (*job.axes, Axis("speed", padded, {"speed": padded}))
        outputs = execute(dataclasses.replace(job, axes=axes, at=at), workers, progress=progress).outputs
        deck.append(outputs["acceleration"].reshape(-1, len(padded), len(at))[:, : len(speeds)])
        coaches = outputs.get("body_acceleration", np.zeros_like(outputs["acceleration"]))
        body.append(coaches.reshape(-1, len(padded), len(at))[:, : len(speeds), 0].copy())
        contact = min(contact, float(np.nan_to_num(outputs.get("min_contact_force", np.inf), nan=np.inf).min()))
    found = np.concatenate(deck)
    peaks, places = (found.max(-1), at[found.argmax(-1)]) if in_plan else _along_deck(found, grid, joints)
    return Envelope(speeds, peaks * analysis.defect_factor(speeds), places, np.concatenate(body), len(at), contact)


def first_speeds(analysis: Analysis) -> np.ndarray:
    """Those that are run before any is refined."""
    low, high = analysis.speeds
    return np.geomspace(low, high, math.ceil(math.log(high / low) / _spacing(analysis)) + 1)


def is_covered(analysis: Analysis, known: Envelope) -> bool:
    """Whether the known speeds span the analysis's range as closely as `first_speeds` would."""
    low, high = analysis.speeds
    return bool(np.diff(np.log(np.r_[low, known.speeds, high])).max() <= 1.01 * _spacing(analysis))


def _spacing(analysis: Analysis) -> float:
    return min(max(float(analysis.modes["damping_ratio"].min()) / 2, _NARROWEST), _WIDEST)


def trace_envelope(
    analysis: Analysis, workers: Workers, known: Envelope | None = None, progress: Progress | None = None
) -> Envelope:
    """Speeds that are `known` already, all within the range of the analysis, are not run again."""
    limit, speeds = analysis.situation.rules.limit, first_speeds(analysis)

    def extended(envelope: Envelope, speeds: np.ndarray) -> Envelope:
        return envelope.merged(envelope_at(analysis, workers, speeds, progress)) if len(speeds) else envelope

    if known is None:
        envelope = envelope_at(analysis, workers, speeds, progress)
    else:
        gaps = np.diff(np.log(known.speeds), prepend=-np.inf, append=np.inf)
        envelope = extended(known, speeds[gaps[np.searchsorted(known.speeds, speeds)] > 1.01 * _spacing(analysis)])
    peaks = np.concatenate([_near_peaks(envelope, limit, rows) for rows in rows_by_family(analysis).values()])
    envelope = extended(envelope, _split(envelope.speeds, peaks, speeds[1] / speeds[0] - 1))
    if 0 < (failure := envelope.first_failure(limit)) < len(envelope.speeds):
        last, first = envelope.speeds[failure - 1 : failure + 1]
        if first / last - 1 > _RESOLVED:
            envelope = extended(envelope, np.linspace(last, first, 18)[1:-1])
    return envelope


def reading_positions(analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """As fractions of the deck: an even grid, and both sides of each joint, where a peak can be a sharp corner."""
    (low, high), (joints, wavenumber) = analysis.bridge.readable_part(), analysis.bridge.output_line()
    middles = joints / analysis.length
    joints = np.clip(np.concatenate([middles - _BESIDE_JOINT, middles + _BESIDE_JOINT]), low, high)
    # A line off the track can have shorter waves than the track has.
    half_waves = max(analysis.modes.attrs["half_waves"], wavenumber * analysis.length / math.pi)
    # Half-waves are counted in threes, so that like bridges share a program.
    half_waves = 3 * math.ceil(half_waves / 3 - 1e-6)
    return np.linspace(low, high, min(_POINTS_PER_HALF_WAVE * half_waves + 1, MAX_POSITIONS)), joints


def _along_deck(values: np.ndarray, grid: np.ndarray, joints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest value over the last axis and its position: at a joint, or by a parabola through a crest."""
    values, at_joints = values[..., : len(grid)], values[..., len(grid) :]
    before, here, after = values[..., :-2], values[..., 1:-1], values[..., 2:]
    crest = (here >= before) & (here >= after) & (2 * here > before + after)
    # A parabola through a joint would overshoot.
    crest &= ~(np.abs(grid[1:-1, None] - joints) < grid[1] - grid[0]).any(axis=1)
    offset = np.where(crest, (after - before) / np.where(crest, 2 * (2 * here - before - after), 1), 0)
    ends = ((0, 0), (0, 0), (1, 1))
    heights = np.concatenate([values + np.pad(offset * (after - before) / 4, ends), at_joints], axis=-1)
    places = np.concatenate([grid + np.pad(offset, ends) * (grid[1] - grid[0]), joints + 0 * at_joints], axis=-1)
    return heights.max(axis=-1), np.take_along_axis(places, heights.argmax(axis=-1)[..., None], -1)[..., 0]


def _near_peaks(envelope: Envelope, limit: float, rows: list[int]) -> np.ndarray:
    """The speeds beside which the highest peak of these rows, or an earlier breach of the limit, may lie."""
    values = np.nan_to_num(envelope.acceleration[rows])
    bordered = np.pad(values, ((0, 0), (1, 1)))
    crests = (values >= bordered[:, :-2]) & (values >= bordered[:, 2:])
    passing = np.arange(len(envelope.speeds)) < envelope.first_failure(limit, rows)
    return np.flatnonzero(
        (crests & (values >= _NEAR * np.where(passing, min(limit, values.max()), values.max()))).any(axis=0)
    )


def _split(speeds: np.ndarray, around: np.ndarray, spacing: float) -> np.ndarray:
    """More speeds in the gaps beside those at the indices `around`, unless a gap has been split already."""
    gaps = np.unique(np.clip(np.concatenate([around - 1, around]), 0, len(speeds) - 2))
    gaps = gaps[speeds[gaps + 1] / speeds[gaps] - 1 > 1.5 * spacing / _PARTS]
    return np.linspace(speeds[gaps], speeds[gaps + 1], _PARTS + 1)[1:-1].T.ravel()
