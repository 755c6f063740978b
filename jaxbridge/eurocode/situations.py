"""The design situations to check: each is a bridge with its traffic and its rules. Nothing here loads JAX."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Record
from jaxbridge.core.problems import Problems
from jaxbridge.core.recorded_warnings import recorded_warnings
from jaxbridge.core.request import Request, Solver
from jaxbridge.eurocode.greatest_mass import greatest_mass_ratio
from jaxbridge.eurocode.rules.load_models import refuse_hslm_a_on_short_span
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.rules.spans import stated_spans
from jaxbridge.readers.parameter_table import Label
from jaxbridge.sweep.axes import SPEEDS, Axis, read_axes
from jaxbridge.sweep.job import Job, swept_tracks

_MOST_BRIDGES = 100_000
# In m/s. An implausible line speed gets its own warning, and the placeholder for the speed should not add another.
_FASTEST_PLACEHOLDER = 150.0


@dataclass(frozen=True, kw_only=True)
class DesignSituation:
    name: str
    # The speed, and the damping and modes that the code decides, hold placeholders.
    job: Job
    rules: Rules
    own_damping: bool
    own_modes: int | None
    # The warnings about this bridge alone.
    warnings: list[str]
    # Its cells in the table's columns that are not parameters, such as a chainage.
    labels: dict[str, Label] = field(default_factory=dict)
    # The paths of all the tracks on an exported deck, if there are several.
    tracks: list[Record] = field(default_factory=list)
    # "least" or "greatest", if the bridge has two masses.
    mass_case: str = ""

    @property
    def bridge(self) -> Bridge:
        return cast(Bridge, self.job.bridge)

    def with_bridge(self, bridge: Any) -> "DesignSituation":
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


def design_situations(
    bridge: Any,
    traffic: Any,
    rules: Rules,
    axes: tuple[Axis, ...],
    solver: Solver,
    name: str,
    study_warnings: list[str],
) -> list[DesignSituation]:
    """One for each combination of the axes other than `train`: every bridge takes all the trains of that axis.

    Warnings about what all the bridges share are added to `study_warnings`.
    """
    if not isinstance(bridge, Bridge):
        raise InputError("type", f"the check is for bridges, and '{bridge.kind}' is not one", "Use `jaxbridge run`")
    swept = {key for axis in axes for key in axis.columns}
    for key in [key for key in SPEEDS if key in swept or traffic.value_of(key) is not None]:
        raise InputError(key, "the check chooses the speeds from line_speed", "Remove it")
    for sampling in [axis.sampling for axis in axes if axis.sampling]:
        remedy = "Give its design value. For the probability of passing a limit, use `jaxbridge run`"
        raise InputError(sampling.parameters[0], "a check takes no distributions", remedy)
    trains, others = (tuple(axis for axis in axes if (axis.name == "train") == wanted) for wanted in (True, False))
    if math.prod(map(len, others)) > _MOST_BRIDGES:
        raise InputError("sweep", f"it describes over {_MOST_BRIDGES:,} bridges", "Split the study")
    hslm_a = read_axes({"train": "HSLM-A"}, traffic.parameters) if "train" in traffic.parameters else ()
    _record_shared_warnings((bridge, traffic, rules), trains, study_warnings)

    situations = []
    with Problems() as problems:
        for indices in itertools.product(*(range(len(axis)) for axis in others)):
            chosen = list(zip(others, indices, strict=True))
            label = ", ".join(_entry_in_words(axis, i, bridge) for axis, i in chosen)
            own_warnings: list[str] = []
            with naming_problems(problems, label), recorded_warnings(own_warnings, label, known=study_warnings):
                models = _with_values((bridge, traffic, rules), chosen)
                situation = _situation(label or name, models, trains, hslm_a, solver, own_warnings)
                labels = {
                    key: each._replace(values=each.values[i : i + 1])
                    for axis, i in chosen
                    for key, each in axis.label_columns.items()
                }
                situations.append(replace(situation, labels=labels, tracks=swept_tracks(others)))
    return situations


def _entry_in_words(axis: Axis, index: int, bridge: Any) -> str:
    label, declared = axis.labels[index], bridge.parameters.get(axis.name)
    if declared is not None and declared.unit == "rad":
        label = f"{np.degrees(label):.10g} deg"
    return f"{axis.name} = " * (axis.name != "row") + str(label)


@contextlib.contextmanager
def naming_problems(problems: Problems, name: str) -> Iterator[None]:
    """Add the block's errors to `problems` with the name of their bridge, and go on to the next bridge."""
    try:
        yield
    except InputError as error:
        problems.add(error, f"for '{name}', " * bool(name))


def _with_values(models: tuple[Any, ...], chosen: list[tuple[Axis, int]]) -> list[Any]:
    # An empty cell of a table is None, and leaves that key as the study has it.
    values = {key: value for axis, i in chosen for key, value in axis.values(i).items() if value is not None}
    return [model.unchecked(**{k: v for k, v in values.items() if k in model.parameters}) for model in models]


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
    name: str, models: list[Any], trains: tuple[Axis, ...], hslm_a: tuple[Axis, ...], solver: Solver, own: list[str]
) -> DesignSituation:
    bridge, traffic, rules = models
    rules.validate()
    if not traffic.is_steady():
        key = "forward_acceleration" if traffic.given("forward_acceleration") else "type"
        raise InputError(key, "the check runs one train at a time, at constant speeds", "Use `jaxbridge run`")
    if rules.added_damping and traffic.coupled:
        raise InputError("added_damping", f"'{traffic.kind}' already models the vehicles", "Use it with forces only")
    own_damping = bridge.has_own_damping()
    if own_damping and rules.added_damping and bridge.value_of("damping_ratio") is None:
        raise InputError(
            "added_damping", "it adds to a damping_ratio, and the bridge is damped otherwise", "Remove one"
        )
    default_trains = False
    if hslm_a and not trains:
        default_trains = not traffic.given("train", "axle_load", "axle_mass", "axle_loads")
        if default_trains or (isinstance(traffic.train, Record) and traffic.train.name == "HSLM-A"):
            traffic, trains = traffic.unchecked(train=None), hslm_a
    placeholders: dict[str, Any] = {} if own_damping else {"damping_ratio": 0.01}
    # For exports, `modes` may also say that the shapes of higher modes were left out on purpose.
    if "modes" in bridge.parameters and bridge.exported is None:
        placeholders["modes"] = None if bridge.listed_modes() else 3
    quantities = ("acceleration", "body_acceleration") if traffic.are_coaches else ("acceleration",)
    job = Job(
        bridge=bridge.unchecked(**placeholders),
        traffic=traffic.unchecked(speed=min(rules.top_speed, _FASTEST_PLACEHOLDER)),
        axes=trains,
        at=_first_position(bridge),
        request=Request(quantities=quantities, solver=solver),
    ).checked()
    job.bridge.check_assessable()
    greatest_mass_ratio(bridge.unchecked(**placeholders), rules)
    for key in rules.given("trains_per_day", "service_speed"):
        if np.shape(rules.value_of(key)) not in ((), (job.size,)):
            cause = f"the list has {len(rules.value_of(key))} values, and the number of trains is {job.size}"
            raise InputError(key, cause, "Give one value, or one for each train in order; HSLM-A is ten trains")
    spans = stated_spans(bridge.unchecked(**placeholders).layout()) if default_trains else None
    if spans is not None:
        refuse_hslm_a_on_short_span(spans)
    return DesignSituation(
        name=name,
        job=job,
        rules=rules,
        own_damping=own_damping,
        own_modes=bridge.value_of("modes"),
        warnings=own,
    )


def _first_position(bridge: Any) -> np.ndarray:
    """A placeholder that can be read. It is off the middle, where a deck of two spans has a support."""
    low, high = bridge.readable_part()
    return np.array([low + 0.437 * (high - low)])
