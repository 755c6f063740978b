"""Text files, as editors and spreadsheets really save them."""

import codecs
import math
import os
import re
from os import PathLike
from pathlib import Path

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_FILE_BYTES

# UTF-32 comes first, because its byte order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other alphabets look like when they are read in the Western code page.
_GARBLED = re.compile(
    r"""
    [\ufffd\x80-\x9fƒ†‡ˆ‹›˜¤¦¨¬¯¶¸]  # bytes and signs that Western names do not hold
    | [À-ÖØ-öø-ÿ¡-¿ŠšŽžŒœŸ]{3}         # a run of accented letters or signs
    | [ÃÂ][\xa0-\xbf„“”–—œŸ]           # UTF-8
    | [a-z][À-ÖØ-ÞŠŽŒŸ]               # a capital inside a word
    | [£¥¿¡±¹³¾][A-Za-zó] | [a-z][£¥¿¹¾] # a sign inside a word
    """,
    re.VERBOSE,
)


def source_path(file: object, folder: Path) -> Path | None:
    """The file that a study names, perhaps with the backslashes of Windows. None for what is no file's name."""
    if not isinstance(file, str | PathLike):
        return None
    path = folder / file
    return path if os.path.isfile(path) else folder / str(file).replace("\\", "/")


def read_bytes(path: Path, key: str = "", limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        size = path.stat().st_size
        if path.is_file() and size <= limit:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        cause = f"the file cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(key, cause, "Check the path; paths in a study are relative to the study file", path) from None
    if not path.is_file():
        raise InputError(key, "this is not a file", "Give the path of a file", path)
    cause = f"the file has {math.ceil(size / 2**20):,} MiB, and the limit is {limit // 2**20:,} MiB"
    raise InputError(key, cause, "Save only the part that is needed", path)


def read_text(path: Path, key: str = "", encoding: str | None = None) -> str:
    """The text with plain line ends. Without an `encoding`, it is Unicode, Shift-JIS or the Western code page."""
    data = read_bytes(path, key)
    try:
        text = data.decode(encoding) if encoding else _decode(data)
    except (LookupError, ValueError):
        remedy = 'Give the encoding that it was saved in, such as "cp1250", "cp1251" or "gbk"'
        raise InputError(key, f"the file cannot be read as {encoding!r}", remedy, path) from None
    if "\0" in text:
        raise InputError(key, "this is not a text file", "Save it as UTF-8 text", path)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def plain_letters(data: bytes) -> str:
    """The ASCII in some bytes, to tell a format by. Without its zero bytes, UTF-16 reads as any other encoding does."""
    return data.replace(b"\0", b"").decode("ascii", errors="ignore")


def looks_garbled(text: str) -> bool:
    """Whether the text seems to have been read in the wrong encoding."""
    return bool(_GARBLED.search(text))


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return _as_japanese(data) or data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _as_japanese(data: bytes) -> str | None:
    """The text, if the bytes are Shift-JIS.

    Western text often decodes as Shift-JIS too, but into rare kanji that stand alone. Japanese consists mostly of
    kana and everyday kanji, whose first byte is 0x81 to 0x98, and these stand side by side.
    """
    try:
        text = data.decode("cp932")
    except UnicodeDecodeError:
        return None
    runs = re.findall(r"[^\x00-\x7f]+", text)[:1000]
    common = [[0x81 <= letter.encode("cp932", "replace")[0] <= 0x98 for letter in run] for run in runs]
    mostly_common = 2 * sum(map(sum, common)) >= sum(map(len, common))
    return text if mostly_common and any(sum(run) > 1 for run in common) else None
