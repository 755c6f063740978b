import warnings

import numpy as np
import pytest
from support import BEAM, CASES, ROOT, SPEEDS, STUDY, TRAIN, cli, sweep

import jaxbridge as jb
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.study.study_file import job_of
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.job import Job

TWO_SPANS = BEAM.replace(span=None, spans=[24, 24])


def warned(bridge=BEAM, traffic=TRAIN, axes=None, **options):
    """The warnings of a job, which come before anything is solved."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        axes = read_axes({"speed": [50]} | (axes or {}), bridge.parameters | traffic.parameters)
        Job.build(bridge, traffic, axes, **options)
    assert all(each.category is jb.PlausibilityWarning for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("model", "key", "value", "meant"),
    [
        (jb.Forces, "axle_load", 170, "170 kN"),
        (jb.Forces, "axle_loads", [170e3, 195], "195 kN"),
        (jb.Forces, "speed", 300, "300 km/h"),
        (jb.Masses, "axle_mass", 17, "17 t"),
        (jb.Beam, "mass_per_length", 20, "20 t/m"),
        (jb.Beam, "damping_ratio", 1.5, "1.5 %"),
        (jb.Beam, "span", "20 km", "20000 mm"),
        (jb.TrussBeam, "truss_EA", 1.2e6, "1.2e.06 kN"),
        (jb.CurvedBeam, "radius", 45840, "45840 mm"),
        (jb.Arch, "E", 210, "210 GPa"),
        (jb.Arch, "E", 33000, "33000 MPa"),
        (Rules, "line_speed", 160, "160 km/h"),
    ],
)
def test_a_slip_of_units_is_kept_and_its_likely_meaning_given(model, key, value, meant):
    with pytest.warns(jb.PlausibilityWarning, match=f'^{key}: .*implausible.*Did you mean "{meant}"'):
        made = model(**{key: value})
    assert isinstance(value, str) or np.array_equal(getattr(made, key), value)


def test_sweeps_and_tables_get_one_warning_for_each_key(tmp_path):
    (found,) = warned(axes={"damping_ratio": [0.01, 1, 1.5]})
    assert found.startswith("damping_ratio: 1 is implausible")
    (tmp_path / "line.csv").write_text("name,mass_per_length\nA,18000\nB,18\nC,20\n")
    (found,) = warned(axes={"table": tmp_path / "line.csv"})
    assert "row 'B' of the table and 1 more, 18 kg/m" in found
    assert not warned(BEAM.replace(span=1e5), axes={"span": [20, 30]})


@pytest.mark.parametrize(
    ("bridge", "options", "expected"),
    [
        (TWO_SPANS, {}, "0.5 is on a support"),
        (TWO_SPANS, {"at": [0.25, 0.5]}, "0.5 is on a support"),
        (TWO_SPANS.replace(bearing_stiffness=2e9), {}, "0.5 is on a support"),
        (TWO_SPANS.replace(spans=[24, 24.5]), {}, "0.5 is next to a support"),
        (BEAM, {"at": 1}, "1 is on a support"),
        (BEAM, {"axes": {"spans": [[20, 30, 20], [20, 20]]}}, "at = [0.25, 0.75]"),
        (TWO_SPANS, {"quantities": "bending_moment"}, None),
        (TWO_SPANS, {"at": np.linspace(0, 1, 9)}, None),
        (BEAM.replace(bearing_stiffness=2e9), {"at": [0, 0.5]}, None),
    ],
)
def test_a_position_on_a_support(bridge, options, expected):
    found = warned(bridge.replace(span=None) if "axes" in options else bridge, **options)
    assert [expected in each for each in found] == [True] if expected else not found


def test_values_that_are_implausible_only_together():
    assert "264 t/m is implausible on a span of 24 m" in warned(axes={"mass_per_length": [11e3, 24 * 11e3]})[0]
    assert not warned(BEAM.replace(span=200, mass_per_length=264e3))
    assert "as spacings do" in warned(traffic=jb.Forces(axle_load=2e5, axle_positions=[0, 3, 11, 3]))[0]


def test_a_deflection_beyond_the_model():
    with pytest.warns(jb.PlausibilityWarning, match="^displacement: .* on a span of 24 m, for speed = "):
        sweep(BEAM.replace(EI=2.5e7), speeds=SPEEDS)


@pytest.mark.slow
def test_a_deck_that_cannot_carry_itself_is_found_without_its_deflection():
    sag = 5 * 11e3 * 9.81 * 24**4 / (384 * 2.5e7)
    with pytest.warns(jb.PlausibilityWarning, match=f"^displacement: .* would sag by {sag:.3g} m"):
        sweep(BEAM.replace(EI=2.5e7), quantities="acceleration")


def test_an_impossible_bare_number_gets_its_likely_meaning_too():
    with pytest.raises(jb.InputError, match='Did you mean "250 km/h"'):
        Rules(line_speed=250)


def test_a_study_can_silence_a_key(study, tmp_path):
    text = STUDY.replace('"270 kN"', "270") + 'files = ["csv"]\n'
    assert cli("run", study(text), "--out", tmp_path).output.count("warning: axle_load") == 1
    assert "warning" in cli("run", study(text + '[warnings]\nignore = ["span"]'), "--out", tmp_path).output
    for ignore in ('["axle_load"]', '"all"'):
        path = study(f"{text}[warnings]\nignore = {ignore}")
        assert "warning" not in cli("run", path, "--out", tmp_path).output.replace(str(tmp_path), "")
        with warnings.catch_warnings(action="error", category=jb.StudyWarning):
            jb.read_study(path).run()
    with pytest.raises(jb.InputError, match="Did you mean 'axle_load'"):
        jb.read_study(study(text + '[warnings]\nignore = ["axel_load"]'))


def test_sound_studies_are_plausible():
    paths = [*(ROOT / "configs").glob("*.toml"), *CASES.glob("*.toml")]
    runs = [path for path in paths if not path.stem.startswith(("design", "check")) and "modes" not in path.stem]
    with warnings.catch_warnings(action="error"):
        assert all(job_of(jb.read_study(path)).size for path in runs)
