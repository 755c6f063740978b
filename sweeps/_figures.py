"""What the scripts share: their options, and a plain way to draw curves."""

import argparse
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure


def options(name: str, description: str | None) -> tuple[Path, bool]:
    """The folder to write in, and whether to run at a small size."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out/papers"))
    parser.add_argument("--quick", action="store_true", help="coarse grids, for a first look")
    arguments = parser.parse_args()
    (arguments.out / name).mkdir(parents=True, exist_ok=True)
    return arguments.out / name, arguments.quick


def draw(path: Path, panels: dict[str, dict[str, xr.DataArray]], columns: int = 1) -> None:
    """Save a figure with a titled panel for each entry, and in it a labelled line for each one-dimensional array."""
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(7.2 + 2.4 * (columns - 1), 1 + 2.2 * rows), layout="constrained")
    for k, (title, curves) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, k + 1)
        for (text, curve), dashes in zip(curves.items(), ["-", "--", "-.", ":"] * len(curves), strict=False):
            curve = curve.squeeze()
            x = curve[curve.dims[0]]
            axes.plot(x, curve, dashes, lw=1.1, label=text)
        axes.set(title=title, xlabel=_label(x), ylabel=_label(curve))
        axes.title.set_fontsize(10)
        if str(curve.name).endswith("spectrum"):
            axes.set_yscale("log")
        if len(curves) > 1:
            axes.legend(fontsize=8)
    figure.savefig(path.with_suffix(".png"), dpi=150)


def _label(array: xr.DataArray) -> str:
    unit = array.attrs.get("units", "1")
    return str(array.name).replace("_", " ") + (
        "" if unit == "1" else f"\n[{unit}]" if array.dims[0] != array.name else f" [{unit}]"
    )
