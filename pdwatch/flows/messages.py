"""What a flow says through Prefect: notifications, and a summary as an artifact."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from prefect.artifacts import create_markdown_artifact
from prefect.blocks.core import Block

from pdwatch.dashboards.formats import about, scorer
from pdwatch.data.folder import Folder
from pdwatch.tasks.alerts import announce, inert
from pdwatch.validation.findings import Row, headlines

log = logging.getLogger(__name__)


def notify(folder: Folder, *, failure: str | None = None, news: Iterable[str] = ()) -> None:
    announce(folder, _send, failure=failure, news=news)


def _send(channel: str, subject: str, body: str) -> None:
    import prefect.blocks.notifications  # noqa: F401  (it registers the block types)

    block: Any = Block.load(channel)
    with block.raise_on_failure():
        block.notify(body, subject=subject)


def leave_summary(key: str, title: str, report: Path, findings: list[Row], notices: list[str]) -> None:
    rows = [(row["status"].replace("_", " "), scorer(row), about(row), row["message"]) for row in headlines(findings)]
    table = ["| status | model | test | what was seen |", "|---|---|---|---|"]
    table += ["| " + " | ".join(map(inert, row)) + " |" for row in rows]
    text = "\n\n".join([f"# {inert(title)}", "\n".join(table), *map(inert, notices), f"Report: {inert(str(report))}"])
    try:
        create_markdown_artifact(text, key=key, description=inert(title))
    except Exception as error:
        log.warning("The summary could not be left in Prefect: %s", error)
