"""Loads files as batches, all of them or none."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from pdwatch.data.batches import ReadOptions, Source, defaults_period, find_batch, other_readings
from pdwatch.data.files.comparison import compare
from pdwatch.data.files.conversion import Converted
from pdwatch.data.files.discovery import Found
from pdwatch.data.files.missing import NoTableError
from pdwatch.data.files.options import DATE_ORDERS, DECIMAL_MARKS, PERCENT_COLUMNS, Pairs
from pdwatch.data.files.source_layouts import SourceLayout
from pdwatch.data.files.staging import limit_memory, naming_the_temporary_folder
from pdwatch.data.folder import Folder
from pdwatch.data.tables import DEFAULTS, FACTORS, FIRMS, STATEMENTS
from pdwatch.data.warehouse import reading
from pdwatch.errors import InputError
from pdwatch.months import month_end
from pdwatch.registry.settings_record import enter_settings
from pdwatch.registry.versions import all_versions
from pdwatch.tasks.ingestion.factor_files import NoNewMonthError
from pdwatch.tasks.ingestion.load_notes import notes_before_storing
from pdwatch.tasks.ingestion.sources import (
    LoadRefusedError,
    Refusal,
    check_used,
    find_files,
    read_source,
    sources_of,
    why_skipped,
)
from pdwatch.tasks.ingestion.storing import LoadedFile, check_files, store_files
from pdwatch.tasks.ingestion.waiting import waiting_notices

log = logging.getLogger(__name__)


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
    """Load the files as batches, all of them or none, and say what became of each.

    Without `mappings`, neither the settings' mappings nor an unasked layout apply, as for a feed's files. A `scratch`
    folder is thrown away afterwards, and has neither a ledger nor runs.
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
        outcomes = check_files(folder, plan.sources, plan.new)
    elif scratch:
        plan = _plan(folder, sources, said, layout, mappings, trust_units)
        for note in (note for file in plan.new.values() for note in file.warnings):
            log.warning("%s", note)
        return store_files(folder, plan.sources, plan.new)
    else:
        with folder.locked("load"):
            plan = _plan(folder, sources, said, layout, mappings, trust_units)
            enter_settings(folder)
            outcomes = with_waiting_notices(folder, store_files(folder, plan.sources, plan.new))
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


def with_waiting_notices(folder: Folder, outcomes: list[LoadedFile]) -> list[LoadedFile]:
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


def check_known_on(options: ReadOptions) -> None:
    if options.known_on and options.known_on > date.today():
        raise InputError("--known-on is in the future. Give the day on which you received the statements.")


@dataclass(frozen=True)
class _Plan:
    sources: list[Source]
    new: dict[Source, Converted]
    skipped: list[LoadedFile]


def _skipped(part: Found, why: str) -> LoadedFile:
    return LoadedFile(str(part.path), "skipped", notes=(why_skipped(part, why),), sheet=part.sheet)


def _check_options(sources: list[Source], options: ReadOptions) -> None:
    check_known_on(options)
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
    """Read every file before refusing any, so that one message lists all that needs mending."""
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
    """Return the files that are new, with what a look at the warehouse adds to their warnings; and the doubts."""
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
