"""The static load models LM71, SW/0 and SW/2, each in its worst position on every influence line."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.deformation_lines import deformation_lines
from jaxbridge.eurocode.criteria.eccentricity import eccentricity
from jaxbridge.eurocode.criteria.influence import Influence
from jaxbridge.eurocode.criteria.lines import Lines, sampling_matrix
from jaxbridge.eurocode.criteria.tabulated import at_loads
from jaxbridge.eurocode.rules.tracks import worst_loading

_LINES_AT_ONCE = 256
# A sum over a table of modes leaves out the flexibility of the higher ones, and slopes lose more than deflections do.
# Such a sum passes only up to these utilisations.
MOST_FROM_MODES = {"deflection": 0.9, "comfort": 0.9, "end_rotation": 0.8, "end_step": 0.5, "twist": 0.5}
# The column of the user's static table that confirms each effect.
_COLUMNS = {"deflection": "deflection", "end_step": "deflection", "end_rotation": "rotation", "twist": "twist"}
# A tabulated line confirms the sums within this fraction of the longest span, if it has this fraction of their size.
_CONFIRMS_WITHIN, _LEAST_OF_SUM = 0.2, 0.8
# In m. A tabulated deflection this close to an end of the deck is its step.
_AT_END = 0.1


class LoadModel(NamedTuple):
    """Positions are in m from a point of the model, and loads in N and N/m."""

    axle_load: float
    axles: tuple[float, ...]
    line_load: float
    # Where each length of the line load begins and ends.
    lengths: tuple[tuple[float, float], ...]
    # Whether the parts that relieve are left off.
    cut: bool = False


LM71 = LoadModel(250e3, (0, 1.6, 3.2, 4.8), 80e3, ((-math.inf, -0.8), (5.6, math.inf)), cut=True)
SW0 = LoadModel(0, (), 133e3, ((0, 15), (20.3, 35.3)))
SW2 = LoadModel(0, (), 150e3, ((0, 25), (32, 57)))


def extremes(model: LoadModel, lines: Lines) -> np.ndarray:
    """By sign and line: the size of the largest positive effect, and of the largest negative one.

    The model is tried with each of its axles and edges on each point of the lines.
    """
    points, edges = lines.loads, np.ravel(model.lengths)
    features = np.array(model.axles) if model.axles else edges
    origins = np.unique(points[:, None] - features)[:, None]
    rows, count = np.arange(len(origins))[:, None], len(origins)
    axles = sampling_matrix(points, rows, origins + np.array(model.axles), model.axle_load, count).tocsr()
    # A line load's effect is the difference of the line's running integral between the load's edges.
    signs = np.resize([-model.line_load, model.line_load], len(edges))
    line_load = sampling_matrix(points, rows, np.clip(origins + edges, points[0], points[-1]), signs, count).tocsr()

    def largest(values: np.ndarray) -> np.ndarray:
        values = np.maximum(values, 0) if model.cut else values
        integral = np.zeros_like(values)
        integral[1:] = np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(points)[:, None], axis=0)
        return (axles @ values + line_load @ integral).max(axis=0, initial=0)

    signed = np.concatenate([lines.values, -lines.values])
    parts = np.array_split(signed, math.ceil(len(signed) / _LINES_AT_ONCE))
    return np.concatenate([largest(np.ascontiguousarray(part.T)) for part in parts]).reshape(2, -1)


class Peak(NamedTuple):
    """A static effect at its worst, with α = 1 and no Φ."""

    model: str
    alpha: float
    value: float
    x: float


@dataclass(frozen=True)
class Statics:
    """On one track. Envelopes are by sign and row, as `extremes` gives them."""

    analysis: Analysis
    # By effect, where it is read.
    x: dict[str, np.ndarray]
    # By model and effect, with this track alone loaded.
    envelopes: dict[str, dict[str, np.ndarray]]
    # By effect of deformation, with α and the worst choice of loaded tracks. Empty on a deck of one track.
    all_tracks: dict[str, np.ndarray]
    # By model.
    alpha: dict[str, float]
    truncated_to: int | None
    # By effect and row, whether it rests on a sum over a list of modes that no static table confirms.
    unconfirmed: dict[str, np.ndarray]

    def peak(
        self,
        effect: str,
        between: np.ndarray | None = None,
        models: Collection[str] | None = None,
        only_unconfirmed: bool = False,
    ) -> Peak:
        """The worst of either sign, after α, within a part of the deck. Named `models` load only this track."""
        x = self.x[effect]
        rows = np.ones(len(x), bool) if between is None else (x >= between[0]) & (x <= between[1])
        if only_unconfirmed:
            rows &= self.unconfirmed[effect]

        def worst(model: str, alpha: float, envelope: np.ndarray) -> Peak:
            sizes = np.where(rows, envelope.max(axis=0), 0)
            return Peak(model, alpha, float(sizes.max()), float(x[sizes.argmax()]))

        found = [worst(name, self.alpha[name], self.envelopes[name][effect]) for name in models or self.envelopes]
        if models is None and effect in self.all_tracks:
            count = self.analysis.situation.rules.track_count
            tracks = "both tracks" if count == 2 else f"two tracks, or 0.75 of it on all {count}"
            # α does not multiply SW/2, so beside that it stays within the value.
            alpha = 1.0 if "SW/2" in self.alpha else self.alpha["LM71"]
            names = " or ".join(f"α × {name}" if alpha != self.alpha[name] else name for name in self.alpha)
            found.append(worst(f"{names} on {tracks}", alpha, self.all_tracks[effect] / alpha))
        return max(found, key=lambda each: each.alpha * each.value)

    def largest(self, model: str) -> dict[str, float]:
        """Magnitudes anywhere on the deck, with α = 1 and no Φ. NaN for what the bridge's model does not give."""
        found = self.envelopes[model]
        moment, shear = (found.get(name, np.full((2, 1), math.nan)).max(axis=1) for name in ("moment", "shear"))
        return {
            "deflection": float(found["deflection"].max()),
            "sagging_moment": float(moment[0]),
            # Rounding leaves a trace of hogging on a simple span.
            "hogging_moment": float(0 if moment[1] < 1e-9 * moment[0] else moment[1]),
            "shear_force": float(shear.max()),
        }


def load_models(analysis: Analysis) -> dict[str, LoadModel]:
    rules, models = analysis.situation.rules, {"LM71": LM71}
    if rules.sw0 != "none" and any(len(unit) > 1 for unit in analysis.spans.units):
        models["SW/0"] = SW0._replace(cut=rules.sw0 == "cut")
    if rules.sw2:
        models["SW/2"] = SW2
    return models


def classified_envelope(analysis: Analysis, lines: Lines) -> np.ndarray:
    """Of the models that must cover the trains, with α. SW/2 cannot, since its load factor is lower."""
    models = [model for name, model in load_models(analysis).items() if name != "SW/2"]
    return np.asarray(analysis.situation.rules.alpha * np.max([extremes(each, lines) for each in models], axis=0))


def statics_of(tracks: list[Influence]) -> list[Statics]:
    """For each track of a surface, or for the one that stands for all those of a line model."""
    return [_statics(read, tracks, lines) for read, lines in zip(tracks, deformation_lines(tracks), strict=True)]


def _statics(read: Influence, tracks: list[Influence], lines: list[dict[str, Lines]]) -> Statics:
    analysis, rules, own = read.analysis, read.analysis.situation.rules, read.analysis.situation.track
    models = load_models(analysis)
    alpha = {name: 1.0 if name == "SW/2" else rules.alpha for name in models}
    # By loaded track, model and effect.
    by_track = [
        {name: _envelopes(model, summed, loaded) for name, model in models.items()}
        for loaded, summed in zip(tracks, lines, strict=True)
    ]
    envelopes, tabulated = by_track[own], _tabulated_lines(read)
    x = {name: lines[own][name].x for name in lines[own]}
    x |= {name: np.r_[x.get(name, []), each.x] for name, each in tabulated.items() if name in envelopes["LM71"]}
    unconfirmed = {
        name: _unconfirmed(x[name], each.max(axis=0), len(lines[own][name].x), analysis.longest_span)
        for name, each in envelopes["LM71"].items()
    }
    all_tracks = {}
    for effect in envelopes["LM71"] if rules.track_count > 1 else ():
        factored = [{name: alpha[name] * track[name][effect] for name in models} for track in by_track]
        factored *= rules.track_count // len(tracks)
        classified = [np.max([each for name, each in track.items() if name != "SW/2"], axis=0) for track in factored]
        all_tracks[effect] = worst_loading(classified, [np.max(list(track.values()), axis=0) for track in factored])
    for effect in [effect for effect in ("moment", "shear") if effect in read.lines]:
        x[effect] = read.lines[effect].x
        for name, model in models.items():
            envelopes[name][effect] = extremes(model, read.lines[effect])
    return Statics(analysis, x, envelopes, all_tracks, alpha, read.truncated_to, unconfirmed)


def _tabulated_lines(loaded: Influence) -> dict[str, Lines]:
    found = {}
    for effect, column in _COLUMNS.items():
        if column in loaded.static:
            found[effect] = Lines(loaded.static[column].x, loaded.loads, at_loads(loaded.static[column], loaded.loads))
    if "end_step" in found:
        x = found["end_step"].x
        found["end_step"] = found["end_step"].take(np.minimum(x, loaded.analysis.length - x) < _AT_END)
    return {effect: lines for effect, lines in found.items() if len(lines.x)}


def _envelopes(model: LoadModel, lines: dict[str, Lines], loaded: Influence) -> dict[str, np.ndarray]:
    """By effect of deformation. The rows of any static table follow those of the model."""
    found = {name: extremes(model, each) for name, each in lines.items()}
    tabulated = {name: extremes(model, each) for name, each in _tabulated_lines(loaded).items() if name in found}
    if "twist" in found:
        to_either_side = np.tile(found["eccentric_twist"].max(axis=0), (2, 1))
        found["eccentric_twist"] = eccentricity(loaded.analysis).total * to_either_side
        found["twist"] = found["twist"] + found["eccentric_twist"]
    if "twist" in tabulated:
        # The table is for a central load, so the modes must give the rest, with their margin.
        tabulated["twist"] += found["eccentric_twist"].max() / MOST_FROM_MODES["twist"]
    return found | {name: np.hstack([found[name], each]) for name, each in tabulated.items()}


def _unconfirmed(x: np.ndarray, sizes: np.ndarray, summed: int, span: float) -> np.ndarray:
    """By row. The first so many are `summed` from the modes, and the others are tabulated."""
    near = np.abs(x[:summed, None] - x[summed:]) <= _CONFIRMS_WITHIN * span
    confirmed = (near & (sizes[summed:] >= _LEAST_OF_SUM * sizes[:summed, None])).any(axis=1)
    return np.r_[~confirmed, np.zeros(len(x) - summed, bool)]
