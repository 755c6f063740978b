"""The free vibration of a bridge, and the receptance of a track."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.bridges.base import Bridge, Guideway
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Real
from jaxbridge.core.request import Case
from jaxbridge.sweep.job import check_concrete, check_kind, positions
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.track.model import Track

if TYPE_CHECKING:
    import xarray

_FREQUENCIES = Real(name="frequencies", unit="Hz", meaning="", at_least=0, listed="allowed")


def modes(bridge: Guideway) -> "xarray.Dataset":
    """`frequency` and `damping_ratio` over `mode`, ascending, and the mass-normalised shapes over `x`.

    Dashpots add `dashpot_damping_ratio`, which is their part of `damping_ratio`. A frame adds the motion of all its
    members, `frame_shape_along` and `frame_shape_up`, at the places `frame_along` and `frame_up`.
    An exported bridge adds its deck: `deck_shape` over `deck_mode` and `deck_node`, at the places `deck_plan`.
    """
    check_kind("bridge", bridge, Guideway, "Beam")
    check_concrete(bridge)
    if isinstance(bridge, Bridge) and not bridge.has_own_damping():
        bridge = bridge.unchecked(damping_ratio=0.0)
    bridge.validate()
    data = bridge.engine().modes(bridge, run_kernel)
    from jaxbridge.sweep.deck_variables import along_path, with_deck
    from jaxbridge.sweep.results import stamped

    data = stamped(data, None, bridge)
    return with_deck(along_path(data, bridge.overrun()), bridge)


def receptance(track: Track, frequencies: Any, *, at: Any = (0.5,)) -> "xarray.DataArray":
    """The complex deflection of the rail per unit force exp(2πift) at the same point, over `frequency` and `at`."""
    check_kind("track", track, Track, "Track")
    check_concrete(track)
    track.validate()
    case, hertz = Case(track, None, positions(at)), np.atleast_1d(_FREQUENCIES.convert(frequencies, Path()))
    import xarray

    from jaxbridge.track.engine import Receptance

    values = run_kernel(Receptance(), case, hertz)
    if not np.isfinite(values).all():
        raise InputError("frequencies", "the undamped track resonates exactly at one of them", "Add damping")
    coords = {"frequency": ("frequency", hertz, {"units": "Hz"}), "at": case.at}
    return xarray.DataArray(values, coords, name="receptance", attrs={"units": "m/N", "long_name": "Point receptance"})
