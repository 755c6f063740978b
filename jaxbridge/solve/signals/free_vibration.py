"""How high the signals can still rise once the traffic has left the deck.

Modes of nearly equal frequency beat, so the highest peak can come many periods after the train. The amplitude
√(ω²q² + q̇²) of a free mode can only fall. A signal is therefore at most the sum over the modes of amplitude times gain.

A force that depends on the velocities may feed the vibration, as in galloping. The energy can rise above its present
level only if that force outdoes the damping in some state of that energy. So a spread of such states is tried.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByMode, ByRow, Number, Scalar
from jaxbridge.solve.crossing import Crossing

# Coupled modes exchange energy, so the sum over the modes is no strict bound for them. It gets this margin.
_COUPLING_MARGIN = 2
# The states that are tried: so many phases of each mode alone, and so many mixtures of all the modes.
_PHASES, _MIXTURES = 12, 48
# A change of the energy in one radian that is under this share of it is rounding error.
_NEGLIGIBLE_GAIN = 1e-9


def modal_sum(crossing: Crossing, q: ByMode, rate: ByMode) -> ByRow:
    """A bound on the raw signal from this state on. It is strict if the modes are uncoupled."""
    return crossing.outputs.gain(crossing.deck) @ crossing.deck.energy_amplitude(q, rate)


def peak_may_come(crossing: Crossing, q: ByMode, rate: ByMode, peaks: ByRow) -> Scalar:
    """Whether the free vibration from this state has to be followed, because a row may still exceed its peak.

    It is never followed on an undamped deck, whose beating has no end.
    """
    deck, outputs = crossing.deck, crossing.outputs
    q, rate, peaks = jax.lax.stop_gradient((q, rate, peaks))
    bound = modal_sum(crossing, q, rate)
    if not deck.uncoupled:
        bound = jnp.minimum(_COUPLING_MARGIN * bound, _energy_bound(crossing, q, rate))
    damped, may_grow = jnp.any(jnp.asarray(deck.structure.damping) > 0), jnp.bool_(False)
    if deck.structure.dashpots is not None:
        damped |= jnp.any(deck.structure.dashpots > 0)
    if deck.structure.velocity_dependent:
        gains, direct = _at_same_energy(crossing, q, rate)
        damped, may_grow, bound = jnp.any(gains < -_NEGLIGIBLE_GAIN), jnp.any(gains > _NEGLIGIBLE_GAIN), bound + direct
    if outputs.transforms:
        bound = jnp.maximum(jnp.abs(outputs.transformed(bound)), jnp.abs(outputs.transformed(-bound)))
    return may_grow | (damped & jnp.any(bound > outputs.floored(peaks)))


def _energy_bound(crossing: Crossing, q: ByMode, rate: ByMode) -> ByRow:
    """The largest value if all the energy were shared among the modes in the worst way."""
    return jnp.sqrt(jnp.sum(crossing.outputs.gain(crossing.deck) ** 2, axis=1) * _twice_energy(crossing, q, rate))


def _twice_energy(crossing: Crossing, q: ByMode, rate: ByMode) -> Scalar:
    """An upper bound. For a nonlinear force f of second degree or higher, q·f is at least twice its potential."""
    deck = crossing.deck
    return jnp.sum(deck.energy_amplitude(q, rate) ** 2) + jnp.abs(q @ deck.coupling_force(q, 0 * rate))


def _at_same_energy(crossing: Crossing, q: ByMode, rate: ByMode) -> tuple[Array, Number]:
    """Among states with the energy of this one: by state, the share of it that is gained in a radian of the lowest
    mode; and by row, the most that the coupling force adds to an acceleration."""
    deck, twice_energy = crossing.deck, _twice_energy(crossing, q, rate)

    def at(direction: Array) -> tuple[Array, Array]:
        q, rate = jnp.sqrt(twice_energy) * direction[0] / deck.omega, jnp.sqrt(twice_energy) * direction[1]
        force = deck.coupling_force(q, rate)
        return rate @ (force - deck.coupling_force(q, 0 * rate) - deck.damping * rate), force

    powers, forces = jax.lax.stop_gradient(jax.vmap(at)(jnp.asarray(_directions(len(q)))))
    on_acceleration = crossing.outputs.weights.get(2)
    direct = 0.0 if on_acceleration is None else jnp.max(jnp.abs(forces @ on_acceleration.T), axis=0)
    return 2 * powers / jnp.where(twice_energy > 0, twice_energy, 1) / jnp.min(deck.omega), direct


def _directions(modes: int) -> np.ndarray:
    """Unit vectors of ωq and q̇, by state, then those two, then mode."""
    phases = 2 * np.pi * np.arange(_PHASES) / _PHASES
    alone = np.einsum("kp,mn->pmkn", [np.cos(phases), np.sin(phases)], np.eye(modes)).reshape(-1, 2, modes)
    mixed = np.random.RandomState(0).standard_normal((_MIXTURES * (modes > 1), 2, modes))
    return np.concatenate([alone, mixed / np.linalg.norm(mixed, axis=(1, 2), keepdims=True)])
