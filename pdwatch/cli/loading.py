"""The commands that load and withdraw files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Context, Option

from pdwatch.cli.app import (
    DateOrder,
    DecimalMark,
    Encoding,
    Json,
    Mappings,
    Scale,
    app,
    month_option,
    show,
    workspace_at,
)
from pdwatch.cli.console import say, say_table
from pdwatch.wording import counted

if TYPE_CHECKING:
    from pdwatch.tasks.ingestion.storing import LoadedFile


@app.command()
def load(
    context: Context,
    paths: Annotated[list[Path] | None, Argument(metavar="PATH...", help="Files, or folders of them.")] = None,
    table: Annotated[str | None, Option(help="The table, where the file's name doesn't say.")] = None,
    sheet: Annotated[
        list[str] | None, Option(metavar="NAME=TABLE", help="Which table a sheet is. May be repeated.")
    ] = None,
    map_: Mappings = None,
    set_: Annotated[
        list[str] | None,
        Option("--set", metavar="COLUMN=VALUE", help="A column that the file lacks, such as date. May be repeated."),
    ] = None,
    layout: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="How a source's own export is read: bloomberg, compustat, crsp, ecb, fred, markit, simfin, stooq, "
            "yahoo, yfinance, or a TOML file of yours.",
        ),
    ] = None,
    encoding: Encoding = None,
    defaults_from: Annotated[str | None, month_option("The first month for which the defaults are complete.")] = None,
    defaults_through: Annotated[str | None, month_option("The month through which the defaults are complete.")] = None,
    scale: Scale = 1.0,
    correction: Annotated[
        bool, Option("--correction", help="Changed statements correct errors, and are not restatements.")
    ] = False,
    known_on: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="When rows without available_on became known.")
    ] = None,
    batch: Annotated[
        list[int] | None,
        Option(metavar="N", help="In place of files: a batch to which --known-on or --correction applies."),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="Whose scores these are, where the file has no model column.")
    ] = None,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    percent: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column that is in percent. May be repeated.")
    ] = None,
    trust_units: Annotated[bool, Option("--trust-units", help="Load though the units look wrong.")] = False,
    no_mappings: Annotated[
        bool, Option("--no-mappings", help="Leave out the settings' mappings, and any layout not asked for.")
    ] = False,
    skip_bad_rows: Annotated[
        bool, Option("--skip-bad-rows", help="Load the good rows, and write the others to a file.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show how the files would be read, and load nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Load CSV, Excel or Parquet files, all of them or none."""
    files = workspace_at(context.obj).load(
        *paths or (),
        known_on=known_on,
        batch=batch or (),
        table=table,
        sheet=sheet or (),
        map=map_ or (),
        set=set_ or (),
        layout=layout,
        encoding=encoding,
        defaults_from=defaults_from,
        defaults_through=defaults_through,
        scale=scale,
        correction=correction,
        model=model,
        date_order=date_order,
        decimal=decimal,
        percent=percent or (),
        trust_units=trust_units,
        no_mappings=no_mappings,
        skip_bad_rows=skip_bad_rows,
        dry_run=dry_run,
    )
    show(files, _show_load, as_json)


@app.command()
def withdraw(
    context: Context,
    batch: Annotated[int, Argument(help="A batch_id from the view `batches`.")],
    as_json: Json = False,
) -> None:
    """Stop using a batch's rows. Published months stand."""
    row = workspace_at(context.obj).withdraw(batch)
    done = f"Withdrew batch {batch}: {counted(cast(int, row['rows']), 'row')} from {row['file']}."
    held = f"Batch {batch} stays in use until a second person confirms its withdrawal."
    show(row, lambda row: say(done if row["withdrawn_at"] else held), as_json)


def _show_load(files: list["LoadedFile"]) -> None:
    for file in files:
        name = f"{file.file}, sheet {file.sheet}" if file.sheet else file.file
        left_out = f" Left out {file.refused_rows:,} that can't be read." if file.refused_rows else ""
        rows = counted(file.rows or 0, "row")
        if file.status == "held":
            say(f"Held {name} as batch {file.batch_id}. It is not in use until a second person confirms it.")
        elif file.amends:
            say(f"Amended batch {file.amends} ({name}), by batch {file.batch_id}.")
        elif file.status == "loaded":
            say(f"Loaded {name}: {rows} into {file.table}, as batch {file.batch_id}.{left_out}")
        elif file.status == "checked":
            say(f"Would load {name}: {rows} into {file.table}.")
            for line in file.read_as:
                say(f"  {line}")
            if file.preview:
                say_table(list(file.preview[0]), [list(row.values()) for row in file.preview])
        elif file.status == "unchanged":
            say(f"Unchanged {name}: already loaded{f' as batch {file.batch_id}' if file.batch_id else ''}.")
        else:
            say(f"Skipped {name}: {file.notes[0]}.")
