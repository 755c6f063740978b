"""Impossible vehicles are refused by name, and roads and beams have the shapes and modes that they state."""

import jax
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import brentq
from support import BEAM, ROOT, TRAIN, close, models
from test_vehicles import FIVE_AXLES, MEETING, TANDEM, TWO_AXLES

import jaxbridge as jb
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.job import Job

pytestmark = pytest.mark.usefixtures("quick_compile")

COACH = jb.read_study(ROOT / "configs" / "coaches.toml").traffic
CAR = models("car_straight", speed=None)[1]
STEP = {"obstacle": "step", "obstacle_position": 3, "obstacle_height": 0.02}


class Seesaw(jb.Vehicle):
    def elements(self):
        return [jb.Wheel(jb.Body("body", 1e3, 1e3), 1e6)]


@pytest.mark.parametrize(
    ("traffic", "changes", "key", "words"),
    [
        (TWO_AXLES, {"axle_distances": [3, 1]}, "axle_distances", "outside the axles"),
        (TWO_AXLES, {"axle_distances": [-2, 3]}, "axle_distances", "not in order"),
        (TWO_AXLES, {"axle_masses": [700, 800, 900]}, "axle_masses", "number of axles is 2"),
        (TWO_AXLES, {"vehicle_count": 2, "vehicle_spacing": 5}, "vehicle_spacing", "overlap"),
        (TWO_AXLES, {"trailer_mass": 9e3}, "trailer_pitch_inertia", "missing"),
        (TWO_AXLES, {"forward_acceleration": -11}, "forward_acceleration", "stops after 28.41 m"),
        (TWO_AXLES, {"forward_acceleration": 4, "approach": 80}, "approach", "at rest"),
        (TWO_AXLES, STEP, "tyre_patch", "infinite force"),
        (TWO_AXLES, {"tyre_patch": 0.2}, "tyre_patch", "no effect"),
        (TWO_AXLES, STEP | {"obstacle": "bump"}, "obstacle_length", "missing"),
        (TWO_AXLES, STEP | {"tyre_patch": 0.2, "roughness_factor": 2}, "roughness_factor", "only an obstacle"),
        (TANDEM, {"tandem_axles": [3]}, "tandem_axles", "1 to 2"),
        (TANDEM, {"tandem_spacing": 11}, "tandem_spacing", "past the next"),
        (FIVE_AXLES, {"hitch_distance": 6}, "hitch_distance", "wheel 1 lifts"),
        (FIVE_AXLES, {"trailer_axle_distances": [3.9, 2.6, 1.3]}, "trailer_axle_distances", "outside"),
        (FIVE_AXLES, {"hitch_distance": -2, "trailer_hitch_distance": 9}, "hitch_distance", "ahead of the front axle"),
        (COACH, {"wheelbase": 19}, "wheelbase", "overlap"),
        (COACH, {"vehicle_spacing": 21}, "vehicle_spacing", "21.5 m"),
        (CAR, {"driver_mass": None}, "driver_mass", "missing"),
        (CAR, {"driver_distance": 90}, "driver_distance", "tips over"),
        (Seesaw(), {}, "elements()", "no spring to hold it"),
        (MEETING, {"lanes": [1, 1]}, "start_distances", "overlap in lane 1"),
        (MEETING, {"directions": [1, 1], "start_distances": [12, 0]}, "start_distances", "overlap"),
        (MEETING, {"lanes": [1]}, "lanes", "vehicles has 2"),
        (MEETING, {"vehicle_2_hitch_distance": 6}, "vehicle_2_hitch_distance", "wheel 1 lifts"),
        (MEETING, {"vehicle_1_vehicle_count": 2}, "vehicle_1_vehicle_spacing", "missing"),
        (MEETING, {"vehicle_3_speed": 20}, "vehicle_3_speed", "no such parameter"),
        (MEETING, {"vehicle_1_start_distance": 1, "start_distances": [0, 2]}, "vehicle_1_start_distance", "twice"),
        (TRAIN, {"forward_acceleration": -3}, "forward_acceleration", "after 114 m"),
    ],
)
def test_impossible_traffic_is_refused(traffic, changes, key, words):
    with pytest.raises(jb.InputError, match=words) as refusal:
        Job.build(BEAM, traffic.replace(speed=25, **changes))
    assert refusal.value.key == key


def test_braking_is_held_against_the_slowest_speed_on_the_longest_deck():
    axes = read_axes({"speed": [40, 25], "span": [10, 60]}, BEAM.parameters | TWO_AXLES.parameters)
    with pytest.raises(jb.InputError, match="from 25 m/s"):
        Job.build(BEAM, TWO_AXLES.replace(forward_acceleration=-5), axes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("body_mass [t],vehicle_spacing [m]\n30,26\n40,20\n30,26\n", "for vehicle 2 of .*overlap"),
        ("body_mass [t],vehicle_spacing [m]\n30,26\n,26\n", "body_mass is empty in row 2"),
        ("body_mass [t],vehicle_spacing [m],wheelbase [m]\n30,26,2\n", "given twice"),
    ],
)
def test_a_wrong_table_of_coaches_is_refused(text, words, tmp_path):
    (tmp_path / "train.csv").write_text(text)
    coach = COACH.replace(body_mass=None, vehicle_spacing=None, vehicle_count=None, speed=50)
    with pytest.raises(jb.InputError, match=words):
        coach.replace(vehicle_table=tmp_path / "train.csv").validate()


def test_a_start_that_takes_one_vehicle_through_another_is_refused():
    queue = MEETING.replace(speed=20, directions=None, start_distances=[50, 0])

    def build(starts):
        return Job.build(BEAM, queue, read_axes({"vehicle_2_start_distance": starts}, queue.parameters))

    build([0, 100])
    with pytest.raises(jb.InputError, match="overlap in lane 1"):
        build([0, 50, 100])
    with pytest.raises(jb.InputError, match="overlap in lane 1"):
        jb.optimize(BEAM, queue, minimize="displacement", variables={"vehicle_2_start_distance": [0, 100]})


def test_one_vehicles_keys_are_swept_and_differentiated():
    """Against the same traffic stated outright. No crossing is compiled."""
    names = ("vehicle_1_body_mass", "vehicle_2_start_distance", "vehicle_2_speed")
    traffic = MEETING.replace(speed=25)
    axes = read_axes(dict(zip(names, (["20 t"], [7], [15]), strict=True)), traffic.parameters)
    job = Job.build(BEAM, traffic, axes, gradients=[*names, "vehicle_1_axle_masses"])
    assert [each.name for each in job.gradients] == [*names, "vehicle_1_axle_masses_1", "vehicle_1_axle_masses_2"]
    vehicles = [TWO_AXLES.replace(body_mass=20e3), FIVE_AXLES.replace(speed=15)]
    stated, swept = traffic.replace(vehicles=vehicles, start_distances=[0, 7]), job.case(0).traffic
    jax.tree.map(np.testing.assert_array_equal, jax.tree.leaves(swept), jax.tree.leaves(stated))

    def totals(values):
        moved = traffic.replace(**dict(zip(names, values, strict=True)))
        return moved.axles().weights.sum(), moved.axles().offsets[-1], moved.travel(25.0).speed[-1]

    with jax.enable_x64(True):
        slopes = jax.jit(jax.jacfwd(totals))(np.array([20e3, 7, 15]))
    np.testing.assert_allclose(slopes, np.diag([9.81, 1, 1]), atol=1e-9)


def test_a_half_car_needs_no_seats():
    seats = [name for name in CAR.parameters if name.startswith(("driver", "passenger", "seat"))]
    car = CAR.replace(speed=20, **dict.fromkeys(seats))
    car.validate()
    close(sum(car.own_axles()[1]), 9.81 * (1794.4 + 87.15 + 140.4), 1e-12)
    assert "driver_acceleration" in CAR.offered() and "driver_acceleration" not in car.offered()


def heights(x, **road):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(lambda x: jax.vmap(TWO_AXLES.replace(**road).road().height)(x))(x))


@pytest.mark.parametrize(
    ("road", "shape"),
    [
        (STEP, lambda x: 0.02 * (x > 3)),
        (STEP | {"obstacle": "ramp", "obstacle_length": 0.8}, lambda x: np.interp(x, [3, 3.8], [0, 0.02])),
        (
            STEP | {"obstacle": "bump", "obstacle_length": 1},
            lambda x: 0.02 * np.sin(np.pi * x) ** 2 * (x > 3) * (x < 4),
        ),
    ],
)
def test_an_obstacle_and_its_mean_over_a_patch(road, shape):
    x = np.linspace(2.51, 4.49, 23)
    np.testing.assert_allclose(heights(x, **road), shape(x), atol=1e-14)
    means = [quad(shape, each - 0.15, each + 0.15, points=[3, 3.8, 4])[0] / 0.3 for each in x]
    np.testing.assert_allclose(heights(x, tyre_patch=0.3, **road), means, atol=1e-12)


def test_the_variance_of_an_fra_track_under_a_patch():
    def spectrum(w):
        return 0.25 * 0.5376e-4 * 0.8245**2 / (w**2 * (w**2 + 0.8245**2)) * np.sinc(w / np.pi) ** 2

    found = heights(np.linspace(0, 4096 * 1.524, 40_000, endpoint=False), roughness="FRA-4", tyre_patch=2)
    close(found.var(), quad(spectrum, 2 * np.pi / 304.8, 2 * np.pi / 1.524)[0], 0.01)


def test_rotational_springs_and_rayleigh_damping():
    """A symmetric mode has  tan a + tanh a = −4a EI/(kL),  with a = βL/2."""
    spring = 5 * 2.5e10 / 24
    modes = jb.modes(BEAM.replace(rotational_stiffness=spring, rayleigh_damping=True))
    a = brentq(lambda a: np.tan(a) + np.tanh(a) + 4 * a / 5, np.pi / 2 + 1e-6, 2.4)
    f = modes.frequency.values
    close(f[0], (a / 12) ** 2 * np.sqrt(2.5e10 / 11e3) / (2 * np.pi), 1e-6)
    factors = np.linalg.solve(np.column_stack([1 / f[:2], f[:2]]), [0.015, 0.015])
    close(modes.damping_ratio, factors[0] / f + factors[1] * f, 1e-9)


def test_a_rotational_spring_on_a_clamp_is_refused():
    for ends, springs in (("clamped", 1e9), ("pinned-clamped", [0, 1e9]), ("clamped-pinned", [1e9, 1e9])):
        with pytest.raises(jb.InputError, match=r"rotational_stiffness: .* no effect"):
            BEAM.replace(ends=ends, rotational_stiffness=springs).validate()
    BEAM.replace(ends="clamped-pinned", rotational_stiffness=[0, 1e9]).validate()
    BEAM.replace(ends="clamped", span=None, spans=[20, 20], rotational_stiffness=1e9).validate()


def test_a_damaged_beam_against_virtual_work():
    """Two spans are a simple one with a force at the pier that undoes the deflection there."""

    @jax.jit
    def lines(position):
        bridge = BEAM.replace(span=None, spans=[10, 14], stiffness_loss=0.6, damage_position=position, damage_length=3)
        return bridge.structure().probes["bending_moment"].influence(10.0, 17.0)

    def moment(x, load):
        return min(x, load) - x * load / 24

    # In the second span, over the pier, and ending on it.
    for middle in (15, 10.5, 8.5):

        def work(load, middle=middle):
            def curvature(x):
                return moment(x, load) * moment(x, 10) / (1 - 0.6 * (abs(x - middle) < 1.5))

            return quad(curvature, 0, 24, points=[middle - 1.5, middle + 1.5, 10, 17])[0]

        with jax.enable_x64(True):
            close(
                lines(middle / 24), moment(10, 17) - work(17) / work(10) * moment(10, 10), 1e-3 if middle < 9 else 1e-8
            )


def test_plots_mark_the_cases_that_would_lift_off():
    speed, seed = np.linspace(10, 30, 5), np.arange(20)
    force = 25.0 - np.add.outer(speed, 0.1 * seed)[..., None]
    peak = {"units": "m", "role": "quantity", "worst": "largest", "positional": 1}
    results = xr.Dataset(
        {
            "displacement": (("speed", "seed", "at"), 1e-3 * (40 - force), peak),
            "min_contact_force": (("speed", "seed", "at"), force, peak | {"role": "monitor", "worst": "least"}),
            "status": (("speed", "seed"), np.zeros((5, 20), int)),
        },
        {"speed": ("speed", speed, {"units": "m/s"}), "seed": seed, "at": [0.5]},
    )
    assert "displacement_distribution" in jb.plot(results)
    (crosses,) = [
        each for each in jb.plot(results.isel(seed=[1]))["displacement"].axes[0].lines if each.get_marker() == "x"
    ]
    close(crosses.get_xydata(), [[25, 40.1], [30, 45.1]], 1e-12)
    bars = jb.plot(results.isel(speed=[3], seed=[0, 1, 2]))["displacement"].axes[0].patches
    assert [bool(each.get_hatch()) for each in bars] == [False, True, True]
