"""Sweeps, checks and plots of exported decks, against CalculiX's own dynamic analysis and against SciPy."""

import numpy as np
import pytest
from decks import LENGTH, accelerations, grid, plate
from support import BOTH, ROOT, cli, close, read_csv

import jaxbridge as jb
from jaxbridge.readers.exports import files

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]


def test_a_sweep_of_tracks_reads_the_file_once_and_agrees_with_calculix(monkeypatch):
    """The slab is symmetric about its centre, so the south track run backwards mirrors the north one."""
    reads, read_file = [], files.read_file
    monkeypatch.setattr(files, "read_file", lambda path: reads.append(path) or read_file(path))
    expected = np.loadtxt(ROOT / "tests" / "exports" / "calculix_crossing.csv", delimiter=",", skiprows=1)
    north, points = np.array([[0.819, 2.25], [15.819, 2.25]]), expected[:, :2]
    exports = [ROOT / "configs" / "skew_slab" / "slab.frd"]
    slab = jb.Modal(exports=exports, model_units="N m", path=north, gauge=1.5, damping_ratio=0.02)
    axles = jb.Forces(axle_positions=[0, 3, 14, 17], axle_loads=[200e3] * 4, speed=70)
    tracks = {"path": [north.tolist(), ([15, 0] - north).tolist()]}
    results = jb.run(slab, axles, tracks, quantities=BOTH, at=np.vstack([points, [15, 0] - points]))
    for name, column, tolerance in (("displacement", 2, 0.005), ("acceleration", 3, 0.02)):
        found = results[name].transpose("path", "at").values
        close([found[0, :4], found[1, 4:]], [expected[:, column]] * 2, tolerance)
    assert len(reads) == 1
    (axes, _) = jb.plot(results)["acceleration_map"].axes
    assert f"○ {float(results.acceleration.max()):.4g} at x = " in axes.get_title()


def test_a_check_finds_the_peak_beside_the_other_track(tmp_path):
    nodes = grid(17, 9)
    shapes, frequency = plate(nodes)[:2] * (1 - 0.15 * nodes[:, 1]), [5.0, 11.0]
    rows = [
        f"{i},{x},{y},{mode + 1},{frequency[mode]},{shapes[mode, i]}"
        for mode in range(2)
        for i, (x, y, _) in enumerate(nodes)
    ]
    (tmp_path / "deck.csv").write_text("\n".join(["node,x,y,mode,frequency [Hz],uz", *rows]))
    (tmp_path / "study.toml").write_text(
        """
        bridge = { type = "modal", exports = "deck.csv", model_units = "N m", damping_ratio = 0.015 }
        traffic = { type = "forces", axle_positions = [0, 3, 14, 17], axle_loads = [2e5, 2e5, 2e5, 2e5] }
        sweep.path = [{ name = "up", points = [[0, 2], [16, 2]] }, { name = "down", points = [[0, -2], [16, -2]] }]
        check = { material = "reinforced", track = "direct", line_speed = 40, lowest_speed = 47 }
        """
    )
    assert cli("check", tmp_path / "study.toml", "--out", tmp_path / "out").exit_code == 0

    def exact(points):
        return (plate(points)[:2] * (1 - 0.15 * points[:, 1])).T

    x, width = np.linspace(0, LENGTH, 2001), grid(33, 15) * [1, 3.5 / 4, 1]
    found = {row["name"]: row for row in read_csv(tmp_path / "out" / "check.csv")}
    for name, y in (("path = up", 2), ("path = down", -2)):
        loads, speed = exact(np.column_stack([x, y + 0 * x])), float(found[name]["speed"])
        peaks = 2e5 * accelerations(x, loads, exact(width), speed, offsets=(0, 3, 14, 17))
        close(float(found[name]["acceleration"]), peaks.max(), 0.01)
        close(float(found[name]["y"]), width[peaks.argmax(), 1], 1e-6)
    assert "The vertical shapes of the modes over the deck" in (tmp_path / "out" / "report.html").read_text("utf-8")
