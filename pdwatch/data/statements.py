"""The statements that a month's results rest on."""

from collections.abc import Iterable
from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.sql import identifier, literal
from pdwatch.data.tables import STATEMENT_ITEMS, STATEMENTS
from pdwatch.months import add_months

_FLOWS = {column.name for column in STATEMENTS.columns if column.flow}
_CPI = "(SELECT date, value FROM known_macro WHERE series = 'cpi')"


def _recent(known: Known) -> str:
    oldest = add_months(known.as_of, -known.inputs.settings.statement_max_age_months)
    return f"period_end >= {literal(oldest)}"


def latest_balance_sheets(known: Known) -> pd.DataFrame:
    """Each firm's liabilities, from its latest statement of any length, and whether that is `recent`."""
    return known.frame(
        f"""SELECT firm, total_liabilities, current_liabilities, {_recent(known)} AS recent
        FROM known_statements QUALIFY row_number() OVER (
            PARTITION BY firm ORDER BY period_end DESC, total_liabilities IS NULL, known_on DESC, months DESC
        ) = 1"""
    ).set_index("firm")


def scoring_statements(known: Known, items: Iterable[str]) -> pd.DataFrame:
    """Each firm's statement for scoring, beside the one a year before it, with flows annualised.

    That is the latest recent one of twelve months, or failing that the latest of another length. A firm
    whose statements are all too old has a row with `recent` false.
    """
    columns = [
        f"{_annualised(row, item)} AS {identifier(prefix + item)}"
        for item in sorted(items)
        for row, prefix in (("this", ""), ("before", "previous_"))
    ]
    return known.frame(
        f"""
        WITH statements AS MATERIALIZED (FROM known_statements), this AS (
            SELECT *, {_recent(known)} AS recent FROM statements
            QUALIFY row_number() OVER (
                PARTITION BY firm ORDER BY recent DESC, months = 12 DESC, period_end DESC, months DESC) = 1
        )
        SELECT this.firm, this.period_end, this.recent, this.months <> 12 AS short_period,
            cpi.value AS cpi, previous_cpi.value AS previous_cpi, {", ".join(columns)}
        FROM this
        -- Fiscal years of 52 or 53 weeks end on different days.
        LEFT JOIN statements before ON before.firm = this.firm AND before.months = this.months
            AND this.period_end - before.period_end BETWEEN 345 AND 385
        ASOF LEFT JOIN {_CPI} cpi ON this.period_end >= cpi.date
        ASOF LEFT JOIN {_CPI} previous_cpi ON this.period_end - 365 >= previous_cpi.date
        QUALIFY row_number() OVER (PARTITION BY this.firm ORDER BY before.period_end DESC) = 1"""
    ).set_index("firm")


def price_index(known: Known, day: date) -> float:
    """The known cpi for that day, or the nearest to it. NaN if none is known."""
    value = known.scalar(f"SELECT value FROM {_CPI} ORDER BY date > {literal(day)}, abs(date - {literal(day)}) LIMIT 1")
    return value if isinstance(value, float) else float("nan")


def _annualised(row: str, item: str) -> str:
    if item not in STATEMENT_ITEMS:
        return f"{row}.other[{literal(item)}]"
    return f"{row}.{item} * (12 / {row}.months)" if item in _FLOWS else f"{row}.{item}"
