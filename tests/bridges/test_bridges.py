import math

import numpy as np
import pytest
from reference import simple_span
from scipy.optimize import brentq
from support import BEAM, BOTH, SPEEDS, TRAIN, close, models, sweep

import jaxbridge as jb

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

WAVE_SPEED = math.sqrt(2.5e10 / 11e3)


def phases(bridge):
    """kL of each mode."""
    return 24 * np.sqrt(2 * math.pi * jb.modes(bridge).frequency.values / WAVE_SPEED)


def test_clamped_and_continuous_frequencies():
    close(phases(BEAM.replace(ends="clamped")), [4.730041, 7.853205, 10.995608], 1e-6)
    close(phases(BEAM.replace(span=None, spans=[24, 24])), [math.pi, 3.926602, 2 * math.pi], 1e-6)


def test_skew_supports_restrain_the_ends():
    """Torsion acts on the symmetric mode as an end spring of 2 GJ tan²(skew)/L."""
    spring = 2 * 1e10 * math.tan(0.6) ** 2 / 2.5e10

    def symmetric(x):
        return 2 * x + spring * (math.tan(x / 2) + math.tanh(x / 2))

    close(phases(BEAM.replace(skew=0.6, GJ=1e10))[:2], [brentq(symmetric, 3.15, 4.7), 2 * math.pi], 1e-6)


def test_moments_and_rotations_at_a_crawl_are_exact_with_one_mode():
    crawl, quantities = jb.Forces(axle_load=1e5, speed=0.02), ["bending_moment", "end_rotation"]
    simple = jb.run(BEAM.replace(modes=1), crawl, quantities=quantities, at=[0.25, 0.5])
    close(simple.bending_moment, [1e5 * 24 * 3 / 16, 1e5 * 24 / 4], 5e-4)
    close(simple.end_rotation, 1e5 * 24**2 / (9 * math.sqrt(3) * 2.5e10), 5e-4)
    double = jb.run(BEAM.replace(span=None, spans=[24, 24], modes=1), crawl, quantities=quantities, at=[0.25, 0.5])
    close(double.bending_moment, [1e5 * 24 * 13 / 64, 1e5 * 24 / (6 * math.sqrt(3))], 5e-4)


def test_curved_beam_against_its_closed_forms_and_its_straight_limit():
    bridge, traffic = models("curved_train")
    planes = ["displacement", "radial_displacement"]
    for speed in (40, 127.5, 2 * 24 * 5.0998843):
        moving = traffic.replace(speed=speed)
        history = jb.history(bridge, moving, quantities=planes).squeeze()
        for name, closed in jb.curved_beam_response(bridge, moving, history.time).items():
            # The closed forms lend the first mode the static part of the second.
            assert abs(history[name] - closed).max() < 0.01 * abs(closed).max()
    straight = jb.history(bridge.replace(angle=0), moving, quantities=planes).squeeze()
    expected = simple_span(
        speed=speed,
        mass_per_length=21600,
        EI=33.2e9 * 2.43,
        damping_ratio=0,
        modes=1,
        offsets=25.0 * np.arange(8),
        weight=29.9e3 * 9.81,
    )
    close(abs(straight.displacement).max(), expected["displacement"], 1e-3)
    assert not straight.radial_displacement.any()


def test_a_thin_arch_does_not_lock():
    """An inextensible pinned arch of 60° has ω R² √(m/EI) = 33.63 in its first mode."""
    arch = models("arch_modes", radius=1, angle="60 deg", area=1, I_vertical=1e-9)[0]
    close(2 * math.pi * jb.modes(arch).frequency[0] * math.sqrt(11108 / 70), 33.63, 5e-4)


def test_a_flat_clamped_arch_is_a_clamped_beam():
    arch = models(
        "arch_force",
        angle=0,
        span=24,
        ends="clamped",
        E=2.5e16,
        G=1e16,
        area=1,
        I_vertical=1e-6,
        mass_per_length=11e3,
        modes=2,
    )[0]
    close(phases(arch), [4.730041, 7.853205], 1e-5)


def test_a_tuned_mass_damper_against_scipy():
    bridge = BEAM.replace(damper_mass=4e3, damper_frequency=4, damper_damping_ratio=0.1, damper_position=0.4)
    found = sweep(bridge)
    expected = simple_span(speed=SPEEDS[9], offsets=18.0 * np.arange(6), damper=(4e3, 4, 0.1, 0.4))
    close(found.displacement[9], expected["displacement"], 1e-3)
    close(found.acceleration[9], expected["acceleration"], 5e-3)


def test_our_own_modes_read_back_as_a_modal_bridge(tmp_path):
    modes = jb.modes(BEAM)
    rows = zip(modes.frequency.values, modes.damping_ratio.values, strict=True)
    (tmp_path / "modes.csv").write_text(
        "frequency [Hz],modal_mass [kg],damping\n" + "".join(f"{f},1,{z}\n" for f, z in rows)
    )
    shapes = np.column_stack([modes.x + 100, modes.displacement.T])[::5]
    for name, table in {"path": shapes, "edge": shapes * [1, 0.5, 0.5, 0.5]}.items():
        np.savetxt(tmp_path / name, table, header="position [m]\tmode 1\tmode 2\tmode 3", delimiter="\t", comments="")
    modal = jb.Modal(mode_table=tmp_path / "modes.csv", mode_shapes=tmp_path / "path", output_shapes=tmp_path / "edge")
    found, expected = sweep(modal, at=0.3), sweep(at=0.3)
    for name in BOTH:
        close(2 * found[name], expected[name], 0.002)


@pytest.mark.parametrize(
    ("case", "changes", "message"),
    [
        ("curved_modes", {"angle": "180 deg"}, "tips over"),
        ("arch_force", {"angle": "200 deg"}, "overhangs"),
        ("arch_force", {"angle": None, "radius": 40}, "diameter"),
        ("rail_continuous", {"EI": [1e10, 2e10]}, "number of spans is 3"),
        ("rail_hslm", {"damper_mass": 1e3}, "damper_frequency"),
    ],
)
def test_impossible_bridges_are_refused(case, changes, message):
    with pytest.raises(jb.InputError, match=message):
        jb.modes(models(case, **changes)[0])


def test_a_missing_quantity_lists_what_there_is():
    with pytest.raises(jb.InputError, match=r"no quantity 'twist'.*bending_moment"):
        jb.run(BEAM, TRAIN.replace(speed=50), quantities="twist")
