"""The universe: the listed firms to fetch, as a file of tickers or CIKs."""

import csv
import io
import re
from dataclasses import dataclass

from pdwatch.data.files.headings import plain_name
from pdwatch.data.text import text_of
from pdwatch.errors import InputError

_HEADINGS = {
    **dict.fromkeys(("ticker", "tickers", "symbol", "symbols", "ticker_symbol"), "ticker"),
    **dict.fromkeys(("cik", "ciks", "cik_str"), "cik"),
    "firm_id": "firm_id",
    "adr_ratio": "adr_ratio",
    **dict.fromkeys(("former_cik", "former_ciks"), "former_cik"),
}
_TICKER = r"[A-Z][A-Z0-9]{0,5}(-[A-Z]{1,3})?"
_CIK = r"(?:CIK ?)?0*([1-9][0-9]{0,9})(?:\.0+)?"
_NO_TICKERS = ("N-A", "TICKER", "SYMBOL", "TOTAL", "TOTALS")
_SHOWN = 5
_PREAMBLE = """\
# The listed firms that `pdwatch fetch` follows. Add or remove lines at any time.
# Each needs a ticker or a CIK (the SEC's number for it). A delisted firm needs both.
"""


@dataclass(frozen=True)
class Member:
    ticker: str | None = None
    cik: int | None = None
    own_id: str | None = None
    adr_ratio: float | None = None
    """Ordinary shares for each one that is traded."""
    former_ciks: tuple[int, ...] = ()
    """Those under which the same firm filed earlier."""

    @property
    def firm_id(self) -> str:
        return self.own_id or self.ticker or f"CIK{self.cik:010d}"


@dataclass(frozen=True)
class Universe:
    members: tuple[Member, ...]
    notice: str | None = None
    """What the user should know about the list."""

    def as_text(self) -> str:
        text = io.StringIO()
        text.write(_PREAMBLE + (f"# {self.notice}\n" if self.notice else ""))
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("ticker", "cik", "firm_id", "adr_ratio", "former_cik"))
        for one in self.members:
            writer.writerow((one.ticker, one.cik, one.own_id, one.adr_ratio, " ".join(map(str, one.former_ciks))))
        return text.getvalue()


def parse_universe(content: bytes, name: str) -> Universe:
    if "\0" in (text := text_of(name, content)):
        raise InputError(f"{name} is not a text file. Save it as CSV UTF-8, with one ticker or CIK on each line.")
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t\u00a0\u200b,;|"\x1a') and not re.match(r'[\s"]*#(?!N/A|REF|NAME|VALUE)|sep=.$', line)
    ]
    start, delimiter, columns = _layout([line for _, line in lines])
    members: dict[str, Member] = {}
    faults = []
    for number, line in lines[start:]:
        try:
            cells = _cells(line, delimiter)
            if columns and _columns(cells) == columns:
                continue
            member = _from_columns(cells, columns) if columns else _from_item(cells)
            if members.setdefault(member.firm_id, member) != member:
                raise ValueError(f"{member.firm_id} is listed above with other details; keep one of the two lines")
        except (ValueError, csv.Error) as fault:
            faults.append(f"{name}, line {number}: {fault}.")
    if faults:
        more = [f"{name} has {len(faults):,} lines that can't be read."] if len(faults) > _SHOWN else []
        raise InputError("\n".join([*faults[:_SHOWN], *more]))
    if not members:
        raise InputError(f"{name} lists no firm. Give one ticker or CIK on each line, or delete it to fetch none.")
    return Universe(tuple(members.values()))


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(" \t\u00a0\u200b\ufeff") for cell in cells]


def _columns(cells: list[str]) -> list[str]:
    return [_HEADINGS.get(plain_name(cell), "") for cell in cells]


def _layout(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return where the firms begin, what parts the cells, and the columns' names. A plain list has none."""
    for place, line in enumerate(lines[:10]):
        if len(line) < 10_000:
            delimiter = max(",;\t|", key=line.count)
            columns = _columns(_cells(line, delimiter))
            # What looks like a firm above the names is no title, and must not be dropped as one.
            if {"ticker", "cik"} & set(columns) and not any(re.fullmatch(_TICKER, above) for above in lines[:place]):
                return place + 1, delimiter, columns
    return 0, ",", []


def _from_item(cells: list[str]) -> Member:
    if any(cells[1:]):
        raise ValueError("there are several cells; give one firm on each line, or name the columns ticker and cik")
    if re.fullmatch(_CIK, cells[0].upper()):
        return Member(cik=_cik(cells[0]))
    return Member(ticker=_ticker(cells[0]))


def _from_columns(cells: list[str], columns: list[str]) -> Member:
    if any(cells[len(columns) :]):
        raise ValueError("there are more cells than column names; put quotes round a cell that holds a comma")
    named = [name for name in columns if name]
    if len(set(named)) < len(named):
        raise ValueError("two columns have the same meaning; remove one of them")
    row = {name: cell for name, cell in zip(columns, cells, strict=False) if cell}
    if "cik" not in row and re.fullmatch(_CIK, row.get("ticker", "").upper()):
        row["cik"] = row.pop("ticker")
    if not {"ticker", "cik"} & set(row):
        raise ValueError("there is neither a ticker nor a CIK; give one, or remove the line")
    return Member(
        _ticker(row["ticker"]) if "ticker" in row else None,
        _cik(row["cik"]) if "cik" in row else None,
        row.get("firm_id"),
        _ratio(row["adr_ratio"]) if "adr_ratio" in row else None,
        tuple(map(_cik, row.get("former_cik", "").split())),
    )


def _ticker(cell: str) -> str:
    ticker = re.sub(r"[./]", "-", cell.upper())
    if not re.fullmatch(_TICKER, ticker) or ticker in _NO_TICKERS:
        raise ValueError(f"{cell[:40]!r} is not a US ticker; write it like AAPL or BRK-B, or start the line with #")
    return ticker


def _cik(cell: str) -> int:
    if not (match := re.fullmatch(_CIK, cell.upper())):
        raise ValueError(f"{cell[:40]!r} is not a CIK; write up to ten digits, like 320193, or leave it empty")
    return int(match[1])


def _ratio(cell: str) -> float:
    if not (re.fullmatch(r"[0-9]{0,6}\.?[0-9]{1,20}([eE][+-]?0?[0-9])?", cell) and float(cell) > 0):
        raise ValueError(f"adr_ratio {cell[:40]!r} is not a number above 0; write it like 5 or 0.5")
    return float(cell)
