"""The design situations to check: each is a bridge with its traffic and its rules. Nothing here loads JAX."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record
from jaxbridge.core.problems import InputErrors, Problems
from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.core.request import Request, Solver
from jaxbridge.eurocode.greatest_mass import greatest_mass_ratio
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.rules.spans import stated_spans
from jaxbridge.eurocode.rules.timetable import Service
from jaxbridge.eurocode.services import trains_for, warn_of_uncounted_trains, warn_of_unreached_line_speed
from jaxbridge.eurocode.stock import Stock
from jaxbridge.readers.parameter_table import Label
from jaxbridge.sweep.axes import SPEEDS, Axis
from jaxbridge.sweep.job import Job, swept_tracks
from jaxbridge.traffic.base import Traffic

_MOST_BRIDGES = 100_000
# In m/s. An implausible line speed gets its own warning, and the placeholder for the speed should not add another.
_FASTEST_PLACEHOLDER = 150.0


@dataclass(frozen=True, kw_only=True)
class DesignSituation:
    name: str
    # The speed, and the damping and modes that the code decides, hold placeholders.
    job: Job
    rules: Rules
    # One for each train of the job.
    services: tuple[Service, ...]
    own_damping: bool
    own_modes: int | None
    # The warnings about this bridge alone.
    warnings: list[str]
    # Its cells in the table's columns that are not parameters, such as a chainage.
    labels: dict[str, Label] = field(default_factory=dict)
    # The paths that a sweep takes over its deck. Each of those is a bridge of its own.
    swept_paths: list[Record] = field(default_factory=list)
    # "least" or "greatest", if the bridge has two masses.
    mass_case: str = ""
    # Where it stands among the study's bridges.
    place: int = 0
    # Which of the rules' paths the trains take.
    track: int = 0

    @property
    def bridge(self) -> Bridge:
        return cast(Bridge, self.job.bridge)

    @property
    def track_name(self) -> str:
        """Empty unless the tracks differ."""
        return self.rules.paths[self.track].name if len(self.rules.paths) > 1 else ""

    def in_words(self) -> str:
        """Its track and its mass, where the bridge has a choice of them, to follow a phrase."""
        track = f", on track {self.track_name}" if self.track_name else ""
        return f"{track}, with the {self.mass_case} mass" if self.mass_case else track

    def with_bridge(self, bridge: Bridge) -> "DesignSituation":
        return replace(self, job=replace(self.job, bridge=bridge))

    def mass_cases(self, added_mass: float = 0.0, stiffness: float = 1.0) -> list["DesignSituation"]:
        """The least mass and, if it is stated, the greatest. Both gain the same fraction `added_mass` of the least."""
        greatest = greatest_mass_ratio(self.bridge, self.rules)
        ratios = {"": 1.0} if greatest is None else {"least": 1.0, "greatest": greatest}
        cases = []
        for name, ratio in ratios.items():
            unchanged = np.all(ratio + added_mass == 1) and stiffness == 1
            bridge = self.bridge if unchanged else self.bridge.scaled(ratio + added_mass, stiffness)
            cases.append(replace(self.with_bridge(bridge), mass_case=name))
        return cases

    def cases(self, added_mass: float = 0.0, stiffness: float = 1.0) -> list["DesignSituation"]:
        """Each mass on each track. The tracks of a line model are all alike, so one stands for them."""
        masses = self.mass_cases(added_mass, stiffness)
        if not self.rules.paths:
            return masses
        return [
            replace(each.with_bridge(each.bridge.unchecked(path=path)), track=track)
            for track, path in enumerate(self.rules.paths)
            for each in masses
        ]


class Refusal(NamedTuple):
    """A bridge whose input is bad."""

    name: str
    error: InputError
    labels: dict[str, Label]
    place: int

    def named_error(self) -> InputError:
        errors = self.error.errors if isinstance(self.error, InputErrors) else [self.error]
        return InputErrors([InputError(e.key, f"for '{self.name}', {e.cause}", e.remedy, e.file) for e in errors])


@contextlib.contextmanager
def refusing(refused: list[Refusal], name: str, labels: dict[str, Label], place: int) -> Iterator[None]:
    """Add the block's error to `refused`, and go on to the next bridge."""
    try:
        yield
    except InputError as error:
        refused.append(Refusal(name, error, labels, place))


def raise_refusals(refused: list[Refusal], named: bool = True) -> None:
    """All of them at once, if there are any."""
    with Problems() as problems:
        for each in refused:
            problems.add(each.named_error() if named else each.error)


def design_situations(
    bridge: Bridge | Stock,
    traffic: Traffic,
    rules: Rules,
    axes: tuple[Axis, ...],
    solver: Solver,
    name: str,
    study_warnings: list[str],
    refused: list[Refusal] | None = None,
) -> list[DesignSituation]:
    """One for each combination of the axes other than `train`: every bridge takes all the trains of that axis.

    Warnings about what all the bridges share are added to `study_warnings`. A bridge whose input is bad is added to
    `refused`. Without that list, or if no bridge is left, the errors are raised.
    """
    _refuse_other_studies(bridge, traffic, axes)
    trains, others = (tuple(axis for axis in axes if (axis.name == "train") == wanted) for wanted in (True, False))
    if math.prod(map(len, others)) > _MOST_BRIDGES:
        raise InputError("sweep", f"it describes over {_MOST_BRIDGES:,} bridges", "Split the study")
    shared_bridges = bridge.kinds.values() if isinstance(bridge, Stock) else [bridge]
    _record_shared_warnings((*shared_bridges, traffic, rules), trains, study_warnings)
    paths = swept_tracks(map(_without_bad_cells, others))

    situations, bad = [], list[Refusal]()
    for place, indices in enumerate(itertools.product(*(range(len(axis)) for axis in others))):
        chosen = list(zip(others, indices, strict=True))
        label = ", ".join(_entry_in_words(axis, i, bridge) for axis, i in chosen)
        labels = {
            key: each._replace(values=each.values[i : i + 1])
            for axis, i in chosen
            for key, each in axis.label_columns.items()
        }
        own_warnings: list[str] = []
        with refusing(bad, label or name, labels, place), recorded_warnings(own_warnings, label, known=study_warnings):
            models = _with_values(bridge, traffic, rules, chosen)
            situation = _situation(label or name, *models, trains, solver, own_warnings)
            situations.append(replace(situation, labels=labels, swept_paths=paths, place=place))
    if refused is None or not situations:
        raise_refusals(bad, named=bool(others))
    else:
        refused += bad
    return situations


def _refuse_other_studies(bridge: Any, traffic: Traffic, axes: tuple[Axis, ...]) -> None:
    if not isinstance(bridge, Bridge | Stock):
        raise InputError("type", f"the check is for bridges, and '{bridge.kind}' is not one", "Use `jaxbridge run`")
    swept = {key for axis in axes for key in axis.columns}
    for key in [key for key in SPEEDS if key in swept or traffic.value_of(key) is not None]:
        raise InputError(key, "the check chooses the speeds from line_speed", "Remove it")
    for sampling in [axis.sampling for axis in axes if axis.sampling]:
        remedy = "Give its design value. For the probability of passing a limit, use `jaxbridge run`"
        raise InputError(sampling.parameters[0], "a check takes no distributions", remedy)
    if isinstance(bridge, Stock) and "type" not in swept:
        remedy = f"Give it there, or as a column of the table. Choose from: {', '.join(bridge.kinds)}"
        raise InputError("type", "[bridge] needs it, and it is missing", remedy)


def _entry_in_words(axis: Axis, index: int, bridge: Bridge | Stock) -> str:
    label, declared = axis.labels[index], bridge.parameters.get(axis.name)
    if declared is not None and declared.unit == "rad":
        label = f"{np.degrees(label):.10g} deg"
    return str(label) if axis.name == "row" else f"{axis.name} = {label}"


def _without_bad_cells(axis: Axis) -> Axis:
    columns = {key: [None if isinstance(c, InputError) else c for c in cells] for key, cells in axis.columns.items()}
    return replace(axis, columns=columns)


def _with_values(
    bridge: Bridge | Stock, traffic: Traffic, rules: Rules, chosen: list[tuple[Axis, int]]
) -> tuple[Bridge, Traffic, Rules]:
    # An empty cell of a table is None, and leaves that key as the study has it.
    values = {key: value for axis, i in chosen for key, value in axis.values(i).items() if value is not None}
    with Problems() as problems:
        for error in [value for value in values.values() if isinstance(value, InputError)]:
            problems.add(error)

    def own(parameters: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if key in parameters}

    chosen_bridge = (
        bridge.bridge_of(values) if isinstance(bridge, Stock) else bridge.unchecked(**own(bridge.parameters))
    )
    return chosen_bridge, traffic.unchecked(**own(traffic.parameters)), rules.unchecked(**own(rules.parameters))


def _record_shared_warnings(models: tuple[Any, ...], trains: tuple[Axis, ...], messages: list[str]) -> None:
    with recorded_warnings(messages):
        for model in models:
            model.warn_of_implausible_values()
    # In Python, a model's files were read, and their warnings issued, before the check began.
    values = [value for model in models for value in vars(model).values()]
    values += [train for axis in trains for train in axis.columns["train"]]
    for record in [value for value in values if isinstance(value, Record)]:
        messages += [text for text in record.warnings if text not in messages]


def _situation(
    name: str, bridge: Bridge, traffic: Traffic, rules: Rules, swept: tuple[Axis, ...], solver: Solver, own: list[str]
) -> DesignSituation:
    rules.validate()
    if not traffic.is_steady():
        key = "forward_acceleration" if traffic.given("forward_acceleration") else "type"
        raise InputError(key, "the check runs one train at a time, at constant speeds", "Use `jaxbridge run`")
    if rules.added_damping and traffic.coupled:
        raise InputError("added_damping", f"'{traffic.kind}' already models the vehicles", "Use it with forces only")
    bridge = _on_first_track(bridge, rules)
    own_damping, own_modes = bridge.has_own_damping(), bridge.value_of("modes")
    if own_damping and rules.added_damping and bridge.value_of("damping_ratio") is None:
        raise InputError(
            "added_damping", "it adds to a damping_ratio, and the bridge is damped otherwise", "Remove one"
        )
    placeholders: dict[str, Any] = {} if own_damping else {"damping_ratio": 0.01}
    # For exports, `modes` may also say that the shapes of higher modes were left out on purpose.
    if "modes" in bridge.parameters and bridge.exported is None:
        placeholders["modes"] = None if bridge.listed_modes() else 3
    bridge = bridge.unchecked(**placeholders)
    bridge.validate(warn=False)
    _check_other_tracks(bridge, rules)
    trains = trains_for(traffic, rules, swept, stated_spans(bridge.layout()))
    warn_of_uncounted_trains(trains.services, rules)
    warn_of_unreached_line_speed(trains.services, rules)
    quantities = ("acceleration", "body_acceleration") if traffic.are_coaches else ("acceleration",)
    job = Job(
        bridge=bridge,
        traffic=trains.traffic.unchecked(speed=min(rules.top_speed, _FASTEST_PLACEHOLDER)),
        axes=trains.axes,
        at=_first_position(bridge),
        request=Request(quantities=quantities, solver=solver),
    ).checked()
    bridge.check_assessable()
    greatest_mass_ratio(bridge, rules)
    return DesignSituation(
        name=name,
        job=job,
        rules=rules,
        services=trains.services,
        own_damping=own_damping,
        own_modes=own_modes,
        warnings=own,
    )


def _on_first_track(bridge: Bridge, rules: Rules) -> Bridge:
    """A surface needs the path of each track, and a line model only their number."""
    if not rules.paths:
        if rules.track_count > 1 and bridge.exported and bridge.exported.has_width():
            cause = "the deck is a surface, so it matters where each track lies"
            raise InputError("tracks", cause, "Give the list of their paths, and leave out path")
        return bridge
    if bridge.exported is None:
        raise InputError("tracks", f"this '{bridge.kind}' has no plan in which paths could lie", "Give their number")
    for key in bridge.given("path", "second_path"):
        raise InputError(key, "tracks already gives the paths, so the value is given twice", f"Remove {key}")
    if len(rules.paths) > 1 and bridge.value_of("damper_mass") is not None:
        cause = "a damper is placed along one path, and the deck has several tracks"
        raise InputError("damper_mass", cause, "Put the damper in the exported model")
    return bridge.unchecked(path=rules.paths[0])


def _check_other_tracks(bridge: Bridge, rules: Rules) -> None:
    for path in rules.paths[1:]:
        try:
            bridge.unchecked(path=path).validate(warn=False)
        except InputError as error:
            raise InputError("tracks", f"for track '{path.name}', {error.cause}", error.remedy) from None


def _first_position(bridge: Bridge) -> np.ndarray:
    """A placeholder that can be read. It is off the middle, where a deck of two spans has a support."""
    low, high = bridge.readable_part()
    return np.array([low + 0.437 * (high - low)])
