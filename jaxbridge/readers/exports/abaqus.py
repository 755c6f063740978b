"""Abaqus: printed output (.dat) and field reports (.rpt). CalculiX's are much the same.

Abaqus scales modes either to a largest value of 1 or to the mass. Only the .dat file gives the generalised mass.
"""

import re

from jaxbridge.readers.exports.contents import AXES, Contents, Mode
from jaxbridge.readers.exports.listing import NUMBER, Pages, last, numbers, runs

_EIGENVALUES = rb"E I G E N V A L U E +O U T P U T"
_TITLES = (b"V A L U E    O U T P U T", b"V A L U E   O U T P U T", b"N O D E   O U T P U T", b"displacements (vx")
_FRAME = rb"Frame: *([^\n]*)"
_PART = rb"reported at nodes for (?:part|region): *([^\r\n.]+)"
# A node with axes of its own has a * after its label in Abaqus, and an L at the end of its row in CalculiX.
# A rigid-body mode has a * after its number.
_PRINTED_ROW = rb"[ \t]*+\d++\*?(?:[ \t]++\*?[ \t]*+|(?=-))[-+\d.][-+\d.Ee \t\r]*+(?:L[ \r]*+)?"
_MODE_FRAME = re.compile(rb"Mode +(\d+):.*Freq *= *(%s)" % NUMBER)
_COORDINATES = {b"%sCOOR%d" % (field, i): a for i, a in enumerate(AXES, 1) for field in (b"", b"COORD.")}
_DISPLACEMENTS = {b"%sU%d" % (field, i): a for i, a in enumerate(AXES, 1) for field in (b"", b"U.")}
_DISPLACEMENTS |= {b"UT.UT%d" % i: a for i, a in enumerate(AXES, 1)}


def recognises(data: bytes) -> bool:
    return _is_report(data) or _is_printout(data)


def _is_report(data: bytes) -> bool:
    return b"Field Output reported at" in data[:100_000]


def _is_printout(data: bytes) -> bool:
    return any(title in data for title in _TITLES)


def read(data: bytes, out: Contents) -> None:
    out.format = "Abaqus"
    if _is_report(data):
        _read_report(data, out)
    else:
        _read_printout(data, out)


def _read_report(data: bytes, out: Contents) -> None:
    pages, mode, headings, part = Pages(out, _COORDINATES, _DISPLACEMENTS), None, tuple[bytes, ...](), ""
    has_parts = bool(set(re.findall(_PART, data)) - {b"ASSEMBLY"})
    for text, rows in runs(data, out):
        if frame := last(_FRAME, text):
            if re.search(rb"(?i)real|imag|complex", frame[1]) or re.search(rb"(?i)complex:", text):
                raise out.complex_modes()
            found = _MODE_FRAME.search(frame[1])
            mode = int(found[1]) if found else None
            out.modes += [Mode(int(found[1]), float(found[2]))] if found else []
        if name := last(_PART, text):
            part = name[1].strip().decode("latin-1").upper()
        if text.strip():
            heading = last(rb"(?m)^\s*Node(?: Label)?[ \t]+([^\n]*)", text)
            headings = tuple(heading[1].split()) if heading else ()
        # Beside parts, the assembly's own nodes are reference points.
        if not (has_parts and part == "ASSEMBLY"):
            pages.add(mode, headings, rows, part)
    pages.flush()


def _read_printout(data: bytes, out: Contents) -> None:
    if b"C O M P L E X" in data:
        raise out.complex_modes()
    pages, mode, headings, eigenvalues = Pages(out, _COORDINATES, _DISPLACEMENTS), None, tuple[bytes, ...](), b""
    for text, rows in runs(data, out, _PRINTED_ROW):
        if mode and _DISPLACEMENTS.keys() & headings and re.match(rb" +\d+ +\S", text):
            raise out.truncated(f"in mode {mode}, at the row of node {int(text.split()[0])}")
        if found := last(rb"E I G E N V A L U E +N U M B E R +(\d+)|S T E P +\d|INCREMENT +\d", text):
            mode = int(found[1]) if found[1] and out.modes else None
        if heading := last(rb"NODE +FOOT-([^\n]*)|displacements \(vx", text):
            headings, eigenvalues = tuple((heading[1] or b"U1 U2 U3").split()), b""
            if mode and _DISPLACEMENTS.keys() & headings and b"PRINTED FOR ALL NODES" in text[-500:]:
                out.omits_fixed_nodes = True
        elif heading := last(_EIGENVALUES + rb"(?s:(?!\w \w \w \w).)*\Z", text):
            headings, eigenvalues = (), heading[0]
        elif text.strip() and (b"PAGE" not in text or re.search(rb"\w \w \w \w|TABLE", text)):
            headings, eigenvalues = (), b""
        if b"CYCLES" in eigenvalues:
            _read_eigenvalues(rows, b"GENERALIZED MASS" in eigenvalues, out)
        elif headings:
            pages.add(mode, headings, _without_footnotes(rows, len(headings), out))
    pages.flush()
    # A file that ends in a row may be cut short, so the nodes that it lacks are not known to be fixed.
    out.omits_fixed_nodes &= not re.match(rb"\s*\d", data[-2000:].rstrip().rpartition(b"\n")[2])


def _without_footnotes(rows: bytes, columns: int, out: Contents) -> bytes:
    if b"*" in rows or b"L" in rows:
        out.rotated_nodes += map(int, re.findall(rb"(?m)^[ \t]*(\d+)[^\n]*[*L]", rows))
        rows = rows.replace(b"*", b" ").replace(b"L", b" ")
    if len(rows.split()) > (columns + 1) * len(rows.splitlines()):
        raise out.error("some rows of nodes have more values than their heading", "Print U alone, with GLOBAL=YES")
    return rows


def _read_eigenvalues(rows: bytes, has_mass: bool, out: Contents) -> None:
    for number, cycles, fifth in numbers(rows.replace(b"*", b" "), out, "the table of eigenvalues", (0, 3, 4)):
        out.modes.append(Mode(int(number), float(cycles), float(fifth) if has_mass else None))
    if not has_mass:
        out.format = "CalculiX"
