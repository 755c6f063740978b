"""A user's own bridge, from a plain function of named parameters."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxbridge.bridges.base import Bridge
from jaxbridge.bridges.track_keys import TrackKeys
from jaxbridge.core import units
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_BEAM_COORDINATES
from jaxbridge.core.parameters import REQUIRED, Count, Flag, Parameter, Real
from jaxbridge.core.quantities import Quantity
from jaxbridge.system.structure import Structure

# Keys of a sweep, and names in its results.
_RESERVED = ("at", "row", "sample", "samples", "status", "table")


def bridge_model(
    function: Callable[..., Structure] | None = None,
    /,
    *,
    quantities: dict[str, Quantity] | None = None,
    **declared: Any,
) -> Any:
    """Make a kind of bridge, to be used like `Beam`, from a function that returns a `Structure`. It may decorate it.

    Each argument of the function becomes a parameter, with its default. It is a number or a list in SI, which JAX
    traces. One that is annotated `int` or `bool` is a plain Python value, and each value is compiled on its own.
    A keyword here gives an argument its SI unit, as in `span="m"`, or a whole `parameter(...)` with bounds.
    `quantities` describes any outputs that the structure's `probes` add.
    """
    if function is None:
        return functools.partial(bridge_model, quantities=quantities, **declared)
    if not callable(function):
        raise InputError("bridge_model", f"{function!r} is not a function", "Give one that returns a Structure")
    name, arguments = getattr(function, "__name__", "Custom"), inspect.signature(function).parameters
    offered = Bridge.quantities | (quantities or {})
    for key in [key for key in declared if key not in arguments]:
        raise InputError(key, f"{name}() has no such argument", suggest(key, arguments))
    # An argument may have the name of a key of the track. It is then the function's own, and lays no track.
    taken = {*dir(Bridge), *_RESERVED, *offered} - TrackKeys.parameters.keys()
    for key in [key for key in arguments if key in taken]:
        raise InputError(key, "every bridge or its results already use this name", f"Rename it in {name}()")
    keys = tuple(arguments)

    def structure(self: Bridge) -> Structure:
        return _evaluated(function, {key: getattr(self, key) for key in keys}, f"{name}()")

    members = {key: _parameter(each, declared.get(key)) for key, each in arguments.items()}
    # The module tells the caches that this is no built-in model, so that they look at what it computes.
    origin = {
        "__module__": getattr(function, "__module__", None) or "__main__",
        "__qualname__": getattr(function, "__qualname__", name),
        "__doc__": function.__doc__,
    }
    return type(name, (Bridge,), members | origin | {"structure": structure, "quantities": offered})


def _parameter(argument: inspect.Parameter, declared: Any) -> Parameter:
    name, default = argument.name, REQUIRED if argument.default is argument.empty else argument.default
    if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
        raise InputError(name, "it cannot be given by name", "Give each parameter an ordinary argument of its own")
    meaning = name.replace("_", " ")
    found: Parameter
    if isinstance(declared, Parameter):
        found = declared
    elif declared is not None and not (isinstance(declared, str) and units.converts(declared, declared)):
        raise InputError(name, f"{declared!r} is not a unit", 'Give its SI unit, such as "N*m^2", or a parameter(…)')
    elif argument.annotation in (bool, "bool") or isinstance(default, bool):
        found = Flag(meaning=meaning)
    elif argument.annotation in (int, "int"):
        found = Count(meaning=meaning, at_least=0, at_most=MAX_BEAM_COORDINATES)
    else:
        found = Real(meaning=meaning, unit=declared or "", listed="allowed")
    found = dataclasses.replace(found, name=name)
    if default is REQUIRED:
        return found
    return dataclasses.replace(found, default=None if default is None else found.convert(default, Path()))


def _evaluated(function: Callable[..., Any], values: dict[str, Any], key: str) -> Structure:
    """The structure. Its own functions are tried too, so that code which JAX cannot trace gets a plain message."""
    import jax

    try:
        if not isinstance(structure := function(**values), Structure):
            raise InputError(key, f"it returns a {type(structure).__name__}", "Return a jaxbridge.Structure")
        shapes = jax.eval_shape(lambda x: jax.numpy.atleast_1d(structure.shapes(x)), 0.0)
        if structure.nonlinear_force is not None:
            jax.eval_shape(lambda q: structure.force_at(q, q), shapes)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        remedy = "Use jax.numpy in place of numpy and math, jnp.where in place of if, and annotate a count as int"
        raise InputError(key, "it needs the value of a number that JAX is tracing", remedy) from error
    return structure
