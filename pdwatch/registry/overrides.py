"""Overrides in the ledger: a PD that people give one borrower in place of the model's, for some months.

An override, or the clearing of one, holds from the month after the latest that was published when it was confirmed.
So no later entry can reach a published month, and a month that is computed again finds the same overrides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pdwatch.data.overrides import overrides_of_run
from pdwatch.data.runs import standing_runs
from pdwatch.data.warehouse import Connection, records, scalar
from pdwatch.months import add_months
from pdwatch.registry.versions import next_month
from pdwatch.validation.findings import Row
from pdwatch.wording import first_few

NOTICE_MONTHS = 3
"""An override is about to expire when its last month is at most this many months away."""
_MOST_NAMED = 10


@dataclass(frozen=True)
class Override:
    entry: int
    firm: int
    pd_1y: float
    pd_5y: float
    until: date
    reason: str


def overrides_in_each(con: Connection, months: Sequence[date]) -> list[list[Override]]:
    """Return the overrides that hold in each month, whether or not their firms are then performing borrowers."""
    if not _has_overrides(con):
        return [[] for _ in months]
    confirmed = con.execute(
        """SELECT effective_from, clears, entry, firm, pd_1y, pd_5y, until, reason
        FROM internal.override_entries JOIN internal.firm_keys USING (firm_id)
        WHERE confirmation IS NOT NULL ORDER BY confirmation"""
    ).fetchall()
    entries = [(start or date.min, clears, Override(*fields)) for start, clears, *fields in confirmed]

    def holding(month: date) -> list[Override]:
        latest = {one.firm: None if clears else one for start, clears, one in entries if start <= month}
        return [one for one in latest.values() if one and month <= one.until]

    return list(map(holding, months))


def _has_overrides(con: Connection) -> bool:
    return bool(scalar(con, "SELECT count(*) FROM internal.ledger WHERE action = 'override'"))


def standing_override(con: Connection, firm_id: str) -> Row | None:
    """Return the firm's override that holds for the next month to be published, as in the view."""
    return next(iter(records(con, "FROM overrides WHERE firm_id = ? AND state = 'in_force'", firm_id)), None)


def what_follows(con: Connection, entry: int) -> str:
    """Say from which month an override or a clearing that was just confirmed holds. For any other entry, nothing."""
    for row in records(con, "FROM internal.override_entries WHERE entry = ?", entry):
        start = row["effective_from"]
        if row["clears"]:
            return f"{row['firm_id']} goes back to the model's PD from {month_or_first(start)}."
        if start and row["until"] < start:
            return f"It will never be booked, since its last month, {row['until']:%Y-%m}, is already published."
        return f"It is booked from {month_or_first(start)} through {row['until']:%Y-%m}."
    return ""


def month_or_first(start: date | None) -> str:
    return f"{start:%Y-%m}" if start else "the first month to be published"


def is_expiring(until: date, as_of: date) -> bool:
    return until <= add_months(as_of, NOTICE_MONTHS)


def ended_overrides(con: Connection, run_id: int, run_before: int) -> list[Row]:
    """Return the `firm_id` of each override that the month before booked and this one does not, and `why`."""
    return records(
        con,
        """SELECT firm_id, CASE WHEN in_default THEN 'in default' WHEN in_book IS NOT TRUE THEN 'not in the book'
            WHEN until = as_of THEN 'expired' ELSE 'cleared' END AS why
        FROM (FROM internal.overridden WHERE run_id = $2) JOIN internal.firm_keys USING (firm)
        LEFT JOIN (SELECT firm, in_book, in_default FROM internal.members WHERE run_id = $1) USING (firm)
        WHERE firm NOT IN (SELECT firm FROM internal.overridden WHERE run_id = $1) ORDER BY firm_id""",
        run_id,
        run_before,
    )


def override_notices(con: Connection, as_of: date | None) -> list[str]:
    """Say how many overrides a published month books, which are about to expire, which ended, and which are to come."""
    if not _has_overrides(con):
        return []
    runs = {month: run.run_id for month, run in standing_runs(con).items()}
    said, booked = [], overrides_of_run(con, runs[as_of]) if as_of in runs else []
    entered = {row["entry"]: row for row in records(con, "FROM overrides")}
    if as_of and booked:
        said.append(f"Overrides booked in {as_of:%Y-%m}: {len(booked):,}. The views overrides and borrowers list them.")
        # One that has since been cleared or replaced needs no reminder.
        due = [row for row in booked if entered[row["entry"]]["state"] not in ("cleared", "replaced")]
        if due := [row for row in due if is_expiring(row["until"], as_of)]:
            names = _listed([f"{row['firm_id']} (last month {row['until']:%Y-%m})" for row in due])
            said.append(f"Overrides about to expire: {names}. To renew one, override it again.")
    if as_of in runs and (ended := ended_overrides(con, runs[as_of], runs.get(add_months(as_of, -1), 0))):
        names = _listed([f"{row['firm_id']} ({row['why']})" for row in ended])
        said.append(f"Overrides that ended, and are not booked in {as_of:%Y-%m}: {names}.")
    start = next_month(con)
    if coming := [row for row in entered.values() if row["state"] == "in_force" and row["effective_from"] == start]:
        names = _listed([row["firm_id"] for row in coming])
        said.append(f"Overrides that are confirmed, and hold from {month_or_first(start)}: {names}.")
    return said


def _listed(names: list[str]) -> str:
    return first_few(names, _MOST_NAMED, " and {:,} more")
