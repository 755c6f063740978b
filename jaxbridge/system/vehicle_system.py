"""The equations of the vehicles, solved for their accelerations.

With z the coordinates of a vehicle from its static position, and W z those of the tops of its contact springs,

    M z̈ + C ż + K z = −Wᵀ ΔF,    ΔF = k (W z − g) + c (W ż − ġ),

where g is the downward displacement of the ground under each axle. Moving the terms in z to the left gives the vehicle
on rigid ground, which the ground drives:

    z̈ = −stiffness z − damping ż + forcing (k g + c ġ),    stiffness = M⁻¹ (K + Wᵀ k W),    forcing = M⁻¹ Wᵀ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.small_systems import solve_definite
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.loads import VehicleMatrices


class VehicleSystem(NamedTuple):
    """Each array has a last axis over the vehicles, of length one if they are all equal."""

    stiffness: Array
    damping: Array
    forcing: Array
    wheels: Array
    contact_stiffness: Array
    contact_damping: Array
    parts: Array
    # The coordinates in static equilibrium, per unit of ground displacement under each axle.
    equilibrium: Array
    # The matrices of the kinetic and of the strain energy on rigid ground, and their inverses.
    kinetic: Array
    strain: Array
    mobility: Array
    flexibility: Array
    # Bounds on the eigenvalues of `stiffness` and of `damping`.
    greatest_stiffness: Array
    greatest_damping: Array
    track_inertia: Array | None

    def select(self, first: Scalar, count: int) -> "VehicleSystem":
        """So many consecutive vehicles."""
        if self.stiffness.shape[-1] in (1, count):
            return self
        return jax.tree.map(lambda each: jax.lax.dynamic_slice_in_dim(each, first, count, axis=-1), self)

    def free_signal(self, part: int | None) -> tuple[Array, Array]:
        """The rows on z and on ż that give, on level ground, a part's acceleration; or for None, each ΔF."""
        if part is None:
            return self.contact_stiffness[:, None] * self.wheels, self.contact_damping[:, None] * self.wheels
        row = self.parts[part][:, None]
        return -jnp.sum(row * self.stiffness, axis=0)[None], -jnp.sum(row * self.damping, axis=0)[None]

    def free_bound(self, signal: tuple[Array, Array], z: Array, rate: Array) -> Array:
        """By row and vehicle, the most that a `free_signal` can reach from this state.

        A vehicle's energy E can only fall, and the signal is at most gain·√(2E) (Cauchy–Schwarz).
        """
        twice_energy = jnp.sum(z * times(self.strain, z) + rate * times(self.kinetic, rate), axis=0)
        gain_squared = sum(
            jnp.sum(rows[:, :, None] * inverse * rows[:, None], axis=(1, 2))
            for rows, inverse in zip(signal, (self.flexibility, self.mobility), strict=True)
        )
        return jnp.sqrt(jnp.maximum(gain_squared * twice_energy, 0))


def times(matrix: Array, columns: Array) -> Array:
    """Each vehicle's matrix times that vehicle's column."""
    return matrix[..., 0] @ columns if matrix.shape[-1] == 1 else jnp.einsum("ijv,jv->vi", matrix, columns).T


def diagonal(matrix: Array) -> Array:
    return jnp.sum(matrix * np.eye(len(matrix))[..., None], axis=1)


def vehicle_system(matrices: VehicleMatrices, modal: bool) -> VehicleSystem:
    """If `modal`, the coordinates are each vehicle's modes on rigid ground, so that its stiffness is diagonal."""
    if len(matrices.mass) > 1:
        return jax.vmap(lambda own: _one_vehicle(own, modal), out_axes=-1)(matrices)
    return jax.tree.map(lambda each: each[..., None], _one_vehicle(jax.tree.map(lambda each: each[0], matrices), modal))


def _one_vehicle(own: VehicleMatrices, modal: bool) -> VehicleSystem:
    mass, wheels, parts, track_inertia = own.mass, own.wheels, own.parts, own.track_inertia
    strain = own.stiffness + (wheels.T * own.contact_stiffness) @ wheels
    dissipation = own.damping + (wheels.T * own.contact_damping) @ wheels
    if modal:
        # Any basis gives the same motion, so this one is not differentiated: equal wheelsets have equal frequencies.
        basis = normal_modes(*jax.lax.stop_gradient((mass, strain)))[1]
        mass, strain, dissipation = (basis.T @ each @ basis for each in (mass, strain, dissipation))
        wheels, parts, track_inertia = jax.tree.map(lambda rows: rows @ basis, (wheels, parts, track_inertia))
    mobility, flexibility = (solve_definite(each, jnp.eye(len(mass))) for each in (mass, strain))
    stiffness, damping = mobility @ strain, mobility @ dissipation
    return VehicleSystem(
        stiffness=stiffness,
        damping=damping,
        forcing=mobility @ wheels.T,
        wheels=wheels,
        contact_stiffness=own.contact_stiffness,
        contact_damping=own.contact_damping,
        parts=parts,
        equilibrium=flexibility @ (wheels.T * own.contact_stiffness),
        kinetic=mass,
        strain=strain,
        mobility=mobility,
        flexibility=flexibility,
        greatest_stiffness=jnp.max(jnp.diagonal(stiffness)) if modal else _eigenvalue_bound(stiffness),
        greatest_damping=_eigenvalue_bound(damping),
        track_inertia=track_inertia,
    )


def _eigenvalue_bound(matrix: Array) -> Scalar:
    """The trace of a matrix's square is the sum of the squares of its eigenvalues, which here are real."""
    return jnp.sqrt(jax.lax.stop_gradient(jnp.sum(matrix * matrix.T)))
