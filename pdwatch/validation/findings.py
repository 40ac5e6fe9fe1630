"""What every test ends in, and the short list of them that a reader sees first."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

from pdwatch.models.modes import TESTED_ON_ALL_LISTED, UNADJUSTED, model_label
from pdwatch.wording import counted

Status = Literal["green", "amber", "red", "not_evaluated"]
Row = dict[str, Any]

SEVERITY = {"not_evaluated": 0, "green": 0, "amber": 1, "red": 2}
CORE_TESTS = ("accuracy_ratio", "accuracy_drift", "level", "psi", "factor")
"""These have a headline even when they are not evaluated."""
ABOUT_THE_RUN = ("feed", "inbox", "waiting_data", "unconfirmed_change")
"""These say how fetching and loading went, or what is unconfirmed, and do not follow from the month's data."""
PARTS_OF_LEVEL = ("level_latest", "level_years")


@dataclass(frozen=True)
class Finding:
    test: str
    status: Status
    message: str
    """One plain sentence: what was seen, and what to do."""
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    expected: float = math.nan
    p_value: float = math.nan
    n: int | None = None
    defaults: int | None = None
    model: str | None = None
    version: int | None = None
    mode: str | None = None
    subject: str | None = None
    horizon: int | None = None
    cohort_from: date | None = None
    cohort_to: date | None = None
    segment_by: str = "all"
    segment: str = "all"
    in_sample: bool = False
    provisional: bool = False
    starter: bool = False
    in_force: bool = True
    """False where the version has been replaced, though its cohorts are still maturing."""


@dataclass(frozen=True)
class Scorer:
    """One source of PDs: a version of a model, in one mode. An outside model has no version."""

    model: str
    version: int | None
    mode: str
    starter: bool = field(default=False, compare=False)

    @property
    def name(self) -> str:
        return model_label(self.model, self.version, self.mode)

    def own(self, findings: Iterable[Finding]) -> list[Finding]:
        """Return the findings, marked as this scorer's."""
        return [replace(finding, **vars(self)) for finding in findings]


def main_modes(rows: Mapping[Scorer, int], order: list[str]) -> list[Scorer]:
    """Return each version's mode with the most PDs; of equals, the one that is booked first."""
    best: dict[tuple[str, int | None], Scorer] = {}
    for scorer in sorted(rows, key=lambda scorer: (-rows[scorer], order.index(scorer.mode))):
        best.setdefault((scorer.model, scorer.version), scorer)
    return [scorer for scorer in rows if scorer in best.values()]


def challengers_of(scorer: Scorer, scorers: list[Scorer], main: list[Scorer]) -> list[Scorer]:
    """Return the scorers to compare this one with: its own version's other mode, and the other models' main ones."""
    own = [other for other in scorers if (other.model, other.version) == (scorer.model, scorer.version)]
    return [other for other in own if other != scorer] + [other for other in main if other.model != scorer.model]


def too_few(count: int, required: int, what: str = "default", where: str = "") -> str:
    """Say that a sample is too small, and what is required."""
    return f"{f'Only {counted(count, what)}' if count else f'No {what}s'}{where}; at least {required:,} are required."


def as_rows(findings: Iterable[Finding], **more: object) -> list[Row]:
    """Return the findings as rows of the view `findings`, where a missing figure is None."""
    return [
        {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in vars(one).items()}
        | more
        for one in findings
    ]


def is_open(finding: Mapping[str, Any], at_least: str = "amber") -> bool:
    return bool(finding["in_force"]) and SEVERITY[finding["status"]] >= SEVERITY[at_least]


def subject_of(finding: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return what identifies a finding from one month to the next."""
    return tuple(
        finding[name] for name in ("model", "version", "mode", "test", "subject", "horizon", "segment_by", "segment")
    )


def mark_new(findings: list[Row], earlier: Iterable[Mapping[str, Any]]) -> list[Row]:
    """Mark the findings that have turned amber or red, or from amber to red."""
    before = {subject_of(row): SEVERITY[row["status"]] for row in earlier}
    return [row | {"is_new": SEVERITY[row["status"]] > before.get(subject_of(row), 0)} for row in findings]


def headlines(findings: Iterable[Row]) -> list[Row]:
    """Return the worst finding of each model and test. Those at twelve months come first, and among them the worst.

    Another horizon has its own headline if it says more than twelve months do, and so has an opposite result.
    `behind` lists the open findings that a headline stands for, and `others` counts them.
    """
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in findings:
        if row["in_force"] and row["test"] not in PARTS_OF_LEVEL and not is_market_psi(row):
            key = row["model"], row["version"], row["test"], is_other_horizon(row), _has_too_few_defaults(row)
            groups.setdefault(key, []).append(row)
    firsts, chosen = {key: min(rows, key=_precedence) for key, rows in groups.items()}, []
    for key, first in firsts.items():
        main, opposite = firsts.get((*key[:3], False, False)), firsts.get((*key[:4], True))
        yearly = [one for one in (main, firsts.get((*key[:3], False, True))) if one]
        if is_open(first):
            is_shown = True
        elif opposite:
            is_shown = False
        elif is_other_horizon(first) and yearly:
            is_shown = first["status"] == "green" and all(one["status"] == "not_evaluated" for one in yearly)
        else:
            is_shown = first["status"] == "green" or first["test"] in CORE_TESTS
        if is_shown:
            behind = [row for row in groups[key] if row is not first and is_open(row)]
            chosen.append(first | {"others": len(behind), "behind": behind})
    return sorted(
        chosen,
        key=lambda row: (is_other_horizon(row), *_by_status(row), row["model"] or "", row["version"] or 0, row["test"]),
    )


def is_market_psi(row: Mapping[str, Any]) -> bool:
    """Say whether it is the PSI of PDs that follow share prices, which has no status. Earlier releases gave it one."""
    return row["test"] == "psi" and row["mode"] in TESTED_ON_ALL_LISTED and row["status"] == "not_evaluated"


def is_other_horizon(row: Mapping[str, Any]) -> bool:
    return row["horizon"] not in (12, None)


def _has_too_few_defaults(row: Row) -> bool:
    """Say whether a calibration test is open because PDs look too high. Its p-value is that of so many defaults."""
    return row["test"] == "level" and is_open(row) and (row["p_value"] or 0) > 0.5


def _by_status(row: Row) -> tuple[int, bool]:
    return -SEVERITY[row["status"]], row["status"] == "not_evaluated"


def _precedence(row: Row) -> tuple[Any, ...]:
    """Put the worst first, and of equals the broadest, since a green segment can't speak for an untested whole."""
    severity, untested = _by_status(row)
    rest = untested, row["provisional"], row["mode"] in UNADJUSTED
    return severity, row["segment_by"] != "all", *rest, -(row["value"] or 0) if row["test"] == "psi" else 0
