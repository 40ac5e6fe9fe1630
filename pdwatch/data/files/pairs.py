"""Reads and checks the options that are written NAME=VALUE: --set, --map and --sheet."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from pdwatch.data.feeds.series import SERIES
from pdwatch.data.files.headings import compact, mapped_to
from pdwatch.data.files.options import Pairs
from pdwatch.data.tables import TABLES, Table
from pdwatch.errors import InputError

Said: TypeAlias = Mapping[str, object] | str | Iterable[str]
"""As `{"Balance": "ead"}`, or as on the command line: `"Balance=ead"`, alone or in a list."""

_FORMS = {"set": "COLUMN=VALUE", "map": "HEADING=COLUMN", "sheet": "NAME=TABLE"}
_SET = re.compile(r"(?:(?P<table>\w+)\.)?(?P<column>\w+)(?::(?P<firm>.+))?")


def read_pairs(option: str, said: Said) -> Pairs:
    if isinstance(said, Mapping):
        parts = [(str(name), "=", "" if value is None else str(value)) for name, value in said.items()]
    else:
        # A heading or a sheet's name may hold an equals sign, and so may a value.
        split = str.partition if option == "set" else str.rpartition
        parts = [split(text, "=") for text in ([said] if isinstance(said, str) else said)]
    pairs: dict[str, tuple[str, str]] = {}
    for name, sign, value in parts:
        given, pair = f"--{option} {name + sign + value!r}", (name.strip(), value.strip())
        if not (sign and pair[0]):
            raise InputError(f"{given} is not in the form {_FORMS[option]}.")
        check_filled(given, pair[0] if pair[0] == "<heading>" else pair[1])
        if pairs.setdefault(compact(name) if option == "map" else pair[0], pair)[1] != pair[1]:
            raise InputError(f"--{option} gives {pair[0]!r} twice, with different values. Keep one.")
    return tuple(pairs.values())


def check_filled(option: str, value: str) -> None:
    """Refuse the blank of a suggested command, which was run as it was printed."""
    if re.fullmatch("<.*>", value):
        raise InputError(f"{option}: put your own value in place of {value}.")


def check_encoding(encoding: str | None) -> None:
    check_filled("--encoding", encoding or "")
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"The encoding {encoding!r} is unknown. Give one such as cp1252 or utf-16.") from None


def check_table(table: str) -> None:
    if table not in TABLES:
        raise InputError(f"There is no table {table!r}. The tables are {', '.join(TABLES)}.")


def check_map(pairs: Iterable[tuple[str, str]]) -> None:
    for heading, target in pairs:
        if target and target not in SERIES and not any(mapped_to(target, table) for table in TABLES.values()):
            raise InputError(
                f"{target!r}, given for the heading {heading!r}, is not a column of any table. "
                "The heading comes first, as in --map Balance=ead, and docs/tables.md lists the columns."
            )


def check_set(pairs: Iterable[tuple[str, str]]) -> None:
    for name, value in pairs:
        if not any(setting(name, table) for table in TABLES.values()):
            raise InputError(f"{name!r} can't be set, since it is not a column of any table. See docs/tables.md.")
        if not value:
            raise InputError(f"{name!r} is set to nothing. Give it a value.")


def setting(name: str, table: Table) -> tuple[str, str | None] | None:
    """Return the column and the firm that `date`, `exposures.date` or `shares:KELP` sets in this table, if any."""
    found = _SET.fullmatch(name)
    if not found or found["table"] not in (None, table.name) or found["column"] not in table.names:
        return None
    if found["firm"] and (not table.has_firms or found["column"] == "firm_id"):
        return None
    return found["column"], found["firm"]
