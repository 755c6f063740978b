"""Each primitive's rule against JAX itself, with NaN, overflows and indices out of range. They share a few kernels."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxbridge.backend.batching import any_case, stepping
from jaxbridge.backend.fused import launch
from jaxbridge.backend.fused.source import NotFusable
from jaxbridge.backend.fused.translation import translate
from jaxbridge.backend.precision import standard_numerics

pytestmark = pytest.mark.slow

pytest.importorskip("warp")

FLOATS = [0.0, 1e-9, -0.3, 0.5, 1.0, -1.0, 2.5, -7.0, 3e9, -1e19, np.inf, -np.inf, np.nan]
INTEGERS = [0, 1, -1, 2, 3, -3, 5, 7, -9, 2**31 - 1, -(2**31)]
TABLE = np.arange(20.0).reshape(5, 4) ** 1.5


def in_time_loop(function):
    """Only what depends on a time loop is translated, so the inputs are passed through one."""

    def looped(inputs):
        steps = lax.while_loop(lambda steps: stepping(steps < 1), lambda steps: steps + 1, 0)
        return function(*(jnp.where(steps == 1, each, jnp.zeros_like(each)) for each in inputs))

    return looped


def fused(function, *lanes):
    width = lanes[0].shape[-1]
    with standard_numerics():
        kernel = jax.jit(lambda own: translate(function, own, width))(lanes)
    written = jax.tree.map(np.asarray, launch.launch(kernel, width, jax.devices("cpu")[0]))
    return {name: each[0] for name, each in written.by_name(kernel.thread).items()}, written.results[0, 0]


def assert_as_jax(rules, *lanes, rtol=1e-13):
    def every(*inputs):
        return {name: rule(*inputs) for name, rule in rules.items()}

    found, _ = fused(in_time_loop(every), *lanes)
    with standard_numerics():
        expected = jax.jit(jax.vmap(every, -1, -1))(*lanes)
    for name, values in expected.items():
        assert found[name].dtype == values.dtype, name
        np.testing.assert_allclose(found[name], values, rtol=rtol, atol=1e-37, err_msg=name)


def pairs(values, dtype):
    return np.array(list(itertools.product(values, values)), dtype).T


def unary(names):
    return {name: lambda x, y, name=name: getattr(lax, name)(x) for name in names.split()}


def binary(names):
    return {name: getattr(lax, name) for name in names.split()}


@pytest.mark.parametrize(("dtype", "rtol"), [("float64", 1e-13), ("float32", 3e-6)])
def test_arithmetic_on_floats(dtype, rtol):
    rules = unary("neg abs sign square sqrt rsqrt cbrt exp expm1 log log1p logistic floor ceil is_finite")
    rules |= unary("sin cos tan asin acos atan sinh cosh tanh erf erfc stop_gradient")
    rules |= binary("add sub mul div rem pow atan2 max min lt le gt ge eq ne")
    rules |= {f"power {n}": lambda x, y, n=n: lax.integer_pow(x, n) for n in (-1, 0, 3)}
    rules |= {f"to {to}": lambda x, y, to=to: x.astype(to) for to in ("float32", "float64", "int32", "int8", "bool")}
    rules |= {"clamp": lambda x, y: lax.clamp(-abs(y), x, abs(y)), "where": lambda x, y: jnp.where(x > y, x, -np.inf)}
    rules |= {"exp2": lambda x, y: lax.exp2(x), "constants": lambda x, y: x * jnp.array([1, np.nan, -2, 0], dtype)}
    assert_as_jax(rules, *pairs(FLOATS, dtype), rtol=rtol)


def test_arithmetic_on_integers_and_booleans():
    rules = unary("neg abs sign bitwise_not") | binary("add sub mul div rem max min lt eq")
    rules |= binary("bitwise_and bitwise_or bitwise_xor")
    rules |= {f"to {to}": lambda x, y, to=to: x.astype(to) for to in ("float64", "int64", "int8", "bool")}
    rules |= {
        "logic": lambda x, y: jnp.stack([f(x > 0, y > 0) for f in (jnp.logical_and, jnp.logical_or, jnp.logical_xor)]),
        "not": lambda x, y: ~(x > 0) & True | False,
        "select_n": lambda x, y: lax.select_n(x % 3, x, y, x - y),
        "least": lambda x, y: jnp.maximum(x, np.int32(-(2**31))),
        "any_case": lambda x, y: any_case(jnp.stack([x, y]) > 2),
    }
    assert_as_jax(rules, *pairs(INTEGERS, "int32"))


def test_moves_reductions_and_control_flow():
    matrices = np.random.default_rng(0).normal(size=(3, 4, 6)).round(1)
    matrices[1, 2, 0], matrices[0, 1, 1], matrices[:, :, 2] = np.nan, np.inf, 1.0

    def halvings(value):
        return lax.while_loop(lambda x: (abs(x) > 0.1) & (abs(x) < 9), lambda x: x / 2, value)

    def swaps(x):
        return jnp.stack(lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[2], s[1]), (0, x[0], x[1]))[1:])

    rules = {
        "moves": lambda x: jnp.concatenate([x.T[::2, ::-1].ravel(), jnp.broadcast_to(x[1, None], (2, 4)).ravel()]),
        "rare moves": lambda x: jnp.pad(jnp.tile(jnp.split(x, 2, 1)[1], (1, 2)), 1, constant_values=x[0, 0]),
        "stack": lambda x: jnp.stack(jnp.unstack(lax.optimization_barrier(x)), 1),
        "products": lambda x: jnp.einsum("ij,kj->ik", x, TABLE) @ TABLE + jnp.einsum("ij,ij->j", x, x),
        "two summed axes": lambda x: jnp.tensordot(x, x, 2),
        "empty": lambda x: jnp.sum(x[:0]) + jnp.max(x[:, :0], axis=1, initial=-3.0),
        "truth": lambda x: jnp.stack([jnp.any(x > 1, axis=0), jnp.all(x > -1, axis=0)]),
        "masks": lambda x: jnp.tril(x) + jnp.eye(3, 4),
        "sort": lambda x: jnp.stack(lax.sort((x, 2 * x[::-1]), num_keys=1)),
        "reverse sum": lambda x: lax.cumsum(x, 0, reverse=True),
        "branches": lambda x: lax.switch((3 * x[0, 0]).astype(int), [jnp.sin, jnp.negative, jnp.abs], x),
        "scan": lambda x: jnp.vstack(lax.scan(lambda a, row: (a / 2 + row, a * row), x[0], x, reverse=True)),
        "loops side by side": lambda x: jax.vmap(halvings)(x[0]),
        "swaps": swaps,
    }
    for name in ("sum", "prod", "max", "min", "argmax", "argmin"):
        rules[name] = lambda x, name=name: getattr(jnp, name)(x, axis=1)
    for name in ("cumsum", "cumprod", "cummax", "cummin"):
        rules[name] = lambda x, name=name: getattr(lax, name)(x, 1)
    assert_as_jax(rules, matrices, rtol=1e-12)


def test_indices_in_and_out_of_range():
    i, j = pairs(INTEGERS, "int32")
    matrices = np.random.default_rng(1).normal(size=(3, 4, len(i)))
    rules = {
        "slice": lambda x, i, j: lax.dynamic_slice(x, (i, j), (2, 2)),
        "slice of a table": lambda x, i, j: lax.dynamic_slice(TABLE, (i, j), (1, 3), allow_negative_indices=False),
        "update": lambda x, i, j: lax.dynamic_update_slice(x, -x[:2, :1], (i, j)),
        "item": lambda x, i, j: x[i, j] + jnp.asarray(TABLE)[j, i],
        "by row": lambda x, i, j: jax.vmap(lambda row, k: row[k])(x, jnp.stack([i, j, i - j])),
        "set by row": lambda x, i, j: jax.vmap(lambda row, k: row.at[k].set(9))(x, jnp.stack([i, j, i - j])),
        "fixed": lambda x, i, j: x[np.array([2, 0])].at[:, np.array([1, 1, 7])].add(x[0, 0]),
    }
    for mode in ("clip", "fill"):
        rules[f"take, {mode}"] = lambda x, i, j, mode=mode: jnp.take(x, jnp.stack([i, j]), axis=1, mode=mode)
        rules[f"set, {mode}"] = lambda x, i, j, mode=mode: x.at[i, j].set(5, mode=mode)
    for name in ("add", "subtract", "multiply", "max", "min"):
        rules[name] = lambda x, i, j, name=name: getattr(x.at[jnp.stack([i, j])], name)(x[:2] / 2)
    assert_as_jax(rules, matrices, i, j)


def test_a_primitive_without_a_rule_is_named():
    with pytest.raises(NotFusable, match="lgamma"):
        fused(in_time_loop(lambda x: {"y": lax.lgamma(x)}), np.ones(2))


def test_a_launch_that_would_be_too_long_is_split_or_refused(monkeypatch):
    def count(inputs):
        return {"count": lax.while_loop(lambda n: stepping(n < inputs[0]), lambda n: n + 1, 0.0)}

    monkeypatch.setattr(launch, "_FEWEST_THREADS", 2)
    monkeypatch.setitem(launch._WORK_PER_LAUNCH, "cpu", 5000)
    ends = np.array([10.0] * 20 + [1000] + [10] * 11)
    found, work = fused(count, ends)
    assert np.array_equal(found["count"], ends) and work.max() > 5000 / len(ends)
    with pytest.raises(NotFusable, match="too long for one launch"):
        fused(count, ends * np.inf)
