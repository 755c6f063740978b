"""Whether a dynamic analysis is needed, by the chart of EN 1991-2 6.4.4. The check makes one in any case."""

from typing import NamedTuple

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.criterion import PASS, Criterion
from jaxbridge.eurocode.rules.settings import highest_usual_frequency, lowest_usual_frequency

# In km/h, with a little room for a speed that was given in m/s.
_HIGHEST_ORDINARY_SPEED = 200.05
_SHORTEST_EXEMPT_SPAN = 40.0


class Necessity(NamedTuple):
    needed: bool
    reason: str


def necessity(cases: list[Analysis], deformations: list[Criterion]) -> Necessity:
    """`cases` are the masses of one bridge. `deformations` are its limits of deformation, and very good comfort."""
    rules, spans = cases[0].situation.rules, cases[0].spans
    # The band is given by the span for a simple one, and by the determinant length for other decks.
    length = spans.simple[0] if len(spans.simple) == 1 else cases[0].determinant_length
    if not rules.exemption_chart:
        return Necessity(True, "The study allows no exemption.")
    if len(spans.units) > 1:
        return Necessity(True, "The model has several separate decks, and the chart is for one.")
    in_band, frequency = _band(length, [each.first_frequency for each in cases])
    speed = f"The line speed of {3.6 * rules.line_speed:.0f} km/h"
    if 3.6 * rules.line_speed <= _HIGHEST_ORDINARY_SPEED:
        if len(spans.lengths) > 1:
            shown = ", as its mode shapes show" * spans.estimated
            continuous = f"{speed} is at most 200 km/h, and the deck is continuous{shown}."
            conditions = "the limits of deformation and very good comfort"
            unmet = "; ".join(f"{each.title.lower()}: {each.result}" for each in deformations if each.result != PASS)
            if unmet:
                return Necessity(True, f"{continuous} It is exempt only if it meets {conditions} ({unmet}).")
            return Necessity(False, f"{continuous} It meets {conditions}.")
        return Necessity(not in_band, f"{speed} is at most 200 km/h, and {frequency}.")
    if not (spans.line_beam and spans.simple):
        return Necessity(True, f"{speed} is above 200 km/h, and the deck is not given as a simple, square beam.")
    if spans.simple[0] < _SHORTEST_EXEMPT_SPAN:
        annex = "The exemption by Annex F is for real trains, and is not applied."
        return Necessity(True, f"{speed} is above 200 km/h, and the span is under 40 m. {annex}")
    return Necessity(not in_band, f"{speed} is above 200 km/h, the span is simple and 40 m or more, and {frequency}.")


def _band(length: float, frequencies: list[float]) -> tuple[bool, str]:
    """Whether all the first frequencies are in the band, and that in words."""
    if not 4 <= length <= 100:
        return False, f"the band of f₁ is given only from 4 to 100 m, not for {length:.4g} m"
    low, high = lowest_usual_frequency(length), highest_usual_frequency(length)
    within = low <= min(frequencies) and max(frequencies) <= high
    listed, place = " to ".join(f"{each:.2f}" for each in sorted(frequencies)), "within" if within else "not within"
    return within, f"f₁ = {listed} Hz is {place} the band of {low:.2f} to {high:.2f} Hz for {length:.4g} m"
