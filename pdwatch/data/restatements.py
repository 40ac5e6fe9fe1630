"""Says how a month's rows differ from those of another run, or from the month computed again."""

from collections.abc import Collection

import pyarrow as pa

from pdwatch.data.results import RESULTS, ResultTable
from pdwatch.data.warehouse import Connection, scalar

_OWN_FINDINGS = "(FROM internal.findings WHERE test NOT IN ('waiting_data', 'unconfirmed_change'))"


def restatement_differences(con: Connection, old: int, new: int) -> tuple[str, ...]:
    """Return a phrase for each view in which two runs differ, and one for the largest change in a booked PD."""
    said = []
    for name in (name for name, table in RESULTS.items() if table.public):
        rows = _OWN_FINDINGS if name == "findings" else f"internal.{name}"
        before, after = (f"SELECT * EXCLUDE (run_id) FROM {rows} WHERE run_id = {run}" for run in (old, new))
        gone, came = (
            scalar(con, f"SELECT count(*) FROM ({a} EXCEPT {b})") for a, b in ((before, after), (after, before))
        )
        if gone or came:
            said.append(f"{name}: {came:,} new rows in place of {gone:,}")
    biggest = con.execute(
        """SELECT firm_id, old.pd_1y, new.pd_1y FROM internal.booked_pds old JOIN internal.booked_pds new USING (firm)
        JOIN internal.firm_keys USING (firm) WHERE old.run_id = ? AND new.run_id = ? AND old.pd_1y <> new.pd_1y
        ORDER BY abs(old.pd_1y - new.pd_1y) DESC, firm_id LIMIT 1""",
        [old, new],
    ).fetchall()
    for firm_id, was, became in biggest:
        said.append(f"largest change in a booked PD: {firm_id}, from {was:.2%} to {became:.2%}")
    return tuple(said)


def differing_rows(
    con: Connection, table: ResultTable, run_id: int, again: pa.Table, *, passing_over: Collection[str], where: str
) -> int:
    """Count the rows in which a run differs from `again`, apart from the columns that are passed over."""
    kinds = {name: kind for name, kind in table.types.items() if name not in passing_over}
    order = ", ".join(sorted(kinds, key=lambda name: kinds[name] == "DOUBLE"))
    con.register("again", again)
    # Rows are paired within their key, so that one new row does not put all the later ones out of step.
    within = f"PARTITION BY {', '.join(table.key)}" if table.key else ""
    paired = " AND ".join(f"old.{name} IS NOT DISTINCT FROM new.{name}" for name in (*table.key, "place"))
    old, new = (
        f"(SELECT *, row_number() OVER ({within} ORDER BY {order}) AS place FROM {rows} AND {where})"
        for rows in (f"internal.{table.name} WHERE run_id = {run_id:d}", "again WHERE TRUE")
    )
    same = " AND ".join(_agrees(column, kind) for column, kind in kinds.items())
    return int(scalar(con, f"SELECT count(*) FROM {old} old FULL JOIN {new} new ON {paired} WHERE NOT ({same})"))


def empty_columns(con: Connection, table: ResultTable, run_id: int) -> list[str]:
    """Return the columns in which none of a run's rows has a value, as with those that were added after it."""
    counts = ", ".join(f"count({name})" for name in ("*", *table.names))
    [(rows, *filled)] = con.execute(f"SELECT {counts} FROM internal.{table.name} WHERE run_id = {run_id:d}").fetchall()
    return [name for name, count in zip(table.names, filled, strict=True) if rows and not count]


def booked_changes(con: Connection, run_id: int, pds: pa.Table) -> str:
    """Say how many of a run's booked PDs, before overrides, differ from those among `pds`, and which differs most."""
    con.register("again", pds)
    changed = con.execute(
        f"""SELECT count(*) OVER (), firm_id, old.pd_1y, new.pd_1y
        FROM (FROM internal.pds WHERE run_id = {run_id:d} AND is_primary) old
        FULL JOIN (FROM again WHERE is_primary) new USING (firm) JOIN internal.firm_keys USING (firm)
        WHERE NOT {_agrees("pd_1y", "DOUBLE")}
        ORDER BY abs(coalesce(old.pd_1y, 0) - coalesce(new.pd_1y, 0)) DESC, firm_id LIMIT 1"""
    ).fetchall()
    for firms, firm_id, *ends in changed:
        was, became = ("none" if pd is None else f"{pd:.3%}" for pd in ends)
        return f"Booked PDs that change: {firms:,}. The largest change is that of {firm_id}, from {was} to {became}."
    return "No booked one-year PD changes."


def _agrees(column: str, kind: str) -> str:
    """Return SQL that compares a column, and figures only to nine digits, since processors differ beyond that."""
    equal = f"(old.{column} IS NOT DISTINCT FROM new.{column})"
    near = f"abs(old.{column} - new.{column}) <= 1e-9 * abs(old.{column}) + 1e-12"
    return f"({equal} OR coalesce({near}, FALSE))" if kind == "DOUBLE" else equal
