"""Running a function as a compiled program, which is kept in memory and in the cache folder."""

import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxbridge.backend import tuning
from jaxbridge.backend.cache import CacheEntry
from jaxbridge.backend.compilation import Program, compile_tuned
from jaxbridge.backend.interruption import flag_in, interruptible
from jaxbridge.backend.lapack import one_matrix_at_a_time
from jaxbridge.backend.precision import standard_numerics
from jaxbridge.backend.trace_cache import separate_traces

_MOST_IN_MEMORY = 128
_OPTIMISATION_SETTINGS = [name for name in jax.config.values if "optimiz" in name or "fitting" in name]

Compiled = Callable[..., Any]


class _Slot:
    """Threads that need the same program wait on its lock, while other programs compile beside it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.program: Compiled | None = None


_loaded: dict[Any, _Slot] = {}
_bookkeeping = threading.Lock()


def run_program(kernel: Callable[..., Any], arguments: tuple[Any, ...], device: Any, digest: str = "") -> Any:
    """`run_program_on_device`, with the results as NumPy arrays."""
    return jax.tree.map(np.asarray, run_program_on_device(kernel, arguments, device, digest))


def run_program_on_device(
    kernel: Callable[..., Any], arguments: tuple[Any, ...], device: Any, digest: str = "", resident: Sequence[Any] = ()
) -> Any:
    """`kernel(*arguments, *resident)` in float64 on the device, where the `resident` arrays lie already.

    The kernel is hashable, and its `repr` names all its settings. If the program also depends on code outside this
    package, `digest` must change whenever that code would compute something else.
    """
    leaves, tree = jax.tree.flatten(arguments)
    arrays = [np.asarray(leaf) for leaf in leaves]
    types = tuple((each.shape, each.dtype.str) for each in arrays)

    def function(packed: jax.Array, *others: jax.Array) -> Any:
        with separate_traces(digest), flag_in(packed if device.platform == "cpu" else None):
            return kernel(*jax.tree.unflatten(tree, _unpack(packed, types)), *others)

    key = (
        kernel,
        tree,
        types,
        tuple(each.shape for each in resident),
        digest,
        tuning.is_tuned(),
        _optimisation_settings(),
        device,
    )
    with _bookkeeping:
        if key not in _loaded and len(_loaded) >= _MOST_IN_MEMORY:
            del _loaded[next(iter(_loaded))]
        slot = _loaded.setdefault(key, _Slot())
    # Each transfer to the device has a fixed cost, so all the arguments travel as one array.
    with standard_numerics(), jax.default_device(device), interruptible(arrays) as packed:
        with slot.lock:
            if slot.program is None:
                unstacked = one_matrix_at_a_time(function, device.platform)
                slot.program, outputs = _first_run(unstacked, (packed, *resident), key)
                return outputs
        return jax.block_until_ready(slot.program(packed, *resident))


def _optimisation_settings() -> tuple[tuple[str, Any], ...]:
    """The user's settings of JAX that change how well a program is optimised."""
    values = jax.config.values
    return tuple((name, values[name]) for name in _OPTIMISATION_SETTINGS)


def _unpack(packed: jax.Array, types: tuple[tuple[tuple[int, ...], str], ...]) -> list[jax.Array]:
    # The first number is the flag of `interruption`.
    leaves, start = [], 1
    for shape, dtype in types:
        size = math.prod(shape)
        leaf, start = jax.lax.slice_in_dim(packed, start, start + size).reshape(shape), start + size
        leaves.append(leaf if np.dtype(dtype).kind == "f" else leaf.astype(dtype))
    return leaves


def _first_run(function: Callable[..., Any], inputs: tuple[Any, ...], key: tuple[Any, ...]) -> tuple[Compiled, Any]:
    """The first program that works, and its outputs: a stored one, a newly tuned one, or a plain one.

    A program is stored only after it has run. A fault in the function itself is raised by the last attempt.
    """
    device, fault = key[-1], None
    if tuning.is_tuned():
        try:
            return _first_tuned_run(function, inputs, CacheEntry(repr(key), device), device)
        except Exception as error:  # The tuned path uses parts of JAX that a new release may change in any way.
            fault = error
    # A new function object, so that JAX does not reuse a trace made for the tuned path.
    plain = jax.jit(lambda *arrays: function(*arrays))
    with tuning.tuned(False):
        compiled = plain.lower(*inputs).compile()
    outputs = jax.block_until_ready(compiled(*inputs))
    if fault is not None:
        tuning.report_fallback(fault)
    return compiled, outputs


def _first_tuned_run(
    function: Callable[..., Any], inputs: tuple[Any, ...], entry: CacheEntry, device: Any
) -> tuple[Compiled, Any]:
    stored = entry.read()
    if stored is not None:
        with contextlib.suppress(Exception):
            program = Program.from_bytes(stored, device)
            return program, jax.block_until_ready(program(*inputs))
        entry.delete()
    program, stored = compile_tuned(function, inputs, device), None
    # XLA cannot serialise a program once a sort in it has run.
    with contextlib.suppress(Exception):
        stored = program.to_bytes()
    outputs = jax.block_until_ready(program(*inputs))
    if stored is not None:
        entry.write(stored)
    return program, outputs
