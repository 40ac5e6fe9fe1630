"""Asks a second person to confirm a restatement, a retirement, a rollback or a closure. Each applies at once."""

import logging
from collections.abc import Mapping
from datetime import date
from typing import Any

from pdwatch.data.runs import Run
from pdwatch.data.settings import Settings
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import Connection, scalar
from pdwatch.registry import ledger
from pdwatch.registry.confirmations import confirm_line, waiting_entries
from pdwatch.registry.decisions import Decision
from pdwatch.registry.issues import issue_entries
from pdwatch.registry.settings_record import SettingsRecord
from pdwatch.validation.findings import ABOUT_THE_RUN, Row
from pdwatch.wording import counted, months_in_words

log = logging.getLogger(__name__)

ACTION = "ask"
_RESTATEMENT = "restatement"


def ask_about_decision(con: Connection, stated: Settings, decision: Decision) -> None:
    """Ask about a decision by which one approver takes a version, and so its findings, out of force."""
    if decision.action in ("retire", "rollback") and SettingsRecord.read(con, stated).is_guarded:
        [(who, reason)] = con.execute("SELECT who, reason FROM ledger WHERE entry = ?", [decision.entry]).fetchall()
        said = f"{who} decided alone, for the reason {reason!r}, that {decision.message}"
        subject = f"the decision on {decision.model} in entry {decision.entry}"
        _ask(con, who, said, {"subject": subject, "loosens": decision.action == "retire"})


def ask_about_closure(con: Connection, issue: Row, who: str) -> None:
    """Ask about closing a red issue that can no longer be tested, unless a version has been approved since."""
    if (issue["severity"], issue["finding"]) != ("red", "not_evaluated"):
        return
    opened = issue_entries(con, issue["issue_id"])[0]["entry"]
    if not any(
        entry["model"] == issue["model"] and entry["entry"] > opened for entry in ledger.entries(con, "approve")
    ):
        said = f"{who} closed the red issue {issue['issue_id']} ({issue['title']}), though its test is not evaluated."
        _ask(con, who, said, {"subject": issue["issue_id"], "loosens": True})


def ask_about_restatement(con: Connection, stated: Settings, changed: list[Run]) -> None:
    """Ask about runs that differ from those that they restate. One entry waits for all such runs."""
    if not (changed and SettingsRecord.read(con, stated).is_guarded):
        return
    earlier = [entry for entry in waiting_entries(con) if entry["details"].get("subject") == _RESTATEMENT]
    before: Mapping[str, Any] = earlier[0]["details"] if earlier else {}
    months = sorted({*map(date.fromisoformat, before.get("months", ())), *(run.as_of for run in changed)})
    reasons = list(dict.fromkeys([*before.get("reasons", ()), *(run.reason for run in changed)]))
    reds = before.get("reds_gone", 0) + sum(_reds_gone(con, run) for run in changed)
    why = " and ".join(map(repr, reasons))
    said = f"A restatement changed the results of {months_in_words(months)}, for the reason {why}."
    details = {
        "subject": _RESTATEMENT,
        "months": months,
        "reasons": reasons,
        "reds_gone": reds,
        "loosens": bool(reds),
        "loosened_in": before.get("loosened_in") or (earlier[0]["entry"] if before.get("loosens") else None),
        "supersedes": [entry["entry"] for entry in earlier],
    }
    _ask(con, None, said + f" It took away {counted(reds, 'red finding')}." * bool(reds), details)


def _reds_gone(con: Connection, run: Run) -> int:
    reds = f"""SELECT model, mode, test, horizon, subject, segment_by, segment FROM internal.findings
        WHERE run_id = ? AND status = 'red' AND NOT {is_in("test", ABOUT_THE_RUN)}"""
    return int(scalar(con, f"SELECT count(*) FROM ({reds} EXCEPT {reds})", run.restates, run.run_id))


def _ask(con: Connection, who: str | None, said: str, details: dict[str, Any]) -> None:
    number = ledger.record(con, ACTION, who=who, reason=said, details=details | {"to_confirm": said, "held": False})
    log.warning("%s It is an unconfirmed change until a second person confirms it: %s", said, confirm_line(number))
