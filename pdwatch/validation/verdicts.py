"""Judges each test's result by the policy, and says it in a sentence."""

import math

from pdwatch.validation.findings import Finding, Status
from pdwatch.validation.levels import LevelTest
from pdwatch.validation.policy import Policy
from pdwatch.validation.power import AccuracyRatio


def judge_accuracy(result: AccuracyRatio, events: int, policy: Policy) -> Finding:
    seen = f"The accuracy ratio is {result.value:.2f} ({result.low:.2f} to {result.high:.2f}) on {events} defaults"
    status: Status
    if events < policy.min_defaults:
        status, message = "not_evaluated", f"{events} defaults are too few: it takes {policy.min_defaults}."
    elif math.isnan(result.low):
        status, message = "not_evaluated", f"The ranking can't be judged with {result.reason}."
    elif result.high < policy.accuracy_floor:
        status, message = "red", f"{seen}, clearly under {policy.accuracy_floor:.2f}: redevelop the model."
    elif result.value < policy.accuracy_floor:
        status, message = "amber", f"{seen}, under {policy.accuracy_floor:.2f}: review the model."
    else:
        status, message = "green", f"{seen}."
    return Finding(
        "accuracy_ratio", status, message, result.value, result.low, result.high, n=result.n, defaults=events
    )


def judge_level(test: LevelTest, policy: Policy) -> Finding:
    rate, mean_pd = test.defaults / test.firms, test.predicted / test.firms
    seen = f"{rate:.2%} of {test.firms:,} firms defaulted, against a mean PD of {mean_pd:.2%}"
    red_from = test.count_as_rare_as(policy.level_red_p)
    status: Status
    if test.p_more <= policy.level_red_p:
        status, message = "red", f"{seen}: the PDs are too low, so recalibrate them."
    elif test.p_more <= policy.level_amber_p:
        status, message = "amber", f"{seen}: the PDs may be too low, so watch the next cohorts."
    elif test.p_fewer <= policy.level_amber_p:
        status, message = "amber", f"{seen}: the PDs may be too high, or defaults may be going unrecorded."
    elif red_from > test.firms or not test.predicted:
        status, message = "not_evaluated", f"{seen}, which is too little to judge the level on."
    else:
        status, message = "green", f"{seen}; {red_from / test.predicted:.1f} times that would be red."
    return Finding(
        "level",
        status,
        message,
        value=rate,
        low=test.quantile(0.1) / test.firms,
        high=test.quantile(0.9) / test.firms,
        expected=mean_pd,
        p_value=test.p_more,
        n=test.firms,
        defaults=test.defaults,
    )
