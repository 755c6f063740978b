"""Decks that could pass by a wrong frequency, load model or limit, and what the engineer is told of them."""

import dataclasses
import io
import warnings

import numpy as np
import openpyxl
import pytest
import xarray as xr
from scipy.optimize import brentq
from support import BEAM, ROOT, TRAIN, close, read_csv, sweep
from test_verification import FATIGUE, RIGIDITY, SIMPLE, case, situation, verified

import jaxbridge as jb
from jaxbridge.eurocode.analysis import plan_analysis
from jaxbridge.eurocode.assessment import warn_of_omitted_defects
from jaxbridge.eurocode.check import CheckResults
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.eurocode.criteria.statics import LM71, extremes
from jaxbridge.readers.parameter_table import Label
from jaxbridge.report.check_page import render
from jaxbridge.report.check_settings import report_settings
from jaxbridge.report.check_summary import summarise_check
from jaxbridge.report.check_workbook import workbook
from jaxbridge.study.writers import write_long
from jaxbridge.sweep.plausibility import doubts_of_frequency
from jaxbridge.sweep.results import label_coordinates

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]


def frame(span=12.0, components=slice(None), posts=-4.0, sway=0.7):
    """The deck of a portal frame. Its lowest mode is sway, in which the deck also bends a fifth as much."""
    x = np.linspace(0, span, 41)
    nodes = np.vstack([np.column_stack([x, 0 * x, 0 * x]), [[0, 0, posts], [span, 0, posts]]])
    shapes = np.zeros((4, len(nodes), 3))
    shapes[:, :41, 2] = np.sin(np.outer([2, 1, 2, 3], x) * np.pi / span) * [[0.2], [1], [1], [1]]
    shapes[0, :41, 0] = sway
    arrays = {"nodes": nodes, "shapes": shapes[..., components] / np.sqrt(1e4 * span), "frequency": [7, 10, 30, 56]}
    return jb.Modal(exports=arrays, model_units="N m", vertical_axis="z", deck_level=0)


def test_sway_is_not_the_first_vertical_mode():
    with warnings.catch_warnings(action="error"):
        found = plan_analysis(situation(frame(), track_defects="standard"))
    close([found.first_frequency, found.cut_off, found.job.bridge.modes], [10, 56, 4], 1e-9)
    close(found.defect_factor(50), 1 + 0.56 * np.exp(-1.44) + 0.5 * (120 / 80 - 1) * np.exp(-0.36), 1e-3)
    close(found.job.bridge.structure().first_frequencies["vertical"], 20 * np.pi, 1e-6)
    with pytest.warns(jb.StudyWarning, match="7 Hz is taken as the first vertical one.* only 20 %"):
        plan_analysis(situation(frame(components=2)))
    with pytest.warns(jb.StudyWarning, match="7 Hz is taken as the first vertical one"):
        plan_analysis(situation(frame(sway=0)))


def test_a_complex_deck_takes_hslm_a_at_any_span_and_is_told_of_hslm_b():
    short = SIMPLE.replace(span=6, frequency=18)
    with pytest.raises(jb.InputError, match="HSLM-A applies from 7 m"):
        situation(short, jb.Forces())
    assert situation(short.replace(skew="30 deg", GJ=1e9), jb.Forces()).job.size == 10
    with pytest.warns(jb.StudyWarning, match="HSLM-A applies to this span of 6 m.*HSLM-B is needed too if"):
        assert len(plan_analysis(situation(frame(6.0), jb.Forces())).directions[0].trains) == 10
    with pytest.warns(jb.StudyWarning, match="takes HSLM-A"):
        plan_analysis(situation(frame(6.0), jb.Forces(train="HSLM-B", axle_count=4, axle_spacing=3)))
    with pytest.warns(jb.StudyWarning, match="half-through deck does. HSLM-B is needed too"):
        plan_analysis(situation(frame(posts=2.0), jb.Forces()))


def test_a_frequency_that_springs_raise_is_warned_of_and_one_as_built_is_kept():
    """A span with springs k at both ends has the symmetric mode of  tan u + tanh u = −4u EI/kL,  with u = βL/2."""
    span, mass, spring = 12, 16.5e3, 2.5e9

    def frequency(rigidity):
        u = brentq(lambda u: np.tan(u) + np.tanh(u) + 4 * u * rigidity / spring / span, np.pi / 2 + 1e-9, 3)
        return (2 * u / span) ** 2 * np.sqrt(rigidity / mass) / (2 * np.pi)

    beam = jb.Beam(span=span, mass_per_length=mass, frequency=8.6, rotational_stiffness=spring)
    raised = frequency(mass * (2 * 8.6 * span**2 / np.pi) ** 2)
    with pytest.warns(jb.PlausibilityWarning, match=f"^frequency: 8.6 Hz .* has {raised:.3g} Hz.*frequency_as_built"):
        plan_analysis(situation(beam))
    built = beam.replace(frequency=None, frequency_as_built=8.6)
    assert not doubts_of_frequency(built, 8.6) and not doubts_of_frequency(SIMPLE, 4)
    close(frequency(float(built._girder().EI[0])), 8.6, 1e-5)
    close(built.scaled(4, 1).frequency_as_built, 4.3, 1e-12)


def test_the_stiffness_is_fitted_on_bearings_with_skew_and_damage_unless_no_deck_is_stiff_enough():
    damage = {"stiffness_loss": 0.5, "damage_position": 0.3, "damage_length": 2}
    keys = {"spans": [18, 24], "mass_per_length": [2e4, 3e4], "skew": 0.4, "GJ": 2e10, "damping_ratio": 0.01}
    beam = jb.Beam(**keys, **damage, bearing_stiffness=[2e9, np.inf, 1e9], frequency_as_built=6, modes=2)
    close(jb.modes(beam).frequency[0], 6, 1e-7)
    rigid = np.sqrt(2 * 1e8 / (11e3 * 24)) / (2 * np.pi)
    with pytest.raises(jb.InputError, match=f"even a rigid deck has only {rigid:.4g} Hz"):
        BEAM.replace(EI=None, frequency_as_built=5, bearing_stiffness=1e8).validate()


def test_a_stiffness_that_is_a_thousand_times_out_is_found_however_little_the_deck_deflects():
    with pytest.warns(jb.PlausibilityWarning, match="^displacement: .* would sag by 18.6 m"):
        found = sweep(BEAM.replace(EI=2.5e7), TRAIN.replace(axle_load=2e3))
    assert found.displacement.max() < 24 / 50
    with pytest.warns(jb.PlausibilityWarning, match="^frequency: .* would sag by only 0.019 mm"):
        sweep(BEAM.replace(EI=2.5e13))
    for span, frequency in [(3, 60), (4, 40), (12, 9), (32, 4), (100, 1.5)]:
        deck = BEAM.replace(span=span)
        assert not doubts_of_frequency(deck, frequency) and doubts_of_frequency(deck, frequency / 1000**0.5)
    assert not doubts_of_frequency(BEAM.replace(span=1400), 0.1)


def test_sw2_does_not_cover_the_trains():
    plain, with_sw2 = (verified(SIMPLE, sw2=each).criteria for each in (False, True))
    assert with_sw2["load_effects"].value == plain["load_effects"].value
    assert with_sw2["deflection"].value > 1.1 * plain["deflection"].value


@pytest.mark.parametrize(
    ("peak", "rules", "warned"),
    [(3.48, {}, True), (3.4, {}, False), (3.6, {}, False), (3.48, {"track_defects": "careful"}, False)],
)
def test_a_pass_that_track_defects_would_undo_is_warned_of(peak, rules, warned):
    """φ″ is 0.56 e⁻⁴, which is 0.0103."""
    found = case(SIMPLE, **rules)
    envelope = dataclasses.replace(found.envelope, acceleration=peak * found.envelope.acceleration)
    words = "3.50 m/s² under careful maintenance and 3.52 under standard"
    with pytest.warns(jb.StudyWarning, match=words) if warned else warnings.catch_warnings(action="error"):
        warn_of_omitted_defects([dataclasses.replace(found, envelope=envelope)])


@pytest.mark.parametrize(
    ("rigidity", "rules", "unmet"),
    [
        (1.2e11, {}, None),
        (1.2e11, {"end_rotation_limit": "0.1 mrad"}, "end rotation: fail"),
        (1.7e10, {"comfort_limit": 2}, "(passenger comfort: fail)"),
    ],
)
def test_a_continuous_deck_is_exempt_only_within_the_limits_and_with_very_good_comfort(rigidity, rules, unmet):
    found = verified(jb.Beam(spans=[20, 30, 20], mass_per_length=24e3, EI=rigidity), line_speed=50, **rules)
    assert found.criteria["comfort"].result == "pass"
    assert found.necessity.needed == bool(unmet) and (unmet or "It meets") in found.necessity.reason


def test_two_decks_in_a_row_turn_by_their_sum_and_have_a_limit_of_their_own():
    x = np.linspace(-20, 20, 801)
    a = 20 - abs(x)
    line = a * (20**2 - a**2) / (6 * 20 * RIGIDITY)
    both = 1e3 * (2.16 / (20**0.5 - 0.2) + 0.73) * extremes(LM71, Lines(np.zeros(1), x, line[None]))[0, 0]
    for rules, limit in [({}, 10), ({"track": "direct"}, 5), ({"joint_rotation_limit": "7 mrad"}, 7)]:
        found = verified(SIMPLE, spans_in_row=4, **rules).criteria["end_rotation"]
        close([found.value, found.limit], [both, limit], 1e-3)
    assert verified(SIMPLE).criteria["end_rotation"].limit == 6.5


def test_separate_spans_of_one_model_have_that_limit_too():
    x = np.linspace(0, 40, 161)
    shapes = [np.sin(n * np.pi * x / 20) * side for n in (1, 2, 3) for side in (x < 20, x > 20)]
    frequency = np.repeat([4.0, 16, 36], 2)
    exports = {"nodes": np.c_[x, 0 * x, 0 * x], "shapes": np.array(shapes) / np.sqrt(2e5), "frequency": frequency}
    found = verified(jb.Modal(exports=exports, model_units="N m"), determinant_length=20).criteria["end_rotation"]
    close([found.value, found.limit], [verified(SIMPLE, spans_in_row=2).criteria["end_rotation"].value, 10], 0.02)


def test_both_tracks_of_a_skew_slab_turn_alike_and_are_as_long_as_their_paths():
    """A static analysis by CalculiX gives 0.573 mrad under LM71, and a sum over eight modes falls a little short."""
    slab = jb.Modal(exports=ROOT / "configs" / "skew_slab" / "slab.frd", model_units="N m", gauge=1.5)
    paths = [[0.819, 2.25], [15.819, 2.25]], [[-0.819, -2.25], [14.181, -2.25]]
    north, south = (verified(slab.replace(path=each)) for each in paths)
    close(north.statics[0].peak("end_rotation").value, south.statics[0].peak("end_rotation").value, 1e-3)
    close(north.statics[0].peak("end_rotation").value, 0.573e-3, 0.025)
    close([north.effects[0].lines.x[-1], north.cases[0].analysis.modes["x"][-1]], 15, 1e-4)


def summaries(found):
    """The terminal's lines, and the summaries of the report and of the workbook."""
    results, settings = CheckResults([found], []), report_settings({"figures": []}, ["bridge"])
    page = render(results, "", settings)
    sheet = openpyxl.load_workbook(io.BytesIO(workbook(results, settings)))["Summary"]
    return " ".join(summarise_check(results)), page[: page.index("2 Route compatibility")], str(list(sheet.values))


def test_no_summary_hides_a_ratio_above_one():
    heavy = verified(frame(), jb.Forces(axle_load=2e6), criteria=["load_effects"])
    assert heavy.criteria["load_effects"].value > 1 and heavy.verdict == "fail"
    assert verified(frame(), criteria=["load_effects"]).verdict == "incomplete"
    train, rules = jb.Forces(axle_count=20, axle_spacing=10.5, axle_load=2e5), FATIGUE | {"section_modulus": 0.06}
    found = verified(SIMPLE, train, criteria=["fatigue"], **rules)
    assert found.criteria["fatigue"].result == "not checked"
    assert all("may reach" in each for each in summaries(found))
    assert "Fatigue may fail" in summaries(verified(SIMPLE, train, **rules))[0]


def test_a_label_keeps_its_text_whatever_its_name(tmp_path):
    labels = {name: Label(name, "", np.array([f"my {name}"], object)) for name in ("status", "speed", "label_speed")}
    data = xr.Dataset({"speed": ("name", [60.0])}, {"name": ["A"]} | label_coordinates("name", labels, {"speed"}))
    write_long(tmp_path / "check.csv", data, ["name"], list(data.variables))
    (row,) = read_csv(tmp_path / "check.csv")
    assert (row["status"], row["label_speed"], row["label_label_speed"]) == ("my status", "my label_speed", "my speed")

    names = ["status", "failed", "percentile", "displacement", "displacement_mean", "worst_displacement"]
    (tmp_path / "line.csv").write_text(f"name,span [m],{','.join(f'label {n}' for n in names)}\nA,24{',text' * 6}\n")
    axes = {"table": tmp_path / "line.csv", "EI": {"distribution": "normal", "mean": 2.5e10, "std": 1e9}, "samples": 16}
    found = jb.statistics(jb.run(BEAM, TRAIN.replace(speed=50), axes))
    assert [found[f"label_{name}"].item() for name in names] == ["text"] * 6
