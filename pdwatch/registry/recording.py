"""Changes to the record: each is made on a record that is intact, and then mirrored in MLflow."""

from collections.abc import Iterator
from contextlib import contextmanager

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading, writing
from pdwatch.registry.integrity import record_faults, require_intact
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.settings_record import enter_settings


def check_record(folder: Folder) -> None:
    """Refuse a record that has been tampered with, and enter any change of settings. The caller holds the lock."""
    require_sound_record(folder)
    enter_settings(folder)


def require_sound_record(folder: Folder) -> None:
    """Refuse a record that has been tampered with, and bring MLflow up to date. The caller holds the lock."""
    with reading(folder) as con:
        require_intact(record_faults(con))
    sync_mlflow(folder)


@contextmanager
def changing_record(folder: Folder, command: str) -> Iterator[None]:
    """Hold the lock and check the record. However the block ends, bring MLflow up to date."""
    with folder.locked(command):
        check_record(folder)
        try:
            yield
        finally:
            sync_mlflow(folder)


@contextmanager
def recording(folder: Folder) -> Iterator[Connection]:
    """Open a transaction that adds to the ledger.

    If MLflow is not then brought up to date, the next command does it.
    """
    folder.unmirrored.touch()
    with writing(folder) as con:
        yield con
