"""The filters that a record has been through. The model goes through the same before the two are compared.

A filter is applied in frequency, by its transfer function. That serves alike for an analogue filter, for a digital one
at any rate, and for one that was run forward and backward.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.parameters import Choice, Count, Flag, Parameter, Real
from jaxbridge.readers.headings import column, plain_name
from jaxbridge.sweep.job import names_in

_KEYS: dict[str, Parameter] = {
    "type": Choice(name="filter.type", meaning="", options=("butterworth", "bessel")),
    "order": Count(name="filter.order", meaning="", at_most=16),
    "lowpass": Real(name="filter.lowpass", unit="Hz", meaning="", above=0),
    "highpass": Real(name="filter.highpass", unit="Hz", meaning="", above=0),
    "sample_rate": Real(name="filter.sample_rate", unit="Hz", meaning="", above=0),
    "zero_phase": Flag(name="filter.zero_phase", meaning=""),
}
_EXAMPLE = '{ lowpass = "30 Hz", order = 4 }'
# A filter has forgotten a disturbance once its slowest pole has decayed to this share.
_FORGOTTEN = 1e-5


@dataclass(frozen=True, kw_only=True)
class Filter:
    order: int
    type: str = "butterworth"
    # In Hz, where one pass lets half the power through. With both, it is a band-pass with `order` poles at each edge.
    lowpass: float | None = None
    highpass: float | None = None
    # That at which a digital filter runs. None for an analogue one.
    sample_rate: float | None = None
    zero_phase: bool = False
    # The headings of the sensors that it applies to. None for all.
    sensors: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not self.corners:
            raise InputError("filter", "it has neither lowpass nor highpass", f"Give one such as {_EXAMPLE}")
        if len(self.corners) == 2 and self.corners[0] >= self.corners[1]:
            raise InputError("filter.highpass", "it is not below lowpass, so nothing would pass", "Exchange the two")
        if self.sample_rate is not None and 2 * self.corners[-1] >= self.sample_rate:
            cause = f"a digital filter at {self.sample_rate:g} Hz cannot have a corner at {self.corners[-1]:g} Hz"
            raise InputError("filter.sample_rate", cause, "Give over twice the corner, or leave it out if analogue")

    @property
    def corners(self) -> list[float]:
        return [each for each in (self.highpass, self.lowpass) if each is not None]

    def applies_to(self, heading: str) -> bool:
        return self.sensors is None or any(is_named(heading, name) for name in self.sensors)

    def transfer(self, frequencies: np.ndarray) -> np.ndarray:
        """The complex gain at these frequencies, in Hz."""
        from scipy import signal

        if self.sample_rate is None:
            _, gain = signal.freqs_zpk(*self._design(), frequencies)
        else:
            _, gain = signal.freqz_zpk(*self._design(), frequencies, fs=self.sample_rate)
        return np.abs(gain) ** 2 if self.zero_phase else gain

    def memory(self) -> float:
        """For how many seconds a disturbance shows in what comes out."""
        _, poles, _ = self._design()
        if self.sample_rate is None:
            slowest_decay = -2 * math.pi * poles.real.max()
        else:
            slowest_decay = -self.sample_rate * math.log(max(np.abs(poles).max(), _FORGOTTEN))
        return -math.log(_FORGOTTEN) / slowest_decay

    def _design(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The zeros, the poles and the gain. Those of an analogue filter are in Hz."""
        from scipy import signal

        band = "bandpass" if len(self.corners) == 2 else "highpass" if self.lowpass is None else "lowpass"
        design = {"btype": band, "analog": self.sample_rate is None, "fs": self.sample_rate, "output": "zpk"}
        if self.type == "bessel":
            return signal.bessel(self.order, np.squeeze(self.corners), norm="mag", **design)
        return signal.butter(self.order, np.squeeze(self.corners), **design)


def read_filters(given: object) -> list[Filter]:
    """From a table of keys, or a list of such tables."""
    if given is None:
        return []
    return [_read_filter(each) for each in (given if isinstance(given, list | tuple) else [given])]


def _read_filter(table: object) -> Filter:
    if not isinstance(table, Mapping):
        raise InputError("filter", f"{table!r} is not a table", f"Give one such as {_EXAMPLE}")
    for key in table:
        if key not in _KEYS and key != "sensors":
            raise InputError(f"filter.{key}", "a filter has no such key", suggest(key, [*_KEYS, "sensors"]))
    if "order" not in table:
        raise InputError("filter.order", "a filter needs it, and it is missing", "Give its number of poles")
    values = {key: _KEYS[key].convert(value, Path()) for key, value in table.items() if key in _KEYS}
    sensors = names_in("filter.sensors", table["sensors"]) if "sensors" in table else None
    return Filter(**values, sensors=sensors)


def is_named(heading: str, name: str) -> bool:
    """Whether the name is a sensor's heading, with or without its unit."""
    return plain_name(name) in (plain_name(heading), column(0, heading).name)


def filtered(values: np.ndarray, interval: float, filters: Sequence[Filter], padding: int = 0) -> np.ndarray:
    """Even samples along the first axis, after the filters. So many zeros keep their end from reaching their start."""
    from scipy import fft

    if not filters:
        return values
    size = fft.next_fast_len(len(values) + padding, real=True)
    frequencies = fft.rfftfreq(size, interval)
    gain = np.prod([each.transfer(frequencies) for each in filters], axis=0)
    return fft.irfft(fft.rfft(values.T, size) * gain, size).T[: len(values)]
