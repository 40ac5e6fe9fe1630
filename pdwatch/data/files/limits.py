"""Limits on a file, well above real use. They are checked before the work that they guard."""

from pdwatch.errors import InputError

FILE_BYTES = 4 * 2**30
"""Of a file on disk, and of what it decompresses to."""
WORKBOOK_BYTES = 2**30
EXPANSION = 200
"""How many times its own size a gzip file or a workbook may decompress to, once that is over 64 MiB."""
COLUMNS = 20_000
CELLS = 1_000_000_000
CELL_LENGTH = 32_767
HEADER_ROWS = 100
"""The headings must be among this many rows."""
BLOCK_CELLS = 500_000
"""About so many are in memory at a time."""
LARGEST_NUMBER = 1e20
"""Far above any amount in any currency, and low enough that no sum or product of amounts overflows."""


def check_size(name: object, size: int, limit: int = FILE_BYTES) -> None:
    if size > limit:
        raise InputError(f"{name} holds over {limit // 2**30} GiB, which is the limit. Split it into several files.")


def check_expansion(name: object, packed: int, unpacked: int, limit: int = FILE_BYTES) -> None:
    check_size(name, unpacked, limit)
    if unpacked > max(64 * 2**20, EXPANSION * packed):
        raise InputError(
            f"{name} decompresses to over {EXPANSION} times its size, which is the limit. "
            "If it is sound, save it as plain CSV."
        )


def check_shape(name: object, rows: int, columns: int) -> None:
    if columns > COLUMNS:
        raise InputError(f"{name} has {columns:,} columns, and the limit is {COLUMNS:,}. Split it into several files.")
    if rows * columns > CELLS:
        raise InputError(f"{name} has over {CELLS:,} cells, which is the limit. Split it into several files.")


def long_cell(name: object, row: int) -> InputError:
    return InputError(
        f"{name}, row {row}: a cell is over the limit of {CELL_LENGTH:,} characters. "
        "Shorten it, or look for a quote that is not closed."
    )
