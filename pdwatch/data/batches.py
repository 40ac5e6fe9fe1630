"""Batches: each load of a file is kept whole, and can be withdrawn but never deleted."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdwatch.data.carrying import digest_of_row
from pdwatch.data.files.options import Hints
from pdwatch.data.folder import system_account
from pdwatch.data.overlaps import first_batch_with_these_rows, needs_carrying
from pdwatch.data.schema import refresh_input_views
from pdwatch.data.snapshots import respellings
from pdwatch.data.sql import is_in, literal
from pdwatch.data.tables import DEFAULTS, EVIDENCE_OF_A_FIRM, FACTORS, FIRMS, PRICES, SCORES, STATEMENTS, TABLES, Table
from pdwatch.data.warehouse import Connection, now, records, scalar
from pdwatch.errors import InputError

if TYPE_CHECKING:
    from pdwatch.data.files.conversion import Converted


@dataclass(frozen=True)
class ReadOptions(Hints):
    scale: float = 1.0
    defaults_through: date | None = None
    correction: bool = False
    sheet: str | None = None
    known_on: date | None = None
    defaults_from: date | None = None
    layout: str | None = None
    details_of: int | None = None
    """For a batch of firms, the batch beside whose rows these names and codes stood."""

    def for_table(self, table: Table) -> "ReadOptions":
        """Keep only the options that bear on this table, so that the others don't make a file look new."""
        return replace(
            self,
            scale=self.scale if any(column.kind == "money" for column in table.columns) else 1.0,
            defaults_through=self.defaults_through if table is DEFAULTS else None,
            defaults_from=self.defaults_from if table is DEFAULTS else None,
            correction=self.correction and table is STATEMENTS,
            known_on=self.known_on if table in (STATEMENTS, FACTORS) else None,
            model=self.model if table is SCORES else None,
            master_scale=self.master_scale if table is SCORES else (),
            percent=tuple(name for name in table.names if name in self.percent),
        )

    def as_json(self) -> str:
        given = {name: value for name, value in vars(self).items() if value != getattr(ReadOptions, name)}
        given |= {name: dict(given[name]) for name in ("columns", "firm_ids", "values", "series") if name in given}
        return json.dumps(given, sort_keys=True, default=str)


@dataclass(frozen=True)
class Source:
    """A file to load. Its hash, table and options are the batch's identity."""

    path: Path
    sha256: str
    table: Table
    options: ReadOptions


def find_batch(con: Connection, source: Source) -> int | None:
    """Return the batch in use that holds this file, read in this way. Stating `defaults_from` is no new reading."""
    found = con.execute(
        """SELECT batch_id, options FROM internal.batches
        WHERE (sha256, table_name) = (?, ?) AND withdrawn_at IS NULL ORDER BY 1 DESC""",
        [source.sha256, source.table.name],
    ).fetchall()
    apart = dict.fromkeys(["defaults_from", *["defaults_through"] * bool(source.options.defaults_from)])
    own = json.loads(source.options.as_json()) | apart
    return next((batch_id for batch_id, options in found if json.loads(options) | apart == own), None)


def other_readings(con: Connection, source: Source) -> list[int]:
    """Return the batches in use that are this same file or sheet, read with other options."""
    found = con.execute(
        """SELECT batch_id, options FROM internal.batches
        WHERE (sha256, table_name) = (?, ?) AND options <> ? AND withdrawn_at IS NULL ORDER BY 1""",
        [source.sha256, source.table.name, source.options.as_json()],
    ).fetchall()
    own = json.loads(source.options.as_json())
    readings = [(batch_id, json.loads(options)) for batch_id, options in found]
    return [
        batch_id
        for batch_id, other in readings
        if other.get("sheet") == own.get("sheet") and "amends" not in other and not _adds_to(own, other)
    ]


def _adds_to(own: dict[str, str], other: dict[str, str]) -> bool:
    """Say whether options only add to others that a load is a correction, or was received earlier."""
    if "known_on" in other and own.get("known_on", "9") > other["known_on"]:
        return False
    differing = {name for name in own | other if own.get(name) != other.get(name)}
    return differing <= {"known_on", "correction"} and own.keys() >= other.keys()


def _add_batch(con: Connection, options: ReadOptions, loaded_at: datetime, /, **columns: object) -> int:
    batch_id: int = scalar(con, "SELECT coalesce(max(batch_id), 0) + 1 FROM internal.batches")
    row = columns | {
        "batch_id": batch_id,
        "defaults_through": options.defaults_through,
        "correction": options.correction,
        "received_on": options.known_on,
        "loaded_at": loaded_at,
        "loaded_on": loaded_at.replace(tzinfo=UTC).astimezone().date(),
        "loaded_by": system_account(),
    }
    con.execute(
        f"INSERT INTO internal.batches ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values())
    )
    return batch_id


def batch_in_use(con: Connection, batch_id: int) -> tuple[str, Table]:
    """Return a batch's file and table."""
    for row in records(con, "FROM batches WHERE batch_id = ? AND withdrawn_at IS NULL", batch_id):
        return row["file"], TABLES[row["table_name"]]
    raise InputError(f'There is no batch {batch_id} in use. `pdwatch sql "FROM batches"` lists them.')


def amend_batch(con: Connection, batch_id: int, options: ReadOptions, loaded_at: datetime) -> int:
    """Store a batch of no rows that says more about an earlier one, which published runs still see as it was."""
    [row] = records(
        con,
        """SELECT table_name, file, sha256,
            CASE WHEN rows = 0 THEN coalesce(amends, batch_id) ELSE batch_id END AS amends
        FROM internal.batches WHERE batch_id = ?""",
        batch_id,
    )
    said = json.dumps(json.loads(options.as_json()) | {"amends": row["amends"]}, sort_keys=True)
    amendment = _add_batch(con, options, loaded_at, options=said, rows=0, other_columns=[], **row)
    refresh_input_views(con, TABLES[row["table_name"]])
    return amendment


def store_batch(con: Connection, source: Source, converted: "Converted", loaded_at: datetime) -> int:
    table, options = source.table, source.options
    present = [name for name in table.names if name in converted.rows.column_names]
    batch_id = _add_batch(
        con,
        options,
        loaded_at,
        table_name=table.name,
        file=str(source.path.resolve()),
        sha256=source.sha256,
        options=options.as_json(),
        rows=len(converted.rows),
        other_columns=converted.other_columns,
        given_columns=_given_columns(table, present, converted),
    )
    respelt = respellings(con, converted.rows) if table.snapshot else {}
    rows = converted.rows.sql
    if table.has_firms:
        con.execute(
            f"""INSERT INTO internal.firm_keys
            SELECT (SELECT count(*) FROM internal.firm_keys) + row_number() OVER (ORDER BY firm_id), firm_id
            FROM (SELECT DISTINCT firm_id FROM {rows} ANTI JOIN internal.firm_keys USING (firm_id))"""
        )
        rows = f"(SELECT * EXCLUDE (firm_id) FROM {rows} JOIN internal.firm_keys USING (firm_id))"
    if respelt:
        cases = " ".join(f"WHEN {literal(theirs)} THEN {literal(ours)}" for theirs, ours in respelt.items())
        rows = f"(SELECT * REPLACE (CASE portfolio {cases} ELSE portfolio END AS portfolio) FROM {rows})"
    if table.snapshot and "available_on" in converted.rows.column_names:
        # A snapshot is known whole, or not at all.
        whole = f"max(available_on) OVER (PARTITION BY {', '.join(table.snapshot)})"
        rows = f"(SELECT * REPLACE ({whole} AS available_on) FROM {rows})"
    # Rows in date order let a month's queries skip the blocks of other years.
    order = "position" if table is FIRMS else f"{table.day}, position"
    con.execute(
        f"INSERT INTO internal.{table.name} BY NAME SELECT {batch_id} AS batch_id, * FROM {rows} ORDER BY {order}"
    )
    if respelt:
        con.execute(
            f"""UPDATE internal.{table.name} own SET digest = {digest_of_row(table, {})}
            FROM internal.firm_keys keys WHERE keys.firm = own.firm AND batch_id = {batch_id}"""
        )
    _index_batch(con, table, batch_id)
    corrected = first_batch_with_these_rows(con, table, batch_id) if options.correction else None
    con.execute(
        "UPDATE internal.batches SET carries = ?, amends = ? WHERE batch_id = ?",
        [needs_carrying(con, table, batch_id), corrected, batch_id],
    )
    refresh_input_views(con, table)
    return batch_id


def _given_columns(table: Table, present: list[str], converted: "Converted") -> list[str]:
    if table is FACTORS:  # A row has a z or a factor, and must not gain the other.
        return table.names
    given = [name for name in present if name not in converted.assumed_columns]
    if table is PRICES and {"close", "shares"} <= {*given}:  # An earlier market value must not outlive its price.
        given.append("market_cap")
    return [*given, *converted.other_columns]


def _index_batch(con: Connection, table: Table, batch_id: int) -> None:
    rows = f"internal.{table.name} WHERE batch_id = {batch_id}"
    if table is not FIRMS:
        portfolio, closes = ("portfolio", "max(ead) = 0") if table.snapshot else ("NULL", "NULL")
        con.execute(
            f"""INSERT INTO internal.batch_days
            SELECT batch_id, {portfolio}, {table.day}, available_on, count(*), {closes} FROM {rows}
            GROUP BY ALL"""
        )
    if table in EVIDENCE_OF_A_FIRM and table is not STATEMENTS:  # their dates depend on other batches
        con.execute(
            f"""INSERT INTO internal.batch_firms
            SELECT batch_id, firm, min(greatest(date, available_on)) FROM {rows} GROUP BY ALL"""
        )


def batch_row(con: Connection, batch_id: int) -> dict[str, Any]:
    """Return a batch's row of the view `batches`."""
    for row in records(con, "FROM batches WHERE batch_id = ?", batch_id):
        return row
    raise InputError(f'There is no batch {batch_id}. `pdwatch sql "FROM batches"` lists them.')


def require_in_use(con: Connection, batch_id: int) -> dict[str, Any]:
    row = batch_row(con, batch_id)
    if row["withdrawn_at"] and not row["withdrawn_by"]:
        raise InputError(f"Batch {batch_id} was held, and is not in use. `pdwatch confirm` lists what waits.")
    if withdrawn := row["withdrawn_at"]:
        raise InputError(f"Batch {batch_id} was withdrawn on {withdrawn:%Y-%m-%d}. Load its file to restore it.")
    return row


def withdraw_batch(con: Connection, batch_id: int) -> None:
    """Mark a batch as withdrawn, with any `--defaults-from` or `--defaults-through` stated again for its file."""
    con.execute(
        """UPDATE internal.batches SET withdrawn_at = $1, withdrawn_by = $2
        WHERE withdrawn_at IS NULL AND (batch_id = $3 OR (amends = $3 AND table_name = 'defaults'))""",
        [now(), system_account(), batch_id],
    )
    refresh_input_views(con)


def hold_batch(con: Connection, batch_id: int) -> None:
    """Keep a batch of defaults that was just stored out of use, as withdrawn by nobody."""
    con.execute("UPDATE internal.batches SET withdrawn_at = loaded_at WHERE batch_id = ?", [batch_id])
    refresh_input_views(con, DEFAULTS)


def release_batch(con: Connection, batch_id: int) -> None:
    """Put a held batch in use. The later ones were stored without it, and may now keep some of its values."""
    con.execute("UPDATE internal.batches SET withdrawn_at = NULL WHERE batch_id = ?", [batch_id])
    later = "SELECT batch_id FROM batches WHERE table_name = 'defaults' AND rows > 0 AND batch_id > ?"
    for (other,) in con.execute(later, [batch_id]).fetchall():
        if needs_carrying(con, DEFAULTS, other):
            con.execute("UPDATE internal.batches SET carries = TRUE WHERE batch_id = ?", [other])
    refresh_input_views(con, DEFAULTS)


@dataclass(frozen=True)
class DefaultsPeriod:
    """The first and the last month for which the user has said that the defaults are complete."""

    first: date | None
    last: date | None

    def restated(self, options: ReadOptions) -> "DefaultsPeriod":
        return DefaultsPeriod(options.defaults_from or self.first, options.defaults_through or self.last)


def defaults_period(con: Connection, batches: Sequence[int] | None = None) -> DefaultsPeriod:
    """Return the months as last stated in these batches, or in those that are in use."""
    [row] = con.execute(
        f"""SELECT arg_max((options ->> 'defaults_from')::DATE, batch_id), arg_max(defaults_through, batch_id)
        FROM internal.batches WHERE {"withdrawn_at IS NULL" if batches is None else is_in("batch_id", batches)}"""
    ).fetchall()
    return DefaultsPeriod(*row)


def active_batches(con: Connection) -> tuple[int, ...]:
    found = con.execute("SELECT batch_id FROM internal.batches WHERE withdrawn_at IS NULL ORDER BY 1")
    return tuple(batch_id for (batch_id,) in found.fetchall())
