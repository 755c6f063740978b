"""Sharing one case among several threads of a fused kernel, and going on in JAX from what they have written.

A function that calls `in_threads` is traced twice. `translation` makes the kernel from all that leads up to the call.
After the launch, the function is traced again within `given_results`, and the call then returns what the kernel wrote.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxbridge.core.arrays import Array, Scalar

Tree = TypeVar("Tree")

_results: contextvars.ContextVar[Sequence[Array] | None] = contextvars.ContextVar("results", default=None)


def in_threads(function: Callable[[Scalar], Tree], count: int) -> Tree:
    """`function` of each number below `count`, with a first axis over those. Each number gets a thread.

    It may fill large float32 arrays item by item, if it never reads them. Items that it leaves out hold anything.
    """
    given = _results.get()
    if given is not None:
        return jax.tree.unflatten(jax.tree.structure(jax.eval_shape(function, jnp.int32(0))), given)

    # `translation` recognises these two by their names.
    @jax.jit
    def thread_number(numbers: Array) -> Scalar:
        return numbers[0]

    @jax.jit
    def from_threads(own: Tree) -> Tree:
        return jax.tree.map(lambda each: jnp.broadcast_to(each, (count, *each.shape)), own)

    return from_threads(function(thread_number(jnp.arange(count, dtype=jnp.int32))))


@contextlib.contextmanager
def given_results(leaves: Sequence[Array]) -> Iterator[None]:
    token = _results.set(leaves)
    try:
        yield
    finally:
        _results.reset(token)
