"""Warns of what a load does to the rows that are already there."""

from collections.abc import Iterator
from datetime import date

from pdwatch.data.batches import Source
from pdwatch.data.files.conversion import Converted
from pdwatch.data.folder import Folder
from pdwatch.data.overlaps import cleared_values, overriding_batches
from pdwatch.data.snapshots import respellings, snapshot_changes
from pdwatch.data.supplied_factors import prevailing_batches
from pdwatch.data.tables import EXPOSURES, FACTORS, FIRMS, STATEMENTS
from pdwatch.data.warehouse import Connection, scalar
from pdwatch.wording import counted

# Loans are repaid between two dates, but not within one.
_LEAST_KEPT, _LEAST_KEPT_ON_ONE_DATE = 0.5, 0.8


def notes_before_storing(con: Connection, source: Source, file: Converted) -> Iterator[str]:
    """Yield the warnings that a dry run can give too."""
    table, known_on = source.table, source.options.known_on
    if table is not FIRMS and (late := _rows_after(con, file, table.day, date.today())):
        last = scalar(con, f"SELECT max({table.day}) FROM {file.rows.sql}")
        yield (
            f"{file.name} has {counted(late, 'row')} dated in the future, up to {last}. "
            "No month uses a row before its date: check it."
        )
    if table is STATEMENTS and known_on and (late := _rows_after(con, file, table.day, known_on)):
        yield f"{file.name}: --known-on {known_on} is not applied to {counted(late, 'row')} whose period ended later."
    if table is not EXPOSURES:
        return
    for theirs, ours in respellings(con, file.rows).items():
        yield f"{file.name}: the portfolio {theirs!r} is read as {ours!r}, since only its case or spacing differs."
    for change in snapshot_changes(con, file.rows):
        if change.closes:
            yield (
                f"{file.name}: every ead of the portfolio {change.portfolio!r} is 0 on {change.day}, so it is closed "
                "from then, and its firms leave the book."
            )
        elif change.firms <= change.firms_before * (_LEAST_KEPT_ON_ONE_DATE if change.replaces else _LEAST_KEPT):
            yield (
                f"{file.name} shrinks the portfolio {change.portfolio!r} from {change.firms_before:,} firms to "
                f"{change.firms:,} on {change.day}, since a file of exposures replaces the whole snapshot. "
                "If it has only the rows that changed, withdraw its batch and load the full list."
            )


def notes_after_storing(con: Connection, source: Source, file: Converted, batch_id: int) -> list[str]:
    """Return a warning of the values that the file's empty cells cleared."""
    if not (cleared := cleared_values(con, source.table, batch_id)):
        return []
    listed = ", ".join(f"{name} in {counted(count, 'row')}" for name, count in cleared.items())
    return [f"{file.name}: empty cells clear earlier values of {listed}. To keep them, leave the column out."]


def notes_on_factors(con: Connection, folder: Folder, source: Source, batch_id: int) -> list[str]:
    """Name each earlier batch of factors that a new file fails to correct."""
    if source.table is not FACTORS:
        return []
    return [
        f"{source.path} does not correct batch {earlier}, whose values for {counted(rows, 'row')} of it became known "
        f"later, and so win from then. If that batch is wrong, run `{folder.command} withdraw {earlier}`. To keep its "
        f"other rows, load the corrections with {day} as their available_on or --known-on."
        for earlier, rows, day in prevailing_batches(con, batch_id)
    ]


def notes_on_unchanged(con: Connection, folder: Folder, source: Source, batch_id: int) -> list[str]:
    """Name each later batch that stands in place of the rows of a file that was loaded again."""
    return [
        f"{source.path} is batch {batch_id}, but batch {later.batch_id} ({later.file}) overrides "
        f"{counted(later.rows, 'row')} of it. To go back, run `{folder.command} withdraw {later.batch_id}`."
        for later in overriding_batches(con, source.table, batch_id)
    ]


def _rows_after(con: Connection, file: Converted, column: str, day: date) -> int:
    return int(scalar(con, f"SELECT count(*) FROM {file.rows.sql} WHERE {column} > ?", day))
