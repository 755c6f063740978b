"""A study with a [check] table, in which the code chooses the speeds, the modes, the damping and the trains."""

from typing import Any, NamedTuple

from jaxbridge.core.errors import InputError
from jaxbridge.core.parameters import Choice
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.situations import DesignSituation, Refusal, design_situations
from jaxbridge.study import catalog
from jaxbridge.study.study_file import Study, axes_of, has_section, section
from jaxbridge.sweep.axes import SPEEDS, Axis
from jaxbridge.traffic.forces import Forces


class CheckInputs(NamedTuple):
    traffic: Any
    rules: Rules
    axes: tuple[Axis, ...]


def is_check(study: Study) -> bool:
    """A study that states its own speeds is an ordinary sweep, even if it has a [check] table."""
    stated = section(study, "traffic") | section(study, "sweep")
    return has_section(study, "check") and not stated.keys() & set(SPEEDS)


def check_inputs(study: Study) -> CheckInputs:
    stated = Rules.convert(section(study, "check", needed_by="check"), study.path.parent)
    rules, traffic = Rules.blank().unchecked(**stated), study.traffic or Forces.blank()
    axes = axes_of(study, traffic, rules)
    _refuse_second_type(study, axes)
    return CheckInputs(traffic, rules, axes)


def _refuse_second_type(study: Study, axes: tuple[Axis, ...]) -> None:
    """Beside a type in [bridge], a column of types would be a mere label, and every row would be of the first type."""
    kinds = Choice(name="type", meaning="", options=tuple(catalog.BRIDGES))
    for label in [axis.label_columns["type"] for axis in axes if "type" in axis.label_columns]:
        named = {kinds.match(cell) for cell in label.values}
        if label.heading.lower() == "type" and None not in named and named != {study.bridge.kind}:
            cause = "it is in both [bridge] and the table, so the value is given twice"
            raise InputError("type", cause, "Remove it from [bridge], or head the column 'label type'")


def situations_of(
    study: Study, inputs: CheckInputs, study_warnings: list[str], refused: list[Refusal] | None = None
) -> list[DesignSituation]:
    """Warnings about what all the bridges share are added to `study_warnings`, and bad bridges to `refused`."""
    return design_situations(study.bridge, *inputs, study.solver, study.path.stem, study_warnings, refused)
