"""Time histories in a universal file: a dataset 58 or 58b for each channel, and perhaps the units in a dataset 164."""

import contextlib
import math
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.limits import refuse_too_many_values
from jaxbridge.readers.exports.model_units import LENGTHS
from jaxbridge.readers.headings import Column, column
from jaxbridge.readers.rows import Exact, Row
from jaxbridge.readers.tables import Table
from jaxbridge.readers.text import plain_letters, read_bytes, read_text

# The fields of a dataset, by the names that pyuff gives them.
Dataset = dict[str, Any]

_OPENING = re.compile(r"\s* -1 *[\r\n]\s*(?:\d+ *[\r\n]|58b)")
_DELIMITER = re.compile(r"(?m)^ {0,4}-1 *$")
_BINARY = re.compile(rb"(?m)^ {4}58[bB]")
_FUNCTION, _UNITS = 58, 164
_GENERAL, _TIME_RESPONSE, _TIME = 0, 1, 17
_REAL = (2, 4)
# By the specific data type of the ordinate.
_SI_UNITS = {8: "m", 11: "m/s", 12: "m/s^2"}
_DIRECTIONS = {1: "x", 2: "y", 3: "z"}
_DAMAGED = "Export the whole record again"


def is_universal(path: Path) -> bool:
    return bool(_OPENING.match(plain_letters(read_bytes(path, "records")[:2000])))


def read_universal(path: Path, options: dict[str, Any], choose: Callable[[Table], list[Column]]) -> Table:
    """A table of the times and of the channels that `choose` picks by their headings. Only those are parsed."""
    with _datasets(path, options.get("encoding")) as (headers, read_values):
        histories = {i: each for i, each in enumerate(headers) if _is_history(each)}
        if not histories:
            remedy = "Export the time signals, and not their spectra or modes"
            raise InputError("records", "it holds no time history (dataset 58, function type 1)", remedy, path)
        length = next((1 / each["length"] for each in headers if each["type"] == _UNITS and each["length"] > 0), None)
        headings = _headings(list(histories.values()), length, options.get("columns"), path)
        columns = [column(index, heading) for index, heading in zip(histories, headings, strict=True)]
        chosen = choose(Table(path, columns, [Row(0, [])], ""))
        refuse_too_many_values(sum(histories[each.position]["num_pts"] for each in chosen))
        signals = [_signal(read_values(each.position), each, path) for each in chosen]

    times = signals[0][0]
    for each, (own_times, _) in zip(chosen, signals, strict=True):
        if len(own_times) != len(times) or not np.allclose(
            own_times, times, rtol=0, atol=np.ptp(times) / len(times) / 10
        ):
            remedy = "List the file once for each rate, and name its sensors in `at`"
            raise InputError(f"'{each.heading}'", f"its times differ from those of '{chosen[0].heading}'", remedy, path)
        if not options.get("columns"):
            _warn_of_other_unit(histories[each.position], each, length, path)
    lines = np.transpose([times, *(values for _, values in signals)]).tolist()
    rows = [Row(number, [Exact(repr(value)) for value in line]) for number, line in enumerate(lines, 1)]
    columns = [column(0, "time [s]"), *(each._replace(position=i) for i, each in enumerate(chosen, 1))]
    return Table(path, columns, rows, "")


@contextlib.contextmanager
def _datasets(path: Path, encoding: str | None) -> Iterator[tuple[list[Dataset], Callable[[int], Dataset]]]:
    """The header of each dataset, and a function that reads one in full."""
    import pyuff

    def read(index: int, header_only: bool = False) -> Dataset:
        try:
            return dict(file.read_sets(index, header_only=header_only))
        except Exception:  # pyuff raises nothing more exact.
            raise InputError(f"dataset {index + 1}", "it is damaged", _DAMAGED, path) from None

    data = read_bytes(path, "records")
    if not _BINARY.search(data):
        # pyuff reads only UTF-8, and only a delimiter that stands in its own columns.
        text = read_text(path, "records", encoding)
        data = _DELIMITER.sub("    -1", text).encode()
        if len(_DELIMITER.findall(text)) % 2:
            raise InputError("records", "a dataset lacks its opening or closing -1", _DAMAGED, path)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "record.uff").write_bytes(data)
        file = pyuff.UFF(str(Path(folder, "record.uff")))
        kinds = file.get_set_types().tolist()
        # pyuff passes over a dataset that has lost its number or its end.
        if min(kinds, default=0) <= 0 or not data.rstrip(b" \r\n\x1a").endswith(b"    -1"):
            raise InputError("records", "a dataset lacks its number or its closing -1", _DAMAGED, path)
        headers = [read(i, True) if kind in (_FUNCTION, _UNITS) else {"type": kind} for i, kind in enumerate(kinds)]
        yield headers, read


def _is_history(dataset: Dataset) -> bool:
    if dataset["type"] != _FUNCTION or dataset["ord_data_type"] not in _REAL:
        return False
    kind = dataset["func_type"]
    return kind == _TIME_RESPONSE or (kind == _GENERAL and dataset["abscissa_spec_data_type"] == _TIME)


def _label(text: str) -> str:
    """In a binary file, pyuff replaces the ² and the µ of the Western code page."""
    return "" if text.upper() == "NONE" else re.sub("^\ufffd(?=[mgs])", "µ", text.replace("/s\ufffd", "/s²"))


def _headings(histories: list[Dataset], length: float | None, given: Any, path: Path) -> list[str]:
    """A channel is named by its first ID line, its axis or its node: the first that tells all of them apart."""
    if given is not None:
        if not isinstance(given, list | tuple) or [type(each) for each in given] != [str] * len(histories):
            remedy = 'Give "NAME [UNIT]" for each, and none for the time'
            raise InputError("records.columns", f"the file has {len(histories)} channel(s)", remedy, path)
        return list(given)
    kinds = (
        # catman adds the unit, as in "B1 : m/s²".
        [_label(each["id1"]).partition(" : ")[0] for each in histories],
        [_label(each["ordinate_axis_lab"]) for each in histories],
        [f"node {each['rsp_node']}{_DIRECTIONS.get(abs(each['rsp_dir']), '')}" for each in histories],
        [f"channel {number}" for number in range(1, len(histories) + 1)],
    )
    names = next(names for names in kinds if all(names) and len(set(names)) == len(names))
    stated = [_label(each["ordinate_axis_units_lab"]) or _system_unit(each, length) for each in histories]
    return [f"{name} [{unit.strip('[]()')}]" if unit else name for name, unit in zip(names, stated, strict=True)]


def _system_unit(history: Dataset, length: float | None) -> str:
    """The unit that follows from the kind of data and from the file's unit of `length`, in m."""
    unit = _SI_UNITS.get(history["ordinate_spec_data_type"], "")
    sizes = {name: size for name, size in LENGTHS.items() if length and math.isclose(size, length, rel_tol=1e-4)}
    return next(iter(sizes)) + unit[1:] if unit and sizes else ""


def _warn_of_other_unit(history: Dataset, channel: Column, length: float | None, path: Path) -> None:
    system = _system_unit(history, length)
    if (
        system
        and units.converts(channel.unit, system)
        and not math.isclose(units.scale(1, channel.unit, system, ""), 1)
    ):
        message = (
            f"{path}: '{channel.heading}' is read in the unit of its label, but the file's dataset 164 gives {system}. "
            'State the right one with columns = ["NAME [UNIT]", …].'
        )
        warnings.warn(message, StudyWarning, stacklevel=1)


def _signal(history: Dataset, channel: Column, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The times in s, and the values."""
    count, values, key = history["num_pts"], history["data"], f"'{channel.heading}'"
    # Some programs fill the last line, of up to six values, with zeros.
    if not 0 < count <= len(values) < count + 6 or values[count:].any() or len(history["x"]) < count:
        raise InputError(key, f"the header announces {count:,} values, and {len(values):,} follow", _DAMAGED, path)
    try:
        times = units.scale(history["x"][:count], _label(history["abscissa_axis_units_lab"]) or "s", "s", key)
    except InputError as error:
        error.name_file(path)
        raise
    return times, values[:count]
