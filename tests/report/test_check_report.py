"""One line through the whole verification: its mass cases, its remedies, its workbook, and its report in a browser."""

import json
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from support import cli, close

import jaxbridge as jb
from jaxbridge.study.check_study import check_inputs, situations_of

pytestmark = pytest.mark.slow

STUDY = """
[report]
project = 'Line "12" </style>'
reference = "=B-7"
date = 2031-05-04
figures = ["=River"]
[bridge]
type = "beam"
span = 27
mass_per_length = "24 t/m"
[sweep]
table = "line.csv"
train = ["HSLM-A2", "local.csv"]
[check]
material = "prestressed"
track = "ballasted"
track_defects = "careful"
lowest_speed = "200 km/h"
line_speed = "210 km/h"
remedies = true
"""
TABLE = "name,frequency [Hz],Max mass (t/m),criteria\n=River,7.2,26,deflection\nLane,5,,comfort+twist\n"
LOCAL = "position [m],load [kN]\n" + "".join(f"{18 * k + d},330\n" for k in range(20) for d in (0, 2))
RULES = {"material": "prestressed", "track": "ballasted", "track_defects": "careful"}
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    for name, text in {"study.toml": STUDY, "line.csv": TABLE, "local.csv": LOCAL}.items():
        (folder / name).write_text(text, encoding="utf-8")
    result = cli("check", folder / "study.toml", "--out", folder)
    rows = json.loads((folder / "check.json").read_text(encoding="utf-8"))["bridges"]
    return folder, result, {row["name"]: row for row in rows}


def plain(folder, mass=24e3, stiffness=1, damping=0.01, traffic=None):
    """The check of the river bridge at one mass, which takes no short cuts."""
    bridge = jb.Beam(span=27, mass_per_length=mass, frequency=7.2 * np.sqrt(stiffness * 24e3 / mass))
    sweep, speeds = {"train": ["HSLM-A2", folder / "local.csv"]}, {"lowest_speed": "200 km/h", "line_speed": "210 km/h"}
    return jb.check(bridge.replace(damping_ratio=damping), traffic, sweep=sweep, **RULES, **speeds).squeeze()


def test_two_masses_give_what_two_checks_do(line):
    folder, result, rows = line
    least, greatest, river = plain(folder), plain(folder, 26e3), rows["=River"]
    assert (result.exit_code, river["verdict"], rows["Lane"]["verdict"]) == (3, "fail", "incomplete")
    assert river["mass_case"] == "least" and "Not checked, twist" in result.stdout
    close(river["acceleration"], least.acceleration, 1e-9)
    close(river["highest_passing_speed"], greatest.highest_passing_speed, 1e-3)
    assert greatest.highest_passing_speed < 0.98 * least.highest_passing_speed


@pytest.mark.filterwarnings("ignore:.*own damping")
@pytest.mark.parametrize(("kind", "step"), [("mass", 0.01), ("stiffness", 0.01), ("damping", 0.001)])
def test_a_remedy_mends_the_bridge_and_a_step_less_does_not(line, kind, step):
    folder, _, rows = line

    def passes(amount):
        for mass in (24e3, 26e3):
            changes = {"mass": mass + amount * 24e3, "stiffness": 1 + amount, "damping": 0.01 + amount}
            if plain(folder, **{"mass": mass} | {kind: changes[kind]}).verdict != "pass":
                return False
        return True

    amount = rows["=River"][f"remedy_{kind}"]
    assert passes(amount) and not passes(amount - step)


@pytest.mark.filterwarnings("ignore:.*own damping")
def test_a_refinement_gives_what_a_check_with_it_does(line):
    folder, _, rows = line
    added = (0.0187 * 27 - 0.00064 * 27**2) / (1 - 0.0441 * 27 - 0.0044 * 27**2 + 0.000255 * 27**3) / 100
    river = rows["=River"]
    close(river["refined_by_added_damping"], plain(folder, damping=0.01 + added).acceleration, 3e-3)
    close(river["refined_by_spread"], plain(folder, traffic=jb.Forces(sleeper_spread=0.6)).acceleration, 3e-3)
    assert all(0 < river[f"refined_by_{kind}"] < river["acceleration"] for kind in ("track", "coaches"))


def test_the_workbook_has_engineers_units_and_keeps_text(line):
    folder, _, rows = line
    book = openpyxl.load_workbook(folder / "check.xlsx")
    headings, river, _ = book["Summary"].values
    found = dict(zip(headings, river, strict=True))
    assert (found["Bridge"], found["Twist: utilisation"]) == ("=River", "not checked")
    close(found["Line speed required, km/h"], 210, 1e-9)
    close(found["LM71 sagging, kN·m"], rows["=River"]["lm71_sagging_moment"] / 1e3, 1e-9)
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert (book["Trains"].max_row, book["Remedies"].max_row) == (5, 8)


@pytest.mark.skipif(not (BROWSER and shutil.which("pdftotext")), reason="needs Chromium and Poppler's tools")
def test_the_report_prints_on_full_numbered_a4_pages(line):
    from matplotlib.image import imread

    folder, pdf = line[0], line[0] / "report.pdf"
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--no-pdf-header-footer",
    ]
    files = [f"--user-data-dir={folder / 'profile'}", f"--print-to-pdf={pdf}", (folder / "report.html").as_uri()]
    subprocess.run([BROWSER, *options, *files], check=True, capture_output=True, timeout=300)
    pages = subprocess.check_output(["pdftotext", "-layout", pdf, "-"], encoding="utf-8").split("\f")[:-1]
    for number, page in enumerate(pages, 1):
        assert f"Page {number} of {len(pages)}" in page and 'Line "12" </style>' in page
    assert all(word in pages[0] for word in ("=B-7", "2031-05-04", "Author", "Checker", "210 km/h", "Fatigue"))
    text = re.sub(r"\s+", " ", " ".join(pages))
    assert "344.000 | 330.0" in text and text.count("Results by train") == 2 and "A2.4.4.2.1" in text

    subprocess.run(["pdftoppm", "-r", "25", "-png", pdf, folder / "page"], check=True)
    for path in sorted(folder.glob("page-*.png"))[:-1]:
        ink = imread(path)[..., :3].min(axis=2) < 0.9
        close(ink.shape[0] / ink.shape[1], 297 / 210, 0.01)
        body = ink[: int(0.93 * len(ink))].any(axis=1)
        assert np.flatnonzero(body)[-1] > 0.65 * len(body) and not ink[:, -8:].any()


def test_init_writes_a_check_with_every_criterion(tmp_path):
    assert "jaxbridge check" in cli("init", "--check", tmp_path).stdout
    study = jb.read_study(tmp_path / "study.toml")
    (situation,) = situations_of(study, check_inputs(study), messages := [])
    assert len(situation.rules.counted) == 8 and len(situation.mass_cases()) == 2 and not messages
