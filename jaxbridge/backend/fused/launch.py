"""Compiling and launching a thread's source with NVIDIA Warp. The same code serves a GPU and Warp's CPU device."""

import functools
import math
import pickle
import tempfile
import threading
from pathlib import Path
from typing import Any, no_type_check

import numpy as np

from jaxbridge.backend.cache import CacheEntry
from jaxbridge.backend.fused.source import NotFusable
from jaxbridge.backend.fused.translation import Fused

# The operations of all the threads of one launch. A desktop GPU does so many in float64 in about a second, and one
# that drives a display resets itself after two.
_WORK_PER_LAUNCH = {"cpu": math.inf, "gpu": 2e11}
# Fewer threads than this would not end a launch any sooner.
_FEWEST_THREADS = 1024
# Threads in a block. Warp compiles for one size, and its CPU device has only the one.
_BLOCK_SIZE = {"cpu": 1, "gpu": 128}
_PROLOGUE = """
#ifdef __clang__
#pragma clang diagnostic ignored "-Weverything"
#endif
const long long stride = width;
const double* __restrict__ shared = shared_table.data;
const double* __restrict__ own = own_table.data + lane;
double* __restrict__ results = result_table.data + stride + lane;
double work = 0;
"""
_EPILOGUE = "\nresult_table.data[lane] = work;\n"

# Warp cannot build two kernels at once.
_building = threading.Lock()


@functools.cache
def _warp() -> Any:
    try:
        import warp
    except ImportError:
        raise NotFusable('NVIDIA Warp is not installed: run pip install "jaxbridge[fused]"') from None
    warp.config.log_level = max(warp.config.log_level, warp.LOG_WARNING)
    warp.init()
    return warp


def warp_device(device: Any) -> str:
    """Warp's name for a device of JAX."""
    with _building:
        wp = _warp()
    if device.platform == "cpu":
        return "cpu"
    if not wp.is_cuda_available():
        raise NotFusable(f"Warp {wp.__version__} cannot use this GPU's driver, which may be too old for it")
    return f"cuda:{device.local_hardware_id}"


def warp_kernel(source: str, platform: str) -> Any:
    wp = _warp()
    options = {"block_dim": _BLOCK_SIZE[platform], "cpu_compiler_flags": ""}
    table = wp.array(dtype=wp.float64)

    # Warp reads the annotations as values, which a type checker cannot follow.
    @wp.func_native(_PROLOGUE + source + _EPILOGUE)
    @no_type_check
    def solve_case(
        shared_table: table, own_table: table, result_table: table, lane: int, width: int, most_work: wp.float64
    ) -> None: ...

    # Gradients are part of the source, so Warp need not derive any.
    @wp.kernel(module="unique", enable_backward=False, module_options=options)
    @no_type_check
    def crossings(shared: table, own: table, results: table, first: int, width: int, most_work: wp.float64) -> None:
        solve_case(shared, own, results, first + wp.tid(), width, most_work)

    return crossings


def compile_for_architecture(source: str, architecture: int, folder: Path) -> Path:
    """The machine code for a GPU such as sm_80, which need not be present."""
    module = warp_kernel(source, "gpu").module
    (path,) = _warp().compile_aot_module(module, arch=architecture, module_dir=folder / "kernel", use_ptx=False)
    return Path(path)


@functools.lru_cache(64)
def _loaded_kernel(source: str, device: Any, target: str) -> Any:
    """Warp builds in a folder of this process alone, and the files are kept in our own cache."""
    wp, kernel = _warp(), warp_kernel(source, device.platform)
    entry = CacheEntry(f"warp {wp.__version__} {source}", device)
    with tempfile.TemporaryDirectory() as temporary:
        folder, stored = Path(temporary, "kernel"), entry.read()
        if stored is None:
            wp.compile_aot_module(kernel.module, target, module_dir=folder)
            built = [each for each in folder.iterdir() if each.is_file() and each.suffix not in (".cpp", ".cu")]
            entry.write(pickle.dumps({each.name: each.read_bytes() for each in built}))
        else:
            folder.mkdir()
            for name, content in pickle.loads(stored).items():
                (folder / name).write_bytes(content)
        wp.load_aot_module(kernel.module, target, module_dir=folder)
    return kernel


def launch(fused: Fused, count: int, device: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The results of the first `count` cases, with the cases on the last axis; and the operations that each took."""
    if fused.thread.refusal:
        raise NotFusable(fused.thread.refusal)
    wp, target, width = _warp(), warp_device(device), fused.own.shape[-1]
    with _building:
        kernel = _loaded_kernel(fused.thread.source, device, target)
    sizes = [1, *(math.prod(shape) for _, shape, _ in fused.thread.results)]
    # The tables stay where JAX made them.
    tables = [wp.from_dlpack(each.block_until_ready()).flatten() for each in (fused.shared, fused.own)]
    results = wp.zeros(sum(sizes) * width, wp.float64, target)

    # A launch that meets its limit of work is repeated with fewer threads, each of which may then do more.
    first, threads = 0, count
    while first < count:
        threads = min(threads, count - first)
        most_work = _WORK_PER_LAUNCH[device.platform] / max(threads, _FEWEST_THREADS)
        arguments = [*tables, results, first, width, most_work]
        wp.launch(kernel, threads, arguments, device=target, block_dim=_BLOCK_SIZE[device.platform])
        if results[first : first + threads].numpy().max() <= most_work:
            first += threads
        elif threads > _FEWEST_THREADS:
            threads = max(threads // 4, _FEWEST_THREADS)
        else:
            raise NotFusable("a crossing is too long for one launch")

    work, *rows = np.split(results.numpy().reshape(-1, width)[:, :count].copy(), np.cumsum(sizes[:-1]))
    found = zip(fused.thread.results, rows, strict=True)
    return {name: each.reshape(*shape, count).astype(dtype) for (name, shape, dtype), each in found}, work[0]
