"""A traced function as a graph of primitives without dead code, which can be walked to run it in another form."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Jaxpr, Literal

from jaxbridge.core.lazy import Array

# The primitives that call a function. JAX 0.12 renamed closed_call to eval_jaxpr.
_CALLS = {"jit", "closed_call", "eval_jaxpr", "custom_jvp_call"}
# Jitted functions of these names, from `batching` and `fused.threads`, are not inlined, so that they can be recognised.
_MARKERS = ANY_CASE, STEPPING, THREAD_NUMBER, FROM_THREADS = "any_case", "stepping", "thread_number", "from_threads"
ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "rem", "neg", "abs", "sign", "max", "min", "clamp", "square"),
    *("sqrt", "rsqrt", "integer_pow", "pow", "exp", "log", "sin", "cos", "floor", "ceil", "is_finite"),
    *("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "select_n", "convert_element_type", "stop_gradient"),
}
REDUCTIONS = {
    "reduce_sum": lax.add,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
    "reduce_and": lax.bitwise_and,
}


class Graph(NamedTuple):
    constants: dict[Any, Any]
    inputs: list[Any]
    equations: list["Equation"]
    outputs: list[Any]


class Loop(NamedTuple):
    """A while loop. Its equation's inputs are the constants of the test, those of the body, and then the carry."""

    test: Graph
    body: Graph
    # By item of the carry: whether the test reads it, or anything after the loop does.
    observed: list[bool]

    def split(self, inputs: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
        first = len(self.test.inputs) - len(self.observed)
        second = len(inputs) - len(self.observed)
        return list(inputs[:first]), list(inputs[first:second]), list(inputs[second:])

    def is_going(self, tested: list[Any], carry: list[Any], apply: "Apply") -> Any:
        """The test. Under an inner `vmap` it is an array over the leading axes of the carry."""
        return jnp.asarray(walk(self.test, tested + carry, apply)[0])

    def iterate(self, tested: list[Any], fixed: list[Any], carry: list[Any], apply: "Apply") -> list[Any]:
        """One iteration, with `apply` in place of each primitive."""
        after = walk(self.body, fixed + carry, apply)
        if not shape_of(self.test.outputs[0]):
            return after
        going = self.is_going(tested, carry, apply)
        masks = [lax.broadcast_in_dim(going, jnp.shape(old), range(going.ndim)) for old in carry]
        return list(map(lax.select, masks, after, carry))

    def run(self, inputs: Sequence[Any], apply: "Apply") -> list[Any]:
        tested, fixed, start = self.split(inputs)
        return lax.while_loop(
            lambda carry: jnp.any(self.is_going(tested, carry, apply)),
            lambda carry: self.iterate(tested, fixed, carry, apply),
            start,
        )


class Equation(NamedTuple):
    primitive: Any
    params: dict[str, Any]
    invars: list[Any]
    outvars: list[Any]
    # What a call or a while loop runs.
    inner: Graph | Loop | None = None


Apply = Callable[[Equation, list[Any]], Sequence[Any]]


def traced_graph(
    function: Callable[..., Any], *arguments: Any, keep_derivative_rules: bool = False
) -> tuple[Graph, Any]:
    """The graph of a function of pytrees, and the tree structure of its result.

    A graph that is still to be differentiated must keep the functions that have their own rules for that.
    """
    closed, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
    inlined = _CALLS - {"custom_jvp_call"} if keep_derivative_rules else _CALLS
    graph, _ = _Pruner(inlined).graph(closed, (True,) * len(closed.out_avals))
    return graph, jax.tree.structure(shape)


def graph_of(closed: Any) -> Graph:
    """The graph of a function that is a parameter of a primitive, such as a branch of `cond`."""
    graph, _ = _Pruner(_CALLS).graph(closed, (True,) * len(closed.out_avals))
    return graph


def walk(
    graph: Graph,
    arguments: Sequence[Any],
    apply: Apply,
    lift: Callable[[Any], Any] = lambda constant: constant,
) -> list[Any]:
    """Evaluate with `apply` in place of each primitive, and `lift` on each constant. Calls are inlined."""
    known = {variable: lift(value) for variable, value in graph.constants.items()}
    known.update(zip(graph.inputs, arguments, strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [lift(atom.val) if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for equation in graph.equations:
        inputs, inner = read(equation.invars), equation.inner
        outputs = walk(inner, inputs, apply, lift) if isinstance(inner, Graph) else apply(equation, inputs)
        known.update(zip(equation.outvars, outputs, strict=True))
    return read(graph.outputs)


def is_marker(equation: Any, *names: str) -> bool:
    return equation.primitive.name == "jit" and equation.params["name"] in names


def bind(equation: Any, inputs: Sequence[Array], **changes: Any) -> list[Array]:
    """Apply the equation's own primitive, with some of its parameters changed."""
    primitive = equation.primitive
    outputs = primitive.bind(*inputs, **primitive.get_bind_params(equation.params | changes))
    return outputs if primitive.multiple_results else [outputs]


def shape_of(atom: Any) -> tuple[int, ...]:
    return atom.aval.shape


class _Pruner:
    """Drops what no wanted output depends on. JAX does not do that for the carry of a while loop."""

    def __init__(self, inlined: set[str]) -> None:
        self.inlined = inlined
        self.seen: dict[tuple[int, tuple[bool, ...]], tuple[Graph, list[bool]]] = {}

    def graph(self, closed: Any, wanted: Sequence[bool]) -> tuple[Graph, list[bool]]:
        """The graph of the wanted outputs, and for each input whether it is read."""
        if (key := (id(closed), tuple(wanted))) in self.seen:
            return self.seen[key]
        # From JAX 0.11, a jaxpr holds its own constants.
        jaxpr, kept = closed if isinstance(closed, Jaxpr) else closed.jaxpr, []
        outputs = list(compress(jaxpr.outvars, wanted))
        needed = set(map(id, outputs))
        for equation in reversed(jaxpr.eqns):
            used = [id(atom) in needed for atom in equation.outvars]
            if equation.effects or any(used):
                kept.append(self.equation(equation, used))
                needed.update(map(id, kept[-1].invars))
        constants = dict(zip(jaxpr.constvars, closed.consts, strict=True))
        inputs = list(jaxpr.invars)
        self.seen[key] = Graph(constants, inputs, kept[::-1], outputs), [id(each) in needed for each in inputs]
        return self.seen[key]

    def equation(self, equation: Any, used: list[bool]) -> Equation:
        name, params = equation.primitive.name, equation.params
        inner: Graph | Loop
        if name == "while":
            inner, read, used = self.loop(params, used)
        elif name in self.inlined and not is_marker(equation, *_MARKERS):
            called, read = self.graph(params.get("call_jaxpr") or params["jaxpr"], used)
            inner = _with_inputs(called, read)
        else:
            return Equation(equation.primitive, params, equation.invars, equation.outvars)
        inputs, outputs = list(compress(equation.invars, read)), list(compress(equation.outvars, used))
        return Equation(equation.primitive, params, inputs, outputs, inner)

    def loop(self, params: dict[str, Any], used: list[bool]) -> tuple[Loop, list[bool], list[bool]]:
        """The loop, and which of its inputs and of its carry it keeps."""
        first, second = params["cond_nconsts"], params["body_nconsts"]
        test, tested = self.graph(params["cond_jaxpr"], (True,))
        live = observed = [a or b for a, b in zip(used, tested[first:], strict=True)]
        while True:
            body, read = self.graph(params["body_jaxpr"], live)
            if (grown := [a or b for a, b in zip(live, read[second:], strict=True)]) == live:
                break
            live = grown
        test, body = _with_inputs(test, tested[:first] + live), _with_inputs(body, read[:second] + live)
        return Loop(test, body, list(compress(observed, live))), tested[:first] + read[:second] + live, live


def _with_inputs(graph: Graph, kept: Sequence[bool]) -> Graph:
    return graph._replace(inputs=list(compress(graph.inputs, kept)))


def has_loop(graph: Graph) -> bool:
    return any(isinstance(each.inner, Loop) or (each.inner and has_loop(each.inner)) for each in graph.equations)
