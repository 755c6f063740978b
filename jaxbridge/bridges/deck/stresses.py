"""The exported stresses along a track, at the node of each cross-section that the track's load stresses most."""

import numpy as np

from jaxbridge.bridges.deck.model import Deck
from jaxbridge.bridges.deck.polyline import Polyline
from jaxbridge.core.errors import InputError
from jaxbridge.readers.effect_tables import Sections
from jaxbridge.readers.exports.contents import AXES, STRESS_COMPONENTS


def stresses_along(deck: Deck, path: Polyline, shapes: np.ndarray, intervals: int, named: dict[str, float]) -> Sections:
    """The normal stress in the direction of the path, by section and mode.

    `shapes` are those under the load, by position and mode. The `named` nodes, each with its position, take the place
    of those that would be chosen near them.
    """
    assert deck.stresses is not None
    stations = path.project(deck.nodes[:, :2])[0]
    along = _normal_stress(deck, path.tangents(stations))
    usable = ~np.isnan(along).any(axis=1)
    flexibility = 1 / (deck.modes["modal_mass"] * (2 * np.pi * deck.modes["frequency"]) ** 2)
    size = np.abs(np.nan_to_num(along) @ (shapes * flexibility).T).sum(axis=1)

    nodes, x = list[int](), list(named.values())
    for label in named:
        matches = np.flatnonzero(usable & (deck.labels == label))
        if not len(matches):
            cause = f"it names node {label}, for which the exports have no stresses"
            raise InputError("static_effects", cause, "Give the number that the node has in the exported results")
        nodes.append(int(matches[0]))
    interval_of = np.round(intervals * stations / path.length)
    taken = np.round(intervals * np.array(x) / path.length)
    for interval in np.setdiff1d(interval_of[usable], taken):
        within = np.flatnonzero(usable & (interval_of == interval))
        nodes.append(int(within[np.argmax(size[within])]))
        x.append(float(stations[nodes[-1]]))
    order = np.argsort(x, kind="stable")
    return Sections(np.array(x)[order], deck.labels[nodes][order], along[nodes][order])


def _normal_stress(deck: Deck, tangents: np.ndarray) -> np.ndarray:
    """tᵀσt by node and mode, for a level direction t at each node."""
    assert deck.stresses is not None
    direction = dict.fromkeys(AXES, np.zeros(len(tangents))) | dict(zip(deck.plan_axes, tangents.T, strict=True))
    weights = [direction[a] * direction[b] * (1 if a == b else 2) for a, b in map(tuple, STRESS_COMPONENTS)]
    return np.asarray(np.einsum("cn,cmn->nm", np.array(weights), deck.stresses))
