import numpy as np
import openpyxl
import pytest
from support import BEAM

import jaxbridge as jb
from jaxbridge.readers.parameter_table import read_parameter_table

CLEAN = "position [m],load [kN]\n0,170\n2.5,170.5\n17.525,196.2\n"
SAME = {
    "clean": CLEAN.encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "german": "Zug für Brücke 3;\n;\nPosition (m);LOAD (kN)\n0;170\n2,5;170,5\n\n17,525;196,2\n;\n".encode("cp1252"),
    "declared separator": b"sep=|\n" + CLEAN.replace(",", "|").encode(),
    "spaces and comments": b"# a train\nposition [m]  load [kN]\n0  170\n# bogie\n2.5  170.5\n17.525  196.2\n",
    "unsorted, with more columns": b"axle,load [kN],x [mm]\n3,196.2,18525\n1,170,1000\n2,170.5,3500\n",
    "spacings": b"spacing [m],load [kN]\n0,170\n2.5,170.5\n15.025,196.2\n",
    "negative spacings": b"load [kN]\tspacing [m]\n170\n170.5\t-2.5\n196.2\t-15.025\n",
    "a row of units": b"position,load\nm,kN\n0,170\n2.5,170.5\n17.525,196.2\n",
}


def read(tmp_path, content, name="axles.csv", columns=None):
    (tmp_path / name).write_bytes(content)
    train = jb.Forces(train={"file": tmp_path / name, "columns": columns} if columns else tmp_path / name).train
    return np.array([train["positions"], train["loads"]])


def assert_is_the_train(found):
    np.testing.assert_allclose(found, [[0, 2.5, 17.525], [170e3, 170.5e3, 196.2e3]], atol=1e-9)


@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_save_it(tmp_path, variant):
    assert_is_the_train(read(tmp_path, SAME[variant]))


def test_files_without_a_header(tmp_path):
    assert_is_the_train(read(tmp_path, b" 0.000 170000\n2.5\t1.705E5\n17.525 196200\n", "train.def"))
    assert_is_the_train(read(tmp_path, b"0,0 170000\n2,5 170500\n17,525 196200\n", "comma.DEF"))
    assert_is_the_train(read(tmp_path, b"0 170\n2.5 170.5\n15.025 196.2\n", "midas.txt", ["spacing [m]", "load [kN]"]))


def test_a_workbook_and_tonnes(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Train 7"], [], [None, "Position [m]", "Load (t)"], [None, 0, 17], [None, 17.525, 20]):
        book.active.append(row)
    book.save(tmp_path / "axles.xlsx")
    np.testing.assert_allclose(
        read(tmp_path, (tmp_path / "axles.xlsx").read_bytes(), "copy.xlsx"), [[0, 17.525], [166770, 196200]]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("position [m],load\n0,170\n", r"row 2, column 'load'.*no unit"),
        ("0,170\n2.5,170\n", "no header"),
        ("position [m];load [N]\n0;170.000\n3;170.000\n", "row 2.*decimal mark or a thousands separator"),
        ('position [m],load [N]\n0.0,"170,000"\n', "row 2.*thousands separator"),
        ("position [m],load [kN]\n0,170\n,170\n", "row 3.*empty"),
        ("position [m],load [kN]\n0,170\n2,5,170\n", "row 3.*3 cells"),
        ("position [m],load [kN]\n0,170\n3,17O\n", "row 3"),
        ("position [m],load [kN]\n0,170\n3,170\n3,170\n", "row 4.*same position"),
        ("spacing [m],load [kN]\n0,170\n11,170\n0,170\n", "row 4.*spacing is 0"),
        ("length [m],load [kN]\n0,170\n", "position or the spacing"),
        ("position [m],load [kN]\n0,-170\n", "downward as positive"),
        ("position [m],load [kN]\n0,170\n#DIV/0!,170\n", "row 3.*not a number"),
        ("", "empty"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, content, message):
    with pytest.raises(jb.InputError, match=f"axles.csv.*{message}"):
        read(tmp_path, content.encode())


def test_implausible_magnitudes_are_warned_of(tmp_path):
    with pytest.warns(jb.StudyWarning, match="implausible"):
        read(tmp_path, b"0 170\n3 170\n", "kilonewtons.def")


def test_a_table_of_bridges(tmp_path):
    (tmp_path / "bridges.csv").write_text(
        "Name,Spans [m],ei [kN*m^2],Damping ratio [%],ends,Remarks\n"
        '#007,20+30,2e7,1.5,Clamped,old\n"A, B",20 25 20,3e7,1,pinned\n'
    )
    names, columns, _ = read_parameter_table("bridges.csv", tmp_path, BEAM.parameters)
    assert names.tolist() == ["#007", "A, B"]
    assert [each.tolist() for each in columns.pop("spans")] == [[20, 30], [20, 25, 20]]
    assert columns == {"EI": [2e10, 3e10], "damping_ratio": [0.015, 0.01], "ends": ["clamped", "pinned"]}
