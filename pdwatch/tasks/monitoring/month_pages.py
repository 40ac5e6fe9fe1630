"""Builds the ten pages of a month, for the report and the dashboard alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from pdwatch.dashboards import blocks as b
from pdwatch.dashboards.cycle import STRESS, cycle, stress_section
from pdwatch.dashboards.findings import closed_with_findings, on_page
from pdwatch.dashboards.firm import firm_sections, search_section
from pdwatch.dashboards.governance import governance
from pdwatch.dashboards.inputs import inputs
from pdwatch.dashboards.overview import overview
from pdwatch.dashboards.portfolio import portfolio
from pdwatch.dashboards.view import View
from pdwatch.data.events import known_outcomes
from pdwatch.data.folder import Folder
from pdwatch.data.names import has_firm, search_firms
from pdwatch.data.rating_records import rating_records
from pdwatch.data.runs import find_run, standing_runs
from pdwatch.data.selected_firms import firm_most_at_risk
from pdwatch.data.selected_history import coverage_history, run_findings
from pdwatch.data.selection import Selection
from pdwatch.data.warehouse import reading
from pdwatch.months import month_number
from pdwatch.registry.ledger import Entry
from pdwatch.registry.notices import notices, that_scored
from pdwatch.registry.unconfirmed import with_unconfirmed
from pdwatch.registry.versions import versions_named
from pdwatch.tasks.monitoring.drift_report import drift_report_blocks
from pdwatch.tasks.monitoring.page_backtests import PageBacktests, PublishedCohorts, main_scorers
from pdwatch.tasks.monitoring.page_warnings import PageWarnings
from pdwatch.tasks.scoring.explanations import explain
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.tasks.scoring.stress import DEFAULT_Z, Book

PAGES = {
    "index": "Overview",
    "cycle": "Cycle",
    "portfolio": "Portfolio",
    "power": "Discriminatory power",
    "levels": "Calibration",
    "early-warning": "Early warning",
    "cds": "CDS",
    "data": "Data",
    "models": "Models",
    "firm": "Firm",
}


@dataclass(frozen=True)
class Addresses:
    """Where a page finds the documents that are not among the ten."""

    of_evidence: Callable[[Entry, str], str]
    of_drift_report: Callable[[str], str]


class MonthPages:
    """What the pages of one month share, read once."""

    def __init__(self, folder: Folder, as_of: date | None) -> None:
        self.folder = folder
        with reading(folder) as con:
            self.run = find_run(con, as_of)
            runs = {month_number(day): run.run_id for day, run in standing_runs(con).items()}
            self.snapshot = snapshot = Snapshot(folder, as_run=self.run["run_id"])
            assert snapshot.run is not None
            self.versions = versions_named(con, snapshot.run.versions)
            self.notices = notices(con, that_scored(con, self.versions, self.run["as_of"]))
        whole = Selection(snapshot.folder, self.run["run_id"], self.run["as_of"])
        with snapshot.known_at(whole.as_of) as known:
            outcomes, records = known_outcomes(known), rating_records(known, snapshot.settings.ratings)
        through = month_number(snapshot.outcomes_through(whole.as_of))
        findings, coverage = run_findings(whole), coverage_history(whole)
        if month_number(whole.as_of) == max(runs):
            with reading(folder) as con:
                findings = with_unconfirmed(con, findings)
        self.view = View(whole, snapshot.inputs, outcomes, through, runs, findings, coverage, records)
        self.scorers = main_scorers(self.view)
        self.cohorts = PublishedCohorts(self.view)

    @property
    def report_folder(self) -> Path:
        return self.folder.reports / f"{self.run['as_of']:%Y-%m}"

    @cached_property
    def book(self) -> Book:
        return Book(self.snapshot)

    def page(self, name: str, addresses: Addresses, firm: str | None = None, **choice: Any) -> b.Page:
        """Build one page. `choice` may name a `model`, a `portfolio` and a `sector`."""
        view = replace(self.view, selection=replace(self.view.selection, **choice))
        scorers = [scorer for scorer in self.scorers if view.includes(scorer.model)]
        backtests, warnings = PageBacktests(view, scorers, self.cohorts), PageWarnings(view, scorers, self.cohorts)
        builders: dict[str, Callable[[], list[b.Section]]] = {
            "index": lambda: overview(view),
            "cycle": lambda: [*cycle(view), *b.ignoring(b.MODEL, self._stress(view))],
            "portfolio": lambda: portfolio(view),
            "power": backtests.discrimination,
            "levels": backtests.calibration,
            "early-warning": warnings.early_warning,
            "cds": warnings.spreads,
            "data": lambda: inputs(view, drift_report_blocks(self.report_folder, addresses.of_drift_report)),
            "models": lambda: governance(view, addresses.of_evidence),
            "firm": lambda: self._firm(view, firm),
        }
        # A firm's page is about all of the firm. A portfolio or sector only picks one, where none was asked for.
        applied = choice if name != "firm" else () if firm else b.FIRMS
        run, filters = self.run, {key: value for key, value in choice.items() if value and key in applied}
        stale = ["This month is stale. An earlier month was published after it: restate it to bring it up to date."]
        footer = (
            f"Run {run['run_id']}, published {run['published_at']} UTC by pdwatch {run['code_version']}. Results "
            f"hash {run['results_hash'][:16]}."
        )
        subtitle = ", ".join([f"{run['as_of']:%B %Y}", *(f"{key} {value}" for key, value in filters.items())])
        sections = closed_with_findings(
            b.with_grades(view.grades, builders[name]()), on_page(view.chosen_findings, name)
        )
        return b.Page(PAGES[name], subtitle, sections, (stale if run["stale"] else []) + self.notices, footer, filters)

    def _stress(self, view: View) -> b.Section:
        book = self.book.within(view.selection.portfolio, view.selection.sector)
        if book.firms.empty:
            return b.Section(STRESS, view.why_no_pds())
        return stress_section(DEFAULT_Z, *book.totals_at(DEFAULT_Z))

    def _firm(self, view: View, asked: str | None) -> list[b.Section]:
        """Explain the firm that was asked for, or else the one with the largest expected loss."""
        if asked and asked.strip():
            with reading(self.folder) as con:
                if not has_firm(con, firm_id := asked.strip()):
                    if len(found := search_firms(con, asked, self.run["run_id"])) != 1:
                        return [search_section(asked, found)]
                    firm_id = found["firm_id"].item()
            return firm_sections(explain(self.folder, firm_id, run_id=self.run["run_id"]))
        if (largest := firm_most_at_risk(view.selection)) is None:
            return [b.Section("Why this PD?", view.why_no_pds())]
        first, *rest = firm_sections(explain(self.folder, largest, run_id=self.run["run_id"]))
        others = "This firm has the most at risk. For another, search in `pdwatch dashboard`, or use `pdwatch explain`."
        return [replace(first, blocks=[others, *first.blocks]), *rest]
