"""Reads what one published run says about the firms of a selection."""

import numpy as np
import pandas as pd

from pdwatch.data.booked import LAST_MARKET_PD
from pdwatch.data.bridge import bridge_query
from pdwatch.data.names import named
from pdwatch.data.selection import Selection
from pdwatch.data.standing import order_by
from pdwatch.models.lookup import totals_of


def portfolios_and_sectors(chosen: Selection) -> dict[str, list[str]]:
    """Return the names that a reader can choose from in this run."""
    query = "SELECT DISTINCT {} AS name FROM internal.{} WHERE run_id = $run_id ORDER BY 1"
    tables = {"portfolio": "portfolios", "sector": "members"}
    return {column: chosen.frame(query.format(column, table))["name"].tolist() for column, table in tables.items()}


def _totals(chosen: Selection) -> str:
    return f"""count(DISTINCT firm) AS firms, sum(ead) AS ead, sum(at_risk * pd_1y) AS expected_loss,
            {_mean("pd_1y")}, {_mean("margin_1y")}, count(DISTINCT if(in_default, firm, NULL)) AS defaulted_firms,
            count(DISTINCT if(booked.pd_1y IS NULL AND NOT in_default, firm, NULL)) AS unscored_firms,
            sum(ead * in_default::INTEGER) AS defaulted_ead
        FROM (FROM internal.holdings WHERE run_id = $run_id AND {chosen.only("portfolio")})
        JOIN (SELECT firm, in_default FROM internal.members WHERE run_id = $run_id AND {chosen.only("sector")})
            USING (firm)
        LEFT JOIN (FROM internal.booked_pds WHERE run_id = $run_id) booked USING (firm)"""


def _mean(column: str) -> str:
    weighted = f"sum(ead * booked.{column}) / nullif(sum(ead) FILTER (booked.pd_1y IS NOT NULL), 0)"
    return f"coalesce({weighted}, avg(booked.{column})) AS {column}"


def book_totals(chosen: Selection) -> pd.Series:
    """Return the exposure, booked PD and expected loss. A firm counts once, and its exposure in each portfolio."""
    return chosen.frame(f"SELECT {_totals(chosen)}").iloc[0]


def portfolio_totals(chosen: Selection) -> pd.DataFrame:
    """Return each portfolio's totals in the chosen sector, the largest exposure first."""
    return chosen.frame(f"SELECT portfolio, {_totals(chosen)} GROUP BY portfolio ORDER BY ead DESC, portfolio")


def firm_counts(chosen: Selection) -> pd.Series:
    """Count the book's `firms`, those `defaulted`, and those `scored` with a booked PD."""
    return chosen.frame(
        f"""SELECT count(*) AS firms, count(*) FILTER (in_default) AS defaulted,
            (SELECT count(*) {_booked(chosen)}) AS scored
        FROM internal.members WHERE run_id = $run_id AND in_book AND {chosen.among()}"""
    ).iloc[0]


def _booked(chosen: Selection) -> str:
    return f"FROM internal.booked_pds WHERE run_id = $run_id AND in_book AND {chosen.among()}"


def booked_pds(chosen: Selection, columns: str) -> pd.DataFrame:
    """Return each borrower's `firm` and these columns of its booked PD."""
    return chosen.frame(f"SELECT firm, {columns} {_booked(chosen)}", large=True)


def borrowers(chosen: Selection) -> pd.DataFrame:
    """Return each borrower's booked PDs and exposure, the largest expected loss first."""
    firms = booked_pds(
        chosen, "sector, mode, pd_1y, pd_5y, CASE mode WHEN 'outside' THEN rating_1y END AS outside_rating"
    )
    held = chosen.frame(
        f"SELECT firm, ead, at_risk FROM internal.holdings WHERE run_id = $run_id AND {chosen.only('portfolio')}",
        large=True,
    )
    keys = firms["firm"].to_numpy()
    ead, at_risk = (totals_of(keys, held["firm"].to_numpy(), held[name].to_numpy(float)) for name in ("ead", "at_risk"))
    loss = at_risk * firms["pd_1y"].to_numpy()
    order = order_by(-np.nan_to_num(loss, nan=-1), firms["pd_1y"].to_numpy(), -keys)
    return firms.assign(ead=ead, expected_loss=loss).take(order).reset_index(drop=True)


def firm_most_at_risk(chosen: Selection) -> str | None:
    """Return the id of the firm with the largest expected loss in any one portfolio."""
    found = chosen.frame(
        f"""SELECT firm_id FROM (FROM internal.booked_pds WHERE run_id = $run_id AND {chosen.among()})
        JOIN (FROM internal.holdings WHERE run_id = $run_id AND {chosen.only("portfolio")}) USING (firm)
        JOIN internal.firm_keys USING (firm)
        ORDER BY pd_1y * coalesce(at_risk, 1) DESC, firm_id LIMIT 1"""
    )
    return next(iter(found["firm_id"]), None)


def loss_bridge(chosen: Selection) -> pd.DataFrame:
    """Return each portfolio's rows of the view `bridge`, which are for all its sectors."""
    return chosen.frame(f"FROM ({bridge_query(chosen.run_id)}) WHERE {chosen.only('portfolio')}")


def changes_by_cause(chosen: Selection) -> pd.DataFrame:
    """Return each portfolio's attribution, which is for all its sectors."""
    return chosen.frame(f"FROM internal.attribution WHERE run_id = $run_id AND {chosen.only('portfolio')}")


def watched_firms(chosen: Selection, latest_run: int) -> pd.DataFrame:
    """Return the model's watchlist, the most urgent first, less the firms that are in default in the latest run.

    Beside the model's own `pd_1y` is the latest run's `booked_pd_1y`.
    """
    listed = f"""FROM internal.watchlist WHERE run_id = $run_id AND model = $model AND {chosen.among()}
        AND firm NOT IN (SELECT firm FROM internal.members WHERE run_id = $latest_run AND in_default)"""
    own = "firm IN (SELECT firm FROM listed)"
    return chosen.frame(
        f"""WITH listed AS MATERIALIZED (SELECT * EXCLUDE (run_id, as_of, model) {listed})
        FROM listed JOIN (SELECT firm, sector FROM internal.members WHERE run_id = $run_id) USING (firm)
        LEFT JOIN (
            SELECT firm, sum(ead) AS ead FROM internal.holdings
            WHERE run_id = $run_id AND {chosen.only("portfolio")} AND {own} GROUP BY firm) USING (firm)
        LEFT JOIN (
            SELECT firm, pd_1y AS booked_pd_1y FROM internal.booked_pds WHERE run_id = $latest_run AND {own}
        ) USING (firm)
        ORDER BY severity <> 'severe', pd_1y * coalesce(ead, 1) DESC, firm""",
        large=True,
        latest_run=latest_run,
    )


def count_scored(chosen: Selection, mode: str) -> int:
    """Count the borrowers that the model scored in this mode, whether or not its PD was booked."""
    query = f"""SELECT count(*) AS firms FROM internal.pds
        WHERE run_id = $run_id AND model = $model AND mode = $mode AND in_book AND {chosen.among()}"""
    return int(chosen.frame(query, mode=mode)["firms"].item())


def firms_given_to(chosen: Selection) -> pd.Series:
    """Return the performing borrowers that the model is for, whether or not it could score them."""
    own = "SELECT firm FROM internal.{} WHERE run_id = $run_id AND model = $model"
    return chosen.frame(
        f"""SELECT firm FROM internal.members WHERE run_id = $run_id AND in_book AND NOT in_default
        AND firm IN ({own.format("pds")} UNION ALL {own.format("unscored")}) ORDER BY firm"""
    )["firm"]


def _rows_of(chosen: Selection) -> str:
    return f"run_id = $run_id AND {chosen.among()} AND coalesce({chosen.only('model')}, TRUE)"


def unscored_reasons(chosen: Selection) -> pd.DataFrame:
    """Count the firms that each model gave no PD, by reason."""
    return chosen.frame(
        f"""SELECT model, reason, count(*) AS firms FROM internal.unscored WHERE {_rows_of(chosen)}
        GROUP BY ALL ORDER BY model, firms DESC, reason"""
    )


def firms_without_a_pd(chosen: Selection) -> pd.DataFrame:
    """Return the performing borrowers that have no booked PD, each with the models' reasons."""
    rows = f"""FROM internal.unscored WHERE {_rows_of(chosen)} AND reason <> 'in default'
        AND firm IN (SELECT firm FROM internal.members WHERE run_id = $run_id AND in_book)
        AND firm NOT IN (SELECT firm FROM internal.booked_pds WHERE run_id = $run_id)"""
    return chosen.frame(
        f"""SELECT firm_id, name, string_agg(concat_ws(': ', model, reason), '; ' ORDER BY model) AS reasons
        FROM {named(rows)} GROUP BY ALL ORDER BY firm_id"""
    )


def data_queries(chosen: Selection) -> pd.DataFrame:
    """Return the month's data queries, with the book's largest exposures first and reference firms last."""
    rows = f"FROM internal.data_queries WHERE run_id = $run_id AND {chosen.among()}"
    return chosen.frame(
        f"""SELECT firm_id, name, table_name, date::VARCHAR AS date, problem, treatment FROM {named(rows)} LEFT JOIN (
            SELECT firm, coalesce(sum(ead), 0) AS ead FROM internal.holdings
            WHERE run_id = $run_id AND {chosen.only("portfolio")} AND firm IN (SELECT firm FROM ({rows}))
            GROUP BY firm) USING (firm)
        ORDER BY ead DESC NULLS LAST, firm_id, date, problem"""
    )


def lost_prices(chosen: Selection) -> pd.DataFrame:
    """Return the borrowers that have lost their price and are booked at no better than their last market PD."""
    rows = f"SELECT firm, mode, pd_1y {_booked(chosen)} AND contains(flags, '{LAST_MARKET_PD}')"
    return chosen.frame(f"SELECT firm_id, name, mode, pd_1y FROM {named(rows)} ORDER BY pd_1y DESC, firm_id")


def flag_counts(chosen: Selection) -> pd.DataFrame:
    """Count the PDs of each model and mode that carry each flag."""
    return chosen.frame(
        f"""SELECT model, mode, flag, sum(firms)::BIGINT AS firms FROM (
            SELECT model, mode, unnest(string_split(flags, ',')) AS flag, firms
            FROM (SELECT model, mode, flags, count(*) AS firms FROM internal.pds WHERE {_rows_of(chosen)} GROUP BY ALL))
        WHERE flag <> '' GROUP BY ALL ORDER BY model, mode, firms DESC, flag"""
    )


def overridden_firms(chosen: Selection, run_before: int) -> set[str]:
    """Return the ids of the chosen firms that have an override booked in this run, or had one in the run before."""
    runs = f"run_id IN ($run_id, {run_before:d})"
    query = f"""SELECT firm_id FROM internal.overridden JOIN internal.firm_keys USING (firm)
        WHERE {runs} AND {chosen.among(runs)}"""
    return set(chosen.frame(query)["firm_id"])
