"""From a design problem to its answer."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.request import Solver
from jaxbridge.design.problem import Objective, Problem
from jaxbridge.sweep.axes import SPEEDS, Axis, read_axes
from jaxbridge.sweep.execution import Progress
from jaxbridge.sweep.job import Job, check_models
from jaxbridge.sweep.run import run_job
from jaxbridge.sweep.workers import Workers, start_workers
from jaxbridge.traffic.base import Traffic

if TYPE_CHECKING:
    import xarray

# The final design is also run on a grid of speeds with this relative spacing. A peak there that exceeds the sweep's by
# more than the second figure gets a warning.
_FINE_SPACING, _HIDDEN_PEAK = 0.002, 0.01


@dataclass(frozen=True, kw_only=True)
class Design:
    """The best design found. If `feasible` is false, it is the one nearest to the limits."""

    variables: dict[str, float]
    objective: float
    feasible: bool
    # The worst value of each quantity, from `after`.
    worst: dict[str, float]
    limits: dict[str, float]
    # Ordinary sweeps: at `start` (the models' own values, or else the lower bounds), and at `variables`.
    start: dict[str, float]
    before: "xarray.Dataset"
    after: "xarray.Dataset"
    # Every design tried, in order.
    trials: "xarray.Dataset"


def optimize(
    bridge: Guideway,
    traffic: Traffic,
    sweep: dict[str, Any] | None = None,
    *,
    minimize: str | Objective,
    variables: dict[str, Any],
    limits: dict[str, Any] | None = None,
    at: Any = (0.5,),
    solver: Solver | None = None,
    device: str = "auto",
) -> Design:
    """Choose `variables`, each given as [lowest, highest], so that no quantity passes its limit anywhere in the sweep.

    `minimize` names a variable, or a quantity for its worst value. It may also be a function, differentiable by
    JAX, of a mapping that holds the variables and the worst value of any quantity.

    The result has the `variables` found, the `objective`, the `worst` value of each quantity, whether the design is
    `feasible`, the sweeps `before` and `after`, and the `trials`.
    """
    check_models(bridge, traffic, solver)
    axes = read_axes(sweep, bridge.parameters | traffic.parameters)
    return solve(Problem.build(bridge, traffic, axes, minimize, variables, limits, at=at, solver=solver), device)


def solve(problem: Problem, device: str, advance: Progress | None = None) -> Design:
    """`advance` is called with each number of designs that have been evaluated."""
    with start_workers(device, fixed_width=True) as workers:
        import xarray

        from jaxbridge.design.descent import search
        from jaxbridge.design.evaluations import Evaluations

        evaluations = Evaluations(problem, workers, advance)
        variables = dict(zip(problem.bounds, problem.from_unit_cube(search(evaluations))[0].tolist(), strict=True))
        stated = {name: problem.job.case(0).value(name) for name in problem.bounds}
        start = {
            name: float(v if np.ndim(v) == 0 and v is not None else problem.bounds[name][0])
            for name, v in stated.items()
        }
        before, after = _sweep_at(problem.job, start, workers), _sweep_at(problem.job, variables, workers, warn=True)
        worst = _worst(problem, after)
        _warn_of_hidden_peaks(problem, variables, worst, workers)

    declared, named = problem.job.declared | problem.job.offered, not callable(problem.minimize)
    tried = dict(zip(problem.bounds, problem.from_unit_cube(evaluations.points)[0].T, strict=True))
    columns: dict[str, Any] = {
        name: ("trial", values, {"units": declared[name].unit}) for name, values in tried.items()
    }
    about = {"units": declared[str(problem.minimize)].unit, "minimize": problem.minimize} if named else {"units": "1"}
    columns["objective"] = ("trial", evaluations.objective, about)
    met = all(problem.sign(name) * (worst[name] - limit) <= 0 for name, limit in problem.limits.items())
    return Design(
        variables=variables,
        objective=(variables | worst)[str(problem.minimize)]
        if named
        else evaluations.objective_and_gradients(
            evaluations.best(1, 0)[0], [problem.sign(q) * worst[q] for q in problem.objective_quantities]
        )[0],
        feasible=met and not after["status"].any(),
        worst=worst,
        limits=problem.limits,
        start=start,
        before=before,
        after=after,
        trials=xarray.Dataset(
            columns | {"feasible": ("trial", evaluations.violation == 0)},
            {"trial": 1 + np.arange(len(evaluations.violation))},
        ),
    )


def _sweep_at(job: Job, variables: dict[str, float], workers: Workers, warn: bool = False) -> "xarray.Dataset":
    """As one entry of a design axis, so that the search's compiled program serves."""
    design = Axis("design", np.zeros(1), {name: np.array([value]) for name, value in variables.items()})
    bridge, traffic, *_ = job.template.with_values(variables)
    job = dataclasses.replace(job, axes=(design, *job.axes), gradients=())
    results = run_job(job, workers, warn=False).isel(design=0, drop=True)
    from jaxbridge.sweep.results import provenance, warn_of_problems

    if warn:
        warn_of_problems(dataclasses.replace(job, bridge=bridge, traffic=traffic, axes=job.axes[1:]), results)
    return results.assign_attrs(provenance(bridge, traffic, leave_out=set(job.swept) - set(variables)))


def _worst(problem: Problem, results: "xarray.Dataset") -> dict[str, float]:
    failed = math.nan if results["status"].any() else 0
    signs = {name: problem.sign(name) for name in problem.job.request.quantities}
    return {name: sign * float((sign * results[name]).max()) + failed for name, sign in signs.items()}


def _warn_of_hidden_peaks(
    problem: Problem, variables: dict[str, float], worst: dict[str, float], workers: Workers
) -> None:
    job = problem.job
    if (speeds := next((axis for axis in job.axes if axis.name in SPEEDS and len(axis) > 1), None)) is None:
        return
    low, high = speeds.labels.min(), speeds.labels.max()
    fine = np.geomspace(low, high, min(math.ceil(math.log(high / low) / _FINE_SPACING), 3000) + 16)
    axes = tuple(Axis(axis.name, fine, {axis.name: fine}) if axis is speeds else axis for axis in job.axes)
    results = _sweep_at(dataclasses.replace(job, axes=axes), variables, workers)
    from jaxbridge.sweep.results import worst_case

    for name, found in _worst(problem, results).items():
        if problem.sign(name) * (found - worst[name]) > _HIDDEN_PEAK * abs(worst[name]):
            speed = fine[worst_case(results[name])[speeds.name]]
            message = (
                f"The speed grid is too coarse to have caught a resonance: at {speeds.name} = {speed:.5g}, "
                f"{name} reaches {found:.4g}, against {worst[name]:.4g} on the grid. Sweep more speeds."
            )
            warnings.warn(message, StudyWarning, stacklevel=4)
