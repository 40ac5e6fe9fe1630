"""Connections to the DuckDB warehouse: short, patient with other processes, and writable only to commit."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb
from duckdb import DuckDBPyConnection as Connection

from pdwatch.data.folder import Folder
from pdwatch.errors import PdwatchError

__all__ = ["FORMAT_VERSION", "Connection", "connect", "now", "reading", "records", "scalar", "writing"]

log = logging.getLogger(__name__)

FORMAT_VERSION = 1

_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "storage_compatibility_version": "v1.4.0",
}
_SEALED = {"enable_external_access": False, "python_enable_replacements": False, "lock_configuration": True}
_BUSY = ("lock on file", "different configuration", "used by another process", "already open in")


def connect(path: Path | str = ":memory:", *, read_only: bool = False, sealed: bool = False) -> Connection:
    con = duckdb.connect(path, read_only=read_only, config=_CONFIG | (_SEALED if sealed else {}))
    if not sealed:
        con.execute("SET enable_progress_bar = false")  # it would print to standard output
    return con


@contextmanager
def reading(folder: Folder, *, sealed: bool = False) -> Iterator[Connection]:
    """A read-only connection. A sealed one, for users' own SQL, can't reach other files either."""
    with closing(_wait_for(folder, read_only=True, sealed=sealed)) as con:
        _check_format(folder, con)
        yield con


@contextmanager
def writing(folder: Folder) -> Iterator[Connection]:
    """One transaction, committed only if the block ends normally. The caller holds the folder's lock."""
    with closing(_wait_for(folder, read_only=False, sealed=False)) as con:
        _check_format(folder, con)
        con.begin()
        yield con
        con.commit()


def _wait_for(folder: Folder, *, read_only: bool, sealed: bool) -> Connection:
    started, told = time.monotonic(), False
    while True:
        try:
            return connect(folder.warehouse, read_only=read_only, sealed=sealed)
        except (duckdb.IOException, duckdb.ConnectionException) as error:
            if not any(sign in str(error) for sign in _BUSY):
                raise PdwatchError(f"{folder.warehouse} can't be opened: {error}") from None
            waited = time.monotonic() - started
            if waited >= folder.settings.operations.wait_seconds:
                raise PdwatchError(
                    f"{folder.warehouse} is open elsewhere. Close that connection and try again. {error}"
                ) from None
            if waited > 2 and not told:
                log.info("Waiting for another connection to the warehouse to close")
                told = True
            time.sleep(0.05 if read_only else 0.005)


def _check_format(folder: Folder, con: Connection) -> None:
    try:
        found = scalar(con, "SELECT format_version FROM internal.workspace")
    except duckdb.CatalogException:
        raise PdwatchError(f"{folder.warehouse} is not a pdwatch warehouse.") from None
    if found != FORMAT_VERSION:
        raise PdwatchError(
            f"{folder.root} has format {found}, and this pdwatch reads format {FORMAT_VERSION}. "
            "Upgrade pdwatch to open it."
        )


def scalar(con: Connection, query: str, *parameters: object) -> Any:
    """The first value of the first row, or None if there is no row."""
    rows = con.execute(query, parameters).fetchall()
    return rows[0][0] if rows else None


def records(con: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = con.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def now() -> datetime:
    """The time as the warehouse stores it: UTC, in whole seconds."""
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)
