"""Every bridge under every traffic, by RK4 and Newmark in turn. Light traffic must act as its weight alone."""

import jax
import pytest
from support import BEAM, ROOT, close, models

import jaxbridge as jb
from jaxbridge.sweep.blocks import CPU
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.plan import Plan

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

TABLES = ROOT / "configs" / "tables"
BRIDGES = {
    "beam": lambda: BEAM.replace(modes=2),
    "truss_beam": lambda: models("truss_modes", modes=2)[0],
    "curved_beam": lambda: models("curved_radius", modes=1, radius=50)[0],
    "arch": lambda: models("arch_force", modes=2, angle=1e-4, span=30)[0],
    "modal": lambda: jb.Modal(mode_table=TABLES / "modes.csv", mode_shapes=TABLES / "shapes.csv"),
}


def light_car():
    car = models("car_straight", speed=40)[1]
    scaled = [name for name in car.parameters if name.endswith(("mass", "inertia", "stiffness", "damping"))]
    return car.replace(**{name: getattr(car, name) / 100 for name in scaled})


def as_forces(car):
    offsets, weights = car.own_axles()
    return jb.Forces(axle_positions=offsets, axle_loads=weights, speed=40)


PAIR = {"axle_positions": [0, 3], "axle_loads": [98.1, 98.1], "speed": 40}
TRAFFIC = {
    "forces": lambda: jb.Forces(**PAIR),
    "masses": lambda: jb.Masses(**PAIR),
    "sprung_mass": lambda: jb.SprungMass(
        body_mass=10, suspension_stiffness=1e3, vehicle_count=2, vehicle_spacing=3, speed=40
    ),
    "half_car": light_car,
}


def peak(bridge, traffic, method):
    """One block, without the estimate or error control: thirty programs must compile in the time that tests have."""
    plan = Plan(Job.build(bridge, traffic, at=0.3, solver=jb.Solver(method=method, time_step=5e-4)), CPU)
    return plan.evaluate(next(plan.tasks()), jax.devices("cpu")[0]).outputs["displacement"]


@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize("bridge", BRIDGES)
def test_light_traffic_tends_to_forces(bridge, traffic):
    way, moving = BRIDGES[bridge](), TRAFFIC[traffic]()
    expected = peak(way, as_forces(moving) if traffic == "half_car" else jb.Forces(**PAIR), "rk4")
    method = ("newmark", "rk4")[(list(BRIDGES).index(bridge) + list(TRAFFIC).index(traffic)) % 2]
    close(peak(way, moving, "newmark" if traffic == "forces" else method), expected, 0.002)
