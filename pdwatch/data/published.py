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
from pdwatch.models.lookup import Labels, places_of, take
from pdwatch.models.modes import UNADJUSTED
from pdwatch.months import add_months

Row = dict[str, Any]

_PD = """model, version, mode, pd_1y, pd_5y, margin_1y, rating, is_primary, flags,
    contains(flags, 'starter') AS starter, CASE mode WHEN 'outside' THEN rating_1y END AS rating_1y"""
_AMOUNTS = ["pd_1y", "pd_5y", "margin_1y", "margin_5y"]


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
    firms = large_frame(
        con,
        f"""WITH replaced AS (
            SELECT firm, model AS replaced_model, risk AS replaced_risk FROM internal.pds
            WHERE run_id = $1 AND is_primary AND firm IN (SELECT firm FROM internal.overridden WHERE run_id = $1)
                AND NOT regexp_matches(flags, 'at_floor|at_cap|{LAST_MARKET_PD}'))
        SELECT firm, coalesce(replaced_model, model) AS model, mode, sector, pd_1y, pd_5y,
            CASE WHEN NOT {IS_CARRIED} THEN -coalesce(replaced_risk, risk) END AS dd
        FROM (FROM internal.booked_pds WHERE run_id = $1 AND in_book) LEFT JOIN replaced USING (firm)""",
        [run_id],
    )
    keys, lost = firms["firm"].to_numpy(), _without_a_price(con, run_id, order, general)
    if len(lost):
        firms.loc[places_of(lost["firm"], keys), "model"] = lost["model"].array
    among_lost = places_of(keys, lost["firm"])
    added = {f"last_{name}": take(lost[name].to_numpy(float), among_lost, np.nan) for name in _AMOUNTS}
    added |= {name: np.full(len(firms), np.nan) for name in ("fso_1y", "fso_5y")}
    unadjusted, models = f"FROM internal.pds WHERE run_id = ? AND {is_in('mode', UNADJUSTED)}", Labels(firms["model"])
    for model in models.names:
        figures = "firm, pd_1y - margin_1y AS fso_1y, pd_5y - margin_5y AS fso_5y"
        own = large_frame(con, f"SELECT {figures} {unadjusted} AND model = ?", [run_id, model])
        rows = np.flatnonzero(models.among([model]))
        places = places_of(keys[rows], own["firm"])
        for name in ("fso_1y", "fso_5y"):
            added[name][rows] = take(own[name].to_numpy(float), places, np.nan)
    members = large_frame(con, "SELECT firm, region FROM internal.members WHERE run_id = ?", [run_id])
    region = members["region"].array.take(places_of(keys, members["firm"]))
    return pd.DataFrame(dict(firms.items()) | added | {"region": region}, copy=False)


def _without_a_price(con: Connection, run_id: int, order: Sequence[str], general: Sequence[str]) -> pd.DataFrame:
    """Return each borrower that has lost its price, with its last market PD, and the `model` that a stress moves."""
    carried = ", ".join(f"CASE WHEN is_carried THEN {name} END AS {name}" for name in _AMOUNTS)
    lost = large_frame(
        con,
        f"""WITH lost AS MATERIALIZED (
            SELECT firm, model, {", ".join(_AMOUNTS)}, {IS_CARRIED} AS is_carried FROM internal.booked_pds
            WHERE run_id = $1 AND in_book AND contains(flags, '{LAST_MARKET_PD}')),
        next_best AS (
            SELECT firm, first(model ORDER BY list_position($2::VARCHAR[], mode), contains(flags, 'starter'),
                list_contains($3::VARCHAR[], model), model) AS next_model
            FROM internal.pds WHERE run_id = $1 AND NOT is_primary
                AND firm IN (SELECT firm FROM lost WHERE is_carried) GROUP BY firm)
        SELECT firm, coalesce(next_model, model) AS model, {carried} FROM lost LEFT JOIN next_best USING (firm)""",
        [run_id, list(order), list(general)],
    )
    as_of, runs = run_numbered(con, run_id).as_of, standing_runs(con, run_id) if len(lost) else {}
    year = [run.run_id for month, run in runs.items() if add_months(as_of, -CARRIED_MONTHS) <= month < as_of]
    latest = latest_market_pds(con, year, is_in("firm", lost["firm"].tolist()))
    last = latest[latest["is_primary"].to_numpy(bool)].set_index("firm").reindex(lost["firm"])
    # A carried row has its market PD at one horizon at least. If no published PD matches it, that month was never run.
    own, found = lost[_AMOUNTS].to_numpy(float), last[_AMOUNTS].to_numpy(float)
    is_published = np.isnan(own[:, 0]) | (own[:, :2] == found[:, :2]).any(axis=1)
    return lost.assign(**dict(zip(_AMOUNTS, np.where(is_published[:, None], found, own).T, strict=True)))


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


def firm_pd_history(con: Connection, firm: int, through: object) -> list[Row]:
    rows = "FROM internal.all_pds SEMI JOIN internal.standing_runs USING (run_id) WHERE firm = ? AND as_of <= ?"
    return records(con, f"SELECT as_of, {_PD} {rows} ORDER BY as_of, model, mode", firm, through)
