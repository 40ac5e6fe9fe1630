"""Why one firm has its PD, traced back to the files and the approval behind it. Nothing is published."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.dashboards.firm import Explanation
from pdwatch.data import published
from pdwatch.data.booked import published_booked_pds
from pdwatch.data.folder import Folder
from pdwatch.data.names import find_firm, with_names
from pdwatch.data.overrides import overrides_of_run
from pdwatch.data.runs import find_run, standing_runs
from pdwatch.data.sql import is_in, literal
from pdwatch.data.warehouse import Connection, reading, records
from pdwatch.models.market.distance_to_default import default_point
from pdwatch.models.market.implied_assets import implied_assets
from pdwatch.models.market.model import MarketModel
from pdwatch.models.modes import CYCLE_ADJUSTED
from pdwatch.models.term_structure import term_structure
from pdwatch.months import add_months
from pdwatch.registry.documents import read_model
from pdwatch.registry.history import version_history
from pdwatch.registry.notices import notices
from pdwatch.registry.versions import versions_named
from pdwatch.tasks.ingestion.waiting import waiting_notices
from pdwatch.tasks.scoring.attribution import changes_since, pds_by_source
from pdwatch.tasks.scoring.distances import Distances
from pdwatch.tasks.scoring.factors import read_factor_history
from pdwatch.tasks.scoring.month_inputs import read_month
from pdwatch.tasks.scoring.pds import interim_pds, merged, model_inputs, outside_pds, score_version
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.tasks.scoring.what_if import what_if
from pdwatch.validation.findings import Row

_EARLIER = {"last month": -1, "last year": -12}


def explain(
    folder: Folder,
    firm_id: str,
    as_of: date | None = None,
    run_id: int | None = None,
    changes: Mapping[str, float] | None = None,
) -> Explanation:
    with reading(folder) as con:
        run = find_run(con, as_of, run_id)
        return _Firm(con, folder, run, find_firm(con, firm_id)["firm"], prices=bool(changes)).explain(changes or {})


class _Firm:
    """One firm in one run. Each method gives the part of the explanation that has its name.

    Only a what-if needs the firm's `prices`, since its distance to default was published.
    """

    def __init__(self, con: Connection, folder: Folder, run: Row, firm: int, *, prices: bool) -> None:
        self.con, self.run, self.run_id, self.firm = con, run, run["run_id"], firm
        self.waiting = waiting_notices(folder, run["as_of"], f"firm = {firm:d}")
        self.snapshot = Snapshot(folder, as_run=self.run_id).among(f"firm = {firm:d}")
        assert self.snapshot.run is not None
        self.versions = versions_named(con, self.snapshot.run.versions)
        self.factors = published.published_factors(con, self.run_id)
        self.pds = published.firm_pds(con, self.run_id, firm)
        [self.member] = self.rows("members", "in_book, sector") or [{"in_book": False, "sector": None}]
        runs, months = standing_runs(con), {name: add_months(run["as_of"], step) for name, step in _EARLIER.items()}
        self.earlier = {name: runs[month] for name, month in months.items() if month in runs}
        older = [version for then in self.earlier.values() for version in versions_named(con, then.versions)]
        inputs = read_month(self.snapshot, run["as_of"], list(dict.fromkeys([*self.versions, *older])), prices=prices)
        # Whether it is in the book depends on the other firms, which are not read here.
        placed = {
            name: getattr(inputs, name).assign(in_book=self.member["in_book"]) for name in ("firms", "statements")
        }
        self.inputs = replace(inputs, **placed)

    def rows(self, table: str, columns: str) -> list[Row]:
        return published.firm_rows(self.con, table, columns, self.run_id, self.firm)

    def explain(self, changes: Mapping[str, float]) -> Explanation:
        [named] = with_names(self.snapshot.folder, pd.DataFrame({"firm": [self.firm]})).to_dict("records")
        scoring = [one for one in self.versions if any(row["model"] == one.model for row in self.pds)]
        outside_the_book = [] if self.pds else [{"model": None, "reason": "not in the book"}]
        return Explanation(
            firm_id=named["firm_id"],
            name=named["name"] if isinstance(named["name"], str) else None,
            sector=self.member["sector"],
            as_of=self.inputs.as_of,
            run=self.run,
            pds=self.rated(self.pds),
            unscored=self.rows("unscored", "model, reason") or outside_the_book,
            history=self.rated(published.firm_pd_history(self.con, self.firm, self.inputs.as_of)),
            term_structure=self.term_structure(),
            variables=self.variables(),
            changes=self.changes(),
            assets=self.assets(),
            models=self.models(),
            statement=self.statement(),
            batches=self.batches(),
            what_if=self.rated(
                what_if(self.snapshot, self.inputs, self.versions, self.factors, changes) if changes else []
            ),
            interim=self.interim(),
            notices=[*notices(self.con, scoring), *self.waiting],
            data_queries=self.rows("data_queries", "date, table_name, problem, treatment, flag"),
            override=next(iter(overrides_of_run(self.con, self.run_id, f"firm = {self.firm:d}")), None),
            exposures=self.exposures(),
            call=next(iter(self.rows("calls", "rank, since, reasons")), None),
            market=self.market(),
        )

    def rated(self, rows: list[Row]) -> list[Row]:
        """Add the implied ratings at both horizons on this run's scale, since older months did not store them.

        An outside score keeps its stored `rating_1y`, which may be the bank's own grade.
        """
        pds = (np.array([row.get(name) for row in rows], dtype=float) for name in ("pd_1y", "pd_5y"))
        ratings = self.inputs.settings.ratings.scale.ratings_by_horizon(*pds)
        return [
            row | {name: row.get(name) or grades[place] for name, grades in ratings.items()}
            for place, row in enumerate(rows)
        ]

    def exposures(self) -> list[Row]:
        pd_1y = self.pds[0]["pd_1y"] if self.pds else None
        return [
            {name: row[name] for name in ("portfolio", "ead", "lgd")}
            | {"expected_loss": None if pd_1y is None else row["at_risk"] * pd_1y}
            for row in self.rows("holdings", "portfolio, ead, at_risk, at_risk / nullif(ead, 0) AS lgd")
            if row["ead"] is not None
        ]

    def market(self) -> list[Row]:
        runs = {"now": self.run_id} | {since: then.run_id for since, then in self.earlier.items()}
        found = {when: published.firm_among_listed(self.con, run_id, self.firm) for when, run_id in runs.items()}
        return [{"when": when} | row for when, rows in found.items() for row in rows] if found["now"] else []

    def term_structure(self) -> list[Row]:
        if not self.pds or self.pds[0]["pd_5y"] is None or not 0 < self.pds[0]["pd_1y"] <= self.pds[0]["pd_5y"] < 1:
            return []
        curve = vars(term_structure(self.pds[0]["pd_1y"], self.pds[0]["pd_5y"]))
        return [{"year": year + 1} | {name: float(pds[year]) for name, pds in curve.items()} for year in range(5)]

    def interim(self) -> list[Row]:
        would_be = interim_pds(replace(self.inputs, versions=self.versions), self.factors)
        found = {(scorer.model, scorer.mode): rows.iloc[0] for scorer, rows in would_be.items()}
        return [
            {name: row[name] for name in ("model", "version", "mode")}
            | {"period_end": new["period_end"].date(), "pd_1y": float(new["pd_1y"]), "annual_pd_1y": row["pd_1y"]}
            for row in self.pds
            if (new := found.get((row["model"], row["mode"]))) is not None
        ]

    def variables(self) -> list[Row]:
        rows = []
        for version in self.versions:
            model = read_model(version.document)
            if len(firm := model_inputs(self.inputs, model).dropna(subset="recent")) and (
                drivers := model.explain(firm)
            ):
                table = pd.DataFrame(map(vars, drivers))
                if any(row["model"] == version.model for row in self.pds) or table["missing"].any():
                    rows += _rows(table.assign(model=version.model))
        return rows

    def changes(self) -> list[Row]:
        if not self.pds:
            return []
        solved = pd.DataFrame(self.rows("distances", "firm, dd"), columns=["firm", "dd"]).set_index("firm")
        distances = Distances(solved.astype(float).assign(reason=None), pd.DataFrame(index=solved.index), [])
        answers = [score_version(self.inputs, version, distances, self.factors) for version in self.inputs.versions]
        rescored = merged(answers) | outside_pds(self.inputs)
        now, rows = published_booked_pds(self.con, self.run_id, self.firm), []
        for since, then in self.earlier.items():
            if len(earlier := published_booked_pds(self.con, then.run_id, self.firm)):
                changes = changes_since(earlier, now, rescored)
                if changes["handover"].any():
                    history = read_factor_history(Snapshot(self.snapshot.folder, as_run=self.run_id), self.inputs.as_of)
                    changes = changes_since(earlier, now, rescored, pds_by_source(self.inputs, history))
                rows += _rows(changes.assign(since=since, as_of=then.as_of))
        return rows

    def assets(self) -> Row | None:
        for solved in self.rows("distances", "equity_value, default_point, asset_value, asset_vol, dd"):
            return solved | {"basis": "solved from its share price"}
        models = (read_model(version.document) for version in self.versions)
        market = next((model for model in models if isinstance(model, MarketModel)), None)
        if not self.pds or market is None:
            return None
        sheet = self.statement() or {}
        total, current, assets = (
            float(sheet.get(name, np.nan)) for name in ("total_liabilities", "current_liabilities", "total_assets")
        )
        point, rate = float(default_point(total, current)), self.inputs.market.rate
        implied = implied_assets(
            market,
            self.pds[0]["pd_1y"],
            default_point=point,
            rate=np.nan if rate is None or self.inputs.market.rate_is_assumed else rate,
            sector=self.member["sector"],
            total_assets=assets,
            listed=published.listed_peers(self.con, self.run_id),
        )
        if implied.reason:
            return {"basis": f"not available: {implied.reason}"}
        peers = f"{implied.peers} listed firms of its size" + (" and sector" if implied.same_sector else "")
        figures = {
            "default_point": point,
            "asset_value": implied.asset_value,
            "asset_vol": implied.asset_vol,
            "dd": implied.dd,
        }
        return figures | {"basis": f"implied by its PD, with the volatility of {peers}"}

    def models(self) -> list[Row]:
        """Return each version that scored it, with its approval, and the cycle index and sensitivity that it used."""
        history, rows = {(row["model"], row["version"]): row for row in version_history(self.con)}, []
        for version in self.versions:
            modes = {row["mode"] for row in self.pds if row["model"] == version.model}
            if not modes:
                continue
            row = {
                name: history[version.model, version.version][name]
                for name in ("model", "version", "made_as", "proposed_by", "approved_by", "fitted_on", "sha256")
            }
            if modes & set(CYCLE_ADJUSTED):
                row |= read_model(version.document).cycle_terms(self.inputs.firms, self.factors)
            rows.append(row)
        return rows

    def statement(self) -> Row | None:
        """Return the statement that was scored, as loaded, with the items that follow from others."""
        used = self.inputs.statements.dropna(subset="recent")
        if used.empty:
            return None
        query = f"""SELECT * EXCLUDE (firm, as_of, digest, available_on) FROM known_statements
            WHERE period_end = {literal(used["period_end"].iloc[0].date())} ORDER BY months = 12 DESC, months DESC"""
        with self.snapshot.known_at(self.inputs.as_of) as known:
            row = records(known.con, known.expand(query))[0]
        return {name: value for name, value in (row | row["other"]).items() if value is not None and name != "other"}

    def batches(self) -> list[Row]:
        """Return the files that hold the firm's rows that the month could use, and the macro series."""
        year = literal(add_months(self.inputs.as_of, -12))
        used = [int(batch) for batch in self.inputs.statements[["batch_id", "previous_batch_id"]].stack().dropna()]
        with self.snapshot.known_at(self.inputs.as_of) as known:
            found = known.frame(
                f"""SELECT batch_id FROM known_firms UNION SELECT batch_id FROM known_exposures
                UNION SELECT batch_id FROM known_defaults UNION SELECT batch_id FROM known_prices WHERE date > {year}
                UNION SELECT arg_max(batch_id, date) FROM known_scores GROUP BY model
                UNION SELECT arg_max(batch_id, period_end) FROM known_statements
                UNION SELECT batch_id FROM known_macro WHERE series IN ('risk_free', 'cpi')"""
            )
        wanted = is_in("batch_id", [*used, *map(int, found["batch_id"].dropna())])
        return records(
            self.con, f"SELECT batch_id, table_name, file, sha256, loaded_at, loaded_by FROM batches WHERE {wanted}"
        )


def _rows(frame: pd.DataFrame) -> list[Row]:
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))
