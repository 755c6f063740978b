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
from jaxbridge.eurocode.verification import Verification
from jaxbridge.plots.style import png, pretty_unit
from jaxbridge.report import check_summary, check_tables
from jaxbridge.report.check_figures import figures_of
from jaxbridge.report.check_settings import ReportSettings

# The unit that engineers use in place of each of these, and the factor to it.
_ENGINEERS_UNITS = {
    "kg/m": ("t/m", 1e-3),
    "N": ("kN", 1e-3),
    "N/m": ("MN/m", 1e-6),
    "N*m^2": ("MN*m^2", 1e-6),
    "Pa": ("GPa", 1e-9),
    "rad": ("deg", 180 / math.pi),
}
_LONGEST_FOOTER = 70


def render(results: CheckResults, study: str, settings: ReportSettings) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxbridge.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "kmh": check_summary.kmh,
        "kmh_down": check_summary.kmh_down,
        "warnings": check_summary.counted_warnings,
        "utilisation": check_summary.utilisation,
        "may_reach": check_summary.may_reach,
        "number": _number,
        "subscripts": _subscripts,
    }
    # Figures come first, since a warning from a governing history counts too.
    plots = [
        {name: base64.b64encode(png(drawn, dpi=150)).decode() for name, drawn in figures_of(each).items()}
        if settings.has_figures(rank, each.situation.name)
        else {}
        for rank, each in enumerate(results.ranked)
    ]
    bridges = [
        row | _details(row, each) | {"plots": own}
        for row, each, own in zip(results.rows(), results.ranked, plots, strict=True)
    ]
    footer = " · ".join(filter(None, (settings.project, settings.reference)))[:_LONGEST_FOOTER]
    return environment.get_template("check.html").render(
        bridges=bridges,
        titles=[title_of(name) for name in CRITERIA],
        trains=list(dict.fromkeys(train for each in bridges for train in each["own_trains"])),
        settings=settings,
        # Every character is escaped, so that a user's text cannot end the string in the style sheet.
        footer=Markup("".join(f"\\{ord(each):06x}" for each in footer)),
        study=study,
        study_warnings=results.study_warnings,
        warning_count=len(results.warnings()),
        version=__version__,
    )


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
    return {
        "found": found,
        "analysis": analysis,
        "situation": situation,
        "rules": rules,
        "outcome": check_summary.outcome(found),
        "crossing": check_summary.governing_crossing(row, analysis),
        "passing_speeds": check_summary.passing_speeds(row),
        "inputs": _inputs(situation.job.bridge, {"modes", "damping_ratio"}) + _inputs(analysis.job.traffic, axles),
        "spans": " + ".join(f"{span:.4g}" for span in analysis.spans.lengths),
        "directions": [each.name for each in analysis.directions],
        "readable": [fraction * analysis.length for fraction in analysis.bridge.readable_part()],
        "track_width": analysis.bridge.value_of("track_width") or TRACK_WIDTH,
        "cases": [_mass_case(each) for each in found.cases],
        "phi": rules.phi(analysis.determinant_length),
        "own_trains": check_tables.own_trains(found),
        "static_loads": check_tables.static_loads(found),
        "by_train": check_tables.by_train(found),
        "fatigue_by_train": check_tables.fatigue_by_train(found),
        "stress_classes": check_tables.stress_classes(found),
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
