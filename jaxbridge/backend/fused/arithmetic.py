"""The C for JAX's arithmetic. It gives what XLA gives, also for NaN, an overflow or a division by zero."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxbridge.backend.fused.source import NotFusable, Source, c_type, literal

BOOL, INDEX = np.dtype(bool), np.dtype("int32")

_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_LIBRARY = "sqrt cbrt exp exp2 log pow floor ceil sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc"
# In these templates, {f} ends the name of a function for float32, and {type} is the type of the result.
_FOR_ANY = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _COMPARISONS.items()},
    "max": "{0} > {1} ? {0} : {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}",
    "where": "{0} ? {1} : {2}",
}
_FOR_FLOATS = {
    **{name: name + ("{f}({0}, {1})" if name in ("pow", "atan2") else "{f}({0})") for name in _LIBRARY.split()},
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "max": "({0} > {1} || {0} != {0}) ? {0} : {1}",
    "min": "({0} < {1} || {0} != {0}) ? {0} : {1}",
    "rem": "fmod{f}({0}, {1})",
    "neg": "-{0}",
    "abs": "fabs{f}({0})",
    "rsqrt": "1 / sqrt{f}({0})",
    "logistic": "1 / (1 + exp{f}(-{0}))",
    "is_finite": "fabs{f}({0}) < INFINITY",
    # Warp's library lacks these two. Near zero, these forms keep their digits.
    "expm1": "fabs{f}({0}) < 1 ? tanh{f}({0} / 2) * (exp{f}({0}) + 1) : exp{f}({0}) - 1",
    "log1p": "(1 + {0} == 1 || {0} == INFINITY) ? {0} : log{f}(1 + {0}) * ({0} / ((1 + {0}) - 1))",
}
# Integers wrap round, which C promises only for unsigned ones.
_FOR_INTEGERS = {
    "add": "({type})((unsigned {type}){0} + (unsigned {type}){1})",
    "sub": "({type})((unsigned {type}){0} - (unsigned {type}){1})",
    "mul": "({type})((unsigned {type}){0} * (unsigned {type}){1})",
    "neg": "({type})(0 - (unsigned {type}){0})",
    "abs": "{0} < 0 ? ({type})(0 - (unsigned {type}){0}) : {0}",
    "div": "{1} == 0 ? -1 : {1} == -1 ? ({type})(0 - (unsigned {type}){0}) : {0} / {1}",
    "rem": "{1} == 0 ? {0} : {1} == -1 ? 0 : {0} % {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
}
_FOR_BOOLEANS = {"and": "{0} && {1}", "or": "{0} || {1}", "xor": "{0} != {1}", "not": "!{0}"}
_TEMPLATES = {"f": _FOR_ANY | _FOR_FLOATS, "i": _FOR_ANY | _FOR_INTEGERS, "b": _FOR_ANY | _FOR_BOOLEANS}
# The operand that leaves the other as it is.
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1, "and": True, "or": False}
_REDUCERS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}


class Arithmetic:
    """Operations on arrays of operands, which broadcast as NumPy's do."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def each(self, name: str, dtype: np.dtype, *operands: Any) -> Any:
        """An elementwise operation on operands of this type. Single operands give a single one."""
        templates = _TEMPLATES.get(dtype.kind, {})
        if name not in templates:
            cause = f"its time loop uses {name} on numbers of type {dtype.name}, which has no rule"
            raise NotFusable(f"{cause}. In a function of your own, look for a search or a sort, as in jnp.interp")
        result = BOOL if name in _COMPARISONS or name == "is_finite" else dtype
        fields = {"f": "f" if dtype == np.float32 else "", "type": c_type(dtype)}
        bitwise = name in ("and", "or") and dtype != BOOL
        neutral = literal(_NEUTRAL[name], dtype) if name in _NEUTRAL and not bitwise else None

        def one(*items: str) -> str:
            if name == "where" and (items[0] in ("true", "false") or items[1] == items[2]):
                return items[2] if items[0] == "false" else items[1]
            if items[-1] == neutral:
                return items[0]
            if items[0] == neutral and name not in ("sub", "div"):
                return items[1]
            return self.source.compute(result, templates[name].format(*items, **fields))

        return _mapped(one, *operands)

    def where(self, condition: Any, if_true: Any, if_false: Any, dtype: np.dtype) -> Any:
        return self.each("where", dtype, condition, if_true, if_false)

    def convert(self, operands: Any, old: np.dtype, new: np.dtype) -> Any:
        if old == new:
            return operands
        template = f"({c_type(new)}){{0}}"
        if new == BOOL:
            template = "{0} != 0"
        elif new == np.int8:
            template = "(signed char){0}"
        if old.kind == "f" and new.kind == "i":
            least, most = np.iinfo(new).min, np.iinfo(new).max
            beyond = f"{{0}} >= {float(most)} ? {literal(most, new)} : {{0}} <= {float(least)} ? {literal(least, new)}"
            template = f"{{0}} != {{0}} ? 0 : {beyond} : {template}"
        return _mapped(lambda item: self.source.compute(new, template.format(item)), operands)

    def power(self, operands: np.ndarray, exponent: int, dtype: np.dtype) -> Any:
        """By repeated squaring."""
        one = np.full(operands.shape, literal(1, dtype), object)
        if exponent < 0:
            return self.each("div", dtype, one, self.power(operands, -exponent, dtype))
        if exponent < 2:
            return operands if exponent else one
        half = self.power(operands, exponent // 2, dtype)
        square = self.each("mul", dtype, half, half)
        return self.each("mul", dtype, square, operands) if exponent % 2 else square

    def reduce(self, kind: str, operands: np.ndarray, axes: Sequence[int], dtype: np.dtype) -> Any:
        """`kind` is "sum", "max" and so on."""
        kept = [size for axis, size in enumerate(operands.shape) if axis not in axes]
        count = math.prod(operands.shape[axis] for axis in axes)
        if not count:
            return np.full(kept, literal(_empty_reduction(kind, dtype), dtype), object)
        terms = np.moveaxis(operands, axes, range(len(axes))).reshape(count, *kept)
        return functools.reduce(self.combining(kind, dtype), terms)

    def combining(self, kind: str, dtype: np.dtype) -> Callable[[Any, Any], Any]:
        return functools.partial(self.each, _REDUCERS[kind], dtype)

    def dot(self, left: np.ndarray, right: np.ndarray, dimensions: Any, dtype: np.dtype) -> Any:
        """As `jax.lax.dot_general`: the axes of the result are the batch's, then the left's, then the right's."""
        (left_summed, right_summed), (left_batch, right_batch) = dimensions
        leading = range(len(left_summed) + len(left_batch))
        left = np.moveaxis(left, [*left_summed, *left_batch], leading)
        right = np.moveaxis(right, [*right_summed, *right_batch], leading)
        columns = right.reshape(
            right.shape[: len(leading)] + (1,) * (left.ndim - len(leading)) + right.shape[len(leading) :]
        )
        rows = left.reshape(left.shape + (1,) * (right.ndim - len(leading)))
        products = np.asarray(self.each("mul", dtype, rows, columns), object)
        return self.reduce("sum", products, range(len(left_summed)), dtype)

    def place_of_extreme(self, order: str, operands: np.ndarray, axis: int, dtype: np.dtype) -> Any:
        """`argmax` if the order is "gt", and `argmin` if it is "lt". The first NaN wins, or else the first extreme."""
        best, *others = np.moveaxis(operands, axis, 0)
        place: Any = np.full(np.shape(best), "0", object)
        for number, other in enumerate(others, 1):
            beyond = self.each("or", BOOL, self.each(order, dtype, other, best), self.each("ne", dtype, other, other))
            wins = self.each("and", BOOL, beyond, self.each("eq", dtype, best, best))
            best, place = self.where(wins, other, best, dtype), self.where(wins, str(number), place, INDEX)
        return place

    def sort(self, arrays: list[np.ndarray], axis: int, dtypes: list[np.dtype]) -> list[np.ndarray]:
        """By the first array, with NaN last. Only neighbours are exchanged, so equal keys keep their order."""
        rows = [list(np.moveaxis(each, axis, 0)) for each in arrays]
        keys, key_type = rows[0], dtypes[0]
        for turn in range(len(keys)):
            for i in range(turn % 2, len(keys) - 1, 2):
                low, high = keys[i], keys[i + 1]
                in_order = self.each(
                    "or", BOOL, self.each("le", key_type, low, high), self.each("ne", key_type, high, high)
                )
                for own, dtype in zip(rows, dtypes, strict=True):
                    one, other = own[i : i + 2]
                    own[i : i + 2] = self.where(in_order, one, other, dtype), self.where(in_order, other, one, dtype)
        return [np.moveaxis(np.array(own, object), 0, axis) for own in rows]


def _mapped(function: Callable[..., str], *operands: Any) -> Any:
    return np.frompyfunc(function, len(operands), 1)(*(np.asarray(each, object) for each in operands))


def _empty_reduction(kind: str, dtype: np.dtype) -> float:
    if kind in ("max", "min"):
        least, most = (-math.inf, math.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return least if kind == "max" else most
    return _NEUTRAL[_REDUCERS[kind]]
