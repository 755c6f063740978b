"""LAPACK calls on stacks of matrices can deadlock XLA's threads, so no CPU program may hold one."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from support import ROOT, process

import jaxbridge as jb
from jaxbridge.backend.lapack import one_matrix_at_a_time

pytestmark = pytest.mark.slow

ARCH = ROOT / "configs" / "arch.toml"


def largest_stack(function, *arguments):
    text = jax.jit(function).lower(*arguments).as_text()
    shapes = re.findall(r"@lapack_.* : \(tensor<((?:\d+x)+)", text)
    return max(math.prod(map(int, shape.split("x")[:-3])) for shape in shapes)


def test_stacks_are_undone_inside_loops_branches_and_solves():
    def algebra(matrices):
        def step(_, total):
            lower = jax.lax.cond(total.sum() >= 0, jnp.linalg.cholesky, jnp.zeros_like, matrices)
            return total + jnp.linalg.solve(matrices, lower) ** 2

        total = jax.lax.fori_loop(0, 2, step, jnp.zeros_like(matrices))
        return total, jnp.linalg.eigvalsh(matrices), jnp.linalg.svdvals(matrices), abs(jnp.linalg.qr(matrices).Q)

    roots = np.random.default_rng(0).normal(size=(2, 3, 4, 4))
    matrices = roots @ roots.swapaxes(-1, -2) + np.eye(4)
    values = np.linalg.eigvalsh(matrices)
    total = 2 * np.linalg.solve(matrices, np.linalg.cholesky(matrices)) ** 2
    expected = (total, values, values[..., ::-1], abs(np.linalg.qr(matrices)[0]))
    with jax.enable_x64(True):
        assert largest_stack(one_matrix_at_a_time(algebra, "gpu"), matrices) == 6
        assert largest_stack(one_matrix_at_a_time(algebra, "cpu"), matrices) == 1
        for found, right in zip(jax.jit(one_matrix_at_a_time(algebra, "cpu"))(matrices), expected, strict=True):
            np.testing.assert_allclose(found, right, atol=1e-12)


def test_a_users_own_vmap_makes_no_stack():
    arch = jb.read_study(ARCH).bridge

    def peak(angle):
        force, solver = jb.Forces(axle_load=1e5, speed=40), jb.Solver(method="exact")
        return jb.crossing(arch.replace(angle=angle), force, solver=solver)["displacement"][0]

    assert largest_stack(jax.vmap(jax.vmap(jax.grad(peak))), np.full((2, 3), 0.5)) == 1


def test_a_sweep_of_many_arches_ends(tmp_path):
    """In its own process, which can be killed if it hangs."""
    assert process("run", ARCH, "--out", tmp_path, timeout=300).returncode == 0
    results = xr.load_dataset(tmp_path / "results.nc")
    assert results.status.size == 41 * 64 and not results.status.any()
