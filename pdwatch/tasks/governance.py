"""Changes to the record: each is made under the lock, on a record that is intact, and then mirrored."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading, writing
from pdwatch.registry.decisions import Decision
from pdwatch.registry.evidence import EVIDENCE_PAGE, evidence_entries, file_of
from pdwatch.registry.history import version_history
from pdwatch.registry.integrity import note_settings, record_faults, require_intact, settings_changes
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.versions import require_model


def check_record(folder: Folder) -> None:
    """Refuse a record that has been tampered with, and enter any change of settings. The caller holds the lock."""
    with reading(folder) as con:
        require_intact(record_faults(con))
        changed = settings_changes(con, folder.settings)
    sync_mlflow(folder)
    if changed:
        with recording(folder) as con:
            note_settings(con, folder.settings)


@contextmanager
def recording(folder: Folder) -> Iterator[Connection]:
    """A transaction that adds to the ledger. If MLflow is not then brought up to date, the next command does it."""
    folder.unmirrored.touch()
    with writing(folder) as con:
        yield con


def decide(folder: Folder, command: str, decision: Callable[[Connection], Decision]) -> Decision:
    with folder.locked(command):
        check_record(folder)
        try:
            with recording(folder) as con:
                return decision(con)
        finally:
            sync_mlflow(folder)


def list_versions(folder: Folder, model: str | None = None) -> list[dict[str, Any]]:
    with reading(folder) as con:
        if model is not None:
            require_model(con, model)
        pages = {(e["model"], e["version"]): str(file_of(folder, e, EVIDENCE_PAGE)) for e in evidence_entries(con)}
        rows = [row for row in version_history(con) if model in (None, row["model"])]
    return [row | {"evidence": pages.get((row["model"], row["version"]))} for row in rows]
