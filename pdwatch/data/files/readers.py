"""Opens a file of any supported format as blocks of cells. Nothing here guesses what a cell means."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

from pdwatch.data.files import limits
from pdwatch.data.files.datasets import is_parquet_folder, read_parquet, read_sas, read_stata
from pdwatch.data.files.delimited import read_delimited
from pdwatch.data.files.grid import Grid
from pdwatch.data.files.spool import Spool
from pdwatch.data.files.workbooks import read_sheet
from pdwatch.data.folder import out_of_space
from pdwatch.errors import InputError

_TEXT = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_SAS = (".sas7bdat", ".xpt")
SUFFIXES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), *_WORKBOOKS, ".parquet", ".dta", *_SAS)
FORMATS = "CSV, Excel, Parquet, Stata and SAS files"


def is_readable(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES) or is_parquet_folder(path)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _WORKBOOKS


def check_file(path: Path) -> None:
    if is_parquet_folder(path):
        return
    if not is_readable(path):
        raise InputError(f"{path}: only {FORMATS} can be loaded. Save it as one of those.")
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save its content to one.")
    if not (size := path.stat().st_size):
        raise InputError(f"{path} is empty. It needs at least a row of column names.")
    limits.check_size(path, size)


def read_cells(path: Path, sheet: str | None = None, encoding: str | None = None) -> Sequence[Grid]:
    """Return one block or more. The first has all the titles and headings, and the last the whole footer."""
    return Spool(_blocks(path, sheet, encoding))


def read_head(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    """Return only the first block."""
    with closing(_blocks(path, sheet, encoding)) as blocks:
        return next(blocks)


def _blocks(path: Path, sheet: str | None, encoding: str | None) -> Generator[Grid, None, None]:
    suffix = path.suffix.lower()
    try:
        check_file(path)
        if suffix == ".parquet" or path.is_dir():
            yield from read_parquet(path)
        elif suffix in _WORKBOOKS:
            yield from read_sheet(path, sheet)
        elif suffix in _SAS:
            yield from read_sas(path, encoding)
        else:
            yield from read_stata(path) if suffix == ".dta" else read_delimited(path, encoding)
    except OSError as error:
        if out_of_space(error):
            raise
        raise InputError(f"{path} can't be read: {error.strerror or error}") from None
