"""Deals with the rows of one file that have the same key: which is preferred, and which only complete each other."""

from pdwatch.data.files.options import NeedsOption, flag
from pdwatch.data.files.qualifying_columns import QualifyingColumn, listed
from pdwatch.data.files.staging import Staged
from pdwatch.data.tables import FACTORS, RATINGS, SCORES
from pdwatch.data.warehouse import Connection, scalar
from pdwatch.wording import counted

_SOURCES = {RATINGS.name: "agency", SCORES.name: "model"}


def settle_repeats(staged: Staged, columns: list[QualifyingColumn]) -> bool:
    """Keep the preferred rows, fill in those that agree, and refuse those that only a qualifying column tells apart.

    Return whether a key may still repeat.
    """
    if staged.table.snapshot or staged.table is FACTORS:
        return True
    for column in columns:
        if column.counts and column.having("rank") and len(column.values) > 1:
            _prefer(staged, column)
    if not may_repeat(staged.con, "staged", ", ".join(staged.table.key)):
        return False
    names = dict.fromkeys([*staged.table.key, *{"available_on"}.intersection(staged.present)])
    said = {name: f"if(has_{name}, {name}, NULL)" for name in staged.present if name not in names}
    said |= {alias: alias for alias in staged.columns.others.values()}
    if said:
        key = ", ".join(names)
        for column in columns:
            _check_one_kind(staged, column, key, said)
        _fill_gaps(staged, key, said)
    return True


def may_repeat(con: Connection, rows: str, key: str) -> bool:
    """Compare the keys' hashes, which are small, and in most files show that no key repeats."""
    return bool(scalar(con, f"SELECT count(*) > count(DISTINCT hash({key})) FROM {rows}"))


def _prefer(staged: Staged, column: QualifyingColumn) -> None:
    rank, among = column.sql("rank"), ", ".join(column.qualifier.among or staged.table.key)
    best = f"{rank} = min({rank}) OVER (PARTITION BY {among})"
    others = f"SELECT {column.cell} AS text FROM staged QUALIFY NOT {best}"
    if worse := dict(staged.fetch(f"SELECT text, count(*) FROM ({others}) GROUP BY 1")):
        staged.amend(f"FROM staged QUALIFY {best}")
        values = listed([value for value in column.values if value.text in worse])
        left = f"{counted(sum(worse.values()), 'row')} left out where {column.heading!r} is {values}"
        column.report(staged, f"{left}, in favour of {column.qualifier.wanted}")


def _agree(said: dict[str, str]) -> str:
    return " AND ".join(f"(min({value}) IS NOT DISTINCT FROM max({value}))" for value in said.values())


def _check_one_kind(staged: Staged, column: QualifyingColumn, key: str, said: dict[str, str]) -> None:
    cell = column.cell
    for one, other, first, last in staged.fetch(
        f"""SELECT min({cell}), max({cell}), min(position), max(position) FROM staged
        WHERE hash({key}) IN (SELECT hash({key}) FROM staged GROUP BY 1 HAVING count(*) > 1) GROUP BY {key}
        HAVING min(lower({cell})) <> max(lower({cell})) AND NOT ({_agree(said)}) ORDER BY 3 LIMIT 1"""
    ):
        remedy, option = f"Keep the rows of one kind, or let the last row win with {column.passed_over}", ""
        source = _SOURCES.get(staged.table.name) if column.qualifier.what == "source" else None
        if source and source not in staged.columns.places:
            option = flag("map", column.heading, source)
            remedy = f"If it names the {source}, give {option}. {remedy}"
        raise NeedsOption(
            f"{staged.name}, rows {first} and {last}: one key ({key}) has different values where {column.heading!r} "
            f"is {one[:40]!r} and {other[:40]!r}. {remedy}.",
            option,
        )


def _fill_gaps(staged: Staged, key: str, said: dict[str, str]) -> None:
    """Give rows that differ only by their empty cells all the values, so that an emptier one can't win."""
    gaps = " OR ".join(f"{value} IS NULL" for value in said.values())
    if not staged.fetch(f"SELECT 1 FROM staged WHERE {gaps} LIMIT 1"):
        return
    partly = " OR ".join(f"count({value}) NOT IN (0, count(*))" for value in said.values())
    whole = ", ".join(f"max({value}) AS whole_{name}" for name, value in said.items())
    staged.con.execute(
        f"""CREATE TEMP TABLE wholes AS SELECT list(place) AS places, min(position) AS first_row, {whole} FROM staged
        WHERE hash({key}) IN (SELECT hash({key}) FROM staged GROUP BY 1 HAVING count(*) > 1 AND bool_or({gaps}))
        GROUP BY {key} HAVING ({partly}) AND {_agree(said)}"""
    )
    [(count, row)] = staged.fetch("SELECT count(*), min(first_row) FROM wholes")
    if count:
        filled = [f"coalesce(whole_{name}, {name}) AS {name}" for name in said]
        filled += [f"has_{name} OR whole_{name} IS NOT NULL AS has_{name}" for name in said if name in staged.present]
        wholes = "(SELECT unnest(places) AS place, * FROM wholes)"
        staged.amend(f"SELECT staged.* REPLACE ({', '.join(filled)}) FROM staged LEFT JOIN {wholes} USING (place)")
        staged.notes.append(
            f"{staged.name}, row {row}: another row has the same key ({key}) and differs only by empty cells, so the "
            f"two are read as one ({counted(count, 'such key')} in all)."
        )
