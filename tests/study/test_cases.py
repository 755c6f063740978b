"""Each study in `cases` against the values beside it, which come from a separate SciPy solver."""

import json
import re
import tomllib

import numpy as np
import pytest
from support import CASES, cli, read_csv

pytestmark = pytest.mark.slow


def allowance(name, study):
    """Of the value, and of the largest value in its column."""
    if name in study.get("sweep", {}) or name in ("at", "mode"):
        return 1e-6, 0
    if name.startswith("d_"):
        return 0.02, 0.001
    return {"frequency": 2e-4, "objective": 0.005}.get(name, 0.01 if name.endswith("acceleration") else 0.002), 0


@pytest.mark.parametrize("path", sorted(CASES.glob("*.toml")), ids=lambda path: path.stem)
def test_study_gives_the_expected_values(path, tmp_path, request):
    study, expected = tomllib.loads(path.read_text()), read_csv(path.with_suffix(".csv"))
    verb = "design" if "design" in study else "run" if "output" in study else "modes"
    if verb != "design":
        request.getfixturevalue("quick_compile")
    assert cli(verb, path, "--out", tmp_path).exit_code == 0
    assert list(tmp_path.glob("*.png"))
    if verb == "design":
        found = [json.loads((tmp_path / "design.json").read_text())]
        assert found[0]["feasible"]
    else:
        found = read_csv(tmp_path / ("results.csv" if verb == "run" else "modes.csv"))
    # The values for a track come from a full model of it, and the study's header says how far ours may be from that.
    stated = dict(re.findall(r"(\w+)=([\d.]+)", "".join(re.findall("# tolerance:.*", path.read_text()))))
    for name in expected[0]:
        wanted, got = ([row[name] for row in rows] for rows in (expected, found))
        if name == "train" or wanted[0] in ("True", "False"):
            assert got == wanted
        else:
            wanted, (relative, of_largest) = np.array(wanted, float), allowance(name, study)
            relative = float(stated.get(name, relative))
            floor = of_largest and of_largest * abs(wanted).max()
            np.testing.assert_allclose(np.array(got, float), wanted, rtol=relative, atol=floor, err_msg=name)
