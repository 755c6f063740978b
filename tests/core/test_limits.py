"""Input past a limit is refused before the work starts, and messages promise only what is true."""

import os

import pytest
from support import BEAM
from typer.testing import CliRunner

import jaxbridge as jb
from jaxbridge import cli
from jaxbridge.readers.text import read_bytes
from jaxbridge.sweep import axes
from jaxbridge.sweep.sampling import Sampling

DECLARED = BEAM.parameters | jb.Forces(axle_load=1e5).parameters
UNCERTAIN = {"EI": {"distribution": "lognormal", "mean": 2.5e10, "cov": "8 %"}, "samples": 50_000_000}


@pytest.mark.parametrize("large", [UNCERTAIN, {"EI": {"start": 1e10, "stop": 2e10, "num": 50_000_000}}])
@pytest.mark.parametrize(
    "other",
    [
        {"speed": [40, 50, 60]},
        {"speed": {"start": 40, "stop": 60, "step": 10}},
        {"table": {"span [m]": [20, 22, 24]}},
        {"train": "HSLM-A"},
    ],
)
def test_too_many_cases_are_refused_before_any_value_is_made(monkeypatch, large, other):
    monkeypatch.setattr(Sampling, "draw", lambda *_: pytest.fail("samples were drawn"))
    monkeypatch.setattr(axes.Range, "values", lambda *_: pytest.fail("a range was made"))
    with pytest.raises(jb.InputError, match=r"e\+08 cases, and the limit is 100,000,000"):
        axes.read_axes(large | other, DECLARED)


def test_axes_keep_the_order_of_the_sweep():
    sweep = {"span": {"start": 20, "stop": 24, "num": 3}} | UNCERTAIN | {"samples": 8, "speed": [40, 50]}
    assert [each.name for each in axes.read_axes(sweep, DECLARED)] == ["span", "sample", "speed"]


def test_each_unreadable_file_is_told_its_own_cause(tmp_path):
    (tmp_path / "large.csv").write_bytes(bytes(2**20 + 1))
    for name, message in {
        "large.csv": r"the file has 2 MiB, and the limit is 1 MiB\. Save only the part that is needed\.$",
        "": r": this is not a file\. Give the path of a file\.$",
        "absent.csv": "Check the path",
    }.items():
        with pytest.raises(jb.InputError, match=message):
            read_bytes(tmp_path / name, limit=2**20)


@pytest.mark.parametrize("verb", ["run", "check", "fit", "design"])
def test_only_a_run_and_a_check_promise_to_carry_on(monkeypatch, verb):
    def interrupt(*_):
        raise KeyboardInterrupt

    def leave(code):
        raise SystemExit(code)

    monkeypatch.setattr(f"jaxbridge.cli.{verb}_command.{verb}", interrupt)
    monkeypatch.setattr(os, "_exit", leave)
    done = CliRunner().invoke(cli.app, [verb, "study.toml"])
    assert done.exit_code == 130
    assert ("carries on from any saved work" if verb in ("run", "check") else "starts again") in done.output
