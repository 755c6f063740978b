"""Route compatibility in tables and words: the allowed speed by bridge and train, and where HSLM does not cover one."""

import math
from typing import Any, NamedTuple

from jaxbridge.eurocode.check import BAD_INPUT, CheckResults
from jaxbridge.eurocode.criteria.criterion import FAIL, NOT_CHECKED
from jaxbridge.eurocode.route import Allowance, allowances
from jaxbridge.eurocode.verification import Verification
from jaxbridge.report.check_tables import Table
from jaxbridge.report.speeds import whole_kmh
from jaxbridge.traffic.trains import is_hslm

WHOLE_LINE = "Whole line"


class RouteRow(NamedTuple):
    bridge: str
    # NaN for a bridge whose input is bad.
    line_speed: float
    by_train: dict[str, Allowance]
    # What stands in the way at any speed, or is not known.
    caveat: str


class Route(NamedTuple):
    trains: list[str]
    # In the order of the study, which is usually that along the line.
    rows: list[RouteRow]

    def limiting(self, train: str) -> tuple[str, Allowance]:
        """The bridge that allows this train the least. One that only has a lower line speed does not restrict it."""
        listed = [(row.bridge, row.by_train[train]) for row in self.rows if train in row.by_train]
        restricted = [each for each in listed if each[1].limited_by]
        if restricted:
            return min(restricted, key=lambda each: 0 if math.isnan(each[1].allowed) else each[1].allowed)
        return "", max((each for _, each in listed), key=lambda each: each.allowed)

    @property
    def has_gaps(self) -> bool:
        return any(not row.by_train for row in self.rows)

    def not_covered(self) -> dict[str, list[tuple[str, Allowance]]]:
        """For each real train that ran beside HSLM, the bridges where its acceleration is higher, the worst first."""
        found = {}
        for train in self.trains:
            own = [(row.bridge, row.by_train[train]) for row in self.rows if train in row.by_train]
            if any(not math.isnan(each.over_hslm) for _, each in own):
                above = [each for each in own if each[1].over_hslm > 1]
                found[train] = sorted(above, key=lambda each: -each[1].over_hslm)
        return found


def route_of(results: CheckResults) -> Route:
    rows = {each.name: RouteRow(each.name, math.nan, {}, BAD_INPUT) for each in results.refused}
    for found in results.ranked:
        name, by_train = found.situation.name, {each.train: each for each in allowances(found)}
        rows[name] = RouteRow(name, found.situation.rules.line_speed, by_train, _caveat(found))
    places = {each.name: each.place for each in results.refused}
    places |= {each.situation.name: each.situation.place for each in results.ranked}
    ordered = sorted(rows.values(), key=lambda row: places[row.bridge])
    trains = dict.fromkeys(train for row in ordered for train in row.by_train)
    return Route(sorted(trains, key=lambda name: (not is_hslm(name), name if is_hslm(name) else "")), ordered)


def _caveat(found: Verification) -> str:
    """The allowed speeds say nothing of these criteria."""
    by_speed = {"acceleration", "load_effects"}
    failing = [each.name for each in found.counted if each.result == FAIL and each.name not in by_speed]
    unknown = [each.name for each in found.counted if each.result == NOT_CHECKED]
    parts = [f"{words}: {', '.join(names)}" for words, names in (("fails", failing), ("not checked", unknown)) if names]
    return "; ".join(parts).replace("_", " ")


def cell_text(found: Allowance | None) -> str:
    if found is None:
        return "–"
    speed = "none" if math.isnan(found.allowed) else f"{whole_kmh(found.allowed)}"
    return f"{speed} E" if found.limited_by == "load_effects" else speed


def speed_table(route: Route) -> Table:
    """For the workbook, with speeds as numbers."""

    def cell(found: Allowance | None) -> float | str:
        if found is None:
            return math.nan
        return "none" if math.isnan(found.allowed) else whole_kmh(found.allowed)

    columns = {"Bridge": None, "Line speed, km/h": 0} | {f"{train}: allowed km/h": 0 for train in route.trains}
    rows: list[list[Any]] = [
        [row.bridge, 3.6 * row.line_speed, *(cell(row.by_train.get(train)) for train in route.trains), row.caveat]
        for row in route.rows
    ]
    if len(rows) > 1:
        gaps = "without the bridges whose input is bad" if route.has_gaps else ""
        rows.append([WHOLE_LINE, math.nan, *(cell(route.limiting(train)[1]) for train in route.trains), gaps])
    return Table(columns | {"Other criteria": None}, rows)


def coverage_table(route: Route) -> Table:
    columns = {"Train": None, "Bridge": None, "Acceleration, m/s²": 2, "at km/h": 0, "HSLM, m/s²": 2, "Excess, %": 1}
    rows = [
        [train, bridge, a.acceleration, 3.6 * a.speed, a.acceleration / a.over_hslm, 100 * (a.over_hslm - 1)]
        for train, bridges in route.not_covered().items()
        for bridge, a in bridges
    ]
    return Table(columns, rows)


def coverage_in_words(route: Route, most: int = 5) -> list[str]:
    lines = []
    for train, bridges in route.not_covered().items():
        listed = ", ".join(f"{name} (by {math.ceil(100 * (each.over_hslm - 1))} %)" for name, each in bridges[:most])
        more = f" and {len(bridges) - most} more" if len(bridges) > most else ""
        if bridges:
            lines.append(f"HSLM does not cover the acceleration under {train} on {listed}{more}.")
        else:
            lines.append(f"HSLM covers the acceleration under {train} on every bridge that was checked with both.")
    return lines


def route_in_words(route: Route) -> list[str]:
    lines = []
    for train in route.trains:
        bridge, found = route.limiting(train)
        cause = f"the {found.limited_by.replace('_', ' ')} on {bridge}"
        if not bridge:
            lines.append(f"{train}: no bridge restricts it, up to {whole_kmh(found.allowed)} km/h.")
        elif math.isnan(found.allowed):
            lines.append(f"{train}: no speed that was computed is allowed, because of {cause}.")
        else:
            lines.append(f"{train}: {whole_kmh(found.allowed)} km/h is allowed, because of {cause}.")
    return lines


def route_rows(results: CheckResults) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of a long table in SI."""
    header = ["name", "train", "wanted_speed [m/s]", "allowed_speed [m/s]", "limited_by", "acceleration [m/s^2]"]
    header += ["speed [m/s]", "acceleration_over_hslm [1]", "other_criteria"]
    unknown = [Allowance("", math.nan, math.nan, "", math.nan, math.nan)]
    rows = [
        [row.bridge, *each, row.caveat] for row in route_of(results).rows for each in row.by_train.values() or unknown
    ]
    return header, rows
