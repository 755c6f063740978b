"""Features that share one assembled system work together. Each is compared with SciPy."""

import numpy as np
import pytest
from mixed_reference import MODAL_MASS, OMEGA, SPAN, WAVES, Axle, G, histories
from support import BEAM, BOTH, close

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

AT, TIMES = [0.3, 0.5], np.linspace(0, 2.5, 2501)


def row(count, spacing, weight, speed, start=0.0, **options):
    return [Axle(weight, speed, start + spacing * i, **options) for i in range(count)]


def forces(count, spacing, weight, speed):
    return jb.Forces(axle_count=count, axle_spacing=spacing, axle_load=weight, speed=speed)


def assert_same_peaks(bridge, traffic, expected):
    found = jb.run(bridge, traffic, quantities=BOTH, at=AT)
    close(found["displacement"], np.abs(expected["displacement"]).max(axis=0), 0.002)
    close(found["acceleration"], np.abs(expected["acceleration"]).max(axis=0), 0.01)


def assert_same_histories(found, expected):
    for name, tolerance in zip(BOTH, (0.002, 0.01), strict=True):
        assert np.abs(found[name] - expected[name]).max() < tolerance * np.abs(expected[name]).max()


def test_two_trains_of_forces_that_meet():
    trains = [forces(4, 18, 270e3, 70), forces(3, 11, 150e3, 45)]
    traffic = jb.MixedTraffic(vehicles=trains, directions=[1, -1], start_distances=[0, 7])
    axles = row(4, 18, 270e3, 70) + row(3, 11, 150e3, 45, 7, backward=True)
    assert_same_peaks(BEAM, traffic, histories(axles, TIMES, AT))


def test_forces_and_masses_beside_a_vehicle():
    car = jb.SprungMass(body_mass=30e3, suspension_stiffness=9e6, suspension_damping=5e4, speed=30)
    masses = jb.Masses(axle_load=200e3, speed=40)
    traffic = jb.MixedTraffic(
        vehicles=[forces(3, 18, 270e3, 70), car, masses],
        directions=[1, -1, 1],
        lanes=[1, 2, 3],
        start_distances=[0, 4, 9],
    )
    sprung = Axle(30e3 * G, 30, 4, backward=True, stiffness=9e6, damping=5e4)
    axles = [*row(3, 18, 270e3, 70), sprung, Axle(200e3, 40, 9, inertia=True)]
    assert_same_peaks(BEAM, traffic, histories(axles, TIMES, AT))


def test_masses_on_an_uneven_road():
    height, start, length = 0.004, 7.0, 6.0
    bump = {"obstacle": "bump", "obstacle_height": height, "obstacle_position": start, "obstacle_length": length}
    traffic = jb.Masses(axle_count=2, axle_spacing=9, axle_load=200e3, speed=40, **bump)

    def curvature(x):
        wave = 2 * np.pi / length
        return np.where((x > start) & (x < start + length), height / 2 * wave**2 * np.cos(wave * (x - start)), 0)

    axles = row(2, 9, 200e3, 40, inertia=True)
    expected = histories(axles, np.linspace(0, 1.4, 7001), AT, road_curvature=curvature, kinks=[start, start + length])
    assert_same_peaks(BEAM, traffic, expected)


def test_two_dampers_and_a_response_by_a_chosen_solver():
    dampers = [(5000, 4.0, 0.08, 0.5), (1500, 16.0, 0.05, 0.25)]
    keys = ("damper_mass", "damper_frequency", "damper_damping_ratio", "damper_position")
    bridge = BEAM.replace(**dict(zip(keys, map(list, zip(*dampers, strict=True)), strict=True)))
    train, expected = forces(5, 18, 270e3, 72), histories(row(5, 18, 270e3, 72), TIMES, AT, dampers)
    assert_same_peaks(bridge, train, expected)
    found = jb.response(bridge, train, TIMES, quantities=BOTH, at=AT, solver=jb.Solver(method="rk4"))
    assert_same_histories(found, expected)


def test_three_lanes(tmp_path):
    lanes, x = [(1, 1, 1), (0.8, -1, 0.5), (0.4, 1.5, -1)], np.linspace(0, SPAN, 241)
    tables = {"modes": ("frequency [Hz],modal_mass [kg]", np.c_[OMEGA / (2 * np.pi), [MODAL_MASS] * 3])}
    for number, factors in enumerate(lanes):
        tables[number] = ("position [m],mode 1,mode 2,mode 3", np.c_[x, factors * np.sin(np.outer(x, WAVES))])
    for name, (header, values) in tables.items():
        np.savetxt(tmp_path / f"{name}.csv", values, delimiter=",", header=header, comments="")
    modes, first, second, third = (tmp_path / f"{name}.csv" for name in tables)
    bridge = jb.Modal(
        mode_table=modes, mode_shapes=first, second_mode_shapes=second, further_mode_shapes=[third], damping_ratio=0.015
    )
    trains = [(3, 18, 270e3, 70), (2, 11, 150e3, 45), (2, 7, 300e3, 55)]
    traffic = jb.MixedTraffic(vehicles=[forces(*each) for each in trains], directions=[1, -1, 1], lanes=[1, 2, 3])
    axles = [axle for i, each in enumerate(trains) for axle in row(*each, backward=i == 1, lane=lanes[i])]
    assert_same_peaks(bridge, traffic, histories(axles, TIMES, AT))
    with pytest.raises(jb.InputError, match="lanes"):
        jb.run(bridge, traffic.replace(lanes=[1, 2, 4]))
