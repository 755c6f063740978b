"""All that touches JAX's internals: the program cache, the compiler options and the workarounds.

CI also runs this file on the newest releases of Python and JAX.
"""

import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BEAM, BOTH, ROOT, SPEEDS, TRAIN, close, models, sweep

import jaxbridge as jb
from jaxbridge.backend import batching, compilation, programs, tuning
from jaxbridge.backend.cache import CacheEntry, cache_folder
from jaxbridge.backend.interruption import Interruption, not_interrupted
from jaxbridge.sweep import self_check
from jaxbridge.sweep.checkpoints import fingerprint
from jaxbridge.sweep.job import Job


@dataclass(frozen=True)
class Doubling:
    def __call__(self, x):
        return 2 * x


def cpu():
    return jax.devices("cpu")[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("JAXBRIDGE_CACHE", str(tmp_path))
    return cache_folder()


@pytest.fixture
def doubled(folder, monkeypatch):
    """Runs a small program as a new process would, with nothing in memory."""

    def run():
        monkeypatch.setattr(programs, "_loaded", {})
        return programs.run_program(Doubling(), (np.float64(24),), cpu())

    return run


def in_new_process(code, **environment):
    path = os.pathsep.join([str(ROOT / "tests"), os.path.dirname(__file__), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"PYTHONPATH": path} | {name: str(value) for name, value in environment.items()}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_a_stored_program_is_used(doubled, folder, monkeypatch):
    assert doubled() == 48 and len(list(folder.iterdir())) == 1
    monkeypatch.setattr(programs, "compile_tuned", None)
    assert doubled() == 48
    (slot,) = programs._loaded.values()
    assert isinstance(slot.program, compilation.Program)


def test_a_program_compiled_with_other_settings_is_stored_apart(doubled, folder):
    before = jax.config.values["jax_disable_most_optimizations"]
    try:
        for setting in (False, True, False):
            jax.config.update("jax_disable_most_optimizations", setting)
            assert doubled() == 48
    finally:
        jax.config.update("jax_disable_most_optimizations", before)
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize("fault", ["cut short", "not a program"])
def test_a_stored_program_that_fails_is_compiled_again(doubled, folder, fault):
    doubled()
    (stored,) = folder.iterdir()
    if fault == "cut short":
        stored.write_bytes(stored.read_bytes()[:100])
    else:
        entry = CacheEntry("", cpu())
        entry.path = stored
        entry.write(b"sound checksum, wrong contents")
    assert doubled() == 48 and stored.stat().st_size > 1000


def test_a_cache_that_cannot_be_used_safely_is_ignored(doubled, folder, monkeypatch):
    folder.chmod(0o777)
    assert doubled() == 48 and not list(folder.iterdir())
    (file := folder / "file").touch()
    monkeypatch.setenv("JAXBRIDGE_CACHE", str(file))
    assert doubled() == 48


@pytest.mark.slow
def test_a_new_process_compiles_nothing_for_a_sweep_or_for_modes_that_call_lapack(monkeypatch):
    monkeypatch.setattr(programs, "_loaded", {})
    expected = [sweep().displacement.max().item(), jb.modes(models("truss_modes")[0]).frequency[0].item()]
    code = (
        "from test_backend import *\n"
        "programs.compile_tuned = lambda *_: sys.exit('compiled again')\n"
        "print(sweep().displacement.max().item(), jb.modes(models('truss_modes')[0]).frequency[0].item())"
    )
    assert list(map(float, in_new_process(code))) == expected


@pytest.mark.slow
def test_jaxs_own_cache_and_an_early_start_of_jax_change_nothing(tmp_path):
    """The second process has a hit in JAX's cache and a miss in ours. The third loads what the second stored."""
    code = (
        "import os, jax; jax.devices()\n"
        "from test_backend import *\n"
        "print(programs.run_program(Doubling(), (np.float64(24),), cpu()), os.environ.get('XLA_FLAGS', 'untouched'))\n"
        "print(*(type(slot.program).__name__ for slot in programs._loaded.values()))"
    )
    theirs = {"JAX_COMPILATION_CACHE_DIR": tmp_path / "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0}
    expected = ["48.0", os.environ.get("XLA_FLAGS", "untouched"), "Program"]
    for ours in ("first", "second", "second"):
        assert in_new_process(code, JAXBRIDGE_CACHE=tmp_path / ours, **theirs) == expected


@pytest.mark.parametrize("function", [jb.history, jb.run])
def test_a_traced_value_is_refused_before_anything_is_stored(function, folder):
    with pytest.raises(jb.InputError, match=r"span.*tracing.*crossing"):
        jax.grad(lambda span: function(BEAM.replace(span=span), TRAIN.replace(speed=60)).displacement.max())(24.0)
    assert not list(folder.iterdir())


RIGIDITY = 2.5e10


@jax.jit
def modal_stiffness(k, span):
    return RIGIDITY * k**4 * span / 2


class BeamThatReadsAGlobal(jb.Bridge):
    span = jb.parameter("m", "Length", above=0)

    def structure(self):
        k, mass = np.ones(1) * np.pi / self.span, np.ones(1) * 11e3 * self.span / 2
        stiffness = modal_stiffness(k, self.span)
        damping = 0.1 * jnp.sqrt(mass * stiffness)
        return jb.Structure(
            length=self.span,
            mass=mass,
            damping=damping,
            stiffness=stiffness,
            shapes=lambda x: jnp.sin(k * x),
            wavenumber=k[0],
        )


@pytest.mark.usefixtures("quick_compile")
@pytest.mark.slow
def test_programs_and_checkpoints_follow_a_global_that_a_users_bridge_reads(monkeypatch, tmp_path):
    bridge, crawl, keys = BeamThatReadsAGlobal(span=24), jb.Forces(axle_load=270e3, speed=0.1), set()
    for rigidity in (2.5e10, 5e10):
        monkeypatch.setitem(globals(), "RIGIDITY", rigidity)
        static = 2 * 270e3 * 24**3 / (np.pi**4 * rigidity)
        close(jb.run(bridge, crawl, checkpoint=tmp_path).displacement, static, 0.002)
        keys |= {fingerprint(Job.build(bridge, crawl)) for _ in range(2)}
    assert len(keys) == 2


def test_an_unknown_compiler_option_leaves_the_others_in_force(monkeypatch):
    used, build = [], compilation._options
    known = {"xla_cpu_prefer_vector_width": 512}
    monkeypatch.setattr(tuning, "compiler_options", lambda _: {"xla_not_in_any_release": True} | known)
    monkeypatch.setattr(compilation, "_options", lambda *given: used.append(given[1]) or build(*given))
    with jax.enable_x64(True):
        assert compilation.compile_tuned(lambda x: 2 * x, (np.ones(1),), cpu())(np.ones(1)) == 2
    assert used[-1] == known


def test_the_switch_turns_off_the_tuning_and_the_cache(doubled, folder, monkeypatch):
    monkeypatch.setenv("JAXBRIDGE_TUNING", "off")
    monkeypatch.setattr(batching, "_Mapper", None)
    assert doubled() == 48 and not list(folder.iterdir())
    assert batching.over_lanes(jnp.sum, np.ones((3, 2)), 2).tolist() == [3, 3]


@pytest.fixture
def newer_release(folder, monkeypatch):
    monkeypatch.setattr(tuning, "NEWEST_TESTED", (0, 0, 0))
    monkeypatch.setattr(tuning, "_failed_self_check", False)
    monkeypatch.setattr(self_check, "_checked", set())


@pytest.mark.usefixtures("newer_release", "quick_compile")
@pytest.mark.slow
def test_the_plain_path_gives_the_same_results_and_a_newer_release_is_checked_only_once(monkeypatch):
    results, small_sweep = [], self_check._small_sweep
    monkeypatch.setattr(self_check, "_small_sweep", lambda device: results.append(small_sweep(device)) or results[-1])
    self_check.check_new_release(cpu())
    for name in BOTH:
        close(results[0][name], results[1][name], 1e-9)
    monkeypatch.setattr(self_check, "_checked", set())
    monkeypatch.setattr(self_check, "_small_sweep", None)
    self_check.check_new_release(cpu())
    assert tuning.is_tuned()


@pytest.mark.usefixtures("newer_release")
@pytest.mark.parametrize("tuned", [lambda: 1.001, lambda: np.nan, lambda: 1 / 0], ids=["differs", "nan", "raises"])
def test_a_newer_release_that_fails_its_check_takes_the_plain_path(tuned, monkeypatch):
    monkeypatch.setattr(self_check, "_small_sweep", lambda _: {"peak": tuned() if tuning.is_tuned() else 1.0})
    with pytest.warns(jb.StudyWarning, match="plain path is used"):
        self_check.check_new_release(cpu())
    assert not tuning.is_tuned()


@pytest.mark.usefixtures("quick_compile")
@pytest.mark.slow
def test_strict_promotion_is_no_obstacle():
    """The settings are global here, as a user sets them, so that the worker threads see them too."""
    truss, train = models("truss_modes", modes=2)
    try:
        jax.config.update("jax_numpy_rank_promotion", "raise")
        jax.config.update("jax_numpy_dtype_promotion", "strict")
        assert not jb.run(truss, train, {"speed": SPEEDS[:3]}).status.any()
        jax.eval_shape(jax.grad(lambda span: jb.crossing(truss.replace(span=span), train)["displacement"][0]), 24.0)
    finally:
        jax.config.update("jax_numpy_rank_promotion", "allow")
        jax.config.update("jax_numpy_dtype_promotion", "standard")


def test_lanes_agree_with_vmap_around_an_inner_vmap():
    matrix = np.arange(12.0).reshape(3, 4) / 10

    def function(x):
        outer = jnp.outer(x, x[::-1]) @ matrix
        halved = jax.vmap(lambda v: jax.lax.while_loop(lambda v: v > 0.5, lambda v: v / 2, v))(jnp.abs(outer).sum(0))
        return jnp.concatenate([halved, jnp.sort(x), jnp.einsum("ij,ij->j", outer, outer), outer.T.max(1)[1:]])

    inputs = np.random.default_rng(0).normal(size=(3, 5)).astype("float32")
    found = jax.jit(lambda x: batching.over_lanes(function, x, 5))(inputs)
    close(found, jax.jit(jax.vmap(function, 1, 1))(inputs), 1e-4)


def test_lanes_agree_with_vmap_for_loops_sums_and_products_of_any_size():
    random = np.random.default_rng(0)
    small, large, vectors = (random.normal(size=size) for size in ((3, 45), (101, 45), (45, 8)))

    def function(x):
        halved = jax.lax.while_loop(lambda y: jnp.abs(y).max() > 0.6, lambda y: y / 2, x)
        return small @ x, x @ large.T, large @ jnp.stack([x, halved], 1), x @ halved, jnp.max(x[:19]), jnp.sort(x)

    with jax.enable_x64(True):
        found = jax.jit(lambda every: batching.over_lanes(function, every, 8))(vectors)
        expected = jax.jit(jax.vmap(function, -1, -1))(vectors)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-12)


def test_a_fall_back_from_the_tuned_path_is_reported(doubled, folder, monkeypatch):
    monkeypatch.setattr(programs, "compile_tuned", lambda *_: 1 / 0)
    monkeypatch.setattr(tuning, "_faults", [])
    with pytest.warns(jb.StudyWarning, match=r"ZeroDivisionError.*plain path"):
        assert doubled() == 48
    assert "failed, so the plain path ran" in tuning.describe_tuning("cpu")[0]


@dataclass(frozen=True)
class Countdown:
    def __call__(self, count):
        return jax.lax.while_loop(lambda left: (left > 0) & not_interrupted(left), lambda left: left - 1, count)


def test_a_program_that_is_running_can_be_stopped():
    """Taking one from 1e300 changes nothing, so only the interruption can end that loop."""
    interruption = Interruption()
    assert programs.run_program(Countdown(), (np.float64(3),), cpu()) == 0
    threading.Timer(0.2, interruption.request).start()
    with interruption.applied(), pytest.raises(CancelledError):
        programs.run_program(Countdown(), (np.float64(1e300),), cpu())
