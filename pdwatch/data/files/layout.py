"""Finds the table in a grid: its headings, and the rows that are not titles, totals or notes."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files import limits
from pdwatch.data.files.dates import is_date
from pdwatch.data.files.grid import Cells, Grid, Row, as_text, has_text, is_text
from pdwatch.data.files.headings import Headings, compact, without_unit
from pdwatch.data.files.numbers import survey, without_gaps
from pdwatch.data.files.options import Pairs
from pdwatch.data.files.spool import Spool
from pdwatch.errors import InputError

TOTAL = r"(?i)^((grand |sub-? ?)?totals?|summe|gesamt)\s*(:|\(.*\)|all|portfolio|exposures?)?$"
_SUMMARY = re.compile(r"(?i)(sum|average|mean|count):?$")
"""Tickers too, so they mark a footer only where a date is missing."""
_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?)\s*:|(generated|exported|printed|created|end of|page|copyright) |[*#©] |```|"
    r"\(?[\d,]+ (rows?|records?)\b"
)
_KINDS = {"", "text", "id", "date", "number", "amount", "ddmmyyyy", "mmddyyyy"}


class NoTableError(InputError):
    """No row of the grid has any of the table's headings, as on a sheet of notes."""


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
    mapped: Pairs = ()
    """The mapping that named a wide table's column of dates."""
    misshapen: list[Refused] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _WideHeader:
    row: int
    date_place: int


def find_layout(name: str, blocks: Sequence[Grid], headings: Headings, supplied: set[str]) -> Sequence[Layout]:
    """Return the table's part in each block. What the table is, is decided from the first.

    `supplied` are the columns that an option gives, which the file therefore need not have.
    """
    grid = blocks[0]
    head = list(grid.select(slice(limits.HEADER_ROWS)).rows())
    if grid.header is not None:
        head.insert(0, (0, grid.header))
    if not head:
        raise NoTableError(f"{name} is empty. It needs at least a row of column names.")
    found = [headings.columns_in(cells[:500]) for _, cells in (head if grid.header is None else head[:1])]
    complete = [not headings.missing(columns | supplied | {"model"}) for columns in found]
    at = max(range(len(found)), key=lambda index: (complete[index], len(found[index])))
    wide = None if complete[at] else _wide_header(head, headings, len(found))
    at = wide.row if wide else at
    position, header = head[at]
    dated: int | None
    if wide:
        dated, firm = wide.date_place, None
    else:
        _check_complete(name, header, headings, supplied)
        places = {column: rivals[0][0] for column, rivals in headings.candidates(header).items()}
        dated, firm = places.get("date", places.get("period_end")), places.get("firm_id")
    layout = Layout(header, grid, wide=bool(wide))
    if grid.header is None:
        titles = [" ".join(filter(None, cells)) for _, cells in head[:at]]
        layout = replace(layout, body=grid.select(slice(at + 1, None)), titles=titles, header_row=position)
        layout = _without_units_row(layout, dated)

    def parts() -> Iterator[Layout]:
        for index, block in enumerate(blocks):
            part = replace(layout, body=_widened(block if index else layout.body, len(header)))
            if grid.header is None:
                part = _without_footer(name, part, dated, firm, blocks) if index == len(blocks) - 1 else part
                part = _squared(_without_repeated_headers(part), dated)
            yield part

    return Spool(_unstacked(name, Spool(parts()), headings, wide.date_place) if wide else parts())


def _widened(body: Grid, width: int) -> Grid:
    """Return the block with a column for each heading, though its rows may all end sooner."""
    empty = pa.chunked_array([pa.repeat(pa.scalar(None if body.kind == "text" else "", pa.string()), len(body))])
    return replace(body, columns=body.columns + [empty] * (width - len(body.columns)))


def _check_complete(name: str, header: list[str], headings: Headings, supplied: set[str]) -> None:
    columns = set(headings.candidates(header))
    missing = headings.missing(columns | supplied)
    if missing == ["model"]:
        raise InputError(f"{name} has no column `model`. Say whose scores these are with --model NAME.")
    if missing:
        listed = ", ".join(heading[:40] for heading in header[:30] if heading)
        refusal = InputError if len(columns) > 1 else NoTableError
        raise refusal(
            f"{name}: the table {headings.table.name} needs the column {', '.join(missing)}. The headings are: "
            f"{listed}. Rename one, or map it under [load] columns in the settings."
        )


def _date_place(header: list[str], below: list[str], headings: Headings) -> int | None:
    """In a wide table, the first column that is headed as a date, or failing that has no heading and a date."""
    named = (index for index, heading in enumerate(header) if "date" in headings.columns_in([heading]))
    unnamed = (index for index, pair in enumerate(zip(header, below, strict=False)) if not pair[0] and is_date(pair[1]))
    return next(named, next(unnamed, None))


def _wide_header(head: list[Row], headings: Headings, candidates: int) -> _WideHeader | None:
    """The row that heads a column for each of several firms, if there is one."""
    if not headings.table.wide:
        return None
    for at in range(min(candidates, len(head) - 1)):
        header, below = head[at][1], [cells for _, cells in head[at + 1 :]]
        below = below[1:] if len(below) > 1 and _only_units(below[0]) else below
        place = _date_place(header, below[0], headings)
        if place is None or not is_date("".join(below[0][place : place + 1])):
            continue
        firms = [heading for index, heading in enumerate(header) if heading and index != place]
        # Among many tickers, a few may happen to be headings. A long table would repeat its dates.
        known = sum(bool(headings.matches(firm)) for firm in firms)
        days = {"".join(cells[place : place + 1]) for cells in below}
        is_wide = len(firms) > 1 and 20 * known <= len(firms) and 2 * len(days) > len(below)
        return _WideHeader(at, place) if is_wide else None
    return None


def _only_units(cells: list[str]) -> bool:
    return all(without_unit(cell) in _KINDS for cell in cells)


def _without_units_row(layout: Layout, dated: int | None) -> Layout:
    _, cells = next(layout.body.select(slice(1)).rows(), (0, []))
    if dated is None or not cells or not _only_units(cells):
        return layout
    return replace(layout, body=layout.body.select(slice(1, None)), units=dict(enumerate(cells)))


def _without_footer(name: str, layout: Layout, dated: int | None, firm: int | None, blocks: Sequence[Grid]) -> Layout:
    body, notes = layout.body, list[str]()
    for position, cells in reversed(list(body.select(slice(max(len(body) - 20, 0), None)).rows())):
        label, *others = filter(None, cells)
        undated = dated is not None and not re.search(r"\d", "".join(cells[dated : dated + 1]))
        if _SUMMARY.match(label):
            footer = undated
        elif not re.match(TOTAL, label):
            footer = bool(_FOOTNOTE.match(label)) and not others
        elif dated is None:
            footer = all(re.fullmatch(r"[\d., ]+", cell) for cell in others)
        else:
            # There are firms called Total. A row with a date is one of theirs, unless it adds up the others.
            unnamed = firm is None or "".join(cells[firm : firm + 1]) in ("", label)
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
    """Files that were joined end to end have their headings again."""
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


def _unstacked(name: str, parts: Sequence[Layout], headings: Headings, place: int) -> Iterator[Layout]:
    """Yield each block with one row for each firm and date. An empty cell is a day without a quote."""
    layout, value = parts[0], str(headings.table.wide)
    others = {index: heading for index, heading in enumerate(layout.header) if index != place}
    quoted, worded = set[int](), set[int]()
    for part in parts:
        for index in others.keys() - quoted:
            if is_text(cells := without_gaps(part.body.columns[index])):
                has_digits = pc.any(pc.match_substring_regex(cells, r"\d")).as_py()
                if has_digits is not None:
                    (quoted if has_digits else worded).add(index)
    remarks = worded - quoted
    firms = {index: heading for index, heading in others.items() if _is_firm(heading) and index not in remarks}
    if len(set(firms.values())) < len(firms):
        twice = next(firm for firm in firms.values() if list(firms.values()).count(firm) > 1)
        raise InputError(f"{name}: more than one column is headed {twice!r}. A wide table has one for each firm.")
    if not firms:
        raise InputError(f"{name} has no column for a firm. Give it the columns firm_id, date and {value}.")
    shown = ", ".join(list(firms.values())[:3]) + (", ..." if len(firms) > 3 else "")
    notes = [f"{name}: read as a wide table of {value}, with a column for each firm ({shown})."]
    if unused := [heading for index, heading in others.items() if heading and index not in firms]:
        notes.append(f"{name}: columns not used: {', '.join(unused)}.")
    entry = headings.entry(layout.header[place])
    layout = replace(
        layout, titles=[*layout.titles, *layout.units.values()], units={}, mapped=(entry,) if entry else ()
    )
    for part in parts:
        body, blocks = part.body, []
        as_it_is = as_text if any(is_text(body.columns[index]) for index in firms) else _as_doubles
        for index, firm in firms.items():
            cells = without_gaps(as_it_is(body.columns[index]))
            block = pa.table([body.positions, pa.repeat(firm, len(body)), body.columns[place], cells], list("pfdv"))
            blocks.append(block.filter(pc.is_valid(cells)))
        positions, *columns = pa.concat_tables(blocks).sort_by("p").columns
        body, header = replace(body, positions=positions, columns=columns), ["firm_id", "date", value]
        yield replace(layout, header=header, body=body, misshapen=part.misshapen, notes=[*part.notes, *notes])


def _is_firm(heading: str) -> bool:
    return bool(heading) and not compact(heading).startswith("unnamed") and not re.match(TOTAL, heading)


def _as_doubles(cells: Cells) -> Cells:
    return survey(cells).point
