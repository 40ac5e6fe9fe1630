"""Reads dates as people write them. The order of day and month is decided once for a column."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files.grid import TYPED, Cells, Distinct, DoubtError

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 9)} | {"sept": 9}
_TIME = re.compile(
    r"(?:t|,? +|:(?=\d\d:\d\d:))\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][\d:]+)?$"
)
_NUMERIC = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})", re.ASCII)
_SERIALS = range(10_000, 73_051)  # 1927 to 2099
_EARLIEST, _LATEST = date(1000, 1, 1), date(2999, 12, 31)
_STARTS = ("founded", "valid_from")
_YEARS = ("founded", "period_end")


@dataclass(frozen=True)
class Dates:
    values: Cells
    order: str | None = None
    """Of dates such as 01/02/2020, if there are any."""
    asked: bool = False
    """Whether the user's word was needed."""
    year: int | None = None
    """The first cell that holds only a year."""


def read_dates(cells: Cells, column: str, given: str | None = None, *, from_1904: bool = False) -> Dates:
    """`cells` are without gaps. One that is not a date comes back null."""
    if pa.types.is_date(cells.type):
        within = pc.and_(pc.greater_equal(cells, _EARLIEST), pc.less_equal(cells, _LATEST))
        return Dates(pc.if_else(within, cells, None))
    distinct = Distinct(cells)
    texts = {cell: _bare(cell) for cell in distinct.texts}
    days = {cell: _plain_date(text, column, given, from_1904) for cell, text in texts.items()}
    numeric = {cell: _readings(text, column) for cell, text in texts.items() if _NUMERIC.fullmatch(text)}
    order, asked = None, given == "ymd"
    if numeric:
        _check_not_swapped(distinct, [day for day in days.values() if day], numeric)
        order, asked = _order(distinct, numeric, given)
        days |= {cell: readings.get(order) for cell, readings in numeric.items()}
    year = next((cell for cell, text in texts.items() if days[cell] and _year_in(text)), None)
    values = distinct.spread(list(days.values()), pa.date32())
    return Dates(values, order, asked, None if year is None else distinct.index(year))


def is_date(cell: str) -> bool:
    text = _bare(cell)
    return bool(_NUMERIC.fullmatch(text) or _plain_date(text, "date", None, False))


def _bare(cell: str) -> str:
    """Without its time: the day is the one written, whatever the zone."""
    return _TIME.sub("", " ".join(cell.removeprefix(TYPED).lower().split()))


def _year_in(text: str) -> str | None:
    found = re.fullmatch(r"(?:fy ?)?(\d{4})(?:\.0)?|fy ?(\d\d)", text, re.ASCII)
    return (found[1] or found[2]) if found else None


def _day(year: str, month: int, day: int | None, column: str) -> date | None:
    """With no day, the month's last, or its first in a column of beginnings."""
    if len(year) == 2 and column == "founded":  # any century is possible
        return None
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 50 else 1900)
    try:
        if day is None:
            day = 1 if column in _STARTS else calendar.monthrange(number, month)[1]
        found = date(number, month, day)
    except ValueError:
        return None
    return found if _EARLIEST <= found <= _LATEST else None


def _plain_date(text: str, column: str, given: str | None, from_1904: bool) -> date | None:
    """A date in any form that leaves no doubt of which part is the month."""

    def like(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, text, re.ASCII)

    if found := like(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)") or like(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)(?:\.0)?"):
        return _day(found[1], int(found[2]), int(found[3]), column)
    if year := _year_in(text):
        return _day(year, 1 if column in _STARTS else 12, None, column) if column in _YEARS else None
    if found := like(r"(\d{4})[-/m](\d\d?)"):
        return _day(found[1], int(found[2]), None, column)
    if found := like(r"(\d\d?)[-/.](\d{4})"):
        return _day(found[2], int(found[1]), None, column)
    if (found := like(r"(\d{5})(?:[.,]\d+)?")) and int(found[1]) in _SERIALS:
        return (date(1904, 1, 1) if from_1904 else date(1899, 12, 30)) + timedelta(int(found[1]))
    return _named_month(text, column, given) if like(r"[a-z\d ,./-]+") else None


def _named_month(text: str, column: str, given: str | None) -> date | None:
    parts = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    words, numbers = [part for part in parts if part.isalpha()], [part for part in parts if part.isdigit()]
    if len(words) != 1 or words[0] not in _MONTHS or len(numbers) not in (1, 2):
        return None
    if len(numbers[0]) == 4 or (given == "ymd" and parts[0] == numbers[0] and len(numbers[-1]) < 4):
        numbers.reverse()
    elif len(numbers) == 1 and parts[0] != words[0]:  # 15-Dec has no year
        return None
    *day, year = numbers
    if len(year) not in (2, 4) or (day and len(day[0]) > 2):
        return None
    return _day(year, _MONTHS[words[0]], int(day[0]) if day else None, column)


def _readings(text: str, column: str) -> dict[str, date]:
    """The date under each order that makes one."""
    first, second, last = re.findall(r"\d+", text)
    readings = {"dmy": _day(last, int(second), int(first), column), "mdy": _day(last, int(first), int(second), column)}
    if len(first) == len(last) == 2:
        readings["ymd"] = _day(first, int(second), int(last), column)
    return {order: day for order, day in readings.items() if day}


def _order(distinct: Distinct, numeric: dict[str, dict[str, date]], given: str | None) -> tuple[str, bool]:
    numeric = {cell: readings for cell, readings in numeric.items() if readings}
    if not numeric:
        return given or "dmy", False
    fitting = [order for order in ("dmy", "mdy", "ymd") if all(order in found for found in numeric.values())]
    # A year comes first only in dates like 15/12/31, and then none of them is years ahead.
    horizon = date.today() + timedelta(366)
    likely = [
        order
        for order in fitting
        if order != "ymd" or all(found[order] <= horizon and "." not in cell[:6] for cell, found in numeric.items())
    ]
    doubtful = next((cell for cell, found in numeric.items() if len({found[order] for order in likely}) > 1), None)
    if likely and likely != ["ymd"] and doubtful is None:
        if given in fitting:
            return given, any(found[given] != found[likely[0]] for found in numeric.values())
        if given and (open_ := next((cell for cell, found in numeric.items() if given in found), None)):
            cause = f"is in a column whose order is {likely[0]}, but --date-order says {given}"
            raise DoubtError(distinct.index(open_), f"{cause}. Load this file without that option")
        return likely[0], False
    if given:
        return given, True
    if doubtful is not None:
        readings = " or ".join(f"{numeric[doubtful][order]:%d %B %Y}".lstrip("0") for order in likely)
        options = " or ".join(f"--date-order {order}" for order in likely)
        raise DoubtError(distinct.index(doubtful), f"could be {readings}. Say which with {options}")
    day_first = next((cell for cell, found in numeric.items() if "mdy" not in found), next(iter(numeric)))
    other = next((cell for cell, found in numeric.items() if "dmy" not in found), day_first)
    raise DoubtError(
        distinct.index(day_first),
        f"and {other!r} fit neither day first nor month first. Write the dates one way, or give --date-order",
    )


def _check_not_swapped(distinct: Distinct, plain: list[date], numeric: dict[str, dict[str, date]]) -> None:
    """A spreadsheet set to the other order turns 01/02/2020 into the wrong date, and leaves 13/02/2020 as text."""
    left_as_text = all(("dmy" in found) != ("mdy" in found) for found in numeric.values())
    if left_as_text and all(day.day <= 12 for day in plain) and any(day.day != day.month for day in plain):
        raise DoubtError(
            distinct.index(next(iter(numeric))),
            "is text among dates whose days are all 12 or less, so a spreadsheet may have swapped their day and "
            "month. Export the dates again as YYYY-MM-DD",
        )
