"""The trains of a line, each with its speeds and how often it runs. Nothing here loads JAX."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_AXLES
from jaxbridge.core.parameters import Count, Flag, Parameter, Real, Record, Source
from jaxbridge.core.plausibility import AXLE_SPACING, warn_implausible
from jaxbridge.core.problems import Problems
from jaxbridge.readers.parameter_table import read_parameter_table
from jaxbridge.readers.tables import source_name
from jaxbridge.traffic.fatigue_trains import FATIGUE_SPEEDS, MIXES
from jaxbridge.traffic.trains import HSLM_A, HSLM_B, is_hslm, read_train, review_train

ACCEPTS = 'a table with a row for each train, a list of such rows, or a mix of Annex D such as "standard mix"'
# In m/s, with a little room for a speed that was rounded in another unit.
_SAME_SPEED = 0.02


class Service(NamedTuple):
    """How one train runs. What is None is not stated."""

    name: str
    # None for traffic that is not a named train, such as a list of axles or coaches.
    train: Record | None
    top_speed: float | None = None
    service_speed: float | None = None
    # On each track.
    trains_per_day: float | None = None
    fatigue_only: bool = False
    # N and d of HSLM-B.
    axle_count: int | None = None
    axle_spacing: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Timetable(Record):
    services: tuple[Service, ...] = ()


def _mix_named(value: object) -> str | None:
    words = re.sub(r"[\s_\-]+", " ", value.strip().lower()) if isinstance(value, str) else ""
    return words if words in MIXES else None


def _read_train_or_mix(value: object, folder: Path) -> Record:
    mix = _mix_named(value)
    return read_train(value, folder) if mix is None else Record(mix, {})


def _speed(name: str) -> Real:
    return Real(name=name, unit="m/s", meaning="", at_least=1, at_most=200, plausible=(5, 112))


_COLUMNS: dict[str, Parameter] = {
    "train": Source(name="train", meaning="", read=_read_train_or_mix, accepts="a train's name or its file"),
    "top_speed": _speed("top_speed"),
    "service_speed": _speed("service_speed"),
    "trains_per_day": Real(name="trains_per_day", unit="1", meaning="", at_least=0, plausible=(0, 1e3)),
    "fatigue_only": Flag(name="fatigue_only", meaning=""),
    "axle_count": Count(name="axle_count", meaning="", at_most=MAX_AXLES),
    "axle_spacing": Real(name="axle_spacing", unit="m", meaning="", above=0, plausible=AXLE_SPACING),
}


def read_timetable(source: object, folder: Path) -> Timetable:
    if _mix_named(source) or (isinstance(source, str) and is_hslm(source.upper())):
        source = [source]
    is_listed = isinstance(source, list | tuple)
    services: list[Service] = []
    with Problems() as problems:
        rows = _listed_rows(source, folder) if isinstance(source, list | tuple) else _table_rows(source, folder)
        for row in rows:
            with problems.collect():
                services += _services_of(row)
    if not services:
        raise InputError("trains", "the list is empty", f"Give {ACCEPTS}")
    names = [each.name for each in services]
    for name in [name for name in names if names.count(name) > 1]:
        raise InputError("trains", f"'{name}' is listed twice", "List each train once, or give each row its own name")
    return Timetable("the listed trains" if is_listed else source_name(source), {}, services=tuple(services))


def _table_rows(source: object, folder: Path) -> Iterator[dict[str, Any]]:
    declared = _COLUMNS | {"file": replace(_COLUMNS["train"], name="file")}
    table = read_parameter_table(source, folder, declared, allow_empty=True, labelled=False, key="trains")
    names = table.labels["name"].values if "name" in table.labels else [""] * len(table.names)
    for index, name in enumerate(names):
        cells = {key: column[index] for key, column in table.columns.items()} | {"name": name.strip() or None}
        row = {key: value for key, value in cells.items() if value is not None}
        if "file" in row and row.setdefault("train", row["file"]) is not row.pop("file"):
            cause = f"row {index + 1} below the header has both a train and a file"
            raise InputError("trains", cause, "Keep one of the two. A train's own name goes in a column `name`")
        yield row


def _listed_rows(items: list[Any] | tuple[Any, ...], folder: Path) -> Iterator[dict[str, Any]]:
    for item in items:
        row = item if isinstance(item, dict) else {"train": item}
        row = {"train" if key == "file" else key: value for key, value in row.items()}
        for key in row.keys() - {"name", *_COLUMNS}:
            raise InputError(f"trains.{key}", "a train has no such key", suggest(key, ["name", *_COLUMNS]))
        yield {key: str(value) if key == "name" else _COLUMNS[key].convert(value, folder) for key, value in row.items()}


def _services_of(row: dict[str, Any]) -> list[Service]:
    """One row, which may stand for the ten trains of HSLM-A or for a mix."""
    if "train" not in row:
        which = f"'{row['name']}'" if "name" in row else "a row"
        raise InputError("trains", f"{which} has no train", "Give its file or its standard name under `train`")
    train = row["train"]
    _review(row)
    stated = Service(**{"name": train.name} | row)
    if train.name in MIXES:
        shares = MIXES[train.name]
        stated = stated._replace(fatigue_only=row.get("fatigue_only", True))
    elif train.name == "HSLM-A":
        shares = dict.fromkeys(HSLM_A, 0)
    else:
        # The check knows the load models by their names.
        return [_with_own_speed(stated._replace(name=train.name) if is_hslm(train.name) else stated)]
    services = []
    for name, usual in shares.items():
        if stated.trains_per_day is None:
            per_day = float(usual) or None
        else:
            per_day = stated.trains_per_day * (usual / sum(shares.values()) if usual else 1 / len(shares))
        member = stated._replace(name=name, train=read_train(name, Path()), trains_per_day=per_day)
        if name in FATIGUE_SPEEDS:
            # The row's speeds only hold back the faster trains of a mix.
            top = min(FATIGUE_SPEEDS[name], stated.top_speed or FATIGUE_SPEEDS[name])
            member = member._replace(top_speed=top, service_speed=min(top, stated.service_speed or top))
        services.append(member)
    return services


def _with_own_speed(service: Service) -> Service:
    """A train of Annex D runs at the code's speed, unless its row says otherwise."""
    own = FATIGUE_SPEEDS.get(service.train.name) if service.train else None
    if own is None:
        return service
    top = service.top_speed or max(own, service.service_speed or 0)
    return service._replace(top_speed=top, service_speed=service.service_speed or min(own, top))


def _review(row: dict[str, Any]) -> None:
    train = row["train"]
    name = row.get("name", train.name)
    if is_hslm(name) and not is_hslm(train.name):
        raise InputError("trains", f"{train.name} is named '{name}', which is a load model", "Give it another name")
    for key in row.keys() & {"axle_count", "axle_spacing"} if train.name != HSLM_B else ():
        raise InputError(key, f"for '{name}', only HSLM-B takes it", "Leave the cell empty")
    if ("axle_count" in row) != ("axle_spacing" in row):
        raise InputError("trains", "HSLM-B needs both N and d", "Give axle_count and axle_spacing together")
    if row.get("service_speed", 0) > row.get("top_speed", float("inf")) + _SAME_SPEED:
        raise InputError("service_speed", f"for '{name}', it is above top_speed", "Correct one of them")
    if row.get("fatigue_only") and "trains_per_day" not in row and train.name not in MIXES:
        raise InputError("trains_per_day", f"'{name}' is for fatigue only, and lacks it", "Give a number")
    for key in row.keys() & _COLUMNS.keys() - {"train"}:
        if doubt := _COLUMNS[key].implausible(row[key]):
            warn_implausible(key, f"for '{name}', {doubt}")
    if train.arrays and (doubt := review_train(train)):
        warn_implausible("train", f"in {train.name}, {doubt}")
