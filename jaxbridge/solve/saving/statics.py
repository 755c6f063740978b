"""The peak deflection under the same axles at a crawl, which `drf` is measured against."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import EventSchedule, SegmentIndex
from jaxbridge.solve.signals.crests import Sample, crest, is_new_peak
from jaxbridge.solve.signals.outputs import probes_of

# The static deflection over a segment is a polynomial, which is searched for its peak in so many steps.
_STEPS = 16
_POWERS = np.vander(np.linspace(-1, 1, _STEPS + 1), polynomials.TERMS, increasing=True)


def static_peaks(crossing: Crossing) -> Array:
    """By position; zero at a point that does not deflect."""
    system, schedule, structure = crossing.system, crossing.schedule, crossing.system.structure
    rows = jax.vmap(probes_of(structure)["displacement"].shapes)(crossing.case.at * structure.length)
    stiffness = structure.static_stiffness
    flexibility = system.project(rows) / system.omega**2 if stiffness is None else rows / stiffness

    def visit(index: SegmentIndex, best: Array) -> Array:
        segment = schedule.segment(index)
        loads = functools.reduce(jnp.add, [own.sum_over_axles(segment, shapes) for own, shapes in _lanes(crossing)])
        deflection = (system.project(loads) if stiffness is None else loads) @ flexibility.T
        values, changes = _POWERS @ deflection, _POWERS @ polynomials.derivative(deflection) * (2 / _STEPS)
        crests, _ = crest(Sample(values[:-1], changes[:-1]), Sample(values[1:], changes[1:]))
        peak = jnp.maximum(jnp.max(crests, axis=0), jnp.abs(values[0]))
        return jnp.where(is_new_peak(peak, best, segment.transient), peak, best)

    peaks = schedule.fold(visit, jnp.zeros(len(rows)))
    return jnp.where(peaks > 1e-10 * typical_deflection(crossing), peaks, 0)


def _lanes(crossing: Crossing) -> list[tuple[EventSchedule, Any]]:
    """For each lane: a schedule in which only its axles weigh anything, and its shapes."""
    schedule, structure, second = crossing.schedule, crossing.system.structure, crossing.in_second_lane
    if second is None:
        return [(schedule, structure.shapes)]
    return [
        (dataclasses.replace(schedule, axles=schedule.axles._replace(weights=schedule.axles.weights * mask)), shapes)
        for mask, shapes in ((~second, structure.shapes), (second, structure.second_lane))
    ]


def typical_deflection(crossing: Crossing) -> Array:
    """The order of size of the deflection under the heaviest axle: the largest at four unevenly spaced points."""
    system, schedule = crossing.system, crossing.schedule
    shapes = jax.vmap(system.shapes)(np.array([0.11, 0.29, 0.47, 0.83]) * schedule.deck_length)
    flexibility = jnp.max(jnp.sum((shapes / system.omega) ** 2, axis=1))
    return jax.lax.stop_gradient(jnp.max(schedule.axles.weights) * flexibility)
