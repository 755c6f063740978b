"""Moments and shear of trusses, curved beams and arches: statics by the textbook, and modes that add up to it."""

import jax
import numpy as np
import pytest
from support import BEAM, TRAIN, close, models

import jaxbridge as jb
from jaxbridge.backend.precision import standard_numerics
from jaxbridge.system.modal_system import modal_system

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

RADIUS = 20.0
TRUSS = jb.TrussBeam(
    span=24, mass_per_length=11e3, EI=2.5e10, EA=5e10, aspect_ratio=0.1, truss_EA=8e9, truss_mass_per_length=300,
    damping_ratio=0.015, nonlinear=False, modes=41,
)  # fmt: skip
CURVED = models("curved_modes", radius=RADIUS, angle=None, span=24, modes=20)[0]
SLENDER = {"E": 2e11, "poisson_ratio": 0.3, "density": 7850, "area": 1.0, "I_vertical": 0.004, "shear_coefficient": 0.8}


def semicircle(ends):
    return jb.Arch(radius=RADIUS, angle=np.pi, ends=ends, damping_ratio=0.01, modes=40, **SLENDER)


def statics(bridge, name, at, load_at):
    """Under a unit load: by the influence line, and by the sum over the modes."""

    def compute():
        deck = modal_system(bridge.structure(), bridge.attachments())
        probe, x, load_x = deck.structure.all_probes()[name], *(deck.structure.length * np.array([at, load_at]))
        return probe.influence(x, load_x), deck.project(probe.shapes(x)) @ (deck.shapes(load_x) / deck.omega**2)

    with standard_numerics():
        return [np.ravel(each)[0] for each in jax.jit(compute)()]


def strut_force():
    """Under a unit load at mid-span, by the force method. The ties make a spring of 2 EA sin²α over their length."""
    tie = np.hypot(12, 2.4)
    return 1 / (1 + 48 * 2.5e10 / 24**3 / (2 * 8e9 * (2.4 / tie) ** 2 / tie))


@pytest.mark.parametrize(
    ("bridge", "name", "at", "expected"),
    [
        (TRUSS, "bending_moment", 0.25, 3 * (1 - strut_force())),
        (TRUSS, "shear_force", 0.25, 0.5 * (1 - strut_force())),
        (CURVED, "bending_moment", 0.25, RADIUS * np.sin(0.3) / (2 * np.cos(0.6))),
        (CURVED, "shear_force", 0.25, 0.5),
        # The thrust of a pinned semicircle is 1/π. A clamped one has (4 − π)/(π² − 8), and 0.1106 R at its ends.
        (semicircle("pinned"), "bending_moment", 0.25, RADIUS * ((1 - 0.5**0.5) / 2 - 0.5**0.5 / np.pi)),
        (semicircle("pinned"), "shear_force", 0.25, 0.5**0.5 * (0.5 - 1 / np.pi)),
        (semicircle("clamped"), "bending_moment", 0.25, RADIUS * ((1 - 0.5**0.5) / 2 - 0.5**0.5 * 0.4591 + 0.1106)),
    ],
)
def test_under_a_load_at_mid_span(bridge, name, at, expected):
    by_line, by_modes = statics(bridge, name, at, 0.5)
    close(by_line, expected, 0.005)
    # A sum over the modes converges slowly, which is why the influence line replaces its static part.
    close(by_modes, expected, 0.02 if name == "bending_moment" else 0.15)


def test_a_flat_truss_vibrates_as_a_beam():
    options = {"quantities": ["bending_moment", "shear_force"], "at": [0.1, 0.5]}
    flat = TRUSS.replace(aspect_ratio=0, truss_mass_per_length=0, modes=3)
    found, expected = (jb.run(each, TRAIN.replace(speed=74), **options) for each in (flat, BEAM))
    for name in options["quantities"]:
        close(found[name], expected[name], 0.004)
