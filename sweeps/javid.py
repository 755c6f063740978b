"""Javid, Esmailzadeh and Younesian, table 2 and figures 6 and 7: a half car on a straight beam and on an arch."""

import math

from _figures import draw, options

import jaxbridge as jb

# The paper's reference column holds for κG/E = 0.3.
SMALL_ARCH = jb.Arch(
    radius=0.75,
    angle="90 deg",
    E="70 GPa",
    G="25.2 GPa",
    shear_coefficient=5 / 6,
    mass_per_length=11108,
    area=4,
    I_vertical=0.01,
    damping_ratio=0,
    modes=10,
)
BEAM = jb.Beam(span=100, mass_per_length=20000, EI=207e9 * 0.174, viscous_damping=1750, modes=6)
ARCH = jb.Arch(
    span=100,
    angle="60 deg",
    E="207 GPa",
    G="79.6 GPa",
    shear_coefficient=5 / 6,
    mass_per_length=20000,
    area=4.94,
    I_vertical=0.174,
    viscous_damping=1750,
    modes=8,
)
CAR = jb.HalfCar(
    body_mass=1794.4,
    pitch_inertia=3443.05,  # printed as 443.05
    front_axle_mass=87.15,
    rear_axle_mass=140.4,
    driver_mass=75,
    passenger_mass=75,
    front_suspension_stiffness=66824.4,
    rear_suspension_stiffness=18615,
    front_suspension_damping=1190,
    rear_suspension_damping=1000,
    tyre_stiffness=101115,
    tyre_damping=14.6,
    seat_stiffness=14000,
    seat_damping=62.1,
    front_distance=1.271,
    rear_distance=1.716,
    driver_distance=0.481,
    passenger_distance=1.313,
)
PARTS = ("driver", "passenger", "body", "front_axle", "rear_axle")


def table_2():
    """λ = ω l² √(m/EI), with l the length of the axis."""
    arch = SMALL_ARCH
    scale = (arch.radius * arch.angle) ** 2 * math.sqrt(arch.mass_per_length / (arch.E * arch.I_vertical))
    return (2 * math.pi * scale * jb.modes(arch).frequency).rename("lambda")


def main() -> None:
    out, quick = options("javid", __doc__)
    table_2().to_series().to_csv(out / "table_2.csv", float_format="%.3f")
    straight = jb.history(BEAM.replace(modes=2) if quick else BEAM, CAR.replace(speed="88 km/h"))
    draw(
        out / "figure_6", {part: {"": straight[f"{part}_displacement"].rename("downward")} for part in PARTS}, columns=2
    )
    arched = jb.history(ARCH.replace(modes=2) if quick else ARCH, CAR.replace(speed=10))
    kinds = {"absolute": "displacement", "relative to the deck": "relative_displacement"}
    panels = {
        f"{part}, {text}": {"": arched[f"{part}_{kind}"].rename("downward")}
        for part in PARTS
        for text, kind in kinds.items()
    }
    draw(out / "figure_7", panels, columns=2)


if __name__ == "__main__":
    main()
