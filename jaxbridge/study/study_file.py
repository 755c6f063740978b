"""Study files."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Choice
from jaxbridge.core.plausibility import silencing
from jaxbridge.core.problems import Problems
from jaxbridge.core.request import SOLVER_KEYS, Solver
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.stock import Stock
from jaxbridge.readers.text import read_text
from jaxbridge.study import catalog
from jaxbridge.sweep.axes import SPEEDS, Axis, read_axes
from jaxbridge.sweep.job import Job, names_in
from jaxbridge.uncertainty.options import Options

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
FILES = ("csv", "netcdf", "plots")
REPORT_KEYS = ("project", "reference", "date", "figures")
_KEYS = {
    "output": ("quantities", "at", "times", "gradients", "peak_times", "files"),
    "solver": tuple(SOLVER_KEYS),
    "statistics": ("limits", "percentiles", "confidence", "worst_over"),
    "design": ("minimize", "variables", "limits"),
    "fit": ("records", "parameters", "bounds", "at", "filter", "drift"),
    "check": tuple(Rules.parameters),
    "report": REPORT_KEYS,
    "warnings": ("ignore",),
}
_TABLES = ("bridge", "traffic", "sweep", *_KEYS)


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study file, read. `bridge` and `traffic` lack the parameters that the sweep supplies."""

    path: Path
    text: str
    bridge: Any
    traffic: Any
    solver: Solver
    _tables: dict[str, dict[str, Any]]

    def run(self, **options: Any) -> "xarray.Dataset":
        """What `jaxbridge run` computes. The options are `device`, `client`, `checkpoint` and `progress`."""
        from jaxbridge.sweep.run import run_on_device

        with naming(self.path), silencing(_ignored(self._tables)):
            return run_on_device(job_of(self), **options).assign_attrs(study=self.text)


def read_study(path: str | PathLike[str]) -> Study:
    """Read a study file, and check every value in it.

    The result has the study's `bridge`, `traffic` and `solver`. Its `run()` computes what `jaxbridge run` does.
    """
    path = Path(path)
    text = read_text(path)
    with naming(path), Problems() as problems:
        tables = _parse(text)
        with problems.collect():
            if _is_stock(tables):
                bridge = stock_of(tables.get("bridge", {}), path.parent)
            else:
                bridge = _model("bridge", catalog.BRIDGES, tables, path.parent)
        with problems.collect():
            traffic = _model("traffic", catalog.TRAFFIC, tables, path.parent) if "traffic" in tables else None
        for name, keys in _KEYS.items():
            for key in [key for key in tables.get(name, {}) if key not in keys]:
                problems.add(_misplaced(key, name, keys))
        with problems.collect():
            solver = Solver(**{key: value for key, value in tables.get("solver", {}).items() if key in SOLVER_KEYS})
        _ignored(tables)
    return Study(path=path, text=text, bridge=bridge, traffic=traffic, solver=solver, _tables=tables)


def _is_stock(tables: dict[str, Any]) -> bool:
    """A check may leave the type of each bridge to its table."""
    stated = tables.get("traffic", {}) | tables.get("sweep", {})
    is_check = "check" in tables and not stated.keys() & set(SPEEDS)
    return is_check and "table" in stated and "type" not in tables.get("bridge", {})


def stock_of(shared: dict[str, Any], folder: Path) -> Stock:
    """Each of the `shared` keys holds for the kinds of bridge that have it."""
    kinds = {name: kind for name, kind in catalog.BRIDGES.items() if issubclass(kind, Bridge)}
    known = list(dict.fromkeys(key for kind in kinds.values() for key in kind.parameters))
    with Problems() as problems:
        for key in [key for key in shared if key not in known]:
            problems.add(_misplaced(key, "bridge", known))
    models = {}
    for name, kind in kinds.items():
        own = {key: value for key, value in shared.items() if key in kind.parameters}
        models[name] = kind.blank().unchecked(**kind.convert(own, folder))
    return Stock(models)


def ignored_keys(path: Path) -> tuple[str, ...]:
    """The keys whose plausibility warnings the study turns off."""
    return _ignored(_parse(read_text(path)))


def _ignored(tables: dict[str, Any]) -> tuple[str, ...]:
    models: tuple[Any, ...] = (*catalog.BRIDGES.values(), *catalog.TRAFFIC.values(), Rules)
    known = list(dict.fromkeys(["at", "displacement", *(key for model in models for key in model.parameters)]))
    names = names_in("ignore", tables.get("warnings", {}).get("ignore", ()), empty=True)
    for name in names:
        if name not in (*known, "all"):
            remedy = suggest(name, known).partition("Choose")[0] + 'Give the key that starts the warning, or "all"'
            raise InputError("ignore", f"no warning is about '{name}'", remedy)
    return tuple(known) if "all" in names else names


def has_section(study: Study, name: str) -> bool:
    return name in study._tables


def section(study: Study, name: str, needed_by: str = "") -> dict[str, Any]:
    if needed_by and name not in study._tables:
        keys = ", ".join(_KEYS.get(name, ("type",))[:3])
        raise InputError(f"[{name}]", f"`{needed_by}` needs this table, and it is missing", f"Add it, with {keys}")
    return dict(study._tables.get(name, {}))


def axes_of(study: Study, *others: Any) -> tuple[Axis, ...]:
    """The sweep, over the parameters of the study's models and of `others`."""
    models = [model for model in (study.bridge, study.traffic, *others) if model is not None]
    declared = {name: each for model in models for name, each in model.parameters.items()}
    # A check takes the rows of a table one at a time, so they need not all give the same keys.
    allow_empty = any(isinstance(model, Rules) for model in others)
    axes = read_axes(section(study, "sweep"), declared, study.path.parent, allow_empty)
    for table in ("bridge", "traffic", "check"):
        for name in [name for axis in axes for name in axis.columns if name in section(study, table)]:
            cause = f"it is in both [{table}] and [sweep], so the value is given twice"
            raise InputError(name, cause, "Remove one of the two")
    return axes


def job_of(study: Study) -> Job:
    if isinstance(study.bridge, Stock):
        raise InputError("type", "`run` needs it in [bridge], and it is missing", "For a check, use `jaxbridge check`")
    if has_section(study, "check") and not has_section(study, "traffic"):
        raise InputError("[traffic]", "`run` needs this table, and it is missing", "For a check, use `jaxbridge check`")
    section(study, "traffic", needed_by="run")
    output = {key: value for key, value in section(study, "output").items() if key != "files"}
    return Job.build(study.bridge, study.traffic, axes_of(study), solver=study.solver, **output)


def statistics_of(study: Study, job: Job) -> dict[str, Any] | None:
    """The checked arguments of `statistics`, or None if the sweep has no distributions."""
    if job.times is not None:
        if has_section(study, "statistics"):
            raise InputError(
                "[statistics]", "they are of peaks, and `times` asks for histories", "Remove one of the two"
            )
        return None
    if not any(axis.sampling for axis in job.axes):
        if has_section(study, "statistics"):
            raise InputError("[statistics]", "the sweep has no distributions", "Give one in [sweep], or remove this")
        return None
    units = {name: job.offered[name].unit for name in job.request.quantities}
    dims = [*(axis.name for axis in job.axes if not axis.sampling), "at"]
    return vars(Options.read(units, dims, **section(study, "statistics")))


def files_of(study: Study) -> tuple[str, ...] | None:
    """The kinds of file asked for, if the study says."""
    if (asked := section(study, "output").get("files")) is None:
        return None
    return tuple(Choice(name="files", meaning="", options=FILES).convert(n, Path()) for n in names_in("files", asked))


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Name this file in any error of the block that names none."""
    try:
        yield
    except InputError as error:
        error.name_file(path)
        raise


def _parse(text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(text, str(error)) from None
    if (version := tables.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError("format_version", f"this release reads version 1, not {version!r}", "Upgrade jaxbridge")
    for name, table in tables.items():
        if name not in _TABLES and isinstance(table, dict):
            raise InputError(f"[{name}]", "a study has no such table", suggest(name, _TABLES))
        if not isinstance(table, dict):
            raise InputError(name, "it stands outside any table", "Put keys below a heading such as [bridge]")
    return tables


def _syntax_error(text: str, message: str) -> InputError:
    lines = text.split("\n")
    number = int(found[1]) if (found := re.search(r"at line (\d+)", message)) else len(text.rstrip().split("\n"))
    line = lines[min(number, len(lines)) - 1].strip()[:100]
    key = f"line {number}" + (f", {line.split('=')[0].strip()}" if "=" in line or line.startswith("[") else "")
    if re.search("overwrite|twice|Duplicate", message):
        return InputError(key, "it is given twice", "Remove one of the two")
    remedies = {
        "[“”‘’]": 'Use straight quotes, "…"',
        "\u00a0": "Replace the no-break space by a plain one",
        r"\\": "Write paths with / or in single quotes",
        r"=\s*[+-]?\d+,\d": "Use a point for decimals",
        r"=\s*[+-]?[\d.]+(e[+-]?\d+)?\s*[^\d\s.e#]": 'Put a value with a unit in quotes, such as "24 m"',
    }
    remedy = next((text for pattern, text in remedies.items() if re.search(pattern, line)), "Write it as key = value")
    return InputError(key, f"{line!r} is not valid TOML ({message.split(' (at ')[0]})", remedy)


def _model(table: str, kinds: dict[str, Any], tables: dict[str, Any], folder: Path) -> Any:
    values = dict(tables.get(table, {}))
    if "type" not in values:
        raise InputError("type", f"[{table}] needs it, and it is missing", f"Choose from: {', '.join(kinds)}")
    kind = kinds[Choice(name="type", meaning="", options=tuple(kinds)).convert(values.pop("type"), folder)]
    with Problems() as problems:
        for key in [key for key in values if key not in kind.parameters]:
            problems.add(_misplaced(key, table, kind.parameters, kind.kind))
        converted = kind.convert({key: value for key, value in values.items() if key in kind.parameters}, folder)
    return kind.blank().unchecked(**converted)


def _misplaced(key: str, table: str, known: Any, kind: str = "") -> InputError:
    homes = _KEYS | {
        name: tuple(key for model in models.values() for key in model.parameters)
        for name, models in (("bridge", catalog.BRIDGES), ("traffic", catalog.TRAFFIC))
    }
    home = next((name for name, keys in homes.items() if key in keys and name != table), None)
    cause = f"[{table}]{f' of type {kind!r}' * bool(kind)} has no such key"
    return InputError(key, cause, f"Move it to [{home}]" if home else suggest(key, known))
