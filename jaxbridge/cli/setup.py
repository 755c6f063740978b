"""The commands for getting started: init and doctor."""

import math
import platform
import time
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from jaxbridge._version import __version__
from jaxbridge.api.run import run
from jaxbridge.backend.devices import cores, find_devices
from jaxbridge.bridges.beam import Beam
from jaxbridge.cli.terminal import Exit, say
from jaxbridge.core.errors import InputError
from jaxbridge.core.quantities import FORCE_TOLERANCE
from jaxbridge.core.request import Solver
from jaxbridge.sweep.blocks import layout_for
from jaxbridge.traffic.forces import Forces


def init(path: Path, check: bool) -> Exit:
    example, verb = ("example_check.toml", "check") if check else ("example.toml", "run")
    path = path / "study.toml" if path.is_dir() else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(resources.files("jaxbridge.study").joinpath(example).read_bytes())
    except OSError as error:
        raise InputError("", f"the file cannot be made ({error.strerror})", "Give another name", path) from None
    say(f"Wrote {path}. Next: jaxbridge {verb} {path} --out results")
    if not check:
        say("For the verification of a railway bridge, start from `jaxbridge init --check`.")
    return Exit.OK


def doctor(device: str) -> Exit:
    devices = find_devices(device)
    from jaxbridge.backend.cache import cache_folder
    from jaxbridge.backend.tuning import describe_tuning

    layout = layout_for(devices[0])
    say(
        f"jaxbridge {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}",
        ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "jaxlib", "numpy", "optax", "xarray")),
        f"Devices: {', '.join(f'{each} ({each.device_kind})' for each in devices)}; {cores()} CPU cores",
        f"Cases that run side by side: up to {layout.widths[-1]:,}",
        f"Kernels: {'fused, with a thread for each case' if layout.fused else 'those that JAX makes of vmap'}",
        f"Compilation cache: {cache_folder() or 'off'}",
    )
    # One force on one undamped mode. Below S = 1 the peak comes while it is on the span.
    beam = Beam(span=20, mass_per_length=1e4, frequency=5, damping_ratio=0, modes=1)
    speeds, phase = np.linspace(0.1, 0.9, 64), np.linspace(0, math.pi, 20_001)[:, None]
    exact = (np.sin(phase) - speeds * np.sin(phase / speeds)).max(axis=0) / (1 - speeds**2)
    verdicts = []
    for method in ("exact", "rk4"):
        found = run(
            beam,
            Forces(axle_load=1e5),
            {"speed_parameter": speeds},
            quantities="drf",
            solver=Solver(method=method),
            device=device,
        )
        error = np.abs(found["drf"].values[:, 0] / exact - 1).max()
        verdicts.append("ok" if error <= FORCE_TOLERANCE else "FAILED")
        say(f"Self-check, {method}: largest error {error:.1e} against the closed form: {verdicts[-1]}")
    if devices[0].platform != "cpu":
        verdicts.append(compare_with_cpu(device))
    # Only now is it known whether the tuned path works here.
    say(*describe_tuning(devices[0].platform))
    return Exit.FAILED if "FAILED" in verdicts else Exit.OK


def compare_with_cpu(device: str, cases: int = 2**18) -> str:
    """Run a nonlinear truss on the device, and some of its cases on the CPU. Print both speeds; return the verdict."""
    from jaxbridge.sweep.self_check import sample_truss

    say("Comparing with the CPU. Compiling may take a few minutes.")
    bridge = sample_truss()
    train, speeds = Forces(axle_load=2e5, axle_count=20, axle_spacing=18), np.linspace(30, 105, cases)

    def measure(device: str, speeds: np.ndarray) -> np.ndarray:
        run(bridge, train, {"speed": speeds}, device=device)
        started = time.perf_counter()
        found = run(bridge, train, {"speed": speeds}, device=device)
        rate = len(speeds) / (time.perf_counter() - started)
        say(f"Throughput on '{device}': {rate:,.0f} crossings a second, by the kernel '{found.attrs['kernel']}'")
        return found["displacement"].values

    difference = np.abs(measure(device, speeds)[::16] / measure("cpu", speeds[::16]) - 1).max()
    verdict = "ok" if difference <= FORCE_TOLERANCE else "FAILED"
    say(f"Largest difference from the CPU: {difference:.1e}: {verdict}")
    return verdict
