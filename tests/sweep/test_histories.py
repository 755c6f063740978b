"""Data sets of histories: `run` with `times`, in memory and on disk."""

import drive_by
import jax
import numpy as np
import pytest
import xarray as xr
from reference import sine_modes, slope
from scipy.interpolate import CubicSpline
from support import BOTH, SPEEDS, STUDY, cli, close, read_csv, sweep

import jaxbridge as jb
from jaxbridge.backend.user_lanes import InLanes, Level
from jaxbridge.study import writers

pytestmark = pytest.mark.usefixtures("quick_compile")

# In no order.
TIMES = np.random.default_rng(0).permutation(np.linspace(0.01, 3, 300))
ASKED = {"times": TIMES, "gradients": "damping_ratio"}


def closed_form(speed, order, damping_ratio=0.015):
    n = np.arange(1, 4)
    modes = {"frequency": (n / 24) ** 2 * np.pi / 2 * np.sqrt(2.5e10 / 11e3), "modal_mass": 132e3, "half_waves": n}
    train = {"speed": speed, "offsets": 18.0 * np.arange(6), "weight": 270e3}
    return sine_modes(TIMES, span=24, at=[0.5], order=order, damping_ratio=damping_ratio, **modes, **train)


def near(found, expected, tolerance):
    assert np.abs(np.squeeze(found) - np.squeeze(expected)).max() <= tolerance * np.abs(expected).max()


@pytest.mark.slow
def test_histories_and_their_gradients_against_the_closed_form():
    results = sweep(**ASKED)
    assert results.acceleration.dims == ("speed", "time", "at") and np.array_equal(results.time, TIMES)
    close(results.first_frequency, 4.111, 1e-3)
    for k, speed in enumerate(SPEEDS):
        near(results.displacement[k], closed_form(speed, 0), 0.002)
        near(results.acceleration[k], closed_form(speed, 2), 0.01)
    expected = slope(lambda ratio: closed_form(SPEEDS[9], 0, ratio), 0.015)
    near(results.d_displacement_d_damping_ratio[9], expected, 0.02)


@pytest.mark.slow
def test_histories_stay_on_disk_and_damaged_ones_are_computed_again(tmp_path):
    expected, stored = sweep(**ASKED), sweep(**ASKED, checkpoint=tmp_path)
    xr.testing.assert_identical(stored, expected)
    assert not stored.displacement.values.flags.writeable
    assert sweep(**ASKED, checkpoint=tmp_path).encoding["resumed"] == len(SPEEDS)

    (file,) = tmp_path.rglob("acceleration.npy")
    np.load(file, mmap_mode="r+")[5, 100] = 0
    resumed = sweep(**ASKED, checkpoint=tmp_path)
    assert resumed.encoding["resumed"] == len(SPEEDS) - 1
    xr.testing.assert_identical(resumed, expected)
    assert sweep(**ASKED | {"times": TIMES + 1}, checkpoint=tmp_path).encoding["resumed"] == 0


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same(tmp_path):
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        xr.testing.assert_identical(sweep(**ASKED, client=client, checkpoint=tmp_path), sweep(**ASKED))


@pytest.mark.slow
def test_the_command(study, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_VALUES_AT_ONCE", 1000)
    path = study(STUDY + 'gradients = ["damping_ratio"]\ntimes = { start = 0.01, stop = 3, step = "10 ms" }')
    result = cli("run", path, "--out", tmp_path / "out")
    assert result.exit_code == 0, result.output
    stored, expected = xr.load_dataset(tmp_path / "out" / "results.nc"), sweep(**ASKED).sortby("time")
    for name in (*BOTH, "d_acceleration_d_damping_ratio"):
        near(stored[name].values, expected[name].values, 1e-9)
        assert stored[name].attrs == expected[name].attrs
    rows = read_csv(tmp_path / "out" / "results.csv")
    close([float(row["displacement"]) for row in rows], stored.displacement.values.ravel(), 1e-9)
    assert (tmp_path / "out" / "histories.png").exists() and not list(tmp_path.rglob("*.npy"))


@pytest.mark.slow
def test_a_vehicle_on_rough_roads_against_scipy():
    car = drive_by.CAR.replace(
        roughness="ISO-A", obstacle=None, obstacle_position=None, obstacle_height=None, obstacle_length=None
    )
    times, names = np.linspace(-0.2, 1.6, 900), ["displacement", "front_axle_acceleration", "contact_force"]
    table = {"seed": [1, 2, 3], "speed": [16, 20, 24], "roughness_factor": [1, 1, 12]}
    with pytest.warns(jb.StudyWarning, match="lift off in 1 of 3"):
        results = jb.run(drive_by.BRIDGE, car, {"table": table}, quantities=names, at=0.4, times=times)
    assert results.contact_force.dims == ("row", "time", "axle")
    assert results.front_axle_acceleration.dims == ("row", "time")

    x = np.linspace(-10, 45, 5501)
    with jax.enable_x64(True):
        road = CubicSpline(x, jax.jit(lambda: jax.vmap(car.replace(seed=2).road().height)(x))())
    expected = drive_by.histories(times, road=road)
    for name, tolerance in zip(names, (0.002, 0.01, 0.002), strict=True):
        near(results[name][1].values, expected[name], tolerance)


@pytest.mark.slow
def test_axle_accelerations_as_peaks():
    names = ["front_axle_acceleration", "rear_axle_acceleration"]
    results = jb.run(drive_by.BRIDGE, drive_by.CAR, quantities=names)
    expected = drive_by.histories(np.linspace(-0.25, 1.6, 4000))
    close([results[name] for name in names], [np.abs(expected[name]).max() for name in names], 0.01)


def test_nested_maps_in_lanes_give_each_case_its_own():
    def function(a, b, shared):
        return [jax.lax.while_loop(lambda x: x < 9, lambda x: x * b, a) + shared]

    # More cases than one block holds.
    random = np.random.default_rng(1)
    a, b, shared = (random.uniform(1.1, 3, size).astype(np.float32) for size in (43, 3, 2))
    nested = InLanes(function).under(Level((False, True, False), 3)).under(Level((True, False, False), 43))
    expected = jax.vmap(jax.vmap(function, (None, 0, None)), (0, None, None))(a, b, shared)
    close(jax.jit(nested)(a, b, shared), expected, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": []}, "empty"),
        ({"times": [1, 2, 1]}, "given twice"),
        ({"times": [[1, 2]]}, "shape"),
        ({"times": [np.nan]}, "times"),
        ({"times": {"start": 0, "stop": 1e3, "step": 1e-6}}, "limit"),
        ({"times": np.arange(1e6), "at": np.linspace(0.1, 0.9, 50)}, "checkpoint"),
        ({"times": [1], "peak_times": True}, "for peaks"),
        ({"times": [1], "quantities": "drf"}, "no history of 'drf'"),
        ({"times": [1], "quantities": "body_acceleration"}, "no history of"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(jb.InputError, match=message):
        sweep(**options)
