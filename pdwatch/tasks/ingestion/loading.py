"""Loads files as batches, all of them or none."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from pdwatch.data.batches import (
    ReadOptions,
    Source,
    amend_batch,
    batch_in_use,
    batch_row,
    defaults_period,
    find_batch,
    other_readings,
    store_batch,
)
from pdwatch.data.files.comparison import compare
from pdwatch.data.files.conversion import Converted
from pdwatch.data.files.discovery import Found
from pdwatch.data.files.missing import NoTableError
from pdwatch.data.files.options import DATE_ORDERS, DECIMAL_MARKS, PERCENT_COLUMNS, Pairs
from pdwatch.data.files.refusals import refusal_note, write_refused
from pdwatch.data.files.source_layouts import SourceLayout
from pdwatch.data.files.staging import limit_memory, naming_the_temporary_folder
from pdwatch.data.folder import Folder
from pdwatch.data.tables import DEFAULTS, FACTORS, FIRMS, STATEMENTS
from pdwatch.data.warehouse import Connection, now, reading, writing
from pdwatch.errors import InputError
from pdwatch.months import month_end
from pdwatch.registry.data_changes import DefaultsOnRecord, enter_losses, enter_withdrawal
from pdwatch.registry.settings_record import enter_settings
from pdwatch.registry.versions import all_versions
from pdwatch.tasks.ingestion.factor_files import NoNewMonthError
from pdwatch.tasks.ingestion.firm_details import note_on_withdrawal, store_details
from pdwatch.tasks.ingestion.load_notes import (
    notes_after_storing,
    notes_before_storing,
    notes_on_factors,
    notes_on_unchanged,
)
from pdwatch.tasks.ingestion.sources import (
    LoadRefusedError,
    Refusal,
    check_used,
    find_files,
    read_source,
    sources_of,
    why_skipped,
)
from pdwatch.tasks.ingestion.waiting import waiting_notices

log = logging.getLogger(__name__)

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


@naming_the_temporary_folder()
def load_files(
    folder: Folder,
    paths: Iterable[Path],
    table: str | None,
    options: ReadOptions,
    *,
    sheets: Pairs = (),
    layout: SourceLayout | None = None,
    mappings: bool = True,
    trust_units: bool = False,
    dry_run: bool = False,
    scratch: bool = False,
) -> list[LoadedFile]:
    """Without `mappings`, neither the settings' mappings nor an unasked layout apply, as for a feed's files.

    A `scratch` folder is thrown away afterwards, and has neither a ledger nor runs.
    """
    said = options
    if mappings:
        load = folder.settings.load
        columns = (*load.columns.items(), *options.columns)
        options = replace(options, columns=columns, firm_ids=tuple(load.firm_ids.items()))
    if layout:
        options = replace(options, layout=layout.identity, encoding=options.encoding or layout.encoding)
    if folder.settings.ratings.master_scale_years == 1:
        options = replace(options, master_scale=tuple(folder.settings.ratings.master_scale.items()))
    found = find_files(paths, table, sheets, layout, options)
    skipped = [_skipped(part, part.why) for part in found if not part.table]
    sources = sources_of(found, options)
    _check_options(list(sources.values()), options)
    _check_defaults_period(folder, options)
    if dry_run:
        plan = _plan(folder, sources, said, layout, mappings, trust_units)
        with reading(folder) as con:
            outcomes = [
                _outcome(source, plan.new[source], None) if source in plan.new else _unchanged(con, folder, source)
                for source in plan.sources
            ]
    elif scratch:
        plan = _plan(folder, sources, said, layout, mappings, trust_units)
        for note in (note for file in plan.new.values() for note in file.warnings):
            log.warning("%s", note)
        return _store(folder, plan)
    else:
        with folder.locked("load"):
            plan = _plan(folder, sources, said, layout, mappings, trust_units)
            enter_settings(folder)
            outcomes = _with_waiting(folder, _store(folder, plan))
    for outcome in outcomes:
        for note in outcome.notes:
            log.warning("%s", note)
    if options.known_on and (
        undated := {one.table.name for one in plan.new if not one.options.known_on} - {FIRMS.name}
    ):
        log.warning("--known-on was not applied to %s. To date them too, load them apart.", ", ".join(sorted(undated)))
    if not options.defaults_through and any(source.table is DEFAULTS for source in plan.new):
        with reading(folder) as con:
            stated = defaults_period(con).last
        if stated:
            log.warning("Defaults still count as complete only through %s. See --defaults-through.", f"{stated:%Y-%m}")
    return outcomes + plan.skipped + skipped


def amend_batches(folder: Folder, batches: Iterable[int], options: ReadOptions) -> list[LoadedFile]:
    """Say when batches of statements were received, or that they were corrections, without their files."""
    said = ReadOptions(correction=options.correction, known_on=options.known_on)
    if said == ReadOptions() or said != options:
        raise InputError("--batch takes --known-on or --correction, and no other option.")
    _check_known_on(said)
    outcomes = []
    with folder.locked("load"), writing(folder) as con:
        for batch in dict.fromkeys(batches):
            file, table = batch_in_use(con, batch)
            if table is not STATEMENTS:
                raise InputError(f"Batch {batch} is of {table.name}, and --batch is for statements.")
            how = [f"as received by {said.known_on}"] * bool(said.known_on) + ["as corrections"] * said.correction
            note = f"The statements of batch {batch} now count {' and '.join(how)}."
            amendment = amend_batch(con, batch, said, now())
            outcomes.append(LoadedFile(file, "loaded", table.name, amendment, 0, (note,), amends=batch))
    outcomes = _with_waiting(folder, outcomes)
    for note in (note for outcome in outcomes for note in outcome.notes):
        log.warning("%s", note)
    return outcomes


def _with_waiting(folder: Folder, outcomes: list[LoadedFile]) -> list[LoadedFile]:
    """Tell, with the last file of statements or factors, of any that the next run can't use."""
    last = next((one for one in reversed(outcomes) if one.table in (STATEMENTS.name, FACTORS.name)), None)
    return [replace(one, notes=(*one.notes, *waiting_notices(folder))) if one is last else one for one in outcomes]


def _check_defaults_period(folder: Folder, options: ReadOptions) -> None:
    if not (options.defaults_from or options.defaults_through):
        return
    with reading(folder) as con:
        period = defaults_period(con).restated(options)
    if (period.first or date.min) > (period.last or date.max):
        raise InputError(
            f"The defaults can't be complete from {period.first:%Y-%m} and only through {period.last:%Y-%m}. "
            "Give --defaults-from and --defaults-through together."
        )


def _check_known_on(options: ReadOptions) -> None:
    if options.known_on and options.known_on > date.today():
        raise InputError("--known-on is in the future. Give the day on which you received the statements.")


def withdraw(folder: Folder, batch_id: int) -> dict[str, object]:
    with folder.locked("withdraw"):
        enter_settings(folder)
        with writing(folder) as con:
            change, batch = enter_withdrawal(con, batch_id, folder.stated_settings), batch_row(con, batch_id)
            kept = note_on_withdrawal(con, batch_id)
    for warning in (*change.warnings, *kept):
        log.warning("%s", warning)
    return batch


@dataclass(frozen=True)
class _Plan:
    sources: list[Source]
    new: dict[Source, Converted]
    skipped: list[LoadedFile]


def _skipped(part: Found, why: str) -> LoadedFile:
    return LoadedFile(str(part.path), "skipped", notes=(why_skipped(part, why),), sheet=part.sheet)


def _check_options(sources: list[Source], options: ReadOptions) -> None:
    _check_known_on(options)
    if not (math.isfinite(options.scale) and options.scale > 0):
        raise InputError("--scale must be above 0, such as 1000 for amounts in thousands.")
    for option, month in (("--defaults-from", options.defaults_from), ("--defaults-through", options.defaults_through)):
        if month and month > month_end(date.today()):
            which = "first" if option == "--defaults-from" else "last"
            raise InputError(f"{option} is in the future. Give the {which} month whose defaults you know.")
        if month and not any(source.table is DEFAULTS for source in sources):
            raise InputError(f"{option} needs a defaults file. One with only its column names will do.")
    if options.correction and not any(source.options.correction for source in sources):
        raise InputError("--correction is for statements. In other tables a later row with the same key corrects.")
    if options.model is not None and not any(source.options.model for source in sources):
        raise InputError("--model needs a name, and a scores file to give it to.")
    if options.date_order not in (None, *DATE_ORDERS):
        raise InputError(f"--date-order is one of {', '.join(DATE_ORDERS)}: the order of day, month and year.")
    if options.decimal not in (None, *DECIMAL_MARKS):
        raise InputError("--decimal is point, for 1,234.5, or comma, for 1.234,5.")
    for name in options.percent:
        if name not in PERCENT_COLUMNS or not any(name in source.options.percent for source in sources):
            raise InputError(f"--percent {name}: name a column of these files, out of {', '.join(PERCENT_COLUMNS)}.")


def _plan(
    folder: Folder,
    sources: dict[Found, Source],
    said: ReadOptions,
    layout: SourceLayout | None,
    mappings: bool,
    trust_units: bool,
) -> _Plan:
    """Every file is read before any is refused, so that one message lists all that needs mending."""
    with reading(folder) as con:
        ours = {version.model for version in all_versions(con)}
        loaded = {source for source in sources.values() if find_batch(con, source)}
    settled, read, refusals, tableless, nothing_new = {}, {}, [], {}, []
    for part, source in sources.items():
        try:
            if source not in loaded:
                source, converted = read_source(folder, source, ours, layout, unasked=mappings)
                read[source] = converted
            settled[source] = part
        except NoNewMonthError as why:
            nothing_new.append(LoadedFile(str(source.path), "unchanged", FACTORS.name, notes=(str(why),)))
        except InputError as refusal:
            if part.presumed and isinstance(refusal, NoTableError):
                tableless[part] = Refusal(refusal, part)
            else:
                refusals.append(Refusal(refusal, part))
    with_tables = {part.path for part in sources if part not in tableless}
    refusals += [refusal for part, refusal in tableless.items() if part.path not in with_tables]
    refusals = refusals or check_used(said, layout, list(settled), read)
    new, doubts = _compared(folder, read, trust_units)
    refusals += [Refusal(InputError(doubt), settled[source], doubt=True) for source, doubt in doubts]
    if refusals:
        raise LoadRefusedError(refusals, len(sources) - len(tableless))
    skipped = [_skipped(part, "it does not have the table's headings") for part in tableless]
    return _Plan(list(settled), new, nothing_new + skipped)


def _compared(
    folder: Folder, read: dict[Source, Converted], trust_units: bool
) -> tuple[dict[Source, Converted], list[tuple[Source, str]]]:
    """The files that are new, with what a look at the warehouse adds to their warnings; and the doubts."""
    new, doubts = {}, []
    with reading(folder) as con:
        limit_memory(con)
        read = {source: file for source, file in read.items() if not find_batch(con, source)}
        signs = compare(con, [(source.table, file) for source, file in read.items()], [s.sha256 for s in read])
        for (source, file), found in zip(read.items(), signs, strict=True):
            warnings = [*file.warnings, *found.warnings, *notes_before_storing(con, source, file)]
            if trust_units:
                warnings += [*file.doubts, *found.doubts]
            else:
                doubts += [(source, doubt) for doubt in (*file.doubts, *found.doubts)]
            warnings += [
                f"{file.name} is also batch {batch}, read in another way. If that was wrong, withdraw it."
                for batch in other_readings(con, source)
            ]
            new[source] = replace(file, warnings=warnings)
    return new, doubts


def _store(folder: Folder, plan: _Plan) -> list[LoadedFile]:
    # The refused rows are on disk before the others are committed, so that no crash can lose them.
    refused = {
        source: write_refused(folder.reports, source.path, source.sha256, source.options.sheet, file)
        for source, file in plan.new.items()
        if file.refused
    }
    loaded_at, outcomes = now(), []
    with (writing if plan.new or _restates(folder, plan.sources) else reading)(folder) as con:
        for source in plan.sources:
            if source.table is not DEFAULTS:
                outcomes.append(_store_file(con, folder, source, plan, loaded_at, refused.get(source)))
                continue
            before = DefaultsOnRecord.read(con, folder.stated_settings)
            outcome = _store_file(con, folder, source, plan, loaded_at, refused.get(source))
            if outcome.status == "loaded" and outcome.batch_id:
                change = enter_losses(con, before, outcome.batch_id)
                notes = change.warnings if change.held else (*outcome.notes, *change.warnings)
                outcome = replace(outcome, status="held" if change.held else "loaded", notes=notes)
            outcomes.append(outcome)
        # Names and codes come last, so that a file of firms in the same load prevails.
        for at, (source, outcome) in enumerate(zip(plan.sources, outcomes, strict=True)):
            if outcome.batch_id and outcome.rows:
                said = store_details(con, source, plan.new[source], outcome.batch_id, loaded_at)
                outcomes[at] = replace(outcome, notes=(*outcome.notes, *said))
    return outcomes


def _restates(folder: Folder, sources: list[Source]) -> bool:
    with reading(folder) as con:
        stated = defaults_period(con)
    return any(stated.restated(source.options) != stated for source in sources)


def _store_file(
    con: Connection, folder: Folder, source: Source, plan: _Plan, loaded_at: datetime, refused: Path | None
) -> LoadedFile:
    if not (batch_id := find_batch(con, source)):
        file = plan.new[source]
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
