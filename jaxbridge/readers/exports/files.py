"""The value of `exports`: each file is recognised by its contents and read once."""

import csv
import io
import os
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_EXPORT_BYTES
from jaxbridge.readers.exports import (
    abaqus,
    abaqus_input,
    ansys,
    arrays,
    calculix,
    long_table,
    midas,
    mystran,
    nastran,
    sap2000,
    universal,
)
from jaxbridge.readers.exports.assembly import Export, assemble
from jaxbridge.readers.exports.contents import Contents
from jaxbridge.readers.exports.listing import plain_bytes
from jaxbridge.readers.exports.other_layouts import unknown_layout
from jaxbridge.readers.exports.sections import sections_of
from jaxbridge.readers.frames import frame_name, frame_path, frame_rows, is_frame
from jaxbridge.readers.text import read_bytes

# Those with the surest signs come first.
_LISTINGS = (calculix, universal, ansys, mystran, nastran, abaqus, abaqus_input)


def read_exports(value: Any, folder: Path) -> Export:
    if isinstance(value, Mapping):
        return assemble("arrays", [arrays.read(value)])
    if isinstance(value, str) and not os.path.isfile(folder / value):
        # The cell of a table lists its files with + between them.
        value = re.split(r"\s*[+;]\s*", value)
    names = list(value) if isinstance(value, list | tuple) else [value]
    frames, names = [each for each in names if is_frame(each)], [each for each in names if not is_frame(each)]
    if not (names or frames) or not all(isinstance(name, str | PathLike) for name in names):
        raise InputError("exports", f"{value!r} is not a list of files", 'Give one such as ["deck.frd"]')
    paths = [folder / name if (folder / name).exists() else folder / str(name).replace("\\", "/") for name in names]
    contents = [read_file(path) for path in dict.fromkeys(paths)]
    contents += [_read_frame(frame, frame_path(frame, folder, f"exports {i}")) for i, frame in enumerate(frames, 1)]
    return assemble(", ".join([*map(str, names), *map(frame_name, frames)]), contents)


def read_file(path: Path) -> Contents:
    return _read(read_bytes(path, "exports", MAX_EXPORT_BYTES), path)


def _read_frame(frame: Any, path: Path) -> Contents:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row.cells for row in frame_rows(frame, path))
    return _read(text.getvalue().encode(), path)


def _read(data: bytes, path: Path) -> Contents:
    out, data = Contents(path), plain_bytes(data)
    if not data or data.isspace():
        raise out.error("the file is empty", "Export it again")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise out.error("it is a workbook in the old .xls format, or has a password", "Save it as .xlsx")
    workbook = data.startswith(b"PK\x03\x04")
    if reader := None if workbook else next((each for each in _LISTINGS if each.recognises(data)), None):
        reader.read(data, out)
    elif workbook or b"\0" not in data[:10_000]:
        _read_tables(data, out)
    if not (out.shapes or out.why_unplaced) and (out.is_empty or not reader):
        out.unknown_layout = unknown_layout(data, out)
    if out.is_empty and out.unknown_layout:
        raise out.unknown_layout
    return out


def _read_tables(data: bytes, out: Contents) -> None:
    sections, texts = sections_of(data, out)
    if sap2000.recognises(sections, texts):
        sap2000.read(sections, texts, out)
    elif midas.recognises(sections):
        midas.read(sections, out)
    else:
        out.format = "table"
        for section in sections:
            long_table.read(section, out)
