"""Hashes of the rows known at each month's end, whichever files and loads they came in."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd

import pdwatch
from pdwatch.data.carrying import stored
from pdwatch.data.hashes import digest_of
from pdwatch.data.known import Inputs, precedence
from pdwatch.data.sql import literal
from pdwatch.data.tables import FIRMS, STATEMENTS, TABLES, Table
from pdwatch.data.warehouse import Connection

_ROWS_AT_ONCE = 2_000_000
_TOTALS = "last_day(known_on), count(*), sum(digest::HUGEINT * day(known_on))"

_Total = tuple[date, int, int]
"""A month, how many rows became known in it, and the sum of their digests."""


@dataclass(frozen=True)
class _Slice:
    """A table's rows that are dated in one month. A row can be replaced only by another of its slice."""

    month: date
    rows: int
    key: str
    """A hash of all that its totals depend on."""


class InputHashes:
    """For each table, the months in which rows became known, and the hash of all that was known by each.

    The totals of each slice are kept in the warehouse, so only those that a load has touched are read again.
    """

    def __init__(self, con: Connection, inputs: Inputs) -> None:
        kept: dict[str, list[_Total]] = defaultdict(list)
        for key, month, rows, digests in con.execute("FROM internal.slice_totals").fetchall():
            kept[key].append((month, rows, digests))
        self._totals: dict[str, list[_Total]] = {}
        self._months: dict[str, list[date]] = {}
        self._hashes: dict[str, list[str]] = {}
        for table in TABLES.values():
            if table is FIRMS:  # they count from their first dated row, so any load may move them
                self._chain(table, con.execute(f"SELECT {_TOTALS} FROM ({_firms_news(inputs)}) GROUP BY 1").fetchall())
                continue
            slices = _slices(con, inputs, table)
            totals = {one.key: kept[one.key] for one in slices if one.key in kept}
            for unread in _unread_runs(slices, totals):
                totals |= _read_totals(con, inputs, table, unread)
            self._totals |= totals
            self._chain(table, [total for own in totals.values() for total in own])
        self._is_kept = self._totals.keys() == kept.keys()

    def _chain(self, table: Table, totals: list[_Total]) -> None:
        added: dict[date, tuple[int, int]] = {}
        for month, rows, digests in sorted(totals):
            earlier_rows, earlier_digests = added.get(month, (0, 0))
            added[month] = earlier_rows + rows, earlier_digests + digests
        hashes = [""]
        for month, sums in added.items():
            hashes.append(digest_of(hashes[-1], month, *sums))
        self._months[table.name], self._hashes[table.name] = list(added), hashes

    def months(self, table: str) -> list[date]:
        return self._months[table]

    def known_at(self, as_of: date) -> dict[str, str]:
        """Return each table's hash. A table with nothing known is left out."""
        counts = {name: bisect_right(months, as_of) for name, months in self._months.items()}
        return {name: self._hashes[name][count] for name, count in counts.items() if count}

    def keep(self, con: Connection) -> None:
        """Store the slices' totals, in place of those that were stored."""
        if self._is_kept:
            return
        rows = [(key, month, count, str(sums)) for key, own in self._totals.items() for month, count, sums in own]
        con.execute("DELETE FROM internal.slice_totals")
        if rows:
            con.register("totals", pd.DataFrame(rows))
            con.execute("INSERT INTO internal.slice_totals FROM totals")
            con.unregister("totals")
        self._is_kept = True


def _slices(con: Connection, inputs: Inputs, table: Table) -> list[_Slice]:
    found = con.execute(
        f"""SELECT last_day(date), sum(rows), list(DISTINCT batch_id ORDER BY batch_id)
        FROM {inputs.days(table)} GROUP BY 1 ORDER BY 1"""
    ).fetchall()
    rules = inputs.dating
    dating = (rules.statement_lag_days, rules.all_statements_dated, rules.redating) if table is STATEMENTS else ()
    return [
        _Slice(month, rows, digest_of(pdwatch.__version__, table.name, month, batches, dating))
        for month, rows, batches in found
    ]


def _unread_runs(slices: list[_Slice], read: dict[str, list[_Total]]) -> Iterator[list[_Slice]]:
    """Yield neighbouring slices that are not among those read, as many at a time as take little memory."""
    run: list[_Slice] = []
    for one in slices:
        if run and (one.key in read or sum(other.rows for other in run) + one.rows > _ROWS_AT_ONCE):
            yield run
            run = []
        if one.key not in read:
            run.append(one)
    if run:
        yield run


def _read_totals(con: Connection, inputs: Inputs, table: Table, run: list[_Slice]) -> dict[str, list[_Total]]:
    dates = f"{table.day} BETWEEN {literal(run[0].month.replace(day=1))} AND {literal(run[-1].month)}"
    news = _news(table, _rows_that_held(table, inputs.dated(table, where=dates)))
    keys, totals = {one.month: one.key for one in run}, defaultdict(list)
    query = f"SELECT last_day({table.day}), {_TOTALS} FROM ({news}) GROUP BY 1, 2"
    for dated_in, month, rows, digests in con.execute(query).fetchall():
        totals[keys[dated_in]].append((month, rows, digests))
    return totals


def _firms_news(inputs: Inputs) -> str:
    """Return SQL for the rows of `firms`, each as known from the firm's first dated row.

    A firm with no dated row yet affects no PD. Counting it only from its first lets a file of firms grow without
    disturbing earlier months.
    """
    held = f"""SELECT * REPLACE (greatest(known_on, first_seen) AS known_on)
        FROM ({_rows_that_held(FIRMS, inputs.dated(FIRMS))})
        JOIN (SELECT firm, known_on AS first_seen FROM {inputs.first_seen()}) USING (firm)"""
    return _news(FIRMS, held)


def _news(table: Table, held: str) -> str:
    """Return SQL for the day, `known_on` and `digest` of each of these rows, and of each later event in one."""
    events = [
        f"""UNION ALL SELECT {table.day}, greatest(known_on, {arrives_on}),
            md5_number_lower(concat(digest, '{name}', {name})) FROM held WHERE {name} IS NOT NULL"""
        for name, arrives_on in ((one.name, one.arrives_on) for one in table.columns if one.known_later)
    ]
    return f"WITH held AS ({held}) SELECT {table.day}, known_on, digest FROM held {' '.join(events)}"


def _rows_that_held(table: Table, dated: str) -> str:
    """Return SQL that leaves out each row that was beaten, from the day it was known, by one known as early."""
    if table.snapshot:
        # A snapshot is known whole, so only snapshots need comparing.
        snapshot = stored(table.snapshot)
        rivals = f"PARTITION BY {snapshot} ORDER BY batch_id DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"
        return f"""FROM {dated} SEMI JOIN (
            FROM (SELECT DISTINCT {snapshot}, batch_id, known_on FROM {dated})
            QUALIFY coalesce(known_on < min(known_on) OVER ({rivals}), TRUE)) USING ({snapshot}, batch_id)"""
    subject = stored(table.subject)
    rivals = f"PARTITION BY {subject} ORDER BY {precedence(table)} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"
    # Most subjects have one row. Only the others need the costly window.
    return f"""
        WITH dated AS NOT MATERIALIZED (FROM {dated}),
        contested AS (SELECT hash({subject}) AS subject FROM dated GROUP BY 1 HAVING count(*) > 1)
        FROM dated WHERE hash({subject}) NOT IN (FROM contested)
        UNION ALL
        FROM dated WHERE hash({subject}) IN (FROM contested)
        QUALIFY coalesce(known_on < min(known_on) OVER ({rivals}), TRUE)"""
