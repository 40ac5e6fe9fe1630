"""The market data that a month's distances to default rest on."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sql import literal
from pdwatch.data.standing import Standing, firm_and
from pdwatch.data.tables import PRICES, with_derived
from pdwatch.models.market.equity_paths import MAX_PRICE_AGE_DAYS
from pdwatch.months import add_months

_PRICES_AT_ONCE = 3_000_000
_PRICES_WORKED_ON = 250_000
"""The rules for bad prices pass over their arrays many times, which is quickest in the processor's cache."""
_DAYS_BEFORE = 14
_FIGURES = ("firm", "batch_id", "market_cap", "close", "total_return", "adj_close")


@dataclass(frozen=True)
class Quote:
    day: date
    value: float


def price_windows(known: Known) -> Iterator[Iterator[pd.DataFrame]]:
    """Yield, for some firms at a time, the prices of the year up to each of the days, by firm and date.

    A year of all a large market's prices takes gigabytes to work on. `age` is days before the month's end. Two weeks
    before the year are included, with `in_window` false, so that its first days can be judged like any others.
    """
    start = literal(add_months(known.days[0], -12))
    wanted = f"internal.prices WHERE date BETWEEN {start} AND $as_of AND {known.inputs.firms}"
    count = known.scalar(f"SELECT count(*) FROM {wanted}")
    parts = math.ceil((count or 1) / _PRICES_AT_ONCE)
    columns = [*_FIGURES, "(date - DATE '1970-01-01')::INTEGER AS day"]
    year = f"(SELECT {with_derived(PRICES)} FROM $prices WHERE date > {start} - {_DAYS_BEFORE} AND date <= $as_of)"
    for part in range(parts):
        prices = Standing.read(known.among(f"firm % {parts} = {part}"), PRICES, firm_and("date"), columns, year)
        stored = {name: prices.rows[name].to_numpy() for name in (*_FIGURES, "day")}
        firms = stored["firm"][prices.order]
        starts = np.unique(np.searchsorted(firms, firms[::_PRICES_WORKED_ON]))
        for first, end in pairwise([0, *starts[1:], len(firms)]):
            yield _years(prices.part(first, end), stored, known.days)


def _years(prices: Standing, stored: Mapping[str, np.ndarray], days: Iterable[date]) -> Iterator[pd.DataFrame]:
    ordered = {name: values[prices.order] for name, values in stored.items()}
    for as_of in days:
        start, end = ((one - date(1970, 1, 1)).days for one in (add_months(as_of, -12), as_of))
        wanted = np.flatnonzero(prices.stands_on(as_of) & (ordered["day"] > start - _DAYS_BEFORE))
        own = {name: values.take(wanted) for name, values in ordered.items()}
        yield pd.DataFrame(own | {"age": end - own["day"], "in_window": own["day"] > start}, copy=False)


def firms_whose_price_stopped(known: Known) -> list[int]:
    """Return the firms that had a price in the thirteen months up to `as_of`, and have no fresh one."""
    query = f"""SELECT firm FROM $prices WHERE date > {literal(add_months(known.as_of, -13))} AND date <= $as_of
        GROUP BY firm HAVING max(date) <= $as_of - {MAX_PRICE_AGE_DAYS} ORDER BY firm"""
    return [int(firm) for firm in known.frame(query)["firm"]]


def risk_free(known: Known) -> dict[date, Quote]:
    """Return the latest risk-free rate known at each `as_of` that has one."""
    query = """SELECT as_of, max(date), arg_max(value, date) FROM known_macro
        WHERE series = 'risk_free' GROUP BY as_of"""
    return {as_of: Quote(day, rate) for as_of, day, rate in known.con.execute(known.expand(query)).fetchall()}
