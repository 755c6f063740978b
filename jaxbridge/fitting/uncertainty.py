"""Standard errors, and the unknowns that the records cannot tell apart.

With J the derivatives of the records over their noise, independent noise gives the covariance (JᵀJ)⁻¹. A logger's
filter makes neighbouring samples alike, and so does any fault of the model. The covariance is then
(JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹, where Σ is that of the residuals, here taken from their smoothed spectra (Newey and West,
Econometrica 55, 1987). That estimate is itself noisy, so each unknown gets the larger of its two errors.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.csgraph import connected_components

from jaxbridge.fitting.least_squares import Comparison

# The spectra are averaged over so many lines.
_LINES = 33
# Relative errors are capped near the first figure, which keeps the inverse finite. Above the second they are infinite.
_CAP, _INFINITE = 1e4, 10.0
# An unknown is loose if its relative error is above this.
LOOSE = 0.1
# A loose unknown is confounded if knowing all the others would cut its error by this factor. It is then grouped with
# those that are correlated with it by at least this share of its strongest correlation.
_INFLATION, _LINKED = 3.0, 0.8


class Uncertainty(NamedTuple):
    """By unknown, and then by entry of a record."""

    # As multiples of the scales.
    errors: np.ndarray
    correlation: np.ndarray
    # Groups of indices of unknowns.
    confounded: list[list[int]]


def uncertainty(comparisons: list[Comparison], scales: np.ndarray) -> Uncertainty:
    """`scales` has the change in each unknown's place that counts as a relative change of 1. Entries are in seconds."""
    count, scales = len(scales), np.append(scales, np.ones(len(comparisons)))
    slopes = [each.slopes * scales / each.noise[:, None] for each in comparisons]
    jacobian = np.concatenate([each.reshape(-1, len(scales)) for each in slopes])
    _, singular, directions = np.linalg.svd(np.vstack([jacobian, np.eye(len(scales)) / _CAP]), full_matrices=False)
    independent = (directions.T / singular**2) @ directions
    # Each sample's influence on the unknowns is (JᵀJ)⁻¹ Jᵀ.
    correlated = sum(
        _variance(own @ directions.T / singular**2 @ directions, each.residual / each.noise)
        for own, each in zip(slopes, comparisons, strict=True)
    )
    plain = np.sqrt(np.diag(independent))
    errors, correlation = np.maximum(plain, np.sqrt(np.abs(correlated))), independent / np.outer(plain, plain)

    inflation = plain[:count] * np.linalg.norm(jacobian[:, :count], axis=0)
    strength = np.abs(correlation[:count, :count]) * (1 - np.eye(count))
    links = (strength >= _LINKED * strength.max(axis=1, keepdims=True)) & (strength > 0.3)
    links &= ((errors[:count] > LOOSE) & (inflation > _INFLATION))[:, None]
    labels = connected_components(links, directed=False)[1]
    groups = [np.flatnonzero(labels == each).tolist() for each in np.unique(labels)]
    return Uncertainty(np.where(errors > _INFINITE, np.inf, errors), correlation, [g for g in groups if len(g) > 1])


def with_free_gains(comparisons: list[Comparison], scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What would change if each channel could be scaled too, by one step of Gauss and Newton; and its standard errors.

    Both run over the unknowns and then over the gains of all the channels, as relative changes. A wrong load or
    calibration leaves little in the residual, because the damping makes up for most of it.
    """
    count, firsts = len(scales), np.cumsum([0, *(len(each.noise) for each in comparisons)])
    scales, widened = np.append(scales, np.ones(firsts[-1])), []
    for each, first in zip(comparisons, firsts, strict=False):
        gains = each.signal[..., None] * np.eye(len(each.noise), firsts[-1], first)
        slopes = np.concatenate([each.slopes[..., :count], gains, each.slopes[..., count:]], axis=-1)
        widened.append(each._replace(slopes=slopes))
    units = np.append(scales, np.ones(len(comparisons)))
    jacobian = [(each.slopes * units / each.noise[:, None]).reshape(-1, len(units)) for each in widened]
    residual = [(each.residual / each.noise).ravel() for each in widened]
    step = np.linalg.lstsq(
        np.vstack([*jacobian, np.eye(len(units)) / _CAP]), np.concatenate([*residual, np.zeros(len(units))])
    )[0]
    after = [each._replace(residual=each.residual - each.slopes @ (step * units)) for each in widened]
    after = [each._replace(noise=np.maximum(each.residual.std(axis=0), 1e-3 * each.noise)) for each in after]
    return step[: len(scales)], uncertainty(after, scales).errors[: len(scales)]


def _variance(influence: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Of Σ influence · noise over the samples and channels, for noise with the cross-spectra of the residual."""
    lines, weights = fft.fft(residual, axis=0), fft.fft(influence, axis=0)
    spectra = ndimage.uniform_filter1d(lines[:, :, None] * lines[:, None].conj(), _LINES, axis=0, mode="wrap")
    return np.sum(weights.conj() * (spectra @ weights), axis=(0, 1)).real / len(residual) ** 2
