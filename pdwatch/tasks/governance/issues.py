"""What people do with an issue: raise it, assign it, respond, accept it for a time, and close it."""

import re
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from pdwatch.data.folder import Folder
from pdwatch.data.issues import RECENT_DAYS
from pdwatch.data.runs import find_run, latest_published
from pdwatch.data.warehouse import Connection, reading
from pdwatch.errors import InputError
from pdwatch.months import parse_day, parse_month
from pdwatch.registry.decisions import person, require_name, require_reason
from pdwatch.registry.issues import (
    enter,
    issue_entries,
    list_issues,
    model_names,
    raise_issue,
    require_independent_closer,
)
from pdwatch.registry.lone_acts import ask_about_closure
from pdwatch.registry.recording import changing_record, recording
from pdwatch.registry.settings_record import SettingsRecord
from pdwatch.tasks.governance.issue_tracking import cause_histories, standing_call
from pdwatch.validation.causes import Cause
from pdwatch.validation.findings import Row

if TYPE_CHECKING:
    import pandas as pd

_OPTIONS = {
    "raise": ("model", "severity", "owner", "due"),
    "assign": ("owner", "due"),
    "respond": (),
    "accept": ("until",),
    "close": (),
}


@dataclass(frozen=True)
class IssueRequest:
    """The arguments of `issue`, which are checked as it is made."""

    action: str
    issue_id: str | None
    by: str
    reason: str
    model: str | None = None
    severity: str | None = None
    owner: str | None = None
    due: str | date | None = None
    until: str | date | None = None

    def __post_init__(self) -> None:
        if self.action not in _OPTIONS:
            raise InputError(f"`issue` has no action {self.action!r}. Use one of {', '.join(_OPTIONS)}.")
        require_name(self.by)
        require_reason(self.reason)
        for name in (*_OPTIONS["raise"], "until"):
            if getattr(self, name) is not None and name not in _OPTIONS[self.action]:
                actions = " and ".join(f"`issue {action}`" for action, own in _OPTIONS.items() if name in own)
                raise InputError(f"--{name} is for {actions}, so leave it out.")
        if self.action == "raise" and self.issue_id is not None:
            raise InputError("A new issue is given the next id. Say what it is about with --reason.")
        if self.action != "raise" and self.issue_id is None:
            raise InputError(f"Say which issue, as in `pdwatch issue {self.action} MR-1`. `pdwatch issues` lists them.")
        if self.action == "assign" and self.owner is None and self.due is None:
            raise InputError("Give --owner, --due, or both.")
        if self.action == "accept" and self.until is None:
            raise InputError("An acceptance must end: give --until, such as 2027-06.")
        if self.owner is not None and not person(self.owner):
            raise InputError("--owner needs the name of a person or a team.")
        if self.severity not in (None, "amber", "red"):
            raise InputError(f"--severity is {self.severity!r}. Use amber or red.")

    @property
    def assignment(self) -> dict[str, object]:
        """The owner and the due date, where they are given."""
        owner = {} if self.owner is None else {"owner": self.owner.strip()}
        return {**owner, **({} if self.due is None else {"due": parse_day(self.due, "--due")})}


@dataclass(frozen=True)
class IssueAction:
    action: str
    issue_id: str
    state: str
    entry: int
    message: str


def read_issues(folder: Folder, issue_id: str | None, model: str | None, as_of: str | date | None) -> list[Row]:
    """Return the register, or with an id that one issue with its `history` of ledger entries."""
    month = None if as_of is None else parse_month(as_of, "--as-of")
    with reading(folder) as con:
        if month:
            find_run(con, month)
        _require_model(con, model)
        if issue_id is None:
            return [row for row in list_issues(con, month) if model in (None, row["model"])]
        issue = _find(con, issue_id, month)
        return [issue | {"history": issue_entries(con, issue["issue_id"], month)}]


def issues_frame(folder: Folder, issue_id: str | None, model: str | None, as_of: str | date | None) -> "pd.DataFrame":
    """Return `read_issues` as a frame, which has the view's columns even when there is no issue."""
    import pandas as pd

    with reading(folder) as con:
        columns = con.sql("FROM issues").columns + ["history"] * (issue_id is not None)
    return pd.DataFrame(read_issues(folder, issue_id, model, as_of), columns=columns)


def act_on_issue(folder: Folder, request: IssueRequest) -> IssueAction:
    """Enter the action in the ledger, or refuse it and enter nothing."""
    with changing_record(folder, "issue"), recording(folder) as con:
        guarded = SettingsRecord.read(con, folder.stated_settings).is_guarded
        issue_id = _enter(con, request, needs_confirmation=guarded)
        issue, entry = _find(con, issue_id), issue_entries(con, issue_id)[-1]["entry"]
        said = _outcome(request.action, issue, latest_published(con))
        return IssueAction(request.action, issue_id, issue["state"], entry, said)


def _enter(con: Connection, request: IssueRequest, *, needs_confirmation: bool) -> str:
    """Make the entry, and return the issue's id."""
    details = request.assignment
    if request.issue_id is None:
        _require_model(con, request.model)
        severity = request.severity or "amber"
        return raise_issue(con, request.reason, who=request.by, model=request.model, severity=severity, **details)
    issue = _find(con, request.issue_id)
    issue_id: str = issue["issue_id"]
    if issue["state"] == "closed":
        again = "It reopens by itself if its finding returns." if issue["test"] else "Raise a new issue if need be."
        raise InputError(f"{issue_id} is closed. {again}")
    if request.until is not None:
        details = _acceptance(con, issue, parse_day(request.until, "--until"), needs_confirmation)
    if request.action == "close" and (month := standing_call(con, cause_histories(con).get(Cause.of(issue), []))):
        raise InputError(
            f"{issue_id} can't be closed while its finding is {month.status}, as it is in {month.as_of:%Y-%m}. Mend "
            f"the cause and publish the next month, or accept it: pdwatch issue accept {issue_id} --until YYYY-MM"
        )
    if request.action == "close":
        require_independent_closer(con, issue_id, request.by)
    enter(con, request.action, issue, request.reason, who=request.by, details=details)
    if request.action == "close" and needs_confirmation:
        ask_about_closure(con, issue, request.by.strip())
    return issue_id


def _acceptance(con: Connection, issue: Row, until: date, needs_confirmation: bool) -> dict[str, object]:
    """Return an acceptance's details, with the red findings against which later months are compared."""
    if issue["test"] == "unconfirmed_change":
        raise InputError("An unconfirmed change can't be accepted. Confirm it with `pdwatch confirm`, or undo it.")
    today, latest = date.today(), latest_published(con)
    if until < (latest or today) or 0 < (today - until).days <= RECENT_DAYS:
        raise InputError(f"--until is {until}, which has passed. Give a later date.")
    history = cause_histories(con).get(Cause.of(issue))
    details: dict[str, object] = {"until": until, "reds": history[-1].reds if history else []}
    if needs_confirmation:
        details["to_confirm"] = f"Issue {issue['issue_id']} ({issue['title']}) is accepted until {until}."
    return details


def _outcome(action: str, issue: Row, latest: date | None) -> str:
    called = issue["issue_id"]
    if action == "accept" and issue["entry_to_confirm"]:
        return (
            f"The acceptance of {called} holds only once an approver, who is somebody else, confirms it: "
            f"pdwatch confirm {issue['entry_to_confirm']} --by NAME --reason TEXT"
        )
    if action == "accept":
        return (
            f"{called} is accepted until {issue['accepted_until']}, at once, since no approvers are listed. "
            "It neither notifies nor trips --fail-on until then, unless it gets worse."
        )
    if action == "close":
        return f"{called} is closed." + (" It reopens if its finding returns." if issue["test"] else "")
    if action == "respond":
        return f"Recorded the response to {called}."
    said = f"Raised {called}. It" if action == "raise" else called
    said += f" is with {issue['owner']}" if issue["owner"] else " has no owner"
    if not issue["due"]:
        return f"{said}, with no due date."
    if issue["overdue"]:
        return f"{said}, and is overdue since {issue['due']}."
    if latest and issue["due"] < date.today():
        return f"{said}, due {issue['due']}. That goes by the months published, which have reached {latest:%Y-%m}."
    return f"{said}, due {issue['due']}."


def _find(con: Connection, issue_id: str, as_of: date | None = None) -> Row:
    number = re.fullmatch(r"(?:MR-?)?0*(\d+)", str(issue_id).strip(), re.IGNORECASE)
    for issue in list_issues(con, as_of):
        if number and issue["issue_id"] == f"MR-{number[1]}":
            return issue
    when = f" in {as_of:%Y-%m}" if as_of else ""
    raise InputError(f"There is no issue {issue_id!r}{when}. `pdwatch issues` lists them.")


def _require_model(con: Connection, model: str | None) -> None:
    if model is not None and model not in (names := model_names(con)):
        raise InputError(f"There is no model {model!r}. The workspace has {', '.join(names)}.")
