"""Reverse derivatives, in fixed memory, through loops whose length is known only when they run.

JAX cannot reverse a `while_loop`. Here the reverse pass undoes one iteration at a time, and recomputes the state
before it from the nearest of a fixed number of checkpoints (Griewank and Walther, Evaluating Derivatives, chapter 12).
The function itself is written as usual: its loops are found in its traced graph.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxbridge.backend.jaxprs import STEPPING, Equation, Loop, bind, is_marker, traced_graph, walk
from jaxbridge.backend.operations import of_some
from jaxbridge.core.arrays import Array, Scalar

# A loop of up to so many iterations is recomputed once, and one of up to half their square twice. Each further
# doubling of its length takes one checkpoint, and half a recomputation.
_CHECKPOINTS = 64

Arrays = list[Array]


def reversible(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    """The same function of arrays, in a form that `jax.grad` can differentiate."""

    def with_reversible_loops(*arrays: Array) -> Scalar:
        graph, _ = traced_graph(function, *arrays, keep_derivative_rules=True)
        (result,) = walk(graph, arrays, _apply_reversibly)
        return result

    return with_reversible_loops


def _apply(equation: Equation, inputs: Arrays) -> Arrays:
    if isinstance(equation.inner, Loop):
        return equation.inner.run(inputs, _apply)
    return inputs if is_marker(equation, STEPPING) else bind(equation, inputs)


def _apply_reversibly(equation: Equation, inputs: Arrays) -> Arrays:
    loop = equation.inner
    if not isinstance(loop, Loop):
        return _apply(equation, inputs)

    def forward(*given: Any) -> tuple[Arrays, Any]:
        inputs = [each.value for each in given]
        tested, fixed, start = loop.split(inputs)
        count, end = lax.while_loop(
            lambda now: jnp.any(loop.is_going(tested, now[1], _apply)),
            lambda now: (now[0] + 1, loop.iterate(tested, fixed, now[1], _apply)),
            (jnp.int32(0), start),
        )
        # The keys of a dict stay Python numbers among the residuals.
        _, perturbed, _ = loop.split([each.perturbed for each in given])
        return end, (inputs, count, {i: None for i, varies in enumerate(perturbed) if varies})

    def backward(residuals: Any, of_end: Sequence[Any]) -> tuple[Array | None, ...]:
        inputs, count, varied = residuals
        if all(isinstance(each, SymbolicZero) for each in of_end):
            return (None,) * len(inputs)
        return _Reversal(loop, inputs, tuple(varied)).cotangents(count, of_end)

    function = jax.custom_vjp(lambda *inputs: loop.run(inputs, _apply))
    function.defvjp(forward, backward, symbolic_zeros=True)
    return function(*map(jnp.asarray, inputs))


class _Stack(NamedTuple):
    """The checkpoints: for each, the carry and the number of iterations before it. `top` is the last in use."""

    carries: Arrays
    iterations: Array
    top: Scalar

    def pushed(self, carry: Arrays, iterations: Scalar) -> "_Stack":
        def put(every: Array, new: Array) -> Array:
            return lax.dynamic_update_index_in_dim(every, new, self.top + 1, 0, allow_negative_indices=False)

        return _Stack(list(map(put, self.carries, carry)), put(self.iterations, iterations), self.top + 1)

    def at_top(self, every: Array) -> Array:
        return lax.dynamic_index_in_dim(every, self.top, keepdims=False, allow_negative_indices=False)


class _Undoing(NamedTuple):
    iterations_left: Scalar
    stack: _Stack
    of_carry: Arrays
    of_constants: Arrays


class _Reversal:
    """The reverse pass of one loop. `varied` are the indices of those constants of its body that need cotangents."""

    def __init__(self, loop: Loop, inputs: Arrays, varied: tuple[int, ...]) -> None:
        self.loop, self.varied = loop, varied
        self.tested, self.fixed, self.start = loop.split(inputs)
        self.floats = tuple(i for i, each in enumerate(self.start) if jnp.issubdtype(each.dtype, jnp.floating))

    def cotangents(self, count: Scalar, of_end: Sequence[Any]) -> tuple[Array | None, ...]:
        """Those of all the loop's inputs, from those of its carry after so many iterations."""
        carries = [jnp.zeros((_CHECKPOINTS, *each.shape), each.dtype) for each in self.start]
        empty = _Stack(carries, jnp.zeros(_CHECKPOINTS, jnp.int32), top=jnp.int32(-1))
        start = _Undoing(
            iterations_left=count,
            stack=empty.pushed(self.start, jnp.int32(0)),
            of_carry=[
                jnp.zeros_like(self.start[i]) if isinstance(of_end[i], SymbolicZero) else of_end[i] for i in self.floats
            ],
            of_constants=[jnp.zeros_like(self.fixed[i]) for i in self.varied],
        )
        end = lax.while_loop(lambda now: now.iterations_left > 0, self._undo_one, start)
        of_fixed = dict(zip(self.varied, end.of_constants, strict=True))
        of_start = dict(zip(self.floats, end.of_carry, strict=True))
        return (
            *[None] * len(self.tested),
            *map(of_fixed.get, range(len(self.fixed))),
            *map(of_start.get, range(len(self.start))),
        )

    def _undo_one(self, now: _Undoing) -> _Undoing:
        target = now.iterations_left - 1
        stack = lax.while_loop(
            lambda stack: stack.at_top(stack.iterations) < target, lambda stack: self._nearer(stack, target), now.stack
        )
        carry = list(map(stack.at_top, stack.carries))

        def iteration(floats: Arrays, constants: Arrays) -> Arrays:
            before = of_some(lambda *every: list(every), self.floats, carry)(*floats)
            fixed = of_some(lambda *every: list(every), self.varied, self.fixed)(*constants)
            after = self.loop.iterate(self.tested, fixed, before, _apply_reversibly)
            return [jnp.asarray(after[i]) for i in self.floats]

        _, pullback = jax.vjp(iteration, [carry[i] for i in self.floats], [self.fixed[i] for i in self.varied])
        of_carry, of_constants = pullback(now.of_carry)
        of_constants = jax.tree.map(jnp.add, now.of_constants, of_constants)
        return _Undoing(target, stack._replace(top=stack.top - 1), of_carry, of_constants)

    def _nearer(self, stack: _Stack, target: Scalar) -> _Stack:
        """The stack with one more checkpoint on the way to the carry after `target` iterations."""
        done = stack.at_top(stack.iterations)
        distance, free = target - done, _CHECKPOINTS - 1 - stack.top
        # A stretch of `free` iterations can later be undone with a checkpoint at each of them.
        stride = jnp.where(distance > free * free // 2, distance // 2, jnp.minimum(free, distance - free + 1))
        stride = jnp.maximum(stride, 1)
        carry = lax.fori_loop(
            jnp.int32(0),
            stride,
            lambda _, carry: self.loop.iterate(self.tested, self.fixed, carry, _apply),
            list(map(stack.at_top, stack.carries)),
        )
        return stack.pushed(carry, done + stride)
