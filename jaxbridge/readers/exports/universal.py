"""Universal files: nodes (datasets 2411 and 15), modes (2414 and 55), units (164) and axes (2420 and 18).

The datasets are those of the University of Cincinnati's Structural Dynamics Research Laboratory.
"""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.readers.exports.contents import AXES, Contents, Mode, Nodes, Shape
from jaxbridge.readers.exports.listing import numbers
from jaxbridge.readers.exports.model_units import FORCES, LENGTHS, ModelUnits

_DELIMITER = re.compile(rb"\n {0,4}-1[ \r]*(?=\n|\Z)")
# The number of a dataset has six columns, and that of a record ten.
_HEADING = re.compile(rb"\s*\n[ \t]{0,6}(\d+b?)(?=\s|\Z)[^\n]*\n?")
_OPENING = re.compile(rb"\A\s*-1\s*\n\s*\d+b?\s")
# Code_Aster puts a remark after the label of each node.
_REMARK = re.compile(rb"%[^\n]*")
_ONE_LINE = bytes.maketrans(b"Dd\r\n", b"EE  ")
_NORMAL_MODE, _COMPLEX_MODES, _COMPLEX_DATA = 2, (3, -3, 7), (5, 6)
# A translation, or a translation and a rotation. The result is a displacement, or of no stated kind.
_VECTORS, _DISPLACEMENTS = (2, 3), (8, 0, 1)


class _System(NamedTuple):
    """How a coordinate system differs from the global one."""

    # Its axes point other ways, or it is not Cartesian.
    turned: bool
    shifted: bool


def recognises(data: bytes) -> bool:
    return bool(_OPENING.match(data[:2000]))


def read(data: bytes, out: Contents) -> None:
    out.format = "universal file"
    systems: dict[int, _System] = {}
    tables = []
    for kind, body in _datasets(data, out):
        try:
            if kind in (b"2411", b"15", b"781"):
                tables.append(_values(body, out, "the nodes").reshape(-1, 7))
            elif kind == b"2414":
                _read_2414(body, out)
            elif kind == b"55":
                _read_55(body, out)
            elif kind == b"164":
                out.units = _units(body, out)
            elif kind == b"2420":
                systems |= _systems_by_matrix(body, out)
            elif kind == b"18":
                systems |= _systems_by_points(body, out)
        except InputError:
            raise
        except (ValueError, IndexError):
            raise out.truncated(f"in a dataset {kind.decode()}") from None
    for table in tables:
        _add_nodes(table, systems, out)


def _add_nodes(table: np.ndarray, systems: dict[int, _System], out: Contents) -> None:
    """Nodes that are placed in a local system are left out, for a table of nodes to supply.

    They cannot safely be converted: dataset 2411 is meant to hold global coordinates all the same, and 15 local ones.
    """
    if (table[:, :4] != np.round(table[:, :4])).any():
        raise out.truncated("among the nodes")
    labels, placed_in, moving_in = table[:, :3].astype(np.int64).T
    # Programs call the global system 0 or 1, and need not define it. Any other that is not defined may be anything.
    used = set(np.unique(table[:, 1:3]).astype(int).tolist())
    if len(used) == 1 and max(used) > 1 and used.isdisjoint(systems):
        message = (
            f"{out.path}: every node is in the coordinate system {max(used)}, which the file does not define. It is "
            "taken as the global one. If it is not, export the nodes and their displacements in the global axes."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)
    systems = {label: _System(True, True) for label in used if label > 1 and len(used) > 1} | systems
    out.rotated_nodes += labels[np.isin(moving_in, [label for label, each in systems.items() if each.turned])].tolist()
    local = np.isin(placed_in, [label for label, each in systems.items() if each.turned or each.shifted])
    if local.any():
        out.why_unplaced = "nodes that are placed in a local coordinate system are not read"
    if not local.all():
        out.nodes.append(Nodes(labels[~local], dict(zip(AXES, table[~local, 4:].T, strict=True))))


def _datasets(data: bytes, out: Contents) -> Iterator[tuple[bytes, bytes]]:
    first = data.index(b"-1") + 2
    marks = [(0, first), *(match.span() for match in _DELIMITER.finditer(data, first))]
    if len(marks) % 2 or data[marks[-1][1] :].strip(b" \t\r\n\x1a"):
        raise out.truncated("in its last dataset, which has no closing -1")
    for (_, start), (end, _) in zip(marks[::2], marks[1::2], strict=True):
        if heading := _HEADING.match(data, start, end):
            yield heading[1], data[heading.end() : end]
        elif data[start:end].strip():
            raise out.truncated("where a dataset lacks its number")


def _values(text: bytes, out: Contents, where: str) -> np.ndarray:
    """Every number, however the lines are broken."""
    line = (_REMARK.sub(b"", text) if b"%" in text else text).translate(_ONE_LINE)
    try:
        return np.fromstring(line, sep=" ")
    except ValueError:
        return numbers(line, out, where).ravel()


def _read_2414(body: bytes, out: Contents) -> None:
    *records, rest = body.split(b"\n", 13)
    if int(records[2]) == 1 and (size := _size_of_mode(records[8], out)):
        integers, reals = _values(records[9], out, "a heading"), _values(records[11], out, "a heading")
        frequency = reals[1] or np.sqrt(max(reals[2], 0)) / (2 * np.pi)
        _add_mode(int(integers[5]), frequency, reals[3], size, rest, out)


def _read_55(body: bytes, out: Contents) -> None:
    *records, rest = body.split(b"\n", 8)
    if size := _size_of_mode(records[5], out):
        reals = _values(records[7], out, "a heading")
        _add_mode(int(records[6].split()[3]), reals[0], reals[1], size, rest, out)


def _size_of_mode(record: bytes, out: Contents) -> tuple[int, int] | None:
    """The values at a node and the numbers in a value, if the dataset is the displacement of a normal mode."""
    _, analysis, characteristic, result, data_type, count = map(int, record.split())
    if characteristic not in _VECTORS or result not in _DISPLACEMENTS:
        return None
    if analysis in _COMPLEX_MODES:
        raise out.complex_modes()
    out.other_results |= analysis != _NORMAL_MODE
    return (count, 1 + (data_type in _COMPLEX_DATA)) if analysis == _NORMAL_MODE else None


def _add_mode(number: int, frequency: float, mass: float, size: tuple[int, int], text: bytes, out: Contents) -> None:
    number = number or len(out.modes) + 1
    table = _values(text, out, f"mode {number}").reshape(-1, 1 + size[0] * size[1])
    values = table[:, 1:].reshape(-1, *size)[:, :3]
    # Some programs store real modes as complex numbers.
    if np.abs(values[..., 1:]).max(initial=0) > 1e-6 * np.abs(values).max():
        raise out.complex_modes()
    out.modes.append(Mode(number, float(frequency), float(mass) or None))
    components = {axis: values[:, i, 0].copy() for i, axis in enumerate(AXES)}
    out.shapes.append(Shape(number, table[:, 0].astype(np.int64), components))
    out.add_rotations(number, list(table[:, 1 + 3 * size[1] :].T))


def _units(body: bytes, out: Contents) -> ModelUnits:
    """The factors are the file's units to one of SI."""
    length, force = (1 / float(each) for each in _values(body.partition(b"\n")[2], out, "the units")[:2])
    names = [
        next((name for name, size in sizes.items() if np.isclose(size, own, rtol=1e-4)), f"{own:.4g} {unit}")
        for own, sizes, unit in ((force, FORCES, "N"), (length, LENGTHS, "m"))
    ]
    return ModelUnits(" ".join(names), force, length)


def _systems_by_matrix(body: bytes, out: Contents) -> dict[int, _System]:
    """Each has three rows for its axes and one for its origin."""
    lines, found = body.split(b"\n")[2:], {}
    for first in range(0, len(lines) - 5, 6):
        label, kind = map(int, lines[first].split()[:2])
        matrix = _values(b" ".join(lines[first + 2 : first + 6]), out, "the axes").reshape(4, 3)
        found[label] = _System(bool(kind) or not np.allclose(matrix[:3], np.eye(3), atol=1e-4), bool(matrix[3].any()))
    return found


def _systems_by_points(body: bytes, out: Contents) -> dict[int, _System]:
    """Each has its origin, a point on its x axis and one in its xz plane, all in another system."""
    lines, found = body.split(b"\n"), dict[int, _System]()
    for first in range(0, len(lines) - 3, 4):
        label, kind, reference = map(int, lines[first].split()[:3])
        origin, *points = _values(b" ".join(lines[first + 2 : first + 4]), out, "the axes").reshape(3, 3)
        x, xz = ((point - origin) / (np.linalg.norm(point - origin) or 1) for point in points)
        parent = found.get(reference, _System(False, False))
        turned = kind or parent.turned or x[0] < 1 - 1e-8 or abs(xz[1]) > 1e-4 or xz[2] <= 0
        found[label] = _System(bool(turned), parent.shifted or bool(origin.any()))
    return found
