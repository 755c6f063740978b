"""Route compatibility: how fast each train may cross a bridge, and whether HSLM covers it there."""

import math
from typing import NamedTuple

import numpy as np

from jaxbridge.eurocode.envelope import family_of, rows_by_family
from jaxbridge.eurocode.rules.settings import SPEED_MARGIN
from jaxbridge.eurocode.services import top_speed_on
from jaxbridge.eurocode.verification import Verification
from jaxbridge.traffic.trains import is_hslm


class Allowance(NamedTuple):
    """For one train, or all of HSLM-A, on one bridge. Speeds are in m/s."""

    train: str
    # The lower of the train's top speed and the line speed.
    wanted: float
    # At most that. NaN if the lowest speed that was computed does not pass.
    allowed: float
    # The criterion that holds it below the wanted speed, if one does.
    limited_by: str
    # The highest over its range of speeds, and where in that range.
    acceleration: float
    speed: float
    # Over HSLM's highest on this bridge. NaN for HSLM itself, and if that was not run.
    over_hslm: float = math.nan


def allowances(found: Verification) -> list[Allowance]:
    """By the acceleration, and by the load effects if they count. Speeds up to 1.2 times the allowed one pass."""
    situation, rules = found.situation, found.situation.rules
    services = [each for each in situation.services if not each.fatigue_only]
    listed = []
    for family, service in {family_of(each.name): each for each in services}.items():
        rows = [(case, own) for case in found.cases if (own := rows_by_family(case.analysis).get(family))]
        covered = [own.covered_up_to for e in found.effects for n, own in e.by_train.items() if family_of(n) == family]
        passing = {
            "acceleration": float(np.min([case.envelope.passing_speed(rules.limit, own) for case, own in rows])),
            "load_effects": float(np.min(covered, initial=math.inf)),
        }
        lowest = min(passing, key=lambda name: np.nan_to_num(passing[name], nan=0))
        wanted = top_speed_on(service, rules)
        allowed = float(np.minimum(passing[lowest] / SPEED_MARGIN, wanted))
        peak = max((case.peak_among(own) for case, own in rows), key=lambda each: np.nan_to_num(each["acceleration"]))
        limited_by = "" if allowed == wanted else lowest
        listed.append(Allowance(family, wanted, allowed, limited_by, peak["acceleration"], peak["speed"]))
    of_hslm = max((each.acceleration for each in listed if is_hslm(each.train)), default=math.nan)
    return [each if is_hslm(each.train) else each._replace(over_hslm=each.acceleration / of_hslm) for each in listed]
