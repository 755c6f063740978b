"""Every entry point goes through one `solve`, so all give the same answer to the promised accuracy."""

import numpy as np
import pytest
from support import BEAM, BOTH, TRAIN, close, models

import jaxbridge as jb
from jaxbridge.eurocode.analysis import plan_analysis
from jaxbridge.eurocode.criteria.influence import influence_of
from jaxbridge.eurocode.criteria.superposition import TrainCrossing
from jaxbridge.eurocode.rules.settings import Rules
from jaxbridge.eurocode.situations import design_situations

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

# Each of two answers may be off by half of this.
TOLERANCES = {"displacement": 0.004, "acceleration": 0.02}
AT = [0.4, 0.5]


def beam(random):
    sizes = {"span": random.uniform(12, 30), "mass_per_length": random.uniform(8e3, 20e3)}
    return jb.Beam(frequency=random.uniform(3, 9), damping_ratio=10 ** random.uniform(-2.3, -1), modes=3, **sizes)


def damper(random):
    ranges = {"mass": (1e3, 8e3), "frequency": (3, 9), "damping_ratio": (0.02, 0.2), "position": (0.2, 0.8)}
    return {f"damper_{name}": random.uniform(*ends) for name, ends in ranges.items()}


def axles(random):
    ranges = {"axle_spacing": (5, 25), "axle_load": (100e3, 250e3), "speed": (20, 110)}
    return {"axle_count": 3} | {name: random.uniform(*ends) for name, ends in ranges.items()}


def forces_on_bearings(random):
    stiffness = {"EI": 10 ** random.uniform(10, 11), "bearing_stiffness": 10 ** random.uniform(8.5, 10)}
    return beam(random).replace(frequency=None, **stiffness), jb.Forces(**axles(random))


def vehicle_on_a_truss_with_a_damper(random):
    truss, _ = models("truss_drf", aspect_ratio=random.uniform(0.02, 0.1), modes=2, **damper(random))
    suspension = {"suspension_stiffness": random.uniform(1e6, 5e6), "suspension_damping": random.uniform(0, 5e4)}
    return truss, jb.SprungMass(body_mass=random.uniform(5e3, 20e3), speed=random.uniform(20, 60), **suspension)


def peaks_by_entry_point(bridge, traffic):
    options = {"quantities": BOTH, "at": AT}
    history = jb.history(bridge, traffic, **options)
    # Just after each sample too, since the acceleration jumps as an axle steps onto a deck on bearings.
    response = jb.response(
        bridge, traffic, np.resize(np.r_[history["time"], history["time"] + 1e-9], 30_000), **options
    )
    return {
        "run": jb.run(bridge, traffic, **options),
        "crossing": jb.crossing(bridge, traffic, **options),
        "history": {name: abs(history[name]).max("time") for name in BOTH},
        "response": {name: np.abs(response[name]).max(axis=0) for name in BOTH},
    }


@pytest.mark.parametrize("draw", [forces_on_bearings, vehicle_on_a_truss_with_a_damper])
def test_the_entry_points_agree_on_drawn_cases(draw):
    for seed in range(5):
        found = peaks_by_entry_point(*draw(np.random.default_rng(seed)))
        for peaks in found.values():
            for name, tolerance in TOLERANCES.items():
                close(peaks[name], found["run"][name], tolerance)


def test_a_deck_so_damped_that_only_the_fallback_follows_it():
    bridge = BEAM.replace(EI=2.5e8, damping_ratio=60)
    for peaks in peaks_by_entry_point(bridge, TRAIN.replace(speed=100)).values():
        # By SciPy.
        close(peaks["displacement"][..., 1], 5.775e-3, 0.002)


def test_a_history_has_the_jump_as_an_axle_steps_onto_bearings():
    models = BEAM.replace(bearing_stiffness=3.5e8), TRAIN.replace(axle_count=3, speed=28)
    history, peaks = (each(*models, quantities=BOTH, at=AT)["acceleration"] for each in (jb.history, jb.run))
    close(abs(history).max("time"), peaks, 0.005)


def test_a_fit_finds_the_values_behind_a_history():
    random = np.random.default_rng(7)
    bridge, traffic = beam(random), jb.Forces(**axles(random))
    times = np.arange(1200) / 200
    signal = jb.response(bridge, traffic, times - 1, at=0.4)["displacement"][:, 0]
    record = {"time [s]": times, "D1 [m]": signal + 1e-3 * signal.std() * random.normal(size=len(times))}
    found = jb.fit(bridge.replace(frequency=1.03 * bridge.frequency), traffic, record, parameters=["frequency"], at=0.4)
    close(found.values["frequency"], bridge.frequency, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_load_effects_of_the_check_are_those_of_a_run(seed):
    random = np.random.default_rng(seed)
    bridge, traffic = beam(random).replace(damping_ratio=None, modes=None), jb.Forces(**axles(random))
    rules = Rules(material="steel", track="ballasted", line_speed="250 km/h")
    (situation,) = design_situations(bridge, traffic.replace(speed=None), rules, (), jb.Solver(), "bridge", [])
    analysis = plan_analysis(situation)
    influence, direction = influence_of(analysis), analysis.directions[0]
    lines = influence.lines["moment"]
    middle = np.abs(lines.x - bridge.span / 2).argmin()
    crossing = TrainCrossing(influence, lines, direction, 0, traffic.speed, tail=bridge.span)
    peak = jb.run(direction.job.bridge, traffic, quantities="bending_moment", at=lines.x[middle] / bridge.span)
    close(crossing.extremes(traffic.speed)[:, middle].max(), peak["bending_moment"], 0.005)
