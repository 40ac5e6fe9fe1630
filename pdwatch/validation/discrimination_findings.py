"""Judges discriminatory power by the policy: on the whole, by segment, over time, and against other scores."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdwatch.models.arrays import Floats
from pdwatch.validation.benchmarks import BENCHMARKS
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.discrimination import AccuracyRatio, accuracy_ratio, chance_of_so_low
from pdwatch.validation.drift import judge_drift, measure_window
from pdwatch.validation.findings import Finding, Status, too_few
from pdwatch.validation.plan import MatureSample, Paired
from pdwatch.validation.policy import Policy
from pdwatch.validation.segments import segments
from pdwatch.wording import counted

RANKING_COLUMNS = BENCHMARKS | {"agency_notch": "agency ratings", "spread_bp": "CDS spreads"}
"""The columns of cohorts that rank firms too, with their titles."""

_SIGNIFICANT = 0.05
_REDEVELOP = "redevelop the model."


def accuracy_findings(sample: MatureSample) -> list[Finding]:
    """Test the accuracy ratio of all the firms, and at twelve months also without bailouts and by segment."""
    cohorts, policy = sample.cohorts, sample.policy
    whole = accuracy_finding(cohorts, sample.horizon, policy, sample.accuracy)
    if sample.horizon != YEAR:
        return [whole]
    return [whole, *bailout_findings(cohorts, policy), *segment_findings(cohorts, sample.plan.segments, policy)]


def drift_findings(sample: MatureSample) -> list[Finding]:
    """Compare the last twelve cohorts' accuracy ratio with the baseline."""
    cohorts, history, baseline = sample.cohorts, sample.history, sample.plan.baseline
    recent = cohorts.where(cohorts["month"] > cohorts.months[-1] - YEAR)
    if baseline is None:
        first = max(history.months[0] if history.began is None else history.began, history.since)
        earliest = history.mature().between(first, first + 11)
        baseline = measure_window(earliest) if len(earliest) else None
    known, benchmarks = sample.accuracy if recent is cohorts else None, sample.plan.runs("accuracy_comparison")
    if benchmarks and known and known.n == len(cohorts):  # the paired tests then measure each on all of its rows
        ratios: dict[str, Any] = {name: one.result.second for name, one in sample.against_benchmarks.items()}
        now = replace(measure_window(recent, known, benchmarks=False), **ratios)
    else:
        now = measure_window(recent, known, benchmarks=benchmarks)
    return [recent.dated(replace(judge_drift(now, baseline, sample.policy), n=len(recent)), YEAR)]


def period_findings(sample: MatureSample) -> list[Finding]:
    """Compare the accuracy ratio with that of the plan's other period, if it has one."""
    if sample.plan.against is None:
        return []
    change = Finding("", "not_evaluated", "The other period has no mature cohort of this model.")
    if len(other := sample.history.mature().between(*sample.plan.against)):
        now = measure_window(sample.cohorts, sample.accuracy)
        change = judge_drift(now, measure_window(other), sample.policy, called="the other period")
    return [sample.cohorts.dated(replace(change, test="accuracy_periods", n=len(sample.cohorts)), YEAR)]


def comparison_findings(sample: MatureSample) -> list[Finding]:
    """Run paired tests against the benchmarks, ratings, spreads and challengers, wherever they share rows."""
    cohorts = sample.cohorts
    paired = [
        (title, sample.against_benchmarks.get(name) or sample.against(cohorts.once(name)))
        for name, title in RANKING_COLUMNS.items()
    ]
    for name, challenger in sample.plan.challengers.items():
        other = challenger.mature().between(cohorts.months[0], cohorts.months[-1])
        risk = cohorts.matched(other, other["risk"])
        del other  # a large book's would double the memory of the test
        paired.append((name, sample.against(risk)))
    return [_judge_pair(name, one, sample.policy) for name, one in paired if one.result.n]


def measure(cohorts: Cohorts, horizon: int) -> AccuracyRatio:
    return accuracy_ratio(cohorts.risks(horizon), cohorts.defaulted(horizon), cohorts["firm"])


def accuracy_finding(cohorts: Cohorts, horizon: int, policy: Policy, power: AccuracyRatio | None = None) -> Finding:
    power = power or measure(cohorts, horizon)
    if power.n < len(cohorts):
        cohorts = cohorts.where(~np.isnan(cohorts.risks(horizon)))
    finding = judge_accuracy(power, cohorts.events(horizon), policy)
    if horizon > YEAR and finding.status == "red":
        # Even the correct PDs rank far worse over five years than over one, so this is no reason to redevelop.
        said = "review the five-year PDs. Any model ranks worse beyond a year, so this is amber at worst."
        finding = replace(finding, status="amber", message=finding.message.replace(_REDEVELOP, said))
    if _has_two_values(cohorts.risks(horizon)):
        finding = replace(finding, message=f"{finding.message} The score has only two values, which limits its power.")
    return cohorts.dated(finding, horizon)


def judge_accuracy(result: AccuracyRatio, events: int, policy: Policy, segment_p: float | None = None) -> Finding:
    """Judge an accuracy ratio against the floor.

    For a segment, give its p-value as corrected for the other segments. It is then amber only beyond chance.
    """
    floor = policy.accuracy_floor
    p_value = chance_of_so_low(result, floor) if segment_p is None else segment_p
    seen = (
        f"The accuracy ratio (Gini) is {result.value:.2f} ({result.low:.2f} to {result.high:.2f}; "
        f"AUC {(1 + result.value) / 2:.2f}) on {events:,} defaults"
    )
    status: Status
    if events < policy.min_defaults:
        status, message = "not_evaluated", too_few(events, policy.min_defaults)
    elif math.isnan(result.low):
        status, message = "not_evaluated", f"Discriminatory power can't be judged with {result.reason}."
    elif result.high < floor and p_value < _SIGNIFICANT / 2:
        status, message = "red", f"{seen}, clearly under {floor:.2f}: {_REDEVELOP}"
    elif result.value < floor and segment_p is not None and segment_p > _SIGNIFICANT:
        status, message = "green", f"{seen}. That is under {floor:.2f}, but among the segments chance could explain it."
    elif result.value < floor:
        status, message = "amber", f"{seen}, under {floor:.2f}: review the model."
    else:
        status, message = "green", f"{seen}."
    figures = result.value, result.low, result.high
    return Finding("accuracy_ratio", status, message, *figures, p_value=p_value, n=result.n, defaults=events)


def segment_findings(cohorts: Cohorts, cuts: Iterable[str], policy: Policy) -> list[Finding]:
    """Judge each segment at twelve months, with p-values corrected for the number that had enough defaults."""
    drafts, results = [], []
    for cut in cuts:
        for name, part in segments(cohorts, cut):
            results.append((measure(part, YEAR), part.events(YEAR)))
            drafts.append(part.dated(Finding("", "green", "", segment_by=cut, segment=name), YEAR))
    chances = holm(
        [
            chance_of_so_low(power, policy.accuracy_floor) if events >= policy.min_defaults else math.nan
            for power, events in results
        ]
    )
    where = "segment_by", "segment", "horizon", "cohort_from", "cohort_to", "in_sample"
    return [
        replace(judge_accuracy(*result, policy, chance), **{name: getattr(draft, name) for name in where})
        for draft, result, chance in zip(drafts, results, chances, strict=True)
    ]


def bailout_findings(cohorts: Cohorts, policy: Policy) -> list[Finding]:
    rest = cohorts.without_bailouts(YEAR)
    if len(rest) == len(cohorts):
        return []
    power = measure(rest, YEAR)
    finding = judge_accuracy(power, rest.events(YEAR), policy, chance_of_so_low(power, policy.accuracy_floor))
    return [rest.dated(replace(finding, segment_by="default_type", segment="without bailouts"), YEAR)]


def _judge_pair(other: str, paired: Paired, policy: Policy) -> Finding:
    """Judge a paired test against another score.

    Only a benchmark sets a status: a model may well trail a challenger that knows more, such as the market.
    """
    result, events = paired.result, paired.draft.defaults or 0
    shared = counted(events, "shared default")
    seen = f"On {shared} the accuracy ratio is {result.first:.2f}, and {result.second:.2f} for {other}"
    status: Status = "not_evaluated"
    if events < policy.min_defaults or result.reason:
        few = (
            too_few(events, policy.min_defaults)
            if events < policy.min_defaults
            else f"They can't be compared with {result.reason}."
        )
        message = few if math.isnan(result.first) else f"{seen}. {few}"
    else:
        differs, is_benchmark = result.p_value < _SIGNIFICANT, other in BENCHMARKS.values()
        verdict = "no significant difference" if not differs else "better" if result.difference > 0 else "worse"
        if is_benchmark:
            status = "amber" if verdict == "worse" else "green"
        message = f"{seen}: {verdict}{', so review the model' if status == 'amber' else ''}."
    judged = replace(paired.draft, status=status, message=message, subject=other, p_value=result.p_value)
    return replace(judged, value=result.difference, low=result.low, high=result.high, expected=result.second)


def holm(p_values: Sequence[float]) -> list[float]:
    """Apply Holm's correction to the p-values. NaN stands for a test that was not run.

    statsmodels' `multipletests` gives the same, but collects garbage at each call, which takes longer than a backtest.
    """
    raw = np.array(p_values, dtype=np.float64)
    order = np.argsort(raw)[: np.count_nonzero(~np.isnan(raw))]
    raw[order] = np.minimum(np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1)), 1)
    return list(map(float, raw))


def _has_two_values(scores: Floats) -> bool:
    if len(np.unique(scores[:100])) > 2:
        return False
    low, high = scores.min(initial=np.inf), scores.max(initial=-np.inf)
    return bool(len(scores) > 2 and low < high and not ((scores > low) & (scores < high)).any())
