"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import runpy
import tomllib

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), names := {"__name__": "example"})
    assert "results" not in names or not names["results"].status.any()
    assert "design" not in names or names["design"].feasible


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_study_fragments(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    assert all(tomllib.loads(block) for block in blocks(page, "toml"))


def test_the_parameter_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "make_parameters.py"))["page"]()
    assert page == (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8")
