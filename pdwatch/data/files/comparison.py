"""Compares a load's files with each other and with the warehouse, for units and ids that don't agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pdwatch.data.files.conversion import Converted
from pdwatch.data.files.staging import Rows
from pdwatch.data.files.units import Signs
from pdwatch.data.sql import is_in
from pdwatch.data.tables import CDS, EXPOSURES, PRICES, SCORES, STATEMENTS, Table
from pdwatch.data.warehouse import Connection, scalar
from pdwatch.wording import counted

_ENOUGH_FIRMS = 5
"""A few firms may really be that odd, so with fewer there is only a warning."""


@dataclass(frozen=True)
class _Measure:
    """A level that changes far less between a firm's rows than a wrong unit would change it."""

    table: Table
    name: str
    date: str
    jump: float
    """The factor by which the median firm's level can't have moved."""
    remedy: str

    def latest(self, rows: str, present: Sequence[str]) -> str:
        """Return SQL for each firm's latest level in these rows, beside the batch or file that it is from."""
        column = self.table.column(self.name)
        absent = "".join(f", NULL::DOUBLE AS {name}" for name in self.table.names if name not in present)
        value = f"coalesce({self.name}, {column.derived or 'NULL'})"
        firm = "firm" if "firm" in present else "firm_id"
        return f"""SELECT {firm}, {"model" if self.table is SCORES else "''"} AS model,
                arg_max({value}, {self.date}) AS level, arg_max(batch_id, {self.date}) AS batch_id
            FROM (SELECT *{absent} FROM {rows}) WHERE {value} > 0 GROUP BY ALL"""


_SCALE = "load it on its own with --scale, such as 1000 for thousands"
_ASSETS = _Measure(STATEMENTS, "total_assets", "period_end", 100, _SCALE)
_VALUES = _Measure(PRICES, "market_cap", "date", 100, f"{_SCALE}, or head its shares as `shares (thousands)`")
_MEASURES = {
    measure.table.name: measure
    for measure in (
        _ASSETS,
        _VALUES,
        _Measure(EXPOSURES, "ead", "date", 100, _SCALE),
        _Measure(SCORES, "pd_1y", "date", 30, "load it with --percent pd_1y if it is in percent"),
        _Measure(CDS, "spread_bp", "date", 30, "load it with --percent spread_bp if it is in percent"),
    )
}
# The median market value over assets. A book of banks in a crisis is near 0.02, and one of young firms near 5.
_VALUE_TO_ASSETS = (1 / 300, 30)


@dataclass(frozen=True)
class _Levels:
    name: str
    rows: Rows
    """By firm_id and model: the level, and its batch_id if it is in the warehouse."""


def compare(con: Connection, files: Sequence[tuple[Table, Converted]], hashes: Sequence[str]) -> list[Signs]:
    """Return the signs for each file. Earlier loads of these same files, known by `hashes`, are no yardstick."""
    new = [_new_levels(con, table, file) for table, file in files]
    wanted = {table.name for table, _ in files} & set(_MEASURES)
    if wanted & {STATEMENTS.name, PRICES.name}:
        wanted |= {STATEMENTS.name, PRICES.name}
    seen = {name: list(_stored_levels(con, _MEASURES[name], hashes)) for name in wanted}
    con.execute("CREATE OR REPLACE TEMP TABLE known_ids AS SELECT firm_id FROM internal.firm_keys")
    found = []
    for (table, file), levels in zip(files, new, strict=True):
        signs = Signs()
        if table.has_firms:
            new_ids = f"SELECT DISTINCT firm_id FROM {file.rows.sql} ANTI JOIN known_ids USING (firm_id)"
            con.execute(f"CREATE OR REPLACE TEMP TABLE new_ids AS {new_ids}")
            signs.warnings += _lookalikes(con, file)
            con.execute("INSERT INTO known_ids FROM new_ids")
        signs.warnings += _other_spellings(con, table, file, [one for kind, one in files if kind is table])
        signs.doubts += _other_currency(file, [one for _, one in files])
        if levels:
            measure = _MEASURES[table.name]
            for against, usual in _yardsticks(measure):
                for other in seen[against.table.name]:
                    _check(con, signs, measure, levels, against, other, usual)
            seen[table.name].append(levels)
        found.append(signs)
    return found


def _yardsticks(measure: _Measure) -> Iterator[tuple[_Measure, tuple[float, float]]]:
    """Yield what a measure can be held against, each with the usual range of the ratio between them."""
    yield measure, (1 / measure.jump, measure.jump)
    low, high = _VALUE_TO_ASSETS
    if measure is _VALUES:
        yield _ASSETS, (low, high)
    elif measure is _ASSETS:
        yield _VALUES, (1 / high, 1 / low)


def _new_levels(con: Connection, table: Table, file: Converted) -> _Levels | None:
    if table.name not in _MEASURES:
        return None
    query = _MEASURES[table.name].latest(f"(SELECT *, 0 AS batch_id FROM {file.rows.sql})", file.rows.column_names)
    return _Levels(file.name, Rows.of(con, query))


def _stored_levels(con: Connection, measure: _Measure, hashes: Sequence[str]) -> Iterator[_Levels]:
    batches = f"SELECT batch_id FROM internal.batches WHERE withdrawn_at IS NULL AND NOT {is_in('sha256', hashes)}"
    if scalar(con, f"{batches} AND table_name = ?", measure.table.name):
        rows = f"(FROM internal.{measure.table.name} WHERE batch_id IN ({batches}))"
        latest = measure.latest(rows, ["firm", *measure.table.names])
        yield _Levels("", Rows.of(con, f"FROM ({latest}) JOIN internal.firm_keys USING (firm)"))


def _check(
    con: Connection,
    signs: Signs,
    measure: _Measure,
    ours: _Levels,
    against: _Measure,
    theirs: _Levels,
    usual: tuple[float, float],
) -> None:
    [(firms, ratio, batch)] = con.execute(
        f"""SELECT count(*), median(ours.level / theirs.level), max(theirs.batch_id)
        FROM {ours.rows.sql} ours JOIN {theirs.rows.sql} theirs USING (firm_id, model)"""
    ).fetchall()
    if not firms or usual[0] <= ratio <= usual[1]:
        return
    other = theirs.name or f"batch {batch}"
    otherwise = against.remedy if theirs.name else f"run `pdwatch withdraw {batch}` and load it again"
    size = f"{ratio:,.0f} times" if ratio > 1 else f"1/{1 / ratio:,.0f} of"
    signs.add(
        f"{ours.name}: for the median of {counted(firms, 'firm')}, {measure.name} is {size} "
        f"{against.name} in {other}, so their units seem to differ. If this file is the wrong one, "
        f"{measure.remedy}. If it is {other}, {otherwise}.",
        strong=firms >= _ENOUGH_FIRMS,
    )


def _other_currency(file: Converted, files: list[Converted]) -> Iterator[str]:
    first = next((one for one in files if one.currency), file)
    if file.currency not in (None, first.currency):
        yield f"{file.name} is in {file.currency}, but {first.name} is in {first.currency}. Convert one of them."


def _loosely(name: str) -> str:
    """Return SQL for a name without its case, its spaces, its leading zeros and the forms of its dashes and quotes."""
    return rf"ltrim(translate(lower(regexp_replace({name}, '[\pZ\pC]', '', 'g')), '–—’', '--'''), '0')"


def _other_spellings(con: Connection, table: Table, file: Converted, files: list[Converted]) -> Iterator[str]:
    """Warn of a model or an agency that is written in two ways, and so would be tested as two."""
    for column in {"model", "agency"} & {*file.rows.column_names}:
        sources = [one.rows.sql for one in files if column in one.rows.column_names]
        sources.append(f"internal.{table.name} SEMI JOIN (FROM batches WHERE withdrawn_at IS NULL) USING (batch_id)")
        every = " UNION ".join(f"SELECT {column} AS other FROM {rows}" for rows in sources)
        pairs = f"""FROM (SELECT DISTINCT {column} AS own FROM {file.rows.sql}) JOIN ({every})
            ON {_loosely("own")} = {_loosely("other")} AND own <> other ORDER BY ALL LIMIT 1"""
        for own, other in con.execute(pairs).fetchall():
            yield (
                f"{file.name}: the {column} {own!r} differs from {other!r} only by case or spacing, but they count "
                "as two. If they are one, withdraw this batch and mend the name."
            )


def _lookalikes(con: Connection, file: Converted) -> Iterator[str]:
    """Warn of ids that may be one firm's, as when a spreadsheet has made 7 of 007."""
    pairs = f"""SELECT new.firm_id, max(old.firm_id), count(*) OVER ()
        FROM new_ids new JOIN (SELECT *, TRUE AS known FROM known_ids UNION ALL SELECT *, FALSE FROM new_ids) old
        ON {_loosely("new.firm_id")} = {_loosely("old.firm_id")} AND (known OR new.firm_id > old.firm_id)
        GROUP BY 1 ORDER BY 1 LIMIT 1"""
    for new, old, count in con.execute(pairs).fetchall():
        more = f" ({count:,} such ids in all)" if count > 1 else ""
        yield (
            f"{file.name}: the new firm {new!r} differs from {old!r} only by leading zeros, case or spacing{more}. "
            "If they are one firm, withdraw this batch and mend the id, "
            "or map it under [load] firm_ids in the settings."
        )
    mapped = [theirs for theirs, ours in file.used.firm_ids if theirs != ours]
    if shared := scalar(con, f"SELECT min(firm_id) FROM known_ids WHERE {is_in('firm_id', mapped)}"):
        yield (
            f"{file.name}: {shared!r} was mapped by [load] firm_ids, but is also the id of a firm already loaded. "
            "If this file has your own ids, withdraw this batch and load it with --no-mappings."
        )
