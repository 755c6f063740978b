"""The numbers that the five papers print, beside ours: the table in docs/validation.md."""

import math
from collections.abc import Iterator

import javid
import li_2013
import numpy as np
import yang_2001
import yau_2004
from _figures import options
from scipy.signal import find_peaks

import jaxbridge as jb

# The paper, the quantity, its printed value, and ours.
Row = tuple[str, str, float, float]


def yau() -> Iterator[Row]:
    bridges = (("bare beam", yau_2004.BARE, 0.375, 292), ("h/L = 0.15", yau_2004.BRIDGE, 0.426, 333))
    for name, bridge, resonance, speed in bridges:
        sweep = {"aspect_ratio": [bridge.aspect_ratio], "speed_parameter": np.linspace(0.35, 0.45, 256)}
        results = jb.run(bridge, yau_2004.TRAIN, sweep, quantities="drf").squeeze()
        yield "Yau", f"S at the highest DRF, {name}", resonance, float(results.drf.idxmax())
        yield "Yau", f"Resonant speed, {name}, km/h", speed, 3.6 * float(results.resonance_speed)
    yield "Yau", "ω₀/ω₁ at h/L = 0.15", 1.14, float(results.first_frequency * 2 * bridge.span / results.unit_speed)


def yang() -> Iterator[Row]:
    paper, bridge = "Yang, Wu, Yau", yang_2001.BRIDGE
    for modes, kind, printed in ((1, "one harmonic", (32.10, 115.4)), (3, "their finite elements", (32.24, 116.61))):
        shapes = jb.modes(bridge.replace(modes=modes))
        omega, radial = 2 * math.pi * shapes.frequency.values, abs(shapes.displacement).max("x").values == 0
        found = omega[~radial][0], omega[radial][0]
        for plane, theirs, ours in zip(("Vertical", "Radial"), printed, found, strict=True):
            yield paper, f"{plane} ω₁, {kind}, rad/s", theirs, ours
    for plane, ours, cancels, resonates in zip(("Vertical", "Radial"), found, (82, 297), (128, 464), strict=True):
        yield paper, f"{plane} cancellation speed, m/s", cancels, ours * bridge.span / (3 * math.pi)
        yield paper, f"{plane} resonant speed, m/s", resonates, ours * yang_2001.TRAIN.axle_spacing / (2 * math.pi)


def arch() -> Iterator[Row]:
    printed = (29.280, 33.305, 67.124, 79.971, 107.851, 144.618, 156.666, 190.477, 225.361, 234.524)
    for mode, (theirs, ours) in enumerate(zip(printed, javid.table_2().values, strict=True), 1):
        yield "Javid et al.", f"λ of mode {mode}, table 2, column [14]", theirs, ours


def li() -> Iterator[Row]:
    spectrum = li_2013.response(300).acceleration_spectrum.squeeze()
    peaks = spectrum.frequency.values[find_peaks(spectrum.values)[0]]
    # The first is the passing of the load itself.
    for printed, ours in zip((14, 28, 42), peaks[1:], strict=True):
        yield "Li et al.", "A peak of the acceleration spectrum, Hz", printed, round(ours, 1)


def main() -> None:
    out, _ = options("validation", __doc__)
    lines = ["| Paper | Quantity | Printed | Ours | Difference |", "|---|---|--:|--:|--:|"]
    for paper, quantity, printed, ours in (*yau(), *yang(), *arch(), *li()):
        lines.append(
            f"| {paper} | {quantity} | {printed:g} | {ours:.5g} | {round(100 * (ours / printed - 1), 2) + 0:+.2f} % |"
        )
    (out / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
