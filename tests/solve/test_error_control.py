"""Cases on which a simple comparison of two steps is fooled."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import simple_span, sine_peaks
from scipy.integrate import solve_ivp
from support import BEAM, SPEEDS, TRAIN, close

import jaxbridge as jb
from jaxbridge.solve.error_control import Run, refine
from jaxbridge.solve.methods.adams import ExponentialAdams
from jaxbridge.solve.methods.newmark import Newmark
from jaxbridge.solve.methods.rk4 import RK4

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]


@pytest.mark.parametrize(
    ("method", "errors", "estimates"),
    [
        # The error passes through a maximum, so that two coarse runs agree.
        (ExponentialAdams, [8.6, 8.2, 1.6, 0.2], [770, 280, 76, 19]),
        (RK4, [-2.2, -2.1, -0.1, 0], [450, 37, 3.7, 0.3]),
        (Newmark, [9, -4, -3.8, -1.1], [np.inf] * 4),
        # Both coarse runs damp a mode away, and so the error estimate hardly falls.
        (RK4, [-2, -1.9, -0.5, 0], [9, 6, 2, 0.2]),
    ],
)
def test_runs_that_agree_by_chance_are_not_accepted(method, errors, estimates):
    """Errors and estimates are in tolerances, at each halving of the step."""
    errors, estimates = (jnp.array([*each, *each[-1] / 4.0 ** np.arange(1, 9)]) for each in (errors, estimates))

    def run(subdivisions):
        k, one = jnp.round(jnp.log2(subdivisions)).astype(int), jnp.ones((1, 1))
        return Run(one * (500 + errors[k]), one, one, one * estimates[k], one, one, jnp.int32(0))

    answer, _ = jax.jit(lambda: refine(run, method.control, measure_error=False))()
    assert answer.status == 0 and abs(answer.values.item() - 500) < 0.5


def test_the_error_estimate_of_a_fixed_step_is_the_true_error():
    """The phase of the third mode is so wrong at 2 ms and at 1 ms that the two runs can agree with each other."""
    bridge = jb.Beam(span=20, mass_per_length=20e3, frequency=4.1, damping_ratio=0.01, modes=3)
    solver = jb.Solver(method="newmark", time_step=0.002, error_estimate=True)
    found = jb.run(bridge, TRAIN, {"speed": SPEEDS}, quantities="acceleration", solver=solver).squeeze()
    modes = {"frequency": [4.1, 16.4, 36.9], "modal_mass": 2e5, "half_waves": [1, 2, 3], "damping_ratio": 0.01}
    case = {"span": 20, "offsets": 18.0 * np.arange(6), "weight": 270e3, "at": [0.5], "order": 2, "samples": 9000}
    exact = np.ravel([sine_peaks(speed=speed, **modes, **case) for speed in SPEEDS])
    errors = abs(found.acceleration / exact - 1)
    assert errors.max() > 0.02
    np.testing.assert_allclose(found.acceleration_error / exact, errors, atol=0.003)


def truss_force(span, mass_per_length, EI, EA, truss_EA, aspect_ratio, truss_damping, load, spacing, speed_parameter):
    """The peak under ten axles, on three undamped sines. The ties have a hundredth of the beam's mass per length."""
    k, middle, height = np.arange(1, 4) * np.pi / span, np.array([1, 0, -1]), aspect_ratio * span
    mass, omega = mass_per_length * span / 2, k**2 * np.sqrt(EI / mass_per_length)
    tie, speed = truss_EA / np.hypot(span / 2, height) ** 3, speed_parameter * omega[0] * span / np.pi
    offsets, at_middle = spacing * np.arange(10), np.outer(middle, middle)
    mobility = np.linalg.inv(mass * np.eye(3) + mass_per_length / 100 * np.hypot(span / 2, height) * at_middle)

    def rates(t, y):
        x, sag = speed * t - offsets, middle @ y[:3]
        truss = tie * sag * (height + sag) * (2 * height + sag) + truss_damping * middle @ y[3:]
        stretching = EA * span / 8 * k**2 * y[:3] * (k**2 @ y[:3] ** 2)
        force = load * ((x > 0) & (x < span)) @ np.sin(np.outer(x, k)) - middle * truss - stretching
        return np.concatenate([y[3:], mobility @ (force - mass * omega**2 * y[:3])])

    lowest = np.sqrt(np.linalg.eigvals(mobility @ (np.diag(mass * omega**2) + 2 * tie * height**2 * at_middle)).min())
    events = np.sort(np.add.outer([0, span], offsets).ravel()) / speed
    y, sags = np.zeros(6), []
    for ends in itertools.pairwise([*events, events[-1] + 4 * np.pi / lowest]):
        states = solve_ivp(rates, ends, y, "DOP853", np.linspace(*ends, 2000), rtol=1e-9, atol=1e-12).y
        y, sags = states[:, -1], [*sags, middle @ states[:3]]
    sag = np.concatenate(sags)
    return np.abs(tie * sag * (height + sag / 2) * np.hypot(span / 2, height + sag)).max()


@pytest.mark.parametrize(
    ("method", "values", "train"),
    [
        ("exponential", (30.59, 4889, 1.772e7, 1.285e8, 1.106e8, 0.003313, 0), (129.9e3, 13.17, 0.5919)),
        ("rk4", (49.99, 5442, 9.934e7, 5.678e7, 6.773e6, 0.003115, 0), (207.5e3, 47.8, 0.6258)),
    ],
)
def test_a_very_soft_truss_against_scipy(method, values, train):
    keys = ("span", "mass_per_length", "EI", "EA", "truss_EA", "aspect_ratio", "truss_damping")
    bridge = jb.TrussBeam(
        **dict(zip(keys, values, strict=True)), truss_mass_per_length=values[1] / 100, damping_ratio=0, modes=3
    )
    traffic = jb.Forces(axle_count=10, axle_load=train[0], axle_spacing=train[1], speed_parameter=train[2])
    found = jb.run(bridge, traffic, quantities="truss_force", solver=jb.Solver(method=method))
    close(found.truss_force, truss_force(*values, *train), 0.002)


def test_late_peaks_and_the_unasked_contact_force_of_a_heavy_mass():
    """Above S = 1 the peak comes after the mass has left, where a run may end early."""
    bridge, speeds, weight = BEAM.replace(damping_ratio=0), [40, 110, 260, 330], 40e3 * 9.81
    with pytest.warns(jb.StudyWarning, match="lift off"):
        found = jb.run(bridge, jb.Masses(axle_load=weight), {"speed": speeds}, peak_times=True)
    assert found.displacement_time[-1] > 24 / speeds[-1]
    for i, speed in enumerate(speeds):
        expected = simple_span(speed=speed, damping_ratio=0, weight=weight, inertia=True)
        close(found.displacement[i], expected["displacement"], 0.002)
        force = expected["min_contact_force"]
        assert found.min_contact_force[i].item() == pytest.approx(force, rel=0.05, abs=0.005 * weight)
