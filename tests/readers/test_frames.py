"""A DataFrame or a dictionary of arrays goes wherever a file does, and models show themselves in a notebook."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import jaxbridge as jb
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.checkpoints import fingerprint
from jaxbridge.sweep.job import Job

DECLARED = jb.Beam.parameters | jb.Forces.parameters
AXLES = {"position [m]": [0, 2.125, 10.0], "load [kN]": [170, 180.5, 190]}
X = np.linspace(0, 20, 21)
SOURCES = [
    (jb.Forces, "train", AXLES),
    (jb.Modal, "mode_table", {"mode": [2, 1], "frequency [Hz]": [16.125, 4.0], "modal mass [t]": [100.0, 110.0]}),
    (jb.Modal, "mode_shapes", {"position [m]": X, "mode 1": np.sin(np.pi * X / 20)}),
    (jb.Modal, "path", {"x [mm]": [0, 16000], "y [m]": [1.125, 1.125]}),
    (jb.HalfCar, "profile", {"distance [m]": X, "elevation [mm]": np.cos(X)}),
    (jb.SprungMass, "vehicle_table", {"vehicle_spacing [m]": [10.0, 12.5]}),
]


def same_arrays(one, other):
    return one.arrays.keys() == other.arrays.keys() and all(
        np.array_equal(one[name], other[name], equal_nan=True) for name in one.arrays
    )


@pytest.mark.parametrize(("model", "key", "columns"), SOURCES, ids=[each[1] for each in SOURCES])
def test_a_table_in_memory_reads_as_its_file_does(model, key, columns, tmp_path):
    frame = pd.DataFrame(columns)
    frame.to_csv(tmp_path / "table.csv", index=False)
    expected = getattr(model(**{key: tmp_path / "table.csv"}), key)
    for source in (columns, frame, frame.set_index(frame.columns[0]), {"file": frame}):
        assert same_arrays(getattr(model(**{key: source}), key), expected)


def test_units_may_come_with_the_arrays_or_in_a_second_header():
    units, (x, load) = pint.UnitRegistry(), map(np.array, AXLES.values())
    sources = [
        {"position": x * units.m, "load": load * units.kN},
        xr.Dataset({"position": ("axle", x, {"units": "m"}), "load": ("axle", load, {"units": "kN"})}),
        pd.DataFrame({("position", "m"): x, ("load", "[kN]"): load}),
        {"file": pd.DataFrame(np.c_[x, load]), "columns": list(AXLES)},
    ]
    for source in sources:
        train = jb.Forces(train=source).train
        assert train["positions"].tolist() == [0, 2.125, 10] and train["loads"].tolist() == [170e3, 180.5e3, 190e3]


def test_every_digit_of_a_table_of_cases_is_kept():
    rng = np.random.default_rng(0)
    columns = {"span": rng.uniform(1, 999, 200).round(3), "EI": 10 ** rng.uniform(-8, 20, 200)}
    (axis,) = read_axes({"table": columns}, DECLARED)
    assert all(np.array_equal(axis.columns[name], values) for name, values in columns.items())


def test_an_index_names_the_rows_and_a_cell_may_hold_a_list():
    frame = pd.DataFrame({"spans [m]": [[20.125, 30], [25.0]], "modes": [3.0, 4.0]}, index=["River", "Road"])
    (axis,) = read_axes({"table": frame}, DECLARED)
    assert axis.labels.tolist() == ["River", "Road"] and axis.columns["modes"].tolist() == [3, 4]
    assert [each.tolist() for each in axis.columns["spans"]] == [[20.125, 30], [25]]


def test_tables_of_a_sweep_have_different_names_and_a_profile_takes_its_track():
    named = pd.DataFrame(AXLES)
    named.attrs["name"] = "Freight"
    (axis,) = read_axes({"train": [named, AXLES, AXLES | {"load [kN]": [1, 2, 4]}]}, DECLARED)
    assert axis.labels[0] == "Freight" and len(set(axis.labels)) == 3
    assert len(read_axes({"train": AXLES}, DECLARED)[0]) == 1
    road = {"x [m]": X, "left [mm]": 0 * X, "right [mm]": X}
    assert jb.HalfCar(profile={"file": road, "track": "right"}).profile["height"][-1] == 0.02


def test_exported_tables_may_be_frames(tmp_path):
    nodes = pd.DataFrame({"node": range(1, 22), "x [m]": X, "y [m]": 0.0, "z [m]": 0.0})
    shapes = pd.DataFrame({"node": range(1, 22), "mode": 1, "uz": np.sin(np.pi * X / 20) / 300})
    frames = [nodes, shapes, pd.DataFrame({"mode": [1], "frequency [Hz]": [4.125]})]
    for i, frame in enumerate(frames):
        frame.to_csv(tmp_path / f"{i}.csv", index=False)
    files = sorted(tmp_path.iterdir())
    assert same_arrays(jb.Modal(exports=[files[0], *frames[1:]]).exports, jb.Modal(exports=files).exports)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            AXLES | {"load [kN]": [170, np.nan, 190]},
            r"train \(arrays\): row 2, column 'load \[kN\]': the cell is empty",
        ),
        (pd.DataFrame(AXLES).reindex([0, 7, 1]), "row 2: all its values are missing"),
        (AXLES | {"load [kN]": np.ma.masked_greater([170, 999, 190], 200)}, "the cell is empty"),
        (AXLES | {"load [kN]": [170, 180]}, "it has 2 values, and 'position"),
        (AXLES | {"load [kN]": 170}, "'170' is not an array"),
        (AXLES | {"load [kN]": [1j, 2, 3]}, "'j' is not a mechanical unit"),
        ({"position [m]": [0, 1], "load": [170, 180]}, "the number has no unit"),
        ({"x [m]": pd.Series([0, 1]), "load [N]": pd.Series([1, 2], [1, 0])}, "its index differs"),
        (pd.DataFrame(AXLES).iloc[:0], "the table has no rows"),
        (pd.DataFrame(), "the table has no columns"),
        ({"file": AXLES, "sheet": "A"}, "this table is in memory"),
        ({"x [m]": range(10**7 + 1), "load [N]": range(10**7 + 1)}, "the limit is 20,000,000"),
    ],
)
def test_a_faulty_table_is_refused(source, message):
    with pytest.raises(jb.InputError, match=message):
        jb.Forces(train=source)


def test_a_frame_given_as_the_sweep_is_pointed_to_its_key():
    with pytest.raises(jb.InputError, match='"table": frame'):
        jb.run(jb.Beam(), jb.Forces(), pd.DataFrame({"span": [20, 30]}))


def test_a_checkpoint_follows_the_data():
    beam = jb.Beam(mass_per_length=11e3, frequency=4, damping_ratio=0.01, modes=1)
    train, cases = pd.DataFrame(AXLES), pd.DataFrame({"span": [20.0, 24.0]})
    train.attrs["name"] = "Freight"

    def key():
        return fingerprint(Job.build(beam, jb.Forces(train=train, speed=50), read_axes({"table": cases}, DECLARED)))

    keys = [key(), key()]
    train.loc[1, "load [kN]"] += 1e-9
    keys.append(key())
    cases.loc[1, "span"] += 1e-9
    assert keys[0] == keys[1] and len({*keys, key()}) == 3


def test_a_model_shows_itself_with_the_users_text_as_text():
    train = pd.DataFrame(AXLES)
    train.attrs["name"] = "<script>R&D</script>"
    page = ElementTree.fromstring(jb.Forces(train=train, speed="180 km/h")._repr_html_())
    rows = {row[0].text: [cell.text for cell in row[1:3]] for row in page.iter("tr")}
    assert rows["train"][0] == "<script>R&D</script>" and rows["speed"] == ["50", "m/s"]
    assert page.find(".//script") is None and "20 30" in jb.Beam(spans=[20, 30])._repr_html_()
