"""`vmap` with the cases along the last axis of every array.

`jax.vmap` puts the cases first, so a loop over three modes becomes the innermost one and SIMD lanes sit idle.
This keeps the cases innermost, and writes short sums out. Primitives without a rule here go to `jax.vmap`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxbridge._lazy import Array
from jaxbridge.dynamics.rewrite import bind, split_loop, walk

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "rem", "neg", "abs", "sign", "max", "min", "clamp", "square"),
    *("sqrt", "rsqrt", "integer_pow", "pow", "exp", "log", "sin", "cos", "floor", "ceil", "is_finite"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "select_n", "convert_element_type", "stop_gradient"),
}
_REDUCTIONS = {
    "reduce_sum": lax.add,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
    "reduce_and": lax.bitwise_and,
}
_LONGEST_WRITTEN_OUT = 16


class _Value(NamedTuple):
    array: Array
    # If so, the array has one more axis than in the traced function.
    varies: bool


def over_lanes(function: Callable[[Any], Any], lanes: Any, width: int) -> Any:
    """Map `function` over the last axis of each leaf of `lanes`. What it closes over is shared by all."""
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), lanes)
    closed, shape = jax.make_jaxpr(function, return_shape=True)(one)
    mapper = _Mapper(width)
    outputs = mapper.run(closed, [_Value(leaf, True) for leaf in jax.tree.leaves(lanes)])
    return jax.tree.unflatten(jax.tree.structure(shape), [mapper.spread(value) for value in outputs])


class _Mapper:
    def __init__(self, width: int) -> None:
        self.width = width

    def run(self, closed: ClosedJaxpr, arguments: list[_Value]) -> list[_Value]:
        return walk(closed, arguments, self.apply, lambda constant: _Value(constant, False))

    def spread(self, value: _Value, shape: tuple[int, ...] | None = None) -> Array:
        """The array with a lane axis, broadcast to `shape` before it."""
        rank = jnp.ndim(value.array) - value.varies
        shape = jnp.shape(value.array)[:rank] if shape is None else shape
        kept = (*range(rank), len(shape)) if value.varies else tuple(range(rank))
        return lax.broadcast_in_dim(value.array, (*shape, self.width), kept)

    def apply(self, equation: JaxprEqn, inputs: list[_Value]) -> list[_Value]:
        arrays = [value.array for value in inputs]
        if equation.primitive.name == "while":
            return self.loop(equation, inputs)
        if not any(value.varies for value in inputs):
            return [_Value(array, False) for array in bind(equation, arrays)]
        if (output := self.by_rule(equation, inputs)) is not None:
            return [_Value(output, True)]
        axes = [-1 if value.varies else None for value in inputs]
        return [_Value(array, True) for array in jax.vmap(lambda *each: bind(equation, each), axes, -1)(*arrays)]

    def by_rule(self, equation: JaxprEqn, inputs: list[_Value]) -> Array | None:
        name, params, first = equation.primitive.name, equation.params, inputs[0].array
        shape: tuple[int, ...] = equation.outvars[0].aval.shape  # type: ignore[attr-defined]
        if name in _ELEMENTWISE:
            return bind(equation, [self.spread(value, shape) for value in inputs])[0]
        if name in ("concatenate", "squeeze", "rev"):
            return bind(equation, [self.spread(value) for value in inputs])[0]
        if name == "broadcast_in_dim":
            return lax.broadcast_in_dim(first, (*shape, self.width), (*params["broadcast_dimensions"], len(shape)))
        if name == "reshape" and params["dimensions"] is None:
            return lax.reshape(first, (*shape, self.width))
        if name == "transpose":
            return lax.transpose(first, (*params["permutation"], len(shape)))
        if name == "slice":
            strides = params["strides"] and (*params["strides"], 1)
            return lax.slice(first, (*params["start_indices"], 0), (*params["limit_indices"], self.width), strides)
        if name in _REDUCTIONS:
            return self.reduce(name, first, params["axes"])
        if name == "dot_general":
            return self.dot(inputs, params["dimension_numbers"])
        return None

    @staticmethod
    def reduce(name: str, array: Array, axes: tuple[int, ...]) -> Array:
        for axis in sorted(axes, reverse=True):
            if 0 < array.shape[axis] <= _LONGEST_WRITTEN_OUT:
                terms = [lax.slice_in_dim(array, i, i + 1, axis=axis) for i in range(array.shape[axis])]
                array = lax.squeeze(functools.reduce(_REDUCTIONS[name], terms), (axis,))
            else:
                array = getattr(lax, name)(array, (axis,))
        return array

    def dot(self, inputs: list[_Value], dimensions: Any) -> Array | None:
        """As a sum of elementwise products, which fuse with their neighbours."""
        summed, batch = dimensions
        arrays = [self.spread(value) for value in inputs]
        if len(summed[0]) != 1 or not 0 < (terms := arrays[0].shape[summed[0][0]]) <= _LONGEST_WRITTEN_OUT:
            return None
        free = [[a for a in range(arrays[i].ndim - 1) if a not in (*summed[i], *batch[i])] for i in (0, 1)]
        arrays = [lax.transpose(arrays[i], (*summed[i], *batch[i], *free[i], arrays[i].ndim - 1)) for i in (0, 1)]
        shared, left, right = len(batch[0]), len(free[0]), len(free[1])
        arrays[0] = lax.expand_dims(arrays[0], range(1 + shared + left, 1 + shared + left + right))
        arrays[1] = lax.expand_dims(arrays[1], range(1 + shared, 1 + shared + left))
        products = [lax.slice_in_dim(arrays[0], i, i + 1) * lax.slice_in_dim(arrays[1], i, i + 1) for i in range(terms)]
        return lax.squeeze(functools.reduce(lax.add, products), (0,))

    def loop(self, equation: JaxprEqn, inputs: list[_Value]) -> list[_Value]:
        """Run until every lane is done. A lane that is done keeps its carry."""
        tested, fixed, start = split_loop(equation, inputs)
        ragged, varying = _loop_varies(equation, [value.varies for value in inputs])

        def tag(carry: list[Array]) -> list[_Value]:
            return [_Value(*pair) for pair in zip(carry, varying, strict=True)]

        def untag(values: list[_Value]) -> list[Array]:
            return [self.spread(v) if varies else v.array for v, varies in zip(values, varying, strict=True)]

        def going(carry: list[Array]) -> _Value:
            return self.run(equation.params["cond_jaxpr"], tested + tag(carry))[0]

        def body(carry: list[Array]) -> list[Array]:
            after = untag(self.run(equation.params["body_jaxpr"], fixed + tag(carry)))
            active = going(carry)
            if not jnp.ndim(active.array):
                return after

            def update(new: Array, old: Array) -> Array:
                # Under an inner `vmap`, the test also runs over the leading axes.
                axes = (*range(active.array.ndim - ragged), *[old.ndim - 1] * ragged)
                return lax.select(lax.broadcast_in_dim(active.array, old.shape, axes), new, old)

            return [update(new, old) for new, old in zip(after, carry, strict=True)]

        return tag(lax.while_loop(lambda carry: jnp.any(going(carry).array), body, untag(start)))


def _varies(closed: ClosedJaxpr, inputs: list[bool]) -> list[bool]:
    def apply(equation: JaxprEqn, flags: list[bool]) -> list[bool]:
        if equation.primitive.name == "while":
            return _loop_varies(equation, flags)[1]
        return [any(flags)] * len(equation.outvars)

    return walk(closed, inputs, apply, lambda constant: False)


def _loop_varies(equation: JaxprEqn, inputs: list[bool]) -> tuple[bool, list[bool]]:
    """Whether lanes may stop at different times, and which items of the carry come to differ between them."""
    tested, fixed, carry = split_loop(equation, inputs)
    while True:
        ragged = _varies(equation.params["cond_jaxpr"], tested + carry)[0]
        after = _varies(equation.params["body_jaxpr"], fixed + carry)
        grown = [ragged or before or later for before, later in zip(carry, after, strict=True)]
        if grown == carry:
            return ragged, carry
        carry = grown
