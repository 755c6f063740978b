"""Each test shows that a workaround in `backend` is still needed. When one fails on a new JAX, that workaround can go.

They read the programs that XLA makes, and time nothing. CI also runs this file on the newest release of JAX.
"""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxbridge.backend import batching, compilation, tuning


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def plain(function, example):
    return jax.jit(function).lower(example).compile().as_text()


def tuned(function, example):
    return (
        compilation.compile_tuned(function, (example,), jax.devices("cpu")[0]).executable.hlo_modules()[0].to_string()
    )


def test_vmap_still_puts_the_cases_first():
    def one(x):
        return jax.lax.fori_loop(0, x[0].astype(int), lambda _, y: jnp.sin(y), x)

    def carried(function):
        return set(re.findall(r"f64\[\d+,\d+\]", re.search(r"= (.*) while\(", plain(function, np.ones((3, 32))))[1]))

    assert carried(jax.vmap(one, -1, -1)) == {"f64[32,3]"}
    assert carried(lambda x: batching.over_lanes(one, x, 32)) == {"f64[3,32]"}


def test_xla_still_repeats_cheap_work_for_each_use():
    def two_uses(x):
        for _ in range(4):
            x = x * x - 0.3
        return x[:5] + 1, x[3:] * 2

    def kept(x):
        return batching.without_repeats(lambda: two_uses(x))

    assert plain(two_uses, np.ones(64)).count(" multiply(") > tuned(kept, np.ones(64)).count(" multiply(")


def loop(x, count=lambda n: n):
    return jax.lax.while_loop(lambda s: s[0] < 9, lambda s: (count(s[0] + 1), jnp.sin(s[1]) + s[1][::-1]), (x[0], x))


def is_one_kernel(text):
    return "xla_cpu_small_call" in text


def test_a_tuned_loop_is_one_kernel():
    assert is_one_kernel(tuned(loop, np.ones(4096)))


@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="JAX 0.12 makes one kernel of this loop by itself")
def test_a_plain_loop_is_still_not_one_kernel():
    assert not is_one_kernel(plain(loop, np.ones(4096)))


def test_a_sort_still_keeps_a_loop_out_of_one_kernel():
    assert not is_one_kernel(tuned(lambda x: loop(x, batching.in_large_loop), np.ones(4096)))


def test_jit_still_cannot_pass_the_backend_options():
    entries = ",".join(f"{name}={value}" for name, value in tuning.backend_options("cpu").items())
    with pytest.raises(jax.errors.JaxRuntimeError):
        jax.jit(loop).lower(np.ones(4096)).compile({"xla_backend_extra_options": entries})
