"""Calibration of financial firms apart from the others."""

from dataclasses import replace

from pdwatch.validation.backtest import backtest
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.findings import SEVERITY, Finding
from pdwatch.validation.plan import Plan
from pdwatch.validation.policy import Policy
from pdwatch.validation.segments import is_financial

FINANCIAL, OTHERS = "financial", "not financial"


def financial_findings(cohorts: Cohorts, policy: Policy, span: tuple[int, int]) -> list[Finding]:
    """Test the calibration of financial firms and of the others, if the span's mature cohorts hold both."""
    financial = is_financial(cohorts.mature().between(*span))
    if financial.all() or not financial.any():
        return []
    plan = Plan(span, pooled=True, horizons=(YEAR,), segments=(), only=("level",))
    parts = {FINANCIAL: cohorts.among(is_financial), OTHERS: cohorts.among(lambda rows: ~is_financial(rows))}

    def judged(name: str, by: Policy) -> list[Finding]:
        found = backtest(parts[name], by, plan)
        return [replace(one, segment_by=FINANCIAL, segment=name) for one in found if one.test == "level"]

    # Holm's procedure for two tests: each needs half the p-value, unless the other has already met that.
    halved = {name: getattr(policy, name) / 2 for name in ("level_amber_p", "level_red_p")}
    strict = {name: judged(name, policy.model_copy(update=halved)) for name in parts}
    findings = []
    for name, other in ((FINANCIAL, OTHERS), (OTHERS, FINANCIAL)):
        reached = max((SEVERITY[one.status] for one in strict[other]), default=0)
        still_halved = dict(list(halved.items())[reached:])
        findings += judged(name, policy.model_copy(update=still_halved)) if reached else strict[name]
    return findings
