"""Plain tables from any program. A row gives a node's place, a mode's frequency, or a node's motion in a mode.

One table may do all three. Without a column of modal masses, the shapes are taken to be normalised to the mass.
"""

import math
import re

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError
from jaxbridge.readers import modal_headings as names
from jaxbridge.readers.exports.contents import VERTICAL, Contents, Mode, Nodes, Shape
from jaxbridge.readers.exports.model_units import find_units
from jaxbridge.readers.exports.sections import Section
from jaxbridge.readers.headings import Column, warn_of_unread
from jaxbridge.readers.modal_headings import is_called

_MOTIONS = {**names.TRANSLATIONS, VERTICAL: names.DEFLECTION}
_KNOWN = "node, x, y, z, mode, ux, uy, uz, frequency, period, modal_mass and damping_ratio"


def read(section: Section, out: Contents, own_layout: bool = False) -> None:
    """A table in a program's `own_layout` has many columns that are of no use here, and that nobody chose."""
    node, mode = section.find(*names.NODE), section.find(*names.MODE)
    places, motions = (
        {axis: found for axis, patterns in by_axis.items() if (found := section.find(*patterns))}
        for by_axis in (names.PLACES, _MOTIONS)
    )
    if node and motions and any(re.match("imag|im[ux-z]|phase|.*imag$", each.name) for each in section.headings):
        raise out.complex_modes()
    if node and places:
        _read_places(section, node, places, out)
    if node and motions and mode:
        _read_shapes(section, node, mode, {a: h for a, h in motions.items() if a != VERTICAL} or motions, out)
    out.other_results |= bool(node and motions and not mode)
    if mode:
        _read_modes(section, mode, out)
    unread = [each for each in section.headings if each.position not in section.read and each not in (node, mode)]
    if own_layout:
        unread = [each for each in unread if "damp" in each.name]
    elif node and not motions:
        out.unread += [each.heading for each in unread if each.heading]
    warn_of_unread(out.path, unread, _KNOWN)


def _read_places(section: Section, node: Column, places: dict[str, Column], out: Contents) -> None:
    """A long table repeats them for every mode. A repeat that differs is kept, to be refused with the other clashes."""
    labels, (values, unit) = section.labels(node), _lengths(section, places)
    _, first, own = np.unique(labels, return_index=True, return_inverse=True)
    kept = np.any([column != column[first][own] for column in values.values()], axis=0)
    kept[first] = True
    out.nodes.append(Nodes(labels[kept], {axis: column[kept] for axis, column in values.items()}, unit))


def _read_shapes(section: Section, node: Column, mode: Column, motions: dict[str, Column], out: Contents) -> None:
    if any(section.frame[each.position].dtype.kind not in "fiu" for each in motions.values()):
        cells = (section.text(each) for each in motions.values())
        if any(column.str.contains(r"\d[ij]\)?$").any() for column in cells):
            raise out.complex_modes()
    labels, numbers = section.labels(node), section.whole_numbers(mode)
    values, unit = _lengths(section, motions)
    rotations = [section.numbers(each) for each in section.headings if _holds_rotations(section, each)]
    order = np.argsort(numbers, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
        number = int(numbers[rows[0]])
        out.shapes.append(Shape(number, labels[rows], {axis: each[rows] for axis, each in values.items()}, unit))
        out.add_rotations(number, [each[rows] for each in rotations])


def _holds_rotations(section: Section, heading: Column) -> bool:
    """Nodes of solids have none, and then the cells may be empty."""
    cells = section.frame[heading.position]
    return is_called(heading.name, names.ROTATION) and cells.dtype.kind in "fiu" and bool(np.isfinite(cells).all())


def _lengths(section: Section, columns: dict[str, Column]) -> tuple[dict[str, np.ndarray], float | None]:
    """The columns in one unit, and its size in m. A unit that is written only once holds for them all."""
    stated = {axis: each for axis, each in columns.items() if each.unit not in ("", "-", "1")}
    sizes = {axis: float(_in_si(section, each, np.array(1.0), "m")) for axis, each in stated.items()}
    values, unit = {axis: section.numbers(each) for axis, each in columns.items()}, next(iter(sizes.values()), None)
    if unit is None or len(set(sizes.values())) == 1:
        return values, unit
    for axis in [axis for axis in columns if axis not in stated and values[axis].any()]:
        cause = f"the column '{columns[axis].heading}' has no unit, and those beside it have different ones"
        raise section.out.error(cause, "Give each its unit, as in 'x [m]'")
    return {axis: each * (sizes.get(axis, unit) / unit) for axis, each in values.items()}, unit


def _read_modes(section: Section, mode: Column, out: Contents) -> None:
    frequencies = _frequencies(section)
    mass, damping = section.find(*names.MODAL_MASS), section.find(names.DAMPING)
    # A bare "mass" may be a participating one, which is no modal mass.
    mass = None if mass and mass.name == "mass" and (not frequencies or mass.unit == "%") else mass
    if not (frequencies or mass or damping):
        return
    missing = np.full(len(section.frame), np.nan)
    masses, in_si = _masses(section, mass) if mass else (missing, False)
    ratios = _converted(section, damping, "1") if damping else missing
    table = np.column_stack([section.whole_numbers(mode), frequencies[0] if frequencies else missing, masses, ratios])
    # A long table repeats these in every row of a mode.
    import pandas

    for number, *row in pandas.DataFrame(table).drop_duplicates().to_numpy().tolist():
        frequency, own_mass, ratio = (None if math.isnan(value) else value for value in row)
        out.modes.append(Mode(int(number), frequency, own_mass, in_si, ratio))


def _frequencies(section: Section) -> list[np.ndarray]:
    """In Hz, from each column that gives them, the most precise kind first. They must agree."""
    found: list[tuple[int, Column, np.ndarray]] = []
    for each in section.headings:
        if is_called(each.name, names.FREQUENCY, names.CIRCULAR_FREQUENCY):
            circular = is_called(each.name, names.CIRCULAR_FREQUENCY)
            stated = each._replace(unit=each.unit or ("rad/s" if circular else "Hz"))
            found.append((0, each, _converted(section, stated, "Hz")))
        elif is_called(each.name, names.EIGENVALUE):
            found.append((1, each, _from_eigenvalues(section, each)))
        elif is_called(each.name, names.PERIOD) and (each.unit or each.name != "t"):
            found.append((2, each, 1 / np.maximum(_converted(section, each, "s"), 1e-12)))
    found.sort(key=lambda each: each[0])
    for rank, heading, values in found[1:]:
        first = found[0][2]
        # A period may be printed to as few as three decimals.
        slack = 0.02 * first + 0.01 + (rank == 2) * 6e-4 * first * values
        if (np.abs(values - first) > slack).any():
            cause = f"the columns '{found[0][1].heading}' and '{heading.heading}' disagree"
            raise section.out.error(cause, "Give each its unit, as in 'frequency [Hz]', or keep one of the two")
    return [values for _, _, values in found]


def _from_eigenvalues(section: Section, heading: Column) -> np.ndarray:
    """In Hz. An eigenvalue is ω², unless its unit shows it to be a frequency or the square of one in Hz."""
    unit = re.sub(r"[\s^*()]", "", heading.unit.lower())
    if re.fullmatch(r"-?|1|(1|rad2?)?/s(ec)?2|s(ec)?-2", unit):
        return np.sqrt(np.maximum(section.numbers(heading), 0)) / math.tau
    if unit == "hz2":
        return np.sqrt(np.maximum(section.numbers(heading), 0))
    return _converted(section, heading, "Hz")


def _masses(section: Section, heading: Column) -> tuple[np.ndarray, bool]:
    """And whether they are in SI. A force times a length times s² goes with shapes that are lengths."""
    if (product := re.fullmatch(r"(.*)[-*]s(?:ec)?\^?[2²]", heading.unit)) and (own := find_units(product[1])):
        return section.numbers(heading) * own.force * own.length, True
    return _converted(section, heading, "kg"), bool(heading.unit)


def _converted(section: Section, heading: Column, unit: str) -> np.ndarray:
    return _in_si(section, heading, section.numbers(heading), unit)


def _in_si(section: Section, heading: Column, values: np.ndarray, unit: str) -> np.ndarray:
    given = heading.unit.lower() if heading.unit.isupper() else heading.unit
    try:
        return values if given in ("", "-") else units.scale(values, given, unit, "")
    except InputError as error:
        raise section.out.error(f"in the column '{heading.heading}', {error.cause}", error.remedy) from None
