"""Keeps a file's typed rows on disk, where SQL can test and amend them in a fixed amount of memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pdwatch.data.carrying import digest_of_row
from pdwatch.data.files.columns import ColumnReader
from pdwatch.data.files.grid import UNSAVED, cell_at
from pdwatch.data.files.layout import Layout, Refused
from pdwatch.data.files.spool import Scratch
from pdwatch.data.folder import out_of_space
from pdwatch.data.sql import literal
from pdwatch.data.tables import SQL_TYPES, Column, Rule
from pdwatch.data.warehouse import Connection
from pdwatch.errors import PdwatchError
from pdwatch.models.arrays import Floats

_BLOCK = 2**32
"""A row's `place` is its block's number times this, plus its index in the block."""
_SAMPLE = 100_000
_MEGABYTES, _MEGABYTES_A_COLUMN = 300, 8


def limit_memory(con: Connection, columns: int = 0) -> None:
    """Make sorts and joins spill to disk. Each thread needs its own buffers for every column, so they are few."""
    con.execute(f"SET memory_limit = '{_MEGABYTES + _MEGABYTES_A_COLUMN * columns}MB'; SET threads = 2")


@contextmanager
def naming_the_temporary_folder() -> Iterator[None]:
    """Say, when a disk is full, that it may be another than the workspace's."""
    try:
        yield
    except (OSError, duckdb.IOException) as error:
        if full := out_of_space(error):
            where = f"A load also writes to {tempfile.gettempdir()}; set TMPDIR to use another folder."
            raise PdwatchError(f"{full} {where}") from None
        raise


def _scan(path: Path) -> str:
    return f"read_parquet({literal(str(path))}, hive_partitioning = false)"


def _copy(con: Connection, query: str, path: Path) -> None:
    form = "FORMAT parquet, ROW_GROUP_SIZE 30720, DICTIONARY_SIZE_LIMIT 1024, WRITE_BLOOM_FILTER false"
    con.execute(f"COPY ({query}) TO {literal(str(path))} ({form}, COMPRESSION uncompressed)")


@dataclass(frozen=True)
class Rows:
    """Rows in a temporary Parquet file, in the order of the file that they came from."""

    scratch: Scratch
    path: Path
    column_names: list[str]

    @classmethod
    def of(cls, con: Connection, query: str) -> "Rows":
        scratch = Scratch()
        _copy(con, query, path := scratch.path / "rows.parquet")
        return cls(scratch, path, pq.read_schema(path).names)

    @property
    def sql(self) -> str:
        """Return what follows FROM, in any connection."""
        return _scan(self.path)

    def __len__(self) -> int:
        return int(pq.read_metadata(self.path).num_rows)

    def head(self, rows: int) -> pa.Table:
        with pq.ParquetFile(self.path) as file:
            return pa.table(next(file.iter_batches(max(rows, 1)), file.schema_arrow.empty_table()))


def first_broken(rules: list[Rule]) -> str:
    """Return SQL for the index of the first rule that a row breaks."""
    return f"CASE {' '.join(f'WHEN {rule.broken} THEN {index}' for index, rule in enumerate(rules))} END"


class Staged:
    """A whole file as the view `staged`.

    It has `place`, `position`, every column of the table with its `has_NAME`, and the reader's `other_N` and `cell_N`.
    """

    def __init__(self, con: Connection, reader: ColumnReader) -> None:
        self.con, self.name, self.table, self.columns = con, reader.name, reader.table, reader.out
        self.layout, self._layouts = reader.layout, reader.layouts
        self.present = [column.name for column in reader.declared]
        """The table's columns that have values."""
        self.notes, self.misshapen = reader.notes, reader.misshapen
        self._scratch = Scratch()
        self._paths = (self._scratch.path / f"{number}.parquet" for number in count())
        self._path = next(self._paths)
        limit_memory(con, len(self.layout.header))
        con.execute(f"SET temp_directory = {literal(str(self._scratch.path / 'spilled'))}")
        tables = (
            pa.table({"place": pa.arange(number * _BLOCK, number * _BLOCK + len(typed["position"]))} | typed)
            for number, typed in enumerate(reader.blocks())
        )
        head = next(tables)
        with pq.ParquetWriter(
            self._path, head.schema, use_dictionary=False, compression="none", write_statistics=["place"]
        ) as writer:
            for table in chain([head], tables):
                writer.write_table(table)
        absent = "".join(f", FALSE AS has_{name}" for name in self.table.names if name not in self.present)
        values = ", ".join(f"{self._value(column)} AS {column.name}" for column in self.table.columns)
        rest = f"* EXCLUDE ({', '.join(self.present)})"
        con.execute(f"CREATE VIEW staged AS SELECT {rest}, {values}{absent} FROM {_scan(self._path)}")

    def _value(self, column: Column) -> str:
        default = f"{literal(column.default)}::{SQL_TYPES[column.kind]}"
        if column.name not in self.present:
            return default
        return column.name if column.default is None else f"if(has_{column.name}, {column.name}, {default})"

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        return self.con.execute(query).fetchall()

    def distinct(self, value: str) -> list[Any]:
        """Return the different values of an expression, in the order in which they first appear."""
        query = f"SELECT {value} FROM staged WHERE {value} IS NOT NULL GROUP BY 1 ORDER BY min(place)"
        return [found for (found,) in self.fetch(query)]

    def sample(self, value: str, where: str = "TRUE") -> Floats:
        """Return the finite values of an expression: all, or of very many the same even sample every time."""
        query = f"SELECT {value} AS x FROM staged WHERE isfinite(x) AND ({where}) ORDER BY hash(place) LIMIT {_SAMPLE}"
        return np.asarray(self.con.execute(query).fetchnumpy()["x"], dtype=np.float64)

    def amend(self, query: str) -> None:
        """Replace the rows by those of a query over them."""
        before, self._path = self._path, next(self._paths)
        _copy(self.con, f"FROM ({query}) ORDER BY place", self._path)
        self.con.execute(f"CREATE OR REPLACE VIEW staged AS FROM {_scan(self._path)}")
        before.unlink()

    def explained(self, rules: list[Rule]) -> Iterator[Refused]:
        """Yield the rows that are misshapen or break a rule, in order, with their cells as they were written."""
        for number, layout in enumerate(self._layouts):
            start = number * _BLOCK
            broken = self.fetch(
                f"""SELECT place - {start}, {first_broken(rules)} AS rule FROM staged
                WHERE place BETWEEN {start} AND {start + _BLOCK - 1} AND rule IS NOT NULL ORDER BY place"""
            )
            listed = self._refused(layout, {index: rules[rule] for index, rule in broken})
            yield from sorted([*layout.misshapen, *listed], key=lambda row: row.position)

    def explained_at(self, place: int, rule: Rule) -> Refused:
        return next(self._refused(self._layouts[place // _BLOCK], {place % _BLOCK: rule}))

    def _refused(self, layout: Layout, broken: dict[int, Rule]) -> Iterator[Refused]:
        chosen = layout.body.select(pc.is_in(pa.arange(0, len(layout.body)), pa.array(list(broken), pa.int64())))
        for (position, cells), rule in zip(chosen.rows(), broken.values(), strict=True):
            place = self.columns.places.get(rule.column)
            cell = self.columns.used.model if place is None else cell_at(cells, place)
            cause = f"{rule.column} {cell[:60]!r} {rule.cause}" if cell else f"{rule.column} {rule.cause}"
            if cell == UNSAVED:
                cause = f"{rule.column} is a formula with no saved result; open the workbook in Excel and save it"
            yield Refused(position, f"{cells[0]}'s {cause}" if layout.wide else cause, cells)

    def rows(self) -> Rows:
        table, others = self.table, sorted(self.columns.others.items())
        made = [column.name for column in table.columns if column.name in self.present or column.default is not None]
        made.append(f"{digest_of_row(table, self.columns.others)} AS digest")
        if table.takes_other_numbers:
            entries = ", ".join(f"{{key: {literal(other)}, value: {alias}}}" for other, alias in others)
            listed = f"[{entries}]::STRUCT(key VARCHAR, value DOUBLE)[]"
            made.append(f"map_from_entries(list_filter({listed}, lambda e: e.value IS NOT NULL)) AS other")
        return Rows.of(self.con, f"SELECT position, {', '.join(made)} FROM staged")
