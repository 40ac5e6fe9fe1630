"""Reads what the pages draw of past cohorts without reading them whole: stored summaries, and a few firms' PDs."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pdwatch.data.defaulter_pds import copied_pds
from pdwatch.data.selection import Selection
from pdwatch.data.sql import is_in
from pdwatch.data.stored_months import estimates_in
from pdwatch.validation.cohorts import Columns
from pdwatch.validation.findings import Scorer

DEFAULTED = "firm IN (SELECT firm FROM internal.defaults WHERE date <= $as_of)"
QUOTED = "firm IN (SELECT firm FROM internal.cds_spreads WHERE model = $model AND as_of <= $as_of)"
"""SQL that holds for every firm that had defaulted by the selection's month, or been quoted, and for few others."""


def stored_summaries(chosen: Selection, scorer: Scorer, runs: Iterable[int], name: str) -> dict[int, dict[str, Any]]:
    """Return the scorer's summary of this name in each run that stored one. They are of the whole book."""
    query = f"""SELECT run_id, content FROM internal.summaries WHERE {is_in("run_id", runs)} AND name = $name
        AND model = $model AND mode = $mode AND version IS NOT DISTINCT FROM $version"""
    rows = chosen.frame(query, name=name, **vars(scorer))
    return dict(zip(rows["run_id"], map(json.loads, rows["content"]), strict=True))


def pds_by_month(chosen: Selection, scorer: Scorer, runs: Mapping[int, int], firms: str = "TRUE") -> dict[int, Columns]:
    """Return the `firm`, `pd_1y`, `risk` and `marks` of the chosen firms for which the SQL holds, in each month's run.

    As in a backtest, a firm counts only in the portfolio where its exposure is largest.
    """
    risk = "pd_1y" if _ranks_by_pd(chosen, scorer, max(runs.values(), default=0)) else "risk"
    return _by_month(chosen, scorer, runs, estimates_in(scorer.mode), firms, risk)


def defaulter_pds_by_month(chosen: Selection, scorer: Scorer, runs: Mapping[int, int]) -> dict[int, Columns]:
    """Return the same for the firms that had `DEFAULTED`, from their copy in each month that has one."""
    copy = copied_pds(scorer, chosen.run_id)
    copied = set(chosen.frame(f"SELECT DISTINCT run_id FROM {copy}")["run_id"])
    quick = {month: run for month, run in runs.items() if run in copied}
    others = {month: run for month, run in runs.items() if run not in copied}
    months = _by_month(chosen, scorer, quick, copy, DEFAULTED, "risk")
    return (months | pds_by_month(chosen, scorer, others, DEFAULTED)) if others else months


def _by_month(
    chosen: Selection, scorer: Scorer, runs: Mapping[int, int], pds: str, firms: str, risk: str
) -> dict[int, Columns]:
    own = f"{is_in('run_id', runs.values())} AND {firms}"
    filters = " AND ".join(map(chosen.only, chosen.firm_filters))
    among = f"SEMI JOIN (FROM internal.members WHERE {own} AND {filters}) USING (run_id, firm)" if filters else ""
    rows = chosen.frame(
        f"SELECT run_id, firm, pd_1y, {risk} AS risk, marks FROM (FROM {pds} WHERE {own} AND model = $model) {among}",
        large=True,
        **vars(scorer),
    )
    order = np.argsort(rows["run_id"].to_numpy(), kind="stable")
    columns = {name: values.to_numpy()[order] for name, values in rows.items()}
    bounds = {month: np.searchsorted(columns["run_id"], [run, run + 1]) for month, run in runs.items()}
    return {month: {name: values[slice(*ends)] for name, values in columns.items()} for month, ends in bounds.items()}


def _ranks_by_pd(chosen: Selection, scorer: Scorer, run_id: int) -> bool:
    """Say whether the scorer ranks firms by their PD, as most do. Only half as much is then read of each month."""
    query = f"""SELECT coalesce(bool_and(risk = pd_1y), FALSE) AS is_same FROM {estimates_in(scorer.mode)}
        WHERE run_id = {run_id:d} AND model = $model"""
    return bool(chosen.frame(query, **vars(scorer))["is_same"].item())
