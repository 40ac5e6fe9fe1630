"""Reads what earlier backtests left behind, which later ones build on."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import Connection, records
from pdwatch.months import month_number
from pdwatch.validation.drift import Window
from pdwatch.validation.findings import Row, Scorer
from pdwatch.validation.input_stability import Spread

InputSpreads = Mapping[Scorer, Mapping[str, Mapping[int, Spread]]]
"""How the inputs of each version that rests on a starter were spread, by input and month."""


def findings_of(con: Connection, run_id: int | None) -> list[Row]:
    return records(con, "FROM internal.findings WHERE run_id = ?", run_id)


def watchlist_of(con: Connection, run_id: int, model: str) -> pd.DataFrame:
    query = "SELECT firm, since, severity FROM internal.watchlist WHERE run_id = ? AND model = ?"
    return con.execute(query, [run_id, model]).df()


def measured_baselines(con: Connection, runs: Iterable[int]) -> dict[tuple[Scorer, int], Window]:
    """Return the earliest measurement of each scorer's first twelve cohorts, by scorer and first cohort."""
    rows = records(con, f"FROM internal.baselines WHERE {is_in('run_id', runs)} ORDER BY as_of DESC")
    return {(_scorer(row), month_number(row["cohort_from"])): Window.from_stored(row) for row in rows}


def last_summarised(con: Connection, runs: Iterable[int]) -> dict[tuple[Scorer, int], int]:
    """Return the latest cohort that has a summary, by scorer and horizon."""
    query = f"""SELECT model, version, mode, horizon, max(cohort) AS cohort FROM internal.cohorts
        WHERE {is_in("run_id", runs)} GROUP BY ALL"""
    return {(_scorer(row), row["horizon"]): month_number(row["cohort"]) for row in records(con, query)}


def input_spreads(con: Connection, runs: Iterable[int]) -> InputSpreads:
    spreads: dict[Scorer, dict[str, dict[int, Spread]]] = {}
    for row in records(con, f"FROM internal.input_spreads WHERE {is_in('run_id', runs)}"):
        by_month = spreads.setdefault(_scorer(row), {}).setdefault(row["subject"], {})
        by_month[month_number(row["as_of"])] = Spread(row["firms"], row["distribution"])
    return spreads


def unscored_reasons(con: Connection, model: str, runs: Iterable[int], firms: Iterable[int]) -> pd.DataFrame:
    """Return the `reason` why the model gave each `firm` no PD, by `month` number."""
    query = f"""SELECT firm, datediff('month', DATE '1970-01-01', as_of) AS month, reason FROM internal.unscored
        WHERE model = ? AND {is_in("run_id", runs)} AND {is_in("firm", firms)}"""
    return con.execute(query, [model]).df()


def _scorer(row: dict[str, Any]) -> Scorer:
    return Scorer(row["model"], row["version"], row["mode"])
