"""A file whose lines were cut, repeated or blanked gives the same numbers, a warning or a refusal. No JAX is needed.

A file that has lost whole items, such as its last mode or a bridge, may be a sound one. It must give what is left.
"""

import shutil

import numpy as np
import pytest
from damaged_files import damaged, read_in_silence
from decks import line_of, modal
from support import BEAM, ROOT
from test_exports import FILES, REAL, WRITERS

import jaxbridge as jb
from jaxbridge.readers.axle_tables import read_axles
from jaxbridge.readers.parameter_table import read_parameter_table
from jaxbridge.traffic.vehicle_table import read_vehicle_table

TRIALS = 12
X = np.linspace(0, 20, 31)
SINES = np.sin(np.outer([1, 2, 3], X) * np.pi / 20).round(12)
FREQUENCY = np.array([4.0, 16, 36])
REAL_FILES = {
    "real CalculiX .frd": ["beam.frd"],
    "real CalculiX .dat": ["beam.dat", "beam.inp"],
    "real Code_Aster": ["aster.unv"],
    "real MYSTRAN": ["mystran.F06", "mystran.bdf"],
}


def accepted(path, read, trials):
    """Each damage after which the file is read without a word, with its lines and the result."""
    whole = path.read_text()
    for damage in damaged(whole, trials):
        # In a table of free format, a number that lost its last digits is a number all the same.
        is_free = path.suffix in (".csv", ".txt", ".inp", ".bdf")
        text = damage.text.rpartition("\n")[0] if is_free and damage.kind == "stop" else damage.text
        path.write_text(text)
        if (result := read_in_silence(read)) is not None:
            yield damage, text.splitlines(), result
    path.write_text(whole)


def assert_same_modes(paths, **keys):
    def read():
        bridge = modal(**keys)
        return bridge.prepared().mode_table.arrays, *line_of(bridge)

    modes, x, shapes = read_in_silence(read)
    for path in paths:
        for damage, _, (own_modes, own_x, own_shapes) in accepted(path, read, TRIALS):
            count, where = len(own_modes["frequency"]), f"{path.name}: {damage}"
            assert count == len(modes["frequency"]) or damage.kind == "stop", where
            assert own_modes.keys() == modes.keys(), where
            for key in own_modes.keys() - {"modal_mass"}:
                np.testing.assert_allclose(own_modes[key], modes[key][:count], rtol=1e-3, err_msg=where)
            np.testing.assert_allclose(own_x, x, atol=1e-6, err_msg=where)
            np.testing.assert_allclose(own_shapes, shapes[:, :count], atol=5e-3 * shapes.max(), err_msg=where)


def one_table(folder, model):
    rows = [
        f"{label},{place[0] * 1e3},{n},{frequency},200,0.6,{value * np.sqrt(200e3)}"
        for n, frequency, shape in model.modes()
        for label, place, value in zip(model.labels, model.nodes, shape[:, 2], strict=True)
    ]
    (folder / "all.csv").write_text("\n".join(["node,x,mode,f,modal mass,ζ,uz", "-,mm,-,Hz,t,%,-", *rows]))
    return [folder / "all.csv"]


@pytest.mark.parametrize("name", [*WRITERS, *REAL_FILES, "One table"])
def test_exports(tmp_path, name):
    if name in REAL_FILES:
        paths = [tmp_path / each for each in REAL_FILES[name]]
        for path in paths:
            shutil.copy(REAL / path.name, path)
    else:
        shapes = SINES[..., None] * [0, 0, 1 / np.sqrt(200e3)]
        model = FILES["Model"](3 * np.arange(len(X)) + 7, np.outer(X, [1, 0, 0]), FREQUENCY, shapes)
        paths = WRITERS.get(name, one_table)(tmp_path, model)
    damping = None if name == "One table" else 0.01
    assert_same_modes(paths, exports=paths, model_units="N m", damping_ratio=damping)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_modal_tables(tmp_path, delimiter):
    modes, shapes = tmp_path / "modes.csv", tmp_path / "shapes.csv"
    modes.write_text("mode,frequency,modal_mass,damping\n-,Hz,t,%\n1,4,200,1\n2,16,200,2\n3,36,200,3\n")
    header = delimiter.join(["x (m)", "Mode 1", "Mode 2", "Mode 3"])
    np.savetxt(shapes, np.c_[X, SINES.T], delimiter=delimiter, header=header, comments="")
    assert_same_modes([modes, shapes], mode_table=modes, mode_shapes=shapes, damping_ratio=None)


def assert_rows_are_read(path, header, rows, read):
    """`rows` gives the values that each line stands for."""
    path.write_text("\n".join([header, *rows]))
    assert read_in_silence(read) == [value for values in rows.values() for value in values]
    for damage, lines, found in accepted(path, read, 100):
        assert found == [value for line in lines for value in rows.get(line, [])], damage


def test_a_table_of_bridges(tmp_path):
    def read():
        names, columns, _ = read_parameter_table("line.csv", tmp_path, BEAM.parameters)
        return list(zip(names, columns["span"], columns["mass_per_length"], strict=True))

    rows = {"A;20;11,5": [("A", 20, 11500)], "B;24,5;12": [("B", 24.5, 12000)], "C;8;9": [("C", 8, 9000)]}
    assert_rows_are_read(tmp_path / "line.csv", "Line 4\nBridge;Span;Mass\n;m;t/m", rows, read)


def test_a_table_of_vehicles(tmp_path):
    def read():
        table = read_vehicle_table(jb.Coach.parameters, "train.csv", tmp_path)
        return list(zip(table["body_mass"], table["vehicle_spacing"], strict=True))

    rows = {"Power,60,20,1": [(60e3, 20)], "Coach,34,26,3": [(34e3, 26)] * 3, "Power,61,21,1": [(61e3, 21)]}
    assert_rows_are_read(tmp_path / "train.csv", "name,body_mass [t],vehicle_spacing [m],count", rows, read)


@pytest.mark.parametrize(("heading", "places"), [("position", [0, 3, 14, 17, 20]), ("spacing", [0, 3, 11, 3, 3])])
def test_numbered_axles(tmp_path, heading, places):
    path, loads = tmp_path / "axles.csv", np.array([170, 171, 180, 181, 150])
    rows = [f"{n},{place},{load}" for n, (place, load) in enumerate(zip(places, loads, strict=True), 1)]
    path.write_text("\n".join([f"axle,{heading},load", "-,m,kN", *rows]))
    expected = np.array([[0, 3, 14, 17, 20], 1e3 * loads])
    np.testing.assert_array_equal(read_in_silence(lambda: read_axles(path, ROOT)), expected)
    for damage, lines, found in accepted(path, lambda: read_axles(path, ROOT), 100):
        count = len(rows) if rows[-1] in lines else len(found[0])
        np.testing.assert_array_equal(found, expected[:, :count], err_msg=str(damage))
