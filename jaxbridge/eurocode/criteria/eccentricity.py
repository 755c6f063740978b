"""How far the vertical load stands off the centre of a track, which twists the deck."""

import math
from typing import NamedTuple

import numpy as np

from jaxbridge.core.quantities import GRAVITY
from jaxbridge.eurocode.analysis import Analysis

# In m: between the centres of the rails, and from the rails up to where the centrifugal force acts.
_RAIL_DISTANCE, _CENTRIFUGAL_HEIGHT = 1.5, 1.8


class Eccentricity(NamedTuple):
    """In m. It is taken to whichever side is worse."""

    # r/18, which shares an axle's load as 1.25 to 1.
    of_wheels: float
    of_curve: float
    radius: float

    @property
    def total(self) -> float:
        return self.of_wheels + self.of_curve


def eccentricity(analysis: Analysis) -> Eccentricity:
    """On a curve, a train at the line speed leans outward, and one that stands on the cant leans inward."""
    rules = analysis.situation.rules
    rails = analysis.situation.bridge.value_of("gauge") or _RAIL_DISTANCE
    radius = rules.curve_radius or _own_radius(analysis)
    tilt, centrifugal = rules.cant / rails, rules.line_speed**2 / (GRAVITY * radius)
    return Eccentricity(rails / 18, _CENTRIFUGAL_HEIGHT * max(centrifugal - tilt, tilt), radius)


def _own_radius(analysis: Analysis) -> float:
    """In plan: of an exported deck's path, or of a curved member. Infinite if it is straight."""
    bridge = analysis.situation.bridge
    if bridge.exported is not None:
        path = bridge.exported.centre_line
        steps, middles = np.diff(path.points, axis=0), (path.stations[1:] + path.stations[:-1]) / 2
        turn = np.ptp(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0])))
        return float(np.ptp(middles) / turn) if turn > 1e-4 else math.inf
    if analysis.spans.plane:
        return math.inf
    angle = bridge.value_of("angle")
    return float(analysis.length / angle if angle else bridge.value_of("radius") or math.inf)
