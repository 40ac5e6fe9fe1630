"""What differs from one backtest to another, and the sample that each test is given."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pdwatch.models.arrays import Floats
from pdwatch.models.modes import MODES
from pdwatch.validation.benchmarks import BENCHMARKS
from pdwatch.validation.cohorts import EARLIEST, NEVER, YEAR, Cohorts
from pdwatch.validation.discrimination import AccuracyRatio, Comparison, Ranking, compare_accuracy
from pdwatch.validation.drift import Window
from pdwatch.validation.findings import CORE_TESTS, Finding
from pdwatch.validation.policy import Policy
from pdwatch.validation.segments import MONTHLY_CUTS

HORIZONS = (YEAR, 3, 6, 60)
ALL_MONTHS = (EARLIEST, NEVER)
_YEARS_OF_CALIBRATION = 5


@dataclass(frozen=True)
class Plan:
    """Which cohorts to test, and how. The defaults are those of the monthly backtest."""

    span: tuple[int, int] | None = None
    """The first and last cohort. Without it, the twelve latest that are mature at each horizon."""
    pooled: bool = False
    """Whether calibration is over all those cohorts, or on the latest one and those of the four years before it."""
    horizons: tuple[int, ...] = HORIZONS
    segments: tuple[str, ...] = MONTHLY_CUTS
    challengers: Mapping[str, Cohorts] = field(default_factory=dict)
    """Other sources of PDs to compare with, by name."""
    baseline: Window | float | None = None
    """What drift is measured from. Without it, the first twelve cohorts."""
    against: tuple[int, int] | None = None
    """Another span of cohorts to compare with."""
    thorough: bool = False
    """Whether to run the tests that a month has no time for."""
    only: Collection[str] | None = None
    without: Collection[str] = ()
    """The codes of the only tests to run, and of those to leave out."""

    def runs(self, code: str) -> bool:
        return code not in self.without and (self.only is None or code in self.only)

    def core(self) -> "Plan":
        """Return the plan with only the tests that have a headline, on the whole book."""
        return replace(self, segments=(), only=CORE_TESTS)

    def window(self, cohorts: Cohorts, horizon: int = YEAR) -> Cohorts:
        """Return the mature cohorts that are tested at this horizon."""
        last = cohorts.through - horizon
        return cohorts.mature(horizon).between(*(self.span or (last - 11, last)))


def months_tested(through: int) -> set[int]:
    """Return the months that the monthly plan reads, where every firm is scored in the same months."""
    windows = {through - horizon - age for horizon in HORIZONS for age in range(YEAR)}
    return windows | {through - YEAR * years for years in range(1, _YEARS_OF_CALIBRATION + 1)}


@dataclass(frozen=True)
class Paired:
    result: Comparison
    draft: Finding
    """Says which rows were compared, and has yet to be judged."""


@dataclass(frozen=True)
class MatureSample:
    """What a test is given: mature cohorts that have rows, at one horizon."""

    cohorts: Cohorts
    horizon: int
    policy: Policy
    plan: Plan
    history: Cohorts
    """All the scorer's cohorts, for a test that looks beyond the window."""

    @cached_property
    def _ranking(self) -> Ranking:
        cohorts = self.cohorts
        return Ranking.of(cohorts.risks(self.horizon), cohorts.defaulted(self.horizon), cohorts["firm"])

    @cached_property
    def accuracy(self) -> AccuracyRatio:
        return self._ranking.accuracy()

    @cached_property
    def against_benchmarks(self) -> dict[str, Paired]:
        return {name: self.against(self.cohorts.once(name)) for name in BENCHMARKS}

    def against(self, other: Floats) -> Paired:
        """Compare the ranking with another score's, on the rows that have both."""
        risk, horizon = self.cohorts.risks(self.horizon), self.horizon
        common = self.cohorts.where(has_both := ~(np.isnan(other) | np.isnan(risk)))
        if common is self.cohorts:
            result = self._ranking.compare(other)
        else:
            result = compare_accuracy(common.risks(horizon), other[has_both], common.defaulted(horizon), common["firm"])
        draft = Finding("accuracy_comparison", "not_evaluated", "", n=result.n, defaults=common.events(horizon))
        return Paired(result, common.dated(draft, horizon))

    @cached_property
    def calibrated(self) -> Cohorts:
        """The rows that the policy lets into a calibration test."""
        return tested_rows(self.cohorts, self.horizon, self.policy)

    @cached_property
    def separate(self) -> list[Cohorts]:
        """Cohorts whose horizons do not overlap, each with every firm once, from the earliest to the latest."""
        cohorts = self.calibrated if self.plan.pooled else self.cohorts
        if not len(cohorts):
            return [cohorts]
        last, scorer = cohorts.months[-1], cohorts.scorer
        is_outside = bool(scorer and MODES[scorer.mode].is_outside)
        staggered = is_outside and is_staggered(cohorts.between(last - 11, last))
        if self.plan.pooled:
            source, first = cohorts, cohorts.months[0]
        elif self.horizon == YEAR:
            source, first = self.history.between(self.history.since, NEVER), last - YEAR * (_YEARS_OF_CALIBRATION - 1)
        else:
            source, first = cohorts, last
        # An outside model's scores need not fall in the same month of each year.
        months = source.between(first, last).months if is_outside and not staggered else range(first, last + 1)
        ends = [last]
        for month in reversed(months):
            if month <= ends[0] - max(self.horizon, YEAR):
                ends.insert(0, month)
        years = (latest_cohort(source.between(end - 11 * staggered, end), staggered=staggered) for end in ends)
        *earlier, latest = (tested_rows(cohort, self.horizon, self.policy) for cohort in years)
        return [*filter(len, earlier), latest]

    @property
    def latest(self) -> Cohorts:
        """The latest cohort, as calibration tests take it. The policy may have left it without rows."""
        return self.separate[-1]


def tested_rows(cohorts: Cohorts, horizon: int, policy: Policy) -> Cohorts:
    """Return the rows that the policy lets into a calibration test."""
    kept = ~np.isnan(cohorts.once("pd_5y" if horizon > YEAR else "pd_1y"))
    if not cohorts.has_default_dates:
        kept &= cohorts["outcome_known"]
    if policy.level_min_assets:
        kept &= cohorts["total_assets"] >= policy.level_min_assets
    if policy.level_without_capped:
        kept &= ~cohorts["at_cap"]
    return cohorts.where(kept)


def is_staggered(year: Cohorts) -> bool:
    """Say whether firms are scored on dates of their own, so that the year's last month holds under half of them."""
    last = np.count_nonzero(year["month"] == year.months[-1]) if len(year) else 0
    return bool(2 * last < np.count_nonzero(np.bincount(year["firm"])))


def latest_cohort(year: Cohorts, *, staggered: bool) -> Cohorts:
    """Return each firm once: in the last of these twelve months, or at its first score if scores are staggered."""
    if staggered:
        return year.where(np.sort(np.unique(year["firm"], return_index=True)[1]))
    return year.where(year["month"] == year.months[-1]) if len(year) else year
