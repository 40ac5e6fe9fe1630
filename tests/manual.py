"""The manual's pages, and the examples in them."""

import re
import shlex
from pathlib import Path

PROJECT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """For each shell block that calls pdwatch, the arguments of each call."""
    blocks = ([shlex.split(line, comments=True) for line in block.splitlines()] for block in examples(page, "sh"))
    calls = ([words[1:] for words in block if words[:1] == ["pdwatch"]] for block in blocks)
    return [block for block in calls if block]
