"""Splits CSV and its relatives into cells, all of them text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pdwatch.data.files import limits
from pdwatch.data.files.encodings import Text, whole
from pdwatch.data.files.grid import Grid, Row, blocks_of, joined
from pdwatch.data.files.headings import is_usual
from pdwatch.errors import InputError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_BYTES = 2**19
_LONG_LINE = 2**24


def split_text(name: object, text: Text) -> Grid:
    data = text.utf8
    delimiter = _delimiter(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    lines = _Lines(name, data)
    rows = _rows(name, lines, delimiter)
    # Titles are among the first rows. Below them a large file is usually regular, and is split in bulk.
    head = list(islice(rows, limits.HEADER_ROWS))
    blocks = list(blocks_of(name, head))
    rest = _regular_rest(data, lines, delimiter, len(head[-1][1])) if len(head) == limits.HEADER_ROWS else None
    blocks += blocks_of(name, rows) if rest is None else [rest]
    form = f"{text.encoding} text, split by {_DELIMITERS[delimiter]}"
    return Grid("text", *joined(name, blocks, trim=True), form=form, delimiter=delimiter, notes=text.notes)


def _delimiter(sample: str) -> str:
    """The one that reveals the most headings, and then the one that gives the most rows of one length."""
    if stated := re.match(r'"?sep=([\t;|,])', sample):
        return stated[1]
    lines = list(islice(io.StringIO(sample, newline=""), 2 * limits.HEADER_ROWS))

    def merit(delimiter: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if len(row) > 1)
        headings = max((sum(map(is_usual, row[:50])) for row in rows), default=0)
        return headings, max(Counter(map(len, rows)).values(), default=0)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    one_column = not merits[best][0] and any(is_usual(line) for line in lines[:1])
    return "," if one_column or not any(merits[best]) else best


class _Lines:
    """Lines with any ends, and how far they have been read."""

    def __init__(self, name: object, data: bytes) -> None:
        self._name, self._file = name, io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
        self.count = self.offset = 0

    def __iter__(self) -> Iterator[str]:
        while line := self._file.readline(_LONG_LINE):
            self.count += 1
            if len(line) == _LONG_LINE:
                raise InputError(f"{self._name}, row {self.count}: the row is over the limit of 16 MiB. Is it CSV?")
            self.offset += len(line.encode())
            yield line


def _rows(name: object, lines: _Lines, delimiter: str) -> Iterator[Row]:
    """Each row that is not empty, with the line on which it starts."""
    line = 1
    try:
        for cells in csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=True):
            if any(cells):
                yield line, cells
            line = lines.count + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise limits.long_cell(name, line) from None
        raise InputError(f"{name}, row {line}: {error}. Check the quotes in that row.") from None


def _regular_rest(data: bytes, lines: _Lines, delimiter: str, width: int) -> pa.Table | None:
    """The unread lines, if each is one row of `width` cells with quotes only around whole cells."""
    rest = memoryview(data)[lines.offset :]
    if data.find(b'"', lines.offset) >= 0:
        # Arrow forgives stray quotes, and a line break within quotes would put the rows' numbers out.
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{delimiter}]*)'
        if not pc.match_substring_regex(whole(rest), rf"\A(?:{cell}[\r\n{delimiter}])*{cell}\z")[0].as_py():
            return None
    names = [f"c{index}" for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(rest)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_LONG_LINE),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return table.add_column(0, "position", pa.arange(lines.count + 1, lines.count + 1 + len(table)))
