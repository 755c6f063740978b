"""The check from Python, with its report."""

import math
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.core.request import Solver
from jaxbridge.core.storage import write_atomically
from jaxbridge.eurocode.check import CheckResults, assess_all, seek_remedies
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.situations import Refusal, design_situations
from jaxbridge.report import check_settings
from jaxbridge.report.route_tables import route_of
from jaxbridge.study.study_file import stock_of
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.job import check_kind, check_models
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.forces import Forces

if TYPE_CHECKING:
    import xarray


def check(
    bridge: Bridge | None,
    traffic: Traffic | None = None,
    sweep: dict[str, Any] | None = None,
    *,
    report: str | PathLike[str] | None = None,
    workbook: str | PathLike[str] | None = None,
    report_settings: dict[str, Any] | None = None,
    solver: Solver | None = None,
    device: str = "auto",
    keep_going: bool = False,
    **rules: Any,
) -> "xarray.Dataset":
    """The verdict on each bridge, over the dimension `name`, the worst first.

    `rules` are the keys of a study's [check] table: `material`, `track`, `line_speed` and the options.
    The traffic is HSLM-A unless given. `sweep` may hold a "table" of bridges, and "train". If `bridge` is None, the
    table's column `type` gives the kind of each. A bridge whose input is bad raises `InputError` before any train runs;
    with `keep_going` it gets the verdict "bad input" and a warning, and the others are checked.
    `report` and `workbook` are the paths of an HTML and an xlsx file to write, and `report_settings` holds the keys of
    a study's [report] table. Every `StudyWarning` is repeated in both, and in the attribute `warning_messages`; the
    variable `warnings` counts those that bear on each bridge. `allowed_speed` is over `name` and `route_train`.
    """
    study_warnings: list[str] = []
    with recorded_warnings(study_warnings):
        traffic = Forces() if traffic is None else traffic
        bridges = stock_of({}, Path()) if bridge is None else bridge
        if bridge is None:
            check_kind("traffic", traffic, Traffic, "Forces")
        else:
            check_models(bridge, traffic, solver)
        axes = read_axes(sweep, bridges.parameters | traffic.parameters | Rules.parameters, allow_empty=True)
        stated = Rules(**rules)
    refused = list[Refusal]() if keep_going else None
    situations = design_situations(
        bridges, traffic, stated, axes, solver or Solver(), "bridge", study_warnings, refused
    )
    names = [each.name for each in situations] + [each.name for each in refused or ()]
    settings = check_settings.report_settings(report_settings or {}, names)
    results = assess_all(situations, study_warnings, device, report is not None and settings.any_figures, refused)
    for each in results.refused:
        warnings.warn(str(each.named_error()), StudyWarning, stacklevel=2)
    plots: dict[str, dict[str, str]] = {}

    def write(found: CheckResults) -> None:
        if report is not None:
            from jaxbridge.report.check_page import render

            write_atomically(Path(report), render(found, "", settings, plots).encode())
        if workbook is not None:
            from jaxbridge.report import check_workbook

            write_atomically(Path(workbook), check_workbook.workbook(found, settings))

    # The remedies can take long, so the verdicts are written first.
    write(results)
    if results.awaiting_remedies:
        results = seek_remedies(results, device)
        write(results)
    return _with_route(results)


def _with_route(results: CheckResults) -> "xarray.Dataset":
    data, route = results.dataset(), route_of(results)
    by_bridge = {row.bridge: row.by_train for row in route.rows}
    speeds = [
        [by_bridge[name][train].allowed if train in by_bridge[name] else math.nan for train in route.trains]
        for name in data["name"].values
    ]
    return data.assign(allowed_speed=(("name", "route_train"), speeds, {"units": "m/s"})).assign_coords(
        route_train=route.trains
    )
