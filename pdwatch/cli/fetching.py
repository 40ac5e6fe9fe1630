"""The command that pulls from the feeds and the inbox."""

from typing import TYPE_CHECKING, Annotated

from typer import Context, Exit, Option

from pdwatch.cli.app import Json, app, show, workspace_at
from pdwatch.cli.console import say

if TYPE_CHECKING:
    from pdwatch.tasks.ingestion.fetching import FeedCheck, FetchSummary


@app.command()
def fetch(
    context: Context,
    check: Annotated[bool, Option("--check", help="Try each address that a fetch uses, and store nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Load inbox/, and pull what is new from the feeds."""
    result = workspace_at(context.obj).fetch(check=check)
    if isinstance(result, list):
        show(result, _show_checks, as_json)
        failed = not all(outcome.ok for outcome in result)
    else:
        show(result, _show_fetch, as_json)
        failed = bool(result.problems)
    if failed:
        raise Exit(1)


def _show_checks(checks: list["FeedCheck"]) -> None:
    for check in checks:
        say(f"{check.feed} {'works' if check.ok else 'failed'}: {check.message}")


def _show_fetch(summary: "FetchSummary") -> None:
    if not (summary.firms or summary.requests or summary.files or summary.problems):
        say("Nothing to fetch. Put files in inbox/, or list tickers in universe.csv, one on each line.")
        return
    for file in summary.files:
        say(f"Took {file} from the inbox, and moved it to inbox/loaded/.")
    added = ", ".join(f"{rows:,} to {table}" for table, rows in summary.rows.items())
    say(f"Rows added: {added or 'none'}.")
    for bankruptcy in summary.bankruptcies:
        say(f"New bankruptcy: {bankruptcy}.")
    for problem in summary.problems:
        say(f"Failed: {', '.join(filter(None, (problem.feed, problem.subject)))}: {problem.message}")
