"""Reads a file for the table `factors`: the user's own index, or the industry returns."""

from contextlib import closing
from dataclasses import replace
from datetime import date

from pdwatch.data.batches import Source
from pdwatch.data.files.conversion import Converted, convert
from pdwatch.data.files.industry_returns import new_factors
from pdwatch.data.files.staging import Rows
from pdwatch.data.folder import Folder
from pdwatch.data.sql import literal
from pdwatch.data.supplied_factors import industry_months
from pdwatch.data.tables import FACTORS
from pdwatch.data.warehouse import connect, reading


class NoNewMonthError(Exception):
    """A file of industry returns is sound, and all its months are loaded."""


def read_industry_returns(folder: Folder, source: Source) -> Converted:
    """Return the factors of the months that the file adds. Its revisions of the others are ignored."""
    with reading(folder) as con:
        held = industry_months(con)
    grid = new_factors(source.path, held, source.options.known_on or date.today())
    if not len(grid):
        raise NoNewMonthError(
            f"{source.path.name} adds no month: the industry returns are loaded to {max(held):%Y-%m}."
        )
    return convert(source.path, [grid], FACTORS, scale=1, our_models=())


def known_from(file: Converted, known_on: date) -> Converted:
    """Return the file with this day as the `available_on` of each row that has none."""
    day, dated = literal(known_on), "available_on" in file.rows.column_names
    columns = f"* REPLACE (coalesce(available_on, {day}) AS available_on)" if dated else f"*, {day} AS available_on"
    with closing(connect()) as con:
        return replace(file, rows=Rows.of(con, f"SELECT {columns} FROM {file.rows.sql}"))
