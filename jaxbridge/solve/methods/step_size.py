"""The length of the steps through one segment under forces.

The steps serve to find peaks, on a cubic between samples whose error is at most h⁴ max|s⁗| / 384. The fourth
derivative of a signal s is bounded from the amplitudes of the free modes and the coefficients of its polynomial part.
The step h is the longest that keeps this error within a share of the tolerance, in every row that could set a new peak.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.methods.modal_steps import SplitMotion
from jaxbridge.solve.signals.outputs import Outputs

# The share of the tolerance for the error between samples. Picking the wrong one of two close peaks costs twice this.
SAMPLING_SHARE = 0.4
# The radians in a step that resolves the fastest motion, and in one that follows the force that couples the modes.
_FINEST, _COUPLED = 0.5, 0.4


class StepChoice(NamedTuple):
    longest: Array
    # By row: whether it could exceed its peak so far in this segment, and a bound on the size of its free vibration.
    may_peak: Array
    free_amplitude: Array


def finest_step(crossing: Crossing) -> Array:
    """The step that resolves every mode and every load. Most segments can take far longer ones."""
    return _FINEST / (crossing.system.fastest_rate() + crossing.loading_rate())


def sampling_step(crossing: Crossing, allowed_error: Array, fourth_derivative: Array, rows: Array) -> Array:
    """The longest step at which the cubic stays within the allowed error in these rows."""
    fourth_power = jnp.min(jnp.where(rows & (fourth_derivative > 0), 384 * allowed_error / fourth_derivative, jnp.inf))
    return jnp.maximum(jnp.sqrt(jnp.sqrt(fourth_power)), finest_step(crossing))


def choose_step(
    crossing: Crossing,
    outputs: Outputs,
    duration: Array,
    motion: SplitMotion,
    forced_signals: Array,
    peaks: Array,
    skippable: Array,
) -> StepChoice:
    """`peaks` are the raw signals' peaks so far. A `skippable` row is ignored if it cannot reach its peak."""
    system = crossing.system
    duration, motion, forced, peaks = jax.lax.stop_gradient((duration, motion, forced_signals, peaks))
    stiffness = jax.lax.stop_gradient(system.omega**2)
    # A mode vibrates about its static deflection under the coupling force.
    y, rate = motion.y if motion.coupling is None else motion.y - motion.coupling / stiffness, motion.rate
    gain = outputs.gain(system)
    amplitudes = gain * system.energy_amplitude(y, rate)
    free_amplitude = jnp.sum(amplitudes, axis=1)
    if system.uncoupled:
        may_peak, ceiling = ~(skippable & (free_amplitude + polynomials.bound(forced) < peaks)), duration
    else:
        may_peak, ceiling = jnp.ones(outputs.size, bool), jnp.minimum(duration, _coupling_step(crossing))

    # The peak is at least the polynomial's value in the middle or at the end, less the free vibration.
    least_peak = jnp.maximum(jnp.abs(forced[0]), jnp.abs(jnp.sum(forced, axis=0))) - free_amplitude
    # A transform may triple a relative error.
    allowed = SAMPLING_SHARE / (3 if outputs.transforms else 1) * outputs.tolerance * jnp.maximum(peaks, least_peak)
    # A mode that the steps do not resolve causes at most this error. If that is negligible, it does not set the step.
    unresolved = amplitudes * (2 + jnp.sqrt(stiffness) * ceiling / 4)
    negligible = unresolved * (4 * len(y)) <= allowed[:, None]
    allowed -= jnp.sum(jnp.where(negligible, unresolved, 0), axis=1)

    fourth_amplitude = system.energy_amplitude(*system.free_derivatives(y, rate, highest=5)[4:])
    fourth = jnp.sum(jnp.where(negligible, 0, gain * fourth_amplitude), axis=1)
    fourth += polynomials.fourth_derivative_bound(forced) * (2 / duration) ** 4
    return StepChoice(
        jnp.minimum(sampling_step(crossing, allowed, fourth, may_peak), ceiling), may_peak, free_amplitude
    )


def _coupling_step(crossing: Crossing) -> Array:
    """The coupling force follows the slow, large motions: the first mode, any damper, and the passing of an axle."""
    system, schedule = crossing.system, crossing.schedule
    rate = jnp.maximum(system.first_frequencies["vertical"], schedule.speed * math.pi / schedule.deck_length)
    if system.structure.velocity_dependent:
        # The force is extrapolated, which is stable only in steps that are short beside its own rate of decay.
        rate = jnp.maximum(rate, system.coupling_damping_rate())
    if system.damper is not None:
        rate = jnp.maximum(rate, 2 * math.pi * crossing.case.bridge.damper_frequency)
    return _COUPLED / jax.lax.stop_gradient(rate)
