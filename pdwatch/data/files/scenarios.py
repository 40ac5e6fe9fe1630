"""Reads a file of scenarios, with the readers of the input tables. It is never stored."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow.compute as pc

from pdwatch.data.files.columns import ColumnReader
from pdwatch.data.files.grid import cell_at, source_name, unused_note, whole
from pdwatch.data.files.headings import Headings, Match, compact, without_unit
from pdwatch.data.files.layout import Layout, find_layout
from pdwatch.data.files.missing import NoTableError
from pdwatch.data.files.numbers import survey, without_gaps
from pdwatch.data.files.options import Hints
from pdwatch.data.files.readers import check_file, is_workbook, read_cells
from pdwatch.data.files.workbooks import sheet_names
from pdwatch.data.tables import Column, Table
from pdwatch.errors import InputError
from pdwatch.models.macro_regression import usage_of
from pdwatch.models.scenarios import EVERY, FURTHEST_Z, MOST_YEARS, WEIGHTED

_COLUMNS = (
    Column("scenario", "text", required=True),
    Column("weight", "number"),
    Column("year", "integer", required=True),
    Column("sector", "text"),
    Column("z", "number"),
)
_HEADINGS = {
    "scenario": "scenario, scenario name",
    "weight": "weight, scenario weight, probability, probability weight",
    "year": "year, forecast year, projection year, horizon",
    "sector": "sector, industry",
    "z": "z, cycle index, cycle index z",
}
_ALL_SECTORS = ("", "all", "allsectors")
_MOST_SCENARIOS, _MOST_ROWS = 100, 100_000
_WEIGHTS_ROUNDED_BY = 5e-4
_ADVICE_FOR_LOADS = r",? or map [^.]*\[load\][^.]*| Say which with --decimal.*| If it is in percent too, give --.*"


@dataclass(frozen=True)
class ScenarioRow:
    position: int
    year: int
    sector: str
    """`EVERY` where the row is for all sectors."""
    z: float | None
    macro: dict[str, float]


@dataclass(frozen=True)
class StatedScenario:
    """A scenario as its file gives it: by z in every row, or by the same macro series in every row."""

    name: str
    weight: float | None
    rows: list[ScenarioRow]


@dataclass(frozen=True)
class ScenarioFile:
    name: str
    scenarios: list[StatedScenario]
    series: list[str]
    """The macro series that it gives."""
    notes: list[str]


class _ScenarioHeadings(Headings):
    """The headings of a scenario file, whose macro columns are named for the workspace's series."""

    def __init__(self, series: Sequence[str]) -> None:
        # A series may have any name, so its column goes by a number until the rows have been read.
        self.series = {f"series_{number}": name for number, name in enumerate(series)}
        super().__init__(Table("scenarios", (), (*_COLUMNS, *(Column(key, "number") for key in self.series))))
        self._columns = {compact(name): key for key, name in self.series.items()}
        self._columns |= {f"{compact(name)}growth": key for key, name in self.series.items() if usage_of(name).growth}
        self._columns |= {compact(heading): name for name, listed in _HEADINGS.items() for heading in listed.split(",")}

    def matches(self, heading: str) -> tuple[Match, ...]:
        column = self._columns.get(compact(heading)) or self._columns.get(without_unit(heading))
        return (Match(column, 0),) if column else ()


def read_scenario_file(path: Path, series: Sequence[str]) -> ScenarioFile:
    """Return the scenarios of a CSV, Excel or Parquet file. `series` are the macro series that it may give."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    headings = _ScenarioHeadings(series)
    try:
        name, layout = _find_table(path, headings)
        rows, notes = _read_rows(name, layout, headings)
    except InputError as error:
        raise InputError(re.sub(_ADVICE_FOR_LOADS, "", str(error))) from None
    by_name: dict[str, list[_Line]] = {}
    for line in rows:
        by_name.setdefault(line.scenario.casefold(), []).append(line)
    if len(by_name) > _MOST_SCENARIOS:
        raise InputError(f"{name} has {len(by_name):,} scenarios, and the limit is {_MOST_SCENARIOS}.")
    used = sorted({series for line in rows for series in line.row.macro})
    scenarios = [_scenario(name, lines, used) for lines in by_name.values()]
    return ScenarioFile(name, scenarios, used, [*notes, *_check_weights(name, scenarios)])


@dataclass(frozen=True)
class _Line:
    scenario: str
    weight: float | None
    row: ScenarioRow


def _find_table(path: Path, headings: Headings) -> tuple[str, Layout]:
    """Find the table: in a workbook, on the sheet called `scenarios` or the only one that has the columns."""
    check_file(path)
    sheets: list[str | None] = [None]
    if is_workbook(path):
        visible = [sheet for sheet, is_visible in sheet_names(path).items() if is_visible]
        sheets = [*([sheet for sheet in visible if compact(sheet) == "scenarios"] or visible)]
    found, refusals = {}, list[InputError]()
    for sheet in sheets:
        name = source_name(path, sheet)
        try:
            found[name] = find_layout(name, [whole(name, read_cells(path, sheet), _MOST_ROWS)], headings, set())[0]
        except NoTableError as refusal:
            refusals.append(refusal)
    if len(found) > 1:
        raise InputError(f"{path} has scenarios on several sheets. Put them on one, or call the right one `scenarios`.")
    if not found:
        raise refusals[0] if refusals else InputError(f"{path} has no visible sheet.")
    return found.popitem()


def _read_rows(name: str, layout: Layout, headings: _ScenarioHeadings) -> tuple[list[_Line], list[str]]:
    if layout.misshapen:
        raise InputError(f"{name}, row {layout.misshapen[0].position}: {layout.misshapen[0].cause}.")
    if not len(layout.body):
        raise InputError(f"{name} has no rows under its headings.")
    mapping, unused = dict[str, str](), list[str]()
    for heading, cells in zip(layout.header, layout.body.columns, strict=False):
        mapping[heading] = "".join(match.column for match in headings.matches(heading))
        if heading and not mapping[heading]:
            numbers, unused = survey(without_gaps(cells)), [*unused, heading]
            if pc.count(numbers.point).as_py() or pc.count(numbers.comma).as_py():
                raise InputError(
                    f"{name}: the column {heading[:60]!r} is neither z nor a macro series of this workspace, which "
                    f"has {', '.join(headings.series.values()) or 'none'}. Load its history, or remove the column."
                )
    reader = ColumnReader(name, [layout], headings.table, Hints(columns=tuple(mapping.items())), 1)
    columns, [typed] = reader.out, reader.blocks()
    if columns.doubts:
        raise InputError(columns.doubts[0])
    values = {column: typed[column].to_pylist() for column in columns.places}
    filled = {column: typed[f"has_{column}"].to_pylist() for column in columns.places}
    lines = []
    for index, (position, texts) in enumerate(layout.body.rows()):
        row = {column: cells[index] for column, cells in values.items()}
        for column, place in columns.places.items():
            if cause := _fault(headings.table.column(column), row[column], filled[column][index]):
                text = cell_at(texts, place)
                cell = f"{layout.header[place]} {text[:60]!r}" if text else layout.header[place]
                raise InputError(f"{name}, row {position}: {cell} {cause}.")
        scenario, sector = (" ".join((row.get(column) or "").split()) for column in ("scenario", "sector"))
        macro = {series: row[key] for key, series in headings.series.items() if row.get(key) is not None}
        stated = ScenarioRow(
            position, row["year"], EVERY if compact(sector) in _ALL_SECTORS else sector, row.get("z"), macro
        )
        lines.append(_Line(scenario, row.get("weight"), stated))
    return lines, [*layout.body.notes, *layout.notes, *unused_note(name, unused)]


def _fault(column: Column, value: str | float | None, is_filled: bool) -> str | None:
    if not is_filled:
        return "is missing; fill it in on every row" if column.required else None
    if isinstance(value, str):
        is_taken = column.name == "scenario" and value.casefold() == WEIGHTED
        return "is the name of the scenarios' weighted mean; use another" if is_taken else None
    if column.name == "year" and (value is None or not 1 <= value <= MOST_YEARS):
        return f"must be a whole number from 1 to {MOST_YEARS}, where 1 is the next twelve months"
    if value is None or not math.isfinite(value):
        return "was spoilt by a spreadsheet" if column.kind == "text" else "is not a number like the others"
    if column.name == "weight" and not 0 <= value <= 1:
        return "must be from 0 to 1; write a half as 0.5 or 50%"
    if column.name == "z" and abs(value) > FURTHEST_Z:
        return f"is beyond ±{FURTHEST_Z}; z counts standard deviations, and -2 is a deep recession"
    return None


def _scenario(file: str, lines: list[_Line], series: list[str]) -> StatedScenario:
    name, rows = lines[0].scenario, [line.row for line in lines]
    weights = {round(line.weight, 12): line.row.position for line in reversed(lines) if line.weight is not None}
    if len(weights) > 1:
        listed = " and ".join(f"{weight:g} in row {row}" for weight, row in sorted(weights.items())[:3])
        raise InputError(f"{file}: the scenario {name!r} has different weights, {listed}. Give it one.")
    has_macro = any(row.macro for row in rows)
    if has_macro and any(row.z is not None for row in rows):
        raise InputError(f"{file}: the scenario {name!r} has both z and macro values. Give one or the other.")
    seen: dict[tuple[str, int], int] = {}
    for row in rows:
        if not has_macro and row.z is None:
            raise InputError(f"{file}, row {row.position} has neither z nor a macro value. Give one or the other.")
        if has_macro and (lacking := [one for one in series if one not in row.macro]):
            raise InputError(f"{file}, row {row.position}: {lacking[0]} is missing; fill it in on every row.")
        if (first := seen.setdefault((row.sector.casefold(), row.year), row.position)) != row.position:
            raise InputError(
                f"{file}, rows {first} and {row.position} both give year {row.year} of the scenario {name!r}"
                f"{f' for {row.sector}' if row.sector else ''}. Remove one."
            )
    for row in rows:
        if row.year > 1 and not {(row.sector.casefold(), row.year - 1), (EVERY, row.year - 1)} & seen.keys():
            raise InputError(
                f"{file}, row {row.position}: the scenario {name!r} has year {row.year} but no year {row.year - 1}"
                f"{f' for {row.sector}' if row.sector else ''}. Give every year from 1 to its last."
            )
    return StatedScenario(name, next(iter(weights), None), rows)


def _check_weights(file: str, scenarios: list[StatedScenario]) -> Iterator[str]:
    """Refuse weights that don't add up to one, and yield a note where they are absent or rounded."""
    weights = {one.name: one.weight for one in scenarios if one.weight is not None}
    if not weights:
        if len(scenarios) > 1:
            yield f"{file} gives no weights, so there are no weighted PDs."
        return
    if lacking := [one.name for one in scenarios if one.weight is None]:
        raise InputError(f"{file}: the scenario {lacking[0]!r} has no weight, though others do. Give it one, or 0.")
    total = math.fsum(weights.values())
    if abs(total - 1) > _WEIGHTS_ROUNDED_BY:
        listed = ", ".join(f"{name} {weight:g}" for name, weight in list(weights.items())[:10])
        raise InputError(f"{file}: the weights add up to {total:g} ({listed}). They must add up to 1.")
    if abs(total - 1) > 1e-9:
        yield f"The weights add up to {total:.9g}. They were taken as rounded, and scaled to add up to 1."
