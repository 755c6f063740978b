"""The `fit` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxbridge._version import __version__
from jaxbridge.backend.devices import check_device
from jaxbridge.cli.outputs import write_plots
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.core.errors import InputError
from jaxbridge.fitting.problem import FitProblem
from jaxbridge.fitting.result import Fit, solve, value_lines
from jaxbridge.study.folder import prepare_folder, staged_outputs
from jaxbridge.study.study_file import FILES, FORMAT_VERSION, files_of, read_study, section
from jaxbridge.sweep.progress import progress_bar

_BY_CHANNEL = ("channel", "quantity", "unit", "at", "part", "sign", "offset", "drift", "noise", "unexplained")


def fit(path: Path, out: Path, device: str) -> Exit:
    study = read_study(path)
    asked, files = section(study, "fit", needed_by="fit"), files_of(study)
    section(study, "traffic", needed_by="fit")
    for name in [name for name in ("sweep", "solver") if section(study, name)]:
        raise InputError(
            f"[{name}]", "`fit` cannot use this table", "Remove it, and state one value for each parameter"
        )
    records, parameters, bounds = (asked.get(key) for key in ("records", "parameters", "bounds"))
    at = asked.get("at", section(study, "output").get("at", 0.5))
    logger = {key: asked[key] for key in ("filter", "drift") if key in asked}
    problem = FitProblem.build(study.bridge, study.traffic, records, parameters, bounds, at, path.parent, **logger)
    check_device(device)
    prepare_folder(out)
    with progress_bar("Minima tried", None) as advance:
        found = solve(problem, device, advance)
    say(*_summary(found))
    from jaxbridge.study.writers import write_json

    with staged_outputs(out, "fit") as folder:
        write_json(folder / "fit.json", _content(found))
        for k, record in enumerate(found.records, 1):
            _write_record(folder / ("fit" if len(found.records) == 1 else f"fit_{k}"), record, files or FILES)
        write_plots(folder, found, files)
    say(f"Results are in {out}")
    return Exit.OK if found.explained else Exit.LIMITS_NOT_MET


def _summary(found: Fit) -> Iterator[str]:
    yield from value_lines(found)
    for record in found.records:
        yield f"{record.attrs['name']}: the first axle enters at {record['entry_time'].item():.3f} s"
        for each in _channels(record):
            offset, drift, noise = (f"{each[key]:.3g} {each['unit']}" for key in ("offset", "drift", "noise"))
            yield (
                f"  {each['channel']}: positive {'downward' if each['sign'] > 0 else 'upward'}, offset {offset}, "
                f"drift {drift}, noise {noise}, {100 * each['unexplained']:.0f} % of the signal unexplained"
            )


def _channels(record: Any) -> list[dict[str, Any]]:
    return [{key: record[key].values[k].item() for key in _BY_CHANNEL} for k in range(record.sizes["channel"])]


def _content(found: Fit) -> dict[str, Any]:
    content = {
        k: getattr(found, k) for k in ("explained", "values", "standard_errors", "units", "confounded", "remarks")
    }
    records = [
        {"name": each.attrs["name"]}
        | {key: each[key].item() for key in ("entry_time", "entry_time_error")}
        | {"channels": _channels(each)}
        for each in found.records
    ]
    versions = {"jaxbridge_version": __version__, "format_version": FORMAT_VERSION}
    return content | {"correlation": found.correlation.values.tolist(), "records": records} | versions


def _write_record(stem: Path, record: Any, files: tuple[str, ...]) -> None:
    from jaxbridge.study.writers import write_netcdf, write_rows

    if "netcdf" in files:
        write_netcdf(stem.with_suffix(".nc"), record)
    if "csv" in files:
        columns = {"time [s]": record["time"].values}
        for k, each in enumerate(_channels(record)):
            for kind in ("measured", "fitted"):
                columns[f"{kind}_{each['quantity']}_{k + 1} [{each['unit']}]"] = record[kind].values[:, k]
        write_rows(stem.with_suffix(".csv"), list(columns), zip(*(v.tolist() for v in columns.values()), strict=True))
