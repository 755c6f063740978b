"""What is noise in a record or a residual, and what is signal.

Noise is taken to be steady in time and smooth in its spectrum. A peak of the spectrum far above its surroundings is
signal, and so is a stretch of time with far more power than the rest.
"""

import numpy as np
from scipy import fft, ndimage

from jaxbridge.fitting.alignment import evenly_sampled

# The power is averaged over so many lines of the spectrum. White noise then passes its floor by the second figure at
# about one line in a million.
_LINES, _ABOVE_NOISE = 5, 6
_STRETCHES = 32
# A baseline of the highest degree has three cycles, which the averaging spreads over so many lines.
_SLOW_LINES = 5
# In standard deviations.
_SPIKE = 6


def power_spectrum(elapsed: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies above zero, and by line and channel the part of the variance that lies there."""
    interval = max(float(np.median(np.diff(elapsed))), elapsed[-1] / len(elapsed) / 4)
    even = evenly_sampled(elapsed, values, interval)
    return fft.rfftfreq(len(even), interval)[1:], 2 * np.abs(fft.rfft(even, axis=0)[1:] / len(even)) ** 2


def highest_frequency(elapsed: np.ndarray, measured: np.ndarray) -> float:
    """That below which four fifths of the signal's power lie, in any channel."""
    frequencies, power = power_spectrum(elapsed, measured)
    below = np.cumsum(_in_peaks(power), axis=0)
    return float(frequencies[np.argmax(below >= 0.8 * below[-1], axis=0).max()])


def unexplained(elapsed: np.ndarray, fitted: np.ndarray, residual: np.ndarray, frequency: float) -> np.ndarray:
    """By channel, the signal that is left in the residual as a share of all the signal, in root mean square.

    The vibration, from half the first `frequency` up, is also judged alone. In a deflection it is small beside the
    static part, but it is what tells the frequency and the damping.
    """
    frequencies, power = power_spectrum(elapsed, residual)
    left, of_model, vibration = _in_peaks(power), power_spectrum(elapsed, fitted)[1], frequencies > frequency / 2
    stretches = np.array([np.mean(each**2, axis=0) for each in np.array_split(residual, _stretch_count(residual))])
    in_bursts = np.mean(_above(stretches, np.median(stretches, axis=0)), axis=0)
    pairs = [
        (np.maximum(left.sum(axis=0), in_bursts), of_model.sum(axis=0)),
        (left[vibration].sum(axis=0), of_model[vibration].sum(axis=0) + 1e-4 * of_model.sum(axis=0)),
    ]
    return np.sqrt(np.max([own / np.maximum(own + model, 1e-300) for own, model in pairs], axis=0))


def is_slow(elapsed: np.ndarray, residual: np.ndarray) -> bool:
    """Whether most of the signal in one channel's residual has only a few cycles in the whole record."""
    _, power = power_spectrum(elapsed, residual[:, None])
    left = _in_peaks(power)
    return bool(left[:_SLOW_LINES].sum() > 0.75 * left.sum())


def spikes(residual: np.ndarray) -> np.ndarray:
    """The indices of one channel's samples that stand far out from the whole of it, and from their neighbours."""
    size = np.abs(residual - np.median(residual))
    return np.flatnonzero((size > _SPIKE * residual.std()) & (size > 2 * _SPIKE * ndimage.median_filter(size, 9)))


def _stretch_count(values: np.ndarray) -> int:
    return min(_STRETCHES, len(values) // 16)


def _in_peaks(power: np.ndarray) -> np.ndarray:
    """By line and channel, the power above the floor of the noise. The median of noise is ln 2 of its mean."""
    width = min(max(65, len(power) // 8), 1024) | 1
    floor = np.stack([ndimage.median_filter(each, width, mode="reflect") for each in power.T], axis=1) / np.log(2)
    return _above(ndimage.uniform_filter1d(power, _LINES, axis=0), floor)


def _above(power: np.ndarray, floor: np.ndarray) -> np.ndarray:
    return np.where(power > _ABOVE_NOISE * floor, power - floor, 0)
