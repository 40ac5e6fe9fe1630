"""The statements that a month's results rest on."""

from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdwatch.data.known import Known
from pdwatch.data.misscaled import BOOK_VALUE
from pdwatch.data.settings import Settings
from pdwatch.data.sql import identifier, literal
from pdwatch.data.tables import RATING_NOTCHES, STATEMENT_ITEMS, STATEMENTS, with_derived
from pdwatch.models.arrays import Floats
from pdwatch.models.formulas import frame_name
from pdwatch.models.scope import folded_names
from pdwatch.months import add_months

_FLOWS = {column.name for column in STATEMENTS.columns if column.flow}
# Fiscal years of 52 or 53 weeks end on different days.
_YEAR_APART = (345, 385)


def _is_recent(known: Known) -> str:
    return f"period_end >= last_day(as_of - INTERVAL {known.inputs.settings.statement_max_age_months} MONTH)"


def _without_superseded(known: Known) -> Known:
    """Leave out the statements that no day can need: too old, and well before an annual one that every day knew."""
    oldest = literal(add_months(known.days[0], -known.inputs.settings.statement_max_age_months))
    annual = f"""SELECT max(period_end) FROM {known.inputs.dated(STATEMENTS, where="months = 12")} annual
        WHERE annual.firm = statements.firm AND known_on <= {literal(known.days[0])}"""
    return known.among(f"period_end + {_YEAR_APART[1]} >= least({oldest}, coalesce(({annual}), period_end))")


def latest_balance_sheets(known: Known) -> pd.DataFrame:
    """Return each firm's liabilities and size in its latest statement of any length, and whether that is `recent`."""
    return _without_superseded(known).large_frame(
        f"""SELECT as_of, firm, total_liabilities, current_liabilities, {_is_recent(known)} AS recent,
            period_end, total_assets, {BOOK_VALUE} AS book_value,
            total_assets / nullif(arg_min(total_assets, (period_end, months)) FILTER ({_is_recent(known)})
                OVER (PARTITION BY as_of, firm), 0) AS asset_growth
        FROM known_statements QUALIFY row_number() OVER (
            PARTITION BY as_of, firm ORDER BY period_end DESC, total_liabilities IS NULL, known_on DESC, months DESC
        ) = 1 ORDER BY as_of"""
    )


def scoring_statements(known: Known, items: Iterable[str], *, prefer_annual: bool = True) -> pd.DataFrame:
    """Return each firm's statement for scoring, beside the one a year before it, with flows annualised.

    That is the latest recent one of twelve months, or failing that the latest of another length. A firm
    whose statements are all too old has a row with `recent` false.
    Without `prefer_annual` it is the latest of any length.
    """
    # The statements are chosen on their keys alone, and only then are their items read.
    annual_first = "months = 12 DESC," if prefer_annual else ""
    key = "firm, period_end, months, batch_id, position"
    stored = f"SELECT {with_derived(STATEMENTS)} FROM {known.inputs.items(STATEMENTS)}"
    rows = _without_superseded(known).large_frame(
        f"""
        WITH keys AS MATERIALIZED (SELECT as_of, {key}, known_on FROM known_statements), latest AS MATERIALIZED (
            SELECT *, {_is_recent(known)} AS recent,
                period_end < max(period_end) OVER (PARTITION BY as_of, firm) AS newer_interim FROM keys
            QUALIFY row_number() OVER (
                PARTITION BY as_of, firm ORDER BY recent DESC, {annual_first} period_end DESC, months DESC) = 1
        ), earlier AS (
            SELECT keys.* FROM keys JOIN latest USING (as_of, firm, months)
            WHERE latest.period_end - keys.period_end BETWEEN {_YEAR_APART[0]} AND {_YEAR_APART[1]}
            QUALIFY row_number() OVER (PARTITION BY as_of, firm ORDER BY keys.period_end DESC) = 1
        ),
        this AS (FROM ({stored}) JOIN latest USING ({key})), before AS (FROM ({stored}) JOIN earlier USING ({key}))
        SELECT as_of, firm, this.period_end, this.months, this.recent, this.months <> 12 AS short_period, this.audited,
            this.newer_interim,
            this.known_on, this.batch_id, before.batch_id AS previous_batch_id, {", ".join(item_columns(items))}
        FROM this LEFT JOIN before USING (as_of, firm)"""
    )
    return rows.astype(dict.fromkeys(("recent", "short_period", "audited", "newer_interim"), "boolean"))


def year_before(known: Known, wanted: pd.DataFrame, items: Iterable[str]) -> pd.DataFrame:
    """Return the items of the statement a year before each `firm`'s `period_end`, of the same length in `months`."""
    known.con.register("wanted", wanted)
    return known.large_frame(
        f"""SELECT firm, {", ".join(item_columns(items)[1::2])}
        FROM wanted JOIN known_statements before USING (firm, months)
        WHERE wanted.period_end::DATE - before.period_end BETWEEN {_YEAR_APART[0]} AND {_YEAR_APART[1]}
        QUALIFY row_number() OVER (PARTITION BY firm ORDER BY before.period_end DESC) = 1"""
    )


def interim_statements(known: Known, items: Iterable[str]) -> pd.DataFrame:
    """Return the latest statement of any length, as for scoring, of each firm that has any but annual ones."""
    reporting = known.among("firm IN (SELECT firm FROM internal.statements WHERE months <> 12)")
    return scoring_statements(reporting, items, prefer_annual=False)


def price_indices(known: Known) -> pd.DataFrame:
    """Return the `date` and `value` of the consumer price index, as known at each `as_of`, in order."""
    return known.large_frame("SELECT as_of, date, value FROM known_macro WHERE series = 'cpi' ORDER BY as_of, date")


def with_price_index(statements: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """Add the `cpi` at each statement's end, and the `previous_cpi` of a year before."""
    ends = statements["period_end"].to_numpy("datetime64[D]")
    return statements.assign(cpi=_index_at(index, ends), previous_cpi=_index_at(index, ends - np.timedelta64(365, "D")))


def _index_at(index: pd.DataFrame, days: NDArray[np.datetime64]) -> Floats:
    places = np.searchsorted(index["date"].to_numpy("datetime64[D]"), days, side="right")
    return np.asarray(np.append(np.nan, index["value"].to_numpy(float))[np.where(np.isnat(days), 0, places)])


def item_columns(items: Iterable[str]) -> list[str]:
    """Return a select list of the items of the statements `this` and `before`."""
    return [
        f"{_annualised(row, item)} AS {identifier(prefix + frame_name(item))}"
        for item in sorted(items)
        for row, prefix in (("this", ""), ("before", "previous_"))
    ]


def price_index_near(index: pd.DataFrame, day: date | None) -> tuple[date | None, float]:
    """Return the date and value of the last cpi by that day, or else of the first one. Without any, it is NaN."""
    if day is None or index.empty:
        return None, float("nan")
    days = index["date"].to_numpy("datetime64[D]")
    place = max(int(np.searchsorted(days, np.datetime64(day), side="right")) - 1, 0)
    return days[place].item(), float(index["value"].iloc[place])


def nearest_price_index(known: Known, day: date) -> tuple[date | None, float]:
    return price_index_near(price_indices(known), day)


def with_settings(settings: Settings, frame: pd.DataFrame) -> pd.DataFrame:
    """Add `dollars_per_unit`, and the `sovereign_notch` of each row's `country`."""
    notches = {name.strip().casefold(): RATING_NOTCHES[rating] for name, rating in settings.ratings.sovereigns.items()}
    codes, countries = folded_names(frame, "country")
    sovereign = np.array([notches.get(country) for country in countries], dtype=np.float64)[codes]
    return frame.assign(dollars_per_unit=settings.data.dollars_per_unit, sovereign_notch=sovereign)


def _annualised(row: str, item: str) -> str:
    if item not in STATEMENT_ITEMS:
        return f"{row}.other[{literal(item)}]"
    return f"{row}.{item} * (12 / {row}.months)" if item in _FLOWS else f"{row}.{item}"
