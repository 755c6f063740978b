"""The statistics of a sweep over distributions, for each case and for the worst over speed."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.sweep.results import with_role
from jaxbridge.sweep.sampling import SAMPLE, Sampling
from jaxbridge.uncertainty import estimators
from jaxbridge.uncertainty.options import CONFIDENCE, PERCENTILES, Options

_VALUES_AT_ONCE = 2_000_000
# By statistic: its meaning, and its own dimension if it has one.
_STATISTICS = {
    "mean": ("Mean", None),
    "std": ("Standard deviation", None),
    "percentile": ("Percentile", "percentile"),
    "probability": ("Probability of a value beyond the limit", None),
    "first_order": ("First-order Sobol index", "parameter"),
    "total_order": ("Total Sobol index", "parameter"),
}
_ENDS = {"": "", "_low": ", lower confidence limit", "_high": ", upper confidence limit"}


def statistics(
    results: xr.Dataset,
    *,
    limits: dict[str, Any] | None = None,
    percentiles: Any = PERCENTILES,
    confidence: float | str = CONFIDENCE,
    worst_over: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Statistics over the samples of what `run` returned for a sweep with distributions.

    Each quantity gets `<quantity>_mean`, `_std` and `_percentile`. One in `limits` gets `_probability`, that of a value
    beyond it. If the samples were drawn for Sobol indices, there are also `_first_order` and `_total_order`.
    Probabilities and indices have `_low` and `_high`, the ends of their interval at this `confidence`.

    The same names after `worst_` are for each sample's worst value over the dimensions `worst_over`: by default the
    speed and `at`. `failed` and `worst_failed` count the failed samples, which are taken to be the worst of all.
    """
    sampling = _sampling_of(results)
    units = {name: results[name].attrs["units"] for name in with_role(results, "quantity")}
    results = results if "at" in results.dims else results.assign({n: results[n].expand_dims("at") for n in units})
    dims = [*(str(dim) for dim in results["status"].dims if dim != SAMPLE), "at"]
    options = Options.read(
        units, dims, limits=limits, percentiles=percentiles, confidence=confidence, worst_over=worst_over
    )
    failed, first = (results["status"] != 0).variable, {SAMPLE: slice(sampling.count)}
    any_failed = failed.any([dim for dim in options.worst_over if dim != "at"])
    variables = {}
    for name in units:
        peaks = results[name].variable
        # A value that is undefined, such as a ratio at a support, is not the worst.
        worst = peaks.reduce((np.fmin if peaks.attrs["worst"] == "least" else np.fmax).reduce, options.worst_over)
        worst.attrs = peaks.attrs | {"role": "worst", "quantity": name}
        variables[f"worst_{name}"] = worst[first].where(~any_failed[first]).copy()
        variables[f"worst_{name}"].attrs = worst.attrs
        for prefix, values, unknown in (("", peaks, failed), ("worst_", worst, any_failed)):
            found = _of_quantity(values, unknown, options.limits.get(name), sampling, options)
            variables |= {f"{prefix}{name}_{key}": each for key, each in found.items()}
    for name, unknown in (("failed", failed), ("worst_failed", any_failed)):
        variables[name] = unknown[first].sum(SAMPLE)
        variables[name].attrs = {"long_name": "Samples that failed", "role": "statistic"}
    _warn_of_failures(failed, sampling)

    coords: dict[Any, Any] = dict(results.isel(first).coords.variables)
    coords["percentile"] = ("percentile", options.percentiles, {"units": "%"})
    if sampling.sobol_indices:
        coords["parameter"] = ("parameter", np.array(sampling.parameters, object))
    over = [dim for dim in options.worst_over if results.sizes[dim] > 1]
    attrs = results.attrs | {"confidence": options.confidence, "worst_over": " and ".join(over)}
    return xr.Dataset(variables, coords, attrs)


def is_sampled(results: xr.Dataset) -> bool:
    """Whether these are the results of a sweep over distributions, with all their samples."""
    if "status" not in results or SAMPLE not in results.dims or "method" not in results[SAMPLE].attrs:
        return False
    return np.array_equal(results[SAMPLE], 1 + np.arange(Sampling.from_attrs(results[SAMPLE].attrs).size))


def _sampling_of(results: Any) -> Sampling:
    if not isinstance(results, xr.Dataset) or SAMPLE not in results.dims or "status" not in results:
        remedy = "Pass the whole of what jaxbridge.run returned for a sweep with distributions"
        raise InputError("results", "they hold no samples", remedy)
    if with_role(results, "history"):
        raise InputError("results", "they hold histories, and statistics are of peaks", "Run without `times`")
    if not is_sampled(results):
        cause = "samples were removed, added or reordered, so the statistics would be biased"
        raise InputError("results", cause, "Pass all the samples as they were drawn; other axes may be narrowed")
    return Sampling.from_attrs(results[SAMPLE].attrs)


def _of_quantity(
    peaks: xr.Variable, failed: xr.Variable, limit: float | None, sampling: Sampling, options: Options
) -> dict[str, xr.Variable]:
    """Each statistic on the other dimensions. A few cases are taken at a time, so that no large array is copied."""
    peaks = peaks.transpose(..., SAMPLE)
    values, unknown = peaks.values[None], failed.set_dims(dict(peaks.sizes)).values[None]
    shape, sign = values.shape[:-1], -1 if peaks.attrs["worst"] == "least" else 1
    cases, step = np.arange(math.prod(shape)), max(_VALUES_AT_ONCE // sampling.size, 1)
    indices = (np.unravel_index(cases[start : start + step], shape) for start in cases[::step])
    parts = [_estimates(values[index], unknown[index], sign, limit, sampling, options) for index in indices]
    variables = {}
    for key, end in parts[0]:
        meaning, dim = _STATISTICS[key]
        joined = np.concatenate([part[key, end] for part in parts])
        attrs = {"long_name": meaning + _ENDS[end], "role": "statistic", "worst": peaks.attrs["worst"]}
        attrs["units"] = peaks.attrs["units"] if key in ("mean", "std", "percentile") else "1"
        attrs |= {"limit": limit} if key == "probability" else {}
        dims = [*peaks.dims[:-1], *[dim] * bool(dim)]
        variables[key + end] = xr.Variable(dims, joined.reshape(shape[1:] + joined.shape[1:]), attrs)
    return variables


def _estimates(
    values: np.ndarray, failed: np.ndarray, sign: int, limit: float | None, sampling: Sampling, options: Options
) -> dict[tuple[str, str], np.ndarray]:
    """By statistic and end of its interval, for arrays by case and sample. `sign` is −1 if the least is the worst."""
    known, unknown = values[:, : sampling.count], failed[:, : sampling.count]
    values = np.where(failed, np.nan, values)
    own = values[:, : sampling.count]
    with np.errstate(invalid="ignore"):
        levels = np.percentile(np.where(unknown, sign * np.inf, own), options.percentiles, axis=1).T
    found: dict[str, Any] = {
        "mean": [own.mean(axis=1)],
        "std": [own.std(axis=1, ddof=1)],
        "percentile": [np.where(np.isfinite(levels), levels, np.nan)],
    }
    if limit is not None:
        # The interval holds whatever the failed samples would have given.
        passes = sign * known > sign * limit
        surely, possibly = (estimators.probability(e, sampling, options.confidence) for e in (passes, passes | unknown))
        ends = [possibly.estimate, np.minimum(surely.low, possibly.low), np.maximum(surely.high, possibly.high)]
        found["probability"] = np.where((np.isnan(own) & ~unknown).any(axis=1), np.nan, ends)
    if sampling.sobol_indices:
        found["first_order"], found["total_order"] = estimators.sobol_indices(values, sampling, options.confidence)
    return {(key, end): each for key, parts in found.items() for end, each in zip(_ENDS, parts, strict=False)}


def _warn_of_failures(failed: xr.Variable, sampling: Sampling) -> None:
    if count := int(failed.sum()):
        message = (
            f"{count:,} of {failed.size:,} cases failed. They count as beyond any limit, and as the worst of all. "
            f"A mean{', a Sobol index' * sampling.sobol_indices} or a percentile that needs their values is NaN."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def quantities_of(found: xr.Dataset) -> list[str]:
    """The quantities that a dataset of statistics describes."""
    return [found[name].attrs["quantity"] for name in with_role(found, "worst")]
