"""The second person: which ledger entries wait for one, and who may be it.

An entry waits if its details have `to_confirm`, a sentence that says what changed. They may also have `loosens`. It
stops waiting when it is confirmed, or when a later entry lists its number under `supersedes`.
"""

from dataclasses import dataclass
from datetime import datetime

from pdwatch.data.warehouse import Connection, records
from pdwatch.registry import ledger
from pdwatch.registry.decisions import Decider

_WAITING = """
    SELECT entry, action, details ->> 'to_confirm' AS change, coalesce(details ->> 'loosens', '') = 'true' AS loosens,
        who AS proposed_by, account, recorded_at
    FROM entries WHERE (details ->> 'to_confirm') IS NOT NULL
        AND entry NOT IN (SELECT confirmed_entry FROM internal.confirmations)
        AND entry NOT IN (SELECT unnest((details -> 'supersedes')::INTEGER[]) FROM entries)
    ORDER BY entry"""


@dataclass(frozen=True)
class Waiting:
    """A change that no second person has confirmed."""

    entry: int | None
    """None for a change of pdwatch.toml that no command has yet entered in the ledger."""
    action: str
    change: str
    loosens: bool
    proposed_by: str | None
    account: str | None
    recorded_at: datetime | None


def waiting(con: Connection) -> list[Waiting]:
    """Return the entries that wait for a second person, the oldest first."""
    rows = records(con, f"WITH entries AS MATERIALIZED (FROM internal.ledger WHERE json_valid(details)) {_WAITING}")
    return [Waiting(**row) for row in rows]


def record_confirmation(con: Connection, entry: int, by: Decider) -> int:
    """Enter that this person confirms an entry, and return the new entry's number."""
    return ledger.record(con, "confirm", who=by.who.strip(), reason=by.reason, details={"confirms": entry})


def confirm_line(entry: int | str) -> str:
    """Return the command with which a second person confirms an entry."""
    return f'pdwatch confirm {entry} --by NAME --reason "REASON"'
