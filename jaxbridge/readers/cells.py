"""A CSV, text or xlsx file as rows of text, before anything is known of their meaning."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

from jaxbridge.core.errors import InputError
from jaxbridge.readers.rows import NUMERIC, Row, tidy_row
from jaxbridge.readers.spaced_headings import words_of
from jaxbridge.readers.text import read_text
from jaxbridge.readers.workbooks import read_sheet

_TWO_NUMBERS = re.compile(r"[+\-]?[\d.,]+(?:[eE][+\-]?\d+)?\s+[+\-]?\d[\d.,eE+\-\s]*")
_LINES_SAMPLED = 300


def read_cells(path: Path, key: str, sheet: str | None = None, encoding: str | None = None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter, which is empty for a workbook."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(key, f"{path.suffix} files cannot be read", "Save the sheet as .xlsx or .csv", path)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        rows, delimiter = read_sheet(path, key, sheet), ""
    elif sheet is not None:
        raise InputError(key, "a sheet is named, but this is not a workbook", "Remove sheet, or give an .xlsx", path)
    else:
        rows, delimiter = _read_delimited(path, key, encoding)
    if not rows:
        raise InputError(key, "the file is empty", "Give a header and at least one row", path)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(row.number, row.cells[margin:]) for row in rows], delimiter


def _read_delimited(path: Path, key: str, encoding: str | None) -> tuple[list[Row], str]:
    text = read_text(path, key, encoding)
    if declared := re.match(r'"?sep=(.)"?[ \t]*\n', text, re.I):
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text)
    try:
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise InputError(key, f"this is not a table ({error})", "Save it as CSV", path) from None
    if '"' in text:
        _refuse_open_quote(rows, delimiter, path)
    return rows, delimiter


def _refuse_open_quote(rows: list[Row], delimiter: str, path: Path) -> None:
    """A quotation mark that is never closed swallows the rows after it into one cell."""
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    for number, cell in ((row.number, cell) for row in rows for cell in row.cells if "\n" in cell):
        first, *later = cell.split("\n")
        for cells in (line.split(delimiter) for line in later):
            if len(cells) >= max(width - 1, 2) and any(NUMERIC.fullmatch(each.strip()) for each in cells):
                cause = f"the quotation mark before {first[:30]!r} is not closed, so later rows fall into that cell"
                raise InputError(f"row {number}", cause, "Close it or remove it", path)


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = enumerate(text.split("\n"), 1)
        return [row for n, line in lines for row in tidy_row(n, words_of(line))]
    rows, start = [], 1
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        rows += tidy_row(start, cells)
        start = reader.line_num + 1
    return rows


def _find_delimiter(text: str) -> str:
    """The first that cuts most rows into several cells, and leaves no two numbers in one."""
    lines = text.split("\n", _LINES_SAMPLED)[:_LINES_SAMPLED]
    plain = [line for line in lines if not line.lstrip().startswith("#")]
    # If no other line holds a number, those that start with # are the rows and not comments.
    sample = "\n".join(plain if any(re.search(r"(?<![^\s,;|])\d", line) for line in plain) else lines)
    for delimiter in ";\t|, ":
        try:
            rows = _split(sample, delimiter)
        except csv.Error:
            continue
        numeric = [row for row in rows if any(NUMERIC.fullmatch(cell) for cell in row.cells)] or rows[-1:]
        widths = Counter(len(row.cells) > 1 for row in numeric)
        words = [row for row in rows if not any(NUMERIC.fullmatch(cell) for cell in row.cells)]
        if delimiter == "\t" and any(_TWO_NUMBERS.fullmatch(row.cells[0]) for row in rows if len(row.cells) == 1):
            continue
        if delimiter == ",":
            crowded = sum(any(_TWO_NUMBERS.fullmatch(cell) for cell in row.cells) for row in rows)
            # Under a header with no comma, the commas are decimal marks.
            if (crowded or words) and all(len(row.cells) == 1 for row in words):
                continue
        if delimiter == " " and not all(NUMERIC.fullmatch(row.cells[-1]) for row in numeric[-1:]):
            continue
        if widths[True] >= max(widths[False], 1):
            return delimiter
    return ";"
