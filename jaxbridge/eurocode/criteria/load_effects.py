"""Dynamic against static: the trains' envelopes of moment, shear, stress and deflection, against Φ × α × LM71."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.criterion import Criterion, figure
from jaxbridge.eurocode.criteria.influence import SECTIONS_PER_SPAN, Influence
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.eurocode.criteria.statics import classified_envelope
from jaxbridge.eurocode.criteria.superposition import SPEEDS_AT_ONCE, TrainCrossing
from jaxbridge.eurocode.similarity import Similar

# The unit that engineers use for each effect, and the factor to it from SI.
UNITS = {"moment": ("kN·m", 1e-3), "shear": ("kN", 1e-3), "stress": ("MPa", 1e-6), "deflection": ("mm", 1e3)}
_FREE_PERIODS = 5
# Estimates choose so many speeds for each section and sign, if they come to this fraction of the envelope so far.
_SPEEDS_PER_SECTION, _NEAR = 3, 0.93
# And so many for a train's own largest value of each effect, which is only reported.
_SPEEDS_PER_TRAIN = 2
# The sections of each span that are estimated. The worst speed for the shear changes most from one to the next.
_ESTIMATED = {"moment": (0, 1, 3, 5, 7, 10, 13, 15, 17, 19, 20), "deflection": (0, 2, 6, 10, 14, 18, 20)}
# Near a support, where an effect vanishes, it is held against this fraction of the static models' largest.
_LEAST_REFERENCE = 0.1
# The trains and LM71 lose unequally in a sum over a list of modes, so their ratio passes only up to this.
_MOST_FROM_MODES = 0.9
FEWEST_SECTIONS_PER_SPAN = 5


class Passage(NamedTuple):
    """A train at one speed, on one mass case. At a speed of zero it crawls."""

    train: str
    mass_case: str
    speed: float
    # φ″/2 on carefully maintained track, and otherwise φ″.
    defects: float


@dataclass
class TrainEffects:
    # By effect, the largest anywhere on the deck: at a crawl, and at any speed.
    static: dict[str, float]
    dynamic: dict[str, float]
    # The highest speed up to which the static models cover it, if that was sought. Infinite if they always do, and NaN
    # if they never do.
    covered_up_to: float = math.inf

    @property
    def increment(self) -> float:
        """φ′dyn, from the deflections."""
        return self.dynamic["deflection"] / self.static["deflection"] - 1


@dataclass(kw_only=True)
class LoadEffects:
    """On one track, of a group of similar mass cases. Arrays are by sign and section, and hold sizes."""

    analysis: Analysis
    # By section.
    effects: np.ndarray
    lines: Lines
    # Φ × α × LM71 or SW/0 on this track and on the worst other one, and what the trains are held against.
    static_models: np.ndarray
    other_track: np.ndarray
    reference: np.ndarray
    # The largest of  dynamic + defects × static;  and the static value and the index in `passages` that give it.
    design: np.ndarray
    static: np.ndarray
    passage: np.ndarray
    passages: list[Passage]
    by_train: dict[str, TrainEffects]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.effects.tolist()))

    def largest(self, values: np.ndarray) -> dict[str, float]:
        return {name: float(values[:, self.effects == name].max()) for name in self.names}

    def raise_envelope(self, passage: Passage, dynamic: np.ndarray, crawl: np.ndarray) -> bool:
        """Whether the static models cover this passage."""
        design = dynamic + passage.defects * crawl
        higher = design > self.design
        if higher.any():
            self.design[higher], self.static[higher] = design[higher], crawl[higher]
            self.passage[higher] = len(self.passages)
            self.passages.append(passage)
        return bool((design <= self.reference).all())


def load_effects_of(
    ranges: list[list[Similar]], influence: Influence, tracks: list[Influence], ratio_only: bool = False
) -> LoadEffects:
    """There is a group of similar cases for each range of speeds. `influence` is that of their first case.

    With `ratio_only`, the envelope is right only at the worst section, and nothing is known by train.
    """
    analysis, rules = influence.analysis, influence.analysis.situation.rules
    parts = {name: influence.lines[name].take(influence.compared[name]) for name in UNITS if name in influence.compared}
    effects = np.concatenate([np.full(len(each.x), name) for name, each in parts.items()])
    lines, phi = influence.as_felt(Lines.joined(list(parts.values()))), rules.phi(analysis.determinant_length)
    static_models = phi * classified_envelope(analysis, lines)
    beside = [static_models] if rules.track_count > len(tracks) else [0 * static_models]
    for other in [each for each in tracks if each.analysis.situation.track != analysis.situation.track]:
        loaded = other.as_felt(Lines.joined([other.loading(name, each) for name, each in parts.items()]))
        beside.append(phi * classified_envelope(analysis, loaded))
    found = LoadEffects(
        analysis=analysis,
        effects=effects,
        lines=lines,
        static_models=static_models,
        other_track=np.max(beside, axis=0),
        reference=references(static_models, effects),
        design=np.zeros(static_models.shape),
        static=np.zeros(static_models.shape),
        passage=np.zeros(static_models.shape, int),
        passages=[Passage(analysis.trains[0], "", 0.0, 0.0)],
        by_train={},
    )
    estimated = np.flatnonzero(np.concatenate([_is_estimated(name, each, influence) for name, each in parts.items()]))
    for group in ranges:
        case, (passages, equivalent) = group[0].case, _passages_of(group)
        low, high = case.analysis.speeds
        tail = _FREE_PERIODS * equivalent.max() * 2 * math.pi / influence.omega.min()
        # The trains with the highest accelerations come first, since they leave the fewest to be computed in full.
        for row in np.argsort(-case.envelope.acceleration.max(axis=1)):
            direction, train = case.rows[row]
            crossing = TrainCrossing(influence, lines, direction, train, max(low, high / 3), tail)
            own = [each._replace(train=direction.trains[train]) for each in passages]
            if ratio_only:
                _raise_worst_ratio(found, crossing, own, equivalent, estimated)
            else:
                _add_train(found, crossing, own, equivalent, estimated, max(each.speed_factor for each in group))
    return found


def _is_estimated(effect: str, lines: Lines, influence: Influence) -> np.ndarray:
    """Tabulated sections lie where the user put them, so all of those are."""
    if effect not in _ESTIMATED or (effect == "moment" and "detail" not in influence.lines):
        return np.ones(len(lines.x), bool)
    return np.isin(np.arange(len(lines.x)) % SECTIONS_PER_SPAN, _ESTIMATED[effect])


def _passages_of(group: list[Similar]) -> tuple[list[Passage], np.ndarray]:
    """A crawl and the speeds of the group's cases, with the speeds at which its first case has the same effects.

    A heavier case adds only those that the lighter has not covered, since its φ″ is no larger.
    """
    passages, equivalent = list[Passage](), list[float]()
    for case, factor in group:
        analysis, rules = case.analysis, case.situation.rules
        defects = float(rules.defects(analysis.determinant_length, analysis.first_frequency, analysis.speeds[1]))
        defects *= 0.5 if rules.track_defects == "careful" else 1.0
        covered = max(equivalent, default=-1)
        new = [each for each in (0.0, *case.envelope.speeds) if each * factor > covered]
        passages += [Passage("", case.situation.mass_case, float(each), defects) for each in new]
        equivalent += [each * factor for each in new]
    return passages, np.array(equivalent)


def _raise_worst_ratio(
    found: LoadEffects, crossing: TrainCrossing, passages: list[Passage], speeds: np.ndarray, estimated: np.ndarray
) -> None:
    crawl = crossing.extremes(0.0)
    found.raise_envelope(passages[0], crawl, crawl)
    estimates = crossing.screening.extremes(estimated, speeds[1:]) + passages[0].defects * crawl[:, estimated, None]
    ratios = (estimates / found.reference[:, estimated, None]).max(axis=(0, 1))
    wanted = 1 + np.argsort(-ratios)[:SPEEDS_AT_ONCE]
    wanted = wanted[ratios[wanted - 1] > _NEAR * (found.design / found.reference).max()]
    crossing.solve(speeds[wanted])
    for j in wanted:
        found.raise_envelope(passages[j], crossing.extremes(speeds[j]), crawl)


def _add_train(
    found: LoadEffects,
    crossing: TrainCrossing,
    passages: list[Passage],
    speeds: np.ndarray,
    estimated: np.ndarray,
    heaviest: float,
) -> None:
    """One train in one direction. `speeds` go with the `passages`, and `heaviest` is the largest speed factor."""
    crawl = crossing.extremes(0.0)
    allowance, peaks = passages[0].defects * crawl, crawl.copy()
    exceeding = [] if found.raise_envelope(passages[0], crawl, crawl) else [0]
    estimates = crossing.screening.extremes(estimated, speeds[1:])
    # A train that may exceed the static models is computed even where another train is worse.
    to_beat = (np.minimum(found.design, found.reference) - allowance)[:, estimated]
    wanted = 1 + _worst_speeds(estimates, found.effects[estimated], to_beat)
    crossing.solve(speeds[wanted])
    for j in wanted:
        dynamic = crossing.extremes(speeds[j])
        peaks = np.maximum(peaks, dynamic)
        if not found.raise_envelope(passages[j], dynamic, crawl):
            exceeding.append(j)

    static, dynamic_peaks = found.largest(crawl), found.largest(peaks)
    own = found.by_train.setdefault(passages[0].train, TrainEffects(static, dynamic_peaks))
    own.dynamic = {name: max(each, dynamic_peaks[name]) for name, each in own.dynamic.items()}
    if exceeding and "load_effects" in found.analysis.situation.rules.counted:
        first = min(exceeding)
        near = (estimates > _NEAR * (found.reference - allowance)[:, estimated, None]).any(axis=(0, 1))
        suspects = 1 + np.flatnonzero(near[: max(first - 1, 0)])
        for k, j in enumerate(suspects):
            if k % SPEEDS_AT_ONCE == 0:
                crossing.solve(speeds[suspects[k : k + SPEEDS_AT_ONCE]])
            if not found.raise_envelope(passages[j], crossing.extremes(speeds[j]), crawl):
                first = int(j)
                break
        covered = speeds[first - 1] / heaviest if first > 1 else math.nan
        own.covered_up_to = float(np.minimum(own.covered_up_to, covered))


def _worst_speeds(estimates: np.ndarray, effects: np.ndarray, to_beat: np.ndarray) -> np.ndarray:
    """The indices of the speeds at which a train may raise the envelope, or have its own largest value of an effect."""
    wanted = []
    for name in dict.fromkeys(effects.tolist()):
        own = estimates[:, effects == name]
        peaks = own.max(axis=(0, 1))
        # An effect that vanishes, as at a support, needs no speeds.
        near = own.max(axis=-1) > np.maximum(_NEAR * to_beat[:, effects == name], 0.02 * peaks.max())
        wanted.append(np.argsort(-own[near], axis=1)[:, :_SPEEDS_PER_SECTION].ravel())
        wanted.append(np.argsort(-peaks)[:_SPEEDS_PER_TRAIN])
    return np.unique(np.concatenate(wanted))


def references(envelopes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """What the trains' effects are held against: the static models' size, whatever its sign.

    Sagging and hogging need different strengths, so moments and stresses are compared sign by sign where the models
    give both. Where they act mainly one way, the deck's weight opposes a rebound.
    """
    size = envelopes.max(axis=0)
    own = np.where(np.isin(effects, ("moment", "stress")) & (envelopes >= size / 2), envelopes, size)
    largest = np.where(effects[:, None] == effects, size, 0).max(axis=1)
    return np.asarray(np.maximum(own, _LEAST_REFERENCE * largest))


class _Comparison(NamedTuple):
    ratio: float
    working: str
    governed_by: str


def load_effects(found: list[LoadEffects]) -> Criterion:
    analysis, names = found[0].analysis, found[0].names
    rules = analysis.situation.rules
    worst = [max(_compared(each, name) for each in found) for name in names]
    share = "φ″/2" if rules.track_defects == "careful" else "φ″"
    formula = f"(1 + φ′dyn + {share}) × E_train ≤ {rules.phi_name} × α × E_static, at every section"
    governing, working = max(worst), [each.working for each in worst]
    if governing.ratio > 1:
        working.append("Where the ratio exceeds 1, the deck must be designed for the trains' effects†.")
    if rules.track_count > 1:
        working.append("Each is for one track. LM71 on another adds alike to both sides, and changes no result†.")
    if analysis.bridge.spreads_axles():
        working.append("The static models reach the deck as the trains' axles do, spread along it.")
    if rules.sw2:
        working.append("SW/2 is no part of E_static, since it has a lower load factor.")
    left_out = [analysis.spans.other_forces, "" if "shear" in names or names == ["deflection"] else "the shear force"]
    leaves_out = " and ".join(filter(None, left_out))
    if leaves_out:
        working.append(f"This leaves out {leaves_out}.")
    if analysis.job.traffic.coupled:
        working.append("The coaches' axles are taken as moving forces here.")
    # What cannot pass the deck can still fail it.
    reason = next(filter(None, map(_why_no_pass, found)), "")
    return Criterion(
        "load_effects",
        governing.ratio,
        1.0,
        "",
        formula,
        tuple(working),
        reason,
        None,
        governing.governed_by,
        leaves_out,
    )


def _why_no_pass(found: LoadEffects) -> str:
    bending, x = np.isin(found.effects, ("moment", "stress")), found.lines.x
    if not bending.any():
        return "The model gives no bending moments or stresses. Give them as modal_effects, or export the stresses."
    for start, end in found.analysis.spans.extents(found.analysis.length):
        within = np.unique(np.r_[start, np.clip(x[bending], start, end), end])
        if np.diff(within).max() > 1.01 * (end - start) / (FEWEST_SECTIONS_PER_SPAN - 1):
            return "The moments or stresses are too few. Give them at least at each quarter of every span."
    if ((found.design > _MOST_FROM_MODES * found.reference) & found.lines.truncated).any():
        return (
            f"The static effects are sums over the modes, so it passes only up to {100 * _MOST_FROM_MODES:.0f} % of "
            "the limit. Give the influence values of a static analysis as static_effects."
        )
    return ""


def _compared(found: LoadEffects, name: str) -> _Comparison:
    """One effect at its worst section."""
    ratios = np.where(found.effects == name, found.design / found.reference, -1)
    index = np.unravel_index(ratios.argmax(), ratios.shape)
    unit, factor = UNITS[name]
    design, static, reference = (factor * each[index] for each in (found.design, found.static, found.reference))
    train, mass, speed, defects = found.passages[found.passage[index]]
    dynamic = design - defects * static
    # A rebound has no static effect of its own sign to be a multiple of.
    rebound = static < 0.05 * dynamic
    product = "rebound" if rebound else f"(1 + {dynamic / static - 1:.3f} + {defects:.3f}) × {figure(static)}"
    passage = f"{train} at {3.6 * speed:.0f} km/h" if speed else f"{train} at a crawl"
    track = found.analysis.situation.track_name
    circumstances = (f", on track {track}" if track else "") + (f", {mass} mass" if mass else "")
    section = "" if found.lines.names is None else str(found.lines.names[index[1]])
    place = f"{found.lines.x[index[1]]:.1f} m" + (f" ({section})" if section else "")
    working = (
        f"{name.capitalize()} at {place}, {passage}{circumstances}: {product} = {figure(design)} {unit} against "
        f"{figure(reference)} {unit}, a ratio of {ratios.max():.3f}."
    )
    if ratios.max() > 1 and found.analysis.situation.rules.track_count > 1:
        combined, both = (figure(each + factor * found.other_track[index]) for each in (design, reference))
        working += f" With the static model on a second track†, it is {combined} {unit} against {both} {unit}."
    return _Comparison(float(ratios.max()), working, passage)
