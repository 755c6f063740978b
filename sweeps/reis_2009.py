"""Reis and Pala (2009), figures 3 and 4: a heavy moving mass on a slightly curved beam."""

from _figures import draw, options

import jaxbridge as jb

BRIDGE = jb.Beam(span=10, mass_per_length=100, EI=2.76e7, viscous_damping=1000, modes=4)
MASS = jb.Masses(axle_mass=1000)
# The paper's A₀ is minus the camber.
CAMBERS = {"concave": -0.1, "straight": 0.0, "convex": 0.1}
TERMS = {
    "weight alone": {"inertia": False, "coriolis": False, "centripetal": False},
    "with inertia": {"coriolis": False, "centripetal": False},
    "with inertia and Coriolis": {"centripetal": False},
    "all terms": {},
}


def deflection(camber: float, speed: float, **terms: bool):
    """At mid-span, while the mass is on the beam."""
    history = jb.history(BRIDGE.replace(camber=camber), MASS.replace(speed=speed, **terms), quantities="displacement")
    return history.displacement.sel(time=slice(0, BRIDGE.span / speed))


def main() -> None:
    out, quick = options("reis_2009", __doc__)
    speeds = [25] if quick else [10, 25, 50]
    draw(out / "figure_3", {f"{v} m/s": {name: deflection(c, v) for name, c in CAMBERS.items()} for v in speeds})
    draw(
        out / "figure_4",
        {f"Convex, {v} m/s": {name: deflection(0.1, v, **t) for name, t in TERMS.items()} for v in speeds},
    )


if __name__ == "__main__":
    main()
