"""The manual's examples run and print what it says, its links lead somewhere, and its references are current.

A comment on a `print` starts with what is printed. Numbers may be rounded, and any words may follow.
"""

import inspect
import io
import re
import runpy
import tokenize
import tomllib
from decimal import Decimal

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def starts_with(comment, printed):
    """Brackets and punctuation do not count. A number may be off by less than one in the last digit that is shown."""
    stated, found = (re.findall(rf"{NUMBER}|\w+", text.replace("−", "-")) for text in (comment, printed))

    def same(shown, value):
        if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, value)):
            return shown == value
        # A zero would otherwise stand for any small number.
        allowed = Decimal(10) ** Decimal(shown).as_tuple().exponent if Decimal(shown) else Decimal("1e-9")
        return abs(Decimal(shown) - Decimal(value)) < allowed

    return len(stated) >= len(found) and all(map(same, stated, found))


def run_examples(source, name):
    """The names that the code defines, and each comment on a `print` that says something else than is printed."""
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments, printed = {each.start[0]: each.string for each in tokens if each.type == tokenize.COMMENT}, {}

    def record(*values):
        line = inspect.getframeinfo(inspect.currentframe().f_back, 0).positions.end_lineno
        printed.setdefault(line, []).extend(map(str, values))

    exec(compile(source, name, "exec"), names := {"__name__": "example", "print": record})
    stated = {comments[line]: " ".join(values) for line, values in printed.items() if line in comments}
    return names, {comment: text for comment, text in stated.items() if not starts_with(comment, text)}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
@pytest.mark.slow
def test_the_examples_of_a_page_run_and_print_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, misprints = run_examples("\n".join(blocks(page, "python")), str(page))
    assert not misprints
    assert "results" not in names or not names["results"].status.any()
    assert "design" not in names or names["design"].feasible


def test_a_misprint_is_noticed():
    right = "print(-0.0012345, [2.0, 3])  # −1.23e-3 [2, 3], in m\nprint(1)"
    wrong = ["print(80.0)  # 75.0, beside 80.0", "print(False)  # True", "print(1, 2)  # 1", "print(0.01)  # 0.0"]
    assert list(run_examples("\n".join([right, *wrong]), "")[1].values()) == ["80.0", "False", "1 2", "0.01"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_study_fragments(page):
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)
    assert all(tomllib.loads(block) for block in blocks(page, "toml"))


@pytest.mark.parametrize("name", ["parameters", "api"])
def test_a_generated_page_is_current(name):
    page = runpy.run_path(str(ROOT / "docs" / f"make_{name}.py"))["page"]()
    remedy = f"Run: python docs/make_{name}.py > docs/{name}.md"
    assert page == (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"), remedy
