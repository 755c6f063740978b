import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import forces_on_span, simple_span, sine_peaks, slope
from support import BEAM, TRAIN, close, models

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]


def check_by_differences(bridge, traffic, names, quantity="displacement", **options):
    """One program gives the gradients and, with each parameter nudged, the values to difference."""

    def run(**changes):
        pair = (m.replace(**{k: v for k, v in changes.items() if k in m.parameters}) for m in (bridge, traffic))
        return jb.run(*pair, quantities=quantity, gradients=names, **options)

    for name in names:
        value = getattr(bridge if name in bridge.parameters else traffic, name)
        close(
            run()[f"d_{quantity}_d_{name}"],
            slope(lambda x, name=name: run(**{name: x})[quantity].item(), value, 3e-4),
            0.02,
        )


def test_moving_mass_against_differences_of_scipy():
    bridge, traffic = BEAM.replace(camber=0.01), jb.Masses(axle_mass=40e3, axle_count=2, axle_spacing=24, speed=70)
    found = jb.run(bridge, traffic, gradients=["axle_mass", "camber", "span"])

    def peak(axle_mass=40e3, camber=0.01, span=24):
        return simple_span(
            speed=70, span=span, offsets=[0, 24], weight=9.81 * axle_mass, camber=[camber], inertia=True
        )["displacement"]

    # One mass leaves just as the next enters, so the span moves two events past each other.
    for name, value in {"axle_mass": 40e3, "camber": 0.01, "span": 24}.items():
        close(found[f"d_displacement_d_{name}"], slope(lambda x, name=name: peak(**{name: x}), value), 0.01)
    assert np.isfinite(jb.run(BEAM, traffic, gradients=["axle_mass", "camber", "span"]).d_displacement_d_camber)


@pytest.mark.parametrize("positions", [3, 35], ids=["few rows", "many rows"])
def test_round_numbers_against_differences_of_the_closed_form(positions):
    """Axles enter and leave together. Where the peak has a kink within 0.2 mm, the slope of either side is right."""
    random, at = np.random.default_rng(positions), np.arange(1, positions + 1) / (positions + 1)
    axes = {"span": [10, 12, 18, 20], "axle_spacing": [2, 3, 6, 10], "speed": [40, 60, 80, 100]}
    bridge = BEAM.replace(EI=None, frequency=8)
    found = jb.run(bridge, TRAIN, axes, quantities="acceleration", at=at, gradients=["span", "axle_spacing"])

    def peaks(span, axle_spacing, speed):
        modes = {"frequency": [8, 32, 72], "modal_mass": 5500 * span, "half_waves": [1, 2, 3], "damping_ratio": 0.015}
        axles = {"offsets": axle_spacing * np.arange(6), "weight": 270e3, "speed": speed}
        return sine_peaks(span=span, at=at, order=2, periods=3, samples=8000, **modes, **axles)

    for _ in range(6):
        case = {name: float(random.choice(values)) for name, values in axes.items()}
        for name in ("span", "axle_spacing"):
            nearby = [peaks(**case | {name: case[name] + h}) for h in (-2e-4, -1.9e-4, 1.9e-4, 2e-4)]
            sides = np.diff(nearby, axis=0)[::2] / 1e-5
            got, slack = found[f"d_acceleration_d_{name}"].sel(case).values, 0.02 * abs(sides).max()
            assert np.all((got > sides.min(0) - slack) & (got < sides.max(0) + slack)), (case, name)


def test_arch_angle_and_suspension():
    arch = models("arch_force", modes=2, angle=0.2)[0]
    vehicle = jb.SprungMass(body_mass=2e4, suspension_stiffness=2e6, suspension_damping=3e4, speed=8)
    check_by_differences(arch, vehicle, ["angle", "suspension_stiffness"], at=0.25)


def test_the_track():
    check_by_differences(*models("track_radius", radius=8), ["radius", "speed", "pad_stiffness"])


def test_each_span_and_the_bearings_of_a_continuous_beam():
    def run(first=20.0, bearings=2e9):
        bridge = BEAM.replace(span=None, spans=[first, 26], bearing_stiffness=bearings, modes=2)
        return jb.run(bridge, TRAIN.replace(speed=60), at=0.7, gradients=["spans", "bearing_stiffness"])

    close(run().d_displacement_d_spans_1, slope(lambda x: run(first=x).displacement.item(), 20), 0.02)
    close(run().d_displacement_d_bearing_stiffness, slope(lambda x: run(bearings=x).displacement.item(), 2e9), 0.02)


def test_finite_at_zero_height_and_damping_and_where_frequencies_cross():
    """A damper at mid-span does not touch the second mode, so their frequencies can meet."""
    damper = {"damper_mass": 1e-6, "damper_damping_ratio": 0, "truss_mass_per_length": 0}
    bridge, traffic = models(
        "truss_modes", aspect_ratio=0, damping_ratio=0, modes=2, EI=None, frequency=4, damper_frequency=16, **damper
    )
    found = jb.run(bridge, traffic, gradients=["aspect_ratio", "damping_ratio"])
    assert np.isfinite(found.d_displacement_d_aspect_ratio)

    def peak(ratio):
        rigidity = 11e3 * (8 * np.pi * (24 / np.pi) ** 2) ** 2
        return forces_on_span(speed=80, EI=rigidity, modes=2, damping_ratio=ratio, offsets=18.0 * np.arange(20))[
            "displacement"
        ]

    close(found.d_displacement_d_damping_ratio, (peak(1e-5) - peak(0)) / 1e-5, 0.02)


def peak(span, speed=55.0):
    return jb.crossing(BEAM.replace(span=span), TRAIN.replace(speed=speed))["displacement"][0]


def test_taylor_remainder_of_the_pure_crossing():
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(peak))
        value, gradient = both(24.0)
        remainders = [abs(both(24 + h)[0] - value - h * gradient) for h in (0.08, 0.04, 0.02)]
    assert np.log2(np.array(remainders[:-1]) / np.array(remainders[1:])) == pytest.approx(2, abs=0.25)


def test_users_transforms_work_without_enabling_float64():
    found = jax.vmap(jax.jit(jax.jacfwd(peak)), (None, 0))(24.0, jnp.array([55.0, 72.0]))
    assert found.dtype == jnp.float32 and not jax.config.jax_enable_x64
    expected = slope(lambda span: forces_on_span(speed=72, span=span, offsets=18.0 * np.arange(6))["displacement"], 24)
    close(found[1], expected, 0.01)


def test_second_derivatives_follow_the_peak_as_it_moves():
    def exact(span):
        return forces_on_span(speed=55, span=span, offsets=18.0 * np.arange(6))["displacement"]

    with jax.enable_x64(True):
        close(jax.hessian(peak)(24.0), (exact(24.02) - 2 * exact(24) + exact(23.98)) / 0.02**2, 0.02)


@pytest.mark.parametrize(
    ("name", "message"), [("modes", "a count"), ("train", "a name"), ("frequency", "does not state"), ("spam", "span")]
)
def test_gradients_that_do_not_exist_are_refused(name, message):
    with pytest.raises(jb.InputError, match=message):
        jb.run(BEAM, TRAIN.replace(speed=50), gradients=name)
