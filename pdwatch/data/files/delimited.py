"""Splits CSV and its relatives into cells, all of them text."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from pdwatch.data.files import limits
from pdwatch.data.files.grid import Grid, Row, grids_of
from pdwatch.data.files.headings import is_usual
from pdwatch.data.files.options import NeedsOption
from pdwatch.data.text import encoding_of
from pdwatch.errors import InputError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_BYTES = 2**20
_LONG_LINE = 2**24


def read_delimited(path: Path, encoding: str | None) -> Iterator[Grid]:
    with path.open("rb") as stored:
        content = gzip.GzipFile(fileobj=stored) if stored.peek(2).startswith(b"\x1f\x8b") else stored
        if content is not stored:
            _check_packed(path, content)
        sample = _sample(content)
        if sample.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path} is a workbook or an archive, not text. Save it as .xlsx or as CSV.")
        try:
            used = encoding or encoding_of(path, sample)
            text = io.TextIOWrapper(content, used, newline="")
        except (InputError, LookupError) as error:
            cause = error if isinstance(error, InputError) else f"There is no encoding {encoding!r}."
            raise NeedsOption(f"{cause} Or name its encoding, such as cp1250.", "--encoding <NAME>") from None
        try:
            notes = (_western_note(path, sample),) if used == "cp1252" and not encoding else ()
            yield from _split(path, _lines(path, text), used, notes)
        except UnicodeError as error:
            near = error.object[max(error.start - 30, 0) : error.end + 10] if hasattr(error, "object") else b""  # type: ignore[attr-defined]
            raise NeedsOption(
                f"{path} is not {used} throughout, near {near.decode(used, 'replace')!r}. Save it as CSV UTF-8, "
                "or name its encoding with --encoding.",
                "--encoding cp1252" if used == "utf_8" else "--encoding <NAME>",
            ) from None


def _sample(content: io.BufferedIOBase) -> bytes:
    """Return the file's start and its first megabyte that is not plain ASCII, which says nothing of the encoding."""
    start = content.read(1024)
    pieces = iter(partial(content.read, _SAMPLE_BYTES), b"")
    piece = next((piece for piece in pieces if not (start + piece).isascii()), b"")
    if len(piece) == _SAMPLE_BYTES:  # It must not end within a character.
        piece = piece[: re.match(rb"(?s)(?:..)*.[\0-\x7f]|", piece).end()]  # type: ignore[union-attr]
    content.seek(0)
    return start + piece


def _western_note(path: Path, sample: bytes) -> str:
    shown = next((line for line in sample.splitlines() if not line.isascii()), b"").decode("cp1252").strip()
    return f"{path} is not UTF-8, so it was read as Windows-1252: {shown[:60]!r}. If that is wrong, give --encoding."


def _check_packed(path: Path, content: io.BufferedIOBase) -> None:
    try:
        while content.read(2**22):
            limits.check_expansion(path, path.stat().st_size, content.tell())
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged or unfinished gzip file: {error}. Copy it again.") from None
    content.seek(0)


def _lines(path: Path, text: TextIO) -> Iterator[str]:
    line = text.readline(_LONG_LINE).removeprefix("\ufeff")
    while line:
        if len(line) >= _LONG_LINE - 1:
            raise InputError(f"{path} has a line that is over the limit of 16 MiB. Is it CSV?")
        yield line
        line = text.readline(_LONG_LINE)


def _split(path: Path, lines: Iterator[str], encoding: str, notes: tuple[str, ...]) -> Iterator[Grid]:
    head = list(islice(lines, 2 * limits.HEADER_ROWS))
    delimiter = _delimiter(head)
    _check_headings(path, _sampled(head, delimiter))
    spelt = encoding.upper().replace("_", "-").replace("CP125", "Windows-125")
    form = f"{spelt} text, split by {_DELIMITERS[delimiter]}"
    rows = _rows(path, chain(head, lines), delimiter)
    return grids_of(path, rows, "text", form=form, delimiter=delimiter, notes=notes)


def _sampled(lines: list[str], delimiter: str, *, skip_spaces: bool = False) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=skip_spaces) if len(row) > 1)
    return rows


def _usual_headings(row: list[str]) -> int:
    return sum(map(is_usual, row[:50]))


def _delimiter(lines: list[str]) -> str:
    """Return the one that reveals the most headings, and then the one that gives the most rows of one length."""
    if stated := re.match(r'"?sep=([\t;|,])', "".join(lines[:1])):
        return stated[1]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = _sampled(lines, delimiter, skip_spaces=True)
        return max(map(_usual_headings, rows), default=0), max(Counter(map(len, rows)).values(), default=0)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    one_column = not merits[best][0] and any(is_usual(line) for line in lines[:1])
    return "," if one_column or not any(merits[best]) else best


def _are_one(left: str, right: str) -> bool:
    return bool(left.strip() and right.strip()) and is_usual(f"{left} {right}")


def _check_headings(path: Path, rows: list[list[str]]) -> None:
    """Refuse a heading that holds the separator, where rows that end in a separator hide that they are too short."""
    header = max(rows, key=_usual_headings, default=[""])
    below = [row for row in rows[rows.index(header) + 1 :] if len(row) == len(header)] if rows else []
    spaced = [place for place, heading in enumerate(header) if place and heading.startswith(" ")]
    split = [place for place in spaced if not (is_usual(header[place - 1]) and is_usual(header[place]))]
    split = split if len(spaced) < len(header) - 1 else []
    split += [at for at in range(1, len(header)) if not is_usual(header[at]) and _are_one(*header[at - 1 : at + 1])]
    if split and header[-1] and below and not any(row[-1].strip() for row in below):
        raise InputError(
            f"{path}: the last column, {header[-1][:60]!r}, is empty, and {header[split[0] - 1][:60]!r} and "
            f"{header[split[0]].strip()[:60]!r} look like one heading that holds the separator. The values would be "
            "under the wrong headings. Put that heading in quotes or, if they are two, rename the second."
        )


def _rows(path: Path, lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    """Yield each row that is not empty, with the line on which it starts."""
    line, reader = 1, csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise limits.long_cell(path, line) from None
        raise InputError(f"{path}, row {line}: {error}. Check the quotes in that row.") from None
