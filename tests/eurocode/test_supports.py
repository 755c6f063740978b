"""Overhangs, bearings, frames and the track, as the check takes them."""

import warnings

import numpy as np
import pytest
from support import close
from test_verification import AXLE, RIGIDITY, SIMPLE, case, verified

import jaxbridge as jb
from jaxbridge.eurocode.criteria.influence import influence_of
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.eurocode.criteria.statics import LM71, extremes
from jaxbridge.eurocode.criteria.superposition import TrainCrossing

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

BEAM = SIMPLE.replace(frequency=None, EI=RIGIDITY)


def lm71(x, line):
    return extremes(LM71, Lines(np.zeros(1), x, line[None])).max()


def test_an_overhang_is_no_span_and_steps_with_the_bearings():
    first, last, spring = 1.2, 0.4, 2e9
    with pytest.warns(jb.StudyWarning, match="steps as a point load"):
        found = verified(BEAM.replace(overhang=[first, last], bearing_stiffness=spring), alpha=1.21, wanted=())
    analysis = found.cases[0].analysis
    close([*analysis.spans.extents(analysis.length)[0], analysis.determinant_length], [1.2, 21.2, 20], 1e-12)
    close(found.criteria["deflection"].limit, 20e3 / 600, 1e-12)

    # By reciprocity, the first tip's influence line is the shape under a load on that tip. x counts from its support.
    x = np.linspace(-first, 20 + last, 2161)
    in_span = -first * x * (20 - x) * (40 - x) / 120
    bending = np.select(
        [x < 0, x > 20], [-x * first * 20 / 3 + x**2 * (3 * first + x) / 6, (x - 20) * first * 20 / 6], in_span
    )
    settling = ((1 + first / 20) * (1 - x / 20) - first / 20 * x / 20) / spring
    step = found.criteria["end_step"]
    close([step.value, step.limit], [1.21e3 * lm71(x, bending / RIGIDITY + settling), 2], 5e-3)
    rigid = verified(BEAM, line_speed="160 km/h", wanted=()).criteria["end_step"]
    assert rigid.value < 0.01 and rigid.limit == 3


def test_a_frame_has_its_own_length_and_moments_and_its_dashpots_draw_no_warning():
    deck = {
        "mass_per_length": 2e4,
        "EI": 1e10,
        "EA": 1e14,
        "wall_mass_per_length": 2e4,
        "wall_EI": 1e10,
        "wall_EA": 1e14,
    }
    soil = {"foot_horizontal_stiffness": 1e13, "foot_horizontal_damping": 1e6, "backfill_damping": 5e5}
    frame = jb.PortalFrame(span=10, height=9, damping_ratio=0.017, **deck, **soil)
    with warnings.catch_warnings(action="error"):
        found = verified(frame, wanted=())
    analysis = found.cases[0].analysis
    close([analysis.determinant_length, analysis.damping_ratio], [1.3 * 28 / 3, 0.017], 1e-9)
    close(analysis.first_frequency, analysis.modes.frequency[1], 1e-9)
    close(analysis.dashpot_damping_ratio, analysis.modes.damping_ratio[1] - 0.017, 1e-9)
    assert analysis.dashpot_damping_ratio > 0.01
    # On fixed feet, a load at midspan gives corner moments of PL/(4(2 + h/L)).
    influence = influence_of(analysis)
    moment = influence.lines["moment"]
    close(np.interp(5, moment.loads, moment.values[0]), -10 / (4 * (2 + 0.9)), 5e-3)
    # The dashpots couple the modes, and the sway bends the deck too.
    rows, crossing = [0, 6, 20], analysis.directions[0]
    expected = jb.run(analysis.bridge, AXLE.replace(speed=70), quantities="bending_moment", at=moment.x[rows] / 10)
    found = TrainCrossing(influence, moment.take(rows), crossing, 0, 40, 80).extremes(70).max(axis=0)
    close(found, expected.bending_moment, 5e-3)


def test_a_spread_axle_feels_the_mean_of_an_influence_line():
    """Spread over c, a load P at midspan gives P (L/4 − c/8), and a shear of P (1/2 − c/2L) just beside it."""
    influence = influence_of(case(SIMPLE.replace(load_spread=1.8)).analysis)
    felt = influence.as_felt(Lines.joined([influence.lines[name].take([20]) for name in ("moment", "shear")]))
    close(felt.values.max(axis=1), [5 - 1.8 / 8, 0.5 - 1.8 / 40], 3e-3)
    close(felt.loads[[0, -1]], [-0.9, 20.9], 1e-9)


def test_load_effects_through_a_track_are_those_of_a_run():
    spreading = {"typical_track": "Zhai", "sleeper_spacing": 0.625}
    train = jb.Forces(axle_positions=[0, 3, 16, 18.5, 33], axle_loads=[2e5, 1e5, 1.5e5, 2e5, 1e5])
    with warnings.catch_warnings(action="error"):
        analysis = case(SIMPLE.replace(**spreading), train, directions="backward").analysis
    influence, (direction,), rows = influence_of(analysis), analysis.directions, [1, 8, 19, 34]
    names = {"moment": "bending_moment", "shear": "shear_force", "deflection": "displacement"}
    lines = Lines.joined([influence.lines[effect].take(rows) for effect in names])
    crossing = TrainCrossing(influence, influence.as_felt(lines), direction, 0, 40, 80)
    found = crossing.extremes(64).max(axis=0).reshape(3, -1)
    estimates = crossing.screening.extremes(np.arange(12), np.array([64.0])).max(axis=(0, 2)).reshape(3, -1)
    # The deck and its sleepers are symmetric, so the reference may cross forward.
    expected = jb.run(analysis.bridge, train.replace(speed=64), quantities=names.values(), at=1 - np.array(rows) / 40)
    for own, estimate, name in zip(found, estimates, names.values(), strict=True):
        size = expected[name].max().item()
        np.testing.assert_allclose(own, expected[name], atol=5e-3 * size)
        np.testing.assert_allclose(estimate, own, atol=0.05 * size)
