"""The market data that a month's distances to default rest on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sql import literal
from pdwatch.data.standing import Standing, firm_and
from pdwatch.data.tables import PRICES, with_derived
from pdwatch.models.market.equity_paths import MAX_PRICE_AGE_DAYS
from pdwatch.months import add_months

_PRICES_AT_ONCE = 3_000_000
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
    count = known.scalar(f"SELECT sum(rows) FROM {known.inputs.days(PRICES)} WHERE date BETWEEN {start} AND $as_of")
    parts = math.ceil((count or 1) / _PRICES_AT_ONCE)
    columns = [*_FIGURES, "(date - DATE '1970-01-01')::INTEGER AS day"]
    year = f"(SELECT {with_derived(PRICES)} FROM $prices WHERE date > {start} - {_DAYS_BEFORE} AND date <= $as_of)"
    for part in range(parts):
        yield _years(
            Standing.read(known.among(f"firm % {parts} = {part}"), PRICES, firm_and("date"), columns, year), known
        )


def _years(prices: Standing, known: Known) -> Iterator[pd.DataFrame]:
    days = prices.column("day")
    for as_of in known.days:
        start, end = ((day - date(1970, 1, 1)).days for day in (add_months(as_of, -12), as_of))
        places = prices.at(as_of)
        places = places[days[places] > start - _DAYS_BEFORE]
        own, rows = days[places], prices.order[places]
        figures = {name: prices.rows[name].to_numpy()[rows] for name in _FIGURES}
        yield pd.DataFrame(figures | {"day": own, "age": end - own, "in_window": own > start}, copy=False)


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
