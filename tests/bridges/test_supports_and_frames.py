"""Overhangs, dashpots and portal frames, against beam finite elements and a closed form."""

import itertools

import jax
import numpy as np
import pytest
from finite_elements import Frame
from support import BOTH, CASES, cli, close, models, read_csv

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

AXLES = [0, 2.5, 17.5]
TRAIN = jb.Forces(axle_positions=AXLES, axle_load=170e3, speed=70)
SOIL = {"foot_rotational_stiffness": 0, "foot_rotational_damping": 5e6, "backfill_stiffness": 4e7}


def deck_with_overhangs(first, last):
    """Spans of 12 and 9 m on bearings with dashpots, as a beam and as finite elements."""
    supports, dashpots = first + np.array([0, 12, 21]), [8e6, 0, 2e7]
    edges = np.unique([0, *supports, supports[-1] + last])
    x = np.unique([np.linspace(*ends, 25) for ends in itertools.pairwise(edges)])
    elements = Frame(x, 12e3, 9e9)
    for place, damping in zip(supports, dashpots, strict=True):
        elements.support(np.searchsorted(x, place), 1, 3e9, damping)
    keys = {"bearing_stiffness": 3e9, "bearing_damping": dashpots, "damping_ratio": 0.01, "modes": 10}
    return jb.Beam(spans=[12, 9], overhang=[first, last], mass_per_length=12e3, EI=9e9, **keys), elements


def frame_on_soil():
    frame = models("frame_on_soil", **SOIL, backfill_damping=3e5)[0]
    elements = Frame(np.linspace(0, 12, 25), 17e3, 9e9, 1.6e11, wall_nodes=16)
    for corner, foot in ((0, 25), (24, 41)):
        elements.wall([*range(foot, foot + 16), corner], 6, 10e3, 7e9, 1.4e11, bed=4e7, dashpots=3e5)
        for direction, values in enumerate([(2.4e9, 1.2e7, 25e3), (3e9, 2e7, 25e3), (0, 5e6, 0)]):
            elements.support(foot, direction, *values)
    return frame, elements


def test_overhangs_and_dashpots_on_a_deck_of_many_modes():
    """One overhang of zero, and bearings whose dashpots damp some modes above critical."""
    at, ends = [0, 0.3, 0.8, 1], [[1.5, 0.6], [0, 2.0]]
    with pytest.warns(jb.StudyWarning, match="typical_track.*load_spread"):
        found = jb.run(deck_with_overhangs(1, 1)[0], TRAIN, {"overhang": ends}, quantities=BOTH, at=at)
    for k, each in enumerate(ends):
        deflection, acceleration = deck_with_overhangs(*each)[1].peaks(10, 0.01, AXLES, 170e3, 70, at, step=5e-6)
        close(found.displacement[k], deflection, 0.002)
        close(found.acceleration[k], acceleration, 0.01)


def test_a_frame_with_backfill_under_spread_axles(recwarn):
    frame, elements = frame_on_soil()
    found = jb.run(frame.replace(load_spread=1.8), TRAIN, quantities=BOTH, at=[0.1, 0.5])
    deflection, acceleration = elements.peaks(6, 0.02, AXLES, 170e3, 70, [0.1, 0.5], spread=1.8)
    close(found.displacement, deflection, 0.002)
    close(found.acceleration, acceleration, 0.01)
    assert not [each for each in recwarn if issubclass(each.category, jb.StudyWarning)]
    omega, shapes = elements.modes(6)
    modes = jb.modes(frame)
    close(modes.frequency, omega / (2 * np.pi), 1e-4)
    close(modes.dashpot_damping_ratio, np.diag(shapes.T @ elements.C @ shapes) / (2 * omega), 1e-3)
    # The sway comes first.
    close(found.first_frequency, omega[1] / (2 * np.pi), 1e-4)
    assert frame.vertical_shares()[0] < 0.1 < 0.9 < frame.vertical_shares()[1]


@pytest.mark.parametrize("build", [frame_on_soil, lambda: deck_with_overhangs(1.5, 0.6)], ids=["frame", "overhangs"])
def test_influence_lines_are_exact(build):
    bridge, elements = build()
    pairs = [(3, 10), (20, 10), (1, 22), (len(elements.x) - 2, 5)]

    @jax.jit
    def lines(x, load_x):
        probes = bridge.structure().probes
        values = [probes[name].influence(x, load_x) for name in ("bending_moment", "shear_force", "end_rotation")]
        return values[0], values[1][1], values[2][0]

    with jax.enable_x64(True):
        found = np.array([lines(elements.x[node], elements.x[loaded]) for loaded, node in pairs])
    expected = np.array([elements.statics(*pair) for pair in pairs])
    np.testing.assert_allclose(found / abs(expected).max(0), expected / abs(expected).max(0), atol=1e-5)


def test_a_frame_of_equal_members_that_do_not_stretch():
    members = {"mass_per_length": 1e3, "EI": 1e7, "EA": 1e16}
    frame = jb.PortalFrame(span=10, height=10, modes=4, **members, **{f"wall_{k}": v for k, v in members.items()})
    close(2 * np.pi * jb.modes(frame).frequency[:3], [3.2046, 12.648, 20.629], 1e-4)


def test_modes_prints_the_damping_from_dashpots(tmp_path):
    result = cli("modes", CASES / "frame_on_soil.toml", "--out", tmp_path)
    rows = read_csv(tmp_path / "modes.csv")
    assert f"of which {100 * float(rows[1]['dashpot_damping_ratio']):.2f} % from the dashpots" in result.output
    close([float(row["modal_damping_ratio"]) - float(row["dashpot_damping_ratio"]) for row in rows], 0.02, 1e-5)


def test_a_critically_damped_mode_falls_back():
    """Its two eigenvalues meet, so there are no damped modes to solve it in."""
    keys = {"mass_per_length": 11e3, "span": 24, "EI": 2.5e10, "damping_ratio": 1, "modes": 1}
    coupled = jb.Beam(**keys, bearing_stiffness=1e16, bearing_damping=0)
    close(jb.run(coupled, TRAIN).displacement, jb.run(jb.Beam(**keys), TRAIN).displacement, 0.002)


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("support_overhang", {"overhang": 700}, "overhang.*longer than the deck"),
        ("support_overhang", {"overhang": [1, 1, 1]}, "overhang.*two ends"),
        ("support_overhang", {"bearing_damping": 1e6}, "bearing_stiffness.*bearing_damping needs it"),
        ("support_dashpots", {"bearing_damping": [1e6] * 3}, "number of supports is 2"),
        ("support_overhang", {"stiffness_loss": 0.2, "damage_position": 0.03, "damage_length": 0.5}, "end supports"),
        ("frame_on_soil", {"height": 6000}, "height.*make no frame"),
        ("frame_on_soil", {"foot_vertical_stiffness": 0}, "mechanism"),
        ("frame_on_soil", {"foot_horizontal_stiffness": 0}, "mechanism.*backfill_stiffness"),
        ("frame_on_soil", {"foot_vertical_stiffness": None}, "foot_vertical_damping.*rigid"),
    ],
)
def test_impossible_structures_are_refused(case, changes, message):
    with pytest.raises(jb.InputError, match=message):
        models(case, **changes)[0].validate()


def test_the_shear_at_a_bearing_is_the_force_in_its_spring_and_its_dashpot():
    keys = {"bearing_stiffness": 1e9, "bearing_damping": 1e8, "load_spread": 2, "damping_ratio": 0.0, "modes": 8}
    beam, times = jb.Beam(span=5, mass_per_length=12e3, EI=2e9, **keys), np.linspace(0, 0.4, 400)
    found = jb.response(beam, TRAIN, times, quantities=["displacement", "velocity", "shear_force"], at=0)
    reaction = 1e9 * found["displacement"] + 1e8 * found["velocity"]
    # The bearing's own motion is a modal sum, which lacks the static part of the higher modes.
    close(abs(found["shear_force"]).max(), abs(reaction).max(), 0.03)
