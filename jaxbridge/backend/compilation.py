"""Compiling a function with our own options, into a program that can be stored.

`jax.jit(...).lower().compile()` cannot do this, for two reasons. It has no way to set xla_backend_extra_options,
which would then have to go into XLA_FLAGS and slow the user's own programs. It may also return a program from JAX's
own cache, which is broken when it is serialised again. So the function is exported as StableHLO and given straight to
the device's client. JAX does not promise that interface, so `programs` falls back to `jax.jit` if anything here fails.
"""

import contextlib
import functools
import gc
import pickle
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxbridge.backend import tuning


@dataclass(frozen=True)
class Program:
    """A compiled function of arrays."""

    executable: Any
    output_tree: Any
    device: Any

    def __call__(self, *arrays: Any) -> Any:
        placed = [jax.device_put(each, self.device) for each in arrays]
        return jax.tree.unflatten(self.output_tree, self.executable.execute(placed))

    def to_bytes(self) -> bytes:
        return pickle.dumps((self.device.client.serialize_executable(self.executable), self.output_tree))

    @classmethod
    def from_bytes(cls, stored: bytes, device: Any) -> "Program":
        if b"lapack_" in stored:
            # JAX binds LAPACK when it first lowers a call to it. A stored program would crash without that.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        code, output_tree = pickle.loads(stored)
        executable = device.client.deserialize_executable(_without_hints(code), [device], _options(device, {}, {}))
        return cls(executable, output_tree, device)


def _without_hints(code: bytes) -> bytes:
    """A stored program lists two of XLA's tuning hints among the instructions that it needs.

    On loading, XLA would log that the processor lacks them. They are turned off, which changes no machine code.
    """
    return re.sub(rb"\+(prefer-no-(?:scatter|gather))", rb"-\1", code)


def compile_tuned(function: Callable[..., Any], examples: tuple[Any, ...], device: Any) -> Program:
    exported = _export(function, examples, device.platform)

    def compile_with(named: dict[str, Any]) -> Any:
        options = _options(device, named, tuning.backend_options(device.platform))
        return device.client.compile_and_load(exported.mlir_module_serialized, [device], options)

    named = tuning.compiler_options(device.platform)
    try:
        executable = compile_with(named)
    except jax.errors.JaxRuntimeError:
        executable = compile_with({name: value for name, value in named.items() if _is_known(name, value, device)})
    return Program(executable, exported.out_tree, device)


def traced_text(function: Callable[[Any], Any], example: Any) -> str:
    """All that a function computes, its constants included, without the source lines that it was traced from."""
    return re.sub(r"^#loc.*\n| loc\(.*", "", _export(function, (example,), "cpu").mlir_module(), flags=re.M)


def _export(function: Callable[..., Any], examples: tuple[Any, ...], platform: str) -> jax.export.Exported:
    with _no_garbage_collection():
        platforms = ["cpu"] if platform == "cpu" else None
        return jax.export.export(jax.jit(function, keep_unused=True), platforms=platforms)(*examples)


@functools.cache
def _is_known(name: str, value: Any, device: Any) -> bool:
    """Whether this release of XLA accepts the option."""
    try:
        trivial = _export(lambda x: x, (np.zeros(1),), device.platform).mlir_module_serialized
        device.client.compile_and_load(trivial, [device], _options(device, {name: value}, {}))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _options(device: Any, named: dict[str, Any], extra: dict[str, str]) -> Any:
    """XLA's CompileOptions. Python cannot reach the map of `extra` options, so it is added to the serialised form.

    Protocol buffers merge when they are concatenated, and the numbers of their fields never change.
    """
    from jax.extend.backend import get_compile_options

    options = get_compile_options(1, 1, np.array([[device.id]]), env_options_overrides=named)
    build_options, debug_options, extra_options = 3, 3, 500
    entries = (_field(1, name.encode()) + _field(2, value.encode()) for name, value in extra.items())
    addition = _field(build_options, _field(debug_options, b"".join(_field(extra_options, each) for each in entries)))
    return type(options).ParseFromString(options.SerializeAsString() + addition)


def _field(number: int, content: bytes) -> bytes:
    """A length-delimited field of a protocol buffer."""
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Tracing makes a million objects that stay alive, so looking for garbage among them is wasted."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
