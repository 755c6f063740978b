"""The result of one criterion, with all that a checker needs to repeat it by hand."""

import math
from dataclasses import dataclass, replace

PASS, FAIL, NOT_CHECKED = "pass", "fail", "not checked"
_TITLES_AND_CLAUSES = {
    "acceleration": ("Deck acceleration", "EN 1990 A2.4.4.2.1; EN 1991-2 6.4.6"),
    "load_effects": ("Trains against Φ × LM71", "EN 1991-2 6.4.6.5"),
    "deflection": ("Deflection", "EN 1990 A2.4.4.2.3"),
    "end_rotation": ("End rotation", "EN 1990 A2.4.4.2.3; the limit is national"),
    "end_step": ("Step at the deck's end", "EN 1991-2 6.5.4.5.2"),
    "twist": ("Twist", "EN 1990 A2.4.4.2.2"),
    "comfort": ("Passenger comfort", "EN 1990 A2.4.4.3"),
    "fatigue": ("Fatigue", "EN 1991-2 6.4.6.6; EN 1993-1-9 7.1 and Annex A"),
}


@dataclass(frozen=True)
class Criterion:
    name: str
    # In the unit that engineers use, which is `unit`.
    value: float = math.nan
    limit: float = math.nan
    unit: str = ""
    formula: str = ""
    # The formula with its numbers, a step to a line.
    working: tuple[str, ...] = ()
    # Why it cannot pass, whatever its value. A value above the limit still fails.
    reason: str = ""
    # The utilisation in the worst case that the study leaves open, if that is above 1.
    at_worst: float | None = None
    # The train, the speed or the track that governs, in a few words.
    governed_by: str = ""
    # What a pass does not cover, since the model does not give it.
    leaves_out: str = ""

    @property
    def title(self) -> str:
        return title_of(self.name)

    @property
    def clause(self) -> str:
        return _TITLES_AND_CLAUSES[self.name][1]

    @property
    def result(self) -> str:
        return (
            FAIL if self.value > self.limit else PASS if self.value <= self.limit and not self.reason else NOT_CHECKED
        )

    @property
    def utilisation(self) -> float:
        return math.nan if self.result == NOT_CHECKED else self.value / self.limit

    def unless(self, reason: str) -> "Criterion":
        """The same, but unable to pass if there is a `reason`."""
        return replace(self, reason=self.reason or reason)


def title_of(name: str) -> str:
    return _TITLES_AND_CLAUSES[name][0]


def figure(value: float, digits: int = 4) -> str:
    """So many significant digits, without an exponent for ordinary sizes."""
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e9 else f"{value:,.{digits}g}"
