import json

import numpy as np
import pytest
from support import BEAM, SPEEDS, STUDY, TRAIN, cli, close

import jaxbridge as jb

pytestmark = pytest.mark.slow

DESIGN = (
    STUDY.split("[output]")[0]
    + '[design]\nminimize = "EI"\nvariables = { EI = [1e10, 2e10], span = [23, 25] }\n'
    + 'limits = { displacement = "1 mm" }'
)


def test_a_users_objective_of_two_variables_beats_a_scan():
    variables, limit = {"EI": [1e10, 8e10], "span": [20, 30]}, 0.004

    def cost(design):
        return design["EI"] / 1e10 - 0.3 * design["span"] + 100 * design["displacement"]

    found = jb.optimize(
        BEAM,
        TRAIN,
        {"speed": np.linspace(30, 105, 96)},
        minimize=cost,
        variables=variables,
        limits={"displacement": limit},
    )
    grid = {name: np.linspace(*ends, 25) for name, ends in variables.items()}
    worst = jb.run(BEAM, TRAIN, grid | {"speed": np.linspace(30, 105, 96)}).displacement.max(["speed", "at"])
    scanned = cost({"EI": worst.EI, "span": worst.span, "displacement": worst}).where(worst <= limit).min()
    assert found.feasible and found.objective <= scanned
    assert found.worst["displacement"] == found.after.displacement.max() <= limit
    close(found.objective, cost(found.variables | found.worst), 1e-12)


def test_an_impossible_limit_gives_the_nearest_design_and_exit_3(study, tmp_path):
    result = cli("design", study(DESIGN), "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "design.json").read_text())
    assert result.exit_code == 3 and "No design" in result.output and not found["feasible"]
    assert (
        found["worst"]["displacement"]
        <= jb.run(BEAM, TRAIN, {"EI": [1e10, 2e10], "span": [23, 25], "speed": SPEEDS})
        .displacement.max(["speed", "at"])
        .min()
    )


def test_a_coarse_speed_grid_is_warned_of():
    with pytest.warns(jb.StudyWarning, match="too coarse"):
        jb.optimize(
            BEAM,
            TRAIN,
            {"speed": np.linspace(20, 130, 12)},
            minimize="displacement",
            variables={"EI": [2.4e10, 2.6e10], "span": [23, 25]},
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"EI"', '"mass"', "neither a quantity nor a variable"),
        ("span = [23, 25]", "modes = [1, 3]", "not a continuous"),
        ("[23, 25]", "[25, 23]", "rising"),
        ("[23, 25]", "[-1, 23]", "variables.span"),
        ("span = [23, 25]", "speed = [23, 25]", "given twice"),
        ('"1 mm"', '"1 kg"', "limits.displacement"),
    ],
)
def test_bad_designs_are_refused(study, old, new, message):
    result = cli("design", study(DESIGN, (old, new)))
    assert result.exit_code == 2 and message in result.output
