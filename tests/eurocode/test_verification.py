"""The criteria besides the acceleration, against published figures, closed forms and the general integrators."""

import dataclasses
import warnings

import numpy as np
import pytest
from support import ROOT, close

import jaxbridge as jb
from jaxbridge.eurocode.analysis import plan_analysis, plan_cases
from jaxbridge.eurocode.assessment import Assessment
from jaxbridge.eurocode.criteria import load_effects
from jaxbridge.eurocode.criteria.deformation import least_span_ratio
from jaxbridge.eurocode.criteria.influence import influence_of
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.eurocode.criteria.necessity import necessity
from jaxbridge.eurocode.criteria.rainflow import damage, rainflow
from jaxbridge.eurocode.criteria.statics import LM71, SW0, extremes, statics_of
from jaxbridge.eurocode.criteria.superposition import TrainCrossing
from jaxbridge.eurocode.envelope import Envelope
from jaxbridge.eurocode.rules.settings import CRITERIA, Rules, dynamic_factors
from jaxbridge.eurocode.situations import design_situations
from jaxbridge.eurocode.verification import verify
from jaxbridge.report.check_figures import envelope_figure
from jaxbridge.sweep.axes import read_axes

pytestmark = pytest.mark.usefixtures("quick_compile")

RULES = {"material": "prestressed", "track": "ballasted", "line_speed": "250 km/h"}
FATIGUE = {"section_modulus": 0.01, "detail_category": "71 MPa", "trains_per_day": 100, "gamma_Mf": 1}
SIMPLE = jb.Beam(span=20, mass_per_length=20e3, frequency=4)
RIGIDITY = 20e3 * (8 * 20**2 / np.pi) ** 2
AXLE = jb.Forces(axle_load=200e3)


def situation(bridge, traffic=AXLE, axes=(), **rules):
    (found,) = design_situations(bridge, traffic, Rules(**RULES | rules), axes, jb.Solver(), "bridge", [])
    return found


def passing(analysis, speeds=(60.0,)):
    """With an acceleration that passes, so that no integrator has to be compiled."""
    ones = np.ones((sum(each.job.size for each in analysis.directions), len(speeds)))
    return Assessment(analysis, Envelope(np.array(speeds), ones, ones / 2, 0 * ones, 1, 1.0))


def case(*models, speeds=(60.0,), **rules):
    return passing(plan_analysis(situation(*models, **rules)), speeds)


def verified(*models, wanted=CRITERIA, **rules):
    return verify([passing(each) for each in plan_cases(situation(*models, **rules).cases())], wanted)


@pytest.mark.parametrize(
    ("span", "for_moment", "for_shear"),
    [
        *[(5, 172.1, 208.0), (10, 148.8, 167.5), (20, 121.5, 129.5), (30, 109.3, 114.3)],
        *[(40, 102.6, 106.2), (50, 98.4, 101.2), (100, 89.5, 90.8)],
    ],
)
def test_infrabels_loads_equivalent_to_lm71(span, for_moment, for_shear):
    analysis = plan_analysis(situation(SIMPLE.replace(span=span, frequency=max(220 / span, 4))))
    found = statics_of([influence_of(analysis)])[0].largest("LM71")
    close(
        [8 * found["sagging_moment"] / span**2, 2 * found["shear_force"] / span],
        1e3 * np.r_[for_moment, for_shear],
        1e-3,
    )
    assert found["hogging_moment"] == 0


@pytest.mark.parametrize("model", [LM71, SW0, SW0._replace(cut=True)])
def test_no_position_of_a_load_model_is_worse(model):
    x, waves = np.linspace(0, 60, 601), np.random.default_rng(1).normal(size=(4, 9))
    lines = waves @ np.sin(np.outer(np.arange(1, 10), x) * np.pi / 60)
    cells, origins = np.arange(0.025, 60, 0.05), np.arange(-40, 65, 0.05)[:, None]
    covered = sum((cells > origins + start) & (cells < origins + end) for start, end in model.lengths)

    def worst(line):
        line = np.maximum(line, 0) if model.cut else line
        axles = np.interp(origins + np.array(model.axles), x, line, 0, 0).sum(axis=1)
        return (model.axle_load * axles + model.line_load * 0.05 * covered @ np.interp(cells, x, line)).max()

    close(extremes(model, Lines(np.zeros(4), x, lines)), [[worst(s * each) for each in lines] for s in (1, -1)], 1e-3)


@pytest.mark.slow
def test_a_continuous_deck_against_independent_influence_lines():
    found = verified(jb.Beam(spans=[20, 30, 20], mass_per_length=24e3, EI=1.2e11), alpha=1.21, sw2=True)
    names = ("phi_2", "phi_3", "lm71_deflection", "lm71_sagging_moment", "lm71_hogging_moment")
    close([found.further_columns()[name] for name in names], [1.0913, 1.1370, 0.004209, 6.895e6, 7.259e6], 5e-4)
    assert found.statics[0].alpha == {"LM71": 1.21, "SW/0": 1.21, "SW/2": 1}
    # Comfort takes LM71 alone and α = 1. At 250 km/h the chart gives 1459 for 30 m, and three spans 0.9 of that.
    close([found.criteria["comfort"].value, found.criteria["comfort"].limit], [1.137 * 4.209, 30e3 / 0.9 / 1459], 1e-3)


def test_the_deformations_of_a_simple_span_have_closed_forms():
    """SW/2 covers the whole span, and with α = 0.75 it is worse than LM71."""
    rules = {"alpha": 0.75, "sw2": True, "track_defects": "careful"}
    found, phi = verified(SIMPLE, **rules).criteria, 1.44 / (20**0.5 - 0.2) + 0.82
    sag, slope = 1e3 * 5 * 150e3 * 20**4 / 384 / RIGIDITY, 1e3 * 150e3 * 20**3 / 24 / RIGIDITY
    close([found["deflection"].value, found["deflection"].limit], [phi * sag, 20e3 / 600], 5e-4)
    close([found["end_rotation"].value, found["end_rotation"].limit], [phi * slope, 6.5], 5e-4)
    close(found["comfort"].limit, 20e3 / (0.7 * 1200), 1e-9)
    options = {"deflection_with_phi": False, "spans_in_row": 3, "comfort_limit": 1.3, "end_rotation_limit": "2 mrad"}
    other = verified(SIMPLE, **rules | options).criteria
    close([other["deflection"].value, other["comfort"].limit], [sag, 20e3 * 1.3 / 1200], 5e-4)
    assert (found["end_rotation"].result, other["end_rotation"].result) == ("pass", "fail")
    close([least_span_ratio(300, span) for span in (5, 56.2, 104.5)], [1400, 2290, 1445], 1e-9)
    assert [list(dynamic_factors(length).values()) for length in (0.01, 2, 100)] == [[1.67, 2], [1.67, 2], [1, 1]]


@pytest.mark.parametrize(
    ("span", "frequency", "rules", "needed"),
    [
        (20, 4.1, {"line_speed": "200 km/h"}, False),
        (20, 4.1, {"line_speed": "200 km/h", "greatest_mass_ratio": 1.1}, True),
        (20, 4.1, {"line_speed": "200 km/h", "exemption_chart": False}, True),
        (20, 10.2, {"line_speed": "160 km/h"}, True),
        (20, 4.1, {"line_speed": "201 km/h"}, True),
        (40, 4, {}, False),
        (40, 6.1, {}, True),
    ],
)
def test_whether_a_dynamic_analysis_is_needed(span, frequency, rules, needed):
    cases = situation(SIMPLE.replace(span=span, frequency=frequency), **rules).mass_cases()
    assert necessity([plan_analysis(each) for each in cases], []).needed == needed


def test_the_increment_of_one_force_has_a_closed_form():
    (found,) = verified(SIMPLE).effects
    static = 200e3 * 20**3 / 48 / RIGIDITY
    close(list(found.by_train["forces"].static.values()), [200e3 * 5, 200e3, static], 1e-3)
    close(found.by_train["forces"].dynamic["deflection"], 2.4942e-3, 5e-3)
    close(found.design[0, found.effects == "deflection"][10], 2.4942e-3 + 0.56 * np.exp(-4) * static, 2e-3)


@pytest.mark.slow
def test_superposition_agrees_with_the_integrators_backward_and_with_a_damper():
    bridge = SIMPLE.replace(damper_mass=8e3, damper_frequency=3.8, damper_damping_ratio=0.1, damper_position=0.33)
    train = jb.Forces(axle_positions=[0, 3, 16, 18.5, 33], axle_loads=[2e5, 1e5, 1.5e5, 2e5, 1e5])
    analysis, rows = case(bridge, train, directions="backward").analysis, [0, 8, 20, 34]
    influence, (direction,) = influence_of(analysis), analysis.directions
    # The reference is the mirrored deck, crossed forward.
    mirrored, at = analysis.job.bridge.replace(damper_position=0.67), 1 - np.array(rows) / 40
    names = {"moment": "bending_moment", "shear": "shear_force", "deflection": "displacement"}
    expected = jb.run(mirrored, train.replace(speed=64), quantities=names.values(), at=at)
    for effect, name in names.items():
        found = TrainCrossing(influence, influence.lines[effect].take(rows), direction, 0, 40, 80).extremes(64)
        np.testing.assert_allclose(found.max(axis=0), expected[name], atol=5e-3 * expected[name].max().item())


@pytest.mark.slow
def test_superposition_counts_the_forces_of_dashpots():
    bridge = SIMPLE.replace(bearing_stiffness=3e8, bearing_damping=4e6)
    train = jb.Forces(axle_count=6, axle_spacing=15, axle_load=2e5)
    analysis, rows = case(bridge, train).analysis, [1, 8, 20]
    influence, (direction,) = influence_of(analysis), analysis.directions
    names = {"moment": "bending_moment", "shear": "shear_force"}
    expected = jb.run(analysis.job.bridge, train.replace(speed=54), quantities=names.values(), at=np.array(rows) / 40)
    for effect, name in names.items():
        found = TrainCrossing(influence, influence.lines[effect].take(rows), direction, 0, 40, 80).extremes(54)
        np.testing.assert_allclose(found.max(axis=0), expected[name], atol=5e-3 * expected[name].max().item())


def test_estimates_miss_no_speed_that_matters(monkeypatch):
    train = case(SIMPLE.replace(frequency=6.5), jb.Forces(train="HSLM-A9"), speeds=np.geomspace(40, 83, 100))
    (found,) = verify([train]).effects
    monkeypatch.setattr(load_effects, "_worst_speeds", lambda estimates, *_: np.arange(estimates.shape[-1]))
    (every,) = verify([train]).effects
    assert np.abs((every.design - found.design) / every.reference).max() < 0.01
    close(*(list(each.by_train["HSLM-A9"].dynamic.values()) for each in (found, every)), 2e-3)


def test_a_similar_heavier_case_has_the_effects_and_the_damage_that_it_has_alone():
    train, rules = jb.Forces(axle_count=12, axle_spacing=20, axle_load=2e5), FATIGUE | {"service_speed": 72}
    # Only the heavier deck resonates within these speeds, at 72 m/s.
    heavy = SIMPLE.replace(mass_per_length=20e3 / 0.81, frequency=3.6)
    cases = [case(each, train, speeds=[60, 66, 72.0], **rules) for each in (SIMPLE, heavy)]
    both, alone = verify(cases), verify(cases[1:])
    assert (
        len(both.effects) == 1
        and verify(cases[:1]).criteria["load_effects"].value < 0.7 * both.criteria["load_effects"].value
    )
    for name in ("load_effects", "fatigue"):
        close(both.criteria[name].value, alone.criteria[name].value, 3e-3)


def test_a_rebound_is_held_against_the_size_of_the_static_effect():
    # By sign, effect and section: at a support, in the span, and near a point of contraflexure.
    static = np.array([[[0, 100, 40]] * 2, [[0, 20, 60]] * 2])
    against = load_effects.references(static.reshape(2, 6), np.repeat(["moment", "shear"], 3))
    assert against.reshape(2, 2, 3).tolist() == [[[10, 100, 40], [10, 100, 60]], [[10, 100, 60], [10, 100, 60]]]


def test_rainflow_counts_and_the_fatigue_curve():
    # The example of ASTM E1049, as a repeating history.
    assert rainflow(np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2])).tolist() == [9, 7, 4, 3]
    for history in np.random.default_rng(2).integers(-5, 6, (20, 30)).astype(float):
        ranges = rainflow(history)
        assert ranges[0] == np.ptp(history) and 2 * ranges.sum() == np.abs(history - np.roll(history, 1)).sum()
    close(1 / damage(71 * np.array([2, 1, 0.7368, 0.4048]), 71), [2.5e5, 2e6, 5e6, 1e8], 2e-3)
    assert damage(np.array([0.404 * 71]), 71) == 0


def test_miners_sum_includes_the_free_vibration():
    found = verified(SIMPLE, service_speed=80, **FATIGUE).fatigue
    # At a crawl, one force gives one cycle of PL/4W = 100 MPa.
    close(found.static_damage, 100 * 365 * 100 / 2e6 * (100 / 71) ** 3, 1e-3)
    # At S = 1/2 the first mode is left swinging by 4/3 of its static moment 2PL/π², and decays by 2πζ in each cycle.
    swings = 2 * 4 / 3 * 2 * 200e3 * 20 / np.pi**2 / 0.01 * np.exp(-2 * np.pi * 0.01 * np.arange(0.75, 99))
    free = 100 * 365 * 100 * damage(swings, 71e6).sum()
    close(found.damage, free, 0.15)
    assert found.damage > 30 * found.static_damage


def test_a_detail_and_its_mirror_image_suffer_alike_under_traffic_both_ways():
    train = jb.Forces(axle_count=8, axle_spacing=7, axle_load=2e5)

    def damage_at(place, **rules):
        return verified(SIMPLE, train, service_speed=60, detail_at=place, **FATIGUE, **rules).fatigue.damage

    one_way = [damage_at(place, directions="forward") for place in (0.25, 0.75)]
    assert max(one_way) > 1.02 * min(one_way)
    close([damage_at(0.25), damage_at(0.75)], max(one_way), 1e-3)


def test_fatigue_does_not_pass_over_a_resonance_between_the_two_masses():
    train, rules = jb.Forces(axle_count=20, axle_spacing=16, axle_load=2e5), FATIGUE | {"section_modulus": 0.14}
    # At 60 m/s an axle comes in each period of a deck of 3.75 Hz.
    decks = [SIMPLE.replace(mass_per_length=20e3 * (4 / each) ** 2, frequency=each) for each in (4, 3.75, 3.5)]
    light, between, heavy = (case(each, train, service_speed=60, **rules) for each in decks)
    assert verify([between], ["fatigue"]).criteria["fatigue"].result == "fail"
    both = verify([light, heavy], ["fatigue"]).criteria["fatigue"]
    assert both.value < 1 and both.result == "not checked"


def test_the_codes_damping_replaces_rayleigh_damping():
    with pytest.warns(jb.StudyWarning, match="replaces rayleigh_damping"):
        close(case(SIMPLE.replace(rayleigh_damping=True)).analysis.modes.damping_ratio, 0.01, 1e-9)


def test_comfort_in_coaches_is_their_own_acceleration_up_to_the_line_speed():
    coaches = jb.read_study(ROOT / "configs" / "coaches.toml").traffic
    bare = case(SIMPLE, coaches, speeds=[50, 69, 70, 80.0])
    assert "body_acceleration" in bare.analysis.job.request.quantities

    def comfort(body):
        envelope = dataclasses.replace(bare.envelope, body_acceleration=np.array([body]))
        return verify([Assessment(bare.analysis, envelope)], wanted=()).criteria["comfort"]

    assert (comfort([0.2, 0.4, 0.5, 3]).value, comfort([1.1, 0, 0, 0]).result) == (0.5, "fail")
    assert comfort([0.2, np.nan, 0.5, 0.5]).result == "not checked"


def test_what_is_not_checked_never_passes():
    assert verified(SIMPLE).verdict == verified(SIMPLE, criteria="deflection, End rotation").verdict == "pass"
    for criteria in ("all", ["fatigue"], ["twist"]):
        assert verified(SIMPLE, criteria=criteria).verdict == "incomplete"
    light = FATIGUE | {"section_modulus": 1}
    assert verified(SIMPLE, criteria="all", **light).verdict == "pass"
    assert verified(SIMPLE, criteria="all", detail_at=0, **light).verdict == "incomplete"
    assert verified(SIMPLE, criteria="all", **light | {"line_speed": "360 km/h"}).verdict == "incomplete"
    assert verified(SIMPLE, jb.Masses(axle_mass=2e4), criteria=["load_effects"]).verdict == "incomplete"
    assert [verified(SIMPLE, criteria=names, **FATIGUE).verdict for names in ([], ["fatigue"])] == ["pass", "fail"]
    # The trains do no harm at the line speed, but they would at a resonance below it.
    train, rules = jb.Forces(axle_count=20, axle_spacing=10.5, axle_load=2e5), FATIGUE | {"section_modulus": 0.06}
    assert "State service_speed" in verified(SIMPLE, train, **rules).criteria["fatigue"].reason
    assert verified(SIMPLE, train, service_speed="250 km/h", **rules).criteria["fatigue"].result == "pass"


@pytest.mark.slow
def test_an_exported_slab_gives_twist_but_no_moments():
    """Three modes bend the slab as they do the simple span, and a fourth tilts it about its axis."""
    x, y = (each.ravel() for each in np.meshgrid(np.linspace(0, 20, 41), np.linspace(-4, 4, 9)))
    sines = [np.sin(n * np.pi * x / 20) for n in (1, 2, 3)]
    shapes = np.array([*sines, sines[0] * y / 4]) / np.sqrt(2e5)
    exports = {"nodes": np.column_stack([x, y, 0 * x]), "shapes": shapes, "frequency": np.array([4, 16, 36, 7.0])}
    slab = jb.Modal(exports=exports, model_units="N m", path=[[0, 2], [20, 2]])
    with warnings.catch_warnings(action="ignore"):
        found = verified(slab, criteria="all", **FATIGUE)
        changed = jb.modes(slab.replace(damping_ratio=0.01).scaled(4, 9).more_damped(0.01))
    a = np.linspace(0, 20, 801)
    load = extremes(LM71, Lines(np.zeros(1), a, np.sin(np.pi * a / 20)[None]))[0, 0]
    tilt = load * (2 / 4) / 2e5 / (14 * np.pi) ** 2
    # The load stands 2 m off the slab's axis, and 1.5/18 m further at the worst.
    close(found.statics[0].peak("twist").value, tilt * (1 + 1.5 / 18 / 2) * 1.435 / 4 * np.sin(np.pi * 3 / 20), 0.01)
    (beam,) = verified(SIMPLE).statics
    close(found.statics[0].peak("deflection").value, beam.peak("deflection").value + tilt * 2 / 4, 2e-3)
    close(found.statics[0].peak("end_rotation").value, beam.peak("end_rotation").value + tilt / 2 * np.pi / 20, 0.01)
    results = [found.criteria[name].result for name in ("twist", "deflection", "load_effects", "fatigue")]
    assert results == ["pass", "pass", "not checked", "not checked"] and found.verdict == "incomplete"
    assert np.isnan(found.further_columns()["lm71_sagging_moment"])
    close([changed.frequency[0], changed.damping_ratio[0], changed.displacement[0].max()], [6, 0.02, 8e5**-0.5], 1e-4)


def test_no_two_trains_share_a_line_style(tmp_path):
    for k in range(22):
        (tmp_path / f"{k}.csv").write_text(f"position [m],load [kN]\n0,200\n{3 + k},200\n")
    axes = read_axes({"train": ["HSLM-A", *(f"{k}.csv" for k in range(22))]}, jb.Forces.parameters, tmp_path)
    lines = envelope_figure(verify([case(SIMPLE, jb.Forces(), axes, speeds=[40.0, 60])], wanted=())).axes[0].lines
    assert len({(each.get_color(), each.get_linestyle(), each.get_marker()) for each in lines}) == len(lines) == 34


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"criteria": ["deflexion"]}, "Did you mean 'deflection'"),
        ({"criteria": True}, '"all", or a list'),
        ({"greatest_mass_per_length": "19 t/m"}, "less than the bridge's own"),
        ({"greatest_mass_per_length": [21e3, 22e3]}, "number of spans is 1"),
        ({"greatest_mass_per_length": 21e3, "greatest_mass_ratio": 1.1}, "given twice"),
        ({"trains_per_day": [10, 20]}, "number of trains is 1"),
        ({"trains_per_day": 0}, "no train runs"),
        ({"detail_category": 71}, '"71 MPa"'),
        ({"end_rotation_limit": 6.5}, "at most 0.05"),
        ({"alpha": 2}, "at most 1.46"),
        ({"report_settings": {"figures": ["Brige"]}}, "Did you mean 'bridge'"),
        ({"report_settings": {"projekt": "A"}}, "Did you mean 'project'"),
    ],
)
def test_bad_keys_are_refused(rules, message):
    with pytest.raises(jb.InputError, match=message):
        jb.check(SIMPLE, AXLE, **RULES | rules)
