"""Says which table each file or sheet is, by its name, by what the user says, or by its layout."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pdwatch.data.files.datasets import is_parquet_folder
from pdwatch.data.files.grid import source_name
from pdwatch.data.files.industry_returns import is_industry_returns
from pdwatch.data.files.options import NO_HINTS, Hints, NeedsOption, Pairs, flag
from pdwatch.data.files.pairs import check_table
from pdwatch.data.files.readers import FORMATS, check_file, is_readable, is_workbook, read_head
from pdwatch.data.files.recognition import fitting, likely_layout, likely_table, options_needed, tables_by_layout
from pdwatch.data.files.source_layouts import SourceLayout
from pdwatch.data.files.workbooks import sheet_names
from pdwatch.data.tables import FACTORS, TABLES, Table
from pdwatch.errors import InputError

UNNAMED = "its name does not say which table it is"


@dataclass(frozen=True)
class Found:
    path: Path
    table: Table | None
    """None if it is to be skipped, for the reason in `why`."""
    sheet: str | None = None
    why: str = ""
    presumed: bool = False
    """A sheet that only its workbook's name, or --table, takes for the table. It may hold notes instead."""

    @property
    def name(self) -> str:
        return source_name(self.path, self.sheet)


class UnnamedError(NeedsOption):
    """Nothing says which table a file is."""

    def __init__(self, path: Path, option: str) -> None:
        super().__init__(
            f"{path}: the name does not say which table it is, so there is nothing to load. Use --table, or --sheet "
            f"for each sheet of a workbook. The tables are {', '.join(TABLES)}.",
            option,
        )
        self.path = path


@dataclass(frozen=True)
class _Said:
    table: Table | None
    sheets: dict[str, str]
    layout: SourceLayout | None
    hints: Hints


def discover(
    paths: Iterable[Path],
    table: str | None,
    sheets: Pairs = (),
    layout: SourceLayout | None = None,
    hints: Hints = NO_HINTS,
) -> Iterator[Found]:
    if table is not None:
        check_table(table)
    named = {sheet.strip().lower(): table for sheet, table in (*(layout.sheets if layout else ()), *sheets)}
    said = _Said(TABLES[table] if table else None, named, layout, hints)
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        if path.is_dir() and not is_parquet_folder(path):
            for file in sorted(path.iterdir()):
                if (file.is_file() or is_parquet_folder(file)) and not file.name.startswith((".", "~$")):
                    yield from _in_folder(file, said)
            continue
        found = _in_file(path, said)
        if not layout and not any(part.table for part in found):
            found = [_by_layout(part, said) for part in found]
        if not any(part.table for part in found):
            raise UnnamedError(path, _likely_options([part for part in found if part.why == UNNAMED], said))
        yield from found


def table_named(name: str) -> Table | None:
    """Return the one table whose name is a word of this one, as in `prices_2017-03.csv` or `DailyPrices`."""
    words = re.findall(r"[a-z]+", f"{name} {re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', name)}".lower())
    # In a name such as `macro_factors`, the other word says which table it is.
    named = (set(words) & (set(TABLES) - {FACTORS.name})) or (set(words) & set(TABLES))
    return TABLES[named.pop()] if len(named) == 1 else None


def _in_folder(file: Path, said: _Said) -> list[Found]:
    given = said.table
    if given in (None, FACTORS) and is_industry_returns(file):
        return [Found(file, FACTORS)]
    named = table_named(file.stem)
    if not is_readable(file):
        return [Found(file, None, why=f"only {FORMATS} are read" if given or named else UNNAMED)]
    if not named and file.suffix.lower() == ".txt":
        # It may be a README. So it counts only if it has the headings that the layout needs.
        head = read_head(file, None, said.hints.encoding) if said.layout else None
        if not (head and any(one.fit[0] for one in fitting(file, head, None, said.layout))):
            return [Found(file, None, why=UNNAMED)]
    if not (named or given or said.layout or is_workbook(file)):
        return [Found(file, None, why=UNNAMED)]
    return _in_file(file, said)


def _in_file(file: Path, said: _Said) -> list[Found]:
    given = said.table
    if given in (None, FACTORS) and is_industry_returns(file):
        return [Found(file, FACTORS)]
    check_file(file)
    fallback = given or table_named(file.stem)
    found = _sheets(file, fallback, said) if is_workbook(file) else [Found(file, fallback, why=UNNAMED)]
    return [_by_layout(part, said) for part in found] if said.layout else found


def _sheets(file: Path, fallback: Table | None, said: _Said) -> list[Found]:
    sheets, given = sheet_names(file), said.table
    alone = sum(sheets.values()) == 1
    found = []
    for sheet, visible in sheets.items():
        named = None if alone and given else table_named(sheet)
        if (table := said.sheets.get(sheet.strip().lower())) is not None:
            found.append(Found(file, TABLES.get(table), sheet, "it was left out, as asked"))
        elif not visible:
            found.append(Found(file, None, sheet, "it is hidden"))
        elif given and named not in (None, given):
            found.append(Found(file, None, sheet, f"--table asks for {given.name} only"))
        else:
            found.append(Found(file, named or fallback, sheet, UNNAMED, presumed=not named))
    return found


def _by_layout(part: Found, said: _Said) -> Found:
    if part.table or part.why != UNNAMED:
        return part
    tables = tables_by_layout(part.path, read_head(part.path, part.sheet, said.hints.encoding), said.layout)
    return replace(part, table=TABLES[tables[0]]) if len(tables) == 1 else part


def _likely_options(parts: list[Found], said: _Said) -> str:
    """Return the options that are likely to load these sheets, or this file: the tables, and what each lacks."""
    options = []
    for part in parts:
        path, hints = part.path, said.hints
        head = read_head(path, part.sheet, hints.encoding)
        if len(parts) == 1 and (tables := tables_by_layout(path, head, said.layout)):
            return " | ".join(flag("table", table) for table in tables)
        if table := likely_table(path, head, hints):
            chosen = next(iter(fitting(path, head, table.name, said.layout)), None)
            lacking = None if chosen or said.layout else likely_layout(part.name, path, head, table, hints)
            options += [
                flag("sheet", str(part.sheet), table.name) if len(parts) > 1 else flag("table", table.name),
                lacking or options_needed(part.name, path, head, table, hints, chosen),
            ]
    return " ".join(options) or "--table '<table>'"
