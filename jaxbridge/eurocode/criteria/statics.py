"""The static load models LM71, SW/0 and SW/2, each in its worst position on every influence line."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.influence import Influence, Lines, sampling_matrix

_LINES_AT_ONCE = 256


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
    axles = sampling_matrix(points, rows, origins + np.array(model.axles), model.axle_load, count)
    # A line load's effect is the difference of the line's running integral between the load's edges.
    signs = np.resize([-model.line_load, model.line_load], len(edges))
    line_load = sampling_matrix(points, rows, np.clip(origins + edges, points[0], points[-1]), signs, count)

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
    # By effect, where it is read.
    x: dict[str, np.ndarray]
    # By model and effect, as `extremes` gives them.
    envelopes: dict[str, dict[str, np.ndarray]]
    # By model.
    alpha: dict[str, float]
    truncated_to: int | None

    @property
    def classified_models(self) -> list[str]:
        """Those that α multiplies, which must cover the trains. SW/2 cannot, since its load factor is lower."""
        return [model for model in self.envelopes if model != "SW/2"]

    def classified(self, effect: str) -> np.ndarray:
        """The envelope of the classified models, with α."""
        return np.max([self.alpha[model] * self.envelopes[model][effect] for model in self.classified_models], axis=0)

    def peak(self, effect: str, between: Any = (-math.inf, math.inf), models: Any = None) -> Peak:
        """The worst of either sign, after α, within a part of the deck."""
        x, found = self.x[effect], []
        for model in models or self.envelopes:
            sizes = self.envelopes[model][effect].max(axis=0) * ((x >= between[0]) & (x <= between[1]))
            found.append(Peak(model, self.alpha[model], float(sizes.max()), float(x[sizes.argmax()])))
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


def statics_of(analysis: Analysis, influence: Influence) -> Statics:
    rules, models = analysis.situation.rules, {"LM71": LM71}
    if rules.sw0 != "none" and any(len(unit) > 1 for unit in analysis.spans.units):
        models["SW/0"] = SW0._replace(cut=rules.sw0 == "cut")
    if rules.sw2:
        models["SW/2"] = SW2
    lines = {name: each for name, each in influence.lines.items() if name != "detail"}
    return Statics(
        x={name: each.x for name, each in lines.items()},
        envelopes={key: {name: extremes(model, each) for name, each in lines.items()} for key, model in models.items()},
        alpha={key: 1.0 if key == "SW/2" else rules.alpha for key in models},
        truncated_to=influence.truncated_to,
    )
