"""Reads a published month back, in the shapes that stress and explanations work with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdwatch.data.booked import CARRIED_MONTHS, IS_CARRIED, LAST_MARKET_PD, latest_market_pds
from pdwatch.data.runs import run_numbered, standing_runs
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import Connection, large_frame, records
from pdwatch.models.factors import FLAGS, FactorHistory, Factors
from pdwatch.models.modes import UNADJUSTED
from pdwatch.months import add_months

Row = dict[str, Any]

_PD = """model, version, mode, pd_1y, pd_5y, margin_1y, rating, is_primary, flags,
    contains(flags, 'starter') AS starter, CASE mode WHEN 'outside' THEN rating_1y END AS rating_1y"""


def published_factors(con: Connection, run_id: int) -> Factors:
    def rows(table: str) -> pd.DataFrame:
        flags = ", ".join(f"contains(flags, '{name}') AS {name}" for name in FLAGS)
        query = f"SELECT * EXCLUDE (run_id, as_of, flags), {flags} FROM internal.{table} WHERE run_id = ?"
        return large_frame(con, query, [run_id])

    names = run_numbered(con, run_id).settings_then.data.sector_names
    return Factors(rows("sector_factors"), rows("region_factors"), FactorHistory(sector_names=names))


def book_to_stress(con: Connection, run_id: int, order: Sequence[str], general: Sequence[str]) -> pd.DataFrame:
    """Return the book's booked PDs, each with its `dd`, or its model's unadjusted estimates `fso_1y` and `fso_5y`.

    A firm that has lost its price has its last market PD in `last_pd_1y` and so on. If that PD is booked, `model` is
    that of the next best, by the `order` of modes, with the `general` models, which select all firms, last.
    An override has the `model` and `dd` of the PD that it replaces, unless that is carried or at a bound.
    """
    names = ("pd_1y", "pd_5y", "margin_1y", "margin_5y")
    carried = ", ".join(f"CASE WHEN is_carried THEN own.{name} END AS last_{name}" for name in names)
    firms = large_frame(
        con,
        f"""WITH replaced AS (
            SELECT firm, model AS replaced_model, risk AS replaced_risk FROM internal.pds
            WHERE run_id = $1 AND is_primary AND firm IN (SELECT firm FROM internal.overridden WHERE run_id = $1)
                AND NOT regexp_matches(flags, 'at_floor|at_cap|{LAST_MARKET_PD}')),
        booked AS (
            SELECT * REPLACE (coalesce(replaced_model, model) AS model, coalesce(replaced_risk, risk) AS risk),
                {IS_CARRIED} AS is_carried
            FROM (FROM internal.booked_pds WHERE run_id = $1 AND in_book) LEFT JOIN replaced USING (firm)),
        next_best AS (
            SELECT firm, first(model ORDER BY list_position($2::VARCHAR[], mode), contains(flags, 'starter'),
                list_contains($3::VARCHAR[], model), model) AS next_model
            FROM internal.pds WHERE run_id = $1 AND NOT is_primary
                AND firm IN (SELECT firm FROM booked WHERE is_carried) GROUP BY firm)
        SELECT firm, own.model, own.mode, own.sector, region, own.pd_1y, own.pd_5y,
            {carried},
            CASE WHEN NOT is_carried THEN -own.risk END AS dd,
            fso.pd_1y - fso.margin_1y AS fso_1y, fso.pd_5y - fso.margin_5y AS fso_5y,
            coalesce(contains(own.flags, '{LAST_MARKET_PD}'), FALSE) AS has_lost_price
        FROM (SELECT * REPLACE (coalesce(next_model, model) AS model) FROM booked LEFT JOIN next_best USING (firm)) own
        LEFT JOIN (FROM internal.pds WHERE run_id = $1 AND {is_in("mode", UNADJUSTED)}) fso USING (firm, model)
        JOIN (SELECT firm, region FROM internal.members WHERE run_id = $1) USING (firm)""",
        [run_id, list(order), list(general)],
    )
    as_of, lost = run_numbered(con, run_id).as_of, firms["firm"].where(firms.pop("has_lost_price"), -1)
    runs = standing_runs(con, run_id) if (lost >= 0).any() else {}
    year = [run.run_id for month, run in runs.items() if add_months(as_of, -CARRIED_MONTHS) <= month < as_of]
    latest = latest_market_pds(con, year)
    last = latest[latest["is_primary"].to_numpy(bool)].set_index("firm").reindex(lost)
    # A carried row has its market PD at one horizon at least. If no published PD matches it, that month was never run.
    own, found = firms[[f"last_{name}" for name in names]].to_numpy(float), last[list(names)].to_numpy(float)
    is_published = np.isnan(own[:, 0]) | (own[:, :2] == found[:, :2]).any(axis=1)
    floors = np.where(is_published[:, None], found, own)
    return firms.assign(**{f"last_{name}": floors[:, n] for n, name in enumerate(names)})


def stored_holdings(con: Connection, run_id: int) -> pd.DataFrame:
    """Return each `firm` of each `portfolio` with its `ead` and `at_risk`, in the order in which they were stored."""
    return large_frame(con, "SELECT portfolio, firm, ead, at_risk FROM internal.holdings WHERE run_id = ?", [run_id])


def listed_peers(con: Connection, run_id: int) -> pd.DataFrame:
    """Return the `sector`, `total_assets` and `asset_vol` of every firm that had a distance to default."""
    query = """SELECT members.sector, total_assets, asset_vol FROM internal.distances
        JOIN internal.members USING (run_id, firm) WHERE run_id = ?"""
    return con.execute(query, [run_id]).df()


def firm_among_listed(con: Connection, run_id: int, firm: int) -> list[Row]:
    """Return the firm's distance to default, if it has one, with its `percentiles` among the run's `listed` firms."""
    ranks = ", ".join(f"{name}: 100 * cume_dist() OVER (ORDER BY {name})" for name in ("leverage", "asset_vol", "dd"))
    query = """SELECT equity_value, default_point, asset_value, default_point / asset_value AS leverage, asset_vol, dd,
        firm FROM internal.distances WHERE run_id = ? AND dd IS NOT NULL"""
    ranked = f"SELECT * EXCLUDE (firm), count(*) OVER () AS listed, {{{ranks}}} AS percentiles FROM ({query})"
    return records(con, f"{ranked} QUALIFY firm = ?", run_id, firm)


def firm_rows(con: Connection, table: str, columns: str, run_id: int, firm: int) -> list[Row]:
    """Return one firm's rows of a result table in a run."""
    return records(
        con, f"SELECT {columns} FROM internal.{table} WHERE run_id = ? AND firm = ? ORDER BY ALL", run_id, firm
    )


def firm_pds(con: Connection, run_id: int, firm: int) -> list[Row]:
    """Return one firm's PDs in a run, the booked one first."""
    return sorted(firm_rows(con, "all_pds", _PD, run_id, firm), key=lambda row: not row["is_primary"])


def firm_pd_history(con: Connection, firm_id: str, through: object) -> list[Row]:
    query = f"SELECT as_of, {_PD} FROM pds WHERE firm_id = ? AND as_of <= ? ORDER BY as_of, model, mode"
    return records(con, query, firm_id, through)
