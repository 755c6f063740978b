"""A design problem: what may vary, what is minimised, and what is limited."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Real
from jaxbridge.sweep.axes import Axis
from jaxbridge.sweep.job import Job

Objective = Callable[[Mapping[str, Any]], Any]
_MOST_VARIABLES, _MOST_CASES = 20, 100_000
_VALUES_CHECKED = 200


@dataclass(frozen=True, kw_only=True)
class Problem:
    # Over the sweep alone, with a gradient for each variable.
    job: Job
    bounds: dict[str, tuple[float, float]]
    minimize: str | Objective
    # The quantities whose worst values the objective reads.
    objective_quantities: tuple[str, ...]
    limits: dict[str, float]

    @classmethod
    def build(
        cls, bridge: Any, traffic: Any, axes: tuple[Axis, ...], minimize: Any, variables: Any, limits: Any, **asked: Any
    ) -> "Problem":
        """`asked` holds `at` and `solver`."""
        declared = bridge.parameters | traffic.parameters
        bounds = _read_bounds(variables, declared, {name for axis in axes for name in axis.columns})
        corners = tuple(Axis(name, np.array(ends), {name: np.array(ends)}) for name, ends in bounds.items())
        first = traffic.unchecked(
            **{k: v for axis in corners + axes for k, v in axis.values(0).items() if k in traffic.parameters}
        )
        first.validate(warn=False)
        offered = bridge.quantities | traffic.quantities | first.offered()
        if not isinstance(limits := {} if limits is None else limits, dict):
            raise InputError("limits", f"{limits!r} is not a table", 'Give one such as { displacement = "5 mm" }')
        for name in limits.keys() - offered.keys():
            raise InputError("limits", f"there is no quantity '{name}'", suggest(name, offered))
        limit_values = {
            n: Real(name=f"limits.{n}", unit=offered[n].unit, meaning="").convert(v, Path()) for n, v in limits.items()
        }

        if callable(minimize):
            minimize(recorder := _RecordingValues({name: sum(ends) / 2 for name, ends in bounds.items()}, offered))
            objective_quantities = tuple(recorder.read)
        elif isinstance(minimize, str) and minimize in (*offered, *bounds):
            objective_quantities = (minimize,) if minimize in offered else ()
        else:
            cause = "it is missing" if minimize is None else f"{minimize!r} is neither a quantity nor a variable"
            raise InputError("minimize", cause, suggest(minimize, [*bounds, *offered]))
        quantities = tuple(dict.fromkeys((*objective_quantities, *limit_values))) or ("displacement",)
        job = Job.build(bridge, traffic, corners + axes, quantities=quantities, gradients=tuple(bounds), **asked)
        # Vehicles that are apart at both bounds may collide in between.
        between = {name: np.linspace(*ends, _VALUES_CHECKED) for name, ends in bounds.items()}
        dataclasses.replace(job, axes=(*(Axis(n, v, {n: v}) for n, v in between.items()), *axes)).check_journeys()
        job = dataclasses.replace(job, axes=axes)
        if job.size > _MOST_CASES:
            raise InputError("sweep", f"each design would take {job.size:,} crossings", f"Give at most {_MOST_CASES:,}")
        return cls(
            job=job, bounds=bounds, minimize=minimize, objective_quantities=objective_quantities, limits=limit_values
        )

    def sign(self, quantity: str) -> int:
        """−1 for a quantity whose worst value is its least, so that larger is always worse."""
        return -1 if self.job.offered[quantity].least else 1

    def objective(self, values: Mapping[str, Any]) -> Any:
        """Of the variables, and of the worst value of each of `objective_quantities`."""
        if callable(self.minimize):
            return self.minimize(values)
        return values[self.minimize] * (self.sign(self.minimize) if self.objective_quantities else 1)

    def from_unit_cube(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variables at points of the unit cube, and their derivatives. Wide positive ranges are spaced by ratio."""
        low, high = np.array(list(self.bounds.values())).T
        wide = (low > 0) & (high >= 20 * low)
        growth = np.log(np.where(wide, high, 1) / np.where(wide, low, 1))
        values = np.where(wide, low * np.exp(growth * points), low + (high - low) * points)
        return np.clip(values, low, high), np.where(wide, values * growth, high - low)


def _read_bounds(variables: Any, declared: dict[str, Any], swept: set[str]) -> dict[str, tuple[float, float]]:
    if not isinstance(variables, dict) or not 0 < len(variables) <= _MOST_VARIABLES:
        remedy = f"Give 1 to {_MOST_VARIABLES} parameters with bounds, such as {{ aspect_ratio = [0.02, 0.3] }}"
        raise InputError("variables", "it is missing" if variables is None else f"{variables!r} is not allowed", remedy)
    continuous = [name for name, each in declared.items() if isinstance(each, Real) and each.listed != "always"]
    bounds = {}
    for name, ends in variables.items():
        key = f"variables.{name}"
        if name not in continuous:
            raise InputError(key, "this is not a continuous parameter", suggest(name, continuous))
        if name in swept:
            raise InputError(key, "it is also swept, so the value is given twice", "Remove one of the two")
        bounds[name] = dataclasses.replace(declared[name], name=key).convert_bounds(ends)
    return bounds


class _RecordingValues(Mapping[str, float]):
    """Finds out which quantities a user's objective reads."""

    def __init__(self, variables: dict[str, float], offered: Mapping[str, Any]) -> None:
        self.variables, self.offered = variables, offered
        self.read: dict[str, float] = {}

    def __getitem__(self, name: str) -> float:
        if name in self.variables:
            return self.variables[name]
        if name not in self.offered:
            cause = f"it reads '{name}', which is neither a variable nor a quantity"
            raise InputError("minimize", cause, suggest(name, [*self.variables, *self.offered]))
        return self.read.setdefault(name, 1.0)

    def __iter__(self) -> Iterator[str]:
        return iter(self.variables)

    def __len__(self) -> int:
        return len(self.variables)
