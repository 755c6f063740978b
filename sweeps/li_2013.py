"""Li, Liu, Markine and Han (2013), figures 14, 16, 17 and 19: an endless curved rail on sleepers."""

import math

import xarray as xr
from _figures import draw, options
from yang_2001 import BRIDGE as YANG

import jaxbridge as jb

# G, the shear coefficient, J and the polar inertia are not in the paper: these are typical of a 60 kg/m rail.
TRACK = jb.Track(
    radius=300,
    E="210 GPa",
    G="80.8 GPa",
    shear_coefficient=0.4,
    area=7.6e-3,
    I_vertical=3.04e-5,
    J=2.2e-6,
    polar_inertia=3.55e-5,
    mass_per_length=60,
    damping_ratio=0.01,
    sleeper_spacing=0.6,
    sleeper_mass=186,
    pad_stiffness=4e7,
    pad_damping=5e4,
    bed_stiffness=1e8,
    bed_damping=5e4,
    max_frequency=50,
)
LOAD = jb.Forces(axle_load=1, speed="30 km/h")
RADII = {"R = 300 m": 300, "straight": math.inf}


def response(radius: float, traffic: jb.Forces = LOAD) -> xr.Dataset:
    """9.3 m from where the load starts, which is the middle of the sixteenth bay."""
    history = jb.history(TRACK.replace(radius=radius), traffic)
    return history.assign_coords(time=history.time.copy(data=history.time.values + 15 * 0.6 / traffic.speed))


def main() -> None:
    out, quick = options("li_2013", __doc__)
    beam, vehicle = YANG.replace(E="32.3 GPa"), jb.Forces(axle_load=9.8 * 29.9e3, speed=40)
    deflection = jb.history(beam, vehicle, quantities="displacement").displacement.squeeze()
    closed = deflection.copy(data=jb.curved_beam_response(beam, vehicle, deflection.time)["displacement"])
    draw(out / "figure_14", {"Yang's beam at 40 m/s": {"three harmonics": deflection, "closed form": closed}})

    def compared(responses: dict[str, xr.Dataset], *names: str) -> dict[str, dict[str, xr.DataArray]]:
        names = tuple(name + suffix for name in names for suffix in ("", "_spectrum"))
        return {name.replace("_", " "): {text: each[name] for text, each in responses.items()} for name in names}

    single = {text: response(radius) for text, radius in RADII.items()}
    draw(out / "figure_16", compared(single, "displacement", "velocity", "acceleration"), columns=2)

    curves = {f"R = {radius} m": response(radius).displacement for radius in ([300] if quick else range(300, 701, 100))}
    straight = single["straight"].displacement
    excess = {text: curve.copy(data=curve.values - straight.values) for text, curve in curves.items()}
    draw(out / "figure_17", {"One load of 1 N": curves | {"straight": straight}, "Curved less straight": excess})

    four = LOAD.replace(axle_count=4, axle_spacing=8)
    draw(out / "figure_19", compared({text: response(radius, four) for text, radius in RADII.items()}, "displacement"))


if __name__ == "__main__":
    main()
