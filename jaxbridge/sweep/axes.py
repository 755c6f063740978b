"""The axes of a sweep, from lists, ranges, tables and distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_CASES
from jaxbridge.core.parameters import Count, Parameter, Real, Source
from jaxbridge.core.problems import Problems
from jaxbridge.readers.frames import is_frame
from jaxbridge.readers.parameter_table import Label, read_parameter_table
from jaxbridge.sweep.distributions import Distribution, is_distribution
from jaxbridge.sweep.sampling import SAMPLE, Sampling, outermost

SPEEDS = ("speed", "speed_parameter")


@dataclass(frozen=True)
class Axis:
    """Parameters that vary together. A column is a float array if it can be, and otherwise a list."""

    name: str
    labels: np.ndarray
    columns: dict[str, Any]
    # The columns of a table that are not parameters, by name.
    label_columns: dict[str, Label] = field(default_factory=dict)
    # How the values were drawn, on the axis of samples.
    sampling: Sampling | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def values(self, index: int) -> dict[str, Any]:
        picked = {name: column[index] for name, column in self.columns.items()}
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in picked.items()}

    def take(self, indices: Any) -> "Axis":
        def pick(column: Any) -> Any:
            return column[indices] if isinstance(column, np.ndarray) else [column[i] for i in indices]

        columns = {name: pick(column) for name, column in self.columns.items()}
        carried = {name: each._replace(values=each.values[indices]) for name, each in self.label_columns.items()}
        return Axis(self.name, self.labels[indices], columns, carried)

    def extremes(self) -> Sequence[int]:
        """The entries that validation must see: the ends of a numeric axis, the outermost samples, or else all."""
        if self.sampling is not None:
            return outermost(list(self.columns.values()))
        if self.name in self.columns and isinstance(self.columns[self.name], np.ndarray):
            return sorted({int(np.argmin(self.labels)), int(np.argmax(self.labels))})
        return range(len(self))

    def place(self, index: int) -> str:
        """How a message about an entry starts, if its label is not simply its value."""
        places = {"row": "in row '{}' of the table, ", SAMPLE: "in sample {} of the distributions, "}
        return places.get(self.name, "").format(self.labels[index])


def read_axes(
    sweep: dict[str, Any] | None, declared: dict[str, Parameter], folder: Path = Path(), allow_empty: bool = False
) -> tuple[Axis, ...]:
    """With `allow_empty`, an empty cell of the table is None, for a key that its row does not give.

    A cell that cannot be read then holds its `InputError`, so that a check can go on with the other rows.
    """
    sweep = {} if sweep is None else sweep
    if not isinstance(sweep, dict):
        remedy = 'Give one such as {"speed": [40, 50]}, or {"table": frame} for a case in each row of a table'
        raise InputError("sweep", f"{repr(sweep)[:80]} is not a dict", remedy)
    uncertain = tuple(name for name, spec in sweep.items() if name in declared and is_distribution(spec))
    axes, ranges, distributions, sampling = {}, {}, {}, None
    with Problems() as problems:
        for name, spec in sweep.items():
            with problems.collect():
                if name not in (known := [*declared, "table", "samples"]):
                    raise InputError(name, "there is no such parameter to sweep", suggest(name, known))
                if name in uncertain:
                    distributions[name] = Distribution.read(declared[name], spec)
                elif name in declared and _is_range(name, spec):
                    ranges[name] = Range.read(declared[name], spec)
        if uncertain or ("samples" in sweep and "samples" not in declared):
            with problems.collect():
                sampling = Sampling.read(sweep.get("samples"), uncertain)
        for name, spec in sweep.items():
            with problems.collect():
                if name == "table":
                    names, columns, carried = read_parameter_table(
                        spec, folder, declared, allow_empty, keep_errors=allow_empty
                    )
                    axes[name] = Axis("row", names, {key: as_column(each) for key, each in columns.items()}, carried)
                elif name in declared and name not in uncertain and not _is_range(name, spec):
                    axes[name] = _listed(declared[name], spec, folder)
        # A few words can ask for more values than memory holds, so ranges and samples are counted before they are made.
        sizes = [*map(len, axes.values()), *(each.count for each in ranges.values()), sampling.size if sampling else 1]
        refuse_too_many(math.prod(sizes))
        for name, each in ranges.items():
            with problems.collect():
                axes[name] = _listed(declared[name], each.values(), folder)
        if sampling and len(distributions) == len(uncertain):
            axes[uncertain[0]] = Axis(SAMPLE, 1 + np.arange(sampling.size), sampling.draw(distributions), {}, sampling)
    for name in [name for name in (axes["table"].columns if "table" in axes else ()) if name in sweep]:
        cause = "it is both an axis and a column of the table, so the value is given twice"
        raise InputError(name, cause, "Remove one of the two")
    return tuple(axes[name] for name in sweep if name in axes)


def refuse_too_many(cases: int) -> None:
    if cases > MAX_CASES:
        cause = f"it has {float(min(cases, 10**300)):.3g} cases, and the limit is {MAX_CASES:,}"
        raise InputError("sweep", cause, "Take fewer values, or split the study")


def as_column(values: list[Any]) -> Any:
    return np.array(values) if all(isinstance(value, int | float) for value in values) else values


def labels_of(declared: Parameter, column: Any) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return column
    return np.array([str(declared.label(value)) for value in column], dtype=object)


def _is_range(name: str, spec: Any) -> bool:
    return name != "table" and isinstance(spec, dict) and "file" not in spec and not is_frame(spec)


def _listed(declared: Parameter, spec: Any, folder: Path) -> Axis:
    name = declared.name
    if isinstance(declared, Source):
        families = {family.lower(): members for family, members in declared.families}
        items = spec if isinstance(spec, list | tuple | np.ndarray) else [spec]
        spec = [each for item in items for each in families.get(str(item).strip().lower(), [item])]
    if isinstance(spec, str | dict) or is_frame(spec) or not hasattr(spec, "__len__") or getattr(spec, "ndim", 1) == 0:
        raise InputError(
            name, f"{spec!r} is not an axis", "Give a list, or { start, stop, num }, or { start, stop, step }"
        )
    if len(spec) == 0:
        raise InputError(name, "the axis is empty", "Give at least one value")
    refuse_too_many(len(spec))
    if isinstance(declared, Real) and (declared.listed == "never" or (declared.listed == "allowed" and _flat(spec))):
        column = declared.convert_many(spec)
    else:
        column = as_column([declared.convert(value, folder) for value in spec])
    labels = labels_of(declared, column)
    distinct, counts = np.unique(labels, return_counts=True)
    if len(distinct) < len(labels):
        raise InputError(name, f"the value {distinct[np.argmax(counts)]} is given twice", "List each value once")
    return Axis(name, labels, {name: column})


def _flat(spec: Any) -> bool:
    return getattr(spec, "ndim", 0) == 1 or not any(isinstance(value, list | tuple | np.ndarray) for value in spec)


@dataclass(frozen=True)
class Range:
    """Evenly spaced values, sized before any are made."""

    start: float
    stop: float
    count: int

    @classmethod
    def read(cls, declared: Parameter, spec: dict[str, Any]) -> "Range":
        name = declared.name
        for key in spec:
            if key not in ("start", "stop", "num", "step"):
                raise InputError(
                    f"{name}.{key}", "a range has no such key", suggest(key, ("start", "stop", "num", "step"))
                )
        if set(spec) not in ({"start", "stop", "num"}, {"start", "stop", "step"}):
            raise InputError(name, "the range is incomplete or says too much", "Give start, stop, and num or step")
        if not isinstance(declared, Real | Count):
            raise InputError(name, "it is not a number, so it has no range", "Give a list")

        def number(key: str) -> float:
            return Real(name=f"{name}.{key}", unit=declared.unit or "1", meaning="").convert(spec[key], Path())

        start, stop = number("start"), number("stop")
        if "num" in spec:
            count = Count(name=f"{name}.num", meaning="", at_most=MAX_CASES).convert(spec["num"], Path())
            return cls(start, stop, count)
        step = number("step")
        if step == 0 or (stop - start) / step < 0:
            raise InputError(f"{name}.step", "it never reaches stop, so the axis is empty", "Give a step towards stop")
        steps = math.floor(min((stop - start) / step, 1e300) * (1 + 1e-12) + 1e-9)
        return cls(start, stop if math.isclose(start + steps * step, stop) else start + steps * step, steps + 1)

    def values(self) -> np.ndarray:
        """With rounding noise taken off, so that 0.3 can be selected as 0.3."""
        values = np.linspace(self.start, self.stop, self.count)
        size = max(abs(self.start), abs(self.stop), 1e-280)
        tidy = np.round(values, 12 - math.ceil(math.log10(size)))
        tidy = np.where(np.abs(tidy - values) <= 1e-15 * size, tidy, values)
        tidy[[-1, 0]] = values[[-1, 0]]
        return tidy
