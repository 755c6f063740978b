"""Road profiles in UMTRI's ERD text format, as profilers, RoadRuf and ProVAL write them.

The second line gives the numbers of channels and samples, the layout and the step between samples. Each further line
of the header starts with a keyword of eight characters. The samples follow the line END.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError
from jaxbridge.readers.fortran_numbers import numbers_in

# The values of KEYNUM for text. The others are for binary data in a second file.
_SAMPLE_BY_SAMPLE, _CHANNEL_BY_CHANNEL = 5, 15
_KEYWORD_WIDTH = 8
_NAME_WIDTHS = {"SHORTNAM": 8, "LONGNAME": 32, "UNITSNAM": 8}
_POSITION = re.compile("dist|stat|chain|pos", re.I)


class Track(NamedTuple):
    # The first tells it from the other tracks.
    names: list[str]
    heights: np.ndarray


def is_erd(text: str) -> bool:
    return text.lstrip()[:7].upper() == "ERDFILE"


def read_erd(text: str, path: Path) -> tuple[np.ndarray, list[Track]]:
    """The positions and the channels of elevations, in m."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    end = next((i for i, (_, line) in enumerate(lines) if line.strip().upper() == "END"), 0)
    if not is_erd(text) or end < 2:
        raise InputError("header", "it does not run from ERDFILEV2.00 to END", "Export the profile again", path)
    count, samples, layout, step = _layout(*lines[1], path)
    header = _keywords([line for _, line in lines[2:end]])

    for number, line in lines[end + 1 :]:
        if "." not in line and re.search(r"\d,\d", line):
            raise InputError(f"line {number}", "its commas may be decimal marks", "Write decimal points", path)
    values = np.array([value for number, line in lines[end + 1 :] for value in numbers_in(line, number, path)])
    if len(values) % count or (samples > 0 and len(values) != samples * count):
        wanted = f"{samples} samples of {count} channels" if samples > 0 else f"{count} channels"
        cause = f"the header announces {wanted}, and {len(values)} numbers follow"
        raise InputError(f"line {lines[1][0]}", cause, "Export the whole profile again, or correct the header", path)
    channels = values.reshape(-1, count).T if layout == _SAMPLE_BY_SAMPLE else values.reshape(count, -1)

    def listed(keyword: str, default: list[float]) -> list[float]:
        found = numbers_in(header[keyword], keyword, path) if keyword in header else default
        if len(found) != len(default):
            raise InputError(keyword, f"it has {len(found)} values", f"Give {len(default)}", path)
        return found

    gains, offsets = listed("GAIN", [1.0] * count), listed("OFFSET", [0.0] * count)
    unit_names = _per_channel(header, "UNITSNAM", count)
    if not unit_names or not header.get("XUNITS", "").strip():
        keyword, example = ("XUNITS", "XUNITS  m") if unit_names else ("UNITSNAM", "UNITSNAM" + "mm      " * count)
        raise InputError(keyword, "the header does not give the units", f"Add a line such as '{example.strip()}'", path)
    names = _names(header, count)
    # A profiler may record other things too, such as its speed.
    elevations = [
        Track(own_names, _in_metres(gain * channel + offset, unit, "UNITSNAM", path))
        for own_names, channel, gain, offset, unit in zip(names, channels, gains, offsets, unit_names, strict=True)
        if units.converts(unit.lower(), "m") and not any(map(_POSITION.match, own_names))
    ]
    if not elevations:
        raise InputError("UNITSNAM", "no channel is an elevation in a unit of length", "Export the elevations", path)
    positions = listed("XSTART", [0.0])[0] + step * np.arange(channels.shape[1])
    return _in_metres(positions, header["XUNITS"], "XUNITS", path), elevations


def _layout(number: int, line: str, path: Path) -> tuple[int, int, int, float]:
    """NCHAN, NSAMP (negative if unknown), KEYNUM and STEP."""
    fields = numbers_in(line, number, path)
    if len(fields) not in (6, 7) or fields[0] < 1 or fields[5] == 0 or any(each % 1 for each in fields[:5]):
        remedy = "It should give NCHAN, NSAMP, NRECS, NBYTES, KEYNUM, STEP and KEYOPT"
        raise InputError(f"line {number}", "this does not describe the samples", remedy, path)
    if fields[4] not in (_SAMPLE_BY_SAMPLE, _CHANNEL_BY_CHANNEL):
        raise InputError(f"line {number}", f"KEYNUM = {fields[4]:g} means binary data", "Export it as text", path)
    return int(fields[0]), int(fields[1]), int(fields[4]), fields[5]


def _keywords(lines: list[str]) -> dict[str, str]:
    """The text after each keyword. A line that starts with &n continues the one before, after its column n."""
    header, keyword = dict[str, str](), ""
    for line in lines:
        if (continued := re.match(r"&(\d{0,4})", line)) and keyword:
            width = int(continued[1] or 0) - _KEYWORD_WIDTH
            header[keyword] = header[keyword].ljust(width) + line[_KEYWORD_WIDTH:]
        elif found := re.match(r"\s*(\S{1,8})(.*)", line):
            keyword = found[1].upper()
            header[keyword] = found[2]
    return header


def _names(header: dict[str, str], count: int) -> list[list[str]]:
    """Each channel's short and long name. If neither kind tells the channels apart, a number comes first."""
    stated = [names for keyword in ("SHORTNAM", "LONGNAME") if (names := _per_channel(header, keyword, count))]
    distinct = [names for names in stated if len(set(names)) == count]
    numbered = [f"channel {i + 1}" for i in range(count)]
    kinds = [*(distinct or [numbered]), *(names for names in stated if names not in distinct)]
    return [list(own) for own in zip(*kinds, strict=True)]


def _per_channel(header: dict[str, str], keyword: str, count: int) -> list[str]:
    """Names in fields of fixed width or, if they were typed by hand, between spaces. Empty if some are missing."""
    text, width = header.get(keyword, ""), _NAME_WIDTHS[keyword]
    for words in (re.split(r"\s*[,\t]\s*|\s{2,}", text.strip(", \t")), text.replace(",", " ").split()):
        if len(words) == count and all(words):
            return words
    fields = [text[i * width : (i + 1) * width].strip() for i in range(count)]
    return fields if all(fields) else []


def _in_metres(values: np.ndarray, unit: str, keyword: str, path: Path) -> np.ndarray:
    try:
        return np.asarray(units.scale(values, unit.strip().lower(), "m", keyword))
    except InputError as error:
        raise InputError(keyword, error.cause, error.remedy, path) from None
