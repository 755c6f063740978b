"""Deflection, end rotation, the step at a deck's end, twist and passenger comfort."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria.criterion import Criterion, figure
from jaxbridge.eurocode.criteria.eccentricity import eccentricity
from jaxbridge.eurocode.criteria.statics import MOST_FROM_MODES, Statics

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
# In mm: the twist with that which is built into the track.
_MOST_TOTAL_TWIST = 7.5
# By the highest line speed in km/h, in mm.
_STEP_LIMITS = {160: 3.0, math.inf: 2.0}


class _Place(NamedTuple):
    """A part of the deck with a limit of its own. Values are in mm or mrad."""

    value: float
    limit: float
    working: str
    # The largest value there that rests on a sum over a list of modes.
    unconfirmed: float
    model: str


def on_worst_track(criterion: Callable[[Statics], Criterion], tracks: list[Statics]) -> Criterion:
    """With the working of every track. It passes only if it does on each."""
    found = [criterion(each) for each in tracks]
    if len(found) == 1:
        return found[0]
    names = [each.analysis.situation.track_name for each in tracks]
    worst = int(np.argmax([np.nan_to_num(each.value / each.limit, nan=-1) for each in found]))
    shared = [line for line in found[0].working if all(line in each.working for each in found)]
    own = [f"Track {n}. {line}" for n, c in zip(names, found, strict=True) for line in c.working if line not in shared]
    governed_by = f"{found[worst].governed_by}, on track {names[worst]}"
    reason = next((each.reason for each in found if each.reason), "")
    return replace(found[worst], working=(*own, *shared), reason=reason, governed_by=governed_by)


def deflection(statics: Statics) -> Criterion:
    rules, places = statics.analysis.situation.rules, []
    for number, (span, extent, phi) in enumerate(_spans(statics.analysis), 1):
        phi, limit = phi if rules.deflection_with_phi else 1.0, 1e3 * span / _LEAST_SPAN_RATIO
        words = f"Span {number}: δ = {{}}; L/600 = {span:.4g} m/600 = {limit:.2f} mm."
        places.append(_place(statics, "deflection", phi, limit, "mm", words, extent))
    factor = f"{rules.phi_name} × " if rules.deflection_with_phi else ""
    return _worst_place("deflection", statics, "mm", f"δ = {factor}α × δ_static ≤ L/600", places)


def end_rotation(statics: Statics) -> Criterion:
    analysis, rules = statics.analysis, statics.analysis.situation.rules
    if "end_rotation" not in statics.x:
        return Criterion("end_rotation", reason="The model of an arch has no deck whose ends could turn.")
    phi, national, notes = _largest_phi(analysis), "Infrabel's for this track†", []
    limit, source = 1e3 * rules.rotation_limit, "as stated" if rules.end_rotation_limit else national
    words = f"At an abutment: θ = {{}}; θ_max = {limit:.4g} mrad, {source}."
    places = [_place(statics, "end_rotation", phi, limit, "mrad", words)]
    if "joint_rotation" in statics.x:
        limit = 1e3 * rules.rotation_limit_between_decks
        source = "as stated" if rules.given("joint_rotation_limit", "end_rotation_limit") else national
        words = f"Between two decks, their sum: θ = {{}}; θ_max = {limit:.4g} mrad, {source}."
        places.append(_place(statics, "joint_rotation", phi, limit, "mrad", words))
        if rules.spans_in_row > len(analysis.spans.lengths):
            notes.append("The next deck in the row is taken to be like this one.")
    return _worst_place("end_rotation", statics, "mrad", f"θ = {rules.phi_name} × α × θ_static ≤ θ_max", places, notes)


def end_step(statics: Statics) -> Criterion:
    rules = statics.analysis.situation.rules
    limit, source = _STEP_LIMITS[_next_speed(_STEP_LIMITS, rules.line_speed)], f" at {3.6 * rules.line_speed:.0f} km/h†"
    if rules.end_step_limit is not None:
        limit, source = 1e3 * rules.end_step_limit, ", as stated"
    wheres = {"end_step": "Against an abutment", "joint_step": "Between two decks"}
    places = [
        _place(statics, effect, None, limit, "mm", f"{where}: δ = {{}}; δ_max = {limit:g} mm{source}.")
        for effect, where in wheres.items()
        if effect in statics.x
    ]
    notes = ["It is the vertical movement of the deck's tip, from its bearings and any overhang, as they are modelled."]
    return _worst_place("end_step", statics, "mm", "δ = α × δ_static ≤ δ_max", places, notes)


def twist(statics: Statics) -> Criterion:
    analysis, rules = statics.analysis, statics.analysis.situation.rules
    if "twist" not in statics.x:
        reason = (
            "The model does not give each rail's level. Export a deck as wide as the track, with its torsional modes."
        )
        if analysis.spans.plane:
            reason = "The model is a straight, square line, which has no twist."
        return Criterion("twist", reason=reason)
    limit, built_in = _TWIST_LIMITS[_next_speed(_TWIST_LIMITS, rules.line_speed)], 1e3 * rules.track_twist
    off_centre, eccentric = eccentricity(analysis), statics.peak("eccentric_twist")
    lever = ""
    if off_centre.of_curve:
        curve = f"a radius of {off_centre.radius:.0f} m" if off_centre.radius < math.inf else "straight track"
        lever = f", and by {off_centre.of_curve:.3f} m for {curve} with {1e3 * rules.cant:g} mm of cant"
    notes = [
        f"Each load stands off its track's centre by r/18 = {off_centre.of_wheels:.3f} m{lever}, to the worse side. "
        f"That alone gives a static twist of up to {figure(1e3 * eccentric.value, 3)} mm.",
        f"t_max = {limit} mm at {3.6 * rules.line_speed:.0f} km/h, and at most {_MOST_TOTAL_TWIST} mm† with the "
        f"{built_in:g} mm that is built into the track.",
    ]
    words = "t = {}, over 3 m of a gauge of 1.435 m."
    place = _place(statics, "twist", _largest_phi(analysis), min(limit, _MOST_TOTAL_TWIST - built_in), "mm", words)
    found = _worst_place("twist", statics, "mm", f"t = {rules.phi_name} × α × t_static ≤ t_max", [place], notes)
    if rules.track_count > 1 and not rules.paths:
        return found.unless("The model has all its tracks on its axis. Export the deck, and give the path of each.")
    return found


def least_span_ratio(speed: float, span: float) -> float:
    """L/δ on the chart's curve for this speed in km/h."""
    return float(np.interp(span, *_COMFORT_CHART[round(speed)]))


def comfort(cases: list[Assessment], tracks: list[Statics], limit: float) -> Criterion:
    """`limit` is b_v, in m/s²."""
    rules = cases[0].situation.rules
    if "body_acceleration" in cases[0].analysis.job.request.quantities and rules.line_speed >= rules.lowest_speed:
        return _comfort_in_coaches(cases, limit)
    return on_worst_track(lambda statics: _comfort_by_chart(statics, limit), tracks)


def _comfort_by_chart(statics: Statics, limit: float) -> Criterion:
    analysis, rules = statics.analysis, statics.analysis.situation.rules
    speed = _next_speed(_COMFORT_CHART, rules.line_speed)
    if math.isnan(speed) or analysis.longest_span > _LONGEST_SPAN_IN_CHART:
        return Criterion(
            "comfort", reason="The chart ends at 350 km/h and at spans of 120 m. Give coaches as the traffic."
        )
    (factor, arrangement), spans = _arrangement(analysis), []
    for number, (span, extent, phi) in enumerate(_spans(analysis), 1):
        chart = least_span_ratio(speed, span)
        ratio = max(factor * chart / limit, _LEAST_SPAN_RATIO)
        words = (
            f"Span {number}: δ = {{}}; r = max({factor} × {chart:.0f}/{limit:g}, 600) = "
            f"{ratio:.0f}; L/r = {span:.4g} m/{ratio:.0f} = {1e3 * span / ratio:.2f} mm."
        )
        spans.append(_place(statics, "deflection", phi, 1e3 * span / ratio, "mm", words, extent, for_comfort=True))
    formula = (
        f"δ = {rules.phi_name} × δ_LM71 ≤ L/r, with α = 1, one track loaded, and r = max(c × (L/δ)_chart/b_v, 600)"
    )
    corners = ", ".join(f"{ratio} at {span:g} m" for span, ratio in zip(*_COMFORT_CHART[round(speed)], strict=True))
    basis = (
        f"The chart's curve for {speed:g} km/h is straight between L/δ = {corners}, and level beyond them. "
        f"b_v = {limit:g} m/s²; c = {factor} for {arrangement}."
    )
    return _worst_place("comfort", statics, "mm", formula, spans, [basis])


def _comfort_in_coaches(cases: list[Assessment], limit: float) -> Criterion:
    rules, working, peaks = cases[0].situation.rules, [], []
    for case in cases:
        # The first speed beyond the line speed is included, so that the line speed itself is covered.
        count = np.searchsorted(case.envelope.speeds, rules.line_speed) + 1
        by_speed = case.envelope.body_acceleration[:, :count].max(axis=0)
        speed = 3.6 * case.envelope.speeds[by_speed.argmax()]
        peaks.append(by_speed.max())
        working.append(f"b = {peaks[-1]:.3f} m/s² at {speed:.0f} km/h{case.situation.in_words()}.")
    working.append("b is the largest at the centre of any coach's body, over the speeds up to the line speed.")
    found = Criterion("comfort", float(np.max(peaks)), limit, "m/s²", "b ≤ b_v", tuple(working))
    if rules.spans_in_row > len(cases[0].analysis.spans.lengths):
        return found.unless("The coaches cross only this bridge, and not all of spans_in_row. Model the whole row.")
    return found.unless("Some crossings could not be computed.") if math.isnan(found.value) else found


def _arrangement(analysis: Analysis) -> tuple[float, str]:
    """The factor on the chart's L/δ, and its reason."""
    own = len(analysis.spans.lengths)
    in_row = max(own, analysis.situation.rules.spans_in_row)
    if in_row < 3:
        return 0.7, "one or two spans (set spans_in_row if more adjoin)"
    if len(analysis.spans.units) == 1 and own >= 3:
        return 0.9, "three or more continuous spans"
    return 1.0, "three or more spans in a row"


def _next_speed(table: Iterable[float], speed: float) -> float:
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


def _place(
    statics: Statics,
    effect: str,
    phi: float | None,
    limit: float,
    unit: str,
    words: str,
    extent: np.ndarray | None = None,
    for_comfort: bool = False,
) -> _Place:
    """`words` has a gap for the product written out. Comfort takes LM71 alone, on one track and without α."""
    models = ["LM71"] if for_comfort else None
    peak, unconfirmed = (statics.peak(effect, extent, models, only_unconfirmed=each) for each in (False, True))
    if for_comfort:
        peak, unconfirmed = peak._replace(alpha=1.0), unconfirmed._replace(alpha=1.0)
    value, from_modes = (1e3 * (phi or 1) * each.alpha * each.value for each in (peak, unconfirmed))
    factors = f"{peak.alpha:g}" if phi is None else f"{phi:.3f} × {peak.alpha:g}"
    # A rigid support leaves a trace of rounding.
    static, factored = (figure(round(each, 3) if each < 0.01 else each) for each in (1e3 * peak.value, value))
    product = f"{factors} × {static} = {factored} {unit}, under {peak.model} at {peak.x:.1f} m"
    return _Place(round(value, 3) if value < 0.01 else value, limit, words.format(product), from_modes, peak.model)


def _worst_place(
    name: str, statics: Statics, unit: str, formula: str, places: list[_Place], notes: Iterable[str] = ()
) -> Criterion:
    worst = max(places, key=lambda each: each.value / each.limit)
    working = (*(place.working for place in places), *notes)
    found = Criterion(name, worst.value, worst.limit, unit, formula, working, governed_by=worst.model)
    modes = statics.truncated_to
    if modes is None:
        return found
    # A value that is known only from a list of modes passes only if it is well within the limit.
    needed, most = max(3, 2 * len(statics.analysis.spans.lengths)), MOST_FROM_MODES[name]
    remedy = "Give the influence values of a static analysis as static_effects."
    if modes < needed:
        return found.unless(f"A static value needs {needed} vertical modes or more here, and the model has {modes}.")
    if any(place.unconfirmed > most * place.limit for place in places):
        margin = f"so it passes only up to {100 * most:.0f} % of the limit"
        return found.unless(f"It is a sum over {modes} modes, which is too small, {margin}. {remedy}")
    return found
