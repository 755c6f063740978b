"""Compiling and launching a thread's source with NVIDIA Warp. The same code serves a GPU and Warp's CPU device."""

import functools
import math
import pickle
import tempfile
import threading
from pathlib import Path
from typing import Any, no_type_check

import jax

from jaxbridge.backend.cache import CacheEntry
from jaxbridge.backend.fused.source import NotFusable
from jaxbridge.backend.fused.translation import Fused, Written
from jaxbridge.backend.precision import standard_numerics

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
const long long cases = result_table.shape[2], threads = cases * result_table.shape[1];
const int part = thread / cases, lane = thread % cases;
const double* __restrict__ shared = shared_table.data;
const double* __restrict__ own = own_table.data + lane;
double* __restrict__ results = result_table.data + threads + thread;
float* __restrict__ samples = sample_table.data + cases * sample_table.shape[1] * part + lane;
double work = 0;
"""
_EPILOGUE = "\nresult_table.data[thread] = work;\n"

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
    table, real = wp.array(dtype=wp.float64), wp.float64
    doubles, floats = (wp.array(dtype=dtype, ndim=3) for dtype in (wp.float64, wp.float32))

    # Warp reads the annotations as values, which a type checker cannot follow.
    @wp.func_native(_PROLOGUE + source + _EPILOGUE)
    @no_type_check
    def run_thread(
        shared_table: table, own_table: table, result_table: doubles, sample_table: floats, thread: int, most_work: real
    ) -> None: ...

    # Gradients are part of the source, so Warp need not derive any.
    @wp.kernel(module="unique", enable_backward=False, module_options=options)
    @no_type_check
    def crossings(shared: table, own: table, results: doubles, samples: floats, first: int, most_work: real) -> None:
        run_thread(shared, own, results, samples, first + wp.tid(), most_work)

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


def launch(fused: Fused, count: int, device: Any) -> Written:
    """Run the threads of the first `count` cases."""
    thread = fused.thread
    if thread.refusal:
        raise NotFusable(thread.refusal)
    wp, target, width = _warp(), warp_device(device), fused.own.shape[-1]
    with _building:
        kernel = _loaded_kernel(thread.source, device, target)
    # The tables stay where JAX made them.
    tables = [wp.from_dlpack(each.block_until_ready()).flatten() for each in (fused.shared, fused.own)]
    results = wp.zeros((1 + thread.rows(sampled=False), thread.parts, width), wp.float64, target)
    samples = wp.empty((thread.parts, max(thread.rows(sampled=True), 1), width), wp.float32, target)

    # A launch that meets its limit of work is repeated with fewer threads, each of which may then do more.
    total = count if thread.parts == 1 else thread.parts * width
    first, threads = 0, total
    while first < total:
        threads = min(threads, total - first)
        most_work = _WORK_PER_LAUNCH[device.platform] / max(threads, _FEWEST_THREADS)
        arguments = [*tables, results, samples, first, most_work]
        wp.launch(kernel, threads, arguments, device=target, block_dim=_BLOCK_SIZE[device.platform])
        if results[0].flatten()[first : first + threads].numpy().max() <= most_work:
            first += threads
        elif threads > _FEWEST_THREADS:
            threads = max(threads // 4, _FEWEST_THREADS)
        else:
            raise NotFusable("a crossing is too long for one launch")
    with standard_numerics():
        return Written(*map(jax.dlpack.from_dlpack, (results, samples)))
