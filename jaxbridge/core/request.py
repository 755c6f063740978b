"""What is asked of a crossing, and what comes back. Every engine uses these types."""

import enum
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np

from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.lazy import Array
from jaxbridge.core.parameters import Choice, Flag, Parameter, Real

if TYPE_CHECKING:
    import xarray

SOLVER_KEYS: dict[str, Parameter] = {
    item.name: item
    for item in (
        Choice(
            name="method",
            meaning="The integrator",
            options=("auto", "exact", "exponential", "rk4", "newmark"),
            default="auto",
        ),
        Real(name="time_step", unit="s", meaning="The longest step; turns off error control", above=0, default=None),
        Flag(name="error_estimate", meaning="Rerun each case with finer steps and report the change", default=False),
        Choice(
            name="precision", meaning="Precision of the time loop", options=("float64", "float32"), default="float64"
        ),
    )
}


@dataclass(frozen=True, kw_only=True)
class Solver:
    """Overrides of the numerical method. The defaults meet the promised accuracy."""

    method: str = "auto"
    time_step: float | str | None = None
    error_estimate: bool = False
    precision: str = "float64"

    def __post_init__(self) -> None:
        for name, declared in SOLVER_KEYS.items():
            if getattr(self, name) is not None or declared.default is not None:
                object.__setattr__(self, name, declared.convert(getattr(self, name), Path()))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a crossing is solved. All of this is fixed at compile time."""

    solver: Solver = Solver()
    # The largest `Estimate.capacity` among the cases, or None when their values are traced.
    capacity: int | None = None
    # In a fused kernel: "case", or "mode" if a case of many modes may be shared among threads. Otherwise None.
    thread_for_each: Literal["case", "mode"] | None = None
    # How many times the results are being differentiated: 0, 1 or 2.
    derivatives: int = 0

    @property
    def loop_precision(self) -> str:
        """A gradient depends on which of two close events holds the peak, and float32 cannot tell them apart."""
        return "float64" if self.derivatives else self.solver.precision


@dataclass(frozen=True, kw_only=True)
class Request(Settings):
    """The part of a job that is fixed at compile time."""

    quantities: tuple[str, ...]


class Status(enum.IntEnum):
    OK = 0
    DIVERGED = 1
    NOT_CONVERGED = 2
    TOO_MANY_STEPS = 3
    NOT_SMOOTH = 4


CAUSES = {
    Status.DIVERGED: "the response grew without bound (an unstable system, or a time_step too long for the method)",
    Status.NOT_CONVERGED: "finer steps or more iterations kept changing the answer",
    Status.TOO_MANY_STEPS: "the crossing needs more steps than the limit",
    Status.NOT_SMOOTH: "a shape of the structure jumps at a point that is not among its `joints`",
}


class Case(NamedTuple):
    """A bridge, its traffic, and the positions to read, as fractions of the deck."""

    bridge: Any
    traffic: Any
    at: Array
    # 1 if the traffic enters at the far end of the deck. It is data, so 0 shares that program, and None does not.
    backward: Array = None

    def value(self, name: str) -> Any:
        """Of a parameter of either model."""
        return getattr(self.bridge if name in self.bridge.parameters else self.traffic, name)

    def with_values(self, values: dict[str, Any]) -> "Case":
        """The case with converted or traced values put into whichever model has them."""
        bridge, traffic = (
            model.unchecked(**{name: value for name, value in values.items() if name in model.parameters})
            for model in (self.bridge, self.traffic)
        )
        return self._replace(bridge=bridge, traffic=traffic)


class GradientParameter(NamedTuple):
    """What a gradient is taken with respect to: a parameter, or one item of a list."""

    parameter: str
    item: int | None = None

    @property
    def name(self) -> str:
        return self.parameter if self.item is None else f"{self.parameter}_{self.item + 1}"


class PerturbedCase(NamedTuple):
    """A case as a function of `size` changes to its parameters. Gradients are taken with respect to those, at zero."""

    case: Callable[[Array], Case]
    size: int = 0


class Outcome(NamedTuple):
    """One crossing. Each dict maps a quantity to an array over the positions."""

    peaks: dict[str, Array]
    times: dict[str, Array]
    # The change in each peak on a finer rerun; empty unless the solver asks for it.
    errors: dict[str, Array]
    # With a leading axis over the changed parameters; empty if there are none.
    gradients: dict[str, Array]
    status: Array
    # If the user fixes the step: roughly the longest that would be accurate.
    accurate_step: Array = None


def warn_of_long_step(solver: Solver, accurate_steps: Array) -> None:
    """`accurate_steps` holds the `Outcome.accurate_step` of each case."""
    if solver.time_step is None:
        return
    shortest = float(np.fmin.reduce(np.ravel(accurate_steps)))
    if float(solver.time_step) > shortest:
        message = (
            f"time_step: {solver.time_step:g} s is probably too long for the promised accuracy, and it turns off the "
            f"control of the error. Leave it out, or give at most {shortest:.2g} s."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)


class Estimate(NamedTuple):
    """What is known of a case without solving it."""

    # An upper estimate, held against the limit on steps.
    steps: Array
    # An array size that the case needs at compile time. A larger one must give the same answer.
    capacity: Array
    # How many numbers the case holds in arrays of that size.
    storage: Array
    # Scalars that do not depend on the speed, by their names in `sweep.results.CHARACTERISTICS`.
    characteristics: dict[str, Array]


# run(kernel, case, *arrays): a pure, hashable function, compiled once and run. It returns NumPy arrays.
Runner = Callable[..., Any]


class Engine(Protocol):
    """A way to solve one case; a module can serve as one. It is called with float64 enabled."""

    def estimate(self, case: Case, request: Request) -> Estimate:
        """Pure and cheap."""

    def solve(self, perturbed: PerturbedCase, request: Request) -> Outcome:
        """Pure."""

    def history(self, case: Case, request: Request, run: Runner) -> "xarray.Dataset":
        """Signed responses of concrete models over the dimension `time`, each with `units` and `long_name`."""

    def modes(self, bridge: Any, run: Runner) -> "xarray.Dataset":
        """`frequency` over `mode`, ascending, and shapes over `mode` and `x`."""
