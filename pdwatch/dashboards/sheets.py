"""Writes tables as formatted Excel sheets. Numbers are stored unrounded, and text is never a formula."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side
from openpyxl.utils import get_column_letter

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards import formats

_NUMBER_FORMATS: dict[Any, str] = {
    formats.amount: "#,##0",
    formats.percent: "[<0.001]0.000%;0.00%",
    formats.month: "yyyy-mm",
    formats.day: "yyyy-mm-dd",
}
_FONT, _NAVY, _PARAGRAPH_WIDTH, _WIDEST = "Calibri", "1F3864", 130, 70
_LINE_HEIGHT, _HIGHEST_ROW = 15, 409


@dataclass(frozen=True)
class Grid:
    """A table on a sheet. `totals` are the positions of its rows in bold."""

    table: b.Table
    totals: Sequence[int] = ()


@dataclass(frozen=True)
class Sheet:
    """A sheet that has only one table is a list: its headings are in the first row, frozen and with filters."""

    name: str
    parts: Sequence[Grid | b.Facts | str]


def write_sheets(sheets: Sequence[Sheet], title: str, path: Path) -> None:
    """Write the sheets, each headed by the title unless it is a list, and with the title on every printed page."""
    workbook = Workbook(write_only=True)
    workbook.properties.title, workbook.properties.creator = title, "pdwatch"
    for sheet in sheets:
        _Writer(workbook, sheet.name).write(sheet, title)
    workbook.save(path)


class _Writer:
    def __init__(self, workbook: Any, name: str) -> None:
        self.workbook, self.sheet = workbook, workbook.create_sheet(name)
        self.rows = 0
        self.widths: list[int] = []

    def write(self, sheet: Sheet, title: str) -> None:
        grids, page = [part for part in sheet.parts if isinstance(part, Grid)], self.sheet
        self.widths = pd.DataFrame([_widths(grid.table) for grid in grids]).max().astype(int).tolist()
        for number, width in enumerate(self.widths, 1):
            page.column_dimensions[get_column_letter(number)].width = width
        page.page_setup.orientation, page.page_setup.fitToHeight = "landscape", 0
        page.sheet_properties.pageSetUpPr.fitToPage = True
        page.oddFooter.left.text, page.oddFooter.right.text = title, "&A, page &P of &N"
        if grids and len(sheet.parts) == 1:
            table = grids[0].table
            page.freeze_panes, page.print_title_rows = "C2", "1:1"
            page.auto_filter.ref = f"A1:{get_column_letter(len(table.columns))}{len(table.rows) + 1}"
            self.grid(grids[0])
            return
        page.sheet_view.showGridLines = False
        self.append([self.cell(f"{title}: {sheet.name.lower()}", font=Font(_FONT, 15, bold=True, color=_NAVY))])
        for part in sheet.parts:
            self.append([])
            if isinstance(part, str):
                self.paragraph(part)
                continue
            heading = part.title if isinstance(part, b.Facts) else part.table.title
            self.append([self.cell(heading, font=Font(_FONT, 12, bold=True, color=_NAVY))])
            if isinstance(part, Grid):
                self.grid(part)
                self.paragraph(part.table.note)
            else:
                for name, fact in part.facts.items():
                    self.paragraph(f"{name}: {fact}")

    def grid(self, grid: Grid) -> None:
        columns, values = grid.table.columns, grid.table.values
        fill, white = PatternFill("solid", fgColor=_NAVY), Font(_FONT, 11, bold=True, color="FFFFFF")
        sides = [_alignment(one, wrap=True) for one in columns]
        titles = [one.title[:1].upper() + one.title[1:] for one in columns]
        self.append(
            [self.cell(one, font=white, fill=fill, alignment=side) for one, side in zip(titles, sides, strict=True)],
            wrapped=range(len(columns)),
        )
        styles, totals = list(map(self.style, columns)), {place % len(values) for place in grid.totals}
        bold = {"font": Font(_FONT, 11, bold=True), "border": Border(top=Side("thin"), bottom=Side("thin"))}
        sentences = [at for at, column in enumerate(columns) if column.style == "sentence"]
        for place, row in enumerate(values.itertuples(index=False)):
            marks = bold if place in totals else {}
            cells = zip(columns, styles, row, strict=True)
            self.append(
                [self.cell(_stored(column, value), style=style, **marks) for column, style, value in cells], sentences
            )

    def append(self, cells: list[Any], wrapped: Sequence[int] = ()) -> None:
        """Add a row that is high enough for its wrapped cells, since not every program fits rows to their text."""
        self.rows += 1
        lines = max((len(textwrap.wrap(str(cells[at].value or ""), self.widths[at] - 2)) for at in wrapped), default=1)
        if lines > 1:
            self.sheet.row_dimensions[self.rows].height = min(lines * _LINE_HEIGHT, _HIGHEST_ROW)
        self.sheet.append(cells)

    def style(self, column: b.Column) -> str:
        """Return the name of the column's style, which is quicker to give a cell than its parts."""
        name = f"{column.style} {column.show.__name__}"
        if name not in self.workbook.named_styles:
            side = _alignment(column, wrap=column.style == "sentence")
            shown = _NUMBER_FORMATS.get(column.show, "General")
            self.workbook.add_named_style(NamedStyle(name, Font(_FONT, 11), alignment=side, number_format=shown))
        return name

    def paragraph(self, text: str) -> None:
        for line in textwrap.wrap(text, _PARAGRAPH_WIDTH):
            self.append([self.cell(line)])

    def cell(self, value: Any, **looks: Any) -> Any:
        cell = WriteOnlyCell(self.sheet, formats.printable(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            cell.data_type = "s"  # openpyxl takes "=1+1" for a formula
        for name, look in looks.items():
            setattr(cell, name, look)
        return cell


def _alignment(column: b.Column, *, wrap: bool) -> Alignment:
    """Set numbers to the right, and text to the left with a gap from any number before it."""
    is_number = column.style == "number"
    return Alignment("right" if is_number else "left", "top", wrap_text=wrap, indent=0 if is_number else 1)


def _stored(column: b.Column, value: Any) -> Any:
    if formats.missing(value):
        return None
    return value if column.show in _NUMBER_FORMATS else column.show(value) or None


def _widths(table: b.Table) -> list[int]:
    """Return widths at which no number shows as ###, with room for a heading's longest word and its filter."""
    widths = []
    for column, (_, values) in zip(table.columns, table.values.items(), strict=True):
        longest = max(map(len, map(column.show, values.unique())), default=0)
        widths.append(min(max(longest, *(len(word) + 2 for word in column.title.split())) + 3, _WIDEST))
    return widths
