"""One crossing as a pure function, for users to jit, vmap and differentiate."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxbridge.api.traced import checked_case, in_float64, solved_alone, untraced, warn_if_step_is_long
from jaxbridge.backend import tuning
from jaxbridge.backend.lapack import one_matrix_at_a_time
from jaxbridge.backend.precision import standard_numerics, with_standard_numerics
from jaxbridge.bridges.base import Guideway
from jaxbridge.core.arrays import Array, Number, Scalar
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.request import PerturbedCase, Request, Solver
from jaxbridge.solve.fallback import with_fallback
from jaxbridge.sweep.job import check_models, names_in
from jaxbridge.sweep.model_digest import model_digest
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
    """The peak of each quantity, as an array over `at`; NaN if the crossing fails or a traced value is illegal.

    It is computed in float64 whatever JAX's setting. First and second derivatives are taken by forward mode inside,
    under `jax.grad` too, so memory does not grow with the length of the run.
    """
    check_models(bridge, traffic, solver)
    request = Request(quantities=names_in("quantities", quantities), solver=solver or Solver())
    case = checked_case(bridge, traffic, at, request)
    warn_if_step_is_long(case, request)

    # JAX keeps the trace of `_solve` for as long as its static arguments stay the same.
    version = (model_digest(case), tuning.is_tuned())
    leaves, tree = jax.tree.flatten(case)
    traced = [i for i, leaf in enumerate(leaves) if is_tracer(leaf)]
    dtype = jnp.result_type(float) if traced else np.dtype(float)

    def peaks(varied: Varied, *values: Array) -> list[Array]:
        def attempt(solver: Solver, factor: Number) -> tuple[list[Array], Scalar]:
            own = functools.partial(_solve, tree, dataclasses.replace(request, solver=solver), varied, version)
            return one_matrix_at_a_time(own, jax.default_backend())(factor, *in_float64(leaves, traced, values))

        found, _ = with_fallback(case, request.solver, attempt, status_of=lambda result: result[1])
        return [each.astype(dtype) for each in found]

    if not traced:
        with standard_numerics():
            (found,) = peaks(())
        return dict(zip(request.quantities, untraced(found), strict=True))

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    def differentiable(varied: Varied, *values: Array) -> list[Array]:
        return with_standard_numerics(functools.partial(peaks, varied))(*values)

    @functools.partial(differentiable.defjvp, symbolic_zeros=True)
    def derivative(varied: Varied, values: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        if len(varied) == 2:
            raise NotImplementedError("jaxbridge.crossing has first and second derivatives only")
        moving = {i: each for i, each in zip(traced, tangents, strict=True) if not isinstance(each, SymbolicZero)}
        found = differentiable((*varied, tuple(moving)), *values)
        change = jnp.concatenate([jnp.ravel(each).astype(dtype) for each in moving.values()])
        half = len(found) // 2
        return found[:half], [jnp.sum(jnp.expand_dims(change, range(1, x.ndim)) * x, 0) for x in found[half:]]

    return dict(zip(request.quantities, differentiable((), *(leaves[i] for i in traced))[0], strict=True))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _solve(
    tree: Any, request: Request, varied: Varied, version: tuple[str, bool], factor: Number, *given: Array
) -> tuple[list[Array], Scalar]:
    """The peaks by quantity and position, and the status. Each item of `varied` appends the derivatives of the arrays
    that came before, with a leading axis over the numbers in those leaves.
    """
    case = jax.tree.unflatten(tree, given)
    request = dataclasses.replace(request, derivatives=len(varied))
    first, second = (*varied, (), ())[:2]

    def with_gradients(leaves: list[Array]) -> tuple[list[Array], Scalar]:
        size = sum(leaves[i].size for i in first)
        perturbed = PerturbedCase(lambda changes: jax.tree.unflatten(tree, _moved(leaves, first, changes)), size)
        outcome = case.bridge.engine().solve(perturbed, request)
        found = [jnp.stack([outcome.peaks[name] for name in request.quantities])]
        if first:
            found.append(jnp.stack([outcome.gradients[name] for name in request.quantities], axis=1))
        return found, outcome.status

    def with_second_derivatives(leaves: list[Array]) -> tuple[list[Array], Scalar]:
        size = sum(leaves[i].size for i in second)

        def moved(changes: Array) -> tuple[list[Array], Scalar]:
            return with_gradients(_moved(leaves, second, changes))

        def along(direction: Array) -> Any:
            return jax.jvp(moved, (jnp.zeros(size),), (direction,), has_aux=True)

        found, slopes, status = jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(size))
        return found + [jnp.where(jnp.isnan(found[0]), jnp.nan, each) for each in slopes], status

    return solved_alone(with_second_derivatives if second else with_gradients, case, given, factor, version[0])


def _moved(leaves: list[Array], varied: tuple[int, ...], changes: Array) -> list[Array]:
    """The leaves, with the changes added to the numbers of the `varied` ones."""
    ends = np.cumsum([0, *(leaves[i].size for i in varied)])
    by_leaf = {i: changes[ends[k] : ends[k + 1]].reshape(leaves[i].shape) for k, i in enumerate(varied)}
    return [leaf + by_leaf[i] if i in by_leaf else leaf for i, leaf in enumerate(leaves)]
