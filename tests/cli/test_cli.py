import errno
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import ROOT, STUDY, cli, close, read_csv, sweep

import jaxbridge as jb
from jaxbridge.cli import setup
from jaxbridge.study import writers
from jaxbridge.study.study_file import job_of

SPEED = "speed = { start = 30, stop = 105, num = 16 }"
BAD = [
    ("span = 24", "spam = 24", "spam: .*Did you mean 'span'"),
    ("span = 24", 'span = "24 kg"', "span: 'kg' cannot be converted to m"),
    ("span = 24", "span = 24 m", "line 4, span: .*in quotes"),
    ("span = 24", "span = nan", "span: nan is not allowed"),
    ("span = 24", "span = 24\nspan = 25", "span: it is given twice"),
    ("span = 24", "span = 24\nfrequency = 4", "frequency: .*given twice"),
    ("span = 24", "span = 24\nspeed = 4", r"speed: .*Move it to \[traffic\]"),
    ("span = 24", "", "span: .*missing"),
    ('"11 t/m"', "-11", "mass_per_length: -11.0 is not allowed"),
    ('"11 t/m"', '"108 kN/m"', "mass_per_length: .*weight"),
    ('"beam"', '"baem"', "type: .*Did you mean 'beam'"),
    ("modes = 3", "modes = 100000", "modes: .*to 200"),
    ("modes = 3", "modes = true", "modes: True is not allowed"),
    (SPEED, "speed = [0, 10]", "speed: 0.0 is not allowed"),
    (SPEED, "speed = []", "speed: the axis is empty"),
    (SPEED, "speed = [10, 10]", "speed: .*given twice"),
    (SPEED, "speed = 10", "speed: 10 is not an axis"),
    (SPEED, "speed = { start = 9, stop = 1, step = 1 }", "speed.step: .*empty"),
    (SPEED, "speed = { start = 1, stop = 9, step = 1e-30 }", "sweep: .*limit is 100,000,000"),
    (SPEED, SPEED + "\nspan = [20]", "span: .*given twice"),
    (SPEED, SPEED + '\ntable = "absent.csv"', "absent.csv: table: the file cannot be read"),
    ("[output]", "[outputs]", r"\[outputs\]: .*Did you mean 'output'"),
    ("[output]", "[output]\nat = [1.5]", "at: 1.5 is not allowed"),
    ("[output]", '[output]\nfiles = ["xls"]', "files: 'xls' is not known"),
    ("[output]", '[solver]\nmethod = "rk5"\n[output]', "method: .*rk4"),
    ("[output]", "[output", "line 19.*not valid TOML"),
    ("[bridge]", "format_version = 2\n[bridge]", "format_version: .*Upgrade"),
]


@pytest.mark.parametrize(("old", "new", "message"), BAD)
def test_bad_input_gets_exit_2_and_names_the_key(study, tmp_path, old, new, message):
    result = cli("run", study(STUDY, (old, new)), "--out", tmp_path / "out")
    assert result.exit_code == 2 and not (tmp_path / "out").exists()
    assert re.search(message, result.output) and str(tmp_path) in result.output


def test_too_many_steps_are_refused_before_solving(study, tmp_path):
    result = cli("run", study(STUDY, ("start = 30", "start = 1e-9")), "--out", tmp_path)
    assert result.exit_code == 2 and "steps, and the limit is" in result.output


def test_a_typo_is_answered_without_loading_anything_heavy(study):
    code = (
        "import os, sys; before = dict(os.environ); from jaxbridge.cli import main\n"
        "try: main()\n"
        "finally: print(sorted({'jax', 'xarray', 'matplotlib', 'pint'} & set(sys.modules)), before == os.environ)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "run", study(STUDY, ('"acceleration"', '"acc"'))], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "[] True\n") and "Traceback" not in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "study.toml").write_bytes(("# Brücke" + STUDY).replace("\n", "\r\n").encode(encoding))
    assert jb.read_study(tmp_path / "study.toml").bridge.mass_per_length == 11e3


def test_run_writes_what_the_api_gives(study, tmp_path):
    result = cli("run", study(STUDY), "--out", tmp_path)
    assert result.exit_code == 0
    for text in ("First frequency: 4.111 Hz", "Worst displacement", "resonance: 74 m/s (266 km/h)", "cancellation"):
        assert text in result.output
    stored = xr.load_dataset(tmp_path / "results.nc")
    xr.testing.assert_equal(stored, sweep())
    assert (stored.study, stored.format_version, stored.displacement.units) == (STUDY, 1, "m")
    assert (
        (tmp_path / "results.csv")
        .read_text()
        .startswith("speed [m/s],at [1],displacement [m],acceleration [m/s^2],status")
    )
    close([float(row["acceleration"]) for row in read_csv(tmp_path / "results.csv")], stored.acceleration, 1e-11)


def test_earlier_results_survive_a_full_disk_and_stale_files_move_aside(study, tmp_path, monkeypatch):
    out = tmp_path / "out"
    cli("run", study(STUDY), "--out", out)
    before = {path.name: path.read_bytes() for path in out.glob("*.*") if path.is_file()}

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writers, "write_results_csv", full)
        result = cli("run", study(STUDY, ("span = 24", "span = 25")), "--out", out)
    assert result.exit_code == 1 and "No space left" in result.output
    assert all((out / name).read_bytes() == content for name, content in before.items())
    result = cli("run", study(STUDY + 'files = ["netcdf"]', ("span = 24", "span = 25")), "--out", out)
    assert "16 from saved work" in result.output
    assert (
        not (out / "results.csv").exists() and (out / "previous" / "results.csv").read_bytes() == before["results.csv"]
    )


def test_failed_cases_get_exit_1_and_their_cause(study, tmp_path):
    changes = [
        ("span = 24\n", ""),
        ('"270 kN"', '"270 kN"\nspeed = 50'),
        (SPEED, "span = [8, 40]"),
        (', "acceleration"]', "]"),
    ]
    result = cli("run", study(STUDY + '[solver]\nmethod = "rk4"\ntime_step = "4 ms"', *changes), "--out", tmp_path)
    assert result.exit_code == 1 and "1 of 2 cases failed" in result.output
    assert [(row["status"], row["displacement"] == "NaN") for row in read_csv(tmp_path / "results.csv")] == [
        ("diverged", True),
        ("ok", False),
    ]


def test_an_enormous_csv_is_left_out_unless_asked_for(study, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "MOST_CSV_ROWS", 10)
    assert "results.csv is left out" in cli("run", study(STUDY), "--out", tmp_path).output
    assert not (tmp_path / "results.csv").exists()
    cli("run", study(STUDY + 'files = ["csv"]'), "--out", tmp_path)
    assert len(read_csv(tmp_path / "results.csv")) == 16


@pytest.mark.parametrize(("choice", "speed"), [([], 75), (["--case", "speed=180 km/h"], 50)])
def test_history_takes_the_worst_case_or_the_chosen_one(study, tmp_path, choice, speed):
    assert f"speed = {speed}" in cli("history", study(STUDY), "--out", tmp_path, *choice).output
    found = [float(row["displacement"]) for row in read_csv(tmp_path / "history.csv")]
    close(np.abs(found).max(), sweep().displacement.sel(speed=speed), 1e-3)


@pytest.mark.slow
def test_signature_and_modes_of_a_sweep(study, tmp_path):
    assert cli("signature", ROOT / "configs" / "continuous_hslm.toml", "--out", tmp_path).exit_code == 0
    assert {row["train"] for row in read_csv(tmp_path / "signature.csv")} == {f"HSLM-A{k}" for k in range(1, 11)}
    assert cli("modes", study(STUDY, ("span = 24\n", ""), (SPEED, "span = [24, 12]")), "--out", tmp_path).exit_code == 0
    close(
        [float(row["frequency"]) for row in read_csv(tmp_path / "modes.csv")],
        4.111223 * np.array([1, 4, 9, 4, 16, 36]),
        1e-6,
    )


def test_init_writes_a_valid_study_and_never_overwrites(tmp_path):
    assert cli("init", tmp_path).exit_code == 0
    assert job_of(jb.read_study(tmp_path / "study.toml")).size == 1000
    assert cli("init", tmp_path / "study.toml").exit_code == 2


@pytest.mark.slow
def test_doctor():
    result = cli("doctor")
    assert result.exit_code == 0 and result.output.count(": ok") == 2


@pytest.mark.parametrize(("factor", "verdict"), [(1.0001, "ok"), (1.01, "FAILED"), (np.nan, "FAILED")])
def test_doctor_compares_a_gpu_with_the_cpu(factor, verdict, monkeypatch, capsys):
    def run(bridge, traffic, axes, device):
        peaks = axes["speed"] * (factor if device == "gpu" else 1)
        return xr.Dataset({"displacement": ("speed", peaks)}, attrs={"kernel": "xla"})

    monkeypatch.setattr(setup, "run", run)
    assert setup.compare_with_cpu("gpu", 64) == verdict
    assert capsys.readouterr().out.count("crossings a second") == 2


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_study_passes_the_input_checks(path):
    """An absent GPU is the last thing that is refused, and the first that is not about the study."""
    verb = path.stem.split("_")[0] if path.stem.startswith(("design", "check", "fit")) else "run"
    result = cli(verb, path, "--device", "quantum")
    assert result.exit_code == 2 and "device: 'quantum' is not known" in result.output
