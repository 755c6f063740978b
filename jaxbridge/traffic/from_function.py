"""A user's own force, from a plain function of the time and of named parameters."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxbridge.core.arrays import Array, Scalar
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.lazy import jax, jnp
from jaxbridge.core.parameters import Parameter
from jaxbridge.core.user_functions import name_of, origin_of, parameters_of, tracing
from jaxbridge.system.loads import Variation
from jaxbridge.traffic.forces import HARMONIC_KEYS, Forces

Breaks = Sequence[float] | np.ndarray | Callable[..., Array | Sequence[Array]]
# Keys of all forces that the function may read.
_READABLE = ("speed", "force_duration", "force_position")


def force_model(
    function: Callable[..., Scalar] | None = None, /, *, breaks: Breaks | None = None, **declared: str | Parameter
) -> Any:
    """Make a kind of traffic, to be used like `Forces`, from a function of the time. It may decorate the function.

    The function returns the force of each axle in N, downward. Its first argument is the time in seconds after the
    first axle enters, and the others become parameters as in `bridge_model`. One named `speed` is the traffic's speed.
    `breaks` are the times at which the force jumps or has a kink: a list, or a function of some of the parameters.
    """
    if function is None:
        return functools.partial(force_model, breaks=breaks, **declared)
    if not callable(function) or not inspect.signature(function).parameters:
        raise InputError("force_model", f"{function!r} is not a function of the time", "Give one that returns a force")
    _, *arguments = inspect.signature(function).parameters.values()
    by_name = {each.name: each for each in arguments}
    shared = {name: Forces.parameters[name] for name in _READABLE if name in by_name}
    members = parameters_of(function, by_name, declared | shared, set(dir(_OwnForces)) - set(_READABLE), "force")
    for name in _arguments_of(breaks):
        if name not in by_name:
            raise InputError("breaks", f"{name_of(function)}() has no argument '{name}'", suggest(name, by_name))
    kept = staticmethod(breaks) if callable(breaks) else breaks
    own = {"_force": staticmethod(function), "_breaks": kept, "_keys": tuple(by_name)}
    return type(name_of(function), (_OwnForces,), members | origin_of(function) | own)


def _arguments_of(breaks: Breaks | None) -> list[str]:
    return list(inspect.signature(breaks).parameters) if callable(breaks) else []


def _is_real(value: Any) -> bool:
    return isinstance(value, float) or (hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jnp.floating))


class _OwnForces(Forces):
    _force: Callable[..., Scalar]
    _breaks: Breaks | None
    # The arguments of `_force` after the time.
    _keys: tuple[str, ...]

    def check_keys(self) -> None:
        for name in self.given(*HARMONIC_KEYS, "force_history"):
            raise InputError(name, f"{self.kind}() already says how the force varies", "Remove it")
        super().check_keys()
        for name in [name for name in _READABLE if name in self._keys and not self.given(name)]:
            raise InputError(name, f"{self.kind}() needs it, and it is missing", "Give it")

    def varying_keys(self) -> list[str]:
        return [f"{self.kind}()"]

    def has_weights(self) -> bool:
        return False

    def variation(self) -> Variation:
        key, values = f"{self.kind}()", {name: getattr(self, name) for name in self._keys}

        def force(t: Scalar) -> Scalar:
            return jnp.asarray(self._force(t, **values), float)

        def sensitivities(t: Scalar) -> Array:
            numbers = {name: each for name, each in values.items() if _is_real(each)}
            by_name = jax.jacfwd(lambda own: jnp.asarray(self._force(t, **values | own), float))(numbers)
            return jnp.concatenate([jnp.zeros(1), *map(jnp.ravel, by_name.values())])

        with tracing(key):
            shape = jax.eval_shape(force, 0.0).shape
        if shape:
            raise InputError(key, f"it returns the shape {shape}", "Return one force, in N")
        variation = Variation(force, rate=None, sensitivities=sensitivities)
        if self._breaks is None:
            return variation
        with tracing("breaks"):
            asked = {name: values[name] for name in _arguments_of(self._breaks)}
            breaks = self._breaks(**asked) if callable(self._breaks) else self._breaks
            return variation._replace(breaks=jnp.ravel(jnp.asarray(breaks, float)))
