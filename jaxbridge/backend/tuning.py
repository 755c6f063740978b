"""The switch between the tuned path and the plain one, and the compiler options of the tuned path.

The tuned path rewrites traced functions (`batching`, `precision`) and hands them to XLA with options of its own
(`compilation`). The plain path is `jax.vmap` and `jax.jit` alone. It gives the same results, more slowly.
"""

import contextlib
import contextvars
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jaxlib

from jaxbridge.core.errors import StudyWarning

NEWEST_TESTED = (0, 12, 1)

_chosen: contextvars.ContextVar[bool | None] = contextvars.ContextVar("tuned", default=None)
_failed_self_check = False
# Why programs of this process have had to take the plain path.
_faults: list[str] = []


def is_untested_release() -> bool:
    releases = (tuple(map(int, re.findall(r"\d+", each.__version__)[:3])) for each in (jax, jaxlib))
    return max(releases) > NEWEST_TESTED


def is_tuned() -> bool:
    if (chosen := _chosen.get()) is not None:
        return chosen
    return not _failed_self_check and os.environ.get("JAXBRIDGE_TUNING", "").lower() != "off"


@contextlib.contextmanager
def tuned(on: bool) -> Iterator[None]:
    """Choose the path for the calls that this thread makes within the block."""
    token = _chosen.set(on)
    try:
        yield
    finally:
        _chosen.reset(token)


def disable_tuning() -> None:
    """Take the plain path for the rest of this process."""
    global _failed_self_check
    _failed_self_check = True


def report_fallback(error: Exception) -> None:
    """Say that a program took the plain path because the tuned one raised this error."""
    first_line, *_ = [*str(error).splitlines(), ""]
    _faults.append(f"{type(error).__name__}: {first_line[:200]}")
    message = (
        f"The tuned path failed with JAX {jax.__version__} ({_faults[-1]}). The plain path is used, which is right but "
        "slower. `jaxbridge doctor` shows the versions."
    )
    warnings.warn(message, StudyWarning, stacklevel=2)


def compiler_options(platform: str) -> dict[str, Any]:
    """Fields of XLA's DebugOptions. They apply to one program, so the user's own JAX code is unaffected.

    Never add xla_cpu_copy_insertion_use_region_analysis: in JAX 0.10.1 it miscompiles nested loops.
    """
    if platform != "cpu":
        return {}
    return {
        "xla_cpu_prefer_vector_width": 512,
        # Only the large matrix products, which `batching` leaves as they are, go to a library. A call for any other
        # operation would break a loop's kernel into pieces.
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
        # The older code generator compiles faster. JAX 0.11 removed it, and this option with it.
        "xla_cpu_use_fusion_emitters": False,
        # `batching` needs the simplifier off, and does the work of the other two passes in far less time.
        "xla_disable_hlo_passes": "algsimp,while-loop-invariant-code-motion,simplify-while-loops",
    }


def backend_options(platform: str) -> dict[str, str]:
    """Entries of the map xla_backend_extra_options. XLA ignores those that it does not know."""
    if platform != "cpu":
        return {}
    return {
        # Compile a whole time loop into one kernel, whatever the size of its arrays. Otherwise each operation of each
        # step is dispatched on its own (jax issues 26145 and 36799). JAX 0.10 needs this.
        "xla_cpu_small_while_loop_byte_threshold": str(10**9),
        # Keep such kernels quick to compile.
        "xla_cpu_disable_loop_unrolling": "true",
    }


def describe_tuning(platform: str) -> list[str]:
    if _faults:
        state = f"failed, so the plain path ran ({_faults[-1]})"
    elif _failed_self_check:
        state = "off, since it failed its self-check"
    elif is_tuned():
        state = f"on; compiler options: {compiler_options(platform) | backend_options(platform) or 'none'}"
    else:
        state = "off"
    return [f"Tuning: {state}", f"XLA_FLAGS: {os.environ.get('XLA_FLAGS', '')}"]
