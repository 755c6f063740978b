"""The figures of one bridge in the check's report."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.eurocode.criteria.load_effects import UNITS, references, static_envelopes
from jaxbridge.eurocode.verification import Verification
from jaxbridge.plots.case_plots import modes_figure
from jaxbridge.plots.curves import MOST_NAMED, member_style, widen_hidden
from jaxbridge.plots.deck_plots import contours_figure, plan_figure
from jaxbridge.plots.fonts import complete_fonts
from jaxbridge.plots.style import COLOURS, new_figure, short, styled

_RED = "#b3261e"


def figures_of(found: Verification) -> dict[str, Figure]:
    case, situation = found.governing, found.situation
    if not math.isfinite(case.verdict()["acceleration"]):
        return {}
    with recorded_warnings(situation.warnings, situation.name):
        history = case.governing_history()
    with styled():
        figures = {
            "modes": modes_figure(case.analysis.modes, height=0.65),
            "envelope": envelope_figure(found),
            "history": _history_figure(history, situation.rules.limit),
        }
        if found.effects:
            figures["effects"] = _effects_figure(found)
        if "deck_plan" in case.analysis.modes:
            figures["deck"] = plan_figure(case.analysis.modes)
        if case.analysis.job.plan is not None:
            figures["contours"] = contours_figure(case.analysis.modes)
        complete_fonts(figures.values())
    return figures


def envelope_figure(found: Verification) -> Figure:
    """The acceleration against speed, with a panel for each mass."""
    rules, trains = found.situation.rules, found.cases[0].analysis.directions[0].trains
    of_row = np.array([direction.trains[i] for direction, i in found.cases[0].rows])
    curves = [np.array([c.envelope.acceleration[of_row == t].max(axis=0) for t in trains]) for c in found.cases]
    worst_first = np.argsort(-np.nan_to_num(np.hstack(curves)).max(axis=1), kind="stable")
    # The worst trains are drawn, and any others as one curve.
    named, others = np.sort(worst_first[:MOST_NAMED]), worst_first[MOST_NAMED:]
    columns = 5 if max(len(short(trains[i])) for i in named) < 13 else 3
    figure = Figure(figsize=(7.2, 2.4 + 0.17 * math.ceil((len(named) + 3) / columns)), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for axes, case, values in zip(panels, found.cases, curves, strict=True):
        speeds, peak = 3.6 * case.envelope.speeds, case.verdict()
        for k, i in enumerate(named):
            axes.plot(speeds, values[i], lw=0.9, label=short(trains[i]), **member_style(k))
        widen_hidden(axes.lines)
        if len(others):
            axes.plot(speeds, values[others].max(axis=0), "-.", color="0.6", label=f"{len(others)} others")
        axes.axhline(rules.limit, color=_RED, lw=2, label="limit")
        axes.axvline(3.6 * rules.line_speed, color="0.8", lw=3, zorder=0, label="line speed")
        axes.plot(3.6 * peak["speed"], peak["acceleration"], "ko", mfc="none", clip_on=False, label="governing")
        mass = case.situation.mass_case
        axes.set(xlabel="Speed [km/h]", title=f"{mass.capitalize()} mass" * bool(mass), xlim=speeds[[0, -1]])
        axes.grid(alpha=0.2)
    panels[0].set(ylabel="Deck acceleration [m/s²]", ylim=(0, 1.08 * max(rules.limit, found.row()["acceleration"])))
    _legend(figure, panels[0].lines, columns)
    return figure


def _legend(figure: Figure, artists: Any, columns: int) -> None:
    """Labels are given outright, since a train's name may start with an underscore."""
    figure.legend(artists, [each.get_label() for each in artists], loc="outside lower center", ncols=columns)


def _history_figure(history: xr.Dataset, limit: float) -> Figure:
    figure, (axes,) = new_figure(height=1.7)
    axes.plot(history["time"], history["acceleration"].values, lw=0.6)
    for sign in (-1, 1):
        axes.axhline(sign * limit, color=_RED, lw=1.5)
    axes.set(xlabel="Time [s]", ylabel="Acceleration\n[m/s²]")
    return figure


def _effects_figure(found: Verification) -> Figure:
    """The envelopes along the deck, side by side."""
    case, first = found.cases[0], found.effects[0]
    x, rules = first.x, case.situation.rules
    static, trains = static_envelopes(case, first, found.statics), np.max([each.design for each in found.effects], 0)
    if rules.directions == "both" and not any(each.backward for each in case.analysis.directions):
        # Forward stood for both directions. Mirroring the deck changes the sign of the shear.
        mirrored = np.apply_along_axis(lambda values: np.interp(case.analysis.length - x, x, values), -1, trains)
        shear = np.array([name == "shear" for name in first.effects])[:, None]
        trains = np.maximum(trains, np.where(shear, mirrored[::-1], mirrored))
    exceeded = trains > references(static, first.effects)
    figure = Figure(figsize=(7.2, 2.5), layout="constrained")
    panels = figure.subplots(1, len(first.effects), squeeze=False)[0]
    for i, (axes, name) in enumerate(zip(panels, first.effects, strict=True)):
        unit, factor = UNITS[name]
        signs = factor * np.array([[1], [-1]])
        label = f"{rules.phi_name} × α × {' or '.join(found.statics.classified_models)}"
        area = axes.fill_between(x, *(signs * static[:, i]), color="0.85", ec="0.5", lw=0.6, label=label)
        line, _ = axes.plot(x, (signs * trains[:, i]).T, color=COLOURS[0], label="trains, with dynamics")
        over = np.where(exceeded[:, i], signs * trains[:, i], np.nan)
        marks, _ = axes.plot(x, over.T, "o", color=_RED, ms=3, label="trains exceed it")
        axes.axhline(0, color="k", lw=0.5)
        axes.set(title=f"{name.capitalize()} [{unit}]", xlabel="Along the deck [m]")
        axes.tick_params(labelsize=8)
        if name != "shear":
            axes.invert_yaxis()
    _legend(figure, [area, line, marks], 3)
    return figure
