"""Enters in the ledger the withdrawals and loads that take away what results or outcomes rest on.

Under approval.strict such a change is held: it takes effect only when a second person confirms it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath

from pdwatch.data.batches import (
    DefaultsPeriod,
    active_batches,
    defaults_period,
    hold_batch,
    release_batch,
    require_in_use,
    withdraw_batch,
)
from pdwatch.data.runs import latest_published
from pdwatch.data.settings import Settings
from pdwatch.data.sql import is_in
from pdwatch.data.tables import DEFAULTS
from pdwatch.data.warehouse import Connection, records, scalar
from pdwatch.errors import InputError
from pdwatch.months import month_end
from pdwatch.registry import ledger
from pdwatch.registry.confirmations import confirm_line, waiting_entries
from pdwatch.registry.integrity import require_intact
from pdwatch.registry.ledger import Entry
from pdwatch.registry.settings_record import SettingsRecord
from pdwatch.validation.findings import Row
from pdwatch.wording import counted, first_few

ACTIONS = ("withdraw", "load")
_NAMED = 3


@dataclass(frozen=True)
class DataChange:
    warnings: tuple[str, ...] = ()
    held: bool = False


def enter_withdrawal(con: Connection, batch_id: int, stated: Settings) -> DataChange:
    """Withdraw a batch, or under approval.strict ask a second person to."""
    batch, record = require_in_use(con, batch_id), SettingsRecord.read(con, stated)
    for entry in waiting_entries(con):
        if entry["action"] == "withdraw" and entry["details"]["batch_id"] == batch_id:
            raise InputError(f"The withdrawal of batch {batch_id} already waits: {confirm_line(entry['entry'])}")
    what = f"{counted(batch['rows'], 'row')} of {batch['table_name']} from {PurePath(batch['file']).name}"
    guard = record if record.is_guarded and _is_relied_on(con, batch) else None
    change = _enter(con, "withdraw", batch, f"Withdrawal of batch {batch_id}: {what}.", {}, guard)
    if not change.held:
        withdraw_batch(con, batch_id)
    return change


def _is_relied_on(con: Connection, batch: Row) -> bool:
    """Say whether the batch holds outcomes, or a run, a review or a candidate's evidence may have read it."""
    read = """SELECT EXISTS (FROM internal.runs WHERE list_contains(batches, ?))
        OR EXISTS (FROM ledger WHERE action IN ('review', 'propose', 'renew') AND recorded_at >= ?)"""
    return batch["table_name"] == DEFAULTS.name or bool(scalar(con, read, batch["batch_id"], batch["loaded_at"]))


@dataclass(frozen=True)
class DefaultsOnRecord:
    """The defaults that count, and the months for which they are said to be complete."""

    record: SettingsRecord
    events: dict[tuple[str, date], date]
    """For each firm and date, the day from which the firm was performing in the year before."""
    period: DefaultsPeriod

    @classmethod
    def read(cls, con: Connection, stated: Settings) -> "DefaultsOnRecord":
        from pdwatch.data.known import Inputs, Known  # with pandas, which listing and confirming do not need

        record = SettingsRecord.read(con, stated)
        types = [*record.confirmed.data.default_types, *stated.data.default_types]
        known = Known(con, Inputs.of(con, active_batches(con), stated.data), date.max)  # a row may be dated later
        counting = f"FROM known_defaults JOIN internal.firm_keys USING (firm) WHERE NOT void AND {is_in('type', types)}"
        query = f"""SELECT firm_id, date, greatest(date - 365, max(coalesce(cured_on, DATE '9999-12-31')) OVER (
            PARTITION BY firm ORDER BY date ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)) {counting}"""
        events = {(firm, day): min(since, day) for firm, day, since in con.execute(known.expand(query)).fetchall()}
        return cls(record, events, defaults_period(con))

    def lost(self, after: "DefaultsOnRecord") -> list[tuple[str, date]]:
        return sorted(self.events.keys() - after.events.keys())

    def hidden(self, after: "DefaultsOnRecord") -> list[tuple[str, date]]:
        """Return the defaults that fewer cohorts see, since their firms are now in default before them."""
        return sorted(event for event, since in self.events.items() if after.events.get(event, since) > since)


def enter_losses(con: Connection, before: DefaultsOnRecord, batch_id: int) -> DataChange:
    """Enter any outcomes that a batch of defaults, just stored, takes away. Under approval.strict, hold the batch."""
    record, after = before.record, DefaultsOnRecord.read(con, before.record.stated)
    if not (losses := list(_losses(before, after, latest_published(con)))):
        return DataChange()
    batch = require_in_use(con, batch_id)
    said = f"Batch {batch_id} ({PurePath(batch['file']).name}) {' and '.join(losses)}."
    details = {
        "defaults_from": [before.period.first, after.period.first],
        "defaults_through": [before.period.last, after.period.last],
        "defaults_lost": before.lost(after),
        "defaults_hidden": before.hidden(after),
        "supersedes": [entry["entry"] for entry in waiting_entries(con) if _holds_the_same_load(con, entry, batch)],
    }
    change = _enter(con, "load", batch, said, details, record if record.is_guarded else None)
    if change.held:
        hold_batch(con, batch_id)
    return change


def _holds_the_same_load(con: Connection, entry: Entry, batch: Row) -> bool:
    if entry["action"] != "load" or not entry["details"]["held"]:
        return False
    [held] = records(con, "SELECT sha256, options FROM batches WHERE batch_id = ?", entry["details"]["batch_id"])
    return held.items() <= batch.items()


def _losses(before: DefaultsOnRecord, after: DefaultsOnRecord, published: date | None) -> Iterator[str]:
    """Yield a phrase for each way in which fewer outcomes count. Months not stated are those that tests took."""
    months = [month_end(day) for _, day in before.events]
    old, new = before.period, after.period
    last = old.last or (max(*months, published or date.min) if months else None)
    if last and new.last and new.last < last:
        yield f"moves --defaults-through back from {last:%Y-%m} to {new.last:%Y-%m}"
    first = old.first or min(months, default=None)
    if first and new.first and new.first > first:
        yield f"moves --defaults-from forward from {first:%Y-%m} to {new.first:%Y-%m}"
    if lost := before.lost(after):
        yield f"voids or retypes {counted(len(lost), 'default')} that counted ({_named(lost)})"
    if hidden := before.hidden(after):
        yield f"puts firms in default already before {counted(len(hidden), 'default')} that counted ({_named(hidden)})"


def _named(events: list[tuple[str, date]]) -> str:
    return first_few([f"{firm} on {day}" for firm, day in events], _NAMED, " and others")


def _enter(
    con: Connection, action: str, batch: Row, said: str, details: Row, guard: SettingsRecord | None
) -> DataChange:
    """Enter a change, which needs a second person if it has a `guard`."""
    require_intact(ledger.chain_faults(con))
    request = {"to_confirm": said, "loosens": True, "held": guard.is_strict} if guard else {}
    named = {"batch_id": batch["batch_id"], "sha256": batch["sha256"]}
    number = ledger.record(con, action, reason=said, details=named | details | request)
    if not guard:
        return DataChange()
    until = "With approval.strict none of it takes effect" if guard.is_strict else "It is an unconfirmed change"
    return DataChange((f"{said} {until} until a second person confirms it: {confirm_line(number)}",), guard.is_strict)


def is_held(entry: Entry) -> bool:
    return entry["action"] in ACTIONS and bool(entry["details"].get("held"))


def carry_out(con: Connection, entry: Entry) -> None:
    """Give effect to a withdrawal or a load that was held."""
    if entry["action"] == "load":
        release_batch(con, entry["details"]["batch_id"])
    elif entry["details"]["batch_id"] in active_batches(con):  # it may have gone with the batch that it amends
        withdraw_batch(con, entry["details"]["batch_id"])


def batch_faults(con: Connection) -> Iterator[str]:
    """Yield each batch that is in use, or out of it, though the ledger says otherwise."""
    confirmed = {entry["details"].get("confirms") for entry in ledger.entries(con, "confirm")}
    withdrawn, held = set(), set()
    for entry in ledger.entries(con, *ACTIONS):
        took_effect = not is_held(entry) or entry["entry"] in confirmed
        if entry["action"] == "withdraw" and took_effect:
            withdrawn.add(entry["details"]["batch_id"])
        elif entry["action"] == "load" and not took_effect:
            held.add(entry["details"]["batch_id"])
    for batch in records(con, "SELECT batch_id, amends, withdrawn_at FROM internal.batches ORDER BY 1"):
        is_out = batch["batch_id"] in withdrawn | held
        if is_out and not batch["withdrawn_at"]:
            yield f"Batch {batch['batch_id']} is in use, though the ledger has it withdrawn or held."
        elif batch["withdrawn_at"] and not is_out and batch["amends"] not in withdrawn:
            yield f"Batch {batch['batch_id']} was withdrawn with no entry in the ledger."
