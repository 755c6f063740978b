import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import forces_on_span
from support import BEAM, BOTH, SPEEDS, TRAIN, close, models, sweep

import jaxbridge as jb
from jaxbridge.solve.methods import newmark, oscillators, rk4
from jaxbridge.solve.methods.coupled_steps import State
from jaxbridge.solve.signals.crests import Sample, crest

pytestmark = pytest.mark.slow

OFFSETS = 18.0 * np.arange(6)


@pytest.mark.parametrize("damping", [0, 0.015, 1, 5])
def test_any_damping_against_the_closed_form(damping):
    found = sweep(BEAM.replace(damping_ratio=damping)).isel(speed=-1)
    expected = forces_on_span(speed=SPEEDS[-1], offsets=OFFSETS, damping_ratio=damping)
    close(found.displacement, expected["displacement"], 2e-4)
    close(found.acceleration, expected["acceleration"], 2e-3)


def test_a_crawl_is_static():
    found = sweep(traffic=TRAIN.replace(axle_spacing=30), speeds=np.linspace(0.02, 0.03, 16))
    close(found.displacement, 2 * 270e3 * 24**3 / (2.5e10 * math.pi**4) * (1 + 1 / 81), 3e-4)
    # All that is left is the kick as an axle enters, in proportion to the speed.
    close(found.acceleration / found.speed, float(found.acceleration[0, 0] / found.speed[0]), 0.01)


def test_heavy_damping_at_great_speed_falls_back_to_rk4():
    changes = {"damping_ratio": 60, "EI": 2.5e8}
    with pytest.warns(jb.StudyWarning, match="kept changing"):
        assert sweep(BEAM.replace(**changes), speeds=10 * SPEEDS, solver=jb.Solver(method="exact")).status[-1] == 2
    found = sweep(BEAM.replace(**changes), speeds=10 * SPEEDS)
    close(
        found.displacement[-1], forces_on_span(speed=10 * SPEEDS[-1], offsets=OFFSETS, **changes)["displacement"], 2e-3
    )


@pytest.mark.parametrize("method", ["rk4", "newmark"])
def test_stepping_methods_meet_the_promise_on_random_bridges(method):
    random = np.random.default_rng(1)
    for _ in range(4):
        bridge = BEAM.replace(span=random.uniform(10, 45), damping_ratio=random.choice([0.002, 0.01, 0.05]))
        traffic = TRAIN.replace(axle_spacing=random.uniform(3, 27))
        exact, stepped = sweep(bridge, traffic), sweep(bridge, traffic, solver=jb.Solver(method=method))
        close(stepped.displacement, exact.displacement, 0.002)
        close(stepped.acceleration, exact.acceleration, 0.01)


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("newmark", 2)])
def test_order_of_the_stepping_methods(method, order):
    """On ÿ = −y + 3 sin 2t from rest, whose solution is 2 sin t − sin 2t."""

    @jax.jit
    def error(steps):
        h = 1 / steps

        def advance(i, state):
            def equations(fraction, position, velocity):
                return (3 * jnp.sin(2 * (i + fraction) * h) - position[0], None)

            state = (
                rk4.step(equations, state, h)[0]
                if method == "rk4"
                else newmark.step(equations, state, h, (1.0, None), 1e-14)
            )
            return state._replace(acceleration=equations(1, state.position, state.velocity))

        end = jax.lax.fori_loop(0, steps, advance, State(*[(jnp.zeros(1), None)] * 3, jnp.int32(0)))
        return jnp.abs(end.position[0][0] - (2 * math.sin(1) - math.sin(2)))

    with jax.enable_x64(True):
        assert math.log2(error(20) / error(40)) == pytest.approx(order, abs=0.15)


@pytest.mark.usefixtures("quick_compile")
def test_order_of_the_exponential_method_and_its_error_estimate():
    bridge, traffic = models("truss_large_deflection", speed_parameter=0.375)

    def run(step):
        return jb.run(bridge, traffic, solver=jb.Solver(method="exponential", time_step=step, error_estimate=True))

    coarse, fine = run(0.008), run(0.002)
    assert 2.7 < math.log2(coarse.displacement_error.item() / fine.displacement_error.item()) / 2 < 4.3
    close(coarse.displacement_error, abs(coarse.displacement - fine.displacement), 0.3)


@pytest.mark.parametrize("damping", [0.0, 0.3, 2.0, 500.0])
def test_the_propagator_is_the_matrix_exponential(damping):
    from scipy.linalg import expm

    with jax.enable_x64(True):
        free = jax.jit(oscillators.propagator)(jnp.ones(1), jnp.full(1, damping), 37.0, max(damping, 1.0))
        found = np.reshape(free, (2, 2)) + np.eye(2)
    np.testing.assert_allclose(found, expm(37 * np.array([[0, 1], [-1, -damping]])), atol=1e-10)


def test_a_crest_between_samples_is_found():
    phase = np.linspace(-0.5, 0, 7)
    ends = [Sample(-np.cos(x), 0.5 * np.sin(x)) for x in (phase, phase + 0.5)]
    value, fraction = jax.jit(crest)(*ends)
    close(value, 1, 2e-4)
    np.testing.assert_allclose(fraction, -2 * phase, atol=3e-3)


def test_a_step_too_long_for_rk4_fails_those_cases_alone():
    with pytest.warns(jb.StudyWarning, match="1 of 2 cases failed.*span = 8 m"):
        found = jb.run(
            BEAM, TRAIN.replace(speed=50), {"span": [8, 40]}, solver=jb.Solver(method="rk4", time_step=0.004)
        )
    assert found.status.values.tolist() == [1, 0]
    assert np.isnan(found.displacement[0])
    close(found.displacement[1], sweep(BEAM.replace(span=40)).displacement.sel(speed=50), 0.002)


@pytest.mark.usefixtures("quick_compile")
def test_peak_times_histories_and_supports():
    quantities, at = ["displacement", "velocity", "acceleration", "drf", "impact_factor"], [0, 0.3]
    with pytest.warns(jb.StudyWarning, match="NaN where nothing deflects"):
        peaks = jb.run(BEAM, TRAIN.replace(speed=70), quantities=quantities, at=at, peak_times=True)
    assert peaks.status == 0 and peaks.displacement[0] == 0 and np.isnan(peaks.drf[0])
    close(peaks.impact_factor[1], peaks.drf[1] - 1, 1e-12)
    expected, history = (
        forces_on_span(speed=70, offsets=OFFSETS, at=0.3),
        jb.history(BEAM, TRAIN.replace(speed=70), at=0.3),
    )
    for name in quantities[:3]:
        signal = abs(history[name].squeeze())
        close([peaks[name][1], signal.max()], expected[name], 2e-3)
        assert signal.idxmax().item() == pytest.approx(peaks[f"{name}_time"][1].item(), abs=1e-3)
        assert signal[0] < 1e-8 * signal.max()
    close(history.time[-1], (90 + 24) / 70 + 2 / peaks.first_frequency, 1e-6)


def test_linearity_and_invariance_of_units():
    plain = sweep()
    for name in BOTH:
        close(sweep(traffic=TRAIN.replace(axle_load=2.5 * 270e3))[name], 2.5 * plain[name], 1e-9)
        # The same bridge with millimetres taken for metres.
        bridge = BEAM.replace(span=24e3, mass_per_length=11.0, EI=2.5e19)
        close(
            sweep(bridge, TRAIN.replace(axle_spacing=18e3, axle_load=270e6), SPEEDS * 1e3)[name],
            1e3 * plain[name].values,
            1e-7,
        )


def test_float32_keeps_its_accuracy_under_a_long_train():
    long = jb.Forces(axle_count=2000, axle_spacing=18, axle_load=270e3)
    found = sweep(traffic=long, solver=jb.Solver(precision="float32"))
    # The response soon repeats with each axle, so a much shorter train has the same peak.
    expected = sweep(traffic=long.replace(axle_count=200))
    for name in BOTH:
        close(found[name], expected[name], 0.001)
