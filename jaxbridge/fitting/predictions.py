"""What the models predict for the channels of one record, as compiled programs."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import interpolate

from jaxbridge.backend.batching import map_in_turn
from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.errors import InputError
from jaxbridge.core.request import Case, GradientParameter, Settings, Solver
from jaxbridge.fitting.filters import filtered
from jaxbridge.fitting.problem import FitProblem
from jaxbridge.solve.cases import peaks_of, system_of
from jaxbridge.solve.fallback import with_fallback
from jaxbridge.solve.responses import response_at
from jaxbridge.solve.solve import method_for, prepare
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.sweep.single_case import run_kernel

# So many sets of values go to a program at once.
BATCH = 64
# A filter acts on samples of the model. They hold so many in a cycle of the fastest motion, which a cubic spline then
# follows to 0.1 %. Since a signal may jump, they also hold the second number in a cycle of the fastest that passes.
_PER_FASTEST_CYCLE, _PER_PASSING_CYCLE = 8, 40
_MOST_FILTERED_SAMPLES = 2**22


class Scales(NamedTuple):
    """By set of values: when the crossing begins and when it is over, and the first frequency."""

    begins: np.ndarray
    ends: np.ndarray
    frequencies: np.ndarray


@dataclass(frozen=True)
class _Kernel:
    targets: tuple[GradientParameter, ...]
    # By channel, the name of its signal and its column in that.
    sensors: tuple[tuple[str, int], ...]
    solver: Solver

    def _with(self, case: Case, values: Array) -> Case:
        """All the items of a list are among the targets, in order."""
        names = np.array([each.parameter for each in self.targets])
        changed = {name: values[np.flatnonzero(names == name)] for name in names.tolist()}
        return case.with_values({name: each.reshape(jnp.shape(case.value(name))) for name, each in changed.items()})

    def _channels(self, case: Case, values: Array, times: Array, derivatives: int = 0) -> tuple[Array, Scalar]:
        """By time and channel; and the status."""
        settings = Settings(solver=self.solver, derivatives=derivatives)
        names = tuple(dict.fromkeys(name for name, _ in self.sensors))
        found = response_at(self._with(case, values), settings, names, times)
        return jnp.stack([found.signals[name][:, column] for name, column in self.sensors], axis=1), found.status


class _Scales(_Kernel):
    def __call__(self, case: Case, batch: Array) -> tuple[Array, Array, Array]:
        def one(values: Array) -> tuple[Scalar, Scalar, Scalar]:
            crossing = prepare(system_of(self._with(case, values)), Settings(), peaks_of(case, ()))
            begin, end = crossing.schedule.times
            return begin, end, crossing.deck.first_frequencies["vertical"] / (2 * math.pi)

        return map_in_turn(one, batch)


class _FastestFrequency(_Kernel):
    def __call__(self, case: Case, values: Array) -> Scalar:
        method = method_for(system_of(self._with(case, values)), Settings(), peaks_of(case, ()))
        return method.fastest_rate() / (2 * math.pi)


class _Histories(_Kernel):
    def __call__(self, case: Case, batch: Array, times: Array) -> tuple[Array, Array]:
        return map_in_turn(lambda values: self._channels(case, values, times), batch)


class _Linearised(_Kernel):
    def __call__(self, case: Case, values: Array, times: Array) -> tuple[tuple[Array, Array], Scalar]:
        def channels(values_and_entry: Array) -> tuple[Array, tuple[Array, Scalar]]:
            found, status = self._channels(case, values_and_entry[:-1], times - values_and_entry[-1], derivatives=1)
            return found, (found, status)

        slopes, (found, status) = jax.jacfwd(channels, has_aux=True)(jnp.append(values, 0))
        return (found, slopes), status


class Predictions:
    """Each method takes the places of all the problem's unknowns, from 0 to 1 between their bounds."""

    def __init__(self, problem: FitProblem, record: int, device: Any) -> None:
        self.problem, self.passage, self.indices = problem, problem.passages[record], problem.indices(record)
        self._sensors = tuple((each.signal, each.column) for each in self.passage.sensors)
        self._targets, self._device = tuple(problem.unknowns[i].target for i in self.indices), device
        self._digest = model_digest(self.passage.case)
        # After the first sample, the even times at which the model is computed for its filters.
        self._filter_times = self._times_for_filters() if self.passage.filters else None

    def scales(self, batch: np.ndarray) -> Scales:
        return Scales(*(each[: len(batch)] for each in self._run(_Scales, Solver(), _padded(batch, BATCH))))

    def histories(self, batch: np.ndarray, times: np.ndarray) -> np.ndarray:
        """By row, time and channel. The times are even, and start before anything moves."""
        found = self._solve(_Histories, _padded(batch, BATCH), times)[: len(batch)]
        if not self.passage.filters:
            return found
        return self._filtered(found.transpose(1, 2, 0), times[1] - times[0], padding=len(times)).transpose(2, 0, 1)

    def linearised(self, places: np.ndarray, entry: float) -> tuple[np.ndarray, np.ndarray]:
        """The record by sample and channel, if the traffic enters so long after its first sample; and its derivatives.

        Their last axis runs over the places of this record's unknowns, and then the time of entry.
        """
        times = self.passage.elapsed if self._filter_times is None else self._filter_times
        # Records of similar length then share a program.
        padded = _padded(times - entry, max(2 ** math.ceil(math.log2(len(times))), 2048))
        found, slopes = (each[: len(times)] for each in self._solve(_Linearised, places, padded))
        if self._filter_times is not None:
            found, slopes = (self._as_logged(each, times) for each in (found, slopes))
        per_place = [self.problem.unknowns[i].slope(places[i]) for i in self.indices]
        return found, slopes * np.array([*per_place, 1])

    def _times_for_filters(self) -> np.ndarray:
        """They reach beyond the record for as long as the filters remember."""
        filters, duration = self.passage.filters, self.passage.elapsed[-1]
        fastest = float(self._run(_FastestFrequency, Solver(), self.problem.start()))
        passing = min(fastest, *(each.lowpass or math.inf for each in filters))
        interval = 1 / max(_PER_FASTEST_CYCLE * fastest, _PER_PASSING_CYCLE * passing)
        before = sum(each.memory() for each in filters)
        after = sum(each.memory() for each in filters if each.zero_phase)
        # The ends of the samples ring a little, so they are kept a cycle away from the record.
        margin = _PER_PASSING_CYCLE * interval
        count = (before + duration + after + 2 * margin) / interval
        if not count <= _MOST_FILTERED_SAMPLES:
            cause = (
                f"it remembers {before:.3g} s, and with motion at up to {fastest:.3g} Hz the model would need "
                f"{count:.3g} samples, where the limit is {_MOST_FILTERED_SAMPLES:,}"
            )
            remedy = "Leave out a high-pass far below the bridge's frequencies, take fewer modes, or cut the record"
            raise InputError("filter", cause, remedy)
        return interval * np.arange(math.ceil(count)) - before - margin

    def _as_logged(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """From values by time and channel, what comes out of the filters at the times of the record."""
        through = self._filtered(values, times[1] - times[0])
        return interpolate.make_interp_spline(times, through, check_finite=False)(self.passage.elapsed)

    def _filtered(self, values: np.ndarray, interval: float, padding: int = 0) -> np.ndarray:
        """The first two axes run over even times and over the channels."""
        channels = range(len(self._sensors))
        return np.stack([filtered(values[:, k], interval, self.passage.filters_of(k), padding) for k in channels], 1)

    def _solve(self, kind: Any, places: np.ndarray, times: np.ndarray) -> Any:
        def attempt(solver: Solver, _: object) -> tuple[Any, np.ndarray]:
            return self._run(kind, solver, places, times)

        found, _ = with_fallback(self.passage.case, Solver(), attempt, status_of=lambda result: result[1])
        return found

    def _run(self, kind: Any, solver: Solver, places: np.ndarray, *arrays: np.ndarray) -> Any:
        values = self.problem.values(places)[..., self.indices]
        kernel = kind(self._targets, self._sensors, solver)
        return run_kernel(kernel, self.passage.case, values, *arrays, device=self._device, digest=self._digest)


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    return rows[np.minimum(np.arange(size), len(rows) - 1)]
