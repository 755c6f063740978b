"""The scripts in `sweeps`, at a small size."""

import runpy
import sys

import pytest
from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compile")]

FIGURES = {
    "yau_2004": range(4, 8),
    "yang_2001": range(5, 16),
    "reis_2009": (3, 4),
    "javid": (6, 7),
    "li_2013": (14, 16, 17, 19),
}


def run_script(name, out, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "sweeps")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(out)])
    runpy.run_path(str(ROOT / "sweeps" / f"{name}.py"), run_name="__main__")


@pytest.mark.filterwarnings("ignore:A wheel would lift off")
@pytest.mark.parametrize("name", FIGURES)
def test_a_script_draws_its_papers_figures(name, tmp_path, monkeypatch):
    run_script(name, tmp_path, monkeypatch)
    assert {path.name for path in (tmp_path / name).glob("*.png")} == {
        f"figure_{number}.png" for number in FIGURES[name]
    }


def test_the_validation_page_shows_todays_numbers(tmp_path, monkeypatch):
    run_script("validation", tmp_path, monkeypatch)
    table = (tmp_path / "validation" / "table.md").read_text(encoding="utf-8")
    assert table in (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
