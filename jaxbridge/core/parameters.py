"""A parameter is declared once. Validation, sweeps, column headers and the reference docs follow from that."""

import functools
import math
import numbers
import operator
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.plausibility import Range, likely_meaning, out_of_range
from jaxbridge.core.recorded_warnings import recorded_warnings

REQUIRED: Any = type("Required", (), {"__repr__": lambda _: "required"})()


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """What every kind of parameter has. A default of None makes it optional."""

    meaning: str
    unit: str = ""
    default: Any = REQUIRED
    name: str = ""
    # The parameter that holds this one's value, if this is only a part of it.
    part_of: str = ""

    @property
    def traced(self) -> bool:
        """Whether values are data to the compiled program; otherwise each value is compiled on its own."""
        return False

    def convert(self, value: Any, folder: Path) -> Any:
        """The checked value in SI. Paths are relative to `folder`. Converting twice changes nothing."""
        raise NotImplementedError

    def label(self, value: Any) -> Any:
        """How a converted value appears on an axis of the results."""
        return value

    def allowed(self) -> str:
        """The valid values, in words."""
        raise NotImplementedError

    def implausible(self, value: Any) -> str | None:
        """A sentence on a converted value that is valid but unlikely, or None."""
        return None

    def refuse(self, value: Any) -> InputError:
        return InputError(self.name, f"{value!r} is not allowed", f"Give {self.allowed()}")


@dataclass(frozen=True, kw_only=True)
class Real(Parameter):
    """A continuous physical value, or a list of them."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    infinite: bool = False
    listed: Literal["never", "allowed", "always"] = "never"
    # In SI. A value outside it gets a warning.
    plausible: Range | None = None
    # Whether `Model.prepared` uses it up, so that JAX never sees it and it has no gradient.
    preparatory: bool = False

    @property
    def traced(self) -> bool:
        return not self.preparatory

    def convert(self, value: Any, folder: Path) -> Any:
        if holds_tracer(value):
            if self.preparatory:
                raise InputError(self.name, "it has no derivative", "Give a plain number, or put it in a sweep")
            import jax.numpy as jnp

            return jnp.stack(value) if isinstance(value, list | tuple) else value
        if isinstance(value, list | tuple | range) or np.ndim(value) > 0:
            if self.listed == "never":
                raise InputError(self.name, "takes one value, not a list", "To try several, put it in the sweep")
            if len(value) == 0:
                raise InputError(self.name, "the list is empty", f"Give {self.allowed()}")
            return self.convert_many(value)
        if self.listed == "always":
            raise self.refuse(value)
        return float(self.convert_many([value])[0])

    def convert_many(self, values: Sequence[Any] | np.ndarray) -> np.ndarray:
        """Single values as one read-only array."""
        numeric = hasattr(values, "dtype") and values.dtype.kind in "fiu" and not hasattr(values, "units")
        array = np.array(values if numeric else [self._to_si(value) for value in values], dtype=float)
        if array.ndim != 1:
            raise self.refuse(values)
        valid = self.permits(array)
        if not valid.all():
            culprit = values[int(np.argmin(valid))]
            raise self.refuse(culprit if isinstance(culprit, str) else float(array[np.argmin(valid)]))
        array.flags.writeable = False
        return array

    def permits(self, values: Any) -> Any:
        """Whether each of the values, which may be traced, lies within the bounds."""
        valid = (abs(values) < math.inf) | ((values == math.inf) & self.infinite)
        bounds = (self.above, self.at_least, self.below, self.at_most)
        for bound, holds in zip(bounds, (operator.gt, operator.ge, operator.lt, operator.le), strict=True):
            if bound is not None:
                valid &= holds(values, bound)
        return valid

    def convert_bounds(self, ends: Any) -> tuple[float, float]:
        """A range to search, given as [lowest, highest]."""
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(self.name, f"{ends!r} is not a pair of bounds", "Give [lowest, highest]")
        low, high = map(float, self.convert_many(ends))
        if not low < high < np.inf:
            raise InputError(self.name, "the bounds are not finite and rising", "Give [lowest, highest]")
        return low, high

    def refuse(self, value: Any) -> InputError:
        error = super().refuse(value)
        bare = isinstance(value, float) and value > 0
        meant = likely_meaning(value, self.unit, self.plausible) if bare and self.plausible else ""
        return InputError(error.key, error.cause, f"{meant} {error.remedy}".lstrip())

    def implausible(self, value: Any) -> str | None:
        if self.plausible is None or value is None or is_tracer(value):
            return None
        return out_of_range(value, self.unit, self.plausible)

    def _to_si(self, value: Any) -> float:
        if hasattr(value, "magnitude") and hasattr(value, "units"):  # a Pint quantity, from any registry
            value = f"{value.magnitude} {value.units:~}"
        if isinstance(value, str):
            from jaxbridge.core.units import to_si

            return to_si(value, self.unit, self.name)
        value = _plain(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise self.refuse(value)
        try:
            return float(value)
        except OverflowError:
            return math.inf

    def label(self, value: Any) -> Any:
        return " ".join(f"{item:.12g}" for item in value) if np.ndim(value) else value

    def allowed(self) -> str:
        bounds = {"above": self.above, "at least": self.at_least, "below": self.below, "at most": self.at_most}
        limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
        noun = {"never": "a number", "allowed": "a number or a list of numbers", "always": "a list of numbers"}
        unit = "" if self.unit in ("", "1") else f", in {self.unit} or with a unit"
        return f"{noun[self.listed]} {limits}".strip() + unit + (", or inf" if self.infinite else "")


@dataclass(frozen=True, kw_only=True)
class Count(Parameter):
    """A whole number."""

    at_least: int = 1
    at_most: int
    # "size" fixes the shape of arrays; "padded" does too, but a sweep pads all to the largest; "label" does not.
    role: Literal["size", "padded", "label"] = "size"

    @property
    def traced(self) -> bool:
        return self.role == "label"

    def convert(self, value: Any, folder: Path) -> Any:
        if self.traced and holds_tracer(value):
            return value
        value = int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 20 else _plain(value)
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (number and self.at_least <= value <= self.at_most and value == int(value)):
            raise self.refuse(value)
        return int(value)

    def allowed(self) -> str:
        return f"a whole number from {self.at_least} to {self.at_most:,}"


@dataclass(frozen=True, kw_only=True)
class WholeNumbers(Parameter):
    """A list of whole numbers, which is fixed at compile time."""

    at_least: int = 1
    at_most: int

    def convert(self, value: Any, folder: Path) -> Any:
        items = value if isinstance(value, list | tuple) or np.ndim(value) else [value]
        one = Count(name=self.name, meaning=self.meaning, at_least=self.at_least, at_most=self.at_most)
        if not len(items):
            raise self.refuse(value)
        return tuple(one.convert(item, folder) for item in items)

    def label(self, value: Any) -> Any:
        return " ".join(map(str, value))

    def allowed(self) -> str:
        return f"a list of whole numbers from {self.at_least} to {self.at_most}"


@dataclass(frozen=True, kw_only=True)
class Flag(Parameter):
    """True or false. A `factor` only multiplies a term, so both values share one compiled program."""

    factor: bool = False

    @property
    def traced(self) -> bool:
        return self.factor

    def convert(self, value: Any, folder: Path) -> Any:
        if not isinstance(_plain(value), bool):
            raise self.refuse(value)
        return bool(value)

    def allowed(self) -> str:
        return "true or false"


@dataclass(frozen=True, kw_only=True)
class Choice(Parameter):
    """One of a few names."""

    options: tuple[str, ...]
    # Pairs of an option and other words for it.
    synonyms: tuple[tuple[str, tuple[str, ...]], ...] = ()

    def convert(self, value: Any, folder: Path) -> Any:
        if (option := self.match(value)) is None:
            raise InputError(self.name, f"{value!r} is not known", suggest(value, self.options))
        return option

    def match(self, value: Any) -> str | None:
        """The option that the value names. Letter case, spaces, hyphens and underscores do not count."""
        spellings = [(each, each) for each in self.options]
        spellings += [(option, word) for option, words in self.synonyms for word in words]
        typed = _letters(value) if isinstance(value, str) else None
        return next((option for option, word in spellings if _letters(word) == typed), None)

    def allowed(self) -> str:
        return "one of " + ", ".join(f'"{option}"' for option in self.options)


@dataclass(frozen=True, kw_only=True)
class Source(Parameter):
    """A name or a file, which `read(value, folder)` turns into a `Record` of arrays."""

    read: Callable[[Any, Path], "Record"]
    accepts: str
    # Names that stand for several values on a sweep axis.
    families: tuple[tuple[str, tuple[str, ...]], ...] = ()
    # Gives a sentence on a record whose values are unlikely, or None.
    review: Callable[[Any], str | None] | None = None
    # Whether `Model.prepared` uses it up, so that JAX never sees it.
    preparatory: bool = False

    @property
    def traced(self) -> bool:
        return not self.preparatory

    def convert(self, value: Any, folder: Path) -> Any:
        if isinstance(value, Record):
            return value
        messages: list[str] = []
        with recorded_warnings(messages):
            record = self.read(value, folder)
        return replace(record, warnings=tuple(messages))

    def implausible(self, value: Any) -> str | None:
        if self.review is None or value is None or any(map(is_tracer, value.arrays.values())):
            return None
        return (sentence := self.review(value)) and f"in {value.name}, {sentence}"

    def label(self, value: Any) -> Any:
        return value.name

    def allowed(self) -> str:
        return self.accepts


@dataclass(frozen=True, eq=False)
class Record:
    """Named float arrays, read from a file or a catalogue. `notes` is hashable and fixed at compile time."""

    name: str
    arrays: dict[str, Any]
    notes: Any = None
    # What its reader warned of, which a later check repeats in its report.
    warnings: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> Any:
        return self.arrays[key]

    def __repr__(self) -> str:
        return repr(self.name)

    def with_arrays(self, **arrays: Any) -> Self:
        """A copy with some arrays replaced."""
        return replace(self, arrays=self.arrays | arrays)

    def padded(self, size: int) -> "Record":
        """The same thing with longer arrays, if that is possible: records of one size share a program."""
        return self


@dataclass(frozen=True)
class Padded:
    """The value of a padded `Count` inside a sweep: a traced number, and the largest that it can be."""

    value: Any
    capacity: int


def parameter(unit: str, meaning: str, **options: Any) -> Any:
    """Declare a continuous parameter of a model, in the SI `unit` ("1" for a ratio).

    Options: `default` (None makes it optional), the bounds `above`, `at_least`, `below` and `at_most`, and
    `plausible`, a pair (lowest, highest) outside which a value gets a `PlausibilityWarning`.
    """
    return Real(unit=unit, meaning=meaning, **options)


def count(meaning: str, **options: Any) -> Any:
    return Count(meaning=meaning, **options)


def whole_numbers(meaning: str, **options: Any) -> Any:
    return WholeNumbers(meaning=meaning, **options)


def flag(meaning: str, **options: Any) -> Any:
    return Flag(meaning=meaning, **options)


def choice(meaning: str, *options: str, default: Any = REQUIRED, synonyms: dict[str, str] | None = None) -> Any:
    """`synonyms` gives other words for an option, with commas between them."""
    pairs = tuple((option, tuple(words.split(","))) for option, words in (synonyms or {}).items())
    return Choice(meaning=meaning, options=options, default=default, synonyms=pairs)


def source(meaning: str, **options: Any) -> Any:
    return Source(meaning=meaning, **options)


@functools.lru_cache(1024)
def _letters(text: str) -> str:
    return re.sub(r"[\s_\-–/]", "", unicodedata.normalize("NFKC", text).lower())


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") and np.ndim(value) == 0 else value


def is_tracer(value: Any) -> bool:
    """Found by name, so that checking input never imports JAX."""
    kind: type = type(value)
    return _is_tracer_type(kind)


@functools.lru_cache(256)
def _is_tracer_type(kind: Any) -> bool:
    return any(each.__name__ == "Tracer" for each in kind.__mro__)


def holds_tracer(value: Any) -> bool:
    if isinstance(value, Record):
        return any(map(is_tracer, value.arrays.values()))
    return any(map(is_tracer, value)) if isinstance(value, list | tuple) else is_tracer(value)
