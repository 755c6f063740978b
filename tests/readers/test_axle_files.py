"""Axle files as engineers bring them give the right train, or a message."""

import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

import jaxbridge as jb
from jaxbridge.readers.axle_tables import read_axles

POSITIONS, LOADS = [0, 2.5, 19, 22], [170e3, 180e3, 190e3, 200e3]
NUMBERED = "No,position [m],load [kN]\n1,0,170\n2,2.5,180\n3,19,190\n4,22,200\n"


def table(header, places, loads=(170, 180, 190, 200), delimiter=","):
    return "\n".join([header, *(f"{place}{delimiter}{load}" for place, load in zip(places, loads, strict=True))]) + "\n"


def read(tmp_path, text=None, name="axles.csv", **options):
    if text is not None:
        (tmp_path / name).write_text(text, encoding="utf-8")
    return np.array(read_axles({"file": name, **options}, tmp_path))


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "axles.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        table("Spacing(m),Load(kN)", [2.5, 16.5, 3, ""]),
        table("Spacing(m),Load(kN)", [2.5, 16.5, 3, 0]),
        table("Spacing(m),Load(kN)", ["-", 2.5, 16.5, 3]),
        table("Distance to next axle (m),Axle load (kN)", [2.5, 16.5, 3, 4]),
        table("Dist. from the previous axle [m],P [kN]", [4, 2.5, 16.5, 3]),
        table("Distance from first axle (m),Weight (kN)", POSITIONS),
        table("position_m,load_kN", POSITIONS),
        table("x, m;Load in kN", POSITIONS, delimiter=";"),
        table("Position（ｍ）|Load（ｋＮ）", POSITIONS, delimiter="|"),
        "# the position or spacing and load of each axle\n" + table("x [m] P [kN]", POSITIONS, delimiter=" "),
        table("# position [m] load [kN]", POSITIONS, delimiter=" "),
        table("position [mm];load [N]", [0, "2 500", "19\u202f000", "22'000"], ["170.000,0", 180000, 190000, 2e5], ";"),
        table("position [m],load [kN]", ["'0", '"=""2.5"""', 19, 22]),
        re.sub(r"\n(\d)", r"\n#\1", NUMBERED),
        NUMBERED.replace("3,19", "# coach, 2 bogies\n3,19"),
        NUMBERED.replace("3,19", "# coach 2\n3,19").replace(",", " "),
        "Pos,spacing [m],load [kN]\n1,0,170\n2,2.5,180\n3,16.5,190\n4,3,200\n",
        "location,x [m],load [kN],axles\nfront,0,170,4\n,2.5,180\n,19,190\nrear,22,200\n",
        "mm,kN\n" + table("position,load", [0, 2500, 19000, 22000]),
        NUMBERED.replace("3,19", "No,position [m],load [kN]\n3,19"),
        NUMBERED.replace("No,position [m],load [kN]", "No,position,load\n-,m,kN\n---,---,---"),
    ],
)
def test_the_same_train_without_a_warning(tmp_path, text):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(read(tmp_path, text), [POSITIONS, LOADS])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (NUMBERED + "Total,22,740\n", "row 6: it is the total"),
        (NUMBERED + ",Total weight:,740\n", "row 6: it is the total"),
        (NUMBERED + "合計,,740\n", "row 6: it is the total"),
        (NUMBERED.replace("3,19", "Subtotal,,350\n3,19") + "Subtotal,,390\nΣ,,740\n", "it is the total"),
        (NUMBERED + "Max,22,200\n", "row 6: it is the Max"),
        (table("position [m],load [kN]", POSITIONS) + "#25,200\n", "row 6: it starts with #"),
        ("x [m],spacing [m],P [kN]\n0,0,170\n2.5,2.5,180\n19,15.5,190\n22,3,200\n", "disagrees with 'x"),
        (table("Distance (m),Load (kN)", POSITIONS), "read as the distance from the first axle"),
        (table("position [m],load [kN]", [0, 19, 2.5, 22], [170, 190, 180, 200]), "positions fall in row 4"),
        (NUMBERED.replace("3,19", "#3,10,100\n3,19"), "row 4: it starts with #, so it is left out"),
        (NUMBERED.replace("No", "Train"), "several trains, and they run as one"),
        (NUMBERED.replace("4,22", "5,22"), "does not count the axles one by one in row 5"),
        (NUMBERED.replace("3,19", "3-4,19"), "does not count the axles one by one in row 4"),
        ("x [m],load [kN],Q [kN]\n0,170,85\n2.5,180,90\n19,190,95\n22,200,100\n", "'Q .kN.' disagrees"),
    ],
)
def test_the_same_train_with_a_warning(tmp_path, text, warning):
    with pytest.warns(jb.StudyWarning, match=warning):
        np.testing.assert_allclose(read(tmp_path, text), [POSITIONS, LOADS])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Spacing(m),Load(kN)", [2.5, 16.5, 3, 4]), "previous axle or to the next"),
        (table("spacing to next [m],load [kN]", [0, 2.5, 16.5, 3]), "row 2.*spacing is 0"),
        (table("distance [m],load [kN]", [0, 3.4, 6.1, 1.3]), "positions or spacings"),
        (table("spacing [m],load [kN]", range(10), [170] * 10), "keep rising"),
        (table("spacing [m],load [kN]", [0, 2.5, 16.5, 3]) + "22,740\n", "row 6.*total"),
        (NUMBERED + ",30,740\n", "row 6.*total"),
        (NUMBERED + "Total,30,900\n", "row 6.*do not add up"),
        ("car,x [m],load [kN]\nloco,0,170\n#1,3,170\nrear,6,170\n", "row 3.*starts with #"),
        (NUMBERED.replace("No", "count").replace("\n1", "\n4"), "cannot be repeated"),
        ('x [m],load [kN],note\n0,170,"front\n3,170,\n6,170,rear\n', "row 2.*not closed"),
        ("Train,x [m],load [kN]\nA,0,170\nA,3,170\nB,0,100\n", "several trains"),
        ("Train,spacing [m],load [kN]\nA,0,170\nA,3,170\nB,0,100\nB,2,100\n", "several trains"),
        (NUMBERED.replace("190", "190¹"), "row 4.*footnote"),
        ("A,0,170\nB,3,170\n" + NUMBERED, "row 1.*above the header"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(jb.InputError, match=message):
        read(tmp_path, text)


def test_a_numbered_axle_may_weigh_as_much_as_the_others(tmp_path):
    assert read(tmp_path, "axle,spacing [m],load [t]\n1,0,5\n2,3,5\n3,3,10\n")[0].tolist() == [0, 3, 6]


@pytest.mark.parametrize(
    ("name", "text", "positions", "warning"),
    [
        ("lorry.def", "0 60000\n3.4 115000\n6.1 80000\n1.3 80000\n", [0, 1.3, 3.4, 6.1], "if these are spacings"),
        ("a.csv", table("spacing [m],load [kN]", [0, 1, 2, 4]), [0, 1, 3, 7], "keep rising"),
        ("a.csv", table("spacing [m],load [t]", [0, 4, 4], [5, 5, 10]), [0, 4, 8], "as much as all the others"),
    ],
)
def test_a_doubtful_file_of_the_first_release_still_opens(tmp_path, name, text, positions, warning):
    with pytest.warns(jb.StudyWarning, match=warning):
        np.testing.assert_allclose(read(tmp_path, text, name)[0], positions)


@pytest.mark.parametrize("first", ["A1,170,", "#1,170,0"])
def test_the_first_row_of_a_file_without_a_header_is_no_title(tmp_path, first):
    text, columns = f"Train 7,freight\n{first}\nA2,180,2.5\nA3,190,16.5\nA4,200,3\n", ["load [kN]", "spacing [m]"]
    np.testing.assert_allclose(read(tmp_path, text, columns=["name", *columns]), [POSITIONS, LOADS])


@pytest.mark.parametrize("text", ["0,170\n3,170\n", "position [m],load\n0,170\n"])
def test_no_remedy_guesses_a_column_or_its_unit(tmp_path, text):
    with pytest.raises(jb.InputError, match="UNIT") as caught:
        read(tmp_path, text)
    assert "kN" not in caught.value.remedy


def test_random_trains_survive_every_way_of_listing_them(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(25):
        gaps = np.r_[3, random.integers(10, 200, random.integers(3, 12)) / 10, 3]
        positions, loads = np.r_[0, gaps].cumsum().round(1), random.integers(100, 250, len(gaps) + 1)
        listings = [("x", positions), ("distance", positions), ("spacing", np.r_[0, -gaps])]
        listings += [(name, each) for name in ("spacing", "distance") for each in ([0, *gaps], [*gaps, ""])]
        for name, places in listings:
            text = table(f"{name} (m);load (kN)", places, loads, ";").replace(".", random.choice([".", ","]))
            np.testing.assert_allclose(read(tmp_path, text), [positions, 1e3 * loads], atol=1e-9)


@pytest.mark.parametrize("stored", ["<v></v>", "<v>0</v>", "<v>14</v>"])
def test_a_formula_counts_only_with_its_value(tmp_path, stored):
    workbook(tmp_path, Train=[["position [m]", "load [kN]"], [3, 170], ["=A2+11", "=A2+11"]])
    with zipfile.ZipFile(tmp_path / "axles.xlsx") as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(r"<v ?/>|<v></v>", stored, old.read(name).decode()))
    if "14" in stored:
        np.testing.assert_allclose(read(tmp_path, name="saved.xlsx"), [[0, 11], [170e3, 14e3]])
    else:
        with pytest.raises(jb.InputError, match=r"row 3.*formula without its value"):
            read(tmp_path, name="saved.xlsx")


def test_a_sheet_is_named_when_several_hold_numbers_even_as_text(tmp_path):
    header = ["position [m]", "load [kN]"]
    workbook(tmp_path, Cover=[["Trains"]], Old=[header, [0, 100]], New=[header, ["0", "170"], ["2.5", "180"]])
    with pytest.raises(jb.InputError, match=r"\(Old, New\).*sheet = "):
        read(tmp_path, name="axles.xlsx")
    with pytest.raises(jb.InputError, match="Did you mean 'New'"):
        read(tmp_path, name="axles.xlsx", sheet="Neww")
    train = jb.Forces(train={"file": tmp_path / "axles.xlsx", "sheet": "new"}).train
    assert train["loads"].tolist() == LOADS[:2] and train.name.endswith("(new)")
