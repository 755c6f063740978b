"""The files of one model put together: every mode with its frequency, and its shape at the same nodes."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_EXPORT_VALUES
from jaxbridge.core.parameters import Record
from jaxbridge.readers.exports.contents import AXES, STRESS_COMPONENTS, VERTICAL, Contents, Mode, Shape
from jaxbridge.readers.exports.model_units import ModelUnits


class ExportNotes(NamedTuple):
    formats: tuple[str, ...]
    # The axes along which the shapes are given.
    components: str
    units: ModelUnits | None
    units_are_for_display: bool
    # The number and frequency of each mode that is listed, but whose shape is not.
    without_shapes: tuple[tuple[int, float], ...]
    why_no_stresses: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Export(Record):
    """A model in its own units. A unit, mass or damping ratio that the files do not state is NaN.

    By node: `places` (x, y, z), their `place_unit` in m, `has_results`, and `rotated` if its axes are its own.
    By mode: `number`, `frequency`, `modal_mass`, `mass_in_si`, `damping_ratio`, `shape_unit`, and `rotations` (the
    largest and the sum of their squares).
    By component, mode and node with results: `shapes` and, if the files have them, `stresses`, with the `labels` of
    those nodes.
    """

    # What has been worked out from it, so that a sweep does each thing once.
    derived: dict[Any, Any] = field(default_factory=dict)

    def with_arrays(self, **arrays: Any) -> Self:
        return replace(super().with_arrays(**arrays), derived={})


def assemble(name: str, files: list[Contents]) -> Export:
    _label_by_part(files)
    pieces = [(file, shape) for file in files for shape in file.shapes]
    if not pieces:
        for error in [file.unknown_layout for file in files if file.unknown_layout]:
            raise error
        for file in [file for file in files if file.other_results]:
            cause = "its displacements are static or other results, and not modes"
            raise file.error(cause, "Export the results of a frequency analysis, with the number of each mode")
        raise InputError("exports", f"there are no mode shapes in {name}", "Add the file with the displacements")
    nodes = [each for file in files for each in file.nodes]
    if not nodes:
        remedy = "Add a file that has them, such as a table with the header 'node, x [m], y [m], z [m]'"
        raise InputError("exports", f"there are no coordinates of nodes in {name}{_why_unplaced(files)}", remedy)
    every = [each.labels for each in nodes] + [shape.labels for _, shape in pieces]
    kind = np.int64 if all(each.dtype.kind == "i" for each in every) else str
    labels = np.unique(np.concatenate([each.labels.astype(kind) for each in nodes]))
    places, place_unit = _places(files, labels)
    numbers = sorted({shape.mode for _, shape in pieces})
    pieces, shape_units = _in_one_unit(pieces)
    components, shapes, has_results = _shapes(pieces, labels, numbers, _why_unplaced(files))
    if any(file.omits_fixed_nodes for file in files):
        shapes, has_results = np.nan_to_num(shapes, copy=False), np.ones(len(labels), bool)

    modes = _modes(files)
    for number in [number for number in numbers if modes.get(number, Mode(0)).frequency is None]:
        remedy = "Add the program's list of frequencies, or a table with the header 'mode, frequency [Hz]'"
        raise InputError("exports", f"there is no frequency for mode {number} in {name}", remedy)
    own = [modes[number] for number in numbers]
    rotations = {number: sizes for file in files for number, sizes in file.rotations.items()}
    arrays = {
        "places": places,
        "place_unit": place_unit,
        "has_results": has_results,
        "rotated": np.isin(labels, np.array([n for file in files for n in file.rotated_nodes]).astype(labels.dtype)),
        "shapes": shapes if has_results.all() else shapes[..., has_results],
        "number": np.array(numbers),
        "frequency": np.array([each.frequency for each in own], float),
        "modal_mass": np.array([each.mass for each in own], float),
        "mass_in_si": np.array([each.in_si for each in own]),
        "damping_ratio": np.array([each.damping_ratio for each in own], float),
        "shape_unit": np.array([shape_units[number] for number in numbers], float),
        "rotations": np.array([rotations.get(number, (0, 0)) for number in numbers], float),
    }
    stresses = [each for file in files for each in file.stresses]
    why_no_stresses = next((file.why_no_stresses for file in files if file.why_no_stresses), "")
    if stresses and not set(numbers) <= {each.mode for each in stresses}:
        why_no_stresses = "only some modes have them"
    elif stresses:
        arrays |= {"stresses": _stresses(stresses, labels[has_results], numbers), "labels": labels[has_results]}
    stating = sorted((file for file in files if file.units), key=lambda file: file.units_are_for_display)
    notes = ExportNotes(
        formats=tuple(dict.fromkeys(file.format for file in files if file.shapes)),
        components=components,
        units=stating[0].units if stating else None,
        units_are_for_display=bool(stating) and stating[0].units_are_for_display,
        without_shapes=tuple((n, each.frequency or 0.0) for n, each in sorted(modes.items()) if n not in numbers),
        why_no_stresses=why_no_stresses,
    )
    return Export(name, arrays, notes)


def _stresses(pieces: list[Shape], labels: np.ndarray, numbers: list[int]) -> np.ndarray:
    """By component, mode and node. NaN where a node has none."""
    stresses = np.full((len(STRESS_COMPONENTS), len(numbers), len(labels)), np.nan, np.float32)
    for piece in [each for each in pieces if each.mode in numbers]:
        _, own, index = np.intersect1d(piece.labels.astype(labels.dtype), labels, return_indices=True)
        stresses[:, numbers.index(piece.mode), index] = [piece.components[name][own] for name in STRESS_COMPONENTS]
    return stresses


def _why_unplaced(files: list[Contents]) -> str:
    return next((f" ({file.why_unplaced})" for file in files if file.why_unplaced), "")


def _in_one_unit(pieces: list[tuple[Contents, Shape]]) -> tuple[list[tuple[Contents, Shape]], dict[int, float | None]]:
    """The pieces of each mode in the unit of its first, and those units by mode."""
    converted, units = [], dict[int, float | None]()
    for file, shape in pieces:
        unit = units[shape.mode] = units.get(shape.mode) or shape.unit
        if unit and shape.unit and shape.unit != unit:
            shape = shape._replace(components={a: each * shape.unit / unit for a, each in shape.components.items()})
        converted.append((file, shape))
    return converted, units


def _label_by_part(files: list[Contents]) -> None:
    """If the results are of several parts, each label becomes PART.n. If they are of one, the others are left out."""
    placed = {nodes.part for file in files for nodes in file.nodes} - {""}
    parts = {shape.part for file in files for shape in file.shapes} - {""} or placed

    def labelled(each: Any) -> Any:
        return each._replace(labels=np.char.add(f"{each.part}.", each.labels.astype(str))) if each.part else each

    for file in files:
        if len(parts) > 1:
            file.nodes, file.shapes = list(map(labelled, file.nodes)), list(map(labelled, file.shapes))
        elif len(placed) > 1:
            file.nodes = [nodes for nodes in file.nodes if nodes.part in ("", *parts)]


def _places(files: list[Contents], labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A node may be listed twice, but not in two places."""
    places, units = np.full((len(labels), 3), np.nan), np.full(len(labels), np.nan)
    # Coordinates whose unit is stated replace those whose unit is not.
    listed = sorted(((file, n) for file in files for n in file.nodes), key=lambda pair: pair[1].unit is not None)
    for file, nodes in listed:
        index, unit = np.searchsorted(labels, nodes.labels.astype(labels.dtype)), nodes.unit or np.nan
        other_unit = index[np.nan_to_num(units[index]) != (nodes.unit or 0)]
        places[other_unit], units[index] = np.nan, unit
        slack = 1e-3 * max(np.ptp(values) for values in nodes.coordinates.values())
        for axis, values in nodes.coordinates.items():
            if not np.isfinite(values).all():
                raise file.truncated("in the coordinates, where a value is not a number")
            if (clash := _store(places[:, AXES.index(axis)], index, values, slack)) is not None:
                cause = f"node {labels[clash]} is listed again in another place"
                raise file.error(cause, "Give the files of one model, with a different label for each node")
    return np.nan_to_num(places), units


def _store(target: np.ndarray, index: np.ndarray, values: np.ndarray, slack: float) -> int | None:
    """Fill in the values, and return an index that is given two different ones, if there is such."""
    before = target[index]
    target[index] = values
    clashes = (np.abs(before - values) > slack) | (np.abs(target[index] - values) > slack)
    return int(index[np.argmax(clashes)]) if clashes.any() else None


def _shapes(
    pieces: list[tuple[Contents, Shape]], labels: np.ndarray, numbers: list[int], why_unplaced: str
) -> tuple[str, np.ndarray, np.ndarray]:
    """The components, their values by component, mode and node, and which nodes have any."""
    components = "".join(axis for axis in AXES + VERTICAL if any(axis in shape.components for _, shape in pieces))
    if len(numbers) * len(labels) > MAX_EXPORT_VALUES:
        cause = f"{len(numbers):,} modes at {len(labels):,} nodes are over the limit of {MAX_EXPORT_VALUES:,} values"
        raise pieces[0][0].error(cause, "Export fewer modes, or only the nodes of the deck")
    shapes = np.full((len(components), len(numbers), len(labels)), np.nan)
    for file, shape in pieces:
        own = shape.labels.astype(labels.dtype.kind if labels.dtype.kind == "U" else labels.dtype)
        index = np.minimum(np.searchsorted(labels, own), len(labels) - 1)
        if (unknown := labels[index] != own).any():
            cause = f"mode {shape.mode} has {_some(own[unknown])} with no coordinates in the global axes{why_unplaced}"
            raise file.error(cause, "Add the coordinates of every node, from the same model")
        if not all(np.isfinite(values).all() for values in shape.components.values()):
            raise file.truncated(f"in mode {shape.mode}, where a value is not a number")
        slack = 1e-3 * max(np.abs(values).max(initial=0) for values in shape.components.values())
        for axis, values in shape.components.items():
            target = shapes[components.index(axis), numbers.index(shape.mode)]
            if (clash := _store(target, index, values, slack)) is not None:
                cause = f"mode {shape.mode} is given twice at node {labels[clash]}, with different values"
                raise file.error(cause, "Export one frequency analysis, with a different label for each node")
    given = ~np.isnan(shapes)
    has_results = given.any(axis=(0, 1))
    for i, number in enumerate(numbers):
        if (missing := has_results & ~given[:, i].all(axis=0)).any():
            file = next(file for file, shape in pieces if shape.mode == number)
            cause = f"mode {number} lacks displacements at {_some(labels[missing])}"
            raise file.error(cause, "The file may be cut short. Export every mode at the same nodes")
    return components, shapes, has_results


def _some(labels: np.ndarray) -> str:
    listed = ", ".join(map(str, labels[:3])) + ", …" * (len(labels) > 3)
    return f"node {listed}" if len(labels) == 1 else f"{len(labels):,} nodes ({listed})"


def _modes(files: list[Contents]) -> dict[int, Mode]:
    """All that is said of each mode. Two statements must agree, and the one with more digits is kept."""
    modes: dict[int, Mode] = {}
    for file, new in [(each, mode) for each in files for mode in each.modes]:
        old = modes.setdefault(new.number, new)
        if new.mass is not None and not new.mass > 0:
            raise file.error(f"the modal mass of mode {new.number} is not above 0", "Correct or remove the mode")
        if not math.isfinite(new.frequency or 0) or (new.damping_ratio or 0) < 0:
            raise file.error(f"mode {new.number} has an impossible frequency or damping", "Correct or remove the mode")
        if old.frequency is not None and new.frequency is not None:
            if not math.isclose(old.frequency, new.frequency, rel_tol=5e-3, abs_tol=6e-3):
                cause = f"mode {new.number} is given both {old.frequency:.5g} Hz and {new.frequency:.5g} Hz"
                raise file.error(cause, "Give the files of one frequency analysis")
            new = new._replace(frequency=max(old.frequency, new.frequency, key=lambda f: (len(f"{f:.8g}"), f)))
        if old.mass and new.mass and old.in_si == new.in_si and not math.isclose(old.mass, new.mass, rel_tol=5e-3):
            cause = f"mode {new.number} is given the modal masses {old.mass:.5g} and {new.mass:.5g}"
            raise file.error(cause, "Give the files of one frequency analysis")
        massive = old if new.mass is None or (old.in_si and old.mass) else new
        modes[new.number] = massive._replace(
            frequency=old.frequency if new.frequency is None else new.frequency,
            damping_ratio=old.damping_ratio if new.damping_ratio is None else new.damping_ratio,
        )
    return modes
