"""The histories of one crossing as a pure function, for users to jit, vmap and differentiate.

The steps are chosen without derivatives, by `solve`. Derivatives are then taken with those same steps: forward ones of
the histories, and reverse ones of their weighted sum.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxbridge.api.traced import checked_case, in_float64, solved_alone, untraced, warn_if_step_is_long
from jaxbridge.backend import tuning
from jaxbridge.backend.lapack import one_matrix_at_a_time
from jaxbridge.backend.operations import Indices, Operation, of_some
from jaxbridge.backend.precision import standard_numerics
from jaxbridge.backend.reversible_loop import reversible
from jaxbridge.backend.user_lanes import InLanes
from jaxbridge.bridges.base import Bridge
from jaxbridge.core.arrays import Array, Number, Scalar
from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_HISTORY_VALUES
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.request import Case, Request, Settings, Solver, Status
from jaxbridge.solve.fallback import with_fallback
from jaxbridge.solve.responses import Response, response_at, weighted_response
from jaxbridge.sweep.job import check_kind, check_models, is_in_plan, names_in, read_in_plan
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.sweep.times import in_seconds
from jaxbridge.traffic.base import Traffic


class _Program(NamedTuple):
    """All that is fixed at compile time."""

    # Of the case and the times, which are its last leaf.
    tree: Any
    names: tuple[str, ...]
    solver: Solver
    digest: str
    tuned: bool
    in_lanes: bool = False

    def case(self, leaves: Sequence[Array]) -> Case:
        case, _ = jax.tree.unflatten(self.tree, leaves)
        return case


def response(
    bridge: Bridge,
    traffic: Traffic,
    times: Any,
    *,
    quantities: str | Iterable[str] = ("displacement",),
    at: Any = (0.5,),
    solver: Solver | None = None,
) -> dict[str, Array]:
    """The signed history of each quantity, positive downward, by time and position.

    `times` are in seconds after the first axle enters the deck, in any order. `at` holds fractions of the deck, or for
    an exported deck, points in plan. Masses and vehicles also offer the signals of `history`, such as "contact_force",
    whose last axis runs over the axles or the vehicles. All are NaN if the crossing fails or a traced value is illegal.

    It is computed in float64 whatever JAX's setting, and has derivatives in forward and in reverse mode.
    """
    check_models(bridge, traffic, solver)
    check_kind("bridge", bridge, Bridge, "Beam")
    names, times, solver = names_in("quantities", quantities), _checked_times(times), solver or Solver()
    if not any(map(is_tracer, jax.tree.leaves(at))) and is_in_plan(at):
        bridge, plan = read_in_plan(bridge, (), at)
        at = plan.positions
    case = checked_case(bridge, traffic, at, Request(quantities=(), solver=solver))
    if times.size * len(case.at) * len(names) > MAX_HISTORY_VALUES:
        raise InputError("times", f"the histories would hold over {MAX_HISTORY_VALUES:,} values", "Ask for fewer")
    of_deck = tuple(name for name in names if name in bridge.offered())
    warn_if_step_is_long(case, Request(quantities=of_deck, solver=solver))

    digest = model_digest(case)
    leaves, tree = jax.tree.flatten((case, times.reshape(-1)))
    found = _differentiable(_Program(tree, names, solver, digest, tuning.is_tuned()), leaves)
    return {name: each.reshape(*times.shape, -1) for name, each in zip(names, found, strict=True)}


def _checked_times(times: Any) -> Array | np.ndarray:
    if not any(map(is_tracer, jax.tree.leaves(times))):
        return in_seconds(times)
    times = jnp.asarray(times)
    return times if times.size else in_seconds([])


def _differentiable(program: _Program, leaves: list[Any]) -> list[Array]:
    """The histories, as an operation on the traced leaves that brings its own derivatives."""
    traced = tuple(i for i, leaf in enumerate(leaves) if is_tracer(leaf))
    if not traced:
        with standard_numerics():
            *found, _ = _converged(program, in_float64(leaves, (), ()))
        return [untraced(each) for each in found]
    dtype = jnp.result_type(float)

    def converged(*values: Array, in_lanes: bool = False) -> list[Array]:
        found = _converged(program._replace(in_lanes=in_lanes), in_float64(leaves, traced, values))
        return [each.astype(dtype) for each in found]

    # In the next two, the last of the values holds the steps, as `_converged` returns them.
    def with_steps(*values: Array) -> list[Array]:
        found = _with_steps(program, values[-1].astype(float), in_float64(leaves, traced, values[:-1]))
        return [each.astype(dtype) for each in found]

    def pullback(indices: Indices, values: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
        varied, weights = tuple(traced[i] for i in indices), [each.astype(float) for each in cotangents]
        found = _pullback(program, varied, values[-1].astype(float), in_float64(leaves, traced, values[:-1]), weights)
        return [each.astype(dtype) for each in found]

    with standard_numerics():
        types = [jax.ShapeDtypeStruct(jnp.shape(leaf), float) for leaf in leaves]
        signals = _attempt.eval_shape(program, 1.0, *types).signals
    shapes = tuple(signals[name].shape for name in program.names)

    @jax.custom_jvp
    def solved(*values: Array) -> list[Array]:
        in_lanes = InLanes(functools.partial(converged, in_lanes=True))
        return Operation(converged, pullback, (*shapes, (2,)), in_lanes)(*values)

    @functools.partial(solved.defjvp, symbolic_zeros=True)
    def derivative(values: tuple[Array, ...], changes: tuple[Any, ...]) -> tuple[list[Array], list[Array]]:
        found = solved(*values)
        steps = jax.lax.stop_gradient(found[-1])
        varied = tuple(i for i, each in enumerate(changes) if not isinstance(each, SymbolicZero))
        tangent = Operation(with_steps, pullback, shapes).tangent(len(values) + 1, varied)
        return found, [*tangent(*values, steps, *(changes[i] for i in varied)), jnp.zeros_like(steps)]

    return solved(*(jnp.asarray(leaves[i]).astype(dtype) for i in traced))[:-1]


@functools.partial(jax.jit, static_argnums=0)
def _attempt(program: _Program, factor: Number, *leaves: Array) -> Response:
    def solve(leaves: list[Array]) -> Response:
        return response_at(program.case(leaves), Settings(solver=program.solver), program.names, leaves[-1])

    return solved_alone(solve, program.case(leaves), leaves, factor, program.digest, program.in_lanes)


def _converged(program: _Program, leaves: list[Array]) -> list[Array]:
    """The histories, and last the steps that gave them: the subdivisions, and 1 if the fallback was needed."""

    def attempt(solver: Solver, factor: Number) -> tuple[Response, Scalar]:
        own = functools.partial(_attempt, program._replace(solver=solver))
        found = one_matrix_at_a_time(own, jax.default_backend())(factor, *leaves)
        return found, jnp.asarray(solver != program.solver, float)

    found, fell_back = with_fallback(program.case(leaves), program.solver, attempt, lambda result: result[0].status)
    subdivisions = jnp.where(found.status == Status.OK, found.subdivisions, jnp.nan)
    return [*(found.signals[name] for name in program.names), jnp.stack([subdivisions, fell_back])]


def _as_before(
    program: _Program,
    steps: Array,
    leaves: list[Array],
    compute: Callable[[Settings, Scalar, list[Array]], list[Array]],
) -> list[Array]:
    """`compute(settings, subdivisions, leaves)`, with the method and the steps that gave the histories."""
    subdivisions, fell_back = steps
    case = program.case(leaves)

    def attempt(solver: Solver, factor: Number) -> list[Array]:
        wanted = jnp.isfinite(subdivisions) & ((fell_back > 0) == (solver != program.solver))
        own = functools.partial(compute, Settings(solver=solver, derivatives=1), subdivisions)
        return solved_alone(own, case, leaves, jnp.where(wanted, factor, jnp.nan), program.digest)

    # A failure is reported where there was one before, so that the same fallback is taken again.
    return with_fallback(case, program.solver, attempt, lambda _: jnp.where(fell_back > 0, Status.DIVERGED, Status.OK))


def _histories(program: _Program, settings: Settings, subdivisions: Scalar, leaves: list[Array]) -> list[Array]:
    signals = response_at(program.case(leaves), settings, program.names, leaves[-1], subdivisions).signals
    return [signals[name] for name in program.names]


@functools.partial(jax.jit, static_argnums=0)
def _with_steps(program: _Program, steps: Array, leaves: list[Array]) -> list[Array]:
    return _as_before(program, steps, leaves, functools.partial(_histories, program))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _pullback(
    program: _Program, varied: Indices, steps: Array, leaves: list[Array], cotangents: list[Array]
) -> list[Array]:
    of_times, weights = len(leaves) - 1, dict(zip(program.names, cotangents, strict=True))
    of_case = tuple(i for i in varied if i != of_times)

    def gradients(settings: Settings, subdivisions: Scalar, leaves: list[Array]) -> list[Array]:
        def weighted_sum(*leaves: Array) -> Scalar:
            return weighted_response(program.case(leaves), settings, leaves[-1], subdivisions, weights)

        found = []
        if of_case:
            gradient = jax.grad(reversible(of_some(weighted_sum, of_case, leaves)), range(len(of_case)))
            found += gradient(*(leaves[i] for i in of_case))
        if of_times in varied:
            # Each value depends on its own time alone, so one forward pass gives the slopes of them all.
            def at_times(times: Array) -> list[Array]:
                return _histories(program, settings, subdivisions, [*leaves[:-1], times])

            _, slopes = jax.jvp(at_times, (leaves[-1],), (jnp.ones_like(leaves[-1]),))
            found.append(sum(jnp.sum(a * b, axis=1) for a, b in zip(slopes, cotangents, strict=True)))
        return found

    return _as_before(program, steps, leaves, gradients)
