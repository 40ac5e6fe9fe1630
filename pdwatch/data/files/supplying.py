"""Applies to a block of rows what the user and the layout say: the rows to keep, codes, names and absent columns."""

import re
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files.grid import TYPED, Cells, Grid, as_text, is_text
from pdwatch.data.files.headings import Headings, compact, says_percent
from pdwatch.data.files.numbers import without_gaps
from pdwatch.data.files.options import Hints, NeedsOption, Pairs, flag
from pdwatch.data.files.pairs import setting
from pdwatch.data.files.shapes import series_name
from pdwatch.data.files.source_layouts import PLAIN, Export
from pdwatch.data.tables import MACRO, Table
from pdwatch.errors import InputError
from pdwatch.wording import first_few

_OF_ONE_FIRM = ("shares", "market_cap")


def supplied_columns(table: Table, values: Pairs) -> set[str]:
    return {found[0] for name, _ in values if (found := setting(name, table))}


def given_heading(column: str) -> str:
    """Return the heading of a column that is set, where the file uses that column's name for something else."""
    return f"{column} as set"


@dataclass
class Supplying:
    name: str
    header: list[str]
    headings: Headings
    hints: Hints
    export: Export
    stacked: bool
    notes: dict[str, None] = field(default_factory=dict)
    used: set[tuple[str, str]] = field(default_factory=set)
    """The values that were set."""
    _first_name: str | None = None
    """The one firm or series in the first block, which --set renames."""
    _sole: str | None = None
    """The one firm that a share count without a firm's name is for."""

    def __post_init__(self) -> None:
        table = self.headings.table
        self._places = self.headings.places(self.header)
        self._named_by = "series" if table is MACRO else "firm_id"
        self._values: dict[str, dict[str | None, tuple[str, str]]] = {}
        for pair in self.hints.values:
            if found := setting(pair[0], table):
                self._values.setdefault(found[0], {})[found[1]] = pair
        self._added = [column for column in table.names if column in self._values and column not in self._places]

    @property
    def full_header(self) -> list[str]:
        added = [given_heading(column) if self.headings.entry(column) else column for column in self._added]
        return self.header + added

    @property
    def units(self) -> dict[int, str]:
        return {place: self.export.units[heading] for heading, place in self._find(list(self.export.units))}

    def apply(self, body: Grid) -> Grid:
        gaps = pa.chunked_array([pa.nulls(len(body), pa.string())])
        squared = [*body.columns, *[gaps] * len(self.header)][: len(self.header)]
        body = self._without_codes(self._kept(replace(body, columns=squared)))
        if self._named_by in self._places:
            body = self._renamed(body)
        columns = {column: body.columns[place] for column, place in self._places.items()}
        for column in self._added:
            columns[column] = self._column(column, columns.get("firm_id"), len(body))
        for column, own in self._values.items():
            if None in own and column in self._places and _distinct(columns[column]) == [own[None][1]]:
                self.used.add(own[None])
        body = replace(body, columns=[*body.columns, *(columns[column] for column in self._added)])
        if self.export.in_percent and {"series", "value"} <= columns.keys() and "value" in self._places:
            body = self._in_percent(body, columns["series"], self.export.in_percent)
        return body

    def _find(self, listed: list[str]) -> list[tuple[str, int]]:
        places = {compact(heading): place for place, heading in enumerate(self.header)} if listed else {}
        return [(heading, places[compact(heading)]) for heading in listed if compact(heading) in places]

    def _say(self, note: str) -> None:
        self.notes[f"{self.name}: {note}"] = None

    def _kept(self, body: Grid) -> Grid:
        for heading, place in self._find(list(self.export.keep)):
            wanted = self.export.keep[heading]
            cells = pc.utf8_upper(_plain(body.columns[place]))
            keep = pc.is_in(cells, pa.array([*map(str.upper, wanted), "", None], pa.string()))
            if not pc.all(keep, min_count=0).as_py():
                self._say(f"rows whose {self.header[place]} is not {' or '.join(wanted)} were left out.")
                body = body.select(keep)
        return body

    def _without_codes(self, body: Grid) -> Grid:
        columns = list(body.columns)
        for heading, place in self._find(list(self.export.gaps)):
            codes = "|".join(map(re.escape, self.export.gaps[heading]))
            coded = pc.match_substring_regex(_plain(columns[place]), f"^({codes})([.,]0*)?$")
            if pc.any(coded).as_py():
                self._say(f"{self.header[place]} has codes for a missing value, which were read as gaps.")
                columns[place] = pc.if_else(coded, None, columns[place])
        for _, place in self._find(self.export.unsigned):
            cells = columns[place]
            bare = (
                pc.replace_substring_regex(cells, rf"^({TYPED}?)[-−](.*\d)", r"\1\2")
                if is_text(cells)
                else pc.abs(cells)
            )
            if not bare.equals(cells):
                self._say(f"negative values of {self.header[place]} were read without their sign.")
                columns[place] = bare
        return replace(body, columns=columns)

    def _renamed(self, body: Grid) -> Grid:
        """Give each firm or series its name: shortened or translated by the layout, or as it was mapped or set."""
        place, export = self._places[self._named_by], self.export
        if not (self.stacked or export is not PLAIN or self.hints.series):
            return body
        cells = _plain(body.columns[place])
        theirs = _distinct(cells)
        if skipped := [name for name in theirs if export.skip_names and export.skip_names.search(name)]:
            self._say(f"the layout leaves out {first_few(skipped, 5)}.")
            keep = pc.invert(pc.is_in(cells, pa.array(skipped)))
            body, cells, theirs = body.select(keep), cells.filter(keep), [one for one in theirs if one not in skipped]
        ours = {name: self._own_name(name) for name in theirs}
        pair = self._values.get(self._named_by, {}).get(None)
        if (
            pair
            and len(theirs) == 1
            and (self.stacked or export is not PLAIN)
            and self._first_name in (None, theirs[0])
        ):
            self._first_name = theirs[0]
            self.used.add(pair)
        if pair in self.used and self._first_name in ours:
            ours[self._first_name] = pair[1]
        if len(set(ours.values())) < len(ours):
            twice = [name for name in theirs if list(ours.values()).count(ours[name]) > 1]
            message = f"{self.name}: {twice[0]!r} and {twice[1]!r} are both {ours[twice[0]]}. Keep one of them."
            raise NeedsOption(message, flag("map", twice[1], "")) if self.stacked else InputError(message)
        if self._named_by == "series":
            for name in theirs:
                if compact(name) != compact(ours[name]):
                    self._say(f"{name} is the series {ours[name]}.")
            if self.stacked and (marked := list(filter(says_percent, theirs))):
                body = self._in_percent(body, cells, marked)
        if all(name == own for name, own in ours.items()):
            return body
        renamed = pa.array(list(ours.values()), pa.string()).take(pc.index_in(cells, pa.array(theirs, pa.string())))
        return replace(body, columns=[*body.columns[:place], renamed, *body.columns[place + 1 :]])

    def _own_name(self, name: str) -> str:
        found = self.export.name_pattern and self.export.name_pattern.search(name)
        short = (found and found[1]) or name
        if self._named_by != "series":
            return short
        said = {compact(theirs): ours for theirs, ours in (*self.export.series.items(), *self.hints.series)}
        return said.get(compact(name)) or said.get(compact(short)) or (series_name(short) if self.stacked else short)

    def _in_percent(self, body: Grid, series: Cells, names: list[str]) -> Grid:
        """Write % after the values of these series, where their cells have no unit of their own."""
        place = self._places["value"]
        cells = as_text(body.columns[place])
        named = pc.is_in(pc.utf8_lower(series), pa.array([name.lower() for name in names]))
        bare = pc.and_(named, pc.match_substring_regex(without_gaps(cells), r"\d$")).fill_null(False)
        if not pc.any(bare).as_py():
            return body
        for name in _distinct(series.filter(bare)):
            self._say(f"{name} was read as in percent.")
        marked = pc.if_else(bare, pc.binary_join_element_wise(cells, "%", ""), cells)
        return replace(body, columns=[*body.columns[:place], marked, *body.columns[place + 1 :]])

    def _column(self, column: str, firms: Cells | None, rows: int) -> Cells:
        own = self._values[column]
        if firms is None or not rows or (own.keys() == {None} and column not in _OF_ONE_FIRM):
            return pa.chunked_array([pa.repeat(self._use(column, own.get(None) or next(iter(own.values()))), rows)])
        names = _distinct(firms)
        others = [name for name in names if name not in own]
        if column in _OF_ONE_FIRM and others:
            self._sole = self._sole or others[0]
        if others and (None not in own or (column in _OF_ONE_FIRM and others != [self._sole])):
            raise NeedsOption(
                f"{self.name} has several firms, and each needs its own {column}: {first_few(others, 5)}. "
                "Set it for each, or add the column.",
                " ".join(flag("set", f"{column}:{name}", "<number>") for name in others[:20]),
            )
        values = [self._use(column, own.get(name) or own[None]) for name in names]
        return pa.array(values, pa.string()).take(pc.index_in(_plain(firms), pa.array(names, pa.string())))

    def _use(self, column: str, pair: tuple[str, str]) -> str:
        self.used.add(pair)
        if column == "shares":
            self._say("market values follow from the share count that was set, which holds for every date.")
        # Its point is a decimal point, whatever the file's is.
        is_amount = self.headings.table.column(column).kind in ("number", "money")
        return TYPED * bool(is_amount and re.fullmatch(r"-?\d+\.\d+%?", pair[1])) + pair[1]


def _plain(cells: Cells) -> Cells:
    return pc.utf8_ltrim(as_text(cells), TYPED)


def _distinct(cells: Cells) -> list[str]:
    return [text for text in pc.unique(_plain(cells)).to_pylist() if text]
