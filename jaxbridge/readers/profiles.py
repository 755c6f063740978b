"""A measured profile along one wheel track, from a table, an ERD file or an OpenCRG file."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError, StudyWarning, suggest
from jaxbridge.core.parameters import Real, Record
from jaxbridge.readers.erd import Track, is_erd, read_erd
from jaxbridge.readers.frames import frame_path, is_frame
from jaxbridge.readers.gaps import warn_if_cut_short, warn_of_gaps
from jaxbridge.readers.opencrg import Surface, is_opencrg, read_opencrg
from jaxbridge.readers.tables import Column, Table, read_table, source_name, source_options
from jaxbridge.readers.text import plain_letters, read_bytes, read_text, source_path

_OPTIONS = ("file", "track", "columns", "sheet", "encoding")
_POSITION = re.compile(r"position|x|dist(ance)?\.?|chainage|station(ing)?")
_HEIGHT = r"(?:elev(?:ation)?|height|z|level|profile)"
_SIDES = {
    side: re.compile(rf"(.*[_ ])?({side}|{side[0]}(wp|wt|h)?)([_ ].*)?|{side}.*|{side[0]}_?{_HEIGHT}|z{side[0]}")
    for side in ("left", "right")
}
# The words of a heading such as "Left wheel path elevation".
_TRACK_WORD = re.compile(
    rf"(left|right|[lr](wp|wt|h)?)?{_HEIGHT}?\d?|z[lr]|cent(re|er)(line)?|wheel(path)?|path|track|rail|road|surface"
)
# For each unit of a chainage: the digits after its plus sign, and their unit in m.
_STATIONS = {"m": (3, 1.0), "km": (3, 1.0), "ft": (2, 0.3048)}
# The offsets of a car's wheels from the middle of its lane, in m to the left.
_WHEEL_OFFSETS = {"left": (0.75,), "right": (-0.75,), "mean": (0.75, -0.75)}


def read_profile(source: Any, folder: Path) -> Record:
    """`source` is that of a table. As a dict it may also have a `track`."""
    options = dict(source_options(source))
    for key in [key for key in options if key not in _OPTIONS]:
        raise InputError(f"profile.{key}", "a profile has no such option", suggest(key, _OPTIONS))
    track = options.pop("track", None)
    name = source_name(options) + ("" if track is None else f" ({track})")
    source = options["file"] if set(options) == {"file"} else options
    path, kind = _format_of(source, folder)
    if kind == ".crg":
        surface = read_opencrg(path)
        positions, heights = surface.positions, _along_surface(surface, track)
    else:
        positions, tracks = read_erd(read_text(path), path) if kind == ".erd" else _read_columns(source, folder)
        heights = _chosen_track(tracks, track, path)
    warn_if_cut_short(path)
    if len(positions) < 2:
        raise InputError("profile", "it has fewer than two points", "Give at least two", path)
    order = np.argsort(positions)
    return Record(name, {"x": positions[order], "height": heights[order]})


def _format_of(source: Any, folder: Path) -> tuple[Path, str]:
    """The file, and ".erd" or ".crg" if its suffix or its first lines say so."""
    if is_frame(file := source_options(source).get("file")):
        return frame_path(file, folder, "profile"), ""
    path = source_path(file, folder) or folder
    if not isinstance(source, str | PathLike):
        if path.suffix.lower() in (".erd", ".crg"):
            raise InputError("profile", "this format takes only the keys file and track", "Remove the others", path)
        return path, ""
    if not (data := read_bytes(path, "profile")).strip():
        raise InputError("profile", "the file is empty", "Export the profile again", path)
    start = plain_letters(data[:20_000])
    return path, ".erd" if is_erd(start) else ".crg" if is_opencrg(start) else path.suffix.lower()


def _is_height(name: str) -> bool:
    words = re.findall(r"[^\W_]+", name)
    return all(map(_TRACK_WORD.fullmatch, words)) and bool(re.search(rf"{_HEIGHT}|left|right|\b[lr]w", " ".join(words)))


def _read_columns(source: Any, folder: Path) -> tuple[np.ndarray, list[Track]]:
    def known(name: str) -> bool:
        return bool(_POSITION.fullmatch(name)) or _is_height(name)

    table = read_table(source, folder, "profile", known, "position [m], elevation [mm]")
    places = [each.name for each in table.columns if _POSITION.fullmatch(each.name)]
    place = table.find(places, plain=("position", "x", "distance", "chainage", "station"))
    heights = [each for each in table.columns if _is_height(each.name)]
    # Beside an elevation with a unit, a column without one may be a remark or a flag.
    if any(each.unit and re.fullmatch(_HEIGHT, each.name) for each in heights):
        heights = [each for each in heights if each.unit]
    if place is None or not heights:
        remedy = 'Give the columns "position [m], elevation [mm]", or "position [m], left [mm], right [mm]"'
        raise InputError("header", "this is not a profile", remedy, table.path)
    table.find([each.name for each in heights if re.fullmatch(_HEIGHT, each.name)])
    for each in heights:
        table.find([each.name])

    x = _positions(table, place)
    order, steps = np.argsort(x, kind="stable"), np.diff(x)
    if (repeated := np.diff(x[order]) == 0).any():
        row = table.rows[order[1 + np.argmax(repeated)]]
        raise table.error(place, row, "an earlier row has the same position", "Give each position once")
    if (turned := steps * steps[:1] < 0).any():
        row = table.rows[1 + np.argmax(turned)]
        message = (
            f"{table.path.name}: the positions turn back at row {row.number}, and were sorted. "
            "Make sure that the file holds one run, with no mistyped position."
        )
        warnings.warn(message, StudyWarning, stacklevel=1)
    tracks = [Track([each.name], table.numbers(each, "m")) for each in heights]
    # A level stretch needs no points within it.
    level = np.all([np.diff(each.heights) == 0 for each in tracks], axis=0)
    warn_of_gaps(table, np.abs(steps), "m", "The road is taken as straight there", meant=level)
    return x, tracks


def _positions(table: Table, column: Column) -> np.ndarray:
    """In m. Surveyors write 1+250 for 1,250 m, and 12+50 for 1,250 ft."""
    cells = [row.cells[column.position] if column.position < len(row.cells) else "" for row in table.rows]
    digits, size = _STATIONS.get(column.unit.lower(), (None, 1.0))
    if digits and all(re.fullmatch(rf"\d+\+\d{{{digits}}}([.,]\d+)?", cell) for cell in cells):
        return size * np.array([float(cell.replace("+", "").replace(",", ".")) for cell in cells])
    return table.numbers(column, "m")


def _side_of(name: str) -> str | None:
    """The words of the name may be parted by any mark, or by a capital: "Elevation (left)" or "ElevLeft"."""
    words = "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
    return next((side for side, pattern in _SIDES.items() if pattern.fullmatch(words)), None)


def _chosen_track(listed: list[Track], track: Any, path: Path) -> np.ndarray:
    """By side, name or number from 1. "mean" is that of the left and the right."""
    tracks = {each.names[0]: each.heights for each in listed}
    names, columns = list(tracks), list(tracks.values())
    for each in [each for each in listed if {"left", "right"} <= set(map(_side_of, each.names))]:
        if str(track).lower() in ("left", "right", "none"):
            cause = f"the names '{each.names[0]}' and '{each.names[1]}' put one channel on both sides"
            raise InputError("track", cause, "Correct the header, or give the channel's number", path)
    side_of = {each.names[0]: next(filter(None, map(_side_of, each.names)), None) for each in listed}
    sides = {side: tracks[name] for name in reversed(names) if (side := side_of[name])}
    if not sides and names == ["channel 1", "channel 2"]:
        # Profilers write the left track first. Of three, the middle one may come second or third.
        sides = {"left": columns[0], "right": columns[1]}
    every_name = [name.lower() for each in listed for name in each.names]
    options = {
        name.lower(): each.heights for each in listed for name in each.names if every_name.count(name.lower()) == 1
    }
    options |= sides
    if len(sides) == 2:
        options["mean"] = (sides["left"] + sides["right"]) / 2
    if track is None:
        # The order of a table's columns should not matter, so the choice goes by their names where it can.
        default = min(names, key=lambda name: (not re.fullmatch(_HEIGHT, name), side_of[name] != "left"))
        if any(not np.array_equal(columns[0], each) for each in columns):
            choices = ", ".join(f'"{each}"' for each in (("left", "right", "mean") if len(sides) == 2 else names))
            message = (
                f"{path.name} has {len(names)} tracks, and '{default}' is used. "
                f'To choose, write profile = {{ file = "{path.name}", track = … }} with one of {choices}.'
            )
            warnings.warn(message, StudyWarning, stacklevel=1)
        return tracks[default]
    options |= {str(i): column for i, column in enumerate(columns, 1)}
    for key in (str(track).lower(), str(track).lower().replace(" ", "_")):
        if key in options:
            return options[key]
    raise InputError("track", f"the file has no track {track!r}", suggest(track, options), path)


def _along_surface(surface: Surface, track: Any) -> np.ndarray:
    """Along the reference line, under a car's wheels on either side of it, or at a stated offset to its left."""
    if track is None:
        return surface.section(0.0 if len(surface.offsets) > 1 else surface.offsets[0])
    if isinstance(track, str) and track.lower() in _WHEEL_OFFSETS:
        return np.mean([surface.section(offset) for offset in _WHEEL_OFFSETS[track.lower()]], axis=0)
    try:
        offset = Real(name="track", unit="m", meaning="").convert(track, Path())
    except InputError:
        remedy = 'Give "left", "right", "mean", or an offset in m to the left of the reference line'
        raise InputError("track", f"the file has no track {track!r}", remedy, surface.path) from None
    return surface.section(offset)
