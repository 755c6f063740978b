"""Translating the traced function of one case into the C of one thread, and the tables that this C reads.

The graph is walked once. Whatever does not depend on a time loop, such as the modes and the schedule of events, is
left to JAX. It goes into a table that all the cases share, or into one with a column for each case. All the rest is
written out as statements on single numbers, so that a thread keeps its state in registers.

The method follows DiffEqGPU (Utkarsh et al., Computer Methods in Applied Mechanics and Engineering 419, 2024).
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.backend.fused import indexing, primitives
from jaxbridge.backend.fused.arithmetic import BOOL, Arithmetic
from jaxbridge.backend.fused.source import MOST_STATEMENTS, Block, NotFusable, Source, c_type, literal
from jaxbridge.backend.interruption import flag_in
from jaxbridge.backend.jaxprs import (
    FROM_THREADS,
    STEPPING,
    THREAD_NUMBER,
    Equation,
    Graph,
    Loop,
    bind,
    graph_of,
    is_marker,
    traced_graph,
    walk,
)
from jaxbridge.core.arrays import Array

# An array of float32 in a loop's carry that is at least this large is written straight to memory.
_FEWEST_IN_MEMORY = 1024


class Result(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: str
    # Its first row: in the table `samples` if it was written during the loops, and otherwise in `results`.
    row: int
    is_sampled: bool


class _Gathered(Exception):
    """The walk has come to the results of `threads.in_threads`, and the kernel ends there."""

    def __init__(self, values: list["_Value"]) -> None:
        self.values = values


@jax.tree_util.register_static
@dataclass(frozen=True)
class Thread:
    """What one thread does. It is static, so it is stored with the program that makes the tables."""

    # The body of a C function, whose variables `launch` declares.
    source: str = ""
    results: tuple[Result, ...] = ()
    # How many threads share a case. If several do, their results are those of `threads.in_threads`, in order.
    parts: int = 1
    # If there is no source, the reason.
    refusal: str = ""

    def rows(self, sampled: bool) -> int:
        """Of the table `samples`, or else of `results`."""
        return sum(math.prod(each.shape) for each in self.results if each.is_sampled == sampled)


class Written(NamedTuple):
    """The two tables that a kernel fills. Threads that run side by side write to neighbouring places."""

    # By row, part and case. The first row counts the operations.
    results: Array
    # By part, row and case, so that the later products need no copy of it.
    samples: Array

    def by_name(self, thread: Thread) -> dict[str, Array]:
        """Each result, with a first axis over the threads of a case and a last one over the cases."""
        tables, found = {False: self.results[1:].swapaxes(0, 1), True: self.samples}, {}
        for name, shape, dtype, row, is_sampled in thread.results:
            rows = tables[is_sampled][:, row : row + math.prod(shape)]
            found[name] = rows.reshape(thread.parts, *shape, rows.shape[-1]).astype(dtype)
        return found


class Fused(NamedTuple):
    thread: Thread
    shared: Array
    # By entry and case.
    own: Array


def translate(function: Callable[[Any], dict[str, Array]], lanes: Any, width: int) -> Fused:
    """For `function` mapped over the last axis of each leaf of `lanes`. What it closes over is shared by all."""

    def one_case(own: Any) -> Fused:
        # A thread cannot see the flag of an interruption. Short launches serve in its place.
        with flag_in(None):
            graph, tree = traced_graph(function, own)
        return _Translator().translate(graph, jax.tree.leaves(own), tree)

    try:
        return jax.vmap(one_case, -1, Fused(None, None, -1), axis_size=width)(lanes)  # type: ignore[arg-type]
    except NotFusable as refusal:
        return Fused(Thread(refusal=str(refusal)), jnp.zeros(1), jnp.zeros((1, 1)))


@dataclass(eq=False)
class _Value:
    shape: tuple[int, ...]
    dtype: np.dtype
    # Its operands are made only when they are needed, since a table may be large and read in few places.
    make_operands: Callable[[], np.ndarray] | None = None
    # If it is known before the kernel starts: a NumPy constant, or a traced array.
    known: Any = None
    # Whether that differs from case to case.
    varies: bool = False
    # The block of the source in which it is computed.
    block: Block | None = None
    # For an array that is only written, its first row in the table `samples`.
    row: int | None = None


class _Translator:
    def __init__(self) -> None:
        self.source = Source()
        self.calc = Arithmetic(self.source)
        # The arrays of the two tables, by whether they vary.
        self.tables: dict[bool, list[Array]] = {False: [jnp.zeros(1)], True: [jnp.zeros(1)]}
        self.parts, self.sample_rows = 1, 0
        self.operands = functools.cache(self._operands)
        self.place_in_table = functools.cache(self._add_to_table)
        self.local_array = functools.cache(self._local_array)

    def translate(self, graph: Graph, arguments: list[Array], tree: Any) -> Fused:
        if not _takes_time_steps(graph):
            raise NotFusable("it has no time loop")
        try:
            outputs = jax.tree.unflatten(tree, self.run(graph, [_known(each, varies=True) for each in arguments]))
        except _Gathered as gathered:
            outputs = {str(number): value for number, value in enumerate(gathered.values)}
        results, items = [], list[str]()
        for name, value in outputs.items():
            row = len(items) if value.row is None else value.row
            results.append(Result(name, value.shape, value.dtype.name, row, is_sampled=value.row is not None))
            if value.row is None:
                items += list(self.operands(value).flat)
        for row, item in enumerate(items):
            self.source.always(f"results[{row} * threads] = {item};")
        thread = Thread(self.source.text(), tuple(results), self.parts)
        return Fused(thread, *map(jnp.concatenate, self.tables.values()))

    def run(self, graph: Graph, arguments: Sequence[_Value]) -> list[_Value]:
        return walk(graph, arguments, self.apply, _known)

    def apply(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        if is_marker(equation, THREAD_NUMBER):
            (self.parts,) = inputs[0].shape
            return [self.value("part", np.int32)]
        if is_marker(equation, FROM_THREADS):
            raise _Gathered(inputs)
        if name == "dynamic_update_slice" and inputs[0].row is not None:
            return [self.store(*inputs)]
        if all(each.known is not None for each in inputs) and not _is_time_loop(equation):
            return self.beforehand(equation, inputs)
        if isinstance(equation.inner, Loop):
            return self.loop(equation.inner, inputs)
        if name == "cond":
            return self.branches(equation, inputs)
        if name == "scan":
            return self.scan(equation, inputs)
        if name == "dynamic_slice":
            starts = [self.operands(each).item() for each in inputs[1:]]
            found = [indexing.read_window(self.calc, self.readable(inputs[0]), starts, equation.params["slice_sizes"])]
        elif name == "gather":
            array, indices, shape = self.readable(inputs[0]), self.operands(inputs[1]), equation.outvars[0].aval.shape
            found = [indexing.gather(self.calc, array, indices, shape, equation.params)]
        else:
            found = primitives.computed(self.calc, equation, [self.operands(each) for each in inputs])
        return [self.value(each, atom.aval.dtype) for each, atom in zip(found, equation.outvars, strict=True)]

    def value(self, operands: Any, dtype: Any) -> _Value:
        array = np.asarray(operands, object)
        return _Value(array.shape, np.dtype(dtype), lambda: array, block=self.source.block)

    def in_memory(self, start: _Value) -> _Value:
        """A large array that a loop fills is moved to the table `samples`. Any other value is returned as it is."""
        size = math.prod(start.shape)
        is_large = start.dtype == np.float32 and size >= _FEWEST_IN_MEMORY
        if self.parts == 1 or start.row is not None or not is_large:
            return start
        self.sample_rows += size
        return _Value(start.shape, start.dtype, row=self.sample_rows - size)

    def store(self, table: _Value, new: _Value, *starts: _Value) -> _Value:
        corner = [self.operands(each).item() for each in starts]
        places, shift = indexing.window_places(self.calc, table.shape, corner, new.shape)
        for place, item in zip(places.flat, self.operands(new).flat, strict=True):
            self.source.always(f"samples[({table.row} + {place} + {shift or 0}) * cases] = {item};")
        return table

    def beforehand(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        """Leave an equation whose inputs are all known to NumPy or to JAX."""
        arrays, types = [each.known for each in inputs], [atom.aval.dtype for atom in equation.outvars]
        if equation.inner is None and all(isinstance(each, np.ndarray) for each in arrays):
            with np.errstate(all="ignore"):
                constants = primitives.on_constants(equation, arrays)
                if constants is not None:
                    return [
                        _known(np.asarray(each).astype(dtype)) for each, dtype in zip(constants, types, strict=True)
                    ]
        outputs = [_known(each, any(value.varies for value in inputs)) for each in _evaluate(equation, arrays)]
        # A broadcast would only repeat numbers in the table, and a joined array would hide its constants there.
        if primitives.is_move(equation) and math.prod(outputs[0].shape) >= sum(
            math.prod(each.shape) for each in inputs
        ):
            outputs[0].make_operands = lambda: primitives.moved(equation, [self.operands(each) for each in inputs])[0]
        return outputs

    def _operands(self, value: _Value) -> np.ndarray:
        if math.prod(value.shape) > MOST_STATEMENTS // 4 or value.row is not None:
            raise NotFusable("its state is too large for one thread")
        if isinstance(value.known, np.ndarray):
            return np.array([literal(each, value.dtype) for each in value.known.flat], object).reshape(value.shape)
        if value.make_operands is not None:
            return value.make_operands()
        entries = [self.entry(value, place) for place in range(math.prod(value.shape))]
        return np.array(entries, object).reshape(value.shape)

    def _add_to_table(self, value: _Value) -> int:
        table = self.tables[value.varies]
        table.append(jnp.ravel(value.known).astype(float))
        return sum(map(len, table[:-1]))

    def entry(self, value: _Value, place: int, shift: str = "") -> str:
        row = f"{self.place_in_table(value) + place}{' + ' if shift else ''}{shift}"
        entry = f"own[({row}) * cases]" if value.varies else f"shared[{row}]"
        return entry if value.dtype == np.float64 else f"(({c_type(value.dtype)}){entry})"

    def _local_array(self, value: _Value) -> str:
        assert value.block is not None
        return self.source.local_array(value.dtype, self.operands(value).ravel(), value.block)

    def readable(self, value: _Value) -> indexing.Readable:
        def shifted(place: int, shift: str) -> str:
            if value.known is not None:
                return self.source.compute(value.dtype, self.entry(value, place, shift))
            return self.source.compute(value.dtype, f"{self.local_array(value)}[{place} + {shift}]")

        def read(places: np.ndarray, shift: str) -> np.ndarray:
            if not shift:
                return np.asarray(self.operands(value).ravel()[places], object)
            return np.array([shifted(place, shift) for place in places.flat], object).reshape(places.shape)

        return indexing.Readable(value.shape, value.dtype, read)

    def loop(self, loop: Loop, inputs: list[_Value]) -> list[_Value]:
        """A loop also ends once the thread has done `most_work`, which bounds the duration of a launch."""
        source, (tested, fixed, start) = self.source, loop.split(inputs)
        start = [self.in_memory(each) for each in start]

        def declared(value: _Value) -> np.ndarray:
            variables = [source.variable(value.dtype, item) for item in self.operands(value).flat]
            return np.array(variables, object).reshape(value.shape)

        names = [declared(each) if each.row is None else None for each in start]

        def carry() -> list[_Value]:
            return [
                each if own is None else self.value(own, each.dtype) for own, each in zip(names, start, strict=True)
            ]

        with source.loop():
            before = carry()
            going = self.operands(self.run(loop.test, tested + before)[0])
            source.always(f"if (!{self.calc.reduce('or', going, range(going.ndim), BOOL)} || work > most_work) break;")
            updates = []
            for own, after in zip(names, self.run(loop.body, fixed + before), strict=True):
                if own is None:
                    continue
                new = self.operands(after)
                if going.ndim:
                    # Under an inner `vmap`, the test runs over the leading axes.
                    mask = going.reshape(going.shape + (1,) * (own.ndim - going.ndim))
                    new = self.calc.where(mask, new, own, after.dtype)
                # Copies, because one item of the carry may be set from another.
                updates += [
                    (old, source.variable(after.dtype, item)) for old, item in zip(own.flat, new.flat, strict=True)
                ]
            for name, item in updates:
                source.assign(name, item)
        return carry()

    def branches(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        """As under `vmap`, every branch is computed and one is chosen."""
        first, *others = (self.run(graph_of(branch), inputs[1:]) for branch in equation.params["branches"])
        found = [self.operands(each) for each in first]
        for number, outputs in enumerate(others, 1):
            chosen = self.calc.each("ge", inputs[0].dtype, self.operands(inputs[0]), str(number))
            found = [
                self.calc.where(chosen, self.operands(new), old, new.dtype)
                for new, old in zip(outputs, found, strict=True)
            ]
        return [self.value(operands, each.dtype) for operands, each in zip(found, first, strict=True)]

    def scan(self, equation: Equation, inputs: list[_Value]) -> list[_Value]:
        """Its length is fixed, so it is written out."""
        params, body = equation.params, graph_of(equation.params["jaxpr"])
        if "num_carry" not in params:
            raise NotFusable("its time loop uses scan, which has no rule in this release of JAX")
        fixed, carried = params["num_consts"], params["num_carry"]
        carry, stacks = (
            inputs[fixed : fixed + carried],
            [np.empty(atom.aval.shape, object) for atom in equation.outvars[carried:]],
        )
        for i in range(params["length"])[:: -1 if params["reverse"] else 1]:
            items = [self.value(self.operands(each)[i], each.dtype) for each in inputs[fixed + carried :]]
            outputs = self.run(body, inputs[:fixed] + carry + items)
            carry = outputs[:carried]
            for stack, row in zip(stacks, outputs[carried:], strict=True):
                stack[i, ...] = self.operands(row)
        return carry + [
            self.value(each, atom.aval.dtype) for each, atom in zip(stacks, equation.outvars[carried:], strict=True)
        ]


def _known(array: Any, varies: bool = False) -> _Value:
    if not isinstance(array, jax.core.Tracer) and not jnp.issubdtype(jnp.result_type(array), jax.dtypes.extended):
        array = np.asarray(array, jnp.result_type(array))
    return _Value(array.shape, array.dtype, known=array, varies=varies)


def _evaluate(equation: Equation, inputs: list[Array]) -> list[Array]:
    return equation.inner.run(inputs, _evaluate) if isinstance(equation.inner, Loop) else bind(equation, inputs)


def _is_time_loop(equation: Equation) -> bool:
    """Whether it is a loop of time steps, or holds one."""
    loop = equation.inner
    return isinstance(loop, Loop) and (_takes_time_steps(loop.test) or _takes_time_steps(loop.body))


def _takes_time_steps(graph: Graph) -> bool:
    return any(
        is_marker(each, STEPPING)
        or _is_time_loop(each)
        or (isinstance(each.inner, Graph) and _takes_time_steps(each.inner))
        for each in graph.equations
    )
