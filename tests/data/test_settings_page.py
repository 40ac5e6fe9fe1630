"""docs/settings.md says what the settings' classes do."""

import re
import tomllib
from pathlib import Path

from pdwatch.data.settings import RESULT_SECTIONS, Settings

PAGE = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")


def value_of(cell):
    return None if cell == "none" else tomllib.loads(f"value = {cell.strip('`')}")["value"]


def defaults_in(section):
    return {key: value_of(cell) for key, cell in re.findall(r"^\| `(\w+)` \| (.+?) \| .+ \|$", section, re.MULTILINE)}


def test_the_page_has_every_setting_at_its_default_and_no_other():
    sections = PAGE.split("\n## ")[1:]
    assert {section.split()[0]: defaults_in(section) for section in sections} == Settings().model_dump()


def test_the_page_says_which_sections_change_results():
    said = dict(re.findall(r"^\| \[`(\w+)`\].* \| (yes|no) \|$", PAGE, re.MULTILINE))
    assert said == {name: "yes" if name in RESULT_SECTIONS else "no" for name in Settings.model_fields}
