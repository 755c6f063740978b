"""Two close modes beat, so that the highest peak comes many periods after the axle has left."""

import numpy as np
import pytest
from reference import sine_peaks
from support import close, sine_deck

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

AXLE = jb.Forces(axle_load=270e3, speed=90)


@pytest.fixture
def beating(tmp_path):
    """The bridge, its late peak, and its peak within two periods when undamped. The modes start in opposite phase."""
    modes = {"frequency": [4, 4.2], "modal_mass": np.array([1e5, 5e4]), "half_waves": [1, 3]}
    bridge, case = sine_deck(tmp_path, span=20, damping_ratio=0.002, **modes)
    case |= {"speed": 90, "offsets": [0], "at": [0.17], "order": 0}
    late, early = sine_peaks(periods=30, samples=20_000, **case), sine_peaks(**case | {"damping_ratio": 0})
    assert late > 1.1 * early
    return bridge, late, early


@pytest.mark.parametrize("method", ["exact", "rk4"])
def test_only_a_damped_deck_is_followed_to_its_last_peak(beating, method):
    bridge, late, early = beating
    found = jb.run(bridge, AXLE, {"damping_ratio": [0.002, 0]}, at=0.17, solver=jb.Solver(method=method))
    close(found.displacement, [late, early], 0.002)


def test_the_history_covers_the_peak(beating):
    bridge, late, _ = beating
    close(abs(jb.history(bridge, AXLE, quantities="displacement", at=0.17).displacement).max(), late, 0.002)
