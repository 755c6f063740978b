"""The statics of a rail on evenly spaced springs whose feet are displaced.

Between two sleepers the rail is a cubic, so a deflection w and a slope θ at each sleeper describe it exactly. One sweep
from each end condenses all the rail on that side of a sleeper into a 2 × 2 stiffness and a load (the Riccati transfer
matrix method: Horner and Pilkey, Journal of Mechanical Design 100, 1978). The sum of both sides gives w and θ there.

Lengths are in sleeper spacings s, and stiffnesses in EI/s³.
"""

from typing import NamedTuple

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.lazy import jax, jnp


class RailShape(NamedTuple):
    """The first axis runs over the sleepers."""

    deflection: Array
    slope: Array

    def at(self, place: Scalar) -> Array:
        """Hermite's cubic, at so many spacings from the first sleeper."""
        bay = jnp.clip(jax.lax.stop_gradient(jnp.floor(place)), 0, len(self.slope) - 2)
        ends = jax.lax.dynamic_slice_in_dim(jnp.stack(self, axis=1), bay.astype(jnp.int32), 2)
        (start, start_slope), (end, end_slope), u = ends[0], ends[1], place - bay
        rise = end - start
        square, cube = 3 * rise - 2 * start_slope - end_slope, start_slope + end_slope - 2 * rise
        return start + u * (start_slope + u * (square + u * cube))


class _Side(NamedTuple):
    """The rail on one side of a sleeper: its stiffness against w and θ there, and the force and moment on them."""

    ww: Array
    wt: Array
    tt: Array
    force: Array
    moment: Array


def settle(springs: Array, feet: Array) -> tuple[RailShape, Array]:
    """The rail's shape for each column of `feet`; and by sleeper, the deflection under a unit load on it.

    Args:
        springs: The stiffness under each sleeper.
        feet: By sleeper and column, the displacement of each spring's foot.
    """
    pulls = springs[:, None] * feet
    left = _sweep(springs, pulls)
    right = jax.tree.map(lambda each: each[::-1], _sweep(springs[::-1], pulls[::-1]))
    # The sweep from the right measures θ the other way.
    ww, wt, tt = left.ww + right.ww + springs, left.wt - right.wt, left.tt + right.tt
    force, moment = (left.force + right.force + pulls).T, (left.moment - right.moment).T
    determinant = ww * tt - wt * wt
    deflection, slope = (tt * force - wt * moment) / determinant, (ww * moment - wt * force) / determinant
    return RailShape(deflection.T, slope.T), tt / determinant


def _sweep(springs: Array, pulls: Array) -> _Side:
    """By sleeper, all that lies before it. The stiffness of a bay is that of a beam element:  12, 6, 4 and 2."""

    def across_bay(side: _Side, sleeper: tuple[Scalar, Array]) -> tuple[_Side, _Side]:
        spring, pull = sleeper
        ww, wt, tt = side.ww + spring + 12, side.wt + 6, side.tt + 4
        determinant = ww * tt - wt * wt

        def passed_on(force: Array | float, moment: Array | float) -> tuple[Array, Array]:
            """The force and the moment on the next sleeper, held still, from a force and a moment on this one."""
            w, slope = (tt * force - wt * moment) / determinant, (ww * moment - wt * force) / determinant
            return 12 * w + 6 * slope, -6 * w - 2 * slope

        (from_w, _), (cross, from_slope) = passed_on(-12, -6), passed_on(6, 2)
        return _Side(12 + from_w, cross - 6, 4 + from_slope, *passed_on(side.force + pull, side.moment)), side

    nothing, unloaded = jnp.zeros(()), jnp.zeros(pulls.shape[1])
    return jax.lax.scan(across_bay, _Side(nothing, nothing, nothing, unloaded, unloaded), (springs, pulls))[1]
