"""A fit, checked and ready to run: the records, and the numbers that are sought. Nothing here loads JAX."""

import dataclasses
import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_FITTED_VALUES, refuse_too_many_values
from jaxbridge.core.parameters import Count, Real
from jaxbridge.core.request import Case, GradientParameter
from jaxbridge.fitting.baselines import baseline_basis, without_baseline
from jaxbridge.fitting.filters import Filter, is_named, read_filters
from jaxbridge.fitting.sensors import Sensor, place_sensors
from jaxbridge.readers.frames import is_frame
from jaxbridge.readers.record_size import FEWEST_SAMPLES, least_samples
from jaxbridge.readers.records import Log, read_log
from jaxbridge.readers.tables import source_name, source_options
from jaxbridge.sweep.axes import SPEEDS
from jaxbridge.sweep.job import Job, check_kind, check_models, names_in

_FILE_KEYS = ("file", "columns", "sheet", "encoding")
_SAMPLE_RATE = Real(name="sample_rate", unit="Hz", meaning="", above=0)
# The degree of a baseline. A higher one would begin to follow the vibration.
_DRIFT = Count(name="drift", meaning="", at_least=0, at_most=8)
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
    """One record, with the models at their starting values. The case has a position for each sensor on the deck."""

    name: str
    log: Log
    case: Case
    # The parameters of the traffic that this record states for itself.
    own: frozenset[str]
    # By channel.
    sensors: tuple[Sensor, ...]
    filters: tuple[Filter, ...]
    # The degree of the polynomial that each sensor's baseline may follow.
    drift: int

    @property
    def elapsed(self) -> np.ndarray:
        return self.log.times - self.log.times[0]

    @property
    def measured(self) -> np.ndarray:
        """By sample and channel."""
        return np.stack([each.values for each in self.log.channels], axis=1)

    @functools.cached_property
    def baselines(self) -> np.ndarray:
        """By sample, a basis of the baselines that a sensor may have."""
        return baseline_basis(self.elapsed, self.drift)

    @functools.cached_property
    def levelled(self) -> np.ndarray:
        """What was measured, less all that a baseline could account for."""
        return without_baseline(self.measured, self.baselines)

    def filters_of(self, channel: int) -> list[Filter]:
        return [each for each in self.filters if each.applies_to(self.log.channels[channel].name)]


@dataclass(frozen=True, kw_only=True)
class FitProblem:
    passages: tuple[Passage, ...]
    unknowns: tuple[Unknown, ...]

    @classmethod
    def build(
        cls,
        bridge: Any,
        traffic: Any,
        records: Any,
        parameters: Any,
        bounds: Any,
        at: Any,
        folder: Path = Path(),
        *,
        filter: object = None,
        drift: object = 1,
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
        shared = {"at": at, "filter": filter, "drift": drift}
        passages = tuple(_passage(bridge, traffic, shared | dict(each), folder, k) for k, each in enumerate(options, 1))
        _check_filtered_sensors(passages)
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


def _passage(bridge: Bridge, traffic: Any, options: dict[str, Any], folder: Path, number: int) -> Passage:
    """`options` are those of a table's source, with the settings of the fit and any parameters of the traffic."""
    allowed = (*_FILE_KEYS, "at", "sample_rate", "filter", "drift", *traffic.parameters)
    for key in [key for key in options if key not in allowed]:
        raise InputError(f"records.{key}", "a record has no such key", suggest(key, allowed))
    source, at = {key: options[key] for key in _FILE_KEYS if key in options}, options["at"]
    rate = _SAMPLE_RATE.convert(options["sample_rate"], folder) if "sample_rate" in options else None
    filters, drift = read_filters(options["filter"]), options["drift"]
    drift = _DRIFT.convert(int(drift) if isinstance(drift, bool) else drift, folder)
    by_name = isinstance(at, Mapping) and len(at) > 0 and "part" not in at
    log = read_log(source, folder, rate, [str(each) for each in at] if by_name else None)
    places = list(at.values()) if by_name else list(at) if isinstance(at, list | tuple) or np.ndim(at) else [at]
    if len(places) != len(log.channels):
        headings = ", ".join(f"'{each.name}'" for each in log.channels)
        remedy = f'Give a position for each, or name those to use, as in at = {{ "{log.channels[0].name}" = 0.5 }}'
        raise InputError("at", f"it has {len(places)} position(s) for the sensors {headings}", remedy, log.path)
    if len(log.times) < FEWEST_SAMPLES:
        raise InputError("records", f"it has {len(log.times)} rows", f"Give at least {FEWEST_SAMPLES}", log.path)

    own = traffic.convert({key: value for key, value in options.items() if key in traffic.parameters}, folder)
    traffic = traffic.unchecked(**own)
    traffic.validate(warn=False)
    sensors = place_sensors(places, log.channels, traffic)
    # A case needs a position, even if every sensor rides on a vehicle.
    on_deck = np.array([each.at for each in sensors if not each.part] or [0.5])
    Job.build(bridge, traffic, at=np.unique(on_deck))
    if is_frame(source["file"]):
        name = str(getattr(source["file"], "attrs", {}).get("name") or f"record {number}")
    else:
        name = os.path.basename(source_name(source))
    return Passage(
        name=name,
        log=log,
        case=Case(bridge, traffic, on_deck),
        own=frozenset(own),
        sensors=tuple(sensors),
        filters=tuple(filters),
        drift=drift,
    )


def _check_filtered_sensors(passages: tuple[Passage, ...]) -> None:
    """Each sensor that a filter names must be in one of the records that went through it."""
    for own in dict.fromkeys(each for passage in passages for each in passage.filters):
        headings = [channel.name for each in passages if own in each.filters for channel in each.log.channels]
        for name in own.sensors or ():
            if not any(is_named(heading, name) for heading in headings):
                raise InputError("filter.sensors", f"no record has a sensor '{name}'", suggest(name, headings))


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
