"""Brings a warehouse of an older format up to this one."""

from collections.abc import Callable, Mapping, Sequence

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import FORMAT_VERSION, Connection, writing
from pdwatch.errors import PdwatchError

Migration = Callable[[Connection], None]
Migrations = Mapping[int, Migration]

MIGRATIONS: Migrations = {}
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
    """All the steps or none. The caller holds the lock, and has made a backup."""
    with writing(folder, older=True) as con:
        for step in steps:
            step(con)
        con.execute("UPDATE internal.workspace SET format_version = ?", [FORMAT_VERSION])
