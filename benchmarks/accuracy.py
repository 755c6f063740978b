"""What precision and step cost in error."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxbridge as jb
from benchmarks.jobs import job
from benchmarks.measuring import Table, isolated, warm
from benchmarks.ode_peers import scipy_peer

MODELS = (
    "linear",
    "2,000 axles",
    "truss",
    "curved beam",
    "arch",
    "continuous",
    "modal",
    "moving mass",
    "half car",
    "sprung masses, rough road",
)


def _float32_errors(name: str, device: str) -> list[float]:
    warnings.simplefilter("ignore", jb.StudyWarning)
    work, names = job(name), ["displacement", "acceleration"]
    double, single = (
        work.run(work.speeds(64), quantities=names, solver=jb.Solver(precision=p), device=device)
        for p in ("float64", "float32")
    )
    return [np.abs(single[q].values / double[q].values - 1).max() for q in names]


def float32(device: str, out: Path) -> Table:
    rows = [[name, *(f"{error:.0e}" for error in isolated(_float32_errors, name, device)[0])] for name in MODELS]
    return [["Job", "Displacement", "Acceleration"], *rows]


def _curves(name: str, device: str) -> dict[str, list[tuple[float, float]]]:
    """Microseconds a case and worst error, for each method: first with its own steps, then with fixed ones."""
    work = job(name)
    speeds, exact = work.speeds(2041), scipy_peer(work, "DOP853", 20_000)(work.speeds(9), 1e-10)
    steps = {
        "exact" if name == "linear" else "exponential": (0.03, 0.005),
        "rk4": (0.004, 0.001),
        "newmark": (0.002, 0.0003),
    }

    def point(**solver: object) -> tuple[float, float]:
        def run() -> np.ndarray:
            return work.run(speeds, solver=jb.Solver(**solver), device=device).displacement.values[::255, 0]

        error = np.abs(run() / exact - 1).max()
        return 1e6 * warm(run, 3) / len(speeds), error

    return {
        method: [point(method=method, time_step=step) for step in (None, *np.geomspace(*ends, 3))]
        for method, ends in steps.items()
    }


def error_against_cost(device: str, out: Path) -> Table:
    table = [["Job", "Method, with its own steps", "µs a case", "Worst error"]]
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2, sharex=True, sharey=True), ("linear", "truss"), strict=True):
        for method, (own, *fixed) in isolated(_curves, name, device)[0].items():
            (line,) = axes.loglog(*zip(*fixed, strict=True), ".-", label=method)
            axes.loglog(*own, "*", markersize=11, color=line.get_color())
            table.append([name, method, f"{own[0]:.0f}", f"{own[1]:.0e}"])
        axes.axhline(0.002, color="k", ls="--", lw=1, label="promised")
        axes.set(title=f"{name}; stars: automatic steps", xlabel="µs a case", ylabel="Worst error in peak deflection")
        axes.label_outer()
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False)
    figure.savefig(out / "error_cost.png", dpi=110)
    return table
