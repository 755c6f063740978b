"""How many samples a record holds at least, found without parsing it."""

import io
import itertools
import operator
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxbridge.core.limits import MAX_FILE_BYTES, MAX_RECORD_VALUES
from jaxbridge.readers.frames import is_frame
from jaxbridge.readers.labview import NOTE
from jaxbridge.readers.text import read_bytes, source_path
from jaxbridge.readers.universal_records import is_universal

# A line with a digit, which is neither a comment nor one of the notes that LabVIEW repeats.
_SAMPLE = re.compile(rf"(?:\A|[\r\n])(?!#|{NOTE.pattern})[^\d\r\n]*\d".encode())
_FILLED_ROW = re.compile(rb"</(?:\w+:)?c></(?:\w+:)?row>")
# So many lines may be settings and headings.
_HEADER_LINES = 200
FEWEST_SAMPLES = 64


def least_samples(options: dict[str, Any], folder: Path) -> int:
    """`options` is the record's source in its long form. The count may stop once it is past the limit."""
    file = options.get("file")
    if is_frame(file):
        columns = file.values() if isinstance(file, Mapping) else [file]
        return max(map(operator.length_hint, columns), default=0)
    path = source_path(file, folder)
    # A universal file announces its samples, and its reader checks those of the channels that are used.
    if path is None or is_universal(path):
        return 0
    data = read_bytes(path, "records")
    lines = _rows_of_workbook(data) if data.startswith(b"PK") else _count(_SAMPLE, data.replace(b"\0", b""))
    return max(lines - _HEADER_LINES, 0)


def _count(pattern: re.Pattern[bytes], data: bytes) -> int:
    return sum(1 for _ in itertools.islice(pattern.finditer(data), 2 * MAX_RECORD_VALUES))


def _rows_of_workbook(data: bytes) -> int:
    """Of the shortest sheet that is long enough to hold a record, since any of those may be meant."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sheets = [name for name in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", name)]
            counts = [_count(_FILLED_ROW, archive.open(name).read(MAX_FILE_BYTES)) for name in sheets]
    except Exception:  # The reader of workbooks reports the damage.
        return 0
    return min((each for each in counts if each >= FEWEST_SAMPLES), default=0)
