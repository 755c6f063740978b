"""Trucks and coaches against D. Cantero's VBI-2D, and against SciPy."""

import numpy as np
import pytest
from reference import simple_span
from support import BEAM, CASES, ROOT, close, read_csv

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

SPAN = jb.Beam(span=25, mass_per_length=18e3, EI=4.9e10, damping_ratio=0.02, modes=10)
BUMP = {"obstacle": "bump", "obstacle_position": 9, "obstacle_length": 2, "obstacle_height": 0.01, "speed": 25}
TWO_AXLES = jb.Truck(
    body_mass=16e3,
    pitch_inertia=60e3,
    axle_distances=[3, -2],
    axle_masses=[700, 1100],
    suspension_stiffness=[6e5, 1.2e6],
    suspension_damping=[1e4, 2e4],
    tyre_stiffness=[1.75e6, 3.5e6],
    tyre_damping=[2e3, 4e3],
)
TANDEM = TWO_AXLES.replace(
    body_mass=23e3,
    pitch_inertia=110e3,
    axle_distances=[3.6, -1.4],
    axle_masses=[700, 2200],
    suspension_stiffness=[6e5, 2.4e6],
    suspension_damping=[1e4, 4e4],
    tandem_axles=[2],
    tandem_spacing=1.3,
    tandem_pitch_inertia=900,
)
FIVE_AXLES = jb.read_study(ROOT / "configs" / "truck_rough_roads.toml").traffic.replace(
    roughness=None, tyre_patch=None, approach=None
)
MEETING = jb.MixedTraffic(
    vehicles=[TWO_AXLES, FIVE_AXLES.replace(speed=20)], start_distances=[0, 2], directions=[1, -1]
)
# In mm, kN·m, m/s², kN and kN.
VBI_QUANTITIES = ["displacement", "bending_moment", "body_acceleration", "min_contact_force", "max_contact_force"]


def agrees_with_vbi(found, expected):
    for name, unit, value in zip(VBI_QUANTITIES, (1e-3, 1e3, 1, 1e3, 1e3), expected, strict=True):
        close(found[name], unit * value, 0.01 if name == "body_acceleration" else 0.002)


def test_a_truck_that_brakes_against_vbi_2d():
    sweep = {"obstacle_height": [0, 0.01], "forward_acceleration": [0, -5]}
    found = jb.run(SPAN, TWO_AXLES.replace(**BUMP), sweep, quantities=VBI_QUANTITIES)
    for height, acceleration, *expected in [
        (0, 0, 1.20896, 978.6, 0.0597, 69.22, 105.58),
        (0.01, 0, 1.27581, 1015.2, 0.8640, 54.71, 126.75),
        (0.01, -5, 1.26782, 1007.1, 0.9091, 55.40, 124.61),
    ]:
        agrees_with_vbi(found.sel(obstacle_height=height, forward_acceleration=acceleration), expected)


def test_a_tandem_against_vbi_2d():
    found = jb.run(SPAN, TANDEM.replace(**BUMP), quantities=VBI_QUANTITIES)
    agrees_with_vbi(found, (1.80881, 1506.3, 0.5082, 36.79, 139.19))


def test_two_trucks_that_meet_and_five_axles_against_vbi_2d():
    meeting = MEETING.replace(**BUMP)
    agrees_with_vbi(jb.run(SPAN, meeting, quantities=VBI_QUANTITIES), (2.87652, 2189.7, 1.6254, 41.97, 133.83))
    # The same program gives the mirror image of the five axles alone. The lighter truck comes later, and sets no peak.
    alone = meeting.replace(
        vehicle_2_speed="90 km/h", vehicle_1_start_distance=80, vehicle_2_start_distance=0, obstacle_position=14
    )
    agrees_with_vbi(jb.run(SPAN, alone, quantities=VBI_QUANTITIES), (2.41381, 1895.8, 1.5784, 39.91, 136.11))


def agrees_with_scipy(found, case):
    rows = read_csv(CASES / "vehicles" / f"vehicle_{case}.csv")
    for name in list(rows[0])[2:]:
        close(found[name], [float(row[name]) for row in rows], 0.01 if name.endswith("acceleration") else 0.002)


@pytest.mark.parametrize("case", ["braking", "lift_off"])
def test_braking_forces_and_lift_off_against_scipy(case):
    found = jb.read_study(CASES / "vehicles" / f"vehicle_{case}.toml").run()
    agrees_with_scipy(found, case)
    assert case == "braking" or (found.min_contact_force == 0).all()


def test_coaches_against_scipy():
    """Two coaches are coupled to the deck at a time, and the convoy is padded."""
    study = jb.read_study(CASES / "vehicles" / "vehicle_coaches.toml")
    quantities = ["displacement", "acceleration", "body_acceleration", "min_contact_force"]
    found = jb.run(study.bridge, study.traffic, {"vehicle_count": [1, 5], "speed": [55, 58]}, quantities=quantities)
    agrees_with_scipy(found.sel(vehicle_count=5), "coaches")


class Trailer(jb.Vehicle):
    mass = jb.parameter("kg", "Mass", above=0)

    def elements(self):
        return [jb.Wheel(jb.Body("body", self.mass), 100 * self.mass, 0.1 * self.mass)]


def test_a_table_of_a_users_own_vehicles_whose_peak_comes_after_the_deck(tmp_path):
    """The first body reaches its peak when a light one has taken its place on the deck."""
    (tmp_path / "convoy.csv").write_text("mass [t],vehicle_spacing [m],vehicle_count\n20,3.1,1\n0.001,9,2\n0.001,,1\n")
    deck = {"span": 3, "mass_per_length": 8e3, "EI": 4e7, "modes": 2}
    quantities = ["displacement", "body_acceleration"]
    convoy = Trailer(vehicle_table=tmp_path / "convoy.csv", speed=15)
    found = jb.run(BEAM.replace(**deck), convoy, quantities=quantities, peak_times=True)
    expected = simple_span(speed=15, weight=20e3 * 9.81, suspension=(2e6, 2e3), **deck)
    close([found[name] for name in quantities], [expected[name] for name in quantities], 0.002)
    assert 3.1 < 15 * found.body_acceleration_time < 6


def test_static_axle_loads():
    """By the lever rule, where that decides them."""
    close(TWO_AXLES.own_axles()[1], 9.81 * np.array([6400 + 700, 9600 + 1100]), 1e-12)
    close(TANDEM.own_axles()[0], [0, 4.35, 5.65], 1e-12)
    close(TANDEM.own_axles()[1], 9.81 * np.array([6440 + 700, 8280 + 1100, 8280 + 1100]), 1e-12)
    semi = FIVE_AXLES.replace(
        trailer_axle_distances=[-3.2], axle_masses=500, suspension_stiffness=1e6, tyre_stiffness=2e6, tyre_damping=0
    )
    hitch = 31500 * 3.2 / 8
    front = (4500 * 2.6 + hitch * 0.6) / 3.6
    close(semi.own_axles()[1], 9.81 * (500 + np.array([front, 4500 + hitch - front, 31500 - hitch])), 1e-12)
    quarter = jb.QuarterCar(body_mass=400, axle_mass=40, suspension_stiffness=2e4, tyre_stiffness=2e5)
    close(quarter.own_axles()[1], 440 * 9.81, 1e-12)
