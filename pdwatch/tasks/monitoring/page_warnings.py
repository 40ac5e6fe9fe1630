"""What stands behind the Early warning and CDS pages. Both follow few firms, so they read only those firms' PDs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdwatch.dashboards import formats
from pdwatch.dashboards.blocks import MODEL, Section, ignoring
from pdwatch.dashboards.calls import calls_section
from pdwatch.dashboards.cds import cds_section, why_no_spreads
from pdwatch.dashboards.early_warning import paths_section, watchlist_section
from pdwatch.dashboards.findings import on_page
from pdwatch.dashboards.view import View
from pdwatch.data.defaulter_pds import PATH_MONTHS
from pdwatch.data.selected_cohorts import DEFAULTED, QUOTED, defaulter_pds_by_month, pds_by_month, stored_summaries
from pdwatch.data.selected_firms import count_scored, watched_firms
from pdwatch.data.selected_history import spread_history, watchlist_history
from pdwatch.tasks.monitoring.page_backtests import PublishedCohorts, explained, scorer_of
from pdwatch.tasks.monitoring.page_summaries import NEW_COHORT, cohort_figures
from pdwatch.validation import cds
from pdwatch.validation.cohorts import NO_DEFAULT_DATES, YEAR, Cohorts, Columns
from pdwatch.validation.findings import Scorer, as_rows
from pdwatch.validation.plan import Plan
from pdwatch.validation.stacking import stack_cohorts
from pdwatch.validation.watchlist import as_listed, back_test, counts_by_month

_CDS_MONTHS = 60


@dataclass(frozen=True)
class PageWarnings:
    """Each public method returns one page's sections."""

    view: View
    scorers: list[Scorer]
    """The main mode of each chosen model."""
    published: PublishedCohorts

    def early_warning(self) -> list[Section]:
        paths = explained(self.view, [self._paths(scorer) for scorer in self.scorers])
        return [*ignoring(MODEL, calls_section(self.view)), *paths, *map(self._watchlist, self.scorers)]

    def spreads(self) -> list[Section]:
        sections = [section for scorer in self.scorers if (section := self._spreads(scorer))]
        return sections or [Section("Does the CDS market agree?", why_no_spreads(self.view), status="not_evaluated")]

    def _watchlist(self, scorer: Scorer) -> Section:
        """Draw the model's latest list, which is of its mode with the most firms. An outside model's may be old."""
        view, own = self.view, self.view.coverage[self.view.coverage["model"] == scorer.model]
        last = own.sort_values(["month", "firms", "mode"], ascending=[False, False, True]).iloc[0]
        then = replace(view.in_month(int(last["month"])), model=scorer.model)
        name, rows = formats.scorer(dict(last)), watched_firms(then, view.selection.run_id)
        if last["month"] < view.month:
            name, rows = f"{name}, as of {then.as_of:%Y-%m}", rows.assign(is_new=False)
        return watchlist_section(view, name, rows, count_scored(then, last["mode"]))

    def _paths(self, scorer: Scorer) -> Section:
        """Follow the last twelve months' defaulters over the year before each, and backtest the watchlist on them."""
        name, last = formats.scorer(vars(scorer)), self.view.through
        if not self.published.unread[scorer].has_default_dates:
            return Section(f"Early warning: {name}", NO_DEFAULT_DATES, status="not_evaluated")
        if not len(self.view.outcomes):
            said = "No default was known when this month was published. If firms have defaulted, load the defaults."
            return Section(f"Early warning: {name}", said)
        runs = self._runs(scorer, last - PATH_MONTHS + 1, last)
        fallen = self._stacked(scorer, defaulter_pds_by_month(self.view.selection, scorer, runs), with_defaulted=True)
        when = fallen["month"] + fallen["wait"].astype(np.int32)
        defaulters = (when > last - YEAR) & (when <= last) & ~fallen["already"]
        everyone, tested = self._everyone(scorer, runs if defaulters.any() else {}), pd.DataFrame()
        if (defaulters & fallen["in_book"]).any():
            book = fallen.where(fallen["in_book"])
            watched, late = as_listed(book, self._lists(scorer, runs, DEFAULTED)), book["already"]
            # A firm that proves to have been in default already is no part of the test.
            left_out = counts_by_month(book.where(late), watched.of(late))
            counts = everyone[left_out.columns].sub(left_out, fill_value=0)
            own = defaulters[fallen["in_book"]][~late]
            tested = back_test(book.where(~late), watched.of(~late), own, last - YEAR, counts)
        return paths_section(name, fallen.where(defaulters), everyone, tested)

    def _everyone(self, scorer: Scorer, runs: dict[int, int]) -> pd.DataFrame:
        """Return `cohort_figures` by month. A cohort is read only if it is filtered, or its run stored none."""
        chosen, figures = self.view.selection, {}
        stored = {} if chosen.firm_filters else stored_summaries(chosen, scorer, runs.values(), NEW_COHORT)
        for month, run in runs.items():
            if run in stored:
                figures[month] = stored[run]
            elif len(cohort := self._cohorts(scorer, {month: run}, with_defaulted=True)):
                figures[month] = cohort_figures(cohort, self._lists(scorer, {month: run}))
        return pd.DataFrame(list(figures.values()), list(figures))

    def _runs(self, scorer: Scorer, first: int, last: int) -> dict[int, int]:
        history = self.published.history
        return {month: history.runs[month] for month in history.months(scorer) if first <= month <= last}

    def _cohorts(
        self, scorer: Scorer, runs: dict[int, int], firms: str = "TRUE", *, with_defaulted: bool = False
    ) -> Cohorts:
        months = pds_by_month(self.view.selection, scorer, runs, firms)
        return self._stacked(scorer, months, with_defaulted=with_defaulted)

    def _stacked(self, scorer: Scorer, months: dict[int, Columns], *, with_defaulted: bool) -> Cohorts:
        view, records = self.view, self.view.rating_records.get(scorer.model)
        return stack_cohorts(
            months, view.outcomes, scorer, view.through, with_defaulted=with_defaulted, records=records
        )

    def _lists(self, scorer: Scorer, runs: dict[int, int], firms: str = "TRUE") -> pd.DataFrame:
        return watchlist_history(replace(self.view.selection, model=scorer.model), runs.values(), firms)

    def _spreads(self, scorer: Scorer) -> Section | None:
        view = self.view
        stored = spread_history(replace(view.selection, model=scorer.model), _CDS_MONTHS)
        findings = [row for row in on_page(view.findings, "cds") if row["model"] == scorer.model]
        if not findings or not len(latest := stored[stored["month"] == view.month]):
            return None
        latest = view.with_names(latest).sort_values("firm_id")
        if view.selection.firm_filters:
            month = Cohorts.of({"month": latest["month"].to_numpy(), "hindsight": np.array([findings[0]["in_sample"]])})
            findings = as_rows(scorer_of(findings[0]).own(cds.cds_findings(month, latest, view.settings.policy)))
        through = self.published.unread[scorer].through
        mature = Plan().window(
            self._cohorts(scorer, self._runs(scorer, through - 2 * YEAR + 1, through - YEAR), QUOTED)
        )
        keys = pd.DataFrame({name: mature[name].astype(np.int64) for name in ("month", "firm")})
        scores = keys.merge(stored[["month", "firm", "spread_bp", "fair_spread_bp"]], how="left")
        if (quoted := scores["spread_bp"].notna().to_numpy()).any() and len(view.outcomes):
            scores = scores.assign(risk=mature["risk"])[quoted]
            findings += as_rows(scorer.own(cds.three_way_power(mature.where(quoted), scores)))
        return cds_section(formats.scorer(vars(scorer)), findings, latest, cds.monthly_agreement(stored))
