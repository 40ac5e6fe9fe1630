"""The market data that a month's distances to default rest on."""

from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.known import Known, precedence
from pdwatch.data.sql import literal
from pdwatch.data.tables import PRICES, with_derived
from pdwatch.months import add_months


def price_window(known: Known) -> pd.DataFrame:
    """The prices of the year up to the month's end, by firm and date. `age` is days before that end.

    A few days before the year are included, with `in_window` false, to give its first day a return.
    """
    start = literal(add_months(known.as_of, -12))
    # This is `known_prices`, but one sort serves both to order the rows and to find each key's winner.
    rows = known.frame(
        f"""SELECT firm, ($as_of - date)::INTEGER AS age, date > {start} AS in_window, batch_id,
            market_cap, total_return, adj_close
        FROM (SELECT {with_derived(PRICES)} FROM $prices)
        WHERE date > {start} - 7 AND date <= $as_of
        ORDER BY firm, date, {precedence(PRICES)}"""
    )
    wins = (np.diff(rows["firm"], prepend=-1) != 0) | (np.diff(rows["age"], prepend=-1) != 0)
    return rows if wins.all() else rows[wins]


def risk_free(known: Known) -> tuple[date, float] | None:
    """The latest known rate, with its date."""
    query = "SELECT date, value FROM known_macro WHERE series = 'risk_free' ORDER BY date DESC LIMIT 1"
    found = known.con.execute(known.expand(query)).fetchall()
    return (found[0][0], found[0][1]) if found else None
