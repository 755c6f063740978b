"""A user's own bridge, from a plain function of named parameters."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxbridge.bridges.base import Bridge
from jaxbridge.bridges.track_keys import TrackKeys
from jaxbridge.core.errors import InputError
from jaxbridge.core.quantities import Quantity
from jaxbridge.core.user_functions import name_of, origin_of, parameters_of, tracing
from jaxbridge.system.structure import Structure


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
    name, arguments = name_of(function), inspect.signature(function).parameters
    offered = Bridge.quantities | (quantities or {})
    # An argument may have the name of a key of the track. It is then the function's own, and lays no track.
    taken = {*dir(Bridge), *offered} - TrackKeys.parameters.keys()
    members = parameters_of(function, arguments, declared, taken, "bridge")
    keys = tuple(arguments)

    def structure(self: Bridge) -> Structure:
        return _evaluated(function, {key: getattr(self, key) for key in keys}, f"{name}()")

    return type(name, (Bridge,), members | origin_of(function) | {"structure": structure, "quantities": offered})


def _evaluated(function: Callable[..., Any], values: dict[str, Any], key: str) -> Structure:
    """The structure. Its own functions are tried too, so that a mistake in one of them gets a plain message."""
    import jax

    with tracing(key):
        if not isinstance(structure := function(**values), Structure):
            raise InputError(key, f"it returns a {type(structure).__name__}", "Return a jaxbridge.Structure")
        shapes = jax.eval_shape(lambda x: jax.numpy.atleast_1d(structure.shapes(x)), 0.0)
        if structure.nonlinear_force is not None:
            jax.eval_shape(lambda q: structure.force_at(q, q), shapes)
    return structure
