"""Calendar months. A month is always named by its last day."""

import calendar
import re
from datetime import date

from pdwatch.errors import InputError


def add_months(day: date, months: int) -> date:
    """Return the last day of the month that lies `months` after the one holding `day`."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, calendar.monthrange(year, month + 1)[1])


def month_end(day: date) -> date:
    return add_months(day, 0)


def month_number(day: date) -> int:
    """Count the months since January 1970, as NumPy counts them."""
    return (day.year - 1970) * 12 + day.month - 1


def numbered_month(number: int) -> date:
    return add_months(date(1970, 1, 1), int(number))


def months_between(first: date, last: date) -> int:
    return (last.year - first.year) * 12 + last.month - first.month


def month_range(first: date, last: date) -> list[date]:
    """Return every month from `first` to `last`, both included."""
    return [add_months(first, step) for step in range(months_between(first, last) + 1)]


def parse_day(given: str | date, option: str) -> date:
    """Read `2017-03-05`, or `2017-03` as that month's last day. `option` names the value in the error."""
    text = f"{given:%Y-%m-%d}" if isinstance(given, date) else str(given).strip()
    try:
        return parse_month(text, option) if len(text) == len("YYYY-MM") else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}, which is not a date. Write it as YYYY-MM-DD.") from None


def parse_month(given: str | date, option: str) -> date:
    """Read `2017-03`, or that month's last day. `option` names the value in the error."""
    text = f"{given:%Y-%m-%d}" if isinstance(given, date) else str(given).strip()
    if match := re.fullmatch(r"((?:19|2\d)\d\d)-(0[1-9]|1[0-2])(-\d\d)?", text):
        month = month_end(date(int(match[1]), int(match[2]), 1))
        if not match[3] or text == month.isoformat():
            return month
    raise InputError(f"{option} is {text!r}, which is not a month. Write it as YYYY-MM, such as 2017-03.")
