"""Running a function of a single case as a compiled program."""

from collections.abc import Callable
from typing import Any

from jaxbridge.backend.devices import find_devices
from jaxbridge.core.request import Case


def run_kernel(
    kernel: Callable[..., Any], case: Case, *arrays: Any, device: Any = None, digest: str | None = None
) -> Any:
    """`kernel(case, *arrays)` as NumPy arrays. The kernel is pure and hashable, and runs on the CPU by default.

    A caller that runs one case many times may give its `model_digest`, which is slow to take for a user's own model.
    """
    from jaxbridge.backend.programs import run_program
    from jaxbridge.sweep.kernels import SingleCase
    from jaxbridge.sweep.model_digest import model_digest
    from jaxbridge.sweep.self_check import check_new_release

    device = device or find_devices("cpu")[0]
    check_new_release(device)
    return run_program(SingleCase(kernel), (case, *arrays), device, model_digest(case) if digest is None else digest)
