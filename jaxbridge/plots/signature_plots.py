"""Plots of train signatures against HSLM-A, and of the estimates that follow from them."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.plots.case_plots import signature_figure
from jaxbridge.plots.curves import member_style
from jaxbridge.plots.style import short
from jaxbridge.traffic.signature import Estimate

_MOST_BRIDGES, _MOST_TRAINS = 6, 6


def coverage_figure(signatures: xr.DataArray, envelope: xr.DataArray) -> Figure:
    """A train is covered at the wavelengths where its curve stays in the shaded area."""
    figure = signature_figure(signatures)
    axes = figure.axes[0]
    kilonewtons = envelope.values / 1e3
    axes.fill_between(envelope["wavelength"].values, kilonewtons, color="0.87", ec="0.45", lw=0.8, zorder=0)
    axes.set(
        title="Shaded: the envelope of HSLM-A1 to A10", ylim=(0, 1.05 * max(kilonewtons.max(), axes.get_ylim()[1]))
    )
    return figure


def estimates_figure(estimates: Sequence[Estimate]) -> Figure:
    """The worst trains on the worst bridges, against speed."""
    worst_first = sorted(estimates, key=lambda each: -each.lir.max())
    bridges = list(dict.fromkeys(each.bridge for each in worst_first))[:_MOST_BRIDGES]
    shown = [each for each in worst_first if each.bridge in bridges]
    # Each bridge's worst train comes before any bridge's second worst.
    by_rank = sorted(
        shown, key=lambda each: [other.train for other in shown if other.bridge == each.bridge].index(each.train)
    )
    trains = list(dict.fromkeys(each.train for each in by_rank))[:_MOST_TRAINS]
    columns = min(len(bridges), 2)
    rows = math.ceil(len(bridges) / columns)
    figure, lines = Figure(figsize=(7.2, 1.4 + 2.2 * rows), layout="constrained"), {}
    for number, bridge in enumerate(bridges, 1):
        axes = figure.add_subplot(rows, columns, number)
        for each in [each for each in shown if each.bridge == bridge and each.train in trains]:
            colour, marker = member_style(trains.index(each.train))["color"], "o" if np.size(each.speeds) == 1 else ""
            (lines[each.train],) = axes.plot(3.6 * each.speeds, each.lir, color=colour, lw=1, marker=marker)
            axes.plot(3.6 * each.speeds, each.der, color=colour, lw=1, ls=":", marker=marker, mfc="none")
        axes.set(title=short(bridge), xlabel="Speed [km/h]", ylabel="Acceleration [m/s²]", ylim=(0, None))
        axes.grid(alpha=0.2)
    figure.suptitle("Estimates for the first mode, under the worst trains. Solid: LIR. Dotted: DER", fontsize=10)
    figure.legend(lines.values(), map(short, lines), loc="outside lower center", ncols=3)
    return figure
