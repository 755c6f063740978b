"""Checking that the polynomials of a segment can follow the shapes of a user's own model.

The segments are cut by the structure's `wavenumber` and `joints`. If the first is too small, or a kink is missing from
the second, the fitted loads are wrong, and no shorter time step would show it. So the fit is tried along the whole
deck, and the wavenumber is doubled until it holds. Shorter segments follow a kink well enough, but never a jump.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.system.structure import Structure

# Of a shape's largest value. A sine of the stated wavenumber is followed to 1e-4.
_MOST_MISFIT = 4e-4
# A shape that stays under this share of the largest is rounding error, as where a mode does not move the path.
_NEGLIGIBLE = 1e-9
# At most so many windows are tried along the deck. A kink as sharp as that of |x| needs about 300.
_MOST_WINDOWS = 8192
# In deck lengths: how far a window stays from a joint, so that rounding never puts it beyond.
_CLEARANCE = 1e-9
# Halfway between the nodes of a fit, where its error is largest.
_BETWEEN_NODES = (polynomials.NODES[1:] + polynomials.NODES[:-1]) / 2
# From the values at the nodes and between them, to the errors of the fit between them.
_MISFITS = np.hstack(
    [
        np.vander(_BETWEEN_NODES, polynomials.TERMS) @ np.linalg.inv(np.vander(polynomials.NODES)),
        -np.eye(len(_BETWEEN_NODES)),
    ]
)


class _Trial(NamedTuple):
    wavenumber: Scalar
    follows: Scalar


def with_verified_wavenumber(structure: Structure) -> tuple[Structure, Scalar]:
    """The structure with a wavenumber at which the fit follows its shapes, and whether there is one."""
    length, stated = jax.lax.stop_gradient((jnp.asarray(structure.length, float), structure.wavenumber))

    def unfinished(trial: _Trial) -> Scalar:
        return ~trial.follows & (_window_count(length, trial.wavenumber) < _MOST_WINDOWS / 2)

    def double(trial: _Trial) -> _Trial:
        wavenumber = 2 * trial.wavenumber
        return _Trial(wavenumber, _fit_follows(structure, length, wavenumber))

    # No segment is longer than the deck, so a smaller wavenumber than this says nothing.
    first = jnp.maximum(jnp.asarray(stated, float), math.pi / length)
    last = jax.lax.while_loop(unfinished, double, _Trial(first / 2, jnp.bool_(False)))
    # A wavenumber so large that nothing was tried is taken as it is.
    untried = last.wavenumber < first
    wavenumber = jnp.where(last.follows, last.wavenumber, first)
    return dataclasses.replace(structure, wavenumber=wavenumber), last.follows | untried


def _window_count(length: Scalar, wavenumber: Scalar) -> Scalar:
    """A window begins at every third of the length of a segment, so that any kink lies well inside one of them."""
    return jnp.ceil(3 * length * wavenumber / polynomials.LONGEST_PHASE)


def _fit_follows(structure: Structure, length: Scalar, wavenumber: Scalar) -> Scalar:
    joints = (
        jnp.zeros(0) if structure.joints is None else jax.lax.stop_gradient(jnp.ravel(jnp.asarray(structure.joints)))
    )
    ends = jnp.concatenate([joints, jnp.stack([0.0, length])])
    width, count = polynomials.LONGEST_PHASE / wavenumber, _window_count(length, wavenumber)
    functions: list[Callable[[Scalar], Array] | None] = [*structure.paths, structure.centrifugal, structure.rise]

    def values_at(x: Scalar) -> list[Array]:
        return [jax.lax.stop_gradient(jnp.atleast_1d(function(x))) for function in functions if function is not None]

    def try_window(number: Scalar, largest: list[Array]) -> list[Array]:
        """For each function, the largest misfit and the largest value so far, by shape."""
        middle = (number + 0.5) / count * length
        low = jnp.maximum(jnp.max(jnp.where(ends <= middle, ends, 0)) + _CLEARANCE * length, middle - width / 2)
        high = jnp.minimum(jnp.min(jnp.where(ends > middle, ends, length)) - _CLEARANCE * length, middle + width / 2)
        points = low + (high - low) * (np.r_[polynomials.NODES, _BETWEEN_NODES] + 1) / 2
        found = [
            jnp.stack([jnp.max(jnp.abs(_MISFITS @ values), axis=0), jnp.max(jnp.abs(values), axis=0)])
            for values in jax.vmap(values_at)(points)
        ]
        return jax.tree.map(jnp.maximum, found, largest)

    nothing = [jnp.zeros((2, *each.shape)) for each in jax.eval_shape(values_at, length)]
    largest = jax.lax.fori_loop(jnp.int32(0), count.astype(jnp.int32), try_window, nothing)
    too_large = [misfit > _MOST_MISFIT * size + _NEGLIGIBLE * jnp.max(size) for misfit, size in largest]
    return ~jnp.any(jnp.concatenate(too_large))
