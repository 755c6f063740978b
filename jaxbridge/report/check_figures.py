"""The figures of one bridge in the check's report."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria.load_effects import UNITS, LoadEffects
from jaxbridge.eurocode.verification import Verification, governing_case
from jaxbridge.plots.case_plots import modes_figure
from jaxbridge.plots.curves import MOST_NAMED, member_style, widen_hidden
from jaxbridge.plots.deck_plots import contours_figure, plan_figure
from jaxbridge.plots.fonts import complete_fonts
from jaxbridge.plots.style import COLOURS, new_figure, short, styled
from jaxbridge.sweep.deck_variables import with_deck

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
        deck = with_deck(case.analysis.modes, case.analysis.bridge, situation.rules.paths)
        if "deck_plan" in deck:
            figures["deck"] = plan_figure(deck)
        if case.analysis.job.plan is not None:
            figures["contours"] = contours_figure(deck)
        complete_fonts(figures.values())
    return figures


def _curve(cases: list[Assessment], trains: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Speeds in km/h, and the highest acceleration at each under these trains, on any track and in any direction.

    It is NaN at the speeds at which they do not run.
    """
    own = [(case.envelope, case.rows_of(train)) for case in cases for train in trains if train in case.analysis.trains]
    speeds = np.unique(np.concatenate([case.envelope.speeds for case in cases]))
    curves = [np.interp(speeds, e.speeds, e.acceleration[rows].max(axis=0), np.nan, np.nan) for e, rows in own]
    return 3.6 * speeds, np.fmax.reduce(curves)


def envelope_figure(found: Verification) -> Figure:
    """The acceleration against speed, with a panel for each mass."""
    rules, trains = found.situation.rules, [each.name for each in found.situation.services if not each.fatigue_only]
    by_mass: dict[str, list[Assessment]] = {}
    for case in found.cases:
        by_mass.setdefault(case.situation.mass_case, []).append(case)
    worst_first = np.argsort([-np.nan_to_num(_curve(found.cases, [each])[1]).max() for each in trains], kind="stable")
    # The worst trains are drawn, and any others as one curve.
    named, others = np.sort(worst_first[:MOST_NAMED]), worst_first[MOST_NAMED:]
    columns = 5 if max(len(short(trains[i])) for i in named) < 13 else 3
    figure = Figure(figsize=(7.2, 2.4 + 0.17 * math.ceil((len(named) + 3) / columns)), layout="constrained")
    panels = figure.subplots(1, len(by_mass), sharey=True, squeeze=False)[0]
    slowest = min(case.analysis.speeds[0] for case in found.cases)
    for axes, (mass, cases) in zip(panels, by_mass.items(), strict=True):
        peak = governing_case(cases).verdict()
        for k, i in enumerate(named):
            axes.plot(*_curve(cases, [trains[i]]), lw=0.9, label=short(trains[i]), **member_style(k))
        widen_hidden(axes.lines)
        if len(others):
            axes.plot(*_curve(cases, [trains[i] for i in others]), "-.", color="0.6", label=f"{len(others)} others")
        axes.axhline(rules.limit, color=_RED, lw=2, label="limit")
        axes.axvline(3.6 * rules.line_speed, color="0.8", lw=3, zorder=0, label="line speed")
        axes.plot(3.6 * peak["speed"], peak["acceleration"], "ko", mfc="none", clip_on=False, label="governing")
        title = f"{mass.capitalize()} mass" if mass else ""
        axes.set(xlabel="Speed [km/h]", title=title, xlim=(3.6 * slowest, 3.6 * rules.top_speed))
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


def _along_deck(groups: list[LoadEffects], name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Of one effect: its sections, and by sign the static models, the trains and what those are held against.

    Of several sections at one position, it takes that where the trains come nearest to the static models.
    """
    first, rows = groups[0], groups[0].effects == name
    x, static, reference = first.lines.x[rows], first.static_models[:, rows], first.reference[:, rows]
    trains, analysis = np.max([each.design[:, rows] for each in groups], axis=0), first.analysis
    if analysis.situation.rules.directions == "both" and not any(each.backward for each in analysis.directions):
        # Forward stood for both directions. Mirroring the deck changes the sign of the shear.
        mirrored = np.array([np.interp(analysis.length - x, x, each) for each in trains])
        trains = np.maximum(trains, mirrored[::-1] if name == "shear" else mirrored)
    if name == "stress":
        # The most stressed node may be in tension at one section and in compression at the next.
        turned = static[1] > static[0]
        static, trains, reference = (np.where(turned, each[::-1], each) for each in (static, trains, reference))
    order = np.lexsort((-(trains / reference).max(axis=0), x))
    kept = order[np.unique(x[order], return_index=True)[1]]
    return x[kept], static[:, kept], trains[:, kept], reference[:, kept]


def _effects_figure(found: Verification) -> Figure:
    """The envelopes along the deck, side by side, on the track that is worst."""
    worst = max(found.effects, key=lambda each: (each.design / each.reference).max())
    groups = [each for each in found.effects if each.analysis.situation.track == worst.analysis.situation.track]
    models = " or ".join(name for name in found.statics[0].alpha if name != "SW/2")
    figure = Figure(figsize=(7.2, 2.5), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(worst.names), squeeze=False)[0], worst.names, strict=True):
        (unit, factor), (x, static, trains, reference) = UNITS[name], _along_deck(groups, name)
        signs, label = factor * np.array([[1], [-1]]), f"{found.situation.rules.phi_name} × α × {models}"
        area = axes.fill_between(x, *(signs * static), color="0.85", ec="0.5", lw=0.6, label=label)
        line, _ = axes.plot(x, (signs * trains).T, color=COLOURS[0], label="trains, with dynamics")
        over = np.where(trains > reference, signs * trains, np.nan)
        marks, _ = axes.plot(x, over.T, "o", color=_RED, ms=3, label="trains exceed it")
        axes.axhline(0, color="k", lw=0.5)
        axes.set(title=f"{name.capitalize()} [{unit}]", xlabel="Along the deck [m]")
        axes.tick_params(labelsize=8)
        if name in ("moment", "deflection"):
            axes.invert_yaxis()
    _legend(figure, [area, line, marks], 3)
    return figure
