"""The test `unconfirmed_change`: the changes of settings and data that only one person has seen."""

from dataclasses import dataclass
from datetime import date, timedelta

from pdwatch.data.settings import Settings
from pdwatch.data.warehouse import Connection, now, scalar
from pdwatch.registry.confirmations import Waiting, confirm_line, waiting_entries
from pdwatch.registry.settings_record import SettingsRecord
from pdwatch.validation.findings import Finding, Row, as_rows
from pdwatch.wording import counted

TEST = "unconfirmed_change"
SETTINGS = "settings"
"""The action of a change of settings, and the ID by which `confirm` always finds it."""

_ACTIONS = (SETTINGS, "withdraw", "load", "ask")
_MONTH = timedelta(days=30)


@dataclass(frozen=True)
class _Change:
    waiting: Waiting
    details: Row


def _changes(con: Connection, stated: Settings | None) -> list[_Change]:
    changes = [_Change(Waiting.of(entry), entry["details"]) for entry in waiting_entries(con)]
    if stated and (record := SettingsRecord.read(con, stated)).unentered:
        changes = [one for one in changes if one.waiting.action != SETTINGS]
        if asked := record.request():
            changes.append(_Change(Waiting(SETTINGS, None, SETTINGS, asked["to_confirm"], asked["loosens"]), asked))
    return changes


def all_waiting(con: Connection, stated: Settings) -> list[Waiting]:
    """Return all that waits for a second person, with any change of pdwatch.toml that is not yet in the ledger."""
    return [one.waiting for one in _changes(con, stated)]


def waiting_notice(con: Connection, stated: Settings) -> list[str]:
    """Return a line that counts all that waits for a second person, if anything does."""
    count = len(_changes(con, stated))
    return [f"Waiting for a second person: {counted(count, 'change')}. `pdwatch confirm` lists them."] * bool(count)


def unconfirmed_findings(con: Connection, stated: Settings | None = None, as_of: date | None = None) -> list[Finding]:
    """Return a finding for each unconfirmed change, as of a month or the latest. `stated` is pdwatch.toml as it is."""
    return [_judge(con, one, as_of) for one in _changes(con, stated) if one.waiting.action in _ACTIONS]


def _judge(con: Connection, change: _Change, as_of: date | None) -> Finding:
    waiting, details = change.waiting, change.details
    since = details.get("loosened_in") or waiting.entry
    overdue = waiting.loosens and since is not None and _has_waited_a_month(con, since, as_of)
    said = [
        waiting.change,
        f"It was entered on {waiting.recorded_at:%Y-%m-%d} under the account {waiting.account}."
        if waiting.entry
        else "No command has entered it in the ledger yet.",
        *(["It loosens a control, and has waited a month."] if overdue else []),
        *(["With approval.strict it does not apply meanwhile."] if details["held"] else []),
        f"A second person must confirm it: {confirm_line(waiting.id)}",
    ]
    subject = SETTINGS if waiting.action == SETTINGS else details.get("subject") or f"batch {details['batch_id']}"
    return Finding(TEST, "red" if overdue else "amber", " ".join(said), subject=subject)


def _has_waited_a_month(con: Connection, entry: int, as_of: date | None) -> bool:
    """Say whether 30 days have passed since an entry, or the run of an earlier month has already reported it."""
    reported = f"""SELECT min(as_of) < coalesce(?::DATE, (SELECT max(as_of) FROM runs)) FROM runs
        WHERE restates IS NULL AND run_id IN (SELECT run_id FROM internal.findings WHERE test = '{TEST}')
            AND run_id > (SELECT count(*) FROM ledger WHERE action IN ('publish', 'restate') AND entry < ?)"""
    entered = scalar(con, "SELECT recorded_at FROM ledger WHERE entry = ?", entry)
    return bool(now() - entered > _MONTH or scalar(con, reported, as_of, entry))


def unconfirmed_notices(con: Connection, stated: Settings | None = None) -> list[str]:
    return [f"Unconfirmed change ({TEST}): {one.message}" for one in unconfirmed_findings(con, stated)]


def with_unconfirmed(con: Connection, findings: list[Row], stated: Settings | None = None) -> list[Row]:
    """Return the findings with the changes that are unconfirmed now, in place of those that were then."""
    kept = [row for row in findings if row["test"] != TEST]
    then = {row["subject"]: row["is_new"] for row in findings if row["test"] == TEST}
    like = findings[0] if findings else dict.fromkeys(("as_of", "policy_hash"))
    shared = {name: value if name in ("run_id", "as_of", "policy_hash") else None for name, value in like.items()}
    rows = as_rows(unconfirmed_findings(con, stated))
    return kept + [shared | row | {"is_new": then.get(row["subject"], True)} for row in rows]
