"""Brings a warehouse of an older format up to this one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from pdwatch.data.folder import Folder
from pdwatch.data.schema import create_schema, create_views
from pdwatch.data.sql import identifier
from pdwatch.data.warehouse import FORMAT_VERSION, Connection, connect, writing
from pdwatch.errors import PdwatchError

Migration = Callable[[Connection], None]
Migrations = Mapping[int, Migration]

_COLUMNS = """SELECT table_name, column_name, data_type FROM duckdb_columns()
    SEMI JOIN duckdb_tables() USING (table_oid) WHERE schema_name = 'internal' ORDER BY table_name, column_index"""


def add_new_tables_and_columns(con: Connection) -> None:
    """Add whatever a new warehouse has and this one lacks, all of it empty, and bring the views up to date."""
    with closing(connect()) as new:
        create_schema(new, simulated=False)
        tables, columns = new.execute("SELECT sql FROM duckdb_tables()").fetchall(), new.execute(_COLUMNS).fetchall()
    for (definition,) in tables:
        con.execute(definition.replace("CREATE TABLE", "CREATE TABLE IF NOT EXISTS", 1))
    present = set(con.execute(_COLUMNS).fetchall())
    for table, column, kind in (one for one in columns if one not in present):
        con.execute(f"ALTER TABLE internal.{table} ADD COLUMN {identifier(column)} {kind}")
    create_views(con)


MIGRATIONS: Migrations = {1: add_new_tables_and_columns}
"""The step from each format to the next. A step must leave alone whatever a hash in the record covers."""


def steps_from(found: int, migrations: Migrations) -> list[Migration]:
    formats = range(found, FORMAT_VERSION)
    if any(number not in migrations for number in formats):
        raise PdwatchError(
            f"This pdwatch can't migrate a workspace from format {found} to {FORMAT_VERSION}. "
            "Open it with the release that made it."
        )
    return [migrations[number] for number in formats]


def migrate(folder: Folder, steps: Sequence[Migration]) -> None:
    """Take all the steps or none. The caller holds the lock, and has made a backup."""
    with writing(folder, older=True) as con:
        for step in steps:
            step(con)
        con.execute("UPDATE internal.workspace SET format_version = ?", [FORMAT_VERSION])
