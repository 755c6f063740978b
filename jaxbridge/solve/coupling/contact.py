"""What each wheel stands on: the deck's shapes and the running surface beneath it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Array, ByAxle, ByMode, Scalar
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.schedule import Segment


class Contact(NamedTuple):
    """For some of the axles: values at one instant, or with one more axis first, their polynomials over a segment.

    Slopes and curvatures are derivatives with respect to progress. The shapes are zero off the deck.
    """

    weight: ByAxle
    # By axle and mode.
    shapes: Array
    shapes_slope: Array
    shapes_curvature: Array
    # Of the running surface, upward, with the deck unloaded. On a track, the wheel's weight has pressed it down.
    height: ByAxle
    height_slope: ByAxle
    height_curvature: ByAxle
    # By axle and row: the outputs' static corrections per unit force, if they have any.
    correction: Array | None


def fit_contact(crossing: Crossing, segment: Segment, axles: ByAxle) -> Contact:
    """The polynomials over the segment, for the axles with these indices."""
    schedule, correction = crossing.schedule, crossing.outputs.correction
    rise, dip = crossing.rise, crossing.deck.transfer.dip
    road = None if crossing.loading.reads_road_at_each_step else crossing.loading.road

    def under_wheel(node: Scalar, axle: Scalar, on_deck: Scalar) -> tuple[Array | None, ...]:
        def surface(ahead: Scalar) -> tuple[ByMode, Scalar]:
            x = schedule.paths.position(axle, segment.start, ahead)
            height = jnp.zeros(()) if rise is None else on_deck * rise(schedule.on_deck(x))
            if dip is not None:
                height -= on_deck * schedule.axles.weights[axle] * dip(schedule.on_deck(x))
            shapes = crossing.shapes_under(axle, schedule.on_deck(x))
            return on_deck * shapes, height if road is None else height + road.height(x)

        def with_slope(ahead: Scalar) -> tuple[tuple[ByMode, Scalar], tuple[ByMode, Scalar]]:
            return jax.jvp(surface, (ahead,), (jnp.ones(()),))

        (value, slope), (_, curvature) = jax.jvp(with_slope, (node,), (jnp.ones(()),))
        shapes, heights = zip(value, slope, curvature, strict=True)
        x = schedule.on_deck(schedule.paths.position(axle, segment.start, node))
        return *shapes, *heights, None if correction is None else on_deck * correction(x)

    at_nodes = jax.vmap(jax.vmap(under_wheel, (None, 0, 0)), (0, None, None))
    values = at_nodes(schedule.nodes(segment), axles, schedule.is_on_deck(segment, axles).astype(float))
    weight = schedule.axles.weights[axles][None]
    return Contact._make([weight, *schedule.fit(segment, values)])


def on_road(crossing: Crossing, segment: Segment, axles: ByAxle, u: Scalar, contact: Contact) -> Contact:
    """The contact at the instant u of a segment, with the road that `fit_contact` left out."""
    schedule, road = crossing.schedule, crossing.loading.road
    assert road is not None

    def heights(ahead: Scalar) -> ByAxle:
        return jax.vmap(road.height)(schedule.paths.position(axles, segment.start, ahead))

    height, slope = jax.jvp(heights, (schedule.progress_within(segment, u),), (jnp.ones(()),))
    return contact._replace(height=contact.height + height, height_slope=contact.height_slope + slope)
