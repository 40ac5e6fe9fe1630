"""Reads a file's cells as text. Nothing here guesses a type: that is for the table's declaration."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pdwatch.errors import InputError

SUFFIXES = (".csv", ".parquet")

_CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Cells:
    header: list[str]
    rows: pa.Table
    """`position`, the row's number as the user would find it, then `c0`, `c1`, ... as text."""


def read_cells(path: Path) -> Cells:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: only CSV and Parquet files can be loaded. Save it as one of those.")
    try:
        return _read_csv(path) if suffix == ".csv" else _read_parquet(path)
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror or error}") from None


def plain_name(heading: str) -> str:
    """`Total Assets` and `total-assets` are both `total_assets`."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def _table(positions: pa.Array, columns: list[pa.Array]) -> pa.Table:
    return pa.table({"position": positions} | {f"c{index}": cells for index, cells in enumerate(columns)})


def _read_csv(path: Path) -> Cells:
    rows = _csv_rows(path)
    line, header = next(rows, (0, []))
    if not header:
        raise InputError(f"{path} is empty. It needs at least a row of column names.")
    if len(header) == 1 and re.search(r"[;\t|]|\0", header[0]):
        raise InputError(f"{path}, row {line}: the columns are not split by commas. Save it as CSV UTF-8.")
    chunks = [_table(pa.array([], pa.int64()), [pa.array([], pa.string())] * len(header))]
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        for line, cells in chunk:
            if len(cells) != len(header):
                raise InputError(
                    f"{path}, row {line}: {len(cells)} cells under {len(header)} column names. The first "
                    "row must name the columns, and a cell that holds a comma needs quotes."
                )
        lines, body = zip(*chunk, strict=True)
        columns = [pa.array(cells, pa.string()) for cells in zip(*body, strict=True)]
        chunks.append(_table(pa.array(lines, pa.int64()), columns))
    return Cells(header, pa.concat_tables(chunks))


def _csv_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader, line = csv.reader(file, strict=True, skipinitialspace=True), 1
        try:
            for cells in reader:
                if any(cells):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}, row {line}: {error}. Check the quotes in that row.") from None
        except UnicodeDecodeError:
            raise InputError(
                f"{path}, row {_first_undecodable(path)}: the text is not UTF-8. Save it as CSV UTF-8."
            ) from None


def _first_undecodable(path: Path) -> int:
    with path.open(encoding="utf-8", errors="replace") as file:
        return next((number for number, line in enumerate(file, 1) if "\ufffd" in line), 1)


def _read_parquet(path: Path) -> Cells:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read()
    except pa.ArrowException as error:
        raise InputError(f"{path} is not a readable Parquet file: {error}") from None
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    columns = [
        _as_text(column) for name, column in zip(table.column_names, table.columns, strict=True) if name in names
    ]
    return Cells(names, _table(pa.arange(1, table.num_rows + 1), columns))


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(column.type):
        # The day in the timestamp's own zone, which is the exchange's.
        column = (pc.local_timestamp(column) if column.type.tz else column).cast(pa.date32(), safe=False)
    if pa.types.is_floating(column.type):
        # Whole numbers lose their point and exponent, since they may be ids. NaN is a gap.
        column = pc.if_else(pc.is_nan(column), None, column)
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**53))
        digits = pc.if_else(whole, column, None).cast(pa.int64(), safe=False).cast(pa.string())
        return pc.coalesce(digits, pc.if_else(whole, None, column).cast(pa.string()))
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.chunked_array([[None if cell is None else str(cell) for cell in column.to_pylist()]], "str")
