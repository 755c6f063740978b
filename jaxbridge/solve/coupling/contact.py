"""What each wheel stands on: the deck's shapes and the running surface beneath it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import Segment
from jaxbridge.traffic.base import Road


class Contact(NamedTuple):
    """By axle. Slopes and curvatures are derivatives with respect to progress, and the shapes are zero off it."""

    weight: Array
    shapes: Array
    shapes_slope: Array
    shapes_curvature: Array
    # Of the unloaded running surface, upward.
    height: Array
    height_slope: Array
    height_curvature: Array


def fit_contact(
    crossing: Crossing, segment: Segment, axles: Array, road: Road | None = None
) -> tuple[Array | None, Contact]:
    """Polynomials over the segment for these axles: the outputs' static corrections per unit force, and the contact."""
    system, schedule, correction = crossing.system, crossing.schedule, crossing.outputs.correction
    rise = system.structure.rise

    def under_wheel(node: Array, axle: Array, on_deck: Array) -> tuple[Array | None, tuple[Array, ...]]:
        def surface(ahead: Array) -> tuple[Array, Array]:
            x = schedule.paths.position(axle, segment.start, ahead)
            height = jnp.zeros(()) if rise is None else on_deck * rise(schedule.on_deck(x))
            shapes = crossing.shapes_under(axle, schedule.on_deck(x))
            return on_deck * shapes, height if road is None else height + road.height(x)

        def with_slope(ahead: Array) -> Any:
            return jax.jvp(surface, (ahead,), (jnp.ones(()),))

        (value, slope), (_, curvature) = jax.jvp(with_slope, (node,), (jnp.ones(()),))
        shapes, heights = zip(value, slope, curvature, strict=True)
        x = schedule.on_deck(schedule.paths.position(axle, segment.start, node))
        return correction and on_deck * correction(x), (*shapes, *heights)

    at_nodes = jax.vmap(jax.vmap(under_wheel, (None, 0, 0)), (0, None, None))
    values = at_nodes(schedule.nodes(segment), axles, schedule.is_on_deck(segment, axles).astype(float))
    corrections, fitted = schedule.fit(segment, values)
    return corrections, Contact(schedule.axles.weights[axles][None], *fitted)
