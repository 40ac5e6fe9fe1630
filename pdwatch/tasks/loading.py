"""Loads files as batches, all of them or none."""

import hashlib
import logging
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

from pdwatch.data.batches import ReadOptions, Source, find_batch, store_batch, withdraw_batch
from pdwatch.data.conversion import Converted, convert
from pdwatch.data.folder import Folder
from pdwatch.data.readers import SUFFIXES, plain_name, read_cells
from pdwatch.data.tables import DEFAULTS, TABLES, Table
from pdwatch.data.warehouse import now, reading, scalar, writing
from pdwatch.errors import InputError
from pdwatch.months import month_end, parse_month
from pdwatch.registry import ledger
from pdwatch.registry.versions import all_versions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedFile:
    file: str
    status: Literal["loaded", "unchanged", "skipped"]
    table: str | None = None
    batch_id: int | None = None
    rows: int | None = None
    notes: tuple[str, ...] = ()


def load_paths(
    folder: Folder,
    paths: Iterable[str | os.PathLike[str]],
    *,
    table: str | None = None,
    defaults_through: str | date | None = None,
    scale: float = 1.0,
    correction: bool = False,
) -> list[LoadedFile]:
    through = None if defaults_through is None else parse_month(defaults_through, "--defaults-through")
    options = ReadOptions(float(scale), through, correction)
    return load_files(folder, [Path(path).expanduser() for path in paths], table, options)


def load_files(folder: Folder, paths: Iterable[Path], table: str | None, options: ReadOptions) -> list[LoadedFile]:
    sources, skipped = _find_sources(paths, table, options)
    _check_options(sources, options)
    with folder.locked("load"):
        with reading(folder) as con:
            ours = {version.model for version in all_versions(con)}
            new = [source for source in sources if find_batch(con, source) is None]
        converted = _convert_all(new, ours)
        loaded_at, outcomes = now(), []
        with (writing if new else reading)(folder) as con:
            for source in sources:
                file, name = str(source.path), source.table.name
                if batch_id := find_batch(con, source):
                    outcomes.append(LoadedFile(file, "unchanged", name, batch_id))
                    continue
                rows = converted[source]
                batch_id = store_batch(con, source, rows, loaded_at)
                outcomes.append(LoadedFile(file, "loaded", name, batch_id, len(rows.rows), tuple(rows.warnings)))
            stated = scalar(con, "SELECT arg_max(defaults_through, batch_id) FROM batches WHERE withdrawn_at IS NULL")
    for outcome in outcomes:
        for note in outcome.notes:
            log.warning("%s", note)
    if stated and not options.defaults_through and any(source.table is DEFAULTS for source in new):
        log.warning("Defaults still count as complete only through %s. See --defaults-through.", f"{stated:%Y-%m}")
    return outcomes + skipped


def withdraw(folder: Folder, batch_id: int) -> dict[str, object]:
    with folder.locked("withdraw"), writing(folder) as con:
        batch = withdraw_batch(con, batch_id)
        ledger.record(con, "withdraw", details={"batch_id": batch_id, "sha256": batch["sha256"]})
    return batch


def _find_sources(
    paths: Iterable[Path], table: str | None, options: ReadOptions
) -> tuple[list[Source], list[LoadedFile]]:
    if table is not None and table not in TABLES:
        raise InputError(f"There is no table {table!r}. The tables are {', '.join(TABLES)}.")
    sources, skipped = [], []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        for file in _files_in(path) if path.is_dir() else [path]:
            found = TABLES[table] if table else _table_named_by(file)
            if path.is_dir() and not (found and file.suffix.lower() in SUFFIXES):
                why = "only CSV and Parquet files are read" if found else "its name does not say which table it is"
                skipped.append(LoadedFile(str(file), "skipped", notes=(why,)))
            elif found is None:
                raise InputError(f"{file}: the name does not say which table it is. Use --table: {', '.join(TABLES)}.")
            else:
                with file.open("rb") as content:
                    sha256 = hashlib.file_digest(content, "sha256").hexdigest()
                sources.append(Source(file, sha256, found, options.for_table(found)))
    if not sources:
        raise InputError(f"There is nothing to load. Name CSV or Parquet files for their tables: {', '.join(TABLES)}.")
    return sources, skipped


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))


def _table_named_by(file: Path) -> Table | None:
    """The one table whose name is a word of the file's, as in `prices_2017-03.csv`."""
    named = set(re.findall(r"[a-z]+", plain_name(file.stem))) & set(TABLES)
    return TABLES[named.pop()] if len(named) == 1 else None


def _check_options(sources: list[Source], options: ReadOptions) -> None:
    if not (math.isfinite(options.scale) and options.scale > 0):
        raise InputError("--scale must be above 0, such as 1000 for amounts in thousands.")
    if options.defaults_through and options.defaults_through > month_end(date.today()):
        raise InputError("--defaults-through is in the future. Give the last month whose defaults you know.")
    if options.defaults_through and not any(source.options.defaults_through for source in sources):
        raise InputError("--defaults-through needs a defaults file. One with only its column names will do.")
    if options.correction and not any(source.options.correction for source in sources):
        raise InputError("--correction is for statements. In other tables a later row always corrects.")


def _convert_all(sources: list[Source], our_models: set[str]) -> dict[Source, Converted]:
    """Every file is read before any is refused, so that one message lists all that needs mending."""
    converted, refusals = {}, []
    for source in sources:
        log.info("Reading %s", source.path)
        try:
            cells = read_cells(source.path)
            converted[source] = convert(
                source.path, cells, source.table, scale=source.options.scale, our_models=our_models
            )
        except InputError as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise InputError("\n".join([*refusals, "Nothing was loaded."]))
    return converted
