"""The backtests behind a month's pages: discriminatory power and calibration."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.dashboards.blocks import Section
from pdwatch.dashboards.calibration import calibration_section
from pdwatch.dashboards.comparison import calibration_compared, power_compared
from pdwatch.dashboards.discrimination import discrimination_section
from pdwatch.dashboards.findings import as_evidence, on_page, pick
from pdwatch.dashboards.rating_system import groups_section, rating_sections
from pdwatch.dashboards.subject import Subject
from pdwatch.dashboards.view import View
from pdwatch.data.pd_history import ROWS_IN_MEMORY, PdHistory
from pdwatch.data.selected_cohorts import stored_summaries
from pdwatch.data.selected_history import (
    accuracy_history,
    cohort_history,
    exposure_history,
)
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Floats
from pdwatch.models.modes import MODES
from pdwatch.tasks.monitoring.history import fitted_baselines, given_baseline
from pdwatch.tasks.monitoring.page_summaries import WINDOW
from pdwatch.validation.backtest import TESTS, THOROUGH, backtest, mature_sample
from pdwatch.validation.cohort_summaries import cohort_series
from pdwatch.validation.cohorts import NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import Finding, Row, Scorer, as_rows, main_modes
from pdwatch.validation.plan import Plan

_NO_PDS = [Section("No PDs", "No model scored a firm in this month. The Data page gives the reasons.")]
_NO_FIRMS = "No firm of a mature cohort is in this sector, and has its largest exposure in this portfolio."
_OTHER_BASELINE = "The baseline is of all firms, and these are filtered."
_LARGEST_EXPOSURE = "In a backtest, a firm in several portfolios counts only in the one where its exposure is largest."


def main_scorers(view: View) -> list[Scorer]:
    """Return each model's main mode in the month, the model with the most booked PDs first."""
    coverage, tested, booked = view.coverage, dict[Scorer, int](), dict[str, int]()
    # An outside model may have scores only once a year, and its findings last for two.
    is_outside = coverage["mode"].map(lambda mode: MODES[mode].is_outside).astype(bool)
    recent = coverage[coverage["month"] > view.month - np.where(is_outside, 2 * YEAR, 1)]
    latest = recent[recent["month"] == recent.groupby("model")["month"].transform("max")]
    mature = coverage[coverage["month"].between(view.through - 2 * YEAR + 1, view.through - YEAR)].to_dict("records")
    for row in latest.sort_values(["model", "mode"]).to_dict("records"):
        scorer = scorer_of(row)
        tested[scorer] = sum(own["firms"] for own in mature if scorer_of(own) == scorer)
        booked[scorer.model] = booked.get(scorer.model, 0) + row["primary_firms"]
    return sorted(main_modes(tested, view.settings.portfolio.primary_order), key=lambda one: -booked[one.model])


def scorer_of(row: Mapping[Any, Any]) -> Scorer:
    return Scorer(row["model"], row["version"], row["mode"], row["starter"])


def explained(view: View, sections: list[Section]) -> list[Section]:
    """Say why there are no sections, or which of a chosen portfolio's firms they are about."""
    if sections and view.selection.portfolio:
        return [replace(sections[0], blocks=[_LARGEST_EXPOSURE, *sections[0].blocks]), *sections[1:]]
    return sections or _NO_PDS


@dataclass(frozen=True)
class PublishedCohorts:
    """Every scorer's cohorts of the whole book, as a month knew them."""

    view: View

    @cached_property
    def history(self) -> PdHistory:
        return PdHistory.read(self.view.selection.folder)

    @cached_property
    def unread(self) -> dict[Scorer, Cohorts]:
        """A column is read only when it is asked for."""
        return self._cohorts(self.history)

    @cached_property
    def loaded(self) -> dict[Scorer, Cohorts]:
        """For a backtest. The months that it tests are read at once, if they fit."""
        coverage, through = self.view.coverage, self.view.through
        tested = {*range(through - 23, through + 1), *range(through - 60, through, 12)}
        fits = coverage.loc[coverage["month"].isin(tested), "firms"].sum() < ROWS_IN_MEMORY
        return self._cohorts(self.history.loaded(tested)) if fits else self.unread

    def _cohorts(self, history: PdHistory) -> dict[Scorer, Cohorts]:
        view = self.view
        return {
            one: history.cohorts(one, view.outcomes, view.through, view.rating_records) for one in history.scorers()
        }


@dataclass(frozen=True)
class PageBacktests:
    """Each public method returns one page's sections."""

    view: View
    scorers: list[Scorer]
    """The main mode of each chosen model."""
    published: PublishedCohorts

    def discrimination(self) -> list[Section]:
        subjects = list(self._subjects("power"))
        return explained(self.view, power_compared(subjects) + [self._discrimination(one) for one in subjects])

    def calibration(self) -> list[Section]:
        subjects = list(self._subjects("levels"))
        by_model = [section for one in subjects for section in self._calibration(one)]
        return explained(self.view, calibration_compared(subjects) + by_model)

    def _discrimination(self, subject: Subject) -> Section:
        chosen, floor = self.view.selection, self.view.settings.policy.accuracy_floor
        history = None if chosen.firm_filters else accuracy_history(chosen, subject.scorer)
        return as_evidence(discrimination_section(subject, floor, history), on_page(subject.findings, "power"))

    def _calibration(self, subject: Subject) -> list[Section]:
        """Draw a model's calibration. A bank's own rating system also gets the tests that the month left out."""
        policy, cohorts = self.view.settings.policy.for_model(subject.scorer.model), self._chosen(subject.scorer)
        drawn = [row for row in on_page(subject.findings, "levels") if row["test"] != "relative_level"]
        sections = [as_evidence(calibration_section(subject, policy), drawn)]
        if not subject.has_rows:
            return sections
        if self.view.selection.portfolio and subject.scorer.model not in self.view.rating_records:
            cohorts = self._with_own_exposures(cohorts)
        if not cohorts.has_own_grades and not cohorts.drivers and not cohorts.overrides:
            return [*sections, *filter(None, [groups_section(subject, mature_sample(cohorts, policy, Plan()))])]
        cohorts = cohorts if self.view.selection.firm_filters else self.published.loaded[subject.scorer]
        sample = mature_sample(cohorts, policy, Plan())
        codes = [test.code for test in TESTS if test.page == THOROUGH]
        codes += [] if pick(subject.findings, "override_accuracy") else ["override_accuracy"]
        more = as_rows(backtest(cohorts, policy, Plan(horizons=(YEAR,), thorough=True, only=codes)))
        return sections + rating_sections(replace(subject, findings=subject.findings + more), sample)

    def _chosen(self, scorer: Scorer) -> Cohorts:
        """Return the scorer's observations in the chosen portfolio and sector."""
        if not (filters := self.view.selection.firm_filters.items()):
            return self.published.unread[scorer]
        cohorts = self.published.loaded[scorer]
        return cohorts.among(lambda rows: np.all([rows[column] == value for column, value in filters], axis=0))

    def _with_own_exposures(self, cohorts: Cohorts) -> Cohorts:
        """Give each observation its exposure in the chosen portfolio, in place of that in all."""

        def held(rows: Cohorts) -> Floats:
            own = exposure_history(self.view.selection, [self.view.runs[month] for month in rows.months])
            keys = Cohorts.of({name: own[name].to_numpy() for name in ("month", "firm")})
            return rows.matched(keys, own["ead"].to_numpy(float))

        def source(rows: Cohorts) -> Callable[[str], Any]:
            return lambda name: held(rows) if name == "ead" else rows.once(name)

        return replace(cohorts, source=source(cohorts), select=lambda *months: source(cohorts.between(*months)))

    def _subjects(self, page: str) -> Iterator[Subject]:
        """Yield each chosen model, followed by any version that it replaced whose cohorts are still maturing."""
        old = pick(self.view.findings, "accuracy_ratio", horizon=YEAR, segment_by="all", in_force=False)
        replaced = main_modes(
            {scorer_of(row): row["n"] or 0 for row in old}, self.view.settings.portfolio.primary_order
        )
        for scorer in self.scorers:
            yield from (self._subject(one, page) for one in (scorer, *replaced) if one.model == scorer.model)

    def _subject(self, scorer: Scorer, page: str) -> Subject:
        """Give the published findings, or with a portfolio or sector chosen, those of its own backtest."""
        view, cohorts = self.view, self._chosen(scorer)
        published = [row for row in view.findings if scorer_of(row) == scorer]
        if not any(row["n"] for row in pick(published, "accuracy_ratio")):
            return Subject(scorer, published, replace(cohorts, through=NO_DEFAULTS).mature(), pd.DataFrame())
        if not (chosen := view.selection).firm_filters:
            stored = stored_summaries(chosen, scorer, [chosen.run_id], WINDOW).get(chosen.run_id, {})
            mature = Plan().window(cohorts if stored else self.published.loaded[scorer])
            return Subject(scorer, published, mature, cohort_history(chosen, scorer), stored=stored)
        mature = Plan().window(cohorts)
        series = cohort_series(mature, view.settings.policy.for_model(scorer.model))
        return Subject(scorer, self._backtest(cohorts, mature, published, page), mature, series)

    def _backtest(self, cohorts: Cohorts, mature: Cohorts, published: list[Row], page: str) -> list[Row]:
        """Run the page's tests on the chosen firms by the month's own plan, so the same firms get the same status."""
        assert cohorts.scorer is not None
        compared = {row["subject"] for row in pick(published, "accuracy_comparison")}
        with reading(self.view.selection.folder) as con:
            fitted = fitted_baselines(con)
        plan = Plan(
            horizons=tuple(dict.fromkeys(row["horizon"] for row in pick(published, "accuracy_ratio"))),
            challengers={one.name: own for one, own in self.published.loaded.items() if one.name in compared},
            baseline=given_baseline(cohorts.scorer, fitted, self.view.settings.policy),
            only=[test.code for test in TESTS if test.page == page],
        )
        findings = backtest(cohorts, self.view.settings.policy, plan)
        everyone = plan.window(self.published.loaded[cohorts.scorer])
        if len(everyone) and not len(mature):
            findings = [replace(one, message=_NO_FIRMS) if one.horizon == YEAR else one for one in findings]
        elif plan.baseline is not None and len(mature) < len(everyone):
            drift = Finding("accuracy_drift", "not_evaluated", _OTHER_BASELINE, horizon=YEAR)
            findings = [drift if one.test == drift.test else one for one in findings]
        return as_rows(cohorts.scorer.own(findings), in_force=published[0]["in_force"])
