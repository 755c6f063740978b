"""An estimate of an A100's work, made without one. It needs `pip install -e ".[gpu-model]"`.

XLA compiles its part of a block of each job for an A100. Its program shows the kernels of each loop, the bytes that
they write, and whether the host must wait to test the loop. The same program, run on the CPU, shows how often each loop
goes round. Warp compiles the fused kernel for sm_80, and counts its operations on the CPU.
"""

import dataclasses
import itertools
import json
import math
import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.jobs import job
from benchmarks.measuring import Table, isolated

JOBS = ("linear", "truss", "moving mass", "half car", "many modes")
# The loops are counted on a few small blocks, which share the same band of speeds among them as the large ones do.
CASES, COUNTED_BLOCKS, COUNTED_WIDTH, MOST_LOOPS = 65_536, 8, 4, 100
# Typical figures for an A100, not measurements. Each byte that is written is taken to be read twice.
LAUNCH_SECONDS, WAIT_SECONDS, BYTES_PER_SECOND = 4e-6, 15e-6, 1.5e12 / 3
# 30 % of its peak in float64. Its peak in float32 is twice that, so such an operation counts as half.
OPERATIONS_PER_SECOND = 0.3 * 9.7e12
# A fused block waits for its tables, for its count of work, and for its results.
FUSED_WAITS = 3
NOTE = (
    "These are estimates from the compiled programs. Nothing ran on a GPU, and the time leaves out the stack's traffic."
)
A100 = """platform_name: "CUDA" device_description_str: "A100" gpu_device_info {
    cuda_compute_capability { major: 8 } core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
    threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
    block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
    registers_per_block_limit: 65536 registers_per_core_limit: 65536
    shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
    l2_cache_size: 41943040 device_memory_size: 85100068864 memory_bandwidth: 2039040000000 }"""


def _blocks(name: str, cases: int, width: int | None = None) -> tuple[Any, list[tuple[Any, ...]]]:
    """The GPU's kernel for a sweep of so many speeds, and the arguments of its first few blocks."""
    import jax

    from jaxbridge.sweep.axes import read_axes
    from jaxbridge.sweep.blocks import gpu_layout
    from jaxbridge.sweep.execution import estimate, planned
    from jaxbridge.sweep.fused_blocks import with_threads
    from jaxbridge.sweep.job import Job
    from jaxbridge.sweep.workers import Threads

    work, options = job(name), {}
    if name == "many modes":
        options = {"quantities": ("displacement", "acceleration"), "at": np.linspace(0.005, 0.995, 100)}
    axes = read_axes({"speed": work.speeds(cases)}, work.bridge.parameters | work.traffic.parameters)
    sweep = Job.build(work.bridge, work.traffic, axes, **options)
    layout = gpu_layout(60e9, fused=True)
    layout = layout if width is None else dataclasses.replace(layout, widths=(width,))
    plan = planned(sweep, layout, estimate(sweep, Threads("cpu")))
    tasks = list(itertools.islice(plan.tasks(), COUNTED_BLOCKS))
    return with_threads(plan.kernel(tasks[0]), "mode"), [jax.tree.map(np.asarray, plan.arguments(t)[0]) for t in tasks]


def _operations(graph: Any) -> float:
    """In one pass through a graph, without its loops."""
    from jaxbridge.backend.jaxprs import ELEMENTWISE, REDUCTIONS, Graph, shape_of

    total = 0.0
    for equation in graph.equations:
        name = equation.primitive.name
        weight = 0.5 if equation.invars and equation.invars[0].aval.dtype == np.float32 else 1
        if isinstance(equation.inner, Graph):
            total += _operations(equation.inner)
        elif name == "dot_general":
            summed = math.prod(
                shape_of(equation.invars[0])[axis] for axis in equation.params["dimension_numbers"][0][0]
            )
            total += weight * 2 * summed * math.prod(shape_of(equation.outvars[0]))
        elif name in ELEMENTWISE or name in REDUCTIONS:
            total += weight * max(math.prod(shape_of(each)) for each in equation.invars)
    return total


def _operations_by_loop(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> np.ndarray:
    """In one pass through each loop, as `_with_loop_counts` numbers them; and last, outside all of them."""
    from jaxbridge.backend.jaxprs import Graph, Loop, traced_graph
    from jaxbridge.backend.precision import standard_numerics

    def bodies(graph: Any) -> Iterator[Any]:
        for equation in graph.equations:
            if isinstance(equation.inner, Loop):
                yield equation.inner.body
                yield from bodies(equation.inner.body)
            elif isinstance(equation.inner, Graph):
                yield from bodies(equation.inner)

    with standard_numerics():
        graph, _ = traced_graph(kernel, *arguments)
    inside = [_operations(each) for each in bodies(graph)]
    return np.array([*inside, *[0] * (MOST_LOOPS - 1 - len(inside)), _operations(graph)])


def _with_loop_counts(kernel: Callable[..., Any], counted: bool) -> Callable[..., Any]:
    """The kernel with a name on each loop. If `counted`, it returns by loop its starts and passes."""
    import jax

    from jaxbridge.backend.jaxprs import Loop, bind, traced_graph, walk

    def run(*arguments: Any) -> Any:
        numbers, counts = itertools.count(), jax.numpy.zeros((MOST_LOOPS, 2)) if counted else None

        def add(counts: Any, number: int, column: int) -> Any:
            return counts.at[number, column].add(1) if counted else None

        def apply(equation: Any, inputs: list[Any]) -> list[Any]:
            nonlocal counts
            if not isinstance(loop := equation.inner, Loop):
                return bind(equation, inputs)
            (tested, fixed, start), number = loop.split(inputs), next(numbers)

            def test(state: Any) -> Any:
                return walk(loop.test, tested + state[1], apply, lambda x: x)[0]

            def body(state: Any) -> Any:
                nonlocal counts
                counts = add(state[0], number, 1)
                carry = walk(loop.body, fixed + state[1], apply, lambda x: x)
                return counts, carry

            with jax.named_scope(f"loop{number}"):
                counts, carry = jax.lax.while_loop(test, body, (add(counts, number, 0), start))
            return carry

        graph, _ = traced_graph(kernel, *arguments)
        outputs = walk(graph, jax.tree.leaves(arguments), apply, lambda x: x)
        return counts if counted else outputs

    return run


def _compiled_for_a100(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    import jax
    from jax.experimental import topologies

    (device,) = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1").devices
    placed = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placed), arguments)
    return jax.jit(kernel).lower(*shapes).compile({"xla_gpu_autotune_level": 0}).as_text()


def _cost(computation: str) -> np.ndarray:
    """The launches, the matrix products among them, and the bytes written, in one run of an HLO computation."""
    total = np.zeros(3)
    for results, rest in re.findall(r" = (.*?) (?:fusion|copy|custom-call|sort)\((.*)", computation):
        arrays = re.findall(r"(pred|[a-z]\d+)\[([\d,]*)\]", results)
        written = sum(
            (1 if kind == "pred" else int(kind[1:]) // 8) * math.prod(int(n) for n in shape.split(",") if n)
            for kind, shape in arrays
        )
        total += (1, "gemm" in rest or "cublas" in rest, written)
    return total


def _totals(program: str, counts: np.ndarray) -> tuple[np.ndarray, float]:
    """The `_cost` of the whole program, and its waits for the host."""
    computations = dict(re.findall(r"^(ENTRY|%?[\w.\-]+) [^\n]*\{\n(.*?)^\}", program, re.S | re.M))
    total, waits = _cost(computations["ENTRY"]), 0.0
    for test, body, rest in re.findall(r" while\(.*?condition=(%?[\w.\-]+), body=(%?[\w.\-]+)(.*)", program):
        entries, trips = counts[int(re.findall(r"loop(\d+)", re.findall(r'op_name="(.*?)"', rest)[0])[-1])]
        total += trips * _cost(computations[body])
        if "known_trip_count" not in rest:
            total += (entries + trips) * _cost(computations[test])
            waits += entries + trips
    return total, waits


def _registers_and_stack(source: str) -> tuple[int, int]:
    """From the attributes REGCOUNT and FRAME_SIZE of the compiled file."""
    from jaxbridge.backend.fused.launch import compile_for_architecture

    with tempfile.TemporaryDirectory() as folder:
        binary = compile_for_architecture(source, 80, Path(folder)).read_bytes()
    found = [re.findall(b"\x04" + code + b"\x08\x00....(....)", binary, re.S) for code in (b"\x2f", b"\x11")]
    registers, stack = (max(int.from_bytes(value, "little") for value in values) for values in found)
    return registers, stack


def _estimate(name: str) -> dict[str, Any]:
    os.environ["JAX_PLATFORMS"] = "cpu"
    warnings.simplefilter("ignore")

    import jax

    from jaxbridge.backend.fused.launch import launch
    from jaxbridge.backend.precision import standard_numerics
    from jaxbridge.backend.programs import run_program_on_device
    from jaxbridge.sweep.kernels import AfterThreads, FusedKernel

    (few, blocks), cpu = _blocks(name, COUNTED_BLOCKS * COUNTED_WIDTH, COUNTED_WIDTH), jax.devices("cpu")[0]
    kernel, (arguments, *_) = _blocks(name, CASES)
    started = time.process_time()
    fused = [run_program_on_device(FusedKernel(few), each, cpu) for each in blocks]
    building, thread, width = time.process_time() - started, fused[0].thread, kernel.width
    written = [launch(each, few.width, cpu) for each in fused]

    # One launch clears the results, and one computes them.
    found = {"cases": width, "launches": 2, "host_waits": FUSED_WAITS, "matrix_products": 0}
    found["operations_per_case"] = thread.parts * np.mean([np.asarray(each.results)[0] for each in written])
    found["bytes_per_case"] = 2 * 8 * thread.parts * (1 + thread.rows(sampled=False))

    def add_xla_program(of_kernel: Callable[[Any], Callable[..., Any]], resident: list[tuple[Any, ...]]) -> None:
        counting = _with_loop_counts(of_kernel(few), counted=True)
        runs = [
            run_program_on_device(counting, each, cpu, resident=own) for each, own in zip(blocks, resident, strict=True)
        ]
        counts = np.mean(jax.device_get(runs), axis=0)
        wide = [jax.ShapeDtypeStruct((*x.shape[:-1], width), x.dtype) for x in resident[0]]
        with standard_numerics():
            program = _compiled_for_a100(_with_loop_counts(of_kernel(kernel), counted=False), (*arguments, *wide))
        (launches, products, stored), waits = _totals(program, counts)
        found["launches"] += launches
        found["host_waits"] += waits
        found["matrix_products"] += products
        found["bytes_per_case"] += stored / width
        # The loops go round as often in the large block, but each pass through them does more.
        passes = np.append(counts[:-1, 1], 1)
        found["operations_per_case"] += passes @ _operations_by_loop(of_kernel(kernel), (*arguments, *wide)) / width

    add_xla_program(lambda own: lambda *given: FusedKernel(own)(*given)[1:], [()] * len(blocks))
    if thread.parts > 1:
        add_xla_program(lambda own: AfterThreads(own, thread), written)
        # As if the threads filled all the room that there is for samples.
        found["bytes_per_case"] += 4 * thread.parts * thread.rows(sampled=True)
        started = time.process_time()
        run_program_on_device(AfterThreads(few, thread), blocks[0], cpu, resident=written[0])
        building += time.process_time() - started
    started = time.process_time()
    found["registers"], found["stack_bytes"] = _registers_and_stack(thread.source)
    found["build_seconds"] = building + time.process_time() - started

    overhead = found["launches"] * LAUNCH_SECONDS + found["host_waits"] * WAIT_SECONDS
    seconds = overhead / width + found["bytes_per_case"] / BYTES_PER_SECOND
    seconds += found["operations_per_case"] / OPERATIONS_PER_SECOND
    estimate = {"kernel": "fused", "estimated_microseconds": round(1e6 * float(seconds), 3)}
    return {key: round(float(value)) for key, value in found.items()} | estimate


def estimates(device: str, out: Path) -> Table:
    found = {name.replace(" ", "_"): isolated(_estimate, name)[0] for name in JOBS}
    columns = {
        "cases": "Cases a block",
        "launches": "Launches",
        "host_waits": "Waits for the host",
        "bytes_per_case": "Bytes written a case",
        "registers": "Registers",
        "stack_bytes": "Stack, bytes",
        "operations_per_case": "Operations a case",
        "build_seconds": "CPU seconds to build",
        "estimated_microseconds": "Estimated µs a case",
    }
    table = [["Job", *columns.values()]]
    for name, each in found.items():
        table.append([name.replace("_", " "), *(f"{each[key]:,}" for key in columns)])
    return [*table, [NOTE], [json.dumps(found)]]
