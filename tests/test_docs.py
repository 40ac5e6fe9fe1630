"""The manual's links lead somewhere, and its Python examples run."""

import re

import pytest

from tests.manual import PAGES, examples


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.is_file()
        assert not anchor or anchor in anchors(linked)


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text(encoding="utf-8")
    listed = set(re.findall(r"^\|.*\| \[.*\]\(docs/(.*)\)", readme, re.MULTILINE))
    assert listed == PAGES.keys() - {"README.md"}


@pytest.mark.parametrize("page", ["workspace.md", "approvals.md", "statement-model.md"])
def test_python_examples_pass_their_own_assertions(page, blank, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{blank.path / 'mlflow.db'}")
    assert examples(page, "python")
    for example in examples(page, "python"):
        assert "assert" in example
        exec(example, {})


def test_the_analysts_least_file_gives_a_pd(desk):
    [example] = examples("analyst.md", "csv")
    desk.give("statements", example)
    desk.run(as_of="2016-06")
    assert desk.rows("SELECT firm_id, mode FROM pds WHERE is_primary") == [("A001", "fso")]
