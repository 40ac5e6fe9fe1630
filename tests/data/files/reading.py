"""Short ways to write a file and read it, without a workspace."""

from openpyxl import Workbook

from pdwatch.data.files.conversion import convert
from pdwatch.data.files.options import Hints
from pdwatch.data.files.readers import read_cells
from pdwatch.data.tables import TABLES


def read_file(path, table, *, scale=1, **hints):
    return convert(
        path,
        read_cells(path, None, hints.get("encoding")),
        TABLES[table],
        scale=scale,
        our_models=[],
        hints=Hints(**hints),
    )


def values(converted, *columns):
    rows = converted.rows.head(len(converted.rows))
    return list(zip(*(rows[column].to_pylist() for column in columns), strict=True))


def workbook(path, sheets, formats=None):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    book.save(path)
    return path
