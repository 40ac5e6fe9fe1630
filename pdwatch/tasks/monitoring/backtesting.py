"""The month's backtest step: from its cohorts and the history, to its findings and the next history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdwatch.data.pd_history import PdHistory
from pdwatch.models.arrays import Bools
from pdwatch.models.lookup import is_among
from pdwatch.models.modes import MODES
from pdwatch.months import numbered_month
from pdwatch.tasks.monitoring.history import History, given_baseline
from pdwatch.tasks.monitoring.month_checks import CheckedMonth
from pdwatch.tasks.monitoring.month_cohorts import MonthCohorts
from pdwatch.tasks.monitoring.page_summaries import WINDOW, summary_row
from pdwatch.validation.backtest import backtest, backtest_sample, mature_sample
from pdwatch.validation.calibration_findings import speculative
from pdwatch.validation.cohort_summaries import summarise_cohort
from pdwatch.validation.cohorts import EARLIEST, YEAR, Cohorts
from pdwatch.validation.drift import Window, measure_window
from pdwatch.validation.findings import Finding, Row, Scorer, as_rows, challengers_of, main_modes, mark_new
from pdwatch.validation.plan import HORIZONS, Plan
from pdwatch.validation.sample_figures import sample_figures


@dataclass(frozen=True, eq=False)
class MonthBacktest:
    tables: dict[str, list[Row]]
    """The rows to publish, by the name of their table."""
    history: History
    """For the next month."""


def backtest_month(checked: CheckedMonth, also: Sequence[Finding] = (), *, is_last: bool = True) -> MonthBacktest:
    """Backtest the mature cohorts, and gather all the month's findings. `also` are findings about the run.

    Unless it `is_last` in its run, the cohorts stay in memory for the next month.
    """
    month, history = checked.cohorts, checked.history
    tested = _test_outcomes(month, history, is_last=is_last)
    found = [*checked.of_the_data, *tested.findings, *checked.of_the_pds, *also]
    findings = mark_new(as_rows(found, policy_hash=month.settings.policy.policy_hash()), history.findings)
    summaries = list(_summaries(month, history, tested.main))
    tables = {
        "findings": findings,
        "cohorts": [row for _, _, row in summaries],
        "baselines": [vars(one) | vars(window) for (one, _), window in tested.baselines.items()],
        "summaries": [*tested.windows, *checked.summaries],
    }
    following = replace(
        history,
        month=month.number + 1,
        findings=findings,
        baselines={**history.baselines, **tested.baselines},
        summarised={**history.summarised, **{key: cohort for key, cohort, _ in summaries}},
    )
    return MonthBacktest(tables, following)


@dataclass(frozen=True)
class _Tested:
    findings: list[Finding]
    main: list[Scorer]
    baselines: dict[tuple[Scorer, int], Window]
    """Those first measured in this month."""
    windows: list[Row]
    """The summary of each main mode's mature cohorts, for the pages."""


def _test_outcomes(month: MonthCohorts, history: History, *, is_last: bool) -> _Tested:
    """Backtest each scorer. A second mode gets the core tests only, and a replaced version only twelve months."""
    settings, findings, measured, windows = month.settings, [], {}, []
    scorers = month.pds.scorers(month.through - 2 * YEAR + 1, month.number)
    cohorts = month.by_scorer
    mature = {scorer: _extent(Plan().window(cohorts[scorer])) for scorer in scorers}
    main = main_modes({scorer: rows for scorer, (rows, _) in mature.items()}, settings.portfolio.primary_order)
    for scorer, (rows, earliest) in mature.items():
        if not (in_force := scorer in month.in_force) and not rows:
            continue
        began = next((one for one in month.pds.months(scorer) if one >= cohorts[scorer].since), cohorts[scorer].since)
        baseline = given_baseline(scorer, history.fitted, settings.policy)
        if baseline is None:
            baseline = history.baselines.get((scorer, began))
        # The first twelve cohorts are measured once, when the window has passed them.
        if baseline is None and rows and earliest < began + YEAR:
            baseline = Window(numbered_month(began), numbered_month(began + 11), np.nan, np.nan, np.nan, 0)
        elif baseline is None and rows and len(earliest_year := cohorts[scorer].mature().between(began, began + 11)):
            baseline = measured[scorer, earliest_year.months[0]] = measure_window(earliest_year)
        plan = Plan(
            horizons=tuple(horizon for horizon in HORIZONS if horizon != YEAR),
            challengers={one.name: cohorts[one] for one in challengers_of(scorer, scorers, main)},
            baseline=baseline,
        )
        plan = plan if scorer in main else plan.core()
        if is_last and scorer not in main:
            month.pds.stored.keep_only(scorer)  # the core tests read none of the segments or challengers
        sample = mature_sample(cohorts[scorer], settings.policy.for_model(scorer.model), plan)
        found = backtest_sample(sample)
        if rows and scorer in main:
            windows.append(summary_row(scorer, WINDOW, sample_figures(sample, map(vars, found))))
        del sample  # a large book has room for one horizon's rows at a time
        if in_force:
            found += backtest(cohorts[scorer], settings.policy, plan)
        findings += found if in_force else [replace(finding, in_force=False) for finding in found]
    return _Tested(findings, main, measured, windows)


def _extent(window: Cohorts) -> tuple[int, int]:
    """Return the number of rows, and the first month that has any."""
    return len(window), min(window.months, default=EARLIEST)


def _summaries(
    month: MonthCohorts, history: History, main: list[Scorer]
) -> Iterator[tuple[tuple[Scorer, int], int, Row]]:
    """Yield the summaries of the cohorts that have matured since the last run, with their key and month."""
    for scorer, cohorts in month.by_scorer.items():
        months, known = month.pds.months(scorer), cohorts if cohorts.has_default_dates else cohorts.mature()
        for horizon in HORIZONS if cohorts.has_default_dates else (YEAR,):
            done = history.summarised.get((scorer, horizon), EARLIEST)
            for number in (
                number for number in months if max(done, cohorts.since - 1) < number <= cohorts.through - horizon
            ):
                for row in _summarise(month, scorer, known.between(number, number), number, horizon, scorer in main):
                    yield (scorer, horizon), number, vars(scorer) | row


def _summarise(
    month: MonthCohorts, scorer: Scorer, cohort: Cohorts, number: int, horizon: int, is_main: bool
) -> list[Row]:
    if not len(cohort):
        return [{"cohort": numbered_month(number), "horizon": horizon, "segment": "all", "firms": 0}]
    policy = month.settings.policy.for_model(scorer.model)
    rows = [summarise_cohort(cohort, horizon, policy) | {"segment": "all"}]
    if horizon == YEAR:
        if MODES[scorer.mode].is_outside:
            unscored = np.setdiff1d(month.pds.book(number), cohort["firm"])
        else:
            unscored = month.pds.unscored(scorer.model, number)
        after = month.outcomes.after(number, unscored)
        rows[0]["unscored_defaults"] = int(np.sum((after.wait <= YEAR) & ~after.already))
        rows[0]["firms_exited"] = int(have_left(month.pds, cohort, month.exits).sum())
        if is_main and len(risky := speculative(cohort)):
            rows.append(summarise_cohort(risky, horizon, policy) | {"segment": "speculative"})
    return rows


def have_left(pds: PdHistory, cohorts: Cohorts, exits: pd.Series) -> Bools:
    """Say which rows are survivors that exited, or dropped out of the book, within twelve months."""
    left = np.zeros(len(cohorts), dtype=bool)
    for number, rows in cohorts.slices():
        left[rows] = is_among(cohorts["firm"][rows], exits.index[exits.to_numpy() <= number + YEAR])
        if pds.has_month(number + YEAR):
            left[rows] |= cohorts["in_book"][rows] & ~is_among(cohorts["firm"][rows], pds.book(number + YEAR))
    return np.asarray(left & ~cohorts.defaulted(YEAR))
