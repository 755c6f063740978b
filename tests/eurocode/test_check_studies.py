"""`modes`, `history` and `signature` on a study that leaves the speeds, modes, damping and trains to the check."""

import pytest
from support import cli, close, read_csv

import jaxbridge as jb

pytestmark = pytest.mark.slow

CHECK = '[bridge]\ntype = "beam"\n[sweep]\ntable = "line.csv"\n[check]\ntrack = "Ballasted"\n'
HEADER = "Bridge,Chainage (km),Span (m),Mass (t/m),f1 (Hz),Deck type,Line speed (km/h),Train,Axles,Axle spacing (m)\n"
RIVER = "River,12.3,27,24,6.5,Prestressed concrete,300,,,\n"
CULVERTS = "Culvert,14.1,6,60,40,Filler beam,160,HSLM-B,4,3.5\nDitch,15.0,5,60,45,Filler beam,160,HSLM-B,5,3\n"


def test_modes_and_signatures_of_a_mixed_line(study, tmp_path):
    study(HEADER + RIVER + CULVERTS, name="line.csv")
    assert cli("modes", study(CHECK), "--out", tmp_path).exit_code == 0
    rows = [row for row in read_csv(tmp_path / "modes.csv") if row["name"] == "Culvert"]
    # A simple span has frequencies n² f₁, and a filler beam 1.5 + 0.07 (20 − L) per cent of damping.
    found = [[float(row[name]) for row in rows] for name in ("frequency", "modal_damping_ratio")]
    close(found, [[40, 160, 360], [0.0248] * 3], 1e-9)
    assert cli("signature", study(CHECK), "--out", tmp_path).exit_code == 0
    trains = {row["train"] for row in read_csv(tmp_path / "signature.csv")}
    assert trains == {*(f"HSLM-A{k}" for k in range(1, 11)), "HSLM-B", "HSLM-B on Ditch"}


def test_history_is_that_of_the_governing_crossing(study, tmp_path):
    study(HEADER + RIVER, name="line.csv")
    cli("check", study(CHECK), "--out", tmp_path)
    (verdict,) = read_csv(tmp_path / "check.csv")
    assert verdict["chainage"] == "12.3"
    for choices in ([], ["--case", "row=River", "--case", f"speed={verdict['speed']}"]):
        assert f"River, {verdict['train']}," in cli("history", study(CHECK), "--out", tmp_path, *choices).output
        peak = max(abs(float(row["acceleration"])) for row in read_csv(tmp_path / "history.csv"))
        close(peak, float(verdict["acceleration"]), 0.01)


def test_every_incomplete_bridge_is_named_at_once(study):
    table = study(HEADER + RIVER.replace("6.5", "") + CULVERTS.replace("Filler beam", "", 1), name="line.csv")
    with pytest.raises(jb.InputError, match=r"EI: for 'River', .*missing.*\nmaterial: for 'Culvert', .*missing"):
        jb.check(jb.Beam(), sweep={"table": table}, track="ballasted")
