"""Loads the files left in inbox/. One that is refused stays there, beside a note with the reason."""

import logging
import time
from collections import Counter
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path

from pdwatch.data.feeds.faults import Problem
from pdwatch.data.folder import Folder, write_text
from pdwatch.errors import InputError

log = logging.getLogger(__name__)

_LOADED = "loaded"
_NOTE = ".refused.txt"
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload")
_QUIET_SECONDS = 2


@dataclass(frozen=True)
class InboxSummary:
    files: tuple[str, ...]
    rows: Counter[str]
    """The rows added to each table."""
    refused: tuple[Problem, ...]


def waiting_files(folder: Folder) -> list[Path]:
    return [
        path
        for path in (sorted(folder.inbox.iterdir()) if folder.inbox.is_dir() else [])
        if not path.name.startswith((".", "~$"))
        and not path.name.lower().endswith((_NOTE, *_UNFINISHED))
        and path.name.lower() not in (_LOADED, "thumbs.db", "desktop.ini")
    ]


def refused_files(folder: Folder) -> list[Problem]:
    return [
        Problem("inbox", path.name, _note_of(path).read_text(encoding="utf-8", errors="replace").strip())
        for path in waiting_files(folder)
        if _note_of(path).is_file()
    ]


def load_inbox(folder: Folder) -> InboxSummary:
    """Load each file by itself, the oldest first, so that one bad file holds up no other."""
    from pdwatch.data.batches import ReadOptions
    from pdwatch.tasks.ingestion.requests import Request, load

    stamps = {path: _stamp(path) for path in waiting_files(folder)}
    if any(abs(time.time() - modified) < _QUIET_SECONDS for modified, _ in stamps.values()):
        time.sleep(_QUIET_SECONDS)
    files, rows = [], Counter[str]()
    for path in sorted(stamps, key=lambda path: stamps[path][0]):
        if _stamp(path) != stamps[path]:
            log.warning("%s is still being written, so it waits for the next fetch", path)
            continue
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder. Put its files in the inbox itself.")
            outcomes = load(folder, Request((path,), ReadOptions(), layout=_layout_of(folder, path)))
        except (InputError, PermissionError) as refusal:
            advice = (
                "In the inbox, a file's name or its layout must say how to read it: see [load] inbox_layouts in the "
                "settings. Mend or remove the file, or use `pdwatch load`."
            )
            write_text(_note_of(path), f"{refusal}\n{advice}\n")
            continue
        for outcome in outcomes:
            if outcome.status == "skipped":
                log.warning("Skipped %s: %s", outcome.file, "; ".join(outcome.notes))
            elif outcome.table and outcome.rows and outcome.status != "held":
                rows[outcome.table] += outcome.rows
        files.append(path.name)
        _note_of(path).unlink(missing_ok=True)
        if _stamp(path) == stamps[path]:
            _put_away(path)
    for note in folder.inbox.glob(f"*{_NOTE}"):
        if not note.with_name(note.name.removesuffix(_NOTE) or _NOTE).exists():
            note.unlink()
    return InboxSummary(tuple(files), rows, tuple(refused_files(folder)))


def _layout_of(folder: Folder, path: Path) -> str | None:
    for pattern, layout in folder.settings.load.inbox_layouts.items():
        if fnmatchcase(path.name.lower(), pattern.lower()):
            return str(folder.root / Path(layout).expanduser()) if Path(layout).suffix else layout
    return None


def _note_of(path: Path) -> Path:
    return path.with_name(path.name + _NOTE)


def _stamp(path: Path) -> tuple[float, int]:
    try:
        status = path.stat()
    except FileNotFoundError:
        return 0, -1
    return status.st_mtime, status.st_size


def _put_away(path: Path) -> None:
    """Move it to inbox/loaded/, where no file replaces another."""
    shelf = path.parent / _LOADED
    shelf.mkdir(exist_ok=True)
    names = (shelf / (path.name if number == 1 else f"{number}-{path.name}") for number in count(1))
    path.rename(next(name for name in names if not name.exists()))
