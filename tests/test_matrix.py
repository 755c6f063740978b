"""Every bridge under every traffic, by RK4 and by Newmark. Light traffic must act as its weight alone."""

import functools

import pytest
from support import BEAM, ROOT, close, models

import jaxbridge as jb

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


@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize("bridge", BRIDGES)
def test_light_traffic_tends_to_forces(bridge, traffic):
    run = functools.partial(jb.run, BRIDGES[bridge](), at=0.3)
    moving = TRAFFIC[traffic]()
    expected = run(as_forces(moving) if traffic == "half_car" else jb.Forces(**PAIR), solver=jb.Solver(method="rk4"))
    for method in ("rk4", "newmark"):
        close(run(moving, solver=jb.Solver(method=method)).displacement, expected.displacement, 0.002)
