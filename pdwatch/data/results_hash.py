"""The hash of a run's results. Ledgers hold it, so it must stay the same for every stored run."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.results import RESULTS, ResultTable, in_one_chunk
from pdwatch.data.warehouse import Connection
from pdwatch.models.arrays import Ints
from pdwatch.models.lookup import places_of

_TEXTS_AT_ONCE = 30_000
"""Categories are spelt out a part at a time, which stays in the processor's cache until it is hashed."""


def results_hash(con: Connection, run_id: int) -> str:
    """Return the hash of a run's stored rows."""

    def stored(table: ResultTable) -> pa.Table:
        query = f"SELECT * EXCLUDE (run_id) FROM internal.{table.name} WHERE run_id = {run_id:d}"
        return con.sql(query).to_arrow_table()

    return hash_of_rows(
        {name: stored(table) for name, table in RESULTS.items() if table.published}, firms_in_order(con)
    )


def firms_in_order(con: Connection) -> pa.Table:
    return con.sql("SELECT firm, firm_id FROM internal.firm_keys ORDER BY firm_id").to_arrow_table().combine_chunks()


def hash_of_rows(tables: Mapping[str, pa.Table], firms: pa.Table) -> str:
    """Return the SHA-256 of a month's results. It depends on neither their order, the firms' keys nor the run's id."""
    digest, findings = hashlib.sha256(), tables["findings"]
    # What waits depends on rows that the month did not know, and on how the months were run.
    tables = {**tables, "findings": findings.filter(pc.not_equal(findings["test"], "waiting_data"))}
    for table in (table for table in RESULTS.values() if table.published and len(tables[table.name])):
        for name, column in _columns_in_order(table, tables[table.name], firms):
            # An empty column adds nothing, so a later format can add tables and columns.
            if column.null_count < len(column):
                digest.update(f"{table.name}.{name}:{len(column)}".encode())
                for part in _as_bytes(column):
                    digest.update(part)
    return digest.hexdigest()


def as_stored(rows: pa.Table) -> pa.Table:
    """Return a result table's rows with its categories as plain texts."""
    return pa.table([_spelt_out(in_one_chunk(column)) for column in rows.columns], rows.column_names)


def _columns_in_order(table: ResultTable, rows: pa.Table, firms: pa.Table) -> Iterator[tuple[str, pa.Array]]:
    """A table about firms sorts by its key, with firms in the order of their ids, and any other by every column."""
    if table.key:
        by_id = places_of(rows["firm"].fill_null(0), firms["firm"])
        ranks = [by_id + 1 if name == "firm" else _ranks(rows[name]) for name in table.key]
        places = np.argsort(np.ravel_multi_index(ranks, [int(one.max()) + 1 for one in ranks]), kind="stable")
        ids = by_id[places]
        yield "firm_id", firms["firm_id"].combine_chunks().take(pa.array(ids, mask=ids < 0))
    else:
        rows = as_stored(rows)
        places = pc.sort_indices(rows, [(name, "ascending") for name in rows.column_names]).to_numpy()
    order = None if (places[1:] > places[:-1]).all() else pa.array(places)
    for name, column in zip(rows.column_names, rows.columns, strict=True):
        if name != "firm" and column.null_count < len(column):
            yield name, in_one_chunk(column) if order is None else in_one_chunk(column).take(order)


def _spelt_out(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    return column.dictionary.cast("string").take(column.indices)


def _ranks(column: pa.ChunkedArray) -> Ints:
    """Return small numbers that sort as the column does, with its gaps last."""
    coded = in_one_chunk(column)
    coded = coded if pa.types.is_dictionary(coded.type) else coded.dictionary_encode()
    gap = len(coded.dictionary)
    ranks = np.append(pc.rank(coded.dictionary).to_numpy(), gap + 1).astype(np.min_scalar_type(gap + 1))
    return np.asarray(ranks[coded.indices.cast("int32").fill_null(gap).to_numpy()])


def _as_bytes(column: pa.Array) -> Iterator[Any]:
    """Yield which rows are empty, and then the others: as doubles, or as the texts' lengths and their bytes."""
    given, gaps = column, np.zeros(len(column), bool)
    if column.null_count:
        given, gaps = column.drop_null(), column.is_null().to_numpy(zero_copy_only=False)
    yield np.packbits(gaps)
    if pa.types.is_dictionary(given.type):
        texts, codes = given.dictionary.cast("string"), given.indices
        yield pc.binary_length(texts).to_numpy().take(codes.to_numpy())
        for first in range(0, len(codes), _TEXTS_AT_ONCE):
            yield _text_bytes(texts.take(codes[first : first + _TEXTS_AT_ONCE]))
    elif pa.types.is_string(given.type):
        yield from (pc.binary_length(given).to_numpy(), _text_bytes(given))
    else:
        yield given.to_numpy(zero_copy_only=False).astype("<f8", copy=False)


def _text_bytes(texts: pa.StringArray) -> pa.Buffer:
    _, offsets, text = texts.buffers()
    ends = np.frombuffer(offsets, "<i4", len(texts) + 1, 4 * texts.offset)
    return text[ends[0] : ends[-1]]
