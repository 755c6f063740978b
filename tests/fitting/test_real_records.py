"""Records as loggers give them: filtered, drifting, or taken on the vehicle. SciPy makes them all."""

import drive_by
import jax
import numpy as np
import pytest
from records import AXLES, TRUE, motion, record
from scipy import signal
from support import close

import jaxbridge as jb
from jaxbridge.fitting.filters import filtered, read_filters
from jaxbridge.fitting.least_squares import Point, compare, descend
from jaxbridge.fitting.predictions import Predictions
from jaxbridge.fitting.problem import FitProblem
from jaxbridge.fitting.uncertainty import uncertainty

# These share the programs of configs/fit_bridge.toml.
BRIDGE = jb.Beam(span=20, mass_per_length=12e3, frequency=5.2, damping_ratio=0.018, modes=3)
TRAFFIC = jb.Forces(axle_positions=AXLES, axle_load=160e3, speed=47)
LOGGER, AT, ENTRY = {"lowpass": "30 Hz", "order": 4}, [0.4, 0.5], 1.234

FINE = np.arange(-2000, 24_000) / 4000
MOTIONS = np.stack([motion(FINE - ENTRY, order, at, **TRUE) for order, at in zip((2, 0), AT, strict=True)], axis=1)


def logged(seed):
    """Noise that passes the logger's filter, which at 4 kHz is as good as analogue; and a drift. Sampled at 200 Hz."""
    noise = 0.5 * MOTIONS.std(axis=0) * np.random.default_rng(seed).normal(size=MOTIONS.shape)
    values = signal.sosfilt(signal.butter(4, 30, fs=4000, output="sos"), MOTIONS + noise, axis=0)[2000::20]
    times = FINE[2000::20]
    acceleration, deflection = (values + np.outer(times / times[-1], [0.5, -1e-3])).T
    return {"time [s]": times, "A1 [m/s^2]": acceleration, "D1 [m]": deflection}


def fit(records, **options):
    bridge, traffic = BRIDGE.replace(frequency=4.6, damping_ratio=0.025), TRAFFIC.replace(speed=52)
    return jb.fit(bridge, traffic, records, **({"parameters": list(TRUE), "at": AT} | options))


@pytest.mark.slow
def test_a_filtered_record_that_drifts():
    found = fit(logged(0), filter=LOGGER)
    assert found.explained and not found.remarks
    for name, value in TRUE.items():
        assert abs(found.values[name] - value) < 3 * found.standard_errors[name] < 0.1 * value
    (own,) = found.records
    close(own.drift, [0.5, -1e-3], 0.1)
    assert own.entry_time == pytest.approx(ENTRY, abs=0.002)
    assert f"{found.values['frequency']:.5g}" in jb.plot(found)["fit"].get_suptitle()


@pytest.mark.slow
def test_the_standard_errors_are_honest():
    """Over many records, the errors of the values have the spread that is stated, and no bias."""
    scores = []
    for seed in range(60):
        problem = FitProblem.build(BRIDGE, TRAFFIC, logged(seed), list(TRUE), None, AT, filter=LOGGER)
        records = [Predictions(problem, 0, jax.devices("cpu")[0])]
        best, _ = descend(records, Point(problem.start(), np.array([ENTRY]), [np.ones(2)]), 2, 20)
        errors = uncertainty(compare(records, best), np.ones(3)).errors[:3]
        scores.append((best.places - problem.start()) / errors)
    # Three times the scatter that 60 records leave in a mean, and in a standard deviation.
    assert np.all(np.abs(np.mean(scores, axis=0)) < 0.39)
    assert np.all(np.abs(np.std(scores, axis=0) - 1) < 0.28)


@pytest.mark.slow
def test_a_baseline_that_bends():
    columns = record(8)
    columns["D1 [mm]"] += 1.5 * np.linspace(-1, 1, 1200) ** 3
    found = fit(columns, drift=3)
    assert found.explained and not found.remarks
    close(found.values["damping_ratio"], TRUE["damping_ratio"], 0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_compile")
def test_sensors_on_the_vehicle():
    times, random = np.arange(400) / 200, np.random.default_rng(0)
    signals = drive_by.histories(times - 0.4)
    columns = {"time [s]": times}
    for part in ("body", "rear_axle"):
        exact = signals[f"{part}_acceleration"]
        columns[f"{part} [m/s^2]"] = 9.81 - exact + 0.05 * exact.std() * random.normal(size=len(times))
    bridge = drive_by.BRIDGE.replace(frequency=5.3)
    found = jb.fit(bridge, drive_by.CAR, columns, parameters="frequency", at=["body", "rear axle"])
    assert found.explained and not found.remarks
    assert abs(found.values["frequency"] - 4.5) < 3 * found.standard_errors["frequency"] < 0.05
    (own,) = found.records
    assert own.part.values.tolist() == ["body", "rear_axle"] and own.entry_time == pytest.approx(0.4, abs=0.002)
    assert "on the rear axle" in jb.plot(found)["fit"].axes[3].get_title("left")


@pytest.mark.parametrize(
    ("keys", "apply"),
    [
        (
            {"lowpass": 30, "order": 4},
            lambda x, t: signal.lsim(signal.butter(4, 60 * np.pi, analog=True), x, t)[1],
        ),
        (
            {"highpass": 3, "order": 2, "type": "bessel"},
            lambda x, t: signal.lsim(signal.bessel(2, 6 * np.pi, "high", True, norm="mag"), x, t)[1],
        ),
        (
            {"lowpass": 30, "highpass": 4, "order": 2, "sample_rate": 200},
            lambda x, t: signal.lfilter(*signal.butter(2, [4, 30], "band", fs=200), x.reshape(-1, 20), axis=0).ravel(),
        ),
        (
            {"lowpass": 20, "order": 3, "sample_rate": "4 kHz", "zero_phase": True},
            lambda x, t: signal.sosfiltfilt(signal.butter(3, 20, fs=4000, output="sos"), x),
        ),
    ],
)
def test_a_filter_does_what_scipy_does_in_time(keys, apply):
    times = np.arange(8000) / 4000
    burst = np.exp(-(((times - 0.7) / 0.05) ** 2)) * (1 + np.sin(150 * times))
    (own,) = read_filters(keys)
    found = filtered(burst, times[1], [own], padding=int(own.memory() / times[1]))
    np.testing.assert_allclose(found, apply(burst, times), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": 30}, "not a table"),
        ({"filter": {"lowpass": 30}}, "filter.order"),
        ({"filter": {"order": 2}}, "neither lowpass nor highpass"),
        ({"filter": {"low_pass": 30, "order": 2}}, "Did you mean 'lowpass'"),
        ({"filter": LOGGER | {"highpass": 40}}, "nothing would pass"),
        ({"filter": LOGGER | {"sample_rate": 50}}, "twice the corner"),
        ({"filter": LOGGER | {"sensors": "A2"}}, "no record has a sensor 'A2'"),
        ({"drift": 0.5}, "drift"),
        ({"at": ["body", 0.5]}, "no parts"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(jb.InputError, match=message):
        fit(record(0), **options)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("body", "any of 2 vehicles"),
        ({"part": "body", "vehicle": 3}, "from 1 to 2"),
        ({"part": "rear_axel", "vehicle": 2}, "Did you mean 'rear_axle'"),
    ],
)
def test_a_sensor_needs_a_part_that_exists(place, message):
    convoy = drive_by.CAR.replace(vehicle_count=2, vehicle_spacing=10)
    with pytest.raises(jb.InputError, match=message):
        jb.fit(BRIDGE, convoy, record(0), parameters="frequency", at=[place, 0.5])
