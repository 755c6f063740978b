"""A line of mixed bridges under a table of trains: the allowed speeds, bad bridges, and carrying on after a break."""

import json
import warnings

import numpy as np
import openpyxl
import pytest
from support import ROOT, cli, close, read_csv
from test_verification import FATIGUE, SIMPLE, case, situation

import jaxbridge as jb
from jaxbridge.cli import check_command
from jaxbridge.eurocode import assessing
from jaxbridge.eurocode.analysis import plan_cases
from jaxbridge.eurocode.route import allowances
from jaxbridge.eurocode.verification import verify
from jaxbridge.study.check_study import check_inputs, situations_of
from jaxbridge.traffic.fatigue_trains import FATIGUE_TRAINS, MIXES
from jaxbridge.traffic.signature import SimpleSpan, estimate

pytestmark = pytest.mark.slow

STUDY = """
[sweep]
table = "bridges.csv"
[check]
trains = "trains.csv"
material = "prestressed"
track = "ballasted"
line_speed = "250 km/h"
lowest_speed = "200 km/h"
[report]
figures = []
"""
BRIDGES = """name,type,span [m],mass_per_length [t/m],frequency [Hz],axle_count,axle_spacing [m],height [m]
River,beam,27,18,6,,,
Typo,beam,2O,18,6,,,
Heavy,Beam,27,90,6,,,
Ditch,beam,6,60,40,,,
Wall,beam,20,60,9,,,5
"""
TRAINS = """name;train;Top speed (km/h);Service speed (km/h);Trains per day
;HSLM-A;;;
=Express;express.csv;240;200;20
Goods;express.csv;100;;5
"""
RULES = {"material": "prestressed", "track": "ballasted", "line_speed": "250 km/h"}
EXPRESS = "position [m],load [kN]\n" + "".join(f"{24 * k + d},330\n" for k in range(20) for d in (0, 2))


def write_line(folder):
    for name, text in {
        "study.toml": STUDY,
        "bridges.csv": BRIDGES,
        "trains.csv": TRAINS,
        "express.csv": EXPRESS,
    }.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("route")
    result = cli("check", write_line(folder), "--out", folder)
    return folder, result, {(row["name"], row["train"].lstrip("'")): row for row in read_csv(folder / "route.csv")}


def test_a_bad_bridge_is_named_and_the_others_are_kept(line):
    folder, result, _ = line
    rows = {row["name"]: row for row in json.loads((folder / "check.json").read_text(encoding="utf-8"))["bridges"]}
    assert result.exit_code == 2 and "1 of 5 pass" in result.stdout
    assert [rows[name]["verdict"] for name in ("River", "Heavy", "Typo")] == ["fail", "pass", "bad input"]
    for name, cause in {"Typo": "row 3", "Ditch": "N and d of HSLM-B", "Wall": "'beam' has no such key"}.items():
        assert cause in rows[name]["error"] and f"for '{name}'" in result.stderr
    book = openpyxl.load_workbook(folder / "check.xlsx")
    assert [row[0] for row in book["Allowed speeds"].values][1:] == [
        *("River", "Typo", "Heavy", "Ditch", "Wall"),
        "Whole line",
    ]
    assert "Typo: bad input" in (folder / "report.html").read_text(encoding="utf-8")


def test_each_train_has_its_own_allowed_speed_as_a_scan_finds_it(line):
    folder, result, route = line
    bridge = jb.Beam(span=27, mass_per_length=18e3, frequency=6, damping_ratio=0.01, modes=3)
    trains, speeds = ["HSLM-A", folder / "express.csv"], np.arange(100, 300.1, 0.25) / 3.6
    scan = jb.run(
        bridge,
        jb.Forces(),
        {"train": trains, "speed": speeds},
        quantities="acceleration",
        at=np.linspace(0.42, 0.58, 7),
    )
    by_train = scan.acceleration.max("at").values
    hslm, express = by_train[:10, speeds >= 200 / 3.6].max(), by_train[10, (speeds >= 200 / 3.6) & (speeds <= 80.01)]
    found = route["River", "=Express"]
    close(float(found["allowed_speed"]), (200 + 0.25 * np.argmax(express > 3.5)) / 3.6 / 1.2, 3e-3)
    close(float(found["acceleration_over_hslm"]), express.max() / hslm, 0.01)
    assert express.max() > hslm and "HSLM does not cover the acceleration under =Express on " in result.stdout
    # The same axles as a goods train never reach their resonance.
    goods = route["River", "Goods"]
    close([float(goods["allowed_speed"]), float(goods["acceleration"])], [100 / 3.6, by_train[10, :81].max()], 0.03)
    assert (goods["limited_by"], found["limited_by"]) == ("", "acceleration")


def test_a_check_carries_on_only_with_the_same_inputs(tmp_path, monkeypatch, line):
    study, traced, trace = write_line(tmp_path), [], assessing.trace_envelope
    monkeypatch.setattr(
        assessing, "trace_envelope", lambda a, *rest: traced.append(a.situation.name) or trace(a, *rest)
    )
    cli("check", study, "--out", tmp_path)
    first, traced[:] = (tmp_path / "check.csv").read_bytes(), []
    damaged = sorted((tmp_path / ".jaxbridge" / "envelopes").iterdir())[0]
    damaged.write_bytes(damaged.read_bytes()[:-40])
    assert "Carried on" in cli("check", study, "--out", tmp_path).stdout
    assert len(traced) == 1 and (tmp_path / "check.csv").read_bytes() == first

    traced[:] = []
    (tmp_path / "bridges.csv").write_text(
        "\n".join(BRIDGES.replace("27,90", "27,91").splitlines()[:4:3]) + "\nRiver,beam,27,18,6"
    )
    assert cli("check", study, "--out", tmp_path).exit_code == 3
    assert set(traced) == {"Heavy"} and not (tmp_path / ".jaxbridge" / "envelopes").exists()


def test_the_report_is_written_before_the_remedies_are_sought(tmp_path, monkeypatch, line):
    def run_out_of_memory(*_):
        raise MemoryError

    study = write_line(tmp_path)
    study.write_text(STUDY.replace("[report]", "remedies = true\n[report]"))
    monkeypatch.setattr(check_command, "seek_remedies", run_out_of_memory)
    assert cli("check", study, "--out", tmp_path).exit_code == 1
    assert "written before the remedies" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_python_keeps_going_if_asked(line):
    options = {
        "sweep": {"table": line[0] / "bridges.csv"},
        "trains": line[0] / "trains.csv",
        "lowest_speed": "200 km/h",
    }
    with pytest.warns(jb.StudyWarning, match="for '(Typo|Ditch|Wall)'"):
        found = jb.check(None, keep_going=True, **options, **RULES)
    close(
        found.allowed_speed.sel(name="River", route_train="=Express"),
        float(line[2]["River", "=Express"]["allowed_speed"]),
        1e-9,
    )
    assert found.verdict.sel(name="Typo") == "bad input" and found.allowed_speed.sel(name="Typo").isnull().all()


def test_load_effects_that_count_hold_a_train_back():
    train, speeds = jb.Forces(axle_count=20, axle_spacing=16, axle_load=4e5), np.geomspace(50, 80, 95)
    (found,) = allowances(verify([case(SIMPLE, train, speeds=speeds, criteria=["load_effects"])]))
    last = np.argmin(np.abs(speeds - 1.2 * found.allowed))
    ratios = [verify([case(SIMPLE, train, speeds=speeds[: last + k])]).criteria["load_effects"].value for k in (1, 2)]
    assert found.limited_by == "load_effects" and ratios[0] <= 1 < ratios[1]


def test_the_trains_of_annex_d_have_their_published_weights_and_lengths():
    trains = {name: jb.Forces(train=name.lower().replace("-", " ")).train for name in FATIGUE_TRAINS}
    weights = [6630, 5300, 9400, 5100, 21600, 14310, 10350, 10350, 2960, 3600, 11350, 11350]
    lengths = [262.1, 281.1, 385.52, 237.6, 270.3, 333.1, 196.5, 212.5, 134.8, 129.6, 198.5, 212.5]
    beyond_axles = [3.2, 3.9, 9.4, 7, 4, 3.8, 3, 3.5, 4.3, 3.5, 2.9, 3.5]
    close([each["loads"].sum() / 1e3 for each in trains.values()], weights, 1e-12)
    close([each["positions"][-1] for each in trains.values()], np.subtract(lengths, beyond_axles), 1e-9)
    tonnes = [365 * sum(n * trains[name]["loads"].sum() / 1e4 for name, n in mix.items()) for mix in MIXES.values()]
    close(tonnes, 25e6, 0.02)


def runs(bridge, traffic=None, **rules):
    """By range of speeds in km/h, the trains that run over it."""
    with warnings.catch_warnings(action="ignore"):
        analyses = plan_cases([situation(bridge, traffic or jb.Forces(), **rules)])
    return {tuple(round(3.6 * speed) for speed in each.speeds): each.trains for each in analyses}


def test_each_train_runs_over_its_own_speeds_and_a_mix_only_counts_for_fatigue():
    hslm_a = [f"HSLM-A{k}" for k in range(1, 11)]
    assert runs(SIMPLE, trains="heavy mix") == {(144, 300): hslm_a}
    trains = ["HSLM-A", "HSLM-B", "Fatigue-2", {"train": "Fatigue-5", "name": "Ore"}]
    slow = {(144, 192): ["Fatigue-2"], (58, 96): ["Ore"]}
    assert runs(SIMPLE, trains=trains) == {(144, 300): hslm_a} | slow
    row = jb.Forces(axle_count=4, axle_spacing=3)
    assert runs(SIMPLE, row, trains=trains) == {(144, 300): ["HSLM-B", *hslm_a]} | slow
    assert runs(SIMPLE.replace(span=6, frequency=20), row, trains=trains) == {(144, 300): ["HSLM-B"]} | slow
    services = situation(SIMPLE, jb.Forces(), trains=[{"train": "standard mix", "trains_per_day": 134}]).services
    assert [each.trains_per_day for each in services[10:]] == pytest.approx([24, 24, 10, 10, 14, 24, 16, 12])


def test_a_train_is_run_at_its_service_speed():
    assert set(runs(SIMPLE, trains=[{"train": "HSLM-A1", "service_speed": "100 km/h"}])) == {(100, 300)}


def test_no_speed_passes_that_no_train_was_run_at():
    trains = [{"train": "HSLM-A1", "top_speed": "160 km/h"}]
    with pytest.warns(jb.StudyWarning, match="holds only up to 160 km/h"):
        found = jb.check(SIMPLE.replace(mass_per_length=2e5), trains=trains, **RULES)
    close(found.highest_passing_line_speed, 160 / 3.6, 1e-9)


@pytest.mark.usefixtures("quick_compile")
def test_the_damage_of_a_table_of_trains_is_the_sum_of_theirs():
    keys = FATIGUE | {"section_modulus": 0.05, "trains_per_day": None}
    rows = [
        {"train": "Fatigue-2", "trains_per_day": 7},
        {"train": "Fatigue-9", "trains_per_day": 30, "fatigue_only": True},
    ]
    together = verify([case(SIMPLE, jb.Forces(), trains=rows, **keys)], ["fatigue"]).fatigue.damage
    apart = [
        verify(
            [case(SIMPLE, jb.Forces(train=name), **keys | {"trains_per_day": n, "service_speed": f"{v} km/h"})],
            ["fatigue"],
        )
        for name, n, v in (("Fatigue-2", 7, 160), ("Fatigue-9", 30, 120))
    ]
    assert all(each.fatigue.damage > 0 for each in apart)
    close(together, sum(each.fatigue.damage for each in apart), 1e-6)
    with pytest.warns(jb.StudyWarning, match="Fatigue leaves out Fatigue-1"):
        situation(SIMPLE, jb.Forces(), trains=[*rows, "Fatigue-1"], criteria="all", **keys)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"trains": ["HSLM-A", "HSLM-A3"]}, "'HSLM-A3' is listed twice"),
        ({"trains": [{"train": "Fatigue-1", "top_speed": 30, "service_speed": 40}]}, "above top_speed"),
        ({"trains": [{"train": "Fatigue-1", "topspeed": 30}]}, "Did you mean 'top_speed'"),
        ({"trains": [{"train": "Fatigue-1", "name": "HSLM-B"}]}, "which is a load model"),
        ({"trains": [{"name": "Express"}]}, "'Express' has no train"),
        ({"trains": ["HSLM-B"]}, "HSLM-B needs it"),
        ({"trains": "standard mix", "trains_per_day": 50}, "given twice"),
    ],
)
def test_bad_trains_are_refused(rules, message):
    with pytest.raises(jb.InputError, match=message):
        situation(SIMPLE, jb.Forces(), **rules)


def test_the_example_has_beams_a_frame_and_an_exported_deck_and_no_warning():
    study, warned = jb.read_study(ROOT / "configs" / "check_route.toml"), []
    found = situations_of(study, check_inputs(study), warned)
    assert {each.bridge.kind for each in found} == {"beam", "portal_frame", "modal"}
    assert not warned and not any(each.warnings for each in found)


def test_lir_and_der_at_a_resonance_have_closed_forms():
    """Thirty forces, one in each period of the first mode. Each leaves a free vibration that adds to the others."""
    span, train = SimpleSpan("", 20, 2e4, 4, 0.01), jb.Forces(axle_count=30, axle_spacing=18, axle_load=2e5)
    found, k, decay = estimate(span, "", train, np.array([72.0, 160.0])), 18 / 40, np.exp(-2 * np.pi * 0.01)
    one_force = 2e5 / 2e5 * 2 * k / (1 - k**2) * abs(np.cos(np.pi / 2 / k))
    close(found.lir[0], one_force * (1 - decay**30) / (1 - decay), 0.04)
    close(found.der[0], one_force * (1 - decay**30) / (1 - decay), 0.04)
    assert np.isfinite([found.lir, found.der]).all()


def test_signature_lists_where_a_train_exceeds_hslm_and_estimates_the_acceleration(line, tmp_path):
    study = write_line(tmp_path)
    (tmp_path / "bridges.csv").write_text("\n".join(BRIDGES.splitlines()[:2]))
    assert "=Express exceeds the envelope" in cli("signature", study, "--out", tmp_path).stdout
    rows = [row for row in read_csv(tmp_path / "exceedances.csv") if row["train"] == "Goods"]
    (at_24,) = [row for row in rows if float(row["from_wavelength"]) < 24 < float(row["to_wavelength"])]
    hslm = max(jb.signature(jb.Forces(train=f"HSLM-A{k}"), [24]).item() for k in range(1, 11))
    assert float(at_24["largest_ratio"]) >= 40 * 330e3 * np.cos(np.pi / 12) / hslm > 1
    lir = max(float(row["lir"]) for row in read_csv(tmp_path / "estimates.csv") if "Express" in row["train"])
    close(lir, float(line[2]["River", "=Express"]["acceleration"]), 0.1)
