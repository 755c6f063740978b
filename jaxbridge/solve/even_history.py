"""The time history of one crossing, on an even grid."""

import dataclasses
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import FREE_PERIODS, MAX_FREE_PERIODS, MAX_HISTORY_VALUES, MAX_STEPS
from jaxbridge.core.quantities import AMPLIFICATION
from jaxbridge.core.request import CAUSES, Case, Request, Runner, Status
from jaxbridge.solve.crossing import Crossing, prepare
from jaxbridge.solve.methods.selection import choose_integrator, control_for, within_step_limit
from jaxbridge.solve.schedule import SegmentIndex
from jaxbridge.solve.coupling.vehicles import PART_SIGNALS
from jaxbridge.solve.signals.free_vibration import peak_may_come
from jaxbridge.solve.signals.recorders import EvenSamples, SampleBuffer
from jaxbridge.solve.saving.statics import static_peaks
from jaxbridge.dynamics.outputs.traffic_signals import existing_rows, signal_names
from jaxbridge.traffic.base import Travel

# The radians between samples: of the fastest motion if there is room, and of the slowest motion in any case.
_FOR_FASTEST, _FOR_SLOWEST = 0.2, 0.08
_FEWEST_SAMPLES, _USUAL_SAMPLES, _USUAL_VALUES = 2_000, 2**17, 2**22
# Samples miss a crest by up to this fraction, so any that come this close to the highest could be the peak.
_SAMPLING_LOSS = 0.005


class _Samples(NamedTuple):
    # By name: arrays by sample, position and row. Only the first `count` samples are filled.
    signals: dict[str, Array]
    count: Array
    # The fewest samples that would do.
    needed: Array
    first_time: Array
    interval: Array
    # Of the first axle, by sample.
    positions: Array
    # By name of a signal of the traffic, which of its rows exist: mixed traffic pads its vehicles.
    exists: dict[str, Array]
    static_peaks: Array | None
    # Whether the deck could still reach a higher peak, and how many periods of free vibration cover all its peaks.
    peak_may_come: Array
    periods_to_peaks: Array
    halvings: Array
    status: Array
    # What pictures of the crossing need to know: see `_layout`.
    layout: dict[str, Array]


@dataclass(frozen=True)
class _Sampler:
    request: Request
    # Room for so many samples; None for the usual number.
    room: int | None

    def __call__(self, case: Case, free_periods: Array, subdivisions: Array) -> _Samples:
        crossing = prepare(case, self.request, free_periods)
        schedule, lowest = crossing.schedule, jnp.min(crossing.system.omega)
        integrator, too_many = within_step_limit(
            choose_integrator(crossing, subdivisions, signal_names(crossing.coupling))
        )
        rows = crossing.outputs.rows | integrator.traffic_rows
        width = sum(each.size for each in rows.values())
        room = self.room or min(_USUAL_SAMPLES, max(_USUAL_VALUES // width, _FEWEST_SAMPLES))
        needed = jnp.ceil(crossing.duration * (lowest + math.pi * schedule.speed / schedule.deck_length) / _FOR_SLOWEST)
        wanted = crossing.duration * integrator.fastest_rate() / _FOR_FASTEST
        count = jnp.clip(jnp.ceil(jnp.maximum(wanted, needed)), _FEWEST_SAMPLES, room)
        # The interval is very slightly shortened, so that the last sample falls inside the last segment.
        first_time, interval = schedule.times[0], crossing.duration / (count - 1) * (1 - 1e-9)

        def visit(index: SegmentIndex, carry: tuple[Any, SampleBuffer]) -> tuple[Any, SampleBuffer]:
            return integrator.record(schedule.segment(index), carry[0], EvenSamples(carry[1], first_time, interval))

        empty = SampleBuffer(jnp.zeros((room, width)), jnp.int32(0), jnp.zeros(()), jnp.zeros(()))
        state, buffer = schedule.fold(visit, (integrator.initial_state(), empty))
        peaks, last = _last_peak(crossing, buffer.samples)
        status = jnp.where(buffer.filled < count, Status.DIVERGED, getattr(state, "status", Status.OK))
        return _Samples(
            signals={
                name: buffer.samples[:, each.min() : each.max() + 1].reshape(room, *each.shape)
                for name, each in rows.items()
            },
            count=count,
            needed=needed,
            first_time=first_time,
            interval=interval,
            positions=schedule.paths.position(0, 0.0, (first_time + interval * jnp.arange(room)) * schedule.speed),
            exists={name: existing_rows(crossing, name) for name in integrator.traffic_rows},
            static_peaks=static_peaks(crossing) if set(self.request.quantities) & set(AMPLIFICATION) else None,
            peak_may_come=peak_may_come(crossing, *integrator.deck_state(state), peaks),
            periods_to_peaks=free_periods - (count - 1 - last) * interval * lowest / (2 * math.pi),
            halvings=control_for(
                crossing.method, self.request.solver, crossing.lift_off, crossing.velocity_dependent
            ).halvings,
            status=jnp.where(too_many, Status.TOO_MANY_STEPS, status),
            layout=_layout(crossing),
        )


def _layout(crossing: Crossing) -> dict[str, Array]:
    """The deck's length and natural frequencies, and each axle's weight, offset, speed, acceleration and direction."""
    schedule = crossing.schedule
    travel = crossing.case.traffic.travel(schedule.speed) or Travel(schedule.speed, 0.0)
    direction = 1.0 if travel.direction is None else travel.direction
    axles = (schedule.axles.weights, schedule.axles.offsets, travel.speed, travel.acceleration, direction)
    return {
        "deck_length": schedule.deck_length,
        "natural_frequencies": jnp.sort(crossing.system.omega) / (2 * math.pi),
        "axles": jnp.stack(jnp.broadcast_arrays(*axles), axis=1),
    }


def _last_peak(crossing: Crossing, samples: Array) -> tuple[Array, Array]:
    """The peak of each of the deck's rows, and the number of the last sample that could be one of those peaks."""
    sizes = jnp.abs(samples[:, : crossing.outputs.size])
    peaks = jnp.max(sizes, axis=0)
    near_peak = jnp.any(sizes > (1 - _SAMPLING_LOSS) * crossing.outputs.floored(peaks), axis=1)
    return peaks, jnp.max(near_peak * jnp.arange(len(samples)))


def history(case: Case, request: Request, run: Runner) -> xarray.Dataset:
    solver = dataclasses.replace(request.solver, precision="float64", error_estimate=False)
    sampler = _Sampler(dataclasses.replace(request, solver=solver, capacity=None), None)

    def sample(free_periods: float, subdivisions: float = 1) -> _Samples:
        """With more room, if the usual is too little."""
        nonlocal sampler
        found = run(sampler, case, np.float64(free_periods), np.float64(subdivisions))
        width = sum(each[0].size for each in found.signals.values())
        if (found.status == Status.TOO_MANY_STEPS and subdivisions == 1) or found.needed * width > MAX_HISTORY_VALUES:
            cause = f"the history needs over {MAX_STEPS:,} steps or {MAX_HISTORY_VALUES:,} values"
            raise InputError("time_step" if solver.time_step else "speed", cause, "Raise it, or ask for less")
        if found.needed > found.count:
            sampler = dataclasses.replace(sampler, room=2 ** math.ceil(math.log2(found.needed)))
            return sample(free_periods, subdivisions)
        return found._replace(signals={name: each[: int(found.count)] for name, each in found.signals.items()})

    periods = _periods_to_cover_peaks(sample)
    return _labelled(case, request, _converged(case, lambda subdivisions: sample(periods, subdivisions)))


def _periods_to_cover_peaks(sample: Callable[[float], _Samples]) -> int:
    """How much free vibration to show: the usual, or up to a period beyond the deck's last peak."""
    periods = FREE_PERIODS
    while (found := sample(periods)).peak_may_come and found.status == Status.OK and periods < MAX_FREE_PERIODS:
        periods = min(4 * periods, MAX_FREE_PERIODS)
    if not found.periods_to_peaks > FREE_PERIODS:
        return FREE_PERIODS
    return min(math.ceil(found.periods_to_peaks) + 1, MAX_FREE_PERIODS)


def _converged(case: Case, sample: Callable[[float], _Samples]) -> _Samples:
    """Halve the step until no signal changes by more than the tolerance of its peak."""
    offered, found = case.bridge.quantities | case.traffic.quantities, sample(1)
    for halving in range(1, int(found.halvings) + 1):
        coarse, found = found, sample(2**halving)
        if all(
            np.abs(signal - coarse.signals[name]).max()
            <= offered.get(name, offered["acceleration"]).tolerance * np.abs(signal).max()
            for name, signal in found.signals.items()
        ):
            break
    else:
        found = found._replace(status=found.status or (Status.NOT_CONVERGED if found.halvings else Status.OK))
    finite = all(np.isfinite(signal).all() for signal in found.signals.values())
    return found if finite else found._replace(status=Status.DIVERGED)


def _labelled(case: Case, request: Request, found: _Samples) -> xarray.Dataset:
    status = Status(int(found.status))
    if status != Status.OK:
        warnings.warn(f"The crossing failed and is NaN: {CAUSES[status]}.", StudyWarning, stacklevel=5)
    factor = 1 if status == Status.OK else np.nan
    signals = dict(found.signals)
    for name, exists in found.exists.items():
        by_axle = name in ("contact_force", "contact_displacement")
        signals[name] = signals[name][..., exists] if by_axle else np.where(exists, signals[name], np.nan)
    if getattr(case.traffic, "lift_off", False):
        signals["contact_force"] = np.maximum(signals["contact_force"], 0)
    variables = {name: _variable(case, name, signal * factor) for name, signal in signals.items()}
    for name in [name for name in request.quantities if name in AMPLIFICATION]:
        static = np.asarray(found.static_peaks)
        ratio = variables["displacement"][1] / np.where(static > 0, static, np.nan)
        meaning = "Deflection over the peak static deflection" + ", less 1" * (name == "impact_factor")
        variables[name] = (("time", "at"), ratio - (name == "impact_factor"), {"units": "1", "long_name": meaning})

    time = found.first_time + found.interval * np.arange(found.count)
    position = ("time", found.positions[: len(time)], {"units": "m", "long_name": "Position of the first axle"})
    axles = found.layout["axles"]
    layout = found.layout | {"axles": axles[axles[:, 0] > 0], "supports": case.bridge.supports()}
    attrs = {"status": int(status), "layout": json.dumps({name: each.tolist() for name, each in layout.items()})}
    data = xarray.Dataset(variables, {"time": ("time", time, {"units": "s"}), "position": position}, attrs)
    data = data[sorted(variables, key=lambda name: (*case.bridge.quantities, name).index(name))]
    return data.assign_coords(
        {dim: 1 + np.arange(data.sizes[dim]) for dim in ("axle", "vehicle", "side") if dim in data.dims}
    )


def _variable(case: Case, name: str, signal: np.ndarray) -> tuple[tuple[str, ...], np.ndarray, dict[str, str]]:
    """The dimensions, values and attributes of a signal that is given by sample, position and row."""
    if (quantity := case.bridge.quantities.get(name)) is None:
        kind = next((kind for kind in PART_SIGNALS if name.endswith(kind)), "")
        unit = (
            ("rad" if name.removesuffix(f"_{kind}").removesuffix("_relative").endswith("pitch") else "m")
            + PART_SIGNALS[kind]
            if kind
            else "N"
        )
        row, meaning = "axle" if name.startswith("contact_") else "vehicle", name.replace("_", " ")
    else:
        row, unit, meaning = "side", quantity.unit, quantity.meaning.removeprefix("Peak ")
    attrs = {"units": unit, "long_name": meaning.capitalize()}
    if quantity is not None and quantity.positional:
        # Of the two sides of a point, the one with the larger magnitude is given.
        return ("time", "at"), np.take_along_axis(signal, np.abs(signal).argmax(2)[..., None], 2)[..., 0], attrs
    return (("time",), signal[:, 0, 0], attrs) if signal.shape[2] == 1 else (("time", row), signal[:, 0], attrs)
