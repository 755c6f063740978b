"""Lines of numbers as Fortran writes them, where a sign may be all that separates two."""

import math
import re
from pathlib import Path

from jaxbridge.core.errors import InputError

_NUMBER = re.compile(r"[+\-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+\-]?\d{1,3})?(?![\d.])")


def numbers_in(line: str, place: int | str, path: Path) -> list[float]:
    """All the numbers of a line. `place` is the line's number or its keyword, for the error."""
    line = line.replace("−", "-")
    values = [float(word.lower().replace("d", "e")) for word in _NUMBER.findall(line)]
    if _NUMBER.sub("", line).strip(" \t,") or not all(map(math.isfinite, values)):
        key = f"line {place}" if isinstance(place, int) else place
        cause = f"{line.strip()[:60]!r} is not a row of numbers"
        raise InputError(key, cause, "Give numbers only, with decimal points, and fill in any that are missing", path)
    return values
