"""Prints the results of `status`, and the findings and notices that several commands share."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdwatch.cli.console import say, say_table
from pdwatch.dashboards.formats import about, amount, behind, name_of_test, scorer
from pdwatch.dashboards.issue_words import issue_name, issues_in_brief, standing
from pdwatch.validation.causes import split_accepted
from pdwatch.validation.findings import headlines, is_open, is_other_horizon
from pdwatch.wording import months_in_words

if TYPE_CHECKING:
    from pdwatch.tasks.governance.status import Status

_ALWAYS_IN_FULL = ("accuracy_ratio", "level", "factor")


def show_status(status: "Status", folder: Path) -> None:
    if status.issues:
        show_issues(status.issues)
        say("`pdwatch issues ID` gives an issue's history, and `pdwatch issue --help` the ways to answer it.\n")
    if status.tables:
        say_table(
            ["loaded", "batches", "rows", "first", "last"],
            [[row["table"], row["batches"], amount(row["rows"]), row["first"], row["last"]] for row in status.tables],
        )
    else:
        say("Nothing is loaded.")
    say()
    if status.defaults_through:
        say(f"Defaults are complete through {status.defaults_through:%Y-%m}.")
    if run := status.last_run:
        say(f"Last month published: {run['as_of']:%Y-%m}, by run {run['run_id']} at {run['published_at']} UTC.")
        if status.stale_months:
            say(f"Stale: {months_in_words(status.stale_months)}.")
        if not status.findings:
            say("No finding is amber or red.")
    else:
        say("No month has been published.")
    show_findings(split_accepted(status.findings, status.issues)[0])
    say(f"In force: {_versions(status.models)}. Decisions waiting: {_versions(status.decisions_waiting)}.")
    show_notices(status.notices)
    show_next_step(status, folder)


def show_next_step(status: "Status", folder: Path) -> None:
    """Print the next step with the workspace in each command, so that it can be pasted as it stands."""
    command = "pdwatch " if folder == Path() else f"pdwatch -w {shlex.quote(str(folder))} "
    say(f"\nNext: {status.next_step.replace('pdwatch ', command)}")


def show_issues(issues: list[dict[str, Any]], *, summed_up: bool = True) -> None:
    """Print a table of the open issues, and apart from it those of the accepted and the closed ones."""
    if summed_up:
        say(issues_in_brief(issues))
    for state in ("open", "accepted", "closed"):
        rows = [
            [
                *(row["issue_id"], row["severity"], issue_name(row), f"{row['opened']:%Y-%m}"),
                *(row["owner"], row["due"], standing(row)),
            ]
            for row in issues
            if row["state"] == state
        ]
        if rows:
            say()
            say_table([state, "severity", "about", "opened", "owner", "due", "standing"], rows)


def show_notices(notices: list[str]) -> None:
    if notices:
        say("\n" + "\n".join(notices))


def show_findings(findings: list[dict[str, Any]]) -> None:
    """Print a line for each model and test that needs attention, and list the other tests by status."""
    others_by_status: dict[tuple[str, str], list[str]] = {}
    for row in headlines(findings):
        status = row["status"].replace("_", " ").upper()
        is_main = row["test"] in _ALWAYS_IN_FULL and (row["status"] == "green" or row["test"] != "level")
        if is_open(row) or is_main:
            show_finding(row)
        else:
            others_by_status.setdefault((status, scorer(row | {"mode": None})), []).append(
                about(row) if is_other_horizon(row) else name_of_test(row)
            )
    for (status, whose), tests in others_by_status.items():
        say(f"{status}: {whose}, {', '.join(tests)}.")


def show_finding(row: dict[str, Any]) -> None:
    status, new = row["status"].replace("_", " ").upper(), ", new" if row["is_new"] else ""
    say(f"{status}{new}: {scorer(row)}, {about(row)}. {row['message']}{behind(row)}")


def _versions(rows: list[dict[str, Any]]) -> str:
    return ", ".join(f"{row['model']} version {row['version']}" for row in rows) or "none"
