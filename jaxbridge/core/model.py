"""The base of bridges and traffic: an immutable pytree of declared parameters."""

import dataclasses
import html
import inspect
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np

from jaxbridge.core.errors import InputError, suggest
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.parameters import REQUIRED, Parameter, Real, Record, holds_tracer, is_tracer
from jaxbridge.core.plausibility import warn_implausible
from jaxbridge.core.problems import Problems
from jaxbridge.core.quantities import Quantity

_LONGEST_SHOWN = 200
# Where a model keeps its `array_room` once JAX has taken over its values.
_ROOM = "_array_room"


class Rule(NamedTuple):
    """A condition on several of a model's values."""

    broken: Array
    # Called only for concrete values.
    error: Callable[[], InputError]


class _Declared(dict[str, Parameter]):
    """The parameters of a class. Read from a model, they include those that lie inside its values."""

    def __get__(self, model: "Model | None", kind: type) -> dict[str, Parameter]:
        return self | inner if model is not None and (inner := model._inner_parameters()) else self


class Model:
    """Values are checked one by one on construction. A sweep may supply more, so `validate` comes later."""

    # The `type` in a study file.
    kind: ClassVar[str] = ""
    parameters: ClassVar[dict[str, Parameter]] = {}
    quantities: ClassVar[dict[str, Quantity]] = {}

    def __init_subclass__(cls) -> None:
        inherited = {name: item for base in cls.__bases__ for name, item in getattr(base, "parameters", {}).items()}
        own = {n: dataclasses.replace(item, name=n) for n, item in vars(cls).items() if isinstance(item, Parameter)}
        cls.parameters = _Declared(own | {name: item for name, item in inherited.items() if name not in own})
        cls.kind = vars(cls).get("kind", cls.__name__)
        cls.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=p.default) for n, p in cls.parameters.items()]
        )

    def __init__(self, **values: Any) -> None:
        register(type(self))
        vars(self).update(vars(self.blank().unchecked(**self.convert(values))))
        self.warn_of_implausible_values()

    @classmethod
    def blank(cls) -> Self:
        """The model with its defaults alone. Made without loading JAX, so not yet a pytree: see `register`."""
        model = object.__new__(cls)
        vars(model).update({n: None if p.default is REQUIRED else p.default for n, p in cls.parameters.items()})
        return model

    @classmethod
    def convert(cls, values: dict[str, Any], folder: Path = Path()) -> dict[str, Any]:
        """The values checked and in SI. None stands for the default."""
        defaults, converted = vars(cls.blank()), {}
        with Problems() as problems:
            for name, value in values.items():
                with problems.collect():
                    if name not in cls.parameters:
                        raise InputError(name, f"'{cls.kind}' has no such parameter", suggest(name, cls.parameters))
                    converted[name] = defaults[name] if value is None else cls.parameters[name].convert(value, folder)
        return converted

    def replace(self, **values: Any) -> Self:
        """A copy with some parameters changed. Values may be traced."""
        inner = self._inner_parameters()
        parts = {n: v if v is None else inner[n].convert(v, Path()) for n, v in values.items() if n in inner}
        model = self.unchecked(**self.convert({n: v for n, v in values.items() if n not in inner}), **parts)
        vars(model).pop(_ROOM, None)
        return model

    def _inner_parameters(self) -> dict[str, Parameter]:
        """Parts of this model's values that have names of their own. `unchecked` sets them and `getattr` reads them."""
        return {}

    def unchecked(self, **values: Any) -> Self:
        """A copy with values that are already converted."""
        model = object.__new__(type(self))
        vars(model).update(vars(self), **values)
        return model

    def validate(self, warn: bool = True) -> None:
        """Refuse a model that is incomplete or contradicts itself, and `warn` of implausible values."""
        with Problems() as problems:
            for name, declared in type(self).parameters.items():
                if declared.default is REQUIRED and getattr(self, name) is None:
                    remedy = f"Give {declared.allowed()} ({declared.meaning[0].lower()}{declared.meaning[1:]})"
                    problems.add(InputError(name, f"'{self.kind}' needs it, and it is missing", remedy))
        self.check_keys()
        if not any(map(holds_tracer, vars(self).values())):
            self.check_values()
        if warn:
            self.warn_of_implausible_values()

    def warn_of_implausible_values(self) -> None:
        for name, declared in type(self).parameters.items():
            warn_implausible(name, declared.implausible(getattr(self, name)))

    def check_keys(self) -> None:
        """Raise InputError if the wrong set of parameters is given. Values may be traced: look at shapes at most."""

    def check_values(self) -> None:
        """Raise InputError if concrete values, each valid alone, are impossible together. No JAX here."""
        for rule in self.rules():
            if np.any(rule.broken):
                raise rule.error()

    def rules(self) -> Iterator[Rule]:
        """Those without which the equations are wrong. They use plain arithmetic, so they serve traced values too."""
        return iter(())

    def is_legal(self) -> Array:
        """Whether the values would pass `validate`. This is for traced values, which cannot be refused."""
        legal = jnp.bool_(True)
        for name in self.given(*type(self).parameters):
            declared = self.parameters[name]
            if isinstance(declared, Real):
                legal &= jnp.all(declared.permits(getattr(self, name)))
        for rule in self.rules():
            legal &= ~jnp.any(rule.broken)
        return legal

    def is_built_in(self) -> bool:
        """False for a user's own model, of which nothing is known but what it returns."""
        return type(self).__module__.startswith("jaxbridge.")

    def offered(self) -> dict[str, Quantity]:
        """The quantities that this very model can report."""
        return self.quantities

    def prepared(self) -> Self:
        """The model as JAX sees it: with any inputs that only NumPy can work on turned into arrays."""
        return self

    def room_for(self, variants: Iterable[Self]) -> int | None:
        """An array size that follows from continuous values, and is enough for all these variants of the model.

        None if it needs no such size, or if the values are traced.
        """
        return None

    def array_room(self) -> int | None:
        """That size is fixed at compile time, so it is found from the concrete values before JAX traces them."""
        return vars(self)[_ROOM] if _ROOM in vars(self) else self.room_for([self])

    def with_room_for(self, variants: Iterable[Self]) -> Self:
        return self.unchecked(**{_ROOM: self.room_for(variants)})

    def footprint(self) -> int:
        """Roughly how many numbers one case holds at a time, which limits how many run together."""
        values = list(vars(self.prepared()).values())
        values += [array for value in values if isinstance(value, Record) for array in value.arrays.values()]
        return sum(value.size for value in values if isinstance(value, np.ndarray))

    def value_of(self, name: str) -> Any:
        """The value of the parameter with this name. None if it is not given, or if the model has no such parameter."""
        return getattr(self, name) if name in self.parameters else None

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def one_of(self, *names: str) -> str:
        """The name of the only one of these alternatives that is given."""
        given = self.given(*names)
        remedy = f"Give exactly one of {', '.join(names)}"
        if not given:
            raise InputError(names[0], f"'{self.kind}' needs it, and it is missing", remedy)
        if len(given) > 1:
            raise InputError(given[1], f"{given[0]} already sets this, so the value is given twice", remedy)
        return given[0]

    def all_or_none(self, *names: str) -> None:
        given = self.given(*names)
        for name in names:
            if given and name not in given:
                raise InputError(name, f"it is missing, and {given[0]} needs it", f"Give {', '.join(names)} together")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; use .replace({name}=...)")

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in self.given(*type(self).parameters))
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        """How a notebook shows the model: a row for each parameter that has a value."""
        rows = [("th", ("Parameter", "Value", "Unit", "Meaning"))]
        for name in self.given(*type(self).parameters):
            declared = self.parameters[name]
            unit = "" if declared.unit == "1" else declared.unit
            rows.append(("td", (name, _shown(declared, getattr(self, name)), unit, declared.meaning)))
        lines = (
            "".join(f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for cell in cells)
            for tag, cells in rows
        )
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<table><caption>{html.escape(type(self).__name__)}</caption>{body}</table>"


def _shown(declared: Parameter, value: Any) -> str:
    label = "traced" if is_tracer(value) else declared.label(value)
    text = f"{label:.8g}" if isinstance(label, float) else str(label)
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN].rpartition(' ')[0]} …"


_ModelClass = TypeVar("_ModelClass", bound=type[Model])


@dataclass_transform(kw_only_default=True, eq_default=False)
def typed_parameters(*, init: bool = True) -> Callable[[_ModelClass], _ModelClass]:
    """Show a model's annotated parameters to editors and type checkers as keyword arguments. It changes nothing else.

    A base class takes `init=False`, so that a user's subclass of it still accepts parameters of its own.
    """
    return lambda model: model


_registered: set[type] = set()
_registering = threading.RLock()


def register(kind: type[Model]) -> None:
    """Make a model class a pytree. This loads JAX, which is why defining the class does not do it."""
    import jax

    traced = [name for name, declared in kind.parameters.items() if declared.traced]
    static = [name for name in kind.parameters if name not in traced]

    def flatten(model: Model) -> tuple[list[Any], tuple[Any, ...]]:
        model = model.prepared()
        values = [getattr(model, name) for name in traced]
        for value in values:
            if isinstance(value, Record):
                _register_record(type(value))
        # Flags and seeds travel as floats, which is all that jax.grad accepts.
        leaves = [float(value) if isinstance(value, int) else value for value in values]
        return leaves, (*(getattr(model, name) for name in static), model.array_room())

    def unflatten(fixed: tuple[Any, ...], leaves: Any) -> Model:
        model = object.__new__(kind)
        vars(model).update(zip([*traced, *static, _ROOM], [*leaves, *fixed], strict=True))
        return model

    with _registering:
        if kind not in _registered:
            jax.tree_util.register_pytree_node(kind, flatten, unflatten)
            _registered.add(kind)


def _register_record(kind: type[Record]) -> None:
    import jax

    with _registering:
        if kind not in _registered:
            # The name is left out, so that trains of one size share a compiled program.
            jax.tree_util.register_pytree_node(
                kind, lambda record: ([record.arrays], record.notes), lambda notes, arrays: kind("", arrays[0], notes)
            )
            _registered.add(kind)
