"""The verdicts of a check in words, for the terminal and the report."""

import math
from typing import Any

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.check import CheckResults
from jaxbridge.eurocode.criteria.criterion import FAIL, NOT_CHECKED, PASS, Criterion
from jaxbridge.eurocode.rules.settings import CRITERIA
from jaxbridge.eurocode.verification import Verification
from jaxbridge.report.check_tables import refinement_in_words, remedy_in_words
from jaxbridge.report.route_tables import coverage_in_words, route_in_words, route_of
from jaxbridge.report.speeds import kmh, kmh_down
from jaxbridge.traffic.trains import HSLM_A, HSLM_B

_MOST_VERDICTS_SHOWN = 20
# The promised accuracy of an acceleration.
_ACCURACY = 0.01


def utilisation(criterion: Criterion) -> str:
    """Rounded up, so that a failure never reads 1.00."""
    return _rounded_up(criterion.utilisation)


def may_reach(criterion: Criterion) -> str:
    """For a criterion that is not checked, the utilisation above 1 that its working shows. Empty if there is none."""
    return "" if criterion.at_worst is None else f"may reach {_rounded_up(criterion.at_worst)}"


def _rounded_up(ratio: float) -> str:
    hundredths = max(math.ceil(100 * ratio - 1e-9), 101 if ratio > 1 else 0)
    return f"{hundredths / 100:.{2 if hundredths < 10_000 else 0}f}"


def outcome(found: Verification) -> str:
    """What the verdict rests on, and what it leaves out."""
    groups = {
        "Fails": [each for each in found.counted if each.result == FAIL],
        "Passes": [each for each in found.counted if each.result == PASS],
        "Fails, but does not count": [
            c for c in found.criteria.values() if c.result == FAIL and c not in found.counted
        ],
        "Not checked": [each for each in found.criteria.values() if each.result == NOT_CHECKED],
        "Passes, but does not count": [
            c for c in found.criteria.values() if c.result == PASS and c not in found.counted
        ],
    }
    sentences = [f"{words}: {', '.join(map(_named, group))}." for words, group in groups.items() if group]
    partial = [each for each in found.counted if each.leaves_out and each.result == PASS]
    return " ".join([*sentences, *(f"The {_name(each)} leave out {each.leaves_out}." for each in partial)])


def governing(found: Verification) -> str:
    """The criterion with the highest utilisation, and its train and speed, or its load model."""
    decisive = found.decisive
    return f"{_name(decisive)}, under {decisive.governed_by}" if decisive.governed_by else _name(decisive)


def left_out(found: Verification) -> list[str]:
    """Every criterion on which the verdict does not rest."""
    return [_name(c) for c in found.criteria.values() if c.result == NOT_CHECKED or c not in found.counted]


def _name(criterion: Criterion) -> str:
    return criterion.name.replace("_", " ")


def _named(criterion: Criterion) -> str:
    name = _name(criterion)
    detail = may_reach(criterion) if criterion.result == NOT_CHECKED else utilisation(criterion)
    return f"{name} ({detail})" if detail else name


def counted_warnings(count: int) -> str:
    return f"{count} warning{'s' * (count != 1)}"


def governing_crossing(row: dict[str, Any], analysis: Analysis) -> str:
    """The train, its speed and the place of the peak, with the direction where there is a choice."""
    one_way = [each.name for each in analysis.directions] == ["forward"]
    direction = "" if one_way else f" ({row['direction']})"
    place = "".join(f", {axis} = {row[axis]:.2f} m" for axis in "xyz" if axis in row)
    case = analysis.situation.in_words()
    return f"{row['train']}{direction} at {kmh(row['speed'])}, {row['position']:.1f} m along the deck{place}{case}"


def passing_speeds(row: dict[str, Any]) -> str:
    lowest, highest, line = kmh(row["lowest_speed"]), row["highest_passing_speed"], row["highest_passing_line_speed"]
    if math.isnan(highest):
        return f"The lowest speed computed, {lowest} or that of a faster train, does not pass."
    if highest < row["lowest_speed"]:
        return f"A slower train passes only up to {kmh_down(highest)}, so the line speed allowed is {kmh_down(line)}."
    if row["acceleration_result"] != PASS:
        allowed = f"so the line speed allowed is {kmh_down(line)} by the acceleration alone"
        return f"Speeds from {lowest} to {kmh_down(highest)} pass, {allowed}."
    narrow = " The margin is less than the 1 % accuracy of the computation." * (row["margin"] < _ACCURACY)
    return f"Speeds from {lowest} to {kmh_down(highest)} pass, as a line speed of {kmh_down(line)} requires.{narrow}"


def summarise_check(results: CheckResults) -> list[str]:
    rows = results.rows()
    lines = [f"{each.name}: BAD INPUT, so it is not checked." for each in results.refused]
    for row, each in zip(rows[:_MOST_VERDICTS_SHOWN], results.ranked, strict=False):
        warned = f" with {counted_warnings(row['warnings'])}" if row["warnings"] else ""
        verdict = f"{row['name']}: {row['verdict'].upper()}{warned}"
        crossing = governing_crossing(row, each.governing.analysis)
        peak = f"{row['acceleration']:.2f} m/s^2 against {row['limit']}, under {crossing}. {passing_speeds(row)}"
        if len(each.counted) == 1:
            lines += [f"{verdict}, {peak}", f"  Left out of the verdict: {', '.join(left_out(each))}."]
            continue
        lines += [f"{verdict}. {outcome(each)}", f"  Acceleration: {peak}"]
        if each.decisive.name != "acceleration":
            lines.append(f"  Governing: {governing(each)}.")
        lines += [f"  Not checked, {_named(c)}: {c.reason}" for c in each.counted if c.result == NOT_CHECKED]
    if hidden := rows[_MOST_VERDICTS_SHOWN:]:
        failing = sum(row["verdict"] != "pass" for row in hidden)
        lines.append(f"The report has {len(hidden)} more, of which {failing} do not pass.")
    route = route_of(results)
    if len(route.rows) > 1 or len(route.trains) > 1:
        gaps = ", without the bridges whose input is bad" if route.has_gaps else ""
        lines.append(f"Allowed speeds, by the acceleration and any load effects that count{gaps}:")
        lines += [f"  {line}" for line in route_in_words(route)[:_MOST_VERDICTS_SHOWN]]
    return lines + coverage_in_words(route)[:_MOST_VERDICTS_SHOWN] + _limits_of_scope(results)


def summarise_remedies(results: CheckResults) -> list[str]:
    lines = []
    for found in [each for each in results.ranked if each.remedies][:_MOST_VERDICTS_SHOWN]:
        lines.append(f"{found.situation.name}:")
        for refinement in found.refinements:
            title, words = refinement_in_words(found, refinement)
            peak = "" if refinement.reason else f"{refinement.acceleration:.2f} m/s^2. "
            lines.append(f"  Refined by {title.lower()}: {peak}{words}")
        lines += [f"  Remedy by {remedy.kind}: {remedy_in_words(found, remedy)}" for remedy in found.remedies]
    return lines


def _limits_of_scope(results: CheckResults) -> list[str]:
    """What a reader might wrongly take the verdicts to cover."""
    analyses = [each.cases[0].analysis for each in results.ranked]
    rules = [each.situation.rules for each in analyses]
    trains = [{train for case in each.cases for train in case.analysis.trains} for each in results.ranked]
    applies = {
        "No factor for track defects was applied{}. Set track_defects to include it.": [
            each.track_defects == "none" for each in rules
        ],
        "Each swept path was checked as a bridge of one track{}. To load the tracks together, list their paths as "
        "tracks in [check].": [len(each.situation.swept_paths) > 1 for each in analyses],
        "The tracks stand on the axis of a line model{}, so no train twists the deck.": [
            each.track_count > 1 and not each.paths for each in rules
        ],
        "Traffic crossed in one direction only{}, as `directions` asks.": [each.directions != "both" for each in rules],
        "The deck was read along output_shapes only{}, and not along the track.": [
            each.bridge.reads_off_track() for each in analyses
        ],
        "Only the stated traffic was run{}, and not the whole of HSLM-A.": [
            not (set(HSLM_A) <= each or HSLM_B in each) for each in trains
        ],
        "HSLM-B was not run{}. It is needed too where the floor has modes of its own, as in a through deck.": [
            each.spans.estimated and set(HSLM_A) <= own and HSLM_B not in own
            for each, own in zip(analyses, trains, strict=True)
        ],
        "Only the acceleration counts toward the verdict{}. Set criteria to count the others too.": [
            len(each.counted) == 1 for each in results.ranked
        ],
        **{
            f"The criterion {name} fails{{}}, but does not count toward the verdict.": [
                each.criteria[name].result == FAIL and name not in each.situation.rules.counted
                for each in results.ranked
            ]
            for name in CRITERIA
        },
        "Fatigue may fail at a resonance{}, but does not count toward the verdict.": [
            each.criteria["fatigue"].result == NOT_CHECKED
            and each.criteria["fatigue"].at_worst is not None
            and "fatigue" not in each.situation.rules.counted
            for each in results.ranked
        ],
        "Set remedies = true to find what would mend the failure{}.": [
            each.verdict == FAIL and not each.situation.rules.remedies for each in results.ranked
        ],
    }
    cases = [case for each in results.ranked for case in each.cases]
    has_slow = any(each.analysis.speeds[0] < each.situation.rules.lowest_speed for each in cases)
    slow = ", except for slower trains" if has_slow else ""
    lowest = sorted({each.lowest_speed for each in rules})
    start = f"{kmh(lowest[0])} to {kmh(lowest[-1])}, by bridge," if len(lowest) > 1 else kmh(lowest[0])
    lines = [f"Speeds below {start} were not computed{slow}. Set lowest_speed to start lower."]
    for text, where in applies.items():
        if any(where):
            lines.append(text.format("" if all(where) else f" on {sum(where)} of the {len(where)} bridges"))
    return lines
