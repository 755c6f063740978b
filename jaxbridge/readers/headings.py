"""The heading of a column, as a name and a unit. Every kind of table is read with these."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jaxbridge.core import units
from jaxbridge.core.errors import StudyWarning
from jaxbridge.readers.rows import NUMERIC, Row

# A name, and a last bracket that may hold one more.
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))[\s:*]*", re.S)
_BEFORE_BARE_UNIT = re.compile(r"\s+in\s+|\s*[,/]\s*|[\s_]+|(?=%)")
_LONGEST_HEADING = 200
_USUAL_UNITS = (
    "m",
    "N",
    "kg",
    "kg/m",
    "N*m^2",
    "Hz",
    "1",
    "m/s",
    "Pa",
    "m^2",
    "m^4",
    "N/m",
    "rad",
    "s",
    "kg/m^3",
    "m/s^2",
)
# What loggers write under a timestamp and a record's number.
_LOGGER_UNITS = ("TS", "RN", "hh:mm:ss", "hh:mm:ss.sss")
_DASHES = ("", "-", "–", "—")
# What SAP2000 and Midas write under a heading that has no unit.
_NO_UNIT = ("text", "unitless", "yes/no", "no")
_OF_DAMPING = re.compile(r"d[aä]mp|decrement|log\W?_?dec|loss_?factor|^(zeta|xi|ζ|ξ)$")
_OF_CRITICAL = re.compile(r"(?<=%)\s*(?:of\s+)?crit(?:ical|\.)?", re.I)


class Column(NamedTuple):
    position: int
    # Lower case, with underscores for spaces.
    name: str
    unit: str
    heading: str


def column(
    position: int,
    heading: str,
    known: Callable[[str], bool] | None = None,
    suits: Callable[[str, str], bool] | None = None,
) -> Column:
    """The unit stands in brackets. After a `known` name an everyday one may also stand bare: "Span, m" or "load_kN".

    So may any unit, in lower case, that `suits` the name before it: "acc_z_g" or "mid_um".
    """
    # This turns full-width brackets and subscripts into plain ones.
    text = _OF_CRITICAL.sub("", unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]))
    bracketed = ""
    if match := _BRACKETED.fullmatch(text):
        text, bracketed = match[1], re.sub(r"^in\s+(?=\w)", "", (match[2] or match[3] or "").strip())
    if known is not None and not known(plain_name(text)):
        for name, unit in _bare_units(text):
            # "x_mm" may have "mm" in a row of units too.
            if known(name) and bracketed in ("", unit) and units.is_everyday(unit):
                return Column(position, name, unit, heading)
    if suits is not None and not bracketed:
        for name, unit in _bare_units(text):
            if suits(name, unit.lower()):
                return Column(position, name, unit.lower(), heading)
    return Column(position, plain_name(text), bracketed, heading)


def _bare_units(text: str) -> Iterator[tuple[str, str]]:
    """Each way to read the text as a name and then what may be a unit, the shortest unit first."""
    for gap in reversed(list(_BEFORE_BARE_UNIT.finditer(text))):
        if gap.start():
            yield plain_name(text[: gap.start()]), re.sub(r"[\s_]per[\s_]|_", "/", text[gap.end() :])


def has_unit(column: Column) -> bool:
    """In brackets or bare, whether the name is known or not. A lone % is what a comma leaves of "Damping, %"."""
    bare = (unit for _, unit in _bare_units(column.heading[:_LONGEST_HEADING]))
    return column.unit not in _DASHES or column.heading == "%" or any(map(units.is_everyday, bare))


def warn_of_unread(path: Path, unread: Iterable[Column], known: str) -> None:
    """A column with a unit, or one of damping, was probably meant to count. `known` lists the headings that do."""
    meant = [each for each in unread if has_unit(each) or _OF_DAMPING.search(each.name)]
    listed = [f"'{each.heading}'" for each in meant if not re.match(r"label|note", each.name)]
    if listed:
        subject = f"column {listed[0]} has" if len(listed) == 1 else f"columns {', '.join(listed[:8])} have"
        message = (
            f"{path}: {subject} no effect. The headings that count are {known}. "
            "To be rid of this warning, start a heading with 'label'."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def plain_name(text: str) -> str:
    return re.sub(r"[\s_\-]+", "_", text.strip("#:*, \t\n").lower())


def is_row_of_units(row: Row) -> bool:
    """It has no number, and most of its cells are units. The rest belong to columns of labels."""
    cells = [cell.strip("[]() ") for cell in row.cells if cell]
    if any(NUMERIC.match(cell) and cell != "1" for cell in cells) or "1" in row.cells:
        return False
    found = [is_unit(cell) for cell in cells if cell not in (*_DASHES, "1")]
    return all(found) or (sum(found) > 1 and 2 * sum(found) > len(found))


def is_unit(cell: str) -> bool:
    """Whether the cell could stand in a row of units, and says something there."""
    text = cell.strip("[]() ")
    if text in _LOGGER_UNITS or text.lower() == "unitless" or text == "Text":
        return True
    return bool(text) and any(units.converts(text, unit) for unit in _USUAL_UNITS)


def has_units_for(above: Row, headings: list[str]) -> bool:
    """Whether the row above the header holds the units that it lacks. A title has only one cell."""
    lacking = not any(column(0, heading).unit for heading in headings)
    return lacking and len(above.cells) > 1 and not above.cells[0].startswith("#") and is_row_of_units(above)


def with_units(headings: list[str], below: Row) -> list[str]:
    """The headings, each with its unit from the row below."""
    joined = []
    for position, heading in enumerate(headings):
        unit = below.cell(position)
        unit = unit[1:-1].strip() if unit.startswith(("[", "(")) else unit
        adds_nothing = unit in (*_DASHES, column(0, heading).unit) or unit.lower() in _NO_UNIT
        joined.append(heading if adds_nothing else f"{heading} [{unit}]")
    return joined
