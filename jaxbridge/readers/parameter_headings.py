"""What each column of a table of parameters is: a parameter, the name of the row, a label to carry along, or a slip."""

import difflib
import re
import warnings
from typing import NamedTuple

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, StudyWarning, suggest
from jaxbridge.core.parameters import Choice, Parameter, Real
from jaxbridge.core.problems import Problems
from jaxbridge.readers.headings import Column, has_unit
from jaxbridge.readers.table_body import holds_number
from jaxbridge.readers.tables import Table

_FIRST = r"(?:(?:first|1st|fundamental|natural|eigen|bending|vertical)_?)*"
_FREQUENCY = rf"{_FIRST}freq(?:uency)?(?:_?1)?|[fn]_?[01]|fn?"
_MEASURED = r"(?:measured|as_?built|in_?situ)"
_MASS = r"(?:deck_|linear_|line_|unit_|distributed_)?mass(?:(?:_per_|_?/_?)(?:unit_)?(?:length|metre|meter|m))?"
# What engineers call a key. A symbol may come before or after the words, as in "Span L".
_SYNONYMS = {
    "span": r"(?:effective_|bridge_)?span(?:_?length)?|l",
    "spans": r"span_(?:lengths|arrangement|layout)",
    "mass_per_length": (rf"(?:least_|min_|minimum_)?{_MASS}|m|μ"),
    "greatest_mass_per_length": rf"(?:greatest|max|maximum)_{_MASS}",
    "frequency": _FREQUENCY,
    "frequency_as_built": rf"{_MEASURED}_(?:{_FREQUENCY})|(?:{_FREQUENCY})_{_MEASURED}",
    "period": rf"{_FIRST}period|t_?[01]",
    "EI": r"(?:bending|flexural)_(?:stiffness|rigidity)|e_?i_?y{0,2}",
    "GJ": r"torsional_(?:stiffness|rigidity)",
    "E": r"(?:young'?s?|elastic|e)_modulus|modulus_of_elasticity",
    "damping_ratio": r"(?:structural_|modal_)?damping(?:_ratio)?|zeta|xi|ζ|ξ",
    "skew": r"skew_angle|angle_of_skew",
    "ends": r"end_conditions?|boundary_conditions?|supports?|support_conditions?",
    "modes": r"(?:number|no)_of_modes",
    "material": r"(?:(?:deck|bridge|structure|construction|superstructure)_)?(?:type|material|form)|deck|construction",
    "track": r"track_?(?:type|form|system)|type_of_track",
    "track_defects": r"(?:track_)?maintenance",
    "line_speed": r"(?:(?:max|maximum|permitted|permissible)_)?line_?speed|(?:permitted|permissible)_speed|v_?max",
    "determinant_length": r"l_?(?:φ|phi)",
    "train": r"load_model|train_(?:type|model|file)|axle_file",
    "tracks": r"(?:number|no)_of_tracks|track_count",
    "top_speed": r"(?:top|max|maximum)_?speed|v_?max",
    "service_speed": r"(?:operating|running)_speed",
    "trains_per_day": r"(?:trains?_?|number_|no_)?(?:per_|a_|/_?)day|daily_trains",
    "axle_count": r"(?:number|no)_of_axles|axles",
    "vehicle_count": r"count|quantity|qty|repeats?|(?:number|no)_of_(?:vehicles|coaches|cars|wagons|trucks)",
}
_SYMBOL = r"(?:l|m|μ|ei|gj|e|[fnt][01]?|v|ζ|ξ|d|p)"
# Headings that name a row, the best first.
_NAMES = (
    r"name",
    r"(?:bridge|structure|asset|case)(?:_name)?",
    r"(?:(?:bridge|structure|asset)_)?(?:id|ref|no|number)",
)
_NOTES = re.compile(r"(note|remark|comment|description)s?([_:].*|\d+)?")
_LABELS = re.compile(
    r"label\b.*|label_.*|.*_(?:id|no|nr|number|name|ref|code|date|year)|id|no|nr|ref|code|km|chainage.*|mileage|miles?"
    r"|kilomet.*|station|position|location|line|route|section|region|owner|status|date.*|year.*|built|lat(?:itude)?"
    r"|lon(?:g|gitude)?|easting|northing|(?:deck_|bridge_)?width|.*clearance|headroom|(?:(?:number|no)_of_)?tracks|"
)
# Words in a label that say that the deck is not the simple span which its row describes.
_STRUCTURAL = re.compile(r"continuous|integral|cantilever|skew|clamped|encastr|fixed.(?:end|fixed)|portal", re.I)
_UNITS_COLUMN = re.compile(r"(?:.*_)?units?")
# Words that are part of a key, but too common to suggest it.
_COMMON_WORDS = {"per", "line", "track", "count", "ratio", "length", "position", "table", "front", "rear", "lowest"}
_COMMON_WORDS |= {"category", "day", "design", "detail", "end", "life", "limit", "section", "service", "trains"}


class Roles(NamedTuple):
    # By key. "period" stands for the inverse of the frequency.
    parameters: dict[str, Column]
    name: Column | None
    labels: list[Column]


def is_known(name: str, declared: dict[str, Parameter]) -> bool:
    return bool(_key_for(name, declared)) or names_rows(name)


def names_rows(name: str) -> bool:
    return any(re.fullmatch(pattern, _bare(name)) for pattern in _NAMES)


def assign_roles(table: Table, declared: dict[str, Parameter], problems: Problems, labelled: bool) -> Roles:
    """Unless the results are `labelled`, the column of names is a label like any other, and may repeat itself."""
    parameters: dict[str, Column] = {}
    others = []
    exact = {name.lower() for name in declared}
    # A key's own name has the first claim on it.
    for column in sorted(table.columns, key=lambda each: each.name not in exact):
        key = _key_for(column.name, declared)
        if key == "speed" and "line_speed" in declared:
            key = "line_speed"
        if not key or (
            column.name not in exact and _describes_something_else(table, column, key, declared, parameters)
        ):
            others += [column] * (not _NOTES.fullmatch(column.name))
        elif (first := parameters.setdefault(key, column)) is not column:
            problems.add(table.error(column, None, f"'{first.heading}' already gives {key}", "Keep one of the two"))
    name = _name_column(table, others)
    labels = sorted(each for each in others if each is not name)
    for column in labels:
        with problems.collect():
            _check_label(table, column, declared, parameters, labelled)
    if name and not labelled:
        labels = sorted([name, *labels])
        name = None
    return Roles(dict(sorted(parameters.items(), key=lambda pair: pair[1])), name, labels)


def _bare(name: str) -> str:
    return re.sub(r"[.,()]", "", name.replace("’", "'"))


def _key_for(name: str, declared: dict[str, Parameter]) -> str | None:
    keys = {key.lower(): key for key in declared} | ({"period": "period"} if "frequency" in declared else {})
    name = _bare(name)
    for text in (name, re.sub(f"_{_SYMBOL}$", "", name), re.sub(f"^{_SYMBOL}_", "", name)):
        found = (key for key, pattern in _SYNONYMS.items() if key.lower() in keys and re.fullmatch(pattern, text))
        if key := keys.get(text) or next(found, None):
            return key
    return None


def _cells(table: Table, column: Column) -> list[str]:
    return [cell for row in table.rows if (cell := row.cell(column.position))]


def _describes_something_else(
    table: Table, column: Column, key: str, declared: dict[str, Parameter], taken: dict[str, Column]
) -> bool:
    """A column such as "Deck type" may give the material. If it says "Box girder" instead, it is a label."""
    choice = declared.get(key)
    return isinstance(choice, Choice) and (key in taken or not any(map(choice.match, _cells(table, column))))


def _name_column(table: Table, columns: list[Column]) -> Column | None:
    candidates = [each for pattern in _NAMES for each in columns if re.fullmatch(pattern, _bare(each.name))]
    distinct = (each for each in candidates if each.name == "name" or len(set(_cells(table, each))) == len(table.rows))
    return next(distinct, candidates[0] if candidates else None)


def _check_label(
    table: Table, column: Column, declared: dict[str, Parameter], taken: dict[str, Column], labelled: bool
) -> None:
    """Refuse a column that was probably meant as a parameter, since ignoring it would change the answer."""
    cells, name = _cells(table, column), _bare(column.name)
    mechanical = bool(column.unit) and units.is_mechanical(column.unit)
    # A width is plainly a label, but one that no result carries would be ignored in silence.
    doubtful = mechanical or (has_unit(column) and not labelled)
    if not cells or (column.heading and _LABELS.fullmatch(name) and (name.startswith("label") or not doubtful)):
        return
    numeric = 2 * sum(map(holds_number, cells)) > len(cells)
    likely = _near_miss(column, numeric, declared, taken) or _key_of_values(cells, declared, taken)
    if likely or (numeric and mechanical):
        hint = f"Did you mean '{likely}'?" if likely else f"Choose from: {', '.join(declared)}."
        remedy = f"{hint} To carry it along unused, head it 'label {column.heading}'"
        raise table.error(column, None, "this is not a parameter", remedy)
    running_number = cells in ([str(start + i) for i in range(len(cells))] for start in (0, 1))
    if (numeric and (has_unit(column) or not running_number)) or _bears_on_result(name, cells, declared, taken):
        if numeric and not column.heading:
            place = f"column {column.position + 1}"
            raise InputError(place, "it has numbers but no heading", suggest("", declared), table.path)
        message = (
            f"{table.path}: column '{column.heading}' is not a parameter here, so it is carried along as a label and "
            f"has no effect. To be rid of this warning, head it 'label {column.heading}'."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def _bears_on_result(name: str, cells: list[str], declared: dict[str, Parameter], taken: dict[str, Column]) -> bool:
    """Whether a column of words says something that its reader would expect to count, such as "Steel half-through"."""
    if _UNITS_COLUMN.fullmatch(name) or any(map(_STRUCTURAL.search, [name, *cells])):
        return True
    key = _key_for(name, declared) or ""
    if not isinstance(choice := declared.get(key), Choice) or key in taken:
        return False
    # "Deck type" is often the form of the deck, which is harmless unless it names a material.
    words = (word for cell in cells for word in re.findall(r"[^\W\d]+", cell))
    return key != "material" or any(choice.match(word) or word.lower() == "concrete" for word in words)


def _near_miss(column: Column, numeric: bool, declared: dict[str, Parameter], taken: dict[str, Column]) -> str | None:
    """The key that the heading nearly spells, or, for a column of numbers, with which it shares a word."""
    name = _bare(column.name)
    # A check chooses its own speeds.
    keys = [key for key in declared if not (key.startswith("speed") and "line_speed" in declared)]
    same_unit = [key for key in keys if column.unit and units.converts(column.unit, declared[key].unit)]
    spellings = {key.lower(): key for key in same_unit or keys if len(key) > 2}
    if close := difflib.get_close_matches(name, spellings, n=1, cutoff=0.75):
        return spellings[close[0]]
    if not numeric:
        return None
    if "length" in name and "span" in declared and not taken.keys() & {"span", "spans"}:
        return "span"
    words = re.findall(r"[^\W\d_]+", name)
    for key in same_unit + keys:
        own = set(key.lower().split("_")) - _COMMON_WORDS
        if isinstance(declared[key], Real) and any(difflib.get_close_matches(word, own, 1, 0.8) for word in words):
            return key
    return None


def _key_of_values(cells: list[str], declared: dict[str, Parameter], taken: dict[str, Column]) -> str | None:
    """The key whose own words fill the column, whatever its heading."""
    if "train" in declared and "train" not in taken and any(cell.upper().startswith("HSLM") for cell in cells):
        return "train"
    choices = {key: each for key, each in declared.items() if isinstance(each, Choice) and key not in taken}
    telling = [cell for cell in cells if len(cell) > 2 and cell.lower() not in ("none", "standard", "both", "slab")]
    return next((key for key, each in choices.items() if telling and all(map(each.match, cells))), None)
