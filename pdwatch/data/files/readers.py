"""Opens a file of any supported format as a grid. Nothing here guesses what a cell means."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pdwatch.data.files import limits
from pdwatch.data.files.delimited import split_text
from pdwatch.data.files.encodings import read_text
from pdwatch.data.files.grid import PADDING, Cells, Grid, check_lengths, is_text
from pdwatch.data.files.workbooks import read_sheet
from pdwatch.errors import InputError

_TEXT = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), *_WORKBOOKS, ".parquet")
FORMATS = "CSV, Excel (.xlsx) and Parquet files"


def is_readable(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _WORKBOOKS


def check_file(path: Path) -> None:
    if not is_readable(path):
        raise InputError(f"{path}: only {FORMATS} can be loaded. Save it as one of those.")
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save its content to one.")
    if not (size := path.stat().st_size):
        raise InputError(f"{path} is empty. It needs at least a row of column names.")
    limits.check_size(path, size)


def read_cells(path: Path, sheet: str | None = None) -> Grid:
    try:
        check_file(path)
        if is_workbook(path):
            return read_sheet(path, sheet)
        if path.suffix.lower() == ".parquet":
            return _read_parquet(path)
        with path.open("rb") as file:
            if file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
                raise InputError(f"{path} is a workbook or an archive, not text. Save it as .xlsx or as CSV.")
        return split_text(path, read_text(path))
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror or error}") from None


def _read_parquet(path: Path) -> Grid:
    try:
        with pq.ParquetFile(path) as file:
            about = file.metadata
            limits.check_shape(path, about.num_rows, about.num_columns)
            limits.check_size(path, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
            table = file.read()
        named = [
            # An index without a name is of use only if it holds the dates of a wide table.
            ("" if name.startswith("__index_level_") else name, _simplified(cells))
            for name, cells in zip(table.column_names, table.columns, strict=True)
            if not name.startswith("__index_level_") or pa.types.is_temporal(cells.type)
        ]
    except pa.ArrowException as error:
        raise InputError(f"{path} is not a readable Parquet file: {error}") from None
    positions, columns = pa.chunked_array([pa.arange(1, len(table) + 1)]), [cells for _, cells in named]
    check_lengths(path, positions, columns)
    return Grid("parquet", positions, columns, header=[name for name, _ in named], form="Parquet")


def _simplified(cells: Cells) -> Cells:
    """As dates, doubles, integers or text."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return _simplified(cells.cast(kind.value_type))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        # The day in the timestamp's own zone, which is the exchange's.
        return (pc.local_timestamp(cells) if getattr(kind, "tz", None) else cells).cast(pa.date32(), safe=False)
    if pa.types.is_integer(kind):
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
