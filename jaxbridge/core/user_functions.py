"""What the models share that are made from a user's plain function of named parameters."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

from jaxbridge.core import units
from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.limits import MAX_BEAM_COORDINATES
from jaxbridge.core.parameters import REQUIRED, Count, Flag, Parameter, Real

# Keys of a sweep, and names in its results.
_RESERVED = ("at", "row", "sample", "samples", "status", "table")


def name_of(function: Callable[..., object]) -> str:
    return getattr(function, "__name__", "Custom")


def parameters_of(
    function: Callable[..., object],
    arguments: Mapping[str, inspect.Parameter],
    declared: Mapping[str, object],
    taken: Collection[str],
    kind: str,
) -> dict[str, Parameter]:
    """One for each of these arguments. `declared` holds units or whole parameters, and `taken` the names in use."""
    name = name_of(function)
    for key in [key for key in declared if key not in arguments]:
        raise InputError(key, f"{name}() has no such argument", suggest(key, arguments))
    for key in [key for key in arguments if key in taken or key in _RESERVED]:
        raise InputError(key, f"every {kind} or its results already use this name", f"Rename it in {name}()")
    return {key: _parameter(each, declared.get(key)) for key, each in arguments.items()}


def origin_of(function: Callable[..., object]) -> dict[str, str | None]:
    """Members for the class. Its module tells the caches that it is not built in, so they look at what it computes."""
    return {
        "__module__": getattr(function, "__module__", None) or "__main__",
        "__qualname__": getattr(function, "__qualname__", name_of(function)),
        "__doc__": function.__doc__,
    }


def _parameter(argument: inspect.Parameter, declared: object) -> Parameter:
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


@contextlib.contextmanager
def tracing(key: str) -> Iterator[None]:
    """Around a call of the user's function, so that its mistakes get a plain message. The cause stays chained to it."""
    import jax

    try:
        yield
    except InputError:
        raise
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        remedy = "Use jax.numpy in place of numpy and math, jnp.where in place of if, and annotate a count as int"
        raise InputError(key, "it needs the value of a number that JAX is tracing", remedy) from error
    except (TypeError, ValueError, IndexError) as error:
        first_line, *_ = [*str(error).splitlines(), ""]
        cause = f"it raises {type(error).__name__}: {first_line.rstrip('.')[:200]}"
        raise InputError(key, cause, "Check its arguments, and the shapes of its arrays") from error


def required_arguments(function: Callable[..., object]) -> int | None:
    """How many it must be given by position. None if Python cannot tell."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in arguments)


def check_takes(key: str, function: object, *forms: str) -> None:
    """Refuse what cannot be called in any of the `forms`, each a list of arguments such as "q, v"."""
    remedy = f"Give a function of {' or of '.join(f'({each})' for each in forms)}"
    if not callable(function):
        raise InputError(key, f"it is a {type(function).__name__}", remedy)
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    for form in forms:
        with contextlib.suppress(TypeError):
            signature.bind(*form.split(","))
            return
    raise InputError(key, f"it takes the arguments ({', '.join(signature.parameters)})", remedy)
