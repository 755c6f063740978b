"""Printed listings: runs of numeric rows between lines of text. They can be huge, so they stay bytes."""

import codecs
import contextlib
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jaxbridge.readers.exports.contents import Contents, Nodes, Shape

NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?"
# A whole number and then at least one other.
_ROW = rb"[ \t]*+\d++(?:[ \t]++|(?=-))[-+\d.][-+\d.Ee \t\r]*+"

# Fortran leaves out the E before an exponent of three digits, as in 0.1234-100.
_BARE_EXPONENT = re.compile(rb"-(?<=\d-)(?=\d{3}(?![\d.]))")
_LARGEST_HAND_EDITED = 2**25
_ROTATION = re.compile(rb"R[123]|ROT[XYZ]|(?:UR\.)?UR[123]")


def plain_bytes(data: bytes) -> bytes:
    """Text as single bytes whose lines end in a line feed. A large file is not copied unless it must be."""
    start = data[:1000]
    if start.startswith(b"PK\x03\x04"):
        return data
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-32" if start.startswith(codecs.BOM_UTF32_LE) else "utf-16", "replace").encode()
    elif start[1::2].count(0) > 0.9 * len(start[1::2]) > 0 and not start[::2].count(0):
        data = data.decode("utf-16-le", "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if len(data) < _LARGEST_HAND_EDITED and not data.isascii():
        # Full-width digits and no-break spaces become plain ones.
        with contextlib.suppress(UnicodeDecodeError):
            data = unicodedata.normalize("NFKC", data.decode()).encode()
    if b"\r\r\n" in data[:1000]:
        return data.replace(b"\r\r\n", b"\n")
    return data if b"\n" in data[:100_000] else data.replace(b"\r", b"\n")


def runs(data: bytes, out: Contents, row: bytes = _ROW) -> Iterator[tuple[bytes, bytes]]:
    """Each run of rows, after the text that leads up to it."""
    end = 0
    for match in re.finditer(rb"(?m)^(?:%s(?:\n|\Z))++" % row, data):
        rows = match[0]
        if not rows.endswith(b"\n") and _ends_inside_a_number(rows, data):
            raise out.truncated("in its last line")
        yield data[end : match.start()], rows
        end = match.end()


def _ends_inside_a_number(rows: bytes, data: bytes) -> bool:
    """The last row is shorter than the others, and not because it ends in a zero as the file prints it elsewhere."""
    *others, final = (line.rstrip() for line in rows[-20_000:].split(b"\n")[-100:])
    number = final.split()[-1]
    is_zero = not number.strip(b"-0.") and data[-200_000:].split().count(number) > 1
    return bool(others) and len(final) < min(map(len, others)) and not is_zero


def numbers(rows: bytes, out: Contents, where: str, columns: Sequence[int] | None = None) -> np.ndarray:
    """By row and column. In narrow fields, a minus sign may be all that parts two numbers."""
    for attempt in range(2):
        text = _spaced(rows) if attempt else rows
        try:
            return np.loadtxt(io.BytesIO(text), usecols=columns, ndmin=2, comments=None)
        except ValueError:
            continue
    raise out.truncated(f"in {where}, where a row is incomplete")


def _spaced(rows: bytes) -> bytes:
    return _BARE_EXPONENT.sub(b"E-", rows).replace(b"-", b" -").replace(b"E -", b"E-").replace(b"e -", b"e-")


def last(pattern: bytes, text: bytes) -> re.Match[bytes] | None:
    found = list(re.finditer(pattern, text))
    return found[-1] if found else None


class Pages:
    """Rows of a node's label and its values, gathered over the pages of a listing and then parsed in one go."""

    def __init__(self, out: Contents, coordinates: dict[bytes, str], displacements: dict[bytes, str]) -> None:
        """The dicts give the axis of each heading."""
        self.out, self.coordinates, self.displacements = out, coordinates, displacements
        self.mode: int | None = None
        self.rows: dict[tuple[tuple[bytes, ...], str], list[bytes]] = defaultdict(list)

    def add(self, mode: int | None, headings: tuple[bytes, ...], rows: bytes, part: str = "") -> None:
        """`headings` are those after the label. Without a `mode`, only coordinates are taken."""
        if mode != self.mode:
            self.flush()
        self.mode = mode
        self.rows[headings, part].append(rows)

    def flush(self) -> None:
        where = "a table of nodes" if self.mode is None else f"mode {self.mode}"
        for (headings, part), pages in self.rows.items():
            places, motions = (
                {axes[name]: i for i, name in enumerate(headings, 1) if name in axes}
                for axes in (self.coordinates, self.displacements)
            )
            if self.mode is None:
                self.out.other_results |= bool(motions)
                motions = {}
            # Rotations matter only as a sign of how a mode was scaled, where its mass is not given.
            has_mass = any(each.number == self.mode and each.mass for each in self.out.modes)
            turns = [i for i, name in enumerate(headings, 1) if _ROTATION.fullmatch(name)]
            turns = [] if has_mass or self.mode is None else turns
            if not (places or motions or turns):
                continue
            # The last column is read to see that every row is whole.
            used = sorted({0, *places.values(), *motions.values(), *turns, len(headings)})
            table = dict(zip(used, numbers(b"".join(pages), self.out, where, used).T, strict=True))
            labels = table[0].astype(np.int64)
            if places and not any(each.part == part and _same(each, labels, places) for each in self.out.nodes):
                self.out.nodes.append(Nodes(labels, {axis: table[i].copy() for axis, i in places.items()}, part=part))
            if self.mode is not None and motions:
                components = {axis: table[i].copy() for axis, i in motions.items()}
                self.out.shapes.append(Shape(self.mode, labels, components, part=part))
            self.out.add_rotations(self.mode or 0, [table[i] for i in turns])
        self.rows.clear()


def _same(nodes: Nodes, labels: np.ndarray, axes: dict[str, int]) -> bool:
    return nodes.coordinates.keys() == axes.keys() and np.array_equal(nodes.labels, labels)
