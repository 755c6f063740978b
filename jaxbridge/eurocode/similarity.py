"""Reusing the crossings of one deck for the same deck with another mass or stiffness.

Under moving forces, a linear deck with m times the mass and k times the stiffness has the acceleration

    a′(v) = a(v √(m/k)) / m,

if it keeps the same modes and damping ratios. Only the speeds that this brings into the range need to be run. With
more mass alone, its moments, shears and deflections at v are those of the first deck at v √m.
"""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.envelope import Envelope


def known_envelope(analysis: Analysis, others: Iterable[Assessment]) -> Envelope | None:
    """What follows, within the analysis's range of speeds, from other cases of the same bridge and traffic."""
    found = [envelope for each in others if (envelope := _converted(each, analysis)) is not None]
    if not found:
        return None
    envelope, (low, high) = functools.reduce(Envelope.merged, found), analysis.speeds
    within = (envelope.speeds >= low) & (envelope.speeds <= high)
    return envelope.take(within) if within.any() else None


class Similar(NamedTuple):
    """A case, and the factor from its speeds to those at which the first case of its group has the same effects."""

    case: Assessment
    speed_factor: float


def similar_groups(cases: list[Assessment]) -> list[list[Similar]]:
    """The mass cases of one track and range of speeds, the least first: together only if they are similar."""
    ratios = [_ratios(cases[0].analysis, each.analysis) for each in cases[1:]]
    if None in ratios:
        return [[Similar(each, 1.0)] for each in cases]
    factors = [1.0, *(1 / each[0] for each in ratios if each)]
    return [list(map(Similar, cases, factors))]


def _ratios(source: Analysis, target: Analysis) -> tuple[float, float] | None:
    """Of the target's frequencies and accelerations to the source's, if the modes show that the decks are similar.

    A damper, viscous damping or another number of modes makes them differ.
    """
    old, new, bridge = source.modes, target.modes, target.job.bridge
    if not bridge.is_built_in() or not new.attrs["linear"]:
        return None
    if old["displacement"].shape != new["displacement"].shape or len(source.directions) != len(target.directions):
        return None
    frequency = new["frequency"].values / old["frequency"].values
    before, after = (each["displacement"].values ** 2 for each in (old, new))
    inverse_mass = after.sum() / before.sum()
    similar = (
        np.allclose(frequency, frequency[0], rtol=1e-7, atol=0)
        and np.allclose(old["damping_ratio"].values, new["damping_ratio"].values, rtol=1e-7, atol=0)
        and np.allclose(inverse_mass * before, after, rtol=0, atol=1e-6 * after.max())
    )
    return (float(frequency[0]), float(inverse_mass)) if similar else None


def _converted(source: Assessment, target: Analysis) -> Envelope | None:
    same_trains = source.situation.track == target.situation.track and source.analysis.trains == target.trains
    if not same_trains or target.job.traffic.coupled or (ratios := _ratios(source.analysis, target)) is None:
        return None
    envelope, speeds = source.envelope, source.envelope.speeds * ratios[0]
    factor = ratios[1] * target.defect_factor(speeds) / source.analysis.defect_factor(envelope.speeds)
    return dataclasses.replace(envelope, speeds=speeds, acceleration=envelope.acceleration * factor)
