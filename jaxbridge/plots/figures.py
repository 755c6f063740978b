"""One call from any result to its figures."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from jaxbridge.core.errors import InputError
from jaxbridge.core.storage import write_atomically
from jaxbridge.design.search import Design
from jaxbridge.fitting.result import Fit
from jaxbridge.plots import case_plots, deck_plots
from jaxbridge.plots.data_set_plots import data_set_figures
from jaxbridge.plots.design_plots import design_figures
from jaxbridge.plots.fit_plots import fit_figures
from jaxbridge.plots.fonts import complete_fonts
from jaxbridge.plots.history_plots import history_figures
from jaxbridge.plots.notebook import Figures
from jaxbridge.plots.statistics_plots import statistics_figures
from jaxbridge.plots.style import png, styled
from jaxbridge.plots.sweep_plots import sweep_figures
from jaxbridge.uncertainty.statistics import is_sampled, statistics


def plot(result: Any, folder: str | PathLike[str] | None = None) -> dict[str, Figure]:
    """Matplotlib figures, by name, of what `run`, `history`, `modes`, `receptance`, `signature` or `optimize` returned.

    It also draws what `statistics` or `fit` returned.
    With a `folder`, each is also saved there as a PNG. In a notebook, the figures show themselves.
    A history also gets its spectrum and, if it was read at five or more positions, its envelopes along the deck.
    """
    return draw(lambda: _figures(result), folder)


def draw(make: Callable[[], dict[str, Figure]], folder: str | PathLike[str] | None) -> dict[str, Figure]:
    """Make figures in our style, and save them if there is a folder."""
    with styled():
        figures = Figures(make())
        complete_fonts(figures.values())
    if folder is not None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            write_atomically(Path(folder) / f"{name}.png", png(figure))
    return figures


def _figures(result: Any) -> dict[str, Figure]:
    if isinstance(result, Design):
        return design_figures(result)
    if isinstance(result, Fit):
        return fit_figures(result)
    if isinstance(result, xr.DataArray) and result.name in ("receptance", "signature"):
        return {str(result.name): getattr(case_plots, f"{result.name}_figure")(result)}
    if isinstance(result, xr.Dataset):
        if "status" in result.data_vars and "time" in result.dims:
            return data_set_figures(result)
        if "percentile" in result.dims or is_sampled(result):
            return statistics_figures(result if "percentile" in result.dims else statistics(result))
        if "status" in result.data_vars:
            return sweep_figures(result if "at" in result.dims else result.expand_dims("at", axis=-1))
        if "mode" in result.dims:
            figures = {"modes": case_plots.modes_figure(result)}
            if "deck_plan" in result:
                figures |= {"deck": deck_plots.plan_figure(result), "deck_modes": deck_plots.contours_figure(result)}
            return figures
        if "time" in result.dims:
            return history_figures(result)
    raise InputError(
        "result", f"this {type(result).__name__} is not a result", "Pass the whole of what jaxbridge returned"
    )
