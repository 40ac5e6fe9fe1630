"""Reads the formats that name and type their own columns: Parquet, Stata and SAS."""

import math
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from pdwatch.data.files import limits
from pdwatch.data.files.grid import PADDING, Cells, Grid, check_lengths, in_blocks, is_text, refusing_damage

_EPOCH = date(1960, 1, 1)
"""Stata and SAS count days from it."""
_PERIODS = {"y": 11, "h": 5, "q": 2, "m": 0}
"""The months from the first of each of Stata's periods to its last."""
_ROWS = 10_000
_UNNAMED_INDEX = "__index_level_"


def parquet_parts(folder: Path) -> list[Path]:
    """Return a folder's files, but for the marks and checksums that Spark and the like leave among them."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return sorted(file for file in files if not any(part[0] in "._" for part in file.relative_to(folder).parts))


def is_parquet_folder(path: Path) -> bool:
    """Say whether a folder is one table: its files are Parquet, in partitions such as `year=2020` or named as parts."""
    if not path.is_dir():
        return False
    part = r"[^=]+=.*|(part|data|chunk)?[-_.]?\d[^/]*\.parquet|[\da-f-]{32}[^/]*\.parquet"
    entries = [entry.name for entry in path.iterdir() if entry.name[0] not in "._"]
    if path.suffix.lower() != ".parquet" and not all(re.fullmatch(part, entry) for entry in entries):
        return False
    return {file.suffix.lower() for file in parquet_parts(path)} == {".parquet"}


def read_parquet(path: Path) -> Iterator[Grid]:
    with refusing_damage(path, "Parquet file"):
        files = list(map(str, parquet_parts(path) if path.is_dir() else [path]))
        # A partition's value stays text, so that firm_id=007 keeps its zeros.
        keys = dict.fromkeys(re.findall(r"[/\\]([^/\\=]+)=", "".join(file[len(str(path)) :] for file in files)))
        partitions = ds.partitioning(pa.schema([(key, pa.string()) for key in keys]), flavor="hive")
        parts = list(ds.dataset(files, partitioning=partitions, partition_base_dir=str(path)).get_fragments())
        schemas = [*(part.physical_schema for part in parts), partitions.schema]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        limits.check_shape(path, sum(part.metadata.num_rows for part in parts), len(schema))
        for part in parts:
            limits.check_size(part.path, sum(group.total_byte_size for group in part.row_groups))
        # An index without a name is of use only if it holds the dates of a wide table.
        names = [
            one.name for one in schema if not one.name.startswith(_UNNAMED_INDEX) or pa.types.is_temporal(one.type)
        ]
        lazily = ds.ParquetFragmentScanOptions(pre_buffer=False, use_buffered_stream=True)
        rows = max(limits.BLOCK_CELLS // 4 // max(len(names), 1), _ROWS)
        tables = (
            pa.table(batch)
            for part in parts
            for group in part.split_by_row_group()
            for batch in group.to_batches(
                schema, names, batch_size=rows, fragment_scan_options=lazily, use_threads=False
            )
        )
        yield from _grids(path, tables, ["" if name.startswith(_UNNAMED_INDEX) else name for name in names], "Parquet")


def read_stata(path: Path) -> Iterator[Grid]:
    with refusing_damage(path, "Stata file"), pd.read_stata(path, chunksize=_ROWS) as reader:
        names = list(reader.variable_labels())
        periods = {
            name: found[1]
            for name, shown in zip(names, reader._fmtlist, strict=True)
            if (found := re.match(r"%-?t([yhqm])", shown))
        }

        def table(frame: Any) -> pa.Table:
            for name, period in periods.items():  # pandas gives a period's first day, but accounts are as of its last.
                last = frame[name] + pd.DateOffset(months=_PERIODS[period])
                frame[name] = last.dt.strftime("%Y" if period == "y" else "%Y-%m")
            return _table(frame)

        yield from _grids(path, map(table, reader), names, "Stata", epoch=_EPOCH)


def read_sas(path: Path, encoding: str | None) -> Iterator[Grid]:
    encoding = encoding or ("utf-8" if path.suffix.lower() == ".xpt" else "infer")
    with refusing_damage(path, "SAS file"), pd.read_sas(path, encoding=encoding, chunksize=_ROWS) as reader:
        if path.suffix.lower() == ".xpt":
            reader.nobs = _transport_rows(path, reader.record_start, reader.record_length)
        # pandas reads a transport file's zero as its smallest number.
        tables = (_table(frame.replace(16.0**-65, 0.0)) for frame in reader)
        names = getattr(reader, "column_names", reader.columns)
        yield from _grids(path, tables, list(names), "SAS", epoch=_EPOCH)


def _transport_rows(path: Path, start: int, row_bytes: int) -> int:
    """Count the rows. pandas takes any spaces in the last 80 bytes for padding, and so loses rows with short text."""
    with path.open("rb") as file:
        if (last := file.seek(-80, 2)) % 80:
            raise ValueError("it is cut short. Copy it again.")
        return math.ceil((last + len(file.read().rstrip(b" ")) - start) / row_bytes)


def _table(frame: Any) -> pa.Table:
    labelled = dict.fromkeys(frame.select_dtypes(["category", "object"], exclude="str"), "str")
    return pa.table([pa.array(cells) for _, cells in frame.astype(labelled).items()], list(frame))


def _grids(path: Path, tables: Iterator[pa.Table], header: list[str], form: str, **about: Any) -> Iterator[Grid]:
    count = 0
    for table in in_blocks(path, tables):
        positions = pa.chunked_array([pa.arange(count + 1, count + 1 + len(table))])
        columns = list(map(_simplified, table.columns)) or [pa.chunked_array([], pa.string()) for _ in header]
        count += len(table)
        check_lengths(path, positions, columns)
        yield Grid("parquet", positions, columns, header=header, form=form, **about)


def _simplified(cells: Cells) -> Cells:
    """Return the cells as dates, times, doubles, integers or text."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _simplified(cells.cast(kind.value_type))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_integer(kind):
        return cells
    if pa.types.is_decimal(kind) and kind.scale == 0:
        return cells.cast(pa.string())
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, a short 0.1 becomes the double 0.1. NaN is a gap.
        cells = cells if pa.types.is_float64(kind) else cells.cast(pa.string()).cast(pa.float64())
        return pc.if_else(pc.is_nan(cells), None, cells)
    if not is_text(cells):
        try:
            cells = cells.cast(pa.string())
        except pa.ArrowException:
            cells = pa.chunked_array([[None if cell is None else str(cell) for cell in cells.to_pylist()]], "str")
    return pc.utf8_trim(cells, PADDING)
