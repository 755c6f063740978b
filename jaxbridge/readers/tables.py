"""One reader for axle lists, bridge tables, mode shapes and profiles."""

import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.problems import Problems
from jaxbridge.readers import spaced_headings
from jaxbridge.readers.cells import read_cells
from jaxbridge.readers.frames import frame_name, frame_path, frame_rows, is_frame
from jaxbridge.readers.headings import Column, column, has_units_for, is_row_of_units, with_units
from jaxbridge.readers.rows import NUMERIC, Exact, Row, Uncomputed
from jaxbridge.readers.table_body import Body, holds_number, is_comment
from jaxbridge.readers.text import source_path

# One mark and three digits, such as 1,500, where the mark may be a decimal one or may separate thousands.
_AMBIGUOUS = re.compile(r"[+\-]?[1-9]\d{0,2}[.,]\d{3}")
# Thousands that nothing else could be: 2 500, 2'500, 2,500,000 or 2.500,5.
_THOUSANDS = re.compile(
    r"(?P<whole>[+\-]?[1-9]\d{0,2}(?P<gap>[ '’]|[.,](?=\d{3}[.,]\d))\d{3}(?:(?P=gap)\d{3})*)"
    r"(?P<fraction>(?!(?P=gap))[.,]\d+)?(?![\d.,])"
)
_NUMBER_AND_UNIT = re.compile(rf"({NUMERIC.pattern})(\s*[^\d\s.,'’\-/:].*)?")
# A footnote's mark or a power, which would otherwise become one more digit.
_RAISED_DIGIT = re.compile(r"[0-9][.,]?[⁰¹²³⁴-⁹₀-₉①-⑳]")
_PLAIN = re.compile(r"[+\-]?[0-9]{1,30}(?:[.,][0-9]+)?(?:[eE][+\-]?0?[0-9]{1,2})?")
_ROWS_SEARCHED_FOR_HEADER = 50
# Shorter columns are converted cell by cell, which rounds exactly as a value in a study does.
_LONG_COLUMN = 1000


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    rows: list[Row]
    delimiter: str

    def error(self, column: Column, row: Row | None, cause: str, remedy: str) -> InputError:
        place = f"column '{column.heading}'"
        return InputError(place if row is None else f"row {row.number}, {place}", cause, remedy, self.path)

    def find(self, names: Collection[str], plain: Collection[str] = ()) -> Column | None:
        """The only column that has one of these names. Beside one of the `plain` names, the others do not count."""
        found = [each for each in self.columns if each.name in names]
        found = [each for each in found if each.name in plain] or found
        if len(found) > 1:
            raise self.error(found[1], None, f"'{found[0].heading}' already gives this", "Keep one of the two")
        return found[0] if found else None

    def text(self, column: Column, row: Row) -> str:
        cell = row.cell(column.position)
        if not cell:
            raise self.error(column, row, "the cell is empty", "Fill it in, or remove the row")
        if isinstance(cell, Uncomputed):
            remedy = "Open the workbook in a spreadsheet program and save it again, or write numbers in it"
            raise self.error(column, row, "the workbook stores this formula without its value", remedy)
        return cell

    def numbers(self, column: Column, unit: str, required: bool = True) -> np.ndarray:
        """The column in the SI `unit`. Its own unit may be left out only if it is not `required`."""
        plain = self._plain_numbers(column, unit, required) if len(self.rows) >= _LONG_COLUMN else None
        if plain is not None:
            return plain
        values = np.empty(len(self.rows))
        with Problems() as problems:
            for index, row in enumerate(self.rows):
                try:
                    values[index] = value = self.number(column, row, self.text(column, row), unit, required)
                    if not math.isfinite(value):
                        raise self.error(column, row, "this is not finite", "Give a number")
                except InputError as error:
                    problems.add(error)
        return values

    def _plain_numbers(self, column: Column, unit: str, required: bool) -> np.ndarray | None:
        """The whole column at once, as a record or a profile needs. None if any cell needs a closer look."""
        cells = [row.cell(column.position) for row in self.rows]
        has_unit = units.converts(column.unit, unit) if column.unit else not required
        if not has_unit or not all(map(_PLAIN.fullmatch, cells)):
            return None
        text = " ".join(cells)
        marks = {mark for mark in ".," if mark in text}
        if ("," in marks or any(map(_AMBIGUOUS.fullmatch, cells))) and (len(marks) > 1 or self._decimal_marks != marks):
            return None
        values = np.array(text.replace(",", ".").split(), dtype=float)
        return units.scale(values, column.unit, unit, "") if column.unit else values

    def number(self, column: Column, row: Row, cell: str, unit: str, required: bool = False) -> float:
        """The number in `cell`, which may have a unit of its own, in the SI `unit`."""
        text = cell if cell.isascii() else re.sub("^[−–]", "-", unicodedata.normalize("NFKC", cell))
        if text != cell and _RAISED_DIGIT.search(cell):
            remedy = "Remove a footnote's mark, and write a power of ten as in 2.5e10"
            raise self.error(column, row, f"{cell[:60]!r} is not a plain number", remedy)
        if grouped := _THOUSANDS.match(text):
            fraction = (grouped["fraction"] or "").replace(",", ".")
            text = grouped["whole"].replace(grouped["gap"], "") + fraction + text[grouped.end() :]
        match = _NUMBER_AND_UNIT.fullmatch(text)
        if not match and text.lower() != "inf":
            raise self.error(column, row, f"{cell[:60]!r} is not a number", "Give a number")
        digits, own_unit = (match[1], (match[2] or "").strip()) if match else (text, "")
        if not isinstance(cell, Exact) and not grouped:
            digits = self._with_decimal_point(column, row, digits)
        given = own_unit or ("" if column.unit == "-" else column.unit)
        if required and not given:
            remedy = f"Add the unit that the file uses to the header, as in '{column.heading} [UNIT]'"
            raise self.error(column, row, "the number has no unit", remedy)
        try:
            return float(digits) if given in ("", unit) else units.to_si(f"{digits} {given}", unit, "")
        except InputError as error:
            raise self.error(column, row, error.cause, error.remedy) from None
        except ValueError:
            raise self.error(column, row, f"{cell[:60]!r} is not a number", "Give a number") from None

    def _with_decimal_point(self, column: Column, row: Row, digits: str) -> str:
        digits = re.sub("[dD]", "e", digits).replace("−", "-")
        marks = re.findall("[.,]", digits)
        if len(marks) > 1:
            raise self.error(column, row, f"{digits!r} is not a number", "Write it with one decimal mark at most")
        if marks and _AMBIGUOUS.fullmatch(digits) and self._decimal_marks != set(marks):
            cause = f"the '{marks[0]}' in {digits!r} may be a decimal mark or a thousands separator"
            raise self.error(column, row, cause, f"Write {digits}0 for the first, or {re.sub('[.,]', '', digits)}")
        if marks == [","] and len(self._decimal_marks) > 1:
            raise self.error(column, row, "the table has both decimal commas and decimal points", "Use one of them")
        return digits.replace(",", ".")

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell of `columns` shows beyond doubt to be decimal."""
        cells = (row.cell(each.position) for row in self.rows for each in self.columns if each.name != "name")
        texts = (cell for cell in cells if not isinstance(cell, Exact))
        words = (word for text in texts for word in re.split(r"\s|(?<![eE])[+;]", text) if NUMERIC.fullmatch(word))
        clear = {found[0] for w in words if len(found := re.findall("[.,]", w)) == 1 and not _AMBIGUOUS.fullmatch(w)}
        # Semicolons are the sign of a locale that groups thousands with points.
        return clear or (set() if self.delimiter in (";", "") else {"."})


class _Source(NamedTuple):
    file: Any
    columns: list[str] | None = None
    sheet: str | None = None
    encoding: str | None = None


def read_table(
    source: Any,
    folder: Path,
    key: str,
    known: Callable[[str], bool],
    example: str,
    assumed: tuple[str, ...] = (),
    names_rows: Callable[[str], bool] = "name".__eq__,
    layout: Callable[[list[Row]], tuple[Row | None, list[Row]]] | None = None,
) -> Table:
    """Read a path, or `{ file = … }` with any of `sheet`, `encoding` and, in place of a header, `columns`.

    A DataFrame or a dictionary of arrays may stand in place of the path.
    The header is the row with the most `known` names. If there is none, the `assumed` headings apply.
    `example` lists headings, for the message about a missing header. `names_rows` tells a column of names.
    A `layout` finds a file's header in its own way, and gives it with the rows that are to be read. Its
    caller also answers for the empty rows.
    """
    source = _checked_source(source, key)
    header: Row | None
    if is_frame(source.file):
        path, delimiter = frame_path(source.file, folder, key), ""
        rows = frame_rows(source.file, path, allow_empty=layout is not None)
        header = rows[0] = Row(0, list(source.columns or rows[0].cells))
    else:
        path = source_path(source.file, folder) or folder
        rows, delimiter = read_cells(path, key, source.sheet, source.encoding)
        rows, ambiguous = _with_whole_headings(rows, known) if delimiter == " " else (rows, [])
        header, rows = layout(rows) if layout else (_find_header(rows, known), rows)
        header = None if source.columns else header
        if header and header.number in ambiguous:
            raise InputError(f"row {header.number}", spaced_headings.AMBIGUOUS, spaced_headings.REMEDY, path)
        if header and assumed and is_comment(header) and not any(column(0, cell).unit for cell in header.cells):
            header = None
    if header is not None:
        headings, below = _below_header(rows, header, delimiter)
    elif headings := list(source.columns or assumed):
        below = _below_title(rows, len(headings), delimiter, path)
    else:
        raise _no_header(rows, key, example, path)
    columns = [column(position, text, known) for position, text in enumerate(headings)]

    body = Body(below, len(headings), delimiter, path)
    with Problems() as problems:
        for row in rows[: rows.index(header)] if header else ():
            if not is_comment(row) and _is_data_above_header(row, body):
                remedy = "Move them below it; keep one table in a file or a sheet"
                problems.add(InputError(f"row {row.number}", "there are numbers above the header", remedy, path))
        first = columns[0].name
        data = body.data_rows("names" if names_rows(first) else "values" if known(first) else "other", problems)
        for row in [row for row in data if any(row.cells[len(headings) :])]:
            cause = f"it has {len(row.cells)} cells, but there are {len(headings)} columns"
            remedy = "Name every column; with decimal commas, separate the cells by semicolons"
            problems.add(InputError(f"row {row.number}", cause, remedy, path))
    if not data:
        raise InputError(key, "the table has no rows", "Give at least one below the header", path)
    used = {position for row in data for position, cell in enumerate(row.cells) if cell}
    return Table(path, [each for each in columns if each.heading or each.position in used], data, delimiter)


def source_name(source: Any) -> str:
    """The file that a table's source names, as written, and its sheet."""
    options = source_options(source)
    if is_frame(file := options.get("file", "")):
        return frame_name(file)
    return str(file) + (f" ({options['sheet']})" if "sheet" in options else "")


def source_options(source: Any) -> dict[str, Any]:
    """A table's source in its long form, `{ file = … }`."""
    return source if isinstance(source, dict) and not is_frame(source) else {"file": source}


def _checked_source(source: Any, key: str) -> _Source:
    options = source_options(source)
    for name in [name for name in options if name not in _Source._fields]:
        raise InputError(f"{key}.{name}", "a file has no such option", suggest(name, _Source._fields))
    if is_frame(options.get("file")):
        for name in options.keys() & {"sheet", "encoding"}:
            raise InputError(f"{key}.{name}", "it is for files, and this table is in memory", "Remove it")
    elif not isinstance(options.get("file"), str | PathLike):
        remedy = 'Give "file.csv", or { file = "…", sheet = "…" }, or in Python a DataFrame or a dictionary of arrays'
        raise InputError(key, f"{repr(source)[:80]} is not a file name", remedy)
    columns = options.get("columns", [])
    if not isinstance(columns, list | tuple) or not all(isinstance(each, str) for each in columns):
        raise InputError(f"{key}.columns", f"{columns!r} is not a list of headings", 'Give ["NAME [UNIT]", …]')
    for name in [name for name in ("sheet", "encoding") if not isinstance(options.get(name, ""), str)]:
        raise InputError(f"{key}.{name}", f"{options[name]!r} is not a name", "Give its name, in quotes")
    return _Source(**options)


def _with_whole_headings(rows: list[Row], known: Callable[[str], bool]) -> tuple[list[Row], list[int]]:
    """The rows, with the words of a header joined to fit the columns; and the numbers of the ambiguous ones."""
    width = Counter(len(row.cells) for row in reversed(rows[-_ROWS_SEARCHED_FOR_HEADER:])).most_common(1)[0][0]
    joined, ambiguous = {}, []
    for row in rows[:_ROWS_SEARCHED_FOR_HEADER]:
        words = row.cells[1:] if row.cells[0] == "#" else row.cells
        if not holds_number(row.cells[0]) and (found := spaced_headings.readings(words, width, known)):
            joined[tuple(row.cells)] = ["#", *found[0]] if row.cells[0] == "#" else found[0]
            if len(found) > 1:
                ambiguous.append(row.number)
    # A printed table repeats its header on each page.
    return [Row(row.number, joined.get(tuple(row.cells), row.cells)) for row in rows] if joined else rows, ambiguous


def _find_header(rows: list[Row], known: Callable[[str], bool]) -> Row | None:
    def score(row: Row) -> tuple[int, int]:
        return sum(known(column(0, cell, known).name) for cell in row.cells), len(row.cells)

    candidates = [row for row in rows[:_ROWS_SEARCHED_FOR_HEADER] if not any(map(NUMERIC.fullmatch, row.cells))]
    # A row of units can pass for a header too, since m and N are also symbols, but it never comes first.
    pairs = zip(candidates, [None, *candidates], strict=False)
    candidates = [row for row, above in pairs if not (above and score(above)[0] and _is_units(row))]
    # A comment that mentions the columns may know more names than the header itself.
    plain = [row for row in candidates if not is_comment(row) and score(row)[0] > 1]
    header = max(plain or candidates, key=score, default=None)
    return header if header and score(header)[0] else None


def _is_units(row: Row) -> bool:
    return all(not cell or cell == "-" or units.is_everyday(cell.strip("[]()")) for cell in row.cells)


def _below_header(rows: list[Row], header: Row, delimiter: str) -> tuple[list[str], list[Row]]:
    """The headings with their units, and the rows after them. A printed table repeats its header on each page."""
    headings, below = header.cells, rows[rows.index(header) + 1 :]
    if delimiter == " " and headings[0] == "#" and below and len(below[-1].cells) < len(headings):
        headings = headings[1:]
    repeated = [header.cells]
    if below and not is_comment(below[0]) and is_row_of_units(below[0]):
        headings = with_units(headings, below[0])
        repeated.append(below[0].cells)
    elif (index := rows.index(header)) and delimiter != " " and has_units_for(rows[index - 1], headings):
        headings = with_units(headings, rows[index - 1])
    # Text tables rule off their header with a line of dashes.
    return headings, [row for row in below if row.cells not in repeated and not _is_rule(row)]


def _is_rule(row: Row) -> bool:
    return row.cells[-1].endswith(("--", "==")) and not "".join(row.cells).strip("-=+: ")


def _below_title(rows: list[Row], width: int, delimiter: str, path: Path) -> list[Row]:
    """The rows of a file without a header. The first of them may have empty cells, or a name that starts with #."""
    start = next((i for i, row in enumerate(rows) if _starts_data(row, width)), len(rows))
    body = Body(rows[start:], width, delimiter, path)
    # Between spaces no cell can be empty, and "Train 7" is a title.
    while start and delimiter != " " and body.resembles_data(rows[start - 1]) and body.starts_alike(rows[start - 1]):
        start -= 1
    return rows[start:]


def _starts_data(row: Row, width: int) -> bool:
    if is_comment(row):
        return len(row.cells) == width > 1 and row.cells[0] != "#" and all(map(NUMERIC.fullmatch, row.cells[1:]))
    full = len(row.cells) == width
    numeric = [bool(NUMERIC.fullmatch(cell)) for cell in row.cells]
    return numeric[0] or (full and (any(numeric) or all(map(holds_number, row.cells))))


def _is_data_above_header(row: Row, body: Body) -> bool:
    return (len(row.cells) > 1 and all(map(NUMERIC.fullmatch, row.cells))) or body.resembles_data(row, least_numbers=2)


def _no_header(rows: list[Row], key: str, example: str, path: Path) -> InputError:
    """The remedy has blanks to fill in. A ready-made header would be pasted in, whether it fits the file or not."""
    names = ", ".join(dict.fromkeys(column(0, each).name for each in example.split(",")))
    blanks = ", ".join(['"NAME [UNIT]"'] * min(len(rows[-1].cells), 4) + ["…"] * (len(rows[-1].cells) > 4))
    remedy = (
        f"Add a header that gives each column's name and unit, or write "
        f'{key} = {{ file = "{path.name}", columns = [{blanks}] }}. Known names include {names}'
    )
    return InputError(f"row {rows[0].number}", "no header that is known says what the columns are", remedy, path)
