"""Which fetched rows to load: none that the warehouse has, and none that would overrule the user's own."""

from datetime import date

import pandas as pd
import pyarrow as pa

from pdwatch.data.feeds.schema import rows_of
from pdwatch.data.sql import literal
from pdwatch.data.warehouse import Connection

_ONE_EVENT_DAYS = 90


def additions(con: Connection, table: str, rows: pd.DataFrame, today: date) -> pa.Table:
    own, fetched = rows_of(table, fetched=False), rows_of(table, fetched=True)
    con.register("offered", pa.Table.from_pandas(rows, preserve_index=False))
    try:
        return con.sql(_query(table, own, fetched, today)).to_arrow_table()
    finally:
        con.unregister("offered")


def _query(table: str, own: str, fetched: str, today: date) -> str:
    match table:
        case "firms":
            # The SEC gives only today's industry, so a change holds from the day it was seen.
            return f"""SELECT offered.*, CASE WHEN held.firm_id IS NOT NULL THEN {literal(today)} END AS valid_from
                FROM offered ANTI JOIN {own} USING (firm_id)
                LEFT JOIN (SELECT firm_id, arg_max_null(sic, batch_id) AS sic FROM {fetched} GROUP BY 1) held
                    USING (firm_id)
                WHERE held.firm_id IS NULL OR (offered.sic IS NOT NULL AND offered.sic IS DISTINCT FROM held.sic)"""
        case "statements":
            return f"""FROM offered ANTI JOIN {own} USING (firm_id, period_end)
                ANTI JOIN {fetched} USING (firm_id, period_end, months, available_on)"""
        case "defaults":
            return f"""FROM offered ANTI JOIN {fetched} USING (firm_id, date)
                WHERE NOT EXISTS (FROM {own} own WHERE own.firm_id = offered.firm_id AND (own.date = offered.date
                    OR ((own.void OR own.type = 'bankruptcy')
                        AND abs(own.date - offered.date) <= {_ONE_EVENT_DAYS})))"""
        case "prices":
            # A day is offered twice only after the user has changed what is asked for.
            same = " AND ".join(
                f"(offered.{name} IS NULL OR abs(offered.{name} - held.{name}) <= 1e-4 * {scale})"
                for name, scale in (("close", "held.close"), ("shares", "held.shares"), ("total_return", "10"))
            )
            return f"""FROM offered ANTI JOIN {own} USING (firm_id, date) ANTI JOIN (
                    FROM {fetched} SEMI JOIN offered USING (firm_id, date)
                    QUALIFY batch_id = max(batch_id) OVER (PARTITION BY firm_id, date)
                ) held ON held.firm_id = offered.firm_id AND held.date = offered.date AND {same}"""
        case _:
            return f"FROM offered ANTI JOIN {fetched} USING (series, date, available_on, value)"


def users_firms(con: Connection) -> set[str]:
    """Return the ids that the user's own files have given to a firm."""
    sources = [rows_of(table, fetched=False) for table in ("batch_firms", "statements")]
    sources.append(f"{rows_of('firms', fetched=False)} WHERE role = 'borrower'")
    query = " UNION ".join(f"SELECT firm_id FROM {source}" for source in sources)
    return {firm_id for (firm_id,) in con.execute(query).fetchall()}


def market_values_near(con: Connection, days: dict[str, date]) -> dict[str, tuple[date, float]]:
    """Return each firm's market value on the day nearest to its own, within a year, with that day."""
    rows = con.execute(
        """SELECT firm_id, date, market_cap FROM prices
        JOIN (SELECT unnest($1::VARCHAR[]) AS firm_id, unnest($2::DATE[]) AS day) USING (firm_id)
        WHERE market_cap IS NOT NULL AND abs(date - day) <= 366
        QUALIFY row_number() OVER (PARTITION BY firm_id ORDER BY abs(date - day), date) = 1""",
        [list(days), list(days.values())],
    ).fetchall()
    return {firm_id: (day, value) for firm_id, day, value in rows}


def users_series(con: Connection) -> set[str]:
    query = f"SELECT DISTINCT series FROM {rows_of('macro', fetched=False)}"
    return {name for (name,) in con.execute(query).fetchall()}


def latest_values(con: Connection, series: str) -> dict[date, float]:
    query = f"SELECT date, arg_max(value, (available_on, batch_id)) FROM {rows_of('macro', fetched=True)}"
    return dict(con.execute(f"{query} WHERE series = ? GROUP BY date", [series]).fetchall())
