"""The shear force against statics, and against Frýba's series for a moving force."""

import numpy as np
import pytest
from support import BEAM, close

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]


def test_shear_of_a_simple_span():
    """The axles are half a span apart, so one reaches the middle just as another enters and a third leaves."""
    train = jb.Forces(axle_count=6, axle_spacing=12, axle_load=1e5)
    crawl = jb.run(BEAM, train, {"speed": [0.02, 60]}, quantities="shear_force", at=[0, 0.25, 0.5, 1]).shear_force
    close(crawl[0], [1.5e5, 1e5, 0.5e5, 1.5e5], 0.002)

    # Frýba's solution for one force on an undamped span, less its static part, at the left support.
    n, t = np.arange(1, 4)[:, None], np.linspace(0, 0.4, 20_001)
    k = n * np.pi / 24
    omega, passing = k**2 * np.sqrt(2.5e10 / 11e3), 60 * k
    ratio = passing / omega
    dynamic = (ratio**2 * np.sin(passing * t) - ratio * np.sin(omega * t)) / (1 - ratio**2)
    expected = 1e5 * (1 - t / 0.4 + np.sum(2 / (24 * k) * dynamic, axis=0))
    found = jb.history(
        BEAM.replace(damping_ratio=0), jb.Forces(axle_load=1e5, speed=60), quantities="shear_force", at=0
    )
    np.testing.assert_allclose(
        np.interp(t, found.time, found.shear_force[:, 0])[100:-100], expected[100:-100], atol=100
    )


def test_shear_of_two_spans_at_a_crawl():
    """A load at a·L from the end of two equal spans bears on that end with 1 − a − a(1 − a²)/4 of itself."""
    bridge, axle = BEAM.replace(span=None, spans=[24, 24]), jb.Forces(axle_load=1e5, speed=0.02)
    found = jb.run(bridge, axle, quantities="shear_force", at=[0, 0.125, 0.25, 0.5])
    reaction = [1 - a - a * (1 - a * a) / 4 for a in (0.25, 0.5)]
    close(found.shear_force / 1e5, [1, reaction[0], 1 - reaction[1], 1], 0.002)
