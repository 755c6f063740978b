"""Tables of modes and shapes: their headers, their joints, and the mistakes that they may hold."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import close

import jaxbridge as jb
from jaxbridge.bridges.modal_shapes import shape_arrays
from jaxbridge.bridges.splines import Spline, cubics_through

pytestmark = pytest.mark.filterwarnings("error")

MODES = "mode,frequency [Hz],modal_mass [t]\n1,4,200\n2,16,200\n3,36,200\n"
X = np.linspace(0, 20, 41)
RULES = {"material": "prestressed", "track": "ballasted", "line_speed": 55}


def sines(x, span=20.0, count=3):
    return np.sin(np.outer(x, np.arange(1, count + 1)) * np.pi / span)


def bridge(folder, table=MODES, x=X, shapes=None, headings=("mode 1", "mode 2", "mode 3"), **keys):
    (folder / "modes.csv").write_text(table, encoding="utf-8")
    values = np.column_stack([x, sines(x) if shapes is None else shapes])
    header = ",".join(["position [m]", *headings])
    np.savetxt(folder / "shapes.csv", values, delimiter=",", header=header, comments="", encoding="utf-8")
    model = jb.Modal(mode_table=folder / "modes.csv", mode_shapes=folder / "shapes.csv", damping_ratio=0.01, **keys)
    model.validate()
    return model


def fitted(x, y):
    arrays = shape_arrays(x, y)
    return Spline(arrays["x"], arrays["cubics"]), arrays


def separate_spans(x, spans, overhang=0.0):
    """Three modes for each simple span (start, length). An overhang carries on straight."""
    columns = []
    for start, length in spans:
        on = np.clip(x - start, 0, length)
        waves = np.arange(1, 4) * np.pi / length
        shape = np.sin(np.outer(on, waves)) + (x - start - on)[:, None] * waves * np.cos(np.outer(on, waves))
        columns.append(shape * (np.abs(x - start - on) <= overhang + 1e-9)[:, None])
    return np.hstack(columns)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 30])
def test_the_spline_is_scipys(count):
    random = np.random.default_rng(count)
    x, y = np.cumsum(random.uniform(0.1, 1, count)), random.normal(size=(count, 2))
    np.testing.assert_allclose(cubics_through(x, y), CubicSpline(x, y).c.transpose(1, 0, 2), atol=1e-10)


@pytest.mark.parametrize("digits", [3, 4, 12])
@pytest.mark.parametrize("points", [21, 26, 81, 2000])
def test_smooth_shapes_have_no_joints_and_their_own_wavenumber(points, digits):
    x, count = np.linspace(0, 20, points), min(points // 5, 40)
    _, arrays = fitted(x, sines(x, count=count).round(digits))
    assert not len(arrays["joints"]) and not arrays["noise"].any()
    ratio = arrays["wavenumber"] / (np.arange(1, count + 1) * np.pi / 20)
    assert ratio.min() > 0.99 and ratio.max() < 1.8


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    ("x", "spans", "overhang", "joints"),
    [
        (np.arange(51.0), [(0, 20), (20, 30)], 0, [20]),
        (np.arange(0, 50.1, 0.5), [(0, 20.2), (20.2, 29.8)], 0, [20.2]),
        (np.r_[0:21, 20.6:41:1], [(0, 20), (20.6, 20)], 0, [20, 20.6]),
        (np.r_[0, 0.5:21:1, 21, 21.1, 21.6:42:1, 42.1], [(0.5, 20), (21.6, 20)], 0.5, [21, 21.1]),
        (np.r_[-2:23.0], [(0, 20)], 0, [-1, 0, 20, 21]),
    ],
    ids=["kink at a node", "kink between nodes", "gap", "overhangs", "approaches"],
)
def test_no_spline_runs_across_a_joint(x, spans, overhang, joints, mixed):
    # Where spans are alike, a program returns any mixture of their modes.
    mixture = np.kron([[0.8, 0.6], [-0.6, 0.8]], np.eye(3)) if mixed and len(spans) > 1 else np.eye(3 * len(spans))
    spline, arrays = fitted(x, (separate_spans(x, spans, overhang) @ mixture).round(5))
    np.testing.assert_allclose(arrays["joints"], joints, atol=0.01)
    fine = np.linspace(x[0], x[-1], 997)
    fine = fine[(fine < 21) | (fine > 21.1)]
    np.testing.assert_allclose(spline(fine), separate_spans(fine, spans, overhang) @ mixture, atol=3e-3)
    assert arrays["wavenumber"].max() < 2 * 3 * np.pi / 20


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-3])
def test_twin_nodes_are_merged(gap):
    y = np.vstack([sines(X), sines([10]) + 1e-5])
    spline, arrays = fitted(np.r_[X, 10 + gap], y)
    assert not len(arrays["joints"])
    np.testing.assert_allclose(spline(X[1:] - 0.25), sines(X[1:] - 0.25), atol=5e-4)


@pytest.mark.parametrize("order", [1, -1])
def test_twin_nodes_that_move_apart_are_a_joint(order):
    x, y = np.r_[X, 20 + X], np.kron(np.eye(2), np.cos(X / 5)[:, None])
    spline, arrays = fitted(x[::order], y[::order])
    assert arrays["joints"].tolist() == [20]
    np.testing.assert_allclose(spline(np.array([19.9, 20.1])), np.diag(np.cos([3.98, 0.02])), atol=1e-4)


def test_two_lines_in_one_table_are_refused(tmp_path):
    with pytest.raises(jb.InputError, match="one line only"):
        bridge(tmp_path, x=np.r_[X, X], shapes=np.vstack([sines(X), 0.5 * sines(X)]))


@pytest.mark.slow
def test_separate_spans_respond_as_one_of_them_does(tmp_path):
    x = np.arange(61.0)
    modes = "frequency [Hz],mass [t]\n" + "4,200\n16,200\n36,200\n" * 3
    shapes = separate_spans(x, [(0, 20), (20, 20), (40, 20)])
    viaduct = bridge(tmp_path, modes, x, shapes, [f"mode {k + 1}" for k in range(9)])
    found = jb.run(viaduct, jb.Forces(axle_load=2e5, speed=60), quantities=["displacement", "acceleration"])
    # The closed form for one span.
    close(found.displacement, 2.4942e-3, 0.002)
    close(found.acceleration, 0.6577, 0.01)


@pytest.mark.parametrize(
    "modes",
    [
        "Mode,Period (s),Modal mass (t)\n1,0.25,200\n2,0.0625,200\n3,0.0277778,200\n",
        "Mode No.,Period,Frequency,CircFreq,Mass\n-,Sec,Cyc/sec,rad/sec,t\n"
        "3,0.03,36,226.19,200\n1,0.25,4,25.133,200\n2,0.06,16,100.53,200\n",
        "Frequency(rad/sec),Frequency(cycle/sec),Generalized mass [kg]\n"
        "25.13274,4,2e5\n100.531,16,2e5\n226.1947,36,2e5\n",
    ],
)
@pytest.mark.parametrize("heading", ["Mode {k} ({f:.2f} Hz)", "Mode {k} - f = {f} Hz", "Mode shape {k} (T={t:.2f}s)"])
def test_headers_as_programs_write_them(tmp_path, modes, heading):
    model = bridge(tmp_path, modes, headings=[heading.format(k=k, f=4 * k * k, t=0.25 / k**2) for k in (1, 2, 3)])
    close(model.mode_table["frequency"], [4, 16, 36], 1e-5)
    assert "20 t/m" in model.summary()[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"headings": ["mode 1", "mode 3", "mode 4"]}, "modes 1, 3, 4, and the mode table has modes 1 to 3"),
        ({"headings": ["mode 1 (4 Hz)", "mode 2 (10 Hz)", "mode 3 (16 Hz)"]}, "heading of mode 2"),
        ({"headings": ["mode 1 UY", "mode 1 UZ", "mode 2 UZ"]}, "already gives mode 1"),
        ({"table": "f [Hz],period [s],mass [t]\n4,0.25,1\n100.5,0.0625,1\n36,0.0278,1\n"}, "row 3.*disagrees"),
        ({"shapes": np.random.default_rng(0).normal(size=(41, 3)) * 1e-17}, "only noise"),
        ({"shapes": np.zeros((41, 3))}, "every shape is zero"),
    ],
)
def test_tables_that_cannot_be_right_are_refused(tmp_path, changes, message):
    with pytest.raises(jb.InputError, match=message):
        bridge(tmp_path, **changes)


def test_a_lateral_modes_noise_is_harmless(tmp_path):
    shapes = sines(X)
    shapes[:, 1] = np.random.default_rng(0).normal(size=41) * 1e-14
    model = bridge(tmp_path, shapes=shapes)
    assert not len(model.mode_shapes["joints"]) and model.mode_shapes["wavenumber"].max() < 0.6


def test_coarse_shapes_get_a_warning_unless_those_modes_are_left_out(tmp_path):
    with pytest.warns(jb.StudyWarning, match="too far apart for the waves of modes 2, 3"):
        bridge(tmp_path, x=np.linspace(0, 20, 5))
    bridge(tmp_path, x=np.linspace(0, 20, 5), modes=1)


@pytest.mark.parametrize(("unit", "scale", "message"), [("kg", 1, "20 kg/m.*light"), ("t", 1e3, "20,000 t/m.*heavy")])
def test_an_absurd_mass_is_a_warning_and_no_verdict(tmp_path, unit, scale, message):
    with pytest.warns(jb.StudyWarning, match=message):
        model = bridge(tmp_path, MODES.replace("[t]", f"[{unit}]"), shapes=sines(X) / np.sqrt(scale))
        with pytest.raises(jb.InputError, match=message):
            jb.check(model, **RULES)


@pytest.mark.parametrize("heading", ["#", "Eigenmode", "Tryb"])
def test_modes_are_paired_by_number_under_any_heading(tmp_path, heading):
    with pytest.raises(jb.InputError, match="the mode table has modes 1, 2, 5"):
        bridge(tmp_path, MODES.replace("mode,", f"{heading},").replace("\n3,", "\n5,"))


def test_other_columns_beside_the_plain_ones_do_not_count(tmp_path):
    table = ",frequency [Hz],omega,modal_mass [t]\n0,4,25,200\n1,16,100,200\n2,36,226,200\n"
    headings = ("mode 1", "mode 2", "mode 3", "mode 1 slope")
    model = bridge(tmp_path, table, shapes=np.c_[sines(X), np.cos(X)], headings=headings)
    close(model.mode_shapes["mean_square"], [0.5] * 3, 1e-4)


@pytest.mark.parametrize("gap", [0, 0.8])
def test_simple_spans_in_a_row_are_told_apart_on_a_coarse_mesh(gap):
    spans, between = [(0, 15), (15 + gap, 8)], np.linspace(0, 23 + gap, 500)
    x = np.unique([np.linspace(start, start + length, 9) for start, length in spans])
    spline, _ = fitted(x, separate_spans(x, spans)[:, [0, 3]].round(3))
    np.testing.assert_allclose(spline(between), separate_spans(between, spans)[:, [0, 3]], atol=3e-3)
