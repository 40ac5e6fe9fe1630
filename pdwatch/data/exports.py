"""Writes a table of results as CSV, Excel or Parquet. Text stays text when a spreadsheet opens it."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from numbers import Number
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from pdwatch.data.folder import replacing
from pdwatch.errors import InputError

EXCEL_ROWS = 1_048_575
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_destination(path: Path, rows: int = 0) -> None:
    """Refuse a file that so many rows can't be written to, before any work is spent on them."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".xlsx", ".parquet"):
        raise InputError(f"{path}: the name must end in .csv, .xlsx or .parquet.")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"{path} can't be written: name a file in a folder that exists.")
    if suffix == ".xlsx" and rows > EXCEL_ROWS:
        raise InputError(
            f"{path} would have {rows:,} rows, too many for Excel, whose sheets hold {EXCEL_ROWS:,}. "
            "Use CSV or Parquet."
        )


def write_table(table: pa.Table, path: Path, name: str) -> None:
    check_destination(path, table.num_rows)
    suffix = path.suffix.lower()
    with replacing(path) as draft:
        if suffix == ".parquet":
            pq.write_table(table, draft)
        elif suffix == ".xlsx":
            write_workbook({name: table}, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                write_csv(table.column_names, table_rows(table), file)


@contextmanager
def writing_in_parts(schema: pa.Schema, path: Path, name: str) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that adds rows to a table too large for memory. Its text must be dictionary-encoded."""
    with replacing(path) as draft:
        if path.suffix.lower() == ".parquet":
            # Without Arrow's own schema the text is read back as plain text.
            coded = [field.name for field in schema if not pa.types.is_floating(field.type)]
            with pq.ParquetWriter(draft, schema, use_dictionary=coded, store_schema=False) as writer:
                yield writer.write_table
        elif path.suffix.lower() == ".xlsx":
            parts = [schema.empty_table()]
            yield parts.append
            write_workbook({name: pa.concat_tables(parts)}, draft)
        else:
            with pyarrow.csv.CSVWriter(draft, schema) as writer:
                yield lambda rows: writer.write_table(pa.table(list(map(_inert_column, rows.columns)), schema=schema))


def _inert_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_dictionary(column.type):
        return column
    return pa.chunked_array(
        pa.DictionaryArray.from_arrays(part.indices, list(map(_inert, part.dictionary.to_pylist())))
        for part in column.chunks
    )


def write_csv(names: Iterable[str], rows: Iterable[Iterable[Any]], file: TextIO) -> None:
    writer = csv.writer(file)
    writer.writerow(map(_inert, names))
    writer.writerows(map(_inert, row) for row in rows)


def write_workbook(sheets: dict[str, pa.Table], path: Path | BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    for name, table in sheets.items():
        if table.num_rows > EXCEL_ROWS:
            raise InputError(f"{name} has {table.num_rows:,} rows, too many for Excel. Use CSV or Parquet.")
    workbook = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if value is None or (isinstance(value, Number | date) and not getattr(value, "tzinfo", None)):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type = "s"  # openpyxl takes "=1+1" for a formula
        return text

    for name, table in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "A2"
        sheet.append([cell(sheet, heading) for heading in table.column_names])
        for row in table_rows(table):
            sheet.append([cell(sheet, value) for value in row])
    workbook.save(path)


def table_rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(max_chunksize=50_000):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _inert(value: Any) -> Any:
    return "'" + value if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
