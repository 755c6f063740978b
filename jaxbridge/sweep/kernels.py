"""The functions that are compiled: several blocks of one group, solved or only estimated."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxbridge.backend.batching import over_lanes, without_repeats
from jaxbridge.backend.fused.threads import given_results
from jaxbridge.backend.fused.translation import Fused, Thread, Written, translate
from jaxbridge.core.lazy import Array
from jaxbridge.core.parameters import Padded, Record
from jaxbridge.core.request import Case, GradientParameter, PerturbedCase, Request


@dataclass(frozen=True)
class Kernel:
    request: Request
    gradients: tuple[GradientParameter, ...]
    peak_times: bool
    width: int
    blocks: int
    estimate_only: bool = False

    def __call__(self, template: Case, shared: dict[str, Any], lanes: dict[str, Any], count: Array) -> dict[str, Array]:
        """Each output by block, then position if it has one, then lane. Only the first `count` blocks are computed."""

        @jax.jit
        def block(shared: dict[str, Any], lanes: dict[str, Any]) -> dict[str, Array]:
            return over_lanes(lambda own: self.one(_filled(template, shared | own)), lanes, self.width)

        def inputs(i: Array) -> Any:
            return jax.tree.map(lambda x: x[i], (shared, lanes))

        def visit(i: Array, outputs: dict[str, Array]) -> dict[str, Array]:
            return jax.tree.map(lambda every, new: every.at[i].set(new), outputs, block(*inputs(i)))

        blank = jax.tree.map(lambda x: jnp.zeros((self.blocks, *x.shape), x.dtype), block.eval_shape(*inputs(0)))
        return jax.lax.fori_loop(0, count, visit, blank)

    def one(self, case: Case) -> dict[str, Array]:
        engine = case.bridge.engine()
        if self.estimate_only:
            estimate = engine.estimate(case, self.request)
            found = {"steps": estimate.steps, "capacity": estimate.capacity, "storage": estimate.storage}
            return {name: jnp.asarray(value, float) for name, value in (found | estimate.characteristics).items()}

        def perturbed(changes: Array) -> Case:
            values: dict[str, Array] = {}
            for k, wanted in enumerate(self.gradients):
                value = jnp.asarray(values.get(wanted.parameter, case.value(wanted.parameter)))
                where = 1.0 if wanted.item is None else jnp.arange(len(value)) == wanted.item
                values[wanted.parameter] = value + changes[k] * where
            return case.with_values(values)

        outcome = engine.solve(PerturbedCase(perturbed, len(self.gradients)), self.request)
        outputs = outcome.peaks | {"status": outcome.status.astype(jnp.int8)}
        if outcome.accurate_step is not None:
            outputs["accurate_step"] = outcome.accurate_step
        outputs |= {f"{name}_error": value for name, value in outcome.errors.items()}
        outputs |= {f"{name}_time": value for name, value in outcome.times.items() if self.peak_times}
        for name, slopes in outcome.gradients.items():
            outputs |= {
                f"d_{name}_d_{wanted.name}": slope for wanted, slope in zip(self.gradients, slopes, strict=True)
            }
        return outputs


@dataclass(frozen=True)
class FusedKernel:
    """For the arguments of a `Kernel` of one block, the source of a thread and the tables that it reads."""

    kernel: Kernel

    def __call__(self, template: Case, shared: dict[str, Any], lanes: dict[str, Any], count: Array) -> Fused:
        shared, lanes = jax.tree.map(lambda x: x[0], (shared, lanes))
        return translate(lambda own: self.kernel.one(_filled(template, shared | own)), lanes, self.kernel.width)


@dataclass(frozen=True)
class AfterThreads:
    """For the same arguments and the tables that the kernel wrote, the outputs of cases that had several threads."""

    kernel: Kernel
    thread: Thread

    def __call__(
        self, template: Case, shared: dict[str, Any], lanes: dict[str, Any], count: Array, *written: Array
    ) -> dict[str, Array]:
        shared, lanes = jax.tree.map(lambda x: x[0], (shared, lanes))

        def finish(lane: tuple[dict[str, Any], list[Array]]) -> dict[str, Array]:
            own, results = lane
            with given_results(results):
                return self.kernel.one(_filled(template, shared | own))

        return over_lanes(finish, (lanes, list(Written(*written).by_name(self.thread).values())), self.kernel.width)


@dataclass(frozen=True)
class SingleCase:
    """An engine's own kernel, for a single case."""

    kernel: Any

    def __call__(self, *arguments: Any) -> Any:
        return without_repeats(lambda: self.kernel(*arguments))


def _filled(template: Case, values: dict[str, Any]) -> Case:
    def wrap(sample: Any, value: Any) -> Any:
        if isinstance(sample, Record):
            return dataclasses.replace(sample, arrays=value)
        # A count that is still a Python number was left static: it is the capacity.
        return Padded(value, sample) if isinstance(sample, int) else value

    return template.with_values({name: wrap(template.value(name), value) for name, value in values.items()})
