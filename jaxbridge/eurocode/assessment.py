"""The deck acceleration of one bridge at one mass."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.api.history import history_of_job
from jaxbridge.core.errors import StudyWarning
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.directions import Direction, train_case
from jaxbridge.eurocode.envelope import Envelope
from jaxbridge.eurocode.rules.settings import SPEED_MARGIN
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.sweep.job import Job

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Assessment:
    analysis: Analysis
    envelope: Envelope

    @property
    def situation(self) -> DesignSituation:
        return self.analysis.situation

    @property
    def rows(self) -> list[tuple[Direction, int]]:
        """The direction of each row of the envelope, and the index of its train in that direction."""
        return [(each, i) for each in self.analysis.directions for i in range(each.job.size)]

    def rows_of(self, train: str) -> list[int]:
        return [row for row, (direction, i) in enumerate(self.rows) if direction.trains[i] == train]

    @property
    def governing(self) -> tuple[int, int]:
        """The indices of the envelope's row and of the speed."""
        return self._highest(list(range(len(self.envelope.acceleration))))

    def _highest(self, rows: list[int]) -> tuple[int, int]:
        values = np.nan_to_num(self.envelope.acceleration[rows], nan=-1)
        row, speed = np.unravel_index(values.argmax(), values.shape)
        return rows[row], int(speed)

    def peak_among(self, rows: list[int]) -> dict[str, float]:
        """The highest acceleration in some rows of the envelope, with its speed and its place."""
        envelope, index = self.envelope, self._highest(rows)
        peak = {"acceleration": float(envelope.acceleration[index]), "speed": float(envelope.speeds[index[1]])}
        return peak | self._place(float(envelope.at[index]))

    def verdict(self) -> dict[str, Any]:
        analysis, envelope, rules, governing = self.analysis, self.envelope, self.situation.rules, self.governing
        peak, failure = float(envelope.acceleration[governing]), envelope.first_failure(rules.limit)
        passing = min(envelope.passing_speed(rules.limit), rules.top_speed)
        direction, train = self.rows[governing[0]]
        return {
            "verdict": "fail" if peak > rules.limit else "pass" if failure == len(envelope.speeds) else "not computed",
            "acceleration": peak,
            "limit": rules.limit,
            "margin": 1 - peak / rules.limit,
            "train": direction.trains[train],
            "speed": float(envelope.speeds[governing[1]]),
            **self._place(float(envelope.at[governing])),
            "highest_passing_speed": passing,
            "highest_passing_line_speed": passing / SPEED_MARGIN,
            "first_frequency": analysis.first_frequency,
            "damping_ratio": analysis.damping_ratio,
            "modes": analysis.modes.sizes["mode"],
            "direction": direction.name,
            "determinant_length": analysis.determinant_length,
            "lowest_speed": rules.lowest_speed,
            "track_defects": rules.track_defects,
        }

    def _place(self, at: float) -> dict[str, float]:
        """Along the deck, with the coordinates in plan if the deck is read over a width."""
        job: Any = self.analysis.job
        if job.plan is None:
            return {"at": at, "position": at * self.analysis.length}
        point, track = job.plan.point_at(at), job.bridge.exported.centre_line
        station = float(track.project(point[None])[0][0])
        return {"at": station / track.length, "position": station} | dict(
            zip(job.plan.axes, point.tolist(), strict=True)
        )

    def governing_history(self) -> "xarray.Dataset":
        """Of the acceleration, with the factor for track defects."""
        found, (direction, train) = self.verdict(), self.rows[self.governing[0]]
        data = history_of(direction.job, train, found["speed"], float(self.envelope.at[self.governing]))
        factor = self.analysis.defect_factor(found["speed"])
        return data[["acceleration"]].map(lambda signal: signal * factor, keep_attrs=True)


def history_of(job: Job, train: int, speed: float, at: float) -> "xarray.Dataset":
    bridge, traffic, *_ = train_case(job, train)
    traffic = traffic.unchecked(speed=speed)
    request = dataclasses.replace(job.request, quantities=("acceleration",))
    return history_of_job(
        dataclasses.replace(job, bridge=bridge, traffic=traffic, axes=(), at=np.array([at]), plan=None, request=request)
    )


def warn_of_omitted_defects(cases: list[Assessment]) -> None:
    """If the acceleration passes only because the study leaves out the factor for track defects."""
    rules = cases[0].situation.rules
    if rules.track_defects != "none" or not all((each.envelope.acceleration <= rules.limit).all() for each in cases):
        return
    peaks = {}
    for maintenance in ("careful", "standard"):
        factor_of = rules.unchecked(track_defects=maintenance).defect_factor
        peaks[maintenance] = max(
            np.max(factor_of(analysis.determinant_length, analysis.first_frequency, found.speeds) * found.acceleration)
            for analysis, found in ((each.analysis, each.envelope) for each in cases)
        )
    if peaks["standard"] > rules.limit:
        message = (
            f"The acceleration passes only without the factor for track defects. With it, the peak is "
            f"{peaks['careful']:.2f} m/s² under careful maintenance and {peaks['standard']:.2f} under standard, "
            f"against {rules.limit}. Set track_defects."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)


def warn_of_crossings(envelope: Envelope) -> None:
    if failed := int(np.isnan(envelope.acceleration).sum()):
        message = f"{failed} crossings failed to compute, so the bridge cannot pass. `jaxbridge run` gives the cause."
        warnings.warn(message, StudyWarning, stacklevel=2)
    if envelope.least_contact_force < 0:
        warnings.warn("A wheel would lift off, and contact is modelled as bonded.", StudyWarning, stacklevel=2)
