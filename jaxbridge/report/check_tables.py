"""The tables of a check, in the units that engineers use. The report and the workbook both show them."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.eurocode.criteria.criterion import figure
from jaxbridge.eurocode.criteria.load_effects import UNITS
from jaxbridge.eurocode.criteria.rainflow import damage
from jaxbridge.eurocode.directions import axles_of, train_case
from jaxbridge.eurocode.refinements import SLEEPER_SPACING, Refinement
from jaxbridge.eurocode.rules.timetable import Service
from jaxbridge.eurocode.verification import Remedy, Verification
from jaxbridge.traffic import sprung_axles
from jaxbridge.traffic.fatigue_trains import FATIGUE_TRAINS
from jaxbridge.traffic.trains import HSLM_A

# The ranges of stress that one train gives are listed in at most so many classes.
_MOST_CLASSES = 12
# The title of each refinement, and how a study asks for it.
_REFINEMENTS = {
    "added_damping": ("Added damping", "added_damping = true"),
    "spread": ("Spreading the axles", f"sleeper_spread = {SLEEPER_SPACING:g}"),
    "track": ("The track", 'typical_track = "Zhai", with its masses at 0'),
    "coaches": ("Coaches", 'type = "coach", with the data of the real vehicles'),
}
SUSPENSION = (
    f"{sprung_axles.BOGIE_MASS / 1e3:g} t of bogie on {sprung_axles.PRIMARY_STIFFNESS / 1e6:g} MN/m and "
    f"{sprung_axles.PRIMARY_DAMPING / 1e3:g} kN·s/m"
)


class Table(NamedTuple):
    # Each heading, with the decimals of its numbers. None is for text, and for four significant digits.
    columns: dict[str, int | None]
    # A number that is not known is NaN.
    rows: list[list[Any]]

    def without_empty_columns(self) -> "Table":
        kept = [any(cell == cell for cell in column) for column in zip(*self.rows, strict=True)]
        rows = [list(itertools.compress(row, kept)) for row in self.rows]
        return Table(dict(itertools.compress(self.columns.items(), kept)), rows)


def static_loads(found: Verification) -> Table:
    columns = {"Model": None, "α": 2, "Deflection, mm": 3, "Sagging, kN·m": 0, "Hogging, kN·m": 0, "Shear, kN": 0}
    rows = []
    for model, alpha in found.statics[0].alpha.items():
        largest = np.max([list(track.largest(model).values()) for track in found.statics], axis=0)
        rows.append([model, alpha, *(largest * [1e3, 1e-3, 1e-3, 1e-3]).tolist()])
    return Table(columns, rows)


def by_train(found: Verification) -> Table:
    """Each train on its worst track, direction and mass, which may differ from one column to the next."""
    columns: dict[str, int | None] = {"Train": None, "Up to km/h": 0, "Acceleration, m/s²": 2, "at km/h": 0, "at m": 1}
    columns |= {"Static deflection, mm": 2, "Dynamic deflection, mm": 2, "φ′dyn": 3}
    columns |= {"Dynamic moment, kN·m": 0, "Dynamic shear, kN": 0, "Dynamic stress, MPa": 2}
    rows = []
    for train in [each.name for each in found.situation.services if not each.fatigue_only]:
        cases = [case for case in found.cases if train in case.analysis.trains]
        peaks = [case.peak_among(case.rows_of(train)) for case in cases]
        peak = max(peaks, key=lambda each: np.nan_to_num(each["acceleration"]))
        row = [train, 3.6 * cases[0].analysis.speeds[1], peak["acceleration"], 3.6 * peak["speed"], peak["position"]]
        effects = [each.by_train[train] for each in found.effects]
        static = 1e3 * max((each.static["deflection"] for each in effects), default=math.nan)
        dynamic = {
            name: factor * max((each.dynamic[name] for each in effects if name in each.dynamic), default=math.nan)
            for name, (_, factor) in UNITS.items()
        }
        deflection = dynamic.pop("deflection")
        rows.append([*row, static, deflection, deflection / static - 1, *dynamic.values()])
    return Table(columns, rows)


def timetable(services: tuple[Service, ...]) -> Table:
    """As the study states it, with the ten trains of HSLM-A in one row if they run alike."""
    columns = {"Train": None, "Top speed, km/h": 0, "Service speed, km/h": 0, "Trains a day": None, "Used for": None}
    rows: dict[str, list[Any]] = {}
    hslm = [each for each in services if each.name in HSLM_A]
    alike = len(hslm) == len(HSLM_A) and len({each[2:] for each in hslm}) == 1
    for each in services:
        name, count = ("HSLM-A", len(hslm)) if alike and each in hslm else (each.name, 1)
        speeds = (3.6 * (speed or math.nan) for speed in (each.top_speed, each.service_speed))
        daily = math.nan if each.trains_per_day is None else count * each.trains_per_day
        use = "fatigue" if each.fatigue_only else "dynamics and fatigue" if each.trains_per_day else "dynamics"
        rows[name] = [name, *speeds, daily, use]
    return Table(columns, list(rows.values()))


def fatigue_by_train(found: Verification) -> Table:
    columns = {"Train": None, "Per day": None, "km/h": 0, "Largest Δσ, MPa": 1, "Without dynamics, MPa": 1}
    columns |= {"Cycles that harm": 0, "D": 3, "D without dynamics": 3}
    if found.fatigue is None:
        return Table(columns, [])
    category = found.situation.rules.detail_category / found.situation.rules.gamma_Mf
    rows = [
        [
            *(each.train, each.per_day, 3.6 * each.speed, each.ranges[0] / 1e6, each.static_range / 1e6),
            *(np.count_nonzero(damage(each.ranges, category)), each.damage, each.static_damage),
        ]
        for each in found.fatigue.trains
    ]
    return Table(columns, rows)


def rainflow_counts(found: Verification) -> Table:
    """Every cycle that does damage, in one crossing of each train."""
    rules, rows = found.situation.rules, []
    for each in found.fatigue.trains if found.fatigue else ():
        endurance = 1 / np.maximum(damage(each.ranges, rules.detail_category / rules.gamma_Mf), 1e-300)
        harmful = [(stress, cycles) for stress, cycles in zip(each.ranges, endurance, strict=True) if cycles < 1e299]
        modulus = rules.section_modulus if found.fatigue and found.fatigue.effect == "moment" else math.nan
        rows += [[each.train, stress * modulus / 1e3, stress / 1e6, n] for stress, n in harmful]
    return Table({"Train": None, "ΔM, kN·m": 0, "Δσ, MPa": 2, "Endurance N": 0}, rows)


def stress_classes(found: Verification) -> list[tuple[str, str]]:
    """For each train, its harmful cycles in one crossing as "count × range". Close ranges share their mean."""
    rows, listed = rainflow_counts(found).rows, []
    for train in dict.fromkeys(row[0] for row in rows):
        ranges = np.array([row[2] for row in rows if row[0] == train])
        classes = np.floor((ranges[0] - ranges) / max(1.001 * np.ptp(ranges) / _MOST_CLASSES, 0.1))
        groups = [ranges[classes == each] for each in np.unique(classes)]
        listed.append((train, ", ".join(f"{len(each)} × {each.mean():.1f}" for each in groups)))
    return listed


def remedy_in_words(found: Verification, remedy: Remedy) -> str:
    if remedy.reason:
        return f"None found. {remedy.reason}"
    analysis, percent = found.cases[0].analysis, f"{100 * remedy.amount:g} %"
    if remedy.kind == "damping":
        ratios = [100 * (analysis.damping_ratio + each) for each in (0, remedy.amount)]
        return f"Raise the damping from {ratios[0]:.3g} % to {ratios[1]:.3g} %, and every mode's by as much."
    if remedy.kind == "stiffness":
        parts = "every stiffness" if analysis.spans.wall_height is None else "the stiffness of the deck and the walls"
        return f"Add {percent} to {parts}, which raises the first frequency to {remedy.first_frequency:.2f} Hz."
    mass = found.situation.bridge.line_mass()
    added = (
        ""
        if mass is None
        else f", which is {' + '.join(figure(m * remedy.amount / 1e3, 3) for m in np.ravel(mass))} t/m"
    )
    which = "least mass" if found.situation.mass_case else "mass"
    return f"Add {percent} to the {which}{added}, without adding stiffness."


def refinement_in_words(found: Verification, refinement: Refinement) -> tuple[str, str]:
    """Its title, and what follows from it."""
    title, keys = _REFINEMENTS[refinement.kind]
    if refinement.reason:
        return title, refinement.reason
    if refinement.acceleration > found.situation.rules.limit:
        return title, "It is not enough alone."
    return title, f"The acceleration may pass. Confirm it with {keys}."


def remedies(found: Verification) -> Table:
    """The refinements of the model come first, since they cost less than any change to the bridge."""
    rows = [
        [
            "Refine",
            *refinement_in_words(found, each),
            each.acceleration,
            each.acceleration / found.situation.rules.limit,
        ]
        for each in found.refinements
    ]
    rows += [
        ["Strengthen", each.kind.capitalize(), remedy_in_words(found, each), *each[2:4]] for each in found.remedies
    ]
    return Table({"Step": None, "By": None, "Result": None, "Then a, m/s²": 2, "Then utilisation": 2}, rows)


class Axles(NamedTuple):
    name: str
    # In m behind the first axle, and in kN.
    positions: tuple[float, ...]
    loads: tuple[float, ...]


def own_trains(found: Verification) -> list[Axles]:
    """All but those that the standard defines."""
    direction, trains = found.cases[0].analysis.every_direction[0], []
    for i, name in enumerate(direction.trains):
        if name not in (*HSLM_A, *FATIGUE_TRAINS):
            traffic = train_case(direction.job, i).traffic
            unspread = {"sleeper_spread": None} if "sleeper_spread" in traffic.parameters else {}
            positions, loads = axles_of(traffic.unchecked(**unspread))
            trains.append(Axles(name, tuple(positions.tolist()), tuple((loads / 1e3).tolist())))
    return trains
