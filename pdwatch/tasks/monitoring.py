"""Tests the published PDs against what then happened."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.population import counted_defaults
from pdwatch.data.sql import literal
from pdwatch.models.factors import Factors
from pdwatch.months import add_months
from pdwatch.tasks.distances import Distances
from pdwatch.tasks.month import Month
from pdwatch.tasks.scoring import Scored
from pdwatch.validation.findings import Finding
from pdwatch.validation.levels import level_test
from pdwatch.validation.policy import Policy
from pdwatch.validation.power import accuracy_ratio
from pdwatch.validation.verdicts import judge_accuracy, judge_level

_HORIZON = 12
_SCORER = ["model", "version", "mode"]


def monitor(month: Month, distances: Distances, factors: Factors, scored: Scored) -> pd.DataFrame:
    policy = month.settings.policy
    with month.snapshot.known_at(month.as_of) as known:
        has_defaults = known.scalar(f"SELECT count(*) FROM {counted_defaults(month.settings.data)}")
        latest = add_months(month.snapshot.outcomes_through(month.as_of), -_HORIZON)
        members = _members(known, add_months(latest, -11), latest)
    why_not = "No cohort is mature yet." if has_defaults else "No default is known: load the defaults."
    members = members if has_defaults else members[:0]
    findings = [_factor_finding(distances, factors)]
    starters = {(version.model, version.version) for version in month.versions if version.starter}
    scorers = pd.concat([scored.pds[_SCORER], members[_SCORER]]).fillna({"version": 0}).drop_duplicates()
    for model, version, mode in scorers.itertuples(index=False):
        own = (members["model"] == model) & (members["version"] == version) & (members["mode"] == mode)
        about = {"model": model, "version": version or None, "mode": mode, "horizon": _HORIZON}
        findings += [
            replace(finding, **about, starter=(model, version) in starters)
            for finding in _test(members[own], policy, why_not)
        ]
    return pd.DataFrame(map(vars, findings)).assign(policy_hash=policy.digest())


def _members(known: Known, first: date, last: date) -> pd.DataFrame:
    return known.frame(
        f"""SELECT model, coalesce(version, 0) AS version, mode, as_of, pds.firm, pd_1y,
            coalesce(risk, pd_1y) AS risk, contains(flags, 'hindsight') AS hindsight,
            CASE WHEN event.date <= last_day(as_of + INTERVAL {_HORIZON} MONTH) THEN event.date END AS defaulted_on
        FROM internal.pds JOIN internal.standing_runs USING (run_id, as_of) JOIN internal.firm_keys USING (firm)
        ASOF LEFT JOIN {counted_defaults(known.inputs.settings)} event ON pds.firm = event.firm AND as_of < event.date
        WHERE as_of BETWEEN {literal(first)} AND {literal(last)} AND (in_book OR mode = 'market')
        ORDER BY as_of, firm_id"""
    )


def _test(members: pd.DataFrame, policy: Policy, why_not: str) -> Iterator[Finding]:
    if members.empty:
        yield from (Finding(test, "not_evaluated", why_not) for test in ("accuracy_ratio", "level"))
        return
    events = len(members[["firm", "defaulted_on"]].dropna().drop_duplicates())
    power = accuracy_ratio(members["risk"], members["defaulted_on"].notna(), members["firm"])
    yield _over(members, judge_accuracy(power, events, policy))
    latest = members[members["as_of"] == members["as_of"].max()]
    level = level_test(latest["pd_1y"].to_numpy(), int(latest["defaulted_on"].count()), policy.correlation)
    yield _over(latest, judge_level(level, policy))


def _over(members: pd.DataFrame, finding: Finding) -> Finding:
    first, last = members["as_of"].min().date(), members["as_of"].max().date()
    return replace(finding, cohort_from=first, cohort_to=last, in_sample=bool(members["hindsight"].any()))


def _factor_finding(distances: Distances, factors: Factors) -> Finding:
    if distances.firms.empty:
        cause = "no prices are loaded for the last year: load the daily prices of listed firms"
    else:
        reasons = distances.firms["reason"].dropna().sort_values()
        cause = (
            f"for most listed firms the reason is: {reasons.mode().iloc[0]}" if len(reasons) else "all are under offer"
        )
    if factors.regions.empty:
        return Finding("factor", "not_evaluated", f"There is no cycle factor, so there are no CCA PDs; {cause}.")
    if factors.regions["stale"].any():
        return Finding("factor", "amber", f"The cycle factor is carried from an earlier month; {cause}.")
    firms = int(factors.regions["firms"].sum())
    return Finding("factor", "green", f"The cycle factors rest on {firms:,} listed firms.", n=firms)
