"""Decides what each channel has yet to hear, so that it hears of a change once."""

import json
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from filelock import FileLock

from pdwatch.dashboards.formats import about, scorer
from pdwatch.data.folder import Folder, write_text
from pdwatch.tasks.status import workspace_status
from pdwatch.validation.findings import SEVERITY, headlines

log = logging.getLogger(__name__)

_FAILURE = "run"
Send = Callable[[str, str, str], None]
"""Takes the channel, a subject and a body."""


@dataclass(frozen=True)
class Alert:
    topic: str
    level: int
    """A topic is raised again only when this rises, or after it has cleared."""
    text: str


def standing_alerts(folder: Folder) -> list[Alert]:
    status = workspace_status(folder)
    alerts = [
        Alert(
            f"{scorer(row | {'mode': ''})} {row['test']} {row['subject'] if row['model'] is None else ''}",
            SEVERITY[row["status"]],
            f"{row['status'].upper()}: {scorer(row)}, {about(row)}. {row['message']}",
        )
        for row in headlines(status.findings)
    ]
    candidates = (f"{row['model']} version {row['version']}" for row in status.decisions_waiting)
    return alerts + [
        Alert(name, 1, f"A candidate awaits a decision: {name}. See `pdwatch models`.") for name in candidates
    ]


def announce(folder: Folder, send: Send, *, failure: str | None = None, news: Iterable[str] = ()) -> None:
    """Never raises. What could not be sent is sent by the next run."""
    if not (channels := folder.settings.notifications.blocks):
        return
    record = folder.root / ".alerts.json"
    try:
        with FileLock(folder.root / ".alerts-lock", timeout=120):
            told: dict[str, dict[str, int]] = json.loads(record.read_text(encoding="utf-8")) if record.exists() else {}
            alerts = (
                [Alert(f"{_FAILURE} {failure}", 1, f"The monthly run failed. {failure}")]
                if failure
                else standing_alerts(folder)
            )
            alerts += [Alert(text, 1, text) for text in news]
            for channel in channels:
                before = told.get(channel, {})
                if _tell(
                    folder, send, channel, [alert for alert in alerts if alert.level > before.get(alert.topic, 0)]
                ):
                    told[channel] = (before if failure else {}) | {alert.topic: alert.level for alert in alerts}
            write_text(record, json.dumps(told, indent=1))
    except Exception as error:
        log.warning("No notification was sent: %s", error)


def _tell(folder: Folder, send: Send, channel: str, alerts: list[Alert]) -> bool:
    try:
        if alerts:
            subject = (
                f"pdwatch {folder.root.name}: {len(alerts)} {'thing needs' if len(alerts) == 1 else 'things need'} "
                "attention"
            )
            send(channel, inert(" ".join(subject.split())), "\n".join(inert(alert.text) for alert in alerts))
    except Exception as error:
        # The error's own text may hold a webhook's secret address.
        log.warning("The notification to %s failed (%s). Check that block in Prefect.", channel, type(error).__name__)
        return False
    return True


def inert(text: str) -> str:
    """Channels read HTML, Markdown or mentions, each its own way, and users' text must stay text in all of them."""
    return text.translate(str.maketrans("<>@|\n", "‹›＠¦ ")).replace("](", "] (").replace("{{", "{ {")
