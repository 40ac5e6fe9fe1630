"""Judges population stability by the policy."""

import math

from pdwatch.validation.findings import Finding, Status
from pdwatch.validation.policy import Policy
from pdwatch.validation.stability import Stability

_BEYOND_CHANCE = 0.05


def judge_stability(subject: str, result: Stability, policy: Policy, *, against: str) -> Finding:
    seen = f"The stability index of {subject} is {result.value:.2f} against {against}"
    beyond_chance = result.p_value < _BEYOND_CHANCE
    status: Status
    if result.n < policy.psi_min_firms:
        status, message = "not_evaluated", f"{result.n} firms are too few: it takes {policy.psi_min_firms}."
    elif math.isnan(result.value):
        status, message = "not_evaluated", f"For {subject} there are {result.reason}."
    elif result.reference_n < policy.psi_min_firms:
        few = f"{result.reference_n} firms in {against} are too few"
        status, message = "not_evaluated", f"{few}: it takes {policy.psi_min_firms}."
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
