"""Backs a workspace up into one file, and restores it.

A backup is a ZIP of the folder, with a manifest of each member's SHA-256.
"""

import hashlib
import json
import os
import shutil
import sqlite3
import stat
import uuid
import zlib
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo, is_zipfile

from pdwatch.data.folder import DRAFT, SETTINGS_FILE, WAREHOUSE_FILE, Folder, replacing
from pdwatch.data.settings import Settings
from pdwatch.data.warehouse import format_of, reading
from pdwatch.errors import InputError, PdwatchError
from pdwatch.registry.relocation import relocate_workspace

MANIFEST = "pdwatch-backup.json"

_TRANSIENT = {".lock", ".lock-holder", ".alerts-lock", ".reader-waiting", f"{WAREHOUSE_FILE}.tmp", MANIFEST}
_DAMAGE = (BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, RuntimeError)


def is_writable(folder: Folder) -> bool:
    return os.access(folder.root, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def back_up(folder: Folder, file: Path) -> Path:
    if not file.parent.is_dir():
        raise InputError(f"{file} can't be written: name a file in a folder that exists.")
    # A read-only workspace can't be locked. Its open connection keeps other accounts from writing meanwhile.
    with folder.locked("backup") if is_writable(folder) else nullcontext():
        write_backup(replace(folder, warehouse_copy=None), file)
    return file.resolve()


def write_backup(folder: Folder, file: Path) -> None:
    """Write the whole workspace into a new ZIP file. The caller holds the lock."""
    _refuse_to_overwrite(file)
    paths = [path for path in _contents(folder, folder.root) if path != folder.warehouse]
    with replacing(file) as draft:
        with ZipFile(draft, "x") as archive:
            draft.chmod(stat.S_IMODE(folder.warehouse.stat().st_mode) | stat.S_IWUSR)
            # The connection keeps an analyst's session from writing. Closing any handle on the warehouse ends its
            # hold on the file, so the warehouse comes last, after its log.
            with reading(folder, older=True):
                hashes = dict(_add(archive, folder, path) for path in [*paths, folder.warehouse])
            archive.writestr(MANIFEST, json.dumps(hashes, indent=1), ZIP_DEFLATED)
        _refuse_to_overwrite(file)


def _refuse_to_overwrite(file: Path) -> None:
    if file.exists() or file.is_symlink():
        raise InputError(f"{file} already exists. Name a new file, or remove that one.")


def _contents(folder: Folder, place: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the files and folders to back up, following links and leaving out locks, drafts and other backups."""
    above = (*above, place.resolve())
    for path in sorted(place.iterdir()):
        if path.name.startswith(DRAFT) or (place == folder.root and _is_left_out(folder, path)):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not any(one.is_relative_to(path.resolve()) for one in above):
            yield path
            yield from _contents(folder, path, above)


def _is_left_out(folder: Folder, path: Path) -> bool:
    if path.name in _TRANSIENT or path == folder.backups or path.name.startswith(f"{folder.mlflow_store.name}-"):
        return True
    if path.is_file() and path not in (folder.warehouse, folder.mlflow_store) and is_zipfile(path):
        with suppress(*_DAMAGE), ZipFile(path) as archive:
            return MANIFEST in archive.namelist()
    return False


def _add(archive: ZipFile, folder: Folder, path: Path) -> tuple[str, str | None]:
    member = ZipInfo.from_file(path, path.relative_to(folder.root), strict_timestamps=False)
    if member.is_dir():
        archive.mkdir(member.filename)
        return member.filename, None
    if path != folder.mlflow_store:
        return member.filename, _store(archive, member, path)
    # SQLite makes the copy, since MLflow's own pages may be writing, or a killed command have left a journal.
    with TemporaryDirectory() as scratch:
        copied = Path(scratch, path.name)
        try:
            with closing(sqlite3.connect(path, timeout=30)) as store, closing(sqlite3.connect(copied)) as copy:
                store.backup(copy)
        except sqlite3.Error as error:
            raise PdwatchError(f"{path} can't be copied: {error}. Check it, and the space in {scratch}.") from None
        return member.filename, _store(archive, member, copied)


def _store(archive: ZipFile, member: ZipInfo, path: Path) -> str:
    member.compress_type = ZIP_DEFLATED
    with path.open("rb") as source, archive.open(member, "w") as target:
        return _copy(source, target)


def _copy(source: IO[bytes], target: IO[bytes]) -> str:
    digest = hashlib.sha256()
    while chunk := source.read(1 << 20):
        digest.update(chunk)
        target.write(chunk)
    return digest.hexdigest()


def restore(file: Path, into: Path) -> None:
    """Unpack a backup into a new or empty folder, where nothing appears until every member has been checked."""
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    existed = into.exists()
    if existed and (not into.is_dir() or any(not path.name.startswith(DRAFT) for path in into.iterdir())):
        raise InputError(f"{into} is not an empty folder, and restore never overwrites. Name a new one.")
    # An existing folder may be a mount point or somebody's current folder, so it is filled rather than replaced.
    draft = (into if existed else into.parent).resolve() / f"{DRAFT}{uuid.uuid4().hex}"
    draft.mkdir(parents=True)
    try:
        _unpack(file, draft)
        try:
            format_of(Folder(draft, Settings()))
        except PdwatchError as error:
            raise PdwatchError(str(error).replace(str(draft), str(file))) from None
        if existed:
            for path in sorted(draft.iterdir(), key=lambda path: path.name == WAREHOUSE_FILE):
                path.rename(into / path.name)
        else:
            draft.rename(into)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    relocate_workspace(Folder(into.resolve(), Settings()))


def _unpack(file: Path, into: Path) -> None:
    try:
        with ZipFile(file) as archive:
            members = [member for member in archive.infolist() if member.filename != MANIFEST]
            for member in members:
                if into not in (into / member.filename).resolve().parents or stat.S_ISLNK(member.external_attr >> 16):
                    raise BadZipFile(f"{member.filename} leads outside the folder")
                if member.header_offset < 0:
                    raise BadZipFile("part of it is missing")
            hashes = dict(json.loads(archive.read(MANIFEST)))
            names = sorted(member.filename for member in members)
            if names != sorted(hashes) or not {WAREHOUSE_FILE, SETTINGS_FILE} <= set(names):
                raise BadZipFile("it does not hold the files that it should")
            if (size := sum(member.file_size for member in members)) > shutil.disk_usage(into).free:
                raise PdwatchError(f"{file} needs {size / 1e6:,.0f} MB, more than is free in {into.parent}.")
            for member in members:
                if _extract(archive, member, into / member.filename) != hashes[member.filename]:
                    raise BadZipFile(f"{member.filename} does not match its hash")
    except _DAMAGE as error:
        raise InputError(f"{file} is damaged, or is not a pdwatch backup: {error}. Nothing was restored.") from None


def _extract(archive: ZipFile, member: ZipInfo, path: Path) -> str | None:
    (path if member.is_dir() else path.parent).mkdir(parents=True, exist_ok=True)
    if member.is_dir():
        return None
    path.touch(mode=(member.external_attr >> 16) & 0o777 | 0o600, exist_ok=False)
    with archive.open(member) as source, path.open("wb") as target:
        return _copy(source, target)
