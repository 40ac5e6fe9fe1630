"""What was known when. Every query behind a result reads the inputs through here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pdwatch.data.carrying import stored
from pdwatch.data.dating import Dating
from pdwatch.data.settings import Data
from pdwatch.data.sql import is_in, literal
from pdwatch.data.tables import EXPOSURES, MACRO, STATEMENTS, TABLES, Table, with_derived
from pdwatch.data.warehouse import Connection, large_frame, scalar


@dataclass(frozen=True)
class Inputs:
    """The loaded rows, as a fixed set of batches and the settings that date them."""

    batches: tuple[int, ...]
    settings: Data
    dating: Dating
    firms: str = "TRUE"
    """SQL that holds for the wanted rows of the tables that have a `firm`."""

    @classmethod
    def of(cls, con: Connection, batches: tuple[int, ...], settings: Data) -> "Inputs":
        return cls(batches, settings, Dating.of(con, is_in("batch_id", batches), settings.statement_lag_days))

    def among(self, firms: str) -> "Inputs":
        """Keep only the rows for which this SQL holds too. It must keep all the rows about a subject, or none."""
        return replace(self, firms=f"{self.firms} AND ({firms})")

    def evidence(self) -> str:
        """Return a subquery of days `known_on` on which a `firm` had a statement, price, exposure or score."""
        return f"""(SELECT firm, known_on FROM internal.batch_firms WHERE {self.dating.in_use} AND {self.firms}
            UNION ALL SELECT firm, known_on FROM {self.dated(STATEMENTS)})"""

    def first_seen(self) -> str:
        """Return a subquery of each firm, with the first of those days."""
        return f"(SELECT firm, min(known_on) AS known_on FROM {self.evidence()} GROUP BY firm)"

    def days(self, table: Table) -> str:
        """Return a subquery of each `date`, `available_on` and `known_on` that a batch of the table has.

        It is far smaller than the table. For statements and macro series `known_on` is only the earliest possible.
        """
        return self.dating.days(table)

    def calendar(self, table: Table) -> str:
        """Return a subquery of every `date` that the table's rows have, with every `known_on` of such a row."""
        if table is MACRO or (table is STATEMENTS and not self.dating.all_statements_dated):
            return f"(SELECT {table.day} AS date, known_on FROM {self.dated(table)})"
        return self.days(table)

    def dated(self, table: Table, where: str = "TRUE") -> str:
        """Return a subquery of the table's rows, each with the day `known_on` from which it was known.

        `where` must keep all the rows about a subject, or none.
        """
        return self.dating.dated(table, f"{self.firms} AND ({where})" if table.has_firms else f"({where})")

    def items(self, table: Table) -> str:
        """Return a relation in which to look rows up by `batch_id` and `position`, with any values that they carry."""
        if self.dating.carrying_in(table):
            return f"(SELECT * EXCLUDE (known_on) FROM {self.dated(table)})"
        return f"internal.{table.name}"


def preference(table: Table) -> tuple[str, ...]:
    """Return the columns that decide among the rows about one subject. The highest wins."""
    return ("known_on", "batch_id", "position") if table.subject != table.key else ("batch_id", "known_on", "position")


def precedence(table: Table) -> str:
    """Return SQL for the order of the rows about one subject, the winner first."""
    return ", ".join(f"{name} DESC" for name in preference(table))


@dataclass(frozen=True)
class Known:
    """Runs queries in which `known_firms`, `known_prices` and so on are the tables as known at `as_of`.

    Each such table has a column `as_of`. With `earlier` days it holds the rows of every one of those days too, so
    that one query serves many months. The table `days` lists them all.
    """

    con: Connection
    inputs: Inputs
    as_of: date
    earlier: tuple[date, ...] = ()
    misscaled: pd.DataFrame | None = None
    """The statements that `known_statements` leaves out at each `as_of`, once `data/misscaled.py` has found them."""

    @property
    def days(self) -> tuple[date, ...]:
        return *self.earlier, self.as_of

    @classmethod
    def on(
        cls, con: Connection, inputs: Inputs, days: Sequence[date], misscaled: pd.DataFrame | None = None
    ) -> "Known":
        return cls(con, inputs, days[-1], tuple(days[:-1]), misscaled)

    def among(self, firms: str) -> "Known":
        return replace(self, inputs=self.inputs.among(firms))

    def of_listed_firms(self) -> "Known":
        """Keep only the firms that have a price in any batch, known or not."""
        batches = "SELECT batch_id FROM internal.batches WHERE table_name = 'prices'"
        return self.among(f"firm IN (SELECT firm FROM internal.batch_firms WHERE batch_id IN ({batches}))")

    def frame(self, query: str) -> pd.DataFrame:
        return self.con.execute(self.expand(query)).df()

    def large_frame(self, query: str) -> pd.DataFrame:
        return large_frame(self.con, self.expand(query))

    def arrow(self, query: str) -> pa.Table:
        return self.con.sql(self.expand(query)).to_arrow_table()

    def scalar(self, query: str) -> Any:
        return scalar(self.con, self.expand(query))

    def by_day(self, rows: pd.DataFrame, index: str | None = None) -> list[pd.DataFrame]:
        """Split rows that are in the order of `as_of` into a frame for each of the days."""
        rest = rows.drop(columns="as_of")
        rest = rest.set_index(index) if index else rest
        rest.columns = rest.columns.astype(object)  # pandas looks a column up quicker among plain names
        return [rest.iloc[own] for own in self.of_each_day(rows)]

    def of_each_day(self, rows: pd.DataFrame) -> list[slice]:
        """Return where each day's rows are, among rows that are in the order of `as_of`."""
        as_of = rows["as_of"].to_numpy("datetime64[ms]")
        ends = np.searchsorted(as_of, np.array(self.days, as_of.dtype), "right")
        return [slice(start, end) for start, end in pairwise([0, *ends])]

    def expand(self, query: str) -> str:
        """Return the query with its `known_` tables defined.

        `$as_of` is the last of the days and `$first` the first. `$name` is a table's rows that were known by the
        last, replaced ones included, for queries that need only to know that there were some.
        """
        used = [table for table in TABLES.values() if re.search(rf"\bknown_{table.name}\b", query)]
        defined = [f"days(as_of) AS NOT MATERIALIZED (VALUES ({'), ('.join(map(literal, self.days))}))"]
        defined += [f"known_{table.name} AS NOT MATERIALIZED ({self._rows(table)})" for table in used]
        # Quoted text may be a user's, such as the name of a region, and is left as it is.
        query = re.sub(
            r"'[^']*'|\"[^\"]*\"|\$(\w+)", lambda m: self._placeholder(m[1]) if m[1] else m[0], query
        ).lstrip()
        return f"WITH {', '.join(defined)}" + (f", {query[4:]}" if query.startswith("WITH") else f" {query}")

    def snapshots(self) -> str:
        """Return a subquery of each open portfolio's latest snapshot at each `as_of`."""
        return f"""(SELECT as_of, portfolio, date, batch_id
            FROM {self.inputs.days(EXPOSURES)} JOIN days ON known_on <= as_of
            QUALIFY row_number() OVER (PARTITION BY as_of, portfolio ORDER BY date DESC, batch_id DESC) = 1
                AND closes IS NOT TRUE)"""

    def _placeholder(self, name: str) -> str:
        if name in TABLES:
            return f"(FROM {self.inputs.dated(TABLES[name])} WHERE known_on <= {literal(self.as_of)})"
        return literal({"as_of": self.as_of, "first": self.days[0]}[name])

    def _rows(self, table: Table) -> str:
        dated = self._placeholder(table.name)
        if table is EXPOSURES:
            # Only each portfolio's latest snapshot, since no other says anything about the book.
            return f"FROM {dated} JOIN {self.snapshots()} USING (portfolio, date, batch_id)"
        wins = f"row_number() OVER (PARTITION BY as_of, {stored(table.subject)} ORDER BY {precedence(table)}) = 1"
        rows = f"SELECT {with_derived(table)} FROM (FROM {dated} JOIN days ON known_on <= as_of QUALIFY {wins})"
        if table is STATEMENTS and self.misscaled is not None and len(self.misscaled):
            self.con.register("misscaled", self.misscaled)
            rows = f"FROM ({rows}) ANTI JOIN misscaled USING (as_of, firm, period_end, months)"
        hidden = [
            f"CASE WHEN {column.arrives_on} <= as_of THEN {column.name} END AS {column.name}"
            for column in table.columns
            if column.known_later
        ]
        return f"SELECT * REPLACE ({', '.join(hidden)}) FROM ({rows})" if hidden else rows
