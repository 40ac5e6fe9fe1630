"""Finds a load's files, reads each with the layout that fits it, and checks that every option found a use."""

import hashlib
import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from pdwatch.data.batches import ReadOptions, Source
from pdwatch.data.files.conversion import Converted, convert
from pdwatch.data.files.datasets import parquet_parts
from pdwatch.data.files.discovery import UNNAMED, Found, UnnamedError, discover
from pdwatch.data.files.grid import Grid, source_name
from pdwatch.data.files.headings import Headings, compact
from pdwatch.data.files.industry_returns import is_industry_returns
from pdwatch.data.files.missing import MissingColumnError
from pdwatch.data.files.options import NeedsOption, Pairs, flag
from pdwatch.data.files.pairs import setting
from pdwatch.data.files.readers import FORMATS, is_readable, read_cells
from pdwatch.data.files.recognition import fitting, likely_layout, with_layout
from pdwatch.data.files.source_layouts import PLAIN, Chosen, SourceLayout, resembled
from pdwatch.data.folder import Folder
from pdwatch.data.hashes import sha256
from pdwatch.data.tables import FACTORS, FIRMS, SCORES, STATEMENTS, TABLES
from pdwatch.errors import InputError
from pdwatch.tasks.ingestion.factor_files import known_from, read_industry_returns

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Refusal:
    error: InputError
    found: Found | None = None
    doubt: bool = False
    """Whether it is a doubt about units, which --trust-units would overrule."""


class LoadRefusedError(InputError):
    """Every reason for which a load was refused, and how many files or sheets it had."""

    def __init__(self, refusals: list[Refusal], sources: int = 0) -> None:
        lines = [str(refusal.error) for refusal in refusals]
        lines += ["If the units are right as they are, give --trust-units."] * any(one.doubt for one in refusals)
        super().__init__("\n".join([*lines, "Nothing was loaded."]))
        self.refusals, self.sources = refusals, sources


def find_files(
    paths: Iterable[Path], table: str | None, sheets: Pairs, layout: SourceLayout | None, options: ReadOptions
) -> list[Found]:
    try:
        found = list(discover(paths, table, sheets, layout, options))
        if not any(part.table for part in found):  # A folder's other files may be a source's exports.
            others = {part.path: None for part in found if part.why == UNNAMED and _may_be_export(part.path)}
            rest = [part for part in found if part.path not in others]
            found = [*discover(others, table, sheets, layout, options), *rest]
    except UnnamedError as unnamed:
        raise LoadRefusedError([Refusal(unnamed, Found(unnamed.path, None))]) from None
    except NeedsOption as refusal:
        raise LoadRefusedError([Refusal(refusal)]) from None
    present = [part.sheet.strip() for part in found if part.sheet]
    for name, _ in sheets:
        if name.lower() not in map(str.lower, present):
            listed = f"The sheets are {', '.join(map(repr, present))}" if present else "It is for workbooks"
            raise InputError(f"--sheet names {name!r}, and there is no such sheet. {listed}.")
    return found


def _may_be_export(path: Path) -> bool:
    return is_readable(path) and path.suffix.lower() != ".txt"


def why_skipped(part: Found, why: str) -> str:
    if part.sheet and (why == UNNAMED or part.table):
        return f"{why}; to load it, give {flag('sheet', part.sheet, '<table>')}"
    return why


def _file_hash(path: Path) -> str:
    try:
        if path.is_dir():
            parts = [f"{part.relative_to(path).as_posix()} {_file_hash(part)}" for part in parquet_parts(path)]
            return sha256(os.fsencode("\n".join(parts)))
        with path.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror or error}") from None


def sources_of(found: list[Found], options: ReadOptions) -> dict[Found, Source]:
    tables = {part: part.table for part in found if part.table}
    if not tables:
        raise InputError(f"There is nothing to load. Name {FORMATS} for their tables: {', '.join(TABLES)}.")
    hashes = {path: _file_hash(path) for path in {part.path for part in tables}}
    # Beside statements or factors, --known-on is meant for them, and must not hide a history of prices.
    for_all = not {STATEMENTS, FACTORS} & {*tables.values()}
    sources = {}
    for part, table in tables.items():
        own = replace(options.for_table(table), sheet=part.sheet)
        own = replace(own, known_on=options.known_on) if for_all and table is not FIRMS else own
        sources[part] = Source(part.path, hashes[part.path], table, own)
    return sources


def read_source(
    folder: Folder, source: Source, our_models: set[str], layout: SourceLayout | None, *, unasked: bool
) -> tuple[Source, Converted]:
    """Return the file's rows, and the source with only the options that made a difference to them.

    Without `unasked`, no layout is used but the one that was asked for.
    """
    path, table, options = source.path, source.table, replace(source.options, layout=None)
    name = source_name(path, options.sheet)
    log.info("Reading %s", name)
    if table is FACTORS and is_industry_returns(path):
        file = read_industry_returns(folder, source)
        return replace(source, options=replace(options, **vars(file.used))), file
    blocks = read_cells(path, options.sheet, options.encoding)
    if _file_hash(path) != source.sha256:
        raise InputError(f"{path} changed while it was read. Load it again when it is complete.")
    chosen = _layout_for(source, blocks[0], layout, unasked)
    alike = None if chosen or layout or not unasked else next(iter(resembled(path, blocks[0], table.name)), None)
    options, notes = with_layout(options, path, table, chosen), []
    if alike and (alike.export.rescales or alike.export.in_percent) and options.scale == 1:
        notes = [
            f"{name} looks like an export for {flag('layout', alike.layout.name)}, which would change its units. "
            "It was read without. If that is wrong, withdraw it and load it with that option."
        ]
    if chosen:
        scale = chosen.export.scale if options.scale == 1 else options.scale
        options = replace(options, layout=chosen.layout.identity, scale=ReadOptions(scale).for_table(table).scale)
        why = "" if chosen.layout is layout else ", since its headings match that exactly"
        notes = [f"{name}: read with the layout {chosen.layout.name}{why}. {chosen.export.note}".rstrip()]
    try:
        export = chosen.export if chosen else PLAIN
        file = convert(path, blocks, table, scale=options.scale, our_models=our_models, hints=options, export=export)
    except InputError as refusal:
        # The layout is good advice for missing columns, and for a source's codes among the numbers.
        if alike and isinstance(refusal, MissingColumnError):
            refusal.option = likely_layout(name, path, blocks[0], table, options) or refusal.option
        elif alike and alike.export.rescales and not isinstance(refusal, NeedsOption):
            raise NeedsOption(str(refusal), flag("layout", alike.layout.name)) from None
        raise
    file = known_from(file, options.known_on) if table is not STATEMENTS and options.known_on else file
    options = replace(options, **vars(file.used))
    if table is SCORES and "ead" not in file.rows.column_names:
        options = replace(options, scale=1.0)
    notes += [f"{name}: {column} is set to {value}." for column, value in file.used.values if ":" not in column]
    return replace(source, options=options), replace(file, warnings=[*notes, *file.warnings])


def _layout_for(source: Source, head: Grid, layout: SourceLayout | None, unasked: bool) -> Chosen | None:
    for chosen in fitting(source.path, head, source.table.name, layout):
        # One who has mapped a source's headings already may keep a workspace in the source's own unit.
        own = Headings(source.table, source.options.columns)
        is_mapped = (
            chosen.export.scale != 1 and source.options.columns and not own.missing(own.columns_in(chosen.labels))
        )
        if chosen.layout is layout or (unasked and not is_mapped):
            return chosen
    return None


def check_used(
    said: ReadOptions, layout: SourceLayout | None, sources: list[Source], read: dict[Source, Converted]
) -> list[Refusal]:
    """Return a refusal for each option that can't have done what the user meant, and warn of those that did nothing."""
    refusals: list[InputError] = []
    if layout and sources and not any(source.options.layout == layout.identity for source in sources):
        kinds = " or ".join(dict.fromkeys(export.table or "any table" for export in layout.exports))
        refusals.append(InputError(f"The layout {layout.name} is for {kinds}, and fits none of these files."))
    for name, value in said.values:
        option, users = flag("set", name, value), [one for one in sources if (name, value) in one.options.values]
        if name == "date" and len(tables := sorted({one.table.name for one in users})) > 1:
            refusals.append(
                InputError(f"{option} would date both {' and '.join(tables)}. Name one, as in {tables[0]}.date.")
            )
        elif name == "firm_id" and len({one.path for one in users}) > 1:
            log.warning("%s gives %d files the same firm. If they differ, withdraw them.", option, len(users))
        elif not users and not (own := list(_own_columns(name, read))):
            log.warning("%s made no difference, since none of these files needs it.", option)
        elif not users:
            file, heading = own[0]
            if heading in ("firm_id", "series"):  # In a wide table, the file has no such heading to pass over.
                what = "firms" if heading == "firm_id" else "series; to rename one, give --map HEADING=SERIES"
                refusals.append(InputError(f"Leave out {option}, since {file} names its own {what}."))
            else:
                message = f"{file} has its own column {heading!r}. Leave out {option}, or pass over that column."
                refusals.append(NeedsOption(message, flag("map", heading, "")))
    headings = {compact(heading) for file in read.values() for heading in file.header}
    headings |= {compact(heading) for source in sources for heading, _ in source.options.columns}
    for heading, column in said.columns:
        if compact(heading) not in headings:
            log.warning("%s made no difference, since no file has that heading.", flag("map", heading, column))
    return list(map(Refusal, refusals))


def _own_columns(name: str, read: dict[Source, Converted]) -> Iterable[tuple[str, str]]:
    """Yield each file that has the column which `name` would set, with its heading."""
    for source, file in read.items():
        if found := setting(name, source.table):
            for place, _ in Headings(source.table, source.options.columns).candidates(file.header).get(found[0], []):
                yield file.name, file.header[place]
