"""A structure and its attachments, in mass-normalised modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByMode, Number, Scalar
from jaxbridge.core.errors import InputError
from jaxbridge.system.attachments import Damper, Matrices, as_square
from jaxbridge.system.condensed_track import Attachment
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.load_transfer import LoadTransfer
from jaxbridge.system.structure import Shapes, Structure


@dataclass(frozen=True, kw_only=True)
class ModalSystem:
    """q̈ + damping q̇ + omega² q = load + coupling_force(q, q̇), one equation for each mode."""

    structure: Structure
    omega: ByMode
    damping: ByMode
    # The structure's coordinates per unit of each mode: a matrix, or a diagonal.
    vectors: Array
    # The off-diagonal part of the modal damping matrix, if it has one.
    cross_damping: Array | None
    # The lowest circular frequency in each plane, with any track but without the dampers.
    first_frequencies: dict[str, Scalar]
    # Each damper, with its displacement per unit of each mode.
    dampers: list[tuple[Damper, ByMode]]
    # How an axle's load reaches the deck; and in each lane, the shapes of the structure's coordinates that it feels.
    transfer: LoadTransfer
    paths: tuple[Shapes, ...]
    # Whether only a track couples the modes. It does so very slightly.
    weakly_coupled: bool = False

    @property
    def normal(self) -> "ModalSystem":
        """The system in its normal modes, if a method has put it into other coordinates."""
        return self

    @property
    def reach(self) -> Number:
        """From how far beyond either end an axle acts on the deck."""
        return 0.0 if self.transfer.reach is None else self.transfer.reach

    def carried(self, function: Shapes, kinks: Sequence[Array] = ()) -> Shapes:
        """See `LoadTransfer.carried`."""
        return self.transfer.carried(function, kinks)

    def project(self, rows: Array) -> Array:
        """Shapes or forces, from the structure's coordinates to the modes."""
        return rows * self.vectors if self.vectors.ndim == 1 else rows @ self.vectors

    def shapes(self, x: Scalar) -> ByMode:
        """What an axle at x feels. With a track, that is the rail's deflection and not the deck's."""
        return self.project(self.paths[0](x))

    def deck_shapes(self, x: Scalar) -> ByMode:
        return self.project(self.structure.shapes(x))

    @property
    def uncoupled(self) -> bool:
        return self.cross_damping is None and self.structure.nonlinear_force is None

    @property
    def damping_matrix(self) -> Array:
        own = jnp.diag(self.damping)
        return own if self.cross_damping is None else own + self.cross_damping

    def coupling_force(self, q: ByMode, rate: ByMode) -> ByMode:
        """What couples the modes: the nonlinear force, and damping that is not proportional."""
        force = jnp.zeros_like(q) if self.cross_damping is None else -(self.cross_damping @ rate)
        if self.structure.nonlinear_force is None:
            return force
        own_q, own_rate = (self.vectors * each if self.vectors.ndim == 1 else self.vectors @ each for each in (q, rate))
        nonlinear = jnp.atleast_1d(jnp.asarray(self.structure.force_at(own_q, own_rate)))
        if nonlinear.shape != own_q.shape:
            cause = f"it returns the shape {nonlinear.shape}, but there are {len(own_q)} coordinates"
            raise InputError("nonlinear_force", cause, "Return a force for each coordinate")
        return force - self.project(nonlinear)

    def coupling_damping_rate(self) -> Number:
        """A bound on the eigenvalues from the damping in `coupling_force`: at rest, where friction is stiffest."""
        if not self.structure.velocity_dependent:
            return 0.0 if self.cross_damping is None else jnp.max(jnp.sum(jnp.abs(self.cross_damping), axis=1))
        rest = jnp.zeros_like(self.omega)
        slopes = jax.jacfwd(self.coupling_force, argnums=1)(rest, rest)
        return jax.lax.stop_gradient(jnp.max(jnp.sum(jnp.abs(slopes), axis=1)))

    def free_acceleration(self, q: ByMode, rate: ByMode) -> ByMode:
        linear = -self.damping * rate - self.omega**2 * q
        return linear if self.uncoupled else linear + self.coupling_force(q, rate)

    def free_derivatives(self, y: ByMode, rate: ByMode, highest: int) -> list[ByMode]:
        """y and its time derivatives up to the `highest`, in a free vibration of uncoupled modes."""
        derivatives = [y, rate]
        while len(derivatives) <= highest:
            derivatives.append(-(self.omega**2) * derivatives[-2] - self.damping * derivatives[-1])
        return derivatives

    def fastest_rate(self) -> Scalar:
        """A bound on the eigenvalues of the modes, overdamped ones included."""
        rate = jnp.max(jnp.maximum(self.omega, self.damping))
        return jnp.maximum(rate, self.coupling_damping_rate()) if self.structure.velocity_dependent else rate

    def longest_period(self) -> Scalar:
        return 2 * math.pi / jnp.min(self.omega)

    def decay_radians(self, duration: Scalar) -> ByMode:
        """For how many radians a disturbance of each mode lasts: until it decays, or the crossing ends."""
        return self.omega / jnp.maximum(self.damping / 2, 1 / duration)

    def sampled_shapes(self) -> Array:
        """The shapes at evenly spaced points, by point and mode. They serve estimates, and carry no derivatives."""
        points = jnp.asarray(np.linspace(0, 1, 23)) * self.structure.length
        on_each_path = [self.project(jax.vmap(path)(points).reshape(len(points), -1)) for path in self.structure.paths]
        return jax.lax.stop_gradient(jnp.concatenate(on_each_path))

    def accelerance(self) -> Scalar:
        """The largest acceleration of the deck under a unit force: the inverse of the least mass that a wheel meets."""
        return jnp.max(jnp.sum(self.sampled_shapes() ** 2, axis=1))

    def end_motion(self) -> Scalar:
        """How suddenly a point load at an end of the deck accelerates it, as a fraction of the most at any point.

        It is zero if the axles are spread.
        """
        if self.transfer.reach is not None:
            return jnp.zeros(())
        sizes = jnp.linalg.norm(self.sampled_shapes(), axis=1).reshape(len(self.paths), -1)
        return jnp.max(sizes[:, np.array([0, -1])]) / jnp.max(sizes)

    def energy_amplitude(self, y: ByMode, rate: ByMode) -> ByMode:
        """√(ω²y² + ẏ²): the square root of twice the mode's energy. It carries no derivatives."""
        omega, y, rate = jax.lax.stop_gradient((self.omega, y, rate))
        return jnp.sqrt(omega**2 * y * y + rate * rate)

    def is_simple_span(self) -> Scalar:
        """Whether the first vertical mode is a half sine, which the formula for cancellation takes it to be."""
        points = np.array([0.5, 0, 0.25, 0.75])
        first = jax.lax.argmin(jnp.abs(self.omega - self.first_frequencies["vertical"]), 0, jnp.int32)
        shape = jax.vmap(self.deck_shapes)(jnp.asarray(points) * self.structure.length)[:, first]
        return jnp.all(jnp.abs(shape - shape[0] * np.sin(np.pi * points)) < 0.05 * jnp.abs(shape[0]))


def modal_system(structure: Structure, attachments: Sequence[Attachment] = ()) -> ModalSystem:
    dampers = [each for each in attachments if isinstance(each, Damper)]
    transfer = next((each.laid_on(structure) for each in attachments if not isinstance(each, Damper)), LoadTransfer())
    bare = _matrices(structure)
    own_size = len(bare.mass)
    omega, vectors = _modes(bare)
    first_frequencies = structure.first_frequencies or {"vertical": jnp.min(omega)}
    is_proportional = bare.damping.ndim == vectors.ndim == 1

    matrices = transfer.added_to(bare)
    if matrices is not bare:
        bare_omega, bare_vectors = omega, vectors
        omega, vectors = _modes(matrices)
        # By bare mode, the frequency of the mode with the track that is most like it.
        shifted = omega[jax.lax.argmax(jnp.abs(as_square(bare_vectors).T @ matrices.mass @ vectors), 1, jnp.int32)]
        first_frequencies = {
            plane: first * (shifted / bare_omega)[jax.lax.argmin(jnp.abs(bare_omega - first), 0, jnp.int32)]
            for plane, first in first_frequencies.items()
        }
    for damper in dampers:
        matrices = damper.attached(structure, matrices)
    if dampers:
        omega, vectors = _modes(matrices)

    if matrices.damping.ndim == vectors.ndim == 1:
        damping, cross_damping = matrices.damping * vectors**2, None
    else:
        full = as_square(vectors).T @ as_square(matrices.damping) @ as_square(vectors)
        damping, cross_damping = jnp.diagonal(full), full * (1 - np.eye(len(full)))
    return ModalSystem(
        structure=structure,
        omega=omega,
        damping=damping,
        vectors=vectors[:own_size],
        cross_damping=cross_damping,
        first_frequencies=first_frequencies,
        dampers=[(damper, vectors[own_size + k]) for k, damper in enumerate(dampers)],
        transfer=transfer,
        paths=tuple(map(transfer.carried, structure.paths)),
        weakly_coupled=is_proportional and not dampers,
    )


def unit_speed(structure: Structure) -> Scalar:
    """The speed at which the speed parameter is 1."""
    omega, length = structure.reference_frequency, structure.reference_length
    if omega is None and structure.first_frequencies:
        omega = structure.first_frequencies["vertical"]
    if omega is None:
        omega = jnp.min(_modes(_matrices(structure))[0])
    return jnp.asarray(omega * (structure.length if length is None else length) / math.pi)


def _matrices(structure: Structure) -> Matrices:
    size = len(jnp.atleast_1d(structure.shapes(structure.length / 2)))
    given = {"mass": structure.mass, "damping": structure.damping, "stiffness": structure.stiffness}
    matrices = []
    for name, values in given.items():
        matrix = jnp.asarray(values, float)
        if matrix.shape not in ((), (size,), (size, size)):
            cause = f"its {name} has the shape {matrix.shape}, but shapes(x) returns {size} values"
            raise InputError("structure()", cause, f"Return {size} values, or a {size} × {size} matrix")
        matrices.append(matrix if matrix.ndim else jnp.full(size, matrix))
    mass, damping, stiffness = matrices
    return Matrices(mass, damping if structure.dashpots is None else as_square(damping) + structure.dashpots, stiffness)


def _modes(matrices: Matrices) -> tuple[ByMode, Array]:
    mass, _, stiffness = matrices
    if mass.ndim == stiffness.ndim == 1:
        return jnp.sqrt(stiffness / mass), 1 / jnp.sqrt(mass)
    return normal_modes(as_square(mass), as_square(stiffness))
