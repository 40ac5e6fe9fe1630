"""The manual's links lead somewhere, and its Python examples run."""

import re
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.is_file()
        assert not anchor or anchor in anchors(linked)


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"^\|.*\| \[.*\]\(docs/(.*)\)", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE))
    assert listed == {page.name for page in PAGES[1:]}


@pytest.mark.parametrize("page", ["workspace.md", "approvals.md", "statement-model.md"])
def test_python_examples_pass_their_own_assertions(page, blank, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{blank.path / 'mlflow.db'}")
    [example] = examples(page, "python")
    assert "assert" in example
    exec(example, {})


def test_the_walkthroughs_least_file_gives_a_pd(desk):
    [example] = examples("walkthrough.md", "csv")
    desk.give("statements", example)
    desk.run(as_of="2016-06")
    assert desk.rows("SELECT firm_id, mode FROM pds WHERE is_primary") == [("A001", "fso")]
