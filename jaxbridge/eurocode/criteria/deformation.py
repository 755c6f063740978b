"""Deflection, end rotation, twist and passenger comfort."""

import math
from typing import Any

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria.criterion import Criterion, figure
from jaxbridge.eurocode.criteria.statics import Peak, Statics

# By speed in km/h: the corners of the curve of the least L/δ against the span in m, for b_v = 1 m/s².
# Each is flat up to the first corner, and stays at 600 after the last.
_COMFORT_CHART = {
    120: ((10, 22.2, 36.8), (800, 890, 600)),
    160: ((12.5, 29.8, 63.6), (900, 1190, 600)),
    200: ((15, 37.6, 90.2), (1000, 1520, 600)),
    220: ((17.5, 41.0, 101.6), (1100, 1660, 600)),
    250: ((20, 47.4, 122.2), (1200, 1910, 600)),
    280: ((22.5, 52.4, 139.8), (1300, 2130, 600)),
    300: ((24.5, 56.2, 152.8), (1400, 2290, 600)),
    350: ((27, 65.4, 182.6), (1500, 2650, 600)),
}
_LONGEST_SPAN_IN_CHART = 120.0
_LEAST_SPAN_RATIO = 600
# By the highest line speed in km/h, in mm over 3 m.
_TWIST_LIMITS = {120: 4.5, 200: 3.0, math.inf: 1.5}
# A sum over a table of modes leaves out the flexibility of the higher ones, and slopes lose more than deflections do.
# Such a sum passes only up to these utilisations.
_MOST_FROM_MODES = {"deflection": 0.9, "comfort": 0.9, "end_rotation": 0.8, "twist": 0.5}


def deflection(analysis: Analysis, statics: Statics) -> Criterion:
    rules, spans = analysis.situation.rules, []
    for number, (span, extent, phi) in enumerate(_spans(analysis), 1):
        phi, limit = phi if rules.deflection_with_phi else 1.0, 1e3 * span / _LEAST_SPAN_RATIO
        value, product = _factored(statics.peak("deflection", extent), phi, "mm")
        spans.append((value, limit, f"Span {number}: δ = {product}; L/600 = {span:.4g} m/600 = {limit:.2f} mm."))
    formula = f"δ = {f'{rules.phi_name} × ' * rules.deflection_with_phi}α × δ_static ≤ L/600"
    return _from_modes(_worst_span("deflection", formula, spans), analysis, statics)


def end_rotation(analysis: Analysis, statics: Statics) -> Criterion:
    rules = analysis.situation.rules
    if "end_rotation" not in statics.x:
        return Criterion("end_rotation", reason="The model of an arch has no deck whose ends could turn.")
    phi, national = _largest_phi(analysis), "Infrabel's for this track†"
    value, product = _factored(statics.peak("end_rotation"), phi, "mrad")
    limit, source = 1e3 * rules.rotation_limit, "as stated" if rules.end_rotation_limit else national
    places, working = [(value, limit)], [f"At an abutment: θ = {product}; θ_max = {limit:.4g} mrad, {source}."]
    if "joint_rotation" in statics.x:
        value, product = _factored(statics.peak("joint_rotation"), phi, "mrad")
        limit = 1e3 * rules.rotation_limit_between_decks
        source = "as stated" if rules.given("joint_rotation_limit", "end_rotation_limit") else national
        places.append((value, limit))
        working.append(f"Between two decks, their sum: θ = {product}; θ_max = {limit:.4g} mrad, {source}.")
        if rules.spans_in_row > len(analysis.spans.lengths):
            working.append("The next deck in the row is taken to be like this one.")
    value, limit = max(places, key=lambda each: each[0] / each[1])
    formula = f"θ = {rules.phi_name} × α × θ_static ≤ θ_max"
    return _from_modes(Criterion("end_rotation", value, limit, "mrad", formula, tuple(working)), analysis, statics)


def twist(analysis: Analysis, statics: Statics) -> Criterion:
    rules = analysis.situation.rules
    if "twist" not in statics.x:
        if analysis.spans.plane:
            return Criterion("twist", reason="The model is a straight, square line, which has no twist.")
        reason = (
            "The model does not give each rail's level. Export a deck as wide as the track, with its torsional modes."
        )
        return Criterion("twist", reason=reason)
    value, product = _factored(statics.peak("twist"), _largest_phi(analysis), "mm")
    limit = _TWIST_LIMITS[_next_speed(_TWIST_LIMITS, rules.line_speed)]
    working = (
        f"t = {product}, over 3 m of a gauge of 1.435 m.",
        f"t_max = {limit} mm at {3.6 * rules.line_speed:.0f} km/h.",
        "One track is loaded, equally on both rails. Twist that is built into the track is not included.",
    )
    found = Criterion("twist", value, limit, "mm", f"t = {rules.phi_name} × α × t_static ≤ t_max", working)
    return _from_modes(found, analysis, statics)


def least_span_ratio(speed: float, span: float) -> float:
    """L/δ on the chart's curve for this speed in km/h."""
    return float(np.interp(span, *_COMFORT_CHART[round(speed)]))


def comfort(cases: list[Assessment], statics: Statics, limit: float) -> Criterion:
    """`limit` is b_v, in m/s²."""
    analysis = cases[0].analysis
    rules = analysis.situation.rules
    if "body_acceleration" in analysis.job.request.quantities and rules.line_speed >= rules.lowest_speed:
        return _comfort_in_coaches(cases, limit)
    speed = _next_speed(_COMFORT_CHART, rules.line_speed)
    if math.isnan(speed) or analysis.longest_span > _LONGEST_SPAN_IN_CHART:
        return Criterion(
            "comfort", reason="The chart ends at 350 km/h and at spans of 120 m. Give coaches as the traffic."
        )
    (factor, arrangement), spans = _arrangement(analysis), []
    for number, (span, extent, phi) in enumerate(_spans(analysis), 1):
        chart = least_span_ratio(speed, span)
        ratio = max(factor * chart / limit, _LEAST_SPAN_RATIO)
        value, product = _factored(statics.peak("deflection", extent, ["LM71"])._replace(alpha=1.0), phi, "mm")
        line = (
            f"Span {number}: δ = {product}; r = max({factor} × {chart:.0f}/{limit:g}, 600) = "
            f"{ratio:.0f}; L/r = {span:.4g} m/{ratio:.0f} = {1e3 * span / ratio:.2f} mm."
        )
        spans.append((value, 1e3 * span / ratio, line))
    formula = f"δ = {rules.phi_name} × δ_LM71 ≤ L/r, with α = 1 and r = max(c × (L/δ)_chart/b_v, 600)"
    corners = ", ".join(f"{ratio} at {span:g} m" for span, ratio in zip(*_COMFORT_CHART[round(speed)], strict=True))
    basis = (
        f"The chart's curve for {speed:g} km/h is straight between L/δ = {corners}, and level beyond them. "
        f"b_v = {limit:g} m/s²; c = {factor} for {arrangement}."
    )
    return _from_modes(_worst_span("comfort", formula, spans, basis), analysis, statics)


def _comfort_in_coaches(cases: list[Assessment], limit: float) -> Criterion:
    rules, working, peaks = cases[0].situation.rules, [], []
    for case in cases:
        # The first speed beyond the line speed is included, so that the line speed itself is covered.
        count = np.searchsorted(case.envelope.speeds, rules.line_speed) + 1
        by_speed, mass = case.envelope.body_acceleration[:, :count].max(axis=0), case.situation.mass_case
        speed = 3.6 * case.envelope.speeds[by_speed.argmax()]
        peaks.append(by_speed.max())
        working.append(f"b = {peaks[-1]:.3f} m/s² at {speed:.0f} km/h{f', with the {mass} mass' * bool(mass)}.")
    working.append("b is the largest at the centre of any coach's body, over the speeds up to the line speed.")
    found = Criterion("comfort", float(np.max(peaks)), limit, "m/s²", "b ≤ b_v", tuple(working))
    if rules.spans_in_row > len(cases[0].analysis.spans.lengths):
        return found.unless("The coaches cross only this bridge, and not all of spans_in_row. Model the whole row.")
    return found.unless("Some crossings could not be computed." * math.isnan(found.value))


def _arrangement(analysis: Analysis) -> tuple[float, str]:
    """The factor on the chart's L/δ, and its reason."""
    own = len(analysis.spans.lengths)
    in_row = max(own, analysis.situation.rules.spans_in_row)
    if in_row < 3:
        return 0.7, "one or two spans (set spans_in_row if more adjoin)"
    if len(analysis.spans.units) == 1 and own >= 3:
        return 0.9, "three or more continuous spans"
    return 1.0, "three or more spans in a row"


def _next_speed(table: dict[Any, Any], speed: float) -> float:
    """The lowest of a table's speeds in km/h that is not below this one in m/s; NaN if there is none."""
    return next((each for each in table if 3.6 * speed <= each + 0.05), math.nan)


def _spans(analysis: Analysis) -> list[tuple[float, np.ndarray, float]]:
    """The length, the extent and Φ of each span. Separate decks in a row each have their own Φ."""
    rules, spans = analysis.situation.rules, analysis.spans
    lengths = zip(spans.units, spans.determinant_lengths(), strict=True)
    phi = [rules.phi(rules.determinant_length or length) for unit, length in lengths for _ in unit]
    return list(zip(spans.lengths, spans.extents(analysis.length), phi, strict=True))


def _largest_phi(analysis: Analysis) -> float:
    return max(phi for _, _, phi in _spans(analysis))


def _factored(peak: Peak, phi: float, unit: str) -> tuple[float, str]:
    """The value in mm or mrad, and its product written out."""
    value = 1e3 * phi * peak.alpha * peak.value
    product = f"{phi:.3f} × {peak.alpha:g} × {figure(1e3 * peak.value)} = {figure(value)} {unit}"
    return value, f"{product}, under {peak.model} at {peak.x:.1f} m"


def _worst_span(name: str, formula: str, spans: list[tuple[float, float, str]], *basis: str) -> Criterion:
    """Each span has its value and its limit in mm, and its line of working."""
    value, limit, _ = max(spans, key=lambda each: each[0] / each[1])
    return Criterion(name, value, limit, "mm", formula, (*basis, *(line for _, _, line in spans)))


def _from_modes(found: Criterion, analysis: Analysis, statics: Statics) -> Criterion:
    """Keep a value that is known only from a list of modes from passing, unless it is well within the limit."""
    if (modes := statics.truncated_to) is None:
        return found
    needed, most = max(3, 2 * len(analysis.spans.lengths)), _MOST_FROM_MODES[found.name]
    if modes < needed:
        return found.unless(f"A static value needs {needed} vertical modes or more here, and the model has {modes}.")
    reason = (
        f"It is a sum over {modes} modes, which is too small, so it passes only up to {100 * most:.0f} % of the limit. "
        "Confirm it by a static analysis."
    )
    return found.unless(reason * (found.value > most * found.limit))
