"""A sensor's baseline: its offset and its drift, as a polynomial in time."""

import numpy as np
from numpy.polynomial import legendre


def baseline_basis(elapsed: np.ndarray, degree: int) -> np.ndarray:
    """Orthonormal columns that span the polynomials of this degree at these times, which start from zero."""
    basis, _ = np.linalg.qr(legendre.legvander(2 * elapsed / elapsed[-1] - 1, degree))
    return basis


def without_baseline(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Less the polynomial that fits them best along their first axis."""
    return values - np.tensordot(basis, np.tensordot(basis.T, values, 1), 1)
