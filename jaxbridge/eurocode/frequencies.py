"""The frequencies f₁ and f₃, and the modes that the check must include."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxbridge.api.modes import modes
from jaxbridge.bridges.base import Bridge
from jaxbridge.bridges.vertical_modes import is_vertical
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.parameters import Count
from jaxbridge.eurocode.rules.settings import cut_off

if TYPE_CHECKING:
    import xarray

# A first mode that is smaller than this fraction of one of the next two has under a quarter of its energy in the track.
_WEAK = 0.5
# Frequencies this close are one repeated frequency, as of equal spans in a row.
_REPEATED = 0.01


@dataclass(frozen=True)
class ModeSelection:
    # The value of the bridge's `modes`, if it has that parameter.
    count: int | None
    cut_off: float


def vertical(bridge: Bridge, shapes: "xarray.Dataset") -> "xarray.Dataset":
    """The vertical ones among the modes of a bare bridge."""
    size = np.linalg.norm(shapes["displacement"].values, axis=1)
    if not size.max() > 0:
        raise InputError("mode_shapes", "no mode moves the deck vertically", "Give the vertical displacements")
    return shapes.isel(mode=is_vertical(size, bridge.vertical_shares()))


def distinct(frequencies: np.ndarray) -> np.ndarray:
    """Ascending frequencies with each repeated one given once, as the highest of its group."""
    found, lowest = list[float](), 0.0
    for frequency in frequencies:
        if frequency > lowest * (1 + _REPEATED):
            found.append(lowest := frequency)
        found[-1] = frequency
    return np.array(found)


def select_modes(bridge: Bridge) -> ModeSelection:
    """Every mode up to the cut-off. Warns if the bridge does not have them all."""
    declared, tabulated = bridge.parameters.get("modes"), bridge.listed_modes()
    counts: list[int | None] = [None]
    if isinstance(declared, Count):
        counts = [min(size, declared.at_most) for size in (3, 12, 48, declared.at_most)]
        counts = counts if tabulated is None else [min(tabulated, declared.at_most)]
    for count in counts:
        trial = bridge.bare() if count is None else bridge.bare().unchecked(modes=count)
        shapes = modes(trial)
        if count is not None and shapes.sizes["mode"] > count:
            # A curved beam counts harmonics. Each has radial modes, and two others of which only the lowest are sure.
            shapes = shapes.isel(mode=np.flatnonzero(abs(shapes["displacement"]).max("x") > 0)[:count])
        listed, own = shapes["frequency"].values, distinct(vertical(trial, shapes)["frequency"].values)
        highest = cut_off(own)
        if len(own) >= 3 and listed[-1] >= highest:
            break
    else:
        if isinstance(declared, Count) and count == declared.at_most:
            cause = f"the check needs over {count} modes, to reach f₃ and {highest:.3g} Hz"
            raise InputError("modes", cause, "Check the bridge's units, or check a part of it at a time")
        reach = f"{highest:.3g} Hz" + " and up to the third vertical frequency" * (len(own) < 3)
        source = "model's list of modes" if tabulated is None else "mode table"
        message = f"The {source} ends at {listed[-1]:.3g} Hz. Make sure that it has every mode up to {reach}."
        warnings.warn(message, StudyWarning, stacklevel=2)
    kept = listed <= highest * (1 + 1e-9)
    if tabulated is not None:
        _warn_of_still_parts(shapes, kept)
        # An export may give a horizontal direction in which nothing moves, and leave out the other.
        shares = trial.vertical_shares()
        if shares is None or np.allclose(shares, 1):
            _warn_of_possible_sway(vertical(trial, shapes))
    return ModeSelection(None if count is None else int(kept.sum()), highest)


def _warn_of_possible_sway(shapes: "xarray.Dataset") -> None:
    """Where only the vertical motion is known, a sway mode shows as one that is weak for its modal mass."""
    sizes, frequencies = np.linalg.norm(shapes["displacement"].values[:3], axis=1), shapes["frequency"].values
    if sizes[0] < _WEAK * sizes.max():
        message = (
            f"The mode at {frequencies[0]:.3g} Hz is taken as the first vertical one, but it moves the track only "
            f"{100 * sizes[0] / sizes.max():.0f} % as much as that at {frequencies[sizes.argmax()]:.3g} Hz. If it is "
            "mainly sway, φ″ is too small. Give exports with the displacements in all three directions."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def _warn_of_still_parts(shapes: "xarray.Dataset", kept: np.ndarray) -> None:
    """A short span beside a long one may have its first mode above the cut-off, and would then pass unseen."""
    scaled = shapes["displacement"].values / shapes["frequency"].values[:, None]
    # These are the square roots of the deck's flexibility, with all the modes and with those that are kept.
    whole, retained = np.linalg.norm(scaled, axis=0), np.linalg.norm(scaled[kept], axis=0)
    if (still := (whole > 0.02 * whole.max()) & (retained < 0.2 * whole)).any():
        worst = int(np.argmax(whole * still))
        frequency = float(shapes["frequency"][np.argmax(abs(scaled[:, worst]))])
        message = (
            f"The deck around {float(shapes['x'][worst]):.3g} m hardly moves in the modes up to the cut-off, so it is "
            f"not checked: its own mode is at {frequency:.3g} Hz. If it is a separate span, check it on its own."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)
