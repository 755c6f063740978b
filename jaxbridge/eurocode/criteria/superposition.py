"""Histories of load effects under moving forces, at every section at once, by the mode-acceleration method (Chopra).

With the first axle at s, and the axle loads F_j at the distances d_j behind it, an effect is

    E(s) = Σ_j F_j η(s − d_j) + Σ_n E_n y_n,     y_n = q_n − p_n/ω_n²,     p_n(s) = Σ_j F_j φ_n(s − d_j),

where η is its influence line and E_n its value per unit of mode n. The first sum is statics, and holds at every speed.
Only the vibrations y come from `solve`, so the crossing need not stop for every axle at every section.

Most speeds cannot govern. `screening` tells which are worth solving.
"""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxbridge.core.request import CAUSES, Solver, Status
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.influence import BESIDE_SECTION, Influence
from jaxbridge.eurocode.criteria.lines import Lines, sampling_matrix
from jaxbridge.eurocode.criteria.screening import Screening
from jaxbridge.eurocode.directions import Direction, as_forces, axles_of, train_case
from jaxbridge.sweep.single_case import run_kernel

# The radians between samples, of the lowest mode and of the highest.
_FOR_LOWEST, _FOR_HIGHEST = 0.15, 1.1
_FEWEST_SAMPLES_PER_SPAN = 100
# The same for the screening, of the lowest mode.
_FOR_SCREENING, _SCREENED_PER_SPAN = 0.8, 25
# Samples times sections, for one train.
_MOST_VALUES = 5e7
# One call of the compiled program gives so many samples at so many speeds.
_SAMPLES_AT_ONCE, SPEEDS_AT_ONCE = 8192, 8


class NotComputed(Exception):
    """The histories of a train cannot be had. The message says why."""


def why_not_superposable(analysis: Analysis, influence: Influence) -> str:
    """Empty if the traffic can be taken as forces on a linear deck, as the code takes trains on a smooth track."""
    traffic = analysis.job.traffic
    if traffic.coupled and (not traffic.are_coaches or traffic.is_uneven()):
        return "It is computed for forces, or for coaches on a smooth track. Give the same axles as forces."
    return "" if influence.linear else "It is computed by superposition, and this deck is not linear."


class TrainCrossing:
    """One train in one direction, at any speed from `slowest` up. `tail` is how far it is followed past the deck.

    The `lines` are by the position of an axle, which with a track begins before the deck.
    """

    def __init__(
        self, influence: Influence, lines: Lines, direction: Direction, train: int, slowest: float, tail: float
    ) -> None:
        # From here on, positions count from where an axle begins to act.
        self.reach = -float(lines.loads[0])
        lines = dataclasses.replace(lines, x=lines.x + self.reach, loads=lines.loads + self.reach)
        self.lines, self.backward = lines, direction.backward
        traffic = train_case(direction.job, train).traffic
        self.offsets, self.weights = axles_of(traffic)
        self.length, omega = float(lines.loads[-1]), influence.omega
        span = influence.analysis.longest_span
        self.step = min(
            slowest * _FOR_LOWEST / omega.min(), slowest * _FOR_HIGHEST / omega.max(), span / _FEWEST_SAMPLES_PER_SPAN
        )
        # Sample k has the first axle at (k − 1) steps, so the deck is empty at sample 0.
        count = math.ceil((self.offsets.max() + self.length + tail) / self.step) + 4
        if count * (len(lines.x) + len(omega)) > _MOST_VALUES:
            raise NotComputed(
                "The histories of a train would not fit in memory. Take a shorter train, or a higher speed."
            )
        samples = (self.offsets[:, None] / self.step).astype(int) + np.arange(
            1, self.length // self.step + 3, dtype=int
        )
        travelled = (samples - 1) * self.step - self.offsets[:, None]
        loading = sampling_matrix(lines.loads, samples, self._mirrored(travelled), self.weights[:, None], count)
        # By section and sample.
        self.static = np.ascontiguousarray((loading @ lines.values.T).T, np.float32)
        stride = max(int(min(slowest * _FOR_SCREENING / omega.min(), span / _SCREENED_PER_SPAN) / self.step), 1)
        self.screening = Screening(influence, lines, loading, self.static, self.step, stride)
        self._tabulate_corners()
        self._influence = influence
        case = direction.job.template
        self._case = case._replace(bridge=case.bridge.along_track(), traffic=as_forces(traffic), at=influence.sections)
        # By speed: the vibration by mode and sample, and each section's effect per unit of each mode.
        self._solved: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def solve(self, speeds: Iterable[float]) -> None:
        """Solve for these speeds together, which is quicker than one by one as they are needed."""
        new = sorted({float(each) for each in speeds if each} - self._solved.keys())
        distances = self.step * (np.arange(self.static.shape[1]) - 1) - self.reach
        for first in range(0, len(new), SPEEDS_AT_ONCE):
            some = new[first : first + SPEEDS_AT_ONCE]
            parts = [
                self._vibration(distances[start : start + _SAMPLES_AT_ONCE], np.resize(some, SPEEDS_AT_ONCE))
                for start in range(0, len(distances), _SAMPLES_AT_ONCE)
            ]
            vibration, gains = np.concatenate([each for each, _ in parts], axis=1), parts[0][1]
            for speed, own in zip(some, vibration, strict=False):
                self._solved[speed] = np.ascontiguousarray(own.T), gains

    def _vibration(self, distances: np.ndarray, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from jaxbridge.solve.fallback import with_fallback
        from jaxbridge.solve.influence_lines import Tabulate, Vibrate

        sections = Tabulate(self._influence.probes, self._influence.on_centre_line)
        padded = np.pad(distances, (0, _SAMPLES_AT_ONCE - len(distances)), constant_values=np.inf)

        def attempt(solver: Solver, _: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            vibration, status, gains = run_kernel(Vibrate(sections, solver), self._case, padded, speeds)
            return vibration[:, : len(distances)], status, np.broadcast_to(gains, (len(speeds), *gains.shape))

        vibration, status, gains = with_fallback(self._case, Solver(), attempt, status_of=lambda result: result[1])
        if status.any():
            raise NotComputed(f"A crossing failed: {CAUSES[Status(status.max())]}.")
        assert self.lines.readout is not None
        # A listed deck's modes above the cut-off do not vibrate.
        return vibration, (self.lines.readout[:, : gains.shape[1]] @ gains[0]).astype(np.float32)

    def _mirrored(self, x: Any) -> Any:
        """From the distance travelled on the deck to the position on it, or back."""
        return self.length - x if self.backward else x

    def _tabulate_corners(self) -> None:
        """An effect has a corner or a jump as an axle passes its section, which the even samples would cut off.

        For the instants just before and after, this keeps what interpolation between the samples misses.
        """
        lines, offsets = self.lines, self.offsets
        sides = 1.5 * BESIDE_SECTION * self.length * np.array([-1, 1])
        instants = (offsets[:, None] + sides).ravel()
        # Each instant is paired with the axles that can be on the deck then.
        first, last = (np.searchsorted(offsets, instants + reach) for reach in (-self.length, self.length))
        instant, nth = np.nonzero(np.arange((last - first).max()) < (last - first)[:, None])
        axle = first[instant] + nth
        ahead = (instants[instant] - offsets[axle]) * (-1 if self.backward else 1)
        exact = [
            np.bincount(instant, self.weights[axle] * np.interp(x + ahead, lines.loads, line, 0, 0), len(instants))
            for x, line in zip(lines.x, lines.values, strict=True)
        ]
        self._corner_fraction, whole = np.modf((self._mirrored(lines.x)[:, None] + instants) / self.step + 1)
        self._corner_sample = whole.astype(int)
        self._corner_excess = np.array(exact) - self._at_corners(self.static, slice(None))

    def _at_corners(self, values: np.ndarray, rows: Any) -> np.ndarray:
        flat = self._corner_sample[rows] + values.shape[1] * np.arange(len(values))[:, None]
        before, after = values.take(flat), values.take(flat + 1)
        return before + self._corner_fraction[rows] * (after - before)

    def _effects(self, speed: float, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """By row: the values at the samples, and at the corners. At a speed of zero the train crawls."""
        values = self.static[rows]
        if speed:
            self.solve([speed])
            vibration, gains = self._solved[speed]
            # For so few modes, BLAS would spend longer on its threads than on the product.
            values = values + np.einsum("rn,nk->rk", gains[rows], vibration)
        return values, self._at_corners(values, rows) + self._corner_excess[rows]

    def extremes(self, speed: float, rows: Any = slice(None)) -> np.ndarray:
        """By sign and row, the size of the largest positive value and of the largest negative one."""
        values, corners = self._effects(speed, rows)
        highest = np.maximum(values.max(axis=1), corners.max(axis=1))
        return np.array([highest, -np.minimum(values.min(axis=1), corners.min(axis=1))])

    def history(self, row: int, speed: float) -> np.ndarray:
        """The samples and the corners of one row, in the order of time."""
        values, corners = self._effects(speed, [row])
        instants = np.r_[np.arange(values.shape[1]), self._corner_sample[row] + self._corner_fraction[row]]
        return np.r_[values[0], corners[0]][np.argsort(instants, kind="stable")]
