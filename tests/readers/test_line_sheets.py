"""Tables of bridges, with the headers and the words that engineers type."""

import pickle
import warnings

import numpy as np
import openpyxl
import pytest
from support import STUDY, cli, read_csv

import jaxbridge as jb
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.readers.parameter_table import read_parameter_table

DECLARED = jb.Beam.parameters | jb.Forces.parameters | Rules.parameters


def read(tmp_path, text, saved_as="utf-8", allow_empty=True, **options):
    (tmp_path / "line.csv").write_bytes(text.encode(saved_as))
    return read_parameter_table({"file": "line.csv", **options}, tmp_path, DECLARED, allow_empty)


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("Span L (m)", "27", "span", 27),
        ("L, mm", "27 000", "span", 27),
        ("Span (m)", "20 + 30", "spans", [20, 30]),
        ("Spans (m)", "15 + 2 x 20", "spans", [15, 20, 20]),
        ("Spans", "50+100 ft", "spans", [15.24, 30.48]),
        ("Spans (m)", "80 120 80", "spans", [80, 120, 80]),
        ("Spans (m)", "100 150 100", "spans", [100, 150, 100]),
        ("axle_loads [kN]", "170 170", "axle_loads", [170e3, 170e3]),
        ("Mass (t/m)", "24,5", "mass_per_length", 24500),
        ("mass_kg_per_m", "24 000", "mass_per_length", 24000),
        ("Mass per metre [kg/m]", "24\xa0500", "mass_per_length", 24500),
        ("f1 (Hz)", "6.5", "frequency", 6.5),
        ("As-built frequency (Hz)", "6.5", "frequency_as_built", 6.5),
        ("f1 (measured) [Hz]", "6.5", "frequency_as_built", 6.5),
        ("n₀ [Cyc/sec]", "6.5", "frequency", 6.5),
        ("1st natural freq. (Hz)", "6.5", "frequency", 6.5),
        ("Period T1 (s)", "0.25", "frequency", 4),
        ("Damping %", "1.5", "damping_ratio", 0.015),
        ("Bending stiffness EI (kNm²)", "2,5E+07", "EI", 2.5e10),
        ("Deck type", "Filler beam", "material", "filler_beam"),
        ("Material", "Pre-stressed concrete", "material", "prestressed"),
        ("Track type", "Slab track", "track", "direct"),
        ("Speed (kmph)", "180", "line_speed", 50),
    ],
)
def test_a_heading_and_its_cell(tmp_path, heading, cell, key, value):
    with warnings.catch_warnings(action="error"):
        names, columns, _ = read(tmp_path, f"Line 12\nBridge;{heading}\n#7 River;{cell}\n")
    assert names.tolist() == ["#7 River"] and list(columns) == [key]
    assert columns[key][0] == value if isinstance(value, str) else np.allclose(columns[key][0], value)


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("bearing_stiffness [MN/m]", "2 500", "one number or a list"),
        ("spans [m]", '"20,30"', "one number or a list"),
        ("spans [m]", "3 500", "one number or a list"),
        ("spans [mm]", "27 500", "one number or a list"),
        ("span [m]", "20²", "footnote"),
        ("Line (km/h)", "300", "not a parameter"),
        ("Dampng ratio", "0.01", "Did you mean 'damping_ratio'"),
        ("Total mass (t/m)", "24", "Did you mean 'mass_per_length'"),
        ("Length (m)", "24", "Did you mean 'span'"),
        ("Weight (kN/m)", "240", "not a parameter"),
        ("Auflager", "clamped", "Did you mean 'ends'"),
        ("Zug", "HSLM-B", "Did you mean 'train'"),
        ("Mass", "480000", "no unit"),
        ("Material", "Concrete", "not known"),
        ("T1 (s)", "0.5", "disagrees with the frequency"),
        ("n0 (Hz)", "4", "already gives frequency"),
    ],
)
def test_a_near_miss_or_an_ambiguous_cell_is_refused(tmp_path, heading, cell, message):
    with pytest.raises(jb.InputError, match=message):
        read(tmp_path, f"name,frequency [Hz],{heading}\nRiver,4,{cell}\n")


def test_other_columns_are_labels(tmp_path):
    text = "ID,Bridge,Chainage (km),Span (m),Deck type,Notes,Piers\n7,River,12+340,27,Box girder,old,3\n"
    with pytest.warns(jb.StudyWarning, match="'Piers' is not a parameter here") as caught:
        names, columns, labels = read(tmp_path, text)
    assert (len(caught), names.tolist(), columns) == (1, ["River"], {"span": [27]})
    found = {name: label.values[0] for name, label in labels.items()}
    assert found == {"id": "7", "chainage": "12+340", "deck_type": "Box girder", "piers": "3"}


@pytest.mark.slow
def test_labels_reach_the_results_as_text(study, tmp_path):
    (tmp_path / "line.csv").write_text("Bridge,Span (m),Chainage (km),Status\nRiver,24,12.340,=1+1\n")
    path = study(STUDY + 'files = ["csv", "netcdf"]', ("span = 24\n", ""), ("[sweep]", '[sweep]\ntable = "line.csv"'))
    assert cli("run", path, "--out", tmp_path).exit_code == 0
    row = read_csv(tmp_path / "results.csv")[0]
    assert (row["chainage"], row["label_status"], row["status"]) == ("12.340", "'=1+1", "ok")


def test_empty_cells_are_keys_not_given_only_in_a_check(tmp_path):
    text = "name,span [m],train,axle_count,skew\nCulvert,6,HSLM-B,4,\nRiver,27,-,,\n"
    columns = read(tmp_path, text).columns
    assert (columns["axle_count"], columns["train"][1], "skew" in columns) == ([4, None], None, False)
    with pytest.raises(jb.InputError, match=r"row 3, column 'axle_count': the cell is empty"):
        read(tmp_path, text, allow_empty=False)
    with pytest.raises(jb.InputError, match=r"row 4: its parameters are all empty"):
        read(tmp_path, text + "Source: survey of 2019\n")


def test_a_name_may_start_with_a_hash(tmp_path):
    text = "Bridge,Span (m)\n12,20\n# Up line, from the north\n#13,30\n14,25\n"
    assert read(tmp_path, text).names.tolist() == ["12", "#13", "14"]
    with pytest.warns(jb.StudyWarning, match=r"row 6: it starts with #.*so it is read"):
        assert read(tmp_path, text + "# River,27\n").names[-1] == "# River"


@pytest.mark.parametrize(
    ("text", "rows", "warning"),
    [
        ("Bridge,Span (m)\nA,20 x 3", 1, "continuous over 20 spans"),
        ("Bridge,Span (m),Deck type\nA,20,Steel half-through", 1, "'Deck type' is not a parameter"),
        ("Bridge,Span (m),Supports\nA,20,Elastomeric", 1, "'Supports' is not a parameter"),
        ("Bridge,Span,Unit\nA,60,ft", 1, "'Unit' is not a parameter"),
        ("name,span,f1\nOise,20,4\nSomme,27,5\nAisne,30,3", 3, "'Somme' is not the total"),
        ("name,span,f1\nA,20,4\nB,27,5\nC,30,3\nInsgesamt,77,", 4, "row 5 is the sum"),
        ("ends,span\npinned,20\n# clamped,27", 1, "left out as a comment"),
    ],
)
def test_what_may_mean_something_else_gets_a_warning(tmp_path, text, rows, warning):
    with pytest.warns(jb.StudyWarning, match=warning):
        assert len(read(tmp_path, text).names) == rows


def test_a_slab_deck_is_not_taken_for_slab_track(tmp_path):
    assert list(read(tmp_path, "Bridge,Span (m),Deck type\nA,20,Slab").labels) == ["deck_type"]


def test_between_spaces_an_empty_cell_needs_a_dash(tmp_path):
    text = "name span skew damping_ratio\nA 20 0.1 0.01\nB 20 - 0.02\n"
    assert read(tmp_path, text).columns["skew"] == [0.1, None]
    with pytest.raises(jb.InputError, match="row 3: a cell is missing"):
        read(tmp_path, text.replace("-", " "))


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Bridge", "Span", "Damping"], [None, "m", "%"], ["A", 20, 1], ["B", 25], ["C", 30]):
        book.active.append(row)
    for cells in ("A1:A2", "C3:C4"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "line.xlsx")
    columns = read_parameter_table("line.xlsx", tmp_path, DECLARED, allow_empty=True).columns
    assert columns == {"span": [20, 25, 30], "damping_ratio": [0.01, 0.01, None]}


def test_a_total_is_no_bridge_but_a_bridge_may_have_such_a_name(tmp_path):
    text = "name,span [m],f1 [Hz]\nmin,20,4\nTotal Oil Siding,20,5\nmax,30,6\n"
    with pytest.warns(jb.StudyWarning, match="row 5: it is the total"):
        assert read(tmp_path, text + "Total,70,\n").names.tolist() == ["min", "Total Oil Siding", "max"]


def test_all_the_problems_of_a_file_are_listed_at_once(study, tmp_path):
    with pytest.raises(jb.InputError) as caught:
        read(tmp_path, "name,span [m],material,frequncy\nA,-1,steel,4\nA,x,wood,4\n")
    lines = str(pickle.loads(pickle.dumps(caught.value))).splitlines()
    expected = ["'frequency'?", "same name", "-1.0 is not allowed", "'x' is not a number", "'wood' is not known"]
    assert all(words in line and "line.csv" in line for words, line in zip(expected, lines, strict=True))
    changes = [("span", "spam"), ("modes = 3", "modes = 0"), ("270 kN", "27 t"), ("quantities", "quantity")]
    assert cli("run", study(STUDY, *changes)).output.count(f"error: {tmp_path / 'study.toml'}") == 4


@pytest.mark.parametrize(
    ("encoding", "names", "recognised"),
    [
        ("cp932", ["多摩川橋梁", "第1高架橋", "ソ表"], True),
        ("cp932", ["山田", "B"], True),
        ("cp1252", ["Brücke Größe", "St John’s “Old” Bridge – Süd", "Conceição", "Château d'Œx"], True),
        ("cp932", ["橋", "B"], False),
        ("cp1251", ["Мост"], False),
        ("cp1250", ["Łódź"], False),
        ("gbk", ["长江大桥"], False),
        ("cp949", ["한강철교"], False),
    ],
)
def test_names_are_right_or_warned_of(tmp_path, encoding, names, recognised):
    text = "name,span [m]\n" + "".join(f"{name},20\n" for name in names)
    with warnings.catch_warnings(action="error"):
        assert read(tmp_path, text).names.tolist() == names
        assert read(tmp_path, text, encoding, **({} if recognised else {"encoding": encoding})).names.tolist() == names
    if not recognised:
        with pytest.warns(jb.StudyWarning, match="garbled.*encoding = "):
            read(tmp_path, text, encoding)
