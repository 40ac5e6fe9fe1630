"""Refuses a file that lacks a column, with the options that are likely to supply it."""

import calendar
import re
from collections.abc import Sequence
from pathlib import Path

from pdwatch.data.files.headings import Headings, plain_name
from pdwatch.data.files.options import NeedsOption, flag
from pdwatch.data.tables import EXPOSURES, MACRO, TABLES

_LIKELY = {
    "firm_id": r"(borrower|obligor|customer|client|counterparty|company|firm|issuer|entity)(_?(name|no|nr|code|ref))?|"
    r"name|isin|cusip|lei|cif|permno|gvkey",
    "date": r"(?!.*(matur|orig|start|open|next|due|cure|birth|expir))(.*_)?(date|dt|day|as_at|period)(_.*)?",
    "exposures.date": r"as_at(_date)?|(tape|cut_off|position|balance|data|extract)_date",
    "period_end": r"(?!.*(fil|publi|restat))(.*_)?(date|period)(_.*)?",
    "ead": r"(?!.*(orig|limit|undrawn))(.*_)?(balance|bal|outstanding|drawn|exposure|principal)(_.*)?|amount",
    "spread_bp": r"(px_)?(last|mid|close)(_.*)?|price|5y|(?!.*(bid|ask|offer)).*spread.*",
    "close": r"(px_)?last(_price)?|close_last|prc",
    "shares": r".*shares.*",
}
_UNKNOWN = {"firm_id": "<firm>", "date": "<YYYY-MM-DD>", "period_end": "<YYYY-MM-DD>", "series": "<name>"}
_UNKNOWN |= {"shares": "<number>"}
"""The columns that may well be the same in every row."""


class MissingColumnError(NeedsOption):
    """The file has some of the table's headings, but not all that it needs."""


class NoTableError(MissingColumnError):
    """No row of the grid has any of the table's headings, as on a sheet of notes."""


def check_complete(
    name: str,
    header: list[str],
    headings: Headings,
    supplied: set[str],
    *,
    firms: Sequence[str] = (),
    turned: bool = False,
) -> None:
    """Refuse a header that lacks a column. `firms` are those of a wide table, of which each has its own shares."""
    columns = set(headings.candidates(header))
    missing = headings.missing(columns | supplied)
    if missing == ["model"]:
        message = f"{name} has no column `model`. Say whose scores these are with --model NAME."
        raise MissingColumnError(message, "--model '<name>'")
    if not missing:
        return
    spare = [heading for heading in header if heading and not headings.matches(heading) and not headings.entry(heading)]
    wanted = [one for one in missing if " " not in one] + _one_of(headings, columns | supplied, spare)
    options = [_option(name, column, headings, spare, firms) for column in wanted]
    listed = ", ".join(heading[:40] for heading in header[:30] if heading)
    these = "It is turned on its side, and its rows" if turned else "The headings"
    raise (MissingColumnError if len(columns) > 1 or turned else NoTableError)(
        f"{name}: the table {headings.table.name} needs the column {', '.join(missing)}. {these} are: {listed}. "
        "Rename one, or map it with --map or under [load] columns in the settings, or give its value with --set.",
        " ".join(options),
    )


def _one_of(headings: Headings, columns: set[str], spare: list[str]) -> list[str]:
    """Return what is missing of the nearest of the table's alternatives, such as `close` and `shares`."""
    likely = columns | {column for column in _LIKELY if _likely(column, spare)}
    groups = headings.table.needs_one_of or ((),)
    if any({*group} <= columns for group in groups):
        return []
    return [column for column in max(groups, key=lambda group: len({*group} & likely)) if column not in columns]


def _likely(column: str, spare: list[str]) -> str | None:
    return next((heading for heading in spare if re.fullmatch(_LIKELY.get(column, "-"), plain_name(heading))), None)


def _option(name: str, column: str, headings: Headings, spare: list[str], firms: Sequence[str]) -> str:
    table = headings.table
    heading = _likely(f"exposures.{column}" if table is EXPOSURES and column == "date" else column, spare)
    if heading is None and column not in _UNKNOWN and column != "model" and len(spare) == 1:
        heading = spare[0]
    if heading is not None:
        spare.remove(heading)
        return flag("map", heading, column)
    if column == "model":
        return "--model '<name>'"
    if column == "shares" and len(firms) > 1:
        return " ".join(flag("set", f"shares:{firm}", "<number>") for firm in firms[:20])
    if column in _UNKNOWN:
        return flag("set", column, _from_name(name, column, table is MACRO) or _UNKNOWN[column])
    return flag("map", "<heading>", column)


def _from_name(name: str, column: str, macro: bool) -> str | None:
    """Return the date in `exposures_2024-03.csv`, or the ticker in `prices_KELP.csv`."""
    stem = Path(name.split(", sheet ")[0]).stem
    if column == "date" and not macro:
        found = re.search(r"(?<!\d)(20\d\d)[-_]?(0[1-9]|1[0-2])(?:[-_]?([0-3]\d))?(?!\d)", stem)
        return found and f"{found[1]}-{found[2]}-{found[3] or calendar.monthrange(int(found[1]), int(found[2]))[1]}"
    rest = [word for word in re.split("[_ ]", stem) if word.lower() not in TABLES]
    return rest[0] if column == "firm_id" and len(rest) == 1 and re.fullmatch(r"[A-Z][A-Z\d.-]{0,9}", rest[0]) else None
