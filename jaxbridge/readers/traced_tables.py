"""A dictionary of arrays of which JAX is tracing some, so that its cells cannot be read one by one."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxbridge.core import units
from jaxbridge.core.arrays import Array
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import jax, jnp
from jaxbridge.core.parameters import is_tracer
from jaxbridge.readers.headings import Column, column


def is_traced_table(source: object) -> bool:
    if not isinstance(source, Mapping):
        return False
    cells = (cell for each in source.values() for cell in (each if isinstance(each, list | tuple) else [each]))
    return any(map(is_tracer, cells))


def read_traced_curve(
    source: Mapping[str, Array], key: str, unit_of: Callable[[str], str | None], along: str, example: str
) -> tuple[Array, Array, Column]:
    """Two columns in SI, and the heading of the second. The first has the unit `along`, and must ascend.

    `unit_of` gives the SI unit for the name of the second, or None if that is no such column.
    """
    columns = [column(k, str(heading), lambda name: unit_of(name) is not None) for k, heading in enumerate(source)]
    first = [each for each in columns if unit_of(each.name) is None]
    second = [each for each in columns if unit_of(each.name) is not None]
    if len(first) != 1 or len(second) != 1:
        raise InputError(key, "a table that JAX is tracing must have just two columns", f"Give {example}")
    arrays = list(source.values())
    x = _in_si(arrays[first[0].position], first[0], along, key)
    y = _in_si(arrays[second[0].position], second[0], unit_of(second[0].name), key)
    if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        cause = f"its columns have the shapes {x.shape} and {y.shape}"
        raise InputError(key, cause, "Give two lists of one length, with at least two points")
    if is_tracer(x):
        return x, jnp.where(jnp.all(jnp.diff(x) > 0), y, jnp.nan), second[0]
    if not (np.all(np.diff(x) > 0) and np.all(np.isfinite(x))):
        raise InputError(key, f"'{first[0].heading}' does not ascend", "Sort the points, and give each once")
    return x, y, second[0]


def _in_si(values: Array, heading: Column, unit: str | None, key: str) -> Array:
    given = heading.unit or "1"
    if unit is None or not units.converts(given, unit):
        raise InputError(key, f"'{heading.heading}' lacks a unit like {unit}", f"Write it as '{heading.name} [{unit}]'")
    traced = any(map(is_tracer, jax.tree.leaves(values)))
    return (jnp if traced else np).asarray(values, float) * units.scale(1.0, given, unit, key)
