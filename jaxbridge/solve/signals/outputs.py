"""The signals that are read from the modes: one row for each quantity, position and side of the deck."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, ByPosition, ByRow, RowsByModes, Scalar
from jaxbridge.core.errors import InputError
from jaxbridge.core.quantities import Quantity
from jaxbridge.system.modal_system import ModalSystem
from jaxbridge.system.structure import Probe, Shapes

# The name of a signal that every deck has. By mode, it is q less its static value under the loads of that instant.
MODAL_VIBRATION = "modal_vibration"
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
    weights: dict[int, RowsByModes]
    correction: Callable[[Scalar], ByRow] | None
    # Each transform, with a mask of the rows that it applies to.
    transforms: list[tuple[ByRow | np.ndarray, Callable[[ByRow], ByRow]]]
    # The relative error that is allowed in the peak.
    tolerance: ByRow | np.ndarray
    # The row numbers of each quantity, which are consecutive, by position and side. A probe may read several values at
    # one position, such as the two edges of the deck; those are its sides.
    rows: dict[str, np.ndarray]
    # The time derivatives of q that each quantity reads.
    orders: dict[str, list[int]]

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

    def transformed(self, raw: ByRow) -> ByRow:
        for rows, transform in self.transforms:
            raw = jnp.where(rows, transform(raw), raw)
        return raw

    def error_magnification(self, peaks: ByRow, raw_peaks: ByRow) -> ByRow | float:
        """By row, the most by which its transform multiplies an error in the raw signal.

        That is the transform's slope, which is at most 3 peak / raw peak if it grows no faster than a cube.
        """
        if not self.transforms:
            return 1.0
        return jnp.where(self.untransformed, 1, 3 * peaks / jnp.where(raw_peaks > 0, raw_peaks, 1))

    def floored(self, peaks: ByRow, fraction: float = NEGLIGIBLE) -> ByRow:
        """The peaks, each raised to at least this fraction of the largest peak of its quantity.

        A tolerance relative to these spends no work on a row that holds only rounding error.
        """
        by_quantity = [peaks[rows.min() : rows.max() + 1] for rows in self.rows.values()]
        return jnp.concatenate([jnp.maximum(each, fraction * jnp.max(each)) for each in by_quantity])

    def free_weights(self, deck: ModalSystem) -> tuple[RowsByModes, RowsByModes | None]:
        """The weights on a free vibration y and on ẏ, once ÿ = −ω²y − cẏ is put in. None stands for zeros."""
        if set(self.weights) == {0}:
            return self.weights[0], None
        zeros = jnp.zeros_like(next(iter(self.weights.values())))
        on_y, on_rate, on_acceleration = (self.weights.get(order, zeros) for order in range(3))
        return on_y - on_acceleration * deck.omega**2, on_rate - on_acceleration * deck.damping

    def gain(self, deck: ModalSystem) -> RowsByModes:
        """The row's largest value under a free vibration with √(ω²y² + ẏ²) = 1."""
        on_y, on_rate = jax.lax.stop_gradient(self.free_weights(deck))
        on_y = jnp.abs(on_y) / jax.lax.stop_gradient(deck.omega)
        return on_y if on_rate is None else jnp.sqrt(on_y**2 + on_rate**2)

    def only(self, row: Scalar) -> "Outputs":
        """A single row, picked by a traced index."""
        correction = self.correction
        return Outputs(
            weights={order: weights[row][None] for order, weights in self.weights.items()},
            correction=None if correction is None else lambda x: correction(x)[row][None],
            transforms=[(jnp.asarray(rows)[row][None], transform) for rows, transform in self.transforms],
            tolerance=jnp.asarray(self.tolerance)[row][None],
            rows={},
            orders={},
        )


class _Signal(NamedTuple):
    """The rows of one quantity."""

    # By the order of the time derivative of q that they apply to.
    weights: dict[int, RowsByModes]
    positions: int
    correction: Callable[[Scalar], ByRow] | None = None
    transform: Callable[[ByRow], ByRow] | None = None

    @property
    def zeros(self) -> RowsByModes:
        return jnp.zeros_like(next(iter(self.weights.values())))


def build_outputs(deck: ModalSystem, quantities: dict[str, Quantity], at: ByPosition) -> Outputs:
    """The rows of the quantities at the positions `at`, which are fractions of the deck."""
    signals = {name: _signal(deck, name, quantity, at) for name, quantity in quantities.items()}
    rows, tolerance = {}, list[float]()
    for name, signal in signals.items():
        count = len(signal.zeros)
        rows[name] = len(tolerance) + np.arange(count).reshape(signal.positions, -1)
        tolerance += [quantities[name].tolerance] * count

    def weights(order: int) -> RowsByModes:
        return jnp.concatenate([each.weights.get(order, each.zeros) for each in signals.values()])

    def correction(x: Scalar) -> ByRow:
        parts = [each.correction(x) if each.correction else jnp.zeros(len(each.zeros)) for each in signals.values()]
        return jnp.concatenate(parts)

    orders = sorted({order for each in signals.values() for order in each.weights})
    all_rows = np.arange(len(tolerance))
    return Outputs(
        weights={order: weights(order) for order in orders},
        correction=correction if any(each.correction for each in signals.values()) else None,
        transforms=[(np.isin(all_rows, rows[n]), each.transform) for n, each in signals.items() if each.transform],
        tolerance=np.array(tolerance),
        rows=rows,
        orders={name: list(each.weights) for name, each in signals.items()},
    )


def _signal(deck: ModalSystem, name: str, quantity: Quantity, at: ByPosition) -> _Signal:
    structure, flexibility = deck.structure, 1 / deck.omega[:, None] ** 2
    if name == MODAL_VIBRATION:
        # From the equation of motion,  q − load/ω² = −(q̈ + C q̇)/ω².
        on_rates, on_accelerations = [-flexibility * deck.damping_matrix], [-flexibility * np.eye(len(deck.omega))]
        # Each damper adds a row in the same unit: its acceleration times √mass/ω².
        for damper, displacement in deck.dampers:
            on_rates.append(jnp.zeros_like(displacement))
            on_accelerations.append(jnp.sqrt(damper.mass) / damper.omega**2 * displacement)
        if structure.dashpots is not None:
            # The dashpots' forces follow from q̇/ω, which adds a row for each mode.
            on_rates.append(jnp.diag(1 / deck.omega))
            on_accelerations.append(jnp.zeros_like(deck.damping_matrix))
        return _Signal({1: jnp.vstack(on_rates), 2: jnp.vstack(on_accelerations)}, positions=1)
    probe = structure.all_probes().get(name)
    if probe is None:
        raise InputError(name, "the model's structure has no probe for it", "Add one to its `probes`")
    points = at * structure.length if quantity.positional else jnp.reshape(structure.length / 2, 1)
    positions = len(points)
    if quantity.positional and probe.influence is not None:
        points = deck.transfer.sections(points).ravel()

    def at_points(shapes: Shapes) -> RowsByModes:
        return deck.project(jax.vmap(shapes)(points)).reshape(-1, len(deck.omega))

    own = at_points(probe.shapes)
    weights, correction = {probe.order: own}, _static_correction(deck, probe, points, own)
    if probe.from_dashpots is not None:
        weights[1] = at_points(probe.from_dashpots)
    if correction is not None:
        for damper, displacement in deck.dampers:
            # A damper's inertia force is one more point load on the deck.
            per_acceleration = -damper.mass * correction(damper.position * structure.length)
            weights[2] = weights.get(2, 0) + jnp.outer(per_acceleration, displacement)
        correction = deck.carried(correction, kinks=[points])
    return _Signal(weights, positions, correction, probe.transform)


def _static_correction(
    deck: ModalSystem, probe: Probe, points: ByPosition, weights: RowsByModes
) -> Callable[[Scalar], ByRow] | None:
    """The exact influence line less that of the modes, as a function of where a unit load acts on the deck."""
    exact = probe.influence
    if exact is None:
        return None
    return lambda x: jax.vmap(exact, (0, None))(points, x).ravel() - (weights / deck.omega**2) @ deck.deck_shapes(x)
