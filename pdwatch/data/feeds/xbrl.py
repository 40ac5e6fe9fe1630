"""From a firm's XBRL facts to its statements and share counts, each as it stood on the day it was filed.

Facts are grouped by the report that holds them, and placed by their own `start` and `end`. The fields `frame`,
`fy` and `fp` are not read: the first marks the latest restatement, and the others describe the report.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

import pandas as pd
from pydantic import BaseModel, FiniteFloat

from pdwatch.data.feeds import xbrl_tags as tags
from pdwatch.data.feeds.state import PublicFloat, ShareCount
from pdwatch.data.feeds.xbrl_items import Values, balance_sheet, completed, first_given, flows

_ANNUAL = ("10-K", "20-F", "40-F")
# Years of 52 or 53 weeks, and quarters of 12 to 17.
_DAYS = {12: range(350, 381), 3: range(80, 121)}
_SLIP_OF_SCALE = 100


class Fact(BaseModel):
    start: date | None = None
    end: date
    val: FiniteFloat
    accn: str
    form: str
    filed: date


@dataclass
class Report:
    filed: date
    form: str
    periods: dict[tuple[date, int], Values] = field(default_factory=lambda: defaultdict(dict))
    """The values by the period's end and its length in months, which is 0 for a balance."""

    @property
    def sheets(self) -> dict[date, Values]:
        return {
            end: values
            for (end, months), values in self.periods.items()
            if not months and "Assets" in values and first_given(values, tags.WHOLE_SHEET) is not None
        }


def is_report(form: str) -> bool:
    return form.startswith((*_ANNUAL, "10-Q"))


def reports_of(facts: Mapping[str, Iterable[Fact]], settled: date) -> list[Report]:
    """Return the annual and quarterly reports, and their amendments, in the order filed."""
    reports: dict[tuple[date, str], Report] = {}
    disputed = []
    for tag, rows in facts.items():
        for fact in rows:
            months = _months(fact)
            if is_report(fact.form) and months is not None and fact.end <= fact.filed <= settled:
                if (key := (fact.filed, fact.accn)) not in reports:
                    reports[key] = Report(fact.filed, fact.form)
                values = reports[key].periods[fact.end, months]
                if values.setdefault(tag, fact.val) != fact.val and tag in tags.SHARE_TAGS:
                    disputed.append((values, tag))  # one count for each class of shares, or a mistake
    for values, tag in disputed:
        values.pop(tag, None)
    return [reports[key] for key in sorted(reports)]


def _months(fact: Fact) -> int | None:
    if fact.start is None:
        return 0
    months = next((months for months, days in _DAYS.items() if (fact.end - fact.start).days in days), None)
    # Some quarterly reports give a few items for the last twelve months, which is no annual statement.
    return None if months == 12 and not fact.form.startswith(_ANNUAL) else months


def statements(reports: list[Report]) -> pd.DataFrame:
    """Return a row for each year and quarter as first filed, and another whenever a later report changes it."""
    held: dict[tuple[date, int], Values] = defaultdict(dict)
    stated: dict[tuple[date, int], Values] = {}
    rows = []
    for filed, of_the_day in groupby(reports, lambda report: report.filed):
        touched, current = set(), set()
        for report in of_the_day:
            sheets = report.sheets
            current.add(max(sheets, default=None))
            for (end, months), values in report.periods.items():
                if months or end in sheets:
                    held[end, months] |= flows(values) if months else balance_sheet(values)
                    touched.add(end)
        for end in sorted(touched):
            months = 12 if held[end, 12] else 3
            items = completed(held[end, 0] | held[end, months])
            if held[end, 0] and (held[end, months] or end in current) and items != stated.get((end, months)):
                stated[end, months] = items
                rows.append({"period_end": end, "months": months, "available_on": filed, **items})
    return pd.DataFrame(rows)


def latest_public_float(reports: list[Report]) -> PublicFloat | None:
    """Return the value of the shares that outsiders hold, from the latest cover that states one."""
    for report in reversed(reports):
        for (day, _), values in report.periods.items():
            if values.get(tags.PUBLIC_FLOAT, 0) > 0:
                return PublicFloat(day=day, value=values[tags.PUBLIC_FLOAT])
    return None


def share_counts(reports: list[Report]) -> list[ShareCount]:
    """Return each report's count: from its cover, or else its balance sheet, or else the period's average."""
    counts: list[ShareCount] = []
    latest = date.min
    for report in reports:
        period_end = max(report.sheets, default=date.min)
        # An amendment to an old report is no news of the count.
        if period_end == date.min or period_end < latest:
            continue
        latest = period_end
        # In the year of a listing the average is far below the count.
        seasoned = (period_end - reports[0].filed).days > 365
        if count := _agreed(_candidates(report, period_end, with_average=seasoned)):
            counts.append(count)
    return counts


def _candidates(report: Report, period_end: date, *, with_average: bool) -> list[ShareCount]:
    periods = report.periods
    covers = [(end, values[tags.COVER_SHARES]) for (end, _), values in periods.items() if tags.COVER_SHARES in values]
    averages = periods.get((period_end, 12), {}) | periods.get((period_end, 3), {})
    found: list[tuple[date, float | None]] = [max(covers)] if covers and max(covers)[0] >= period_end else []
    # The statements are restated for any split before they are issued, even one after the period's end.
    found.append((report.filed, first_given(periods[period_end, 0], tags.SHEET_SHARES)))
    if with_average:
        found.append((report.filed, first_given(averages, tags.AVERAGE_SHARES)))
    foreign = report.form.startswith("20-F")
    return [
        ShareCount(filed=report.filed, counted_on=day, shares=shares, foreign=foreign)
        for day, shares in found
        if shares and shares > 0
    ]


def _agreed(counts: list[ShareCount]) -> ShareCount | None:
    """Return the first count that another bears out, since filers sometimes tag one in thousands."""
    for count in counts:
        ratios = [count.shares / other.shares for other in counts if other is not count]
        if not ratios or any(1 / _SLIP_OF_SCALE < ratio < _SLIP_OF_SCALE for ratio in ratios):
            return count
    return None
