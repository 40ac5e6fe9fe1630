"""What can be said of a month before any outcome is known: its data, its stability, whom to watch, and the CDS."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdwatch.data.pd_history import is_tested
from pdwatch.data.results import Rows
from pdwatch.models.factors import Factors
from pdwatch.tasks.monitoring.data_checks import check_data
from pdwatch.tasks.monitoring.history import History
from pdwatch.tasks.monitoring.month_cohorts import MonthCohorts
from pdwatch.tasks.monitoring.page_summaries import new_cohort_rows
from pdwatch.tasks.monitoring.stability import check_stability
from pdwatch.tasks.monitoring.watchlist import compare_spreads, kept_on_watch, list_watched
from pdwatch.tasks.scoring.distances import Distances
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.pds import Scored
from pdwatch.validation.findings import Finding, Row


@dataclass(frozen=True, eq=False)
class CheckedMonth:
    """All that the backtest needs. It holds none of the month's accounts, since a large book has no room for both."""

    cohorts: MonthCohorts
    history: History
    """With this month's PDs, watchlists and spreads of inputs."""
    of_the_data: list[Finding]
    of_the_pds: list[Finding]
    summaries: list[Row]


def check_month(
    inputs: MonthInputs, distances: Distances, factors: Factors, scored: Scored, members: pd.DataFrame, history: History
) -> tuple[dict[str, Rows], CheckedMonth]:
    """Check the month's data and its new cohort. Return the rows to publish too, by the name of their table."""
    pds = history.pds.with_month(inputs.number, scored.by_scorer, members, scored.unscored)
    month = MonthCohorts.of(inputs, pds.with_overrides(inputs.number, scored.overridden))
    of_the_data = check_data(inputs, month.pds, distances, factors, scored)
    stable = check_stability(inputs, month, history)
    watchlists, spreads = list_watched(month, history.watchlists), compare_spreads(month)
    kept = kept_on_watch(history.watchlists, scored.lost_prices)
    watchlists = {
        model: pd.concat([rows, kept[model]]) if model in kept else rows for model, rows in watchlists.items()
    }
    tables: dict[str, Rows] = {
        "input_spreads": stable.rows,
        "coverage": list(_coverage(scored)),
        "watchlist": _stacked(list((kept | watchlists).values())),
        "cds_spreads": _stacked(spreads.priced),
    }
    history = replace(history, pds=month.pds, watchlists={**history.watchlists, **watchlists}, spreads=stable.spreads)
    summaries = list(new_cohort_rows(month, watchlists))
    # A copy lacks the columns that these checks worked out.
    return tables, CheckedMonth(replace(month), history, of_the_data, stable.findings + spreads.findings, summaries)


def _coverage(scored: Scored) -> Iterator[Row]:
    for scorer, pds in scored.by_scorer.items():
        if (tested := is_tested(scorer, pds)).any():
            yield vars(scorer) | {
                "firms": tested.sum(),
                "primary_firms": (pds["is_primary"].to_numpy() & pds["in_book"].to_numpy()).sum(),
                "mean_pd": pds["pd_1y"].to_numpy()[tested].mean(),
                "five_years": not np.isnan(pds["pd_5y"].to_numpy()).all(),
            }


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts) if parts else pd.DataFrame()
