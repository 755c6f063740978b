import math

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.signal import find_peaks
from support import close, models

import jaxbridge as jb
from jaxbridge.track.transfer import system_matrix, wave_response

pytestmark = pytest.mark.slow

TRACK, LOAD = models("track_radius", radius=300)


def by_space_harmonics(track, omega, wavenumber, at, terms=4000):
    """The same response as a sum of waves, from the energies. Fasteners may resist twist."""
    d, curvature, lossy = track.sleeper_spacing, 1 / track.radius, 1 + 2j * track.damping_ratio
    k = wavenumber + 2 * np.pi / d * np.arange(-terms, terms + 1)
    slope, one = -1j * k, np.ones_like(k)
    strains = [
        (track.E * track.I_vertical * one, [0 * k, slope, -curvature * one]),
        (track.G * track.J + track.E * (track.warping_constant or 0) * k**2, [0 * k, curvature * one, slope]),
        (track.shear_coefficient * track.G * track.area * one, [slope, -one, 0 * k]),
    ]
    stiffness = lossy * sum(np.einsum("n,in,jn->nij", rigidity, np.conj(b), b) for rigidity, b in strains)
    mass = track.mass_per_length * np.diag([1, track.I_vertical / track.area, track.polar_inertia / track.area])
    free = np.linalg.inv(stiffness - omega**2 * mass)
    pad = track.pad_stiffness + 1j * omega * track.pad_damping
    bed = track.bed_stiffness + 1j * omega * track.bed_damping - omega**2 * track.sleeper_mass
    springs = np.diag([pad * bed / (pad + bed), 0, track.twist_stiffness]) / d
    reaction = springs @ np.linalg.solve(np.eye(3) + free.sum(0) @ springs, free[terms, :, 0])
    return free[terms, 0, 0] * np.exp(-1j * wavenumber * at * d) - np.exp(-1j * k * at * d) @ (free @ reaction)[:, 0]


def test_warping_and_twist_springs_against_space_harmonics():
    solve = jax.jit(wave_response)
    for warping, omega, wavenumber in [(2e-8, 30.0, 0.7), (1e-5, 900.0, -4.0), (0.0, 6000.0, 40.0)]:
        track = TRACK.replace(radius=4, warping_constant=warping, twist_stiffness=3e5)
        with jax.enable_x64(True):
            found = complex(solve(track, omega, wavenumber, 0.3))
        close(found, by_space_harmonics(track, omega, wavenumber, 0.3), 2e-4)


def close_sleepers():
    """A stiff-in-shear rail on sleepers 2 cm apart, and its static flexibility as a beam on an elastic foundation."""
    track = TRACK.replace(radius=math.inf, shear_coefficient=1e4, damping_ratio=0, sleeper_spacing=0.02, sleeper_mass=0)
    track = track.replace(pad_stiffness=2e6, bed_stiffness=2e6, pad_damping=10, bed_damping=10)
    return track, (5e7 / (4 * 210e9 * 3.04e-5)) ** 0.25 / (2 * 5e7)


def test_close_sleepers_are_an_elastic_foundation():
    track, flexibility = close_sleepers()
    close(jb.run(track, LOAD.replace(speed=2)).displacement, 1e5 * flexibility, 1e-3)
    frequencies = np.array([0, 60, 120])
    softening = 1 - 60 * (2 * np.pi * frequencies) ** 2 / 5e7
    close(abs(jb.receptance(track, frequencies)), flexibility * softening**-0.75, 0.01)


def test_a_slow_harmonic_load_meets_the_receptance():
    found = jb.run(TRACK, LOAD.replace(speed=0.5, load_frequency=30))
    close(found.displacement, 1e5 * abs(jb.receptance(TRACK, 30)), 2e-3)


def test_the_spectrum_shows_the_sleeper_passing_frequency():
    history = jb.history(TRACK, LOAD, at=0).squeeze()
    # Each multiple is a peak, followed by a side lobe.
    peaks = history.frequency.values[find_peaks(history.displacement_spectrum.values)[0]]
    assert peaks[::2] == pytest.approx([13.9, 27.8, 41.7], abs=0.15)
    close(abs(history.displacement).max(), 0.0012764418, 1e-3)


def test_the_same_matrix_gives_yangs_curved_beam():
    """Simply supported, it is a Timoshenko beam: a little softer than Yang's 32.04 rad/s."""
    section = {"E": 33.2e9, "G": 33.2e9 / 2.4, "area": 9, "I_vertical": 2.43, "J": 21.18, "polar_inertia": 21.18}
    beam = TRACK.replace(
        **section, radius=45.84, mass_per_length=21600, damping_ratio=0, sleeper_spacing=24, shear_coefficient=5 / 6
    )
    matrix = jax.jit(system_matrix)

    def determinant(omega):
        # u, φ and the moment vanish at both ends.
        with jax.enable_x64(True):
            return np.linalg.det(expm(np.asarray(matrix(beam, omega)[0]).real)[np.ix_([0, 2, 4], [1, 3, 5])])

    assert 0.985 < brentq(determinant, 20, 45) / 32.04 < 0.997


def test_traffic_that_it_cannot_carry():
    with pytest.raises(jb.InputError, match="cannot carry 'masses'"):
        jb.run(TRACK, jb.Masses(axle_mass=1e4, speed=10))
    with pytest.raises(jb.InputError, match="no modes"):
        jb.modes(TRACK)
