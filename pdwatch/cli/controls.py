"""The command by which a second person confirms a change."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from pdwatch.cli.app import Json, app, show, workspace_at
from pdwatch.cli.console import say

if TYPE_CHECKING:
    from pdwatch.registry.confirmations import Waiting
    from pdwatch.tasks.governance.controls import Confirmation


@app.command()
def confirm(
    context: Context,
    id_: Annotated[
        str | None, Argument(metavar="[ID]", help="A ledger entry's number, `settings`, or an issue's or a firm's id.")
    ] = None,
    by: Annotated[str | None, Option(metavar="WHO", help="Your name, for the ledger.")] = None,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why, for the ledger.")] = None,
    decline: Annotated[bool, Option("--decline", help="Turn down an override, or a held withdrawal or load.")] = False,
    as_json: Json = False,
) -> None:
    """Be the second person for a change, an override or an acceptance. Without ID, list what waits."""
    show(workspace_at(context.obj).confirm(id_, by=by, reason=reason, decline=decline), _show, as_json)


def _show(result: "Confirmation | list[Waiting]") -> None:
    if not isinstance(result, list):
        say(result.message)
        return
    for one in result:
        by = f" by {one.proposed_by}" if one.proposed_by else ""
        made = f"entered {one.recorded_at} UTC{by}, account {one.account}" if one.entry else "not yet in the ledger"
        say(f"ID {one.id} ({made}{'; loosens a control' if one.loosens else ''}): {one.change}")
        if one.reason:
            say(f"  The reason given: {one.reason}")
    say(
        '\nTo confirm one: pdwatch confirm ID --by NAME --reason "REASON"'
        if result
        else "Nothing waits to be confirmed."
    )
