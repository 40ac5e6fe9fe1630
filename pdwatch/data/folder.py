"""The workspace on disk: where its parts lie, and the lock that allows one writer."""

import errno
import logging
import os
import shlex
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from pdwatch.data.settings import Settings
from pdwatch.data.settings_file import read_settings
from pdwatch.errors import InputError, PdwatchError

log = logging.getLogger(__name__)

SETTINGS_FILE = "pdwatch.toml"
WAREHOUSE_FILE = "warehouse.duckdb"

DRAFT = ".draft-"
"""Begins the name of whatever is still being written."""

_DRAFT_LIFE_SECONDS = 24 * 3600
_NO_SPACE = (*map(os.strerror, (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)), "disk is full", "not enough space")


class Busy(PdwatchError):
    """Another command holds the workspace."""


@dataclass(frozen=True)
class Folder:
    """A workspace, with its settings as they stood when the command began."""

    root: Path
    settings: Settings
    warehouse_copy: Path | None = None
    """Read in place of the warehouse, where that has an older format and can't be migrated."""
    settings_in_file: Settings | None = None
    """Given under approval.strict, where `settings` are the last confirmed ones."""

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Folder":
        root = Path(path).expanduser().resolve()
        if not (root / WAREHOUSE_FILE).is_file():
            raise InputError(
                f"{root} is not a pdwatch workspace. Name one with -w, or make one with `pdwatch init DIR`."
            )
        return cls(root, read_settings(root / SETTINGS_FILE))

    @property
    def stated_settings(self) -> Settings:
        """Those that pdwatch.toml had, whether or not they apply."""
        return self.settings_in_file or self.settings

    @property
    def command(self) -> str:
        """How a command on this workspace begins, so that it can be pasted in any folder."""
        return f"pdwatch -w {shlex.quote(str(self.root.resolve()))}"

    @property
    def warehouse(self) -> Path:
        return self.warehouse_copy or self.root / WAREHOUSE_FILE

    @property
    def mlflow_store(self) -> Path:
        return self.root / "mlflow.db"

    @property
    def mlflow_artifacts(self) -> Path:
        return self.root / "mlartifacts"

    @property
    def unmirrored(self) -> Path:
        """It exists while the ledger may hold something that MLflow does not."""
        return self.root / ".mlflow-behind"

    @property
    def deployments(self) -> Path:
        return self.root / "prefect.yaml"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def backups(self) -> Path:
        """Those made before a migration."""
        return self.root / "backups"

    @contextmanager
    def locked(self, command: str, *, wait: float | None = None) -> Iterator[None]:
        """Hold the workspace as its one writer. The system frees the lock if the process dies."""
        lock, note = FileLock(self.root / ".lock"), self.root / ".lock-holder"
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if wait != 0:
                log.info("Waiting for %s to finish", _holder(note))
            try:
                lock.acquire(timeout=self.settings.operations.wait_seconds if wait is None else wait)
            except Timeout:
                raise Busy(f"{self.root} is held by {_holder(note)}. Try again when it ends.") from None
        try:
            self._sweep_drafts()
            note.write_text(f"`{command}` (process {os.getpid()}, {system_account()})", encoding="utf-8")
            yield
        finally:
            with suppress(OSError):
                note.unlink()
            lock.release()

    def _sweep_drafts(self) -> None:
        """Remove the drafts of killed commands. A recent one may belong to a command that needs no lock."""
        for draft in (*self.root.glob(f"{DRAFT}*"), *self.backups.glob(f"{DRAFT}*"), *self.reports.rglob(f"{DRAFT}*")):
            with suppress(OSError):
                if time.time() - draft.stat().st_mtime > _DRAFT_LIFE_SECONDS:
                    draft.unlink()


def _holder(note: Path) -> str:
    with suppress(OSError):  # the holder may be just starting, or just ending
        if holder := note.read_text(encoding="utf-8"):
            return holder
    return "another command"


def out_of_space(error: BaseException | str) -> PdwatchError | None:
    """Return the error to show, if this one means a full disk. DuckDB and SQLite say so only in words."""
    if cause := next((sign for sign in _NO_SPACE if sign in str(error)), None):
        return PdwatchError(
            f"The disk is full, or a quota is reached ({cause}). Nothing is left half done. "
            "Free some space, and run the command again."
        )
    return None


def system_account() -> str:
    """Return the account that this process runs under. The environment is not asked, since anyone can set that."""
    if sys.platform == "win32":
        return os.getlogin()
    import pwd

    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:  # a container may run under an id that has no name
        return f"uid {os.geteuid()}"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write in place of `path`, which is replaced only once the writing has succeeded."""
    draft = path.with_name(f"{DRAFT}{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())  # or a power cut could keep the name and lose the content
        draft.replace(path)
    finally:
        for ending in ("", ".wal", "-journal"):  # DuckDB's and SQLite's logs
            Path(f"{draft}{ending}").unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
