"""A half car that drives over a bump and a simple span, and its histories by SciPy's DOP853."""

import numpy as np
from scipy.integrate import solve_ivp

import jaxbridge as jb

BRIDGE = jb.Beam(span=20, mass_per_length=6e3, frequency=4.5, damping_ratio=0.02, modes=2)
CAR = jb.HalfCar(
    body_mass=16e3,
    pitch_inertia=9e4,
    front_axle_mass=700,
    rear_axle_mass=1100,
    front_distance=2.5,
    rear_distance=2.0,
    front_suspension_stiffness=4e5,
    rear_suspension_stiffness=1e6,
    front_suspension_damping=1e4,
    rear_suspension_damping=2e4,
    tyre_stiffness=2.5e6,
    speed=20,
    obstacle="bump",
    obstacle_position=-3,
    obstacle_height=0.002,
    obstacle_length=2,
    approach=5,
)


def bump(x):
    return 0.001 * (1 - np.cos(np.pi * np.clip(x + 3, 0, 2)))


def histories(times, frequency=4.5, speed=20.0, road=bump):
    """By name, the signals at these times. The deck is read at 0.4 of its span."""
    waves, omega = np.pi / 20 * np.array([1, 2]), 2 * np.pi * frequency * np.array([1, 4])
    strokes = np.array([[1, 2.5, -1, 0], [1, -2, 0, -1]])
    stiffness, damping = (strokes.T * each @ strokes for each in ([4e5, 1e6], [1e4, 2e4]))
    masses, weights = np.array([16e3, 9e4, 700, 1100]), 9.81 * (16e3 * np.array([2, 2.5]) / 4.5 + [700, 1100])

    def solved(t, y):
        q, z, q_rate, z_rate = np.split(y, [2, 6, 8])
        x = speed * t - np.array([0, 4.5])
        shapes = ((x > 0) & (x < 20))[:, None] * np.sin(np.outer(x, waves))
        tyres = 2.5e6 * (z[2:] - shapes @ q + road(x))
        of_deck = (weights + tyres) @ shapes / 60e3 - 0.04 * omega * q_rate - omega**2 * q
        of_car = -(stiffness @ z + damping @ z_rate + np.r_[0, 0, tyres]) / masses
        return np.concatenate([q_rate, z_rate, of_deck, of_car]), weights + tyres

    begin = -5 / speed
    ends, options = (begin, np.max(times)), {"dense_output": True, "rtol": 1e-8, "atol": 1e-12, "max_step": 0.01}
    at_rest = np.linalg.solve(
        stiffness + np.diag([0, 0, 2.5e6, 2.5e6]), np.r_[0, 0, -2.5e6 * road(np.array([-5, -9.5]))]
    )
    solution = solve_ivp(lambda t, y: solved(t, y)[0], ends, np.r_[0, 0, at_rest, np.zeros(6)], "DOP853", **options)
    times = np.maximum(times, begin)
    states = solution.sol(times).T
    rates, forces = map(np.array, zip(*map(solved, times, states), strict=True))
    return {
        "displacement": states[:, :2] @ np.sin(8 * waves),
        "body_acceleration": rates[:, 8],
        "front_axle_acceleration": rates[:, 10],
        "rear_axle_acceleration": rates[:, 11],
        "contact_force": forces,
    }
