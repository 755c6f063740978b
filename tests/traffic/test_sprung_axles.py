"""Axles on a typical suspension, against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import close

import jaxbridge as jb
from jaxbridge.traffic.sprung_axles import SprungAxles

pytestmark = pytest.mark.slow


@pytest.mark.usefixtures("quick_compile")
def test_each_axle_carries_a_bogie_and_presses_with_its_whole_load():
    span, modal_mass, omega, speed, load = 27, 24e3 * 27 / 2, 2 * np.pi * 7.2, 64.8, 330e3
    behind = np.array([0, 2, 18, 20, 36, 38, 54, 56.0])

    def rates(time, state):
        (q, rate), (z, z_rate), x = state[:2], state[2:].reshape(2, -1), speed * time - behind
        on, k = (x > 0) & (x < span), np.pi / span
        shape, slope = on * np.sin(k * x), on * k * np.cos(k * x)
        springs = 1.6e6 * (z - shape * q) + 2e4 * (z_rate - shape * rate - speed * slope * q)
        acceleration = shape @ (load + springs) / modal_mass - 0.02 * omega * rate - omega**2 * q
        return np.r_[rate, acceleration, z_rate, -springs / 1200]

    times = np.linspace(0, 1.6, 3200)
    states = solve_ivp(rates, (0, 1.6), np.zeros(18), t_eval=times, rtol=1e-7, atol=1e-10, max_step=2e-3).y.T
    expected = max(abs(rates(*each)[1]) for each in zip(times, states, strict=True))
    bridge = jb.Beam(span=span, mass_per_length=24e3, frequency=7.2, damping_ratio=0.01, modes=1)
    found = jb.run(bridge, SprungAxles(axle_positions=behind, axle_load=load, speed=speed), quantities="acceleration")
    close(found.acceleration, expected, 3e-3)
