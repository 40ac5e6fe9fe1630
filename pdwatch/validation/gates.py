"""The gates that a candidate must pass, or be approved over, and the backtest that they judge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pdwatch.validation.backtest import backtest
from pdwatch.validation.benchmarks import BENCHMARKS
from pdwatch.validation.calibration import LevelTest, total_of
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.findings import Finding
from pdwatch.validation.plan import ALL_MONTHS, Plan
from pdwatch.validation.policy import Policy
from pdwatch.wording import counted

LONG_RUN_YEARS = 5
_LONG_RUN_P = 0.05
_NO_OUTCOME = "No mature outcome could test it."
_RELATIVE = "accuracy out of sample"


@dataclass(frozen=True)
class Gate:
    gate: str
    status: Literal["passed", "failed", "not_evaluated"]
    """One that could not be evaluated has not been passed."""
    seen: str


@dataclass(frozen=True)
class PooledBacktest:
    """One model's results at twelve months, on all the firms of all its cohorts."""

    cohorts: Cohorts
    accuracy: Finding
    calibration: Finding
    against_champion: list[Finding]
    against_benchmarks: list[Finding]

    @property
    def comparisons(self) -> list[Finding]:
        return self.against_champion + self.against_benchmarks

    @property
    def to_beat(self) -> list[Finding]:
        return self.against_champion or self.against_benchmarks

    @property
    def findings(self) -> list[Finding]:
        return [self.accuracy, self.calibration, *self.comparisons]


def backtest_pooled(cohorts: Cohorts, policy: Policy, champion: Mapping[str, Cohorts] | None = None) -> PooledBacktest:
    """Backtest mature cohorts. With `champion`, which may be empty, also compare them with it and the benchmarks."""
    only = ("accuracy_ratio", "level", *(() if champion is None else ("accuracy_comparison",)))
    plan = Plan(ALL_MONTHS, pooled=True, horizons=(YEAR,), segments=(), challengers=champion or {}, only=only)
    whole = [one for one in backtest(cohorts, policy, plan) if one.segment_by == "all"]
    by_test = {one.test: one for one in whole}
    paired = ([one for one in whole if one.subject in names] for names in (plan.challengers, BENCHMARKS.values()))
    return PooledBacktest(cohorts, by_test["accuracy_ratio"], by_test["level"], *paired)


def accuracy_gate(comparisons: list[Finding] | None, p_limit: float, min_defaults: int) -> Gate:
    """Fail a challenger that ranks significantly worse in any of these paired tests. None means that it is untested."""
    name = _RELATIVE
    if not comparisons:
        why = "No default could test it out of sample." if comparisons is None else "There is no benchmark for it."
        return Gate(name, "not_evaluated", why)
    tested = [one for one in comparisons if (one.defaults or 0) >= min_defaults and not math.isnan(one.p_value)]
    if not tested:
        return Gate(name, "not_evaluated", comparisons[0].message)
    worst = min(tested, key=lambda one: (one.value >= 0, one.p_value if one.value < 0 else one.value))
    is_worse = worst.value < 0 and worst.p_value / 2 < p_limit
    seen = (
        f"The accuracy ratio is {worst.value + worst.expected:.2f}, against {worst.expected:.2f} for {worst.subject}, "
        f"on {worst.defaults:,} defaults"
    )
    if worst.value < 0:
        seen += f" ({_chance(worst.p_value / 2)})"
    return Gate(name, "failed" if is_worse else "passed", f"{seen}.")


def kept_ranking_gate(accuracy: Finding | None) -> Gate:
    """Pass a challenger that ranks as the champion does, in place of `accuracy_gate`, if outcomes have tested that."""
    if accuracy is None or accuracy.status == "not_evaluated":
        return Gate(_RELATIVE, "not_evaluated", accuracy.message if accuracy else _NO_OUTCOME)
    return Gate(_RELATIVE, "passed", "Only the level moves, so it keeps the ranking of the version in force.")


def floor_gate(accuracy: Finding | None, floor: float) -> Gate:
    """Fail a challenger whose accuracy ratio has its whole interval under the floor, however poor the champion is."""
    name = "accuracy floor"
    if accuracy is None or accuracy.status == "not_evaluated":
        return Gate(name, "not_evaluated", accuracy.message if accuracy else _NO_OUTCOME)
    seen = (
        f"The accuracy ratio is {accuracy.value:.2f} ({accuracy.low:.2f} to {accuracy.high:.2f}) on "
        f"{accuracy.defaults:,} defaults, and the floor is {floor:.2f}."
    )
    if accuracy.high < floor:
        return Gate(name, "failed", f"{seen} Its ranking is unfit for use, so fit a new model.")
    doubt = " It is under the floor, but not beyond chance." if accuracy.value < floor else ""
    return Gate(name, "passed", seen + doubt)


def level_gate(level: Finding | None) -> Gate:
    """Fail a challenger whose final model is red. A level is one number, so the model may have seen the cohorts."""
    name = "level out of sample"
    if level is None or level.status == "not_evaluated":
        return Gate(name, "not_evaluated", level.message if level else _NO_OUTCOME)
    whose = f"This tests the version to be approved{', which has seen these cohorts' if level.in_sample else ''}."
    if level.status != "red":
        return Gate(name, "passed", f"{whose} {level.message}")
    seen = (
        f"{whose} Its mean PD of {level.expected:.2%} is too low for their default rate of {level.value:.2%} "
        f"({_chance(level.p_value)} in the latest). If that rate will last, state a higher --target-1y."
    )
    return Gate(name, "failed", seen)


def long_run_gate(years: Sequence[LevelTest], shortfall: float) -> Gate | None:
    """Fail a mean PD that is far under the default rate of all the years, beyond chance. Too few have no gate."""
    name = "long-run level"
    if not years:
        return Gate(name, "not_evaluated", _NO_OUTCOME)
    if len(years) < LONG_RUN_YEARS:
        return None
    total = total_of(years)
    seen = (
        f"Over {len(years)} years the mean PD is {total.predicted / total.firms:.2%}, against a default rate of "
        f"{total.defaults / total.firms:.2%}"
    )
    if total.predicted >= (1 - shortfall) * total.defaults:
        return Gate(name, "passed", f"{seen}.")
    seen += f": {1 - total.predicted / total.defaults:.0%} below it, and the limit is {shortfall:.0%}"
    if total.p_more > _LONG_RUN_P:
        return Gate(name, "passed", f"{seen}. That may be chance ({_chance(total.p_more)}).")
    return Gate(name, "failed", f"{seen} ({_chance(total.p_more)}). Set its level nearer to that rate.")


def on_thin_records(gate: Gate, defaults: int, least: int) -> Gate:
    """Withhold a pass on the level where so few defaults are loaded that the others may be missing."""
    if gate.status != "passed" or defaults >= least:
        return gate
    seen = (
        f"With only {counted(defaults, 'default')} on record, a year without defaults can't be told from one without "
        "records. If the list is complete, say from when with load --defaults-from."
    )
    return replace(gate, status="not_evaluated", seen=seen)


def collinearity_gate(largest_vif: float, limit: float) -> Gate:
    seen = f"The largest variance inflation factor is {largest_vif:.1f}, and the limit is {limit:g}."
    return Gate("collinearity", "passed" if largest_vif <= limit else "failed", seen)


def evidence_gate(count: int, of: str, least: int) -> Gate:
    seen = f"Its own estimate rests on {counted(count, of)}; at least {least} are required."
    return Gate("enough data", "passed" if count >= least else "failed", seen)


def _chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
