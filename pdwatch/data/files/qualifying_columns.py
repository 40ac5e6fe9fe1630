"""Finds the columns of a file that change what its rows mean, and what each of their values says."""

import re
import unicodedata
from dataclasses import dataclass

from pdwatch.data.files.grid import cell_at
from pdwatch.data.files.headings import Headings, compact
from pdwatch.data.files.options import flag
from pdwatch.data.files.qualifiers import QUALIFIERS, Meaning, Qualifier
from pdwatch.data.files.staging import Staged
from pdwatch.data.sql import is_in
from pdwatch.data.tables import MACRO, SCORES
from pdwatch.wording import first_few

_FIRST_ROWS = 100
_MOST_VALUES = 2000
"""A column with more distinct values than this is free text or numbers, and is judged by its commonest."""


@dataclass(frozen=True)
class Value:
    text: str
    rows: int
    position: int
    """Of the first row that has it."""
    meaning: Meaning | None


@dataclass(frozen=True)
class QualifyingColumn:
    """One of a file's columns, as a qualifier of one kind."""

    qualifier: Qualifier
    heading: str
    place: int
    vague: bool
    values: list[Value]
    unheaded: bool = False
    """Whether only its values say what it is."""

    @property
    def cell(self) -> str:
        return f"coalesce(cell_{self.place}, '')"

    @property
    def passed_over(self) -> str:
        """Return the option that leaves this column out."""
        return flag("map", self.heading, "")

    @property
    def counts(self) -> bool:
        """Say whether the column is what its heading suggests. Under a vague one, its values must show that."""
        filled = [value.meaning for value in self.values if value.text]
        if self.vague and not all(filled):
            worded = [value.meaning for value in self.values if re.search(r"[^\d.,]", value.text)]
            return any(one and (not one.kept or one.power or one.months not in (None, 12)) for one in worded)
        return bool(filled)

    def having(self, effect: str) -> dict[int, list[Value]]:
        """Return the values by what a field of their meaning is, where that is not its default."""
        found: dict[int, list[Value]] = {}
        for value in self.values:
            if value.meaning and (size := getattr(value.meaning, effect)) != getattr(Meaning, effect):
                found.setdefault(size, []).append(value)
        return found

    def among(self, values: list[Value]) -> str:
        return is_in(self.cell, [value.text for value in values])

    def sql(self, effect: str, otherwise: str = "0") -> str:
        """Return SQL for a field of each row's meaning."""
        cases = [f"WHEN {self.among(values)} THEN {size}" for size, values in self.having(effect).items()]
        return f"CASE {' '.join(cases)} ELSE {otherwise} END"

    def report(self, staged: Staged, effect: str) -> None:
        staged.notes.append(f"{staged.name}: {effect}.")
        staged.columns.unused.pop(self.place, None)
        if staged.table is SCORES:  # It is no risk driver.
            others = staged.columns.others.items()
            staged.columns.others = {name: alias for name, alias in others if alias != f"other_{self.place}"}


def find_qualifying(staged: Staged, headings: Headings) -> list[QualifyingColumn]:
    """Return the columns that may qualify the rows, apart from those that the user has mapped or left out."""
    found, head = [], [cells for _, cells in staged.layout.body.select(slice(_FIRST_ROWS)).rows()]
    for place, heading in enumerate(staged.layout.header):
        if place in staged.columns.places.values() or headings.entry(heading) or not (name := compact(heading)[:100]):
            continue
        first = {plain(text) for text in {cell_at(cells, place) for cells in head}} - {""}
        for qualifier in (qualifier for qualifier in QUALIFIERS if staged.table in qualifier.tables):
            certain = re.fullmatch(qualifier.headings, name)
            headed = certain or re.fullmatch(qualifier.vague_headings, name)
            if headed or (first and all(re.fullmatch(qualifier.telling, text) for text in first)):
                values = _values(staged, place, qualifier)
                found.append(QualifyingColumn(qualifier, heading, place, not certain, values, unheaded=not headed))
    return found


def _values(staged: Staged, place: int, qualifier: Qualifier) -> list[Value]:
    def meaning(text: str) -> Meaning | None:
        return next((one for one in qualifier.meanings if re.fullmatch(one.values, plain(text))), None)

    tally = staged.fetch(
        f"""SELECT coalesce(cell_{place}, ''), count(*), min(position) FROM staged WHERE {rows_with_units(staged)}
        GROUP BY 1 ORDER BY 2 DESC, 3 LIMIT {_MOST_VALUES}"""
    )
    return [Value(text, rows, position, meaning(text)) for text, rows, position in tally]


def plain(text: str) -> str:
    """Return a cell as meanings are written. Pence differ from pounds only by the case of a letter."""
    text = re.sub(r"\b(GB)p\b|\b(US)d\b", r"\1\2x", unicodedata.normalize("NFKC", text[:100]))
    text = re.sub(r"^(\d+)[.,]00?$", r"\1", text)
    return " ".join(re.findall(r"^-\d+|[^\W_]+|[%$€£¥]", text.lower()))


def rows_with_units(staged: Staged) -> str:
    """Return SQL for the rows that a unit is for. As with --percent, other macro series stay as they are."""
    return "series = 'risk_free'" if staged.table is MACRO else "TRUE"


def listed(values: list[Value]) -> str:
    return first_few([repr(value.text[:40]) if value.text else "empty" for value in values], 5)


def first_row(staged: Staged, where: str) -> int | None:
    row: int | None = staged.fetch(f"SELECT min(position) FROM staged WHERE {where}")[0][0]
    return row
