"""Makes a new workspace, and opens one that may have been moved, cut off or made by another release."""

import atexit
import logging
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pdwatch.data.deployments import record_location, write_deployments
from pdwatch.data.folder import SETTINGS_FILE, WAREHOUSE_FILE, Folder, replacing, write_text
from pdwatch.data.migrations import MIGRATIONS, Migrations, migrate, steps_from
from pdwatch.data.schema import create_schema
from pdwatch.data.settings import Settings
from pdwatch.data.settings_file import read_settings, settings_template, with_industry_returns
from pdwatch.data.warehouse import FORMAT_VERSION, connect, format_of
from pdwatch.errors import InputError, PdwatchError
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.recording import require_sound_record
from pdwatch.registry.relocation import relocate_workspace
from pdwatch.registry.settings_record import SettingsRecord, note_settings, with_confirmed_settings
from pdwatch.registry.tracking import drop_pdwatch_from_requirements
from pdwatch.registry.versions import install_starters
from pdwatch.tasks.ingestion.universe import install_universe, read_universe
from pdwatch.tasks.workspaces.backups import is_writable, write_backup

log = logging.getLogger(__name__)


def create_workspace(
    path: Path, *, simulated: bool = False, universe: str | Path | None = None, cycle: str | None = None
) -> None:
    """Make the folder a workspace with the starter models in force, keeping any settings that it already has."""
    if cycle is not None and cycle.lower() != "us":
        raise InputError(f"--cycle is {cycle!r}, and the only one is us. Load any other index as the table factors.")
    given = path / SETTINGS_FILE
    folder = Folder(path, read_settings(given) if given.is_file() else Settings())
    firms = None if universe is None else read_universe(universe)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder for the workspace.")
    path.mkdir(parents=True, exist_ok=True)
    _refuse_to_overwrite(folder)
    with folder.locked("init"):
        _refuse_to_overwrite(folder)
        if not (path / SETTINGS_FILE).exists():
            write_text(path / SETTINGS_FILE, settings_template())
        if cycle:
            write_text(given, with_industry_returns(given.read_text(encoding="utf-8-sig")))
        if not folder.deployments.exists():
            write_deployments(folder)
        record_location(folder, path)
        folder.inbox.mkdir(exist_ok=True)
        folder.reports.mkdir(exist_ok=True)
        if firms:
            install_universe(folder, firms)
            if firms.notice:
                log.warning("%s", firms.notice)
        folder.unmirrored.touch()
        # The warehouse makes a folder a workspace, so it appears only when it is whole.
        with replacing(folder.warehouse) as draft, closing(connect(draft)) as con:
            create_schema(con, simulated=simulated)
            install_starters(con)
            note_settings(con, SettingsRecord.read(con, folder.settings))
            con.execute("CHECKPOINT")  # closing does it too, but says nothing if the disk is full
        log.info("Registering the starter models in MLflow")
        sync_mlflow(folder)


def _refuse_to_overwrite(folder: Folder) -> None:
    if folder.warehouse.exists():
        raise InputError(f"{folder.root} is already a workspace. Use it with -w, or name another folder.")
    if folder.mlflow_store.exists():
        raise InputError(f"{folder.root} has an MLflow store but no {WAREHOUSE_FILE}. Name another folder.")


def open_workspace(path: str | os.PathLike[str], *, mend: bool = True, migrations: Migrations = MIGRATIONS) -> Folder:
    """Open a workspace, migrating and relocating it if need be. `mend` also updates an MLflow that was left behind."""
    try:
        folder = Folder.open(path)
    except InputError:
        # A newer workspace may have settings that this release doesn't know, and nobody should remove them.
        if (unsettled := Folder(Path(path).expanduser().resolve(), Settings())).warehouse.is_file():
            format_of(unsettled)
        raise
    if format_of(folder) < FORMAT_VERSION:
        if not is_writable(folder):
            return with_confirmed_settings(_with_migrated_copy(folder, migrations))
        _back_up_and_migrate(folder, migrations)
    try:
        relocate_workspace(folder)
    except (OSError, sqlite3.Error) as error:
        # A read-only archive can still be queried.
        log.warning("MLflow and prefect.yaml could not be pointed at %s: %s", folder.root, error)
    if mend and folder.unmirrored.exists():
        # Whoever holds the lock will do it, and a record that was tampered with is for `audit` to report.
        with suppress(PdwatchError, OSError), folder.locked("mending MLflow", wait=0):
            require_sound_record(folder)
    return with_confirmed_settings(folder)


def _with_migrated_copy(folder: Folder, migrations: Migrations) -> Folder:
    """Let a read-only archive of an older format be read. Commands that write still need its lock, and so fail."""
    log.warning(
        "%s has an older format and can't be written, so a migrated copy of its warehouse is read.", folder.root
    )
    scratch = tempfile.mkdtemp(prefix="pdwatch-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    for file in (folder.warehouse, *folder.root.glob(f"{WAREHOUSE_FILE}.wal")):
        shutil.copyfile(file, Path(scratch, file.name))
    copied = replace(folder, warehouse_copy=Path(scratch, WAREHOUSE_FILE))
    migrate(copied, steps_from(format_of(copied), migrations))
    return copied


def _back_up_and_migrate(folder: Folder, migrations: Migrations) -> None:
    with folder.locked("migration"):
        found = format_of(folder)  # another command may have done it while this one waited
        if steps := steps_from(found, migrations):
            backup = folder.backups / f"format-{found}-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.zip"
            folder.backups.mkdir(exist_ok=True)
            write_backup(folder, backup)
            log.info("Migrating from format %d to %d. The workspace as it was is in %s", found, FORMAT_VERSION, backup)
            drop_pdwatch_from_requirements(folder)
            folder.unmirrored.touch()  # a store that an older MLflow made is then rebuilt at once
            migrate(folder, steps)
