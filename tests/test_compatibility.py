"""What users wrote and stored with the first release still works. `release_1` holds that release's own output."""

import json

import pytest
import xarray as xr
from public_api import public_api
from support import ROOT, cli, close, read_csv

import jaxbridge as jb

RELEASE = ROOT / "tests" / "release_1"


def test_every_released_name_argument_and_flag_remains():
    released, now = json.loads((RELEASE / "api.json").read_text()), public_api()
    assert set(released["names"]) <= set(now["names"])
    for kind in ("members", "commands"):
        for name, items in released[kind].items():
            assert set(items) <= set(now[kind][name]), name
    for name, old in released["arguments"].items():
        new = {each[0]: each for each in now["arguments"][name]}
        positional = [each for each in old if each[1].startswith("POSITIONAL")]
        assert now["arguments"][name][: len(positional)] == positional, name
        for argument, kind, default in old:
            # An argument that was required may become optional.
            assert new[argument][1] == kind and default in (new[argument][2], "required"), (name, argument)


@pytest.mark.slow
def test_a_stored_study_gives_its_stored_results_which_still_plot(tmp_path):
    assert cli("run", RELEASE / "study.toml", "--out", tmp_path).exit_code == 0
    stored, fresh = (xr.load_dataset(folder / "results.nc") for folder in (RELEASE, tmp_path))
    for name, variable in stored.variables.items():
        assert fresh[name].dims == variable.dims and fresh[name].attrs.get("units") == variable.attrs.get("units")
        close(fresh[name], variable, 2e-4)
    assert stored.attrs.keys() <= fresh.attrs.keys()
    assert list(read_csv(tmp_path / "results.csv")[0]) == list(read_csv(RELEASE / "results.csv")[0])
    assert jb.plot(stored).keys() == jb.plot(fresh).keys()
