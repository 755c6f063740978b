"""What `crossing` and `response` share, whose inputs JAX may be tracing."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.batching import without_repeats
from jaxbridge.backend.precision import with_standard_numerics
from jaxbridge.backend.trace_cache import separate_traces
from jaxbridge.bridges.base import Bridge, Guideway
from jaxbridge.core.arrays import Array, Number
from jaxbridge.core.model import register
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.request import Case, Request, warn_of_long_step
from jaxbridge.solve.cases import peaks_of, system_of
from jaxbridge.solve.solve import method_for
from jaxbridge.sweep.job import check_case, positions
from jaxbridge.sweep.self_check import check_new_release
from jaxbridge.traffic.base import Traffic

Result = TypeVar("Result")


def checked_case(bridge: Guideway, traffic: Traffic, at: Any, request: Request) -> Case:
    """Any of the values may be traced. Those that are not are checked now, and the others by `solved_alone`."""
    traced_at = any(map(is_tracer, jax.tree.leaves(at)))
    case = Case(bridge, traffic, jnp.atleast_1d(jnp.asarray(at)) if traced_at else positions(at))
    bridge.validate()
    traffic.validate()
    check_case(case, request)
    check_new_release(jax.local_devices()[0])
    return case


def solved_alone(
    solve: Callable[[list[Array]], Result],
    case: Case,
    leaves: Sequence[Array],
    factor: Number,
    digest: str,
    in_lanes: bool = False,
) -> Result:
    """`solve(leaves)` inside a user's program. The `leaves` are those of the case, and any more.

    If a traced value is illegal or the `factor` is NaN, the inputs and the results are NaN, and it ends at once.
    If it will run `in_lanes`, those bring their own guard against repeated work.
    """
    legal = case.bridge.is_legal() & case.traffic.is_legal() & jnp.all((case.at >= 0) & (case.at <= 1))
    validity = jnp.where(legal, factor, jnp.nan)

    def validated(array: Array) -> Array:
        return array * validity if jnp.issubdtype(array.dtype, jnp.floating) else array

    def solved() -> Result:
        return solve([validated(each) for each in leaves])

    # The guard against repeated work divides by one. The user's compiler would simplify a literal 1 away.
    with separate_traces(digest):
        result = solved() if in_lanes else without_repeats(solved, one=validity)
    return jax.tree.map(validated, result)


def untraced(array: Array) -> Any:
    """A result of concrete values, for NumPy. Inside a user's `jit`, even that is traced."""
    return array.astype(jnp.result_type(float)) if is_tracer(array) else np.asarray(array)


def warn_if_step_is_long(case: Case, request: Request) -> None:
    """Under `jit` the warning comes when the program runs."""
    if request.solver.time_step is None or not isinstance(case.bridge, Bridge):
        return
    register(type(case.bridge))
    register(type(case.traffic))
    leaves, tree = jax.tree.flatten(case)
    traced = [i for i, leaf in enumerate(leaves) if is_tracer(leaf)]

    def accurate_step(*values: Array) -> list[Array]:
        own = jax.tree.unflatten(tree, in_float64(leaves, traced, values))
        step = method_for(system_of(own), request, peaks_of(own, request.quantities)).accurate_step()
        return [step.astype(jnp.float32)]

    values = [jax.lax.stop_gradient(leaves[i]) for i in traced]
    jax.debug.callback(
        functools.partial(warn_of_long_step, request.solver), *with_standard_numerics(accurate_step)(*values)
    )


def in_float64(leaves: Sequence[Any], traced: Sequence[int], values: Sequence[Array]) -> list[Array]:
    """All the leaves, with these `values` in place of the `traced` ones."""
    given = dict(zip(traced, values, strict=True))
    return [jnp.asarray(given.get(i, leaf), jnp.float64) for i, leaf in enumerate(leaves)]
