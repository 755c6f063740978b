"""What is implausible in a job as a whole: values along its axes, positions on supports, and huge deflections."""

from collections.abc import Sequence

import numpy as np

from jaxbridge.bridges.base import Guideway
from jaxbridge.core.model import Model
from jaxbridge.core.parameters import Parameter
from jaxbridge.core.plausibility import AXLE_LOAD, out_of_range, warn_implausible
from jaxbridge.core.quantities import AMPLIFICATION, GRAVITY, MOTION
from jaxbridge.sweep.axes import SPEEDS, Axis
from jaxbridge.traffic.axle_row import AxleRow
from jaxbridge.traffic.base import Traffic

# Within this fraction of its span from a support, a point moves less than a sixth as much as midspan.
_NEAR_SUPPORT = 0.05
# So many positions trace the whole deck, and then its supports are there on purpose.
_TRACE = 5
# Span over deflection. Real decks stay above 250, and small-deflection theory fails long before the second figure.
_LEAST_SPAN_RATIO, _LEAST_NONLINEAR_SPAN_RATIO = 50, 15
# Span over the sag under the deck's own weight. A culvert of 2 m at 200 Hz has half of this.
_GREATEST_SPAN_RATIO = 5e5
# In m. A longer span may hang from cables, and then its frequency is that of a girder which sags by a thirtieth.
_LONGEST_GIRDER = 200.0
# In m/s. At a higher speed, an axle as light as a person is implausible.
_FASTEST_RUNNER = 12.0
# In kg/m, and what each metre of span adds. A ballasted concrete deck for four tracks is lighter.
_HEAVIEST_DECK, _HEAVIER_PER_METRE = 100e3, 2.5e3


def warn_of_values(bridge: Guideway, traffic: Traffic, axes: Sequence[Axis]) -> None:
    """At most one warning for each parameter, however many of its values are implausible."""
    swept = {name: axis for axis in axes for name in axis.columns}
    for model in (bridge, traffic):
        for name, declared in model.parameters.items():
            if name in bridge.unbounded_keys or name in traffic.keys_of_any_size():
                continue
            if name in swept and declared.part_of:
                sentence = _along(swept[name], declared)
                warn_implausible(declared.part_of, sentence and f"for {name}, {sentence}")
            elif name in swept:
                warn_implausible(name, _along(swept[name], declared))
            elif not declared.part_of:
                warn_implausible(name, declared.implausible(getattr(model, name)))


def _along(axis: Axis, declared: Parameter) -> str | None:
    column = axis.columns[declared.name]
    if axis.name != "row" and isinstance(column, np.ndarray):
        # A sweep of speeds may well run far past real ones, to show a resonance. A slip of units moves most of them.
        if declared.name in SPEEDS:
            column = np.sort(column)[len(column) // 2]
        return declared.implausible(column)
    found = [(label, text) for label, v in zip(axis.labels, column, strict=True) if (text := declared.implausible(v))]
    if not found:
        return None
    others = f" and {len(found) - 1:,} more" * (len(found) > 1)
    return f"in row '{found[0][0]}' of the table{others}, " * (axis.name == "row") + found[0][1]


def implausible_together(model: Model) -> dict[str, str]:
    """By key, a sentence on values that are each within their range, but unlikely side by side."""
    found = {}
    mass, positions = getattr(model, "mass_per_length", None), getattr(model, "axle_positions", None)
    if isinstance(model, Guideway) and mass is not None and not model.parameters["mass_per_length"].implausible(mass):
        span = model.longest_span()
        if np.max(mass) > _HEAVIEST_DECK + _HEAVIER_PER_METRE * span:
            found["mass_per_length"] = (
                f"{np.max(mass) / 1e3:.4g} t/m is implausible on a span of {span:.4g} m. "
                "Check that it is neither the mass of the whole deck nor its weight in kN/m"
            )
    if positions is not None and (np.diff(positions) < 0).any() and (np.diff(positions) > 0).any():
        found["axle_positions"] = "they rise and fall, as spacings do. Give each axle's distance behind the first"
    if isinstance(model, AxleRow) and model.speed is not None and model.speed > _FASTEST_RUNNER:
        for name in model.given("axle_load", "axle_loads"):
            loads = getattr(model, name)
            if not model.parameters[name].implausible(loads) and (sentence := out_of_range(loads, "N", AXLE_LOAD)):
                found[name] = sentence
    return found


def position_on_support(bridge: Guideway, at: np.ndarray, quantities: Sequence[str]) -> str | None:
    """A sentence if motion is read where the deck is held, and so says nothing of its spans."""
    motions = [name for name in quantities if name in MOTION | AMPLIFICATION]
    if not motions or len(supports := bridge.supports()) < 2:
        return None
    span = np.clip(np.searchsorted(supports, at) - 1, 0, len(supports) - 2)
    distance = np.minimum(abs(at - supports[span]), abs(supports[span + 1] - at)) / np.diff(supports)[span]
    # Beside other positions, a support is read on purpose if it gives way, or for another quantity such as a moment.
    rigid = getattr(bridge, "bearing_stiffness", None) is None
    if (distance < _NEAR_SUPPORT).all():
        index = 0
    elif rigid and len(motions) == len(quantities) and len(at) < _TRACE and distance.min() < 1e-3:
        index = int(np.argmin(distance))
    else:
        return None
    middles = ", ".join(f"{each:.3g}" for each in ((supports[1:] + supports[:-1]) / 2)[:12])
    return (
        f"{at[index]:g} is {'on' if distance[index] < 1e-3 else 'next to'} a support, where the deck hardly moves. "
        f"Positions are fractions of the whole deck; for the middle of each span, give at = [{middles}]"
    )


def doubts_of_frequency(bridge: Guideway, frequency: float, case: str = "") -> dict[str, str]:
    """By key, a sentence on a first frequency that is not the one stated, or that no deck of this span could have.

    A simple span of first circular frequency ω sags by (5π⁴/384) g/ω² under its own weight. That shows a deck to be
    too soft even where the traffic is too light or too fast to deflect it much.
    """
    if not frequency > 0:
        return {}
    found, span, where = {}, bridge.longest_span(), f", for {case}," if case else ""
    sag = 5 * np.pi**4 / 384 * GRAVITY / (2 * np.pi * frequency) ** 2
    advice = "which is implausible. Check the units of the stiffness and the mass"
    start = f"at {frequency:.3g} Hz{where} a span of {span:.4g} m would sag by"
    if sag * (_LEAST_NONLINEAR_SPAN_RATIO if span > _LONGEST_GIRDER else _least_span_ratio(bridge)) > span:
        found["displacement"] = f"{start} {sag:.3g} m under its own weight, {advice}"
    if sag * _GREATEST_SPAN_RATIO < span:
        found["frequency"] = f"{start} only {1e3 * sag:.2g} mm under its own weight, {advice}"
    stated = bridge.doubt_of_frequency(frequency)
    if stated is not None:
        found["frequency"] = f"for {case}, {stated}" if case else stated
    return found


def _least_span_ratio(bridge: Guideway) -> float:
    return _LEAST_NONLINEAR_SPAN_RATIO if getattr(bridge, "nonlinear", False) else _LEAST_SPAN_RATIO


def excessive_deflection(bridge: Guideway, deflection: float, case: str = "") -> str | None:
    """A sentence if the deflection, which may be NaN, is beyond the model's validity."""
    if not deflection * _least_span_ratio(bridge) > (span := bridge.longest_span()):
        return None
    return (
        f"{deflection:.3g} m on a span of {span:.4g} m{f', for {case},' * bool(case)} is implausible, and beyond the "
        "small deflections that the model assumes. Check the units of the stiffness, the mass and the loads"
    )
