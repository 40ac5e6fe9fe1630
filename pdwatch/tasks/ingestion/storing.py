"""Stores the files of a load as batches, and says what became of each."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

from pdwatch.data.batches import ReadOptions, Source, amend_batch, defaults_period, find_batch, store_batch
from pdwatch.data.files.conversion import Converted
from pdwatch.data.files.refusals import refusal_note, write_refused
from pdwatch.data.files.staging import limit_memory
from pdwatch.data.folder import Folder
from pdwatch.data.tables import DEFAULTS
from pdwatch.data.warehouse import Connection, now, reading, writing
from pdwatch.registry.data_changes import DefaultsOnRecord, enter_losses
from pdwatch.tasks.ingestion.firm_details import store_details
from pdwatch.tasks.ingestion.load_notes import notes_after_storing, notes_on_factors, notes_on_unchanged

_PREVIEW_ROWS = 5


@dataclass(frozen=True)
class LoadedFile:
    file: str
    status: Literal["loaded", "unchanged", "skipped", "checked", "held"]
    """`checked` is for a file that a dry run would have loaded, and `held` for one that waits for a second person."""
    table: str | None = None
    batch_id: int | None = None
    rows: int | None = None
    notes: tuple[str, ...] = ()
    sheet: str | None = None
    refused_rows: int = 0
    refused_file: str | None = None
    read_as: tuple[str, ...] = ()
    preview: tuple[dict[str, object], ...] = ()
    """The first rows, in a dry run."""
    amends: int | None = None
    """The earlier batch that this one, which has no rows, says more about."""


def store_files(folder: Folder, sources: list[Source], new: dict[Source, Converted]) -> list[LoadedFile]:
    """Store the files in one transaction. Those that are not `new` may still restate the months of the defaults."""
    # The refused rows are on disk before the others are committed, so that no crash can lose them.
    refused = {
        source: write_refused(folder.reports, source.path, source.sha256, source.options.sheet, file)
        for source, file in new.items()
        if file.refused
    }
    loaded_at, outcomes = now(), []
    with (writing if new or _restates(folder, sources) else reading)(folder) as con:
        for source in sources:
            if source.table is not DEFAULTS:
                outcomes.append(_store_file(con, folder, source, new, loaded_at, refused.get(source)))
                continue
            before = DefaultsOnRecord.read(con, folder.stated_settings)
            outcome = _store_file(con, folder, source, new, loaded_at, refused.get(source))
            if outcome.status == "loaded" and outcome.batch_id:
                change = enter_losses(con, before, outcome.batch_id)
                notes = change.warnings if change.held else (*outcome.notes, *change.warnings)
                outcome = replace(outcome, status="held" if change.held else "loaded", notes=notes)
            outcomes.append(outcome)
        # Names and codes come last, so that a file of firms in the same load prevails.
        for at, (source, outcome) in enumerate(zip(sources, outcomes, strict=True)):
            if outcome.batch_id and outcome.rows:
                said = store_details(con, source, new[source], outcome.batch_id, loaded_at)
                outcomes[at] = replace(outcome, notes=(*outcome.notes, *said))
    return outcomes


def check_files(folder: Folder, sources: list[Source], new: dict[Source, Converted]) -> list[LoadedFile]:
    """Say what storing the files would do, for a dry run."""
    with reading(folder) as con:
        return [_outcome(one, new[one], None) if one in new else _unchanged(con, folder, one) for one in sources]


def _restates(folder: Folder, sources: list[Source]) -> bool:
    with reading(folder) as con:
        stated = defaults_period(con)
    return any(stated.restated(source.options) != stated for source in sources)


def _store_file(
    con: Connection,
    folder: Folder,
    source: Source,
    new: dict[Source, Converted],
    loaded_at: datetime,
    refused: Path | None,
) -> LoadedFile:
    if not (batch_id := find_batch(con, source)):
        file = new[source]
        limit_memory(con, len(file.rows.column_names) + len(file.other_columns))
        batch_id = store_batch(con, source, file, loaded_at)
        notes = notes_after_storing(con, source, file, batch_id)
        notes += notes_on_factors(con, folder, source, batch_id)
        return _outcome(source, replace(file, warnings=[*file.warnings, *notes]), batch_id, refused)
    if (before := defaults_period(con)) == (period := before.restated(source.options)):
        return _unchanged(con, folder, source)
    # Only the months are stated again. The rows, loaded again, would undo what later files said of them.
    months = ReadOptions(defaults_from=source.options.defaults_from, defaults_through=source.options.defaults_through)
    amendment = amend_batch(con, batch_id, months, loaded_at)
    said = [f"{word} {day:%Y-%m}" for word, day in (("from", period.first), ("through", period.last)) if day]
    note = f"{source.path} was already loaded. Defaults now count as complete {' '.join(said)}."
    return replace(_outcome(source, None, amendment), status="loaded", rows=0, notes=(note,), amends=batch_id)


def _unchanged(con: Connection, folder: Folder, source: Source) -> LoadedFile:
    batch_id = find_batch(con, source)
    assert batch_id is not None
    return replace(_outcome(source, None, batch_id), notes=tuple(notes_on_unchanged(con, folder, source, batch_id)))


def _outcome(source: Source, file: Converted | None, batch_id: int | None, refused: Path | None = None) -> LoadedFile:
    outcome = LoadedFile(str(source.path), "unchanged", source.table.name, batch_id, sheet=source.options.sheet)
    if file is None:
        return outcome
    shown = [name for name in source.table.names if name in file.rows.column_names]
    refusal = [refusal_note(file, source.table, refused)] if file.refused else []
    return replace(
        outcome,
        status="loaded" if batch_id else "checked",
        rows=len(file.rows),
        notes=(*file.warnings, *refusal),
        refused_rows=len(file.refused),
        refused_file=str(refused) if refused else None,
        read_as=tuple(file.read_as),
        preview=() if batch_id else tuple(file.rows.head(_PREVIEW_ROWS).select(shown).to_pylist()),
    )
