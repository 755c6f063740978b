"""The history of one crossing on an even grid of times, which is long and fine enough to show its peaks."""

import dataclasses
import json
import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray

from jaxbridge.bridges.moving_ends import warn_of_moving_ends
from jaxbridge.core.arrays import Array, ByPosition, Scalar, Values
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.limits import FREE_PERIODS, MAX_FREE_PERIODS, MAX_HISTORY_VALUES, MAX_STEPS
from jaxbridge.core.quantities import AMPLIFICATION, Quantity, history_attrs, history_axes, signal_quantity
from jaxbridge.core.request import CAUSES, Case, Request, Runner, Solver, Status, warn_of_long_step
from jaxbridge.solve.cases import histories_of, system_of
from jaxbridge.solve.coupling.signals import BY_AXLE, existing_rows, offered_signals
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.fallback import with_fallback
from jaxbridge.solve.responses import for_histories
from jaxbridge.solve.saving.histories import HistoryDetails
from jaxbridge.solve.saving.statics import static_peaks
from jaxbridge.solve.signals.outputs import NEGLIGIBLE
from jaxbridge.solve.solve import method_for, solve
from jaxbridge.system.loads import Travel

# The radians between samples: of the fastest motion if there is room, and of the slowest motion in any case.
_FOR_FASTEST, _FOR_SLOWEST = 0.2, 0.08
_FEWEST_SAMPLES, _USUAL_SAMPLES, _USUAL_VALUES = 2_000, 2**17, 2**22
# So many values may be sampled in order to show a peak that lies on a jump.
_MOST_VALUES_FOR_PEAKS = 2**24


class _Sampled(NamedTuple):
    # Of the arrays by time, only the first `sample_count` entries are filled.
    details: HistoryDetails
    times: Array
    sample_count: Scalar
    # The fewest samples that would do.
    needed: Scalar
    status: Scalar
    # Of the first axle, by time.
    positions: Array
    # By signal of the traffic, which of its rows exist: mixed traffic pads its vehicles.
    exists: dict[str, Array]
    static_peaks: ByPosition | None
    # How many periods of free vibration cover all the deck's peaks.
    periods_to_peaks: Scalar
    accurate_step: Scalar | None
    end_motion: Scalar
    # What pictures of the crossing need to know: see `_layout`.
    layout: dict[str, Array]

    @property
    def signals(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(each[: int(self.sample_count)]) for name, each in self.details.signals.items()}

    @property
    def width(self) -> int:
        """The number of values in one sample."""
        return sum(each.size for each in self.details.peaks.values())


@dataclass(frozen=True)
class _Sampler:
    request: Request
    # Room for so many samples; None for the usual number.
    room: int | None

    def __call__(self, case: Case, free_periods: Scalar, least_count: Scalar) -> _Sampled:
        system, settings, asked = system_of(case), for_histories(self.request), self.request.quantities
        names = [
            ("displacement" if name in AMPLIFICATION else name) for name in asked if name in case.bridge.quantities
        ]
        save = histories_of(case, system, [*names, *offered_signals(system.loading)], jnp.zeros(1))
        method = method_for(system, settings, save)
        schedule, period = method.crossing.schedule, system.deck.longest_period()
        room = self.room or min(_USUAL_SAMPLES, max(_USUAL_VALUES // method.row_count, _FEWEST_SAMPLES))

        begin, _ = schedule.times
        duration = schedule.clear_time + free_periods * period - begin
        slowest = 2 * math.pi / period + math.pi * schedule.speed / schedule.deck_length
        needed = jnp.maximum(jnp.ceil(duration * slowest / _FOR_SLOWEST), least_count)
        wanted = jnp.ceil(duration * method.fastest_rate() / _FOR_FASTEST)
        count = jnp.clip(jnp.maximum(wanted, needed), _FEWEST_SAMPLES, room)
        times = jnp.where(jnp.arange(room) < count, begin + duration / (count - 1) * jnp.arange(room), jnp.inf)

        run, _ = solve(system, settings, dataclasses.replace(save, times=times))
        return _Sampled(
            details=run.details,
            times=times,
            sample_count=count,
            needed=needed,
            status=run.status,
            positions=schedule.paths.position(jnp.int32(0), 0.0, times * schedule.speed),
            exists={name: existing_rows(system.loading, name) for name in save.of_traffic},
            static_peaks=static_peaks(method.crossing, case.at) if set(asked) & set(AMPLIFICATION) else None,
            periods_to_peaks=(run.details.last_peak_time - schedule.clear_time) / period,
            accurate_step=None if settings.solver.time_step is None else method.accurate_step(),
            end_motion=system.deck.end_motion(),
            layout=_layout(case, method.crossing),
        )


def _layout(case: Case, crossing: Crossing) -> dict[str, Array]:
    """The deck's length and natural frequencies, and each axle's weight, offset, speed, acceleration and direction."""
    schedule = crossing.schedule
    travel = crossing.loading.travel or Travel(schedule.speed, jnp.zeros(()))
    offsets = schedule.axles.offsets
    if crossing.loading.stand is not None:
        offsets, travel = -schedule.paths.position(jnp.int32(0), 0.0), Travel(jnp.zeros(()), jnp.zeros(()))
    direction: Values = 1.0 if travel.direction is None else travel.direction
    if case.backward is not None:
        direction = jnp.where(case.backward > 0, -direction, direction)
    axles = (schedule.axles.weights, offsets, travel.speed, travel.acceleration, direction)
    return {
        "deck_length": schedule.deck_length,
        "natural_frequencies": jnp.sort(crossing.deck.normal.omega) / (2 * math.pi),
        "axles": jnp.stack(jnp.broadcast_arrays(*axles), axis=1),
    }


def history(case: Case, request: Request, run: Runner) -> xarray.Dataset:
    room: int | None = None

    def sample(free_periods: int, least_count: float = 0) -> _Sampled:
        """With more room, if the usual is too little."""
        nonlocal room

        def attempt(solver: Solver, _: object) -> _Sampled:
            sampler = _Sampler(dataclasses.replace(request, solver=solver), room)
            return run(sampler, case, np.float64(free_periods), np.float64(least_count))

        found = with_fallback(case, request.solver, attempt, lambda each: each.status)
        if found.status == Status.TOO_MANY_STEPS or found.needed * found.width > MAX_HISTORY_VALUES:
            cause = f"the history needs over {MAX_STEPS:,} steps or {MAX_HISTORY_VALUES:,} values"
            raise InputError("time_step" if request.solver.time_step else "speed", cause, "Raise it, or ask for less")
        if not found.needed > found.sample_count:
            return found
        room = 2 ** math.ceil(math.log2(found.needed))
        return sample(free_periods, least_count)

    # The free vibration is shown for the usual time, or up to a period beyond the deck's last peak.
    periods, usual = FREE_PERIODS, sample(FREE_PERIODS)
    found = usual
    while found.details.peak_may_come and found.status == Status.OK and periods < MAX_FREE_PERIODS:
        periods = min(4 * periods, MAX_FREE_PERIODS)
        found = sample(periods)
    if found.status != Status.OK:
        return _labelled(case, request, found)
    if found.periods_to_peaks > FREE_PERIODS:
        periods = min(math.ceil(found.periods_to_peaks) + 1, MAX_FREE_PERIODS)
        found = sample(periods)
    else:
        periods, found = FREE_PERIODS, usual

    # A peak on a jump or a corner lies between the samples, which miss it in proportion to their interval.
    while found.status == Status.OK:
        name, miss = _worst_miss(case, found)
        most = len(found.times) if miss <= 1 else max(len(found.times), _MOST_VALUES_FOR_PEAKS // found.width)
        if miss <= 0.5 or found.sample_count >= most:
            _warn_of_miss(case, name, miss)
            break
        found = sample(periods, min(float(found.sample_count) * math.ceil(4 * miss), most))
    warn_of_long_step(request.solver, found.accurate_step)
    warn_of_moving_ends(float(found.end_motion))
    return _labelled(case, request, found)


def _quantity(case: Case, name: str) -> Quantity:
    return case.bridge.quantities.get(name) or signal_quantity(name)


def _worst_miss(case: Case, found: _Sampled) -> tuple[str, float]:
    """The signal whose samples fall furthest short of its peak, and by how many times its tolerance."""
    misses = {}
    for name, signal in found.signals.items():
        peaks = np.abs(found.details.peaks[name])
        allowed = _quantity(case, name).tolerance * np.maximum(peaks, NEGLIGIBLE * peaks.max() + np.finfo(float).tiny)
        misses[name] = float(np.max((peaks - np.abs(signal).max(axis=0)) / allowed))
    return max(misses.items(), key=lambda each: each[1])


def _warn_of_miss(case: Case, name: str, miss: float) -> None:
    if miss > 1:
        message = (
            f"The samples of {name} stay up to {100 * miss * _quantity(case, name).tolerance:.2g} % below its peak, "
            "which lies between two of them. Ask for fewer positions, or take the peak from a run."
        )
        warnings.warn(message, StudyWarning, stacklevel=5)


def _labelled(case: Case, request: Request, found: _Sampled) -> xarray.Dataset:
    status = Status(int(found.status))
    if status != Status.OK:
        warnings.warn(f"The crossing failed and is NaN: {CAUSES[status]}.", StudyWarning, stacklevel=5)
        found = found._replace(sample_count=jnp.nan_to_num(found.sample_count, nan=_FEWEST_SAMPLES))
    signals = {name: each if status == Status.OK else each * np.nan for name, each in found.signals.items()}
    for name, exists in found.exists.items():
        signals[name] = signals[name][:, exists] if name in BY_AXLE else np.where(exists, signals[name], np.nan)
    variables = {name: _variable(case, name, signal) for name, signal in signals.items()}
    for name in [name for name in request.quantities if name in AMPLIFICATION]:
        static = np.asarray(found.static_peaks)
        ratio = signals["displacement"] / np.where(static > 0, static, np.nan)
        meaning = "Deflection over the peak static deflection"
        if name == "impact_factor":
            ratio, meaning = ratio - 1, f"{meaning}, less 1"
        variables[name] = (("time", "at"), ratio, {"units": "1", "long_name": meaning})

    filled, axles = slice(int(found.sample_count)), found.layout["axles"]
    coords = {
        "time": ("time", found.times[filled], {"units": "s"}),
        "position": ("time", found.positions[filled], {"units": "m", "long_name": "Position of the first axle"}),
    }
    layout = found.layout | {"axles": axles[axles[:, 0] > 0], "supports": case.bridge.supports()}
    attrs = {"status": int(status), "layout": json.dumps({name: each.tolist() for name, each in layout.items()})}
    data = xarray.Dataset(variables, coords, attrs)
    data = data[sorted(variables, key=lambda name: (*case.bridge.quantities, name).index(name))]
    return data.assign_coords(
        {dim: 1 + np.arange(data.sizes[dim]) for dim in ("axle", "vehicle", "side") if dim in data.dims}
    )


def _variable(case: Case, name: str, signal: np.ndarray) -> tuple[tuple[str, ...], np.ndarray, dict[str, str]]:
    """The dimensions, values and attributes of a signal."""
    quantity = _quantity(case, name)
    dims = history_axes(name, quantity, name in case.bridge.quantities, signal.shape[1])
    return dims, signal if len(dims) == 2 else signal[:, 0], history_attrs(quantity)
