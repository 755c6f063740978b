"""A convoy of different vehicles of one type, from a table with a row for each."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.limits import MAX_VEHICLES
from jaxbridge.core.parameters import Parameter, Real, Record
from jaxbridge.readers.parameter_table import Label, read_parameter_table
from jaxbridge.readers.tables import source_name

# Headings that may say how many vehicles a row stands for, or merely which.
_NUMBERS = ("number", "no", "nr", "num", "n")


def read_vehicle_table(declared: dict[str, Parameter], source: Any, folder: Path) -> Record:
    """An array over the vehicles for each column. A column `vehicle_count` repeats its row."""
    name = source_name(source)

    def refuse(cause: str, remedy: str) -> InputError:
        return InputError("vehicle_table", f"in {name}, {cause}", remedy)

    try:
        _, columns, labels = read_parameter_table(source, folder, declared, allow_empty=True, labelled=False)
    except InputError as error:
        error.key = "vehicle_table" if error.key == "table" else error.key
        raise
    if "vehicle_count" not in columns:
        for key in [key for key in labels if key in _NUMBERS]:
            _check_numbers(labels[key], name)
    counts = [each or 1 for each in columns.pop("vehicle_count", [])]
    if not columns:
        raise refuse("no column describes the vehicles", f"Choose from: {', '.join(declared)}")
    counts = counts or [1] * len(next(iter(columns.values())))
    if sum(counts) > MAX_VEHICLES:
        raise refuse(f"there are {sum(counts):,} vehicles", f"Give at most {MAX_VEHICLES}")
    spacings = columns.get("vehicle_spacing", [])
    if len(spacings) > 1 and spacings[-1] is None and counts[-1] == 1:
        # Nothing follows the last vehicle, so any spacing serves.
        spacings[-1] = spacings[-2]

    arrays = {}
    for key, values in columns.items():
        if not isinstance(declared[key], Real):
            raise refuse(f"{key} would differ between the vehicles", "Give it outside the table, or use mixed traffic")
        for row in [row for row, value in enumerate(values, 1) if value is None]:
            raise refuse(f"{key} is empty in row {row} below the heading", "Fill it in")
        if len({np.shape(value) for value in values} - {()}) > 1:
            raise refuse(f"the lists of {key} differ in length", "Use mixed traffic for vehicles with different axles")
        arrays[key] = np.repeat(np.array(np.broadcast_arrays(*values), float), counts, axis=0)
    return Record(name, arrays)


def _check_numbers(label: Label, name: str) -> None:
    """1, 8, 1 are probably counts and 1, 2, 3 probably not, but only the heading can settle it."""
    cells = [cell.removesuffix(".0") for cell in label.values if cell]
    if set(cells) <= {"1"} or not all(map(str.isdecimal, cells)):
        return
    numbers = [float(cell) for cell in cells]
    remedy = "Head it 'vehicle_count' if it repeats the rows, or 'name' if it only tells them apart"
    if numbers != list(range(1, len(label.values) + 1)) and max(numbers) <= MAX_VEHICLES:
        raise InputError("vehicle_table", f"in {name}, '{label.heading}' may count the vehicles or name them", remedy)
    message = f"vehicle_table: in {name}, '{label.heading}' has no effect, and each row is one vehicle. {remedy}."
    warnings.warn(message, StudyWarning, stacklevel=1)


def review_vehicle_table(declared: dict[str, Parameter], table: Record) -> str | None:
    sentences = ((key, declared[key].implausible(values)) for key, values in table.arrays.items())
    return plausibility.first(sentence and f"the {key} {sentence}" for key, sentence in sentences)
