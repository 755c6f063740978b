"""The check's report: one HTML file that needs nothing else."""

import base64
import math
import re
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from jaxbridge._version import __version__
from jaxbridge.bridges.modal import TRACK_WIDTH
from jaxbridge.core.parameters import Record
from jaxbridge.eurocode.check import CheckResults
from jaxbridge.eurocode.criteria.criterion import figure, title_of
from jaxbridge.eurocode.rules.settings import CRITERIA, real_train_increment
from jaxbridge.eurocode.verification import Verification, one_of_each_mass
from jaxbridge.plots.style import png, pretty_unit
from jaxbridge.report import check_summary, check_tables, route_tables, speeds
from jaxbridge.report.check_figures import figures_of
from jaxbridge.report.check_settings import ReportSettings
from jaxbridge.report.route_figure import route_png

# The unit that engineers use in place of each of these, and the factor to it.
_ENGINEERS_UNITS = {
    "kg/m": ("t/m", 1e-3),
    "N": ("kN", 1e-3),
    "N/m": ("MN/m", 1e-6),
    "N*s/m": ("kN*s/m", 1e-3),
    "N*m^2": ("MN*m^2", 1e-6),
    "Pa": ("GPa", 1e-9),
    "rad": ("deg", 180 / math.pi),
}
_LONGEST_FOOTER = 70
# So many trains fit across a page.
_TRAINS_IN_TABLE = 7
# Soft hyphens let these stand over narrow columns.
_SHORT_TITLES = {
    "acceleration": "Accel\u00aderation",
    "load_effects": "Load effects",
    "deflection": "Deflec\u00adtion",
    "end_step": "End step",
    "comfort": "Comfort",
}


def render(
    results: CheckResults, study: str, settings: ReportSettings, drawn: dict[str, dict[str, str]] | None = None
) -> str:
    """`drawn` keeps the figures of each bridge, for when the page is made again with the remedies."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxbridge.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kmh": speeds.kmh,
        "kmh_down": speeds.kmh_down,
        "warnings": check_summary.counted_warnings,
        "utilisation": check_summary.utilisation,
        "may_reach": check_summary.may_reach,
        "number": _number,
        "subscripts": _subscripts,
        "allowed": route_tables.cell_text,
    }
    # Figures come first, since a warning from a governing history counts too.
    drawn = {} if drawn is None else drawn
    for rank, each in enumerate(results.ranked):
        if settings.has_figures(rank, each.situation.name) and each.situation.name not in drawn:
            drawn[each.situation.name] = {name: _encoded(png(own, dpi=150)) for name, own in figures_of(each).items()}
    bridges = [
        row | _details(row, each) | {"plots": drawn.get(each.situation.name, {})}
        for row, each in zip(results.rows(), results.ranked, strict=True)
    ]
    route, timetables = route_tables.route_of(results), [each.situation.rules.trains for each in results.ranked]
    has_route_figure = settings.any_figures and len(route.trains) > 1
    footer = " · ".join(filter(None, (settings.project, settings.reference)))[:_LONGEST_FOOTER]
    return environment.get_template("check.html").render(
        bridges=bridges,
        refused=results.refused,
        route=route,
        route_columns=[route.trains[i : i + _TRAINS_IN_TABLE] for i in range(0, len(route.trains), _TRAINS_IN_TABLE)],
        route_words=route_tables.route_in_words(route),
        route_plot=_encoded(route_png(results, dpi=150)) if has_route_figure else "",
        coverage=route_tables.coverage_table(route),
        coverage_words=route_tables.coverage_in_words(route),
        timetables={each.name: check_tables.timetable(each.services) for each in timetables if each is not None},
        titles=[_SHORT_TITLES.get(name, title_of(name)) for name in CRITERIA],
        trains=list(dict.fromkeys(train for each in bridges for train in each["own_trains"])),
        settings=settings,
        # Every character is escaped, so that a user's text cannot end the string in the style sheet.
        footer=Markup("".join(f"\\{ord(each):06x}" for each in footer)),
        study=study,
        study_warnings=results.study_warnings,
        warning_count=len(results.warnings()),
        version=__version__,
    )


def _encoded(image: bytes) -> str:
    return base64.b64encode(image).decode()


def _number(value: Any, decimals: int | None = None) -> str:
    if isinstance(value, str):
        return value
    return "–" if math.isnan(value) else figure(value) if decimals is None else f"{value:,.{decimals}f}"


def _subscripts(text: str) -> Markup:
    """For the symbols in the working, such as δ_static."""
    return Markup(
        re.sub(r"(\b[abEt]|[α-ω)])_(static|train|max|chart|LM71|Mf|[vCDL])\b", r"\1<sub>\2</sub>", str(escape(text)))
    )


def _details(row: dict[str, Any], found: Verification) -> dict[str, Any]:
    analysis, situation, rules = found.cases[0].analysis, found.situation, found.situation.rules
    # The report lists the axles of a train in a table of their own.
    axles = {"speed", "axle_positions", "axle_loads"}
    paths = {"path"} if rules.paths else set()
    return {
        "found": found,
        "analysis": analysis,
        "situation": situation,
        "rules": rules,
        "outcome": check_summary.outcome(found),
        "governing": check_summary.governing(found),
        "left_out": check_summary.left_out(found),
        "crossing": check_summary.governing_crossing(row, found.governing.analysis),
        "passing_speeds": check_summary.passing_speeds(row),
        "inputs": _inputs(situation.bridge, {"modes", "damping_ratio", *paths}) + _inputs(analysis.job.traffic, axles),
        "spans": " + ".join(f"{span:.4g}" for span in analysis.spans.lengths),
        "directions": [each.name for each in analysis.every_direction],
        "readable": [fraction * analysis.length for fraction in analysis.bridge.readable_part()],
        "track_width": analysis.bridge.value_of("track_width") or TRACK_WIDTH,
        "cases": [_mass_case(each) for each in one_of_each_mass(found.cases)],
        "phi": rules.phi(analysis.determinant_length),
        "own_trains": check_tables.own_trains(found),
        "static_loads": check_tables.static_loads(found),
        "by_train": check_tables.by_train(found).without_empty_columns(),
        "fatigue_by_train": check_tables.fatigue_by_train(found),
        "stress_classes": check_tables.stress_classes(found),
        "suspension": check_tables.SUSPENSION,
        "remedies": check_tables.remedies(found),
    }


def _mass_case(case: Any) -> dict[str, Any]:
    analysis, rules, mass = case.analysis, case.situation.rules, case.situation.bridge.line_mass()
    at_top_speed = (analysis.determinant_length, analysis.first_frequency, rules.top_speed)
    return {
        "name": case.situation.mass_case,
        "analysis": analysis,
        "envelope": case.envelope,
        "mass": None if mass is None else " + ".join(figure(each / 1e3) for each in np.ravel(mass)),
        "frequencies": ", ".join(f"{value:.2f}" for value in analysis.modes["frequency"].values),
        "defects": float(rules.defects(*at_top_speed)),
        "increment": real_train_increment(*at_top_speed),
    }


def _inputs(model: Any, leave_out: set[str]) -> list[tuple[str, str]]:
    rows = []
    for name in model.given(*model.parameters):
        value, declared = getattr(model, name), model.parameters[name]
        if name not in leave_out and not (np.ndim(value) == 0 and value == declared.default):
            unit, factor = _ENGINEERS_UNITS.get(declared.unit, (declared.unit.removeprefix("1"), 1))
            numeric = not isinstance(value, Record | str | bool)
            text = ", ".join(f"{each:.7g}" for each in factor * np.ravel(value)) if numeric else declared.label(value)
            rows.append((name, f"{text} {pretty_unit(unit)}"))
    return rows
