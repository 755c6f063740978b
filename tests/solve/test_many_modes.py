"""Decks of many modes, read at many points, against the closed form for modes that are sines."""

import numpy as np
import pytest
from reference import sine_modes, sine_peaks
from support import BEAM, SPEEDS, TRAIN, close, sine_deck

import jaxbridge as jb
from jaxbridge.solve.methods.exact import Exact

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

ORDERS = {"displacement": 0, "velocity": 1, "acceleration": 2}
AT = (np.arange(19) + 0.5) / 19


@pytest.fixture(autouse=True)
def only_this_path(monkeypatch):
    monkeypatch.setattr(Exact, "find_peaks", None)
    monkeypatch.setattr(jb.Bridge, "second_try", lambda *_: None)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """Several modes share each number of half-waves, so they beat."""
    random = np.random.default_rng(0)
    modes = {
        "frequency": np.sort(np.r_[3.1, random.uniform(4, 30, 19)]),
        "modal_mass": 4e5 * random.uniform(1, 8, 20),
        "half_waves": np.r_[1, random.integers(1, 6, 19)],
    }
    return sine_deck(tmp_path_factory.mktemp("plate"), span=40, damping_ratio=0.01, **modes)


def run(bridge, speeds, at=AT):
    return jb.run(bridge, TRAIN, {"speed": speeds}, quantities=list(ORDERS), at=at, peak_times=True)


def test_peaks_and_their_times(plate):
    bridge, case = plate
    found = run(bridge, SPEEDS)
    for k, (name, order) in zip((0, 7, 15), ORDERS.items(), strict=True):
        one = case | {"speed": SPEEDS[k], "at": AT, "order": order}
        close(found[name][k], sine_peaks(periods=12, samples=12_000, **one), 0.002)
        close(found[name][k], abs(sine_modes(found[f"{name}_time"][k].values, **one).diagonal()), 0.001)


def test_a_case_does_not_depend_on_those_beside_it(plate):
    first, second = run(plate[0], SPEEDS), run(plate[0], np.r_[SPEEDS[5], np.linspace(2, 160, 15)])
    for name in ORDERS:
        close(first[name][5], second[name][0], 1e-12)


def test_points_on_and_beside_the_supports(plate):
    bridge, case = plate
    at = np.r_[0, 1e-8, AT[2:-1], 1]
    found = run(bridge, SPEEDS, at)
    assert not found.status.any()
    assert found.displacement.sel(at=[0, 1]).max() < 1e-12 * found.displacement.max()
    expected = sine_peaks(periods=12, samples=12_000, **case, speed=SPEEDS[15], at=at[1:2], order=0)
    close(found.displacement[15, 1], expected, 0.002)


def test_the_moment_at_a_crawl_follows_its_influence_line_at_every_point():
    found = jb.run(BEAM.replace(modes=10), jb.Forces(axle_load=2e5, speed=0.1), quantities="bending_moment", at=AT)
    close(found.bending_moment, 2e5 * 24 * AT * (1 - AT), 0.002)
