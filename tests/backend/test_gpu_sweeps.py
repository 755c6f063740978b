"""The programs that a GPU would get: compiled for CUDA, and run on the CPU beside the CPU's own."""

import importlib.util

import jax
import numpy as np
import pytest
from reference import sine_modes, sine_peaks
from support import BEAM, BOTH, CASES, SPEEDS, STUDY, TRAIN, cli, close, job_of, models, read_csv, sine_deck, sweep
from test_matrix import BRIDGES, TRAFFIC

import jaxbridge as jb
from jaxbridge.backend import tuning
from jaxbridge.backend.fused.launch import compile_for_architecture
from jaxbridge.sweep import fused_blocks
from jaxbridge.sweep.blocks import gpu_layout
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.sweep.plan import Plan

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

LAYOUT = gpu_layout(16e9, fused=False)
needs_warp = pytest.mark.skipif(not importlib.util.find_spec("warp"), reason="Warp is not installed")


@pytest.mark.parametrize(
    ("bridge", "traffic", "method", "precision", "gradients"),
    [
        ("beam", "forces", "exact", "float32", ()),
        ("beam", "forces", "exact", "float32", "span"),
        ("truss_beam", "forces", "exponential", "float64", "mass_per_length"),
        ("curved_beam", "masses", "rk4", "float32", "radius"),
        ("arch", "half_car", "rk4", "float64", "mass_per_length"),
        ("modal", "sprung_mass", "newmark", "float64", "speed"),
        ("track", "forces", "auto", "float64", "mass_per_length"),
    ],
)
def test_everything_lowers_for_cuda(bridge, traffic, method, precision, gradients):
    way = models("track_radius")[0] if bridge == "track" else BRIDGES[bridge]()
    moving = TRAFFIC[traffic]().replace(**{"roughness": "ISO-A"} if traffic == "sprung_mass" else {})
    solver = jb.Solver(method=method, precision=precision)
    plan = Plan(job_of(way, moving, {"speed": SPEEDS}, gradients=gradients, solver=solver), LAYOUT)
    task = next(plan.tasks())
    model_digest(plan.groups[0].template)  # This makes the models pytrees.
    with jax.enable_x64(True):
        text = jax.export.export(jax.jit(plan.kernel(task)), platforms=["cuda"])(*plan.arguments(task)[0]).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text and "lapack" not in text
    # Gradients are always computed in float64.
    assert ("xf32>" in text) == (precision == "float32" and not gradients)
    assert tuning.compiler_options("gpu") == tuning.backend_options("gpu") == {}


@pytest.fixture
def sources(monkeypatch):
    """Asks for fused kernels, and collects the source of each that is launched."""
    found, launch = [], fused_blocks.launch
    monkeypatch.setenv("JAXBRIDGE_KERNEL", "fused")
    monkeypatch.setattr(fused_blocks, "launch", lambda *given: found.append(given[0].thread.source) or launch(*given))
    return found


def small_sweep(bridge, traffic, **options):
    """The cases differ in their spans and speeds, so each has its own tables."""
    axes = {"span": [21, 31], "speed": [12, 37, 90]}
    return jb.run(BRIDGES[bridge]().replace(modes=2), TRAFFIC[traffic](), axes, **options)


@needs_warp
@pytest.mark.parametrize(
    ("bridge", "traffic", "options", "tolerance"),
    [
        ("truss_beam", "forces", {"gradients": "span"}, 1e-9),
        ("beam", "sprung_mass", {"solver": jb.Solver(precision="float32")}, 1e-4),
    ],
)
def test_a_fused_kernel_gives_xlas_numbers(bridge, traffic, options, tolerance, sources, monkeypatch):
    found = small_sweep(bridge, traffic, **options)
    monkeypatch.setenv("JAXBRIDGE_KERNEL", "xla")
    expected = small_sweep(bridge, traffic, **options)
    assert (found.kernel, expected.kernel) == ("fused", "xla") and not found.status.any()
    assert ("float " in sources[0]) == ("solver" in options)
    for name in expected:
        close(found[name], expected[name], tolerance)


@needs_warp
def test_a_fused_kernel_gives_scipys_numbers_and_compiles_for_an_a100(sources, tmp_path):
    case = "mass_train"
    assert cli("run", CASES / f"{case}.toml", "--out", tmp_path).exit_code == 0
    for found, expected in zip(read_csv(tmp_path / "results.csv"), read_csv(CASES / f"{case}.csv"), strict=True):
        close(float(found["displacement"]), float(expected["displacement"]), 0.002)
    assert compile_for_architecture(sources[0], 80, tmp_path).read_bytes().startswith(b"\x7fELF")


@needs_warp
def test_a_kernel_that_differs_from_the_cpu_is_not_used(sources, monkeypatch):
    launch = fused_blocks.launch

    def sweep():
        return jb.run(BEAM.replace(modes=1), TRAIN, {"speed": [30, 60, 90]}, quantities="acceleration")

    def faulty(*given):
        written = launch(*given)
        return written._replace(results=1.1 * np.asarray(written.results))

    monkeypatch.setattr(fused_blocks, "_COMPARED_ON", {"cpu"})
    with monkeypatch.context() as patch:
        patch.setattr(fused_blocks, "launch", faulty)
        with pytest.raises(jb.InputError, match="acceleration differs from that of the CPU"):
            sweep()
        patch.setattr(fused_blocks, "chosen_kernel", lambda: "auto")
        with pytest.warns(jb.StudyWarning, match="runs by vmap"):
            by_vmap = sweep()
    fused = sweep()
    assert (by_vmap.kernel, fused.kernel) == ("xla", "fused")
    close(by_vmap.acceleration, fused.acceleration, 1e-9)


@needs_warp
def test_many_modes_get_a_thread_each_and_their_points_come_from_products(sources, tmp_path):
    """The modes are close together, so that they beat, and some peaks come long after the axles."""
    numbers = np.arange(12)
    modes = {"frequency": 4 + 0.21 * numbers**1.8, "modal_mass": np.full(12, 2e5), "half_waves": 1 + numbers % 3}
    bridge, reference = sine_deck(tmp_path, span=24, damping_ratio=0.004, **modes)
    at, speeds = np.linspace(0.03, 0.9, 11), [31, 72, 140]
    found = jb.run(bridge, TRAIN, {"speed": speeds}, quantities=BOTH, at=at, peak_times=True)
    assert found.kernel == "fused" and len(sources) == 1 and "samples[" in sources[0]
    for k, speed in enumerate(speeds):
        for name, order, tolerance in (("displacement", 0, 0.002), ("acceleration", 2, 0.01)):
            case = reference | {"speed": speed, "at": at, "order": order}
            close(found[name][k], sine_peaks(**case, periods=60, samples=20_000), tolerance)
            close(abs(np.diagonal(sine_modes(found[f"{name}_time"].values[k], **case))), found[name][k], tolerance)
    assert compile_for_architecture(sources[0], 80, tmp_path).read_bytes().startswith(b"\x7fELF")


def test_an_unknown_kernel_is_refused(monkeypatch):
    monkeypatch.setenv("JAXBRIDGE_KERNEL", "fuse")
    with pytest.raises(jb.InputError, match=r"JAXBRIDGE_KERNEL.*fused"):
        sweep()


def test_a_gpus_block_holds_cases_of_different_bridges():
    job = job_of(BEAM, TRAIN, {"span": np.linspace(10, 40, 5000), "speed": SPEEDS})
    assert Plan(job, LAYOUT).groups[0].width > 10_000


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_an_absent_gpu_is_an_error(study):
    result = cli("run", study(STUDY), "--device", "gpu")
    assert result.exit_code == 2 and "sees no GPU" in result.output
