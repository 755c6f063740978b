"""Uncoupling a linear deck whose damping is not proportional, as with dashpots or a tuned mass damper.

In normal modes,  q̈ + C q̇ + Ω² q = f  with a full matrix C. In first-order form that is  ẋ = A x + (0, f),  with
x = (Ω q, q̇)  and  A = [[0, Ω], [−Ω, −C]].  The 2n eigenvalues λ = a + ib of A are real or come in conjugate pairs
(Foss, Journal of Applied Mechanics 25, 1958; Chopra, Dynamics of Structures, chapter 14). They are sorted so that the
j-th from the end is the conjugate of the j-th. The real and the imaginary parts of their vectors then give real
coordinates s, in which

    ṡ = a s + b reversed(s) + g,    and for a free vibration,    s̈ − 2a ṡ + |λ|² s = 0.

So each of the 2n coordinates vibrates as one uncoupled mode does, and the exact method serves them unchanged.
"""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByMode, Polynomial, Scalar
from jaxbridge.solve import polynomials
from jaxbridge.solve.crossing import Crossing
from jaxbridge.system.attachments import as_square
from jaxbridge.system.modal_system import ModalSystem

# Where two eigenvalues meet, as at critical damping, their coordinates grow large and cancel. `crest_search` works in
# float32, and can afford to lose this factor. Beyond it the case fails, and is solved again by RK4.
_WORST_CONDITION = 300.0
# The coupling by a track is left out if it passes less than this share of one mode's resonance on to another.
_NEGLIGIBLE_COUPLING = 0.01
# As in `system.eigen`, eigenvalues closer than this are pushed apart, so that their vectors have derivatives.
_LEAST_GAP = 1e-8


@dataclass(frozen=True, kw_only=True)
class DampedModes(ModalSystem):
    """`omega` is |λ| and `damping` is −2a. `project` gives the loads g, and does not serve for outputs."""

    coupled: ModalSystem
    # b, by coordinate.
    imaginary: ByMode

    @property
    def normal(self) -> ModalSystem:
        return self.coupled

    def free_rate(self, s: ByMode) -> ByMode:
        return self.imaginary * s[::-1] - self.damping / 2 * s

    def particular_solution(self, load: Polynomial, duration: Scalar) -> list[Polynomial]:
        """As `oscillators.particular_solution`. Equating powers of u gives each coefficient from the one above it."""
        u_rate, terms = 2 / duration, [jnp.zeros_like(self.omega)]
        for k in range(len(load) - 1, -1, -1):
            rate = (k + 1) * u_rate * terms[0] - load[k]
            terms.insert(0, -(self.imaginary * rate[::-1] + self.damping / 2 * rate) / self.omega**2)
        s = jnp.stack(terms[:-1])
        s_rate = u_rate * polynomials.derivative(s)
        return [s, s_rate, u_rate * polynomials.derivative(s_rate)]

    def sampled_shapes(self) -> Array:
        """A load g moves a coordinate as far as the force |λ| g moves a mode."""
        return super().sampled_shapes() * jax.lax.stop_gradient(self.omega)


def uncoupled(crossing: Crossing) -> tuple[Crossing, Scalar]:
    """The same crossing in coordinates that are not coupled, and whether those are accurate."""
    deck, outputs = crossing.deck, crossing.outputs
    if deck.weakly_coupled:
        return dataclasses.replace(crossing, deck=dataclasses.replace(deck, cross_damping=None)), _is_negligible(deck)
    size, frequencies = len(deck.omega), jnp.diag(deck.omega)
    values, basis = _real_form(jnp.block([[0 * frequencies, frequencies], [-frequencies, -deck.damping_matrix]]))
    inverse = jnp.linalg.inv(basis)
    changed = {
        "omega": jnp.abs(values),
        "damping": -2 * values.real,
        "vectors": as_square(deck.vectors) @ inverse[:, size:].T,
        "cross_damping": None,
    }
    damped = DampedModes(**vars(deck) | changed, coupled=deck, imaginary=values.imag)
    to_modes = basis[:size] / deck.omega[:, None]
    outputs = dataclasses.replace(outputs, weights={order: each @ to_modes for order, each in outputs.weights.items()})
    condition = jnp.max(jnp.linalg.norm(jax.lax.stop_gradient(inverse), axis=1))
    return dataclasses.replace(crossing, deck=damped, outputs=outputs), condition < _WORST_CONDITION


def _is_negligible(deck: ModalSystem) -> Scalar:
    """At the resonance of mode i, mode j answers the force C_ij q̇_i with about C_ij/2|λ_j − iω_i| of q_i."""
    omega, damping, cross = jax.lax.stop_gradient((deck.omega, deck.damping, deck.cross_damping))
    distance = jnp.hypot(omega[:, None] - omega, (damping[:, None] + damping) / 4)
    return jnp.all(jnp.abs(jnp.asarray(cross)) <= 2 * _NEGLIGIBLE_COUPLING * distance)


def _real_form(matrix: Array) -> tuple[Array, Array]:
    """The sorted eigenvalues, and as columns the x that each coordinate stands for."""
    values, vectors = _complex_eigenpairs(matrix)
    # LAPACK lists each conjugate pair together.
    side = jax.lax.stop_gradient(jnp.sign(values.imag))
    order = jnp.argsort(-side * np.arange(1, len(values) + 1))
    values, vectors, side = values[order], vectors[:, order], side[order]
    return values, jnp.where(side < 0, -vectors.imag, vectors.real)


@jax.custom_jvp
def _complex_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eig(matrix)
    same_half_plane = jnp.sign(values.imag)[:, None] == jnp.sign(values.imag)
    close = same_half_plane & (jnp.abs(values[:, None] - values) < _LEAST_GAP * jnp.abs(values))
    return values * (1 + _LEAST_GAP * jnp.sum(jnp.tril(close, -1), axis=1)), vectors


@_complex_eigenpairs.defjvp
def _derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = _complex_eigenpairs(primals[0])
    change, same = jnp.linalg.inv(vectors) @ tangents[0] @ vectors, jnp.eye(len(values), dtype=bool)
    mixing = jnp.where(same, 0, change / jnp.where(same, 1, values - values[:, None]))
    return (values, vectors), (jnp.diagonal(change), vectors @ mixing)
