"""Says which table each file or sheet is, by its name."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pdwatch.data.files.datasets import is_parquet_folder
from pdwatch.data.files.industry_returns import is_industry_returns
from pdwatch.data.files.readers import FORMATS, check_file, is_readable, is_workbook
from pdwatch.data.files.workbooks import sheet_names
from pdwatch.data.tables import FACTORS, TABLES, Table
from pdwatch.errors import InputError

_UNNAMED = "its name does not say which table it is"


@dataclass(frozen=True)
class Found:
    path: Path
    table: Table | None
    """None if it is to be skipped, for the reason in `why`."""
    sheet: str | None = None
    why: str = ""
    presumed: bool = False
    """A sheet that only its workbook's name, or --table, takes for the table. It may hold notes instead."""


def discover(paths: Iterable[Path], table: str | None) -> Iterator[Found]:
    if table is not None and table not in TABLES:
        raise InputError(f"There is no table {table!r}. The tables are {', '.join(TABLES)}.")
    given = TABLES[table] if table else None
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist.")
        if path.is_dir() and not is_parquet_folder(path):
            for file in sorted(path.iterdir()):
                if (file.is_file() or is_parquet_folder(file)) and not file.name.startswith((".", "~$")):
                    yield from _in_folder(file, given)
            continue
        found = _in_file(path, given)
        if not any(part.table for part in found):
            raise InputError(f"{path}: the name does not say which table it is. Use --table: {', '.join(TABLES)}.")
        yield from found


def table_named(name: str) -> Table | None:
    """The one table whose name is a word of this one, as in `prices_2017-03.csv` or `DailyPrices`."""
    words = re.findall(r"[a-z]+", f"{name} {re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', name)}".lower())
    # In a name such as `macro_factors`, the other word says which table it is.
    named = (set(words) & (set(TABLES) - {FACTORS.name})) or (set(words) & set(TABLES))
    return TABLES[named.pop()] if len(named) == 1 else None


def _in_folder(file: Path, given: Table | None) -> list[Found]:
    if given in (None, FACTORS) and is_industry_returns(file):
        return [Found(file, FACTORS)]
    named = table_named(file.stem)
    if not is_readable(file):
        return [Found(file, None, why=f"only {FORMATS} are read" if given or named else _UNNAMED)]
    if not named and (file.suffix.lower() == ".txt" or not (given or is_workbook(file))):
        return [Found(file, None, why=_UNNAMED)]
    return _in_file(file, given)


def _in_file(file: Path, given: Table | None) -> list[Found]:
    if given in (None, FACTORS) and is_industry_returns(file):
        return [Found(file, FACTORS)]
    check_file(file)
    fallback = given or table_named(file.stem)
    if not is_workbook(file):
        return [Found(file, fallback)]
    sheets = sheet_names(file)
    alone = sum(sheets.values()) == 1
    found = []
    for sheet, visible in sheets.items():
        named = None if alone and given else table_named(sheet)
        if not visible:
            found.append(Found(file, None, sheet, "it is hidden"))
        elif given and named not in (None, given):
            found.append(Found(file, None, sheet, f"--table asks for {given.name} only"))
        else:
            found.append(Found(file, named or fallback, sheet, _UNNAMED, presumed=not named))
    return found
