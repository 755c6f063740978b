"""On a real GPU: whether its two kinds of kernel agree with the CPU, and how fast each is. The report is for us."""

import os
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.jobs import job
from benchmarks.measuring import Table, isolated

# By job, the number of cases on a GPU. A CPU, which only tries this report out, takes as many as are compared.
CASES = {"linear": 2**18, "truss": 2**18, "moving mass": 2**18, "half car": 2**18, "truck, rough road": 2**14}
CASES["many modes"] = 2**12
COMPARED = 64


def _measure(name: str, device: str, kernel: str) -> list[str]:
    work, count = job(name), CASES[name] if device == "gpu" else COMPARED
    speeds, stride = work.speeds(count), count // COMPARED
    options = {"at": np.linspace(0.005, 0.995, 100)} if name == "many modes" else {}
    with warnings.catch_warnings(record=True) as caught:
        os.environ["JAXBRIDGE_KERNEL"] = "xla"
        expected = work.run(speeds[::stride], device="cpu", **options)["displacement"].values
        os.environ["JAXBRIDGE_KERNEL"] = kernel
        seconds = []
        for _ in range(2):
            started = time.perf_counter()
            found = work.run(speeds, device=device, **options)
            seconds.append(time.perf_counter() - started)
    difference = np.abs(found["displacement"].values[::stride] / expected - 1).max()
    remarks = " ".join({str(each.message): None for each in caught if each.category.__name__ == "StudyWarning"})
    return [f"{difference:.0e}", f"{seconds[0]:.0f}", f"{1e6 * seconds[1] / count:,.2f}", remarks]


def _versions(device: str) -> str:
    import jax
    import warp

    found = jax.devices(device)[0]
    return f"{found.device_kind}, {found.client.platform_version}; JAX {jax.__version__}; Warp {warp.__version__}"


def report(device: str, out: Path) -> Table:
    table = [["Job", "Kernel", "Largest difference from the CPU", "First run, s", "Second run, µs a case", "Remarks"]]
    for name in CASES:
        for kernel in ("fused", "xla"):
            try:
                cells, _ = isolated(_measure, name, device, kernel)
            except Exception as error:  # A failure is what the report is for.
                cells = ["", "", "", " ".join(f"{type(error).__name__}: {error}".split())[:400]]
            table.append([name, kernel, *cells])
    return [*table, [isolated(_versions, device)[0]], [f"Please send us {out / 'results.md'}."]]
