"""The nodes of an input file of Abaqus or CalculiX, and of the files that it includes."""

import re
import warnings
from pathlib import Path

import numpy as np

from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.limits import MAX_EXPORT_BYTES
from jaxbridge.readers.exports.contents import AXES, Contents, Nodes
from jaxbridge.readers.exports.listing import NUMBER, plain_bytes
from jaxbridge.readers.text import read_bytes

# A keyword's line goes on in the next if it ends in a comma and that one starts with a word.
_OPTIONS = rb"((?:[^\n]*,[ \r]*\n(?= *[A-Za-z]))*[^\n]*)(?:\n|\Z)"
_KEYWORD = re.compile(rb"(?m)^[ \t]*\*([A-Za-z ]+)%s([^*]*(?<=\n)|[^*]*\Z|)" % _OPTIONS)
_READS_FILE = re.compile(rb"(?mi)^[ \t]*\*(INCLUDE|NODE) *(?=,)%s" % _OPTIONS)
_PARAMETERS = (b"INPUT", b"NAME", b"PART", b"SYSTEM")
_MOST_INCLUDED = 1000
_REPORT_COORDINATES = "In place of this file, report COORD with the displacements, in the global axes"


def recognises(data: bytes) -> bool:
    return bool(re.search(rb"(?mi)^[ \t]*\*(?:node|include) *(?:,|\r?$)", data[:1_000_000]))


def read(data: bytes, out: Contents) -> None:
    """The nodes of a flat file, or of each instance of a part."""
    out.format = "input file"
    parts: dict[bytes, list[np.ndarray]] = {b"": []}
    instances, current = [], b""
    for keyword, options, body in _KEYWORD.findall(_with_included(data, [out.path], [], out)):
        keyword, named = keyword.strip().upper(), _named(options.upper())
        if keyword == b"NODE" and body.strip():
            parts[current].append(_node_lines(body, named.get(b"SYSTEM", b"R"), out))
        elif keyword in (b"PART", b"INSTANCE"):
            current = keyword + named.get(b"NAME", b"")
            parts[current] = list(parts.get(b"PART" + named.get(b"PART", b"?"), []))
            if keyword == b"INSTANCE":
                instances.append((current, body))
        elif keyword in (b"END PART", b"END INSTANCE"):
            current = b""
        elif keyword in (b"TRANSFORM", b"NMAP") or (keyword == b"SYSTEM" and body.strip()):
            raise out.error(f"*{keyword.decode()} gives some nodes axes of their own", _REPORT_COORDINATES)
    placed = [(name, placement) for name, placement in instances if parts[name]] or [(b"", b"")]
    for name, placement in placed:
        if not parts[name]:
            continue
        table = np.concatenate(parts[name])
        labels, places = table[:, 0].astype(np.int64), _placed(table[:, 1:], placement, out)
        part = name.removeprefix(b"INSTANCE").strip().decode("latin-1")
        out.nodes.append(Nodes(labels, dict(zip(AXES, places.T, strict=True)), part=part))


def _named(options: bytes) -> dict[bytes, bytes]:
    """The values of the `_PARAMETERS`. Abaqus ignores blanks in their names, and takes the start of one for it."""
    named = dict[bytes, bytes]()
    for name, quoted, bare in re.findall(rb'(\w[\w ]*)= *(?:"([^"]*)"|([^,\r\n]*))', options):
        start = name.replace(b" ", b"").upper()
        named |= {each: quoted or bare.strip() for each in _PARAMETERS if each.startswith(start)}
    return named


def _with_included(data: bytes, chain: list[Path], sizes: list[int], out: Contents) -> bytes:
    """The text without comments, and with each file that it names put in its place.

    `chain` leads from the job's file to this one, and `sizes` are those of all that have been included so far.
    """

    def contents(line: re.Match[bytes]) -> bytes:
        name = _named(line[2]).get(b"INPUT", b"").decode(errors="replace").replace("\\", "/")
        if not name:
            return line[0]
        # Abaqus looks in the job's folder. A model that was moved may keep its old, absolute paths.
        tried = (out.path.parent / name, chain[-1].parent / name, out.path.parent / Path(name).name)
        path = next((each for each in tried if each.is_file()), None)
        if path is None:
            out.why_unplaced = f"{chain[-1].name} includes {name}, which is not there"
            warnings.warn(f"{out.path}: {out.why_unplaced}, so it is left out.", StudyWarning, stacklevel=1)
            return b""
        if any(path.samefile(each) for each in chain):
            raise out.error(f"{name} includes itself", "Remove that *INCLUDE")
        sizes.append(path.stat().st_size)
        if len(sizes) > _MOST_INCLUDED or len(chain) > 20 or sum(sizes) > MAX_EXPORT_BYTES:
            raise out.error("it includes too many files, or too large ones", "Give only the file that has the nodes")
        text = _with_included(plain_bytes(read_bytes(path, "exports", MAX_EXPORT_BYTES)), [*chain, path], sizes, out)
        return (line[0] if line[1].upper() == b"NODE" else b"") + b"\n" + text + b"\n"

    return _READS_FILE.sub(contents, re.sub(rb"(?m)^[ \t]*\*\*[^\n]*\n?", b"", data))


def _node_lines(body: bytes, system: bytes, out: Contents) -> np.ndarray:
    """A row of label, x, y and z for each. In a cylindrical `system`, the file has a radius, degrees and z."""
    if system not in (b"R", b"C"):
        cause = f"*NODE has SYSTEM={system.decode('latin-1')}, and only rectangular and cylindrical ones are read"
        raise out.error(cause, _REPORT_COORDINATES)
    lines = [line for line in body.upper().replace(b"D", b"E").split(b"\n") if line.strip()]
    try:
        rows = [[float(cell.strip() or 0) for cell in line.split(b",")[:4]] for line in lines]
    except ValueError:
        raise out.truncated("under *NODE") from None
    table = np.array([row + [0.0] * (4 - len(row)) for row in rows])
    if not np.isfinite(table).all():
        raise out.truncated("under *NODE")
    if system == b"C":
        radius, angle = table[:, 1], np.radians(table[:, 2])
        table[:, 1:3] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    return table


def _placed(places: np.ndarray, placement: bytes, out: Contents) -> np.ndarray:
    """An instance is moved by three numbers, and then turned about the line through two points by so many degrees."""
    values = np.array(re.findall(NUMBER, placement), float)
    if len(values) not in (0, 3, 10):
        raise out.truncated("under *INSTANCE")
    places = places + (values[:3] if len(values) else 0)
    if len(values) < 10:
        return places
    from scipy.spatial.transform import Rotation

    start, axis = values[3:6], values[6:9] - values[3:6]
    if not axis.any():
        raise out.truncated("under *INSTANCE, whose axis has no length")
    return start + Rotation.from_rotvec(np.radians(values[9]) * axis / np.linalg.norm(axis)).apply(places - start)
