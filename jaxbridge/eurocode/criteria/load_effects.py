"""Dynamic against static: the trains' envelopes of moment, shear and deflection, held against Φ × α × LM71."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria.criterion import Criterion, figure
from jaxbridge.eurocode.criteria.influence import SECTIONS_PER_SPAN, Influence, Lines
from jaxbridge.eurocode.criteria.statics import Statics
from jaxbridge.eurocode.criteria.superposition import TrainCrossing
from jaxbridge.eurocode.similarity import Similar

# The unit that engineers use for each effect, and the factor to it from SI.
UNITS = {"moment": ("kN·m", 1e-3), "shear": ("kN", 1e-3), "deflection": ("mm", 1e3)}
_FREE_PERIODS = 5
# Estimates choose so many speeds for each section and sign, if they come to this fraction of the envelope so far.
_SPEEDS_PER_SECTION, _NEAR = 3, 0.93
# The sections of each span that are estimated. The worst speed for the shear changes most from one to the next.
_ESTIMATED = {
    "moment": (0, 1, 3, 5, 7, 10, 13, 15, 17, 19, 20),
    "shear": tuple(range(SECTIONS_PER_SPAN)),
    "deflection": (0, 2, 6, 10, 14, 18, 20),
}
# Near a support, where an effect vanishes, it is held against this fraction of the static models' largest.
_LEAST_REFERENCE = 0.1


class _Speed(NamedTuple):
    """A speed of one mass case."""

    mass_case: str
    speed: float
    # φ″/2 on carefully maintained track, and otherwise φ″.
    defects: float


@dataclass(frozen=True, kw_only=True)
class LoadEffects:
    """Of a group of similar mass cases. Arrays along the deck are by sign, effect and section, and hold sizes."""

    effects: tuple[str, ...]
    x: np.ndarray
    # The first is a crawl.
    speeds: list[_Speed]
    # The largest of  dynamic + defects × static;  and the static value, the envelope's row and the index of the speed
    # that give it.
    design: np.ndarray
    static: np.ndarray
    row: np.ndarray
    speed: np.ndarray
    # By the envelope's row and by effect: the largest anywhere on the deck, at a crawl and at any speed.
    static_peaks: np.ndarray
    dynamic_peaks: np.ndarray

    @property
    def increments(self) -> np.ndarray:
        """φ′dyn of each row, from the deflections."""
        return self.dynamic_peaks[:, -1] / self.static_peaks[:, -1] - 1


def load_effects_of(group: list[Similar], influence: Influence) -> LoadEffects:
    """`influence` is that of the group's first case."""
    case, rules = group[0].case, group[0].case.situation.rules
    effects = tuple(name for name in UNITS if name in influence.lines)
    parts = [influence.lines[name].take(influence.coarse) for name in effects]
    modal = np.concatenate([each.modal for each in parts if each.modal is not None])
    probe_rows = np.concatenate([each.probe_rows for each in parts if each.probe_rows is not None])
    values = np.concatenate([each.values for each in parts])
    lines = Lines(np.tile(parts[0].x, len(parts)), parts[0].loads, values, modal, probe_rows)
    (speeds, equivalent), shape = _speeds_of(group), (2, len(effects), len(parts[0].x))
    design, static, speed, row = np.zeros(shape), np.zeros(shape), np.zeros(shape, int), np.zeros(shape, int)
    static_peaks, dynamic_peaks = np.zeros((2, len(case.rows), len(effects)))
    slowest = max(rules.lowest_speed, rules.top_speed / 3)
    tail = _FREE_PERIODS * equivalent.max() * 2 * math.pi / influence.omega.min()

    # The trains with the highest accelerations come first, since they leave the fewest others to be computed in full.
    for k in np.argsort(-case.envelope.acceleration.max(axis=1)):
        direction, train = case.rows[k]
        crossing = TrainCrossing(influence, lines, direction, train, slowest, tail)
        crawl = crossing.extremes(0.0).reshape(shape)
        static_peaks[k] = crawl.max(axis=(0, 2))
        worst = _worst_speeds(crossing, equivalent[1:], effects, design - speeds[0].defects * crawl)
        wanted = np.vstack([np.ones(len(effects), bool), worst])
        crossing.solve(equivalent[wanted.any(axis=1)])
        for j in np.flatnonzero(wanted.any(axis=1)):
            found, rows = np.zeros(shape), np.flatnonzero(np.repeat(wanted[j], shape[2]))
            found.reshape(2, -1)[:, rows] = crossing.extremes(equivalent[j], rows)
            dynamic_peaks[k] = np.maximum(dynamic_peaks[k], found.max(axis=(0, 2)))
            found += speeds[j].defects * crawl
            higher = found > design
            design[higher], static[higher], row[higher], speed[higher] = found[higher], crawl[higher], k, j
    return LoadEffects(
        effects=effects,
        x=parts[0].x,
        speeds=speeds,
        design=design,
        static=static,
        row=row,
        speed=speed,
        static_peaks=static_peaks,
        dynamic_peaks=dynamic_peaks,
    )


def _speeds_of(group: list[Similar]) -> tuple[list[_Speed], np.ndarray]:
    """A crawl and the speeds of the group's cases, with the speeds at which its first case has the same effects.

    A heavier case adds only those that the lighter has not covered, since its φ″ is no larger.
    """
    speeds, equivalent = list[_Speed](), list[float]()
    for case, factor in group:
        analysis, rules = case.analysis, case.situation.rules
        defects = float(rules.defects(analysis.determinant_length, analysis.first_frequency, rules.top_speed))
        defects *= 0.5 if rules.track_defects == "careful" else 1.0
        covered = max(equivalent, default=-1)
        new = [each for each in (0.0, *case.envelope.speeds) if each * factor > covered]
        speeds += [_Speed(case.situation.mass_case, float(each), defects) for each in new]
        equivalent += [each * factor for each in new]
    return speeds, np.array(equivalent)


def _worst_speeds(
    crossing: TrainCrossing, speeds: np.ndarray, effects: tuple[str, ...], to_beat: np.ndarray
) -> np.ndarray:
    """By speed and effect: whether the train may then raise the envelope, or have its own largest value."""
    sections = np.arange(to_beat.shape[2]) % SECTIONS_PER_SPAN
    rows = np.flatnonzero([np.isin(sections, _ESTIMATED[name]) for name in effects])
    estimates, to_beat = crossing.screening.extremes(rows, speeds), to_beat.reshape(2, -1)[:, rows]
    wanted = np.zeros((len(speeds), len(effects)), bool)
    for i in range(len(effects)):
        own = rows // len(sections) == i
        peaks = estimates[:, own].max(axis=(0, 1))
        # An effect that vanishes, as at a support, needs no speeds.
        near = estimates[:, own].max(axis=-1) > np.maximum(_NEAR * to_beat[:, own], 0.02 * peaks.max())
        candidates = np.vstack([estimates[:, own][near], peaks])
        wanted[np.argsort(-candidates, axis=1)[:, :_SPEEDS_PER_SECTION], i] = True
    return wanted


def static_envelopes(case: Assessment, found: LoadEffects, statics: Statics) -> np.ndarray:
    """Φ × α × LM71 or SW/0, in the shape of `LoadEffects.design`."""
    sections = np.searchsorted(statics.x["deflection"], found.x)
    phi = case.situation.rules.phi(case.analysis.determinant_length)
    return phi * np.stack([statics.classified(name)[:, sections] for name in found.effects], axis=1)


def references(envelopes: np.ndarray, effects: tuple[str, ...]) -> np.ndarray:
    """What the trains' effects are held against: the static models' size, whatever its sign.

    Sagging and hogging need different strengths, so moments are compared sign by sign where the models give both.
    Where they act mainly one way, the deck's weight opposes a rebound.
    """
    size, is_moment = envelopes.max(axis=0), np.array([name == "moment" for name in effects])[:, None]
    own = np.where(is_moment & (envelopes >= size / 2), envelopes, size)
    return np.maximum(own, _LEAST_REFERENCE * size.max(axis=1, keepdims=True))


class _Comparison(NamedTuple):
    ratio: float
    working: str


def load_effects(cases: list[Assessment], found: list[LoadEffects], statics: Statics) -> Criterion:
    rules, effects = cases[0].situation.rules, found[0].effects
    against = references(static_envelopes(cases[0], found[0], statics), effects)
    worst = [max(_compared(cases[0], each, against, i) for each in found) for i in range(len(effects))]
    share = "φ″/2" if rules.track_defects == "careful" else "φ″"
    formula = f"(1 + φ′dyn + {share}) × E_train ≤ {rules.phi_name} × α × E_static, at every section"
    ratio, working = max(each.ratio for each in worst), [each.working for each in worst]
    if ratio > 1:
        working.append("Where the ratio exceeds 1, the deck must be designed for the trains' effects†.")
    if rules.sw2:
        working.append("SW/2 is no part of E_static, since it has a lower load factor.")
    if cases[0].analysis.spans.other_forces:
        working.append(f"This leaves out {cases[0].analysis.spans.other_forces}.")
    if cases[0].analysis.job.traffic.coupled:
        working.append("The coaches' axles are taken as moving forces here.")
    reason = "The model gives no bending moments or shear forces." * (len(effects) < len(UNITS))
    # The deflections alone cannot pass the deck, but they can fail it.
    return Criterion("load_effects", ratio, 1.0, "", formula, tuple(working), reason)


def _compared(case: Assessment, found: LoadEffects, against: np.ndarray, effect: int) -> _Comparison:
    """One effect at its worst section."""
    name, ratios = found.effects[effect], found.design[:, effect] / against[:, effect]
    sign, section = np.unravel_index(ratios.argmax(), ratios.shape)
    index: Any = (sign, effect, section)
    (unit, factor), (direction, train) = UNITS[name], case.rows[found.row[index]]
    design, static, reference = (factor * each[index] for each in (found.design, found.static, against))
    mass, speed, defects = found.speeds[found.speed[index]]
    dynamic = design - defects * static
    # A rebound has no static effect of its own sign to be a multiple of.
    rebound = static < 0.05 * dynamic
    product = "rebound" if rebound else f"(1 + {dynamic / static - 1:.3f} + {defects:.3f}) × {figure(static)}"
    pace = f"{3.6 * speed:.0f} km/h" if speed else "a crawl"
    return _Comparison(
        float(ratios.max()),
        f"{name.capitalize()} at {found.x[section]:.1f} m, {direction.trains[train]} at {pace}"
        f"{f', {mass} mass' * bool(mass)}: {product} = {figure(design)} {unit} against {figure(reference)} {unit}, "
        f"a ratio of {ratios.max():.3f}.",
    )
