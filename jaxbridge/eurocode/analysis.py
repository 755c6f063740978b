"""What the code makes of a bridge before any train runs: its modes, damping, determinant length and directions."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jaxbridge.api.modes import modes
from jaxbridge.bridges.base import Bridge
from jaxbridge.bridges.moving_ends import warn_of_moving_ends
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.plausibility import warn_implausible
from jaxbridge.eurocode.directions import Direction, directions_for
from jaxbridge.eurocode.frequencies import select_modes, vertical
from jaxbridge.eurocode.rules.load_models import warn_of_wrong_load_model
from jaxbridge.eurocode.rules.settings import Rules, highest_usual_frequency
from jaxbridge.eurocode.rules.spans import Spans, estimated_spans, stated_spans
from jaxbridge.eurocode.services import speed_range
from jaxbridge.eurocode.situations import DesignSituation
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plausibility import doubts_of_frequency

if TYPE_CHECKING:
    import xarray

# Output points that cover less of the deck than this may miss its peak.
_LEAST_COVER = 0.8
# Fewer points than this to a half-wave, both along and across a deck, may miss 5 % of a crest.
_FEWEST_PER_HALF_WAVE = 7
# As a multiple of the longest span. The code's rule gives at most 1.5.
_LONGEST_DETERMINANT_LENGTH = 1.6


@dataclass(frozen=True, kw_only=True)
class Analysis:
    situation: DesignSituation
    # With the code's damping and modes.
    job: Job
    # Those that this analysis runs, between the lowest and the highest of its `speeds`.
    directions: list[Direction]
    speeds: tuple[float, float]
    # With every train of the bridge, also those that run at other speeds or only count for fatigue.
    every_direction: list[Direction]
    spans: Spans
    determinant_length: float
    cut_off: float
    # The modes that are integrated, a damper's included.
    modes: "xarray.Dataset"
    # Of the bare bridge's first vertical mode.
    first_frequency: float
    # Of that mode too: without any dashpots, and what those add.
    damping_ratio: float
    dashpot_damping_ratio: float

    @property
    def bridge(self) -> Bridge:
        return cast(Bridge, self.job.bridge)

    @property
    def length(self) -> float:
        return float(self.modes["x"][-1])

    @property
    def longest_span(self) -> float:
        return max(self.spans.lengths)

    @property
    def trains(self) -> list[str]:
        return self.directions[0].trains

    def by_speed_range(self) -> list["Analysis"]:
        """An analysis for each range of speeds, with the trains that run over it. The fastest comes first."""
        services = [each for each in self.situation.services if not each.fatigue_only]
        names: dict[tuple[float, float], list[str]] = {}
        for each in services:
            names.setdefault(speed_range(each, self.situation.rules), []).append(each.name)
        fastest_first = sorted(names, key=lambda each: -each[1])
        return [dataclasses.replace(self.with_trains(names[speeds]), speeds=speeds) for speeds in fastest_first]

    def with_trains(self, names: list[str]) -> "Analysis":
        """They are padded to the bridge's longest train, since trains of one length share a compiled program."""
        trains = [each.train for each in self.situation.services if each.train and not each.fatigue_only]
        axles = max((len(each["loads"]) for each in trains), default=0)
        return dataclasses.replace(
            self, directions=[own for d in self.every_direction if (own := d.only(names, axles))]
        )

    def defect_factor(self, speed: Any) -> np.ndarray:
        return self.situation.rules.defect_factor(self.determinant_length, self.first_frequency, speed)


def plan_cases(cases: list[DesignSituation]) -> list[Analysis]:
    """By track, mass and range of speeds."""
    return [each for case in cases for each in plan_analysis(case).by_speed_range()]


def plan_analysis(situation: DesignSituation) -> Analysis:
    rules, selection = situation.rules, select_modes(situation.bridge)
    bridge = situation.bridge
    if selection.count is not None:
        bridge = bridge.unchecked(modes=selection.count)
        if situation.own_modes not in (None, selection.count):
            _warn(
                f"The code's cut-off gives modes = {selection.count}, which replaces the stated {situation.own_modes}."
            )
    spans = stated_spans(bridge.layout()) or estimated_spans(modes(bridge.bare()))

    span = max(spans.lengths)
    if bridge.value_of("damping_ratio") is not None:
        ratio = bridge.value_of("damping_ratio") if situation.own_damping else rules.damping(span)
        bridge = bridge.unchecked(damping_ratio=ratio + rules.extra_damping(span))
    if not situation.own_damping and bridge.evenly_damped() is not bridge:
        _warn(
            "The code's damping applies to every mode, and replaces rayleigh_damping. State damping_ratio to keep it."
        )
        bridge = bridge.evenly_damped()
    shapes = modes(bridge.bare())
    upright = vertical(bridge, shapes)
    frequencies, ratios = upright["frequency"].values, upright["damping_ratio"].values
    # The code's damping is that of the structure, and the supports' dashpots come on top of it.
    dashpots = upright["dashpot_damping_ratio"].values if "dashpot_damping_ratio" in upright else 0 * ratios
    ratios = ratios - dashpots
    if situation.own_damping and ratios.max() > (rules.damping(span) + rules.extra_damping(span)) * (1 + 1e-6):
        _warn(f"The bridge's own damping is used, and it is above the code's {100 * rules.damping(span):.3g} %.")

    if bridge.exported is None:
        job = dataclasses.replace(situation.job, bridge=bridge)
    else:
        job, bridge = _over_tracks(situation, bridge), bridge.along_track()
    directions = directions_for(job, rules.directions, shapes)
    dynamic = [each.name for each in situation.services if not each.fatigue_only]
    warn_of_wrong_load_model(spans, dynamic, bridge.rises_above_floor())
    _warn_of_missed_peaks(job, bridge)
    if situation.mass_case != "greatest":
        doubts = doubts_of_frequency(bridge, float(frequencies[0])) | _too_stiff(spans, float(frequencies[0]))
        for key, sentence in doubts.items():
            warn_implausible(key, sentence)
    _warn_of_stated_length(spans, rules, situation.own_damping)
    for each in directions:
        each.job.check_profiles()
    integrated = shapes if not bridge.exported and _is_bare(bridge) else modes(bridge)
    warn_of_moving_ends(integrated.attrs["end_motion"])
    return Analysis(
        situation=situation,
        job=job,
        directions=directions,
        speeds=(rules.lowest_speed, rules.top_speed),
        every_direction=directions,
        spans=spans,
        determinant_length=_determinant_length(spans, rules, float(frequencies[0])),
        cut_off=selection.cut_off,
        modes=integrated,
        first_frequency=float(frequencies[0]),
        damping_ratio=float(ratios[0]),
        dashpot_damping_ratio=float(dashpots[0]),
    )


def _is_bare(bridge: Bridge) -> bool:
    bare = vars(bridge.bare())
    return all(value is bare[name] for name, value in vars(bridge).items())


def _over_tracks(situation: DesignSituation, bridge: Bridge) -> Job:
    """The job of an exported deck, read over all the width that carries track. A line of nodes has no width."""
    if bridge.exported is None or not bridge.exported.has_width():
        return dataclasses.replace(situation.job, bridge=bridge.along_track())
    bridge, plan = bridge.read_in_plan("track", [*situation.rules.paths, *situation.swept_paths])
    if plan.per_half_wave < _FEWEST_PER_HALF_WAVE:
        missed = 1 - math.cos(math.pi / 2 / max(plan.per_half_wave, 1)) ** 2
        _warn(
            f"The tracks are read at only {plan.per_half_wave:.1f} points to the shortest half-wave, so that mode's "
            f"part of a peak may be up to {100 * missed:.0f} % low."
        )
    return dataclasses.replace(situation.job, bridge=bridge, at=plan.positions, plan=plan)


def _determinant_length(spans: Spans, rules: Rules, frequency: float) -> float:
    """The stated one, or else that of the part of the deck which gives the largest φ″."""
    if rules.determinant_length is not None:
        return float(rules.determinant_length)
    length = max(sorted(spans.determinant_lengths()), key=lambda each: float(rules.defects(each, frequency, 22.0)))
    if spans.estimated and len(spans.lengths) > 1:
        lengths = " + ".join(f"{each:.3g}" for each in spans.lengths)
        _warn(
            f"The mode shapes show spans of {lengths} m, which give a determinant length of {length:.3g} m. "
            "Confirm the spans, and state determinant_length in [check]."
        )
    return length


def _warn_of_stated_length(spans: Spans, rules: Rules, own_damping: bool) -> None:
    """Too long a determinant length removes φ″. One that contradicts estimated spans also casts doubt on those."""
    if (stated := rules.determinant_length) is None:
        return
    longest, lengths = max(spans.lengths), " + ".join(f"{each:.3g}" for each in spans.lengths)
    if stated > _LONGEST_DETERMINANT_LENGTH * max(longest, spans.wall_height or 0):
        warn_implausible("determinant_length", f"{stated:g} m is implausible on spans of {lengths} m. Check its unit")
    agrees = any(abs(stated / each - 1) < 0.1 for each in spans.determinant_lengths())
    damping_depends_on_span = not own_damping and rules.damping(longest) > rules.damping(math.inf)
    if spans.estimated and len(spans.lengths) > 1 and damping_depends_on_span and not agrees:
        _warn(
            f"The mode shapes show spans of {lengths} m, which raise the damping to {100 * rules.damping(longest):.3g} "
            "%, and do not give the stated determinant_length. If the spans are otherwise, state damping_ratio."
        )


def _too_stiff(spans: Spans, frequency: float) -> dict[str, str]:
    """A deck that is too stiff by a slip of units passes with ease."""
    span = max(spans.lengths)
    usual = highest_usual_frequency(span)
    if frequency <= usual * (4 if spans.clamped or spans.arch else 2):
        return {}
    sentence = (
        f"a first frequency of {frequency:.3g} Hz is implausible on a span of {span:.4g} m (usually up to "
        f"{usual:.3g} Hz). Check the units of the stiffness and the mass, and that no frequency is in rad/s"
    )
    return {"frequency": sentence}


def _warn_of_missed_peaks(job: Job, bridge: Bridge) -> None:
    low, high = bridge.readable_part()
    if high - low < _LEAST_COVER:
        _warn(
            f"output_shapes reaches only from {100 * low:.0f} % to {100 * high:.0f} % of the deck, and the "
            "acceleration may be higher elsewhere. Give it along the whole deck."
        )
    if job.request.solver.time_step is not None:
        _warn("time_step turns off error control, so a peak may be too low. Remove it from the solver's settings.")


def _warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=3)
