"""`vmap` with the cases along the last axis of every array.

`jax.vmap` puts the cases first, so a loop over three modes becomes the innermost one and SIMD lanes sit idle.
This keeps the cases innermost, and writes short sums out. Primitives without a rule here go to `jax.vmap`.

This is for every tested release. It works around no single fault, so there is no upstream issue.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbridge.backend import tuning
from jaxbridge.backend.jaxprs import (
    ANY_CASE,
    ELEMENTWISE,
    REDUCTIONS,
    STEPPING,
    Equation,
    Graph,
    Loop,
    bind,
    has_loop,
    is_marker,
    shape_of,
    traced_graph,
    walk,
)
from jaxbridge.core.lazy import Array

Tree = TypeVar("Tree")

_LONGEST_WRITTEN_OUT = 16
_FEWEST_LIBRARY_PRODUCTS = 30_000
_FEWEST_IN_TABLE = 4096
_MOST_REPEATED_WORK = 4
# These go to a library, which needs the numbers of each lane side by side.
_OF_WHOLE_ARRAYS = {"fft", "cholesky", "eigh", "triangular_solve"}
_WORK = {
    **dict.fromkeys(ELEMENTWISE, 1),
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "rev", "stop_gradient"), 0),
    **dict.fromkeys(("dot_general", "concatenate", "pad", "gather", *REDUCTIONS), _MOST_REPEATED_WORK + 1),
}


@dataclass
class _Value:
    array: Array
    # If so, the array has one more axis than in the traced function.
    varies: bool
    # Operations that XLA would repeat for each use of it.
    work: int = 0
    # If this is a table that was written to, the value that it still equals in the lanes that are idle.
    when_idle: "_Value | None" = None
    # The same with the lanes first, if `jax.vmap` made it so. A table then reaches the next such primitive uncopied.
    lanes_first: Array | None = None


def over_lanes(function: Callable[[Any], Tree], lanes: Any, width: int, one: Array = 1.0) -> Tree:
    """Map `function` over the last axis of each leaf of `lanes`. What it closes over is shared by all.

    Inside a user's program, `one` has to be hidden from XLA: see `_Mapper.keep`.
    """
    if not tuning.is_tuned():
        return jax.vmap(function, -1, -1, axis_size=width)(lanes)
    one_lane = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), lanes)
    graph, tree = traced_graph(function, one_lane)
    mapper = _Mapper(width, one)
    outputs = mapper.run(graph, [_Value(leaf, True) for leaf in jax.tree.leaves(lanes)])
    return jax.tree.unflatten(tree, [mapper.spread(value) for value in outputs])


def without_repeats(function: Callable[[], Tree], one: Array = 1.0) -> Tree:
    """`function()` for a single case, with the same guard against repeated work. `one` may be hidden from XLA."""
    if not tuning.is_tuned():
        return function()
    graph, tree = traced_graph(function)
    return jax.tree.unflatten(tree, [value.array for value in _Mapper(1, one).run(graph, [])])


@jax.jit
def any_case(condition: Array) -> Array:
    """Whether the condition holds for this case or, in `over_lanes`, for any case beside it.

    A loop that ends on this test stays in step across the lanes, so that they still share what depends on its counter.
    The caller must make sure that further passes do not change a case's result.
    """
    return jnp.any(condition)


@jax.jit
def stepping(condition: Array) -> Array:
    """The same condition. As the test of a loop, it marks the loop as one of many time steps."""
    return condition & True


def in_large_loop(value: Array) -> Array:
    """The same scalar, in a form that keeps the loop around it from being compiled as one kernel.

    XLA never does that to a loop with a sort in it. An outer loop gains nothing from it, and compiles far more slowly.
    """
    return jnp.sort(jnp.stack([value, value]))[1]


def counted_loop(times: int, visit: Callable[[Array, Tree], Tree], start: Tree) -> Tree:
    """`jax.lax.fori_loop` from 0, as the kind of loop that `over_lanes` has a rule for."""

    def iteration(loop: tuple[Array, Tree]) -> tuple[Array, Tree]:
        done, carry = loop
        return done + 1, visit(done, carry)

    _, end = lax.while_loop(lambda loop: loop[0] < times, iteration, (jnp.int32(0), start))
    return end


def map_in_turn(function: Callable[..., Tree], *arrays: Array) -> Tree:
    """`jax.lax.map` over the first axis of the arrays, as such a loop."""

    def items(i: Array) -> list[Array]:
        return [lax.dynamic_index_in_dim(each, i, keepdims=False) for each in arrays]

    def visit(i: Array, results: Tree) -> Tree:
        return jax.tree.map(lambda every, new: write_row(every, i, new), results, once(*items(i)))

    once, count = jax.jit(function), len(arrays[0])
    one = once.eval_shape(*items(jnp.int32(0)))
    return counted_loop(count, visit, jax.tree.map(lambda each: jnp.zeros((count, *each.shape), each.dtype), one))


def write_row(table: Array, index: Array, row: Array) -> Array:
    """The table with this row replaced. In a loop that is done in place, even if each case has its own index."""
    return lax.dynamic_update_index_in_dim(table, row, index, 0, allow_negative_indices=False)


class _Mapper:
    def __init__(self, width: int, one: Array = 1.0) -> None:
        self.width, self.one = width, one
        # By lane, whether it has yet to finish all the loops around this point. None if none of them can differ.
        self.busy: Array | None = None

    def keep(self, value: _Value) -> _Value:
        """Have XLA compute the value once.

        Its CPU backend copies cheap operations into every loop that uses them, whole steps at a time, but it never
        copies a division. With its simplifier off, a division by one survives that stage, and LLVM then removes it.
        """
        if value.work and jnp.issubdtype(dtype := value.array.dtype, jnp.floating):
            one = dtype.type(self.one) if isinstance(self.one, float) else self.one.astype(dtype)
            value.array = lax.div(value.array, one)
        value.work = 0
        return value

    def run(self, graph: Graph, arguments: list[_Value]) -> list[_Value]:
        return walk(graph, arguments, self.apply, _constant)

    def spread(self, value: _Value, shape: tuple[int, ...] | None = None) -> Array:
        """The array with a lane axis, broadcast to `shape` before it."""
        rank = jnp.ndim(value.array) - value.varies
        shape = jnp.shape(value.array)[:rank] if shape is None else shape
        kept = (*range(rank), len(shape)) if value.varies else tuple(range(rank))
        return lax.broadcast_in_dim(value.array, (*shape, self.width), kept)

    def apply(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        name, varies = equation.primitive.name, any(value.varies for value in inputs)
        if isinstance(equation.inner, Loop):
            return self.loop(equation.inner, inputs)
        if is_marker(equation, ANY_CASE):
            return [_Value(jnp.any(inputs[0].array), False)]
        if is_marker(equation, STEPPING):
            return inputs
        if name == "optimization_barrier" and varies:
            return [_Value(each, True) for each in bind(equation, [self.spread(value) for value in inputs])]
        if name == "dynamic_update_slice" and any(value.varies for value in inputs[2:]):
            return [self.write_by_lane(*inputs)]
        if name in ELEMENTWISE or name in ("broadcast_in_dim", "dot_general"):
            size = math.prod(shape_of(equation.outvars[0]))
            for value, atom in zip(inputs, equation.invars, strict=True):
                if name == "dot_general" or size > math.prod(shape_of(atom)) or varies > value.varies:
                    self.keep(value)

        arrays = [value.array for value in inputs]
        moves_table = varies and _moves_table(equation, inputs)
        if (
            (varies or name == "dot_general")
            and not moves_table
            and (output := self.by_rule(equation, inputs)) is not None
        ):
            outputs = [output]
        elif not varies:
            outputs = bind(equation, arrays)
        else:
            axes = [None if not value.varies else -1 if value.lanes_first is None else 0 for value in inputs]
            arrays = [value.array if value.lanes_first is None else value.lanes_first for value in inputs]
            if name in _OF_WHOLE_ARRAYS or moves_table:
                outputs = jax.vmap(lambda *each: bind(equation, each), axes)(*arrays)
                return [_Value(jnp.moveaxis(each, 0, -1), True, lanes_first=each) for each in outputs]
            outputs = jax.vmap(lambda *each: bind(equation, each), axes, -1)(*arrays)
        # Whatever else an operation does, XLA stores its result anyway, or updates it in place.
        work = sum(value.work for value in inputs) + _WORK[name] if name in _WORK else 0
        values = [_Value(output, varies, work) for output in outputs]
        return [self.keep(value) for value in values] if work > _MOST_REPEATED_WORK else values

    def by_rule(self, equation: Equation, inputs: list[_Value]) -> Array | None:
        name, params, first = equation.primitive.name, equation.params, inputs[0].array
        shape = shape_of(equation.outvars[0])
        if name in ELEMENTWISE:
            return bind(equation, [self.spread(value, shape) for value in inputs])[0]
        if name in ("concatenate", "squeeze", "rev", "stack"):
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
        if name == "dynamic_slice" and not any(value.varies for value in inputs[1:]):
            return lax.dynamic_slice(first, _with_lane(inputs[1:]), (*shape, self.width), allow_negative_indices=False)
        if name == "dynamic_update_slice" and not any(value.varies for value in inputs[2:]):
            whole, part = (self.spread(value) for value in inputs[:2])
            return lax.dynamic_update_slice(whole, part, _with_lane(inputs[2:]), allow_negative_indices=False)
        if name in REDUCTIONS:
            return self.reduce(name, first, params["axes"])
        if name == "dot_general":
            return self.dot(inputs, params["dimension_numbers"], shape)
        return None

    def write_by_lane(self, table: _Value, part: _Value, *start: _Value) -> _Value:
        """Each busy lane writes at its own place. Idle lanes write nothing, so the table never has to be copied."""
        new, places, busy = self.spread(self.keep(part)), [self.spread(each) for each in start], self.busy

        def write(lane: Array, whole: Array) -> Array:
            place = [*(lax.dynamic_index_in_dim(each, lane, 0, False) for each in places), lane.astype(places[0].dtype)]
            own = lax.dynamic_index_in_dim(new, lane, new.ndim - 1)
            if busy is not None:
                old = lax.dynamic_slice(whole, place, own.shape, allow_negative_indices=False)
                own = jnp.where(lax.dynamic_index_in_dim(busy, lane, 0, False), own, old)
            return lax.dynamic_update_slice(whole, own, place, allow_negative_indices=False)

        return _Value(counted_loop(self.width, write, self.spread(table)), True, when_idle=table.when_idle or table)

    def reduce(self, name: str, array: Array, axes: tuple[int, ...]) -> Array:
        for axis in sorted(axes, reverse=True):
            if array.shape[axis]:
                part = functools.partial(lax.slice_in_dim, array, axis=axis)
                array = self.fold(REDUCTIONS[name], part, array.shape[axis], axis)
            else:
                array = getattr(lax, name)(array, (axis,))
        return array

    def fold(self, combine: Callable[..., Array], part: Callable[[int, int], Array], count: int, axis: int) -> Array:
        """Reduce the terms `part(0, count)` along an axis by elementwise operations, which XLA vectorises.

        A few terms are written out. More are first cut into eight slices, which are combined with each other.
        """
        if count <= _LONGEST_WRITTEN_OUT:
            return lax.squeeze(functools.reduce(combine, [part(i, i + 1) for i in range(count)]), (axis,))
        size = count // 8
        combined = functools.reduce(combine, [part(i * size, (i + 1) * size) for i in range(8)])
        fewer = self.keep(_Value(combined, False, work=1)).array
        total = self.fold(combine, functools.partial(lax.slice_in_dim, fewer, axis=axis), size, axis)
        return functools.reduce(combine, [lax.squeeze(part(i, i + 1), (axis,)) for i in range(8 * size, count)], total)

    def dot(self, inputs: list[_Value], dimensions: Any, shape: tuple[int, ...]) -> Array | None:
        """As a sum of elementwise products, which fuse with their neighbours. A large product goes to a library."""
        summed, batch = dimensions
        if len({jnp.result_type(value.array) for value in inputs}) > 1:
            return None
        if len(summed[0]) != 1 or not (count := jnp.shape(inputs[0].array)[summed[0][0]]):
            return None
        varies = [value.varies for value in inputs]
        shape = (*shape, self.width) if any(varies) else shape
        if all(varies) and count * math.prod(shape) >= _FEWEST_LIBRARY_PRODUCTS * self.width:
            return None
        if not all(varies) and not batch[0] and count * math.prod(shape) >= _FEWEST_LIBRARY_PRODUCTS:
            return _matrix_product(inputs[0], inputs[1], summed[0][0], summed[1][0])
        # For each factor: its summed axis first, and the axes of the result that its other axes become.
        factors, placed = [], len(batch[0])
        for value, (axis,), shared in zip(inputs, summed, batch, strict=True):
            free = [a for a in range(jnp.ndim(value.array) - value.varies) if a != axis and a not in shared]
            order = [axis, *shared, *free, *[jnp.ndim(value.array) - 1] * value.varies]
            target = [*range(len(shared)), *range(placed, placed + len(free)), *[len(shape) - 1] * value.varies]
            factors.append((lax.transpose(value.array, order), (0, *(a + 1 for a in target))))
            placed += len(free)

        def products(start: int, stop: int) -> Array:
            size = (stop - start, *shape)
            return lax.mul(*(lax.broadcast_in_dim(lax.slice_in_dim(x, start, stop), size, axes) for x, axes in factors))

        return self.fold(lax.add, products, count, 0)

    def invariants(self, body: Graph, arguments: list[_Value | None]) -> list[list[_Value] | None]:
        """For each equation of a loop's body, its outputs if they do not depend on the carry, which is None.

        XLA can hoist these itself, but takes seconds over it. Views are left in the loop, where they cost nothing.
        """
        found: list[list[_Value] | None] = []

        def apply(equation: Equation, inputs: list[Any]) -> list[Any]:
            if any(value is None for value in inputs):
                found.append(None)
                return [None] * len(equation.outvars)
            outputs = self.apply(equation, inputs)
            view = _WORK.get(equation.primitive.name) == 0 or equation.primitive.name == "iota"
            constant = not any(isinstance(value.array, jax.core.Tracer) for value in inputs)
            found.append(None if view or constant else [self.keep(value) for value in outputs])
            return outputs

        walk(body, arguments, apply, _constant)
        return found

    def loop(self, loop: Loop, inputs: list[_Value]) -> list[_Value]:
        """Run until every lane is done. A lane that is done keeps the part of its carry that is observed."""
        # Kept here, outside the loop, where they belong.
        tested, fixed, start = loop.split([self.keep(value) for value in inputs])
        ragged, varying = _loop_varies(loop, [value.varies for value in inputs])

        def tag(carry: list[Array]) -> list[_Value]:
            return [_Value(*pair) for pair in zip(carry, varying, strict=True)]

        def untag(values: list[_Value]) -> list[Array]:
            return [self.spread(v) if varies else v.array for v, varies in zip(values, varying, strict=True)]

        def going(carry: list[Array]) -> _Value:
            return self.run(loop.test, tested + tag(carry))[0]

        known = self.invariants(loop.body, [*fixed, *[None] * len(start)])
        # The rest of the carry may run on to any value, unless that could keep an inner loop from ending.
        frozen = [True] * len(start) if has_loop(loop.body) else loop.observed

        written_in_place: list[bool] = []

        def body(carry: list[Array]) -> list[Array]:
            ready, before, active, outer_busy = iter(known), tag(carry), going(carry).array, self.busy
            by_lane = ragged and jnp.ndim(active) == 1
            if by_lane:
                self.busy = active if outer_busy is None else active & outer_busy
            values = walk(
                loop.body,
                fixed + before,
                lambda equation, inputs: next(ready) or self.apply(equation, inputs),
                _constant,
            )
            self.busy = outer_busy
            written_in_place[:] = [new.when_idle is old for new, old in zip(values, before, strict=True)]
            after = untag(values)
            if not jnp.ndim(active):
                return after

            def update(new: Array, old: Array, keep: bool, in_place: bool) -> Array:
                if not keep or (in_place and by_lane):
                    return new
                # Under an inner `vmap`, the test also runs over the leading axes.
                axes = (*range(active.ndim - ragged), *[old.ndim - 1] * ragged)
                return lax.select(lax.broadcast_in_dim(active, old.shape, axes), new, old)

            return list(map(update, after, carry, frozen, written_in_place))

        end = tag(lax.while_loop(lambda carry: jnp.any(going(carry).array), body, untag(start)))
        for new, old, in_place in zip(end, start, written_in_place, strict=True):
            new.when_idle = (old.when_idle or old) if in_place else None
        return end


def _moves_table(equation: Equation, inputs: list[_Value]) -> bool:
    """Whether it only cuts or extends a long table, on its way to a library or from one."""
    name = equation.primitive.name
    if name == "pad":
        return bool(jnp.iscomplexobj(inputs[0].array)) and math.prod(shape_of(equation.outvars[0])) >= _FEWEST_IN_TABLE
    if name not in ("slice", "concatenate") or math.prod(shape_of(equation.invars[0])) < _FEWEST_IN_TABLE:
        return False
    return all(value.lanes_first is not None for value in inputs)


def _matrix_product(left: _Value, right: _Value, left_axis: int, right_axis: int) -> Array:
    """A product over these axes, of which at most one factor has lanes. As plain matrices, they are not copied."""
    if left.varies:
        swapped, count = _matrix_product(right, left, right_axis, left_axis), jnp.ndim(right.array) - 1
        return lax.transpose(swapped, (*range(count, swapped.ndim - 1), *range(count), swapped.ndim - 1))
    rows, columns = jnp.moveaxis(left.array, left_axis, -1), jnp.moveaxis(right.array, right_axis, 0)
    product = jnp.matmul(rows.reshape(-1, len(columns)), columns.reshape(len(columns), -1))
    return product.reshape(*rows.shape[:-1], *columns.shape[1:])


def _with_lane(indices: list[_Value]) -> list[Array]:
    """The start of a slice that takes all the lanes."""
    return [*(index.array for index in indices), np.zeros((), jnp.result_type(indices[0].array))]


def _constant(value: Array) -> _Value:
    return _Value(value, False)


def _varies(graph: Graph, inputs: list[bool]) -> list[bool]:
    def apply(equation: Equation, flags: list[bool]) -> list[bool]:
        if isinstance(equation.inner, Loop):
            return _loop_varies(equation.inner, flags)[1]
        return [any(flags) and not is_marker(equation, ANY_CASE)] * len(equation.outvars)

    return walk(graph, inputs, apply, lambda constant: False)


def _loop_varies(loop: Loop, inputs: list[bool]) -> tuple[bool, list[bool]]:
    """Whether lanes may stop at different times, and which items of the carry come to differ between them."""
    tested, fixed, carry = loop.split(inputs)
    while True:
        ragged = _varies(loop.test, tested + carry)[0]
        after = _varies(loop.body, fixed + carry)
        grown = [ragged or before or later for before, later in zip(carry, after, strict=True)]
        if grown == carry:
            return ragged, carry
        carry = grown
