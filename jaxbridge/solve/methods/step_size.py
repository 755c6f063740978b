"""The length of the steps through one segment under forces.

The steps serve to read the signals, on a cubic between samples whose error is at most h⁴ max|s⁗| / 384. A signal s is
a polynomial plus the free vibrations of the modes, so s⁗ is bounded from the coefficients and the amplitudes. The step
h is the longest that keeps the error within a share of the tolerance, in every row that could set a new peak.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import ByRow, Polynomial, RowsByModes, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.methods.modal_steps import SplitMotion
from jaxbridge.solve.signals.outputs import Outputs

# The share of the tolerance for the error between samples. Picking the wrong one of two close peaks costs twice this.
SAMPLING_SHARE = 0.4
# The radians of the fastest motion in the shortest step. The cubic then follows it to 0.5⁴/384, or 0.016 %.
_FINEST_RADIANS = 0.5
# A transform, such as the force in a truss, may multiply a relative error by this: see `Outputs.error_magnification`.
_TRANSFORM_FACTOR = 3


class StepChoice(NamedTuple):
    longest: Scalar
    # Whether the row could exceed its peak so far in this segment, and a bound on the size of its free vibration.
    may_peak: ByRow
    free_amplitude: ByRow


def finest_step(crossing: Crossing) -> Scalar:
    """The step that resolves every mode and every load. Most segments can take far longer ones."""
    return _FINEST_RADIANS / (crossing.deck.fastest_rate() + crossing.loading_rate())


def sampling_step(crossing: Crossing, allowed_error: ByRow, fourth_derivative: ByRow, rows: ByRow) -> Scalar:
    """The longest step at which the cubic stays within the allowed error, in the rows of this mask."""
    if crossing.settings.derivatives and (crossing.loading.variations or crossing.loading.stand is not None):
        # A gradient can hold a wave that the signal lacks: a harmonic of no amplitude, or a mode loaded at its node.
        return finest_step(crossing)
    fourth_power = jnp.min(jnp.where(rows & (fourth_derivative > 0), 384 * allowed_error / fourth_derivative, jnp.inf))
    return jnp.maximum(jnp.sqrt(jnp.sqrt(fourth_power)), finest_step(crossing))


def choose_step(
    crossing: Crossing,
    outputs: Outputs,
    duration: Scalar,
    motion: SplitMotion,
    forced_signals: Polynomial,
    peaks: ByRow,
    skippable: np.ndarray | bool,
    coupling_step: Scalar | None,
) -> StepChoice:
    """The longest step for one segment.

    Args:
        crossing: The deck and its loads.
        outputs: The rows that are read.
        duration: Of the segment.
        motion: The modes' free vibrations at its start.
        forced_signals: The polynomial part of each row.
        peaks: The raw signals' peaks so far.
        skippable: The rows that need not be resolved where they cannot reach their peaks.
        coupling_step: The longest step that the coupling of the modes allows; None if they are not coupled.
    """
    deck = crossing.deck
    duration, motion, forced, peaks = jax.lax.stop_gradient((duration, motion, forced_signals, peaks))
    omega, y, rate = jax.lax.stop_gradient(deck.omega), motion.y, motion.rate
    if motion.coupling is not None:
        # A mode vibrates about its static deflection under the coupling force.
        force, _ = motion.coupling
        y = y - force / omega**2
    gain = outputs.gain(deck)
    amplitudes = gain * deck.energy_amplitude(y, rate)
    free_amplitude = jnp.sum(amplitudes, axis=1)

    if coupling_step is None:
        stays_below_peak = free_amplitude + polynomials.bound(forced) < peaks
        may_peak, ceiling = ~(stays_below_peak & skippable), duration
    else:
        # Coupled modes exchange energy, so their amplitudes are no strict bound.
        may_peak, ceiling = jnp.ones(outputs.size, bool), jnp.minimum(duration, coupling_step)

    allowed = _allowed_error(outputs, forced, free_amplitude, peaks)
    negligible, spent = _negligible_modes(amplitudes, omega * ceiling, allowed)
    *_, y_fourth, y_fifth = deck.free_derivatives(y, rate, highest=5)
    fourth_derivative = jnp.sum(jnp.where(negligible, 0, gain * deck.energy_amplitude(y_fourth, y_fifth)), axis=1)
    fourth_derivative += polynomials.fourth_derivative_bound(forced) * (2 / duration) ** 4
    longest = sampling_step(crossing, allowed - spent, fourth_derivative, may_peak)
    return StepChoice(jnp.minimum(longest, ceiling), may_peak, free_amplitude)


def _allowed_error(outputs: Outputs, forced: Polynomial, free_amplitude: ByRow, peaks: ByRow) -> ByRow:
    """A share of the tolerance, of the least that the peak can turn out to be."""
    in_middle, at_end = jnp.abs(forced[0]), jnp.abs(jnp.sum(forced, axis=0))
    least_in_segment = jnp.maximum(in_middle, at_end) - free_amplitude
    share = SAMPLING_SHARE / _TRANSFORM_FACTOR if outputs.transforms else SAMPLING_SHARE
    return share * outputs.tolerance * jnp.maximum(peaks, least_in_segment)


def _negligible_modes(amplitudes: RowsByModes, radians: jax.Array, allowed: ByRow) -> tuple[RowsByModes, ByRow]:
    """Which modes are too small in which rows to set the step, and how much of the allowed error they use up.

    If a step spans θ `radians` of a mode, the cubic may overshoot by θ/4 of the amplitude, and miss the vibration by
    twice the amplitude. Modes are negligible if together they would use at most a quarter of the allowed error.
    """
    error_if_unresolved = amplitudes * (2 + radians / 4)
    negligible = error_if_unresolved * (4 * len(radians)) <= allowed[:, None]
    return negligible, jnp.sum(jnp.where(negligible, error_if_unresolved, 0), axis=1)
