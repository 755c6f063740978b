import json

import numpy as np
import pytest
from support import ROOT, cli, close, read_csv

import jaxbridge as jb
from jaxbridge.eurocode.rules.settings import Rules, cut_off

pytestmark = pytest.mark.slow

CHECK = """
[bridge]
type = "beam"
[sweep]
table = "bridges.csv"
[check]
track = "ballasted"
line_speed = "300 km/h"
"""
HOSTILE = "=1+1<script>$\\oops$"
TABLE = f"""name;span [m];mass_per_length [t/m];frequency [Hz];material
Heavy;30;60;7,5;reinforced
{HOSTILE};27;24;6,5;prestressed
"""


def test_the_rules():
    steel = Rules(material="steel", track="direct", line_speed=50, added_damping=True, track_defects="careful")
    close([steel.damping(10), steel.damping(25), steel.limit, steel.top_speed], [0.0175, 0.005, 5, 60], 1e-12)
    close(steel.replace(material="reinforced").damping(10), 0.022, 1e-12)
    close(steel.extra_damping(15), 0.1365 / 0.209125 / 100, 1e-9)
    assert steel.extra_damping(29.5) == steel.extra_damping(40) == 0
    close(steel.defect_factor(10, 8, np.array([11, 44])), 1 + 0.56 / np.e / 2 * np.array([0.5, 1]), 1e-12)
    assert [cut_off(np.array(f)) for f in ([2, 8, 18, 32], [5, 20, 45, 80], [25, 26, 27])] == [30, 45, 37.5]


def test_a_table_is_ranked_and_no_peak_hides(study, tmp_path):
    study(TABLE, name="bridges.csv")
    result = cli("check", study(CHECK), "--out", tmp_path)
    worst, best = json.loads((tmp_path / "check.json").read_text())["bridges"]
    assert result.exit_code == 3
    assert (worst["name"], worst["verdict"], best["verdict"], worst["modes"]) == (HOSTILE, "fail", "pass", 3)

    bridge = jb.Beam(span=27, mass_per_length=24e3, frequency=6.5, damping_ratio=0.01, modes=3)
    scan = jb.run(
        bridge,
        jb.Forces(),
        {"train": "HSLM-A", "speed": np.linspace(40, 100, 1201)},
        quantities="acceleration",
        at=np.linspace(0.42, 0.58, 7),
    )
    envelope = scan.acceleration.max(["train", "at"])
    close(worst["acceleration"], envelope.max(), 0.003)
    assert worst["train"] == scan.acceleration.max(["speed", "at"]).idxmax()
    assert worst["speed"] == pytest.approx(envelope.idxmax().item(), abs=0.15)
    assert worst["highest_passing_speed"] == pytest.approx(envelope.speed[envelope > 3.5][0].item(), abs=0.1)

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page and 'src="http' not in page
    assert page.count("data:image/png") == 8 and "2003" in page
    assert read_csv(tmp_path / "check.csv")[0]["name"] == "'" + HOSTILE


def test_a_modal_bridge_keeps_its_own_damping_and_says_so():
    modal = jb.read_study(ROOT / "configs" / "modal.toml")
    with pytest.warns(jb.StudyWarning) as caught:
        found = jb.check(modal.bridge, modal.traffic, material="steel", track="direct", line_speed=50)
    assert any("above the code's" in str(each.message) for each in caught)
    assert any("mode table ends at 20 Hz" in str(each.message) for each in caught)
    assert (found.damping_ratio.item(), found.verdict.item()) == (pytest.approx(0.015), "pass")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Heavy;30", "Heavy;6", "for 'Heavy', HSLM-A applies from 7 m"),
        ("reinforced", "timber", "row 2"),
        ("material", "materal", "material"),
    ],
)
def test_bad_tables_are_refused(study, old, new, message):
    study(TABLE, (old, new), name="bridges.csv")
    result = cli("check", study(CHECK))
    assert result.exit_code == 2 and message in result.output
