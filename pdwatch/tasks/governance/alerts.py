"""Works out which alerts each notification channel has not been sent, so that it gets each change once."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel, TypeAdapter, ValidationError

from pdwatch.dashboards.formats import about, scorer
from pdwatch.dashboards.issue_words import issue_name, standing
from pdwatch.data.folder import Folder, write_text
from pdwatch.tasks.governance.status import workspace_status
from pdwatch.validation.causes import Cause
from pdwatch.validation.findings import SEVERITY, Row, headlines

log = logging.getLogger(__name__)

_LOCK_SECONDS = 600


@dataclass(frozen=True)
class Alert:
    topic: str
    level: int
    """A topic is raised again only when this rises, or after it has cleared."""
    text: str


@dataclass(frozen=True)
class Message:
    channel: str
    subject: str
    body: str
    alerts: list[Alert]


class _ChannelState(BaseModel):
    """What one channel has been sent, and what is queued for it."""

    levels: dict[str, int] = {}
    failures: dict[str, str] = {}
    """For each job whose last run failed, the cause."""
    unsent: list[str] = []
    """Failures and news, which no later run could work out again."""

    def queue(self, job: str, failure: str | None, news: Iterable[str]) -> None:
        """Queue the news, and the failure unless this job last failed for the same cause."""
        self.unsent += [text for text in news if text not in self.unsent]
        before = self.failures.pop(job, None)
        if failure is not None:
            # The same cause names another month, or process, each time.
            self.failures[job] = re.sub(r"\d+", "0", failure)
            if self.failures[job] != before:
                self.unsent.append(f"The {job} failed on {date.today()}. {failure}")


_RECORD = TypeAdapter(dict[str, _ChannelState])


def open_alerts(folder: Folder) -> list[Alert]:
    """Return the alerts for the issues, the findings that have none yet, and the candidates that await a decision."""
    status = workspace_status(folder)
    alerts = [alert for issue in status.issues for alert in _issue_alerts(issue, status.findings)]
    registered = {Cause.of(issue) for issue in status.issues}
    alerts += finding_alerts(row for row in status.findings if Cause.of(row) not in registered)
    candidates = (f"{row['model']} version {row['version']}" for row in status.decisions_waiting)
    return alerts + [
        Alert(name, 1, f"A candidate awaits a decision: {name}. See `pdwatch models`.") for name in candidates
    ]


def _issue_alerts(issue: Row, findings: list[Row]) -> Iterator[Alert]:
    """Yield an alert for an open issue's worst finding, or for the end of its acceptance, and one if it is overdue."""
    if issue["state"] != "open":
        return
    called, owner = f"{issue['issue_id']} ({issue_name(issue)})", f"Its owner is {issue['owner'] or 'not yet named'}."
    # A reopening, or the end of an acceptance, makes a new topic, and so is sent even if the status is the same.
    topic = repr([issue[name] for name in ("issue_id", "reopened", "acceptance", "accepted_until")])
    own = [row for row in findings if Cause.of(row) == Cause.of(issue)]
    if heads := headlines(own):
        worst = max(heads, key=_weight)
        yield Alert(topic, _weight(worst), f"{_said(worst)} Issue {issue['issue_id']}: {standing(issue)}. {owner}")
    elif issue["acceptance"] and not issue["ready_to_close"]:
        yield Alert(topic, 1, f"Issue {called}: {standing(issue)}. {owner}")
    if issue["overdue"]:
        yield Alert(f"{issue['issue_id']} due {issue['due']}", 1, f"OVERDUE: {called} was due {issue['due']}. {owner}")


def _weight(row: Row) -> int:
    """Rank red above amber, and of equals the whole book above a segment."""
    return 2 * SEVERITY[row["status"]] + bool(row["segment_by"] == "all")


def _said(row: Row) -> str:
    return f"{row['status'].upper()}: {scorer(row)}, {about(row)}. {row['message']}"


def finding_alerts(findings: Iterable[Row]) -> list[Alert]:
    """Return an alert for each model and test on the whole book, one on its segments, and one for each feed or file."""
    parts = defaultdict(list)
    for row in findings:
        parts[row["segment_by"] == "all", row["subject"] if row["model"] is None else None].append(row)
    alerts = [
        Alert(
            repr((row["model"], row["version"], row["test"], *part)),
            SEVERITY[row["status"]],
            _said(row),
        )
        for part, rows in parts.items()
        for row in headlines(rows)
    ]
    worst: dict[str, Alert] = {}
    for alert in sorted(alerts, key=lambda alert: -alert.level):
        worst.setdefault(alert.topic, alert)
    return list(worst.values())


@dataclass(frozen=True)
class Outbox:
    """At most one message for each channel. Whatever is not marked as sent goes with the next run."""

    messages: list[Message]
    _file: Path
    _states: dict[str, _ChannelState]

    def mark_sent(self, message: Message) -> None:
        state = self._states[message.channel]
        state.unsent = []
        state.levels |= {alert.topic: alert.level for alert in message.alerts}
        _write(self._file, self._states)


@contextmanager
def open_outbox(folder: Folder, job: str, *, failure: str | None = None, news: Iterable[str] = ()) -> Iterator[Outbox]:
    """Yield the messages that are due now that `job` has ended. A lock keeps two runs from sending the same one."""
    file, news = folder.root / ".alerts.json", list(news)
    with FileLock(folder.root / ".alerts-lock", timeout=_LOCK_SECONDS):
        earlier = _read(file)
        states = {channel: earlier.get(channel, _ChannelState()) for channel in folder.settings.notifications.blocks}
        for state in states.values():
            state.queue(job, failure, news)
        _write(file, states)
        # After a failure, the warehouse itself may be what is wrong.
        alerts = open_alerts(folder) if failure is None else []
        messages = []
        for channel, state in states.items():
            risen = [alert for alert in alerts if alert.level > state.levels.get(alert.topic, 0)]
            if failure is None:
                state.levels = {alert.topic: min(alert.level, state.levels.get(alert.topic, 0)) for alert in alerts}
            if lines := [*state.unsent, *(alert.text for alert in risen)]:
                things = "1 thing needs" if len(lines) == 1 else f"{len(lines)} things need"
                subject = f"pdwatch {folder.root.name}: {things} attention"
                messages.append(Message(channel, inert(subject), "\n".join(map(inert, lines)), risen))
        _write(file, states)
        yield Outbox(messages, file, states)


def _read(file: Path) -> dict[str, _ChannelState]:
    try:
        return _RECORD.validate_json(file.read_bytes()) if file.exists() else {}
    except ValidationError:
        log.warning("%s is damaged, so whatever is open will be sent again.", file)
        return {}


def _write(file: Path, record: dict[str, _ChannelState]) -> None:
    write_text(file, _RECORD.dump_json(record, indent=1).decode())


def inert(text: str) -> str:
    """Return the text as one line that no channel can read as HTML, a Markdown link or a mention."""
    line = re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text).translate(str.maketrans("<>@|", "‹›＠¦"))
    return re.sub(r"\](?=[(\[:])|\{(?=\{)", r"\g<0> ", line)
