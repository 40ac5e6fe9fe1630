"""Runs the user's own SQL on the warehouse, and exports its views."""

import logging
import re
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb
import pyarrow as pa

from pdwatch.data.exports import check_destination, write_table
from pdwatch.data.folder import Folder
from pdwatch.data.runs import find_run
from pdwatch.data.schema import VIEWS
from pdwatch.data.sql import literal
from pdwatch.data.warehouse import connect, reading
from pdwatch.errors import InputError
from pdwatch.registry.notices import notices

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

_READ_ONLY = ("SELECT", "EXPLAIN", "MULTI", "PRAGMA")
_QUERY = re.compile(r"\s*(\(|--|/\*|(select|from|with|(un)?pivot|summarize|describe|values)\b)", re.IGNORECASE)
_MODEL_OUTPUTS = re.compile(
    r"\b(pds|borrowers|portfolios|findings|attribution|bridge|watchlist|cds_spreads|cohorts)\b", re.IGNORECASE
)


def run_query(folder: Folder, query: str, *, quietly: bool = False) -> pa.Table:
    """Run one read-only query, logging the notices that apply if it reads the models' outputs."""
    with reading(folder, sealed=True) as con:
        try:
            statements = con.extract_statements(query)
            if len(statements) != 1 or statements[0].type.name not in _READ_ONLY:
                raise InputError("sql runs one query, and only reads. Change the inputs with load or withdraw.")
            table = con.sql(query).to_arrow_table()
        except duckdb.CatalogException as error:
            raise InputError(f"{error}\nThe views are {', '.join(VIEWS)}.") from None
        except duckdb.Error as error:
            raise InputError(str(error)) from None
        if _MODEL_OUTPUTS.search(query) and not quietly:
            for notice in notices(con):
                log.info("%s", notice)
    return table


def export_view(folder: Folder, view: str, path: Path, as_of: date | None = None) -> int:
    """Write a view or a query's result to a file, or only one published month of it, and return its number of rows."""
    if view not in VIEWS and not _QUERY.match(view):
        raise InputError(f"{view!r} is neither a view nor a query that only reads. The views are {', '.join(VIEWS)}.")
    check_destination(path)
    rows = view if view in VIEWS else f"query({literal(view)})"
    if as_of:
        with reading(folder) as con:
            find_run(con, as_of)
        if "as_of" not in run_query(folder, f"FROM {rows} LIMIT 0", quietly=True).column_names:
            raise InputError("--as-of needs a column as_of, which these rows lack. Give a query with WHERE instead.")
        rows += f" WHERE as_of = {literal(as_of)}"
    table = run_query(folder, f"FROM {rows} ORDER BY ALL" if view in VIEWS else f"FROM {rows}" if as_of else view)
    write_table(table, path, view if view in VIEWS else "query")
    return int(table.num_rows)


def as_frame(table: pa.Table) -> "pd.DataFrame":
    """Return the table as a frame with DuckDB's own choice of types: dates as datetime64, decimals as floats."""
    with closing(connect()) as con:
        return con.from_arrow(table).df()
