"""From a source's daily quotes and the filed share counts to rows of the table `prices`."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol

import pandas as pd

from pdwatch.data.feeds.faults import FeedError
from pdwatch.data.feeds.state import ShareCount

MAX_COUNT_AGE_DAYS = 550


@dataclass(frozen=True)
class Quote:
    day: date
    close: float
    """As traded on the day."""
    adjusted: float
    """For splits and dividends. It is comparable only within one reply."""
    split: float
    """New shares for each old one, from this day."""


class PriceSource(Protocol):
    @property
    def requests(self) -> int: ...

    def delay(self) -> float:
        """Return the seconds that the next request will have to wait."""

    def quotes(self, ticker: str, start: date, end: date) -> list[Quote]:
        """Return the quotes from `start` to `end`, both included."""


def in_order(quotes: Sequence[Quote], start: date, end: date) -> list[Quote]:
    """Return one quote a day within those dates, or raise an error if any can't be true."""
    by_day: dict[date, Quote] = {}
    for quote in quotes:
        if not start <= quote.day <= end:
            continue
        sound = all(math.isfinite(value) and value > 0 for value in (quote.close, quote.adjusted, quote.split))
        if not sound or by_day.setdefault(quote.day, quote) != quote:
            what = "two different prices" if sound else "a price or split that is not above 0"
            raise FeedError(f"The source gives {what} on {quote.day}. Fetch again later, or try the other source.")
    return [by_day[day] for day in sorted(by_day)]


def price_rows(
    quotes: Sequence[Quote], counts: Sequence[ShareCount], splits: Mapping[date, float], splits_known_from: date
) -> pd.DataFrame:
    """Return each day's close and return, with the latest count filed by then, carried through the splits since."""
    counts = [count for count in counts if count.counted_on >= splits_known_from]
    filed = [count.filed for count in counts]

    def shares(day: date) -> float:
        place = bisect_right(filed, day)
        if not place or (day - filed[place - 1]).days > MAX_COUNT_AGE_DAYS:
            return math.nan
        count = counts[place - 1]
        return count.shares * math.prod(ratio for on, ratio in splits.items() if count.counted_on < on <= day)

    adjusted = pd.Series([quote.adjusted for quote in quotes], dtype=float)
    return pd.DataFrame(
        {
            "date": [quote.day for quote in quotes],
            "close": [quote.close for quote in quotes],
            "shares": [shares(quote.day) for quote in quotes],
            "total_return": adjusted / adjusted.shift() - 1,
        }
    )
