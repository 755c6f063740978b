"""What the models predict for the channels of one record, as compiled programs."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import map_in_turn
from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.request import Case, GradientParameter, Settings, Solver
from jaxbridge.fitting.problem import FitProblem
from jaxbridge.solve.cases import peaks_of, system_of
from jaxbridge.solve.fallback import with_fallback
from jaxbridge.solve.responses import response_at
from jaxbridge.solve.solve import prepare
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.sweep.single_case import run_kernel

# So many sets of values go to a program at once.
BATCH = 64


@dataclass(frozen=True)
class _Kernel:
    targets: tuple[GradientParameter, ...]
    # By channel.
    quantities: tuple[str, ...]
    solver: Solver

    def _with(self, case: Case, values: Array) -> Case:
        """All the items of a list are among the targets, in order."""
        names = np.array([each.parameter for each in self.targets])
        changed = {name: values[np.flatnonzero(names == name)] for name in names.tolist()}
        return case.with_values({name: each.reshape(jnp.shape(case.value(name))) for name, each in changed.items()})

    def _channels(self, case: Case, values: Array, times: Array, derivatives: int = 0) -> tuple[Array, Scalar]:
        """By time and channel; and the status."""
        settings, names = Settings(solver=self.solver, derivatives=derivatives), tuple(dict.fromkeys(self.quantities))
        found = response_at(self._with(case, values), settings, names, times)
        return jnp.stack([found.signals[name][:, k] for k, name in enumerate(self.quantities)], axis=1), found.status


class _Scales(_Kernel):
    def __call__(self, case: Case, batch: Array) -> tuple[Array, Array]:
        def one(values: Array) -> tuple[Scalar, Scalar]:
            crossing = prepare(system_of(self._with(case, values)), Settings(), peaks_of(case, ()))
            _, end = crossing.schedule.times
            return end, crossing.deck.first_frequencies["vertical"] / (2 * math.pi)

        return map_in_turn(one, batch)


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
        self.quantities = tuple(each.quantity for each in self.passage.log.channels)
        self._targets, self._device = tuple(problem.unknowns[i].target for i in self.indices), device
        self._digest = model_digest(self.passage.case)

    def scales(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row: when the crossing is over, and the first frequency."""
        ends, frequencies = self._run(_Scales, Solver(), _padded(batch, BATCH))
        return ends[: len(batch)], frequencies[: len(batch)]

    def histories(self, batch: np.ndarray, times: np.ndarray) -> np.ndarray:
        """By row, time and channel."""
        return self._solve(_Histories, _padded(batch, BATCH), times)[: len(batch)]

    def linearised(self, places: np.ndarray, entry: float) -> tuple[np.ndarray, np.ndarray]:
        """The record by sample and channel, if the traffic enters so long after its first sample; and its derivatives.

        Their last axis runs over the places of this record's unknowns, and then the time of entry.
        """
        times = self.passage.elapsed - entry
        # Records of similar length then share a program.
        padded = _padded(times, max(2 ** math.ceil(math.log2(len(times))), 2048))
        found, slopes = self._solve(_Linearised, places, padded)
        per_place = [self.problem.unknowns[i].slope(places[i]) for i in self.indices]
        return found[: len(times)], slopes[: len(times)] * np.array([*per_place, 1])

    def _solve(self, kind: Any, places: np.ndarray, times: np.ndarray) -> Any:
        def attempt(solver: Solver, _: object) -> tuple[Any, np.ndarray]:
            return self._run(kind, solver, places, times)

        found, _ = with_fallback(self.passage.case, Solver(), attempt, status_of=lambda result: result[1])
        return found

    def _run(self, kind: Any, solver: Solver, places: np.ndarray, *arrays: np.ndarray) -> Any:
        values = self.problem.values(places)[..., self.indices]
        kernel = kind(self._targets, self.quantities, solver)
        return run_kernel(kernel, self.passage.case, values, *arrays, device=self._device, digest=self._digest)


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    return rows[np.minimum(np.arange(size), len(rows) - 1)]
