"""Several tracks on one deck, and the load effects of exported decks, against closed forms and CalculiX's statics."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT, close
from test_verification import FATIGUE, RIGIDITY, SIMPLE, situation, verified

import jaxbridge as jb
from jaxbridge.eurocode.criteria.influence import influence_of
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.eurocode.criteria.statics import LM71, extremes
from jaxbridge.readers.exports.files import read_file

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

FOLDER = ROOT / "configs" / "skew_slab"
TRACKS = [FOLDER / "north.csv", FOLDER / "south.csv"]
DEFORMATIONS = ("deflection", "end_rotation")


def test_the_tracks_of_a_line_model_multiply_its_deformations_but_not_its_comfort():
    one, *more = (verified(SIMPLE, tracks=count, wanted=()).criteria for count in (1, "double", 3, 4))
    for found, factor in zip(more, (2, 0.75 * 3, 0.75 * 4), strict=True):
        close([found[name].value / one[name].value for name in (*DEFORMATIONS, "comfort")], [factor, factor, 1], 1e-9)
    # SW/2 covers this span, and stands on one track only.
    sw2 = 5 * 150e3 * 20**4 / 384 / RIGIDITY
    (statics,) = verified(SIMPLE, tracks=2, sw2=True, alpha=0.75, wanted=()).statics
    close(statics.peak("deflection").value, sw2 + 0.75 * statics.largest("LM71")["deflection"], 5e-4)


@pytest.mark.parametrize(("tracks", "meeting"), [(2, 0.12), (2, 1.0), (4, 0.0)])
def test_fatigue_counts_two_tracks_and_the_trains_that_meet(tracks, meeting):
    """At a crawl, one force gives one cycle of 100 MPa, on the slope of 3."""
    found = verified(SIMPLE, tracks=tracks, meeting_share=meeting, service_speed=60, wanted=["fatigue"], **FATIGUE)
    alone = 100 * 365 * 100 / 2e6 * (100 / 71) ** 3
    close(found.fatigue.static_damage, alone * (2 * (1 - meeting) + 2**3 * meeting), 1e-3)


@pytest.fixture(scope="module")
def slab():
    return jb.Modal(exports=FOLDER / "stresses.frd", model_units="N m", gauge=1.5)


def static_lm71(column, position, place):
    """By loaded track, the largest effect of LM71 of either sign on one of CalculiX's influence lines."""
    table = pd.read_csv(FOLDER / "statics.csv").dropna(subset=column)
    table = table[(table["position [m]"] == position) & ((table["section"] == place) | (table["node"] == place))]
    lines = table.pivot(index="track", columns="load_position [m]", values=column)
    return extremes(LM71, Lines(np.zeros(2), lines.columns.values, lines.values / 100e3))


def test_the_modes_of_a_slab_give_calculixs_statics_on_one_track_and_on_both(slab):
    found = verified(slab, tracks=TRACKS, criteria="all", **FATIGUE | {"section_modulus": None})
    north = found.statics[0]
    for effect, column, places, tolerance in [
        ("deflection", "deflection [mm]", [7.5], 0.01),
        ("end_rotation", "rotation [mrad]", [0, 15], 0.03),
        ("twist", "twist [mm]", [-1.2, 1.2, 13.8, 16.2], 0.08),
    ]:
        static = np.array([static_lm71(column, place, "north") for place in places]) / 1e3
        central = (
            north.envelopes["LM71"][effect] - (effect == "twist") * north.envelopes["LM71"]["eccentric_twist"].max()
        )
        close(central.max(), static[..., 0].max(), tolerance)
        close(north.peak(effect).value, static.sum(axis=-1).max(), tolerance)
    assert found.verdict == "pass" and found.criteria["load_effects"].leaves_out == "the shear force"

    # The table names a node of the soffit under each track.
    named = verified(slab.replace(static_effects=FOLDER / "statics.csv"), tracks=TRACKS, wanted=())
    influence = influence_of(named.cases[0].analysis)
    stress = influence.lines["stress"].take(influence.lines["stress"].names == "831")
    exact = 1e6 * static_lm71("stress [MPa]", 7.432, 831)[:, 0].max()
    by_modes = Lines(stress.x, stress.loads, stress.coordinates @ influence.flexibility)
    close(extremes(LM71, stress).max(), exact, 2e-3)
    close(extremes(LM71, by_modes).max(), exact, 0.05)
    assert not stress.truncated.any() and np.sign(stress.values.sum()) == np.sign(by_modes.values.sum())


def test_static_values_lift_the_margin_only_where_they_confirm_the_modes(slab, tmp_path):
    """With both tracks loaded, the end turns by 1.22 mrad."""

    def result(bridge, limit):
        return verified(bridge, tracks=TRACKS, end_rotation_limit=limit, wanted=()).criteria["end_rotation"].result

    table = pd.read_csv(FOLDER / "statics.csv")
    confirmed = slab.replace(static_effects=FOLDER / "statics.csv")
    assert [result(slab, 1.3e-3), result(confirmed, 1.3e-3), result(confirmed, 1.22e-3)] == [
        "not checked",
        "pass",
        "fail",
    ]
    table["rotation [mrad]"] /= 1000
    table.to_csv(tmp_path / "slip.csv", index=False)
    assert result(slab.replace(static_effects=tmp_path / "slip.csv"), 1.3e-3) == "not checked"


def test_calculixs_stresses_are_read_only_where_they_are_those_of_the_nodes(tmp_path):
    data = (FOLDER / "stresses.frd").read_bytes()
    assert len(read_file(FOLDER / "stresses.frd").stresses) == 8
    # The first element becomes a shell, as with OUTPUT=2D.
    start = data.index(b"\n", data.index(b"    3C")) + 5
    (tmp_path / "shell.frd").write_bytes(data[:start] + (10).to_bytes(4, "little") + data[start + 4 :])
    found = read_file(tmp_path / "shell.frd")
    assert not found.stresses and "OUTPUT=2D" in found.why_no_stresses


def exported_beam(units="N m", **keys):
    """The simple span in five modes, with their moments and shears. The shapes point up, as an export's do."""
    x, at, n = np.linspace(0, 20, 81), np.linspace(0, 20, 21), np.arange(1, 6)[:, None]
    k, length = n * np.pi / 20, 1e-3 if units == "N mm" else 1.0
    size = 1 / np.sqrt(2e5 * length)
    exports = {
        "nodes": np.c_[x, 0 * x, 0 * x] / length,
        "shapes": size * np.sin(k * x),
        "frequency": 4.0 * n[:, 0] ** 2,
    }
    effects = {
        "position [m]": np.tile(at, 5),
        "mode": np.repeat(n, len(at)),
        "moment [kN*m]": (-RIGIDITY * size * length * k**2 * np.sin(k * at)).ravel() / 1e3,
        "shear [kN]": (-RIGIDITY * size * length * k**3 * np.cos(k * at)).ravel() / 1e3,
    }
    return jb.Modal(exports=exports, model_units=units, **{"modal_effects": effects} | keys), effects


def exact_moments(factor=1.0, step=1.0):
    at, loads = (each.ravel() for each in np.meshgrid(np.linspace(0, 20, 21), np.arange(0, 20.01, step)))
    moments = factor * np.minimum(at, loads) * (20 - np.maximum(at, loads)) / 20
    return {"position [m]": at, "load_position [m]": loads, "load [kN]": 1 + 0 * at, "moment [kN*m]": moments}


def test_a_table_of_modal_moments_gives_the_effects_and_the_damage_of_the_beam():
    rules = FATIGUE | {"service_speed": 60, "criteria": "all, no twist", "determinant_length": 20}
    beam = verified(SIMPLE, **rules)
    moment = beam.effects[0].by_train["forces"].dynamic["moment"]
    summed = verified(exported_beam("N mm")[0], **rules)
    # Under a force at midspan, five modes give 8/π² (1 + 1/9 + 1/25) of PL/4.
    close(summed.effects[0].by_train["forces"].static["moment"], 1e6 * 8 / np.pi**2 * (1 + 1 / 9 + 1 / 25), 2e-3)
    assert summed.further_columns()["lm71_hogging_moment"] < 0.01 * summed.further_columns()["lm71_sagging_moment"]
    close(summed.fatigue.at_worst / summed.fatigue.damage, 1 / 0.8**3, 0.2)
    for sign in (1, -1):
        exact = verified(exported_beam(static_effects=exact_moments(sign))[0], **rules)
        close(exact.effects[0].by_train["forces"].dynamic["moment"], moment, 3e-3)
        close(exact.fatigue.damage, beam.fatigue.damage, 0.01)
    # A stiffer and heavier deck has the same static moments.
    changed = verified(exported_beam()[0].scaled(1.5, 2), **rules)
    close(*(each.effects[0].by_train["forces"].static["moment"] for each in (changed, summed)), 1e-6)


def test_a_static_line_far_below_that_of_the_modes_does_not_lower_the_damage():
    rules = FATIGUE | {"service_speed": 60, "wanted": ["fatigue"]}
    summed, low = (verified(exported_beam(**keys)[0], **rules) for keys in ({}, {"static_effects": exact_moments(0.7)}))
    close(low.fatigue.at_worst, summed.fatigue.at_worst, 1e-6)


def test_effects_at_too_few_sections_do_not_pass():
    effects = pd.DataFrame(exported_beam()[1])
    found = verified(exported_beam(modal_effects=effects[effects["position [m]"] == 10])[0], **FATIGUE)
    assert "each quarter" in found.criteria["load_effects"].reason and found.criteria["fatigue"].result == "fail"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: {"modal_effects": table[:-1]}, "lacks the moment of mode 5 at 20 m"),
        (lambda table: {"modal_effects": table.assign(mode=table["mode"] + 1)}, "gives mode 6"),
        (lambda table: {"modal_effects": pd.concat([table, table[:1]])}, "at 0 m twice for mode 1"),
        (lambda table: {"modal_effects": table.rename(columns={"moment [kN*m]": "moment"})}, "has no unit"),
        (lambda table: {"modal_effects": table.rename(columns={"moment [kN*m]": "moment [N*m]"})}, "no such deck"),
        (lambda table: {"modal_effects": table.assign(**{"position [m]": 1e3 * table["position [m]"]})}, "outside"),
        (lambda table: {"modal_effects": table.assign(**{"moment [kN*m]": table["moment [kN*m]"] / 20})}, "no such"),
        (lambda table: {"static_effects": exact_moments(step=4)}, "too few load positions"),
        (lambda table: {"static_effects": exact_moments(factor=2)}, "moment is 2 times"),
    ],
)
def test_tables_of_effects_that_do_not_fit_the_deck_are_refused(change, message):
    with pytest.raises(jb.InputError, match=message), warnings.catch_warnings(action="ignore"):
        verified(exported_beam(**change(pd.DataFrame(exported_beam()[1])))[0], wanted=())


def test_tracks_that_do_not_suit_the_model_are_refused(slab):
    for bridge, tracks, message in [
        (SIMPLE, TRACKS, "no plan"),
        (SIMPLE, 0, "whole number"),
        (slab.replace(path=TRACKS[0]), 2, "Give the list of their paths"),
        (slab.replace(path=TRACKS[0]), TRACKS, "given twice"),
        (slab, [[0, 2], [15, 2]], "neither a count nor a list of paths"),
        (slab, [TRACKS[0], [[0, 9], [15, 9]]], "for track .* off the deck"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            situation(bridge, tracks=tracks)


def test_an_eccentric_load_twists_a_member_as_saint_venant_says():
    """On a straight member, a torque T at y turns the section at x ≤ y by T x (L − y)/(GJL)."""
    keys = {"E": 3e10, "G": 1.2e10, "area": 8, "I_vertical": 3, "I_lateral": 30, "J": 2, "mass_per_length": 2e4}
    member = jb.CurvedBeam(span=24, angle=0, **keys)
    y = np.linspace(0, 24, 481)
    line = 1.435 * np.minimum(y, 3) * (24 - np.maximum(y, 3)) / (2.4e10 * 24)
    per_metre = extremes(LM71, Lines(np.zeros(1), y, line[None])).max()
    straight, curve = (verified(member, wanted=(), **each) for each in ({}, {"curve_radius": 2500, "cant": 0.1}))
    close(straight.statics[0].peak("twist").value, per_metre * 1.5 / 18, 0.03)
    lever = 1.8 * ((250 / 3.6) ** 2 / 9.81 / 2500 - 0.1 / 1.5)
    close(curve.statics[0].peak("twist").value, per_metre * (1.5 / 18 + lever), 0.03)
    assert verified(member, tracks=2, wanted=()).criteria["twist"].result == "not checked"
    assert verified(member, track_twist="7 mm", wanted=()).criteria["twist"].limit == 0.5
