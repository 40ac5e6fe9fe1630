"""The backtests behind a month's pages: discriminatory power, calibration, early warning and CDS."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.dashboards import formats
from pdwatch.dashboards.blocks import MODEL, Section, ignoring
from pdwatch.dashboards.calibration import calibration_section
from pdwatch.dashboards.calls import calls_section
from pdwatch.dashboards.cds import cds_section, why_no_spreads
from pdwatch.dashboards.comparison import calibration_compared, power_compared
from pdwatch.dashboards.discrimination import discrimination_section
from pdwatch.dashboards.early_warning import paths_section, watchlist_section
from pdwatch.dashboards.findings import as_evidence, on_page, pick
from pdwatch.dashboards.rating_system import groups_section, rating_sections
from pdwatch.dashboards.subject import Subject
from pdwatch.dashboards.view import View
from pdwatch.data.selected_firms import count_scored, watched_firms
from pdwatch.data.selected_history import (
    accuracy_history,
    cohort_history,
    exposure_history,
    spread_history,
    watchlist_history,
)
from pdwatch.data.warehouse import reading
from pdwatch.models.arrays import Floats
from pdwatch.models.modes import MODES
from pdwatch.tasks.monitoring.history import fitted_baselines, given_baseline
from pdwatch.validation import cds
from pdwatch.validation.backtest import TESTS, THOROUGH, backtest, mature_sample
from pdwatch.validation.cohort_summaries import cohort_series
from pdwatch.validation.cohorts import NO_DEFAULT_DATES, NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import Finding, Row, Scorer, as_rows, main_modes
from pdwatch.validation.plan import Plan
from pdwatch.validation.watchlist import Watch, back_test

_NO_PDS = [Section("No PDs", "No model scored a firm in this month. The Data page gives the reasons.")]
_NO_FIRMS = "No firm of a mature cohort is in this sector, and has its largest exposure in this portfolio."
_OTHER_BASELINE = "The baseline is of all firms, and these are filtered."
_LARGEST_EXPOSURE = "In a backtest, a firm in several portfolios counts only in the one where its exposure is largest."
_CDS_MONTHS = 60


def main_scorers(view: View) -> list[Scorer]:
    """Return each model's main mode in the month, the model with the most booked PDs first."""
    coverage, tested, booked = view.coverage, dict[Scorer, int](), dict[str, int]()
    # An outside model may have scores only once a year, and its findings last for two.
    is_outside = coverage["mode"].map(lambda mode: MODES[mode].is_outside).astype(bool)
    recent = coverage[coverage["month"] > view.month - np.where(is_outside, 2 * YEAR, 1)]
    latest = recent[recent["month"] == recent.groupby("model")["month"].transform("max")]
    mature = coverage[coverage["month"].between(view.through - 2 * YEAR + 1, view.through - YEAR)].to_dict("records")
    for row in latest.sort_values(["model", "mode"]).to_dict("records"):
        scorer = _scorer(row)
        tested[scorer] = sum(own["firms"] for own in mature if _scorer(own) == scorer)
        booked[scorer.model] = booked.get(scorer.model, 0) + row["primary_firms"]
    return sorted(main_modes(tested, view.settings.portfolio.primary_order), key=lambda one: -booked[one.model])


def _scorer(row: Mapping[Any, Any]) -> Scorer:
    return Scorer(row["model"], row["version"], row["mode"], row["starter"])


@dataclass(frozen=True)
class PageBacktests:
    """Each public method returns one page's sections."""

    view: View
    scorers: list[Scorer]
    """The main mode of each chosen model."""
    whole_book: Mapping[Scorer, Cohorts]

    def discrimination(self) -> list[Section]:
        subjects = list(self._subjects("power"))
        return self._explained(power_compared(subjects) + [self._discrimination(one) for one in subjects])

    def calibration(self) -> list[Section]:
        subjects = list(self._subjects("levels"))
        by_model = [section for one in subjects for section in self._calibration(one)]
        return self._explained(calibration_compared(subjects) + by_model)

    def early_warning(self) -> list[Section]:
        paths = self._explained([self._paths(scorer) for scorer in self.scorers])
        return [*ignoring(MODEL, calls_section(self.view)), *paths, *map(self._watchlist, self.scorers)]

    def spreads(self) -> list[Section]:
        sections = [section for scorer in self.scorers if (section := self._spreads(scorer))]
        return sections or [Section("Does the CDS market agree?", why_no_spreads(self.view), status="not_evaluated")]

    def _explained(self, sections: list[Section]) -> list[Section]:
        """Say why there are no sections, or which of a chosen portfolio's firms they are about."""
        if sections and self.view.selection.portfolio:
            return [replace(sections[0], blocks=[_LARGEST_EXPOSURE, *sections[0].blocks]), *sections[1:]]
        return sections or _NO_PDS

    def _discrimination(self, subject: Subject) -> Section:
        chosen, floor = self.view.selection, self.view.settings.policy.accuracy_floor
        history = None if chosen.firm_filters else accuracy_history(chosen, subject.scorer)
        return as_evidence(discrimination_section(subject, floor, history), on_page(subject.findings, "power"))

    def _calibration(self, subject: Subject) -> list[Section]:
        """Draw a model's calibration. A bank's own rating system also gets the tests that the month left out."""
        policy, cohorts = self.view.settings.policy.for_model(subject.scorer.model), self._chosen(subject.scorer)
        drawn = [row for row in on_page(subject.findings, "levels") if row["test"] != "relative_level"]
        sections = [as_evidence(calibration_section(subject, policy), drawn)]
        if not len(subject.mature):
            return sections
        if self.view.selection.portfolio and subject.scorer.model not in self.view.rating_records:
            cohorts = self._with_own_exposures(cohorts)
        sample = mature_sample(cohorts, policy, Plan())
        if not cohorts.has_own_grades and not cohorts.drivers and not cohorts.overrides:
            return [*sections, *filter(None, [groups_section(subject, sample)])]
        codes = [test.code for test in TESTS if test.page == THOROUGH]
        codes += [] if pick(subject.findings, "override_accuracy") else ["override_accuracy"]
        more = as_rows(backtest(cohorts, policy, Plan(horizons=(YEAR,), thorough=True, only=codes)))
        return sections + rating_sections(replace(subject, findings=subject.findings + more), sample)

    def _chosen(self, scorer: Scorer) -> Cohorts:
        """Return the scorer's observations in the chosen portfolio and sector."""
        cohorts, filters = self.whole_book[scorer], self.view.selection.firm_filters.items()
        if not filters:
            return cohorts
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
        replaced = main_modes({_scorer(row): row["n"] or 0 for row in old}, self.view.settings.portfolio.primary_order)
        for scorer in self.scorers:
            yield from (self._subject(one, page) for one in (scorer, *replaced) if one.model == scorer.model)

    def _subject(self, scorer: Scorer, page: str) -> Subject:
        """Give the published findings, or with a portfolio or sector chosen, those of its own backtest."""
        view, cohorts = self.view, self._chosen(scorer)
        published = [row for row in view.findings if _scorer(row) == scorer]
        if not any(row["n"] for row in pick(published, "accuracy_ratio")):
            return Subject(scorer, published, replace(cohorts, through=NO_DEFAULTS).mature(), pd.DataFrame())
        mature = Plan().window(cohorts)
        if not view.selection.firm_filters:
            return Subject(scorer, published, mature, cohort_history(view.selection, scorer))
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
            challengers={one.name: own for one, own in self.whole_book.items() if one.name in compared},
            baseline=given_baseline(cohorts.scorer, fitted, self.view.settings.policy),
            only=[test.code for test in TESTS if test.page == page],
        )
        findings = backtest(cohorts, self.view.settings.policy, plan)
        everyone = plan.window(self.whole_book[cohorts.scorer])
        if len(everyone) and not len(mature):
            findings = [replace(one, message=_NO_FIRMS) if one.horizon == YEAR else one for one in findings]
        elif plan.baseline is not None and len(mature) < len(everyone):
            drift = Finding("accuracy_drift", "not_evaluated", _OTHER_BASELINE, horizon=YEAR)
            findings = [drift if one.test == drift.test else one for one in findings]
        return as_rows(cohorts.scorer.own(findings), in_force=published[0]["in_force"])

    def _watchlist(self, scorer: Scorer) -> Section:
        """Draw the model's latest list, which is of its mode with the most firms. An outside model's may be old."""
        view, own = self.view, self.view.coverage[self.view.coverage["model"] == scorer.model]
        last = own.sort_values(["month", "firms", "mode"], ascending=[False, False, True]).iloc[0]
        then = replace(view.in_month(int(last["month"])), model=scorer.model)
        name, rows = formats.scorer(dict(last)), watched_firms(then, view.selection.run_id)
        if last["month"] < view.month:
            name, rows = f"{name}, as of {then.as_of:%Y-%m}", rows.assign(is_new=False)
        return watchlist_section(name, rows, count_scored(then, last["mode"]), view.settings.policy)

    def _paths(self, scorer: Scorer) -> Section:
        """Follow the last twelve months' defaulters over the year before each, and backtest the watchlist on them."""
        if not self.whole_book[scorer].has_default_dates:
            return Section(f"Early warning: {formats.scorer(vars(scorer))}", NO_DEFAULT_DATES, status="not_evaluated")
        if not len(self.view.outcomes):
            said = "No default was known when this month was published. If firms have defaulted, load the defaults."
            return Section(f"Early warning: {formats.scorer(vars(scorer))}", said)
        last = self.view.through
        cohorts = self._chosen(scorer).between(last - 2 * YEAR + 1, last)
        when = cohorts["month"] + cohorts["wait"].astype(np.int32)
        defaulters, tested = (when > last - YEAR) & (when <= last), pd.DataFrame()
        in_book = cohorts["in_book"] if MODES[scorer.mode].tested_on_all_listed else np.ones(len(cohorts), dtype=bool)
        if (defaulters & in_book).any():
            book = cohorts.where(in_book)
            tested = back_test(book, self._as_published(scorer, book), defaulters[in_book], last - YEAR)
        return paths_section(formats.scorer(vars(scorer)), cohorts, defaulters, tested)

    def _as_published(self, scorer: Scorer, cohorts: Cohorts) -> Watch:
        """Return the watchlists that readers were given in those months. Only the listed firms' rows are stored."""
        runs = [self.view.runs[month] for month in cohorts.months]
        rows = watchlist_history(replace(self.view.selection, model=scorer.model), runs)
        lists = Cohorts.of({name: rows[name].to_numpy() for name in ("month", "firm")})
        places = cohorts.matched(lists, np.arange(len(rows)))
        listed = np.flatnonzero(~np.isnan(places))
        rows = rows.iloc[places[listed].astype(np.int64)]
        unknown = np.broadcast_to(np.nan, len(cohorts))
        watched = Watch(unknown, unknown.copy(), np.zeros(len(cohorts), dtype=bool), np.zeros(len(cohorts), dtype=bool))
        watched.notches[listed] = rows["notches"].to_numpy(float, na_value=np.nan)
        watched.high[listed], watched.rising[listed] = rows["high"], rows["rising"]
        return watched

    def _spreads(self, scorer: Scorer) -> Section | None:
        view = self.view
        stored = spread_history(replace(view.selection, model=scorer.model), _CDS_MONTHS)
        findings = [row for row in on_page(view.findings, "cds") if row["model"] == scorer.model]
        if not findings or not len(latest := stored[stored["month"] == view.month]):
            return None
        if view.selection.firm_filters:
            month = Cohorts.of({"month": latest["month"].to_numpy(), "hindsight": np.array([findings[0]["in_sample"]])})
            policy = view.settings.policy
            findings = as_rows(_scorer(findings[0]).own(cds.cds_findings(month, latest, policy)))
        mature = cds.quoted(Plan().window(self._chosen(scorer)))
        if len(mature) and len(view.outcomes):
            keys = pd.DataFrame({name: mature[name].astype(np.int64) for name in ("month", "firm")})
            fair = keys.merge(stored[["month", "firm", "fair_spread_bp"]], how="left")
            scores = fair.assign(risk=mature["risk"], spread_bp=mature["spread_bp"])
            findings += as_rows(scorer.own(cds.three_way_power(mature, scores)))
        return cds_section(formats.scorer(vars(scorer)), findings, latest, cds.monthly_agreement(stored))
