"""Fits to noisy records from the closed form. Most share the programs of configs/fit_bridge.toml."""

import json

import numpy as np
import pytest
from records import TRUE, record
from support import ROOT, cli, close, read_csv

import jaxbridge as jb

pytestmark = pytest.mark.slow

STUDY = ROOT / "configs" / "fit_bridge.toml"
BRIDGE = jb.Beam(span=20, mass_per_length=12e3, frequency=5.2, damping_ratio=0.018, modes=3)
TRAFFIC = jb.Forces(axle_positions=[0, 2.5, 17.5, 20, 25, 27.5, 42.5, 45, 50, 52.5, 67.5, 70], axle_load=160e3)
AT = [0.4, 0.5]


def fit(records, frequency=1.0, damping_ratio=1.0, speed=1.0, **options):
    """From the true values times these factors."""
    bridge = BRIDGE.replace(frequency=frequency * 5.2, damping_ratio=damping_ratio * 0.018)
    options = {"parameters": list(TRUE), "at": AT} | options
    return jb.fit(bridge, TRAFFIC.replace(speed=speed * 47), records, **options)


@pytest.mark.parametrize(("seed", "factors"), [(1, (1.2, 0.8, 0.8)), (2, (0.8, 1.2, 1.2)), (3, (1.2, 1.2, 1.2))])
def test_from_a_start_20_percent_off(seed, factors):
    found = fit(record(seed, entry=0.4 * seed), *factors)
    assert found.explained and not found.remarks
    for name, tolerance in {"frequency": 0.005, "damping_ratio": 0.1, "speed": 0.005}.items():
        close(found.values[name], TRUE[name], tolerance)
        assert abs(found.values[name] - TRUE[name]) < 4 * found.standard_errors[name] < tolerance * TRUE[name]
    (own,) = found.records
    assert own.entry_time == pytest.approx(3600 + 0.4 * seed, abs=0.002)
    assert own.sign.values.tolist() == [-1, 1]
    close(own.offset, [9.81, -0.0123], 0.01)


def test_each_record_has_its_own_speed():
    found = fit([record(4), record(5, speed=55.0, entry=0.3)], 0.85, 1.2, 1.1)
    close([found.values[f"speed, record {k}"] for k in (1, 2)], [47, 55], 0.005)
    close(found.values["frequency"], 5.2, 0.005)


def test_a_record_of_another_train_is_not_explained():
    with pytest.warns(jb.StudyWarning):
        found = fit(record(6, offsets=np.array([0, 7.0, 31, 38, 95])))
    assert not found.explained and "does not explain" in found.remarks[0]


def test_mass_and_axle_load_cannot_be_told_apart():
    """At a given frequency, only their ratio shows in a record."""
    with pytest.warns(jb.StudyWarning, match="cannot tell"):
        found = fit(record(7), parameters=["frequency", "mass_per_length", "axle_load"])
    assert found.confounded == [("mass_per_length", "axle_load")]
    assert found.standard_errors["axle_load"] == np.inf
    close(found.values["axle_load"] / found.values["mass_per_length"], 160 / 12, 0.02)


def test_the_command(tmp_path):
    result = cli("fit", STUDY, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    close(list(json.loads((tmp_path / "fit.json").read_text())["values"].values()), list(TRUE.values()), 0.01)
    assert len(read_csv(tmp_path / "fit.csv")) == 1200 and (tmp_path / "fit.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": "modes"}, "not a continuous parameter"),
        ({"parameters": "frequncy"}, "frequency"),
        ({"parameters": "EI"}, "do not state 'EI'"),
        ({"at": 0.5}, "1 position"),
        ({"bounds": {"span": [10, 30]}}, "not among the parameters"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(jb.InputError, match=message):
        fit(record(0), **options)
