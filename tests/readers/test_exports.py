"""Every format gives the model that was written, and a damaged or unsuitable file gives an error. No JAX is needed."""

import codecs
import re
import runpy
import warnings

import numpy as np
import openpyxl
import pytest
from decks import FREQUENCY, LENGTH, MASS, grid, line_of, modal, plate
from support import ROOT

import jaxbridge as jb
from jaxbridge.readers.exports import files

FILES = runpy.run_path(str(ROOT / "benchmarks" / "export_files.py"))
WRITERS, REAL = FILES["WRITERS"], ROOT / "tests" / "exports"
PATH = [[0, 1], [LENGTH, 1]]
every_format = pytest.mark.parametrize("name", WRITERS)
pytestmark = pytest.mark.filterwarnings("error::jaxbridge.StudyWarning")


def model(length=1.0, mass=1.0, seed=0):
    """In units of these sizes, with shuffled labels that have gaps."""
    nodes, random = grid(17, 9), np.random.default_rng(seed)
    shapes = plate(nodes)[:3].round(15)[..., None] * [0.1, -0.2, 1] * np.sqrt(mass)
    labels = random.permutation(len(nodes)) * 7 + 3
    return FILES["Model"](labels, nodes / length, FREQUENCY[:3], shapes)


def read(paths, units="N m", **keys):
    return modal(exports=list(paths), model_units=units, **{"path": PATH} | keys)


def assert_is_the_plate(bridge):
    x, shapes = line_of(bridge)
    expected = plate(np.column_stack([x, 1 + 0 * x]))[:3].T
    np.testing.assert_allclose(shapes, expected, atol=1e-3 * expected.max())
    np.testing.assert_allclose(bridge.prepared().mode_table["frequency"], FREQUENCY[:3], rtol=1e-5)


def edit(path, pattern, replacement, count=0):
    text, found = re.subn(pattern, replacement, path.read_text(), count=count, flags=re.M)
    assert found
    path.write_text(text)


@every_format
def test_every_format_in_any_units_and_order(tmp_path, name):
    units, length, mass = [("N mm", 1e-3, 1e3), ("kip, in", 0.0254, 175126.8)][list(WRITERS).index(name) % 2]
    assert_is_the_plate(read(WRITERS[name](tmp_path, model(length, mass))[::-1], units))


@every_format
def test_files_saved_on_windows_under_any_name(tmp_path, name):
    encoding = ["utf-8-sig", "utf-16"][list(WRITERS).index(name) % 2]
    paths = [tmp_path / f"{i}.txt" for i in range(3)]
    for source, path in zip(WRITERS[name](tmp_path, model()), paths, strict=False):
        path.write_text(source.read_text().rstrip("\n"), encoding=encoding, newline="\r\n")
    assert_is_the_plate(read(path for path in paths if path.exists()))


@every_format
def test_a_file_cut_short_anywhere_is_refused_or_has_whole_modes(tmp_path, name):
    paths = WRITERS[name](tmp_path, model())
    whole, refused = paths[0].read_bytes(), 0
    for size in np.random.default_rng(1).integers(1, len(whole) - 150, 12):
        paths[0].write_bytes(whole[:size])
        try:
            x, shapes = line_of(read(paths))
        except jb.InputError:
            refused += 1
        else:
            np.testing.assert_allclose(shapes.T, plate(np.column_stack([x, 1 + 0 * x]))[: shapes.shape[1]], atol=3e-6)
    assert refused >= 10


@every_format
def test_a_node_that_is_missing_from_one_mode_is_refused(tmp_path, name):
    own = model()
    paths = WRITERS[name](tmp_path, own._replace(labels=np.where(np.arange(len(own.labels)) == 70, 99991, own.labels)))
    text = paths[0].read_text()
    row = list(re.finditer(r"^( -1)? *99991\b.*\n" + r".*\n" * name.startswith("Universal"), text, re.M))[-1]
    paths[0].write_text(text[: row.start()] + text[row.end() :])
    with pytest.raises(jb.InputError, match=r"mode 3 lacks displacements at node 99991|153 nodes for mode 3"):
        read(paths)


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "message"),
    [
        ("CalculiX .frd", r"2    (\d)MODAL", r"0    \1     ", "static"),
        ("CalculiX .frd", r"DISP (?=.*\n(.*\n){1,170} 9999)", "DISPI", "complex"),
        ("Universal, 2414", r"^( +1) +2( +2 +8)", r"\1         1\2", "static"),
        ("Universal, 55", r"^( +1) +2( +2 +8)", r"\1         3\2", "complex"),
        ("Nastran .f06", r"R E A L   E I G E N V E C.*", "D I S P L A C E M E N T   V E C T O R", "static"),
        ("Nastran .f06", r"R E A L   E I G E N V E C", "C O M P L E X   E I G E N V E C", "complex"),
        ("Nastran .f06", r"E I G E N V A L U E S", "", "no modal mass for modes 1 to 3, and the shapes are scaled"),
        ("Nastran .f06", r"\A", "     SOL 105\n", "buckling"),
        ("Abaqus .dat", r"^( +10 ) ", r"\1*", "axes of their own"),
        ("Abaqus .dat", r"^( +10 .*)", r"\1 L", "axes of their own"),
        ("Abaqus .dat", r"^( +10 ) ", r"\1 2", "more values than their heading"),
        ("Abaqus .dat", r"^( +10 +)\S+", r"\1NaN", "damaged in mode 1, at the row of node 10"),
        ("Abaqus .rpt", r"Frame: Mode.*", "Frame: Increment      1: Step Time =    1.000", "static"),
        ("Abaqus .rpt", r"Freq = +11 ", "Freq = 12 ", "mode 2 is given both 12 Hz and 11 Hz"),
        ("Abaqus .dat", r"E I G E N V A L U E    N U M B E R +(\d)", r"INCREMENT \1 SUMMARY", "static"),
        ("ANSYS listings", "FREQ=", "TIME=", "static"),
        ("ANSYS listings", "LOAD CASE=   0", "LOAD CASE=   0  IMAGINARY PART", "complex"),
        ("ANSYS listings", "THE GLOBAL COORDINATE SYSTEM", "COORDINATE SYSTEM 11", "RSYS"),
        ("SAP2000 CSV", r"^.*MODAL.*\n", "", "static"),
        ("SAP2000 CSV", r"MODAL(,LinModal,Mode,2)", r"RITZ\1", "several modal cases"),
        ("SAP2000 CSV", r"^.*Mode,3.*\n", "", "lists modes 3, but not their shapes.*modes = 2"),
        ("Midas tables", "E I G E N V E C T O R", "PARTICIPATION VECTOR", "participation vectors"),
        ("Long table", r"e-03$", "e-03+1e-4j", "complex"),
        ("Long table", r"^(10,2,.*,).*", r"\1#N/A", r"row \d+, column 'uz' has '#N/A'"),
        ("Long table", r"^10,2,", "11,2,", "node 11 with no coordinates"),
        ("Long table", r"^(\d+),3,", r"\1,2,", "mode 2 is given twice"),
        ("Long table", "uz", "rz", "z is taken as vertical, and no mode"),
    ],
)
def test_results_that_are_not_sound_real_modes_are_refused(tmp_path, name, pattern, replacement, message):
    paths = WRITERS[name](tmp_path, model())
    edit(paths[0], pattern, replacement)
    with pytest.raises(jb.InputError, match=message):
        read(paths)


def test_an_exponent_of_three_digits_without_its_e(tmp_path):
    paths = WRITERS["ANSYS listings"](tmp_path, model())
    edit(paths[0], r"^( +10 ).{12}", r"\1 0.12345-100")
    assert_is_the_plate(read(paths))


def test_only_a_whole_table_of_all_nodes_leaves_out_fixed_ones(tmp_path):
    paths = WRITERS["Abaqus .dat"](tmp_path, model()._replace(shapes=model().shapes[:1], frequency=FREQUENCY[:1]))
    whole = paths[0].read_text()
    assert files.read_file(paths[0]).omits_fixed_nodes
    other_table = "\n THE FOLLOWING TABLE IS PRINTED FOR ALL NODES\n\n NODE FOOT- RF1\n NOTE\n\n 3 1.0\n\n MAXIMUM\n"
    for text in (whole[: whole.index("\n", len(whole) // 2) + 1], whole.replace("ALL NODES", "A SET") + other_table):
        paths[0].write_text(text)
        assert not files.read_file(paths[0]).omits_fixed_nodes


def test_a_report_of_the_deck_goes_with_an_input_file_of_several_parts(tmp_path):
    own = model()
    _, deck = WRITERS["Abaqus .dat"](tmp_path, own)
    edit(deck, r"name=A-1", "name=Deck-1")
    deck.write_text(deck.read_text() + "*Instance, name=Pier-1, part=A\n1., 2., 1.\n*End Instance\n")
    report, masses = WRITERS["Abaqus .rpt"](tmp_path, own)
    edit(report, "COORD.COOR", "V.V")
    reference_point = "Field Output reported at nodes for part: ASSEMBLY\n\n Node U.U1 U.U2 U.U3\n 1 0. 0. 0.\n\n"
    edit(report, r"^(?=Field Output)", reference_point)
    assert_is_the_plate(read([report, masses, deck]))
    # Both parts, which have the same labels, with one file of results each.
    pier = tmp_path / "pier.rpt"
    pier.write_text(report.read_text().replace("DECK-1", "PIER-1"))
    assert_is_the_plate(read([pier, report, masses, deck]))


def test_axes_that_are_set_for_all_nodes_or_by_points(tmp_path):
    paths = WRITERS["Nastran .f06"](tmp_path, model())
    edit(paths[1], "BEGIN BULK", "BEGIN BULK\nGRDSET,,,,,,7")
    with pytest.raises(jb.InputError, match="axes of their own"):
        read(paths)
    (path,) = WRITERS["Universal, 55"](tmp_path, model())
    edit(path, r"^( +\d+) +1(?= +1 +11$)", r"\1         0")
    whole, axes = path.read_text(), "    -1\n    18\n 1 0 0 8 1\nSYS1\n 5. 0. 0. 6. 0. 0.\n {}\n    -1\n"
    path.write_text(axes.format("5. 0. 1.") + whole)
    assert_is_the_plate(read([path]))
    path.write_text(axes.format("5. 1. 0.") + whole)
    with pytest.raises(jb.InputError, match="axes of their own"):
        read([path])


def test_shapes_scaled_to_1_are_noticed_in_a_single_mode(tmp_path):
    """The others have their value of 1 at nodes that were not exported. In kip and in, the mass looks plausible."""
    own = model(length=0.0254)
    shapes = own.shapes / np.abs(own.shapes).max(axis=(1, 2), keepdims=True) * np.array([1, 0.6, 0.3])[:, None, None]
    with pytest.raises(jb.InputError, match="scaled to a largest value of 1"):
        read(WRITERS["ANSYS listings"](tmp_path, own._replace(shapes=shapes)), "kip in")


def test_the_units_in_which_sap2000_prints_may_not_be_those_of_its_modes(tmp_path):
    (tmp_path / "control.csv").write_text(
        'TABLE:  Program Control\nProgramName,Version,CurrUnits\nSAP2000,24,"KN, m, C"\n'
    )
    paths = [*WRITERS["SAP2000 CSV"](tmp_path, model(mass=1e3)), tmp_path / "control.csv"]
    with pytest.warns(jb.StudyWarning, match="printed in KN m"):
        assert_is_the_plate(read(paths, None))


def test_damping_in_per_cent_without_its_sign_is_doubted():
    nodes = grid(17, 9)
    arrays = {"nodes": nodes, "shapes": plate(nodes)[:1], "frequency": [5], "damping_ratio": 0.9}
    with pytest.warns(jb.PlausibilityWarning, match="damping ratio"):
        modal(exports=arrays, path=PATH, damping_ratio=None)


def test_units_must_be_known_and_plausible(tmp_path):
    paths = WRITERS["CalculiX .frd"](tmp_path, model())
    for units, message in (
        (None, "does not state the units"),
        ("kg m", "not a force"),
        ("N mm", "off the deck|only from"),
    ):
        with pytest.raises(jb.InputError, match=message):
            read(paths, units)
    with pytest.warns(jb.PlausibilityWarning, match="model_units: .* too heavy"):
        heavy = read(paths, "kN m")
    with pytest.raises(jb.InputError, match="too heavy"):
        heavy.check_assessable()


def test_a_universal_file_states_its_units(tmp_path):
    (path,) = WRITERS["Universal, 55"](tmp_path, model(length=1e-3))
    units = (
        "    -1\n   164\n         5mm (milli-newton)            2\n  1.0D+03  1.0D+03  1.0D+00\n  2.7315D+02\n    -1\n"
    )
    path.write_text(units + path.read_text())
    assert_is_the_plate(read([path], None))
    with pytest.raises(jb.InputError, match="states 'mN mm'"):
        read([path], "N mm")


def test_a_workbook_of_sap2000_in_other_units_than_its_model(tmp_path):
    """The model was made in kN and m, and exported in N and mm. The modal mass of 1 kN m s² is then 10⁶ N mm s²."""
    own, book = model(mass=1e3), openpyxl.Workbook()
    joints = [f"~{each}" for each in own.labels]
    sheets = {
        "Joint Coordinates": [["Joint", "XorR", "GlobalX", "GlobalY", "GlobalZ"], ["Text", *["mm"] * 4]]
        + [[joint, 0, *place] for joint, place in zip(joints, (1e3 * own.nodes).tolist(), strict=True)],
        "Assembled Joint Masses": [["Joint", "U1", "U2", "U3"], [joints[0], 1, 1, 1]],
        "Joint Displacements": [["Joint", "OutputCase", "StepType", "StepNum", "U3"], [*["Text"] * 3, "Unitless", "mm"]]
        + [
            [j, "MODAL", "Mode", n, 1e3 * u]
            for n, _, shape in own.modes()
            for j, u in zip(joints, shape[:, 2], strict=True)
        ],
        "Modal Participation Factors": [
            ["OutputCase", "StepType", "StepNum", "Period", "UZ", "ModalMass"],
            ["Text", "Text", "Unitless", "Sec", "N-mm", "N-mm-s2"],
            *(["MODAL", "Mode", n, 1 / frequency, 5, 1e6] for n, frequency, _ in own.modes()),
        ],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in [[f"TABLE:  {title}"], *rows]:
            sheet.append(row)
    book.save(tmp_path / "export.xlsx")
    assert_is_the_plate(read([tmp_path / "export.xlsx"], None))
    book["Modal Participation Factors"].delete_cols(6)
    book.save(tmp_path / "export.xlsx")
    assert_is_the_plate(read([tmp_path / "export.xlsx"], "kN m"))


def test_a_workbook_of_midas_whose_cells_are_merged_in_pairs(tmp_path):
    def merged(*cells):
        return [each for cell in cells for each in (cell, None)]

    own, book = model(mass=1e3), openpyxl.Workbook()
    rows = [
        ["Eigenvalue Mode"],
        [None, "Node", "Mode", *merged("UX", "UY", "UZ", "RX", "RY", "RZ")],
        [None, "E I G E N V A L U E     A N A L Y S I S"],
        [None, None, "Mode\nNo", *merged("Frequency", None, "Period", "Tolerance")],
        [None, None, None, *merged("(rad/sec)", "(cycle/sec)", "(sec)")],
        *([None, None, n, *merged(2 * np.pi * f, f, 1 / f, 0)] for n, f, _ in own.modes()),
        [None, "MODAL PARTICIPATION MASSES PRINTOUT"],
        [None, None, "Mode\nNo", *merged("TRAN-X", "TRAN-Y")],
        [None, None, None, "MASS", "SUM", "MASS", "SUM"],
        *([None, None, n, 7, 7, 9, 9] for n, _, _ in own.modes()),
        [None, "E I G E N V E C T O R (kN,m)"],
    ]
    for n, _, shape in own.modes():
        rows += [[None, label, n, *merged(*u, 0, 0, 0)] for label, u in zip(own.labels, shape, strict=True)]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "modes.xlsx")
    assert_is_the_plate(read([tmp_path / "modes.xlsx", WRITERS["Midas tables"](tmp_path, own)[1]], None))


@pytest.mark.parametrize(("delimiter", "decimal"), [(";", ","), ("\t", ","), (" ", "."), (", ", ".")])
def test_one_long_table_can_hold_everything(tmp_path, delimiter, decimal):
    own = model()
    rows = [["Node", "X [mm]", "Y [mm]", "Mode", "Period (s)", "modal_mass [t]", "Displacement", "Note"]]
    for n, frequency, shape in own.modes():
        for label, place, value in zip(own.labels, 1e3 * own.nodes, shape[:, 2] * np.sqrt(2e3), strict=True):
            rows.append(
                [str(each).replace(".", decimal) for each in (label, *place[:2], n, 1 / frequency, 2, value, "ok")]
            )
    (tmp_path / "all.csv").write_text("Deck 7, modal analysis\n\n" + "\n".join(map(delimiter.join, rows)))
    assert_is_the_plate(read([tmp_path / "all.csv"], None))


def test_grid_cards_in_every_form(tmp_path):
    (tmp_path / "cards.f06").write_text(
        "GRID,1,,1.5,-2.,3.-1\nGRID    2               1.5+1   -.25    1.0D0\n$GRID   9\n"
        f"{'14-':>22}        GRID    3       0       1.0000002.0000003.000000\n"
        "GRID*,4,,7.,8.,+A\n*A,9.\nGRID    5       2       1.      1.      1.      2\n"
    )
    found = files.read_file(tmp_path / "cards.f06")
    assert found.nodes[0].labels.tolist() == [1, 2, 3, 4] and found.rotated_nodes == [5]
    places = np.transpose(list(found.nodes[0].coordinates.values()))
    assert places.tolist() == [[1.5, -2, 0.3], [15, -0.25, 1], [1, 2, 3], [7, 8, 9]]


def test_nodes_with_axes_of_their_own_are_refused_unless_they_are_held(tmp_path):
    own = model()
    paths = WRITERS["Nastran .f06"](tmp_path, own)
    for index, outcome in (
        (0, warnings.catch_warnings()),
        (70, pytest.raises(jb.InputError, match="axes of their own")),
    ):
        edit(paths[1], rf"^(GRID\*   {own.labels[index]} .*\n.*)", r"\1               7")
        with outcome:
            read(paths)


@pytest.mark.parametrize("names", [["beam.frd"], ["binary.frd"], ["beam.dat", "beam.inp"], ["beam.frd", "beam.dat"]])
def test_real_output_of_calculix_gives_the_beam_of_the_closed_form(names):
    """20 m and 20 t/m, at 4, 16 and 36 Hz, with a lateral mode between. The binary file has the beam as solids."""
    bridge = modal(exports=[REAL / name for name in names], model_units="N m")
    x, shapes = line_of(bridge)
    expected = np.abs(np.sin(np.outer(x, [1, 0, 2, 3]) * np.pi / 20)) / np.sqrt(200e3)
    np.testing.assert_allclose(np.abs(shapes), expected, atol=3e-3 * expected.max())
    np.testing.assert_allclose(bridge.prepared().mode_table["frequency"][[0, 2, 3]], [4, 16, 36], rtol=1e-3)
    assert "total mass of 400 t" in " ".join(bridge.summary())


def test_a_line_of_nodes_that_outruns_its_results_is_refused(tmp_path):
    """A table that is sorted by node loses the same nodes in every mode when it is cut short."""
    x = np.linspace(0, 20, 21)
    (tmp_path / "nodes.csv").write_text("node,x\n" + "".join(f"{i},{each}\n" for i, each in enumerate(x)))
    rows = "".join(f"{i},1,4,{np.sin(each * np.pi / 20) / 447}\n" for i, each in enumerate(x[:15]))
    (tmp_path / "shapes.csv").write_text("node,mode,frequency [Hz],uz\n" + rows)
    with pytest.raises(jb.InputError, match="cut short"):
        read(tmp_path.iterdir(), path=None)


def test_files_that_are_no_export_and_files_past_the_limit(tmp_path, monkeypatch):
    for content, message in (
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0\0\0", "Save it as .xlsx"),
        (b"\0\1\2" * 99, "recognised"),
        (codecs.BOM_UTF8 + b"a,b\n1,2\n", "recognised"),
    ):
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(jb.InputError, match=message):
            read([tmp_path / "file"])
    monkeypatch.setattr(files, "MAX_EXPORT_BYTES", 5)
    with pytest.raises(jb.InputError, match="the limit is"):
        read([tmp_path / "file"])


def test_the_summary_says_what_was_understood(tmp_path):
    nodes = grid(17, 9)
    shapes = np.sin(np.outer([1, 2], nodes[:, 0]) * np.pi / LENGTH)[..., None] * [0, 0, np.sqrt(2 / MASS)]
    paths = WRITERS["ANSYS listings"](tmp_path, model()._replace(shapes=shapes, frequency=FREQUENCY[:2]))
    text = " ".join(read(paths, modes=1).summary())
    for part in ("as ANSYS", "153 nodes and 2 modes", "1 is kept", "vertical axis is z", "total mass of 300 t"):
        assert part in text
