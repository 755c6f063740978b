"""Forces that vary in time or stand still, against SciPy's solution of the modes of a footbridge."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from reference import slope
from scipy import signal
from support import close, job_of

import jaxbridge as jb
from jaxbridge.solve import smoothness

pytestmark = pytest.mark.usefixtures("quick_compile")

BRIDGE = jb.Beam(span=12, mass_per_length=1500, frequency=2, damping_ratio=0.01, modes=2)
WALKER = {"axle_load": 700, "speed": 3, "harmonic_amplitudes": [0.4, 0.1], "harmonic_frequencies": [2, 7.5]}
FINE = np.arange(30_001) / 5000
TIMES = FINE[::50]


def solved(force, *paths):
    """At the FINE times, the deflection and the acceleration at 0.4 of the span, under a force along each path."""
    found = np.zeros((len(FINE), 2))
    for n in (1, 2):
        omega = 4 * np.pi * n**2
        load = sum(force * np.sin(n * np.pi * x / 12) * ((x >= 0) & (x <= 12)) for x in paths) / 9000
        for column, numerator in enumerate(([1], [1, 0, 0])):
            digital = signal.bilinear(numerator, [1, 0.02 * omega, omega**2], fs=5000)
            found[:, column] += signal.lfilter(*digital, load) * np.sin(0.4 * n * np.pi)
    return found.T


def assert_histories(results, expected):
    for name, own, tolerance in zip(("displacement", "acceleration"), expected, (0.002, 0.01), strict=True):
        assert np.abs(results[name].values.ravel() - own[::50]).max() < tolerance * np.abs(own).max()


def run(traffic, sweep=None, **options):
    return jb.run(BRIDGE, traffic, sweep, at=0.4, **({"quantities": ["displacement", "acceleration"]} | options))


@pytest.mark.slow
def test_two_walkers_in_step():
    def peaks(speed, pace=2.0):
        force = 700 * (1 + 0.4 * np.sin(2 * np.pi * pace * FINE + 0.5) + 0.1 * np.sin(15 * np.pi * FINE - 1))
        return np.abs(solved(force, speed * FINE, speed * FINE - 2)).max(axis=1)

    with warnings.catch_warnings():
        warnings.simplefilter("error", jb.StudyWarning)
        walkers = jb.Forces(**WALKER, harmonic_phases=[0.5, -1], axle_count=2, axle_spacing=2)
        results = run(walkers, {"speed": [3, 4]}, gradients="harmonic_frequencies")
    for k, speed in enumerate((3, 4)):
        close([results.displacement[k], results.acceleration[k]], peaks(speed), 0.002)
    close(results.d_displacement_d_harmonic_frequencies_1[0], slope(lambda pace: peaks(3, pace)[0], 2.0), 0.02)


@pytest.mark.slow
def test_a_shaker_that_follows_a_table():
    times = np.linspace(0.2, 3, 141)
    kilonewtons = np.random.default_rng(0).normal(size=141) * np.sin(np.linspace(0, np.pi, 141))
    shaker = jb.Forces(force_history={"time [s]": times, "force [kN]": kilonewtons}, force_position=0.3)
    results = run(shaker, {"force_position": [0.3, 0.7]}, times=TIMES)
    for k, x in enumerate((3.6, 8.4)):
        expected = solved(1e3 * np.interp(FINE, times, kilonewtons), np.array(x))
        assert_histories(results.isel(force_position=k), expected)


@jb.force_model(weight="N", breaks=lambda stated: [stated])
def stumbler(t, speed, weight=700.0, stated=1.0001):
    """A chirp, with a short pulse, and a jump just after 1 s."""
    return weight * (jnp.sin(speed * t**2) + 30 * jnp.exp(-(((t - 2.345) / 0.004) ** 2)) + (t > 1.0001))


@pytest.mark.slow
def test_a_function_of_time_is_followed_or_fails(monkeypatch):
    # The case that fails then gives up sooner.
    monkeypatch.setattr(smoothness, "_MOST_WINDOWS_IN_TIME", 2**13)
    with pytest.warns(jb.StudyWarning, match="1 of 2 cases failed.*breaks"):
        results = run(stumbler(speed=3), {"stated": [1.0001, 0.5]}, times=TIMES)
    force = 700 * (np.sin(3 * FINE**2) + 30 * np.exp(-(((FINE - 2.345) / 0.004) ** 2)) + (FINE > 1.0001))
    assert_histories(results.isel(stated=0), solved(force, 3 * FINE))
    assert results.displacement[1].isnull().all()


def test_a_light_axle_is_doubted_only_if_it_is_too_fast_for_a_person():
    with pytest.warns(jb.PlausibilityWarning, match="700 kN"):
        job_of(BRIDGE, jb.Forces(axle_load=700, speed=30), {})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        job_of(BRIDGE, jb.Forces(axle_load=700, speed=1.5), {})
        job_of(BRIDGE, jb.Forces(axle_load=50, force_position=0.5, force_duration=1), {})
    with pytest.warns(jb.StudyWarning, match="Outside the table"):
        job_of(BRIDGE, jb.Forces(force_history={"time [s]": [0, 2], "force [N]": [700, 700]}, speed=1.5), {})


TABLE = {"time [s]": [0, 9], "force [N]": [700, 700]}


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        (WALKER | {"harmonic_frequencies": 2}, {}, "one for each harmonic"),
        (WALKER | {"harmonic_amplitudes": None}, {}, "harmonic_amplitudes: it is missing"),
        (WALKER | {"force_position": 0.5}, {}, "speed: force_position"),
        (WALKER | {"force_position": 0.5, "speed": None}, {}, "force_duration"),
        (WALKER | {"force_duration": 3}, {}, "for a force that stands"),
        (WALKER, {"quantities": "max_contact_force"}, "no quantity"),
        ({"force_history": TABLE, "speed": 3, "axle_load": 700}, {}, "given twice"),
        ({"force_history": TABLE, "speed": 3}, {"quantities": "drf"}, "static weight"),
        ({"force_history": TABLE | {"time [s]": [1, 1]}, "speed": 3}, {}, "not later"),
        ({"force_history": {"time [s]": [0, 9], "force": [1, 1]}, "speed": 3}, {}, "no unit"),
    ],
)
def test_mistakes_are_refused(keys, options, message):
    with pytest.raises(jb.InputError, match=message):
        run(jb.Forces(**keys), **options)


def test_the_railway_check_refuses_forces_that_vary():
    with pytest.raises(jb.InputError, match="harmonic_amplitudes: the check takes constant forces"):
        jb.check(
            BRIDGE,
            jb.Forces(train="HSLM-A1", harmonic_amplitudes=0.1, harmonic_frequencies=20),
            line_speed=50,
            material="steel",
            track="direct",
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: np.sin(t), "jax.numpy"),
        (lambda t: jnp.ones(2) * t, "one force"),
        (lambda t, axle_load: t, "already use this name"),
        (lambda: 1.0, "function of the time"),
    ],
)
def test_mistakes_in_a_function_are_refused(function, message):
    with pytest.raises(jb.InputError, match=message):
        run(jb.force_model(function)(speed=3))


@pytest.mark.slow
def test_a_faint_ripple_on_a_heavy_force_is_followed_and_so_is_its_gradient_at_zero():
    @jb.force_model
    def rippled(t, size=0.0, pace=2.0):
        return 1e5 + 30 * jnp.sin(4 * jnp.pi * t) + size * jnp.sin(2 * jnp.pi * pace * t)

    results = run(rippled(speed=2, pace=40), times=TIMES, gradients="size")
    assert_histories(results, solved(1e5 + 30 * np.sin(4 * np.pi * FINE), 2 * FINE))
    expected = solved(np.sin(80 * np.pi * FINE), 2 * FINE)[1, ::50]
    assert np.abs(results.d_acceleration_d_size.values.ravel() - expected).max() < 0.02 * np.abs(expected).max()


@pytest.mark.slow
def test_the_gradients_of_a_shaker_on_a_support_and_at_zero_hertz():
    keys = {"harmonic_constant": 0, "harmonic_amplitudes": 1, "harmonic_frequencies": 0}
    shaker = jb.Forces(axle_load=300, force_position=0, force_duration=7, **keys)
    sweep = {"force_position": [0, 0.3], "harmonic_frequencies": [0, 1.9]}
    results = run(shaker, sweep, times=TIMES, gradients=list(sweep))
    beside_support = solved(300 * np.sin(3.8 * np.pi * FINE), np.array(12e-6))[0, ::50] / 1e-6
    ramp = solved(600 * np.pi * FINE, np.array(3.6))[0, ::50]
    found = results.d_displacement_d_force_position[0, 1], results.d_displacement_d_harmonic_frequencies[1, 0]
    for own, expected in zip(found, (beside_support, ramp), strict=True):
        assert np.abs(own.values.ravel() - expected).max() < 0.01 * np.abs(expected).max()
