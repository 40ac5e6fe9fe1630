"""Turns a file's cells into typed rows by the table's declaration, or says which rows are bad and why."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from pdwatch.data.files import limits, units
from pdwatch.data.files.columns import ColumnReader
from pdwatch.data.files.firm_details import read_details
from pdwatch.data.files.grid import Grid, source_name, unused_note
from pdwatch.data.files.headings import Headings
from pdwatch.data.files.layout import Layout, Refused, find_layout
from pdwatch.data.files.options import NO_HINTS, Hints
from pdwatch.data.files.placing import Columns
from pdwatch.data.files.qualifying import qualify
from pdwatch.data.files.rating_files import complete_ratings
from pdwatch.data.files.repeats import may_repeat, settle_repeats
from pdwatch.data.files.shapes import TOTAL
from pdwatch.data.files.source_layouts import PLAIN, Export
from pdwatch.data.files.spool import Spool
from pdwatch.data.files.staging import Rows, Staged, first_broken
from pdwatch.data.sql import is_in, literal
from pdwatch.data.tables import CDS, MACRO, SCORES, Rule, Table
from pdwatch.data.warehouse import Connection, connect
from pdwatch.errors import InputError
from pdwatch.wording import counted

_QUOTES = {MACRO.name: "value", CDS.name: "spread_bp"}
_SHOWN = 5
_EXPECTED = {
    "text": "was spoilt by a spreadsheet; format the column as text and enter it again",
    "date": "is not a date; write it as YYYY-MM-DD",
    "number": "is not a number in the form of its column; write it like the others, such as 1234.5",
    "money": "is not a number in the form of its column; write it like the others, such as 1234.5",
    "integer": "is not a whole number",
    "boolean": "is not true or false",
}


@dataclass(frozen=True)
class Converted:
    name: str
    """Of the file and sheet, for messages."""
    rows: Rows
    """`position`, `digest`, and those of the table's columns that have values, `other` among them."""
    other_columns: list[str]
    warnings: list[str]
    doubts: list[str]
    """Signs of a wrong unit, which refuse the file unless the user vouches for it."""
    header: list[str]
    refused: Sequence[Refused]
    read_as: list[str]
    used: Hints
    """The hints that made a difference."""
    assumed_columns: tuple[str, ...] = ()
    """Those that the file lacks, and that `rows` has only with their default values."""
    currency: str | None = None
    """The one that the file states."""
    details: Rows | None = None
    """The names and codes of its firms."""


def convert(
    path: Path,
    blocks: Sequence[Grid],
    table: Table,
    *,
    scale: float,
    our_models: Iterable[str],
    hints: Hints = NO_HINTS,
    export: Export = PLAIN,
) -> Converted:
    sheet, notes = blocks[0].sheet, blocks[0].notes
    name = source_name(path, sheet)
    supplied = {"model"} if table is SCORES and hints.model else set()
    headings = Headings(table, hints.columns)
    layouts = find_layout(name, blocks, headings, supplied, hints, export)
    with closing(connect()) as con:
        staged = Staged(con, ColumnReader(name, layouts, table, hints, scale))
        columns = staged.columns
        if supplied:
            _supply_model(staged, hints)
        qualifying = qualify(staged, headings, scale)
        _pass_over_gaps(staged)
        _date_publications(staged, export.lag_days)
        of_grades = complete_ratings(staged, hints.master_scale) if table is SCORES else []
        rules = [*of_grades, *_form_rules(table), *table.rules]
        if table is SCORES:
            taken = is_in("lower(model)", map(str.lower, our_models))
            rules.append(Rule("model", taken, "is the name of one of this workspace's models; use another"))
        # A rule can't be broken by a column that the file lacks.
        rules = [rule for rule in rules if rule.column in staged.present]
        found = units.within_file(staged, scale)
        refused = _set_aside(staged, [rule for rule in rules if rule.refuses], found.doubts, hints.skip_bad_rows)
        repeating = settle_repeats(staged, qualifying)
        warnings = [*notes, *staged.notes, *found.warnings]
        warnings += _warnings(staged, [rule for rule in rules if not rule.refuses])
        rows, details = staged.rows(), read_details(staged)
        repeated = _repeated_keys(con, name, rows, table) if repeating else None
        warnings += filter(None, [repeated, _firm_called_total(con, name, rows)])
    columns.notes += unused_note(name, columns.unused.values())
    if refused:
        columns.used = replace(columns.used, skip_bad_rows=True)
    return Converted(
        name=name,
        rows=rows,
        other_columns=sorted(columns.others),
        warnings=warnings + columns.notes,
        doubts=found.doubts,
        header=staged.layout.header,
        refused=refused,
        read_as=list(_read_as(staged.layout, columns)),
        used=columns.used,
        details=details,
        assumed_columns=tuple(name for name in table.names if name in rows.column_names and name not in staged.present),
        currency=columns.currency,
    )


def _supply_model(staged: Staged, hints: Hints) -> None:
    if "model" not in staged.present:
        staged.amend(f"SELECT * REPLACE ({literal(hints.model)} AS model, TRUE AS has_model) FROM staged")
        staged.present.append("model")
        staged.columns.used = replace(staged.columns.used, model=hints.model)
    elif staged.fetch(f"SELECT 1 FROM staged WHERE model <> {literal(hints.model)} LIMIT 1"):
        raise InputError(f"{staged.name} names other models than {hints.model!r} in its own column. Leave out --model.")


def _pass_over_gaps(staged: Staged) -> None:
    """Leave out the days without a quote, such as holidays, unless no day has one."""
    if column := _QUOTES.get(staged.table.name):
        gap = f"date IS NOT NULL AND NOT has_{column}"
        [(count, row, every)] = staged.fetch(
            f"SELECT count_if({gap}), min(position) FILTER ({gap}), count(*) FROM staged"
        )
        if count and count < every:
            staged.amend(f"FROM staged WHERE NOT ({gap})")
            staged.notes.append(
                f"{staged.name}, row {row}: no {column}, so it was passed over ({counted(count, 'row')} in all)."
            )


def _date_publications(staged: Staged, lag_days: dict[str, int]) -> None:
    """Give an `available_on` to the series that a source dates long before they are published."""
    if not lag_days or staged.table is not MACRO or "available_on" in staged.present:
        return
    if lags := {series: lag_days[series] for series in staged.distinct("series") if series in lag_days}:
        cases = " ".join(f"WHEN {literal(series)} THEN date + {days}" for series, days in lags.items())
        staged.amend(f"SELECT * REPLACE (CASE series {cases} END AS available_on) FROM staged")
        staged.present.append("available_on")
        staged.notes += [
            f"{staged.name}: {one} counts as known {days} days after its date." for one, days in lags.items()
        ]


def _form_rules(table: Table) -> Iterator[Rule]:
    for column in table.columns:
        name = column.name
        if column.required:
            yield Rule(name, f"NOT has_{name}", "is missing; fill it in, or remove the row")
        cause = f"is not one of {', '.join(column.choices)}" if column.choices else _EXPECTED[column.kind]
        yield Rule(name, f"has_{name} AND {name} IS NULL", cause)
        if column.kind in ("number", "money"):
            yield Rule(name, f"abs({name}) >= {limits.LARGEST_NUMBER}", "is too large to be true; the limit is 1e20")


def _set_aside(staged: Staged, rules: list[Rule], doubts: list[str], skip: bool) -> Sequence[Refused]:
    name = staged.name
    [(broken, every)] = staged.fetch(f"SELECT count({first_broken(rules)}), count(*) FROM staged")
    if not (count := broken + staged.misshapen):
        return []
    if not (skip and broken < every):
        lines = [f"{name}, row {row.position}: {row.cause}." for row in islice(staged.explained(rules), _SHOWN)]
        summary = f"{name} has {counted(count, 'row')} that can't be read."
        if broken < every and not doubts:
            summary += " Mend the file, or load the rest with --skip-bad-rows."
        raise InputError("\n".join([*lines, summary, *doubts]))
    refused = Spool(staged.explained(rules))
    staged.amend(f"FROM staged WHERE {first_broken(rules)} IS NULL")
    return refused


def _warnings(staged: Staged, rules: list[Rule]) -> Iterator[str]:
    each = ", ".join(f"(count_if({rule.broken}), min(if({rule.broken}, place, NULL)))" for rule in rules)
    for rule, (count, place) in zip(rules, staged.fetch(f"SELECT {each} FROM staged")[0] if rules else (), strict=True):
        if count:
            row = staged.explained_at(place, rule)
            more = f" ({counted(count, 'row')} in all)" if count > 1 else ""
            yield f"{staged.name}, row {row.position}: {row.cause}{more}."


def _repeated_keys(con: Connection, name: str, rows: Rows, table: Table) -> str | None:
    present = rows.column_names
    key = ", ".join(["digest"] if table.snapshot else (column for column in table.key if column in present))
    if not may_repeat(con, rows.sql, key):
        return None
    said = ", ".join(["digest", *(c.name for c in table.columns if c.known_later and c.name in present)])
    repeated = "count(*) > 1" if table.snapshot else f"min(hash({said})) <> max(hash({said}))"
    repeats = con.execute(
        f"""SELECT min(position), max(position), count(*) OVER () FROM {rows.sql}
        GROUP BY {key} HAVING {repeated} ORDER BY 1 LIMIT 1"""
    ).fetchall()
    if not repeats:
        return None
    [(one, other, count)] = repeats
    where, more = f"{name}, rows {one} and {other}", f" ({count:,} such keys in all)" if count > 1 else ""
    if table.snapshot:
        return f"{where} say the same, and are added up as two loans{more}. If they are one, remove a row."
    dated = "available_on" in present and "available_on" not in table.key
    rule = "The latest available_on wins, and then the last row" if dated else "The last row wins"
    return f"{where}: the same key ({', '.join(table.key)}) has different values. {rule}{more}."


def _firm_called_total(con: Connection, name: str, rows: Rows) -> str | None:
    if "firm_id" in rows.column_names:
        totals = f"SELECT position, firm_id FROM {rows.sql} WHERE regexp_matches(firm_id, ?) ORDER BY 1 LIMIT 1"
        for row, firm in con.execute(totals, [TOTAL]).fetchall():
            return f"{name}, row {row}: {firm!r} was read as a firm. If the row is a total, remove it."
    return None


def _read_as(layout: Layout, columns: Columns) -> Iterator[str]:
    yield layout.body.form + (f", with the headings in row {layout.header_row}" if layout.header_row else "")
    for column, place in sorted(columns.places.items(), key=lambda pair: pair[1]):
        yield ", ".join([f"{layout.header[place]} -> {column}", *columns.forms[column]])
    for column, place in columns.details.items():
        yield f"{layout.header[place]} -> firms.{column}"
