"""Judges whether a month's data is whole and fresh."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from pdwatch.months import months_between
from pdwatch.validation.findings import Finding, Status
from pdwatch.validation.policy import Policy
from pdwatch.wording import counted

_NAMED = 3
_STALE_DEFAULTS_MONTHS = 12


def judge_lost(lost: int, before: int, policy: Policy, repaid: int = 0) -> Finding:
    """Judge the share of firms that lost their PD. Those that left the book, `repaid`, are not among them."""
    share = lost / before
    status: Status = "red" if share >= policy.data_red else "amber" if share >= policy.data_amber else "green"
    seen = f"{lost:,} of last month's {before:,} firms have no PD, without having defaulted or exited"
    advice = "" if status == "green" else ": check that this month's files are whole"
    left = f" Another {repaid:,} left the book." if repaid else ""
    return Finding("firms_lost", status, f"{seen}{advice}.{left}", share, n=before)


def judge_coverage(without: int, firms: int, policy: Policy) -> Finding:
    status: Status = "amber" if without and without / firms >= policy.data_amber else "green"
    seen = f"{without:,} of {firms:,} performing firms have no PD"
    if status != "green":
        seen += ": the view unscored says why. If you load scores, data.carry_scores_months can carry them forward"
    return Finding("coverage", status, f"{seen}.", without / firms, n=firms)


def judge_old_defaults(through: date, months: int) -> list[Finding]:
    """Report defaults that are complete only to a month long past, since the tests then repeat the same cohorts."""
    said = f"Defaults count as complete only through {through:%Y-%m}: load newer ones, with --defaults-through."
    return [Finding("stale_defaults", "amber", said, months)] if months > _STALE_DEFAULTS_MONTHS else []


def judge_stale(what: str, stale: int, firms: int, policy: Policy) -> Finding:
    """Judge the share of firms whose data is too old. `what` is prices or statements."""
    share = stale / firms
    status: Status = "amber" if share >= policy.data_amber else "green"
    seen = f"{stale:,} of {firms:,} firms have only {what} that are too old to use"
    advice = "" if status == "green" else ": load newer ones, or give the firms an exited_on"
    return Finding(f"stale_{what}", status, f"{seen}{advice}.", share, n=firms)


def judge_old_exposures(snapshots: Mapping[str, date], as_of: date, policy: Policy) -> Finding:
    """Judge the age of the oldest of the open portfolios' latest snapshots."""
    oldest = sorted(snapshots, key=lambda name: snapshots[name])
    stale = [name for name in oldest if months_between(snapshots[name], as_of) > policy.stale_input_amber_months]
    seen = f"The exposures of {_some(stale)} date back to" if stale else "The oldest exposures in use are of"
    advice = "load newer ones, or close a portfolio with a snapshot in which every ead is 0"
    return _judge_age("exposures", seen, snapshots[oldest[0]], as_of, advice, policy)


def judge_old_rate(day: date, as_of: date, policy: Policy) -> Finding:
    return _judge_age("risk_free", "The risk-free rate is of", day, as_of, "load a newer one into macro", policy)


def _judge_age(subject: str, seen: str, day: date, as_of: date, advice: str, policy: Policy) -> Finding:
    months = months_between(day, as_of)
    if months <= policy.stale_input_amber_months:
        return Finding("stale_input", "green", f"{seen} {day}.", months, subject=subject)
    status: Status = "red" if months > policy.stale_input_red_months else "amber"
    return Finding(
        "stale_input", status, f"{seen} {day}, {counted(months, 'month')} ago: {advice}.", months, subject=subject
    )


def judge_missing(variable: str, share: float, before: float | None, firms: int, policy: Policy) -> Finding:
    seen = f"{variable} is missing for {share:.0%} of {firms:,} firms"
    before = math.nan if before is None else before
    status: Status
    if not firms:
        status, message = "not_evaluated", f"No firm has a usable statement to take {variable} from."
    elif share - before >= policy.data_amber:
        status, message = "amber", f"{seen}, up from {before:.0%} last month: check the latest statements' columns."
    elif math.isnan(before) or share == 1:
        status, message = "not_evaluated", f"{seen}."
    else:
        status, message = "green", f"{seen}, and was for {before:.0%} last month."
    return Finding("missing_input", status, message, share, expected=before, n=firms, subject=variable)


def judge_unknown_defaults(firm_ids: Sequence[str], defaults: int) -> Finding:
    if not defaults:
        return Finding("unknown_defaults", "not_evaluated", "No default is known in these months.", 0, defaults=0)
    if not firm_ids:
        message = "Every default in these months is of a known firm."
        return Finding("unknown_defaults", "green", message, 0, defaults=defaults)
    message = (
        f"{len(firm_ids):,} of {defaults:,} defaults in these months are of firms with no other data "
        f"({_some(firm_ids)}), so no test counts them: check their ids."
    )
    return Finding("unknown_defaults", "amber", message, len(firm_ids), defaults=defaults)


def judge_late_defaults(firm_ids: Sequence[str], policy: Policy) -> Finding:
    if not firm_ids:
        return Finding("late_defaults", "green", "No default was reported late this month.", 0)
    message = (
        f"{len(firm_ids):,} defaults arrived over {policy.late_default_days} days late, or after their month was "
        f"published ({_some(firm_ids)}), so earlier findings may flatter: state --defaults-through when loading."
    )
    return Finding("late_defaults", "amber", message, len(firm_ids), defaults=len(firm_ids))


def changed_settings(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Describe each difference between two dumps of the settings. A setting that only one has is no change."""
    return [
        f"{section}.{key} from {before[section][key]} to {value}"
        for section, values in now.items()
        for key, value in values.items()
        if key in before.get(section, {}) and before[section][key] != value
    ]


def judge_settings(changes: Sequence[str]) -> Finding:
    if not changes:
        return Finding("settings", "green", "The settings are as they were last month.", 0)
    message = f"Settings changed since last month ({'; '.join(changes)}): check that this was meant."
    return Finding("settings", "amber", message, len(changes))


def _some(firm_ids: Sequence[str]) -> str:
    return ", ".join(firm_ids[:_NAMED]) + (" and others" if len(firm_ids) > _NAMED else "")
