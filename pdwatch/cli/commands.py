"""The commands that make, run and query a workspace."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from pdwatch.cli import summaries
from pdwatch.cli.app import Json, NewFolder, app, month_option, show, workspace_at
from pdwatch.cli.console import say, say_json, say_table
from pdwatch.cli.run_summary import show_demo, show_run


@app.command()
def demo(
    folder: NewFolder,
    firms: Annotated[int, Option(help="The number of firms.")] = 2500,
    years: Annotated[int, Option(help="How many years to run, at the end of an economy of ten or more.")] = 7,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same economy.")] = 1,
    as_json: Json = False,
) -> None:
    """Build a workspace from a simulated economy, and run it."""
    show(workspace_at(folder).demo(firms=firms, years=years, seed=seed), show_demo, as_json)


@app.command()
def init(
    folder: NewFolder,
    universe: Annotated[
        str | None, Option(metavar="FILE|us", help="Listed firms to fetch for the sector factors: tickers or CIKs.")
    ] = None,
    cycle: Annotated[
        str | None, Option(metavar="us", help="Fetch US industry returns for the cycle factors. It needs no key.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Make a new workspace, with the starter models in force."""
    workspace = workspace_at(folder).init(universe=universe, cycle=cycle)
    status = workspace.status()
    if as_json:
        say_json({"workspace": workspace.path, "notices": status.notices})
    else:
        say(f"Made the workspace {workspace.path}.")
        summaries.show_notices(status.notices)
        summaries.show_next_step(status, folder)


@app.command()
def run(
    context: Context,
    as_of: Annotated[str | None, month_option("The month; by default the last whole one.")] = None,
    from_: Annotated[str | None, month_option("Backfill from this month.", "--from")] = None,
    restate: Annotated[
        str | None, Option(metavar="REASON", help="Restate published months. The old runs are retained.")
    ] = None,
    fail_on: Annotated[
        str | None, Option(metavar="amber|red", help="Exit with 3 on a finding of this status or worse.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Score, backtest and publish a month, and any missed ones."""
    summary = workspace_at(context.obj).run(as_of=as_of, from_=from_, restate=restate, fail_on=fail_on)
    show(summary, show_run, as_json)
    if summary.reached_fail_on:
        raise Exit(3)


@app.command()
def status(context: Context, as_json: Json = False) -> None:
    """Show what is loaded and published, and what to do next."""
    show(workspace_at(context.obj).status(), lambda found: summaries.show_status(found, context.obj), as_json)


@app.command()
def sql(
    context: Context,
    query: Annotated[str, Argument(help="DuckDB SQL over the views.")],
    as_json: Json = False,
) -> None:
    """Run a read-only query."""
    # As Arrow rather than a frame, so that dates stay dates and a gap doesn't turn integers into floats.
    from pdwatch.tasks.workspaces.creation import open_workspace
    from pdwatch.tasks.workspaces.queries import run_query

    table = run_query(open_workspace(context.obj), query)
    if as_json:
        say_json(table.to_pylist())
    else:
        say_table(table.column_names, zip(*(column.to_pylist() for column in table.columns), strict=True))


@app.command()
def export(
    context: Context,
    view: Annotated[str, Argument(help="A view, such as borrowers, or a query as for sql.")],
    file: Annotated[Path, Argument(help="A name ending in .csv, .xlsx or .parquet.")],
    as_of: Annotated[str | None, month_option("Only this published month; by default all.")] = None,
    as_json: Json = False,
) -> None:
    """Write a view or a query as CSV, Excel or Parquet."""
    rows = workspace_at(context.obj).export(view, file, as_of=as_of)
    show({"file": file, "rows": rows}, lambda _: say(f"Wrote {rows:,} rows to {file}."), as_json)
