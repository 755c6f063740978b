"""The devices that a sweep can run on."""

import os
from typing import Any

from jaxbridge.core.errors import InputError, suggest

DEVICES = ("auto", "cpu", "gpu")
KERNELS = ("auto", "fused", "xla")


def check_device(name: str) -> str:
    if name not in DEVICES:
        raise InputError("device", f"{name!r} is not known", suggest(name, DEVICES))
    return name


def find_devices(name: str) -> list[Any]:
    check_device(name)
    import jax

    try:
        return jax.local_devices(backend=None if name == "auto" else name)
    except RuntimeError:
        remedy = 'Install the CUDA build with pip install "jaxbridge[cuda13]" and check the driver, or ask for "cpu"'
        raise InputError("device", f"JAX sees no {name.upper()} here", remedy) from None


def chosen_kernel() -> str:
    name = os.environ.get("JAXBRIDGE_KERNEL", "").lower() or "auto"
    if name not in KERNELS:
        raise InputError("JAXBRIDGE_KERNEL", f"{name!r} is not known", suggest(name, KERNELS))
    return name


def takes_fused_kernels(device: Any) -> bool:
    """By default only an NVIDIA GPU does. On a CPU they are slower, and serve as a test."""
    is_nvidia = device.platform == "gpu" and "cuda" in device.client.platform_version.lower()
    return chosen_kernel() == "fused" or (chosen_kernel() == "auto" and is_nvidia)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
