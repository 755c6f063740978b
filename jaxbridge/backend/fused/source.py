"""The C source of one thread: statements on single numbers, in nested loops.

An operand is the text of a variable, a constant or an entry of a table. An array is a NumPy array of operands.
"""

import contextlib
import itertools
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

# A GPU's compiler takes minutes over more than this, and would keep most of the variables in memory.
MOST_STATEMENTS = 120_000
_C_TYPES = {
    "float64": "double",
    "float32": "float",
    "int64": "long long",
    "int32": "int",
    "int8": "int",
    "bool": "bool",
}
_VARIABLE = re.compile(r"\bv\d+")


class NotFusable(Exception):
    """The crossing cannot be one kernel. The message says why."""


class Statement(NamedTuple):
    # The variable that it sets. A statement without one is always kept.
    target: str | None
    text: str
    # The arithmetic operations that it stands for.
    cost: int = 0


# A block within a block is the body of a loop.
Block = list["Statement | Block"]


def c_type(dtype: np.dtype) -> str:
    if dtype.name not in _C_TYPES:
        raise NotFusable(f"its time loop computes with numbers of type {dtype.name}")
    return _C_TYPES[dtype.name]


def literal(value: float, dtype: np.dtype) -> str:
    if dtype.kind == "b":
        return "true" if value else "false"
    if dtype.kind == "i":
        # C has no literal for the least integer.
        text = f"{value + 1} - 1" if value == np.iinfo(dtype).min else str(value)
        return f"({text})" if value < 0 else text
    if not np.isfinite(value):
        return f"(({c_type(dtype)}){'NAN' if np.isnan(value) else '-INFINITY' if value < 0 else 'INFINITY'})"
    text = repr(float(value)) + ("f" if dtype == np.float32 else "")
    return f"({text})" if text.startswith("-") else text


class Source:
    """Collects the statements. An expression that is already known in this loop or around it is not repeated."""

    def __init__(self) -> None:
        self.block: Block = []
        self._known: ChainMap[tuple[str, str], str] = ChainMap()
        self._numbers = itertools.count()

    def _new_name(self) -> str:
        number = next(self._numbers)
        if number > MOST_STATEMENTS:
            raise NotFusable("its state is too large for one thread")
        return f"v{number}"

    def compute(self, dtype: np.dtype, expression: str) -> str:
        key = (c_type(dtype), expression)
        if key not in self._known:
            self._known[key] = self.variable(dtype, expression, cost=1)
        return self._known[key]

    def variable(self, dtype: np.dtype, start: str, cost: int = 0) -> str:
        name = self._new_name()
        self.block.append(Statement(name, f"{c_type(dtype)} {name} = {start};", cost))
        return name

    def local_array(self, dtype: np.dtype, items: Iterable[str], block: Block) -> str:
        """An array that can be indexed by a variable. It is filled in the `block`, which may lie around this one."""
        name = self._new_name()
        block.append(Statement(name, f"const {c_type(dtype)} {name}[] = {{{', '.join(items)}}};"))
        return name

    def assign(self, name: str, operand: str) -> None:
        self.block.append(Statement(name, f"{name} = {operand};"))

    def always(self, text: str) -> None:
        self.block.append(Statement(None, text))

    @contextlib.contextmanager
    def loop(self) -> Iterator[None]:
        outer, known = self.block, self._known
        self.block, self._known = [], known.new_child()
        yield
        outer.append(self.block)
        self.block, self._known = outer, known

    def text(self) -> str:
        """Without the statements that no result depends on. Each loop adds its operations to the variable `work`."""
        needed = _needed_variables(self.block)

        def lines(block: Block) -> Iterator[str]:
            cost = 0
            for item in block:
                if not isinstance(item, Statement):
                    yield from ("while (true) {", *lines(item), "}")
                elif item.target is None or item.target in needed:
                    cost += item.cost
                    yield item.text
            yield f"work += {cost};"

        return "\n".join(lines(self.block))


def _statements(block: Block) -> Iterator[Statement]:
    for item in block:
        yield from [item] if isinstance(item, Statement) else _statements(item)


def _needed_variables(block: Block) -> set[str]:
    reads: defaultdict[str | None, list[str]] = defaultdict(list)
    for statement in _statements(block):
        reads[statement.target] += _VARIABLE.findall(statement.text)
    needed, waiting = set[str](), list(reads[None])
    while waiting:
        name = waiting.pop()
        if name not in needed:
            needed.add(name)
            waiting += reads[name]
    return needed
