import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import simple_span, sine_modes
from support import BEAM, TRAIN, close

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

# In no order, from before the first axle enters until after the last has left.
TIMES = np.random.default_rng(0).uniform(-0.2, 3, 200)
AT = [0.3, 0.5]
ORDERS = {"displacement": 0, "velocity": 1, "acceleration": 2}
START = np.array([4.0, 0.015, 60.0])


def closed_form(values, order=0):
    frequency, damping_ratio, speed = values
    n = np.arange(1, 4)
    modes = {"frequency": frequency * n**2, "modal_mass": 132e3, "half_waves": n, "damping_ratio": damping_ratio}
    return sine_modes(
        TIMES, speed=speed, span=24, offsets=18.0 * np.arange(6), weight=270e3, at=AT, order=order, **modes
    )


def response(values, quantities="displacement"):
    frequency, damping_ratio, speed = values
    bridge = BEAM.replace(EI=None, frequency=frequency, damping_ratio=damping_ratio)
    return jb.response(bridge, TRAIN.replace(speed=speed), TIMES, quantities=quantities, at=AT)


def differences(function, values, step=1e-4):
    """With respect to the logarithm of each value, on the last axis."""
    shifts = np.exp(step * np.eye(len(values)))
    return np.stack([(function(values * each) - function(values / each)) / (2 * step) for each in shifts], axis=-1)


def near(found, expected, tolerance):
    """Within a share of the largest value along the first axis."""
    assert np.all(np.abs(np.asarray(found) - expected) <= tolerance * np.abs(expected).max(axis=0))


def test_histories_at_any_times_against_the_closed_form():
    found = response(START, list(ORDERS))
    started = TIMES > 0
    for name, order in ORDERS.items():
        near(found[name][started], closed_form(START, order)[started], 0.01 if order == 2 else 0.002)
        assert not found[name][~started].any()


def test_forward_derivatives_under_jit_and_vmap_without_enabling_float64():
    rows = START * np.array([[1, 1, 1], [1.3, 2, 0.7]])
    slopes = jax.jit(jax.vmap(jax.jacfwd(lambda x: response(jnp.exp(x))["displacement"])))(np.log(rows))
    assert slopes.dtype == jnp.float32 and not jax.config.jax_enable_x64
    for found, values in zip(slopes, rows, strict=True):
        near(found, differences(closed_form, values), 0.02)


def test_the_gradient_and_hessian_of_a_misfit():
    record = closed_form(START * [1.01, 1.3, 0.99])

    def misfit(x):
        return jnp.sum((response(jnp.exp(x))["displacement"] - record) ** 2)

    def exact_gradient(values):
        return differences(lambda each: np.sum((closed_form(each) - record) ** 2), values)

    with jax.enable_x64(True):
        hessian, gradient = jax.jacfwd(lambda x: (jax.grad(misfit)(x),) * 2, has_aux=True)(np.log(START))
    close(gradient, exact_gradient(START), 0.02)
    near(hessian, differences(exact_gradient, START), 0.02)


def test_a_vehicle_against_scipy():
    vehicle = jb.SprungMass(body_mass=270e3 / 9.81, suspension_stiffness=3e6, suspension_damping=4e4, speed=40)
    expected = simple_span(speed=40, suspension=(3e6, 4e4))
    found = jb.response(BEAM, vehicle, np.linspace(0, 1, 2000), quantities=["displacement", "contact_force"])
    close(np.abs(found["displacement"]).max(), expected["displacement"], 0.002)
    close(found["contact_force"].min(), expected["min_contact_force"], 0.002)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([], {}, "empty"),
        (["soon"], {}, "times"),
        (np.array([1, 2], "timedelta64[ms]"), {}, "seconds"),
        ([1.0], {"quantities": "contact_force"}, "no history of 'contact_force'"),
        ([1.0], {"at": 12}, "at"),
    ],
)
def test_mistakes_are_refused(times, options, message):
    with pytest.raises(jb.InputError, match=message):
        jb.response(BEAM, TRAIN.replace(speed=50), times, **options)
