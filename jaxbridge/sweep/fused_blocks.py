"""Solving a block of cases by one fused kernel, and falling back to `vmap` where that cannot be done."""

import contextlib
import dataclasses
import threading
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import jax
import numpy as np

from jaxbridge.backend.cache import CacheEntry
from jaxbridge.backend.devices import chosen_kernel
from jaxbridge.backend.fused.launch import launch, warp_device
from jaxbridge.backend.fused.source import NotFusable
from jaxbridge.backend.fused.translation import Fused, Written
from jaxbridge.backend.programs import run_program, run_program_on_device
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.sweep.kernels import AfterThreads, FusedKernel, Kernel

# The platforms on which a new kernel is first compared with the CPU, and on how many cases.
_COMPARED_ON, _COMPARED_CASES = {"gpu"}, 4
# Rounding may change a count of steps, and so a result by as much as the promised accuracy.
_AGREEMENT = 0.02

_passed: set[str] = set()
_comparing = threading.Lock()


def solve_fused(
    kernel: Kernel, arguments: tuple[Any, ...], count: int, device: Any, digest: str
) -> dict[str, np.ndarray] | None:
    """The outputs for the first `count` cases of one block, with the cases first. None if `vmap` must solve them."""
    try:
        warp_device(device)
        with _failures_of("JAX", jax.errors.JaxRuntimeError):
            fused, outputs = _by_threads(kernel, arguments, count, device, digest)
        if device.platform in _COMPARED_ON:
            _compare_with_cpu(fused, outputs, kernel, arguments, device, digest)
    except NotFusable as reason:
        if chosen_kernel() == "fused":
            raise InputError("JAXBRIDGE_KERNEL", f"this sweep cannot be fused, since {reason}", "Unset it") from None
        message = f"The sweep runs by vmap, which is slower on a GPU. It cannot be one fused kernel, since {reason}."
        warnings.warn(message, StudyWarning, stacklevel=2)
        return None
    return {name: np.moveaxis(values, -1, 0) for name, values in outputs.items()}


def with_threads(kernel: Kernel, for_each: Literal["case", "mode"]) -> Kernel:
    return dataclasses.replace(kernel, request=dataclasses.replace(kernel.request, thread_for_each=for_each))


def _by_threads(
    kernel: Kernel, arguments: tuple[Any, ...], count: int, device: Any, digest: str
) -> tuple[Fused, dict[str, np.ndarray]]:
    """With a thread for each mode, where the method asks for that and it succeeds; or else one for each case."""
    by_mode = with_threads(kernel, "mode")
    fused = run_program_on_device(FusedKernel(by_mode), arguments, device, digest)
    if fused.thread.parts > 1:
        written = _launched(fused, count, device)
        found = run_program_on_device(AfterThreads(by_mode, fused.thread), arguments, device, digest, written)
        outputs = {name: np.asarray(values)[..., :count] for name, values in found.items()}
        if not outputs["status"].any():
            return fused, outputs
        try:
            fused = run_program_on_device(FusedKernel(with_threads(kernel, "case")), arguments, device, digest)
        except NotFusable as reason:
            cause = f"a thread for each mode missed the accuracy in some cases, and with one for each case {reason}"
            raise NotFusable(cause) from None
    results = jax.tree.map(np.asarray, _launched(fused, count, device)).by_name(fused.thread)
    return fused, {name: values[0, ..., :count] for name, values in results.items()}


@contextlib.contextmanager
def _failures_of(tool: str, kind: type[Exception]) -> Iterator[None]:
    """A fault of a compiler or of the driver only rules out this path."""
    try:
        yield
    except NotFusable:
        raise
    except kind as error:
        first_line, *_ = [*str(error).splitlines(), ""]
        raise NotFusable(f"{tool} failed ({first_line[:200]})") from error


def _launched(fused: Fused, count: int, device: Any) -> Written:
    # Warp raises plain exceptions.
    with _failures_of("Warp", Exception):
        return launch(fused, count, device)


def _compare_with_cpu(
    fused: Fused, outputs: dict[str, np.ndarray], kernel: Kernel, arguments: tuple[Any, ...], device: Any, digest: str
) -> None:
    """A pass is remembered in the cache folder."""
    key = f"agrees with the CPU: {fused.thread.source}"
    with _comparing:
        if key in _passed or CacheEntry(key, device).read() is not None:
            _passed.add(key)
            return
        template, shared, lanes, blocks = arguments
        cases = np.linspace(0, len(outputs["status"]) - 1, _COMPARED_CASES).astype(int)
        few = (template, shared, jax.tree.map(lambda each: each[..., cases], lanes), blocks)
        cpu = jax.local_devices(backend="cpu")[0]
        expected = run_program(dataclasses.replace(kernel, width=len(cases)), few, cpu, digest)
        # Of two equal peaks either may be the first, and an estimate of the error is mostly rounding.
        for name in [name for name in expected if not name.endswith(("_time", "_error"))]:
            scale = np.abs(expected[name]).max(initial=0, where=np.isfinite(expected[name]))
            found = outputs[name][..., cases]
            if not np.allclose(found, expected[name][0], _AGREEMENT, 0.01 * _AGREEMENT * scale, equal_nan=True):
                raise NotFusable(f"its {name} differs from that of the CPU, which is a fault that we ask you to report")
        _passed.add(key)
        CacheEntry(key, device).write(b"passed")
