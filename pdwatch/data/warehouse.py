"""Connections to the DuckDB warehouse. They wait for other processes, and keep them waiting as little as they can."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb
from duckdb import DuckDBPyConnection as Connection

from pdwatch.data.folder import Folder, out_of_space
from pdwatch.errors import PdwatchError

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "FORMAT_VERSION",
    "Connection",
    "cached_reads",
    "connect",
    "format_of",
    "large_frame",
    "now",
    "reading",
    "records",
    "scalar",
    "writing",
]

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
_READER_POLL_SECONDS = 0.05

_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "storage_compatibility_version": "v1.4.0",
}
# Connections in one process share their settings. With another configuration, a sealed one waits for the others.
_SEALED = {"python_enable_replacements": False}
# A query may always write in the temporary folder, which is inside the workspace, so a sealed one gets none.
_SEAL = "SET temp_directory = ''; SET enable_external_access = false; SET lock_configuration = true"
_keeper: ContextVar["_Keeper | None"] = ContextVar("keeper", default=None)
_SECONDS_BETWEEN_LOOKS = 0.05
_sealing = threading.Lock()
_FORMAT = "SELECT format_version FROM internal.workspace"
_BUSY = ("lock on file", "different configuration", "used by another process", "already open in")


def connect(path: Path | str = ":memory:", *, read_only: bool = False, sealed: bool = False) -> Connection:
    con = duckdb.connect(path, read_only=read_only, config=_CONFIG | (_SEALED if sealed else {}))
    with _sealing:
        if not (sealed and scalar(con, "SELECT current_setting('lock_configuration')")):
            con.execute("SET enable_progress_bar = false")  # it would print to standard output
            if sealed:
                con.execute(_SEAL)
    return con


@contextmanager
def reading(folder: Folder, *, sealed: bool = False, older: bool = False) -> Iterator[Connection]:
    """Open a read-only connection. A sealed one, for users' own SQL, can't reach other files either.

    `older` accepts a format that has yet to be migrated.
    """
    if not sealed and (keeper := _keeper_of(folder)):
        with keeper.lend() as con:
            yield con
    else:
        with _connected(folder, read_only=True, sealed=sealed, older=older) as con:
            yield con


@contextmanager
def cached_reads(folder: Folder, *, megabytes: int = 800) -> Iterator[None]:
    """Within the block, reading connections share one cache, and cost nothing to open.

    A write starts the cache afresh, and so does its growing past these `megabytes`. The outermost block decides.
    """
    if _keeper_of(folder):
        yield
        return
    with closing(_Keeper(folder, megabytes)) as keeper:
        token = _keeper.set(keeper)
        try:
            yield
        finally:
            _keeper.reset(token)


def _keeper_of(folder: Folder) -> "_Keeper | None":
    keeper = _keeper.get()
    return keeper if keeper and keeper.folder.root == folder.root else None


class _Keeper:
    """Lends the same connections again. It starts afresh once DuckDB's cache is large, or it would keep all it read."""

    def __init__(self, folder: Folder, megabytes: int) -> None:
        self.folder, self._megabytes, self._seconds = folder, megabytes, 0.0
        self._idle: list[Connection] = []

    @contextmanager
    def lend(self) -> Iterator[Connection]:
        with _explaining_faults(self.folder):
            con = self._idle.pop() if self._idle else _open(self.folder, read_only=True, sealed=False, older=False)
            started = time.monotonic()
            try:
                yield con
            finally:
                self._idle.append(con)
        self._seconds += time.monotonic() - started
        if self._seconds > _SECONDS_BETWEEN_LOOKS:
            self._seconds = 0.0
            if scalar(con, "SELECT sum(memory_usage_bytes) FROM duckdb_memory()") > self._megabytes * 1e6:
                self.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


@contextmanager
def writing(folder: Folder, *, older: bool = False) -> Iterator[Connection]:
    """Open one transaction, committed only if the block ends normally. The caller holds the folder's lock."""
    if keeper := _keeper_of(folder):
        keeper.close()
    with _connected(folder, read_only=False, sealed=False, older=older) as con:
        con.begin()
        yield con
        con.commit()


def _is_busy(error: duckdb.Error) -> bool:
    return any(sign in str(error) for sign in _BUSY)


def format_of(folder: Folder) -> int:
    """Return this format or an older one. A newer one is refused, and nothing is written."""
    with reading(folder, older=True) as con:
        return int(scalar(con, _FORMAT))


@contextmanager
def _connected(folder: Folder, *, read_only: bool, sealed: bool, older: bool) -> Iterator[Connection]:
    with _explaining_faults(folder), closing(_open(folder, read_only=read_only, sealed=sealed, older=older)) as con:
        yield con


def _open(folder: Folder, *, read_only: bool, sealed: bool, older: bool) -> Connection:
    with ExitStack() as on_failure:
        con = on_failure.enter_context(closing(_wait_for(folder, read_only=read_only, sealed=sealed)))
        _check_format(folder, con, older=older)
        on_failure.pop_all()
    return con


@contextmanager
def _explaining_faults(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise _unusable(folder, error) from None


def _unusable(folder: Folder, error: duckdb.Error) -> PdwatchError:
    return out_of_space(error) or PdwatchError(
        f"{folder.warehouse} can't be used: {error}\nIf the file is damaged, restore a backup."
    )


def _wait_for(folder: Folder, *, read_only: bool, sealed: bool) -> Connection:
    started, told = time.monotonic(), False
    while True:
        try:
            return connect(folder.warehouse, read_only=read_only, sealed=sealed)
        except duckdb.Error as error:
            if not _is_busy(error):
                raise _unusable(folder, error) from None
            waited = time.monotonic() - started
            if waited >= folder.settings.operations.wait_seconds:
                raise PdwatchError(
                    f"{folder.warehouse} is open elsewhere. Close that connection and try again. {error}"
                ) from None
            if waited > 2 and not told:
                log.info("Waiting for another connection to the warehouse to close")
                told = True
            time.sleep(_READER_POLL_SECONDS if read_only else 0.005)


def _check_format(folder: Folder, con: Connection, *, older: bool) -> None:
    try:
        found = scalar(con, _FORMAT)
    except (duckdb.CatalogException, duckdb.BinderException):
        found = None
    if found is None:
        raise PdwatchError(f"{folder.warehouse} is not a pdwatch warehouse.")
    if found < FORMAT_VERSION and not older:
        raise PdwatchError(f"{folder.root} has the older format {found}. `pdwatch status` backs it up and migrates it.")
    if found > FORMAT_VERSION:
        raise PdwatchError(
            f"{folder.root} has format {found}, and this pdwatch reads format {FORMAT_VERSION}. "
            "Upgrade pdwatch to open it."
        )


def scalar(con: Connection, query: str, *parameters: object) -> Any:
    """Return the first value of the first row, or None if there is no row."""
    rows = con.execute(query, parameters).fetchall()
    return rows[0][0] if rows else None


def records(con: Connection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = con.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def large_frame(con: Connection, query: str, parameters: object = None) -> "pd.DataFrame":
    """Read a frame by way of Arrow, which is far quicker with text. Integers and flags should have no gaps."""
    return con.sql(query, params=parameters).to_arrow_table().to_pandas(date_as_object=False, self_destruct=True)


def now() -> datetime:
    """Return the time as the warehouse stores it: UTC, in whole seconds."""
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)
