"""A block of a file's cells, before anything is known of what they mean."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files import limits
from pdwatch.errors import InputError

Cells: TypeAlias = pa.ChunkedArray
Row = tuple[int, list[str]]

TYPED = "\ufdd0"
"""Marks the text of a cell that a workbook holds as a number, whose point is therefore a decimal point.
Unicode keeps this character for such use."""

UNSAVED = "#UNSAVED!"
"""Stands for a formula whose result the workbook does not hold."""

PADDING = " \t\r\n\0\x1a\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff" + TYPED

EXCEL_EPOCH = date(1899, 12, 30)

Kind = Literal["text", "workbook", "parquet"]
"""Stata and SAS count as Parquet, since they too name and type their columns."""


@dataclass(frozen=True)
class Grid:
    kind: Kind
    positions: Cells
    """Each row's number, as the user would find it."""
    columns: list[Cells]
    """Text, and null only where a row has ended; but Parquet's columns keep their types and their nulls."""
    header: list[str] | None = None
    """Where the format itself names the columns."""
    form: str = ""
    delimiter: str | None = None
    sheet: str | None = None
    epoch: date = EXCEL_EPOCH
    """The day from which a date that is a plain number counts."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.positions)

    def select(self, keep: slice | Cells) -> "Grid":
        def part(cells: Cells) -> Cells:
            return cells[keep] if isinstance(keep, slice) else cells.filter(keep)

        return replace(self, positions=part(self.positions), columns=list(map(part, self.columns)))

    def rows(self) -> Iterator[Row]:
        columns = [as_text(cells).to_pylist() for cells in self.columns]
        for position, *cells in zip(self.positions.to_pylist(), *columns, strict=True):
            while cells and cells[-1] is None:
                cells.pop()
            yield position, [(cell or "").removeprefix(TYPED) for cell in cells]


@dataclass(frozen=True)
class Cell:
    position: int
    text: str


class DoubtError(Exception):
    """A column can't be read without a guess. `cell` is the first that shows it."""

    def __init__(self, cell: Cell, cause: str) -> None:
        super().__init__(cause)
        self.cell = cell


def grids_of(name: object, rows: Iterable[Row], kind: Kind, **about: Any) -> Iterator[Grid]:
    """Yield rows of text, of any lengths, as blocks without the empty rows."""
    for block in in_blocks(name, _tables(name, rows, trim=kind == "text")):
        positions, *columns = block.columns or [pa.chunked_array([], pa.int64())]
        check_lengths(name, positions, columns)
        yield Grid(kind, positions, columns if kind == "text" else [cells.fill_null("") for cells in columns], **about)


def _tables(name: object, rows: Iterable[Row], *, trim: bool) -> Iterator[pa.Table]:
    def table() -> pa.Table:
        texts, starts, widths = pa.array(cells, pa.string()), np.array(ends[:-1]), np.diff(ends)
        texts = pc.utf8_trim(texts, PADDING) if trim else texts
        limits.check_shape(name, len(positions), int(widths.max()))
        columns = {f"c{n}": texts.take(pa.array(starts + n, mask=widths <= n)) for n in range(widths.max())}
        filled = np.add.reduceat(pc.binary_length(texts).to_numpy(), starts) > 0
        return pa.table({"position": pa.array(positions, pa.int64())} | columns).filter(filled)

    positions, cells, ends = list[int](), list[str](), [0]
    for position, row in rows:
        positions.append(position)
        cells += row
        ends.append(len(cells))
        if len(cells) >= limits.BLOCK_CELLS:
            yield table()
            positions, cells, ends = [], [], [0]
    if positions:
        yield table()


def in_blocks(name: object, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Join tables into blocks of about one size. There is at least one, and of several none has few rows."""

    def joined(parts: list[pa.Table]) -> pa.Table:
        return pa.concat_tables(parts or [pa.table({})], promote_options="permissive").combine_chunks()

    full, filling, rows, count = list[pa.Table](), list[pa.Table](), 0, 0
    for table in tables:
        filling.append(table)
        rows, count = rows + len(table), count + len(table)
        limits.check_shape(name, count, table.num_columns - 1)
        if rows >= max(limits.BLOCK_CELLS // max(table.num_columns, 1), 2 * limits.HEADER_ROWS):
            if full:
                yield joined(full)
            full, filling, rows = filling, [], 0
    yield joined(full + filling)


def whole(name: object, blocks: Sequence[Grid], most_rows: int) -> Grid:
    """Return all the blocks of a table that must be small, as one."""
    if (count := sum(map(len, blocks))) > most_rows:
        raise InputError(f"{name} has {count:,} rows, and the limit for such a table is {most_rows:,}.")
    tables = [pa.table({f"c{n}": cells for n, cells in enumerate([one.positions, *one.columns])}) for one in blocks]
    positions, *columns = pa.concat_tables(tables, promote_options="permissive").columns
    return replace(blocks[0], positions=positions, columns=columns)


def check_lengths(name: object, positions: Cells, columns: Iterable[Cells]) -> None:
    for cells in filter(is_text, columns):
        if (pc.max(pc.binary_length(cells)).as_py() or 0) > limits.CELL_LENGTH:
            index = first(pc.greater(pc.utf8_length(cells), limits.CELL_LENGTH))
            if index is not None:
                raise limits.long_cell(name, positions[index].as_py())


def source_name(path: Path, sheet: str | None) -> str:
    """Name a file, or a sheet of one, for a message."""
    return f"{path}, sheet {sheet}" if sheet else str(path)


def unused_note(name: str, headings: Collection[str]) -> list[str]:
    """Return a note that names the columns which had no effect, if there are any."""
    return [f"{name}: columns not used: {', '.join(headings)}."] if headings else []


@contextmanager
def refusing_damage(path: Path, form: str, remedy: str = "") -> Iterator[None]:
    """Turn an error into a refusal. The libraries let through whatever a damaged file happens to cause."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable {form}: {error}{remedy}") from None


def cell_at(cells: Sequence[str], place: int) -> str:
    """Return a row's cell, which is empty if the row ends before it."""
    return cells[place] if place < len(cells) else ""


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def has_text(cells: Cells) -> Cells:
    return pc.fill_null(pc.not_equal(cells, ""), False)


def first(mask: Cells) -> int | None:
    index: int = pc.index(mask, True).as_py()
    return None if index < 0 else index


def as_text(cells: Cells) -> Cells:
    if pa.types.is_floating(cells.type):
        # Whole numbers lose their point and exponent, since they may be ids.
        whole = pc.and_(pc.equal(cells, pc.floor(cells)), pc.less(pc.abs(cells), 2.0**53))
        digits = pc.if_else(whole, cells, None).cast(pa.int64(), safe=False).cast(pa.string())
        return pc.coalesce(digits, pc.if_else(whole, None, cells).cast(pa.string()))
    return cells.cast(pa.string())
