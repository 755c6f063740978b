"""One crossing as a pure function, for users to jit, vmap and differentiate."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxbridge.backend import tuning
from jaxbridge.backend.batching import without_repeats
from jaxbridge.backend.precision import with_standard_numerics
from jaxbridge.backend.trace_cache import separate_traces
from jaxbridge.bridges.base import Guideway
from jaxbridge.core.lazy import Array
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.request import Case, PerturbedCase, Request, Solver
from jaxbridge.sweep.job import check_case, check_models, names_in, positions
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.sweep.self_check import check_new_release
from jaxbridge.traffic.base import Traffic

# For each differentiation so far, the indices of the leaves that it varies.
Varied = tuple[tuple[int, ...], ...]


def crossing(
    bridge: Guideway,
    traffic: Traffic,
    *,
    quantities: str | Iterable[str] = ("displacement",),
    at: Any = (0.5,),
    solver: Solver | None = None,
) -> dict[str, Array]:
    """The peak of each quantity, as an array over `at`; NaN if the crossing fails.

    It is computed in float64 whatever JAX's setting. First and second derivatives are taken by forward mode inside,
    under `jax.grad` too, so memory does not grow with the length of the run.
    """
    check_models(bridge, traffic, solver)
    request = Request(quantities=names_in("quantities", quantities), solver=solver or Solver())
    case = checked_case(bridge, traffic, at, request)

    check_new_release(jax.local_devices()[0])
    # JAX keeps the trace of `_solve` for as long as its static arguments stay the same.
    version = (model_digest(case), tuning.is_tuned())
    leaves, tree = jax.tree.flatten(case)
    traced = [i for i, leaf in enumerate(leaves) if is_tracer(leaf)]
    dtype = jnp.result_type(float) if traced else np.dtype(float)

    def solved(varied: Varied, *values: Array) -> Any:
        def solve(*values: Array) -> Any:
            given = dict(zip(traced, values, strict=True))
            everything = [jnp.asarray(given.get(i, leaf), jnp.float64) for i, leaf in enumerate(leaves)]
            return [each.astype(dtype) for each in _solve(everything, tree, request, varied, version)]

        return with_standard_numerics(solve)(*values)

    differentiable = jax.custom_jvp(solved, nondiff_argnums=(0,))

    @functools.partial(differentiable.defjvp, symbolic_zeros=True)
    def derivative(varied: Varied, values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
        if len(varied) == 2:
            raise NotImplementedError("jaxbridge.crossing has first and second derivatives only")
        moving = {i: each for i, each in zip(traced, tangents, strict=True) if not isinstance(each, SymbolicZero)}
        found = differentiable((*varied, tuple(moving)), *values)
        change = jnp.concatenate([jnp.ravel(each).astype(dtype) for each in moving.values()])
        half = len(found) // 2
        return found[:half], [jnp.sum(jnp.expand_dims(change, range(1, x.ndim)) * x, 0) for x in found[half:]]

    if not traced:
        with jax.enable_x64(True):
            return dict(zip(request.quantities, np.asarray(solved(())[0]), strict=True))
    return dict(zip(request.quantities, differentiable((), *(leaves[i] for i in traced))[0], strict=True))


def checked_case(bridge: Guideway, traffic: Traffic, at: Any, request: Request) -> Case:
    """Any of the values may be traced. Those that are not are checked."""
    traced_at = any(map(is_tracer, jax.tree.leaves(at)))
    case = Case(bridge, traffic, jnp.atleast_1d(jnp.asarray(at)) if traced_at else positions(at))
    for model in case[:2]:
        model.validate()
    check_case(case, request)
    return case


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _solve(leaves: list[Array], tree: Any, request: Request, varied: Varied, version: Any) -> list[Array]:
    """The peaks by quantity and position. Each item of `varied` appends the derivatives of all that came before.

    A derivative has a leading axis over the numbers in those leaves.
    """
    engine = jax.tree.unflatten(tree, leaves).bridge.engine()
    request = dataclasses.replace(request, twice_differentiated=len(varied) == 2)
    first, second = (*varied, (), ())[:2]

    def with_gradients(leaves: list[Array]) -> list[Array]:
        size = sum(leaves[i].size for i in first)
        perturbed = PerturbedCase(lambda changes: jax.tree.unflatten(tree, _moved(leaves, first, changes)), size)
        outcome = engine.solve(perturbed, request)
        found = [jnp.stack([outcome.peaks[name] for name in request.quantities])]
        return found + ([jnp.stack([outcome.gradients[name] for name in request.quantities], axis=1)] if first else [])

    def with_second_derivatives() -> list[Array]:
        size = sum(leaves[i].size for i in second)

        def along(direction: Array) -> Any:
            return jax.jvp(lambda x: with_gradients(_moved(leaves, second, x)), (jnp.zeros(size),), (direction,))

        found, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size))
        return found + [jnp.where(jnp.isnan(found[0]), jnp.nan, each) for each in slopes]

    # The caller's compiler would simplify a literal 1 away, so it is computed from the arguments.
    one = jnp.where(jnp.isnan(leaves[-1][0]), 2.0, 1.0)
    with separate_traces(version[0]):
        return without_repeats(with_second_derivatives if second else lambda: with_gradients(leaves), one)


def _moved(leaves: list[Array], varied: tuple[int, ...], changes: Array) -> list[Array]:
    """The leaves, with the changes added to the numbers of the `varied` ones."""
    ends = np.cumsum([0, *(leaves[i].size for i in varied)])
    by_leaf = {i: changes[ends[k] : ends[k + 1]].reshape(leaves[i].shape) for k, i in enumerate(varied)}
    return [leaf + by_leaf[i] if i in by_leaf else leaf for i, leaf in enumerate(leaves)]
