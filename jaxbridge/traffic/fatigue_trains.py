"""The twelve fatigue trains of EN 1991-2 Annex D, and its three mixes of traffic.

The figures are those on which G. Frøseth's pacril and KTH's BeamStat_rail agree. Only one of them has the speeds of
types 5 and 7, the bogie of type 3, and the trains a day.
"""

from typing import NamedTuple

import numpy as np


class _Vehicle(NamedTuple):
    # In m, from the front buffer to the first axle, between the axles, and on to the rear buffer.
    gaps: tuple[float, ...]
    # In kN, of every axle or of each.
    loads: float | tuple[float, ...]

    def mirrored(self) -> "_Vehicle":
        return self._replace(gaps=self.gaps[::-1])


def _coupled(order: str, **vehicles: _Vehicle) -> list[_Vehicle]:
    return [vehicles[letter] for letter in order]


_LOCOMOTIVE = _Vehicle((1.4, 2.2, 2.2, 6.9, 2.2, 2.2, 1.4), 225)
_SHORT_LOCOMOTIVE = _Vehicle((2, 2.1, 2.1, 4.4, 2.1, 2.1, 2), 225)
_POWER_CAR_3 = _Vehicle((4.7, 3, 8.46, 3, 2), 200)
_POWER_CAR_4 = _Vehicle((3.5, 3, 11, 3, 1.65), 170)
_END_COACH_4 = _Vehicle((1.65, 3, 15.7, 1.5), 170)
_WAGONS_6 = _coupled(
    "AABACCABBBAACCABCAACCB",
    A=_Vehicle((1.9, 6.5, 1.9), 70),
    B=_Vehicle((1.8, 1.8, 12.8, 1.8, 1.8), 225),
    C=_Vehicle((1.6, 1.8, 8, 1.8, 1.6), 225),
)
_SUBURBAN = _coupled(
    "MTMMTM", M=_Vehicle((2.15, 2.5, 14, 2.5, 2.15), 130), T=_Vehicle((2.15, 2.5, 11.5, 2.5, 2.15), 110)
)
_UNDERGROUND = _coupled(
    "ABBAABBA",
    A=_Vehicle((1.75, 2.4, 7.9, 2.4, 1.75), (150, 100, 100, 150)),
    B=_Vehicle((1.75, 2.4, 7.9, 2.4, 1.75), 100),
)
# By type: the speed in km/h, and the vehicles from the front.
_TYPES = {
    1: (200, [_LOCOMOTIVE, *12 * [_Vehicle((1.8, 2.6, 11.5, 2.6, 1.8), 110)]]),
    2: (160, [_Vehicle((1.4, 3.3, 6.7, 3.3, 1.4), 225), *10 * [_Vehicle((2.5, 2.5, 16.5, 2.5, 2.5), 110)]]),
    3: (250, [_POWER_CAR_3, *13 * [_Vehicle((2.45, 2.5, 16.5, 2.5, 2.45), 150)], _POWER_CAR_3.mirrored()]),
    4: (
        250,
        [
            *(_POWER_CAR_4, _END_COACH_4),
            *8 * [_Vehicle((1.5, 15.7, 1.5), 170)],
            *(_END_COACH_4.mirrored(), _POWER_CAR_4.mirrored()),
        ],
    ),
    5: (80, [_SHORT_LOCOMOTIVE, *15 * [_Vehicle((2, 1.8, 1.8, 5.7, 1.8, 1.8, 2), 225)]]),
    6: (100, [_SHORT_LOCOMOTIVE, *_WAGONS_6]),
    7: (120, [_LOCOMOTIVE, *10 * [_Vehicle((1.6, 1.8, 11, 1.8, 1.6), 225)]]),
    8: (100, [_LOCOMOTIVE, *20 * [_Vehicle((2.1, 5.5, 2.1), 225)]]),
    9: (120, _SUBURBAN),
    10: (120, _UNDERGROUND),
    11: (120, [_LOCOMOTIVE, *10 * [_Vehicle((1.5, 2, 11, 2, 1.5), 250)]]),
    12: (100, [_LOCOMOTIVE, *20 * [_Vehicle((2.1, 5.5, 2.1), 250)]]),
}
_VEHICLES = {f"Fatigue-{number}": vehicles for number, (_, vehicles) in _TYPES.items()}
FATIGUE_TRAINS = tuple(_VEHICLES)
# In m/s.
FATIGUE_SPEEDS = {f"Fatigue-{number}": speed / 3.6 for number, (speed, _) in _TYPES.items()}
_TRAINS_A_DAY = {
    "standard mix": {1: 12, 2: 12, 3: 5, 4: 5, 5: 7, 6: 12, 7: 8, 8: 6},
    "heavy mix": {5: 6, 6: 13, 11: 16, 12: 16},
    "light mix": {1: 10, 2: 5, 5: 2, 9: 190},
}
# Trains a day. Each mix is about 25 million tonnes a year on one track.
MIXES = {mix: {f"Fatigue-{number}": n for number, n in daily.items()} for mix, daily in _TRAINS_A_DAY.items()}


def fatigue_axles(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The distance of each axle behind the first in m, and its load in N."""
    positions, loads, front = list[float](), list[float](), 0.0
    for gaps, own_loads in _VEHICLES[name]:
        positions += (front + np.cumsum(gaps[:-1])).tolist()
        loads += np.broadcast_to(own_loads, len(gaps) - 1).tolist()
        front += sum(gaps)
    return np.round(np.array(positions) - positions[0], 6), 1e3 * np.array(loads, float)
