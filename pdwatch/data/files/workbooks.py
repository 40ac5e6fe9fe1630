"""Reads the sheets of an Excel workbook. Formulas are never evaluated: their saved results are read."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from itertools import repeat
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from pdwatch.data.files import limits
from pdwatch.data.files.grid import PADDING, TYPED, UNSAVED, Grid, Row, blocks_of, joined
from pdwatch.errors import InputError

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_LAST_ROW = 1_048_576


def sheet_names(path: Path) -> dict[str, bool]:
    """Each sheet, and whether it is visible."""
    with _opened(path, results=True) as book:
        return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}


def read_sheet(path: Path, sheet: str | None) -> Grid:
    with _opened(path, results=True) as book:
        sheet = sheet or book.worksheets[0].title
        name, from_1904 = f"{path}, sheet {sheet}", book.epoch.year == 1904
        has_formulas, never_calculated = _formulas_in(path)
        if has_formulas:
            with _opened(path, results=False) as sources:
                rows = _rows(name, _cells(book[sheet]), _cells(sources[sheet]), never_calculated)
                blocks = list(blocks_of(name, rows))
        else:
            blocks = list(blocks_of(name, _rows(name, _cells(book[sheet]), repeat(()), False)))
    positions, columns = joined(name, blocks, trim=False)
    columns = [pc.fill_null(cells, "") for cells in columns]
    return Grid("workbook", positions, columns, form="an Excel sheet", sheet=sheet, from_1904=from_1904)


@contextmanager
def _opened(path: Path, *, results: bool) -> Iterator[Any]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        try:
            unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            limits.check_expansion(path, path.stat().st_size, unpacked, limits.WORKBOOK_BYTES)
            yield load_workbook(file, read_only=True, data_only=results, keep_links=False)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged part happens to cause
            raise InputError(
                f"{path} is not a readable Excel workbook: {error}. Save it again as .xlsx, with no password."
            ) from None


def _formulas_in(path: Path) -> tuple[bool, bool]:
    """Whether there are any, and whether the program that wrote them left them for Excel to calculate."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.namelist()
        return (
            any(_FORMULA.search(archive.read(part)) for part in parts if "worksheets/" in part),
            any(b'fullCalcOnLoad="1"' in archive.read(part) for part in parts if part.endswith("workbook.xml")),
        )


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    yield from sheet.iter_rows()


def _rows(name: str, results: Iterator[Any], sources: Iterator[Any], never_calculated: bool) -> Iterator[Row]:
    for number, (row, source) in enumerate(zip(results, sources, strict=False), 1):
        if number > _LAST_ROW:
            raise InputError(f"{name} has more rows than Excel allows. Save it as CSV.")
        texts = list(map(_text, row))
        for index, cell in enumerate(source):
            if cell.data_type == "f" and row[index].data_type == "n":
                result = row[index].value
                if result is None or (result == 0 and never_calculated):
                    texts[index] = UNSAVED
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield number, texts


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip(PADDING)
    shown = re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format or "")
    if "%" in shown:
        return f"{TYPED}{Decimal(repr(value)).scaleb(2):f}%"
    if abs(value) >= 1e15:  # Excel keeps 15 digits, so a longer id has lost its last ones
        return f"{TYPED}{Decimal(repr(value)):e}"
    if value == int(value):
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return f"{TYPED}{value!r}"
