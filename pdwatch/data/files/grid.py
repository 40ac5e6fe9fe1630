"""A file's cells, before anything is known of what they mean."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any, Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files import limits

Cells: TypeAlias = pa.ChunkedArray
Row = tuple[int, list[str]]

TYPED = "\ufdd0"
"""Marks the text of a cell that a workbook holds as a number, whose point is therefore a decimal point.
Unicode keeps this character for such use."""

UNSAVED = "#UNSAVED!"
"""Stands for a formula whose result the workbook does not hold."""

PADDING = " \t\r\n\0\x1a\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff" + TYPED

_CHUNK_CELLS = 250_000


@dataclass(frozen=True)
class Grid:
    kind: Literal["text", "workbook", "parquet"]
    positions: Cells
    """Each row's number, as the user would find it."""
    columns: list[Cells]
    """Text, and null only where a row has ended; but Parquet's columns keep their types and their nulls."""
    header: list[str] | None = None
    """Where the format itself names the columns."""
    form: str = ""
    delimiter: str | None = None
    sheet: str | None = None
    from_1904: bool = False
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


class DoubtError(Exception):
    """A column can't be read without a guess. `index` is the first cell that shows it."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def blocks_of(name: object, rows: Iterable[Row]) -> Iterator[pa.Table]:
    """Rows of any lengths as tables of `position`, `c0`, `c1`, ..., few enough at a time to spare memory."""
    remaining, count, width = iter(rows), 0, 1
    while chunk := list(islice(remaining, min(count + 10, _CHUNK_CELLS // width))):
        positions, body = zip(*chunk, strict=True)
        count, width = count + len(chunk), max(width, *map(len, body))
        limits.check_shape(name, count, width)
        columns = {f"c{index}": pa.array(cells, pa.string()) for index, cells in enumerate(zip_longest(*body))}
        yield pa.table({"position": pa.array(positions, pa.int64())} | columns)


def joined(name: object, blocks: Sequence[pa.Table], *, trim: bool) -> tuple[Cells, list[Cells]]:
    """The positions and columns of these blocks, without empty rows."""
    if not blocks:
        return pa.chunked_array([], pa.int64()), []
    limits.check_shape(name, sum(map(len, blocks)), max(block.num_columns for block in blocks) - 1)
    positions, *columns = pa.concat_tables(blocks, promote_options="default").columns
    check_lengths(name, positions, columns)
    if trim:
        columns = [pc.utf8_trim(cells, PADDING) for cells in columns]
    filled = pa.scalar(False)
    for cells in columns:
        filled = pc.or_(filled, has_text(cells))
        if pc.all(filled).as_py():
            return positions, columns
    return positions.filter(filled), [cells.filter(filled) for cells in columns]


def check_lengths(name: object, positions: Cells, columns: Iterable[Cells]) -> None:
    for cells in filter(is_text, columns):
        if (pc.max(pc.binary_length(cells)).as_py() or 0) > limits.CELL_LENGTH:
            index = first(pc.greater(pc.utf8_length(cells), limits.CELL_LENGTH))
            if index is not None:
                raise limits.long_cell(name, positions[index].as_py())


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


class Distinct:
    """A column's distinct texts. Ids, dates and choices repeat, so each text is read only once."""

    def __init__(self, cells: Cells) -> None:
        cells = as_text(cells)
        texts = pc.unique(cells).drop_null()
        self.texts: list[str] = texts.to_pylist()
        self._codes = pc.index_in(cells, texts)

    def spread(self, values: Sequence[Any], kind: pa.DataType) -> Cells:
        """The column, with each text replaced by the value in its place."""
        return pa.array(values, kind).take(self._codes)

    def map(self, read: Callable[[str], Any], kind: pa.DataType) -> Cells:
        return self.spread(list(map(read, self.texts)), kind)

    def index(self, text: str) -> int:
        return int(pc.index(self._codes, self.texts.index(text)).as_py())
