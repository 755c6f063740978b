"""Speeds as engineers read them."""

import math


def kmh(speed: float) -> str:
    return "none" if math.isnan(speed) else f"{speed * 3.6:.0f} km/h"


def whole_kmh(speed: float) -> float:
    """Rounded down, for a speed that is allowed."""
    return speed if math.isnan(speed) else math.floor(speed * 3.6 + 1e-6)


def kmh_down(speed: float) -> str:
    return "none" if math.isnan(speed) else f"{whole_kmh(speed)} km/h"
