"""How well a history matches a record at the best of all start times, by cross-correlation."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft, integrate

from jaxbridge.fitting.baselines import baseline_basis, without_baseline

# A history may be scaled by up to this factor, either way. Its size is thus left to the least squares that follow,
# but the last of a free vibration cannot pass for a whole crossing.
_MOST_GAIN = 10.0
# So many values are correlated at once, which bounds the memory for a long record.
_VALUES_AT_ONCE = 2**20


class Match(NamedTuple):
    """By history."""

    # The sum over the channels of the logarithm of the share of the variance that is left. It is 0 for no match.
    misfit: np.ndarray
    # When it starts, after the first sample of the record.
    start: np.ndarray
    # By channel, 1 if the sensor reads downward as positive, or −1.
    signs: np.ndarray


def joined(matches: Iterable[Match]) -> Match:
    return Match(*map(np.concatenate, zip(*matches, strict=True)))


class Alignment:
    """For a record whose `drift` is of this degree, and histories of `count` samples at this interval."""

    def __init__(self, elapsed: np.ndarray, measured: np.ndarray, drift: int, interval: float, count: int) -> None:
        self.interval, even = interval, evenly_sampled(elapsed, measured, interval)
        baselines = baseline_basis(np.arange(len(even)), drift)
        record = without_baseline(even, baselines).T
        self.length, self.variance = record.shape[1], np.sum(record**2, axis=1, keepdims=True)
        self.size = fft.next_fast_len(self.length + count, real=True)
        self.spectrum = fft.rfft(record, self.size)
        self.baseline_spectra = fft.rfft(baselines.T, self.size)
        # The start of a history, in samples. The record may begin after it.
        self.lags = np.arange(1 - count, self.length)
        self.first, self.last = np.maximum(-self.lags, 0), np.minimum(self.length - self.lags, count)

    def match(self, histories: np.ndarray) -> Match:
        """`histories` is by row, time and channel. One that is not finite matches nothing."""
        rows = max(_VALUES_AT_ONCE // (self.size * len(self.variance)), 1)
        return joined(self._match(histories[first : first + rows]) for first in range(0, len(histories), rows))

    def _match(self, histories: np.ndarray) -> Match:
        model = np.where(np.isfinite(histories).all(axis=1, keepdims=True), histories, 0).transpose(0, 2, 1)
        of_model = fft.rfft(model, self.size).conj()

        def correlation(spectrum: np.ndarray) -> np.ndarray:
            return fft.irfft(spectrum * of_model, self.size)[..., self.lags]

        products = correlation(self.spectrum)
        variance = self._within_record(model**2) - sum(correlation(each) ** 2 for each in self.baseline_spectra)
        sizes = np.abs(products)
        gain = np.clip(sizes / np.maximum(variance, 1e-30 * self.variance), 1 / _MOST_GAIN, _MOST_GAIN)
        explained = gain * (2 * sizes - gain * variance) / self.variance
        misfits = np.sum(np.log(np.clip(1 - explained, 1e-4, 1)), axis=1)

        # The least misfit lies on the parabola through three lags.
        rows, best = np.arange(len(model)), np.argmin(misfits[:, 1:-1], axis=1) + 1
        before, least, after = (misfits[rows, best + k] for k in (-1, 0, 1))
        shift = np.clip((before - after) / 2 / np.maximum(before + after - 2 * least, 1e-12), -0.5, 0.5)
        signs = np.where(products[rows, :, best] < 0, -1.0, 1.0)
        return Match(least - (before - after) * shift / 4, (self.lags[best] + shift) * self.interval, signs)

    def _within_record(self, values: np.ndarray) -> np.ndarray:
        """By lag, the sum of those values that fall within the record."""
        sums = np.cumsum(np.pad(values, ((0, 0), (0, 0), (1, 0))), axis=2)
        return sums[..., self.last] - sums[..., self.first]


def evenly_sampled(elapsed: np.ndarray, values: np.ndarray, interval: float) -> np.ndarray:
    """The mean of each column over the interval around each multiple of it, with straight lines between samples."""
    times = interval * np.arange(int(elapsed[-1] / interval + 1e-6) + 1)
    if interval < 1.5 * np.median(np.diff(elapsed)):
        return np.stack([np.interp(times, elapsed, each) for each in values.T], axis=1)
    edges = np.clip(np.append(times, times[-1] + interval) - interval / 2, 0, elapsed[-1])
    areas = integrate.cumulative_trapezoid(values, elapsed, axis=0, initial=0)
    return np.stack([np.diff(np.interp(edges, elapsed, each)) / np.diff(edges) for each in areas.T], axis=1)
