"""Judges population stability by the policy, and chooses the months of the book's own past to compare with."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from pdwatch.months import numbered_month
from pdwatch.validation.cohorts import YEAR
from pdwatch.validation.findings import Finding, Status, too_few
from pdwatch.validation.policy import Policy
from pdwatch.validation.stability import Stability

SAMPLE = "the development sample"
_BEYOND_CHANCE = 0.05


def months_to_compare(months: Collection[int], now: int) -> list[int]:
    """Return the latest of these months that is a year before `now`, and the latest that is two years before.

    The earliest month stands in for either. The second is there so that the return from an odd year is no alarm.
    """
    if not (earlier := [month for month in months if month < now]):
        return []
    chosen = (max((one for one in earlier if one <= now - back), default=min(earlier)) for back in (YEAR, 2 * YEAR))
    return list(dict.fromkeys(chosen))


def nearest_month(results: Iterable[tuple[int, Stability]], policy: Policy) -> tuple[int, Stability]:
    """Return the first month and its result, unless that shows a shift and a later one in the list shows less."""
    tried = []
    for month, result in results:
        tried.append((month, result))
        if result.value < policy.psi_amber:
            break
    return min(tried, key=lambda pair: pair[1].value)


def book_of(month: int) -> str:
    return f"the book of {numbered_month(month):%Y-%m}"


def without_a_past(subject: str) -> Finding:
    said = f"No earlier month has enough values of {subject} to compare with."
    return Finding("psi", "not_evaluated", said, subject=subject)


def judge_stability(subject: str, result: Stability, policy: Policy, *, against: str) -> Finding:
    seen = f"The population stability index (PSI) of {subject} is {result.value:.2f} against {against}"
    beyond_chance = result.p_value < _BEYOND_CHANCE
    status: Status
    if result.n < policy.psi_min_firms:
        status, message = "not_evaluated", too_few(result.n, policy.psi_min_firms, "firm")
    elif math.isnan(result.value):
        status, message = "not_evaluated", f"For {subject} there are {result.reason}."
    elif result.reference_n < policy.psi_min_firms:
        status, message = "not_evaluated", too_few(result.reference_n, policy.psi_min_firms, "firm", f" in {against}")
    elif result.value >= policy.psi_red and beyond_chance:
        status, message = "red", f"{seen}, a large shift: check the data, and that the model suits these firms."
    elif result.value >= policy.psi_amber and beyond_chance:
        status, message = "amber", f"{seen}, a moderate shift: find out what changed."
    else:
        status, message = (
            "green",
            f"{seen}{', which chance could explain' if result.value >= policy.psi_amber else ''}.",
        )
    return Finding("psi", status, message, result.value, p_value=result.p_value, n=result.n, subject=subject)


def judge_market_pds(result: Stability, policy: Policy, *, against: str) -> Finding:
    """Give the PSI of PDs that are meant to move with share prices, without a status."""
    finding = judge_stability("pd", result, policy, against=against)
    if finding.status == "not_evaluated":
        return replace(finding, value=math.nan, p_value=math.nan)
    said = (
        f"The population stability index (PSI) of the PDs is {result.value:.2f} against {against}. They are meant to "
        "move with share prices, so it sets no status."
    )
    return replace(finding, status="not_evaluated", message=said)


def describe_representativeness(results: Mapping[str, Stability], gaps: Mapping[str, float], policy: Policy) -> Finding:
    """Say how far the book is from a starter's sample. `gaps` has the missing share of inputs that it often lacks."""
    measured = {name: one for name, one in results.items() if not math.isnan(one.value)}
    unlike = [name for name, one in measured.items() if one.value >= policy.psi_amber and one.p_value < _BEYOND_CHANCE]
    named = (
        f"{name} ({measured[name].value:.2f}{f'; missing for {gaps[name]:.0%} of firms' if name in gaps else ''})"
        for name in sorted(unlike, key=lambda name: -measured[name].value)
    )
    said = "The book resembles the sample that the starter was fitted on, by the population stability index (PSI)."
    if unlike:
        said = (
            "The book differs from the sample that the starter was fitted on, by the population stability index (PSI) "
            f"of {', '.join(named)}. The backtests show whether that matters, and `pdwatch fit` makes a model of "
            "your own."
        )
    largest = max((one.value for one in measured.values()), default=math.nan)
    return Finding("representativeness", "not_evaluated", said, largest, n=max(one.n for one in results.values()))
