"""The commands that list the register of issues, and act on one."""

from typing import Annotated, Any

from typer import Argument, Context, Option

from pdwatch.cli.app import By, Json, Reason, app, month_option, show, workspace_at
from pdwatch.cli.console import say, say_table
from pdwatch.cli.summaries import show_issues

_SET = ("owner", "due", "until")


def _day_option(about: str) -> Any:
    return Option(metavar="YYYY-MM[-DD]", help=about)


@app.command()
def issues(
    context: Context,
    issue_id: Annotated[str | None, Argument(metavar="[ID]", help="Only this issue, with its history.")] = None,
    model: Annotated[str | None, Option(help="Only this model's issues.")] = None,
    as_of: Annotated[str | None, month_option("The register as it stood in this month.")] = None,
    as_json: Json = False,
) -> None:
    """List the register of model issues."""
    from pdwatch.tasks.governance.issues import read_issues
    from pdwatch.tasks.workspaces.creation import open_workspace

    rows = read_issues(open_workspace(context.obj), issue_id, model, as_of)
    show(rows, _show_register if issue_id is None else _show_history, as_json)


@app.command()
def issue(
    context: Context,
    action: Annotated[str, Argument(metavar="raise|assign|respond|accept|close", help="What to do.")],
    by: By,
    reason: Reason,
    issue_id: Annotated[str | None, Argument(metavar="[ID]", help="The issue, such as MR-7. Not for raise.")] = None,
    model: Annotated[str | None, Option(help="For raise: the model that it concerns.")] = None,
    severity: Annotated[str | None, Option(metavar="amber|red", help="For raise; by default amber.")] = None,
    owner: Annotated[str | None, Option(metavar="WHO", help="For raise and assign: who answers for it.")] = None,
    due: Annotated[str | None, _day_option("For raise and assign: when it is to be closed by.")] = None,
    until: Annotated[str | None, _day_option("For accept: the acceptance's last month or day.")] = None,
    as_json: Json = False,
) -> None:
    """Raise an issue, or assign, respond to, accept or close one."""
    done = workspace_at(context.obj).issue(
        action, issue_id, by=by, reason=reason, model=model, severity=severity, owner=owner, due=due, until=until
    )
    show(done, lambda _: say(done.message), as_json)


def _show_register(rows: list[dict[str, Any]]) -> None:
    show_issues(rows)
    for row in rows:
        if row["state"] != "closed" and row["test"]:
            say(f"\n{row['issue_id']}: {_last_seen(row)}")


def _last_seen(row: dict[str, Any]) -> str:
    """Give an issue's message, which is of an earlier month once its finding is green."""
    return f"{'Green now. When it was last amber or red: ' if row['ready_to_close'] else ''}{row['message']}"


def _show_history(rows: list[dict[str, Any]]) -> None:
    [row] = rows
    show_issues(rows, summed_up=False)
    say(f"\n{_last_seen(row)}\n")
    say_table(
        ["entry", "at, UTC", "action", "who", "sets", "reason"],
        [
            [
                *(entry["entry"], entry["recorded_at"], entry["action"].removeprefix("issue_"), entry["who"]),
                ", ".join(f"{key} {entry['details'][key]}" for key in _SET if key in entry["details"]),
                entry["reason"],
            ]
            for entry in row["history"]
        ],
    )
