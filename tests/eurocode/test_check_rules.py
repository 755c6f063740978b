"""What the check makes of a bridge before any train runs, and that it says so."""

import dataclasses
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from support import cli, close, read_csv

import jaxbridge as jb
from jaxbridge.core.parameters import Record
from jaxbridge.eurocode.analysis import plan_analysis
from jaxbridge.eurocode.envelope import _along_deck, reading_positions
from jaxbridge.eurocode.frequencies import distinct
from jaxbridge.eurocode.rules.load_models import warn_of_wrong_load_model
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.rules.spans import Spans, estimated_spans, stated_spans
from jaxbridge.eurocode.situations import design_situations
from jaxbridge.sweep.axes import Axis
from jaxbridge.sweep.run import run_on_device
from jaxbridge.traffic.trains import HSLM_A

pytestmark = pytest.mark.usefixtures("quick_compile")

RULES = {"material": "prestressed", "track": "ballasted", "line_speed": 40}
SIMPLE = jb.Beam(span=20, mass_per_length=20e3, frequency=4)
CAR = jb.SprungMass(body_mass=20e3, suspension_stiffness=4e6, suspension_damping=4e4)


def situations(bridge, traffic=None, axes=(), messages=None, **rules):
    traffic, messages = traffic or jb.Forces(), [] if messages is None else messages
    return design_situations(bridge, traffic, Rules(**RULES | rules), axes, jb.Solver(), "bridge", messages)


def analysis(bridge, traffic=None, **rules):
    return plan_analysis(*situations(bridge, traffic, **rules))


def modal(folder, x, frequencies, shapes):
    """A deck of 20 t/m, with these shapes."""
    modes = "".join(f"{f},200000\n" for f in frequencies)
    (folder / "modes.csv").write_text(f"frequency [Hz],modal_mass [kg]\n{modes}")
    header = ",".join(["position [m]", *(f"mode {i + 1}" for i in range(len(shapes)))])
    np.savetxt(folder / "shapes.csv", np.transpose([x, *shapes]), delimiter=",", header=header, comments="")
    return jb.Modal(mode_table=folder / "modes.csv", mode_shapes=folder / "shapes.csv")


def half_sine(x, start, end, n=1):
    return np.where((x > start) & (x < end), np.sin(n * np.pi * (x - start) / (end - start)), 0)


@pytest.mark.parametrize(
    ("spans", "expected"), [([27], 27), ([24, 24], 28.8), ([20, 30, 20], 30.333), ([10, 40], 40), ([20] * 6, 30)]
)
def test_the_determinant_length_of_continuous_spans(spans, expected):
    close(stated_spans(SIMPLE.replace(span=None, spans=spans).layout()).determinant_lengths(), expected, 1e-4)


def test_an_arch_takes_half_its_chord():
    close(stated_spans(jb.Arch(radius=30, angle="60 deg").layout()).determinant_lengths(), 15, 1e-12)
    close(stated_spans(jb.Arch(span=30, angle=0).layout()).determinant_lengths(), 30, 1e-12)


@pytest.mark.parametrize(
    ("spans", "bearings"),
    [([24, 24], np.inf), ([22, 14], np.inf), ([10, 40], np.inf), ([18, 25], 4e9), ([12, 12], 5e8)],
)
@pytest.mark.slow
def test_the_supports_of_a_continuous_beam_show_in_its_shapes(spans, bearings):
    beam = jb.Beam(spans=spans, mass_per_length=2e4, EI=4e10, damping_ratio=0.01, modes=3, bearing_stiffness=bearings)
    (found,) = estimated_spans(jb.modes(beam)).units
    close(found, spans, 0.002 if bearings == np.inf else 0.05)


def test_separate_spans_are_told_from_continuous_ones_and_from_embankments():
    x = np.linspace(0, 50, 201)
    left, right = half_sine(x, 5, 25), half_sine(x, 25, 45)
    # A solver returns any mixture of the modes of a repeated frequency.
    shapes = [0.6 * left + 0.8 * right, 0.8 * left - 0.6 * right]
    modes = xr.Dataset({"displacement": (("mode", "x"), shapes), "frequency": ("mode", [4.0, 4.0])}, {"x": x})
    assert estimated_spans(modes).units == ((pytest.approx(20),), (pytest.approx(20),))


@pytest.mark.slow
def test_repeated_and_lateral_modes_are_neither_f1_nor_f3(tmp_path):
    assert distinct(np.array([4, 4.001, 4.002, 16, 16.01, 36])).tolist() == [4.002, 16.01, 36]
    x = np.linspace(0, 40, 161)
    own = [half_sine(x, start, start + 20, n) for n in (1, 2, 3, 4) for start in (0, 20)]
    bridge = modal(tmp_path, x, [2.5, 4, 4, 16, 16, 36, 36.01, 64, 64], [0.01 * own[0], *own])
    with pytest.warns(jb.StudyWarning, match=r"spans of 20 \+ 20 m"):
        found = analysis(bridge)
    close([found.first_frequency, found.cut_off, found.job.bridge.modes], [4, 36.01, 7], 1e-9)
    close([found.determinant_length, found.damping_ratio], [20, 0.01], 1e-3)
    with warnings.catch_warnings(action="error"):
        assert analysis(bridge, determinant_length=12).determinant_length == 12


@pytest.mark.slow
def test_slips_that_would_let_a_bridge_pass_are_warned_of(tmp_path):
    with pytest.warns(jb.PlausibilityWarning, match="25.1 Hz is implausible on a span of 20 m"):
        analysis(SIMPLE.replace(frequency=2 * np.pi * 4))
    with pytest.warns(jb.PlausibilityWarning, match="determinant_length: 20000 m"):
        analysis(SIMPLE, determinant_length=20_000)
    x = np.linspace(0, 25, 101)
    shapes = [*(half_sine(x, 0, 20, n) for n in (1, 2, 3)), half_sine(x, 20, 25)]
    with pytest.warns(jb.StudyWarning, match="around 22.5 m hardly moves .* 45 Hz"):
        analysis(modal(tmp_path, x, [4, 16, 36, 45], shapes))


def test_a_peak_at_a_hinge_is_read_at_the_hinge(tmp_path):
    x = np.linspace(0, 40, 161)
    corner = np.where(x < 17.25, x / 17.25, (40 - x) / 22.75)
    bridge = modal(tmp_path, x, [4, 16, 36], [corner, half_sine(x, 0, 40, 2), half_sine(x, 0, 40, 3)])
    grid, joints = reading_positions(analysis(bridge))
    values = np.interp(40 * np.r_[grid, joints], x, corner)[None, None]
    close(_along_deck(values, grid, joints), [1, 17.25 / 40], 1e-4)


def test_a_damper_is_not_f1_and_off_centre_it_needs_both_directions():
    damped = SIMPLE.replace(damper_mass=500, damper_frequency=2, damper_damping_ratio=0.1)
    found = analysis(damped, track_defects="standard")
    close([found.first_frequency, found.damping_ratio, found.cut_off], [4, 0.01, 36], 1e-9)
    close(found.defect_factor(40), 1 + 0.56 * np.exp(-4), 1e-9)
    assert [len(each.directions) for each in (found, analysis(damped.replace(damper_position=0.3)))] == [1, 2]


@pytest.mark.parametrize(
    ("bridge", "traffic", "asked", "expected"),
    [
        (SIMPLE, jb.Forces(), "both", ["forward"]),
        (SIMPLE, jb.Forces(axle_positions=[0, 3, 9, 12], axle_load=1e5), "both", ["forward"]),
        (SIMPLE, jb.Forces(axle_positions=[0, 3, 9], axle_load=1e5), "both", ["forward", "forward, last axle leading"]),
        (SIMPLE, jb.Forces(axle_positions=[0, 3], axle_loads=[1e5, 2e5]), "forward", ["forward"]),
        (SIMPLE, CAR, "backward", ["backward"]),
        (SIMPLE.replace(camber=[0.01, 0, 0.002]), CAR, "both", ["forward"]),
        (SIMPLE.replace(camber=[0.01, 0.002, 0]), CAR, "both", ["forward", "backward"]),
    ],
)
def test_the_directions_that_can_differ(bridge, traffic, asked, expected):
    assert [each.name for each in analysis(bridge, traffic, directions=asked).directions] == expected


@pytest.mark.slow
def test_backward_is_the_mirrored_deck_with_its_damper_camber_and_profile(tmp_path):
    def case(sign):
        x = np.array([-30, 2, 6, 9, 50])
        np.savetxt(
            tmp_path / "road.txt",
            np.transpose([10 + sign * (x - 10), [0, 0, 4, 0, 0]]),
            header="position[m] elevation[mm]",
            comments="",
        )
        damper = {"damper_mass": 4e3, "damper_frequency": 4, "damper_damping_ratio": 0.1}
        bridge = SIMPLE.replace(camber=[0.01, sign * 0.005, 0], damper_position=0.5 - sign * 0.2, **damper)
        return analysis(bridge, CAR.replace(profile=tmp_path / "road.txt")).directions

    def peaks(direction, at):
        return run_on_device(dataclasses.replace(direction.job, at=np.array(at))).acceleration.values

    (forward, backward), (mirrored, _) = case(1), case(-1)
    close(peaks(backward, [0.3, 0.6]), peaks(mirrored, [0.7, 0.4]), 1e-6)
    assert abs(peaks(backward, [0.3, 0.6]) / peaks(forward, [0.3, 0.6]) - 1).max() > 0.05


@pytest.mark.slow
def test_the_worse_direction_of_unequal_spans_governs():
    """The reference is a plain sweep of the deck with its spans listed the other way round."""
    bridge = jb.Beam(spans=[22, 14], mass_per_length=41e3, EI=5.467e10)
    rules = RULES | {"line_speed": "250 km/h", "lowest_speed": 80, "track_defects": "standard"}
    # Of the ten trains this one governs, close to the top speed.
    found = jb.check(bridge, jb.Forces(train="HSLM-A1"), **rules).squeeze()
    mirrored = bridge.replace(spans=[14, 22], damping_ratio=0.01, modes=found.modes.item())
    train = jb.Forces(train=found.train.item(), speed=found.speed.item())
    plain = jb.run(mirrored, train, quantities="acceleration", at=1 - found["at"].item()).acceleration
    defects = 0.56 * np.exp(-(2.2**2)) + 0.5 * (22 * found.first_frequency / 80 - 1) * np.exp(-(1.1**2))
    assert (found.direction, found.verdict, found.determinant_length) == ("backward", "fail", 22)
    close(found.acceleration, plain * (1 + defects), 0.003)


@pytest.mark.parametrize(
    ("spans", "trains", "message"),
    [
        (Spans(((27,),)), ["HSLM-B"], "takes HSLM-A"),
        (Spans(((5, 5),)), ["HSLM-B"], "takes HSLM-A"),
        (Spans(((6,),)), ["HSLM-A3"], "takes HSLM-B"),
        (Spans(((6,), (20,))), HSLM_A, "takes HSLM-B"),
        (Spans(((6,),)), ["HSLM-B"], None),
        (Spans(((3, 3),)), HSLM_A, None),
        (Spans(((7,),)), HSLM_A, None),
        (Spans(((6,),)), ["freight.csv"], None),
    ],
)
def test_the_wrong_load_model_is_warned_of(spans, trains, message):
    with pytest.warns(jb.StudyWarning, match=message) if message else warnings.catch_warnings(action="error"):
        warn_of_wrong_load_model(spans, trains)


def test_an_empty_cell_leaves_the_key_out_for_that_bridge():
    trains = [jb.Forces(train=name).train for name in ("HSLM-B", "HSLM-A")]
    columns = {
        "span": np.array([6.0, 27, 30]),
        "train": [*trains, None],
        "axle_count": [4, None, None],
        "axle_spacing": [3.5, None, None],
        "damping_ratio": [None, 0.02, None],
        "track_defects": [None, "careful", None],
    }
    found = situations(SIMPLE, axes=(Axis("row", np.array(["Culvert", "River", "Lane"]), columns),))
    assert [(each.job.size, each.own_damping, each.rules.track_defects) for each in found] == [
        (1, False, "none"),
        (10, True, "careful"),
        (10, False, "none"),
    ]
    with pytest.raises(jb.InputError, match="ten trains"):
        jb.run(SIMPLE.replace(modes=3, damping_ratio=0.01), jb.Forces(train="HSLM-A", speed=50))


def test_every_faulty_bridge_of_a_line_is_named_at_once():
    columns = {"span": np.array([6.0, 27, 5])}
    with pytest.raises(jb.InputError) as raised:
        situations(SIMPLE, axes=(Axis("row", np.array(["Culvert", "River", "Ditch"]), columns),))
    assert [error.cause.split("'")[1] for error in raised.value.errors] == ["Culvert", "Ditch"]


def test_a_warning_from_reading_a_file_before_the_check_is_kept():
    def read(value, folder):
        warnings.warn("a doubt", jb.StudyWarning, stacklevel=1)
        return jb.Forces(train="HSLM-A1").train

    declared = jb.Forces.parameters["train"]
    with pytest.warns(jb.StudyWarning, match="a doubt"):
        record = type(declared)(meaning="", accepts="", read=read).convert("file", None)
    assert isinstance(record, Record)
    situations(SIMPLE, jb.Forces(train=record), messages=(messages := []))
    assert messages == ["a doubt"]


LIGHT = """
[bridge]
type = "beam"
mass_per_length = "24 t/m"
frequency = 6.5
[traffic]
type = "forces"
train = "HSLM-B"
axle_count = 2
axle_spacing = 300
[check]
material = "prestressed"
track = "ballasted"
line_speed = "144 km/h"
[report]
figures = []
[warnings]
ignore = ["axle_spacing"]
[sweep]
table = "line.csv"
"""


@pytest.mark.slow
def test_no_verdict_hides_a_warning_even_a_silenced_one(study, tmp_path):
    (tmp_path / "line.csv").write_text("Bridge,Chainage (km),Span (m)\nRiver,12.3,27\n")
    result = cli("check", study(LIGHT), "--out", tmp_path)
    assert result.exit_code == 0 and "implausible" not in result.output
    for words in ("PASS with 2 warnings", "No factor for track defects", "Speeds below 144 km/h were not computed"):
        assert words in result.stdout
    assert len(json.loads((tmp_path / "check.json").read_text())["warning_messages"]) == 2
    assert read_csv(tmp_path / "check.csv")[0]["chainage"] == "12.3"

    models = jb.read_study(tmp_path / "study.toml")
    with warnings.catch_warnings(action="ignore"):
        report = {"report": tmp_path / "python.html", "report_settings": {"figures": []}}
        found = jb.check(models.bridge.replace(span=27), models.traffic, **report, **RULES)
    assert found.warnings.item() == 2
    for name in ("report.html", "python.html"):
        page = (tmp_path / name).read_text(encoding="utf-8")
        assert "300 m is implausible" in page and "takes HSLM-A" in page
