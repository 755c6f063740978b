"""Plots of a fit: each record beside the model, in time and in frequency."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.fitting.residuals import power_spectrum
from jaxbridge.fitting.result import Fit, values_in_words
from jaxbridge.plots.style import log_axis, pretty_unit, readable_unit, short

_STYLES: dict[str, dict[str, Any]] = {
    "record": {"color": "0.6", "lw": 1.6},
    "fit": {"color": "C0", "lw": 0.8},
    "residual": {"color": "C1", "lw": 0.6},
}


def fit_figures(fit: Fit) -> dict[str, Figure]:
    names = ["fit"] if len(fit.records) == 1 else [f"fit_{k + 1}" for k in range(len(fit.records))]
    return {name: _record_figure(record, fit) for name, record in zip(names, fit.records, strict=True)}


def _record_figure(record: xr.Dataset, fit: Fit) -> Figure:
    count, heading = record.sizes["channel"], _heading(record, fit)
    figure = Figure(figsize=(10, 0.6 + 0.2 * len(heading) + 3.2 * count), layout="constrained")
    grid = figure.add_gridspec(2 * count, 2, width_ratios=[2, 1], height_ratios=[3, 1] * count)
    for k in range(count):
        channel, history = record.isel(channel=k), figure.add_subplot(grid[2 * k, 0])
        below, spectra = (
            figure.add_subplot(grid[2 * k + 1, 0], sharex=history),
            figure.add_subplot(grid[2 * k : 2 * k + 2, 1]),
        )
        factor, unit = readable_unit(
            (channel["measured"] - channel["baseline"]).assign_attrs(units=channel["unit"].item())
        )
        measured, fitted = (factor * (channel[name] - channel["baseline"]).values for name in ("measured", "fitted"))
        curves = {"record": measured, "fit": fitted, "residual": measured - fitted}
        times, unit = (record["time"] - record["entry_time"]).values, pretty_unit(unit)
        frequencies, power = power_spectrum(times - times[0], np.stack(list(curves.values()), axis=1))
        amplitudes = np.sqrt(2 * power)
        for (name, values), amplitude in zip(curves.items(), amplitudes.T, strict=True):
            (below if name == "residual" else history).plot(times, values, **_STYLES[name])
            spectra.plot(frequencies, amplitude, label=name, zorder=3 if name == "fit" else 2, **_STYLES[name])
        history.set(ylabel=f"{channel['quantity'].item().capitalize()} [{unit}]")
        history.set_title(_title(channel), loc="left")
        history.tick_params(labelbottom=False)
        below.set(ylabel="Residual", xlabel="Time after the first axle enters [s]")
        for axis in "xy":
            log_axis(spectra, axis)
        floor = max(np.median(amplitudes[:, 2]) / 5, 1e-5 * amplitudes.max())
        spectra.set(xlabel="Frequency [Hz]", ylabel=f"Amplitude [{unit}]", ylim=(floor, 2 * amplitudes.max()))
        if not k:
            spectra.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    figure.suptitle("\n".join(heading), color="k" if fit.explained else "C1", fontsize="medium")
    return figure


def _heading(record: xr.Dataset, fit: Fit) -> list[str]:
    """The lines above the plots: the record's name, and the fitted values."""
    verdict = ", with standard errors" if fit.explained else ": the model does not explain the records"
    # No-break spaces keep each value on one line.
    values = ";  ".join(pretty_unit(each).replace(" ", "\u00a0") for each in values_in_words(fit))
    return [f"Fit to {short(record.attrs['name'])}{verdict}", *textwrap.wrap(values, 120, break_on_hyphens=False)]


def _title(channel: xr.Dataset) -> str:
    direction, part = "downward" if channel["sign"] > 0 else "upward", channel["part"].item()
    place = f"on the {part.replace('_', ' ')}" if part else f"at x/L = {channel['at'].item():.4g}"
    return (
        f"{short(channel['channel'].item())} {place}, positive {direction},"
        f" less its baseline; {100 * channel['unexplained'].item():.0f} % unexplained"
    )
