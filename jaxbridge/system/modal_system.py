"""A structure, with its tuned mass damper if it has one, in mass-normalised modes."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.structure import Structure
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array


@dataclass(frozen=True, kw_only=True)
class ModalSystem:
    """q̈ + damping q̇ + omega² q = load + coupling_force(q, q̇), one equation for each mode."""

    structure: Structure
    omega: Array
    damping: Array
    # The structure's coordinates per unit of each mode: a matrix, or a diagonal.
    vectors: Array
    # The off-diagonal part of the modal damping matrix, if it has one.
    cross_damping: Array | None
    # The lowest circular frequency in each plane, without the damper.
    first_frequencies: dict[str, Array]
    # The damper's displacement per unit of each mode.
    damper: Array | None = None

    def project(self, rows: Array) -> Array:
        """Shapes or forces, from the structure's coordinates to the modes."""
        return rows * self.vectors if self.vectors.ndim == 1 else rows @ self.vectors

    def shapes(self, x: Array) -> Array:
        return self.project(self.structure.shapes(x))

    @property
    def uncoupled(self) -> bool:
        return self.cross_damping is None and self.structure.nonlinear_force is None

    def coupling_force(self, q: Array, rate: Array) -> Array:
        """What couples the modes: the nonlinear force, and damping that is not proportional."""
        force = jnp.zeros_like(q) if self.cross_damping is None else -(self.cross_damping @ rate)
        if self.structure.nonlinear_force is None:
            return force
        own = [self.vectors * each if self.vectors.ndim == 1 else self.vectors @ each for each in (q, rate)]
        nonlinear = jnp.atleast_1d(jnp.asarray(self.structure.force_at(*own)))
        if nonlinear.shape != own[0].shape:
            cause = f"it returns the shape {nonlinear.shape}, but there are {len(own[0])} coordinates"
            raise InputError("nonlinear_force", cause, "Return a force for each coordinate")
        return force - self.project(nonlinear)

    def coupling_damping_rate(self) -> Array:
        """A bound on the eigenvalues from the damping in `coupling_force`: at rest, where friction is stiffest."""
        if not self.structure.velocity_dependent:
            return 0.0 if self.cross_damping is None else jnp.max(jnp.sum(jnp.abs(self.cross_damping), axis=1))
        rest = jnp.zeros_like(self.omega)
        slopes = jax.jacfwd(self.coupling_force, argnums=1)(rest, rest)
        return jax.lax.stop_gradient(jnp.max(jnp.sum(jnp.abs(slopes), axis=1)))

    def free_acceleration(self, q: Array, rate: Array) -> Array:
        linear = -self.damping * rate - self.omega**2 * q
        return linear if self.uncoupled else linear + self.coupling_force(q, rate)

    def free_derivatives(self, y: Array, rate: Array, highest: int) -> list[Array]:
        """y and its time derivatives up to the `highest`, in a free vibration of uncoupled modes."""
        derivatives = [y, rate]
        while len(derivatives) <= highest:
            derivatives.append(-(self.omega**2) * derivatives[-2] - self.damping * derivatives[-1])
        return derivatives

    def fastest_rate(self) -> Array:
        """A bound on the eigenvalues of the modes, overdamped ones included."""
        rate = jnp.max(jnp.maximum(self.omega, self.damping))
        return jnp.maximum(rate, self.coupling_damping_rate()) if self.structure.velocity_dependent else rate

    def decay_radians(self, duration: Array) -> Array:
        """For how many radians a disturbance of each mode lasts: until it decays, or the crossing ends."""
        return self.omega / jnp.maximum(self.damping / 2, 1 / duration)

    def sampled_shapes(self) -> Array:
        """The shapes at evenly spaced points, by point and mode. They serve estimates, and carry no derivatives."""
        points = np.linspace(0, 1, 23) * self.structure.length
        return jax.lax.stop_gradient(jax.vmap(self.shapes)(points))

    def accelerance(self) -> Array:
        """The largest acceleration of the deck under a unit force: the inverse of the least mass that a wheel meets."""
        return jnp.max(jnp.sum(self.sampled_shapes() ** 2, axis=1))

    def energy_amplitude(self, y: Array, rate: Array) -> Array:
        """By mode, √(ω²y² + ẏ²): the square root of twice its energy. It carries no derivatives."""
        omega, y, rate = jax.lax.stop_gradient((self.omega, y, rate))
        return jnp.sqrt(omega**2 * y * y + rate * rate)

    def is_simple_span(self) -> Array:
        """Whether the first vertical mode is a half sine, which the formula for cancellation takes it to be."""
        points = np.array([0.5, 0, 0.25, 0.75])
        first = jnp.argmin(jnp.abs(self.omega - self.first_frequencies["vertical"]))
        shape = jax.vmap(self.shapes)(points * self.structure.length)[:, first]
        return jnp.all(jnp.abs(shape - shape[0] * np.sin(np.pi * points)) < 0.05 * jnp.abs(shape[0]))

    def unit_speed(self) -> Array:
        """The speed at which the speed parameter is 1."""
        frequency, length = self.structure.reference_frequency, self.structure.reference_length
        frequency = self.first_frequencies["vertical"] if frequency is None else frequency
        return frequency * (self.structure.length if length is None else length) / math.pi


def modal_system(bridge: Bridge) -> ModalSystem:
    structure = bridge.structure()
    mass, damping, stiffness = _matrices(structure, bridge.kind)
    omega, vectors = _modes(mass, stiffness)
    first, damper = structure.first_frequencies or {"vertical": jnp.min(omega)}, None
    if bridge.damper_mass is not None:
        mass, damping, stiffness = _with_damper(bridge, structure, mass, damping, stiffness)
        omega, vectors = _modes(mass, stiffness)

    if damping.ndim == vectors.ndim == 1:
        own, cross = damping * vectors**2, None
    else:
        full = _square(vectors).T @ _square(damping) @ _square(vectors)
        own, cross = jnp.diagonal(full), full * (1 - np.eye(len(full)))
    if bridge.damper_mass is not None:
        vectors, damper = vectors[:-1], vectors[-1]
    return ModalSystem(
        structure=structure,
        omega=omega,
        damping=own,
        vectors=vectors,
        cross_damping=cross,
        first_frequencies=first,
        damper=damper,
    )


def _matrices(structure: Structure, kind: str) -> list[Array]:
    size, matrices = len(jnp.atleast_1d(structure.shapes(structure.length / 2))), []
    for name in ("mass", "damping", "stiffness"):
        matrix = jnp.asarray(getattr(structure, name), float)
        if matrix.shape not in ((), (size,), (size, size)):
            cause = f"its {name} has the shape {matrix.shape}, but shapes(x) returns {size} values"
            raise InputError(f"{kind}.structure()", cause, f"Return {size} values, or a {size} × {size} matrix")
        matrices.append(matrix if matrix.ndim else jnp.full(size, matrix))
    return matrices


def _square(matrix: Array) -> Array:
    return matrix * np.eye(len(matrix)) if matrix.ndim == 1 else matrix


def _modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    if mass.ndim == stiffness.ndim == 1:
        return jnp.sqrt(stiffness / mass), 1 / jnp.sqrt(mass)
    return normal_modes(_square(mass), _square(stiffness))


def _with_damper(bridge: Bridge, structure: Structure, mass: Array, damping: Array, stiffness: Array) -> list[Array]:
    """The matrices with one more coordinate, the damper's own displacement."""
    omega = 2 * math.pi * bridge.damper_frequency
    stroke = jnp.append(-structure.shapes(bridge.damper_position * structure.length), 1.0)
    link, itself = bridge.damper_mass * jnp.outer(stroke, stroke), np.diag(np.eye(len(stroke))[-1])
    added = (bridge.damper_mass * itself, 2 * bridge.damper_damping_ratio * omega * link, omega**2 * link)
    return [jnp.pad(_square(own), (0, 1)) + more for own, more in zip((mass, damping, stiffness), added, strict=True)]
