"""Reads each of a file's columns as its declared type: one pass settles its form, and a second converts it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from pdwatch.data.files import words
from pdwatch.data.files.dates import DateColumn
from pdwatch.data.files.grid import TYPED, Cell, Cells, DoubtError, as_text, first, has_text, is_text
from pdwatch.data.files.headings import Headings, Match, says_basis_points, says_pence, says_percent, stated_multiple
from pdwatch.data.files.layout import Layout
from pdwatch.data.files.numbers import VENDOR_GAPS, MarkEvidence, Numbers, decimal_mark, shifted, survey, without_gaps
from pdwatch.data.files.options import DECIMAL_MARKS, Hints
from pdwatch.data.files.placing import place_columns, spare_columns
from pdwatch.data.files.spool import Spool
from pdwatch.data.tables import MACRO, SCORES, Column, Table
from pdwatch.errors import InputError
from pdwatch.wording import first_few

_PLACES = {"percent": -2, "pence": -2, "basis points": -4, "thousands": 3, "millions": 6, "billions": 9}
_PLACES["fractions"] = 0
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class ColumnReader:
    """Surveys every block when it is made, and refuses what is ambiguous. `blocks` then gives the typed columns."""

    def __init__(self, name: str, layouts: Sequence[Layout], table: Table, hints: Hints, scale: float) -> None:
        self.name, self.layouts, self.table, self.hints, self.scale = name, layouts, table, hints, scale
        self.layout: Layout = layouts[0]
        layout = self.layout
        self.headings = Headings(table, () if layout.wide else hints.columns)
        self.out = place_columns(name, layouts, self.headings, hints)
        self.matches = {column: claims[0][1] for column, claims in self.headings.candidates(layout.header).items()}
        self.declared = {one: self.out.places[one.name] for one in table.columns if one.name in self.matches}
        self.spare = dict(spare_columns(layout.header, self.headings, self.out))
        numeric = [place for column, place in self.declared.items() if column.kind in ("number", "money", "integer")]
        self.evidence = {place: MarkEvidence() for place in (*numeric, *self.spare)}
        self.dates = {
            place: DateColumn(column.name, hints.date_order, layout.body.epoch)
            for column, place in self.declared.items()
            if column.kind == "date"
        }
        self.marks: dict[int, str] = {}
        self.units: dict[int, str | None] = {}
        self._fitting: dict[int, set[str]] = {}
        self._filled, self._with_signs, self._ids = set[int](), set[int](), set[str]()
        self._unsigned: dict[int, Cell] = {}
        self._questions: list[str] = []
        self.notes: list[str] = []
        self.misshapen = 0
        self._surveys = Spool(map(self._survey, layouts))
        self._settle()

    def _survey(self, layout: Layout) -> dict[int, Numbers]:
        body = layout.body
        self.notes += [note for note in layout.notes if note not in self.notes]
        self.misshapen += len(layout.misshapen)
        for place, dates in self.dates.items():
            dates.add(without_gaps(body.columns[place]), body.positions)
        for place, cells in enumerate(body.columns):
            if place not in self._filled and (not is_text(cells) or pc.any(has_text(cells)).as_py()):
                self._filled.add(place)
        surveys = {}
        for place, evidence in list(self.evidence.items()):
            cells = without_gaps(body.columns[place])
            if not (is_text(cells) or place in self.spare):  # A typed column has no form to settle.
                continue
            surveys[place] = numbers = survey(cells)
            evidence.add(numbers, cells, body.positions)
            if numbers.units is not None:
                self._with_signs.add(place)
            if place not in self._unsigned:
                unsigned = pc.not_equal(pc.coalesce(numbers.point, numbers.comma), 0)
                unsigned = unsigned if numbers.units is None else pc.and_(unsigned, pc.equal(numbers.units, ""))
                if (index := first(unsigned)) is not None:
                    self._unsigned[place] = Cell(body.positions[index].as_py(), str(cells[index]))
            if place in self.spare and (count := len(cells) - cells.null_count):
                marks = self._fitting.get(place, {".", ","})
                self._fitting[place] = {m for m in marks if pc.sum(pc.is_finite(numbers.under(m))).as_py() == count}
                if not self._fitting[place]:
                    del self.evidence[place]
        return surveys

    def _settle(self) -> None:
        self.spare = {place: name for place, name in self.spare.items() if self._fitting.get(place)}
        elsewhere = {evidence.marks[0] for evidence in self.evidence.values() if evidence.marks}
        for column, place in self.declared.items():
            with self._asking(column.name):
                if place in self.dates:
                    self._settle_dates(column.name, self.dates[place])
                elif place in self.evidence:
                    self._settle_mark(place, elsewhere)
                    self._settle_unit(column, place)
        for place, name in self.spare.items():
            if name in self.out.others:
                raise InputError(f"{self.name}: more than one column is {name}. Remove or rename all but one.")
            self.out.others[name] = f"other_{place}"
            self.units[place] = "percent" if says_percent(self.layout.units.get(place, "")) else None
            with self._asking(name):
                self._settle_mark(place, elsewhere)
        if self._questions:
            raise InputError("\n".join(self._questions))

    def blocks(self) -> Iterator[dict[str, Cells]]:
        """Yield each block's typed columns. A cell with `has_NAME` but no value could not be read.

        `cell_N` is the text of each column that is not a declared one.
        """
        for layout, surveys in zip(self.layouts, self._surveys, strict=True):
            body = layout.body
            typed = {"position": body.positions}
            for column, place in self.declared.items():
                cells = _text(body.columns[place]) if column.kind == "text" else without_gaps(body.columns[place])
                typed[f"has_{column.name}"] = pc.is_valid(cells)
                if place in self.marks:
                    typed[column.name] = self._numbers(column, place, surveys.get(place) or survey(cells), typed)
                else:
                    typed[column.name] = (
                        self.dates[place].read(cells) if place in self.dates else self._words(column, cells)
                    )
            for place, name in self.spare.items():
                typed[f"other_{place}"] = self._in_units(name, place, surveys[place], typed)
            for place, cells in enumerate(body.columns[: len(layout.header)]):
                if place not in self.declared.values():
                    typed[f"cell_{place}"] = pc.utf8_ltrim(_text(cells), TYPED)
            yield typed
        self._note_ids()
        self._list_the_rest()

    @contextmanager
    def _asking(self, column: str) -> Iterator[None]:
        """Collect every column's question, so that one message asks them all."""
        try:
            yield
        except DoubtError as doubt:
            self._questions.append(f"{self._cell(column, doubt.cell)} {doubt}.")

    def _cell(self, column: str, cell: Cell) -> str:
        return f"{self.name}, row {cell.position}: {column} {cell.text.removeprefix(TYPED)[:60]!r}"

    def _settle_mark(self, place: int, elsewhere: set[str]) -> None:
        evidence, given, body = self.evidence[place], DECIMAL_MARKS.get(self.hints.decimal or ""), self.layout.body
        if given and (len(evidence.marks) > 1 or (evidence.doubtful and not evidence.marks)):
            self.out.used = replace(self.out.used, decimal=self.hints.decimal)
        standard = body.delimiter == "," or body.kind == "parquet"
        self.marks[place] = decimal_mark(evidence, given, elsewhere, standard=standard)

    def _settle_unit(self, column: Column, place: int) -> None:
        name, forms, signed = column.name, self.out.forms[column.name], place in self._with_signs
        forms += ["decimal comma"] * (self.marks[place] == ",") + ["sign turned"] * self.matches[name].negated
        if column.kind == "money" and self.scale != 1:
            forms.append(f"times {self.scale:,.10g}")
        if column.kind != "number":
            return
        self.units[place] = unit = self._unit(name, self.matches[name])
        if unit or signed:
            self.out.with_units.add(name)
            forms.append(f"in {unit}" if unit else "by the unit in each cell")
        mixed = signed and not unit and place in self._unsigned and self.layout.body.kind != "workbook"
        if mixed and name not in ("spread_bp", "value"):
            self.out.doubts.append(
                f"{self._cell(name, self._unsigned[place])} has no % sign, though others in its column do. "
                f"If it is in percent too, give --percent {name}."
            )

    def _numbers(self, column: Column, place: int, numbers: Numbers, typed: dict[str, Cells]) -> Cells:
        values = numbers.under(self.marks[place])
        if column.kind == "number":
            values = self._in_units(column.name, place, numbers, typed)
        elif numbers.units is not None:
            values = pc.if_else(pc.equal(numbers.units, ""), values, None)
        if column.kind == "integer":
            whole = pc.and_(pc.equal(values, pc.floor(values)), pc.less(pc.abs(values), 1e9))
            return pc.if_else(whole, values, None).cast(pa.int32())
        if column.kind == "money":
            self.out.currencies |= numbers.currencies
            places = round(math.log10(self.scale))
            values = shifted(values, places) if self.scale == 10.0**places else pc.multiply(values, self.scale)
        # Adding zero makes -0 into 0, so that the two have one digest.
        return pc.add(pc.negate(values) if self.matches[column.name].negated else values, 0.0)

    def _unit(self, name: str, match: Match) -> str | None:
        """Return the unit of the cells that have none of their own, if it is not the table's."""
        place = self.out.places[name]
        label = f"{self.layout.header[place]} {self.layout.units.get(place, '')}"
        if match.percent or says_percent(label):
            return "percent"
        if says_pence(label) and name in ("close", "adj_close"):
            return "pence"
        if says_basis_points(label) and name != "spread_bp":
            return "basis points"
        if name in self.hints.percent:
            self.out.used = replace(self.out.used, percent=(*self.out.used.percent, name))
            return "percent"
        if self.layout.units.get(place) == "fraction":
            return "fractions" if name == "spread_bp" else None
        multiple = stated_multiple(label)
        return next((unit for unit, places in _PLACES.items() if 10**places == multiple), None)

    def _in_units(self, name: str, place: int, numbers: Numbers, typed: dict[str, Cells]) -> Cells:
        """Return plain numbers, or for a spread basis points."""
        values, unit = numbers.under(self.marks[place]), self.units[place]
        base = 4 if name == "spread_bp" else 0
        result = shifted(values, base + _PLACES[unit]) if unit else values
        if unit and self.table is MACRO:  # the series beside the rate may be levels, such as a price index
            result = pc.if_else(pc.equal(typed["series"], "risk_free"), result, values)
        if numbers.units is not None:
            for sign, places in (("%", _PLACES["percent"]), ("bp", _PLACES["basis points"])):
                result = pc.if_else(pc.equal(numbers.units, sign), shifted(values, base + places), result)
        return result

    def _settle_dates(self, name: str, dates: DateColumn) -> None:
        dates.settle()
        if dates.order:
            self.out.forms[name].append(_ORDERS[dates.order])
        if dates.asked:
            self.out.used = replace(self.out.used, date_order=self.hints.date_order)
        if dates.year and name == "period_end":
            self.out.years_only = True
            self.out.notes.append(
                f"{self._cell(name, dates.year)} is a year, and is taken to end on "
                "31 December. For other fiscal years, give the month or the date."
            )
        if dates.evening:
            self.out.notes.append(
                f"{self._cell(name, dates.evening)} may be a local midnight that was saved in UTC. The day is read as "
                "it is written, which would be a day early. If so, withdraw this batch and save local dates."
            )

    def _words(self, column: Column, cells: Cells) -> Cells:
        values = words.read_words(column, cells)
        if column.name == "series":
            return pc.replace_substring_regex(pc.utf8_lower(values), "^risk[ -]free$", "risk_free")
        if column.name == "firm_id" and self.hints.firm_ids:
            self._ids.update(pc.unique(values).drop_null().to_pylist())
            theirs, ours = map(pa.array, zip(*self.hints.firm_ids, strict=True))
            return pc.coalesce(ours.take(pc.index_in(values, theirs)), values)
        return values

    def _note_ids(self) -> None:
        if not (mapped := sorted(pair for pair in self.hints.firm_ids if pair[0] in self._ids)):
            return
        self.out.used = replace(self.out.used, firm_ids=tuple(mapped))
        self.out.forms["firm_id"].append(f"{len(mapped):,} mapped to your own")
        if kept := sorted(self._ids - dict(mapped).keys()):
            self.out.notes.append(
                f"{self.name}: some ids are in [load] firm_ids, but these are not and stay as they are: "
                f"{first_few(kept, 5, f' ({len(kept):,} in all)')}."
            )

    def _list_the_rest(self) -> None:
        out = self.out
        taken = {*self.spare, *out.places.values(), *out.details.values()}
        for place, heading in enumerate(self.layout.header):
            if place not in taken and not self.headings.leaves_out(heading) and (heading or place in self._filled):
                out.unused[place] = heading or "(no name)"
        if out.others and self.table is not SCORES:
            out.notes.append(f"{self.name}: kept as numbers of your own, not as items: {', '.join(out.others)}.")


def _text(cells: Cells) -> Cells:
    cells = as_text(cells)
    return pc.if_else(pc.is_in(cells, pa.array([*words.TEXT_GAPS, *VENDOR_GAPS])), None, cells)
