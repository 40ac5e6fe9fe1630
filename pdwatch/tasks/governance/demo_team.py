"""The demo's risk team. It acts only on what the runs find, and through the commands that a user has."""

import shlex
from dataclasses import dataclass, field
from datetime import date
from functools import partial

from pdwatch.dashboards.issue_words import issue_name
from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading, records
from pdwatch.months import add_months
from pdwatch.registry import decisions
from pdwatch.tasks.development.fit_requests import FitRequest
from pdwatch.tasks.governance.decisions import decide, list_versions
from pdwatch.tasks.governance.issues import IssueRequest, act_on_issue, read_issues
from pdwatch.tasks.governance.run_summary import RunSummary
from pdwatch.validation.findings import Row

_ANALYST, _VALIDATOR, _APPROVERS = "Demo analyst", "Demo validator", ("Demo approver A", "Demo approver B")
_MODEL = "statement"
_CONDITION = "Set a margin after a further year of outcomes"
_MARGIN, _MONTHS_TO_MEND = 0.1, 24
_ACCURACY = """SELECT version, max(value) FILTER (test = 'accuracy_ratio') AS ratio,
        max(expected) FILTER (test = 'accuracy_drift') AS baseline
    FROM findings WHERE as_of = ? AND model = ? AND in_force AND horizon = 12 AND segment_by = 'all'
    GROUP BY version, mode HAVING ratio + baseline IS NOT NULL ORDER BY mode LIMIT 1"""


@dataclass(frozen=True)
class DemoSummary(RunSummary):
    story: list[str] = field(default_factory=list)
    """What happened, in order, with the figures that the workspace holds."""
    commands: list[str] = field(default_factory=list)
    """Three commands to try next."""


@dataclass
class Team:
    folder: Folder
    minutes: list[str] = field(default_factory=list)
    has_refitted: bool = False

    def retire_shadow_model(self) -> None:
        why = "This lender has a record of its own defaults, so it needs no model fitted on agency ratings."
        by = decisions.Decider(_APPROVERS[0], why, self.folder.settings.approval)
        decide(self.folder, "retire", partial(decisions.retire, model="shadow", by=by))

    def meet(self, month: date, proposed: list[Row]) -> None:
        """Close the issues that have turned green, give the others an owner, and decide on the run's proposals."""
        said = []
        if ready := [issue for issue in self._open_issues() if issue["ready_to_close"]]:
            for issue in ready:
                why = "Its findings are green again."
                act_on_issue(self.folder, IssueRequest("close", issue["issue_id"], _VALIDATOR, why))
            said.append(f"{_VALIDATOR} closes what is green again: {_named(ready)}.")
        said += self._assign(month)
        for candidate in proposed:
            said += [self._decide(candidate["model"], candidate["version"]), *self._assign(month)]
        if said:
            self.minutes += [f"{month:%Y-%m}: {line}" for line in (*self._accuracy(month), *said)]

    def requests(self) -> list[FitRequest]:
        """Return the recalibration that meets an approver's condition, if one was set and no candidate waits."""
        if self._waiting() or not (conditions := [issue for issue in self._open_issues() if not issue["test"]]):
            return []
        reason = (
            f"The margin that {conditions[0]['issue_id']} asks for, since few outcomes yet show the credit squeeze."
        )
        return [FitRequest(_MODEL, "level", _ANALYST, margin=_MARGIN, reason=reason)]

    def await_decision(self, month: date, made: list[Row]) -> None:
        self.minutes += [
            f"{month:%Y-%m}: To meet the condition, {_ANALYST} proposes {row['model']} version {row['version']}, "
            f"with a margin of {_MARGIN:.0%}. It waits for you. Evidence: {row['evidence']}"
            for row in made
        ]

    def commands(self) -> list[str]:
        """Return three commands that work on what is left open, or else ones that show the results."""
        by, commands = ["--by", _APPROVERS[0], "--reason"], []
        issue = min(self._open_issues(), key=lambda issue: bool(issue["test"]), default=None)
        if issue:
            commands.append(["issues", issue["issue_id"]])
        for row in self._waiting()[:1]:
            action, why = ("reject", "It failed a gate") if row["gates_not_passed"] else ("approve", "Its gates passed")
            commands.append([action, row["model"], str(row["version"]), *by, why])
            if action == "approve" and row["proposed_by"] == _ANALYST and issue:
                commands.append(["issue", "close", issue["issue_id"], *by, "The condition is met"])
        commands += [["calls"], ["models"], ["status"]]
        return [f"{self.folder.command} {shlex.join(words)}" for words in commands[:3]]

    def _open_issues(self) -> list[Row]:
        return [issue for issue in read_issues(self.folder, None, None, None) if issue["state"] == "open"]

    def _waiting(self) -> list[Row]:
        return [row for row in list_versions(self.folder) if row["state"] == "candidate"]

    def _accuracy(self, month: date) -> list[str]:
        with reading(self.folder) as con:
            found = records(con, _ACCURACY, month, _MODEL)
        return [
            f"The accuracy ratio of {_MODEL} version {row['version']} is {row['ratio']:.2f}, "
            f"against {row['baseline']:.2f} in its baseline."
            for row in found
        ]

    def _assign(self, month: date) -> list[str]:
        due, why = add_months(month, _MONTHS_TO_MEND), "The analyst answers for the models."
        new = [issue for issue in self._open_issues() if not issue["due"]]
        for issue in new:
            act_on_issue(
                self.folder, IssueRequest("assign", issue["issue_id"], _VALIDATOR, why, owner=_ANALYST, due=due)
            )
        return [f"{_ANALYST} is assigned {_named(new)}."] if new else []

    def _decide(self, model: str, number: int) -> str:
        """Have both approvers approve a candidate that passed its gates, and reject any other."""
        [row] = (row for row in list_versions(self.folder, model) if row["version"] == number)
        proposed, rules = f"The run proposes {model} version {number}.", self.folder.settings.approval
        if failed := row["gates_not_passed"]:
            by = decisions.Decider(_APPROVERS[0], f"It did not pass these gates: {failed}.", rules)
            decide(self.folder, "reject", partial(decisions.reject, model=model, number=number, by=by))
            return f"{proposed} It fails a gate, and {by.who} rejects it."
        conditions = [_CONDITION] if (model, row["made_as"]) == (_MODEL, "full") else []
        approve = partial(decisions.approve, model=model, number=number, effective=None, override=False)
        for who, own in zip(_APPROVERS, ([], conditions), strict=True):
            by = decisions.Decider(who, "It passed every gate.", rules)
            decide(self.folder, "approve", partial(approve, by=by, conditions=own))
        self.has_refitted |= bool(conditions)
        terms = ", on a condition" if conditions else ""
        return f"{proposed} It passes its gates, and {' and '.join(_APPROVERS)} approve it{terms}."


def _named(issues: list[Row]) -> str:
    return ", ".join(f"{issue['issue_id']} ({issue_name(issue)})" for issue in issues)
