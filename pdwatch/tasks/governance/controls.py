"""Lists what waits for a second person, and records their answer."""

from dataclasses import dataclass

from pdwatch.data.folder import Folder, system_account
from pdwatch.data.warehouse import Connection, reading
from pdwatch.errors import InputError
from pdwatch.registry import ledger
from pdwatch.registry.confirmations import Waiting, record_confirmation, require_second_person, waiting_entries
from pdwatch.registry.data_changes import carry_out, is_held
from pdwatch.registry.decisions import Decider, person, require_name
from pdwatch.registry.ledger import Entry
from pdwatch.registry.mirror import sync_mlflow
from pdwatch.registry.overrides import what_follows
from pdwatch.registry.recording import recording, require_sound_record
from pdwatch.registry.settings_record import SettingsRecord, note_settings
from pdwatch.registry.unconfirmed import SETTINGS, all_waiting


@dataclass(frozen=True)
class Confirmation:
    action: str
    """`confirm` or `decline`, as in the ledger."""
    entry: int
    answers: int
    """The entry that waited."""
    change: str
    message: str


def list_waiting(folder: Folder) -> list[Waiting]:
    """Return all that waits for a second person. It writes nothing."""
    with reading(folder) as con:
        return all_waiting(con, folder.stated_settings)


def confirm(folder: Folder, name: str, who: str, reason: str, *, decline: bool = False) -> Confirmation:
    """Confirm the change with this ID, or decline an override, or a withdrawal or a load that is held."""
    require_name(who)
    with folder.locked("confirm"):
        require_sound_record(folder)
        try:
            with recording(folder) as con:
                record = SettingsRecord.read(con, folder.stated_settings)
                # Whoever brings an edit to the ledger by this command may be its author, and so is the first person.
                note_settings(con, record, who.strip() if record.is_strict and name.lower() == SETTINGS else None)
            with recording(folder) as con:
                record, entry = SettingsRecord.read(con, folder.stated_settings), _find(con, name)
                if decline:
                    return _decline(con, entry, _approver(record, who, reason))
                return _confirm(con, record, entry, _approver(record, who, reason))
        finally:
            sync_mlflow(folder)


def _approver(record: SettingsRecord, who: str, reason: str) -> Decider:
    approvers = record.rules.approvers
    if approvers and person(who) not in map(person, approvers):
        raise InputError(f"{who} is not among the last confirmed approval.approvers: {', '.join(approvers)}.")
    return Decider(who, reason, record.rules)


def _find(con: Connection, name: str) -> Entry:
    """Return the one waiting entry that has this number, or else is about the settings, this issue or this firm."""
    entries = waiting_entries(con)
    found = [entry for entry in entries if str(entry["entry"]) == name] or [
        entry
        for entry in entries
        if name == entry["details"].get("firm_id")
        or name.lower() == (SETTINGS if entry["action"] == SETTINGS else entry["details"].get("issue_id", "").lower())
    ]
    if len(found) > 1:
        numbers = ", ".join(str(entry["entry"]) for entry in found)
        raise InputError(f"Entries {numbers} all wait for {name}. Give one of those numbers.")
    if found:
        return found[0]
    for later in ledger.entries_with(con, "confirms", "supersedes"):
        if name == str(later["details"].get("confirms")):
            raise InputError(f"{later['who']} has already confirmed entry {name}.")
        if name in map(str, later["details"].get("supersedes") or ()):
            raise InputError(f"Entry {later['entry']} has replaced entry {name}. `pdwatch confirm` lists what waits.")
    raise InputError(f"Nothing waits for a second person under the ID {name!r}. `pdwatch confirm` lists what does.")


def _confirm(con: Connection, record: SettingsRecord, entry: Entry, by: Decider) -> Confirmation:
    if entry["action"] != SETTINGS:
        require_second_person([entry], by.who, other_account=record.is_strict)
    else:
        only_turns_strict_on = [(one.name, one.new) for one in record.changes] == [("approval.strict", True)]
        proposals = [one for one, _ in reversed(record.unconfirmed)]
        require_second_person(proposals, by.who, other_account=record.is_strict and not only_turns_strict_on)
    if is_held(entry):
        carry_out(con, entry)
    number, change = record_confirmation(con, entry["entry"], by), entry["details"]["to_confirm"]
    said = [f"{by.who.strip()} confirmed entry {entry['entry']}.", change]
    if follows := what_follows(con, entry["entry"]):
        said.append(follows)
    if entry["details"].get("held"):
        said.append("It applies from now on.")
    if not entry["who"] and entry["account"] == system_account():
        said.append("It was entered under this same system account, so the ledger does not show two people.")
    return Confirmation("confirm", number, entry["entry"], change, " ".join(said))


def _decline(con: Connection, entry: Entry, by: Decider) -> Confirmation:
    if not is_held(entry) and entry["action"] not in ("override", "clear_override"):
        raise InputError(
            "--decline is for an override, or a withdrawal or a load that approval.strict holds. "
            "To turn down a change of settings, put pdwatch.toml back as it was."
        )
    who, change = by.who.strip(), entry["details"]["to_confirm"]
    number = ledger.record(con, "decline", who=who, reason=by.reason, details={"supersedes": [entry["entry"]]})
    said = f"{who} declined entry {entry['entry']}, so it takes no effect. {change}"
    return Confirmation("decline", number, entry["entry"], change, said)
