"""The program that a GPU would get: lowered for CUDA, and run on the CPU beside the CPU's own."""

import jax
import numpy as np
import pytest
from support import BEAM, BOTH, SPEEDS, STUDY, TRAIN, cli, close, job_of, models
from test_matrix import BRIDGES, TRAFFIC

import jaxbridge as jb
from jaxbridge.backend import programs, tuning
from jaxbridge.sweep.blocks import gpu_layout
from jaxbridge.sweep.execution import execute
from jaxbridge.sweep.model_digest import model_digest
from jaxbridge.sweep.plan import Plan
from jaxbridge.sweep.workers import Threads

LAYOUT = gpu_layout(16e9)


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


@pytest.mark.usefixtures("quick_compile")
@pytest.mark.parametrize(
    ("bridge", "traffic", "options"),
    [
        ("beam", "forces", {"quantities": BOTH}),
        ("truss_beam", "forces", {}),
        ("beam", "masses", {"gradients": "span"}),
        ("beam", "half_car", {}),
    ],
)
def test_the_gpus_program_gives_the_cpus_numbers(bridge, traffic, options, monkeypatch):
    """The cases differ in their spans and speeds, so each goes through its loops at its own pace."""
    axes = {"span": [21, 31], "speed": [12, 37, 90]}
    job = job_of(BRIDGES[bridge]().replace(modes=2), TRAFFIC[traffic](), axes, **options)
    workers = Threads("cpu")
    expected = execute(job, workers).outputs
    workers.layout = LAYOUT
    monkeypatch.setattr(programs, "_loaded", {})
    found = execute(job, workers).outputs
    assert all(isinstance(slot.program, programs.Program) for slot in programs._loaded.values()), "the plain path ran"
    assert not found["status"].any()
    for name in expected:
        close(found[name], expected[name], 1e-9)


def test_a_gpus_block_holds_cases_of_different_bridges():
    job = job_of(BEAM, TRAIN, {"span": np.linspace(10, 40, 5000), "speed": SPEEDS})
    assert Plan(job, LAYOUT).groups[0].width > 10_000


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_an_absent_gpu_is_an_error(study):
    result = cli("run", study(STUDY), "--device", "gpu")
    assert result.exit_code == 2 and "sees no GPU" in result.output
