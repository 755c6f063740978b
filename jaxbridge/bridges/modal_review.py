"""Whether a mode table and its shapes belong together, and describe a bridge that could exist."""

import math

import numpy as np

from jaxbridge.bridges.splines import Spline
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record

# In kg/m, from a light footbridge to beyond the widest concrete deck. Mistaking tonnes for kilograms leaves this range.
_LIGHTEST, _HEAVIEST = 100.0, 4e5
# A mode moves the deck vertically if its mass-normalised shape reaches this share of the largest.
_VERTICAL = 0.05
# With fewer intervals than this to a half-wave, the spline errs by over 1 %.
_FEWEST_INTERVALS = 3.5
# An end is not held if it deflects by this share of the most along the line. A span that lacks 1/40 has 0.08.
_UNHELD = 0.05
# The same for two ends that move alike.
_MOST_ON_BEARINGS = 0.35


def check_pairing(table: Record, lines: dict[str, Record]) -> None:
    """Refuse shapes that are not those of the table's modes. Their values may be traced."""
    listed, numbers, owner = len(table["frequency"]), table.notes.numbers, "the mode table"
    for key, shapes in lines.items():
        if numbers is not None and shapes.notes != numbers:
            cause = f"it has modes {in_words(shapes.notes)}, and {owner} has modes {in_words(numbers)}"
            raise InputError(key, cause, "Give the same modes in both, under the same numbers")
        if len(shapes.notes) != listed:
            cause = f"it has {len(shapes.notes)} modes, and the mode table has {listed}"
            raise InputError(key, cause, "Give one column for each row of the mode table")
        if numbers is None:
            numbers, owner = shapes.notes, key


def check_stated_frequencies(table: Record, shapes: Record, key: str) -> None:
    low, high = shapes["frequency_range"].T
    for i in np.flatnonzero((table["frequency"] < low) | (table["frequency"] > high)):
        cause = (
            f"the heading of mode {shapes.notes[i]} gives about {math.sqrt(low[i] * high[i]):.3g} Hz, "
            f"and the mode table gives {table['frequency'][i]:.4g} Hz"
        )
        raise InputError(key, cause, "Export both tables from the same analysis, with the modes in the same order")


def vertical_modes(table: Record, shapes: Record, kept: np.ndarray) -> np.ndarray:
    """The indices of those `kept` modes that move this line appreciably."""
    size = (shapes["amplitude"] / np.sqrt(table["modal_mass"]))[kept]
    return kept[size > _VERTICAL * size.max()]


def refuse_noise(table: Record, shapes: Record, kept: np.ndarray, key: str) -> None:
    """A lateral mode's rounding errors are harmless beside real vertical modes, but not in place of them."""
    moving = vertical_modes(table, shapes, kept)
    remedy = "Check that the displacements are the vertical ones, and that the points are in order along one line"
    # Results may be read where nothing moves, but loads cannot act there.
    if not len(moving) and not key.startswith("output"):
        raise InputError(key, "every shape is zero", remedy)
    if noisy := [shapes.notes[i] for i in moving if shapes["noise"][i]]:
        cause = f"the values of mode{'s' * (len(noisy) > 1)} {in_words(noisy)} are only noise, with no wave in them"
        raise InputError(key, cause, f"{remedy}. If the waves are shorter than the spacing, export more points")


def shape_warnings(table: Record, shapes: Record, kept: np.ndarray, key: str) -> list[str]:
    found, moving = [], vertical_modes(table, shapes, kept)
    steps = shapes["phase_step"]
    if coarse := [i for i in moving if steps[i] * _FEWEST_INTERVALS > math.pi]:
        found.append(
            f"{key}: the points are too far apart for the waves of mode{'s' * (len(coarse) > 1)} "
            f"{in_words([shapes.notes[i] for i in coarse])}, with as few as {math.pi / steps[coarse].max():.1f} "
            "intervals to a half-wave. Results may be several per cent out. Export eight or more to a half-wave."
        )
    if shapes["noise"][kept].sum() > 2 * len(moving):
        found.append(
            f"{key}: {int(shapes['noise'][kept].sum())} of the {len(kept)} modes are only noise here. "
            "Check that the displacements are the vertical ones."
        )
    return found


def repeated_mode(table: Record, shapes: Record, kept: np.ndarray) -> str | None:
    """In words, a mode that has the frequency and the form of another, or its very values.

    Bending and twisting may have one form along a line, but they differ in both frequency and size.
    """
    moving = vertical_modes(table, shapes, kept)
    values = shapes["cubics"][:, 3, moving] / np.sqrt(table["modal_mass"][moving])
    products, frequency = values.T @ values, table["frequency"][moving]
    size = np.sqrt(np.diag(products))
    # The copy may have been rounded.
    parallel = np.abs(products) > (1 - 1e-3) * np.outer(size, size)
    alike = np.isclose(frequency[:, None], frequency, rtol=1e-3) | np.isclose(size[:, None], size, rtol=1e-6, atol=0)
    for pair in np.argwhere(np.triu(parallel & alike, 1)):
        first, second = sorted(shapes.notes[i] for i in moving[pair])
        return f"mode {second} seems to be mode {first} given again, and both count. Remove it if it is"
    return None


def loose_end(table: Record, shapes: Record, kept: np.ndarray) -> str | None:
    """In words, an end that moves as it would if the table had lost its last or its first rows."""
    motion = _flexibility(table, shapes, kept)
    ends = motion[[0, -1]]
    # On elastic bearings both ends move a little, and alike.
    if ends.max() <= max(_UNHELD * motion.max(), min(2 * ends.min(), _MOST_ON_BEARINGS * motion.max())):
        return None
    return (
        f"the shapes stop at {shapes['x'][[0, -1]][ends.argmax()]:.5g} m, where the deck still moves, so the table may "
        "be cut short. Unless that end is free, give the shapes from one end of the deck to the other"
    )


def _flexibility(table: Record, shapes: Record, kept: np.ndarray) -> np.ndarray:
    """At each point, the root of Σ φ²/(Mω²), which is the deflection under a load there, apart from a factor."""
    scale = (table["frequency"] * np.sqrt(table["modal_mass"]))[kept]
    return np.linalg.norm(Spline(shapes["x"], shapes["cubics"][..., kept])(shapes["x"]) / scale, axis=1)


def implied_mass_per_length(table: Record, shapes: Record, kept: np.ndarray) -> float:
    """The least M/∫φ² dx among the modes.

    That is the mass per length for a mode of a uniform beam. It is more for one that also moves sideways or twists.
    """
    length = shapes["x"][-1] - shapes["x"][0]
    return float(1 / (length * shapes["mean_square"] / table["modal_mass"])[kept].max())


def resting_points(table: Record, shapes: Record, kept: np.ndarray) -> np.ndarray:
    """The fractions of the line at which it is held: where the deflection under a load dips to nothing."""
    x, motion = shapes["x"], _flexibility(table, shapes, kept)
    around = np.pad(motion, 1, constant_values=np.inf)
    held = (motion <= np.minimum(around[:-2], around[2:])) & (motion < 0.02 * motion.max())
    return (x[held] - x[0]) / (x[-1] - x[0])


def mass_in_words(mass: float, per: str = "") -> str:
    value, unit = (mass, "kg") if mass < 1000 else (mass / 1000, "t")
    return f"{value:,.0f} {unit}{per}" if 100 <= value < 1e9 else f"{value:.3g} {unit}{per}"


def absurd_mass(mass_per_length: float) -> str | None:
    """The cause, in words, if no bridge has this mass."""
    if _LIGHTEST <= mass_per_length <= _HEAVIEST:
        return None
    fault = "light" if mass_per_length < _LIGHTEST else "heavy"
    return (
        f"the modal masses and shapes imply {mass_in_words(mass_per_length, '/m')}, which is too {fault} for a bridge"
    )


def in_words(numbers: "list[int] | tuple[int, ...]") -> str:
    """Such as "1 to 4, 7, 8"."""
    runs = np.split(np.sort(numbers), np.flatnonzero(np.diff(np.sort(numbers)) != 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
