"""The market data that a month's distances to default rest on."""

from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sql import literal
from pdwatch.months import add_months


def price_window(known: Known) -> pd.DataFrame:
    """The prices of the year up to the month's end, by firm and date. `age` is days before that end."""
    return known.frame(
        f"""SELECT firm, ($as_of - date)::INTEGER AS age, batch_id, market_cap, total_return, adj_close
        FROM known_prices WHERE date > {literal(add_months(known.as_of, -12))} AND date <= $as_of
        ORDER BY firm, date"""
    )


def risk_free(known: Known) -> tuple[date, float] | None:
    """The latest known rate, with its date."""
    query = "SELECT date, value FROM known_macro WHERE series = 'risk_free' ORDER BY date DESC LIMIT 1"
    found = known.con.execute(known.expand(query)).fetchone()
    return (found[0], found[1]) if found else None
