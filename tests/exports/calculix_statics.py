"""Print configs/skew_slab/statics.csv: CalculiX's static analysis of the example's slab, with an axle at many places.

    python tests/exports/calculix_statics.py PATH_OF_CCX > configs/skew_slab/statics.csv

Loads and displacements go through the elements' own shape functions, so nothing of jaxbridge is used.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from calculix_crossing import ACROSS, ALONG, DECK, SKEW, SPAN, WIDTH, shape_functions

TRACKS, GAUGE, LOAD = {"north": 2.25, "south": -2.25}, 1.5, 100e3
POSITIONS = np.linspace(0, SPAN, 25)
# Over 3 m about these stations, and between rails this far apart.
TWISTED, TWIST_GAUGE = (-1.2, 1.2, 13.8, 16.2), 1.435


def weights(elements, track, station, offset=0.0):
    """Of each node in the point at this station of a track. They are zero off the deck."""
    y, found = TRACKS[track] + offset, np.zeros(elements.max() + 1)
    along, across = (station - SKEW * offset) / SPAN * ALONG, (y / WIDTH + 0.5) * ACROSS
    if 0 <= along <= ALONG:
        i, j = min(int(along), ALONG - 1), int(across)
        found[elements[i * ACROSS + j]] = shape_functions(2 * (along - i) - 1, 2 * (across - j) - 1)
    return found


def records(block):
    lines = re.findall(r"^ -1.*", block.partition("\n -3")[0], re.M)
    return {int(line[3:13]): [float(line[i : i + 12]) for i in range(13, len(line) - 11, 12)] for line in lines}


def solve(ccx, model, loads):
    """By load: the downward displacement of each node of the shell, and σxx by node of the expanded solid."""
    steps = [
        "*STEP\n*STATIC\n*CLOAD, OP=NEW\n"
        + "".join(f"{node}, 3, {-LOAD * each[node]:.3f}\n" for node in np.flatnonzero(each))
        + "*NODE PRINT, NSET=DECK\nU\n*EL FILE\nS, NOE\n*END STEP\n"
        for each in loads
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(model + "".join(steps))
        subprocess.run([ccx, "job"], cwd=folder, check=True, capture_output=True)
        printed, results = (Path(folder, f"job.{suffix}").read_text() for suffix in ("dat", "frd"))
    tables = [re.findall(r"^ +\d+ +\S+ +\S+ +(\S+)$", each, re.M) for each in printed.split("displacements")[1:]]
    first, *blocks = results.split(" -4  STRESS")
    return -np.pad(np.array(tables, float), ((0, 0), (1, 0))), list(map(records, blocks)), records(first)


def main(ccx):
    model = DECK.read_text().partition("*STEP")[0]
    elements = np.loadtxt(re.search(r"\*ELEMENT, .*\n([^*]*)", model)[1].splitlines(), int, delimiter=",")[:, 1:]
    cases = [(track, station) for track in TRACKS for station in POSITIONS]
    loads = [sum(weights(elements, *case, side * GAUGE / 2) for side in (-1, 1)) / 2 for case in cases]
    deflections, stresses, places = solve(ccx, model, loads)
    print(
        "track,load_position [m],load [kN],position [m],section,node,deflection [mm],rotation [mrad],twist [mm],",
        end="",
    )
    print("stress [MPa]")
    for (loaded, station), w, stress in zip(cases, deflections, stresses, strict=True):
        for track, y in TRACKS.items():

            def level(station, offset=0.0, track=track, w=w):
                return 1e3 * weights(elements, track, station, offset) @ w

            start = f"{loaded},{station:g},{LOAD / 1e3:g}"
            print(f"{start},{SPAN / 2:g},{track},,{level(SPAN / 2):.5g},,,")
            for end, inward in ((0, 1e-3), (SPAN, -1e-3)):
                print(f"{start},{end:g},{track},,,{(level(end + inward) - level(end)) / 1e-3:.5g},,")
            for middle in TWISTED:
                tilts = [level(x, TWIST_GAUGE / 2) - level(x, -TWIST_GAUGE / 2) for x in (middle - 1.5, middle + 1.5)]
                print(f"{start},{middle:g},{track},,,,{tilts[1] - tilts[0]:.5g},")
            # The node of the soffit that is nearest to the middle of the track.
            node = min(places, key=lambda n, y=y: np.linalg.norm(np.array(places[n]) - [SPAN / 2 + SKEW * y, y, -1]))
            print(f"{start},{places[node][0] - SKEW * y:.3f},,{node},,,,{stress[node][0] / 1e6:.5g}")


if __name__ == "__main__":
    main(sys.argv[1])
