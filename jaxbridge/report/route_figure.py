"""The allowed speed of each train along the line."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxbridge.eurocode.check import CheckResults
from jaxbridge.plots.curves import member_style
from jaxbridge.plots.fonts import complete_fonts
from jaxbridge.plots.style import png, short, styled
from jaxbridge.report.route_tables import Route, route_of

_MOST_TRAINS, _MOST_NAMED_BRIDGES = 10, 45
_MARKERS = "osD^vP<>Xp"


def route_png(results: CheckResults, dpi: int = 200) -> bytes:
    with styled():
        figure = route_figure(route_of(results))
        complete_fonts([figure])
        return png(figure, dpi)


def route_figure(route: Route) -> Figure:
    """A row for each bridge. A filled mark is a restriction, with a line to the speed that was wanted."""
    restricted_first = sorted(route.trains, key=lambda train: not route.limiting(train)[0])
    trains = [each for each in route.trains if each in restricted_first[:_MOST_TRAINS]]
    count, columns = len(route.rows), 4
    height = (
        1.1
        + min(count, _MOST_NAMED_BRIDGES) * max(0.06 * len(trains), 0.2)
        + 0.2 * math.ceil((len(trains) + 3) / columns)
    )
    figure = Figure(figsize=(7.2, min(height, 9.5)), layout="constrained")
    axes, handles = figure.subplots(), []
    speeds = [3.6 * each.allowed for row in route.rows for each in row.by_train.values()]
    # A train that is allowed at no computed speed is drawn at the left edge.
    left = 20 * math.floor(0.9 * np.nanmin([*speeds, *(3.6 * row.line_speed for row in route.rows)]) / 20) - 20
    for k, train in enumerate(trains):
        style: dict[str, Any] = {"color": member_style(k)["color"], "marker": _MARKERS[k], "ms": 5, "ls": ""}
        handles.append(Line2D([], [], label=short(train), **style))
        own = [(place, row.by_train[train]) for place, row in enumerate(route.rows) if train in row.by_train]
        y = np.array([place for place, _ in own]) + 0.8 * ((k + 0.5) / len(trains) - 0.5)
        allowed, wanted = 3.6 * np.array([(each.allowed, each.wanted) for _, each in own]).T
        allowed, held = np.nan_to_num(allowed, nan=left), np.array([bool(each.limited_by) for _, each in own])
        axes.hlines(y[held], allowed[held], wanted[held], color=style["color"], lw=1)
        axes.plot(allowed[held], y[held], clip_on=False, in_layout=False, **style)
        axes.plot(allowed[~held], y[~held], mfc="white", **style)
    places, line_speeds = np.arange(count), [3.6 * row.line_speed for row in route.rows]
    axes.vlines(line_speeds, places - 0.5, places + 0.5, color="0.75", lw=3, zorder=0)
    handles.append(Line2D([], [], color="0.75", lw=3, label="line speed"))
    handles.append(Line2D([], [], color="k", marker="o", ms=5, lw=1, label="filled: restricted"))
    for place in places[1::2]:
        axes.axhspan(place - 0.5, place + 0.5, color="0.96", lw=0, zorder=-1)
    named = places[:: math.ceil(count / _MOST_NAMED_BRIDGES)]
    names = [short(route.rows[i].bridge) + (" *" if route.rows[i].caveat else "") for i in named]
    axes.set_yticks(named, names, fontsize=8.5)
    notes = ["* see its other criteria"] if any(row.caveat for row in route.rows) else []
    notes += ["at the left edge: no computed speed passes"] if np.isnan(speeds).any() else []
    axes.set(xlabel="; ".join(["Allowed speed [km/h]", *notes]), xlim=(left, None), ylim=(count - 0.5, -0.5))
    axes.grid(axis="x", alpha=0.2)
    figure.legend(handles, [str(each.get_label()) for each in handles], loc="outside lower center", ncols=columns)
    return figure
