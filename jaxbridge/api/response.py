"""The histories of one crossing as a pure function, for users to jit, vmap and differentiate."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxbridge.backend.operations import Indices, Operation, of_some
from jaxbridge.backend.precision import standard_numerics
from jaxbridge.backend.trace_cache import separate_traces
from jaxbridge.bridges.base import Bridge
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import MAX_HISTORY_VALUES
from jaxbridge.core.parameters import Real, is_tracer
from jaxbridge.core.quantities import AMPLIFICATION
from jaxbridge.core.request import Case, Request
from jaxbridge.dynamics.outputs.traffic_signals import signal_names
from jaxbridge.dynamics.response.histories import converged_histories, histories
from jaxbridge.sweep.job import check_kind, check_models, names_in
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.api.crossing import checked_case
from jaxbridge.traffic.base import Traffic

_TIMES = Real(name="times", unit="s", meaning="", listed="allowed")


class _Program(NamedTuple):
    """All that is fixed at compile time."""

    # Of the case and the times.
    tree: Any
    names: tuple[str, ...]
    digest: str


def response(
    bridge: Bridge,
    traffic: Traffic,
    times: Any,
    *,
    quantities: str | Iterable[str] = ("displacement",),
    at: Any = (0.5,),
) -> dict[str, Array]:
    """The signed history of each quantity, positive downward, by time and position; NaN if the crossing fails.

    `times` are in seconds after the first axle enters the deck, in any order. Masses and vehicles also offer the
    signals of `history`, such as "contact_force", whose last axis runs over the axles or the vehicles.

    It is computed in float64 whatever JAX's setting, and has derivatives in forward and in reverse mode.
    """
    check_models(bridge, traffic, None)
    check_kind("bridge", bridge, Bridge, "Beam")
    names, times = names_in("quantities", quantities), _checked_times(times)
    case = checked_case(bridge, traffic, at, Request(quantities=()))
    if times.size * len(case.at) * len(names) > MAX_HISTORY_VALUES:
        raise InputError("times", f"the histories would hold over {MAX_HISTORY_VALUES:,} values", "Ask for fewer")
    digest = model_digest(case)
    leaves, tree = jax.tree.flatten((case, times.reshape(-1)))
    found = _differentiable(_Program(tree, names, digest), leaves)
    return {name: each.reshape(*times.shape, -1) for name, each in zip(names, found, strict=True)}


def _checked_times(times: Any) -> Array:
    if any(map(is_tracer, jax.tree.leaves(times))):
        times = jnp.asarray(times)
    elif hasattr(times, "units") and hasattr(times, "m_as"):  # a Pint quantity
        times = _checked_times(times.m_as("s"))
    else:
        given = np.asarray(times, None if hasattr(times, "dtype") else object)
        if given.dtype.kind in "mM":
            raise InputError("times", "these are dates or durations", "Give seconds after the first axle enters")
        times = _TIMES.convert_many(given.ravel()).reshape(given.shape)
    if not times.size:
        raise InputError("times", "the list is empty", "Give at least one time, in seconds")
    return times


def _differentiable(program: _Program, leaves: list[Any]) -> list[Array]:
    """The histories. The steps are chosen without derivatives, and those are then taken with the chosen steps."""
    traced = tuple(i for i, leaf in enumerate(leaves) if is_tracer(leaf))
    dtype = jnp.result_type(float) if traced else np.dtype(float)

    def in_float64(values: Sequence[Array]) -> list[Array]:
        return of_some(lambda *every: [jnp.asarray(each, jnp.float64) for each in every], traced, leaves)(*values)

    def narrowed(values: Iterable[Array]) -> list[Array]:
        return [each.astype(dtype) for each in values]

    def converged(*values: Array) -> list[Array]:
        return narrowed(_converged(program, in_float64(values)))

    def with_steps(*values: Array) -> list[Array]:
        return narrowed(_with_steps(program, False, values[-1].astype(float), *in_float64(values[:-1])))

    def pullback(indices: Indices, values: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
        varied, wide = tuple(traced[i] for i in indices), [each.astype(float) for each in (*cotangents, values[-1])]
        return narrowed(_pullback(program, varied, wide[-1], in_float64(values[:-1]), wide[:-1]))

    with standard_numerics():
        types = [jax.ShapeDtypeStruct(jnp.shape(leaf), float) for leaf in leaves]
        shapes = tuple(each.shape for each in _converged.eval_shape(program, types))
    if not traced:
        found = Operation(converged, pullback, shapes).evaluate()[:-1]
        # Inside a user's `jit`, even these are traced.
        return [each.astype(jnp.result_type(float)) if is_tracer(each) else np.asarray(each) for each in found]

    @jax.custom_jvp
    def solved(*values: Array) -> list[Array]:
        return Operation(converged, pullback, shapes)(*values)

    @functools.partial(solved.defjvp, symbolic_zeros=True)
    def derivative(values: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[list[Array], list[Array]]:
        found = solved(*values)
        subdivisions = jax.lax.stop_gradient(found[-1])
        varied = tuple(i for i, each in enumerate(changes) if not isinstance(each, SymbolicZero))
        tangent = Operation(with_steps, pullback, shapes[:-1]).tangent(len(values) + 1, varied)
        return found, [*tangent(*values, subdivisions, *(changes[i] for i in varied)), jnp.zeros_like(subdivisions)]

    return solved(*(jnp.asarray(leaves[i]).astype(dtype) for i in traced))[:-1]


@functools.partial(jax.jit, static_argnums=0)
def _converged(program: _Program, leaves: list[Array]) -> list[Array]:
    """The histories, and last the subdivisions of the steps."""
    case, times = jax.tree.unflatten(program.tree, leaves)
    _check_names(case, program.names)
    with separate_traces(program.digest):
        found, subdivisions = converged_histories(case, program.names, times)
    return [*(found[name] for name in program.names), subdivisions]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _with_steps(program: _Program, reverse: bool, subdivisions: Array, *leaves: Array) -> list[Array]:
    case, times = jax.tree.unflatten(program.tree, leaves)
    with separate_traces(program.digest):
        found = histories(case, program.names, times, subdivisions, reverse)
    return [found[name] for name in program.names]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _pullback(
    program: _Program, varied: Indices, subdivisions: Array, leaves: list[Array], cotangents: list[Array]
) -> tuple[Array, ...]:
    # The reverse pass of the loop reads values of this trace, so no further `jit` may stand between the two.
    solve = functools.partial(_with_steps.__wrapped__, program, True, subdivisions)  # type: ignore[attr-defined]
    return jax.vjp(of_some(solve, varied, leaves), *(leaves[i] for i in varied))[1](cotangents)


def _check_names(case: Case, names: tuple[str, ...]) -> None:
    offered = [name for name in case.bridge.offered() if name not in AMPLIFICATION]
    offered += signal_names(case.traffic.coupling())
    for name in [name for name in names if name not in offered]:
        cause = f"this '{case.bridge.kind}' under '{case.traffic.kind}' has no history of '{name}'"
        raise InputError("quantities", cause, suggest(name, offered))
