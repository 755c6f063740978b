"""`fit`, and what it returns."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.backend.devices import find_devices
from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import StudyWarning
from jaxbridge.core.quantities import MOTION
from jaxbridge.core.units import as_shown, with_unit
from jaxbridge.fitting.problem import FitProblem, Passage
from jaxbridge.traffic.base import Traffic

if TYPE_CHECKING:
    import xarray

    from jaxbridge.fitting.search import Found
    from jaxbridge.fitting.uncertainty import Uncertainty

# A channel is not explained if more than the first share of its signal is left. Over the second, it gets a remark.
_NOT_EXPLAINED, _IMPERFECT = 0.25, 0.05
# Another minimum is a rival if its deviance is within the first figure, and a value differs by so many standard errors.
_RIVAL_DEVIANCE, _RIVAL_DISTANCE = 9.0, 5.0
# A place this close to 0 or 1 is on a bound.
_ON_BOUND = 1e-3
# A channel's size is wrong if its gain is off by so many standard errors. That matters for a value that it moves by
# the second number of them, and by this share.
_WRONG_GAIN, _MOVED_ERRORS, _MOVED_SHARE = 4.0, 2.0, 0.01


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The best fit found. If `explained` is false, the model does not match the records and its values mean nothing."""

    explained: bool
    # In SI, by the name of the parameter. An item of a list is "axle_loads_2", and one record's own "speed, record 2".
    values: dict[str, float]
    # Infinite for a value that the records leave open.
    standard_errors: dict[str, float]
    units: dict[str, str]
    correlation: "xarray.DataArray"
    # Groups of parameters that the records cannot tell apart.
    confounded: list[tuple[str, ...]]
    # Sentences on whatever needs a look. Each is also given as a warning.
    remarks: list[str]
    # The models with the fitted values. There is traffic for each record.
    bridge: Bridge
    traffic: list[Traffic]
    # For each record: `measured`, `fitted` and the sensor's `baseline` over `time` and `channel`, in SI; by channel,
    # the baseline's mean as `offset` and its rise as `drift`, and `noise`, `sign` and `unexplained`; and `entry_time`,
    # at which the first axle enters the deck, with `entry_time_error`.
    records: list["xarray.Dataset"]

    def __repr__(self) -> str:
        return "\n".join([*value_lines(self), *self.remarks])


def value_lines(found: Fit) -> Iterator[str]:
    yield (
        "Best fit, with standard errors:" if found.explained else "The model does not explain the records. The nearest:"
    )
    yield from (f"  {each}" for each in values_in_words(found))


def values_in_words(found: Fit) -> Iterator[str]:
    """Each value, with its standard error if that means anything."""
    for name in found.values:
        value, unit = as_shown(found.values[name], found.units[name])
        error, _ = as_shown(found.standard_errors[name], found.units[name])
        words = f"{name} = {with_unit(value, unit)}"
        if not found.explained:
            yield words
        else:
            yield f"{words} ± {error:.2g}" if np.isfinite(error) else f"{words}, not determined"


def fit(
    bridge: Bridge,
    traffic: Traffic,
    records: Any,
    *,
    parameters: str | Iterable[str],
    bounds: dict[str, Any] | None = None,
    at: Any = 0.5,
    filter: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    drift: int = 1,
    device: str = "auto",
) -> Fit:
    """Find the `parameters` that explain records of acceleration, velocity or deflection.

    A record is a file, a DataFrame or a dictionary of arrays, with a column of times and one for each sensor. Its start
    time, and each sensor's offset, drift, sign and noise, are found too. `at` has the sensors' places, as a list or by
    heading: fractions of the deck, or parts of a vehicle such as "body". Several records go in a list, where one may be
    `{"file": …, "at": …, "filter": …, "speed": …}`.

    `filter` is what the records went through, such as `{"lowpass": 30, "order": 4}`, or a list of such filters.
    `drift` is the degree of the polynomial that a sensor's baseline may follow: 1 is a steady drift, and 0 is none.

    Each parameter is sought in a wide range around its value in the models, or between its `bounds`.
    """
    return solve(FitProblem.build(bridge, traffic, records, parameters, bounds, at, filter=filter, drift=drift), device)


def solve(problem: FitProblem, device: str, advance: Callable[[int], None] | None = None) -> Fit:
    import xarray

    from jaxbridge.fitting.search import search
    from jaxbridge.fitting.uncertainty import uncertainty

    found, unknowns = search(problem, find_devices(device)[0], advance or (lambda _: None)), problem.unknowns
    places, labels, count = found.point.places, [each.label for each in unknowns], len(unknowns)
    values = problem.values(places)
    # An error is relative to the value, or to the range if that holds zero.
    sizes = np.array([v if each.low > 0 else each.high - each.low for each, v in zip(unknowns, values, strict=True)])
    scales = sizes / np.array([each.slope(place) for each, place in zip(unknowns, places, strict=True)])
    spread = uncertainty(found.comparisons, scales)
    spread.errors[_hidden(problem, found)] = np.inf
    explained = bool(np.concatenate(found.unexplained).max() <= _NOT_EXPLAINED)
    remarks = [*_on_records(problem, found), *_on_bounds(problem, places, spread)]
    if explained:
        remarks += [*_on_late_starts(problem, found), *_on_gains(problem, found, spread.errors, scales, sizes)]
        remarks += [*_on_determination(labels, spread), *_on_rivals(problem, found, spread.errors[:count] * scales)]
    for remark in remarks:
        warnings.warn(remark, StudyWarning, stacklevel=3)
    cases = [problem.case(k, places) for k in range(len(problem.passages))]
    return Fit(
        explained=explained,
        values=dict(zip(labels, values.tolist(), strict=True)),
        standard_errors=dict(zip(labels, (spread.errors[:count] * sizes).tolist(), strict=True)),
        units={each.label: each.unit for each in unknowns},
        correlation=xarray.DataArray(spread.correlation[:count, :count], {"parameter": labels, "other": labels}),
        confounded=[tuple(labels[i] for i in group) for group in spread.confounded],
        remarks=remarks,
        bridge=cases[0].bridge,
        traffic=[each.traffic for each in cases],
        records=[_dataset(each, found, k, spread.errors[count + k]) for k, each in enumerate(problem.passages)],
    )


def _hidden(problem: FitProblem, found: "Found") -> np.ndarray:
    """By unknown and then by entry, whether only records that miss the crossing bear on it.

    The traffic sets just the size and phase of a free vibration, and many speeds and entries give the same.
    """
    of_traffic = problem.passages[0].case.traffic.parameters
    unseen = [u.target.parameter in of_traffic and all(found.late[k] for k in u.records) for u in problem.unknowns]
    return np.array([*unseen, *found.late])


def _dataset(passage: Passage, found: "Found", k: int, entry_error: float) -> "xarray.Dataset":
    import xarray

    own, log, seconds = found.comparisons[k], passage.log, {"units": "s"}
    variables: dict[str, Any] = {
        "measured": (("time", "channel"), passage.measured),
        "fitted": (("time", "channel"), passage.measured - own.residual),
        "baseline": (("time", "channel"), own.baseline),
        "offset": ("channel", own.baseline.mean(axis=0)),
        "drift": ("channel", own.baseline[-1] - own.baseline[0]),
        "noise": ("channel", own.noise),
        "sign": ("channel", found.point.signs[k].astype(int)),
        "unexplained": ("channel", found.unexplained[k]),
        "entry_time": ((), log.times[0] + found.point.entries[k], seconds),
        "entry_time_error": ((), entry_error, seconds),
    }
    coords: dict[str, Any] = {
        "time": ("time", log.times, seconds),
        "channel": [each.name for each in log.channels],
        "at": ("channel", [each.at for each in passage.sensors]),
        "part": ("channel", [each.part for each in passage.sensors]),
        "quantity": ("channel", [each.quantity for each in log.channels]),
        "unit": ("channel", [MOTION[each.quantity].unit for each in log.channels]),
    }
    return xarray.Dataset(variables, coords, {"name": passage.name})


def _on_records(problem: FitProblem, found: "Found") -> Iterator[str]:
    from jaxbridge.fitting.residuals import is_slow, spikes

    for k, passage in enumerate(problem.passages):
        residuals = found.comparisons[k].residual.T
        for channel, left, residual in zip(passage.log.channels, found.unexplained[k], residuals, strict=True):
            sensor = f"'{channel.name}' of {passage.name}"
            if left > _NOT_EXPLAINED:
                cause = "it finds no crossing there" if left == 1 else f"{100 * left:.0f} % of the signal is left"
                yield (
                    f"The model does not explain {sensor}: {cause}. Do not use the values. Check the traffic, the "
                    "number of modes, the sensor's unit, position and filter, and the parameters that were not fitted."
                )
            elif left > _IMPERFECT:
                yield (
                    f"The fit leaves {100 * left:.0f} % of the signal in {sensor}, besides its noise. The model lacks "
                    "something, so the values may be off by more than their standard errors."
                )
            if left > _IMPERFECT and is_slow(passage.elapsed, residual):
                yield (
                    f"What is left in {sensor} is slow. If its baseline wanders, raise drift, which is the degree of "
                    f"its polynomial and is now {passage.drift}."
                )
            if left > _IMPERFECT and len(wild := spikes(residual)):
                yield (
                    f"There are spikes in {sensor}, {len(wild):,} in all, the first {passage.elapsed[wild[0]]:.4g} s "
                    "after its start. If they are faults of the logger, empty those cells."
                )


def _on_late_starts(problem: FitProblem, found: "Found") -> Iterator[str]:
    for passage in itertools.compress(problem.passages, found.late):
        yield (
            f"The traffic has all but left when {passage.name} begins. Its free vibration gives frequencies and "
            "damping, and nothing else that can be trusted. Include the crossing if you can."
        )


def _on_gains(
    problem: FitProblem, found: "Found", errors: np.ndarray, scales: np.ndarray, sizes: np.ndarray
) -> Iterator[str]:
    """`errors` are relative to the `sizes` of the unknowns."""
    from jaxbridge.fitting.uncertainty import with_free_gains

    (step, spread), count = with_free_gains(found.comparisons, scales), len(scales)
    sensors = [f"'{channel.name}' of {each.name}" for each in problem.passages for channel in each.log.channels]
    wrong = np.flatnonzero(np.abs(step[count:]) > _WRONG_GAIN * spread[count:] + _MOVED_SHARE)
    moved = np.flatnonzero(np.abs(step[:count]) > np.maximum(_MOVED_ERRORS * errors[:count], _MOVED_SHARE))
    if len(wrong) and len(moved):
        values = problem.values(found.point.places) + step[:count] * sizes
        gains = ", ".join(f"{sensors[i]} by {100 * step[count + i]:+.0f} %" for i in wrong)
        listing = ", ".join(f"{problem.unknowns[i].label} = {values[i]:.3g}" for i in moved)
        yield (
            f"The records differ in size from the model: {gains}. Allowing for that gives about {listing}. Fit the "
            "load or the mass too, or check the sensor's calibration and position."
        )


def _on_bounds(problem: FitProblem, places: np.ndarray, spread: "Uncertainty") -> Iterator[str]:
    for each, place, error in zip(problem.unknowns, places, spread.errors, strict=False):
        if min(place, 1 - place) < _ON_BOUND and error < np.inf:
            yield (
                f"{each.label} ended on a bound of its range, {each.low:.4g} to {each.high:.4g}, so its best value may "
                "lie beyond. Give another start, or wider bounds."
            )


def _on_determination(labels: list[str], spread: "Uncertainty") -> Iterator[str]:
    from jaxbridge.fitting.uncertainty import LOOSE

    for group in spread.confounded:
        *most, last = (labels[i] for i in group)
        yield (
            f"The records cannot tell {', '.join(most)} and {last} apart. Fix one of them at a known value, or add a "
            "sensor or a different crossing."
        )
    for i, (label, error) in enumerate(zip(labels, spread.errors, strict=False)):
        if error > LOOSE and not any(i in group for group in spread.confounded):
            yield f"The records say {'nothing' if error > 1 else f'little (± {100 * error:.0f} %)'} about {label}."


def _on_rivals(problem: FitProblem, found: "Found", errors: np.ndarray) -> Iterator[str]:
    """`errors` are those of the places."""
    for point, excess in sorted(found.others, key=lambda each: each[1]):
        apart = np.flatnonzero(np.abs(point.places - found.point.places) > _RIVAL_DISTANCE * errors + _ON_BOUND)
        if excess < _RIVAL_DEVIANCE and len(apart):
            values = problem.values(point.places)
            listing = ", ".join(f"{problem.unknowns[i].label} = {values[i]:.4g}" for i in apart)
            yield f"The records are explained about as well with {listing}. Give bounds that rule one of the two out."
            return
