"""Reads the published months up to a selection's own, as the series that pages draw."""

from collections.abc import Iterable
from datetime import date

import pandas as pd

from pdwatch.data.known import Inputs, precedence
from pdwatch.data.runs import entered_by
from pdwatch.data.selection import Selection
from pdwatch.data.sql import is_in
from pdwatch.data.tables import FIRMS, MACRO, TABLES
from pdwatch.data.warehouse import Connection, reading, records, scalar
from pdwatch.models.modes import TESTED_ON_ALL_LISTED
from pdwatch.validation.findings import Row, Scorer

ALL_LISTED_FIRMS = "All sectors"
_OF_SCORER = "model = $model AND mode = $mode AND version IS NOT DISTINCT FROM $version"
_MONTH_NUMBER = "datediff('month', DATE '1970-01-01', as_of)"


def ledger_head(con: Connection) -> str | None:
    """Return a hash that changes whenever a month is published or a decision is made."""
    head: str | None = scalar(con, "SELECT ledger_head FROM internal.workspace")
    return head


def run_findings(chosen: Selection) -> list[Row]:
    """Return all the findings that the run published. They are about the whole book."""
    with reading(chosen.folder) as con:
        return records(con, "FROM internal.findings WHERE run_id = ?", chosen.run_id)


def findings_so_far(chosen: Selection, test: str) -> list[Row]:
    """Return one test's findings, of this month and the earlier ones."""
    with reading(chosen.folder) as con:
        return records(con, "FROM findings WHERE test = ? AND as_of <= ? ORDER BY as_of, model", test, chosen.as_of)


def coverage_history(chosen: Selection) -> pd.DataFrame:
    """Return the firms and mean PD of every model and mode in each month, for the whole book."""
    return chosen.frame(
        f"""SELECT {_MONTH_NUMBER} AS month, * FROM internal.standing_coverage
        WHERE as_of <= $as_of ORDER BY as_of, model, mode"""
    )


def status_history(chosen: Selection, tests: Iterable[str], months: int) -> pd.DataFrame:
    """Return each month's worst status in each model's tests, and in the checks of the data, which have no model.

    A green segment or another horizon can't make a month green. A market PD's PSI has no status, so it is left out.
    """
    return chosen.frame(
        f"""SELECT as_of, model, CASE WHEN model IS NOT NULL THEN test END AS test,
            CASE WHEN bool_or(status = 'red') THEN 'red' WHEN bool_or(status = 'amber') THEN 'amber'
                WHEN bool_or(status = 'green' AND segment_by = 'all' AND coalesce(horizon, 12) = 12) THEN 'green'
                ELSE 'not_evaluated' END AS status
        FROM findings WHERE as_of <= $as_of AND as_of > $as_of - to_months({months:d}) AND in_force
            AND (model IS NULL OR ({chosen.only("model")} AND {is_in("test", tests)}))
            AND (test = 'psi' AND status = 'not_evaluated' AND {is_in("mode", TESTED_ON_ALL_LISTED)}) IS NOT TRUE
        GROUP BY 1, 2, 3 ORDER BY 2 NULLS FIRST, 3, 1"""
    )


def accuracy_history(chosen: Selection, scorer: Scorer) -> pd.DataFrame:
    """Return the whole book's pooled accuracy ratio, as last published for each window of cohorts."""
    return chosen.frame(
        f"""FROM findings WHERE as_of <= $as_of AND {_OF_SCORER} AND test = 'accuracy_ratio'
            AND horizon = 12 AND segment_by = 'all' AND status <> 'not_evaluated'
        QUALIFY as_of = max(as_of) OVER (PARTITION BY cohort_to) ORDER BY as_of""",
        **vars(scorer),
    )


def cohort_history(chosen: Selection, scorer: Scorer) -> pd.DataFrame:
    """Return the published summary of each of the whole book's cohorts, at twelve months."""
    query = f"FROM cohorts WHERE as_of <= $as_of AND horizon = 12 AND {_OF_SCORER} ORDER BY cohort, segment"
    return chosen.frame(query, **vars(scorer))


def portfolio_history(chosen: Selection) -> pd.DataFrame:
    """Return each portfolio's published totals in each month, which are for all its sectors."""
    return chosen.frame(
        f"FROM portfolios WHERE as_of <= $as_of AND {chosen.only('portfolio')} ORDER BY as_of, ead DESC, portfolio"
    )


def factor_history(chosen: Selection) -> pd.DataFrame:
    """Return the factor and cycle index of each sector and of each whole region, with a `name` for both."""
    return chosen.frame(
        f"""SELECT *, CASE WHEN region = 'all' THEN sector ELSE region || ': ' || sector END AS name FROM (
            SELECT as_of, region, sector, firms, factor, z, flags FROM sector_factors WHERE {chosen.only("sector")}
            UNION ALL SELECT as_of, region, '{ALL_LISTED_FIRMS}', firms, factor, z, flags FROM region_factors
        ) WHERE as_of <= $as_of ORDER BY as_of, name"""
    )


def macro_history(chosen: Selection, inputs: Inputs, first: date) -> pd.DataFrame:
    """Return the last value of each macro series in each month, as it was known at the selection's."""
    return chosen.frame(
        f"""SELECT series, last_day(date) AS month, first(value ORDER BY date DESC, {precedence(MACRO)}) AS value
        FROM {inputs.dated(MACRO)} WHERE last_day(date) BETWEEN $first AND $as_of AND known_on <= $as_of
        GROUP BY ALL ORDER BY ALL""",
        first=first,
    )


def firms_ever_selected(chosen: Selection) -> pd.Series:
    """Return the firms that have been in the chosen portfolio and sector in any month so far."""
    return chosen.frame(f"SELECT firm FROM internal.firm_keys WHERE {chosen.among('as_of <= $as_of')}")["firm"]


def watchlist_history(chosen: Selection, runs: Iterable[int], firms: str = "TRUE") -> pd.DataFrame:
    """Return the model's watchlist in these runs by month number, for the firms for which the SQL holds."""
    return chosen.frame(
        f"""SELECT {_MONTH_NUMBER} AS month, firm, severity, notches FROM internal.watchlist
        WHERE {is_in("run_id", runs)} AND model = $model AND {firms} ORDER BY month""",
        large=True,
    )


def spread_history(chosen: Selection, months: int) -> pd.DataFrame:
    """Return each quoted firm's CDS spread and the model's fair value, by month number, but no names.

    A firm counts in the months in which it was in the chosen portfolio and sector.
    """
    recent = f"as_of <= $as_of AND as_of > $as_of - to_months({months:d})"
    priced = f"""FROM internal.cds_spreads JOIN internal.standing_runs USING (run_id, as_of)
        WHERE {recent} AND model = $model AND {chosen.among(recent, "run_id, firm")}"""
    return chosen.frame(f"SELECT {_MONTH_NUMBER} AS month, * EXCLUDE (run_id, as_of, model) {priced}", large=True)


def candidate_history(chosen: Selection, months: int) -> pd.DataFrame:
    """Return the mean PD of each candidate that was scored while it waited, beside the champion's."""
    return chosen.frame(
        f"""WITH waiting AS (FROM internal.candidate_pds JOIN internal.standing_runs USING (run_id, as_of)
            WHERE as_of <= $as_of AND as_of > $as_of - to_months({months:d}) AND {chosen.only("model")})
        SELECT as_of, model, waiting.version, mode, count(*) AS firms, avg(waiting.pd_1y) AS candidate,
            avg(pds.pd_1y) AS published
        FROM waiting LEFT JOIN internal.pds USING (run_id, as_of, firm, model, mode)
        GROUP BY ALL ORDER BY as_of DESC, model, waiting.version, mode"""
    )


def decision_history(chosen: Selection) -> pd.DataFrame:
    """Return the ledger as it stood while the month was the latest, the last entry first, but for the publications."""
    held = f"({entered_by(chosen.as_of)} OR (starts_with(action, 'issue_') AND effective_from <= $as_of))"
    return chosen.frame(
        f"""FROM ledger WHERE action <> 'publish' AND {held} AND coalesce({chosen.only("model")}, TRUE)
        ORDER BY entry DESC"""
    )


def exposure_history(chosen: Selection, runs: Iterable[int]) -> pd.DataFrame:
    """Return each firm's `ead` in the chosen portfolio in these runs, by month number."""
    query = f"""SELECT {_MONTH_NUMBER} AS month, firm, ead FROM internal.holdings
        WHERE {is_in("run_id", runs)} AND portfolio = $portfolio ORDER BY month"""
    return chosen.frame(query, large=True)


def quote_counts(chosen: Selection, inputs: Inputs) -> pd.Series:
    """Count the CDS `batches`, those `seen` by the run, and the firms with a recent quote: `quoted` and `chosen`."""
    quoted = "SELECT count(spread_bp) FROM internal.members WHERE run_id = $run_id"
    return chosen.frame(
        f"""SELECT count(*) AS batches, count(*) FILTER ({is_in("batch_id", inputs.batches)}) AS seen,
            ({quoted}) AS quoted, ({quoted} AND {chosen.among()}) AS chosen
        FROM batches WHERE table_name = 'cds' AND (withdrawn_at IS NULL OR {is_in("batch_id", inputs.batches)})"""
    ).iloc[0]


def latest_inputs(chosen: Selection, inputs: Inputs) -> pd.DataFrame:
    """Return the date and age of each table's latest row, among those known at the month's end."""
    latest = " UNION ALL ".join(
        f"SELECT '{name}' AS name, max(date) AS day FROM {inputs.calendar(table)} WHERE known_on <= $as_of"
        for name, table in TABLES.items()
        if table is not FIRMS
    )
    return chosen.frame(
        f"""SELECT name, coalesce(day::VARCHAR, 'none known') AS latest, $as_of - day AS age FROM ({latest})
        ORDER BY age, name"""
    )
