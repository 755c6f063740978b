"""Running the crossings of a bridge's cases, with what a long check needs: saved work, and a count of it."""

from collections.abc import Iterable
from dataclasses import dataclass

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.envelope import first_speeds, trace_envelope
from jaxbridge.eurocode.saved_envelopes import SavedEnvelopes
from jaxbridge.eurocode.similarity import known_envelope
from jaxbridge.sweep.execution import Progress
from jaxbridge.sweep.workers import Workers


def planned_crossings(analysis: Analysis) -> int:
    """Before the speeds are refined, which adds a few that cannot be foreseen."""
    return len(first_speeds(analysis)) * sum(each.job.size for each in analysis.directions)


@dataclass(frozen=True)
class Assessor:
    workers: Workers
    saved: SavedEnvelopes | None = None
    # Called with each number of planned crossings that are done.
    advance: Progress | None = None

    def cases(self, analyses: Iterable[Analysis], others: Iterable[Assessment] = ()) -> list[Assessment]:
        """Each case reuses what follows from those before it, and from `others` of the same bridge."""
        known, cases = list(others), list[Assessment]()
        for each in analyses:
            cases.append(self.case(each, known + cases))
        return cases

    def case(self, analysis: Analysis, others: list[Assessment]) -> Assessment:
        remaining = planned_crossings(analysis)

        def count(crossings: int) -> None:
            nonlocal remaining
            if self.advance is not None:
                self.advance(min(crossings, remaining))
            remaining -= min(crossings, remaining)

        path = self.saved.path_for(analysis) if self.saved else None
        envelope = self.saved.load(path) if self.saved and path else None
        if envelope is None:
            envelope = trace_envelope(analysis, self.workers, known_envelope(analysis, others), count)
            if self.saved and path:
                self.saved.save(path, envelope)
        count(remaining)
        return Assessment(analysis, envelope)
