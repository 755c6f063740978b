"""Nastran's printed output (.f06), and GRID cards from its echo or from a file of bulk data.

The table of eigenvalues gives the generalised mass, so either normalisation will do. The default is to the mass.
"""

import math
import re

import numpy as np

from jaxbridge.readers.exports.contents import AXES, Contents, Mode, Nodes
from jaxbridge.readers.exports.listing import NUMBER, Pages, last, runs

_EIGENVALUES = b"R E A L   E I G E N V A L U E S"
_EIGENVECTOR = rb"R E A L   E I G E N V E C T O R   N O \. *(\d+)"
_COMPLEX = b"C O M P L E X   E I G E N V"
_STATIC = b"D I S P L A C E M E N T   V E C T O R"
_END_OF_PAGE = rb"\n1|\*\*\*|EIGENVALUE =|OUTPUT FOR|" + _EIGENVALUES
_VECTOR_ROW = rb"0?[ \t]*+\d++[ \t]++G[ \t]++[-+]?\d?\.[^\n]*+"
_EIGENVALUE_ROW = re.compile(rb"(?m)^ *(\d+) +\d+" + rb" +(%s)" % NUMBER * 5 + rb"\s*?$")
HEADINGS = (b"TYPE", b"T1", b"T2", b"T3", b"R1", b"R2", b"R3")
DISPLACEMENTS = dict(zip(HEADINGS[1:4], AXES, strict=True))
# A card, at the start of a line or after its number in the sorted echo, and the line that may continue it.
_CARD = rb"\n( {20,30}| *\d+- {8}|)(%s[ *,\t][^\r\n]*)(?=(?:\r?\n([^\r\n]*))?)"
_GRID, _GRDSET = (re.compile(_CARD % name, re.I) for name in (b"GRID", b"GRDSET"))


def recognises(data: bytes) -> bool:
    titles = (_EIGENVALUES, b"E I G E N V E C T O R   N O", _COMPLEX, _STATIC)
    if b"C O M P L E X   E I G E N V A L U E    O" in data:
        return False
    return any(title in data for title in titles) or bool(re.search(rb"(?mi)^GRID\*?[ ,\t]+\d+[ ,\t]", data[: 2**24]))


def read(data: bytes, out: Contents) -> None:
    out.format = "Nastran"
    out.other_results = _STATIC in data
    read_model(data, out)
    pages, mode = Pages(out, {}, DISPLACEMENTS), None
    stated: list[Mode] = []
    for text, rows in runs(data, out, _VECTOR_ROW):
        if b"POINT ID" in text:
            # The heading nearest to the rows says whether they are a mode, or forces at the same points.
            heading = b"POINT ID".join(text.split(b"POINT ID")[-2:])[-700:]
            title = last(_EIGENVECTOR, heading)
            if title and int(title[1]) != mode and (cycles := last(rb"CYCLES = *(%s)" % NUMBER, heading)):
                stated.append(Mode(int(title[1]), float(cycles[1])))
            mode = int(title[1]) if title else None
        if mode is not None:
            # A 0 in the first column only tells the printer to skip a line.
            pages.add(mode, HEADINGS, (b"\n" + rows).replace(b"\n0 ", b"\n  ")[1:])
    pages.flush()
    out.modes += stated + eigenvalues(data, stated)


def read_model(data: bytes, out: Contents) -> None:
    """The nodes, once the analysis is known to be of real modes of vibration."""
    if _COMPLEX in data:
        raise out.complex_modes()
    if re.search(rb"(?mi)^ *SOL[ =]+(105|5|SEBUCKL|BUCKLING)\b", data[:200_000]) and _EIGENVALUES in data:
        raise out.error("its eigenvectors are shapes of buckling", "Export the normal modes of SOL 103")
    _read_grids(data, out)


def eigenvalues(data: bytes, stated: list[Mode]) -> list[Mode]:
    """The table that goes with the eigenvectors, whose own headings have `stated` some frequencies.

    A reduced model lists the modes of its components first, and residual vectors make a longer table afterwards.
    """
    tables: list[list[Mode]] = []
    for title in re.finditer(_EIGENVALUES, data):
        page = re.split(_END_OF_PAGE, data[title.end() : title.end() + 200_000], maxsplit=1)[0]
        rows = [Mode(int(row[0]), float(row[3]), float(row[4]) or None) for row in _EIGENVALUE_ROW.findall(page)]
        if rows and tables and rows[0].number > tables[-1][-1].number:
            tables[-1] += rows
        elif rows:
            tables.append(rows)

    def fits(table: list[Mode]) -> bool:
        listed = {each.number: each.frequency or 0 for each in table}
        return all(math.isclose(listed.get(each.number, -1), each.frequency or 0, rel_tol=1e-4) for each in stated)

    fitting = [table for table in reversed(tables) if stated and fits(table)]
    return min(fitting, key=len) if fitting else tables[-1] if tables else []


def _read_grids(data: bytes, out: Contents) -> None:
    """Nodes that are placed in a local system are left out, for a table of nodes to supply."""
    labels, places = [], []
    end = found if (found := data.find(b"E I G E N V E C T O R")) > 0 else len(data)
    bulk = b"\n" + data[:end]
    # GRDSET gives the systems of every GRID that leaves them blank.
    found_set = _GRDSET.search(bulk)
    usual = _fields(found_set[2], (found_set[3] or b"")[len(found_set[1]) :]) if found_set else [b""] * 6
    for margin, card, following in _GRID.findall(bulk):
        fields = _fields(card, following[len(margin) :])
        if not fields[0].isdigit():
            continue
        try:
            place = [_real(each) for each in fields[2:5]]
            local, rotated = (int(fields[i] or usual[i] or 0) for i in (1, 5))
        except ValueError:
            raise out.truncated(f"in the card '{card.decode('latin-1').strip()}'") from None
        if rotated:
            out.rotated_nodes.append(int(fields[0]))
        if local:
            out.why_unplaced = "GRID cards that use a local coordinate system are not read"
        else:
            labels.append(int(fields[0]))
            places.append(place)
    if labels:
        out.nodes.append(Nodes(np.array(labels), dict(zip(AXES, np.array(places).T, strict=True))))


def _fields(card: bytes, following: bytes) -> list[bytes]:
    """ID, CP, X1, X2, X3 and CD, from the free, small or large format."""
    large = b"*" in card[:8]
    if b"," in card:
        fields = card.split(b",")[1:5] + following.split(b",")[1:] if large else card.split(b",")[1:]
    else:
        width, text = (16, card[8:72].ljust(64) + following[8:72]) if large else (8, card.expandtabs(8)[8:])
        fields = [text[i : i + width] for i in range(0, 6 * width, width)]
    return [each.partition(b"$")[0].strip() for each in fields] + [b""] * 6


def _real(field: bytes) -> float:
    """Nastran may leave out the E, as in 1.5-3."""
    try:
        return float(field or 0)
    except ValueError:
        return float(re.sub(rb"(?<=[\d.])(?=[-+])", b"E", field.upper().replace(b"D", b"E")))
