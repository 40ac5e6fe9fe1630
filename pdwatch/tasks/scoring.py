"""Scores a month's firms with each version in force, and accounts for those that get no PD."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdwatch.data.known import Known
from pdwatch.data.results import RESULTS
from pdwatch.data.statements import price_index, scoring_statements
from pdwatch.models.arrays import Bools, Floats
from pdwatch.models.document import Scores
from pdwatch.models.factors import Factors
from pdwatch.models.flags import join_flags
from pdwatch.models.market import MarketModel
from pdwatch.models.ratings import implied_rating
from pdwatch.models.shadow import ShadowModel
from pdwatch.models.statement import StatementModel
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import Version
from pdwatch.tasks.distances import IN_DEFAULT, NO_STATEMENT, OLD_STATEMENT, Distances
from pdwatch.tasks.month import Month


@dataclass(frozen=True)
class Scored:
    pds: pd.DataFrame
    unscored: pd.DataFrame


def score_firms(month: Month, distances: Distances, factors: Factors) -> Scored:
    book = month.firms[month.firms["in_book"]]
    answers = []
    with month.snapshot.known_at(month.as_of) as known:
        models = [(version, read_model(version.document)) for version in month.versions]
        items = {item for _, model in models if not isinstance(model, MarketModel) for item in model.items}
        statements = book.join(scoring_statements(known, items))
        for version, model in models:
            if isinstance(model, MarketModel):
                answers.append(_market_pds(month, version, model, distances))
            else:
                answers += _statement_pds(known, version, model, statements, factors)
        answers.append(_outside_pds(known, book))
    rows = pd.concat([answer for answer in answers if len(answer)] or answers).reset_index()
    pds = rows[rows["reason"].isna()].join(month.firms[["sector", "in_book", "under_offer"]], on="firm")
    pds = pds.reindex(columns=list({*pds.columns, *RESULTS["pds"].names})).astype({"version": "Int32"})
    pds["rating"] = implied_rating(pds["pd_5y"].to_numpy(float))
    pds["is_primary"] = _primary(pds, month.settings.portfolio.primary_order)
    unscored = rows.loc[rows["reason"].notna(), ["firm", "model", "reason"]]
    overlooked = pd.DataFrame({"firm": book.index.difference(rows["firm"]), "reason": "no model covers it"})
    return Scored(pds, pd.concat([unscored, overlooked]))


def _answers(
    version: Version, mode: str, firms: pd.Index, scores: Scores, hindsight: bool, risk: Floats | None = None
) -> pd.DataFrame:
    flags: dict[str, Bools | bool] = {**scores.flags, "starter": version.starter, "hindsight": hindsight}
    return pd.DataFrame(
        {
            "model": version.model,
            "version": version.version,
            "mode": mode,
            "pd_1y": scores.pd_1y,
            "pd_5y": scores.pd_5y,
            "risk": np.nan if risk is None else risk,
            "flags": join_flags(flags, len(firms)),
            "reason": scores.reason,
        },
        index=firms,
    )


def _market_pds(month: Month, version: Version, model: MarketModel, distances: Distances) -> pd.DataFrame:
    dd, bounds = distances.firms["dd"].to_numpy(), month.settings.market
    scores = model.score(dd, floor=bounds.pd_floor, cap=bounds.pd_cap)
    flags = scores.flags | {name: distances.flags[name].to_numpy() for name in distances.flags}
    scores = replace(scores, reason=distances.firms["reason"].to_numpy(), flags=flags)
    # The bounds tie many PDs, so firms rank by their distance instead.
    return _answers(version, "market", distances.firms.index, scores, version.is_hindsight(month.as_of), -dd)


def _statement_pds(
    known: Known, version: Version, model: StatementModel | ShadowModel, firms: pd.DataFrame, factors: Factors
) -> list[pd.DataFrame]:
    if isinstance(model, StatementModel):
        firms = firms.assign(base_cpi=price_index(known, model.price_base))
    scores = model.score(firms)
    recent = firms["recent"].astype("boolean")
    reason = np.select(
        [firms["in_default"].to_numpy(), recent.isna().to_numpy(), ~recent.to_numpy(bool, na_value=True)],
        np.array([IN_DEFAULT, NO_STATEMENT, OLD_STATEMENT], dtype=object).tolist(),
        scores.reason,
    )
    annualised = firms["short_period"].astype("boolean").to_numpy(bool, na_value=False)
    scores = replace(scores, reason=reason, flags=scores.flags | {"annualised": annualised})
    hindsight = version.is_hindsight(known.as_of)
    if isinstance(model, ShadowModel):
        return [_answers(version, "shadow", firms.index, scores, hindsight)]
    z, factor_flags = factors.for_firms(firms, by_sector=model.factor == "sector")
    adjusted = Scores(*model.adjust(scores.pd_1y, scores.pd_5y, z), reason, scores.flags | factor_flags)
    cca = _answers(version, "cca", firms.index, adjusted, hindsight)
    return [_answers(version, "fso", firms.index, scores, hindsight), cca[pd.isna(reason) & np.isfinite(z)]]


def _outside_pds(known: Known, book: pd.DataFrame) -> pd.DataFrame:
    """Each outside model's latest score for each firm, among those that became known in the month."""
    scores = known.frame(
        """SELECT firm, model, version AS outside_version, pd_1y, pd_5y FROM known_scores
        WHERE date >= (SELECT min(date) FROM $scores WHERE last_day(known_on) = $as_of)
        QUALIFY date = max(date) OVER (PARTITION BY model, firm) AND last_day(known_on) = $as_of"""
    ).set_index("firm")
    performing = scores.index.isin(book.index[~book["in_default"]])
    return scores[performing].assign(mode="outside", flags="", reason=None)


def _primary(pds: pd.DataFrame, order: list[str]) -> pd.Series:
    rank = pds["mode"].map({mode: place for place, mode in enumerate(order)})
    # Under a buyout offer the share price says nothing about default, so any other PD is better.
    rank = rank.mask(pds["under_offer"] & (pds["mode"] == "market"), len(order))
    ranked = pds[["firm", "model"]].assign(rank=rank).sort_values(["rank", "model"])
    return ~ranked["firm"].duplicated()
