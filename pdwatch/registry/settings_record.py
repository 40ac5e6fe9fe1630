"""The settings as the ledger has them: which were last confirmed, and what has been changed since.

A `settings` entry holds the whole of the governed settings. While it waits, it describes everything that differs from
the last confirmed ones and supersedes the entry before it, so that whoever confirms it has read all that it brings.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from pdwatch.data.folder import Folder
from pdwatch.data.settings import Approval, Settings
from pdwatch.data.settings_changes import GOVERNED, SettingChange, setting_changes
from pdwatch.data.warehouse import Connection, reading, writing
from pdwatch.registry import ledger
from pdwatch.registry.confirmations import confirm_line
from pdwatch.registry.integrity import require_intact
from pdwatch.registry.ledger import Entry

log = logging.getLogger(__name__)

_NOT_IN_FORMAT_1 = ("notifications", "load")


@dataclass(frozen=True)
class SettingsRecord:
    stated: Settings
    """Those in pdwatch.toml."""
    confirmed: Settings
    unconfirmed: list[tuple[Entry, Settings]]
    """The entries made since, the oldest first."""
    incomplete: bool
    """Whether the last entry is of format 1, which left out some sections. They are taken as they are stated."""

    @classmethod
    def read(cls, con: Connection, stated: Settings) -> "SettingsRecord":
        record = cls(stated, Settings(), [], incomplete=False)
        for entry in ledger.entries(con, "settings", "confirm"):
            details = entry["details"]
            if entry["action"] == "confirm":
                if record.unconfirmed and details.get("confirms") == record.unconfirmed[-1][0]["entry"]:
                    record = cls(stated, record.entered, [], incomplete=False)
                continue
            with suppress(ValidationError):  # an entry that was edited is for `audit` to report
                settings = Settings.model_validate_json(details.get("settings", ""))
                if "to_confirm" in details:
                    record = replace(record, unconfirmed=[*record.unconfirmed, (entry, settings)])
                elif "changes" in details:
                    record = cls(stated, settings, [], incomplete=False)
                else:
                    record = cls(stated, _with_sections(settings, stated, _NOT_IN_FORMAT_1), [], incomplete=True)
        return record

    @property
    def entered(self) -> Settings:
        return self.unconfirmed[-1][1] if self.unconfirmed else self.confirmed

    @property
    def is_guarded(self) -> bool:
        """Whether a change needs a second person. The first list of approvers has nobody to confirm it."""
        return bool(self.confirmed.approval.approvers) or self.confirmed.approval.strict

    @property
    def was_strict(self) -> bool:
        """Whether strict is on in the ledger. It holds from when it is entered until its removal is confirmed."""
        return any(one.approval.strict for one in (self.confirmed, *(settings for _, settings in self.unconfirmed)))

    @property
    def is_strict(self) -> bool:
        return self.is_guarded and (self.was_strict or self.stated.approval.strict)

    @property
    def rules(self) -> Approval:
        """The rules by which a change is confirmed, whatever pdwatch.toml now says."""
        return self.confirmed.approval.model_copy(update={"strict": self.is_strict})

    @property
    def applied(self) -> Settings:
        if not self.is_strict:
            return self.stated
        return _with_sections(self.stated, self.confirmed, GOVERNED).model_copy(update={"approval": self.rules})

    @property
    def changes(self) -> list[SettingChange]:
        """How the stated settings differ from the confirmed ones, and the removal of an unconfirmed strict."""
        changes = setting_changes(self.confirmed, self.stated)
        if self.was_strict and not (self.confirmed.approval.strict or self.stated.approval.strict):
            changes.append(SettingChange("approval.strict", old=True, new=False))
        return changes

    @property
    def unentered(self) -> list[SettingChange]:
        return setting_changes(self.entered, self.stated)

    def request(self) -> dict[str, Any]:
        """Return the details by which an entry of the stated settings would ask for a second person, if it must."""
        changes = self.changes
        # What applied for a time must be seen, though it has been changed again or changed back.
        passing = [
            change
            for entry, settings in self.unconfirmed
            if not entry["details"]["held"]
            for change in setting_changes(self.confirmed, settings)
            if change not in changes
        ]
        if not (self.is_guarded and (changes or passing)):
            return {}
        said = [*map(str, changes), *dict.fromkeys(f"for a time, {change}" for change in passing)]
        loosens = any(change.loosens for change in (*changes, *passing))
        earlier = [entry["entry"] for entry, _ in self.unconfirmed if entry["details"]["loosens"]]
        return {
            "to_confirm": f"The settings were changed: {'; '.join(said)}.",
            "loosens": loosens,
            "loosened_in": earlier[0] if earlier else None,
            "held": self.is_strict,
        }


def _with_sections(settings: Settings, source: Settings, sections: tuple[str, ...]) -> Settings:
    return settings.model_copy(update={name: getattr(source, name) for name in sections})


def with_confirmed_settings(folder: Folder) -> Folder:
    """Return the folder with the settings that apply: under approval.strict, the last confirmed ones."""
    with reading(folder) as con:
        record = SettingsRecord.read(con, folder.stated_settings)
    return replace(folder, settings=record.applied, settings_in_file=record.stated) if record.is_strict else folder


def enter_settings(folder: Folder) -> None:
    """Enter any change of pdwatch.toml in the ledger, and say what it waits for. The caller holds the lock."""
    with reading(folder) as con:
        record = SettingsRecord.read(con, folder.stated_settings)
    if record.unentered or record.incomplete:
        with writing(folder) as con:
            require_intact(ledger.chain_faults(con))
            note_settings(con, record)
    warn_of_held_settings(folder)


def warn_of_held_settings(folder: Folder) -> None:
    if held := setting_changes(folder.settings, folder.stated_settings):
        log.warning(
            "With approval.strict the last confirmed settings apply, so these changes do not: %s. "
            "`pdwatch confirm` lists what waits.",
            "; ".join(map(str, held)),
        )


def note_settings(con: Connection, record: SettingsRecord, who: str | None = None) -> None:
    """Append the entries that bring the ledger up to the stated settings."""
    if record.incomplete:
        _append(con, record.confirmed, [], "The notifications and load mappings are recorded from now on.", {}, None)
    if not (changes := record.unentered):
        return
    request = record.request() | {"supersedes": [entry["entry"] for entry, _ in record.unconfirmed[-1:]]}
    number = _append(con, record.stated, changes, "; ".join(map(str, changes)), request, who)
    if "to_confirm" in request:
        log.warning("The change of settings is entry %d, and needs a second person: %s", number, confirm_line(number))
    if record.stated.approval.strict and not record.was_strict:
        log.warning("approval.strict is now on. Turning it off takes two people, with different system accounts.")


def _append(
    con: Connection,
    settings: Settings,
    changes: list[SettingChange],
    reason: str,
    more: dict[str, Any],
    who: str | None,
) -> int:
    # As text, since the order of a master scale's grades matters and details are stored sorted.
    details = {"settings": settings.model_dump_json(include=set(GOVERNED)), "changes": [vars(one) for one in changes]}
    return ledger.record(con, "settings", who=who, reason=reason, details=details | more)
