"""Fields as unknowns: EI along a beam, several damaged lengths, and a road that JAX is tracing."""

import drive_by
import jax
import numpy as np
import pytest
import scipy.linalg
from finite_elements import bending_matrices
from support import close

import jaxbridge as jb

pytestmark = pytest.mark.usefixtures("quick_compile")

BEAM = jb.Beam(spans=[10, 10], mass_per_length=5e3, EI=[4e9, 6e9], damping_ratio=0.01, modes=4)


def frequencies_by_finite_elements(rigidities):
    """Of BEAM, in elements of 0.25 m."""
    stiffness, mass = np.zeros((2, 162, 162))
    for i, rigidity in enumerate(rigidities):
        for whole, value, own in zip((stiffness, mass), (rigidity, 5e3), bending_matrices(0.25), strict=True):
            whole[2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += value * own
    free = np.ix_(*[np.delete(np.arange(162), [0, 80, 160])] * 2)
    return scipy.linalg.eigvalsh(mass[free], stiffness[free])[:-5:-1] ** -0.5 / (2 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_steps_in_stiffness_against_finite_elements(seed):
    """The lengths often overlap, and share their edges with each other, with the equal parts and with the supports."""
    random, middles = np.random.default_rng(seed), np.arange(80) / 4 + 0.125
    factors, losses = np.exp(random.uniform(-1.5, 1.5, 10)), random.uniform(0, 0.7, 3)
    starts, lengths = random.choice([0, 8, 9, 10, 16], 3), random.choice([1, 2, 4], 3)
    rigidities = np.repeat([4e9, 6e9], 40) * np.repeat(factors, 8)
    for start, length, loss in zip(starts, lengths, losses, strict=True):
        rigidities *= 1 - loss * ((middles > start) & (middles < start + length))
    damage = {"stiffness_loss": losses, "damage_position": (starts + lengths / 2) / 20, "damage_length": lengths}
    found = jb.modes(BEAM.replace(stiffness_factors=factors, **damage)).frequency
    close(found, frequencies_by_finite_elements(rigidities), 4e-4)


@pytest.mark.slow
def test_a_traced_road():
    x, millimetres = np.linspace(-4, 22, 27), np.random.default_rng(0).normal(size=27)
    level = drive_by.CAR.replace(obstacle=None, obstacle_position=None, obstacle_height=None, obstacle_length=None)

    def car(millimetres):
        return level.replace(profile={"position [m]": x, "elevation [mm]": millimetres})

    height, slopes = jax.value_and_grad(lambda z: car(z).road().height(0.25))(millimetres)
    close(height, np.interp(0.25, x, millimetres) / 1e3, 1e-5)
    np.testing.assert_allclose(slopes, 1e-3 * np.r_[np.zeros(4), 0.75, 0.25, np.zeros(21)], atol=1e-9)
    assert jax.eval_shape(lambda z: jb.response(drive_by.BRIDGE, car(z), [1.0]), millimetres)["displacement"].size == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stiffness_loss": [0.1, 0.2], "damage_position": 0.3, "damage_length": 1}, "damage_position has 1"),
        ({"stiffness_loss": 0.1, "damage_position": [0.3, 0.99], "damage_length": 1}, "1 m about 19.8 m"),
        ({"stiffness_factors": [1, 0]}, "above 0"),
        ({"stiffness_factors": np.ones(1000)}, "coordinates"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(jb.InputError, match=message):
        BEAM.replace(**changes).validate()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (lambda z: {"position [m]": [0, 1, 2], "elevation": z}, "lacks a unit"),
        (lambda z: {"position [m]": [0, 2, 1], "elevation [m]": z}, "does not ascend"),
        (lambda z: {"position [m]": [0, 1], "elevation [m]": z}, "shapes"),
    ],
)
def test_mistakes_in_a_traced_road_are_refused(columns, message):
    with pytest.raises(jb.InputError, match=message):
        jax.eval_shape(lambda z: drive_by.CAR.replace(profile=columns(z)), np.zeros(3))
