"""The commands and their options."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from typer import Argument, Context, Option

import pdwatch
from pdwatch.cli import summaries
from pdwatch.cli.console import reporting, say, say_json, say_table

if TYPE_CHECKING:
    from pdwatch.workspace import Workspace

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Json = Annotated[bool, Option("--json", help="Print the result as one JSON document.")]
NewFolder = Annotated[Path, Argument(metavar="DIR", help="The folder to make a workspace in.")]
Result = TypeVar("Result")


def _workspace(path: Path) -> "Workspace":
    from pdwatch.workspace import Workspace

    return Workspace(path)


def _show(result: Result, in_words: Callable[[Result], None], as_json: bool) -> None:
    if as_json:
        say_json(result)
    else:
        in_words(result)


def _version(asked: bool) -> None:
    if asked:
        say(f"pdwatch {pdwatch.__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: Context,
    workspace: Annotated[
        Path, Option("--workspace", "-w", envvar="PDWATCH_WORKSPACE", help="The workspace's folder.")
    ] = Path(),
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    """Keep default probabilities (PDs) current, and see whether they can still be trusted."""
    context.obj = workspace
    context.with_resource(reporting())


@app.command()
def demo(
    folder: NewFolder,
    firms: Annotated[int, Option(help="The number of firms.")] = 2500,
    years: Annotated[int, Option(help="The number of years to run.")] = 10,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same economy.")] = 5,
    as_json: Json = False,
) -> None:
    """Build a workspace from a simulated economy, and run it."""
    _show(_workspace(folder).demo(firms=firms, years=years, seed=seed), summaries.show_run, as_json)


@app.command()
def init(folder: NewFolder, as_json: Json = False) -> None:
    """Make a new workspace, with the starter models in force."""
    workspace = _workspace(folder).init()
    notices = workspace.status().notices
    if as_json:
        say_json({"workspace": workspace.path, "notices": notices})
    else:
        say(f"Made the workspace {workspace.path}.")
        summaries.show_notices(notices)
        say(f"\nNext: pdwatch -w {folder} load PATH")


@app.command()
def load(
    context: Context,
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files, or folders of them.")],
    table: Annotated[str | None, Option(help="The table, where the file's name doesn't say.")] = None,
    defaults_through: Annotated[
        str | None, Option(metavar="YYYY-MM", help="The month through which the defaults are complete.")
    ] = None,
    scale: Annotated[float, Option(help="What to multiply money by: 1000 for thousands.")] = 1.0,
    correction: Annotated[
        bool, Option("--correction", help="Changed statements correct errors, and are not restatements.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Load CSV or Parquet files, all of them or none."""
    files = _workspace(context.obj).load(
        *paths, table=table, defaults_through=defaults_through, scale=scale, correction=correction
    )
    _show(files, summaries.show_load, as_json)


@app.command()
def withdraw(
    context: Context,
    batch: Annotated[int, Argument(help="A batch_id from the view `batches`.")],
    as_json: Json = False,
) -> None:
    """Stop using a batch's rows. Published months stand."""
    row = _workspace(context.obj).withdraw(batch)
    _show(row, lambda row: say(f"Withdrew batch {batch}: {row['rows']:,} rows from {row['file']}."), as_json)


@app.command()
def run(
    context: Context,
    as_of: Annotated[str | None, Option(metavar="YYYY-MM", help="The month; by default the last whole one.")] = None,
    from_: Annotated[str | None, Option("--from", metavar="YYYY-MM", help="Backfill from this month.")] = None,
    restate: Annotated[
        str | None, Option(metavar="REASON", help="Publish again months that stand, keeping the old runs.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Score, test and publish a month, and any missed before it."""
    _show(_workspace(context.obj).run(as_of=as_of, from_=from_, restate=restate), summaries.show_run, as_json)


@app.command()
def status(context: Context, as_json: Json = False) -> None:
    """Show what is loaded and published, and what to do next."""
    _show(_workspace(context.obj).status(), summaries.show_status, as_json)


@app.command()
def sql(
    context: Context,
    query: Annotated[str, Argument(help="DuckDB SQL over the views.")],
    as_json: Json = False,
) -> None:
    """Run a read-only query."""
    # As Arrow rather than a frame, so that dates stay dates and a gap doesn't turn integers into floats.
    from pdwatch.tasks.creation import open_workspace
    from pdwatch.tasks.queries import run_query

    table = run_query(open_workspace(context.obj), query)
    if as_json:
        say_json(table.to_pylist())
    else:
        say_table(table.column_names, zip(*(column.to_pylist() for column in table.columns), strict=True))


@app.command()
def export(
    context: Context,
    view: Annotated[str, Argument(help="A view, such as pds.")],
    file: Annotated[Path, Argument(help="A name ending in .csv, .xlsx or .parquet.")],
    as_json: Json = False,
) -> None:
    """Write a view as CSV, Excel or Parquet."""
    rows = _workspace(context.obj).export(view, file)
    _show({"file": file, "rows": rows}, lambda _: say(f"Wrote {rows:,} rows to {file}."), as_json)
