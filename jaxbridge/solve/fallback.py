"""The one fallback: a case that fails is solved again with the settings that its model names in `second_try`.

Under forces that is RK4, which is slower than the exact method, but does not lose its digits when the damping is far
above critical or a load is far faster than a mode.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.arrays import Array, Number, Scalar
from jaxbridge.core.parameters import is_tracer
from jaxbridge.core.request import Case, Solver, Status

Result = TypeVar("Result")


def with_fallback(
    case: Case,
    solver: Solver,
    attempt: Callable[[Solver, Number], Result],
    status_of: Callable[[Result], Array | np.ndarray],
) -> Result:
    """The result of the first attempt, with that of the second for the cases that failed.

    If the status is known, the second attempt is compiled only once a case needs it. If JAX is tracing it, the second
    attempt becomes part of the program, and runs only when it is needed.

    Args:
        case: The case, or one that stands for a block of them.
        solver: The user's settings.
        attempt: Solves with the given settings. If JAX is tracing, it multiplies its inputs by its second argument:
            see `only_if`. The arrays of its result have the axes of the status first.
        status_of: Gives the status of a result: of one case, or by case.
    """
    first, other = attempt(solver, 1.0), case.bridge.second_try(case.traffic, solver)
    if other is None:
        return first
    status = status_of(first)
    failed = (status != Status.OK) & (status != Status.NOT_SMOOTH)
    if is_tracer(failed):
        return only_if(jnp.asarray(failed), lambda factor: attempt(other, factor), otherwise=first)
    if not failed.any():
        return first

    def where_failed(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        return np.where(np.reshape(failed, failed.shape + (1,) * (old.ndim - failed.ndim)), new, old)

    return jax.tree.map(where_failed, attempt(other, 1.0), first)


def only_if(needed: Scalar, compute: Callable[[Scalar], Result], otherwise: Result) -> Result:
    """`compute(1)` if it is needed. Under `vmap` this is skipped if no case needs it, which `jax.lax.cond` is not.

    A case that does not need it may still run beside one that does. It then gets `compute(NaN)`, and a crossing whose
    inputs are multiplied by that ends at once.
    """

    def is_due(loop: tuple[Scalar, Result]) -> Scalar:
        due, _ = loop
        return due

    def once(loop: tuple[Scalar, Result]) -> tuple[Scalar, Result]:
        return jnp.bool_(False), compute(jnp.where(is_due(loop), 1.0, jnp.nan))

    _, result = jax.lax.while_loop(is_due, once, (needed, otherwise))
    return result
