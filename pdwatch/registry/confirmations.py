"""The second person: which ledger entries wait for one, and who may be it.

An entry waits if its details have `to_confirm`, a sentence that says what changed. They may also have `loosens`. It
stops waiting when it is confirmed, or when a later entry lists its number under `supersedes`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from pdwatch.data.folder import system_account
from pdwatch.data.warehouse import Connection
from pdwatch.errors import InputError
from pdwatch.registry import ledger
from pdwatch.registry.decisions import Decider, person
from pdwatch.registry.ledger import Entry

_WITH_REASON = ("override", "clear_override", "issue_accept")


@dataclass(frozen=True)
class Waiting:
    """A change that no second person has confirmed."""

    id: str
    """What to give `confirm`."""
    entry: int | None
    """None for a change of pdwatch.toml that no command has yet entered in the ledger."""
    action: str
    change: str
    loosens: bool
    proposed_by: str | None = None
    account: str | None = None
    recorded_at: datetime | None = None
    reason: str | None = None
    """The proposer's, for an override, its clearing or an acceptance."""

    @classmethod
    def of(cls, entry: Entry) -> "Waiting":
        said, loosens = entry["details"]["to_confirm"], bool(entry["details"].get("loosens"))
        made = entry["who"], entry["account"], entry["recorded_at"]
        reason = entry["reason"] if entry["action"] in _WITH_REASON else None
        return cls(str(entry["entry"]), entry["entry"], entry["action"], said, loosens, *made, reason)


def waiting(con: Connection) -> list[Waiting]:
    """Return the changes that wait for a second person, the oldest first."""
    return [Waiting.of(entry) for entry in waiting_entries(con)]


def waiting_entries(con: Connection) -> list[Entry]:
    entries = ledger.entries_with(con, "to_confirm", "confirms", "supersedes")
    ended = {number for entry in entries for number in _ends(entry)}
    return [entry for entry in entries if entry["details"].get("to_confirm") and entry["entry"] not in ended]


def _ends(entry: Entry) -> list[int]:
    """Return the numbers of the entries whose wait this one ends."""
    confirmed = [entry["details"].get("confirms")] if entry["action"] == "confirm" else []
    return [*confirmed, *(entry["details"].get("supersedes") or ())]


def require_second_person(proposals: Sequence[Entry], who: str, *, other_account: bool) -> None:
    """Refuse whoever made one of these entries, by name and, if asked, by system account."""
    for entry in proposals:
        if person(entry["who"] or "") == person(who):
            raise InputError(f"{entry['who']} made entry {entry['entry']}, so somebody else must confirm it.")
        if other_account and entry["account"] == system_account():
            raise InputError(
                f"Entry {entry['entry']} was made under this system account ({entry['account']}). "
                "With approval.strict, somebody else must confirm it from their own."
            )


def record_confirmation(con: Connection, entry: int, by: Decider) -> int:
    """Enter that this person confirms an entry, and return the new entry's number."""
    return ledger.record(con, "confirm", who=by.who.strip(), reason=by.reason, details={"confirms": entry})


def confirm_line(entry: int | str) -> str:
    """Return the command with which a second person confirms an entry."""
    return f'pdwatch confirm {entry} --by NAME --reason "REASON"'


def same_account_notes(entries: Sequence[Entry]) -> list[str]:
    """Return a line that names the confirmations which the accounts do not show to be a second person's."""
    accounts = {entry["entry"]: entry["account"] for entry in entries}
    same = [
        str(entry["details"]["confirms"])
        for entry in entries
        if entry["action"] == "confirm" and accounts.get(entry["details"].get("confirms")) == entry["account"]
    ]
    return [f"Entries that were confirmed from the system account that made them: {', '.join(same)}."] * bool(same)


def confirmation_faults(entries: Sequence[Entry]) -> Iterator[str]:
    """Yield each confirmation that `confirm` would have refused, as of nothing that waited or by the proposer."""
    pending: dict[int, Entry] = {}
    for entry in entries:
        if entry["action"] == "confirm":
            if not (confirmed := pending.get(entry["details"].get("confirms"))):
                yield f"Ledger entry {entry['entry']} confirms nothing that was waiting."
            elif person(confirmed["who"] or "") == person(entry["who"] or ""):
                yield f"Ledger entry {entry['entry']} is no second person's confirmation of entry {confirmed['entry']}."
        for number in _ends(entry):
            pending.pop(number, None)
        if entry["details"].get("to_confirm"):
            pending[entry["entry"]] = entry
