"""Says which form each date has, and has `strptime` parse it. One order of day and month holds for a column."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files.grid import EXCEL_EPOCH, TYPED, Cell, Cells, DoubtError, as_text
from pdwatch.months import month_end

_TIME = r"(?:t|,? +|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][\d:]+)?$"
# Midnight from London to Auckland, in UTC. Once its zone is dropped, only Europe's can be told from a time of day.
_EVENING = r"(?i)[t ](?:(?:1[1-9]|2\d):[03]0(?::00(?:\.0+)?)? ?(?:z|utc|gmt|\+00:?0?0?)|2[23]:00(?::00(?:\.0+)?)?)$"
_PARTS = {"N": r"\d\d?", "Y": r"\d{4}", "S": r"\d\d", "B": "[a-z]+", "_": "[ ,./-]*", "~": "[-/.] ?"}
"""A day or a month, a year, a short year, a month's name, and what may stand between them."""
_FORMATS = {
    "Y~N~N": {"": "%Y %m %d"},
    r"(?:1[6-9]|2[01])\d{6}": {"": "%Y%m%d"},
    "Y[-/m]N": {"": "%Y %m"},
    "N~Y": {"": "%m %Y"},
    "(?:fy ?)?Y": {"": "%Y"},
    "fy ?S": {"": "%y"},
    r"N([-/.]) ?N\1 ?Y": {"dmy": "%d %m %Y", "mdy": "%m %d %Y"},
    r"S([-/.]) ?N\1 ?S": {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"},
    r"N([-/.]) ?N\1 ?S": {"dmy": "%d %m %y", "mdy": "%m %d %y"},
    "N_B_Y": {"": "%d %b %Y"},
    "N_B_S": {"": "%d %b %y"},
    "B_N[ ,./-]+Y": {"": "%b %d %Y"},
    "B_N[ ,./-]+S": {"": "%b %d %y"},
    "Y_B_N": {"": "%Y %b %d"},
    "B_Y": {"": "%b %Y"},
    "B_S": {"": "%b %y"},
    "Y_B": {"": "%Y %b"},
}
"""By the look of a date: its format, or its format in each order of day and month."""
_YEAR_FIRST = {"N_B_S": {"": "%y %b %d"}, "S_B": {"": "%y %b"}}
_LOOKS = {look: re.compile(look.translate(str.maketrans(_PARTS)), re.ASCII) for look in _FORMATS | _YEAR_FIRST}
_SERIALS = range(10_000, 73_051)  # 1927 to 2099 in Excel
_STARTS = ("founded", "valid_from")
_YEARS = ("founded", "period_end")


@dataclass
class DateColumn:
    """A column's dates. Each block is shown to `add`, `settle` decides the order, and then `read` reads each block."""

    name: str
    given: str | None = None
    epoch: date = EXCEL_EPOCH
    order: str | None = None
    """Of dates such as 01/02/2020, if there are any."""
    asked: bool = False
    """Whether the user's word was needed."""
    year: Cell | None = None
    """The first cell that holds only a year."""
    evening: Cell | None = None
    """The first cell whose time may be the next day's midnight, further east."""
    _readings: dict[str, dict[str, date]] = field(default_factory=dict)
    _numeric: dict[Cell, dict[str, date]] = field(default_factory=dict)

    def add(self, cells: Cells, positions: Cells) -> None:
        distinct = pc.unique(cells).drop_null()
        written, rows = as_text(distinct), positions.take(pc.index_in(distinct, cells))
        if not self.evening and (at := pc.index(pc.match_substring_regex(written, _EVENING), True).as_py()) >= 0:
            self.evening = Cell(rows[at].as_py(), written[at].as_py())
        for text, cell, row in zip(_bare(written).to_pylist(), written.to_pylist(), rows.to_pylist(), strict=True):
            if text not in self._readings and (found := _readings(text, self.name, self.given, self.epoch)):
                self._readings[text] = found
                if "" not in found:
                    self._numeric[Cell(row, cell)] = found
                elif not self.year and re.fullmatch(r"fy.*|\d{4}(\.0)?", text):
                    self.year = Cell(row, cell)

    def settle(self) -> None:
        self.asked = self.given == "ymd"
        if self._numeric:
            _check_not_swapped([found[""] for found in self._readings.values() if "" in found], self._numeric)
            self.order, self.asked = _order(self._numeric, self.given)

    def read(self, cells: Cells) -> Cells:
        """Return null for each cell that is not a date."""
        distinct = pc.unique(cells).drop_null()
        readings = (self._readings.get(text, {}) for text in _bare(as_text(distinct)).to_pylist())
        days = [found.get("") or found.get(self.order or "") for found in readings]
        return pa.array(days, pa.date32()).take(pc.index_in(cells, distinct))


def is_date(cell: str) -> bool:
    return bool(_readings(_bare(pa.array([cell]))[0].as_py(), "date", None, EXCEL_EPOCH))


def _bare(texts: Cells) -> Cells:
    """Return the dates without their times: the day is the one written, whatever the zone."""
    spaced = pc.replace_substring_regex(pc.utf8_lower(pc.utf8_ltrim(texts, TYPED)), r"[\s\pZ]+", " ")
    return pc.replace_substring_regex(spaced, _TIME, "")


def _readings(text: str, column: str, given: str | None, epoch: date) -> dict[str, date]:
    """Return the date under each order that makes one, or under "" if its form leaves no doubt."""
    if (serial := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text, re.ASCII)) and int(serial[1]) in _SERIALS:
        return {"": epoch + timedelta(int(serial[1]))}
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=\d{4})\.0$", "", text)
    formats = _FORMATS | _YEAR_FIRST if given == "ymd" else _FORMATS
    look = next((look for look in formats if _LOOKS[look].fullmatch(text)), "")
    parts = " ".join(re.findall(r"\d+|[a-z]{3,}", re.sub("sept(?![a-z])", "sep", text)))
    days = {order: _day(parts, form, column) for order, form in formats.get(look, {}).items()}
    return {order: day for order, day in days.items() if day}


def _day(parts: str, form: str, column: str) -> date | None:
    """Return the date. A month or a year gives its last day, or its first in a column of beginnings."""
    if ("%y" in form and column == "founded") or (form.lower() == "%y" and column not in _YEARS):
        return None  # A firm may be of any century.
    try:
        day = datetime.strptime(parts, form.replace("%b", "%B") if re.search("[a-z]{4}", parts) else form).date()
    except ValueError:
        return None
    if "%y" in form and day.year >= 2050:
        day = day.replace(year=day.year - 100)
    if "%d" not in form and column not in _STARTS:
        day = month_end(day.replace(month=12) if form.lower() == "%y" else day)
    return day if 1000 <= day.year < 3000 else None


def _order(numeric: dict[Cell, dict[str, date]], given: str | None) -> tuple[str, bool]:
    """Return the order of day and month, and whether the user's word was needed for it."""
    fitting = [order for order in ("dmy", "mdy", "ymd") if all(order in found for found in numeric.values())]
    # A year comes first only in dates like 15/12/31, and then none of them is years ahead.
    horizon = date.today() + timedelta(366)
    likely = [
        order
        for order in fitting
        if order != "ymd"
        or all(found[order] <= horizon and "." not in cell.text[:6] for cell, found in numeric.items())
    ]
    doubtful = next((cell for cell, found in numeric.items() if len({found[order] for order in likely}) > 1), None)
    if likely and likely != ["ymd"] and doubtful is None:
        if given in fitting:
            return given, any(found[given] != found[likely[0]] for found in numeric.values())
        if given and (open_ := next((cell for cell, found in numeric.items() if given in found), None)):
            cause = f"is in a column whose order is {likely[0]}, but --date-order says {given}"
            raise DoubtError(open_, f"{cause}. Load this file without that option")
        return likely[0], False
    if given:
        return given, True
    if doubtful is not None:
        readings = " or ".join(f"{numeric[doubtful][order]:%d %B %Y}".lstrip("0") for order in likely)
        options = " or ".join(f"--date-order {order}" for order in likely)
        raise DoubtError(doubtful, f"could be {readings}. Say which with {options}")
    day_first = next((cell for cell, found in numeric.items() if "mdy" not in found), next(iter(numeric)))
    other = next((cell for cell, found in numeric.items() if "dmy" not in found), day_first)
    raise DoubtError(
        day_first,
        f"and {other.text!r} fit neither day first nor month first. Write the dates one way, or give --date-order",
    )


def _check_not_swapped(plain: list[date], numeric: dict[Cell, dict[str, date]]) -> None:
    """Refuse dates whose day and month may have been swapped.

    A spreadsheet set to the other order turns 01/02/2020 into the wrong date, and leaves 13/02/2020 as text.
    """
    left_as_text = all(("dmy" in found) != ("mdy" in found) for found in numeric.values())
    if left_as_text and all(day.day <= 12 for day in plain) and any(day.day != day.month for day in plain):
        raise DoubtError(
            next(iter(numeric)),
            "is text among dates whose days are all 12 or less, so a spreadsheet may have swapped their day and "
            "month. Export the dates again as YYYY-MM-DD",
        )
