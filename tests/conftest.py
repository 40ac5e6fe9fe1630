import json
import os
import pickle
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from pdwatch import Workspace
from pdwatch.cli import app
from pdwatch.data.simulation import simulate_economy
from tests.scheduling import group_of, in_running_order
from tests.sharing import built_once

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

FIRST, LAST = "2022-01", "2023-02"
"""The months published in `published`."""


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        items[:] = in_running_order(items)
        for item in items:
            item.add_marker(pytest.mark.xdist_group(group_of(item)))


def unavailable(reason):
    """Skip on a developer's machine. In CI a skipped test would hide a fault, so fail."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).parents[1] / os.environ.get("PDWATCH_REAL_DATA", "../shared/data")
    if not folder.is_dir():
        unavailable(f"the real data sets are not in {folder}; give make REAL_DATA, or set PDWATCH_REAL_DATA")
    return folder.resolve()


class Desk(Workspace):
    """A workspace, with short ways to use it as a person would."""

    def cli(self, *arguments, code=0):
        result = CliRunner().invoke(app, ["-w", str(self.path), *map(str, arguments)], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    def json(self, *arguments, code=0):
        return json.loads(self.cli(*arguments, "--json", code=code).stdout)

    def rows(self, query):
        return [tuple(row.values()) for row in self.json("sql", query)]

    def value(self, query):
        [(value,)] = self.rows(query)
        return value

    def file(self, name, text):
        path = Path(tempfile.mkdtemp(dir=self.path.parent)) / name
        path.write_text("\n".join(line.strip() for line in text.strip().splitlines()) + "\n", encoding="utf-8")
        return path

    def give(self, table, text, **options):
        return self.load(self.file(f"{table}.csv", text), **options)[0]

    def give_frames(self, frames, **options):
        folder = Path(tempfile.mkdtemp(dir=self.path.parent))
        for name, frame in frames.items():
            frame.to_parquet(folder / f"{name}.parquet")
        return self.load(folder, **options)

    def configure(self, text):
        """Evidently's report and proposals take seconds, so they are off unless a test names their setting."""
        text += "" if "[approval]" in text else "\n[approval]\npropose_after_months = 0"
        if "drift_report" not in text:
            text += "" if "[operations]" in text else "\n[operations]"
            text = text.replace("[operations]", "[operations]\ndrift_report = false")
        (self.path / "pdwatch.toml").write_text(text, encoding="utf-8")

    def copy(self, path):
        return Desk(shutil.copytree(self.path, path))


def shared_workspace(name, build, tmp_path_factory):
    """Return this process's own copy of a workspace, which `build` makes at a given path once for all workers."""
    original = built_once(name, lambda folder: build(folder / "ws"))
    workspace = Desk(original / "ws").copy(tmp_path_factory.mktemp(name) / "ws")
    workspace.sql("SELECT 1")  # The first command in a copy points MLflow at it.
    return workspace


@pytest.fixture(scope="session")
def blank(tmp_path_factory):
    workspace = shared_workspace("blank", lambda path: Desk(path).init(), tmp_path_factory)
    workspace.first_settings = (workspace.path / "pdwatch.toml").read_text(encoding="utf-8")
    workspace.configure("")
    return workspace


@pytest.fixture
def desk(blank, tmp_path):
    return blank.copy(tmp_path / "ws")


@pytest.fixture(scope="session")
def economy():
    return simulate_economy(firms=900, listed_share=0.1, years=3, seed=7)


@pytest.fixture(scope="session")
def published(blank, economy, tmp_path_factory):
    """The simulated economy, backfilled. Tests that change it use `ready`, which is a copy."""

    def build(path):
        workspace = blank.copy(path)
        workspace.give_frames(economy.tables, defaults_through="2024-12")
        workspace.run(from_=FIRST, as_of=LAST)

    return shared_workspace("published", build, tmp_path_factory)


@pytest.fixture
def ready(published, tmp_path):
    return published.copy(tmp_path / "ready")


@pytest.fixture(scope="session")
def proposed(published, tmp_path_factory):
    """With a candidate by Ann, statement version 2: a level of 5%, a margin of a fifth, and one failed gate."""

    def build(path):
        workspace = published.copy(path)
        workspace.configure("[approval]\npropose_after_months = 0\ngate_min_defaults = 1000")
        candidate = workspace.recalibrate("statement", by="Ann Lee", target_1y=0.05, target_5y=0.2, margin=0.2)
        (path / "candidate.pickle").write_bytes(pickle.dumps(candidate))

    workspace = shared_workspace("proposed", build, tmp_path_factory)
    workspace.candidate = pickle.loads((workspace.path / "candidate.pickle").read_bytes())
    (workspace.path / "candidate.pickle").unlink()
    return workspace


@pytest.fixture
def pending(proposed, tmp_path):
    return proposed.copy(tmp_path / "pending")


@pytest.fixture(scope="module")
def browser_tab():
    """A file's tests share one tab, since opening it costs as much as drawing a page.

    It lasts no longer, because Playwright keeps an event loop running that other tests should not see.
    """
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or unavailable("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        tab = browser.new_page()
        tab.set_default_timeout(180_000)
        yield tab


@pytest.fixture
def visit(browser_tab):
    """Open a file or a local address. Any console error, dialog or request for anything else fails the test."""
    page, trouble, allowed = browser_tab, [], ("file:", "data:", "blob:", "http://127.0.0.1:")
    listeners = {
        "console": lambda message: message.type == "error" and trouble.append(message.text),
        "pageerror": lambda error: trouble.append(error),
        "dialog": lambda dialog: (trouble.append(dialog.message), dialog.dismiss()),
        "request": lambda request: request.url.startswith(allowed) or trouble.append(request.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    page.set_viewport_size({"width": 1280, "height": 720})

    def open_page(where):
        page.goto(where if isinstance(where, str) else where.as_uri())
        unfolded = "document.querySelectorAll('.chart:not(details:not([open]) *)')"
        page.wait_for_function(f"[...{unfolded}].every(chart => chart.querySelector('svg'))")
        return page

    yield open_page
    page.goto("about:blank")
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert trouble == []
