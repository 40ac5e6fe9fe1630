"""Judges the calibration of the PDs by the policy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.ratings import AGENCY_SCALE, FIRST_SPECULATIVE
from pdwatch.validation import supervisory
from pdwatch.validation.calibration import LevelTest, equal_groups, level_test, total_of
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.findings import SEVERITY, Finding, Status
from pdwatch.validation.plan import MatureSample
from pdwatch.validation.policy import Policy
from pdwatch.wording import counted

_Statistic = Callable[[Floats, Bools], supervisory.Statistic]


def level_findings(sample: MatureSample) -> list[Finding]:
    """Test the number of defaults against the PDs, in the latest cohort and over the separate ones in total."""
    horizon, policy, latest = sample.horizon, sample.policy, sample.latest
    if not len(latest):
        return [level_finding(latest, horizon, policy)]
    years = [(cohort, count_test(cohort, horizon, policy)) for cohort in sample.separate]
    alone = level_finding(latest, horizon, policy, years[-1][1])
    worse, *total = with_years(alone, years, policy)
    findings = [worse, *total]
    if sample.plan.pooled:
        findings[:1] = _pooled(sample.calibrated, horizon, worse, alone), replace(alone, test="level_latest")
    return findings + (speculative_findings(latest, policy) if horizon == YEAR and sample.plan.segments else [])


def _pooled(cohorts: Cohorts, horizon: int, worse: Finding, latest: Finding) -> Finding:
    """Give the default rate and mean PD over all the cohorts. They overlap, so the status is that of `worse`."""
    rate, mean_pd = float(cohorts.defaulted(horizon).mean()), float(cohorts.pds(horizon).mean())
    message = worse.message
    if len(cohorts.months) > 1:
        basis = "" if worse.message != latest.message else "In the latest: "
        message = (
            f"Over all the cohorts the default rate is {rate:.2%}, against a mean PD of {mean_pd:.2%}. {basis}{message}"
        )
    pooled = Finding("level", worse.status, message, rate, expected=mean_pd, p_value=worse.p_value, n=len(cohorts))
    return replace(cohorts.dated(pooled, horizon), defaults=cohorts.events(horizon))


def speculative(cohorts: Cohorts) -> Cohorts:
    """Return the speculative-grade rows, by the agencies' rating where there is one, and else by the implied one."""
    notch = cohorts["agency_notch"]
    implied = AGENCY_SCALE.notches(cohorts["pd_1y"], cohorts["pd_5y"])
    return cohorts.where(np.where(np.isnan(notch), implied, notch) >= FIRST_SPECULATIVE)


def speculative_findings(cohort: Cohorts, policy: Policy) -> list[Finding]:
    risky = speculative(cohort)
    if not 0 < len(risky) < len(cohort):
        return []
    return [replace(level_finding(risky, YEAR, policy), segment_by="grade", segment="speculative")]


def count_test(cohort: Cohorts, horizon: int, policy: Policy) -> LevelTest:
    return level_test(cohort.pds(horizon), int(cohort.defaulted(horizon).sum()), policy.correlation)


def level_finding(cohort: Cohorts, horizon: int, policy: Policy, test: LevelTest | None = None) -> Finding:
    if not len(cohort):
        return cohort.dated(
            Finding("level", "not_evaluated", "The policy's filters leave no obligor to test."), horizon
        )
    return cohort.dated(judge_level(test or count_test(cohort, horizon, policy), policy), horizon)


def judge_level(test: LevelTest, policy: Policy, *, of: str = "obligors") -> Finding:
    """Judge a count of defaults against its distribution."""
    rate, mean_pd = test.defaults / test.firms, test.predicted / test.firms
    seen = (
        f"{counted(test.defaults, 'default')} against {test.predicted:,.1f} predicted, among {test.firms:,} {of}: "
        f"a default rate of {rate:.2%} against a mean PD of {mean_pd:.2%}."
    )
    red_from = test.count_as_rare_as(policy.level_red_p)
    status: Status
    if test.p_more <= policy.level_red_p:
        status, message = "red", f"{seen} The PDs are too low, so recalibrate them."
    elif test.p_more <= policy.level_amber_p:
        status, message = "amber", f"{seen} The PDs may be too low, so watch the next cohorts."
    elif test.p_fewer <= policy.level_amber_p:
        status, message = "amber", f"{seen} The PDs may be too high, or defaults may be going unrecorded."
    elif red_from > test.firms or _is_too_little(test.predicted, test.defaults):
        status, message = "not_evaluated", f"{seen} The sample is too small to judge the calibration."
    else:
        status, message = "green", f"{seen} The red threshold is {red_from:,} defaults."
    band = test.quantile(0.1) / test.firms, test.quantile(0.9) / test.firms
    return Finding("level", status, message, rate, *band, mean_pd, test.p_more, test.firms, test.defaults)


def with_years(latest: Finding, years: Sequence[tuple[Cohorts, LevelTest]], policy: Policy) -> list[Finding]:
    """Give the latest cohort's finding the worse of its own status and that of the separate cohorts in total.

    `years` runs from the earliest cohort to the latest. With two or more, their total is a finding too.
    """
    if len(years) < 2:
        return [latest]
    total = judge_level(
        total_of([test for _, test in years]), policy, of=f"observations in {len(years)} separate cohorts"
    )
    total = replace(
        years[0][0].dated(total, latest.horizon),
        test="level_years",
        cohort_to=latest.cohort_to,
        in_sample=any(cohort["hindsight"].any() for cohort, _ in years),
        segment_by=latest.segment_by,
        segment=latest.segment,
    )
    if (SEVERITY[total.status], total.status == "green") > (SEVERITY[latest.status], latest.status == "green"):
        alone = f"In the latest cohort alone the rate was {latest.value:.2%} against {latest.expected:.2%}."
        latest = replace(latest, status=total.status, p_value=total.p_value, message=f"{total.message} {alone}")
        latest = replace(latest, in_sample=total.in_sample)
    return [latest, total]


def jeffreys_findings(sample: MatureSample) -> list[Finding]:
    return _supervisory(sample, "jeffreys", "The default rate is {:.2%}", _of_rate(supervisory.jeffreys))


def binomial_findings(sample: MatureSample) -> list[Finding]:
    return _supervisory(sample, "binomial", "The default rate is {:.2%}", _of_rate(supervisory.binomial))


def hosmer_lemeshow_findings(sample: MatureSample) -> list[Finding]:
    def by_decile(pds: Floats, defaulted: Bools) -> supervisory.Statistic:
        return supervisory.hosmer_lemeshow(equal_groups(pds, 10), pds, defaulted)

    return _supervisory(sample, "hosmer_lemeshow", "The χ² statistic is {:.1f}", by_decile)


def spiegelhalter_findings(sample: MatureSample) -> list[Finding]:
    return _supervisory(sample, "spiegelhalter", "The z statistic is {:.2f}", supervisory.spiegelhalter)


def brier_findings(sample: MatureSample) -> list[Finding]:
    def score(pds: Floats, defaulted: Bools) -> supervisory.Statistic:
        return supervisory.Statistic(supervisory.brier(pds, defaulted), math.nan)

    return _supervisory(sample, "brier", "The Brier score is {:.4f}", score)


def _of_rate(p_value: Callable[[int, int, float], float]) -> _Statistic:
    def statistic(pds: Floats, defaulted: Bools) -> supervisory.Statistic:
        firms, defaults = len(pds), int(defaulted.sum())
        return supervisory.Statistic(defaults / firms, p_value(firms, defaults, float(pds.mean())))

    return statistic


def _supervisory(sample: MatureSample, test: str, form: str, statistic: _Statistic) -> list[Finding]:
    """Run a test that takes defaults to be independent on the latest cohort. It sets a status only by policy."""
    cohort, policy = sample.latest, sample.policy
    if not len(cohort):
        return []
    pds, defaulted = cohort["pd_1y"], cohort.defaulted(YEAR)
    result, firms, defaults = statistic(pds, defaulted), len(pds), int(defaulted.sum())
    value, p_value = result.value, result.p_value
    status: Status = "not_evaluated"
    seen = "PDs of exactly 0, ½ or 1 leave no statistic" if math.isnan(value) else form.format(value)
    if not math.isnan(p_value):
        seen += f", with a p-value of {p_value:.3f} if defaults were independent"
        if policy.supervisory_statuses and not _is_too_little(firms * float(pds.mean()), defaults):
            status = "red" if p_value <= policy.level_red_p else "amber" if p_value <= policy.level_amber_p else "green"
    advice = {"not_evaluated": "; it sets no status", "green": ""}.get(status, ": compare it with the calibration test")
    return [
        cohort.dated(
            Finding(test, status, f"{seen}{advice}.", value, p_value=p_value, n=firms, defaults=defaults), YEAR
        )
    ]


def _is_too_little(predicted: float, defaults: int) -> bool:
    return predicted < 1 and not defaults
