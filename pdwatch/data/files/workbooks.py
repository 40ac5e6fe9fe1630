"""Reads the sheets of an Excel workbook. Formulas are never evaluated: their saved results are read."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from pdwatch.data.files import limits
from pdwatch.data.files.grid import (
    EXCEL_EPOCH,
    PADDING,
    TYPED,
    UNSAVED,
    Grid,
    Row,
    grids_of,
    refusing_damage,
    source_name,
)
from pdwatch.errors import InputError

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_SAVE_AGAIN = ". Save it again as .xlsx, with no password."
_LAST_ROW = 1_048_576
_MAC_EPOCH = date(1904, 1, 1)


def sheet_names(path: Path) -> dict[str, bool]:
    """Return each sheet, and whether it is visible."""
    if _is_old(path):
        with _opened_old(path) as book:
            return {sheet.name: not sheet.visibility for sheet in book.sheets()}
    with _opened(path, results=True) as book:
        return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}


def read_sheet(path: Path, sheet: str | None) -> Iterator[Grid]:
    sheet = sheet or next(iter(sheet_names(path)))
    name = source_name(path, sheet)
    with ExitStack() as opened:
        if _is_old(path):
            book = opened.enter_context(_opened_old(path))
            rows, from_1904 = _old_rows(book, sheet), book.datemode
        else:
            book = opened.enter_context(_opened(path, results=True))
            has_formulas, never_calculated = _formulas_in(path)
            sources = _cells(opened.enter_context(_opened(path, results=False))[sheet]) if has_formulas else repeat(())
            rows, from_1904 = _rows(name, _cells(book[sheet]), sources, never_calculated), book.epoch.year == 1904
        epoch = _MAC_EPOCH if from_1904 else EXCEL_EPOCH
        yield from grids_of(name, rows, "workbook", form="an Excel sheet", sheet=sheet, epoch=epoch)


def _is_old(path: Path) -> bool:
    """Say whether it is of Excel 97 to 2003. Some programs give a newer workbook that suffix."""
    with path.open("rb") as file:  # An old one may hold a zip further on, for its theme.
        return path.suffix.lower() == ".xls" and file.read(2) != b"PK"


@contextmanager
def _opened(path: Path, *, results: bool) -> Iterator[Any]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings(), refusing_damage(path, "Excel workbook", _SAVE_AGAIN):
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        archive = zipfile.ZipFile(file)
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_expansion(path, path.stat().st_size, unpacked, limits.WORKBOOK_BYTES)
        if b"purl.oclc.org/ooxml" in archive.read("_rels/.rels"):
            raise InputError(
                f"{path} is a Strict Open XML Spreadsheet, which can't be read. In Excel, choose Save As and the type "
                '"Excel Workbook (*.xlsx)".'
            )
        yield load_workbook(file, read_only=True, data_only=results, keep_links=False)


@contextmanager
def _opened_old(path: Path) -> Iterator[Any]:
    import xlrd

    with (
        refusing_damage(path, "Excel workbook", _SAVE_AGAIN),
        xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO()) as book,
    ):
        yield book


def _old_rows(book: Any, sheet: str) -> Iterator[Row]:
    import xlrd

    def text(cell: Any) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        return _text(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str if value else None)

    return ((number, list(map(text, row))) for number, row in enumerate(book.sheet_by_name(sheet).get_rows(), 1))


def _formulas_in(path: Path) -> tuple[bool, bool]:
    """Say whether there are any, and whether the program that wrote them left them for Excel to calculate."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.namelist()
        return (
            any(_FORMULA.search(text) for part in parts if "worksheets/" in part for text in _pieces(archive, part)),
            any(b'fullCalcOnLoad="1"' in archive.read(part) for part in parts if part.endswith("workbook.xml")),
        )


def _pieces(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Yield a part in pieces that overlap, so that no tag is missed for being cut in two."""
    with archive.open(part) as content:
        tail = b""
        for piece in iter(partial(content.read, 2**22), b""):
            yield tail + piece
            tail = piece[-50:]


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    yield from sheet.iter_rows()


def _rows(name: str, results: Iterator[Any], sources: Iterator[Any], never_calculated: bool) -> Iterator[Row]:
    for number, (row, source) in enumerate(zip(results, sources, strict=False), 1):
        if number > _LAST_ROW:
            raise InputError(f"{name} has more rows than Excel allows. Save it as CSV.")
        texts = [_text(cell.value, cell.number_format) for cell in row]
        for index, cell in enumerate(source):
            if cell.data_type == "f" and row[index].data_type == "n":
                result = row[index].value
                if result is None or (result == 0 and never_calculated):
                    texts[index] = UNSAVED
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield number, texts


def _text(value: object, number_format: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip(PADDING)
    shown = re.sub(r'"[^"]*"|[\\_*].', "", number_format or "")
    if "%" in shown:
        return f"{TYPED}{Decimal(repr(value)).scaleb(2):f}%"
    if abs(value) >= 1e15:  # Excel keeps 15 digits, so a longer id has lost its last ones
        return f"{TYPED}{Decimal(repr(value)):e}"
    if value == int(value):
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return f"{TYPED}{value!r}"
