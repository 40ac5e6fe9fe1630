"""Groups findings by their cause, and judges when a cause calls for an issue and when it has got worse."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from pdwatch.months import add_months
from pdwatch.validation.findings import PARTS_OF_LEVEL, Row, is_open

AMBER_MONTHS = 3
"""An amber finding calls for an issue in this month of a row."""
_WORSE_BY_POINTS, _WORSE_BY_FACTOR = 0.05, 1.25
_WORSE_WHEN_LOWER = ("accuracy_ratio", "accuracy_drift", "auc_initial", "override_accuracy")
_AGAINST_EXPECTED = ("level", "relative_level")
_PLACE = ("subject", "horizon", "segment_by", "segment")


@dataclass(frozen=True)
class Cause:
    """What one issue is about. All the versions, modes, horizons, segments and inputs of a model's test share it."""

    model: str | None
    test: str | None
    subject: str | None
    """Only a check of the data has one, such as the feed or the table."""

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Cause":
        """Return the cause of a finding, or of an issue."""
        test = "level" if row["test"] in PARTS_OF_LEVEL else row["test"]
        return cls(row["model"], test, None if row["model"] else row["subject"])


@dataclass(frozen=True)
class OpenMonth:
    """A month in which a cause was amber or red."""

    as_of: date
    findings: list[Row]
    began: date
    """The first of the unbroken run of such months."""

    @property
    def status(self) -> str:
        return "red" if any(row["status"] == "red" for row in self.findings) else "amber"

    @property
    def calls_for_issue(self) -> bool:
        return self.status == "red" or self.began <= add_months(self.as_of, 1 - AMBER_MONTHS)

    @property
    def reds(self) -> list[Row]:
        """Where each red finding is, and the figure by which it can get worse."""
        reds = (row for row in self.findings if row["status"] == "red")
        return [{name: row[name] for name in _PLACE} | {"figure": _figure(row)} for row in reds]


def open_months(findings: Iterable[Row]) -> dict[Cause, list[OpenMonth]]:
    """Return the months in which each cause was amber or red, in order."""
    grouped: dict[Cause, dict[date, list[Row]]] = {}
    for row in findings:
        if is_open(row) and row["test"] not in PARTS_OF_LEVEL:
            grouped.setdefault(Cause.of(row), {}).setdefault(row["as_of"], []).append(row)
    histories: dict[Cause, list[OpenMonth]] = {cause: [] for cause in grouped}
    for cause, history in histories.items():
        for as_of, rows in sorted(grouped[cause].items()):
            continues = history and history[-1].as_of == add_months(as_of, -1)
            history.append(OpenMonth(as_of, rows, history[-1].began if continues else as_of))
    return histories


def first_call(history: Sequence[OpenMonth], since: date) -> OpenMonth | None:
    """Return the month that first called for an issue, passing over runs of months that had ended before `since`."""
    recent = {month.began for month in history if month.as_of >= since}
    return next((month for month in history if month.began in recent and month.calls_for_issue), None)


def worsening(test: str, accepted: Sequence[Row], reds: Sequence[Row]) -> str | None:
    """Say how these red findings are worse than those that were accepted, if they are. Both are `OpenMonth.reds`."""
    for red in reds:
        same = [one["figure"] for one in accepted if all(one[name] == red[name] for name in _PLACE)]
        if not same and not any(_speaks_for(one, red) for one in accepted):
            return "A finding is red that was not red when the issue was accepted."
        if red["figure"] is None or not (before := [figure for figure in same if figure is not None]):
            continue
        if test in _WORSE_WHEN_LOWER:
            if red["figure"] <= min(before) - _WORSE_BY_POINTS:
                return f"Its figure has fallen from {min(before):.2f} to {red['figure']:.2f} since it was accepted."
        elif abs(red["figure"]) > (worst := max(map(abs, before))) * _WORSE_BY_FACTOR:
            what = "The ratio of defaults to those expected" if test in _AGAINST_EXPECTED else "Its figure"
            return f"{what} has risen from {worst:.3g} to {abs(red['figure']):.3g} since it was accepted."
    return None


def _speaks_for(accepted: Row, red: Row) -> bool:
    """Tell whether the accepted red is the whole book's main one, which other segments and horizons only repeat."""
    is_main = accepted["segment_by"] == "all" and accepted["horizon"] in (12, None)
    return bool(is_main and accepted["subject"] == red["subject"])


def _figure(row: Row) -> float | None:
    if row["value"] is None or row["test"] not in _AGAINST_EXPECTED:
        figure: float | None = row["value"]
        return figure
    return float(row["value"] / row["expected"]) if row["expected"] else None


def split_accepted(findings: Iterable[Row], issues: Iterable[Row]) -> tuple[list[Row], list[Row]]:
    """Return the findings that no accepted issue covers, and the amber and red ones that one does."""
    causes = {Cause.of(issue) for issue in issues if issue["state"] == "accepted"}
    others: list[Row] = []
    accepted: list[Row] = []
    for row in findings:
        (accepted if is_open(row) and Cause.of(row) in causes else others).append(row)
    return others, accepted
