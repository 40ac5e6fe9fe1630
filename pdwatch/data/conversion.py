"""Turns a file's text into typed rows by the table's declaration, or says which rows are bad and why."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from pdwatch.data.readers import Cells, plain_name
from pdwatch.data.sql import identifier, is_in, literal
from pdwatch.data.tables import SCORES, Column, Rule, Table
from pdwatch.data.warehouse import Connection, connect, scalar
from pdwatch.errors import InputError

_SHOWN = 5
_GAPS = ("na", "n/a", "#n/a", "nan", "null", "none", "nat")
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_DATE = r"[12]\d{3}-\d\d-\d\d([ T]\d\d:\d\d[\d:.]*(Z|[+-][\d:]+)?)?"
_EXPECTED = {
    "date": "is not a date; write it as YYYY-MM-DD",
    "number": "is not a number; write it like 1234.5",
    "money": "is not a number; write it like 1234.5",
    "integer": "is not a whole number",
    "boolean": "is not true or false",
}
# The warehouse and the models put their own values under these names, beside a statement's items.
_RESERVED = {"firm", "batch_id", "position", "digest", "other", "known_on", "sector", "region", "age_years"}
_RESERVED |= {"cpi", "base_cpi", "raw", "short_period"}


@dataclass(frozen=True)
class Converted:
    rows: pa.Table
    """`position`, `digest`, the declared columns, and `other` where the table takes other numbers."""
    other_columns: list[str]
    warnings: list[str]


def convert(path: Path, cells: Cells, table: Table, *, scale: float, our_models: Iterable[str]) -> Converted:
    sources, spare = _match_columns(path, cells.header, table)
    with closing(connect()) as con:
        con.register("cells", cells.rows)
        others = _numeric(con, spare) if table.takes_other_numbers else {}
        _stage(con, table, sources, others, scale)
        rules = [*_form_rules(table, sources), *table.rules]
        if table is SCORES:
            taken = is_in("lower(model)", map(str.lower, our_models))
            rules.append(Rule("model", taken, "is the name of one of this workspace's models; use another"))
        # A rule can't be broken by a column that the file lacks.
        rules = [rule for rule in rules if rule.column in sources]
        _refuse_bad_rows(con, path, [rule for rule in rules if rule.refuses], sources)
        warnings = [
            *(_warning(con, path, rule, sources) for rule in rules if not rule.refuses),
            _repeated_keys(con, path, table),
            _unused(path, [cells.header[int(cell[1:])] for cell in spare if cell not in others]),
        ]
        rows = con.sql("SELECT * EXCLUDE (raw) FROM staged ORDER BY position").to_arrow_table()
    return Converted(rows, sorted(others.values()), [warning for warning in warnings if warning])


def _match_columns(path: Path, header: list[str], table: Table) -> tuple[dict[str, str], dict[str, str]]:
    """Each declared column's place among the cells, and the name of each place that is left over."""
    declared = {alias: column.name for column in table.columns for alias in (column.name, *column.aliases)}
    names = [declared.get(plain_name(heading), plain_name(heading)) for heading in header]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path}: more than one column is {twice[0]}. Remove or rename all but one.")
    sources = {name: f"c{index}" for index, name in enumerate(names) if name in declared}
    missing = [column.name for column in table.columns if column.required and column.name not in sources]
    if table.needs_one_of and not any(set(group) <= set(sources) for group in table.needs_one_of):
        missing.append(" or ".join(" and ".join(group) for group in table.needs_one_of))
    if missing:
        raise InputError(
            f"{path}: the table {table.name} needs the column {', '.join(missing)}. "
            f"The first row has: {', '.join(header)}."
        )
    return sources, {f"c{index}": name for index, name in enumerate(names) if name not in declared}


def _cleaned(cell: str, *, text: bool) -> str:
    """The cell without padding, NULL if empty. `NA` is a gap where it can't be somebody's id or name."""
    trimmed = f"nullif(trim({cell}, ' \t\r\n\u00a0'), '')"
    return trimmed if text else f"CASE WHEN {is_in(f'lower({trimmed})', _GAPS)} THEN NULL ELSE {trimmed} END"


def _typed(column: Column, cell: str) -> str:
    """The cell as its declared type, NULL if it is not one."""
    number = f"CASE WHEN regexp_full_match({cell}, '{_NUMBER}') THEN try_cast({cell} AS DOUBLE) END"
    match column.kind:
        case "text" if column.choices:
            spellings = " ".join(f"WHEN {literal(c.lower())} THEN {literal(c)}" for c in _distinct(column))
            return f"CASE translate(lower({cell}), ' −–', '_--') {spellings} END"
        case "text":
            return f"lower({cell})" if column.name == "series" else cell
        case "date":
            if column.name == "founded":
                cell = rf"regexp_replace({cell}, '^(\d{{4}})$', '\1-01-01')"
            return f"CASE WHEN regexp_full_match({cell}, '{_DATE}') THEN try_cast({cell}[:10] AS DATE) END"
        case "integer":
            return rf"CASE WHEN regexp_full_match({cell}, '\d{{1,9}}(\.0*)?') THEN {cell}::DOUBLE::INTEGER END"
        case "boolean":
            true, false = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")
            lower = f"lower({cell})"
            return f"CASE WHEN {is_in(lower, true)} THEN TRUE WHEN {is_in(lower, false)} THEN FALSE END"
        case _:
            return number


def _distinct(column: Column) -> list[str]:
    """The choices that differ by more than case. Those that don't, such as Aaa and AAA, mean the same."""
    return list({choice.lower(): choice for choice in column.choices}.values())


def _numeric(con: Connection, spare: dict[str, str]) -> dict[str, str]:
    """The spare columns that hold numbers and nothing else."""
    found = {}
    for cell, name in spare.items():
        if name and name not in _RESERVED and not name.startswith(("previous_", "unnamed")):
            number = _typed(Column(name, "number"), "cell")
            if scalar(
                con,
                f"""SELECT count(cell) > 0 AND count(cell) = count(*) FILTER (isfinite({number}))
                FROM (SELECT {_cleaned(cell, text=False)} AS cell FROM cells)""",
            ):
                found[cell] = name
    return found


def _stage(con: Connection, table: Table, sources: dict[str, str], others: dict[str, str], scale: float) -> None:
    """Make `staged`: typed columns, and in `raw` whether each cell held anything."""
    kinds = {column.name: column.kind for column in table.columns}
    cleaned = [f"{_cleaned(cell, text=kinds[name] == 'text')} AS {cell}" for name, cell in sources.items()]
    cleaned += [f"{_cleaned(cell, text=False)} AS {cell}" for cell in others]
    typed = []
    for column in table.columns:
        cell = sources.get(column.name, "(NULL::VARCHAR)")
        value = _typed(column, cell)
        if column.kind == "money":
            value = f"({value}) * {literal(float(scale))}"
        if column.default is not None:
            value = f"CASE WHEN {cell} IS NULL THEN {literal(column.default)} ELSE {value} END"
        typed.append(f"{value} AS {column.name}")
    # The digest is of what a row says. When that became known is accounted for apart.
    said = [
        f"'{column.name}=' || {column.name}"
        for column in table.columns
        if not column.later_event and column.name != "available_on"
    ]
    if table.takes_other_numbers:
        entries = [
            f"{{key: {literal(name)}, value: {cell}::DOUBLE}}"
            for cell, name in sorted(others.items(), key=lambda pair: pair[1])
        ]
        listed = f"[{', '.join(entries)}]::STRUCT(key VARCHAR, value DOUBLE)[]"
        typed.append(f"map_from_entries(list_filter({listed}, lambda e: e.value IS NOT NULL)) AS other")
        said += [f"{literal(name + '=')} || other[{literal(name)}]" for name in sorted(others.values())]
    filled = ", ".join(f"{identifier(name)}: {cell} IS NOT NULL" for name, cell in sources.items())
    con.execute(
        f"""CREATE TABLE staged AS
        SELECT *, md5_number_lower(concat_ws(chr(31), {", ".join(said)})) AS digest
        FROM (SELECT position, {", ".join(typed)}, {{{filled}}} AS raw
            FROM (SELECT position, {", ".join(cleaned)} FROM cells))"""
    )


def _form_rules(table: Table, sources: dict[str, str]) -> Iterable[Rule]:
    for column in table.columns:
        name = column.name
        unread = Rule(name, f"raw.{name} AND {name} IS NULL", "")
        if column.required:
            yield Rule(name, f"NOT raw.{name}", "is missing; fill it in, or remove the row")
        if column.choices:
            yield replace(unread, cause=f"is not one of {', '.join(column.choices)}")
        elif column.kind != "text":
            yield replace(unread, cause=_EXPECTED[column.kind])
        if column.kind in ("number", "money"):
            yield Rule(name, f"NOT isfinite({name})", "is too large to be a number")


def _examples(con: Connection, rule: Rule, sources: dict[str, str]) -> list[tuple[int, str]]:
    found = con.execute(
        f"""SELECT position, {sources[rule.column]} FROM cells
        WHERE position IN (SELECT position FROM staged WHERE {rule.broken} ORDER BY position LIMIT {_SHOWN})
        ORDER BY position"""
    ).fetchall()
    return [(row, f"{rule.column} {f'{cell[:60]!r} ' if cell else ''}{rule.cause}") for row, cell in found]


def _refuse_bad_rows(con: Connection, path: Path, rules: list[Rule], sources: dict[str, str]) -> None:
    count = scalar(con, f"SELECT count(*) FROM staged WHERE {' OR '.join(f'({r.broken})' for r in rules)}")
    if count:
        first = sorted(example for rule in rules for example in _examples(con, rule, sources))[:_SHOWN]
        lines = [f"{path}, row {row}: {cause}." for row, cause in first]
        raise InputError("\n".join([*lines, f"{path} has {_rows(count)} that can't be read."]))


def _warning(con: Connection, path: Path, rule: Rule, sources: dict[str, str]) -> str | None:
    count = scalar(con, f"SELECT count(*) FROM staged WHERE {rule.broken}")
    if not count:
        return None
    row, cause = _examples(con, rule, sources)[0]
    return f"{path}, row {row}: {cause}" + (f" ({_rows(count)} in all)." if count > 1 else ".")


def _repeated_keys(con: Connection, path: Path, table: Table) -> str | None:
    if table.snapshot:
        return None
    said = ", ".join(["digest", *(column.name for column in table.columns if column.later_event)])
    repeats = con.execute(
        f"""SELECT min(position), max(position), count(*) OVER () FROM staged GROUP BY {", ".join(table.key)}
        HAVING min(hash({said})) <> max(hash({said})) ORDER BY 1 LIMIT 1"""
    ).fetchall()
    if not repeats:
        return None
    [(first, last, count)] = repeats
    return (
        f"{path}, rows {first} and {last}: the same key ({', '.join(table.key)}) has different values. "
        f"The last row wins{f' ({count:,} such keys in all)' if count > 1 else ''}."
    )


def _unused(path: Path, headings: list[str]) -> str | None:
    named = [heading or "(no name)" for heading in headings]
    return f"{path}: columns not used: {', '.join(named)}." if named else None


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
