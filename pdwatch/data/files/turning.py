"""Statements with their items in rows, and how they are turned so that each item is a column."""

import re
from dataclasses import dataclass, replace

import pyarrow as pa

from pdwatch.data.files.dates import is_date
from pdwatch.data.files.grid import TYPED, Grid, as_text, unused_note
from pdwatch.data.files.headings import Headings, compact
from pdwatch.data.files.shapes import Head, spanned
from pdwatch.data.tables import STATEMENT_ITEMS
from pdwatch.errors import InputError

MOST_ROWS = 200_000
"""Such a table is read whole."""
_MOST_ITEMS = 2_000


@dataclass(frozen=True)
class Turning:
    row: int
    """The row of headings, counted in the head."""
    header: list[str]
    items: int
    """The place of the column that names the items."""
    amounts: dict[int, str | None]
    """Each column of amounts, with the period that heads it, unless the rows give their own."""
    keys: list[int]
    """The columns that say whose statement a row is part of."""
    headings: Headings
    firms: dict[int, str]
    """The firm that heads each column of amounts, where they are of several."""

    def apply(self, name: str, body: Grid) -> tuple[list[str], Grid]:
        """Return the new headings and rows. Each row has the number of the first one that it was made from."""
        columns = [as_text(cells).to_pylist() for cells in body.columns]
        positions: dict[tuple[str, ...], int] = {}
        items: dict[str, dict[tuple[str, ...], str]] = {}
        for position, *cells in zip(body.positions.to_pylist(), *columns, strict=True):
            cells = [cell or "" for cell in cells] + [""] * len(self.header)
            if body.kind == "text" and any(cells[len(self.header) :]):
                raise InputError(f"{name}, row {position} has more cells than headings. Put quotes around `1,234`.")
            item = cells[self.items].removeprefix(TYPED)
            for place, period in self.amounts.items():
                if item and cells[place] and not (self.firms and self.headings.columns_in([item]) == {"firm_id"}):
                    statement = (*(cells[key] for key in self.keys), *filter(None, [period, self.firms.get(place)]))
                    positions.setdefault(statement, position)
                    # An item that comes again with another amount becomes a second column, and is judged as one.
                    own = item
                    while items.setdefault(own, {}).setdefault(statement, cells[place]) != cells[place]:
                        own += " "
            if len(items) > _MOST_ITEMS:
                raise InputError(f"{name} has over {_MOST_ITEMS:,} items, which is the limit. Remove some.")
        # Under headings such as FY2022, a row may give the day on which each period ended.
        period = "year" if "period_end" in self.headings.columns_in(list(items)) else "period_end"
        header = [self.header[key] for key in self.keys] + [period] * any(self.amounts.values())
        header += ["firm_id"] * bool(self.firms)
        turned = [[statement[place] for statement in positions] for place in range(len(header))]
        turned += [[amounts.get(statement, "") for statement in positions] for amounts in items.values()]
        return header + [item.rstrip() for item in items], replace(
            body,
            positions=pa.chunked_array([list(positions.values())], pa.int64()),
            columns=[pa.chunked_array([cells], pa.string()) for cells in turned],
        )

    def notes(self, name: str) -> list[str]:
        taken = {self.items, *self.amounts, *self.keys}
        unused = [heading for place, heading in enumerate(self.header) if heading and place not in taken]
        notes = [f"{name}: read with its items in rows, as a table turned on its side."]
        return notes + unused_note(name, unused)


def find_turning(head: Head) -> Turning | None:
    """Return how to turn the table, if one of its first columns lists several items and no row of headings does."""
    headings, items_in_all = head.headings, {*STATEMENT_ITEMS}
    listed = [
        (at, place)
        for at, cells in enumerate(head.rows)
        for place, cell in enumerate(cells[:12])
        if headings.columns_in([cell]) & items_in_all
    ]
    if len(listed) < 2 or len({at for at, _ in listed}) < len(listed):
        return None
    first, items = listed[0]
    named = (row for row in head.rows[:first] if headings.columns_in(row[items : items + 1]) == {"firm_id"})
    names = spanned([""] * (items + 1) + next(named, [])[items + 1 :], max(map(len, head.rows)))
    found = []
    for at, header in enumerate(head.rows[: min(first, head.candidates)]):
        columns = [headings.columns_in([heading]) for heading in header]
        amounts: dict[int, str | None] = {
            place: heading for place, heading in enumerate(header) if place > items and _is_period(heading)
        }
        if amounts and columns[items] - {"period_end"}:  # a row of filing dates
            continue
        values = [place for place, heading in enumerate(header) if compact(heading) in ("value", "amount")]
        amounts = amounts or dict.fromkeys(values if len(values) == 1 else [])
        keys = [
            place
            for place, heading in enumerate(header)
            if place != items and place not in amounts and (columns[place] or _qualifies(heading))
        ]
        if amounts:
            firms = {place: names[place] for place in amounts if names[place]}
            several = firms.keys() == amounts.keys() and len({*firms.values()}) > 1
            found.append(Turning(at, header, items, amounts, keys, headings, firms if several else {}))
    return max(found, key=lambda turning: len(turning.amounts), default=None)


def _qualifies(heading: str) -> bool:
    """Say whether a column may change what the amounts mean, and so must be carried to the turned table."""
    return bool(
        re.search(
            "currency|ccy|unit|scale|period|quarter|freq|consol|name|naics|sic|sector|country|industry", heading.lower()
        )
    )


def _is_period(heading: str) -> bool:
    year = re.fullmatch(r"(?i)([qh][1-4]\W?)?((fy ?)?(19|20)\d\d|fy ?\d\d)(\W?[qh][1-4])?", heading)
    return bool(year) or (is_date(heading) and not re.fullmatch(r"\d{5}(\.\d+)?", heading))
