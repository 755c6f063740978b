"""The checks of a fit that looks good but is not, on a decaying sine in place of a crossing."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxbridge.fitting.least_squares import Comparison, Point
from jaxbridge.fitting.residuals import is_slow, spikes
from jaxbridge.fitting.search import _begins_late
from jaxbridge.fitting.uncertainty import with_free_gains

TIMES = np.arange(1000)[:, None] / 200
WAVE = np.exp(-TIMES) * np.sin(30 * TIMES)
NOISE = 0.005 * np.random.default_rng(0).normal(size=TIMES.shape)


def test_a_wrong_gain_is_told_from_a_wrong_decay():
    slopes = np.stack([-TIMES * WAVE, np.gradient(WAVE, axis=0)], axis=-1)
    residual = 0.07 * WAVE + 0.05 * slopes[..., 0] + NOISE
    step, errors = with_free_gains([Comparison(WAVE, residual, slopes, np.zeros(1), residual.std(axis=0))], np.ones(1))
    assert np.all(np.abs(step - [0.05, 0.07]) < 3 * errors) and errors.max() < 0.003


def test_a_spike_is_told_from_a_burst():
    residual = (NOISE + WAVE**5)[:, 0]
    assert not len(spikes(residual))
    residual[700] = 3
    assert spikes(residual).tolist() == [700]


def test_a_wandering_baseline_is_told_from_a_vibration():
    assert is_slow(TIMES[:, 0], (NOISE + 0.05 * np.sin(2 * TIMES))[:, 0])
    assert not is_slow(TIMES[:, 0], (NOISE + WAVE)[:, 0]) and not is_slow(TIMES[:, 0], NOISE[:, 0])


@pytest.mark.parametrize(("entry", "late"), [(1.0, False), (-1.8, False), (-1.95, True), (-3.0, True)])
def test_a_record_may_begin_after_the_traffic_has_left(entry, late):
    # The last axle leaves at 2 s, and two free periods of 5 Hz follow.
    record = SimpleNamespace(scales=lambda _: ([0.0], [2.4], [5.0]))
    assert _begins_late(record, Point(np.zeros(1), np.zeros(1), []), entry) == late
