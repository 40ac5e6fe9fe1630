"""Finds the table in a grid: its headings, and the rows that are not titles, totals or notes."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files import limits
from pdwatch.data.files.grid import Grid, Row, cell_at, has_text, whole
from pdwatch.data.files.headings import Headings
from pdwatch.data.files.missing import NoTableError, check_complete
from pdwatch.data.files.numbers import survey
from pdwatch.data.files.options import NO_HINTS, Hints, Pairs
from pdwatch.data.files.shapes import TOTAL, Head, Stacking, find_stacking, joined_headings, only_units
from pdwatch.data.files.source_layouts import PLAIN, Export
from pdwatch.data.files.spool import Derived, Spool
from pdwatch.data.files.supplying import Supplying, supplied_columns
from pdwatch.data.files.turning import MOST_ROWS, Turning, find_turning
from pdwatch.data.tables import MACRO, PRICES, STATEMENTS

_SUMMARY = re.compile(r"(?i)(sum|average|mean|count):?$")
"""Tickers too, so they mark a footer only where a date is missing."""
_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?)\s*:|(generated|exported|printed|created|end of|page|copyright) |[*#©] |```|"
    r"\(?[\d,]+ (rows?|records?)\b"
)


@dataclass(frozen=True)
class Refused:
    position: int
    cause: str
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    header: list[str]
    body: Grid
    """One column for each heading."""
    titles: list[str] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    """By column, from a row of units under the headings."""
    header_row: int | None = None
    wide: bool = False
    """Whether its columns were headed only by names, so that `header` is ours and not the file's."""
    mapped: Pairs = ()
    """The mappings of headings that `header` no longer has."""
    values: Pairs = ()
    """The columns that were set, in this block or an earlier one."""
    misshapen: list[Refused] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def find_layout(
    name: str,
    blocks: Sequence[Grid],
    headings: Headings,
    supplied: set[str],
    hints: Hints = NO_HINTS,
    export: Export = PLAIN,
) -> Sequence[Layout]:
    """Return the table's part in each block, with a row for each record. Its shape is decided from the first block.

    `supplied` are the columns that will be added later, which the file therefore need not have.
    """
    grid, table = blocks[0], headings.table
    rows = list(grid.select(slice(limits.HEADER_ROWS)).rows())
    if grid.header is not None:
        rows.insert(0, (0, grid.header))
    if not rows:
        raise NoTableError(f"{name} is empty. It needs at least a row of column names.")
    supplied = supplied | supplied_columns(table, hints.values)
    vouched = export is not PLAIN or bool(hints.series) or bool({"series", "firm_id"} & supplied)
    head = Head(name, [cells for _, cells in rows], 1 if grid.header else len(rows), blocks, headings, vouched)
    found = [headings.columns_in(cells[:500]) for cells in head.rows[: head.candidates]]
    complete = [not headings.missing(columns | supplied | {"model"}) for columns in found]
    at = max(range(len(found)), key=lambda index: (complete[index], len(found[index])))
    is_long = complete[at] if table is MACRO else not headings.missing(found[at] | {"model"})
    quoted = "value" if table is MACRO else "close" if table is PRICES and "shares" in supplied else table.wide
    parts: Iterable[Layout]
    stacking = None
    if turning := find_turning(head) if table is STATEMENTS else None:
        parts = [_turned(head, rows, turning)]
        header = parts[0].header
        check_complete(name, header, headings, supplied, turned=True)
    elif stacking := None if is_long else find_stacking(head, quoted):
        parts, header = _stacked(head, rows, stacking), stacking.header
        headings = Headings(table) if stacking.plain else headings
        check_complete(name, header, headings, supplied, firms=[firm for firm, _ in stacking.groups])
    else:
        at, header = _joined(head, at)
        check_complete(name, header, headings, supplied)
        places = headings.places(header)
        dated, firm = places.get("date", places.get("period_end")), places.get("firm_id")
        parts = _parts(head, _below(grid, rows, at, header), dated, firm)
    if hints.values or export is not PLAIN or (stacking and table is MACRO):
        parts = _supplied(parts, Supplying(name, header, headings, hints, export, bool(stacking)))
    return parts if isinstance(parts, Sequence) else Spool(parts)


def _joined(head: Head, at: int) -> tuple[int, list[str]]:
    """Return the last row of headings and the headings, of which two rows may together name more columns than one."""
    choices = [(at, head.rows[at])]
    for last in range(max(at, 1), min(at + 2, head.candidates)):
        if header := joined_headings(head.rows[last - 1], head.rows[last], head.headings):
            choices.append((last, header))
    return max(choices, key=lambda choice: len(head.headings.columns_in(choice[1])))


def _below(grid: Grid, rows: list[Row], at: int, header: list[str]) -> Layout:
    if grid.header is not None:
        return Layout(header, grid)
    titles = [" ".join(filter(None, cells)) for _, cells in rows[:at]]
    return Layout(header, grid.select(slice(at + 1, None)), titles, header_row=rows[at][0])


def _parts(head: Head, layout: Layout, dated: int | None, firm: int | None) -> Sequence[Layout]:
    name, blocks, is_bare = head.name, head.blocks, layout.body.header is None
    layout = _without_units_row(layout, dated) if is_bare else layout
    end = len(blocks) - 1

    def part(index: int) -> Layout:
        one = replace(layout, body=_widened(blocks[index] if index else layout.body, len(layout.header)))
        if is_bare:
            one = _without_footer(name, one, dated, firm, blocks) if index == end else one
            one = _squared(_without_repeated_headers(one), dated)
        return one

    last = part(end)  # To find its footer may take a pass over every block.
    return Derived(lambda index: last if index == end else part(index), len(blocks))


def _stacked(head: Head, rows: list[Row], stacking: Stacking) -> Iterator[Layout]:
    layout = _below(head.blocks[0], rows, stacking.row, stacking.labels)
    # A row of names is no title: BN is a ticker, and not billions.
    layout = replace(layout, titles=layout.titles[: len(layout.titles) - stacking.rows_above])
    mapped = tuple(filter(None, map(head.headings.entry, stacking.labels)))
    for part in _parts(head, layout, stacking.dated, None):
        yield replace(
            part,
            header=stacking.header,
            body=stacking.apply(part.body),
            titles=[*part.titles, *part.units.values()],
            units={},
            wide=stacking.plain,
            mapped=mapped,
            notes=[*part.notes, *stacking.notes(head.name)],
        )


def _turned(head: Head, rows: list[Row], turning: Turning) -> Layout:
    layout = _below(whole(head.name, head.blocks, MOST_ROWS), rows, turning.row, turning.header)
    header, body = turning.apply(head.name, layout.body)
    # The corner may say `USD thousands`.
    titles = [title for title in layout.titles if not any(firm in title.split() for firm in turning.firms.values())]
    titles += [cell for cell in turning.header if cell not in header]
    return replace(layout, header=header, body=body, titles=titles, notes=turning.notes(head.name))


def _supplied(parts: Iterable[Layout], supplying: Supplying) -> Iterator[Layout]:
    for part in parts:
        yield replace(
            part,
            header=supplying.full_header,
            body=supplying.apply(part.body),
            units=part.units | supplying.units,
            values=tuple(sorted(supplying.used)),
            notes=[*part.notes, *supplying.notes],
        )


def _widened(body: Grid, width: int) -> Grid:
    """Return the block with a column for each heading, though its rows may all end sooner."""
    empty = pa.chunked_array([pa.repeat(pa.scalar(None if body.kind == "text" else "", pa.string()), len(body))])
    return replace(body, columns=body.columns + [empty] * (width - len(body.columns)))


def _without_units_row(layout: Layout, dated: int | None) -> Layout:
    _, cells = next(layout.body.select(slice(1)).rows(), (0, []))
    if dated is None or not cells or not only_units(cells):
        return layout
    return replace(layout, body=layout.body.select(slice(1, None)), units=dict(enumerate(cells)))


def _without_footer(name: str, layout: Layout, dated: int | None, firm: int | None, blocks: Sequence[Grid]) -> Layout:
    body, notes = layout.body, list[str]()
    for position, cells in reversed(list(body.select(slice(max(len(body) - 20, 0), None)).rows())):
        label, *others = filter(None, cells)
        undated = dated is not None and not re.search(r"\d", cell_at(cells, dated))
        if _SUMMARY.match(label):
            footer = undated
        elif not re.match(TOTAL, label):
            footer = bool(_FOOTNOTE.match(label)) and not others
        elif dated is None:
            footer = all(re.fullmatch(r"[\d., ]+", cell) for cell in others)
        else:
            # There are firms called Total. A row with a date is one of theirs, unless it adds up the others.
            unnamed = firm is None or cell_at(cells, firm) in ("", label)
            footer = unnamed and (undated or _adds_up(body, blocks, layout.header_row or 0))
        if not footer:
            break
        notes.insert(0, f"{name}, row {position}: {label[:60]!r} is a total or a note, and was left out.")
        body = body.select(slice(len(body) - 1))
    return replace(layout, body=body, notes=notes)


def _adds_up(body: Grid, blocks: Sequence[Grid], header_row: int) -> bool:
    """Say whether the body's last row has the sum of a column, over all the blocks."""
    if len(body) <= 2:
        return False
    sums, end = Counter[tuple[int, str]](), body.positions[-1]
    for block in blocks:
        above = block.select(pc.and_(pc.greater(block.positions, header_row), pc.less(block.positions, end)))
        for place, numbers in enumerate(map(survey, above.columns)):
            sums.update({(place, mark): pc.sum(numbers.under(mark)).as_py() or 0 for mark in ".,"})
    last = dict(enumerate(survey(cells[-1:]) for cells in body.columns))
    return any(
        total and place in last and math.isclose(last[place].under(mark)[0].as_py() or 0, total, rel_tol=1e-4)
        for (place, mark), total in sums.items()
    )


def _without_repeated_headers(layout: Layout) -> Layout:
    """Leave out the rows that repeat the headings, as in files that were joined end to end."""
    repeated = pa.scalar(True)
    for heading, cells in zip(layout.header, layout.body.columns, strict=False):
        repeated = pc.and_(repeated, pc.equal(pc.fill_null(cells, ""), heading))
        if not pc.any(repeated).as_py():
            return layout
    return replace(layout, body=layout.body.select(pc.invert(repeated)))


def _squared(layout: Layout, dated: int | None) -> Layout:
    """Set aside the rows of a text file with too few or too many cells, since their values may be out of place."""
    header, body = layout.header, layout.body
    if body.kind != "text":
        return layout
    named = max(index for index, heading in enumerate(header) if heading or index == dated) + 1
    misshapen: list[Refused] = []
    if len(body) and (len(body.columns) > named or body.columns[named - 1].null_count):
        widths, spilled = pa.scalar(0), pa.scalar(False)
        for index, cells in enumerate(body.columns):
            widths = pc.add(widths, pc.is_valid(cells).cast(pa.int64()))
            spilled = pc.or_(spilled, has_text(cells)) if index >= named else spilled
        # Some programs end every row but the headings with a separator.
        usual = pc.mode(widths)[0]["mode"].as_py()
        allowed = pa.array([len(header), usual if usual >= named else len(header)])
        bad = pc.or_(spilled, pc.invert(pc.is_in(widths, allowed)))
        remedy = "each row needs one for each, and a cell that holds the separator needs quotes"
        misshapen = [
            Refused(position, f"{len(cells)} cells under {named} column names; {remedy}", cells)
            for position, cells in body.select(bad).rows()
        ]
        body = body.select(pc.invert(bad))
    body = replace(body, columns=body.columns[:named])
    return replace(layout, header=header[:named], body=body, misshapen=misshapen)
