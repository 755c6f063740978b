"""The cost of histories: a data set of them, and a reverse gradient through `jb.response`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxbridge as jb
from benchmarks.jobs import CONFIGS
from benchmarks.measuring import Table, isolated, warm

AXLES = 47
CASES, TIMES = 256, np.arange(750) / 500
SIGNALS = ["front_axle_acceleration", "rear_axle_acceleration", "body_acceleration"]


def _run_and_gradient(samples: int, duration: float) -> tuple[float, float]:
    """Of a misfit, for a bridge's frequency and damping, the speed, and each axle's load."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    times = np.linspace(0, duration, samples)

    def misfit(x: Any) -> Any:
        bridge = jb.Beam(span=24, mass_per_length=11e3, frequency=x[0], damping_ratio=x[1], modes=3)
        train = jb.Forces(axle_positions=9.0 * np.arange(AXLES), axle_loads=x[3:], speed=x[2])
        return jnp.sum(jb.response(bridge, train, times, quantities="acceleration")["acceleration"] ** 2)

    start = jnp.concatenate([jnp.array([4, 0.015, 480 / duration]), jnp.linspace(150e3, 200e3, AXLES)])
    run, differentiated = (
        warm(lambda f=f: f(start).block_until_ready(), 10) for f in map(jax.jit, (misfit, jax.grad(misfit)))
    )
    return run, differentiated


def gradient(device: str, out: Path) -> Table:
    table = [["Record", "One run, ms", f"Gradient for {AXLES + 3} parameters, in runs", "Memory, GiB"]]
    for samples, duration in ((2_000, 8.0), (100_000, 80.0)):
        (run, differentiated), memory = isolated(_run_and_gradient, samples, duration)
        record = f"{samples:,} samples in {duration:g} s"
        table.append([record, f"{1e3 * run:.1f}", f"{differentiated / run:.1f}", f"{memory:.2f}"])
    return table


def _processor_seconds(function: Callable[[], object]) -> float:
    """The least of several runs, after one that compiles."""
    costs = []
    for _ in range(4):
        start = time.process_time()
        function()
        costs.append(time.process_time() - start)
    return min(costs[1:])


def _data_set_costs(device: str) -> list[float]:
    """Of a half car over a beam of five modes, where each case has its own damage, road and speed."""
    import jax

    jax.config.update("jax_enable_x64", True)
    study, random = jb.read_study(CONFIGS / "drive_by.toml"), np.random.default_rng(0)
    table = {
        "stiffness_loss": random.uniform(0, 0.4, CASES),
        "damage_position": random.uniform(0.1, 0.9, CASES),
        "seed": np.arange(CASES),
        "speed": random.uniform(15, 25, CASES),
    }

    def sweep(times: np.ndarray | None) -> object:
        return jb.run(study.bridge, study.traffic, {"table": table}, quantities=SIGNALS, times=times, device=device)

    @jax.jit
    @jax.vmap
    def mapped(loss: jax.Array, position: jax.Array, seed: jax.Array, speed: jax.Array) -> dict[str, jax.Array]:
        bridge = study.bridge.replace(stiffness_loss=loss, damage_position=position)
        return jb.response(bridge, study.traffic.replace(seed=seed, speed=speed), TIMES, quantities=SIGNALS)

    ways = (lambda: sweep(None), lambda: sweep(TIMES), lambda: jax.block_until_ready(mapped(*table.values())))
    return [_processor_seconds(each) / CASES for each in ways]


def data_set(device: str, out: Path) -> Table:
    costs, _ = isolated(_data_set_costs, device)
    ways = ("`run`, peaks only", f"`run` with {len(TIMES)} times", "`response` under `vmap`")
    rows = [[way, f"{1e3 * cost:.1f}"] for way, cost in zip(ways, costs, strict=True)]
    return [["Drive-by data set", "Processor time for a case, ms"], *rows]
