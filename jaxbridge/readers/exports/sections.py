"""The tables in a delimited file or a workbook. One file may hold several, and one of them millions of rows."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.core.errors import StudyWarning
from jaxbridge.readers import spaced_headings
from jaxbridge.readers.exports.contents import Contents
from jaxbridge.readers.headings import Column, column, has_units_for, is_unit, with_units
from jaxbridge.readers.modal_headings import MODE, NODE, OF_EXPORTS, is_called, letters
from jaxbridge.readers.rows import Row

if TYPE_CHECKING:
    import pandas

# A line with no cell that is a number: a title, a header, a row of units, or nothing.
_NUMERIC_CELL = rb"""[ "']*+(?:[-+]|\xe2\x88\x92)?[.,]?\d++(?:[.,]\d*+)??(?:[eEdD][-+]?\d++)?[ "]*+(?:[,;\t|\r\n]|\Z)"""
_SPACED_NUMBERS = rb" *+[-+]?\d[\d.,]*+ ++[-+.]*+\d"
_TEXT_LINE = re.compile(rb"\n(?!%s|(?:[^,;\t|\n]*+[,;\t|])*?%s)([^\n]*)" % (_SPACED_NUMBERS, _NUMERIC_CELL))


@dataclass
class Section:
    """One table, whose cells are parsed only when they are asked for."""

    out: Contents
    # The lines of text above the header, and the sheet's name.
    title: str
    # Their names are letters and digits alone.
    headings: list[Column]
    delimiter: str
    body: bytes
    first_line: int
    # The positions of the columns whose numbers have been asked for.
    read: set[int] = field(default_factory=set)
    _frame: "pandas.DataFrame | None" = None

    def find(self, *patterns: str) -> Column | None:
        """The column whose name matches the first of the patterns that any does."""
        matches = ([each for each in self.headings if re.fullmatch(name, each.name)] for name in patterns)
        found = next(filter(None, matches), [])
        if len(found) > 1 and found[0].unit == found[1].unit:
            cause = f"the columns '{found[0].heading}' and '{found[1].heading}' give the same thing"
            raise self.out.error(cause, "Keep one of the two")
        return found[0] if found else None

    @property
    def frame(self) -> "pandas.DataFrame":
        if self._frame is None:
            self._frame = self._parse()
        return self._frame

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self._frame = self.frame[rows]

    def text(self, heading: Column) -> "pandas.Series":
        return self.frame[heading.position].astype(object).fillna("").astype(str).str.strip()

    def distinct(self, heading: Column) -> tuple[list[str], np.ndarray]:
        """The different texts in a column, and the index of each row's among them."""
        indices, cells = self.frame[heading.position].factorize(use_na_sentinel=False)
        return ["" if cell != cell else str(cell).strip() for cell in cells], indices

    def matches(self, heading: Column, pattern: str) -> np.ndarray:
        texts, indices = self.distinct(heading)
        return np.array([bool(re.fullmatch(pattern, text, re.I)) for text in texts], bool)[indices]

    def numbers(self, heading: Column) -> np.ndarray:
        import pandas

        self.read.add(heading.position)
        parsed = self.frame[heading.position]
        if parsed.dtype.kind not in "fiu":
            cells = self.text(heading).str.lstrip("'").str.translate(str.maketrans("−Dd,", "-ee."))
            parsed = pandas.to_numeric(cells, errors="coerce")
        values = parsed.to_numpy(float, na_value=np.nan)
        if not np.isfinite(values).all():
            raise self._bad_cell(heading, int(np.argmin(np.isfinite(values))), "a number")
        return values

    def whole_numbers(self, heading: Column) -> np.ndarray:
        values = self.numbers(heading)
        if (broken := values != np.round(values)).any():
            raise self._bad_cell(heading, int(np.argmax(broken)), "a whole number")
        return values.astype(np.int64)

    def labels(self, heading: Column) -> np.ndarray:
        if self.frame[heading.position].dtype.kind in "fiu":
            return self.whole_numbers(heading)
        cells = self.text(heading).str.lstrip("'").str.replace(r"^(\d+)[.,]0*$", r"\1", regex=True)
        if (cells == "").any():
            raise self._bad_cell(heading, int(np.argmax(cells == "")), "a label")
        return cells.to_numpy(str)

    def _bad_cell(self, heading: Column, row: int, wanted: str) -> Exception:
        cell, line = self.text(heading).iloc[row], self.first_line + int(self.frame.index[row])
        place = f"row {line}, column '{heading.heading}'"
        if not cell:
            return self.out.error(f"{place} is empty", "The file may be cut short: export it again")
        return self.out.error(f"{place} has {cell[:30]!r}, which is not {wanted}", "Correct it, or export it again")

    def _parse(self) -> "pandas.DataFrame":
        import pandas

        width = self.headings[-1].position + 1
        spare = max(width, len(_cells(self.body[: self.body.find(b"\n")].decode("latin-1"), self.delimiter))) + 1
        try:
            with warnings.catch_warnings(action="ignore"):
                frame = pandas.read_csv(
                    io.BytesIO(self.body),
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    names=range(spare),
                    index_col=False,
                    decimal=self._decimal_mark(),
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=[""],
                    encoding_errors="replace",
                )
        except pandas.errors.ParserError:
            frame = None
        if frame is None or frame.iloc[:, width:].notna().any(axis=None):
            cause = f"the table from row {self.first_line} has rows with more cells than its header"
            raise self.out.error(cause, "Name every column; with decimal commas, separate the cells by semicolons")
        return frame.iloc[:, :width].dropna(how="all")

    def _decimal_mark(self) -> str:
        sample = self.body[:200_000] + self.body[-200_000:]
        quoted = re.findall(rb'"[-+]?\d+,\d[^"]*"', sample)
        commas = quoted if self.delimiter == "," else re.findall(rb"[\d.]*\d,\d[\d,]*", sample)
        grouped = [each for each in commas if re.fullmatch(rb'"?-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"?', each)]
        points = re.findall(rb"(?<![\w.])[1-9]\d{0,2}(?:\.\d{3})+(?![\d.eE])", sample)
        if commas and (doubtful := points or grouped * (len(grouped) == len(commas) or b"." in sample)):
            cause = f"the mark in {doubtful[0].decode()} may be a decimal mark or a thousands separator"
            raise self.out.error(cause, "Save the numbers with decimal points and no separators")
        return "," if commas and self.delimiter != "," else "."


def sections_of(data: bytes, out: Contents) -> tuple[list[Section], list[bytes]]:
    """The tables about nodes or modes, and the whole text of each sheet."""
    sheets = _sheets(data, out) if data.startswith(b"PK\x03\x04") else [("", data)]
    return [section for name, text in sheets for section in _split(text, name, out)], [text for _, text in sheets]


def _split(data: bytes, sheet: str, out: Contents) -> Iterator[Section]:
    """Rows of numbers belong to the header above them. Blank lines and comments do not end a table."""
    data = b"\n" + data
    above: list[str] = []
    pieces: list[bytes] = []
    end, first, top, previous = 0, 0, None, None
    for line in [*_TEXT_LINE.finditer(data), None]:
        start, text = (line.start(), _decoded(line[1]).strip("\r ")) if line else (len(data), "end")
        if start > end or pieces:
            first = first if pieces else end + 1
            pieces.append(data[end + 1 : start + 1])
        end = line.end() if line else end
        if not text.strip(',;\t|" \x1a') or (pieces and text.startswith("#")):
            pieces += [b"\n"] * bool(pieces)
            continue
        if pieces:
            body, line_number = b"".join(pieces), data.count(b"\n", 0, first)
            first_row = _decoded(body[: body.find(b"\n")])
            # Midas has one header at the very top, which belongs to the vectors at the bottom.
            headers = filter(None, (_header([each], "", out) for each in above))
            top = top or max(headers, key=lambda header: len(header[0]), default=None)
            header = _header(above, first_row, out)
            if not header and "VECTOR" in "".join(above).replace(" ", ""):
                header = top
            if header:
                yield Section(out, "\n".join([sheet, *above]), *header, body, line_number)
            elif previous and _goes_on(*previous, above, first_row):
                message = (
                    f"{out.path}: the rows from row {line_number} are left out, because {above[-1][:40]!r} parts "
                    "them from their header. Remove that line, or start it with #."
                )
                warnings.warn(message, StudyWarning, stacklevel=1)
            previous = header
            above, pieces = [], []
        above.append(text)


def _goes_on(headings: list[Column], delimiter: str, above: list[str], first_row: str) -> bool:
    """Whether a row fits the table before it, and the lines between are no header of its own."""
    *between, width = (len(list(filter(None, _cells(line, delimiter)))) for line in [*above, first_row])
    return width == len(headings) and width not in between


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return spaced_headings.words_of(line)
    return [
        cell.strip() for cell in next(csv.reader([line.strip("\r")], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _is_known(name: str) -> bool:
    return is_called(name, *OF_EXPORTS)


def _header(lines: list[str], first_row: str, out: Contents) -> tuple[list[Column], str] | None:
    """The last line that names a node or a mode, with the row of units beside it if there is one."""
    for i in reversed(range(max(len(lines) - 3, 0), len(lines))):
        for delimiter in "\t;,| ":
            cells = _spaced_header(lines[i], first_row, out) if delimiter == " " else _cells(lines[i], delimiter)
            if len(cells) < 2 or not any(is_called(column(0, cell).name, *NODE, *MODE, "jointelem") for cell in cells):
                continue
            above, below = (Row(0, _cells(lines[n], delimiter) if 0 <= n < len(lines) else []) for n in (i - 1, i + 1))
            if any(cell == "-" or is_unit(cell) for cell in below.cells):
                cells = with_units(_unmerged(cells, below), below)
            elif delimiter != " " and has_units_for(above, cells):
                cells = with_units(cells, above)
            columns = (column(position, cell, _is_known) for position, cell in enumerate(cells))
            return [each._replace(name=letters(each.name)) for each in columns], delimiter
    return None


def _spaced_header(line: str, first_row: str, out: Contents) -> list[str]:
    """The headings of a line that only spaces part. There are none in a title such as "Mode 3"."""
    if re.search("[\t;,]", line):
        return []
    words = _cells(line.lstrip("# "), " ")
    cells, *rivals = spaced_headings.readings(words, len(_cells(first_row, " ")), _is_known) or [words]
    if rivals:
        raise out.error(spaced_headings.AMBIGUOUS, spaced_headings.REMEDY)
    return cells if sum(_is_known(column(0, cell, _is_known).name) for cell in cells) > 1 else []


def _unmerged(cells: list[str], units: Row) -> list[str]:
    """A heading that is merged over several columns holds for each of them that has a unit."""
    headings = cells + [""] * (len(units.cells) - len(cells))
    for position in range(1, len(headings)):
        if not headings[position] and units.cell(position):
            headings[position] = next(filter(None, headings[position::-1]), "")
    return headings


def _sheets(data: bytes, out: Contents) -> list[tuple[str, bytes]]:
    """Each sheet's name, and its cells as text with tabs between them."""
    import openpyxl

    def line(row: tuple[Any, ...]) -> str:
        return "\t".join("" if cell is None else " ".join(str(cell).replace('"', "").split()) for cell in row)

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()
            return [(each.title, "\n".join(map(line, each.iter_rows(values_only=True))).encode()) for each in sheets]
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise out.error(f"this is not a readable workbook ({error})", "Export it again as .xlsx") from None
