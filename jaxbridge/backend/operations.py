"""A function that brings its own reverse derivative, and runs in float64 inside any of the user's transformations.

`jax.custom_vjp` would rule out forward mode, and JAX would run the reverse pass outside our float64 context. So the
function is one primitive. Each of its derivatives is the same primitive with another function, which is made from the
first by forward mode alone: second derivatives are symmetric, so no reverse pass ever has to be reversed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxbridge.backend.lapack import one_matrix_at_a_time
from jaxbridge.backend.precision import standard_numerics
from jaxbridge.backend.user_lanes import InLanes, Level
from jaxbridge.core.lazy import Array

Function = Callable[..., list[Array]]
Indices = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Operation:
    """A function from arrays of one floating type to a list of such arrays."""

    function: Function
    # pullback(indices, arguments, cotangents) gives the cotangents of the arguments with these indices.
    # Forward mode and `vmap` must work through both functions.
    pullback: Callable[[Indices, Sequence[Array], Sequence[Array]], list[Array]]
    # Of the results.
    shapes: tuple[tuple[int, ...], ...]
    # A faster form of the function under `vmap`, which cannot be differentiated.
    in_lanes: InLanes | None = None

    def __call__(self, *arguments: Array) -> list[Array]:
        return _primitive.bind(*arguments, operation=self)

    def evaluate(self, *arguments: Array) -> list[Array]:
        """The function itself, in the settings that it is written for."""
        with standard_numerics():
            return one_matrix_at_a_time(self.function, jax.default_backend())(*arguments)

    def tangent(self, count: int, varied: Indices) -> "Operation":
        """From the `count` arguments, followed by the changes in the `varied` ones, to the changes in the results."""

        def function(*both: Array) -> list[Array]:
            return _pushforward(self.function, varied, both[:count], both[count:])

        def pullback(indices: Indices, both: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
            own, of_changes = _split(indices, count)
            second = self._second(own, both[:count], cotangents, varied, both[count:])
            first = self.pullback(tuple(varied[i] for i in of_changes), both[:count], cotangents) if of_changes else []
            return second + first

        return Operation(function, pullback, self.shapes)

    def _adjoint(self, arguments: Sequence[Array], varied: Indices) -> "Operation":
        """From the arguments, followed by the cotangents of the results, to those of the `varied` arguments."""
        count = len(arguments)

        def function(*both: Array) -> list[Array]:
            return self.pullback(varied, both[:count], both[count:])

        def pullback(indices: Indices, both: Sequence[Array], changes: Sequence[Array]) -> list[Array]:
            own, of_results = _split(indices, count)
            first = _pushforward(self.function, varied, both[:count], changes) if of_results else []
            return self._second(own, both[:count], both[count:], varied, changes) + [first[i] for i in of_results]

        return Operation(function, pullback, tuple(jnp.shape(arguments[i]) for i in varied))

    def _second(
        self,
        indices: Indices,
        arguments: Sequence[Array],
        cotangents: Sequence[Array],
        varied: Indices,
        changes: Sequence[Array],
    ) -> list[Array]:
        """The change in the pullback to `indices` as the `varied` arguments change."""
        if not indices:
            return []
        return _pushforward(lambda *moved: self.pullback(indices, moved, cotangents), varied, arguments, changes)

    def _mapped(self, axes: tuple[int | None, ...], size: int) -> "Operation":
        """Over the first axis of those arguments whose entry in `axes` is 0."""

        def pullback(indices: Indices, arguments: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
            each = jax.vmap(lambda *pair: self.pullback(indices, *pair), (axes, 0))(tuple(arguments), cotangents)
            return [jnp.sum(one, axis=0) if axes[i] is None else one for i, one in zip(indices, each, strict=True)]

        shapes = tuple((size, *shape) for shape in self.shapes)
        if self.in_lanes is None or not size:
            return Operation(jax.vmap(self.function, axes), pullback, shapes)
        in_lanes = self.in_lanes.under(Level(tuple(axis is not None for axis in axes), size))
        return Operation(in_lanes, pullback, shapes, in_lanes)


def of_some(function: Callable[..., Any], indices: Indices, arguments: Sequence[Array]) -> Callable[..., Any]:
    """The function of the arguments with these indices alone. The others keep their values."""

    def partial(*some: Array) -> Any:
        given = dict(zip(indices, some, strict=True))
        return function(*(given.get(i, each) for i, each in enumerate(arguments)))

    return partial


def _pushforward(function: Function, varied: Indices, arguments: Sequence[Array], changes: Sequence[Array]) -> Any:
    return jax.jvp(of_some(function, varied, arguments), [arguments[i] for i in varied], list(changes))[1]


def _split(indices: Indices, count: int) -> tuple[Indices, Indices]:
    """Ascending indices, as those under `count` and the rest counted from there."""
    return tuple(i for i in indices if i < count), tuple(i - count for i in indices if i >= count)


def _lower(context: Any, *arguments: Any, operation: Operation) -> Any:
    with standard_numerics():
        return mlir.lower_fun(operation.evaluate, multiple_results=True)(context, *arguments)


def _result_types(*arguments: Any, operation: Operation) -> list[Any]:
    return [jax.core.ShapedArray(shape, arguments[0].dtype) for shape in operation.shapes]


def _differentiate(arguments: Sequence[Array], changes: Sequence[Any], *, operation: Operation) -> Any:
    varied = tuple(i for i, each in enumerate(changes) if not isinstance(each, ad.Zero))
    return operation(*arguments), operation.tangent(len(arguments), varied)(*arguments, *(changes[i] for i in varied))


def _transpose(cotangents: Sequence[Any], *arguments: Any, operation: Operation) -> list[Array | None]:
    """The operation is linear in the arguments that are not given, so any values serve for them."""
    linear = tuple(i for i, each in enumerate(arguments) if ad.is_undefined_primal(each))
    given = [jnp.zeros(each.aval.shape, each.aval.dtype) if i in linear else each for i, each in enumerate(arguments)]
    found = operation._adjoint(given, linear)(*given, *map(ad.instantiate_zeros, cotangents))
    return [found[linear.index(i)] if i in linear else None for i in range(len(arguments))]


def _batch(axis_data: Any, arguments: Sequence[Array], axes: Sequence[int | None], *, operation: Operation) -> Any:
    if all(axis is None for axis in axes):
        return operation(*arguments), [None] * len(operation.shapes)
    moved = [each if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in zip(arguments, axes, strict=True)]
    size = next(len(each) for each, axis in zip(moved, axes, strict=True) if axis is not None)
    results = operation._mapped(tuple(None if axis is None else 0 for axis in axes), size)(*moved)
    return results, [0] * len(results)


_primitive = Primitive("jaxbridge_operation")
_primitive.multiple_results = True
_primitive.def_impl(lambda *arguments, operation: operation.evaluate(*arguments))
_primitive.def_abstract_eval(_result_types)
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _differentiate
ad.primitive_transposes[_primitive] = _transpose
batching.fancy_primitive_batchers[_primitive] = _batch
