"""Hashes of the rows known at each month's end, whichever files and loads they came in."""

import hashlib
from bisect import bisect_right
from datetime import date

from pdwatch.data.known import Inputs, precedence
from pdwatch.data.schema import stored
from pdwatch.data.tables import FIRMS, TABLES, Table
from pdwatch.data.warehouse import Connection


def digest_of(*parts: object) -> str:
    return hashlib.sha256("\x1f".join(map(str, parts)).encode()).hexdigest()


class Timeline:
    """For each table, the months in which rows became known, and the hash of all that was known by each.

    One pass over the warehouse serves every month of a backfill.
    """

    def __init__(self, con: Connection, inputs: Inputs) -> None:
        self._months: dict[str, list[date]] = {}
        self._hashes: dict[str, list[str]] = {}
        for table in TABLES.values():
            added = con.execute(
                f"""SELECT last_day(known_on), count(*), sum(digest::HUGEINT * day(known_on))
                FROM ({_news(inputs, table)}) GROUP BY 1 ORDER BY 1"""
            ).fetchall()
            hashes = [""]
            for month in added:
                hashes.append(digest_of(hashes[-1], *month))
            self._months[table.name], self._hashes[table.name] = [row[0] for row in added], hashes

    def months(self, table: str) -> list[date]:
        return self._months[table]

    def known_at(self, as_of: date) -> dict[str, str]:
        """Each table's hash. A table with nothing known is left out."""
        counts = {name: bisect_right(months, as_of) for name, months in self._months.items()}
        return {name: self._hashes[name][count] for name, count in counts.items() if count}


def _news(inputs: Inputs, table: Table) -> str:
    """`known_on` and `digest` of each row that ever held, and of each later event in one."""
    rows = _rows_that_held(inputs, table)
    if table is FIRMS:
        # A firm with no dated row yet affects no PD. Counting it only from its first lets a file of firms
        # grow without disturbing earlier months.
        rows = f"""SELECT * REPLACE (greatest(known_on, first_seen) AS known_on) FROM ({rows})
            JOIN (SELECT firm, known_on AS first_seen FROM {inputs.first_seen()}) USING (firm)"""
    events = [
        f"""UNION ALL SELECT greatest(known_on, {name}), md5_number_lower(concat(digest, '{name}', {name}))
        FROM held WHERE {name} IS NOT NULL"""
        for name in (column.name for column in table.columns if column.later_event)
    ]
    return f"WITH held AS ({rows}) SELECT known_on, digest FROM held {' '.join(events)}"


def _rows_that_held(inputs: Inputs, table: Table) -> str:
    """Leaves out each row that was beaten, from the day it was known, by one known as early."""
    if table.snapshot:
        subject, order, frame = stored(table.snapshot), "batch_id DESC", "RANGE"
    else:
        subject, order, frame = stored(table.subject), precedence(table), "ROWS"
    rivals = f"PARTITION BY {subject} ORDER BY {order} {frame} BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"
    # Most subjects have one row. Only the others need the costly window.
    return f"""
        WITH dated AS NOT MATERIALIZED (FROM {inputs.dated(table)}),
        contested AS (SELECT hash({subject}) AS subject FROM dated GROUP BY 1 HAVING count(*) > 1)
        FROM dated WHERE hash({subject}) NOT IN (FROM contested)
        UNION ALL
        FROM dated WHERE hash({subject}) IN (FROM contested)
        QUALIFY coalesce(known_on < min(known_on) OVER ({rivals}), TRUE)"""
