"""SQL by which a row keeps the earlier values of the columns that its file lacks.

Nothing is merged when a file is stored. It happens when rows are read, over the batches that the reader uses, so that
a withdrawal undoes a batch and a published run still sees what it saw. The rows here have `given_columns`, the columns
of their file. A batch of format 1 has none, and counts as giving every column.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from pdwatch.data.sql import is_in, literal
from pdwatch.data.tables import Table

UP_TO_HERE = "ROWS UNBOUNDED PRECEDING"
BEFORE_HERE = "ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"


def stored(names: tuple[str, ...]) -> str:
    """Return these columns as the internal tables name them, where firms have integer keys."""
    return ", ".join("firm" if name == "firm_id" else name for name in names)


def gives(name: str) -> str:
    """Return SQL for whether a row's file has the column."""
    return f"coalesce(list_contains(given_columns, {literal(name)}), TRUE)"


def last_given(name: str, value: str, window: str) -> str:
    """Return SQL for the column's last value in the window's files that have it, as the field `v` of a struct.

    The struct tells an empty cell, which is a value, from no such file.
    """
    return f"last_value(CASE WHEN {gives(name)} THEN {{v: {value}}} END IGNORE NULLS) OVER ({window})"


def digest_of_row(table: Table, own_columns: Mapping[str, str]) -> str:
    """Return SQL for the digest of what a row says, though not of when that became known.

    It needs the row's `firm_id`. `own_columns` has the SQL of each of the user's own numbers, by its name.
    """
    names = [column.name for column in table.columns if not column.known_later and column.name != "available_on"]
    said = [f"'{name}=' || {name}" for name in names]
    said += [f"{literal(name + '=')} || {value}" for name, value in sorted(own_columns.items())]
    return f"md5_number_lower(concat_ws(chr(31), {', '.join(said)}))"


@dataclass(frozen=True)
class Carrying:
    """A table in which some files lack columns that others gave for the same rows."""

    table: Table
    own_columns: tuple[str, ...]
    """The user's own numbers, in any of its batches."""
    batches: tuple[int, ...]
    """Those that, when they were loaded, lacked a column that an earlier one had for the same rows, or the reverse."""

    @property
    def touched(self) -> str:
        """Return SQL that holds for the rows that may need filling in. Most of a large table needs none."""
        about = f"hash({stored(self.table.snapshot or self.table.subject)})"
        return f"{about} IN (SELECT {about} FROM internal.{self.table.name} WHERE {is_in('batch_id', self.batches)})"

    @property
    def values(self) -> dict[str, str]:
        """Return the SQL of each column that can be carried, by its name."""
        declared = {name: name for name in self.table.names if name not in (*self.table.key, "available_on")}
        return declared | {name: f"other[{literal(name)}]" for name in self.own_columns}

    def with_available_on(self, rows: str) -> str:
        """Return the rows with `available_on` carried, in a table where it is no part of the key."""
        if self.table.subject != self.table.key:
            return rows
        loads = f"PARTITION BY {stored(self.table.key)} ORDER BY batch_id, available_on NULLS FIRST, position"
        carried = last_given("available_on", "available_on", f"{loads} {UP_TO_HERE}")
        return f"(SELECT * REPLACE (coalesce(available_on, ({carried}).v) AS available_on) FROM {rows})"

    def merged(self, dated: str) -> str:
        """Return the rows, each filled in from the rows that it replaces and that were known by its `known_on`."""
        subject = stored(self.table.subject)
        if self.table.subject != self.table.key:
            return self._filled(dated, f"PARTITION BY {subject} ORDER BY known_on, batch_id, position")
        # Here a later load wins even over a row that became known after it. So it gets a further version on that day,
        # if that row fills it in differently.
        on_each_day = f"""(SELECT * REPLACE (day AS known_on), known_on AS own_day
            FROM (SELECT *, unnest(list_distinct(list(known_on) OVER (PARTITION BY {subject}))) AS day FROM {dated})
            WHERE day >= known_on)"""
        filled = self._filled(on_each_day, f"PARTITION BY {subject}, known_on ORDER BY batch_id, own_day, position")
        said = f"hash({', '.join(self.values.values())})"
        return f"""(SELECT * EXCLUDE (day, own_day) FROM {filled} QUALIFY known_on = own_day
            OR {said} <> lag({said}) OVER (PARTITION BY {subject}, batch_id, position ORDER BY known_on))"""

    def _filled(self, rows: str, order: str) -> str:
        filled = {
            name: f"coalesce({last_given(name, value, f'{order} {UP_TO_HERE}')}, {{v: {value}}}).v"
            for name, value in self.values.items()
        }
        replaced = [f"{filled[name]} AS {name}" for name in self.table.names if name in filled]
        if self.own_columns:
            entries = ", ".join(f"{{key: {literal(name)}, value: {filled[name]}}}" for name in self.own_columns)
            replaced.append(f"map_from_entries(list_filter([{entries}], lambda e: e.value IS NOT NULL)) AS other")
        return self._with_digests(f"(SELECT * REPLACE ({', '.join(replaced)}) FROM {rows})")

    def _with_digests(self, rows: str) -> str:
        own = {name: self.values[name] for name in self.own_columns}
        digest = f"CASE WHEN given_columns IS NULL THEN digest ELSE {digest_of_row(self.table, own)} END"
        if not self.table.has_firms:
            return f"(SELECT * EXCLUDE (given_columns) REPLACE ({digest} AS digest) FROM {rows})"
        return f"""(SELECT * EXCLUDE (given_columns, firm_id) REPLACE ({digest} AS digest)
            FROM {rows} JOIN internal.firm_keys USING (firm))"""

    def merged_snapshots(self, rows: str, days: str) -> str:
        """Return exposures, dated as their snapshots are in `days`.

        Where a file has no `lgd`, each firm keeps its own from the snapshot of the same date that the file replaces.
        """
        dated = f"""(SELECT rows.* REPLACE (days.available_on AS available_on), known_on
            FROM {rows} rows JOIN {days} days USING (batch_id, portfolio, date))"""
        lgds = f"""(SELECT portfolio, date, firm, batch_id, known_on,
                CASE WHEN min(lgd) = max(lgd) OR sum(ead) FILTER (lgd IS NOT NULL) = 0 THEN max(lgd)
                ELSE list_sum(list_sort(list(ead * lgd))) / list_sum(list_sort(list(ead) FILTER (lgd IS NOT NULL)))
                END AS lgd
            FROM {dated} WHERE {gives("lgd")} GROUP BY portfolio, date, firm, batch_id, known_on)"""
        kept = "own.given_columns IS NOT NULL AND NOT list_contains(own.given_columns, 'lgd')"
        return self._with_digests(
            f"""(SELECT own.* REPLACE (CASE WHEN {kept} AND earlier.known_on <= own.known_on THEN earlier.lgd
                ELSE own.lgd END AS lgd)
            FROM {dated} own ASOF LEFT JOIN {lgds} earlier ON own.portfolio = earlier.portfolio
                AND own.date = earlier.date AND own.firm = earlier.firm AND own.batch_id > earlier.batch_id)"""
        )
