"""Brings the register of issues up to date with the published findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

from pdwatch.data.folder import Folder
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import Connection, reading, records
from pdwatch.months import add_months
from pdwatch.registry import ledger
from pdwatch.registry.issues import enter, list_issues, next_issue_id
from pdwatch.registry.ledger import Entry
from pdwatch.registry.recording import recording
from pdwatch.registry.versions import now_in_force
from pdwatch.validation.causes import Cause, OpenMonth, first_call, open_months, worsening
from pdwatch.validation.findings import Row, headlines

_RECENT_MONTHS = 12
"""A backfill opens no issue for a cause that had ended before its last so many months."""


@dataclass(frozen=True)
class _Change:
    action: str
    issue_id: str | None
    """None for an issue that is yet to be opened."""
    model: str | None
    month: date
    reason: str
    details: dict[str, object] = field(default_factory=dict)


def update_issues(folder: Folder) -> None:
    """Open and reopen issues, and end the acceptance of any that has got worse. The caller holds the lock.

    It goes by all that is published, and not by what this run added. So a rerun enters nothing twice, and the next run
    makes up for one that was cut off.
    """
    with reading(folder) as con:
        changes = sorted(_changes(con), key=lambda change: change.month)
    if changes:
        with recording(folder) as con:
            for change in changes:
                issue = {"issue_id": change.issue_id or next_issue_id(con), "model": change.model}
                enter(con, change.action, issue, change.reason, month=change.month, details=change.details)


def cause_histories(con: Connection) -> dict[Cause, list[OpenMonth]]:
    """Return the published months in which each cause was amber or red."""
    return open_months(records(con, "FROM findings WHERE in_force AND status IN ('amber', 'red') ORDER BY ALL"))


def standing_call(con: Connection, history: Sequence[OpenMonth]) -> OpenMonth | None:
    """Return the latest month if it calls for an issue, unless the version at fault has since been replaced."""
    if not history or (last := history[-1]).as_of != latest_published(con) or not last.calls_for_issue:
        return None
    scoring = {(version.model, version.version) for version in now_in_force(con)}
    stands = any(row["version"] is None or (row["model"], row["version"]) in scoring for row in last.findings)
    return last if stands else None


def _changes(con: Connection) -> Iterator[_Change]:
    if not (latest := latest_published(con)):
        return
    issues = {Cause.of(issue): issue for issue in list_issues(con)}
    entries = ledger.entries(con, "issue_accept", "issue_worsen", "issue_close", "confirm")
    for cause, history in cause_histories(con).items():
        if not (issue := issues.get(cause)):
            if month := first_call(history, since=add_months(latest, 1 - _RECENT_MONTHS)):
                yield _opening(cause, month)
        elif issue["state"] == "closed":
            later = (month for month in history if month.as_of > issue["closed"] and month.calls_for_issue)
            if month := next(later, None) or standing_call(con, history):
                yield _Change("reopen", issue["issue_id"], cause.model, month.as_of, _why(month))
        elif worse := _worsening(issue, entries, history):
            yield worse


def _opening(cause: Cause, month: OpenMonth) -> _Change:
    from pdwatch.validation.backtest import title_of  # the commands on issues need not wait for SciPy

    details = {"test": cause.test, "subject": cause.subject, "severity": month.status, "opened": month.began}
    title = title_of(cause.test or "") + (f": {cause.subject}" if cause.subject else "")
    return _Change("open", None, cause.model, month.as_of, _why(month), {**details, "title": title})


def _why(month: OpenMonth) -> str:
    lead = next(row for row in headlines(month.findings) if row["status"] == month.status)
    when = f"Red in {month.as_of:%Y-%m}" if month.status == "red" else f"Amber since {month.began:%Y-%m}"
    return f"{when}. {lead['message']}"


def _worsening(issue: Row, entries: list[Entry], history: Sequence[OpenMonth]) -> _Change | None:
    """Return the first month that is worse than what was accepted, or than an acceptance that awaits confirmation."""
    confirmed = {entry["details"].get("confirms") for entry in entries}
    acceptances: list[Entry] = []
    for entry in entries:
        if entry["action"] != "confirm" and entry["details"]["issue_id"] == issue["issue_id"]:
            if entry["action"] != "issue_accept":
                acceptances = []
            elif "to_confirm" not in entry["details"] or entry["entry"] in confirmed:
                acceptances = [entry]
            else:
                ended = entry["details"].get("supersedes", ())
                acceptances = [*(one for one in acceptances if one["entry"] not in ended), entry]
    for month in history:
        for entry in acceptances:
            if entry["effective_from"] <= month.as_of <= date.fromisoformat(entry["details"]["until"]) and (
                how := worsening(issue["test"], entry["details"]["reds"], month.reds)
            ):
                since = max(month.as_of, acceptances[-1]["effective_from"])
                return _Change("worsen", issue["issue_id"], issue["model"], since, f"{how} {_why(month)}")
    return None
