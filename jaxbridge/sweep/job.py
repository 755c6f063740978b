"""A sweep, checked and ready to run. Nothing here loads JAX, so bad input is refused at once."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxbridge.bridges import lanes
from jaxbridge.bridges.base import Bridge, Guideway
from jaxbridge.bridges.deck.points import PlanPoints
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_HISTORY_VALUES, MAX_POSITIONS, MAX_RESULT_VALUES
from jaxbridge.core.model import Model
from jaxbridge.core.parameters import Flag, Parameter, Real, holds_tracer
from jaxbridge.core.plausibility import first, warn_implausible
from jaxbridge.core.problems import Problems
from jaxbridge.core.quantities import AMPLIFICATION, OF_AXLES, Quantity
from jaxbridge.core.request import Case, GradientParameter, Request, Solver
from jaxbridge.sweep.axes import Axis
from jaxbridge.sweep.plausibility import implausible_together, position_on_support, warn_of_values
from jaxbridge.sweep.profile_checks import (
    check_profile_meets_deck,
    check_profiles,
    check_traffic_crosses,
    warn_of_missed_obstacle,
    warn_of_uncovered_crossing,
)
from jaxbridge.sweep.times import read_times
from jaxbridge.traffic.base import Traffic, refuse_varying_forces

_AT = Real(name="at", unit="1", meaning="Positions, as fractions of the deck", at_least=0, at_most=1, listed="allowed")
_MOST_CORNERS = 20_000

Way = TypeVar("Way", bound=Guideway)


@dataclass(frozen=True, kw_only=True)
class Job:
    bridge: Guideway
    traffic: Traffic
    axes: tuple[Axis, ...]
    at: np.ndarray
    request: Request
    gradients: tuple[GradientParameter, ...] = ()
    peak_times: bool = False
    # The points in plan for which `at` stands, if it was not given as fractions.
    plan: PlanPoints | None = None
    # Whether the traffic enters at the far end of the deck: see `Case.backward`.
    backward: bool | None = None
    # If given, the histories at these times are kept in place of the peaks.
    times: np.ndarray | None = None
    # Whether forces may vary in time. The railway check adds up the effects of constant axles, so its jobs refuse that.
    takes_varying_forces: bool = False
    # `checked` fills in the next two. The peaks or the histories that this very traffic offers.
    of_traffic: dict[str, Quantity] = dataclasses.field(default_factory=dict)
    # By history of the traffic, the most axles or vehicles that any case has.
    columns: dict[str, int] = dataclasses.field(default_factory=dict)

    @classmethod
    def build(
        cls,
        bridge: Guideway,
        traffic: Traffic,
        axes: tuple[Axis, ...] = (),
        *,
        quantities: str | Iterable[str] = ("displacement",),
        at: Any = (0.5,),
        times: object = None,
        gradients: str | Iterable[str] = (),
        peak_times: bool = False,
        solver: Solver | None = None,
    ) -> "Job":
        check_models(bridge, traffic, solver)
        check_concrete(bridge, traffic)
        bridge, plan = read_in_plan(bridge, axes, at) if is_in_plan(at) else (bridge, None)
        job = cls(
            bridge=bridge,
            traffic=traffic,
            axes=axes,
            at=positions(at) if plan is None else plan.positions,
            plan=plan,
            request=Request(quantities=names_in("quantities", quantities), solver=solver or Solver()),
            peak_times=Flag(name="peak_times", meaning="").convert(peak_times, Path()),
            times=None if times is None else read_times(times),
            takes_varying_forces=True,
        )
        job = job.checked(names_in("gradients", gradients, empty=True))
        sentences = (position_on_support(each, job.at, job.request.quantities) for each in job._layouts())
        warn_implausible("at", first(sentences))
        return job

    def checked(self, gradients: tuple[str, ...] = ()) -> "Job":
        """The job with these gradients, if every case of it is possible."""
        sizes: dict[str, set[Any]] = {name: set() for name in gradients}
        first_case, doubts = self.case(0), dict[str, str]()
        if not self.takes_varying_forces:
            refuse_varying_forces(first_case.traffic, "the check takes constant forces that move")
        # Both models are valid alone before they are checked together.
        corners: dict[str, list[Any]] = {
            role: list(self._corners(getattr(self, role))) for role in ("bridge", "traffic")
        }
        for role, models in corners.items():
            for model in models:
                case = first_case._replace(**{role: model})
                check_case(case, self.request)
                doubts = implausible_together(model) | doubts
                for name in sizes.keys() & model.parameters:
                    sizes[name].add(None if getattr(model, name) is None else np.shape(getattr(model, name)))
        parameters = tuple(each for name in gradients for each in self._gradient_parameters(name, sizes[name]))
        if self.times is None:
            job = dataclasses.replace(self, gradients=parameters, of_traffic=first_case.traffic.offered())
            job._check_peaks()
        else:
            signals, columns = first_case.traffic.signals(), self._history_columns(corners["traffic"])
            job = dataclasses.replace(self, gradients=parameters, of_traffic=signals, columns=columns)
            job._check_histories()
        warn_of_values(self.bridge, self.traffic, self.axes)
        for key, sentence in doubts.items():
            warn_implausible(key, sentence)
        self.check_profiles()
        self.check_journeys()
        if first_case.traffic.varying_keys():
            warn_of_uncovered_crossing(corners["bridge"], corners["traffic"])
        return job

    def _check_peaks(self) -> None:
        per_quantity = 1 + len(self.gradients) + self.peak_times + self.request.solver.error_estimate
        values = self.size * len(self.at) * len(self.request.quantities) * per_quantity
        if values > MAX_RESULT_VALUES:
            cause = f"the results would hold {values:.3g} values, and the limit is {MAX_RESULT_VALUES:,}"
            raise InputError("sweep", cause, "Take fewer cases, positions or quantities")

    def _check_histories(self) -> None:
        solver = self.request.solver
        for_peaks = {
            "peak_times": self.peak_times,
            "error_estimate": solver.error_estimate,
            "precision": solver.precision != "float64",
        }
        for key in [key for key, given in for_peaks.items() if given]:
            raise InputError(key, "it is for peaks, and `times` asks for histories", "Remove one of the two")
        if self.history_values > MAX_HISTORY_VALUES:
            cause = f"one case would hold {self.history_values:.3g} values, and the limit is {MAX_HISTORY_VALUES:,}"
            raise InputError("times", cause, "Take fewer times, positions or quantities")

    def _history_columns(self, corners: list[Traffic]) -> dict[str, int]:
        names = [name for name in self.request.quantities if name not in self.bridge.quantities]
        axles = max(each.coupled_axle_count() for each in corners)
        vehicles = max(len(each.vehicle_parts()) for each in corners)
        return {name: axles if name in OF_AXLES else vehicles for name in names}

    @property
    def history_values(self) -> int:
        """How many numbers the histories of one case hold, with their gradients. The deck's may hold fewer."""
        if self.times is None:
            return 0
        of_deck = {name: len(self.at) if each.positional else 2 for name, each in self.bridge.quantities.items()}
        columns = sum((of_deck | self.columns)[name] for name in self.request.quantities)
        return len(self.times) * columns * (1 + len(self.gradients))

    @property
    def histories(self) -> dict[str, str]:
        """The outputs that run over `times`, each with its quantity."""
        if self.times is None:
            return {}
        names = self.request.quantities
        return {name: name for name in names} | {each.output(name): name for name in names for each in self.gradients}

    def check_journeys(self) -> None:
        """Refuse traffic that stops or collides in some case."""
        if next(self._corners(self.traffic)).is_steady():
            return
        longest = max(self._corners(self.bridge), key=lambda bridge: bridge.deck_length())
        if math.isnan(length := longest.deck_length()):
            return
        # The ends of an axis can both be free of collisions if it takes one vehicle past another.
        reordered = len({each.order_in_lanes(length) for each in self._corners(self.traffic)}) > 1
        for traffic in self._corners(self.traffic, every_entry=reordered):
            check_traffic_crosses(longest, traffic)

    def check_profiles(self) -> None:
        """Refuse or warn of a measured profile that is too short for some case, or an obstacle out of reach."""
        last_time = 0.0 if self.times is None else float(self.times.max())
        for key, check in {"profile": check_profiles, "obstacle": warn_of_missed_obstacle}.items():
            if getattr(self.case(0).traffic, key, None) is not None:
                check(list(self._corners(self.bridge)), list(self._corners(self.traffic)), last_time)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def declared(self) -> dict[str, Parameter]:
        return self.bridge.parameters | self.traffic.parameters

    @property
    def offered(self) -> dict[str, Quantity]:
        return self.bridge.quantities | self.traffic.quantities | self.of_traffic

    @property
    def swept(self) -> dict[str, Axis]:
        """The axis of each swept parameter."""
        return {name: axis for axis in self.axes for name in axis.columns}

    @property
    def template(self) -> Case:
        """The models without the values of the axes."""
        backward = None if self.backward is None else float(self.backward)
        return Case(self.bridge, self.traffic, self.at, backward, self.times)

    def case(self, flat: int) -> Case:
        indices = np.unravel_index(flat, self.shape)
        values = [axis.values(int(index)) for axis, index in zip(self.axes, indices, strict=True)]
        return self.template.with_values({k: v for each in values for k, v in each.items()})

    def _layouts(self) -> Iterator[Any]:
        """The bridge with each arrangement of supports in the sweep."""
        bridge = self.case(0).bridge
        yield bridge
        for axis in self.axes:
            if axis.columns.keys() & {"spans", "mode_shapes", "exports", "path"}:
                for index in range(1, len(axis)):
                    yield bridge.unchecked(**{k: v for k, v in axis.values(index).items() if k in bridge.parameters})

    def bridge_corners(self) -> Iterator[Guideway]:
        return self._corners(self.bridge)

    def _corners(self, model: Any, every_entry: bool = False) -> Iterator[Any]:
        """The model at every combination of extremes; or, if those are too many, along each axis from both ends."""
        axes = [axis for axis in self.axes if axis.columns.keys() & model.parameters]
        choices = [range(len(axis)) if every_entry else axis.extremes() for axis in axes]
        combinations: Iterable[tuple[int, ...]] = itertools.product(*choices)
        if math.prod(map(len, choices)) > _MOST_CORNERS:
            ends = [[each[end] for each in choices] for end in (0, -1)]
            combinations = (
                (*end[:k], i, *end[k + 1 :]) for end in ends for k, each in enumerate(choices) for i in each
            )
        problems = Problems()
        for indices in combinations:
            values = {k: v for axis, i in zip(axes, indices, strict=True) for k, v in axis.values(i).items()}
            corner = model.unchecked(**{name: value for name, value in values.items() if name in model.parameters})
            try:
                corner.validate(warn=False)
            except InputError as error:
                if not (place := "".join(axis.place(i) for axis, i in zip(axes, indices, strict=True))):
                    raise
                problems.add(error, place)
            else:
                yield corner
        problems.raise_any()

    def _gradient_parameters(self, name: str, shapes: set[Any]) -> list[GradientParameter]:
        continuous = [key for key, each in self.declared.items() if isinstance(each, Real) and each.traced]
        if name not in self.declared:
            raise InputError("gradients", f"there is no parameter '{name}'", suggest(name, continuous))
        if name not in continuous:
            cause = (
                f"'{name}' is a count, a switch, a name or a setting, so nothing has a derivative with respect to it"
            )
            raise InputError("gradients", cause, "Put it in the sweep instead")
        if None in shapes:
            stated = [key for key in continuous if self.case(0).value(key) is not None]
            raise InputError(
                "gradients", f"the study does not state '{name}'", f"State it, or take: {', '.join(stated)}"
            )
        if len(shapes) > 1:
            raise InputError("gradients", f"the lists of '{name}' differ in length", "Run each length on its own")
        (shape,) = shapes
        return [GradientParameter(name, item) for item in range(shape[0])] if shape else [GradientParameter(name)]


def check_kind(key: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise InputError(key, f"it is a {type(value).__name__}", f"Give something like jaxbridge.{example}(…)")


def check_models(bridge: Any, traffic: Any, solver: Any) -> None:
    check_kind("bridge", bridge, Guideway, "Beam")
    check_kind("traffic", traffic, Traffic, "Forces")
    if solver:
        check_kind("solver", solver, Solver, "Solver")
    for name in bridge.parameters.keys() & traffic.parameters:
        raise InputError(name, "both the bridge and the traffic have a parameter of this name", "Rename one of them")


def check_concrete(*models: Model) -> None:
    """Refuse values that JAX is tracing, for the functions that return datasets."""
    for model in models:
        for name in model.parameters:
            if holds_tracer(getattr(model, name)):
                remedy = "Use jaxbridge.crossing inside jit, vmap and grad, or ask jaxbridge.run for `gradients`"
                raise InputError(name, "JAX is tracing it, and this function needs its value", remedy)


def check_case(case: Case, request: Request) -> None:
    """Refuse models, each valid alone, that cannot answer this request together."""
    case.bridge.check_job(case.traffic, request.solver)
    check_profile_meets_deck(case.bridge, case.traffic)
    check_traffic_crosses(case.bridge, case.traffic)
    if isinstance(case.at, np.ndarray):
        case.bridge.check_positions(case.at)
    if case.times is None:
        kind, offered = "quantity", case.bridge.offered() | case.traffic.offered()
    elif isinstance(case.bridge, Bridge):
        of_deck = {name: each for name, each in case.bridge.offered().items() if name not in AMPLIFICATION}
        kind, offered = "history of", of_deck | case.traffic.signals()
    else:
        raise InputError("times", f"a '{case.bridge.kind}' is solved in frequency", "Remove it, and use `history`")
    for name in request.quantities:
        if name in AMPLIFICATION and not case.traffic.has_weights():
            cause = f"'{name}' is measured against a static weight, and a force that is given in time has none"
            raise InputError("quantities", cause, "Ask for the displacement, or give axle_load with a table of factors")
        if name not in offered:
            cause = f"this '{case.bridge.kind}' under '{case.traffic.kind}' has no {kind} '{name}'"
            raise InputError("quantities", cause, suggest(name, offered))


def is_in_plan(at: Any) -> bool:
    """Whether `at` is an area or a list of points, and not fractions of the deck."""
    if isinstance(at, list | tuple):
        return len(at) > 0 and isinstance(at[0], list | tuple | np.ndarray)
    return at.strip().lower() in ("deck", "track") if isinstance(at, str) else getattr(at, "ndim", 0) == 2


def read_in_plan(bridge: Way, axes: tuple[Axis, ...], at: Any) -> tuple[Way, PlanPoints]:
    """For an `at` in plan, the bridge of the first case set up to be read there."""
    bridge = bridge.unchecked(**{k: v for axis in axes for k, v in axis.values(0).items() if k in bridge.parameters})
    if getattr(bridge, "output_path", None) is not None:
        raise InputError("at", "output_path already says where in plan to read", "Remove one of the two")
    bridge.validate(warn=False)
    return bridge.read_in_plan(at.strip().lower() if isinstance(at, str) else at, swept_tracks(axes))


def swept_tracks(axes: Iterable[Axis]) -> list[Any]:
    """The paths that a sweep takes over one deck."""
    on_one_deck = [axis for axis in axes if "exports" not in axis.columns]
    columns = [axis.columns.get(key, ()) for axis in on_one_deck for key in ("path", "second_path")]
    paths = [path for column in columns for path in column if path is not None]
    further = [each for axis in on_one_deck for each in axis.columns.get("further_paths", ())]
    return paths + [path for each in further for path in lanes.unpacked(each)]


def positions(at: Any) -> np.ndarray:
    values = np.atleast_1d(_AT.convert(at, Path()))
    if len(values) > MAX_POSITIONS:
        raise InputError("at", f"{len(values):,} positions are too many", f"Give at most {MAX_POSITIONS:,}")
    if len(set(values)) < len(values):
        raise InputError("at", "a position is given twice", "List each once")
    return values


def names_in(key: str, value: Any, empty: bool = False) -> tuple[str, ...]:
    """One name, or a list of different ones."""
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | dict) else (value,)
    if not all(isinstance(name, str) for name in names) or not (names or empty):
        raise InputError(key, f"{value!r} is not a list of names", "Give one or more names, in quotes")
    if len(set(names)) < len(names):
        raise InputError(key, "a name is given twice", "List each once")
    return names
