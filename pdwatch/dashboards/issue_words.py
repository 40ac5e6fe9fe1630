"""Puts issues in words, for the pages, the command line and notifications alike."""

from collections.abc import Sequence

from pdwatch.dashboards.formats import month
from pdwatch.validation.findings import Row
from pdwatch.wording import counted


def issue_name(issue: Row) -> str:
    """Say what an issue is about, such as `statement: Calibration`."""
    whose = issue["model"] or ("data" if issue["test"] else None)
    return f"{whose}: {issue['title']}" if whose else str(issue["title"])


def standing(issue: Row) -> str:
    """Say where an issue stands, such as `overdue; not evaluated now`."""
    until = issue["accepted_until"]
    notes = {
        f"closed in {month(issue['closed'])}": issue["closed"],
        "overdue": issue["overdue"],
        f"accepted until {until}": issue["acceptance"] == "holds",
        f"its acceptance expired after {until}": issue["acceptance"] == "expired",
        "worse than when it was accepted": issue["acceptance"] == "worsened",
        f"an acceptance awaits confirmation (entry {issue['entry_to_confirm']})": issue["entry_to_confirm"],
        "green now, and ready to close": issue["ready_to_close"],
        "not evaluated now": issue["finding"] == "not_evaluated",
        f"reopened in {month(issue['reopened'])}": issue["reopened"] and not issue["closed"],
    }
    return "; ".join(note for note, applies in notes.items() if applies) or "open"


def issues_in_brief(issues: Sequence[Row]) -> str:
    """Count the open issues, those of them that need something done, and the accepted ones."""
    unsettled = [issue for issue in issues if issue["state"] == "open"]
    counts = {
        "red": sum(issue["severity"] == "red" and not issue["ready_to_close"] for issue in unsettled),
        "overdue": sum(issue["overdue"] for issue in unsettled),
        "without an owner": sum(not issue["owner"] for issue in unsettled),
        "ready to close": sum(issue["ready_to_close"] for issue in unsettled),
    }
    parts = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    said = (counted(len(unsettled), "open issue") if unsettled else "No open issue") + (f": {parts}." if parts else ".")
    accepted = sum(issue["state"] == "accepted" for issue in issues)
    return said + (f" {counted(accepted, 'issue')} {'is' if accepted == 1 else 'are'} accepted." if accepted else "")
