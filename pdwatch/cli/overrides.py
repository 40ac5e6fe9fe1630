"""The command that overrides a borrower's PD."""

from typing import Annotated

from typer import Argument, Context, Option

from pdwatch.cli.app import By, Json, Reason, app, month_option, show, workspace_at
from pdwatch.cli.console import say


@app.command()
def override(
    context: Context,
    firm: Annotated[str, Argument(help="A firm_id.")],
    by: By,
    reason: Reason,
    pd: Annotated[str | None, Option(metavar="P", help="The one-year PD to book, such as 0.05 or 5%.")] = None,
    rating: Annotated[str | None, Option(metavar="R", help="A grade of your master scale, or an agency's.")] = None,
    clear: Annotated[bool, Option("--clear", help="End its override early, or withdraw an unconfirmed one.")] = False,
    until: Annotated[str | None, month_option("The last month in which it is booked.")] = None,
    as_json: Json = False,
) -> None:
    """Propose a PD or a grade in place of the model's, for a second person to confirm."""
    workspace = workspace_at(context.obj)
    proposed = workspace.override(firm, pd=pd, rating=rating, clear=clear, until=until, by=by, reason=reason)
    show(proposed, lambda result: say(result.message), as_json)
