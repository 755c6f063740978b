"""Plots of one case: mode shapes, receptance and train signatures."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.plots.curves import draw_members, widen_hidden
from jaxbridge.plots.style import label, new_figure, readable

_MOST_MODES = 12


def modes_figure(modes: xr.Dataset, height: float = 1.15) -> Figure:
    if "frame_along" in modes:
        return _frame_figure(modes, 1.5 * height)
    count = min(modes.sizes["mode"], _MOST_MODES)
    rows = -(-count // 3)
    figure = Figure(figsize=(7.2, 0.7 + height * rows), layout="constrained")
    names = [str(name) for name, variable in modes.data_vars.items() if "x" in variable.dims]
    for k in range(count):
        axes, mode = figure.add_subplot(rows, min(count, 3), k + 1), modes.isel(mode=k)
        size = max(float(abs(mode[name]).max()) for name in names) or 1
        lines = [axes.plot(modes["x"], mode[name] / size)[0] for name in names]
        axes.axhline(0, color="0.7", lw=0.6, zorder=0)
        axes.set(title=f"{k + 1}: {float(mode['frequency']):.4g} Hz", yticks=[], ylim=(1.15, -1.15))
        axes.spines["left"].set_visible(False)
    figure.supxlabel(
        "Along the deck [m]" + f" (the first {count} of {modes.sizes['mode']} modes)" * (count < modes.sizes["mode"]),
        fontsize=10,
    )
    if len(names) > 1:
        figure.legend(lines, [name.replace("_", " ") for name in names], loc="outside upper center", ncols=len(names))
    return figure


def _frame_figure(modes: xr.Dataset, height: float) -> Figure:
    count = min(modes.sizes["mode"], _MOST_MODES)
    rows = -(-count // 3)
    figure = Figure(figsize=(7.2, 0.2 + height * rows), layout="constrained")
    along, up = modes["frame_along"].values, modes["frame_up"].values
    room = 0.1 * max(np.ptp(along), np.ptp(up))
    for k in range(count):
        axes, mode = figure.add_subplot(rows, min(count, 3), k + 1), modes.isel(mode=k)
        motion = np.array([mode["frame_shape_along"], mode["frame_shape_up"]])
        motion = motion * room / np.hypot(*motion).max()
        axes.plot(along, up, color="0.7", lw=0.8)
        axes.plot(along + motion[0], up + motion[1])
        title = f"{k + 1}: {float(mode['frequency']):.4g} Hz, {100 * float(mode['damping_ratio']):.3g} %"
        limits = [(each.min() - 1.2 * room, each.max() + 1.2 * room) for each in (along, up)]
        axes.set(title=title, aspect="equal", xlim=limits[0], ylim=limits[1])
        axes.set_axis_off()
    shown = f", for the first {count} of {modes.sizes['mode']} modes" if count < modes.sizes["mode"] else ""
    figure.supxlabel(f"Frequency and damping ratio{shown}", fontsize=10)
    return figure


def receptance_figure(receptance: xr.DataArray) -> Figure:
    figure, (size, phase) = new_figure(2, sharex=True)
    angles = np.degrees(np.angle(receptance.values)).reshape(len(receptance), -1)
    for index, line in draw_members(size, abs(receptance) * 1e9).items():
        phase.plot(receptance["frequency"], angles[:, index], color=line.get_color(), ls=line.get_linestyle())
    widen_hidden(phase.lines)
    size.set(ylabel="Receptance [mm/MN]")
    phase.set(xlabel="Frequency [Hz]", ylabel="Phase [°]")
    return figure


def signature_figure(signatures: xr.DataArray) -> Figure:
    figure, (axes,) = new_figure()
    signatures = readable(signatures.transpose("wavelength", ...))
    draw_members(axes, signatures, lw=1)
    axes.set(xlabel="Wavelength v/f [m]", ylabel=label(signatures), ylim=(0, None))
    axes.grid(alpha=0.2)
    return figure
