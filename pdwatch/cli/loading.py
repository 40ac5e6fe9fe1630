"""The commands that load and withdraw files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from pdwatch.cli.app import Json, app, show, workspace_at
from pdwatch.cli.console import say

if TYPE_CHECKING:
    from pdwatch.tasks.loading import LoadedFile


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
    files = workspace_at(context.obj).load(
        *paths, table=table, defaults_through=defaults_through, scale=scale, correction=correction
    )
    show(files, show_load, as_json)


@app.command()
def withdraw(
    context: Context,
    batch: Annotated[int, Argument(help="A batch_id from the view `batches`.")],
    as_json: Json = False,
) -> None:
    """Stop using a batch's rows. Published months stand."""
    row = workspace_at(context.obj).withdraw(batch)
    show(row, lambda row: say(f"Withdrew batch {batch}: {row['rows']:,} rows from {row['file']}."), as_json)


def show_load(files: list["LoadedFile"]) -> None:
    for file in files:
        if file.status == "loaded":
            say(f"Loaded {file.file}: {file.rows:,} rows into {file.table}, as batch {file.batch_id}.")
        elif file.status == "unchanged":
            say(f"Unchanged {file.file}: already loaded as batch {file.batch_id}.")
        else:
            say(f"Skipped {file.file}: {file.notes[0]}.")
