"""Type checkers see the public API."""

import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

CORRECT = """
import numpy as np
import jaxbridge as jb

class Own(jb.Bridge):
    span = jb.parameter("m", "Length", above=0)

bridge = jb.Beam(span=20, mass_per_length="20 t/m", frequency="4 Hz", damping_ratio=0.01, modes=np.int64(3))
results = jb.run(bridge.replace(span=21), jb.Forces(axle_load=1e5, speed=50), solver=jb.Solver(method="rk4"))
print(Own(span=3), jb.Arch(E=2e11, damper_mass=5), jb.HalfCar(roughness="ISO-A"), jb.__version__, results.status)
"""
MISTAKES = ["jb.runn", "jb.Beam(spam=3)", "jb.Forces(span=3)", "jb.run(bridge, jb.Forces(), quantity='drf')"]


def test_mypy_passes_correct_scripts_and_finds_mistakes(tmp_path):
    (script := tmp_path / "script.py").write_text(CORRECT + "\n".join(MISTAKES))
    done = subprocess.run([sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True)
    lines = [int(line.split(".py:")[1].split(":")[0]) for line in done.stdout.splitlines() if ": error:" in line]
    assert lines == [CORRECT.count("\n") + 1 + k for k in range(len(MISTAKES))], done.stdout
