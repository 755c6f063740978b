"""What the plots show, from made-up datasets. Only the last test solves a crossing."""

import io
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import STUDY, cli, close, read_csv

import jaxbridge as jb
from jaxbridge.design.search import Design
from jaxbridge.plots.animation import axle_positions
from jaxbridge.plots.elasticity import crest_of
from jaxbridge.plots.history_plots import spectrum

pytestmark = pytest.mark.slow

PEAK = {"units": "m", "role": "quantity", "worst": "largest", "positional": 1}
UNITS = {"speed": "m/s", "angle": "rad"}
SPEEDS = np.linspace(50, 110, 128)


def made_up(values, **axes):
    """The results of a sweep with these displacements."""
    coords = {name: (name, np.asarray(axis), {"units": UNITS.get(name, "1")}) for name, axis in axes.items()}
    variables = {
        "displacement": ((*axes, "at"), np.asarray(values)[..., None], PEAK),
        "status": (tuple(axes), np.zeros(np.shape(values), int)),
    }
    return xr.Dataset(variables, coords | {"at": [0.5]})


def drawn(results, name="displacement"):
    return jb.plot(results)[name].axes[0]


def names_in(axes):
    return [text.get_text() for text in axes.get_legend().texts]


def resonance(speeds, crest):
    """A steady resonance of height p⁻⁴ at the speed crest/p, and its gradient at p = 1. The elasticity is −4."""

    def curve(p):
        ratio = speeds * p / crest
        return p**-4 / np.sqrt((1 - ratio**2) ** 2 + (0.05 * ratio) ** 2)

    return curve(1.0), curve(1 + 1e-20j).imag / 1e-20


def test_the_gradient_of_a_crest_is_found_wherever_it_falls_among_the_speeds():
    """At the nearest speed, the elasticity is typically wrong by 2. The error that is shown must cover the true one."""
    errors = []
    for crest in np.random.default_rng(1).uniform(55, 105, 100):
        values, gradients = resonance(SPEEDS, crest)
        found = crest_of(SPEEDS, values, gradients[:, None])
        errors.append(abs(found.gradients[0] / values.max() + 4))
        assert found.resolved and errors[-1] < found.errors[0] / values.max() + 0.02
    assert np.median(errors) < 0.05
    values, gradients = resonance(SPEEDS, 150)
    assert crest_of(SPEEDS, values, gradients[:, None]).gradients == gradients[-1]


def test_elasticities_are_those_of_the_worst_case_over_speed():
    values, gradients = resonance(SPEEDS, 74.2)
    results = made_up(values, speed=SPEEDS).assign_attrs(parameters=json.dumps({"span": 24.0}))
    about = {"role": "gradient", "quantity": "displacement", "parameter": "span", "units": "1"}
    results["d_displacement_d_span"] = (("speed", "at"), gradients[:, None] / 24, about)
    assert abs(gradients[values.argmax()] / values.max() + 4) > 1
    axes = drawn(results.isel(speed=slice(None, None, -1)), "displacement_elasticity")
    close(axes.patches[0].get_width(), -4, 0.015)
    assert "TOO FAR" not in axes.get_title("right")
    assert "TOO FAR" in drawn(results.isel(speed=slice(0, None, 8)), "displacement_elasticity").get_title("right")


def test_angles_are_in_degrees_on_axes_in_legends_and_in_notes():
    results = made_up(np.arange(1.0, 7).reshape(3, 2), angle=np.radians([10, 30, 90]), speed=[20.0, 30.0])
    assert names_in(drawn(results)) == ["10", "30", "90"]
    axes = drawn(results.isel(speed=[0]))
    assert axes.get_xlabel() == "Angle [°]" and axes.lines[0].get_xdata().tolist() == [10, 30, 90]
    assert "speed = 20 m/s (72 km/h)" in axes.get_title("right")
    assert "angle = 30°" in drawn(results.isel(angle=[1])).get_title("right")


def test_a_curve_is_wider_than_those_that_would_hide_it():
    results = made_up(np.outer([1, 2, 1.001, 1], SPEEDS), row=list("abcd"), speed=SPEEDS)
    a, b, c, d = (line.get_linewidth() for line in drawn(results).lines)
    assert a > c > d == b


def test_named_bridges_keep_their_names():
    names = [f"Bridge {k}" for k in range(40)]
    results = made_up(np.outer(np.arange(1.0, 41), SPEEDS), row=names, speed=SPEEDS)
    axes = drawn(results.isel(row=slice(11)))
    assert names_in(axes) == names[:11]
    assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == 11
    assert names_in(drawn(results))[::5] == ["Bridge 39 (worst)", "range of all 40"]
    bars = drawn(results.isel(speed=[0]))
    assert [each.get_text() for each in bars.get_yticklabels()] == names[:9:-1]
    assert "the worst 30 of 40" in bars.get_title("right")


def test_a_character_comes_from_another_font_or_is_warned_of(tmp_path):
    """Of the fonts that come with Matplotlib, only STIX has ⌖. Only rare fonts have U+2A700."""
    with warnings.catch_warnings(action="error"):
        axes = drawn(made_up([1.0, 2.0], row=["⌖", "Ölbrücke"]))
    assert [len(each.get_fontfamily()) for each in axes.get_yticklabels()] == [2, 1]
    with pytest.warns(jb.StudyWarning, match="\U0002a700 \U0002a701, so the plots show boxes") as caught:
        jb.plot(made_up([1.0, 2.0], row=["\U0002a700", "\U0002a701"]), tmp_path)
    assert len(caught) == 1


def test_figures_show_themselves_in_a_notebook():
    figures = jb.plot(made_up(SPEEDS, speed=SPEEDS))
    assert figures._repr_html_().count('src="data:image/png;base64,') == 1
    assert Image.open(io.BytesIO(figures["displacement"]._repr_png_())).format == "PNG"


def test_a_design_shows_each_variable_once_with_its_unit():
    angles = ("trial", np.radians([60, 30, 45.0]), {"units": "rad"})
    trials = xr.Dataset({"angle": angles, "objective": angles, "feasible": ("trial", [True, False, True])})
    trials["objective"].attrs = {"units": "rad", "minimize": "angle"}
    swept = made_up(1e-4 * SPEEDS, speed=SPEEDS)
    found = {"variables": {"angle": np.pi / 4}, "start": {"angle": np.pi / 3}, "objective": np.pi / 4, "worst": {}}
    figures = jb.plot(Design(**found, feasible=True, limits={}, before=swept, after=swept, trials=trials))
    (axes,) = figures["convergence"].axes
    assert axes.get_title("left") == "Angle [°]" and axes.lines[-1].get_ydata().tolist() == [60, 60, 45]
    assert figures["response"].get_suptitle() == "Before: angle = 60°\nAfter: angle = 45°"
    assert figures["response"].axes[0].child_axes[0].get_xlabel() == "Speed [km/h]"


@pytest.fixture
def history():
    """The first mode of a 20 m span, which is pushed down and rings at 4 Hz. Two axles meet on it, and one brakes."""
    time, at = np.linspace(0, 2, 2001), np.linspace(0, 1, 41)
    motion = 1e-3 * np.exp(-4 * time) * np.sin(8 * np.pi * time)
    axles = [[1e5, 0, 20, 0, 1], [1e5, 5, 30, -4, -1]]
    layout = {"deck_length": 20, "supports": [0, 1], "natural_frequencies": [4], "axles": axles}
    return xr.Dataset(
        {"displacement": (("time", "at"), np.outer(motion, np.sin(np.pi * at)), {"units": "m"})},
        {"time": ("time", time, {"units": "s"}), "at": at},
        {"layout": json.dumps(layout), "bridge": "beam", "parameters": json.dumps({"train": "HSLM-A3"})},
    )


def test_the_spectrum_of_a_decaying_vibration_is_its_fourier_transform(history):
    found = spectrum(history.displacement.sel(at=0.5)).sel(frequency=slice(0, 10))
    close(found, 1e-3 * abs(8 * np.pi / ((4 + 2j * np.pi * found.frequency) ** 2 + (8 * np.pi) ** 2)), 0.003)


def test_a_history_of_many_positions_names_its_case_and_its_worst_position(history):
    figures = jb.plot(history)
    assert {each.get_suptitle() for each in figures.values()} == {"Beam under HSLM-A3, speed = 20 m/s (72 km/h)"}
    assert names_in(figures["history"].axes[0]) == ["0.5 (worst)", "range of all 41"]
    greatest, least = (line.get_xydata() for line in figures["envelopes"].axes[0].lines[:2])
    middle = 1e3 * history.displacement.sel(at=0.5).values
    close([greatest[20], least[20]], [[10, middle.max()], [10, middle.min()]], 1e-12)
    assert jb.plot(history.isel(at=[20], time=[0, 1, 5])).keys() == {"history"}


def test_an_animation_moves_each_axle_in_its_own_way(history, tmp_path):
    close(axle_positions(history, np.array([0.5, 1])), [[10, 20 - (14.5 - 5)], [20, 20 - (28 - 5)]], 1e-12)
    gif = jb.animate(history, tmp_path / "new" / "crossing.gif")
    assert (tmp_path / "new" / "crossing.gif").read_bytes() == gif and "image/gif" in gif._repr_html_()
    assert Image.open(io.BytesIO(gif)).n_frames == 75
    for wrong, path, cause in (
        (history.isel(at=[20]), None, "five or more"),
        (history, tmp_path / "crossing.mp4", "saved as a GIF"),
        (made_up(SPEEDS, speed=SPEEDS), None, "not the history"),
    ):
        with pytest.raises(jb.InputError, match=cause):
            jb.animate(wrong, path)


def test_the_history_command_adds_envelopes_and_an_animation(study, tmp_path, quick_compile):
    """A slow axle gives the static envelopes: Px(L − x)/L for the moment, and P(1 − x/L) for the shear."""
    changes = [("axle_count = 6\naxle_spacing = 18", "speed = 0.2"), ("[sweep]\nspeed", "#")]
    assert cli("history", study(STUDY, *changes), "--out", tmp_path, "--animate").exit_code == 0
    assert {"history.png", "spectrum.png", "envelopes.png", "crossing.gif"} <= {p.name for p in tmp_path.iterdir()}
    rows = read_csv(tmp_path / "envelopes.csv")[1:-1]
    x, moment, shear = (
        np.array([float(r[key]) for r in rows]) for key in ("x", "max_bending_moment", "max_shear_force")
    )
    close(moment, 270e3 * x * (24 - x) / 24, 0.01)
    close(shear, 270e3 * (1 - x / 24), 0.02)
