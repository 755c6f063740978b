"""Input that would give a wrong number gives NaN, a warning, or the right number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BEAM, TRAIN, close

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

SPAN, OMEGA, MASS, LOAD, SPEED = 20.0, 25.0, 1e5, 2e5, 50.0
AXLE = jb.Forces(axle_load=LOAD, speed=SPEED)


def test_illegal_traced_values_give_nan():
    damaged = BEAM.replace(damage_position=0.3, damage_length=2.0, stiffness_loss=0.3)

    @jax.jit
    def peak(position, ratio, speed, at):
        bridge = damaged.replace(damage_position=position, damping_ratio=ratio)
        return jb.crossing(bridge, TRAIN.replace(speed=speed), at=at)["displacement"][0]

    legal = np.array([0.3, 0.015, 60.0, 0.5])
    assert 0.001 < peak(*legal) < 0.02
    for index, value in [(0, 1.3), (1, -0.05), (2, -60.0), (2, 0.0), (3, 1.2)]:
        assert np.isnan(peak(*np.where(np.arange(4) == index, value, legal)))


def shape(xp, x, waves, kink, jump):
    return xp.sin(waves * np.pi * x / SPAN) + kink * (1 - xp.abs(2 * x / SPAN - 1)) + jump * (x > 7) * (1 - x / SPAN)


@jb.bridge_model
def undeclared(waves=1.0, kink=0.0, jump=0.0):
    return jb.Structure(
        length=SPAN,
        mass=jnp.array([MASS]),
        damping=0.02 * OMEGA * MASS,
        stiffness=OMEGA**2 * MASS,
        shapes=lambda x: shape(jnp, x, waves, kink, jump)[None],
        wavenumber=np.pi / SPAN,
    )


@pytest.mark.parametrize(("waves", "kink"), [(7.0, 0.0), (0.0, 1.0)])
def test_too_small_a_wavenumber_or_an_undeclared_kink_still_gives_the_right_peak(waves, kink):
    def rates(t, y):
        load = LOAD * shape(np, SPEED * t, waves, kink, 0) * (SPEED * t < SPAN)
        return y[1], load / MASS - OMEGA * (0.02 * y[1] + OMEGA * y[0])

    times = np.linspace(0, 1, 10_001)
    expected = np.abs(solve_ivp(rates, (0, 1), [0, 0], t_eval=times, rtol=1e-9, atol=1e-13, max_step=1e-3).y[0]).max()
    close(jb.run(undeclared(waves=waves, kink=kink), AXLE)["displacement"], expected, 0.002)


def test_an_undeclared_jump_is_reported():
    with pytest.warns(jb.StudyWarning, match="joints"):
        assert jb.run(undeclared(jump=0.5), AXLE)["displacement"].isnull().all()


def test_too_long_a_time_step_is_warned_of():
    with pytest.warns(jb.StudyWarning, match="time_step"):
        jb.run(
            BEAM, TRAIN.replace(speed=60), quantities="acceleration", solver=jb.Solver(method="newmark", time_step=0.02)
        )


def test_a_model_of_the_users_gives_moments():
    @jb.bridge_model(quantities={"bending_moment": jb.Quantity("N*m", "Peak bending moment")})
    def own(rigidity=2.5e10):
        waves = np.arange(1, 4) * np.pi / 24
        stiffness = rigidity * waves**4 * 12
        moment = jb.Probe(
            lambda x: rigidity * waves**2 * jnp.sin(waves * x),
            influence=lambda x, load: jnp.minimum(x, load) * (1 - jnp.maximum(x, load) / 24),
        )
        return jb.Structure(
            length=24.0,
            mass=132e3,
            damping=0.03 * jnp.sqrt(stiffness * 132e3),
            stiffness=stiffness,
            shapes=lambda x: jnp.sin(waves * x),
            wavenumber=waves[-1],
            probes={"bending_moment": moment},
        )

    found, expected = (jb.run(each, TRAIN.replace(speed=74), quantities="bending_moment") for each in (own(), BEAM))
    close(found["bending_moment"], expected["bending_moment"], 0.002)
