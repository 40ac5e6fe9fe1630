"""The rules for putting a version in force, or out of it. Each runs in the transaction that records it."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from pdwatch.data.folder import system_account
from pdwatch.data.settings import Approval
from pdwatch.data.warehouse import Connection
from pdwatch.errors import InputError
from pdwatch.registry import ledger
from pdwatch.registry.attachments import read_document
from pdwatch.registry.evidence import evidence_entries
from pdwatch.registry.ledger import Entry
from pdwatch.registry.versions import (
    Version,
    find_version,
    latest_decided,
    next_month,
    now_in_force,
    require_model,
    waiting,
)


@dataclass(frozen=True)
class Decider:
    who: str
    reason: str
    rules: Approval

    def __post_init__(self) -> None:
        require_name(self.who)
        require_reason(self.reason)
        if self.rules.approvers and person(self.who) not in map(person, self.rules.approvers):
            note = " With approval.strict, a new name counts only once it is confirmed." if self.rules.strict else ""
            raise InputError(f"{self.who} is not among approval.approvers: {', '.join(self.rules.approvers)}.{note}")


@dataclass(frozen=True)
class Decision:
    action: str
    """As in the ledger. `endorse` is the first of two approvals."""
    model: str
    version: int
    effective_from: date | None
    """None where it takes no effect, or holds from the beginning."""
    entry: int
    message: str
    issues: list[str] = field(default_factory=list)
    """The ids of the issues that an approval's conditions became."""


def person(name: str) -> str:
    """Return a name's letters and digits, so that case, spacing, accents and punctuation can't make one person two."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


def require_reason(reason: str) -> None:
    if not reason.strip():
        raise InputError("--reason is empty. Say why, for whoever reads the ledger later.")


def require_name(who: str) -> None:
    if not person(who):
        raise InputError("--by needs the name of a person.")


def refuse_proposer(con: Connection, version: Version, who: str, act: str) -> None:
    """Refuse an act, such as `approve it`, by the person who proposed the version."""
    for proposal in evidence_entries(con, version)[:1]:
        if person(proposal["who"] or "") == person(who):
            called = f"{version.model} version {version.version}"
            raise InputError(f"{proposal['who']} proposed {called}, so somebody else must {act}.")


def approve(
    con: Connection,
    model: str,
    number: int,
    by: Decider,
    *,
    effective: date | None,
    override: bool,
    conditions: Sequence[str] = (),
) -> Decision:
    if not all(text.strip() for text in conditions):
        raise InputError("--condition is empty. Say what must be done, or leave it out.")
    version, evidence = _candidate(con, model, number)
    refuse_proposer(con, version, by.who, "approve it")
    proposal = evidence_entries(con, version)[0]
    if proposal["who"]:
        _require_another_account(proposal, by)
    current = _settled(con, model)
    if evidence["details"]["against"] != (current.version if current else None):
        now = f"version {current.version} is" if current else "no version is"
        raise InputError(
            f"Since the evidence for {model} version {number} was made, {now} in force. "
            f"Renew it with `pdwatch renew {model} {number}`."
        )
    for name in evidence["details"]["documents"]:
        read_document(con, evidence, name)
    failed = [gate["gate"] for gate in evidence["details"]["gates"] if gate["status"] != "passed"]
    if failed and not override:
        raise InputError(
            f"{model} version {number} has not passed these gates: {'; '.join(failed)}. "
            "Read its evidence, and give --override to approve it all the same."
        )
    start = _start(con, effective)
    details = _hashes(version, evidence) | {"override": failed}
    if conditions:
        details["conditions"] = [text.strip() for text in conditions]
    if not proposal["who"]:
        endorsements = ledger.entries(con, "endorse")
        first = next((one for one in endorsements if one["details"]["evidence_entry"] == evidence["entry"]), None)
        if not first:
            said = f"Recorded the first approval of {model} version {number}. It needs a second, by somebody else."
            return _record(con, "endorse", version, by, None, details | {"not_before": effective}, said)
        if person(first["who"]) == person(by.who):
            raise InputError(
                f"{first['who']} has already approved {model} version {number}. It needs somebody else too."
            )
        _require_another_account(first, by)
        if not_before := first["details"]["not_before"]:
            start = max(start or date.min, date.fromisoformat(not_before))
    return _record(con, "approve", version, by, start, details, f"{model} version {number} is in force {_from(start)}.")


def _require_another_account(first: Entry, by: Decider) -> None:
    if by.rules.strict and first["account"] == system_account():
        raise InputError(
            f"{first['who']} {'proposed' if first['action'] == 'propose' else 'approved'} {first['model']} version "
            f"{first['version']} under this system account ({first['account']}). With approval.strict, the second "
            "person must approve it from another."
        )


def reject(con: Connection, model: str, number: int, by: Decider, *, effective: date | None = None) -> Decision:
    if effective:
        raise InputError("A rejection changes no month's PDs, so leave out --effective.")
    version, evidence = _candidate(con, model, number)
    return _record(con, "reject", version, by, None, _hashes(version, evidence), f"Rejected {model} version {number}.")


def rollback(con: Connection, model: str, by: Decider) -> Decision:
    """Undo the latest approval or retirement that still stands."""
    require_model(con, model)
    standing: list[Entry] = []
    for entry in ledger.entries(con, "install", "approve", "retire", "rollback"):
        if entry["model"] == model:
            standing = standing[:-1] if entry["action"] == "rollback" else [*standing, entry]
    if len(standing) < 2 or standing[-2]["action"] == "retire":
        raise InputError(f"{model} has no earlier version to go back to. `pdwatch retire {model}` stops its scoring.")
    version, start = find_version(con, model, standing[-2]["version"]), next_month(con)
    if (own := standing[-2]["effective_from"]) and own > (start or date.min):
        raise InputError(
            f"{model} version {version.version} was approved only from {own:%Y-%m}, and has not scored yet. "
            "Roll back once that month is the next to be published."
        )
    details = {"model_sha256": version.sha256, "undoes": standing[-1]["entry"]}
    said = f"{model} version {version.version} is in force again {_from(start)}."
    return _record(con, "rollback", version, by, start, details, said)


def retire(con: Connection, model: str, by: Decider) -> Decision:
    require_model(con, model)
    if not (version := _settled(con, model)):
        raise InputError(f"No version of {model} is in force.")
    start = next_month(con)
    said = f"{model} scores no firm {_from(start)}."
    return _record(con, "retire", version, by, start, {"model_sha256": version.sha256}, said)


def require_waiting(con: Connection, model: str, number: int) -> Version:
    version = find_version(con, model, number)
    if version not in waiting(con):
        raise InputError(f"{model} version {number} has already been decided. See `pdwatch models {model}`.")
    return version


def _settled(con: Connection, model: str) -> Version | None:
    """Return the version in force, or refuse while another is due to replace it: the evidence would be outdated."""
    last = latest_decided(con, model)
    if last and any(version.model == model and version != last for version in now_in_force(con)):
        raise InputError(
            f"{model} version {last.version} is approved for a later month. "
            f"Wait for it, or cancel it with `pdwatch rollback {model}`."
        )
    return last


def _candidate(con: Connection, model: str, number: int) -> tuple[Version, Entry]:
    version = require_waiting(con, model, number)
    return version, evidence_entries(con, version)[-1]


def _start(con: Connection, asked: date | None) -> date | None:
    earliest = next_month(con)
    if asked and earliest and asked < earliest:
        raise InputError(f"Published months stand, so --effective can't be before {earliest:%Y-%m}.")
    return asked or earliest


def _hashes(version: Version, evidence: Entry) -> dict[str, object]:
    documents = evidence["details"]["documents"]
    return {"model_sha256": version.sha256, "evidence_entry": evidence["entry"], "evidence_sha256": documents}


def _from(start: date | None) -> str:
    return f"from {start:%Y-%m}" if start else "from the first month"


def _record(
    con: Connection,
    action: str,
    version: Version,
    by: Decider,
    start: date | None,
    details: dict[str, object],
    said: str,
) -> Decision:
    model, number = version.model, version.version
    entry = ledger.record(
        con,
        action,
        who=by.who.strip(),
        model=model,
        version=number,
        effective_from=start,
        reason=by.reason,
        details=details,
    )
    return Decision(action, model, number, start, entry, said)
