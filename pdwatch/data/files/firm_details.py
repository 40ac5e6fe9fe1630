"""The names and codes that stand beside a file's statements or loans, which belong in `firms`."""

from pdwatch.data.carrying import digest_of_row
from pdwatch.data.files.placing import FIRM_DETAILS
from pdwatch.data.files.staging import Rows, Staged
from pdwatch.data.files.words import ERRORS
from pdwatch.data.sql import is_in
from pdwatch.data.tables import FIRMS
from pdwatch.data.warehouse import Connection


def read_details(staged: Staged) -> Rows | None:
    """Return a row for each firm, with the latest value that the file gives of each detail."""
    if not (places := staged.columns.details):
        return None
    # Aggregates of text can't spill to disk, so the latest rows are found first and their cells joined to them.
    order = f"epoch({staged.table.day})::HUGEINT * {2**62} + place"
    latest, joins = [], []
    for column, place in places.items():
        cell = f"nfc_normalize(cell_{place})"
        if column in ("sic", "naics"):
            cell = f"regexp_replace({cell}, '^([0-9]+)[.,]00?$', '\\1')"
        given = f"cell_{place} IS NOT NULL AND NOT ({is_in(f'cell_{place}', ERRORS)})"
        latest.append(f"arg_max(place, {order}) FILTER ({given}) AS at_{place}")
        joins.append(f"LEFT JOIN (SELECT place AS at_{place}, {cell} AS {column} FROM staged) USING (at_{place})")
    firms = f"SELECT min(position) AS position, firm_id, {', '.join(latest)} FROM staged GROUP BY firm_id"
    query = f"SELECT position, firm_id, {', '.join(places)} FROM ({firms}) {' '.join(joins)} ORDER BY 1"
    return Rows.of(staged.con, query)


def _beside_known(details: Rows) -> str:
    known = "(FROM firms QUALIFY row_number() OVER (PARTITION BY firm_id ORDER BY valid_from DESC NULLS LAST) = 1)"
    return f"{details.sql} new LEFT JOIN {known} old USING (firm_id)"


def _columns(details: Rows) -> list[str]:
    return [column for column in FIRM_DETAILS if column in details.column_names]


def new_details(con: Connection, details: Rows) -> Rows:
    """Return rows of `firms` that fill what is empty in each firm's latest row, and repeat what is not."""
    columns = _columns(details)
    filled = ", ".join(f"coalesce(old.{column}, new.{column}) AS {column}" for column in columns)
    adds = " OR ".join(f"(old.{column} IS NULL AND new.{column} IS NOT NULL)" for column in columns)
    present = {"firm_id", "valid_from", "role", *columns}
    absent = ", ".join(f"NULL AS {column}" for column in FIRMS.names if column not in present)
    rows = (
        f"SELECT position, firm_id, valid_from, {filled}, 'borrower' AS role FROM {_beside_known(details)} WHERE {adds}"
    )
    return Rows.of(
        con,
        f"""SELECT position, {", ".join(sorted(present))}, {digest_of_row(FIRMS, {})} AS digest
        FROM (SELECT *, {absent} FROM ({rows})) ORDER BY position""",
    )


def contradictions(con: Connection, name: str, details: Rows) -> list[str]:
    """Return a warning for each detail in which the file differs from what `firms` says."""
    return [
        f"{name}: the {column} of {firm} is {theirs!r}, but firms says {ours!r}"
        f"{f' ({count:,} such firms in all)' * (count > 1)}, and that stands. To change it, load a file of firms."
        for column in _columns(details)
        for firm, theirs, ours, count in con.execute(
            f"""SELECT firm_id, new.{column}, old.{column}, count(*) OVER () FROM {_beside_known(details)}
            WHERE lower(new.{column}) <> lower(old.{column}) ORDER BY position LIMIT 1"""
        ).fetchall()
    ]
