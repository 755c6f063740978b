"""The peak deflection under the same axles at a crawl, which `drf` is measured against."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import ByPosition, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import SegmentIndex
from jaxbridge.solve.signals.crests import Sample, crest, is_new_peak

# The static deflection over a segment is a polynomial, which is searched for its peak in so many steps.
_STEPS = 16
_POWERS = np.vander(np.linspace(-1, 1, _STEPS + 1), polynomials.TERMS, increasing=True)


def static_peaks(crossing: Crossing, at: ByPosition) -> ByPosition:
    """Zero at a point that does not deflect."""
    deck, schedule, structure = crossing.deck.normal, crossing.schedule, crossing.deck.structure
    rows = jax.vmap(structure.all_probes()["displacement"].shapes)(at * structure.length)
    stiffness = structure.static_stiffness
    flexibility = deck.project(rows) / deck.omega**2 if stiffness is None else rows / stiffness

    def visit(index: SegmentIndex, best: ByPosition) -> ByPosition:
        segment = schedule.segment(index)
        loads = schedule.sum_over_axles(segment, crossing.path_under)
        deflection = (deck.project(loads) if stiffness is None else loads) @ flexibility.T
        values = jnp.matmul(_POWERS, deflection)
        changes = jnp.matmul(_POWERS, polynomials.derivative(deflection)) * (2 / _STEPS)
        crests, _ = crest(Sample(values[:-1], changes[:-1]), Sample(values[1:], changes[1:]))
        peak = jnp.maximum(jnp.max(crests, axis=0), jnp.abs(values[0]))
        return jnp.where(is_new_peak(peak, best, segment.transient), peak, best)

    peaks = schedule.fold(visit, jnp.zeros(len(rows)))
    return jnp.where(peaks > 1e-10 * typical_deflection(crossing), peaks, 0)


def typical_deflection(crossing: Crossing) -> Scalar:
    """The order of size of the deflection under the heaviest axle: the largest at four unevenly spaced points."""
    deck, schedule = crossing.deck.normal, crossing.schedule
    points = jnp.array([0.11, 0.29, 0.47, 0.83]) * schedule.deck_length
    shapes = jnp.concatenate([deck.project(jax.vmap(path)(points)) for path in deck.structure.paths])
    flexibility = jnp.max(jnp.sum((shapes / deck.omega) ** 2, axis=1))
    factor = jnp.max(jnp.array([1.0, *(each.size for each in crossing.loading.variations.values())]))
    return jax.lax.stop_gradient(factor * jnp.max(schedule.axles.weights) * flexibility)
