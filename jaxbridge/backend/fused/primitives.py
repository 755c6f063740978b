"""What each of JAX's primitives does to arrays of operands, and to constants."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxbridge.backend.fused import indexing
from jaxbridge.backend.fused.arithmetic import BOOL, INDEX, Arithmetic
from jaxbridge.backend.fused.source import NotFusable
from jaxbridge.backend.jaxprs import ANY_CASE, STEPPING, Equation, bind, is_marker, shape_of


def _broadcast(array: np.ndarray, shape: Sequence[int], dimensions: Sequence[int]) -> np.ndarray:
    return np.broadcast_to(np.expand_dims(array, [i for i in range(len(shape)) if i not in dimensions]), shape)


def _sliced(array: np.ndarray, starts: Sequence[int], limits: Sequence[int], strides: Sequence[int] | None) -> Any:
    region: Any = (*map(slice, starts, limits, strides or [1] * array.ndim), ...)
    return array[region]


# Primitives that only move data, as functions of their parameters and their arrays.
_MOVES: dict[str, Any] = {
    "broadcast_in_dim": lambda p, x: _broadcast(x, p["shape"], p["broadcast_dimensions"]),
    "reshape": lambda p, x: (x if p["dimensions"] is None else x.transpose(p["dimensions"])).reshape(p["new_sizes"]),
    "squeeze": lambda p, x: x.squeeze(p["dimensions"]),
    "transpose": lambda p, x: x.transpose(p["permutation"]),
    "slice": lambda p, x: _sliced(x, p["start_indices"], p["limit_indices"], p["strides"]),
    "rev": lambda p, x: np.flip(x, p["dimensions"]),
    "concatenate": lambda p, *xs: np.concatenate(xs, p["dimension"]),
    "stack": lambda p, *xs: np.stack(xs, p["axis"]),
    "stop_gradient": lambda p, x: x,
    "copy": lambda p, x: x,
}
# JAX itself moves the data for these, which is slower, but needs no rule.
_RARE_MOVES = {"pad", "split", "tile", "unstack", "optimization_barrier"}
# Indices and masks that are constant are computed at once, so that the kernel need not look them up.
_FOR_CONSTANTS: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative},
    **{
        "lt": np.less,
        "le": np.less_equal,
        "gt": np.greater,
        "ge": np.greater_equal,
        "eq": np.equal,
        "ne": np.not_equal,
    },
    **{"and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert, "max": np.maximum, "min": np.minimum},
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
}
_MOST_SORTED = 32


def is_move(equation: Equation) -> bool:
    return equation.primitive.name in _MOVES or equation.primitive.name in _RARE_MOVES


def moved(equation: Equation, arrays: list[np.ndarray]) -> list[np.ndarray]:
    """For arrays of operands, or of numbers."""
    name = equation.primitive.name
    if name in _MOVES:
        return [np.asarray(_MOVES[name](equation.params, *arrays), arrays[0].dtype)]
    ends = np.cumsum([0, *(each.size for each in arrays)])
    places = [start + np.arange(each.size).reshape(each.shape) for start, each in zip(ends, arrays, strict=False)]
    with jax.ensure_compile_time_eval(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        chosen = bind(equation, places)
    items = np.concatenate([each.ravel() for each in arrays])
    return [np.asarray(items[np.asarray(each)], items.dtype) for each in chosen]


def on_constants(equation: Equation, arrays: list[np.ndarray]) -> list[np.ndarray] | None:
    """None unless it is one of the few primitives that NumPy is trusted with."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    if is_move(equation):
        return moved(equation, arrays)
    if name == "iota":
        return [np.indices(result.shape)[equation.params["dimension"]]]
    if name == "convert_element_type" and (arrays[0].dtype.kind != "f" or result.dtype.kind == "f"):
        return arrays
    if name == "div" and result.dtype.kind == "f":
        return [np.divide(*arrays)]
    return [_FOR_CONSTANTS[name](*arrays)] if name in _FOR_CONSTANTS else None


def computed(calc: Arithmetic, equation: Equation, arrays: list[np.ndarray]) -> list[Any]:
    """The operands of the results of any primitive that neither controls the flow nor reads a window."""
    name, params = equation.primitive.name.replace("-", "_"), equation.params
    dtypes, dtype = [np.dtype(each.aval.dtype) for each in equation.invars], np.dtype(equation.outvars[0].aval.dtype)
    first, *others = arrays
    if is_move(equation):
        return moved(equation, arrays)
    if is_marker(equation, STEPPING):
        return arrays
    if is_marker(equation, ANY_CASE):
        return [calc.reduce("or", first, range(first.ndim), BOOL)]
    if name == "sort" and params["num_keys"] == 1 and first.shape[params["dimension"]] <= _MOST_SORTED:
        return calc.sort(arrays, params["dimension"], dtypes)

    if name == "convert_element_type":
        found = calc.convert(first, dtypes[0], dtype)
    elif name == "select_n":
        found = others[0]
        for number, case in enumerate(others[1:], 1):
            chosen = first if dtypes[0] == BOOL else calc.each("ge", dtypes[0], first, str(number))
            found = calc.where(chosen, case, found, dtype)
    elif name == "clamp":
        found = calc.each("min", dtype, calc.each("max", dtype, others[0], first), others[1])
    elif name in ("integer_pow", "square"):
        found = calc.power(first, params.get("y", 2), dtype)
    elif name == "dot_general":
        left, right = (np.asarray(calc.convert(*pair, dtype), object) for pair in zip(arrays, dtypes, strict=True))
        found = calc.dot(left, right, params["dimension_numbers"], dtype)
    elif name in ("argmax", "argmin"):
        place = calc.place_of_extreme("gt" if name == "argmax" else "lt", first, params["axes"][0], dtypes[0])
        found = calc.convert(place, INDEX, dtype)
    elif name in ("reduce_sum", "reduce_prod", "reduce_max", "reduce_min") or (
        name in ("reduce_and", "reduce_or") and dtype == BOOL
    ):
        found = calc.reduce(name.removeprefix("reduce_"), first, params["axes"], dtype)
    elif name in ("cumsum", "cumprod", "cummax", "cummin"):
        order = slice(None, None, -1 if params["reverse"] else 1)
        terms = np.moveaxis(first, params["axis"], 0)[order]
        running = list(itertools.accumulate(terms, calc.combining(name.removeprefix("cum"), dtype)))
        found = np.moveaxis(np.array(running, object).reshape(terms.shape)[order], 0, params["axis"])
    elif name == "dynamic_update_slice":
        found = indexing.write_window(calc, first, others[0], [each.item() for each in others[1:]], dtype)
    elif name == "scatter" and params["update_jaxpr"] is None:
        found = indexing.scatter(calc, arrays, dtype, None, params)
    elif name in ("scatter_add", "scatter_sub", "scatter_mul", "scatter_max", "scatter_min"):
        combine = functools.partial(calc.each, name.removeprefix("scatter_"), dtype)
        found = indexing.scatter(calc, arrays, dtype, combine, params)
    elif len(equation.outvars) == 1:
        found = calc.each("add" if name == "add_any" else name, dtypes[0], *arrays)
    else:
        raise NotFusable(f"its time loop uses {name}, which has no rule")
    return [np.broadcast_to(np.asarray(found, object), shape_of(equation.outvars[0]))]
