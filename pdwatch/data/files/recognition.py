"""Recognises a file by its first rows: the layout that fits it, and the table that it is likely to be."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from pdwatch.data.files.grid import Grid
from pdwatch.data.files.headings import Headings, compact
from pdwatch.data.files.layout import find_layout
from pdwatch.data.files.options import Hints, NeedsOption, flag
from pdwatch.data.files.pairs import setting
from pdwatch.data.files.source_layouts import PLAIN, Chosen, SourceLayout, as_asked, matched, resembled
from pdwatch.data.files.supplying import given_heading, supplied_columns
from pdwatch.data.tables import SCORES, TABLES, Table
from pdwatch.errors import InputError

Options = TypeVar("Options", bound=Hints)

_WORDS = {
    "exposures": "loan|tape|book|portfolio|facilit|exposure",
    "statements": "financ|account|balance|income|fundamental|statement",
    "firms": "borrower|obligor|compan|customer|client",
}


def fitting(path: Path, head: Grid, table: str | None, asked: SourceLayout | None) -> list[Chosen]:
    """Return the exports that fit a file, the best first: of the layout asked for, or else those that match exactly."""
    return (as_asked(asked, path, head, table) if asked else []) or matched(path, head, table)


def tables_by_layout(path: Path, head: Grid, asked: SourceLayout | None) -> list[str]:
    """Return the table of the export that fits best, or several if they fit equally well."""
    found = [one for one in fitting(path, head, None, asked) if one.export.table]
    return [*dict.fromkeys(str(one.export.table) for one in found if one.fit == found[0].fit)]


def with_layout(hints: Options, path: Path, table: Table, chosen: Chosen | None) -> Options:
    """Return the options with the layout's own beneath them, so that the user's word stands."""
    if chosen:
        export, said = chosen.export, supplied_columns(table, hints.values)
        values = [pair for pair in export.values(path) if (found := setting(pair[0], table)) and found[0] not in said]
        hints = replace(
            hints,
            columns=(*export.mapping(chosen.labels, Headings(table, hints.columns)), *hints.columns),
            values=(*values, *hints.values),
            percent=tuple(name for name in table.names if name in (*hints.percent, *export.percent)),
            date_order=hints.date_order or export.date_order,
            decimal=hints.decimal or export.decimal,
        )
    mapped = {compact(heading) for heading, _ in hints.columns}
    renamed = [(given_heading(name), name) for name in supplied_columns(table, hints.values) if compact(name) in mapped]
    return replace(hints, columns=(*hints.columns, *renamed))


def options_needed(name: str, path: Path, head: Grid, table: Table, hints: Hints, chosen: Chosen | None) -> str:
    """Return the options that would supply the columns which the file lacks, if it were this table."""
    hints = with_layout(hints, path, table, chosen)
    try:
        find_layout(name, [head], Headings(table, hints.columns), set(), hints, chosen.export if chosen else PLAIN)
    except InputError as refusal:
        return refusal.option if isinstance(refusal, NeedsOption) else ""
    return ""


def likely_layout(name: str, path: Path, head: Grid, table: Table, hints: Hints) -> str | None:
    """Return the options for a file that has the headings which a layout needs, and also some that it doesn't know."""
    for chosen in resembled(path, head, table.name)[:1]:
        return f"{flag('layout', chosen.layout.name)} {options_needed(name, path, head, table, hints, chosen)}"
    return None


def likely_table(path: Path, head: Grid, hints: Hints) -> Table | None:
    """Return the table to suggest, by a layout that the file resembles, or else by its name and its headings."""
    if found := resembled(path, head, None):
        return TABLES[str(found[0].export.table)]
    rows = [head.header] if head.header else [cells[:500] for _, cells in head.select(slice(30)).rows()]
    rows.append([cells[0] for cells in rows if cells])
    scores, name = {}, (head.sheet or path.stem).lower()
    for table in TABLES.values():
        headings = Headings(table, hints.columns)
        columns = max((headings.columns_in(cells) for cells in rows), key=len)
        named = bool(columns and re.search(_WORDS.get(table.name, table.name), name))
        telling = columns - {"firm_id", "date", "period_end", "available_on"}
        if table is SCORES and "ead" in columns and "defaulted" not in columns and re.search(_WORDS["exposures"], name):
            telling = set()  # A loan tape often has each loan's grade or PD.
        # Names and codes also stand beside other tables.
        scores[table.name] = (len(telling) / (5 if table.name == "firms" else 1)) + 1.5 * named
    best, second = sorted(scores.values(), reverse=True)[:2]
    return TABLES[max(scores, key=lambda name: scores[name])] if best > second else None
