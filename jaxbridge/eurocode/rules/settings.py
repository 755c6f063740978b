"""The rules of the check: EN 1991-2:2003, with EN 1990 Annex A2."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.model import Model
from jaxbridge.core.parameters import Choice, Parameter, Record, choice, count, flag, parameter, source
from jaxbridge.eurocode.rules import timetable
from jaxbridge.eurocode.rules.tracks import Tracks

# Per cent: the least damping, and what each metre of span below 20 m adds.
_DAMPING = {
    "steel": (0.5, 0.125),
    "composite": (0.5, 0.125),
    "prestressed": (1.0, 0.07),
    "reinforced": (1.5, 0.07),
    "filler_beam": (1.5, 0.07),
}
_LIMITS = {"ballasted": 3.5, "direct": 5.0}
_MATERIAL_WORDS = {
    "steel": "steel girder, steel plate girder, steel box girder, steel truss, steel deck, orthotropic steel deck",
    "composite": "steel composite, steel concrete composite, composite steel concrete, steel and composite",
    "prestressed": "prestressed concrete, PSC, post-tensioned, post-tensioned concrete, pretensioned concrete",
    "reinforced": "reinforced concrete, reinforced concrete slab, RC, RC slab, RCC",
    "filler_beam": "filler beams, filler beam deck, encased beam, encased beams, encased steel beams",
}
_TRACK_WORDS = {
    "ballasted": "ballast, ballasted track, ballast track",
    "direct": "slab, slab track, ballastless, ballastless track, non-ballasted, unballasted, direct fastening, "
    "direct fastened, directly fastened, direct fixation, direct fixing, embedded rail",
}
_DEFECT_WORDS = {"careful": "carefully maintained, careful maintenance", "standard": "standard maintenance"}
_DEFECT_SHARE = {"none": 0.0, "careful": 0.5, "standard": 1.0}
# In rad. The limit is national, and these are Infrabel's.
_END_ROTATION_LIMITS = {"ballasted": 6.5e-3, "direct": 5e-3}
_JOINT_ROTATION_LIMITS = {"ballasted": 10e-3, "direct": 5e-3}
# In m/s².
VERY_GOOD_COMFORT = 1.0
SPEED_MARGIN = 1.2
CRITERIA = ("acceleration", "load_effects", "deflection", "end_rotation", "end_step", "twist", "comfort", "fatigue")


@dataclass(frozen=True, kw_only=True)
class _CriterionNames(Parameter):
    """A list of names; or, as in the cell of a table, one text with commas between them."""

    def convert(self, value: Any, folder: Path) -> Any:
        names = re.split(r"[,;+]", value) if isinstance(value, str) else value
        if not isinstance(names, list | tuple):
            raise self.refuse(value)
        known = Choice(name=self.name, meaning="", options=("all", *CRITERIA, *(f"no {n}" for n in CRITERIA[1:])))
        return tuple(known.convert(name, folder) for name in names)

    def label(self, value: Any) -> Any:
        return ", ".join(value)

    def allowed(self) -> str:
        names = ", ".join(f'"{name}"' for name in CRITERIA[1:])
        return f'"all", or a list from {names}; ["all", "no fatigue"] leaves one out'


class Rules(Model):
    kind = "check"

    material: Any = choice("Sets the damping", *_DAMPING, default=None, synonyms=_MATERIAL_WORDS)
    track: Any = choice(
        "Sets the limit: 3.5 m/s² on ballast, 5 m/s² with direct fastening",
        *_LIMITS,
        default=None,
        synonyms=_TRACK_WORDS,
    )
    line_speed: Any = parameter(
        "m/s", "Highest speed of the line; the check runs to 1.2 times it", above=0, at_most=200, plausible=(5, 112)
    )
    lowest_speed: Any = parameter(
        "m/s", "Where the range of speeds starts", at_least=1, default=40.0, plausible=(1, 70)
    )
    tracks: Any = Tracks(meaning="The tracks that the deck carries", default=1)
    trains: Any = source(
        "The trains of the line, each with its top speed, service speed and trains a day",
        read=timetable.read_timetable,
        accepts=timetable.ACCEPTS,
        default=None,
    )
    added_damping: Any = flag("Add the damping that stands for the vehicles, on spans below 30 m", default=False)
    track_defects: Any = choice(
        "Multiply by 1 + φ″/2 for careful maintenance, or by 1 + φ″ for standard",
        *_DEFECT_SHARE,
        default="none",
        synonyms=_DEFECT_WORDS,
    )
    determinant_length: Any = parameter(
        "m", "LΦ, for Φ and for track defects; found from the spans if left out", above=0, default=None
    )
    directions: Any = choice(
        "Which way traffic crosses; forward is from the start of the deck",
        "both",
        "forward",
        "backward",
        default="both",
    )
    criteria: Any = _CriterionNames(meaning="What counts toward the verdict besides the acceleration", default=None)
    remedies: Any = flag("If the bridge fails, find the least mass, stiffness and damping that mend it", default=False)
    greatest_mass_per_length: Any = parameter(
        "kg/m",
        "A second case, with the same stiffness; the bridge's own mass is then the least",
        above=0,
        listed="allowed",
        default=None,
        plausible=plausibility.MASS_PER_LENGTH,
    )
    greatest_mass_ratio: Any = parameter(
        "1", "The greatest mass over the bridge's own, in place of that", above=1, default=None, plausible=(1, 2)
    )
    alpha: Any = parameter("1", "α, which multiplies LM71 and SW/0", at_least=0.75, at_most=1.46, default=1.0)
    sw0: Any = choice(
        "How SW/0 loads a continuous deck; if cut, the parts that relieve are left off",
        "whole",
        "cut",
        "none",
        default="whole",
    )
    sw2: Any = flag("Apply SW/2 as well", default=False)
    exemption_chart: Any = flag("Use the chart that says when no dynamic analysis is needed", default=True)
    deflection_with_phi: Any = flag("Multiply by Φ the deflection that is held against L/600", default=True)
    end_rotation_limit: Any = parameter(
        "rad",
        "At an abutment; if left out, 6.5 mrad on ballast and 5 mrad with direct fastening",
        above=0,
        at_most=0.05,
        default=None,
        plausible=(5e-4, 0.02),
    )
    joint_rotation_limit: Any = parameter(
        "rad",
        "Between two decks; if left out, end_rotation_limit, or else 10 mrad on ballast and 5 with direct fastening",
        above=0,
        at_most=0.05,
        default=None,
        plausible=(5e-4, 0.02),
    )
    end_step_limit: Any = parameter(
        "m",
        "For the vertical step at a deck's end; if left out, 3 mm up to 160 km/h and 2 mm above",
        above=0,
        at_most=0.05,
        default=None,
        plausible=(5e-4, 0.01),
    )
    curve_radius: Any = parameter(
        "m",
        "Of the track, for the centrifugal force in the twist; that of a curved deck or path if left out",
        above=0,
        default=None,
        plausible=(100, 1e5),
    )
    cant: Any = parameter("m", "Of the track on a curve, for the twist", at_least=0, at_most=0.25, default=0.0)
    track_twist: Any = parameter(
        "m", "The twist that is built into the track, over 3 m", at_least=0, below=0.0075, default=0.0
    )
    comfort_limit: Any = parameter(
        "m/s^2", "b_v: 1 is very good, 1.3 good and 2 acceptable", at_least=0.1, at_most=2, default=1.0
    )
    spans_in_row: Any = count(
        "How many spans a train meets in a row, this bridge's included; for comfort and the rotation between decks",
        at_most=10_000,
        default=1,
    )
    section_modulus: Any = parameter(
        "m^3",
        "For fatigue: the deck's bending moment over the stress at the detail",
        above=0,
        at_most=1e3,
        default=None,
        plausible=(1e-3, 100),
    )
    detail_category: Any = parameter(
        "Pa", "Δσ_C of the steel detail", at_least=1e6, at_most=1e9, default=None, plausible=(3e7, 1.8e8)
    )
    detail_at: Any = parameter(
        "1",
        "Where the detail is, as a fraction of the deck; the middle of the longest span if left out",
        at_least=0,
        at_most=1,
        default=None,
    )
    trains_per_day: Any = parameter(
        "1",
        "For fatigue, on each track: one number for each train, or a total that the trains share equally",
        at_least=0,
        listed="allowed",
        default=None,
        plausible=(0, 1e3),
    )
    service_speed: Any = parameter(
        "m/s",
        "For fatigue: the trains' speed, or one for each; the line speed if left out",
        at_least=1,
        at_most=200,
        listed="allowed",
        default=None,
        plausible=(5, 112),
    )
    meeting_share: Any = parameter(
        "1", "For fatigue: the share of trains that meet another on the deck", at_least=0, at_most=1, default=0.12
    )
    design_life: Any = parameter("year", "For fatigue", above=0, default=100.0, plausible=(1, 300))
    gamma_Mf: Any = parameter("1", "The partial factor on the fatigue strength", at_least=1, at_most=3, default=1.35)

    def check_keys(self) -> None:
        for name, options in (("material", _DAMPING), ("track", _LIMITS)):
            if self.value_of(name) is None:
                raise InputError(name, "the check needs it, and it is missing", f"Choose from: {', '.join(options)}")
        if self.greatest_mass_ratio is not None:
            self.one_of("greatest_mass_per_length", "greatest_mass_ratio")

    def check_values(self) -> None:
        if self.top_speed <= self.lowest_speed:
            cause = f"1.2 times it is not above lowest_speed, {self.lowest_speed:g} m/s, so no speed is left to check"
            raise InputError("line_speed", cause, "Check its unit, or give a lower lowest_speed")
        if self.trains_per_day is not None and not np.any(self.trains_per_day):
            raise InputError("trains_per_day", "no train runs", "Give a number above 0, or leave it out")

    @property
    def counted(self) -> tuple[str, ...]:
        """The criteria that count toward the verdict."""
        asked = {"acceleration", *(self.criteria or ())}
        return tuple(name for name in CRITERIA if (name in asked or "all" in asked) and f"no {name}" not in asked)

    @property
    def paths(self) -> tuple[Record, ...]:
        """Of the tracks, if the study gives more than their number."""
        return () if isinstance(self.tracks, int) else self.tracks

    @property
    def track_count(self) -> int:
        return len(self.paths) or int(self.tracks)

    @property
    def rotation_limit(self) -> float:
        return float(self.end_rotation_limit or _END_ROTATION_LIMITS[self.track])

    @property
    def rotation_limit_between_decks(self) -> float:
        return float(self.joint_rotation_limit or self.end_rotation_limit or _JOINT_ROTATION_LIMITS[self.track])

    @property
    def phi_name(self) -> str:
        return "Φ2" if self.track_defects == "careful" else "Φ3"

    def phi(self, length: float) -> float:
        """The dynamic factor that applies to this track, for a determinant length."""
        return dynamic_factors(length)[self.phi_name]

    @property
    def top_speed(self) -> float:
        return SPEED_MARGIN * self.line_speed

    @property
    def limit(self) -> float:
        return _LIMITS[self.track]

    def damping(self, span: float) -> float:
        least, slope = _DAMPING[self.material]
        return (least + slope * max(20 - span, 0)) / 100

    def extra_damping(self, span: float) -> float:
        if not self.added_damping or span >= 30:
            return 0.0
        return (
            max((0.0187 * span - 0.00064 * span**2) / (1 - 0.0441 * span - 0.0044 * span**2 + 0.000255 * span**3), 0)
            / 100
        )

    @staticmethod
    def defects(length: float, frequency: float, speed: Any) -> np.ndarray:
        """φ″, for the determinant length and the first vertical frequency."""
        shape = 56 * np.exp(-((length / 10) ** 2)) + 50 * (length * frequency / 80 - 1) * np.exp(-((length / 20) ** 2))
        return np.maximum(np.minimum(speed / 22, 1) / 100 * shape, 0)

    def defect_factor(self, length: float, frequency: float, speed: Any) -> np.ndarray:
        return 1 + _DEFECT_SHARE[self.track_defects] * self.defects(length, frequency, speed)


def dynamic_factors(length: float) -> dict[str, float]:
    """For a determinant length."""
    root = max(math.sqrt(length) - 0.2, 1e-9)
    return {"Φ2": min(max(1.44 / root + 0.82, 1), 1.67), "Φ3": min(max(2.16 / root + 0.73, 1), 2)}


def real_train_increment(length: float, frequency: float, speed: float) -> float:
    """φ′, the code's estimate of what a real train adds to its static effect on a perfect track."""
    k = speed / (2 * length * frequency)
    return k / (1 - k + k**4) if k < 0.76 else 1.325


def lowest_usual_frequency(span: float) -> float:
    """The lower edge of the code's band of first frequencies, in Hz."""
    return float(80 / span if span <= 20 else 23.58 * span**-0.592)


def highest_usual_frequency(span: float) -> float:
    """The upper edge of the code's band of first frequencies, in Hz."""
    return float(94.76 * span**-0.748)


def cut_off(frequencies: np.ndarray) -> float:
    """Of the distinct vertical frequencies in Hz, ascending, the highest that the check must include."""
    return float(max(30, 1.5 * frequencies[0], frequencies[:3][-1]))
