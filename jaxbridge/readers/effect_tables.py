"""Load effects that a finite-element program computed: in each mode, and under a static load at many positions."""

import dataclasses
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Record
from jaxbridge.readers.headings import Column, warn_of_unread
from jaxbridge.readers.tables import Table, read_table, source_name

# The SI unit of each effect.
SECTION_EFFECTS = {"moment": "N*m", "shear": "N", "stress": "Pa"}
DEFORMATIONS = {"deflection": "m", "rotation": "rad", "twist": "m"}
# A slab's moments and shears are for each metre of its width.
_PER_WIDTH = {"moment": "N", "shear": "N/m"}
_HEADINGS = {
    "position": "position|x|station|chainage",
    "section": "section|name|detail|girder",
    "node": "node(_(no|id|number))?",
    "mode": "mode(_(no|nr|number))?",
    "load_position": "load_(position|x|at|station)",
    "load": "load|force",
    "track": "(loaded_)?track",
    "moment": "(bending_)?moment",
    "shear": "shear(_force)?",
    "stress": "stress",
    "deflection": "deflection|displacement",
    "rotation": "(end_)?rotation",
    "twist": "twist",
}


class Sections(NamedTuple):
    """One effect at some sections."""

    # In m from the start of the path.
    x: np.ndarray
    # What tells apart the sections at one position: a name, or the number of a node.
    names: np.ndarray
    # By section, and by mode or by position of the load.
    values: np.ndarray
    # For static effects, those positions, ascending.
    loads: np.ndarray | None = None


class TabulatedEffects(NamedTuple):
    # By effect, per unit of each coordinate of the structure.
    modal: dict[str, Sections]
    # By the loaded track, as the table names it, and by effect: under a load of 1 N.
    static: dict[str, dict[str, Sections]]
    # How far before the start of the path a rail meets the deck, in m.
    lead: float


def read_modal_effects(source: Any, folder: Path) -> Record:
    """An array for each column, with NaN for an effect that a row does not give. The notes name those per metre."""
    example = "position [m], mode, moment [kN*m], shear [kN], stress [MPa]"
    table, columns = _read(
        source, folder, "modal_effects", ("position", "mode"), ("section",), SECTION_EFFECTS, example
    )
    modes = table.numbers(columns["mode"], "1", required=False)
    if (modes != np.round(modes)).any():
        raise table.error(columns["mode"], None, "a mode's number is not whole", "Number the modes 1, 2, 3, …")
    arrays = _places(table, columns) | _effects(table, columns, SECTION_EFFECTS) | {"mode": modes}
    return Record(source_name(source), arrays, tuple(name for name in columns if _is_per_width(name, columns[name])))


def read_static_effects(source: Any, folder: Path) -> Record:
    """As `read_modal_effects`, with each effect divided by its row's load."""
    example = "load_position [m], load [kN], position [m], deflection [mm], moment [kN*m]"
    required, effects = ("load_position", "load", "position"), DEFORMATIONS | SECTION_EFFECTS
    table, columns = _read(source, folder, "static_effects", required, ("section", "node", "track"), effects, example)
    load = table.numbers(columns["load"], "N")
    if not load.all():
        raise table.error(columns["load"], table.rows[np.argmin(load != 0)], "it is zero", "Give the load that acted")
    arrays = _places(table, columns) | {name: each / load for name, each in _effects(table, columns, effects).items()}
    arrays |= {"load_position": table.numbers(columns["load_position"], "m"), "track": _texts(table, columns, "track")}
    return Record(source_name(source), arrays | {"node": _texts(table, columns, "node")})


def _role(name: str) -> str | None:
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, name)), None)


def _read(
    source: Any,
    folder: Path,
    key: str,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    effects: dict[str, str],
    example: str,
) -> tuple[Table, dict[str, Column]]:
    roles = (*required, *optional, *effects)
    table = read_table(source, folder, key, lambda name: _role(name) in roles, example, names_rows=_names_rows)
    found = {role: table.find([each.name for each in table.columns if _role(each.name) == role]) for role in roles}
    columns = {role: column for role, column in found.items() if column is not None}
    for role in [role for role in required if role not in columns]:
        raise InputError("header", f"there is no column for {role}", f"Use headings such as: {example}", table.path)
    if not columns.keys() & effects.keys():
        raise InputError("header", "no column is a load effect", suggest("", effects), table.path)
    warn_of_unread(table.path, [each for each in table.columns if each not in columns.values()], ", ".join(roles))
    # Names say nothing of how the numbers write their decimals.
    return dataclasses.replace(table, columns=[columns[role] for role in columns if role not in optional]), columns


def _names_rows(name: str) -> bool:
    return _role(name) in ("section", "track")


def _texts(table: Table, columns: dict[str, Column], role: str) -> np.ndarray:
    """A spreadsheet or a DataFrame may write the number of a node or of a track as 831.0."""
    cells = [str(row.cell(columns[role].position)) if role in columns else "" for row in table.rows]
    return np.array([re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in cells])


def _places(table: Table, columns: dict[str, Column]) -> dict[str, np.ndarray]:
    nodes, names = _texts(table, columns, "node"), _texts(table, columns, "section")
    return {"position": table.numbers(columns["position"], "m"), "section": np.where(nodes == "", names, nodes)}


def _is_per_width(name: str, column: Column) -> bool:
    divided = name in _PER_WIDTH and re.search(r"/\s*\w+$", column.unit)
    return bool(divided) and units.converts(column.unit, _PER_WIDTH[name])


def _effects(table: Table, columns: dict[str, Column], effects: dict[str, str]) -> dict[str, np.ndarray]:
    found = {}
    for name in [name for name in effects if name in columns]:
        column, unit = columns[name], effects[name]
        if _is_per_width(name, column):
            unit = _PER_WIDTH[name]
        given = np.array([row.cell(column.position) not in ("", "-", "–") for row in table.rows])
        if given.any():
            own = dataclasses.replace(table, rows=[row for row, has in zip(table.rows, given, strict=True) if has])
            found[name] = np.full(len(given), np.nan)
            found[name][given] = own.numbers(column, unit)
    empty = np.all([np.isnan(each) for each in found.values()], axis=0) if found else [True]
    if np.any(empty):
        place = f"row {table.rows[np.argmax(empty)].number}"
        raise InputError(place, "it gives no load effect", "Fill it in, or remove it", table.path)
    return found


def modal_sections(table: Record, numbers: list[int]) -> dict[str, Sections]:
    """By effect, with a column for each of these modes."""
    found = {}
    for effect in [effect for effect in SECTION_EFFECTS if effect in table.arrays]:
        sections = _by_section(table, effect, ~np.isnan(table[effect]), "mode", "modal_effects")
        assert sections.loads is not None
        values = np.full((len(sections.x), len(numbers)), np.nan)
        listed = np.isin(numbers, sections.loads)
        values[:, listed] = sections.values[:, np.searchsorted(sections.loads, np.array(numbers)[listed])]
        for row, mode in np.argwhere(np.isnan(values)):
            cause = f"{table.name} lacks the {effect} of mode {numbers[mode]} at {_place(sections, row)}"
            raise InputError("modal_effects", cause, "Give every mode at each section, with 0 if it has none there")
        found[effect] = sections._replace(values=values, loads=None)
    return found


def static_sections(table: Record, longest_step: float, extent: tuple[float, float]) -> dict[str, dict[str, Sections]]:
    """By track and effect. A line must cover the `extent` of the path in such steps, and is straight between them."""
    found: dict[str, dict[str, Sections]] = {}
    for track in dict.fromkeys(table["track"].tolist()):
        for effect in [effect for effect in DEFORMATIONS | SECTION_EFFECTS if effect in table.arrays]:
            rows = (table["track"] == track) & ~np.isnan(table[effect])
            if not rows.any():
                continue
            sections = _by_section(table, effect, rows, "load_position", "static_effects")
            assert sections.loads is not None
            for row, line in enumerate(sections.values):
                given = ~np.isnan(line)
                loads = sections.loads[given]
                # A line that stops short of the deck's end would lose load.
                gaps = np.r_[4 * (loads[0] - extent[0]), np.diff(loads), 4 * (extent[1] - loads[-1])]
                if gaps.max() > longest_step * 1.001:
                    cause = f"in {table.name}, the {effect} at {_place(sections, row)} has too few load positions"
                    remedy = f"Give them from {extent[0]:.4g} to {extent[1]:.4g} m, at most {longest_step:.3g} m apart"
                    raise InputError("static_effects", cause, remedy)
                line[:] = np.interp(sections.loads, loads, line[given], 0, 0)
            found.setdefault(track, {})[effect] = sections
    return found


def _by_section(table: Record, effect: str, rows: np.ndarray, across: str, key: str) -> Sections:
    """These rows of the table as a matrix, with NaN where it has none. `loads` holds the values of `across`."""
    places = np.rec.fromarrays([np.round(table["position"][rows], 4), table["section"][rows]])
    distinct, section = np.unique(places, return_inverse=True)
    headings, column = np.unique(table[across][rows], return_inverse=True)
    found = Sections(distinct["f0"], distinct["f1"], np.full((len(distinct), len(headings)), np.nan), headings)
    cells, counts = np.unique(section * len(headings) + column, return_counts=True)
    for row, heading in zip(*np.divmod(cells[counts > 1], len(headings)), strict=True):
        cause = f"{table.name} has the {effect} at {_place(found, row)} twice for {across} {headings[heading]:g}"
        raise InputError(key, cause, "Give it once. A column `section` tells apart the places at one position")
    found.values[section, column] = table[effect][rows]
    return found


def _place(sections: Sections, row: int) -> str:
    name = str(sections.names[row])
    return f"{sections.x[row]:g} m ({name})" if name else f"{sections.x[row]:g} m"
