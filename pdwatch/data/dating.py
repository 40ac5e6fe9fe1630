"""SQL that gives each loaded row the day `known_on` from which it counts. Runs and the public views both use it."""

from dataclasses import dataclass
from datetime import date

from pdwatch.data.carrying import BEFORE_HERE, UP_TO_HERE, Carrying, gives, last_given
from pdwatch.data.feeds.series import SERIES
from pdwatch.data.sql import literal
from pdwatch.data.tables import EXPOSURES, FIRMS, MACRO, STATEMENTS, TABLES, Table
from pdwatch.data.warehouse import Connection

ALWAYS = date(1, 1, 31)

# Days from a value's date to its publication, where the row doesn't say.
_MACRO_LAGS = {name: series.lag_days for name, series in SERIES.items() if series.lag_days}
_PERIOD = "PARTITION BY firm, period_end, months"
_HISTORY = f"{_PERIOD} ORDER BY batch_id, available_on NULLS FIRST"


@dataclass(frozen=True)
class Dating:
    """How the rows of a set of batches are dated. Each costly rule is left out of the SQL unless a batch needs it."""

    in_use: str
    """SQL that holds for the batches' `batch_id`."""
    statement_lag_days: int
    all_statements_dated: bool
    redating: tuple[int, ...]
    """The batches that say when statements were received, or that an earlier batch was a correction."""
    carrying: tuple[Carrying, ...]

    @classmethod
    def of(cls, con: Connection, in_use: str, statement_lag_days: int) -> "Dating":
        found = con.execute(
            f"""SELECT table_name, list(batch_id ORDER BY batch_id) FILTER (carries),
                list_sort(list_distinct(flatten(list(other_columns)))),
                list(batch_id ORDER BY batch_id) FILTER (received_on IS NOT NULL OR amends IS NOT NULL),
                bool_or(batch_id IN (SELECT batch_id FROM internal.batch_days WHERE available_on IS NULL))
            FROM internal.batches WHERE {in_use} GROUP BY 1 ORDER BY 1"""
        ).fetchall()
        redating, undated = next((row[3:] for row in found if row[0] == STATEMENTS.name), (None, False))
        carrying = tuple(Carrying(TABLES[name], tuple(own), tuple(ids)) for name, ids, own, *_ in found if ids)
        return cls(in_use, statement_lag_days, not undated, tuple(redating or ()), carrying)

    def carrying_in(self, table: Table) -> Carrying | None:
        return next((one for one in self.carrying if one.table.name == table.name), None)

    def days(self, table: Table) -> str:
        """Return a subquery of each `date`, `available_on` and `known_on` that a batch of the table has."""
        batches = f"SELECT batch_id FROM internal.batches WHERE table_name = {literal(table.name)}"
        days = f"(FROM internal.batch_days WHERE {self.in_use} AND batch_id IN ({batches}))"
        if table is EXPOSURES and self.carrying_in(table):
            loads = f"PARTITION BY portfolio, date ORDER BY batch_id {UP_TO_HERE}"
            carried = last_given("available_on", "available_on", loads)
            days = f"(SELECT * EXCLUDE (given_columns) REPLACE (({carried}).v AS available_on) FROM {_given(days)})"
        return f"(SELECT *, greatest(date, available_on) AS known_on FROM {days})"

    def dated(self, table: Table, where: str = "TRUE") -> str:
        """Return a subquery of the table's rows, each with its `known_on` and any values that it carries."""
        rows = f"FROM internal.{table.name} WHERE {self.in_use} AND {where}"
        if not (carrying := self.carrying_in(table)):
            return self._dated(table, f"({rows})", None)
        plain = self._dated(table, f"({rows} AND NOT ({carrying.touched}))", None)
        merged = self._dated(table, f"({rows} AND {carrying.touched})", carrying)
        return f"(FROM {plain} UNION ALL BY NAME FROM {merged})"

    def _dated(self, table: Table, rows: str, carrying: Carrying | None) -> str:
        if carrying and table is EXPOSURES:
            return carrying.merged_snapshots(_given(rows), self.days(table))
        if carrying:
            rows = carrying.with_available_on(_given(rows))
        if table is STATEMENTS and not self.all_statements_dated:
            dated = self._dated_statements(rows, carrying)
        else:
            dated = f"(SELECT *, {_known_on(table)} AS known_on FROM {rows})"
        return carrying.merged(dated) if carrying else dated

    def _dated_statements(self, rows: str, carrying: Carrying | None) -> str:
        """Date the statements that have no available_on.

        One is known after the lag or on receipt, whichever is earlier, and so are items that a file of other columns
        adds to it. A change to it is known on receipt, and a correction from when the version that it corrects was.
        """
        changes, adds = _news(carrying)
        original = f"batch_id = min(batch_id) OVER ({_PERIOD})"
        compared = f"""(SELECT *, {changes} AS changes, {adds} AS adds, {original} AS original FROM (
            FROM {rows} JOIN {self._receipts()} USING (batch_id)
            QUALIFY position = max(position) OVER ({_PERIOD}, available_on, batch_id)))"""
        counted = f"(SELECT *, count(*) FILTER (changes) OVER ({_HISTORY} {UP_TO_HERE}) AS version FROM {compared})"
        if self.redating:
            # A row that only repeats a version can still say when it was received, or that it was a correction.
            repeats = f"{_PERIOD}, version, digest"
            stated = f"min(list_min(list_filter(received_on, lambda day: day >= period_end))) OVER ({repeats})"
            counted = f"""(SELECT * REPLACE (least(loaded_on, {stated}) AS loaded_on,
                correction OR coalesce(batch_id >= min(corrects) OVER ({repeats}), FALSE) AS correction)
                FROM {counted})"""
        known_on = f"greatest(period_end, last_value(stated IGNORE NULLS) OVER ({_HISTORY}))"
        if self.redating:
            # A version loaded earlier must not come back over a change that is said to have been received before it.
            later = f"{_HISTORY} ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING"
            overtaken = f"min(stated) FILTER (changes AND available_on IS NULL AND received_on <> []) OVER ({later})"
            known_on = f"greatest(period_end, least({known_on}, CASE WHEN available_on IS NULL THEN {overtaken} END))"
        return f"""(
            SELECT * EXCLUDE (loaded_on, received_on, correction, corrects, changes, adds, original, version, stated),
                {known_on} AS known_on
            FROM (
                SELECT *, CASE
                    WHEN available_on IS NOT NULL THEN available_on
                    WHEN original OR (adds AND version = 0)
                        THEN least(period_end + {self.statement_lag_days}, loaded_on)
                    WHEN NOT correction THEN loaded_on END AS stated
                FROM {counted} WHERE available_on IS NOT NULL OR original OR changes OR adds))"""

    def _receipts(self) -> str:
        """Return a subquery of when and how each batch was received, with what batches of no rows later said of it."""
        return f"""(SELECT batch_id, loaded_on, CASE WHEN correction THEN amends END AS corrects,
                list_distinct(list_append(later_days, received_on)) AS received_on,
                correction OR coalesce(later_correction, FALSE) AS correction
            FROM internal.batches LEFT JOIN (
                SELECT amends AS batch_id, list(received_on) AS later_days, bool_or(correction) AS later_correction
                FROM internal.batches WHERE {self.in_use} AND rows = 0 GROUP BY 1) USING (batch_id))"""


def _given(rows: str) -> str:
    return f"(FROM {rows} JOIN (SELECT batch_id, given_columns FROM internal.batches) USING (batch_id))"


def _known_on(table: Table) -> str:
    if table is FIRMS:
        return f"coalesce(valid_from, {literal(ALWAYS)})"
    if table is MACRO:
        lags = " ".join(f"WHEN '{series}' THEN {days}" for series, days in _MACRO_LAGS.items())
        return f"greatest(date, coalesce(available_on, date + CASE series {lags} ELSE 0 END))"
    return f"greatest({table.day}, available_on)"


def _news(carrying: Carrying | None) -> tuple[str, str]:
    """Return SQL for whether a statement's row changes what earlier files gave, and whether it adds other items."""
    differs = f"coalesce(digest <> lag(digest) OVER ({_HISTORY}), FALSE)"
    if not carrying:
        return differs, "FALSE"
    changes, adds = [], []
    for name, value in carrying.values.items():
        before = last_given(name, value, f"{_HISTORY} {BEFORE_HERE}")
        changes.append(f"({gives(name)} AND {before} IS NOT NULL AND ({before}).v IS DISTINCT FROM {value})")
        adds.append(f"({value} IS NOT NULL AND {before} IS NULL)")
    return f"CASE WHEN given_columns IS NULL THEN {differs} ELSE {' OR '.join(changes)} END", f"({' OR '.join(adds)})"
