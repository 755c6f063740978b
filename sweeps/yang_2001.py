"""Yang, Wu and Yau (2001), figures 5 to 15: a beam curved in plan.

Three harmonics stand in for their finite elements.
"""

from _figures import draw, options

import jaxbridge as jb

# The paper prints E = 32.2 GPa, but its frequencies are those of 33.2 GPa.
BRIDGE = jb.CurvedBeam(
    span=24,
    angle="30 deg",
    E="33.2 GPa",
    poisson_ratio=0.2,
    density="2.4 t/m^3",
    area=9,
    I_vertical=2.43,
    I_lateral=18.75,
    J=21.18,
    damping_ratio=0,
    modes=3,
)
TRAIN = jb.Forces(axle_mass="29.9 t", axle_count=8, axle_spacing=25)
PLANES = ("displacement", "radial_displacement")
# Figure: what it shows, the number of vehicles, their speed in m/s, and the plane.
HISTORIES = {
    5: ("Static deflection, at a crawl", 1, 0.2, 0),
    6: ("One vehicle", 1, 40, 0),
    7: ("One vehicle", 1, 40, 1),
    8: ("Cancellation", 1, 82, 0),
    9: ("Cancellation", 1, 297, 1),
    10: ("Cancellation", 8, 82, 0),
    11: ("Cancellation", 8, 297, 1),
    12: ("Resonance", 8, 128, 0),
    13: ("Resonance", 8, 464, 1),
}


def main() -> None:
    out, quick = options("yang_2001", __doc__)
    for number, (title, count, speed, plane) in HISTORIES.items():
        traffic = TRAIN.replace(axle_count=8 if quick else count, speed=max(speed, 5) if quick else speed)
        integrated = jb.history(BRIDGE, traffic, quantities=PLANES)[PLANES[plane]].squeeze()
        closed = integrated.copy(data=jb.curved_beam_response(BRIDGE, traffic, integrated.time)[PLANES[plane]])
        curves = {"closed form, first mode": closed, "three harmonics": integrated}
        draw(out / f"figure_{number}", {f"{title}: {traffic.axle_count} at {traffic.speed:g} m/s": curves})

    # S is always the vertical plane's. The radial frequency is 3.6 times higher, and so are its resonant speeds.
    sweep = {"speed_parameter": {"start": 0.02, "stop": 3.6, "num": 64 if quick else 2400}}
    results = jb.run(BRIDGE, TRAIN, sweep, quantities=["impact_factor", "radial_displacement"])
    draw(out / "figure_14", {"Eight vehicles": {"": results.impact_factor.sel(speed_parameter=slice(0, 1))}})
    radial = results.speed_parameter * (results.first_frequency / results.radial_first_frequency)
    curve = results.radial_displacement.assign_coords(speed_parameter=radial.values)
    draw(out / "figure_15", {"Eight vehicles, against the radial plane's own S": {"": curve}})


if __name__ == "__main__":
    main()
