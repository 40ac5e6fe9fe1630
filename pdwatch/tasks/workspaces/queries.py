"""Runs the user's own SQL on the warehouse, and exports its views."""

import logging
import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb
import pyarrow as pa

from pdwatch.data.exports import write_table
from pdwatch.data.folder import Folder
from pdwatch.data.schema import VIEWS
from pdwatch.data.warehouse import connect, reading
from pdwatch.errors import InputError
from pdwatch.registry.notices import notices

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

_READ_ONLY = ("SELECT", "EXPLAIN", "MULTI", "PRAGMA")
_MODEL_OUTPUTS = re.compile(
    r"\b(pds|borrowers|portfolios|findings|attribution|watchlist|cds_spreads|cohorts)\b", re.IGNORECASE
)


def run_query(folder: Folder, query: str) -> pa.Table:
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
        if _MODEL_OUTPUTS.search(query):
            for notice in notices(con):
                log.info("%s", notice)
    return table


def export_view(folder: Folder, view: str, path: Path) -> int:
    """Write a view to a file, and return its number of rows."""
    if view not in VIEWS:
        raise InputError(f"There is no view {view!r}. The views are {', '.join(VIEWS)}.")
    table = run_query(folder, f"FROM {view} ORDER BY ALL")
    write_table(table, path, view)
    return int(table.num_rows)


def as_frame(table: pa.Table) -> "pd.DataFrame":
    """Return the table as a frame with DuckDB's own choice of types: dates as datetime64, decimals as floats."""
    with closing(connect()) as con:
        return con.from_arrow(table).df()
