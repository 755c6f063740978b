"""Influence lines from the effects that a user's finite-element program gave, in its modes and under static loads."""

from dataclasses import replace

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.readers.effect_tables import Sections, TabulatedEffects

# The largest effect of a unit load, for moments in lengths of the deck. The lower bounds allow for a wide slab's
# effects in each metre, and a slip of a thousand in the unit is outside them.
_POSSIBLE = {"moment": (1e-3, 1.0), "shear": (3e-3, 3.0), "stress": (0.1, 1e3)}
_PER_NEWTON = {"moment": "kN·m under 1 kN", "shear": "kN under 1 kN", "stress": "MPa under 1 MN"}
# The factor by which a sum over modes best fits the static lines. It is near 1, however few the modes are.
_AGREEMENT = (0.7, 1.5)
# On a line model, unless they are for each metre: a tenth of a simple span's moment, in spans, and of its modes' shear.
# That refuses effects that were scaled otherwise than the shapes.
_LEAST_ON_LINE = {"moment": 0.025, "shear": 0.06}
# A static line takes the place of the modes' only if it is at least this fraction of it. Otherwise one of the two is
# wrong, and the larger is kept with its margin.
_LEAST_TO_REPLACE = 0.9


def static_lines_of(effects: TabulatedEffects | None, analysis: Analysis) -> dict[str, Sections]:
    """By effect, for a load on the analysis's track. The load's position counts from where it first meets the deck."""
    if effects is None or not effects.static:
        return {}
    paths, number = analysis.situation.rules.paths, analysis.situation.track + 1
    names = [str(number), *(each.name for each in paths[number - 1 : number])]
    if len(paths) < 2:
        path = analysis.situation.bridge.value_of("path")
        names = list(effects.static) if len(effects.static) == 1 and not analysis.situation.swept_paths else names[1:]
        names += [path.name] if path is not None else []
    own = [each for name, each in effects.static.items() if name in names]
    if len(own) != 1:
        cause = f"it must give the load on track {names[-1] if names else number} once"
        raise InputError("static_effects", cause, "Add a column `track`, with the name or the number of the loaded one")
    places = [{name: list(zip(s.x, s.names, strict=True)) for name, s in e.items()} for e in effects.static.values()]
    if len(paths) > 1 and any(each != places[0] for each in places):
        cause = "its sections differ from one loaded track to another"
        raise InputError("static_effects", cause, "Give every effect at every section, under a load on each track")
    return {name: each._replace(loads=np.asarray(each.loads) + effects.lead) for name, each in own[0].items()}


def load_positions(static: dict[str, Sections]) -> np.ndarray:
    return np.unique(np.concatenate([np.empty(0), *(np.asarray(each.loads) for each in static.values())]))


def at_loads(static: Sections, loads: np.ndarray) -> np.ndarray:
    """By section and load. A line keeps its last value up to the deck's end, which its last load may just miss."""
    assert static.loads is not None
    return np.array([np.interp(loads, static.loads, line) for line in static.values])


def summed_lines(
    effect: str, modal: Sections, loads: np.ndarray, flexibility: np.ndarray, readouts: np.ndarray, analysis: Analysis
) -> Lines:
    """From the effect in each mode. A moment is positive if it sags, as that under the load does."""
    values = modal.values @ flexibility
    largest = np.abs(values).max()
    low, high = np.array(_POSSIBLE[effect]) * (analysis.length if effect == "moment" else 1)
    table, exported = analysis.situation.bridge.value_of("modal_effects"), analysis.situation.bridge.exported
    is_line = exported is None or not exported.has_width()
    if is_line and effect in _LEAST_ON_LINE and effect not in table.notes:
        low = _LEAST_ON_LINE[effect] * (analysis.longest_span if effect == "moment" else 1)
    if not low <= largest <= high:
        key = "modal_effects" if table else "model_units"
        cause = f"the modes give a {effect} of up to {largest:.3g} {_PER_NEWTON[effect]}, which no such deck has"
        raise InputError(key, cause, "Check its unit, and that it goes with the shapes as they were exported")
    under_load = sum(np.interp(x, loads, line) for x, line in zip(modal.x, values, strict=True))
    sign = -1.0 if effect == "moment" and under_load < 0 else 1.0
    coordinates, truncated = sign * modal.values, np.ones(len(modal.x), bool)
    return Lines(modal.x, loads, sign * values, coordinates, coordinates @ readouts, modal.names, truncated)


def _matches(lines: Lines, static: Sections) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the two that are the same section."""
    assert lines.names is not None
    same = (np.abs(lines.x[:, None] - static.x) < 1e-3) & (lines.names[:, None] == static.names)
    own, other = np.nonzero(same)
    return own, other


def aligned(effect: str, static: Sections, summed: Lines) -> Sections:
    """With the sign of the modal sums, since programs differ in it. The two must otherwise agree."""
    own, other = _matches(summed, static)
    if len(set(other)) < len(static.x):
        row = np.setdiff1d(np.arange(len(static.x)), other)[0]
        cause = f"it gives the {effect} at {static.x[row]:g} m {static.names[row]}".strip()
        remedy = "Give the same position and section in modal_effects, or for exported stresses a column `node`"
        raise InputError("static_effects", f"{cause}, where that of the modes is not known", remedy)
    by_modes = summed.values[own]
    factor = (at_loads(static, summed.loads)[other] * by_modes).sum() / max((by_modes**2).sum(), 1e-300)
    if not _AGREEMENT[0] <= abs(factor) <= _AGREEMENT[1]:
        cause = f"its {effect} is {abs(factor):.3g} times that which the modes give"
        raise InputError("static_effects", cause, "Check the units, the load and the track, and that it is one model")
    return static._replace(values=np.sign(factor) * static.values)


def with_static_lines(summed: Lines, static: Sections | None) -> Lines:
    """A static line takes the place of the modal sum at the same section, unless it is far smaller."""
    values, truncated = summed.values.copy(), np.ones(len(summed.x), bool)
    if static is not None:
        own, other = _matches(summed, static)
        lines = at_loads(static, summed.loads)[other]
        by_modes = np.abs(values[own]).max(axis=1)
        large_enough = np.abs(lines).max(axis=1) >= _LEAST_TO_REPLACE * by_modes
        values[own[large_enough]], truncated[own[large_enough]] = lines[large_enough], False
    return replace(summed, values=values, truncated=truncated)
