import jax
import numpy as np
import pytest
from reference import simple_span
from scipy.integrate import quad
from support import BEAM, TRAIN, close, models

import jaxbridge as jb
from jaxbridge.traffic.trains import HSLM_A

pytestmark = pytest.mark.usefixtures("quick_compile")

# Coaches, coach length, bogie spacing and axle load in kN, from EN 1991-2.
HSLM = [
    (18, 18, 2, 170), (17, 19, 3.5, 200), (16, 20, 2, 180), (15, 21, 3, 190), (14, 22, 2, 170),
    (13, 23, 2, 180), (13, 24, 2, 190), (12, 25, 2.5, 190), (11, 26, 2, 210), (11, 27, 2, 210),
]  # fmt: skip
SPRUNG = jb.SprungMass(body_mass=20e3, suspension_stiffness=3e6, suspension_damping=4e4, speed=25)


def axles(traffic):
    with jax.enable_x64(True):
        return [np.asarray(each) for each in traffic.axles()]


@pytest.mark.parametrize(("name", "row"), list(zip(HSLM_A, HSLM, strict=True)))
def test_every_axle_of_hslm_a(name, row):
    coaches, length, bogie, load = row
    head = [3, 11, 3, 3.525, bogie, length - 1.5 * bogie - 1.7625]
    gaps = [*head, *[bogie, length - bogie] * coaches, bogie, *head[::-1]]
    offsets, weights = axles(jb.Forces(train=name.lower()))
    np.testing.assert_allclose(offsets, np.cumsum([0, *gaps]), atol=1e-9)
    assert (weights == load * 1e3).all() and len(weights) == 2 * coaches + 14


def test_hslm_b_reversal_and_spreading():
    assert np.array_equal(axles(jb.Forces(train="HSLM-B", axle_count=3, axle_spacing=4)), [[0, 4, 8], [170e3] * 3])
    pair = jb.Forces(axle_positions=[7, 2], axle_loads=[4, 8])
    assert np.array_equal(axles(pair), [[0, 5], [8, 4]])
    assert np.array_equal(axles(pair.replace(reverse=True)), [[0, 5], [4, 8]])
    assert np.array_equal(axles(pair.replace(sleeper_spread=0.5)), [[0, 0.5, 1, 5, 5.5, 6], [2, 4, 2, 1, 2, 1]])


def test_the_signature_of_equal_axles():
    close(jb.signature(TRAIN, [9, 18, 36]), [6 * 270e3, 6 * 270e3, 270e3], 1e-12)


@pytest.mark.slow
def test_masses_on_a_shaped_deck_against_scipy():
    """Up to four on three modes, and the count of axles is swept."""
    camber = [0.02, -0.004]
    traffic, quantities = (
        jb.Masses(axle_mass=30e3, axle_spacing=7, speed=45),
        ["displacement", "acceleration", "min_contact_force"],
    )
    found = jb.run(BEAM.replace(camber=camber), traffic, {"axle_count": [1, 5]}, quantities=quantities)
    for i, count in enumerate((1, 5)):
        expected = simple_span(
            speed=45, offsets=7.0 * np.arange(count), weight=30e3 * 9.81, inertia=True, camber=camber
        )
        close([found[name][i] for name in quantities], [expected[name] for name in quantities], 0.002)


@pytest.mark.slow
def test_a_stiff_sprung_mass_tends_to_a_moving_mass():
    bridge, stiff = models("car_sprung_mass", mass_per_length=1000, suspension_stiffness=1e11, speed=100)
    found = jb.run(bridge, stiff, quantities=["displacement", "body_acceleration"])
    expected = simple_span(
        speed=100,
        span=25,
        mass_per_length=1000,
        EI=4.86535e10,
        damping_ratio=0,
        modes=7,
        weight=5750 * 9.81,
        inertia=True,
    )
    close(found.displacement, expected["displacement"], 0.002)


@pytest.mark.slow
def test_a_convoy_on_a_measured_profile_against_scipy(tmp_path):
    """The road climbs at 3 %, and is surveyed in chainage and above sea level."""
    x = np.linspace(-12, 48, 31)
    z = 0.03 * x + 2e-3 * np.random.default_rng(3).normal(size=len(x))
    np.savetxt(
        tmp_path / "road.csv",
        np.column_stack([1250 + x, 1e3 * (812 + z)]),
        header="position [m];elevation [mm]",
        delimiter=";",
        comments="",
    )
    convoy = SPRUNG.replace(profile=tmp_path / "road.csv", deck_start=1250, vehicle_spacing=9)
    road = {"profile": (x, z), "gradient": (z[-1] - z[0]) / 60}
    quantities = ["displacement", "body_acceleration", "min_contact_force"]
    found = jb.run(BEAM, convoy, {"vehicle_count": [1, 2]}, quantities=quantities)
    for i, offsets in enumerate(([0.0], [0.0, 9.0])):
        expected = simple_span(speed=25, offsets=offsets, weight=20e3 * 9.81, suspension=(3e6, 4e4), **road)
        close([found[name][i] for name in quantities], [expected[name] for name in quantities], 0.002)


@pytest.mark.parametrize(
    ("name", "spectrum", "band"),
    [
        ("ISO-B", lambda n: 64e-6 * (n / 0.1) ** -2, (1 / 90, 1 / 0.35)),
        (
            "German-low",
            lambda w: 4.032e-7 * 0.8246**2 / ((w**2 + 0.0206**2) * (w**2 + 0.8246**2)),
            (2 * np.pi / 150, 2 * np.pi / 3),
        ),
    ],
)
def test_a_drawn_profile_has_the_variance_of_its_spectrum(name, spectrum, band):
    x = np.linspace(0, 4096 * (0.35 if name == "ISO-B" else 3), 50_000, endpoint=False)
    with jax.enable_x64(True):
        draw = jax.jit(lambda seed: jax.vmap(SPRUNG.replace(roughness=name, seed=seed).road().height)(x))
        first, second = np.asarray(draw(1.0)), np.asarray(draw(2.0))
    close(first.var(), quad(spectrum, *band)[0], 0.01)
    assert abs(np.corrcoef(np.diff(first), np.diff(second))[0, 1]) < 0.15


@pytest.mark.slow
def test_seeds_are_an_axis_and_lift_off_is_reported():
    with pytest.warns(jb.StudyWarning, match="lift off"):
        found = jb.run(BEAM, SPRUNG.replace(roughness="ISO-E", approach=10), {"seed": [1, 2, 3]})
    assert len(set(found.displacement.values.ravel())) == 3 and found.min_contact_force.min() < 0


@pytest.mark.slow
def test_a_car_starts_and_ends_in_equilibrium_with_its_parts_named():
    history = jb.history(*models("car_straight", modes=2, speed="88 km/h")).squeeze()
    close(history.contact_force.isel(time=0).sum(), 9.81 * (1794.4 + 87.15 + 140.4 + 150), 1e-9)
    relative = history.front_axle_displacement - history.contact_displacement.sel(axle=1)
    np.testing.assert_allclose(history.front_axle_relative_displacement, relative, atol=1e-9)
    assert history.pitch_acceleration.units == "rad/s^2"
    assert {"vehicle_motion", "vehicle_acceleration", "contact", "history", "spectrum"} == set(jb.plot(history))
