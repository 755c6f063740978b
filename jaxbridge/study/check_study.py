"""A study with a [check] table, in which the code chooses the speeds, the modes, the damping and the trains."""

from typing import Any, NamedTuple

from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.situations import DesignSituation, design_situations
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
    rules = Rules.blank().replace(**section(study, "check", needed_by="check"))
    traffic = study.traffic or Forces.blank()
    return CheckInputs(traffic, rules, axes_of(study, traffic, rules))


def situations_of(study: Study, inputs: CheckInputs, study_warnings: list[str]) -> list[DesignSituation]:
    """Warnings about what all the bridges share are added to `study_warnings`."""
    return design_situations(study.bridge, *inputs, study.solver, study.path.stem, study_warnings)
