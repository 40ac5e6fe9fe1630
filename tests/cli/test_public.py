"""What docs/workspace.md promises of the public interface."""

import inspect
import re
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from pdwatch import InputError, Workspace
from pdwatch.cli import app
from pdwatch.tasks.monitoring.month_pages import PAGES

COMMANDS = get_command(app).commands
MANUAL = Path(__file__).parents[2] / "docs" / "workspace.md"


def test_the_workspace_has_a_method_for_each_command_and_no_other():
    assert {name for name in vars(Workspace) if not name.startswith("_")} == set(COMMANDS)


def test_the_help_lists_each_command_once_under_a_job():
    listed = re.findall(r"^  ([a-z]+)  ", CliRunner().invoke(app, ["--help"]).stdout, re.MULTILINE)
    assert sorted(listed) == sorted(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_method_is_documented_and_takes_its_commands_options_as_keywords(name):
    method = getattr(Workspace, name)
    flags = {one.opts[0] for one in COMMANDS[name].params if one.param_type_name == "option"}
    keywords = [one.name for one in inspect.signature(method).parameters.values() if one.kind is one.KEYWORD_ONLY]
    assert {"--" + keyword.rstrip("_").replace("_", "-") for keyword in keywords} == flags - {"--json"}
    assert method.__doc__


def test_the_manual_lists_the_dashboards_pages():
    assert set(re.findall(r"`/([a-z-]+)`", MANUAL.read_text(encoding="utf-8"))) == set(PAGES)


def test_a_preset_is_printed_without_a_workspace(desk, tmp_path):
    assert desk.cli("spec", "market").stdout.strip() == Workspace(tmp_path / "none").spec("market").strip()
    assert "The presets are large-firm" in desk.cli("spec", "marker", code=2).stderr


def test_a_spec_under_the_home_folder_is_found(desk, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mine.toml").write_text(desk.spec("market"), encoding="utf-8")
    with pytest.raises(InputError, match="the spec is of a market model"):
        desk.fit("statement", spec=Path("~/mine.toml"))
