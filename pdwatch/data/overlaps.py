"""How a batch's rows bear on those of the other batches in use."""

from dataclasses import dataclass

from pdwatch.data.carrying import Carrying, gives
from pdwatch.data.sql import literal
from pdwatch.data.tables import FIRMS, Table
from pdwatch.data.warehouse import Connection, scalar

_IN_USE = "SELECT batch_id FROM internal.batches WHERE withdrawn_at IS NULL"


@dataclass(frozen=True)
class Override:
    """A later batch that stands in place of some of a batch's rows."""

    batch_id: int
    file: str
    rows: int


def _pairs(con: Connection, table: Table, batch_id: int, others: str) -> str:
    """Return a join of the batch's rows, `own`, to the rows about the same subjects in `others`, `theirs`."""
    own = f"internal.{table.name} WHERE batch_id = {batch_id:d}"
    within = "TRUE"
    if table is not FIRMS:  # Constant bounds let the scan skip the blocks of other dates.
        [(first, last)] = con.execute(f"SELECT min({table.day}), max({table.day}) FROM {own}").fetchall()
        within = f"{table.day} BETWEEN {literal(first)} AND {literal(last)}"
    keys = ("firm" if name == "firm_id" else name for name in table.subject)
    return f"""(FROM {own}) own JOIN (
        FROM internal.{table.name} JOIN (SELECT batch_id, given_columns FROM internal.batches) USING (batch_id)
        WHERE {within} AND batch_id IN ({_IN_USE}) AND {others}
    ) theirs ON {" AND ".join(f"own.{key} IS NOT DISTINCT FROM theirs.{key}" for key in keys)}"""


def _columns(con: Connection, table: Table, batch_id: int) -> tuple[dict[str, str], list[str] | None]:
    """Return the SQL of each column that can be carried, and the columns of the batch's file."""
    own = scalar(
        con,
        "SELECT list_distinct(flatten(list(other_columns))) FROM internal.batches WHERE table_name = ?",
        table.name,
    )
    values = Carrying(table, tuple(own), ()).values | (
        {} if table.subject != table.key else {"available_on": "available_on"}
    )
    return values, scalar(con, "SELECT given_columns FROM internal.batches WHERE batch_id = ?", batch_id)


def _is_first(con: Connection, table: Table, batch_id: int) -> bool:
    return not scalar(
        con, f"SELECT count(*) FROM ({_IN_USE} AND table_name = ? AND batch_id < ?)", table.name, batch_id
    )


def needs_carrying(con: Connection, table: Table, batch_id: int) -> bool:
    """Say whether this batch or an earlier one has a value in a column that the other's file lacks."""
    if _is_first(con, table, batch_id):
        return False
    values, given = _columns(con, table, batch_id)
    defaults = {column.name: column.default for column in table.columns}
    lacking = [
        f"own.{value} IS DISTINCT FROM {literal(defaults.get(name))} AND NOT {gives(name)}"
        if name in (given or ())
        else f"theirs.{value} IS DISTINCT FROM {literal(defaults.get(name))}"
        for name, value in values.items()
    ]
    pairs = _pairs(con, table, batch_id, f"batch_id < {batch_id:d}")
    return bool(scalar(con, f"SELECT EXISTS (FROM {pairs} WHERE {' OR '.join(lacking)})"))


def cleared_values(con: Connection, table: Table, batch_id: int) -> dict[str, int]:
    """Count, by column, the batch's empty cells where the last file to have that column had a value."""
    if _is_first(con, table, batch_id) or table.snapshot:
        return {}
    values, given = _columns(con, table, batch_id)
    empty = {column.name: column.default for column in table.columns}
    names = [name for name in values if name in (given or ()) and name != "market_cap"]  # It follows from the price.
    # A row with a date of its own is a new version, and leaves the earlier one as it was.
    dated = [f"own.{name} IS NOT DISTINCT FROM theirs.{name}" for name in table.key if name not in table.subject]
    pairs, counts = _pairs(con, table, batch_id, f"batch_id < {batch_id:d}"), {}
    # A load's memory is limited, so each column has its own query, with an aggregate that can spill to disk.
    for name in names:
        is_empty = f"{values[name]} IS NOT DISTINCT FROM {literal(empty.get(name))}"
        counts[name] = scalar(
            con,
            f"""SELECT count(*) FROM (SELECT own.position FROM {pairs}
            WHERE {" AND ".join([f"own.{is_empty}", f"({gives(name)})", *dated])} GROUP BY own.position, own.digest
            HAVING arg_max(theirs.{values[name]} IS NOT NULL AND NOT (theirs.{is_empty}),
                (theirs.batch_id::BIGINT << 32) + theirs.position))""",
        )
    return {name: count for name, count in counts.items() if count}


def first_batch_with_these_rows(con: Connection, table: Table, batch_id: int) -> int | None:
    """Return the earliest other batch that has every row of this one."""
    found: int | None = scalar(
        con,
        f"""SELECT min(batch_id) FROM (
            SELECT theirs.batch_id FROM {_pairs(con, table, batch_id, f"batch_id < {batch_id:d}")}
            WHERE own.digest = theirs.digest GROUP BY 1
            HAVING count(DISTINCT own.position) = (SELECT rows FROM internal.batches WHERE batch_id = {batch_id:d}))""",
    )
    return found


def overriding_batches(con: Connection, table: Table, batch_id: int) -> list[Override]:
    """Return the later batches that say something else of this batch's rows, or replace its snapshots."""
    if not scalar(con, f"{_IN_USE} AND table_name = ? AND batch_id > ?", table.name, batch_id):
        return []
    if table.snapshot:
        # A later date is the book's normal course, unless most of the book is missing from it.
        later = f"""SELECT theirs.batch_id, own.rows FROM internal.batch_days own JOIN internal.batch_days theirs
                ON own.portfolio = theirs.portfolio AND theirs.batch_id > own.batch_id
            WHERE own.batch_id = {batch_id:d} AND theirs.batch_id IN ({_IN_USE}) AND (own.date = theirs.date
                OR (theirs.date > own.date AND 2 * theirs.rows <= own.rows AND theirs.closes IS NOT TRUE))"""
    else:
        values, given = _columns(con, table, batch_id)
        differs = [
            f"({gives(name)} AND own.{value} IS DISTINCT FROM theirs.{value})"
            for name, value in values.items()
            if given is None or name in given
        ]
        dated = [f"own.{name} IS NOT DISTINCT FROM theirs.{name}" for name in table.key if name not in table.subject]
        later = f"""SELECT theirs.batch_id, 1 AS rows FROM {_pairs(con, table, batch_id, f"batch_id > {batch_id:d}")}
            WHERE {" AND ".join([f"({' OR '.join(['FALSE', *differs])})", *dated])}"""
    found = con.execute(
        f"""SELECT batch_id, file, sum(later.rows) FROM ({later}) later JOIN internal.batches USING (batch_id)
        GROUP BY ALL ORDER BY 1"""
    )
    return [Override(*row) for row in found.fetchall()]
