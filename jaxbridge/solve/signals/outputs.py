"""The signals that are read from the modes: one row for each quantity, position and side of the deck."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.system.structure import Probe, Structure
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array
from jaxbridge.system.modal_system import ModalSystem

# A peak under this fraction of the largest one of its quantity is rounding error, as at a support.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """How each signal, or row, follows from the modal coordinates q. The raw value of row r is

        Σ_k weights[k][r] · (k-th time derivative of q)  +  Σ_j F_j correction(x_j)[r].

    The correction is the static response of the modes that were left out, under the axle forces F_j at x_j (Chopra,
    Dynamics of Structures, the static correction method). A quantity that is not linear in q, such as the force in
    the truss of a stiffened beam, is a transform of its raw value.
    """

    # By the order k of the derivative, a matrix of rows by modes. An order that no row reads is left out.
    weights: dict[int, Array]
    correction: Callable[[Array], Array] | None
    # Each transform, with a mask of the rows that it applies to.
    transforms: list[tuple[Array, Callable[[Array], Array]]]
    # By row, the relative error that is allowed in the peak.
    tolerance: Array
    # The row numbers of each quantity, which are consecutive, by position and side. A probe may read several values at
    # one position, such as the two edges of the deck; those are its sides.
    rows: dict[str, np.ndarray]
    # The time derivative of q that each quantity's probe reads.
    orders: dict[str, int]

    @property
    def size(self) -> int:
        return len(self.tolerance)

    @property
    def untransformed(self) -> np.ndarray:
        """A mask of the rows that have no transform."""
        return ~np.any([np.zeros(self.size, bool), *(rows for rows, _ in self.transforms)], axis=0)

    def combine(self, derivatives: Iterable[Array]) -> Array:
        """The raw rows without their correction, from q, q̇ and q̈. The last axis of each runs over the modes."""
        terms = [motion @ self.weights[k].T for k, motion in enumerate(derivatives) if k in self.weights]
        return sum(terms[1:], terms[0])

    def transformed(self, raw: Array) -> Array:
        for rows, transform in self.transforms:
            raw = jnp.where(rows, transform(raw), raw)
        return raw

    def error_magnification(self, peaks: Array, raw_peaks: Array) -> Array:
        """By row, the most by which its transform multiplies an error in the raw signal.

        That is the transform's slope, which is at most 3 peak / raw peak if it grows no faster than a cube.
        """
        if not self.transforms:
            return 1.0
        return jnp.where(self.untransformed, 1, 3 * peaks / jnp.where(raw_peaks > 0, raw_peaks, 1))

    def floored(self, peaks: Array, fraction: float = NEGLIGIBLE) -> Array:
        """The peaks, each raised to at least this fraction of the largest peak of its quantity.

        A tolerance relative to these spends no work on a row that holds only rounding error.
        """
        by_quantity = [peaks[rows.min() : rows.max() + 1] for rows in self.rows.values()]
        return jnp.concatenate([jnp.maximum(each, fraction * jnp.max(each)) for each in by_quantity])

    def free_weights(self, system: ModalSystem) -> tuple[Array, Array | None]:
        """The weights on a free vibration y and on ẏ, once ÿ = −ω²y − cẏ is put in. None stands for zeros."""
        if set(self.weights) == {0}:
            return self.weights[0], None
        zeros = jnp.zeros_like(next(iter(self.weights.values())))
        on_y, on_rate, on_acceleration = (self.weights.get(order, zeros) for order in range(3))
        return on_y - on_acceleration * system.omega**2, on_rate - on_acceleration * system.damping

    def gain(self, system: ModalSystem) -> Array:
        """By row and mode, the row's largest value under a free vibration with √(ω²y² + ẏ²) = 1."""
        on_y, on_rate = jax.lax.stop_gradient(self.free_weights(system))
        on_y = jnp.abs(on_y) / jax.lax.stop_gradient(system.omega)
        return on_y if on_rate is None else jnp.sqrt(on_y**2 + on_rate**2)

    def only(self, row: Array) -> "Outputs":
        """A single row, picked by a traced index."""
        correction = self.correction
        return Outputs(
            weights={order: weights[row][None] for order, weights in self.weights.items()},
            correction=correction and (lambda x: correction(x)[row][None]),
            transforms=[(jnp.asarray(rows)[row][None], transform) for rows, transform in self.transforms],
            tolerance=jnp.asarray(self.tolerance)[row][None],
            rows={},
            orders={},
        )


def probes_of(structure: Structure) -> dict[str, Probe]:
    """The structure's probes. By default, velocity and acceleration are read where the displacement is."""
    shapes = structure.probes.get("displacement", Probe(structure.shapes)).shapes
    motion = {name: Probe(shapes, order) for order, name in enumerate(("displacement", "velocity", "acceleration"))}
    return motion | structure.probes


def build_outputs(bridge: Bridge, system: ModalSystem, at: Array, names: list[str]) -> Outputs:
    """The rows of the named quantities at the positions `at`, which are fractions of the deck."""
    probes, length = probes_of(system.structure), system.structure.length
    # For each quantity, its weights by the order of the derivative.
    blocks: list[dict[int, Array]] = []
    corrections, rows, tolerance = [], {}, list[float]()
    for name in names:
        if name not in probes:
            raise InputError(name, f"{bridge.kind}.structure() has no probe for it", "Add one to its `probes`")
        probe, quantity = probes[name], bridge.quantities[name]
        points = at * length if quantity.positional else jnp.reshape(length / 2, 1)
        weights = system.project(jax.vmap(probe.shapes)(points)).reshape(-1, len(system.omega))
        rows[name] = len(tolerance) + np.arange(len(weights)).reshape(len(points), -1)
        tolerance += [quantity.tolerance] * len(weights)
        blocks.append({probe.order: weights})
        corrections.append(_static_correction(system, probe, points, weights))
        if probe.influence is not None and system.damper is not None:
            # The damper's inertia force is one more point load on the deck.
            per_acceleration = -bridge.damper_mass * corrections[-1](bridge.damper_position * length)
            blocks[-1][2] = jnp.outer(per_acceleration, system.damper)

    def stacked(order: int) -> Array:
        """The weights of all the rows on one derivative of q, with zeros for a quantity that does not read it."""
        return jnp.concatenate([block.get(order, jnp.zeros_like(next(iter(block.values())))) for block in blocks])

    corrected, all_rows = any(probes[name].influence for name in names), np.arange(len(tolerance))
    return Outputs(
        weights={order: stacked(order) for order in sorted({order for block in blocks for order in block})},
        correction=(lambda x: jnp.concatenate([each(x) for each in corrections])) if corrected else None,
        transforms=[(np.isin(all_rows, rows[name]), each) for name in names if (each := probes[name].transform)],
        tolerance=np.array(tolerance),
        rows=rows,
        orders={name: probes[name].order for name in names},
    )


def _static_correction(system: ModalSystem, probe: Probe, points: Array, weights: Array) -> Callable[[Array], Array]:
    """The exact influence line less that of the modes, as a function of where a unit load stands."""
    exact = probe.influence
    if exact is None:
        return lambda x: jnp.zeros(len(weights))
    return lambda x: jax.vmap(exact, (0, None))(points, x).ravel() - (weights / system.omega**2) @ system.shapes(x)
