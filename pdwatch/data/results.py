"""The tables of published results, and how a run's rows are stored."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import pyarrow as pa

from pdwatch.data.sql import literal
from pdwatch.data.warehouse import Connection

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ResultTable:
    name: str
    columns: str
    """As in CREATE TABLE. Without a key, rows sort by all of them. Each row also has run_id and as_of."""
    key: tuple[str, ...] = ()
    """For a table about firms, the columns that tell a run's rows apart."""
    hidden: tuple[str, ...] = ()
    """Columns that the public view leaves out."""
    public: bool = True
    """Whether it has a view."""
    published: bool = True
    """Whether it is part of the month's results, and so of their hash."""

    @property
    def names(self) -> list[str]:
        return [column.split()[0] for column in self.columns.split(",")]

    def select(self) -> str:
        """Every run's rows, with firm_id in place of the firm's key."""
        shown = [name for name in self.names if name not in self.hidden]
        listed = ", ".join("firm_id" if name == "firm" else name for name in shown)
        join = " JOIN internal.firm_keys USING (firm)" if "firm" in shown else ""
        return f"SELECT as_of, {listed}, run_id FROM internal.{self.name}{join}"


_PDS = """firm INTEGER, model VARCHAR, version INTEGER, mode VARCHAR, pd_1y DOUBLE, pd_5y DOUBLE, rating VARCHAR,
    is_primary BOOLEAN, flags VARCHAR, sector VARCHAR, in_book BOOLEAN, outside_version VARCHAR, margin_1y DOUBLE,
    margin_5y DOUBLE, risk DOUBLE, marks UTINYINT"""
_SCORER = "model VARCHAR, version INTEGER, mode VARCHAR"

RESULTS = {
    table.name: table
    for table in (
        ResultTable(
            "distances",
            """firm INTEGER, sector VARCHAR, equity_value DOUBLE, default_point DOUBLE, asset_value DOUBLE,
            asset_vol DOUBLE, dd DOUBLE, flags VARCHAR""",
            key=("firm",),
        ),
        ResultTable(
            "sector_factors",
            "region VARCHAR, sector VARCHAR, firms INTEGER, factor DOUBLE, z DOUBLE, flags VARCHAR, spread DOUBLE",
            hidden=("spread",),
        ),
        ResultTable(
            "region_factors",
            "region VARCHAR, firms INTEGER, factor DOUBLE, z DOUBLE, mean_z DOUBLE, flags VARCHAR, spread DOUBLE",
            hidden=("spread",),
        ),
        ResultTable("pds", _PDS, key=("firm", "model", "mode"), hidden=("risk", "marks")),
        ResultTable("candidate_pds", _PDS, hidden=("risk", "marks"), published=False),
        ResultTable("unscored", "firm INTEGER, model VARCHAR, reason VARCHAR", key=("firm", "model")),
        ResultTable(
            "portfolios",
            """portfolio VARCHAR, firms INTEGER, ead DOUBLE, pd_1y DOUBLE, expected_loss DOUBLE,
            defaulted_firms INTEGER, defaulted_ead DOUBLE, defaulted_loss DOUBLE, unscored_firms INTEGER,
            unscored_ead DOUBLE, margin_1y DOUBLE, flags VARCHAR""",
        ),
        ResultTable(
            "findings",
            """model VARCHAR, version INTEGER, mode VARCHAR, test VARCHAR, subject VARCHAR, horizon INTEGER,
            cohort_from DATE, cohort_to DATE, segment_by VARCHAR, segment VARCHAR, value DOUBLE, low DOUBLE,
            high DOUBLE, p_value DOUBLE, n BIGINT, defaults INTEGER, in_sample BOOLEAN, provisional BOOLEAN,
            status VARCHAR, message VARCHAR, policy_hash VARCHAR, expected DOUBLE, starter BOOLEAN,
            in_force BOOLEAN, is_new BOOLEAN""",
        ),
        ResultTable("attribution", "portfolio VARCHAR, cause VARCHAR, change DOUBLE, loss_change DOUBLE"),
        ResultTable(
            "watchlist",
            """firm INTEGER, model VARCHAR, severity VARCHAR, since DATE, reason VARCHAR, is_new BOOLEAN,
            pd_1y DOUBLE, percentile DOUBLE, notches INTEGER""",
            key=("firm", "model"),
        ),
        ResultTable(
            "cds_spreads",
            """firm INTEGER, model VARCHAR, spread_bp DOUBLE, fair_spread_bp DOUBLE, others_spread_bp DOUBLE,
            pd_5y DOUBLE, implied_pd_5y DOUBLE, price_of_risk DOUBLE, lgd DOUBLE, gap DOUBLE, risk DOUBLE""",
            key=("firm", "model"),
            hidden=("risk",),
        ),
        ResultTable(
            "cohorts",
            f"""{_SCORER}, horizon INTEGER, segment VARCHAR, cohort DATE, firms INTEGER, defaults INTEGER,
            firms_exited INTEGER, unscored_defaults INTEGER, accuracy_ratio DOUBLE, accuracy_low DOUBLE,
            accuracy_high DOUBLE, mean_pd DOUBLE, rate DOUBLE, low DOUBLE, median DOUBLE, high DOUBLE,
            percentile DOUBLE, in_sample BOOLEAN""",
        ),
        ResultTable(
            "baselines",
            f"""{_SCORER}, cohort_from DATE, cohort_to DATE, value DOUBLE, std_error DOUBLE, expected DOUBLE,
            defaults INTEGER, z_score DOUBLE, naive_score DOUBLE""",
            public=False,
        ),
        ResultTable(
            "coverage",
            f"{_SCORER}, starter BOOLEAN, firms INTEGER, primary_firms INTEGER, mean_pd DOUBLE, five_years BOOLEAN",
            public=False,
        ),
        ResultTable(
            "members",
            """firm INTEGER, in_book BOOLEAN, in_default BOOLEAN, sector VARCHAR, region VARCHAR, country VARCHAR,
            source VARCHAR, portfolio VARCHAR, audited FLOAT, total_assets FLOAT, sales FLOAT, z_score FLOAT,
            naive_score FLOAT, agency_notch FLOAT, spread_bp DOUBLE""",
            key=("firm",),
            public=False,
        ),
        ResultTable(
            "holdings",
            "portfolio VARCHAR, firm INTEGER, ead DOUBLE, at_risk DOUBLE",
            key=("portfolio", "firm"),
            public=False,
        ),
    )
}


def store_rows(con: Connection, table: str, run_id: int, as_of: date, rows: "pd.DataFrame") -> None:
    """Add rows to a table with a result's columns, in their order. NaN is stored as NULL."""
    if rows.empty:
        return
    names = RESULTS[table.rpartition(".")[2]].names
    con.register("new_rows", pa.table({name: pa.array(rows[name], from_pandas=True) for name in names if name in rows}))
    con.execute(f"INSERT INTO {table} BY NAME SELECT {run_id:d} AS run_id, {literal(as_of)} AS as_of, * FROM new_rows")
    con.unregister("new_rows")
