"""The load effects of a modal bridge, from its tables and from exported stresses, in the terms of its structure."""

from typing import TYPE_CHECKING

import numpy as np

from jaxbridge.bridges.deck.stresses import stresses_along
from jaxbridge.bridges.splines import Spline
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record
from jaxbridge.readers.effect_tables import (
    DEFORMATIONS,
    SECTION_EFFECTS,
    Sections,
    TabulatedEffects,
    modal_sections,
    static_sections,
)

if TYPE_CHECKING:
    from jaxbridge.bridges.modal import Modal

# With so many straight steps in a span, the area of a smooth influence line is within 1 %.
_STEPS_PER_SPAN = 10
# A section may lie this fraction of the path beyond its ends, as at the corner of a skew deck.
_BEYOND_PATH = 0.25
_LOADS_TO_RANK_NODES = 24


def effects_of(bridge: "Modal", intervals: int) -> TabulatedEffects:
    tables, exported = bridge.prepared(), bridge.exported
    ends = tables.mode_shapes["x"][[0, -1]]
    # Tables of shapes may count their positions from anywhere, and exports count from the start of the path.
    origin, length = (ends[0], float(np.ptp(ends))) if exported is None else (0.0, exported.centre_line.length)

    def placed(sections: Sections, key: str) -> Sections:
        x = sections.x - origin
        if x.min() < -_BEYOND_PATH * length or x.max() > (1 + _BEYOND_PATH) * length:
            cause = f"its positions lie outside the path, which runs from {origin:g} to {origin + length:.5g} m"
            raise InputError(key, cause, "Measure them along the path, and check their unit")
        return sections._replace(x=x, loads=None if sections.loads is None else sections.loads - origin)

    static, modal = {}, {}
    if bridge.static_effects is not None:
        step = bridge.longest_span() / _STEPS_PER_SPAN
        for track, effects in static_sections(bridge.static_effects, step, (origin, origin + length)).items():
            static[track] = {name: placed(each, "static_effects") for name, each in effects.items()}
    if bridge.modal_effects is not None:
        numbers = list(tables.mode_shapes.notes)
        known = numbers if exported is None else exported.exports["number"]
        for number in np.setdiff1d(bridge.modal_effects["mode"], known):
            cause = f"{bridge.modal_effects.name} gives mode {number:g}, whose shape the model does not have"
            raise InputError("modal_effects", cause, "Give the modes of one analysis, with the same numbers")
        sizes = 1.0 if exported is None else exported.deck.coordinate_sizes
        for name, each in modal_sections(bridge.modal_effects, numbers).items():
            modal[name] = placed(each, "modal_effects")._replace(values=each.values / sizes)
    if exported is not None and exported.deck.stresses is not None and "stress" not in modal:
        loads = np.linspace(ends[0], ends[1], _LOADS_TO_RANK_NODES)
        shapes = Spline(tables.mode_shapes["x"], tables.mode_shapes["cubics"])(loads)
        named = _named_nodes(bridge.static_effects)
        modal["stress"] = stresses_along(exported.deck, exported.centre_line, shapes, intervals, named)
    kept = bridge.kept_modes()
    modal = {name: each._replace(values=each.values[:, kept]) for name, each in modal.items()}
    return TabulatedEffects(modal, static, float(origin - ends[0]))


def unused_static_effects(bridge: "Modal") -> list[str]:
    """Those that the modes lack, without which their dynamic part is not known. Tables that do not fit are refused."""
    effects = effects_of(bridge, intervals=1)
    static = {name for each in effects.static.values() for name in each}
    return [name for name in SECTION_EFFECTS if name in static and name not in effects.modal]


def _named_nodes(table: Record | None) -> dict[str, float]:
    """Those at which the table gives static stresses, with their positions."""
    if table is None or "stress" not in table.arrays:
        return {}
    rows = (table["node"] != "") & ~np.isnan(table["stress"])
    return dict(zip(table["node"][rows].tolist(), np.round(table["position"][rows], 4).tolist(), strict=True))


def scaled_effects(bridge: "Modal", per_mode: float, stiffness: float) -> dict[str, Record]:
    """The tables of a deck that is so much stiffer, and whose effects in each mode grow by `per_mode`."""
    changes = {"modal_effects": (SECTION_EFFECTS, per_mode), "static_effects": (DEFORMATIONS, 1 / stiffness)}
    scaled = {}
    for key in bridge.given(*changes):
        table, (effects, factor) = bridge.value_of(key), changes[key]
        scaled[key] = table.with_arrays(**{name: table[name] * factor for name in effects if name in table.arrays})
    return scaled
