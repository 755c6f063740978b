"""The check from Python, with its report."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.core.request import Solver
from jaxbridge.core.storage import write_atomically
from jaxbridge.eurocode.check import assess_all
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.situations import design_situations
from jaxbridge.report import check_settings
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.job import check_models
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.forces import Forces

if TYPE_CHECKING:
    import xarray


def check(
    bridge: Bridge,
    traffic: Traffic | None = None,
    sweep: dict[str, Any] | None = None,
    *,
    report: str | PathLike[str] | None = None,
    workbook: str | PathLike[str] | None = None,
    report_settings: dict[str, Any] | None = None,
    solver: Solver | None = None,
    device: str = "auto",
    **rules: Any,
) -> "xarray.Dataset":
    """The verdict on each bridge, over the dimension `name`, the worst first.

    `rules` are the keys of a study's [check] table: `material`, `track`, `line_speed` and the options.
    The traffic is HSLM-A unless given. `sweep` may hold a "table" of bridges, and "train".
    `report` and `workbook` are the paths of an HTML and an xlsx file to write, and `report_settings` holds the keys of
    a study's [report] table. Every `StudyWarning` is repeated in both, and in the attribute `warning_messages`; the
    variable `warnings` counts those that bear on each bridge.
    """
    study_warnings: list[str] = []
    with recorded_warnings(study_warnings):
        traffic = Forces() if traffic is None else traffic
        check_models(bridge, traffic, solver)
        axes = read_axes(sweep, bridge.parameters | traffic.parameters | Rules.parameters, allow_empty=True)
        stated = Rules(**rules)
    situations = design_situations(bridge, traffic, stated, axes, solver or Solver(), "bridge", study_warnings)
    settings = check_settings.report_settings(report_settings or {}, [each.name for each in situations])
    results = assess_all(situations, study_warnings, device, figures=report is not None and settings.any_figures)
    if report is not None:
        from jaxbridge.report.check_page import render

        write_atomically(Path(report), render(results, "", settings).encode())
    if workbook is not None:
        from jaxbridge.report import check_workbook

        write_atomically(Path(workbook), check_workbook.workbook(results, settings))
    return results.dataset()
