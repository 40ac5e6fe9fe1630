"""Snapshots of exposures: which portfolio each is of, and how a new one changes the book."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from pdwatch.data.warehouse import Connection

if TYPE_CHECKING:
    from pdwatch.data.files.staging import Rows

_DAYS_IN_USE = """(FROM internal.batch_days WHERE portfolio IS NOT NULL
    AND batch_id IN (SELECT batch_id FROM internal.batches WHERE withdrawn_at IS NULL))"""


@dataclass(frozen=True)
class SnapshotChange:
    """A portfolio's latest snapshot in a file, beside the one that stood before it."""

    portfolio: str
    day: date
    closes: bool
    firms: int
    firms_before: int
    replaces: bool
    """Whether the one before has the same date."""


def respellings(con: Connection, rows: "Rows") -> dict[str, str]:
    """Return the name in use for each portfolio of these rows that differs from it only in case or spacing."""
    loaded = con.execute(f"SELECT portfolio FROM {_DAYS_IN_USE} GROUP BY 1 ORDER BY max(date) DESC, 1").fetchall()
    in_use, spellings, respelt = [name for (name,) in loaded], dict[str, str](), {}
    given = con.execute(f"SELECT portfolio FROM {rows.sql} GROUP BY 1 ORDER BY min(position)").fetchall()
    for name in [*in_use, *(name for (name,) in given)]:
        first = spellings.setdefault("".join(name.casefold().split()), name)
        if name != first and name not in in_use:
            respelt[name] = first
    return respelt


def snapshot_changes(con: Connection, rows: "Rows") -> list[SnapshotChange]:
    """Return how the latest snapshot of each portfolio in these rows, which are not yet stored, would change it."""
    respelt = respellings(con, rows)
    found = con.execute(
        f"""WITH latest AS (
            SELECT portfolio, coalesce(($2::VARCHAR[])[list_position($1::VARCHAR[], portfolio)], portfolio) AS name,
                max(date) AS date
            FROM {rows.sql} GROUP BY portfolio QUALIFY max(date) = max(max(date)) OVER (PARTITION BY name)
        ), new AS (
            SELECT name, date, max(ead) = 0 AS closes, count(DISTINCT firm_id) AS firms
            FROM {rows.sql} JOIN latest USING (portfolio, date) GROUP BY 1, 2
        ), before AS (
            SELECT days.* FROM {_DAYS_IN_USE} days JOIN new ON portfolio = name AND days.date <= new.date
            QUALIFY row_number() OVER (PARTITION BY portfolio ORDER BY days.date DESC, batch_id DESC) = 1
        ), sizes AS (
            SELECT portfolio AS name, count(DISTINCT firm) AS firms_before, max(date) AS date_before
            FROM internal.exposures SEMI JOIN before USING (batch_id, portfolio, date) GROUP BY 1
        )
        SELECT name, date, closes, firms, coalesce(firms_before, 0), date IS NOT DISTINCT FROM date_before
        FROM new LEFT JOIN sizes USING (name) ORDER BY 1""",
        [list(respelt), list(respelt.values())],
    ).fetchall()
    return [SnapshotChange(*row) for row in found]
