"""The tables of a check, in the units that engineers use. The report and the workbook both show them."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.eurocode.criteria.criterion import figure
from jaxbridge.eurocode.criteria.fatigue import damage
from jaxbridge.eurocode.criteria.load_effects import UNITS
from jaxbridge.eurocode.directions import axles_of, train_case
from jaxbridge.eurocode.verification import Remedy, Verification
from jaxbridge.traffic.trains import HSLM_A

# The ranges of stress that one train gives are listed in at most so many classes.
_MOST_CLASSES = 12


class Table(NamedTuple):
    # Each heading, with the decimals of its numbers. None is for text, and for four significant digits.
    columns: dict[str, int | None]
    # A number that is not known is NaN.
    rows: list[list[Any]]


def static_loads(found: Verification) -> Table:
    columns = {"Model": None, "α": 2, "Deflection, mm": 3, "Sagging, kN·m": 0, "Hogging, kN·m": 0, "Shear, kN": 0}
    rows = [
        [model, alpha, *(np.array(list(found.statics.largest(model).values())) * [1e3, 1e-3, 1e-3, 1e-3]).tolist()]
        for model, alpha in found.statics.alpha.items()
    ]
    return Table(columns, rows)


def by_train(found: Verification) -> Table:
    """Each train in its worst direction and mass, which may differ from one column to the next."""
    columns: dict[str, int | None] = {"Train": None, "Acceleration, m/s²": 2, "at km/h": 0, "at m": 1}
    columns |= {"Static deflection, mm": 2, "Dynamic deflection, mm": 2, "φ′dyn": 3}
    columns |= {"Dynamic moment, kN·m": 0, "Dynamic shear, kN": 0}
    rows = []
    for train in found.cases[0].analysis.directions[0].trains:
        own = [k for k, (direction, i) in enumerate(found.cases[0].rows) if direction.trains[i] == train]
        peaks = [case.peak_among(own) for case in found.cases]
        peak = max(peaks, key=lambda each: np.nan_to_num(each["acceleration"]))
        row = [train, peak["acceleration"], 3.6 * peak["speed"], peak["position"]]
        dynamic, static = dict.fromkeys(UNITS, math.nan), math.nan
        if found.effects:
            largest = np.max([each.dynamic_peaks[own] for each in found.effects], axis=(0, 1))
            dynamic |= {name: UNITS[name][1] * largest[i] for i, name in enumerate(found.effects[0].effects)}
            static = 1e3 * found.effects[0].static_peaks[own, -1].max()
        increment = dynamic["deflection"] / static - 1
        rows.append([*row, static, dynamic["deflection"], increment, dynamic["moment"], dynamic["shear"]])
    return Table(columns, rows)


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
        rows += [[each.train, stress * rules.section_modulus / 1e3, stress / 1e6, n] for stress, n in harmful]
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
        frequency = analysis.first_frequency * math.sqrt(1 + remedy.amount)
        return f"Add {percent} to every stiffness, which raises the first frequency to {frequency:.2f} Hz."
    mass = found.situation.bridge.line_mass()
    added = (
        ""
        if mass is None
        else f", which is {' + '.join(figure(m * remedy.amount / 1e3, 3) for m in np.ravel(mass))} t/m"
    )
    return f"Add {percent} to the {'least ' * (len(found.cases) > 1)}mass{added}, without adding stiffness."


def remedies(found: Verification) -> Table:
    rows = [[each.kind.capitalize(), remedy_in_words(found, each), *each[2:4]] for each in found.remedies]
    return Table({"Remedy": None, "The least that mends it": None, "Then a, m/s²": 2, "Then utilisation": 3}, rows)


class Axles(NamedTuple):
    name: str
    # In m behind the first axle, and in kN.
    positions: tuple[float, ...]
    loads: tuple[float, ...]


def own_trains(found: Verification) -> list[Axles]:
    """All but HSLM-A, which the standard defines."""
    direction, trains = found.cases[0].analysis.directions[0], []
    for i, name in enumerate(direction.trains):
        if name not in HSLM_A:
            traffic = train_case(direction.job, i).traffic
            unspread = {"sleeper_spread": None} if "sleeper_spread" in traffic.parameters else {}
            positions, loads = axles_of(traffic.unchecked(**unspread))
            trains.append(Axles(name, tuple(positions.tolist()), tuple((loads / 1e3).tolist())))
    return trains
