"""Whether the measured profiles of a job cover its decks, and the road that its vehicles drive on."""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.limits import FREE_PERIODS
from jaxbridge.core.parameters import Record, is_tracer
from jaxbridge.core.plausibility import first
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.traffic import measured_profile
from jaxbridge.traffic.base import Traffic, distance_covered

# In m.
_LONGEST_BUMP = 10.0
# A profile of so many points was measured. One of fewer was drawn up by hand, and may have long straight parts.
_SURVEY_POINTS = 50
# In s: two periods of a very soft deck.
_LONGEST_FREE_TIME = 4.0


def check_profile_meets_deck(bridge: Any, traffic: Any) -> None:
    """For one case, whose values may be traced. It is not checked if the position of either is unknown."""
    if getattr(traffic, "profile", None) is None:
        return
    if not math.isnan(length := _known_length(bridge, traffic.profile["x"], traffic.deck_start)):
        _refuse_profile_off_deck(traffic, length)


def check_traffic_crosses(bridge: Any, traffic: Any) -> None:
    """Refuse traffic that stops on the deck or collides. It is not checked if a value is traced."""
    if not traffic.is_steady() and not math.isnan(length := _known_length(bridge, *vars(traffic).values())):
        traffic.check_deck(length)


def _known_length(bridge: Any, *others: Any) -> float:
    """The deck's length, or NaN if the bridge or one of the other values is traced."""
    values = [*vars(bridge).values(), *others]
    values += [array for value in values if isinstance(value, Record) for array in value.arrays.values()]
    return math.nan if any(map(is_tracer, values)) else bridge.deck_length()


def _refuse_profile_off_deck(vehicle: Any, length: float) -> None:
    """A profile may lie wholly on the approach, where it sets the vehicles bouncing before they reach the deck.

    A short one may lie as far beyond the deck, which is where traffic from the other end meets it.
    """
    first, last = vehicle.profile["x"][[0, -1]] - vehicle.deck_start
    try:
        driven = float(vehicle.approach + vehicle.convoy_length())
    except TypeError:
        # A traced distance is not known yet.
        driven = math.inf
    on_approach = -driven < last and first < 0
    beyond = length <= first < length + driven and last - first < _LONGEST_BUMP
    if not (driven > 0 and (on_approach or beyond)):
        measured_profile.refuse_profile_off_deck(vehicle.profile, vehicle.deck_start, length)


def check_profiles(bridges: Sequence[Any], vehicles: Sequence[Any], last_time: float) -> None:
    """Refuse a profile that misses a deck, and warn once of each way in which one is too short.

    The models are the extremes of a sweep. JAX is loaded only for a profile that ends on a gradient, where it matters
    how far the vehicles drive in two periods of the bridge, or for a model that does not state its length.
    Histories go on until the `last_time`.
    """

    @functools.cache
    def modes_of(index: int) -> Any:
        return bridges[index].engine().modes(bridges[index], run_kernel)

    lengths = [each.deck_length() for each in bridges]
    lengths = [float(modes_of(i)["x"][-1]) if math.isnan(each) else each for i, each in enumerate(lengths)]
    for each in vehicles:
        _refuse_profile_off_deck(each, min(lengths))

    def sentences(vehicle: Any) -> tuple[str | None, ...]:
        name, (x, height) = vehicle.profile.name, vehicle.profile_points()
        sloping = [measured_profile.is_noticeable(each) for each in measured_profile.end_gradients(x, height)]
        # In mixed traffic, a vehicle may also leave by the start of the profile.
        timed = sloping[1] or (sloping[0] and not vehicle.is_steady())
        driven = [
            (*vehicle.road_driven(each, FREE_PERIODS / float(modes_of(i)["frequency"].min()) if timed else 0.0), each)
            for i, each in enumerate(lengths)
        ]
        reach, length = max(each[1:] for each in driven)
        if vehicle.speed is not None:
            reach = max(reach, distance_covered(vehicle.speed, vehicle.forward_acceleration or 0.0, last_time))
        at_start = measured_profile.kink_at_start(name, x, height, min(driven)[0])
        at_end = measured_profile.kink_at_end(name, x, height, length, reach)
        longest = max(lengths)
        cover = measured_profile.partial_cover(name, x, height, longest) or _gap_on_deck(name, x, height, longest)
        return cover, at_start, at_end

    for of_one_kind in zip(*map(sentences, vehicles), strict=True):
        if message := first(of_one_kind):
            warnings.warn(message, StudyWarning, stacklevel=1)


def _gap_on_deck(name: str, x: np.ndarray, height: np.ndarray, length: float) -> str | None:
    """A sentence if a survey has no point on half of the deck, as when it skips the bridge or is in mm."""
    gaps, index = np.diff(x), int(np.argmax(np.diff(np.clip(x, 0, length))))
    # A level stretch, or the last point after a finely drawn bump, is meant that way.
    inside = min(index + 1, len(gaps) - index) > 2 and height[index] != height[index + 1]
    if len(x) < _SURVEY_POINTS or not inside or min(x[index + 1], length) - max(x[index], 0) <= max(length / 2, 10):
        return None
    return (
        f"The profile {name} has no point for {gaps[index]:.4g} m at the deck, and is taken as straight there. "
        "Check the unit of its positions, and that no rows are missing."
    )


def warn_of_missed_obstacle(bridges: Sequence[Any], vehicles: Sequence[Any], last_time: float) -> None:
    """The models are the extremes of a sweep. A deck whose length is not stated is not looked at."""
    length = max(each.deck_length() for each in bridges)
    for each in vehicles:
        low, high = each.road_driven(length, max(_LONGEST_FREE_TIME, last_time))
        if each.obstacle_position > high or each.obstacle_position + (each.obstacle_length or 0) < low:
            message = (
                f"No wheel meets the {each.obstacle} at {each.obstacle_position:g} m. Give obstacle_position from the "
                "start of the deck, and an approach that is long enough to reach one before it."
            )
            warnings.warn(message, StudyWarning, stacklevel=1)
            return


def warn_of_uncovered_crossing(bridges: Sequence[Guideway], traffics: Sequence[Traffic]) -> None:
    """The models are the extremes of a sweep. A deck whose length is not stated is not looked at."""
    length = max(each.deck_length() for each in bridges)
    if not math.isnan(length) and (message := first(each.doubt_of_crossing(length) for each in traffics)):
        warnings.warn(message, StudyWarning, stacklevel=1)
