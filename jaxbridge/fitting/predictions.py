"""What the models predict for the channels of one record, as compiled programs."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.programs import run_program
from jaxbridge.core.lazy import Array
from jaxbridge.core.request import Case, Request
from jaxbridge.solve.crossing import prepare
from jaxbridge.dynamics.response.histories import histories
from jaxbridge.fitting.problem import FitProblem
from jaxbridge.sweep.job import GradientParameter, with_values
from jaxbridge.sweep.model_digest import model_digest

# So many sets of values go to a program at once.
BATCH = 64


@dataclass(frozen=True)
class _Kernel:
    targets: tuple[GradientParameter, ...]
    # By channel.
    quantities: tuple[str, ...]

    def _with(self, case: Case, values: Array) -> Case:
        """All the items of a list are among the targets, in order."""
        names = np.array([each.parameter for each in self.targets])
        changed = {name: values[np.flatnonzero(names == name)] for name in names.tolist()}
        return with_values(case, {name: each.reshape(jnp.shape(case.value(name))) for name, each in changed.items()})

    def _channels(self, case: Case, values: Array, times: Array, subdivisions: Array) -> Array:
        found = histories(self._with(case, values), tuple(dict.fromkeys(self.quantities)), times, subdivisions)
        return jnp.stack([found[name][:, k] for k, name in enumerate(self.quantities)], axis=1)


class _Scales(_Kernel):
    def __call__(self, case: Case, batch: Array) -> tuple[Array, Array]:
        def one(values: Array) -> tuple[Array, Array]:
            crossing = prepare(self._with(case, values), Request(quantities=()))
            return crossing.schedule.times[1], crossing.system.first_frequencies["vertical"] / (2 * math.pi)

        return jax.lax.map(one, batch)


class _Histories(_Kernel):
    def __call__(self, case: Case, batch: Array, times: Array) -> Array:
        return jax.lax.map(lambda values: self._channels(case, values, times, jnp.ones(())), batch)


class _Linearised(_Kernel):
    def __call__(self, case: Case, values: Array, times: Array, subdivisions: Array) -> tuple[Array, Array]:
        def twice(both: Array) -> tuple[Array, Array]:
            return (found := self._channels(case, both[:-1], times - both[-1], subdivisions)), found

        return jax.jacfwd(twice, has_aux=True)(jnp.append(values, 0))[::-1]


class Predictions:
    """Each method takes the places of all the problem's unknowns, from 0 to 1 between their bounds."""

    def __init__(self, problem: FitProblem, record: int, device: Any) -> None:
        self.problem, self.passage, self.indices = problem, problem.passages[record], problem.indices(record)
        self.quantities = tuple(each.quantity for each in self.passage.log.channels)
        self._digest, self._device = model_digest(self.passage.case), device

    def scales(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row: when the crossing is over, and the first frequency."""
        return tuple(each[: len(batch)] for each in self._run(_Scales, _padded(batch, BATCH)))  # type: ignore[return-value]

    def histories(self, batch: np.ndarray, times: np.ndarray) -> np.ndarray:
        """By row, time and channel, with the longest steps. These serve to compare candidates."""
        return self._run(_Histories, _padded(batch, BATCH), times)[: len(batch)]

    def linearised(self, places: np.ndarray, entry: float, subdivisions: float) -> tuple[np.ndarray, np.ndarray]:
        """The record by sample and channel, if the traffic enters so long after its first sample; and its derivatives.

        Their last axis runs over the places of this record's unknowns, and then the time of entry.
        """
        times = self.passage.elapsed - entry
        # Records of similar length then share a program.
        padded = _padded(times, max(2 ** math.ceil(math.log2(len(times))), 2048))
        found, slopes = self._run(_Linearised, places, padded, np.float64(subdivisions))
        per_place = [self.problem.unknowns[i].slope(places[i]) for i in self.indices]
        return found[: len(times)], slopes[: len(times)] * np.array([*per_place, 1])

    def _run(self, kind: Any, places: np.ndarray, *arrays: Any) -> Any:
        kernel = kind(tuple(self.problem.unknowns[i].target for i in self.indices), self.quantities)
        values = self.problem.values(places)[..., self.indices]
        return run_program(kernel, (self.passage.case, values, *arrays), self._device, self._digest)


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    return rows[np.minimum(np.arange(size), len(rows) - 1)]
