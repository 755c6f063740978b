"""A glance at a data set of histories: a few of its cases, on a panel for each quantity."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.plots.style import case_in_words, label, new_figure, note, readable, short
from jaxbridge.sweep.results import with_role

_MOST_CASES, _MOST_PANELS = 4, 8


def data_set_figures(results: xr.Dataset) -> dict[str, Figure]:
    """Only the cases that are drawn are read, since the rest may not fit in memory."""
    names, status = with_role(results, "history")[:_MOST_PANELS], results["status"]
    flat = np.unique(np.linspace(0, status.size - 1, _MOST_CASES).round().astype(int))
    cases = [dict(zip(status.dims, map(int, np.unravel_index(each, status.shape)), strict=True)) for each in flat]
    figure, panels = new_figure(len(names), 1.4 + 1.9 * len(names), sharex=True)
    for name, axes in zip(names, panels, strict=True):
        column = {dim: 0 for dim in results[name].dims if dim not in (*status.dims, "time")}
        drawn = [readable(results[name].isel(case | column).sortby("time")) for case in cases]
        for case, history in zip(cases, drawn, strict=True):
            axes.plot(history["time"], history, lw=0.8, label=case_in_words(results, case) or short(name))
        axes.set_title(label(drawn[0]), loc="left")
        note(axes, case_in_words(results, column))
    panels[-1].set_xlabel("Time after the first axle enters [s]")
    title = f"{len(cases)} of {status.size:,} cases" if len(cases) < status.size else None
    figure.legend(handles=panels[0].lines, title=title, loc="outside lower center", ncols=1 + (status.ndim == 1))
    return {"histories": figure}
