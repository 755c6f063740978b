"""Stopping a compiled program that is already running, which XLA itself cannot do.

On the CPU a program reads its argument in place. So the first number of the argument serves as a flag: its long loops
test it, and another thread can raise it. The results of a program that was stopped are never used.
"""

import contextlib
import contextvars
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError

import numpy as np

from jaxbridge.core.arrays import Array, Scalar, Truth
from jaxbridge.core.lazy import jax, jnp

# In bytes. XLA copies an argument that is less aligned than this.
_ALIGNMENT = 64

_traced_argument: contextvars.ContextVar[Array | None] = contextvars.ContextVar("traced_argument", default=None)
_current: contextvars.ContextVar["Interruption | None"] = contextvars.ContextVar("interruption", default=None)


class Interruption:
    """Stops the programs that any thread runs within `applied`."""

    def __init__(self) -> None:
        self._lock, self._requested = threading.Lock(), False
        self._arguments: dict[int, np.ndarray] = {}

    def request(self) -> None:
        with self._lock:
            self._requested = True
            for argument in self._arguments.values():
                argument[0] = 1

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    @contextlib.contextmanager
    def _watching(self, argument: np.ndarray) -> Iterator[None]:
        with self._lock:
            if self._requested:
                raise CancelledError
            self._arguments[id(argument)] = argument
        try:
            yield
        except KeyboardInterrupt:
            argument[0] = 1
            raise
        finally:
            with self._lock:
                del self._arguments[id(argument)]
        if self._requested:
            raise CancelledError


@contextlib.contextmanager
def interruptible(arrays: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The argument for a program that runs within the block: the flag, followed by the numbers of all the arrays."""
    size = 1 + sum(each.size for each in arrays)
    memory = np.zeros(size + _ALIGNMENT // 8)
    start = -memory.ctypes.data % _ALIGNMENT // 8
    argument = memory[start : start + size]
    np.concatenate([each.ravel() for each in arrays], out=argument[1:])
    with (_current.get() or Interruption())._watching(argument):
        yield argument


@contextlib.contextmanager
def flag_in(argument: Array | None) -> Iterator[None]:
    """While a program is traced: its argument, or None if the device gets a copy and would never see the flag."""
    token = _traced_argument.set(argument)
    try:
        yield
    finally:
        _traced_argument.reset(token)


def not_interrupted(counter: Scalar) -> Truth:
    """For the test of a loop. `counter` is any value of the loop that is never negative."""
    argument = _traced_argument.get()
    if argument is None:
        return True
    # The compiler cannot tell that this index is always zero, so it reads the flag anew each time.
    index = (counter < 0).astype(jnp.int32)
    return jax.lax.dynamic_index_in_dim(argument, index, keepdims=False, allow_negative_indices=False) == 0
