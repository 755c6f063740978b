"""Checking that the polynomials of a segment can follow the shapes and the forces of a user's own models.

The segments are cut by the structure's `wavenumber` and `joints`. If the first is too small, or a kink is missing from
the second, the fitted loads are wrong, and no shorter time step would show it. So the fit is tried along the whole
deck, and the wavenumber is doubled until it holds. Shorter segments follow a kink well enough, but never a jump.
A force in time is tried in the same way, from the first entry to the last exit.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.solve.axle_paths import axle_paths
from jaxbridge.system.assembly import System
from jaxbridge.system.loads import Variation
from jaxbridge.system.structure import Structure

# Of a shape's largest value. A sine of the stated wavenumber is followed to 1e-4.
_MOST_MISFIT = 4e-4
# A shape that stays under this share of the largest is rounding error, as where a mode does not move the path.
_NEGLIGIBLE = 1e-9
# At most so many windows are tried along the deck. A kink as sharp as that of |x| needs about 300.
_MOST_WINDOWS = 8192
# A force has many more cycles than a shape, each perhaps with a kink. So that a short pulse is not overlooked, at least
# the second number of windows is tried on it in the end.
_MOST_WINDOWS_IN_TIME, _FEWEST_WINDOWS_IN_TIME = 2**19, 1024
# In deck lengths: how far a window stays from a joint, so that rounding never puts it beyond.
_CLEARANCE = 1e-9
# Halfway between the nodes of a fit, where its error is largest.
_BETWEEN_NODES = (polynomials.NODES[1:] + polynomials.NODES[:-1]) / 2
_POWERS_BETWEEN = np.vander(_BETWEEN_NODES, polynomials.TERMS, increasing=True)


class _Curves(NamedTuple):
    """Functions from zero to `length`, which should be smooth between the `joints`."""

    functions: Sequence[Callable[[Scalar], Array]]
    length: Scalar
    joints: Array | None


class _Trial(NamedTuple):
    wavenumber: Scalar
    follows: Scalar
    # The largest magnitude that was seen.
    size: Scalar


def with_verified_wavenumber(structure: Structure) -> tuple[Structure, Scalar]:
    """The structure with a wavenumber at which the fit follows its shapes, and whether there is one."""
    length, stated = jax.lax.stop_gradient((jnp.asarray(structure.length, float), structure.wavenumber))
    functions = [each for each in (*structure.paths, structure.centrifugal, structure.rise) if each is not None]
    # No segment is longer than the deck, so a smaller wavenumber than this says nothing.
    first = jnp.maximum(jnp.asarray(stated, float), math.pi / length)
    last = _doubled_until_followed(_Curves(functions, length, structure.joints), first, _MOST_WINDOWS)
    # A wavenumber so large that nothing was tried is taken as it is.
    untried = last.wavenumber < first
    wavenumber = jnp.where(last.follows, last.wavenumber, first)
    return dataclasses.replace(structure, wavenumber=wavenumber), last.follows | untried


def with_verified_forces(system: System) -> System:
    """The system with a rate for each force that lacks one. It is not smooth if the fit follows one at no rate."""
    loading, deck = system.loading, system.deck
    unknown = {axles: each for axles, each in loading.variations.items() if each.rate is None}
    if not unknown:
        return system
    paths = axle_paths(loading.axles.offsets, deck.structure.length, loading)
    entries, exits = jax.lax.stop_gradient(paths.entries_and_exits(deck.transfer.reach) / loading.speed)
    variations, smooth = dict(loading.variations), system.smooth
    for axles, variation in unknown.items():
        own = (loading.axles.weights > 0) & np.isin(np.arange(len(entries)), axles)
        begin, end = jnp.min(entries, where=own, initial=jnp.inf), jnp.max(exits, where=own, initial=-jnp.inf)
        variations[axles], follows = _with_rate(variation, begin, end - begin, jnp.max(deck.omega))
        smooth &= follows
    return system._replace(loading=dataclasses.replace(loading, variations=variations), smooth=smooth)


def _with_rate(variation: Variation, begin: Scalar, duration: Scalar, highest_mode: Scalar) -> tuple[Variation, Scalar]:
    breaks = None if variation.breaks is None else jnp.clip(variation.breaks - begin, 0, duration)
    curves, slowest = _Curves([lambda t: variation.factor(begin + t)], duration, breaks), math.pi / duration
    # Trying many windows at every rate would cost more than the crossing.
    rough = _doubled_until_followed(curves, slowest, _MOST_WINDOWS_IN_TIME)
    last = _doubled_until_followed(curves, rough.wavenumber, _MOST_WINDOWS_IN_TIME, _FEWEST_WINDOWS_IN_TIME)
    rate, size = jnp.where(last.follows, last.wavenumber, slowest), last.size
    if (sensitivities := variation.sensitivities) is not None:
        # A wave whose amplitude is zero is still in the gradient. At a kink these jump, and no rate would follow them.
        of_gradients = curves._replace(functions=[lambda t: sensitivities(begin + t)])
        trial = _doubled_until_followed(of_gradients, rate, _MOST_WINDOWS)
        rate = jnp.maximum(rate, jnp.where(trial.follows, trial.wavenumber, 0))
    # A ripple too small for the trial can still drive a mode, since resonance multiplies it by 1 / 2ζ.
    rate = jnp.maximum(rate, jax.lax.stop_gradient(highest_mode))
    # A duration that is not a number is no fault of the force, and fails later for its own reason.
    return variation._replace(rate=rate, size=size), last.follows | ~jnp.isfinite(duration)


def _doubled_until_followed(curves: _Curves, first: Scalar, most_windows: int, fewest_windows: int = 0) -> _Trial:
    def unfinished(trial: _Trial) -> Scalar:
        return ~trial.follows & (_window_count(curves.length, trial.wavenumber) < most_windows / 2)

    def double(trial: _Trial) -> _Trial:
        return _try_fit(curves, 2 * trial.wavenumber, fewest_windows)

    return jax.lax.while_loop(unfinished, double, _Trial(first / 2, jnp.bool_(False), jnp.zeros(())))


def _window_count(length: Scalar, wavenumber: Scalar) -> Scalar:
    """A window begins at every third of the length of a segment, so that any kink lies well inside one of them."""
    return jnp.ceil(3 * length * wavenumber / polynomials.LONGEST_PHASE)


def _try_fit(curves: _Curves, wavenumber: Scalar, fewest_windows: int) -> _Trial:
    functions, length, joints = curves
    joints = jnp.zeros(0) if joints is None else jax.lax.stop_gradient(jnp.ravel(jnp.asarray(joints, float)))
    ends = jnp.concatenate([joints, jnp.stack([0.0, length])])
    width = polynomials.LONGEST_PHASE / wavenumber
    count = jnp.maximum(_window_count(length, wavenumber), fewest_windows).astype(jnp.int32)

    def values_at(x: Scalar) -> list[Array]:
        return [jax.lax.stop_gradient(jnp.atleast_1d(function(x))) for function in functions]

    def try_window(number: Scalar, largest: list[Array]) -> list[Array]:
        """For each function, the largest misfit and the largest value so far, by shape."""
        # After the even windows, one starts at each joint, since two joints may be closer than two windows.
        after_joint = ends[jnp.maximum(number - count, 0)] + _CLEARANCE * length
        middle = jnp.where(
            (number < count) | (after_joint >= length), (number % count + 0.5) / count * length, after_joint
        )
        low = jnp.maximum(jnp.max(jnp.where(ends <= middle, ends, 0)) + _CLEARANCE * length, middle - width / 2)
        high = jnp.minimum(jnp.min(jnp.where(ends > middle, ends, length)) - _CLEARANCE * length, middle + width / 2)
        points = low + (high - low) * (np.r_[polynomials.NODES, _BETWEEN_NODES] + 1) / 2
        between_from_nodes = _POWERS_BETWEEN @ polynomials.fitting_matrix(wavenumber * jnp.abs(high - low))
        found = []
        for values in jax.vmap(values_at)(points):
            misfits = between_from_nodes @ values[: polynomials.TERMS] - values[polynomials.TERMS :]
            found.append(jnp.stack([jnp.max(jnp.abs(misfits), axis=0), jnp.max(jnp.abs(values), axis=0)]))
        return jax.tree.map(jnp.maximum, found, largest)

    nothing = [jnp.zeros((2, *each.shape)) for each in jax.eval_shape(values_at, length)]
    largest = jax.lax.fori_loop(jnp.int32(0), count + len(joints), try_window, nothing)
    too_large = [misfit > _MOST_MISFIT * size + _NEGLIGIBLE * jnp.max(size) for misfit, size in largest]
    return _Trial(wavenumber, ~jnp.any(jnp.concatenate(too_large)), jnp.max(largest[0][1]))
