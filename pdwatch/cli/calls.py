"""The command that says whom to call."""

import textwrap
from typing import Annotated

from typer import Context, Option

from pdwatch.cli.app import AsOf, Json, app, workspace_at
from pdwatch.cli.console import say, say_json
from pdwatch.dashboards.formats import amount, missing, percent

_SHOWN, _WIDTH = 20, 110


@app.command()
def calls(
    context: Context,
    top: Annotated[
        int | None, Option(metavar="N", min=1, help=f"How many to give; by default {_SHOWN}, or all with --json.")
    ] = None,
    as_of: AsOf = None,
    as_json: Json = False,
) -> None:
    """List the borrowers to call, and why, with the largest expected loss first."""
    listed = workspace_at(context.obj).calls(top=top if as_json else None, as_of=as_of)
    if as_json:
        say_json(listed.to_dict("records"))
        return
    if listed.empty:
        say("No borrower is on the call list.")
        return
    month, new = listed["as_of"].iloc[0], listed["is_new"].sum()
    say(f"Borrowers on the call list for {month:%Y-%m}: {len(listed):,}. New this month: {new:,}.")
    shown = listed.head(top or _SHOWN)
    for row in shown.itertuples():
        who = row.firm_id if missing(row.name) else f"{row.name} ({row.firm_id})"
        money = "" if missing(row.ead) else f", exposure {amount(row.ead)}, expected loss {amount(row.expected_loss)}"
        since = "new" if row.is_new else f"listed since {row.since:%Y-%m}"
        say(f"\n{row.rank}. {who}: {row.rating}, PD {percent(row.pd_1y)}{money}; {since}")
        say(textwrap.fill(row.reasons, _WIDTH, initial_indent="   ", subsequent_indent="   "))
    if len(shown) < len(listed):
        say(f"\nFor the other {len(listed) - len(shown):,}, give a larger --top, or use `pdwatch export calls FILE`.")
