"""The deck that is found among a model's nodes, and its shapes between them, against modes known everywhere."""

import numpy as np
import pytest
from decks import FREQUENCY, LENGTH, MASS, accelerations, bridge, grid, line_of, plate, scattered

import jaxbridge as jb
from jaxbridge.bridges.deck.polyline import Polyline

pytestmark = pytest.mark.filterwarnings("error::jaxbridge.StudyWarning")
PATH = [[0, 1.2], [LENGTH, 1.2]]
X = np.linspace(0, LENGTH, 33)
BEAM = np.outer(X, [1, 0, 0])


def along(y):
    return lambda x: plate(np.column_stack([x, y + 0 * x]))


def sines(x):
    return np.sin(np.outer([1, 2, 3], x) * np.pi / LENGTH) * np.sqrt(2 / MASS)


def with_nodes(nodes, shapes, extra, values=0):
    return np.vstack([nodes, extra]), np.hstack([shapes, np.zeros((len(shapes), len(extra))) + values])


def assert_same_accelerations(model, exact):
    """Within 2 %, at the quarter and the middle of the path. `exact` gives the shapes by mode and station."""
    x, shapes = line_of(model)
    expected = exact(x).T
    for speed in (45, 80):
        found, wanted = (accelerations(x, each, each[[500, 1000]], speed) for each in (shapes, expected))
        np.testing.assert_allclose(found, wanted, rtol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_curved_or_skew_path_between_scattered_nodes(seed):
    random = np.random.default_rng(seed)
    skew, (start, end, bow) = random.uniform(-0.5, 0.5), random.uniform(-1, 1, 3) * [2.5, 2.5, 1]
    s = np.linspace(0, 1, 60)
    y = start + (end - start) * s + 4 * bow * s * (1 - s)
    path, nodes = np.column_stack([LENGTH * s + skew * y, y]), scattered(seed, skew=skew)
    model = bridge(nodes, plate(nodes, skew), path=path)
    assert_same_accelerations(model, lambda x: plate(Polyline.through(path).at(x), skew))


def test_each_axle_loads_two_rails_which_reach_a_skew_deck_in_turn():
    nodes = grid(skew=0.4)
    model = bridge(nodes, plate(nodes, 0.4), path=[[0.8, 2], [16.8, 2]], gauge=1.5)
    x, loads = line_of(model)
    rails = [plate(np.column_stack([x + 0.8, y + 0 * x]), 0.4) * (abs(x + 0.8 - 0.4 * y - 8) < 8) for y in (1.25, 2.75)]
    np.testing.assert_allclose(x[[0, -1]], [-0.3, 16.3], atol=0.01)
    np.testing.assert_allclose(loads.T, np.mean(rails, axis=0), atol=2e-3 * loads.max())
    centre = plate([[8.8, 2]], 0.4)[:, 0]
    np.testing.assert_allclose(line_of(model, "output_shapes")[1][1000], centre, atol=2e-3 * loads.max())


PIERS = [[x, y, -depth] for x in (0, LENGTH) for y in (-3, 0, 3) for depth in (0.5, 1, 2, 4, 8)]
RAILS = np.array([[x, y, 0.6] for x in X for y in (0.45, 1.95)])
GIRDERS = grid(33, 3) * [1, 0.3, 1] - [0, 0, 1.2]


@pytest.mark.parametrize(
    ("extra", "values"),
    [(PIERS, 0), (GIRDERS, 0.5 * plate(GIRDERS)), (RAILS, 1.3 * plate(RAILS)), ([[8.2, 1.25, 0.4], [-900, 70, 0]], 0)],
    ids=["piers", "girders", "rails", "loose nodes"],
)
def test_only_the_surface_of_a_sloping_and_cambered_deck_is_taken(extra, values):
    nodes, shapes = with_nodes(grid(), plate(grid()), extra, values)
    nodes[:, 2] += 0.03 * nodes[:, 0] - 0.025 * abs(nodes[:, 1]) + 0.2 * np.sin(np.pi * nodes[:, 0] / LENGTH)
    model = bridge(nodes, shapes, path=PATH)
    assert model.exported.deck.surface.tolist() == list(range(len(grid())))
    assert_same_accelerations(model, along(1.2))


@pytest.mark.parametrize(
    "extra",
    [[[7.7, 0, 0]], [[8, 1, 0]], [[100, 0, 0]], [[x, y, 0] for x in (0, LENGTH) for y in (-2, 2)], PIERS],
    ids=["on it", "beside it", "beyond it", "bearings", "piers"],
)
def test_still_nodes_are_no_part_of_a_beam(extra):
    """Nastran prints zeros for a node that only orients beams, and one of its public samples has one at midspan."""
    model = bridge(*with_nodes(BEAM, sines(X), extra))
    assert model.deck_length() == pytest.approx(LENGTH)
    assert_same_accelerations(model, sines)


def test_the_ground_end_of_a_spring_in_line_with_a_beam_gets_a_warning_until_the_path_is_given():
    model = with_nodes(BEAM, sines(X) + 0.1 * sines(X).max(), [[-1, 0, 0]])
    with pytest.warns(jb.StudyWarning, match="ground end of a spring"):
        bridge(*model).validate()
    assert bridge(*model, path=[[0, 0], [LENGTH, 0]]).deck_length() == pytest.approx(LENGTH)


def test_a_loose_node_in_a_slab_is_left_out_and_a_column_under_it_is_not():
    nodes, shapes = with_nodes(grid(), plate(grid()), [[8.2, 1.25, 0]])
    model = bridge(nodes, shapes, path=PATH)
    assert "1 more node has no displacements" in model.summary()[0]
    assert_same_accelerations(model, along(1.2))
    held = plate(grid())[:2] * np.tanh(np.linalg.norm(grid() - [8, -2, 0], axis=1) / 3)
    assert len(bridge(grid(), held, path=PATH).exported.deck.surface) == len(grid())


@pytest.mark.parametrize("gap", [0.02, 0.1, 0.5])
@pytest.mark.parametrize("coupling", [0, -0.4])
def test_two_decks_side_by_side_are_interpolated_apart(gap, coupling):
    north, south = (grid(33, 9) * [1, 0.5, 1] + [0, side * (2 + gap / 2), 0] for side in (1, -1))
    model = bridge(*with_nodes(north, plate(north), south, coupling * plate(south)), path=[[0, 0.9], [LENGTH, 0.9]])
    assert_same_accelerations(model, along(0.9))


def test_the_vertical_axis_is_found_and_can_be_stated():
    nodes, shapes = with_nodes(grid(), plate(grid()), PIERS)
    model = bridge(nodes[:, [0, 2, 1]], shapes[..., None] * [0, 1, 0.1], path=PATH)
    assert "vertical axis is y" in model.summary()[1]
    assert_same_accelerations(model, along(1.2))
    both_ways = sines(X)[..., None] * [0, 1, 0.4]
    with pytest.warns(jb.StudyWarning, match="lowest mode moves along y"):
        bridge(BEAM, both_ways)
    assert_same_accelerations(bridge(BEAM, both_ways, vertical_axis="y"), sines)


def test_a_coarse_mesh_and_a_path_that_stops_short_get_warnings():
    nodes = grid(7, 4)
    with pytest.warns(jb.StudyWarning, match="too far apart"):
        bridge(nodes, plate(nodes), path=PATH)
    with pytest.warns(jb.StudyWarning, match=r"stops at \(10, 1.2\)"):
        bridge(grid(), plate(grid()), path=[[0, 1.2], [10, 1.2]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "path: it is missing"),
        ({"path": [[0, 5], [16, 5]]}, "off the deck"),
        ({"path": [[0, 1], [20, 1]]}, r"on the deck only from about \(0, 1\) to \(16"),
        ({"path": [[0, 3.6], [16, 3.6]], "gauge": 1.5}, "a rail is off the deck"),
        ({"path": PATH, "output_path": [[8, 9]]}, "output_path: the point"),
        ({"path": [[0, 1], [9, 1], [4, 1]]}, "turns back"),
    ],
)
def test_a_path_off_the_deck_is_refused(keys, message):
    with pytest.raises(jb.InputError, match=message):
        bridge(grid(), plate(grid()), **keys)


def test_the_points_of_an_area_find_the_peak_over_it():
    nodes = scattered(5)
    model, dense = bridge(nodes, plate(nodes), path=[[0, 2], [LENGTH, 2]]), grid(81, 33)
    x, loads = line_of(model)
    for area, inside in (("deck", dense), ("track", dense[abs(dense[:, 1] - 2) <= 1.5])):
        there, plan = model.read_in_plan(area)
        shapes = there.prepared().output_shapes["cubics"][:, 3]
        assert np.ptp(plan.points[:, 1]) == pytest.approx(np.ptp(inside[:, 1]))
        found, wanted = (accelerations(x, loads, each, 80, FREQUENCY).max() for each in (shapes, plate(inside).T))
        assert found == pytest.approx(wanted, rel=0.01)


def test_a_second_path_is_read_reported_and_checked_like_the_first():
    nodes = grid()

    def deck(second):
        return bridge(nodes, plate(nodes), path=[[0, -2], [16, -2]], second_path=second)

    both = deck([[0, 2.5], [16, 2.5]])
    x, shapes = line_of(both, "second_mode_shapes")
    np.testing.assert_allclose(shapes, plate(np.c_[x, 0 * x + 2.5]).T, atol=2e-6)
    assert both.read_in_plan("track")[1].points[:, 1].max() > 3.9
    assert "The second path is 16 m long" in " ".join(both.summary())
    with pytest.raises(jb.InputError, match="second_path: it is off the deck"):
        deck([[0, 9], [16, 9]])
