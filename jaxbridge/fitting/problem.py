"""A fit, checked and ready to run: the records, and the numbers that are sought. Nothing here loads JAX."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_FITTED_VALUES, refuse_too_many_values
from jaxbridge.core.parameters import Real
from jaxbridge.core.request import Case, GradientParameter
from jaxbridge.readers.frames import is_frame
from jaxbridge.readers.record_size import FEWEST_SAMPLES, least_samples
from jaxbridge.readers.records import Log, read_log
from jaxbridge.readers.tables import source_name, source_options
from jaxbridge.sweep.axes import SPEEDS
from jaxbridge.sweep.job import Job, check_kind, check_models, names_in, positions

_FILE_KEYS = ("file", "columns", "sheet", "encoding")
_SAMPLE_RATE = Real(name="sample_rate", unit="Hz", meaning="", above=0)
# Without bounds, a value is sought between its start divided and multiplied by a factor. It is the first for damping
# and for springs, which are seldom known well; the second for what has one of these units; and else the third.
_WIDE, _NARROW, _USUAL = 10.0, 1.4, 2.0
_NARROW_UNITS = ("Hz", "m/s", "m")


class Unknown(NamedTuple):
    """One number that is sought: a parameter or an item of a list, for all the records or for one."""

    label: str
    target: GradientParameter
    # The indices of the records that it applies to.
    records: tuple[int, ...]
    unit: str
    start: float
    low: float
    high: float

    def value(self, place: Any) -> Any:
        """At a place from 0 to 1 between the bounds. Positive ranges are spaced by ratio."""
        low, high = self.low, self.high
        return low * (high / low) ** place if low > 0 else low + (high - low) * place

    def slope(self, place: float) -> float:
        return self.value(place) * np.log(self.high / self.low) if self.low > 0 else self.high - self.low

    def place(self, value: float) -> float:
        low, high = self.low, self.high
        return float(np.log(value / low) / np.log(high / low) if low > 0 else (value - low) / (high - low))


@dataclass(frozen=True, kw_only=True)
class Passage:
    """One record, with the models at their starting values. The case has a position for each channel."""

    name: str
    log: Log
    case: Case
    # The parameters of the traffic that this record states for itself.
    own: frozenset[str]

    @property
    def elapsed(self) -> np.ndarray:
        return self.log.times - self.log.times[0]

    @property
    def measured(self) -> np.ndarray:
        """By sample and channel."""
        return np.stack([each.values for each in self.log.channels], axis=1)


@dataclass(frozen=True, kw_only=True)
class FitProblem:
    passages: tuple[Passage, ...]
    unknowns: tuple[Unknown, ...]

    @classmethod
    def build(
        cls, bridge: Any, traffic: Any, records: Any, parameters: Any, bounds: Any, at: Any, folder: Path = Path()
    ) -> "FitProblem":
        check_models(bridge, traffic, None)
        check_kind("bridge", bridge, Bridge, "Beam")
        for key, value in {"records": records, "parameters": parameters}.items():
            if value is None or (isinstance(value, list | tuple) and not value):
                raise InputError(key, "a fit needs it, and it is missing", "Give at least one")
        names, bounds = names_in("parameters", parameters), {} if bounds is None else bounds
        if not isinstance(bounds, dict):
            raise InputError(
                "bounds", f"{bounds!r} is not a table", 'Give one such as { speed = ["30 m/s", "60 m/s"] }'
            )
        for name in [name for name in bounds if name not in names]:
            raise InputError(f"bounds.{name}", "it is not among the parameters to fit", suggest(name, names))
        listed = records if isinstance(records, list | tuple) else [records]
        # Parsing takes far longer than counting lines, so most records that are too long are refused unread.
        options = [source_options(each) for each in listed]
        refuse_too_many_values(sum(least_samples(each, folder) * _count(each.get("at", at)) for each in options))
        passages = tuple(_passage(bridge, traffic, each, at, folder, k) for k, each in enumerate(listed, 1))
        refuse_too_many_values(sum(each.measured.size for each in passages))
        unknowns = tuple(each for name in names for each in _unknowns(name, passages, bounds.get(name)))
        if len(unknowns) > MAX_FITTED_VALUES:
            cause = f"they hold {len(unknowns):,} numbers, and the limit is {MAX_FITTED_VALUES}"
            raise InputError("parameters", cause, "Fit fewer")
        return cls(passages=passages, unknowns=unknowns)

    def indices(self, record: int) -> list[int]:
        """Of the unknowns that apply to a record."""
        return [i for i, each in enumerate(self.unknowns) if record in each.records]

    def start(self) -> np.ndarray:
        return np.array([each.place(np.clip(each.start, each.low, each.high)) for each in self.unknowns])

    def values(self, places: np.ndarray) -> np.ndarray:
        """The last axis of both runs over the unknowns."""
        return np.stack([each.value(places[..., i]) for i, each in enumerate(self.unknowns)], axis=-1)

    def case(self, record: int, places: np.ndarray) -> Case:
        case, indices, changed = self.passages[record].case, self.indices(record), dict[str, list[float]]()
        for i, value in zip(indices, self.values(places)[indices].tolist(), strict=True):
            changed.setdefault(self.unknowns[i].target.parameter, []).append(value)
        return case.with_values({k: np.array(v) if np.ndim(case.value(k)) else v[0] for k, v in changed.items()})


def _count(at: Any) -> int:
    """Of the sensors, which have a position each."""
    return len(at) if isinstance(at, Mapping | list | tuple) else int(np.size(at))


def _passage(bridge: Bridge, traffic: Any, record: Any, at: Any, folder: Path, number: int) -> Passage:
    """`record` is a table's source, whose long form may add `at`, `sample_rate` and parameters of the traffic."""
    options = dict(source_options(record))
    allowed = (*_FILE_KEYS, "at", "sample_rate", *traffic.parameters)
    for key in [key for key in options if key not in allowed]:
        raise InputError(f"records.{key}", "a record has no such key", suggest(key, allowed))
    source, at = {key: options[key] for key in _FILE_KEYS if key in options}, options.get("at", at)
    rate = _SAMPLE_RATE.convert(options["sample_rate"], folder) if "sample_rate" in options else None
    by_name = isinstance(at, Mapping) and len(at) > 0
    log = read_log(source, folder, rate, [str(each) for each in at] if by_name else None)
    given = list(at.values()) if by_name else at if np.ndim(at) else [at]
    places = np.concatenate([positions(each) for each in given] or [positions(given)])
    if len(places) != len(log.channels):
        headings = ", ".join(f"'{each.name}'" for each in log.channels)
        remedy = f'Give a position for each, or name those to use, as in at = {{ "{log.channels[0].name}" = 0.5 }}'
        raise InputError("at", f"it has {len(places)} position(s) for the sensors {headings}", remedy, log.path)
    if len(log.times) < FEWEST_SAMPLES:
        raise InputError("records", f"it has {len(log.times)} rows", f"Give at least {FEWEST_SAMPLES}", log.path)

    own = traffic.convert({key: value for key, value in options.items() if key in traffic.parameters}, folder)
    traffic = traffic.unchecked(**own)
    Job.build(bridge, traffic, at=np.unique(places))
    if is_frame(source["file"]):
        name = str(getattr(source["file"], "attrs", {}).get("name") or f"record {number}")
    else:
        name = os.path.basename(source_name(source))
    return Passage(name=name, log=log, case=Case(bridge, traffic, places), own=frozenset(own))


def _unknowns(name: str, passages: tuple[Passage, ...], bounds: Any) -> list[Unknown]:
    """Each record has its own speed, and its own value of what it states for itself. The others share the rest."""
    bridge, traffic, *_ = passages[0].case
    declared = bridge.parameters | traffic.parameters
    continuous = [key for key, each in declared.items() if isinstance(each, Real) and each.traced]
    if name not in continuous:
        cause = f"'{name}' is not a continuous parameter" if name in declared else f"there is no parameter '{name}'"
        raise InputError("parameters", cause, suggest(name, continuous))
    stating = [k for k, each in enumerate(passages) if each.case.value(name) is not None]
    if not stating:
        stated = ", ".join(key for key in continuous if passages[0].case.value(key) is not None)
        remedy = f"State a value to start from, or take: {stated}"
        raise InputError("parameters", f"the models do not state '{name}'", remedy)
    alone = [k for k in stating if name in SPEEDS or name in passages[k].own]
    groups = [(k,) for k in alone] + [shared for shared in [tuple(k for k in stating if k not in alone)] if shared]
    unknowns = []
    for records in groups:
        value = passages[records[0]].case.value(name)
        suffix = f", record {records[0] + 1}" if records[0] in alone and len(passages) > 1 else ""
        for item, start in enumerate(np.atleast_1d(value).tolist()):
            target = GradientParameter(name, item if np.ndim(value) else None)
            low, high = _default_bounds(declared[name], start) if bounds is None else _bounds(declared[name], bounds)
            unknowns.append(Unknown(target.name + suffix, target, records, declared[name].unit, start, low, high))
    return unknowns


def _default_bounds(declared: Real, start: float) -> tuple[float, float]:
    name = declared.name
    if not 0 < start < np.inf:
        cause = f"no range to search follows from a start of {start:g}"
        raise InputError(f"bounds.{name}", cause, "Give [lowest, highest]")
    narrow = declared.unit in _NARROW_UNITS or name in SPEEDS
    factor = _WIDE if "damping" in name or name.endswith("_stiffness") else _NARROW if narrow else _USUAL
    ceilings = (start * factor, declared.at_most, declared.below and 0.999 * declared.below)
    floors = (start / factor, declared.at_least, declared.above and 1.001 * declared.above)
    return max(each for each in floors if each is not None), min(each for each in ceilings if each is not None)


def _bounds(declared: Real, ends: Any) -> tuple[float, float]:
    return dataclasses.replace(declared, name=f"bounds.{declared.name}").convert_bounds(ends)
