"""The least of the formats that no dependency writes: Excel 97, SAS data sets and SAS transport files.

A cell is text, a number, a date or None.
"""

import math
from datetime import date
from struct import pack, pack_into


def xls(path, sheets):
    """Write BIFF8 records. Text that ends in % is a number shown as a percentage, and #N/A is Excel's error."""

    def record(code, body=b""):
        return pack("<HH", code, len(body)) + body

    def cell(row, column, value):
        style = 1 if isinstance(value, date) else 2 if str(value).endswith("%") else 0
        place = pack("<HHH", row, column, style)
        if value == "#N/A":
            return record(0x205, place + b"\x2a\1")
        if isinstance(value, str) and not style:
            return record(0x204, place + pack("<HB", len(value), 1) + value.encode("utf-16-le"))
        number = (value - date(1899, 12, 30)).days if style == 1 else float(value[:-1]) / 100 if style else value
        return record(0x203, place + pack("<d", number))

    def part(kind, records):
        return record(0x809, pack("<HH12x", 0x600, kind)) + b"".join(records) + record(0x0A)

    def index(starts):
        styles = [record(0xE0, pack("<HH16x", 0, shown)) for shown in (0, 14, 9)]
        names = zip(starts, sheets, strict=False)
        return part(5, styles + [record(0x85, pack("<IHBx", at, 0, len(name)) + name.encode()) for at, name in names])

    parts = [
        part(0x10, (cell(r, c, one) for r, row in enumerate(rows) for c, one in enumerate(row) if one is not None))
        for rows in sheets.values()
    ]
    starts = [len(index([0] * len(parts))) + sum(map(len, parts[:count])) for count in range(len(parts))]
    path.write_bytes(index(starts) + b"".join(parts))
    return path


def _sas_number(value):
    return (value - date(1960, 1, 1)).days if isinstance(value, date) else value


def xpt(path, rows):
    """Write version 5, as in SAS's technical paper TS-140. Every cell has eight bytes."""

    def cell(value):
        if isinstance(value, str):
            return value.encode().ljust(8)
        if not (value := _sas_number(value)):
            return (b"." if value is None else b"").ljust(8, b"\0")
        power = math.floor(math.log(abs(value), 16)) + 1
        return bytes([64 + power + 128 * (value < 0)]) + int(abs(value) / 16**power * 2**56).to_bytes(7)

    def header(kind, digits="0" * 30):
        return f"HEADER RECORD*******{kind:<8}HEADER RECORD!!!!!!!{digits}".encode()

    names, *rows = rows
    stamp = b"01JAN20:00:00:00"
    columns = b"".join(
        pack(">hhhh8s68xl52x", 1 + isinstance(value, str), 0, 8, place + 1, name.encode().ljust(8), 8 * place)
        for place, (name, value) in enumerate(zip(names, rows[0], strict=True))
    )
    cards = [header("LIBRARY"), b"SAS     SAS     SASLIB".ljust(64) + stamp, stamp]
    cards += [header("MEMBER", "000000000000000001600000000140"), header("DSCRPTR"), b"SAS".ljust(64) + stamp, stamp]
    cards += [header("NAMESTR", f"{len(names):010}" + "0" * 20), columns, header("OBS")]
    cards.append(b"".join(cell(value) for row in rows for value in row))
    path.write_bytes(b"".join(card + b" " * (-len(card) % 80) for card in cards))
    return path


def sas7bdat(path, rows):
    """Write a page of descriptions and a page of rows, for 32 bits, in Windows-1252. Every cell has eight bytes."""

    def cell(value):
        if isinstance(value, str):
            return value.encode("cp1252").ljust(8)
        return pack("<d", math.nan if value is None else _sas_number(value))

    names, *rows = rows
    count, size = len(names), 4096
    text = b"DATE".rjust(64) + b"".join(name.encode().ljust(32) for name in names)
    places = b"".join(pack("<HHH2x", 0, 64 + 32 * place, len(name)) for place, name in enumerate(names))
    kinds = b"".join(pack("<II2xBx", 8 * place, 8, 1 + isinstance(one, str)) for place, one in enumerate(rows[0]))
    parts = [
        pack("<I16xII8xI440x", 0xF7F7F7F7, 8 * count, len(rows), count),
        pack("<II4x", 0xF6F6F6F6, count),
        pack("<iH", -3, len(text)) + text[2:],
        pack("<i8x", -1) + places + bytes(8),
        pack("<i8x", -4) + kinds + bytes(8),
        *(pack("<i32xHH12x", -1026, 60, 4 * isinstance(one, date)) for one in rows[0]),
    ]
    start, described = bytearray(1024), bytearray(size)
    start[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    start[37], start[70] = 1, 62
    pack_into("<III", start, 196, len(start), size, 2)
    pack_into("<HHH", described, 16, 0, len(parts), len(parts))
    end = size
    for number, part in enumerate(parts):
        end -= len(part)
        described[end : end + len(part)] = part
        pack_into("<II", described, 24 + 12 * number, end, len(part))
    data = pack("<16xHH4x", 256, len(rows)) + b"".join(cell(value) for row in rows for value in row)
    path.write_bytes(start + described + data.ljust(size, b"\0"))
    return path
