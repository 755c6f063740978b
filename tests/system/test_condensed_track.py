"""The track on a deck, against D. Cantero's TTB-2D and against a full model of rail, sleepers and ballast."""

import jax.numpy as jnp
import numpy as np
import pytest
from full_track import cross
from support import BOTH, close, models

import jaxbridge as jb
from jaxbridge.bridges.track_keys import TYPICAL_TRACKS
from jaxbridge.core.quantities import ACCELERATION_TOLERANCE
from jaxbridge.core.request import Case
from jaxbridge.solve.cases import system_of
from jaxbridge.sweep.single_case import run_kernel

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

SPAN = (18, 12e3, 2e10, 0.015, 2)
DECK = jb.Beam(span=18, mass_per_length=12e3, EI=2e10, damping_ratio=0.015, modes=2, typical_track="Zhai")


def test_coaches_against_ttb_2d():
    keys = {"typical_track": "TTB-2D", "rayleigh_damping": True, "damping_ratio": 0.01, "modes": 3}
    bridge = jb.Beam(span=24, mass_per_length=15885.67, EI=7e10, **keys)
    coach = models("ballasted_coaches", pitch_inertia=1_957_888, contact_stiffness=1e12)[1]
    found = jb.run(bridge, coach, {"vehicle_count": [1, 3], "speed": [70, 90]}, quantities=[*BOTH, "body_acceleration"])
    cases = ([0, 1, 1], [0, 0, 1])
    close(found.displacement.values[cases], [1.5119e-3, 2.8476e-3, 2.5751e-3], 0.005)
    # These are the errors of the condensed track that docs/validation.md states.
    close(found.acceleration.values[cases][:2], [0.446, 1.012], 0.03)
    close(found.acceleration.values[cases][2], 1.116, 0.07 + ACCELERATION_TOLERANCE)
    close(found.body_acceleration.values[cases], [0.0282, 0.0552, 0.0537], 0.04)


def test_a_wheelset_resonates_on_a_rough_rail_as_in_the_full_model():
    """Waves of 1.5 m meet that resonance. On a rigid track it would lie four times as high."""
    x = np.linspace(-6, 24, 1001)
    roads = [1e-4 * np.sin(2 * np.pi * x / wave) * np.sin(np.pi * (x + 6) / 30) ** 2 for wave in (1.0, 1.5, 2.5)]
    wheel = {"suspension_stiffness": 2.4e6, "suspension_damping": 2e4, "axle_mass": 1800, "tyre_stiffness": 2.8e9}
    for road in roads:
        car = jb.QuarterCar(body_mass=14e3, speed=70, approach=12, profile={"x [m]": x, "elevation [m]": road}, **wheel)
        found = jb.run(DECK, car, quantities=[*BOTH, "min_contact_force", "max_contact_force"]).squeeze()
        deflection, acceleration, least, greatest = cross(
            TYPICAL_TRACKS["Zhai"], *SPAN, 70, 14e3, *wheel.values(), (x, road)
        )
        close(found.displacement, deflection, 0.003)
        close(found.acceleration, acceleration, 0.03)
        close(found.max_contact_force - found.min_contact_force, greatest - least, 0.06)


def test_a_mass_on_the_track_as_in_the_full_model():
    """On rigid ground, the track under the wheel is the same on the deck and off it."""
    ground = {"subgrade_stiffness": 1e10}
    found = jb.run(DECK.replace(**ground), jb.Masses(axle_mass=15e3, speed=40), quantities=BOTH)
    full = cross(TYPICAL_TRACKS["Zhai"] | ground, *SPAN, 40, 1e-3, 1, 0, 15e3, 1e12, ([0, 1], [0, 0]))
    close(found.displacement, full[0], 0.005)
    close(found.acceleration, full[1], 0.03)


def test_gradients_with_a_track_dashpots_and_overhangs_match_differences():
    """The sweep's longest deck needs more room for sleepers than its first."""
    bridge, train = models("support_dashpots", overhang=0.7, typical_track="Zhai", speed=71)
    base = {"span": 12.1, "overhang": 0.7, "bearing_damping": 8e6, "bed_stiffness": 2e8}
    rows = [base, *(base | {key: base[key] * (1 + change)} for key in base for change in (-1e-3, 1e-3))]
    table = {key: [row[key] for row in [*rows, base | {"span": 45}]] for key in base}
    found = jb.run(
        bridge.replace(EI=1.2e10, **base), train, {"table": table}, quantities=BOTH, gradients=list(base), at=0.3
    )
    assert not found.status.any()
    for name in BOTH:
        values = found[name].values.ravel()
        for k, key in enumerate(base):
            slope = (values[2 * k + 2] - values[2 * k + 1]) / (2e-3 * base[key])
            # Below an elasticity of 0.02, the differences show mainly the error in the peaks.
            assert found[f"d_{name}_d_{key}"][0, 0] == pytest.approx(slope, rel=0.02, abs=4e-4 * values[0] / base[key])


def felt_by_axles(case, places):
    deck = system_of(case).deck
    whole = deck.carried(lambda x: jnp.ones(1))
    return jnp.stack([jnp.concatenate([whole(x), jnp.abs(deck.shapes(x))]) for x in places])


def test_the_sleepers_carry_the_whole_axle_and_lie_still_when_it_comes_back():
    deck, force, places = DECK.replace(span=18.25), jb.Forces(axle_load=1e5, speed=10), np.array([-0.4, 9.0, 18.1])
    forward = run_kernel(felt_by_axles, Case(deck, force, None, 0.0), places)
    backward = run_kernel(felt_by_axles, Case(deck, force, None, 1.0), 18.25 - places)
    close(forward[1, 0], 1, 1e-4)
    close(backward, forward, 1e-8)
    assert DECK.may_be_symmetric(False) and not deck.may_be_symmetric(False)


def test_the_shear_force_is_read_on_both_sides_of_a_sleeper():
    """The figures are those of a full model of the track, under 100 kN at a crawl."""
    deck = DECK.replace(span=4.8, EI=8e9)
    shear = jb.run(deck, jb.Forces(axle_load=1e5, speed=2), quantities="shear_force", at=[0, 0.25, 0.75, 1]).shear_force
    close(shear[1], 57.6e3, 0.01)
    close(shear, shear[::-1], 0.005)


def test_a_measured_frequency_includes_the_track():
    measured = DECK.replace(EI=None, frequency_as_built=6.0)
    close(jb.modes(measured).frequency[0], 6.0, 1e-4)


def test_a_users_parameter_with_the_name_of_a_track_key_lays_no_track():
    @jb.bridge_model
    def pad(pad_stiffness=1e6):
        return jb.Structure(length=1.0, mass=1.0, damping=0.0, stiffness=pad_stiffness, shapes=jnp.cos, wavenumber=1.0)

    close(2 * np.pi * jb.modes(pad()).frequency, 1e3, 1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"typical_track": None, "rail_EI": 1e7, "sleeper_spacing": 0.6}, "pad_stiffness.*missing.*typical_track"),
        ({"typical_track": None, "sleeper_mass": 300}, "rail_EI.*missing"),
        ({"load_spread": 2}, "already spreads"),
        ({"sleeper_spacing": 600}, "sleeper_spacing.*only 1 sleepers"),
        ({"pad_stiffness": 130}, "spreads an axle over 20 sleepers"),
        ({"span": 2000}, "3,334 sleepers"),
        ({"most_sleepers": 30}, "most_sleepers.*31 sleepers"),
    ],
)
def test_an_impossible_track_is_refused(changes, message):
    with pytest.raises(jb.InputError, match=message):
        DECK.replace(**changes).validate()
