"""Yau (2004), figures 4 to 7: a simple beam stiffened by a two-member truss, under twenty axles."""

import numpy as np
from _figures import draw, options

import jaxbridge as jb

BRIDGE = jb.TrussBeam(
    span=24,
    mass_per_length="11 t/m",
    EI="2.5e7 kN*m^2",
    EA="2e7 kN",
    damping_ratio=0.015,
    modes=5,
    aspect_ratio=0.15,
    truss_EA="2e6 kN",
    truss_mass_per_length=100,
    strut_mass_per_length=200,
)
BARE = BRIDGE.replace(aspect_ratio=0, truss_mass_per_length=0)
TRAIN = jb.Forces(axle_count=20, axle_spacing=18, axle_load="270 kN")


def main() -> None:
    out, quick = options("yau_2004", __doc__)
    sweep = {"aspect_ratio": {"start": 0, "stop": 0.5, "step": 0.05 if quick else 0.005}}
    sweep["speed_parameter"] = {"start": 0.05, "stop": 0.6, "num": 64 if quick else 551}
    results = jb.run(BRIDGE, TRAIN, sweep, quantities="drf")
    jb.plot(results)["drf"].savefig(out / "figure_7.png", dpi=150)
    drf = {
        "simple beam": jb.run(BARE, TRAIN, sweep | {"aspect_ratio": [0]}, quantities="drf").drf,
        "h/L = 0.15": results.drf.sel(aspect_ratio=0.15),
    }
    draw(out / "figure_4", {"Dynamic response factor at mid-span": drf})

    def at_resonance(bridge: jb.TrussBeam, speed_parameter: float):
        return jb.history(bridge, TRAIN.replace(speed_parameter=speed_parameter), quantities=["drf", "truss_force"])

    simple, stiffened = at_resonance(BARE, 0.375), at_resonance(BRIDGE, 0.426)
    curves = {"simple beam, S = 0.375": simple.drf, "h/L = 0.15, S = 0.426": stiffened.drf}
    draw(out / "figure_5", {"Mid-span deflection over the bare beam's static one": curves})
    forces = {
        "nonlinear": stiffened.truss_force,
        "linear": at_resonance(BRIDGE.replace(nonlinear=False), 0.426).truss_force,
    }
    draw(out / "figure_6", {"Force in a truss member at resonance": forces})
    print(
        *(f"Peak truss force, {name}: {np.abs(force).max() / 1e3:.1f} kN" for name, force in forces.items()), sep="\n"
    )


if __name__ == "__main__":
    main()
