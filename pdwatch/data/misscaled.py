"""Finds the statements that are about 100 times off, as when one year is keyed in thousands."""

from dataclasses import replace

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.standing import firm_and
from pdwatch.data.tables import STATEMENTS, with_derived
from pdwatch.models.queries import Query

_BOOK_VALUE = "nullif(greatest(equity, total_assets / 10, 0), 0)"
"""SQL for what a statement says the shares might be worth. A firm with little or no equity still has some value."""
STATEMENT_NUMBER = f"({firm_and('period_end')} * 25 + months)"
"""SQL for a number that sorts statements by firm, end and length, which is 24 months at most."""

_SIZE = "nullif(greatest(total_assets, total_liabilities, 0), 0)"
_TIMES_OFF = 60  # A statement that is 100 times off also has a year's growth or decline in it.
_YEAR = 385


def without_misscaled(known: Known) -> Known:
    """Return the same inputs, less each statement that is far off both the firm's last one and its market value.

    One that returns to the size of the last but one is sound: it is the last one that was off. Later ones of a
    rejected statement's size are left out too while the market value contradicts them. With none, they are believed.
    """
    if known.misscaled is not None:
        return known
    uneven = known.arrow(
        f"""SELECT firm FROM (SELECT {with_derived(STATEMENTS)} FROM internal.statements) WHERE {known.inputs.firms}
        GROUP BY firm HAVING max({_SIZE}) > {_TIMES_OFF} * min({_SIZE})"""
    )
    known.con.register("uneven", uneven)
    oldest = f"last_day(as_of - INTERVAL {known.inputs.settings.statement_max_age_months} MONTH)"
    rows = known.among("firm IN (FROM uneven)" if len(uneven) else "FALSE").large_frame(
        f"""WITH sized AS MATERIALIZED (
            SELECT as_of, firm, period_end, months, {_SIZE} AS size, {_BOOK_VALUE} AS book FROM known_statements
            WHERE size IS NOT NULL AND period_end + 3 * {_YEAR} >= {oldest}
        ), periods AS (
            SELECT as_of, firm, period_end, lag(period_end) OVER own AS last_end, lag(max(size)) OVER own AS last_size,
                lag(max(book)) OVER own AS last_book, lag(max(size), 2) OVER own AS size_before,
                max(period_end) OVER every AS latest, arg_max(max(size), period_end) OVER every AS latest_size,
                max(max(period_end) FILTER (months = 12)) OVER every AS latest_annual
            FROM sized GROUP BY as_of, firm, period_end
            WINDOW every AS (PARTITION BY as_of, firm), own AS (PARTITION BY as_of, firm ORDER BY period_end)
        ), suspects AS MATERIALIZED (
            FROM sized JOIN periods USING (as_of, firm, period_end)
            WHERE abs(ln(size / last_size)) > ln({_TIMES_OFF})
                AND coalesce(abs(ln(size / size_before)) > ln({_TIMES_OFF}) / 2, TRUE)
                AND last_end >= least(period_end - {_YEAR}, {oldest})
        ), valued AS (
            SELECT as_of, firm, median(coalesce(market_cap, close * shares)) AS value
            FROM $prices JOIN (SELECT DISTINCT as_of, firm FROM suspects) USING (firm)
            WHERE known_on <= as_of AND date > as_of - 365 AND date > $first - 365
                AND coalesce(market_cap, close * shares) > 0 GROUP BY ALL
        ), breaks AS MATERIALIZED (
            FROM suspects LEFT JOIN valued USING (as_of, firm)
            WHERE coalesce(abs(ln(book / value)) > abs(ln(last_book / value)), TRUE)
        ), repeats AS (
            SELECT as_of, firm, later.period_end, later.months, later.size, last_size, latest, latest_annual
            FROM breaks JOIN sized later USING (as_of, firm)
            WHERE later.period_end > breaks.period_end
                AND abs(ln(later.size / breaks.size)) < abs(ln(later.size / last_size))
                AND abs(ln(later.book / value)) > abs(ln(last_book / value))
        ), rejected AS (
            SELECT as_of, firm, period_end, months, size, last_size, latest, latest_annual, value IS NULL
                AND latest > period_end AND latest <= period_end + {_YEAR}
                AND abs(ln(latest_size / size)) < abs(ln(latest_size / last_size)) AS size_is_believed
            FROM breaks UNION ALL SELECT *, FALSE FROM repeats
        )
        SELECT as_of, firm, period_end, months, size, last_size, size_is_believed, latest >= {oldest} AND (
                size_is_believed OR period_end = latest OR period_end + {_YEAR} >= latest_annual AND months = 12
            ) IS TRUE AS matters, {STATEMENT_NUMBER} AS subject
        FROM rejected QUALIFY row_number() OVER (PARTITION BY as_of, firm, period_end, months ORDER BY last_size) = 1
        ORDER BY as_of, firm, period_end, months"""
    )
    return replace(known, misscaled=rows)


def misscaled_queries(known: Known) -> list[list[Query]]:
    """Return each day's queries about the statements that were left out, and that a PD would have rested on."""
    rows = known.misscaled
    assert rows is not None
    by_day: dict[object, list[Query]] = {day: [] for day in known.days}
    rows = rows[rows["matters"] & rows["as_of"].isin(pd.DatetimeIndex(known.days))]
    for row in rows.drop_duplicates(["as_of", "firm", "period_end"], keep="last").itertuples():
        problem = (
            f"Its balance sheet totals {row.size:,.0f}, against {row.last_size:,.0f} in an earlier statement, "
            "and no market value bears that out. Check its units."
        )
        treatment = "The statement was not used. The PDs rest on the firm's other statements."
        if row.size_is_believed:
            treatment = (
                "The statement was not used, but the latest one is of a like size and was believed, since the firm has "
                "no market value to judge it by. Check the units of both."
            )
        query = Query(
            row.firm, "statements", pd.Timestamp(row.period_end).date(), problem, treatment, "misscaled_statement"
        )
        by_day[pd.Timestamp(row.as_of).date()].append(query)
    return list(by_day.values())
