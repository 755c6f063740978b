"""The times at which histories are wanted. Nothing here loads JAX."""

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_TIMES
from jaxbridge.core.parameters import Real
from jaxbridge.sweep.axes import Range

_TIMES = Real(name="times", unit="s", meaning="", listed="allowed")


def in_seconds(times: object) -> np.ndarray:
    """From numbers or values with units, in an array of any shape."""
    if hasattr(times, "units") and hasattr(times, "m_as"):  # a Pint quantity
        return in_seconds(times.m_as("s"))
    given = np.asarray(times, None if hasattr(times, "dtype") else object)
    if given.dtype.kind in "mM":
        raise InputError("times", "these are dates or durations", "Give seconds after the first axle enters")
    if not given.size:
        raise InputError("times", "the list is empty", "Give at least one time, in seconds")
    return _TIMES.convert_many(given.ravel()).reshape(given.shape)


def read_times(spec: object) -> np.ndarray:
    """Those of a sweep, which become its dimension `time`: from a list, or from a range as an axis has."""
    if isinstance(spec, dict):
        even = Range.read(_TIMES, spec)
        _refuse_too_many(even.count)
        spec = even.values()
    times = np.atleast_1d(in_seconds(spec))
    if times.ndim > 1:
        raise InputError("times", f"it has the shape {times.shape}", "Give one list, which serves every case")
    _refuse_too_many(len(times))
    if len(np.unique(times)) < len(times):
        raise InputError("times", "a time is given twice", "List each once")
    return times


def _refuse_too_many(count: int) -> None:
    if count > MAX_TIMES:
        raise InputError("times", f"there are {float(count):.3g} of them, and the limit is {MAX_TIMES:,}", "Take fewer")
