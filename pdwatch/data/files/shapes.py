"""Tables with a column for each firm, series or agency, and how they are stacked into one row for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.feeds.series import SERIES
from pdwatch.data.files.dates import is_date
from pdwatch.data.files.grid import Cells, Grid, as_text, cell_at, is_text, unused_note
from pdwatch.data.files.headings import Headings, compact, plain_name, says_percent, without_unit
from pdwatch.data.files.numbers import without_gaps
from pdwatch.data.tables import MACRO, RATINGS
from pdwatch.errors import InputError
from pdwatch.wording import first_few

TOTAL = r"(?i)^((grand |sub-? ?)?totals?|summe|gesamt)\s*(:|\(.*\)|all|portfolio|exposures?)?$"

_KINDS = {"", "text", "id", "date", "number", "amount", "ddmmyyyy", "mmddyyyy"}
_FIELD = re.compile(
    r"(?:px|last|open(?:ing)?|high|low|clos(?:e|ing)|prev(?:ious)?|settle(?:ment)?|bid|ask|offer|mid|vol(?:ume)?|vwap|"
    r"eröffnung|erster|hoch|tief|schluss|kurs|zuletzt|volumen|ouverture|plus|haut|bas|clôture|dernier|apertura|máximo|"
    r"mínimo|cierre|último|"
    r"turnover|change|chg|net|pct|adj(?:usted)?|price|quote|spread|par|cds|upfront|recovery|coupon|yield|rate|value|"
    r"dividends?|splits?|stock|trades|senior|sub|permno|prc|retx?|shrout|\d{1,2}(?:y|yr|years?)|[136]m(?=.)|6m)+"
)
"""Words for what is quoted about one name, which therefore don't head a column for each of several."""
_AGENCY = re.compile(
    r"(sandp|sp|snp|standardandpoors|moodys?|fitch|dbrs|morningstar|kroll|kbra|scope|jcr|randi|ambest|eganjones)"
    r"(?:global|lt|longterm|issuer|credit|ratings?)*(date)?"
)
_SECURITY = re.compile(r".+ ([A-Z]{2} Equity|CDS .+ Corp)")
_HEADING_ROWS = 4


@dataclass(frozen=True)
class Stacking:
    row: int
    """The last row of headings, counted in the head."""
    labels: list[str]
    """A heading for each of the file's columns."""
    dated: int
    header: list[str]
    """Of the stacked table: the column of names, those that date a row, and last the `values`."""
    groups: list[tuple[str, list[int | None]]]
    """Each name, with the place in the file of each further column."""
    values: int = 1
    plain: bool = True
    """Whether the headings are only names, and so don't say what the cells are."""
    rows_above: int = 0
    """How many rows of headings there are above the last."""

    def apply(self, body: Grid) -> Grid:
        """Return a row for each name and date. A name with empty cells has no row on that date."""
        names = pa.chunked_array([pa.repeat(name, len(body)) for name, _ in self.groups], pa.string())
        columns = [names, *(_end_to_end(body, places) for places in zip(*(p for _, p in self.groups), strict=True))]
        quoted = pa.scalar(False)
        for cells in columns[-self.values :]:
            quoted = pc.or_(quoted, pc.is_valid(without_gaps(cells)))
        positions = pa.chunked_array(body.positions.chunks * len(self.groups), body.positions.type)
        stacked = pa.table([positions, *columns], list(map(str, range(len(columns) + 1))))
        positions, *columns = stacked.filter(quoted).sort_by("0").columns
        return replace(body, positions=positions, columns=columns)

    def notes(self, name: str) -> list[str]:
        shown = first_few([one for one, _ in self.groups], 3)
        what, each = ", ".join(self.header[-self.values :]), self.header[0].removesuffix("_id")
        notes = [f"{name}: read as a wide table of {what}, with a column for each {each} ({shown})."]
        taken = {place for _, places in self.groups for place in places}
        unused = dict.fromkeys(label for place, label in enumerate(self.labels) if label and place not in taken)
        return notes + unused_note(name, unused)


def _end_to_end(body: Grid, places: tuple[int | None, ...]) -> Cells:
    parts = [body.columns[place] if place is not None and place < len(body.columns) else None for place in places]
    kinds = {part.type for part in parts if part is not None}
    numeric = bool(kinds) and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds)
    kind = pa.float64() if numeric else kinds.pop() if len(kinds) == 1 else pa.string()
    chunks = []
    for part in parts:
        if part is None:
            chunks.append(pa.nulls(len(body), kind))
        else:
            chunks += (as_text(part) if kind == pa.string() else part.cast(kind, safe=False)).chunks
    return pa.chunked_array(chunks, kind)


def only_units(cells: list[str]) -> bool:
    return all(without_unit(cell) in _KINDS for cell in cells)


@dataclass(frozen=True)
class Head:
    """The first rows of a file, from which its shape is decided."""

    name: str
    rows: list[list[str]]
    candidates: int
    """How many of the first rows may be headings."""
    blocks: Sequence[Grid]
    headings: Headings
    vouched: bool
    """Whether a layout or an option says that a single column is one name's."""


def find_stacking(head: Head, value: str | None) -> Stacking | None:
    """Return how to stack the table, if there is good evidence that it is wide. Its cells are then of `value`."""
    for at in range(min(head.candidates, len(head.rows) - 1)):
        if head.headings.table is RATINGS and (found := _by_agency(head, at)):
            return found
        below = head.rows[at + 1 :]
        below = below[1:] if len(below) > 1 and only_units(below[0]) else below
        if value and (dates := _date_places(head, head.rows[at], below[0])):
            # A long table would repeat its dates.
            days = [day for cells in below if (day := cell_at(cells, dates[0]))]
            if 2 * len(set(days)) <= len(days):
                return None
            return _by_name_and_field(head, at, dates, value) or _by_name(head, at, dates, value)
    return None


def _column(head: Head, heading: str) -> str | None:
    return next(iter(head.headings.columns_in([heading])), None)


def _date_places(head: Head, header: list[str], below: list[str]) -> list[int]:
    """Return the columns that are headed as dates, or failing that have no heading and a date."""
    # pandas writes a repeated heading as `Date.1`.
    named = [
        place
        for place, heading in enumerate(header)
        if _column(head, re.sub(r"(?i)^(date)(s|\.\d+)$", r"\1", heading)) == "date"
    ]
    unnamed = [place for place, cell in enumerate(below) if not cell_at(header, place) and is_date(cell)]
    places = named or unnamed[:1] + [place for place in unnamed[1:] if not below[place].isdigit()]
    if not any(is_date(cell_at(below, place)) for place in places):
        return []
    # Each of several has its own values beside it.
    return places if all(place + 1 not in places for place in places) else places[:1]


def _own_date(dates: list[int], place: int) -> int:
    return max((dated for dated in dates if dated < place), default=dates[0])


def _is_field(heading: str) -> bool:
    return bool(_FIELD.fullmatch(without_unit(heading)))


def _by_name(head: Head, at: int, dates: list[int], value: str) -> Stacking | None:
    header, macro = head.rows[at], head.headings.table is MACRO
    shared = [place for place, heading in enumerate(header) if _column(head, heading) == "available_on"][:1]
    others = {
        place: heading
        for place, heading in enumerate(header)
        if heading and place not in (*dates, *shared) and not head.headings.leaves_out(heading)
    }
    fields = [heading for heading in others.values() if _is_field(heading)]
    # LOW and OPEN are tickers too, where most columns are others. And among many, a few may happen to be headings.
    tickers = 2 * len(fields) < len(others) or len(fields) == 1 < len(others)
    strange = [
        heading
        for heading in others.values()
        if head.headings.matches(heading) or (heading in fields and not (tickers and (macro or heading.isupper())))
    ]
    alone = macro and any(series_name(heading) in SERIES for heading in others.values())
    vouched = macro and head.vouched and "series" not in head.headings.columns_in(header)
    if not vouched and (len(others) < (1 if alone else 2) or 20 * len(strange) > len(others)):
        return None
    names = {place: heading for place, heading in others.items() if not _is_total(heading)}
    for place in _remarks(head, at, {*names}):
        del names[place]
    if not names:
        return None
    _check_once(head, list(names.values()))
    if macro and only_units(units := head.rows[at + 1]):
        names |= {place: f"{name} {cell_at(units, place)}".strip() for place, name in names.items() if name in SERIES}
    groups: list[tuple[str, list[int | None]]] = [
        (heading, [_own_date(dates, place), *shared, place]) for place, heading in names.items()
    ]
    columns = ["series" if macro else "firm_id", "date", *["available_on"] * len(shared), value]
    return Stacking(at, header, dates[0], columns, groups)


def series_name(heading: str) -> str:
    """Return `risk_free` for `Risk-free (%)`, and any other series as it is headed. `CPI (%)` is no price index."""
    percent = says_percent(heading)
    bare = without_unit(heading) if percent else compact(heading)
    return next((name for name, one in SERIES.items() if compact(name) == bare and one.percent >= percent), heading)


def _is_total(heading: str) -> bool:
    return compact(heading).startswith("unnamed") or bool(re.match(TOTAL, heading))


def _remarks(head: Head, at: int, places: set[int]) -> set[int]:
    """Return those of these columns that have words and never a number, in the whole file."""
    worded = set[int]()
    for index, block in enumerate(head.blocks):
        body = block if index or block.header else block.select(slice(at + 1, None))
        for place in places & {*range(len(body.columns))}:
            cells = without_gaps(body.columns[place])
            digits = pc.any(pc.match_substring_regex(cells, r"\d")).as_py() if is_text(cells) else True
            if digits:
                places.remove(place)
            elif digits is not None:
                worded.add(place)
        if not places:
            break
    return worded & places


def _check_once(head: Head, names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        each = {MACRO.name: "series", RATINGS.name: "agency"}.get(head.headings.table.name, "firm")
        raise InputError(
            f"{head.name}: more than one column is headed {twice!r}. A wide table has one for each {each}."
        )


def spanned(cells: list[str], width: int) -> list[str]:
    """Return a row of headings in which each also covers the empty cells after it, as a merged cell does."""
    covered = [""]
    for place in range(width):
        covered.append(cell_at(cells, place) or covered[-1])
    return covered[1:]


def joined_headings(upper: list[str], lower: list[str], headings: Headings) -> list[str] | None:
    """Return two rows of headings as one, as for `Assets` over `Current` and `Total`, unless the lower is a record."""
    if only_units(lower) or any(re.fullmatch(r"[-+(]?[\d.,]+[)%]?", cell) or is_date(cell) for cell in lower):
        return None
    width, header = max(len(upper), len(lower)), []
    for place, group in enumerate(spanned(upper, width)):
        own = cell_at(lower, place)
        forms = [f"{own} {group}", f"{group} {own}"] if own and group else []
        header.append(next((form for form in forms if headings.matches(form)), own or cell_at(upper, place)))
    return header


def _by_name_and_field(head: Head, at: int, dates: list[int], value: str) -> Stacking | None:
    """Return the stacking for one row of headings that says what is quoted, and another that says for whom."""
    above = head.rows[max(at + 1 - _HEADING_ROWS, 0) : at + 1][::-1]
    width = max(map(len, above))
    places = [place for place in range(width) if place not in dates and any(cell_at(row, place) for row in above)]

    def is_of_fields(row: list[str]) -> bool:
        cells = list(filter(None, (cell_at(row, place) for place in places)))
        return 2 * sum(_is_field(cell) or bool(head.headings.matches(cell)) for cell in cells) > len(cells)

    labelled = [row for row in head.rows[: at + 1] if compact(row[0]) in ("ticker", "symbol", "symbols", "security")]
    fields = next((row for row in above if row not in labelled and is_of_fields(row)), None)
    # A title stands over the dates. So does a firm's name, but only where each firm has dates of its own.
    bare = [row for row in above if len(dates) > 1 or row is above[0] or not cell_at(row, dates[0])]
    # Bloomberg puts each field's description between the securities and the fields.
    bare.sort(key=lambda row: not any(map(_SECURITY.fullmatch, row)))
    names = next((row for row in labelled + [row for row in bare if not is_of_fields(row)] if any(row[1:])), None)
    if fields is None or names is None:
        return None
    if names is above[0] and len({*fields} - {""}) == 1 and not head.headings.columns_in(fields) - {value}:
        return None
    rows_above = max(above.index(row) for row in (fields, names) if row in above)
    evident = head.vouched or names in labelled or names.count(cell_at(names, places[0])) > 1
    fields, names = spanned(fields, width), spanned(names, width)
    quoted: dict[str, dict[str, int]] = {}
    for place in places:
        if quoted.setdefault(names[place], {}).setdefault(fields[place], place) != place:
            return None
    kinds = {frozenset(filter(None, (_column(head, field) for field in own))) for own in quoted.values()}
    if "" in quoted or len(kinds) > 1 or not (evident or len(quoted) > 1):
        return None
    values = list(dict.fromkeys(fields[place] for place in places))
    groups: list[tuple[str, list[int | None]]] = [
        (name, [_own_date(dates, min(own.values())), *map(own.get, values)]) for name, own in quoted.items()
    ]
    labels = [fields[place] if place in places else "date" * (place in dates) for place in range(width)]
    header = ["series" if head.headings.table is MACRO else "firm_id", "date", *values]
    return Stacking(at, labels, dates[0], header, groups, len(values), plain=False, rows_above=rows_above)


def _by_agency(head: Head, at: int) -> Stacking | None:
    header = head.rows[at]
    agencies = {place: found for place, heading in enumerate(header) if (found := _AGENCY.fullmatch(compact(heading)))}
    agencies = {place: found for place, found in agencies.items() if not head.headings.entry(header[place])}
    known = head.headings.places(header)
    dates = {found[1]: place for place, found in agencies.items() if found[2]}
    shared = [place for place, heading in enumerate(header) if heading and place not in agencies]
    shared = [place for place in shared if not (dates and place == known.get("date"))]
    groups: list[tuple[str, list[int | None]]] = [
        (
            re.sub(r"(?i)([\W_]*(lt|long.term|issuer|credit|ratings?))+\W*$", "", header[place]),
            [*shared, *[dates.get(found[1], known.get("date"))] * bool(dates), place],
        )
        for place, found in agencies.items()
        if not found[2]
    ]
    if not groups or "agency" in known:
        return None
    _check_once(head, [plain_name(agency) for agency, _ in groups])
    columns = ["agency", *(header[place] for place in shared), *["date"] * bool(dates), "rating"]
    return Stacking(at, header, known.get("date", min(dates.values(), default=0)), columns, groups, plain=False)
