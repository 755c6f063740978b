"""The headings, layouts and slips of exports and tables as people bring them. No JAX is needed.

The bridge is a beam of 20 m and 20 t/m, whose modes are sines at 4, 16 and 36 Hz, each with a modal mass of 200 t.
"""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from decks import line_of, modal
from test_exports import FILES, REAL, WRITERS, edit

import jaxbridge as jb
from jaxbridge.readers.axle_tables import read_axles
from jaxbridge.readers.exports.files import read_file
from jaxbridge.readers.modal_tables import read_modes, read_shape_table
from jaxbridge.readers.plan_paths import read_path
from jaxbridge.traffic.vehicle_table import read_vehicle_table

pytestmark = pytest.mark.filterwarnings("error::jaxbridge.StudyWarning")

X, WAVES, FREQUENCY = np.linspace(0, 20, 41), np.arange(1, 4) * np.pi / 20, np.array([4.0, 16, 36])
SINES, SLOPES = np.sin(np.outer(WAVES, X)), WAVES[:, None] * np.cos(np.outer(WAVES, X))
BEAM = FILES["Model"](np.arange(1, 42), np.outer(X, [1, 0, 0]), FREQUENCY, SINES[..., None] * [0, 0, 200e3**-0.5])


def long_table(shapes=SINES, **more):
    """Each of `more` is one value, or has one for each mode and node."""
    columns = {"node": BEAM.labels, "x": X, "mode": [[1], [2], [3]], "frequency [Hz]": FREQUENCY[:, None], "uz": shapes}
    return pd.DataFrame({name: np.broadcast_to(each, SINES.shape).ravel() for name, each in (columns | more).items()})


def read(*exports, units="N m", **keys):
    return modal(exports=list(exports), model_units=units, **keys)


def assert_is_the_beam(bridge):
    x, shapes = line_of(bridge)
    np.testing.assert_allclose(np.abs(shapes) * 200e3**0.5, np.abs(np.sin(np.outer(x - x[0], WAVES))), atol=2e-3)
    np.testing.assert_allclose(bridge.prepared().mode_table["frequency"], FREQUENCY, rtol=1e-4)


def write(folder, text, name="table.txt"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    "heading",
    ["Damping, %", "ζ [%]", "Damping %", "xi (%)", "damping_pct", "Modal damping in %", "Damp. ratio (% of critical)"],
)
def test_damping_has_its_unit_in_exports_and_in_mode_tables(tmp_path, heading):
    export = long_table(**{"Modal mass, t": 200, heading: 0.6})
    bridge = read(export, damping_ratio=None)
    assert_is_the_beam(bridge)
    table = read_modes(export.drop(columns=["node", "x", "uz"]).drop_duplicates(), tmp_path)
    assert bridge.prepared().mode_table["damping_ratio"].tolist() == table["damping_ratio"].tolist() == [0.006] * 3


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        *[(unit, (2 * np.pi * FREQUENCY) ** 2) for unit in ("-", "1/s²", "rad2/sec2", "(rad/s)^2")],
        *[("Hz", FREQUENCY), ("rad/s", 2 * np.pi * FREQUENCY), ("Hz²", FREQUENCY**2)],
    ],
)
def test_an_eigenvalue_is_read_in_its_unit(unit, values):
    export = long_table(modal_mass=200e3, **{f"eigenvalue [{unit}]": values[:, None]})
    assert_is_the_beam(read(export.drop(columns="frequency [Hz]")))


def test_a_system_that_a_universal_file_does_not_define_is_reported(tmp_path):
    with pytest.warns(jb.StudyWarning, match="every node is in the coordinate system 2"):
        read_file(write(tmp_path, "    -1\n    15\n         1         2         2        11 2. 30. 5.\n    -1\n"))


@pytest.mark.parametrize("layout", ["{names}\n{units}\n", "{units}\n{names}\n"])
def test_an_export_may_have_a_row_of_units(tmp_path, layout):
    header = layout.format(names="node,x_mm,mode,f,uz,modal mass", units="-,mm,-,Hz,-,t")
    assert_is_the_beam(read(write(tmp_path, header + long_table(x=1e3 * X, m=200).to_csv(header=False, index=False))))


@pytest.mark.parametrize(
    "heading", ["Added mass [t]", "Added mass, t", "added_kg", "%", "Rayleigh damping", "Log. dec."]
)
@pytest.mark.parametrize(
    ("reader", "columns"),
    [
        (lambda table, _: read(table), long_table(modal_mass=200e3)),
        (read_modes, {"frequency [Hz]": [4], "modal_mass [t]": [200]}),
        (lambda table, folder: read_shape_table(table, folder, "mode_shapes"), {"x [m]": X, "mode 1": SINES[0]}),
        (read_axles, {"position [m]": [0, 3], "load [kN]": [170, 170]}),
        (lambda table, folder: read_path(table, folder, "path"), {"x [m]": [0, 3], "y [m]": [1, 1]}),
    ],
)
def test_a_column_with_a_unit_is_not_ignored_in_silence(tmp_path, reader, columns, heading):
    with pytest.warns(jb.StudyWarning, match=re.escape(f"'{heading}' has no effect")):
        reader(pd.DataFrame(columns).assign(**{heading: 7}), tmp_path)
    reader(pd.DataFrame(columns).assign(**{f"label {heading}": 7}), tmp_path)


def test_lengths_in_different_units():
    """The beam lies askew in plan, and the second half of each shape is in another file and unit."""
    table = long_table(**{"x [mm]": 600 * X, "y_ft": 0.8 * X / 0.3048, "z": 0, "modal_mass [t]": 200}).drop(columns="x")
    left, right = table[table["node"] < 20], table[table["node"] >= 20].assign(uz=lambda rows: 1e3 * rows["uz"])
    assert_is_the_beam(read(left.rename(columns={"uz": "uz [m]"}), right.rename(columns={"uz": "uz [mm]"})))
    with pytest.raises(jb.InputError, match="'z' has no unit"):
        read(table.assign(z=5))


def test_a_node_has_one_place_in_every_mode():
    with pytest.raises(jb.InputError, match="listed again in another place"):
        read(long_table(x=X * [[1], [1], [1.5]], modal_mass=200e3))


def test_rows_that_a_line_of_text_parts_from_their_header(tmp_path):
    path = write(tmp_path, long_table(modal_mass=200e3).to_csv(index=False))
    edit(path, r"^(?=1,0.0,3,)", "Third mode\n")
    with pytest.warns(jb.StudyWarning, match="from row 85 are left out, because 'Third mode'"):
        read(path)


def unit_length(*parts):
    return [each / np.sqrt(sum((part**2).sum(axis=1, keepdims=True) for part in parts)) for each in parts]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long_table(*unit_length(SINES)), "a length of 1"),
        (long_table(unit_length(SINES, SLOPES)[0], ry=unit_length(SINES, SLOPES)[1]), "a length of 1"),
        (long_table(SINES / WAVES[:, None], **{"RY [rad]": SLOPES / WAVES[:, None]}), "a largest value of 1"),
    ],
)
def test_shapes_of_another_scale_need_their_masses(table, message):
    with pytest.raises(jb.InputError, match=f"no modal mass for modes 1 to 3, and the shapes are scaled to {message}"):
        read(table, units="kN m")
    masses = 200e3 * (table["uz"] ** 2).groupby(table["mode"]).transform("sum") / 20
    assert_is_the_beam(read(table.assign(modal_mass=masses)))


def test_a_rotation_of_1_shows_in_a_listing_or_in_the_slopes(tmp_path):
    """On a span of 4 m, the mass that such shapes imply is light but possible."""
    shapes = SINES / (5 * WAVES[:, None])
    with pytest.warns(jb.StudyWarning, match="scaled to a rotation of 1"):
        read(long_table(shapes, x=X / 5), units="kN m")
    paths = WRITERS["ANSYS listings"](
        tmp_path, BEAM._replace(shapes=np.dstack([SLOPES / WAVES[:, None], 0 * shapes, shapes]))
    )
    edit(paths[0], " UX ", "ROTY")
    with pytest.raises(jb.InputError, match="a largest value of 1"):
        read(*paths)


def tables(shapes, frequency=FREQUENCY, masses=200, rows=slice(None)):
    columns = {"x [m]": X[rows]} | {f"mode {n}": each[rows] for n, each in enumerate(shapes, 1)}
    return modal(mode_table=pd.DataFrame({"frequency [Hz]": frequency, "modal_mass [t]": masses}), mode_shapes=columns)


def test_shapes_that_are_cut_at_both_ends():
    with pytest.warns(jb.PlausibilityWarning, match="may be cut short"):
        tables(SINES, rows=slice(len(X) // 7, -(len(X) // 7)))


def test_a_mode_that_is_given_twice():
    twice = SINES[[0, 1, 0]]
    for make in (
        lambda: tables(twice),
        lambda: tables(np.vstack([twice[:2], twice[2].round(2)]), [4, 16, 4.001]),
        lambda: tables(twice * [[1], [1], [-3]], [4, 16, 4]),
        lambda: read(long_table(twice, modal_mass=200e3)),
    ):
        with pytest.warns(jb.PlausibilityWarning, match="mode 3 seems to be mode 1 given again"):
            make()
    # Twisting has the form of bending along a track.
    tables(twice, masses=[200, 200, 900])


def test_shapes_that_stop_inside_a_span():
    for make, place in (
        (lambda: tables(SINES, rows=slice(-1)), 19.5),
        (lambda: tables(SINES, rows=slice(9, None)), 4.5),
        (lambda: read(long_table(modal_mass=200e3)[:29]), 14),
    ):
        with pytest.warns(jb.PlausibilityWarning, match=f"stop at {place} m"):
            make()
    # On soft bearings, both ends move.
    tables(SINES + 0.3)


@pytest.mark.parametrize(
    "header", ["x (m) Mode 1 Mode 2 Mode 3", "# x [m]   Mode shape 1   Mode shape 2   Mode shape 3"]
)
def test_headings_with_spaces_between_spaces(tmp_path, header):
    np.savetxt(tmp_path / "shapes.txt", np.c_[X, SINES.T], header=f"Modes of deck 7\n{header}", comments="")
    rows = "".join(f"{n} {frequency} 200 0.5\n" for n, frequency in enumerate(FREQUENCY, 1))
    modes = write(tmp_path, "Mode no Natural frequency (Hz) Modal mass (t) Participation factor\n" + rows)
    assert_is_the_beam(modal(mode_table=modes, mode_shapes=tmp_path / "shapes.txt"))


def test_headings_with_spaces_in_exports_and_axles(tmp_path):
    rows = long_table(m=200).to_csv(sep=" ", header=False, index=False)
    assert_is_the_beam(read(write(tmp_path, "Node no x (m) Mode no Frequency (Hz) uz Modal mass (t)\n" + rows)))
    axles = write(tmp_path, "Axle no Spacing to next (m) Axle load (kN)\n1 3 170\n2 0 180\n")
    np.testing.assert_array_equal(read_axles(axles, tmp_path), [[0, 3], [170e3, 180e3]])
    with pytest.raises(jb.InputError, match="not clear which column is which"):
        read_axles(write(tmp_path, "x (m) a b load (kN) c d\n0 1 170 5 6\n3 1 180 5 6\n"), tmp_path)


def vehicles(folder, **columns):
    return read_vehicle_table(jb.Coach.parameters, columns | {"body_mass [t]": [60, 34, 61]}, folder)["body_mass"] / 1e3


def test_vehicles_may_share_a_name_and_be_counted(tmp_path):
    assert vehicles(tmp_path, Name=["Power car", "Coach", "Power car"], Qty=[1, 2, 1]).tolist() == [60, 34, 34, 61]
    assert vehicles(tmp_path, Number=[1, 2, 3], vehicle_count=[2, 1, 1]).tolist() == [60, 60, 34, 61]
    for counts in ([1, 8, 1], [1, 8, 2]):
        with pytest.raises(jb.InputError, match="'Number' may count the vehicles or name them"):
            vehicles(tmp_path, Number=counts)
    for column in ({"Number": [1, 2, 3]}, {"No.": [4711, 4712, 4713]}, {"Width [m]": [1, 2, 3]}):
        with pytest.warns(jb.StudyWarning, match="has no effect"):
            assert vehicles(tmp_path, **column).tolist() == [60, 34, 61]


@pytest.mark.parametrize("names", [["aster.unv"], ["mystran.F06", "mystran.bdf"]])
def test_real_output_of_code_aster_and_mystran(names):
    """Both are scaled to a largest value of 1. MYSTRAN's also has forces at the supports, in the same layout."""
    assert_is_the_beam(read(*(REAL / name for name in names)))


def test_a_node_of_mystran_with_axes_of_its_own(tmp_path):
    path = write(tmp_path, (REAL / "mystran.F06").read_text())
    edit(path, r"^( +11 +)0", r"\g<1>7")
    with pytest.raises(jb.InputError, match="axes of their own"):
        read(path, REAL / "mystran.bdf")


def test_nastran_lists_the_modes_of_components_and_residual_vectors_too(tmp_path):
    def table(frequencies, first=1):
        rows = (f"{n:9}{n:10}" + f"{each:20.6E}" * 5 + "\n" for n, each in enumerate(frequencies, first))
        return "1    DECK\n     R E A L   E I G E N V A L U E S\n" + "".join(rows)

    paths = WRITERS["Nastran .f06"](tmp_path, BEAM)
    edit(paths[0], r"^(?= +3 +3 )", table([]))
    edit(paths[0], r"^(?=1    DECK.*PAGE)", table([4, 16, 36, 900]), count=1)
    edit(paths[0], r"\A", table([16, 25]) + table([64, 81], first=3) + "1\n")
    assert_is_the_beam(read(*paths))


def test_abaqus_stars_a_rigid_body_mode(tmp_path):
    sliding = np.concatenate([[0 * BEAM.shapes[0] + [400e3**-0.5, 0, 0]], BEAM.shapes])
    paths = WRITERS["Abaqus .rpt"](tmp_path, BEAM._replace(frequency=np.r_[0, FREQUENCY], shapes=sliding))
    edit(paths[1], r"^( +1) ", r"\1*", count=1)
    assert_is_the_beam(read(*paths))


def test_abaqus_includes_files(tmp_path):
    results, _ = WRITERS["Abaqus .dat"](tmp_path, BEAM)
    lines = [f"{label}, {x}\n" for label, x in zip(BEAM.labels, X, strict=True)]
    (tmp_path / "Mesh Files").mkdir()
    write(tmp_path, "".join(lines[:9]).strip(), "Mesh Files/Left.txt")
    write(tmp_path, "".join(lines[9:]), "right.txt")
    mesh = "*NODE, NSET=LEFT,\n INPUT=Left.txt\n*Node\n*include, input=right.txt\n"
    write(tmp_path, mesh, "Mesh Files/mesh.inp")
    job = write(tmp_path, '*Heading\n** *INCLUDE, INPUT=old.inp\n*INCLUDE, INPUT="Mesh Files\\mesh.inp"', "job.inp")
    assert_is_the_beam(read(job, results))
    write(tmp_path, "*INCLUDE, INPUT=job.inp\n", "right.txt")
    with pytest.raises(jb.InputError, match=r"job\.inp includes itself"):
        read(job, results)
    (tmp_path / "right.txt").unlink()
    with pytest.raises(jb.InputError, match=r"includes right\.txt, which is not there"), pytest.warns(jb.StudyWarning):
        read(job, results)


@pytest.mark.parametrize("option", ["system=C", "nset=A, SYS = C", "sys tem=c"])
def test_abaqus_nodes_in_other_systems(tmp_path, option):
    (nodes,) = read_file(write(tmp_path, f"*Node, {option}\n1, 2., 30., 5.\n*Node\n2, 2., 30., 5.\n")).nodes
    np.testing.assert_allclose(np.transpose(list(nodes.coordinates.values())), [[3**0.5, 1, 5], [2, 30, 5]])
    for text in ("*NODE, SYSTEM=S\n1, 2., 30., 5.\n", "*NODE\n1, 2., 30., 5.\n*NMAP, TYPE=CYLINDRICAL\n"):
        with pytest.raises(jb.InputError, match="report COORD"):
            read_file(write(tmp_path, text))


@pytest.mark.parametrize(
    "system",
    [
        "2420\n1\nPart\n2 1 8\nCylindrical\n1 0 0\n0 1 0\n0 0 1\n0 0 0",
        "2420\n1\nPart\n2 0 8\nShifted\n1 0 0\n0 1 0\n0 0 1\n5 0 0",
        "18\n2 0 0 8 1\nShifted\n5 0 0 6 0 0\n5 0 1",
        "151\nThe system is not defined",
    ],
)
def test_nodes_of_a_universal_file_in_a_local_system_need_a_table(tmp_path, system):
    (path,) = WRITERS["Universal, 55"](tmp_path, BEAM)
    edit(path, r"^( +30) +1( +1 +11\n).{25}", r"\1         2\2 9.5")
    edit(path, r"\A", f"    -1\n{system}\n    -1\n")
    with pytest.raises(jb.InputError, match=r"node 30 with no coordinates.*local coordinate system"):
        read(path)
    assert_is_the_beam(read(path, pd.DataFrame({"node": BEAM.labels, "x": X})))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('File deck.s2k\n\nTABLE:  "JOINT COORDINATES"\n   Joint=1   XorR=0   Y=0   Z=0\n', "SAP2000.*Excel workbook"),
        (
            'ODB Name,Step,Frame,Part Instance Name,Node Label,X,Y,Z,U-U3\nj.odb,Step-1,"Mode 1",A-1,1,0,0,0,0.1\n',
            "CSV report of Abaqus.*rpt",
        ),
        ("Node Number\tX Location (m)\tDirectional Deformation (m)\n1\t0\t0.1\n", "Workbench.*PRNSOL"),
        ("Node Number\tTotal Deformation (m)\n1\t0.1\n", "Workbench.*PRNSOL"),
        ("node,x,first,second\n1,0,0.1,0.2\n", "among 'first', 'second'.*node, mode, uz"),
    ],
)
def test_a_layout_that_is_not_read_is_told_what_to_export(tmp_path, text, message):
    with pytest.raises(jb.InputError, match=message) as refusal, warnings.catch_warnings(action="ignore"):
        read(write(tmp_path, text), pd.DataFrame({"mode": [1], "frequency [Hz]": [4]}))
    assert "layout is not known" in str(refusal.value)
