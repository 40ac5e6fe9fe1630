"""Runs the whole monthly policy, with every test and segment, on a correct model in worlds with a recession."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.worlds import (
    COHORTS,
    FAULT_FROM,
    HEADING,
    JUDGED_EVERY,
    POLICY,
    STATES,
    Economy,
    Row,
    by_book,
    grades,
    rate,
    scored,
    simulate,
    with_groups,
)
from pdwatch.models.distribution import Distribution
from pdwatch.tasks.monitoring.stability import input_findings, pd_stability
from pdwatch.validation.backtest import backtest
from pdwatch.validation.cohorts import YEAR, Cohorts
from pdwatch.validation.drift import measure_window
from pdwatch.validation.findings import Finding, Scorer
from pdwatch.validation.input_stability import Input
from pdwatch.validation.plan import Plan
from pdwatch.validation.stability_findings import months_to_compare

MOST_RED, LEAST_NARROWED = 0.05, 0.80
SCORER = Scorer("correct", 1, "fso", starter=True)
_INPUTS = ("state", "blurred", "dollar_assets")
_five_year_pds = cache(Economy.five_year_pds)


def described(economy: Economy, panel: Cohorts, rng: np.random.Generator) -> Cohorts:
    """Return the panel with every column that a monthly test reads.

    Large firms are safer. The benchmarks are the score that ranks 15 points worse, and so is the model's own PD for a
    firm that is overridden, so that overrides are right.
    """
    panel, firm, calendar = with_groups(panel, rng), panel["firm"], panel["month"] % YEAR
    firms, rows = firm.max() + 1, len(firm)

    def drawn(count: int) -> pd.Categorical:
        shares = 1 / np.arange(1, count + 1)
        return pd.Categorical.from_codes(
            rng.choice(count, firms, p=shares / shares.sum())[firm], [*map(str, range(count))]
        )

    pd_5y, worse = _five_year_pds(economy)[calendar, panel["state"]], economy.modest_pds[calendar, panel["blurred"]]
    model_pds = np.where(panel["override"] == "none", panel["pd_1y"], worse)
    return panel.with_columns(
        pd_5y=pd_5y,
        risk_5y=pd_5y,
        sector=drawn(13),
        portfolio=drawn(3),
        dollar_assets=10 ** (8.5 - 0.3 * STATES[panel["state"]] + rng.normal(size=firms)[firm]),
        out_of_scope=(rng.random(firms) < 0.1)[firm],
        grade=grades(panel["pd_1y"]),
        model_grade=grades(model_pds),
        model_pd_1y=model_pds,
        z_score=worse,
        naive_score=worse,
        spread_bp=np.full(rows, np.nan),
        bailout=np.zeros(rows, dtype=bool),
    )


def stability(book: Cohorts, now: int) -> list[Finding]:
    """Return the PSI of the PDs and of three inputs, against the book's own past."""

    def inputs(month: int) -> list[Input]:
        values = {name: book.between(month, month)[name].astype(float) for name in _INPUTS}
        return [Input(name, Distribution.of(own), len(own), own) for name, own in values.items()]

    months = months_to_compare(range(now), now)
    spreads = {month: {one.name: one.spread(POLICY) for one in inputs(month)} for month in months}
    past = {name: {month: spread for month in months if (spread := spreads[month][name])} for name in _INPUTS}
    of_pds = pd_stability(SCORER, book, None, now, months, POLICY)
    return [of_pds, *input_findings(inputs(now), past, now, of_pds, POLICY)]


def judge(economy: Economy, firms: int, phase: int, rng: np.random.Generator) -> Iterator[Row]:
    """A row for each month that is judged, from the first with a mature cohort, with its red and amber tests."""
    recession = int(rng.integers(2, COHORTS // YEAR))
    panel = simulate(economy, firms, rng, recession).panel
    book = described(economy, panel, rng)
    narrowed = scored(panel, economy.modest_pds[panel["month"] % YEAR, panel["blurred"]], FAULT_FROM)
    baseline = measure_window(book.between(0, 11))
    drift = Plan(
        horizons=(YEAR,), baseline=replace(baseline, z_score=np.nan, naive_score=np.nan), only=("accuracy_drift",)
    )
    for now in range(YEAR + phase, COHORTS + YEAR, JUDGED_EVERY):
        found = backtest(replace(book, through=now), POLICY, Plan(baseline=baseline)) + stability(book, now)
        row: Row = {status: {one.test for one in found if one.status == status} for status in ("red", "amber")}
        row |= {"tested": sum(one.status != "not_evaluated" for one in found)}
        row |= {"recession": 0 < now - recession * YEAR <= 2 * YEAR}
        if now - YEAR >= FAULT_FROM:
            row["narrowed"] = backtest(replace(narrowed, through=now), POLICY, drift)[0].status in ("amber", "red")
        yield row


def report(rows: pd.DataFrame) -> list[str]:
    """Prints the table, and returns the targets that were missed."""
    red, amber = (rows[status].map(bool) for status in ("red", "amber"))
    measures = {
        "any finding is red (target 5% at most)": (red, rows),
        "the same, in the recession and the year after": (red, rows[rows["recession"]]),
        "any finding is amber": (amber, rows),
        "all are green": (~red & ~amber, rows),
    }
    for status in ("red", "amber"):
        for test in sorted(set().union(*rows[status]) - {"level_years"}):
            measures[f"`{test}` is {status}"] = pd.Series([test in tests for tests in rows[status]]), rows
    print(f"{len(rows):,} months judged, with a median of {rows['tested'].median():.0f} findings that set a status")
    print(f"\n| share of months in which | {HEADING}")
    for name, (holds, some) in measures.items():
        print(f"| {name} | {' | '.join(rate(holds, part) for part in by_book(some))} |")
    caught = [part["narrowed"].eq(True).groupby(part["world"]).any().mean() for part in by_book(rows)]
    print(
        f"\nWorlds in which narrowed PDs are caught (target 80% at least): {', '.join(f'{one:.0%}' for one in caught)}"
    )
    met = {"any red": red.mean() <= MOST_RED, "narrowed PDs": caught[0] >= LEAST_NARROWED}
    return [target for target, is_met in met.items() if not is_met]
