"""The register of model issues. The ledger is its only store."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from pdwatch.data.issues import issues_query
from pdwatch.data.runs import latest_published
from pdwatch.data.warehouse import Connection, records
from pdwatch.errors import InputError
from pdwatch.months import month_end
from pdwatch.registry import ledger
from pdwatch.registry.confirmations import waiting_entries
from pdwatch.registry.decisions import Decision, person, refuse_proposer
from pdwatch.registry.ledger import Entry
from pdwatch.registry.versions import find_version
from pdwatch.validation.findings import SEVERITY, Row

_STATES = ("open", "accepted", "closed")
_END_THE_WAIT = ("accept", "worsen", "close")
"""After one of these, an earlier acceptance can no longer be confirmed."""


def list_issues(con: Connection, as_of: date | None = None) -> list[Row]:
    """Return the rows of the view `issues`, now or as they stood in a past month, with the most pressing first."""
    return sorted(
        records(con, issues_query(as_of)),
        key=lambda row: (
            _STATES.index(row["state"]),
            not row["overdue"],
            row["ready_to_close"],
            -SEVERITY[row["severity"]],
        ),
    )


def unclosed_issues(con: Connection, as_of: date | None = None) -> list[Row]:
    """Return the open issues, and then the accepted ones."""
    return [row for row in list_issues(con, as_of) if row["state"] != "closed"]


def issue_entries(con: Connection, issue_id: str, as_of: date | None = None) -> list[Entry]:
    """Return an issue's entries in order, with the confirmations of its acceptances, now or as of a past month."""
    entries = ledger.entries(con)
    if as_of:  # A backfill enters an opening late, but dates it in its month.
        by_then = {entry["entry"] for entry in ledger.entries(con, as_of=as_of)}
        entries = [one for one in entries if one["entry"] in by_then or (one["effective_from"] or date.max) <= as_of]
    own = {entry["entry"] for entry in entries if entry["details"].get("issue_id") == issue_id}
    return [entry for entry in entries if entry["entry"] in own or entry["details"].get("confirms") in own]


def next_issue_id(con: Connection) -> str:
    return f"MR-{len(ledger.entries(con, 'issue_open', 'issue_raise')) + 1}"


def enter(
    con: Connection,
    action: str,
    issue: Mapping[str, str | None],
    reason: str,
    *,
    who: str | None = None,
    month: date | None = None,
    details: Mapping[str, object] | None = None,
) -> int:
    """Append an entry about the issue, and return its number. It counts from `month`, or the latest published."""
    if action in _END_THE_WAIT:
        own = {entry["entry"] for entry in issue_entries(con, issue["issue_id"] or "")}
        if ended := [entry["entry"] for entry in waiting_entries(con) if entry["entry"] in own]:
            details = {**(details or {}), "supersedes": ended}
    return ledger.record(
        con,
        f"issue_{action}",
        who=who and who.strip(),
        model=issue["model"],
        effective_from=month or latest_published(con),
        reason=reason,
        details={**(details or {}), "issue_id": issue["issue_id"]},
    )


def raise_issue(
    con: Connection, title: str, *, who: str, model: str | None, severity: str = "amber", **details: object
) -> str:
    """Enter an issue that a person raises, and return its id. `details` may give an `owner` and a `due` date."""
    issue_id, opened = next_issue_id(con), latest_published(con) or month_end(date.today())
    details |= {"title": title, "severity": severity, "opened": opened}
    enter(con, "raise", {"issue_id": issue_id, "model": model}, title, who=who, details=details)
    return issue_id


def with_conditions_raised(con: Connection, decision: Decision) -> Decision:
    """Raise an issue for each condition that either approver set, if this decision completes an approval."""
    if decision.action != "approve":
        return decision
    *earlier, approval = ledger.entries(con, "endorse", "approve")
    same = [one for one in earlier if one["details"]["evidence_entry"] == approval["details"]["evidence_entry"]]
    set_by = {text: one["who"] for one in (*same, approval) for text in one["details"].get("conditions", ())}
    about = f"Condition of version {decision.version}"
    raised = {
        raise_issue(con, f"{about}: {text}", who=who, model=decision.model, approval=decision.entry): text
        for text, who in set_by.items()
    }
    said = "".join(f"\nA condition is now issue {issue_id}: {text}" for issue_id, text in raised.items())
    return replace(decision, message=decision.message + said, issues=list(raised))


def require_independent_closer(con: Connection, issue_id: str, who: str) -> None:
    """Refuse to let a condition of an approval be closed by the version's proposer, or by anyone who has owned it."""
    entries = issue_entries(con, issue_id)
    if not (number := entries[0]["details"].get("approval")):
        return
    [approval] = (entry for entry in ledger.entries(con, "approve") if entry["entry"] == number)
    act = "close this condition of an approval"
    refuse_proposer(con, find_version(con, approval["model"], approval["version"]), who, act)
    for owner in filter(None, (entry["details"].get("owner") for entry in entries)):
        if person(owner) == person(who):
            raise InputError(f"{owner} was assigned {issue_id}, so somebody else must {act}.")


def model_names(con: Connection) -> list[str]:
    """Return the names of the workspace's own models, and of the outside ones whose scores were loaded."""
    query = "SELECT model FROM internal.models UNION SELECT DISTINCT model FROM internal.scores ORDER BY 1"
    return [row["model"] for row in records(con, query)]
