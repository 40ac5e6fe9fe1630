"""Brings a text file, compressed or not and in any usual encoding, to UTF-8."""

import codecs
import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from pdwatch.data.files import limits
from pdwatch.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
# Western words have few accents in a row, and never the pairs that UTF-8 makes of one.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4}|[\x80-\x9f][\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]")


@dataclass(frozen=True)
class Text:
    utf8: bytes
    encoding: str
    notes: tuple[str, ...] = ()


def read_text(path: Path) -> Text:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return decode(path, _decompressed(path) if packed else path.read_bytes())


def _decompressed(path: Path) -> bytes:
    packed, size = path.stat().st_size, 0
    try:
        with gzip.open(path) as file:
            # Measured first, so that a file past the limit never fills the memory.
            while block := file.read(2**22):
                size += len(block)
                limits.check_expansion(path, packed, size)
            file.seek(0)
            return file.read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged or unfinished gzip file: {error}. Copy it again.") from None


def decode(name: object, data: bytes) -> Text:
    if encoding := _wide_encoding(data):
        try:
            return Text(data.decode(encoding).encode(), encoding)
        except UnicodeDecodeError:
            raise InputError(f"{name} is damaged or cut short: it is not whole {encoding}. Save it again.") from None
    if _is_utf8(data):
        return Text(data.removeprefix(codecs.BOM_UTF8), "UTF-8")
    try:
        data.decode()
    except UnicodeDecodeError as error:
        row = len(data[: error.start + 1].splitlines())
    try:
        if not data.startswith(codecs.BOM_UTF8) and not _NOT_WESTERN.search(data):
            line = data.splitlines()[row - 1].decode("cp1252")
            note = f"{name}, row {row}: not UTF-8, so read as Windows-1252: {line[:60]!r}."
            return Text(data.decode("cp1252").encode(), "Windows-1252", (f"{note} If wrong, save it as CSV UTF-8.",))
    except UnicodeDecodeError:
        pass
    raise InputError(f"{name}, row {row}: the text is not all UTF-8, UTF-16 or Windows-1252. Save it as CSV UTF-8.")


def whole(data: bytes | memoryview) -> pa.Array:
    """The bytes as an array of one value, without a copy."""
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(data)])


def _is_utf8(data: bytes) -> bool:
    try:
        whole(data).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _wide_encoding(data: bytes) -> str | None:
    if marked := [encoding for mark, encoding in _MARKS if data.startswith(mark)]:
        return marked[0]
    # Without a mark, UTF-16 shows in the zero beside each Latin letter.
    even, odd = data[:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return encoding
    return None
