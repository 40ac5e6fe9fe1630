"""Works out what the pages draw of the cohorts while a run has them at hand, so that no page need read them again."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.tasks.monitoring.month_cohorts import MonthCohorts
from pdwatch.validation.cohorts import Cohorts
from pdwatch.validation.early_warning import peers_of
from pdwatch.validation.findings import Row, Scorer
from pdwatch.validation.watchlist import as_listed, list_counts

WINDOW, NEW_COHORT = "window", "new_cohort"
"""The names of a scorer's summaries: of the mature cohorts that the month tested, and of the month's own."""


def summary_row(scorer: Scorer, name: str, figures: dict[str, Any]) -> Row:
    """Return a row of the table `summaries`."""
    return vars(scorer) | {"name": name, "content": json.dumps(figures)}


def new_cohort_rows(month: MonthCohorts, watchlists: dict[str, pd.DataFrame]) -> Iterator[Row]:
    """Yield the summary of each scorer's new cohort. `watchlists` are those that the month publishes."""
    listed = {
        model: rows.reindex(columns=["firm", "severity", "notches"]).assign(month=month.number)
        for model, rows in watchlists.items()
    }
    for scorer, cohort in month.current.items():
        if len(cohort):
            yield summary_row(scorer, NEW_COHORT, cohort_figures(cohort, listed[scorer.model]))


def cohort_figures(cohort: Cohorts, listed: pd.DataFrame) -> dict[str, Any]:
    """Return what the defaulters are set against in a month: the spread of all PDs, and the watchlist's length."""
    book = cohort.where(np.asarray(cohort["in_book"]))
    return peers_of(cohort) | list_counts(as_listed(book, listed))
