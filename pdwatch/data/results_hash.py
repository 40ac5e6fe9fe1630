"""The hash of a run's results. Ledgers hold it, so it must stay the same for every stored run."""

import hashlib
from collections.abc import Container, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.results import RESULTS, ResultTable
from pdwatch.data.warehouse import Connection


def results_hash(con: Connection, run_id: int, tables: Container[str] = RESULTS) -> str:
    """SHA-256 of a run's stored rows. It depends on neither their order, the firms' keys nor the run's id.

    `tables` may leave out those in which the run has no rows.
    """
    digest = hashlib.sha256()
    firms = con.sql("SELECT firm, firm_id FROM internal.firm_keys ORDER BY firm_id").to_arrow_table().combine_chunks()
    for table in (table for table in RESULTS.values() if table.published and table.name in tables):
        for name, column in _columns_in_order(con, table, run_id, firms):
            # An empty column adds nothing, so a later format can add tables and columns.
            if column.null_count < len(column):
                digest.update(f"{table.name}.{name}:{len(column)}".encode())
                digest.update(np.packbits(column.is_null().to_numpy(zero_copy_only=False)).tobytes())
                digest.update(_as_bytes(column.drop_null()))
    return digest.hexdigest()


def _columns_in_order(
    con: Connection, table: ResultTable, run_id: int, firms: pa.Table
) -> Iterator[tuple[str, pa.Array]]:
    """A table about firms is large, so only its key goes through the sort."""
    query = f"SELECT * EXCLUDE (run_id) FROM internal.{table.name} WHERE run_id = {run_id:d}"
    if not table.key:
        rows = con.sql(f"{query} ORDER BY ALL").to_arrow_table()
        yield from ((name, rows[name].combine_chunks()) for name in rows.column_names)
        return
    rows = con.sql(query).to_arrow_table()
    rank = pc.index_in(rows["firm"], firms["firm"]).combine_chunks()
    keys = pa.table({name: rank if name == "firm" else rows[name] for name in table.key})
    places = pc.sort_indices(keys.combine_chunks(), [(name, "ascending") for name in table.key])
    yield "firm_id", firms["firm_id"].combine_chunks().take(rank.take(places))
    yield from ((name, rows[name].combine_chunks().take(places)) for name in rows.column_names if name != "firm")


def _as_bytes(column: pa.Array) -> bytes:
    if not pa.types.is_string(column.type):
        return bytes(column.to_numpy(zero_copy_only=False).astype("<f8").tobytes())
    [joined] = pc.binary_join(pa.ListArray.from_arrays([0, len(column)], column), "")
    return bytes(pc.binary_length(column).to_numpy().astype("<i4").tobytes() + joined.as_buffer().to_pybytes())
