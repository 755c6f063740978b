"""Road surfaces in the ASAM OpenCRG format, as text or binary.

A file is a grid of heights: a row for each step along a reference line, and a column for each longitudinal section.
The surface at v to the left of that line is the line's own elevation, plus v times the banking, plus the grid.
"""

import difflib
import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.readers.fortran_numbers import numbers_in
from jaxbridge.readers.text import read_bytes, read_text

_TEXT_WIDTHS = {"LRFI": 10, "LDFI": 20}
_BINARY_TYPES = {"KRBI": ">f4", "KDBI": ">f8"}
_SECTION = re.compile(r"long section\s*(?:at v\s*=(.+)|\d+)")
# The keys that bear on the heights along a track. A mistake in any other is no reason to refuse a file.
_ROAD_KEYS = (
    "REFERENCE_LINE_INCREMENT",
    *(f"REFERENCE_LINE_{end}_{letter}" for end in ("START", "END") for letter in "USB"),
    *(f"LONG_SECTION_V_{key}" for key in ("RIGHT", "LEFT", "INCREMENT")),
)
_MODIFIERS = tuple(f"SCALE_{name}" for name in ("Z_GRID", "SLOPE", "BANKING", "LENGTH", "WIDTH"))
_KEY_AND_VALUE = re.compile(r"([^\s=:]*)[\s=:]*(.*)")


@dataclass(frozen=True)
class Surface:
    """In m. `heights` has a row for each position and a column for each lateral offset; NaN where unmeasured."""

    positions: np.ndarray
    offsets: np.ndarray
    heights: np.ndarray
    path: Path

    def section(self, offset: float) -> np.ndarray:
        """The elevations at `offset` to the left of the reference line, interpolated between the sections beside it."""
        if not self.offsets[0] - 1e-6 <= offset <= self.offsets[-1] + 1e-6:
            remedy = f"Give as track an offset from {self.offsets[0]:g} to {self.offsets[-1]:g} m"
            raise InputError(
                "track", f"{offset:g} m to the left of the reference line is off the road", remedy, self.path
            )
        place = round(float(np.interp(offset, self.offsets, np.arange(len(self.offsets)))), 6)
        right, left = self.heights[:, math.floor(place)], self.heights[:, math.ceil(place)]
        elevations = right + place % 1 * (left - right)
        if (missing := ~np.isfinite(elevations)).any():
            cause = f"at an offset of {offset:g} m there is no height at u = {self.positions[missing][0]:g} m"
            raise InputError("track", cause, "Choose another offset, or fill the gap", self.path)
        return elevations


def is_opencrg(text: str) -> bool:
    return bool(re.search(r"(?im)^\s*\$ROAD_CRG", text))


def read_opencrg(path: Path) -> Surface:
    header, body = _split(path)
    sections = _sections(header)
    if "ROAD_CRG_FILE" in sections:
        raise InputError("$ROAD_CRG_FILE", "this file only refers to another", "Give the file with the data", path)
    road = _values(sections.get("ROAD_CRG", []), _ROAD_KEYS, path)
    modifiers = _values(sections.get("ROAD_CRG_MODS", []), _MODIFIERS, path)
    _warn_of_mistyped_modifiers(sections.get("ROAD_CRG_MODS", []), path)
    if not (step := road.get("REFERENCE_LINE_INCREMENT", 0)) > 0:
        raise InputError("REFERENCE_LINE_INCREMENT", "it is missing or not positive", "Give it under $ROAD_CRG", path)
    definitions = [line.lower() for line in sections.get("KD_DEFINITION", [])]
    channels = [[*map(str.strip, line[2:].split(",")), ""][:2] for line in definitions if line.startswith("d:")]
    grid = [i for i, (name, _) in enumerate(channels) if _SECTION.fullmatch(name)]
    if not grid:
        raise InputError("$KD_DEFINITION", "it defines no long section", "Export the surface again", path)
    encoding = next((line[2:].strip().upper() for line in definitions if line.startswith("#:")), "KRBI")
    data = _rows(body, encoding, len(channels), header.count("\n") + 2, path)

    along = step * np.arange(len(data))
    start = road.get("REFERENCE_LINE_START_U", 0)
    mismatch = abs(road.get("REFERENCE_LINE_END_U", start + along[-1]) - start - along[-1])
    cause = f"the {len(data)} rows of data end at u = {start + along[-1]:g} m"
    if mismatch > 1.001 * step:
        raise InputError("REFERENCE_LINE_END_U", cause, "Export the whole surface again, or correct the header", path)
    if mismatch > step / 2:
        message = f"{path}: {cause}, one step from REFERENCE_LINE_END_U. Make sure that no row is missing or repeated."
        warnings.warn(message, StudyWarning, stacklevel=1)

    def scale(name: str) -> float:
        return modifiers.get(f"SCALE_{name}", 1.0)

    def reference_line(name: str, letter: str) -> np.ndarray:
        """A channel of the reference line. Without one, the header's value at the start holds throughout."""
        index = next((i for i, each in enumerate(channels) if each[0] == f"reference line {name}"), None)
        if index is not None:
            return scale(name.upper()) * data[:, index]
        first = road.get(f"REFERENCE_LINE_START_{letter}", 0)
        if road.get(f"REFERENCE_LINE_END_{letter}", first) != first:
            cause = f"the {name} changes along the road, and no channel says how"
            raise InputError(f"REFERENCE_LINE_END_{letter}", cause, f"Export the channel 'reference line {name}'", path)
        return np.full(len(data), scale(name.upper()) * first)

    along, offsets = along * (scale("LENGTH") or 1), _offsets([channels[i][0] for i in grid], road, path)
    offsets = offsets * (scale("WIDTH") or 1)
    # A row's slope is that of the step which leads to it, so the first row has none.
    rise = np.cumsum(np.r_[0, reference_line("slope", "S")[1:] * np.diff(along)])
    heights = np.transpose([_in_metres(data[:, i], channels[i], path) for i in grid]) * scale("Z_GRID")
    heights += rise[:, None] + reference_line("banking", "B")[:, None] * offsets
    if len(set(offsets)) < len(offsets):
        raise InputError("$KD_DEFINITION", "two long sections lie at the same v", "Define each once", path)
    order = np.argsort(offsets)
    return Surface(start + along, offsets[order], heights[:, order], path)


def _split(path: Path) -> tuple[str, str | bytes]:
    """The header, and the data that follows the line which starts with $$."""
    data = read_bytes(path, "profile")
    if (end := re.search(rb"(?m)^\$\$[^\n]*\n", data)) and not re.search(rb"(?i)#:\s*L[RD]FI", data[: end.start()]):
        return data[: end.start()].decode("latin-1"), data[end.end() :]
    header, *body = re.split(r"(?m)^\$\$.*\n", read_text(path, "profile"), maxsplit=1)
    return header, "".join(body)


def _sections(header: str) -> dict[str, list[str]]:
    """The lines under each $KEYWORD, without comments."""
    sections, name = dict[str, list[str]](), ""
    for line in (each.partition("!")[0].strip() for each in header.split("\n")):
        if line.startswith("$"):
            name = line[1:].strip().upper()
            sections.setdefault(name, [])
        elif line and not line.startswith("*"):
            sections.setdefault(name, []).append(line)
    return sections


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    return [(match[1].upper(), match[2]) for match in map(_KEY_AND_VALUE.match, lines) if match]


def _values(lines: list[str], keys: tuple[str, ...], path: Path) -> dict[str, float]:
    return {key: _number(value, key, path) for key, value in _pairs(lines) if key in keys}


def _warn_of_mistyped_modifiers(lines: list[str], path: Path) -> None:
    """Only of those that seem meant to scale the surface."""
    for key in [key for key, _ in _pairs(lines) if key not in (*_MODIFIERS, "SCALE_CURVATURE")]:
        for meant in difflib.get_close_matches(key, _MODIFIERS, n=1, cutoff=0.7):
            message = f"{path}: the modifier {key} is not known, and is ignored. Did you mean {meant}?"
            warnings.warn(message, StudyWarning, stacklevel=1)


def _number(text: str, key: str, path: Path) -> float:
    if len(found := numbers_in(text, key, path)) != 1:
        raise InputError(key, f"{text.strip()!r} is not one number", "Give one, with a decimal point", path)
    return found[0]


def _offsets(names: list[str], road: dict[str, float], path: Path) -> np.ndarray:
    """The lateral position of each long section, from its name or else from the road's edges."""
    stated = [found[1] for name in names if (found := _SECTION.fullmatch(name)) and found[1]]
    if len(stated) == len(names):
        return np.array([_number(each, "long section at v", path) for each in stated])
    right, left, step = (road.get(f"LONG_SECTION_V_{key}") for key in ("RIGHT", "LEFT", "INCREMENT"))
    if right is not None and left is not None:
        return np.linspace(right, left, len(names))
    # Without its edges the road is centred on the reference line. The format's default spacing is 1 cm.
    across = (step or 0.01) * np.arange(len(names))
    return across + (right if right is not None else -across[-1] / 2 if left is None else left - across[-1])


def _rows(body: str | bytes, encoding: str, width: int, first_line: int, path: Path) -> np.ndarray:
    if encoding in _TEXT_WIDTHS and isinstance(body, str):
        values: list[float] = []
        for number, line in enumerate(body.split("\n"), first_line):
            fields = _fields(line.rstrip(), _TEXT_WIDTHS[encoding], number, path)
            if len(values) % width + len(fields) > width:
                cause = f"a row should have {width} values, one for each channel, and this one does not"
                raise InputError(f"line {number}", cause, "Mend it or the row before, or export the file again", path)
            values += fields
        array = np.array(values)
    elif encoding in _BINARY_TYPES and isinstance(body, bytes) and len(body) % 80 == 0:
        array = np.frombuffer(body, _BINARY_TYPES[encoding]).astype(float)
        # The last record of 80 bytes is filled up with NaN.
        used = np.flatnonzero(~np.isnan(array)).max(initial=-1) + 1
        array = array[: math.ceil(used / width) * width]
    else:
        remedy = "For text, state #:LRFI or #:LDFI under $KD_DEFINITION"
        raise InputError("$KD_DEFINITION", f"the data is not in the format {encoding}, or is cut short", remedy, path)
    if len(array) % width or not len(array):
        cause = f"its {len(array)} values do not fill rows of {width} channels"
        raise InputError("road data", cause, "Export the whole surface again; the data follows a line $$$$", path)
    return array.reshape(-1, width)


def _fields(line: str, width: int, number: int, path: Path) -> list[float]:
    """Numbers in fields of fixed width, where they may touch. A field such as *missing* is NaN."""
    fields = [line[i : i + width].strip() for i in range(0, len(line), width)]
    # A number cut in two would leave a piece without a decimal point.
    if len(line) % width == 0 and all(each.startswith("*") or "." in each for each in fields):
        try:
            return [math.nan if each.startswith("*") else float(each) for each in fields]
        except ValueError:
            pass
    # Files written by hand or by script often separate their numbers by spaces instead.
    pieces = re.split(r"\*+[A-Za-z]*\**|(?i:nan)", line)
    return [value for piece in pieces for value in (math.nan, *numbers_in(piece, number, path))][1:]


def _in_metres(values: np.ndarray, channel: list[str], path: Path) -> np.ndarray:
    try:
        return np.asarray(units.scale(values, channel[1] or "m", "m", channel[0]))
    except InputError as error:
        raise InputError(channel[0], error.cause, error.remedy, path) from None
