"""CalculiX results (.frd), as text or binary. The layout is in the manual of CalculiX GraphiX, "Result Format".

CalculiX normalises modes to the mass, and gives that mass as the parameter GM.
"""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.readers.exports.contents import AXES, STRESS_COMPONENTS, Contents, Mode, Nodes, Shape
from jaxbridge.readers.exports.listing import NUMBER, last

_BLOCK = re.compile(rb"\n *(2C|100C)([^\n]*)\n")
_DESCRIPTION = re.compile(rb" *-4 +(\w+)[^\n]*\n((?: *-5 [^\n]*\n)+)")
_END = re.compile(rb"\n *-3\s")
# Some builds for Windows print three digits of exponent, and then nothing parts the numbers.
_VALUE = re.compile(rb"-?\d\.\d+E[-+]\d{2,3}?(?=\d\.|\D|$)")
_FREQUENCY_ANALYSIS = b"2"
_ELEMENTS = re.compile(rb"    3C +(\d+) +(\d)\s*?\n")
# By type of element, the nodes of the solids. The other types are shells and beams that were not expanded.
_NODES_OF_SOLIDS = {1: 8, 2: 6, 3: 4, 4: 20, 5: 15, 6: 10}


def recognises(data: bytes) -> bool:
    return bool(re.search(rb"(?m)^ *1C.*\n(?: *1U.*\n|\s*\n)* *2C ", data[:100_000]))


def read(data: bytes, out: Contents) -> None:
    out.format = "CalculiX"
    if not data[-1000:].rstrip(b" \t\r\n\x1a").endswith(b"9999"):
        raise out.truncated("before its closing line, 9999")
    position = 0
    while block := _BLOCK.search(data, position):
        before, position = data[max(position, block.start() - 2000) : block.start()], block.end()
        try:
            if block[1] == b"2C":
                count, storage = map(int, block[2].split())
                labels, values, position = _records(data, position, count, storage, out, "the nodes")
                out.nodes.append(Nodes(labels, values))
            else:
                position = _read_results(data, position, block[2], before, out)
        except InputError:
            raise
        except (ValueError, IndexError):
            raise out.truncated(f"near '{block[0].decode('latin-1').strip()[:40]}'") from None
    if data.count(b"\n -4  DISP ") > len(out.shapes) and not out.other_results:
        raise out.truncated("where a block of displacements lacks its heading")
    if out.stresses and not _has_only_solids(data):
        out.stresses = []
        out.why_no_stresses = (
            "with OUTPUT=2D, CalculiX gives the mean through a shell's thickness, or a beam's section forces"
        )


def _has_only_solids(data: bytes) -> bool:
    """Only then are the stresses those at the nodes."""
    if (block := _ELEMENTS.search(data)) is None:
        return False
    count, storage, position = int(block[1]), int(block[2]), block.end()
    if storage < 2:
        end = _END.search(data, position)
        lines = re.findall(rb"(?m)^ -1.*", data[position : end.start() if end else None])
        return all(int(line.split()[-3]) in _NODES_OF_SOLIDS for line in lines)
    for _ in range(count):
        # Each record is the element's number, type, group and material, and then its nodes.
        kind = int.from_bytes(data[position + 4 : position + 8], "little")
        if kind not in _NODES_OF_SOLIDS:
            return False
        position += 4 * (4 + _NODES_OF_SOLIDS[kind])
    return True


def _read_results(data: bytes, position: int, heading: bytes, parameters: bytes, out: Contents) -> int:
    """Read one block if it is a mode's displacements or stresses, and return where to go on."""
    if (description := _DESCRIPTION.match(data, position)) is None:
        raise ValueError
    name, modal = description[1], heading[50:52].strip() == _FREQUENCY_ANALYSIS
    if modal and name in (b"DISPI", b"PDISP"):
        raise out.complex_modes()
    if name != b"DISP" and not (modal and name == b"STRESS"):
        return position
    if not modal:
        out.other_results = True
        return position
    stated, mass = last(rb"1PMODE +(\d+)", parameters), last(rb"1PGM +(%s)" % NUMBER, parameters)
    count, storage = int(heading[18:30]), int(heading[67:69].strip() or 0)
    if name == b"STRESS":
        mode = int(stated[1]) if stated else len(out.modes)
        where = f"the stresses of mode {mode}"
        labels, values, position = _records(data, description.end(), count, storage, out, where, STRESS_COMPONENTS)
        out.stresses.append(Shape(mode, labels, values))
        return position
    mode = int(stated[1]) if stated else len(out.modes) + 1
    labels, values, position = _records(data, description.end(), count, storage, out, f"mode {mode}")
    out.modes.append(Mode(mode, float(heading[6:18]), float(mass[1]) if mass else None))
    out.shapes.append(Shape(mode, labels, values))
    return position


def _records(
    data: bytes, start: int, count: int, storage: int, out: Contents, where: str, names: Sequence[str] = AXES
) -> tuple[np.ndarray, dict[str, np.ndarray], int]:
    """The labels, their values by name, and where they end. `storage` is 0 or 1 for text, and 2 or 3 for binary."""
    if storage > 1:
        fields = [("label", "<i4"), ("values", "<f4" if storage == 2 else "<f8", len(names))]
        table = np.frombuffer(data, fields, count, start)
        labels, values, end = table["label"], table["values"], start + table.nbytes
    else:
        end = found.start() + 1 if (found := _END.search(data, start - 1)) else start
        labels, values = _text_records(data[start:end], 8 + 5 * storage, len(names))
    if len(labels) != count:
        cause = f"it announces {count:,} nodes for {where}, and has {len(labels):,}"
        raise out.error(cause, "Export or copy it again")
    return labels.astype(np.int64), dict(zip(names, values.T.astype(float), strict=True)), end


def _text_records(block: bytes, label_end: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    width, values_end = block.find(b"\n") + 1, label_end + 12 * count
    if values_end + 1 <= width <= values_end + 2 and b"E+000" not in block[:width]:
        with contextlib.suppress(ValueError):
            fields = [("key", "S3"), ("label", f"S{label_end - 3}"), ("values", "S12", count)]
            table = np.frombuffer(block, [*fields, ("end", f"S{width - values_end}")])
            if (table["key"] == b" -1").all():
                return table["label"].astype(np.int64), table["values"].astype(float)
    lines = [line for line in block.split(b"\n") if line.strip()]
    values = np.array([_VALUE.findall(line[label_end:]) for line in lines], float).reshape(len(lines), count)
    return np.array([int(line[3:label_end]) for line in lines]), values
