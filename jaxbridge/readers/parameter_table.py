"""A table whose rows are cases and whose columns are parameters."""

import dataclasses
import functools
import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.parameters import Count, Flag, Parameter, Real
from jaxbridge.core.problems import Problems
from jaxbridge.readers.headings import Column
from jaxbridge.readers.parameter_headings import Roles, assign_roles, is_known, names_rows
from jaxbridge.readers.rows import Exact, Merged, Row
from jaxbridge.readers.tables import Table, read_table
from jaxbridge.readers.text import looks_garbled

_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch", "faux", "falso"), False),
}
_BLANKS = ("", "-", "–", "—", "n/a", "n.a.")
_PERIOD = Real(name="period", unit="s", meaning="", above=0)
# Three digits after a space or after each of several commas: 2 500 or 100,120,100.
_LIST_OR_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:(?: \d{3})+|(?:,\d{3}){2,})(?!\d)")
_REPEATED = re.compile(r"([1-9]\d{0,3})\s*[x×]\s*(\S.*)")
_MOST_REPEATS = 1000


class Label(NamedTuple):
    """A column that is not a parameter, such as a chainage. It is copied to the results as text."""

    heading: str
    unit: str
    values: np.ndarray


class ParameterTable(NamedTuple):
    # The name of each row, or else its number.
    names: np.ndarray
    # The checked values of each parameter.
    columns: dict[str, list[Any]]
    labels: dict[str, Label]


def read_parameter_table(
    source: Any,
    folder: Path,
    declared: dict[str, Parameter],
    allow_empty: bool = False,
    labelled: bool = True,
    key: str = "table",
    keep_errors: bool = False,
) -> ParameterTable:
    """With `allow_empty`, an empty cell is None, for a key that its row does not give.

    If the results are `labelled` with the rows' names, those must differ. `key` is that of the study which names the
    table. With `keep_errors`, a cell that cannot be read holds its `InputError`, so that the other rows can be used.
    """
    known, example = functools.partial(is_known, declared=declared), ", ".join(["name", *declared])
    table = read_table(source, folder, key, known, example, names_rows=names_rows)
    table = dataclasses.replace(table, rows=[_unmerged(row) for row in table.rows])
    columns = {}
    with Problems() as problems:
        roles = assign_roles(table, declared, problems, labelled)
        if not roles.parameters:
            raise InputError(key, "no column is a parameter", f"Choose from: {', '.join(declared)}", table.path)
        names = _names(table, roles.name, problems)
        # Labels say nothing of how the parameters write their decimals.
        table = dataclasses.replace(table, columns=list(roles.parameters.values()))
        table = dataclasses.replace(table, rows=_rows_with_values(table, problems))
        if allow_empty and table.delimiter == " ":
            _refuse_short_rows(table, problems)
        for name, column in roles.parameters.items():
            if not (allow_empty and all(_is_blank(row, column) for row in table.rows)):
                parameter = _parameter_of(table, column, name, declared, roles)
                columns[parameter.name] = values = _read_column(table, column, parameter, allow_empty)
                for error in [each for each in values if isinstance(each, InputError)]:
                    if not keep_errors or name == "period":
                        problems.add(error)
    if "period" in columns:
        _period_to_frequency(table, roles, columns)
    labels = _labels(table, roles.labels)
    _warn_of_garbled_text(table, [*map(str, names), *(text for each in labels.values() for text in each.values)])
    _warn_of_total(table, columns)
    return ParameterTable(names, columns, labels)


def _unmerged(row: Row) -> Row:
    """A cell that is merged over several rows holds for each of them."""
    return Row(row.number, [cell.above if isinstance(cell, Merged) else cell for cell in row.cells])


def _is_blank(row: Row, column: Column) -> bool:
    return row.cell(column.position).lower() in _BLANKS


def _rows_with_values(table: Table, problems: Problems) -> list[Row]:
    """A subheading or a footnote must not become a bridge that has only the study's own values."""
    rows = []
    for row in table.rows:
        if all(_is_blank(row, column) for column in table.columns):
            remedy = "Fill it in, or remove it; a subheading or a footnote may stay if it starts with #"
            problems.add(InputError(f"row {row.number}", "its parameters are all empty", remedy, table.path))
        else:
            rows.append(row)
    return rows


def _refuse_short_rows(table: Table, problems: Problems) -> None:
    """Between spaces, an empty cell moves those after it into the wrong columns."""
    for row in [row for row in table.rows if len(row.cells) <= max(each.position for each in table.columns)]:
        cause = "a cell is missing, and spaces do not show which"
        problems.add(InputError(f"row {row.number}", cause, "Write - in each empty cell", table.path))


def _names(table: Table, column: Column | None, problems: Problems) -> np.ndarray:
    if column is None:
        return np.arange(1, len(table.rows) + 1)
    seen: dict[str, Row] = {}
    for row in table.rows:
        with problems.collect():
            if (first := seen.setdefault(" ".join(table.text(column, row).splitlines()), row)) is not row:
                raise table.error(column, row, f"row {first.number} has the same name", "Give each row its own")
    return np.array(list(seen), dtype=object)


def _labels(table: Table, columns: list[Column]) -> dict[str, Label]:
    labels: dict[str, Label] = {}
    for column in columns:
        name = re.sub(r"\W+", "_", re.sub(r"^label\W*_", "", column.name)).strip("_") or "label"
        values = np.array([str(row.cell(column.position)) for row in table.rows], dtype=object)
        labels[f"{name}_{column.position + 1}" if name in labels else name] = Label(column.heading, column.unit, values)
    return labels


def _parameter_of(table: Table, column: Column, key: str, declared: dict[str, Parameter], roles: Roles) -> Parameter:
    if key == "span" and "spans" in declared and "spans" not in roles.parameters:
        # A line sheet has one column for simple and for continuous decks.
        is_list = any(re.search(r"\d[\sm]*[+x×]\s*\d", row.cell(column.position)) for row in table.rows)
        return declared["spans" if is_list else "span"]
    return _PERIOD if key == "period" else declared[key]


def _read_column(table: Table, column: Column, parameter: Parameter, allow_empty: bool) -> list[Any]:
    """A cell that cannot be read gives its error."""
    values: list[Any] = []
    for row in table.rows:
        try:
            values.append(None if allow_empty and _is_blank(row, column) else _read_cell(table, column, row, parameter))
        except InputError as error:
            values.append(error)
    return values


def _read_cell(table: Table, column: Column, row: Row, parameter: Parameter) -> Any:
    cell = table.text(column, row)
    value: Any = cell
    if isinstance(parameter, Real):
        # A bare number is SI under the key itself. Under "Mass" it could as well be tonnes, or the whole deck's.
        needs_unit = column.name != parameter.name.lower() and parameter.unit not in ("1", "Hz", "s", "m")
        items = [cell] if parameter.listed == "never" else _list_items(table, column, row, parameter)
        numbers = [table.number(column, row, item, parameter.unit, needs_unit) for item in items]
        value = numbers if len(numbers) > 1 or parameter.listed == "always" else numbers[0]
    elif isinstance(parameter, Count):
        value = table.number(column, row, cell, "1")
    elif isinstance(parameter, Flag):
        value = _FLAGS.get(cell.lower(), cell)
    try:
        return parameter.convert(value, table.path.parent)
    except InputError as error:
        raise (error if error.file else table.error(column, row, error.cause, error.remedy)) from None


def _list_items(table: Table, column: Column, row: Row, parameter: Real) -> list[str]:
    """The items of 20+30+20, 20 30 20, [20, 30, 20] or, for spans, 3 x 20. A unit at the end holds for all."""
    cell = table.text(column, row)
    if isinstance(cell, Exact):
        return [cell]
    # Spreadsheets group thousands with no-break spaces, which nobody types between the items of a list.
    text = re.sub(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3})", "'", cell.strip("[] "))
    items = re.split(r"\s*(?:(?<=[^eE])\+|;|,\s)\s*", text)
    if len(items) == 1:
        grouped = _LIST_OR_THOUSANDS.match(text)
        quoted_commas = table.delimiter in (",", "") and parameter.listed == "always" and re.search(r"\d,\d", text)
        if grouped and re.search(r"[ ,]0", grouped[0]) and not text[grouped.end() :].lstrip()[:1].isdigit():
            return items
        doubtful = grouped and not text[grouped.end() :].lstrip()[:1].isdigit()
        if quoted_commas or (doubtful and not _is_surely_list(table, column, row, parameter)):
            remedy = "Write one number with a decimal point and no thousands separator, or a list as 20+30+20"
            raise table.error(column, row, f"{cell!r} may be one number or a list", remedy)
        items = re.split(r"(?<![x×])\s+(?=[\d.+\-]|inf)", text)
    if parameter.name == "spans":
        if len(items) == 1 and (repeated := _REPEATED.fullmatch(items[0])) and repeated[1] != "1":
            message = (
                f"{table.path}: row {row.number}: {cell!r} is read as one deck that is continuous over {repeated[1]} "
                "spans. If it is, join its spans with +. For simple spans in a row, give one span."
            )
            warnings.warn(message, StudyWarning, stacklevel=1)
        items = [each for item in items for each in _repeated(item)]
    unit = re.fullmatch(r"[\d.,' ]+(?:[eE][+\-]?\d+)?\s*([^\W\d].*)?", items[-1])
    if unit and unit[1]:
        return [f"{item} {unit[1]}" if item[-1:].isdigit() and " " not in item else item for item in items]
    return items


def _is_surely_list(table: Table, column: Column, row: Row, parameter: Real) -> bool:
    """Spans of "80 120" m are two: they are alike in size, and a span of 80,120 m is absurd."""
    cell = table.text(column, row).strip("[] ")
    if not re.fullmatch(r"[\d. ]+", cell):
        return False
    whole, *items = (table.number(column, row, text, parameter.unit) for text in (cell, *cell.split()))
    return max(items) < 10 * min(items) and bool(parameter.implausible(whole)) and not parameter.implausible(items)


def _repeated(item: str) -> list[str]:
    match = _REPEATED.fullmatch(item)
    return [match[2]] * int(match[1]) if match and int(match[1]) <= _MOST_REPEATS else [item]


def _period_to_frequency(table: Table, roles: Roles, columns: dict[str, list[Any]]) -> None:
    """Where a row gives both, they must agree."""
    periods = columns.pop("period")
    frequencies = columns.setdefault("frequency", [None] * len(periods))
    with Problems() as problems:
        for index, period in enumerate(periods):
            if isinstance(frequencies[index], InputError):
                continue
            if period is not None and frequencies[index] is None:
                frequencies[index] = 1 / period
            elif period is not None and abs(period - 1 / frequencies[index]) > max(0.005, 0.02 * period):
                cause, remedy = "it disagrees with the frequency", "Correct it, or keep one of the two columns"
                problems.add(table.error(roles.parameters["period"], table.rows[index], cause, remedy))


def _warn_of_garbled_text(table: Table, texts: list[str]) -> None:
    if garbled := next(filter(looks_garbled, texts), None):
        message = (
            f"{table.path}: {garbled!r} looks garbled. The numbers are unaffected. Save the table as UTF-8 or xlsx, or "
            f'state its encoding: table = {{ file = "{table.path.name}", encoding = "NAME" }}.'
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def _warn_of_total(table: Table, columns: dict[str, list[Any]]) -> None:
    """The last row may be a total that has no label, or one in a language that is not known here."""
    numeric = [values for values in columns.values() if all(isinstance(each, float) for each in values[:-1])]
    sums = [isinstance(v[-1], float) and math.isclose(v[-1], math.fsum(v[:-1])) for v in numeric if v[-1] is not None]
    if len(table.rows) > 3 and len(numeric) > 1 and sums and all(sums):
        message = f"{table.path}: row {table.rows[-1].number} is the sum of the rows above. Remove it if it is a total."
        warnings.warn(message, StudyWarning, stacklevel=1)
