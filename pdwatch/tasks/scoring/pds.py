"""Scores a month's firms with each version in force, and accounts for those that get no PD."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pdwatch.data.booked import MarketPds
from pdwatch.data.column_arrays import labelled, labels_of, stack_labels
from pdwatch.data.pd_history import marks_of
from pdwatch.data.statements import price_index_near
from pdwatch.models.arrays import Bools, Floats, Ints
from pdwatch.models.factors import FactorHistory, Factors
from pdwatch.models.flags import distinct_flags
from pdwatch.models.lookup import is_among, places_of
from pdwatch.models.protocol import Model, Scores
from pdwatch.models.queries import Query
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import Version
from pdwatch.tasks.scoring.booked_pds import Pds, booked_pds, with_primary
from pdwatch.tasks.scoring.distances import IN_DEFAULT, Distances, statement_problems
from pdwatch.tasks.scoring.month_inputs import Accounts, MonthInputs
from pdwatch.validation.findings import Scorer

__all__ = [
    "Answers",
    "Pds",
    "Scored",
    "interim_pds",
    "merged",
    "model_inputs",
    "outside_pds",
    "pd_rows",
    "score_firms",
    "score_version",
    "selected_by",
]

_FIRMS_AT_ONCE = 65_000
"""A model passes over its inputs many times, which is quickest in the processor's cache."""


@dataclass(frozen=True)
class Answers:
    """One version's PDs, and the `reason` for each firm that it is meant for and could not score."""

    pds: Pds
    unscored: pd.DataFrame


@dataclass(frozen=True)
class Scored:
    by_scorer: Pds
    booked: pd.DataFrame
    unscored: pd.DataFrame
    candidates: Pds
    replaced: Pds
    """This month's PDs by the versions that scored last month, to tell a new model's effect from the rest."""
    carried: Pds = field(default_factory=dict)
    """The last market PDs that are booked for firms that lost their price. No backtest sees them."""
    lost_prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The last market PD of every such firm, whether or not its next best PD is worse."""
    market_pds: MarketPds = field(default_factory=dict)
    """For the next month's `BookedMonth`."""
    queries: list[Query] = field(default_factory=list)
    history: FactorHistory = field(default_factory=FactorHistory)
    """What the month's factors were built from, to tell a handover of factors from the cycle's own move."""
    interim: Pds = field(default_factory=dict)
    """The PDs that newer interim accounts would give. They are not published."""
    overridden: pd.DataFrame | None = None
    """The rows of the table `overridden`, if an override is booked. `by_scorer` has the models' PDs all the same."""

    @property
    def firms(self) -> Ints:
        """Return the firms that have a PD."""
        return np.asarray(self.booked.index)


def score_firms(inputs: MonthInputs, distances: Distances, factors: Factors) -> Scored:
    """Return every PD of the month, with the one to book for each firm."""

    def pds_of(versions: list[Version]) -> Pds:
        return merged([score_version(inputs, version, distances, factors) for version in versions])

    answers = [score_version(inputs, version, distances, factors) for version in inputs.versions]
    pds = with_primary(inputs, merged(answers) | outside_pds(inputs), inputs.versions)
    booked, candidates, replaced = booked_pds(pds), pds_of(inputs.candidates), pds_of(inputs.replaced)
    return Scored(
        pds,
        booked,
        _unscored(inputs.firms, booked, answers),
        candidates,
        replaced,
        interim=interim_pds(inputs, factors),
        history=factors.history,
    )


def _unscored(firms: pd.DataFrame, booked: pd.DataFrame, answers: list[Answers]) -> pd.DataFrame:
    """Return the rows of the table `unscored`: each model's, and one for each borrower that no model answered for."""
    parts = [{name: column.values for name, column in answer.unscored.items()} for answer in answers]
    answered = np.concatenate([booked.index, *(part["firm"] for part in parts)])
    overlooked = firms["in_book"].to_numpy() & ~is_among(firms.index, answered)
    is_performing = ~firms["in_default"].to_numpy()[overlooked]
    reason = labelled(is_performing.astype(np.int8), [IN_DEFAULT, "no model covers it"])
    no_model = labelled(np.full(len(reason), -1, np.int8), [])
    parts.append({"firm": firms.index[overlooked], "model": no_model, "reason": reason})
    texts = {name: stack_labels([part[name] for part in parts]) for name in ("model", "reason")}
    return pd.DataFrame({"firm": np.concatenate([part["firm"] for part in parts])} | texts, copy=False)


def interim_pds(inputs: MonthInputs, factors: Factors) -> Pds:
    """Return the PDs that each firm's newer interim accounts would give, annualised, each with their `period_end`."""
    if inputs.interims.empty:
        return {}
    on_interims, ends = replace(inputs, statements=inputs.interims), inputs.interims["period_end"]
    versions = [version for version in inputs.versions if not read_model(version.document).reads_distances]
    pds = merged([score_version(on_interims, version, None, factors) for version in versions])
    return {scorer: rows.assign(period_end=ends.reindex(rows["firm"]).to_numpy()) for scorer, rows in pds.items()}


def merged(answers: list[Answers]) -> Pds:
    return {scorer: rows for answer in answers for scorer, rows in answer.pds.items()}


def score_version(inputs: MonthInputs, version: Version, distances: Distances | None, factors: Factors) -> Answers:
    """Return a version's PDs in each of its modes. Only a model that reads the distances needs them."""
    model = read_model(version.document)
    if model.reads_distances:
        assert distances is not None
        firms, flags = distances.firms, {name: holds.to_numpy() for name, holds in distances.flags.items()}
        problems, wanted = firms["reason"].to_numpy(), np.ones(len(firms), dtype=bool)
    else:
        # To score the few firms outside the book, and drop their PDs, costs less than a copy of the others' accounts.
        firms = selected_by(model, inputs, inputs.statements)
        wanted = firms["in_book"].to_numpy(bool)
        flags = {"annualised": firms["short_period"].to_numpy(bool, na_value=False)}
        flags["newer_interim"] = firms["newer_interim"].to_numpy(bool, na_value=False)
        problems = statement_problems(firms)
        problems[firms["in_default"].to_numpy()] = IN_DEFAULT
        problems[~wanted] = "not in the book"

    flags["misscaled_statement"] = is_among(firms.index, [query.firm for query in inputs.statement_queries])
    parts = [
        model.score_month(firms.iloc[first : first + _FIRMS_AT_ONCE], factors, inputs.settings.market)
        for first in range(0, len(firms) or 1, _FIRMS_AT_ONCE)
    ]
    by_mode = {mode: Scores.stacked([part.pop(mode) for part in parts]) for mode in model.modes}
    by_mode = {mode: scores.qualified(problems, flags) for mode, scores in by_mode.items()}
    marks, pds = {"starter": version.starter, "hindsight": version.is_hindsight(inputs.as_of)}, {}
    for mode, scores in by_mode.items():
        scorer = Scorer(version.model, version.version, mode, version.starter)
        if len(
            rows := pd_rows(inputs, scorer, firms.index, scores, model.with_margin(scores.pd_1y, scores.pd_5y), marks)
        ):
            pds[scorer] = rows
    left = np.flatnonzero(np.isnan(by_mode[model.modes[0]].pd_1y) & wanted)
    code, reasons = pd.factorize(by_mode[model.modes[0]].reason[left], sort=True)
    left, code = left[code >= 0], code[code >= 0]
    unscored = {
        "firm": firms.index.to_numpy()[left],
        "model": labelled(np.zeros(len(left), np.int8), [version.model]),
        "reason": labelled(code, reasons),
    }
    return Answers(pds, pd.DataFrame(unscored, copy=False))


def model_inputs(inputs: MonthInputs, model: Model) -> pd.DataFrame:
    """Return the firms of the book that the model's spec selects, with all that it reads."""
    return selected_by(model, inputs, inputs.statements[inputs.statements["in_book"].to_numpy()])


def selected_by(model: Model, inputs: Accounts, firms: pd.DataFrame) -> pd.DataFrame:
    """Return those of these rows of the month's statements that the model's spec selects, with all that it reads."""
    holdings = inputs.holdings
    added: dict[str, object] = {"base_cpi": price_index_near(inputs.price_index, model.price_base_date)[1]}
    for name in model.portfolios:
        held = holdings.loc[(holdings["portfolio"] == name) & holdings["ead"].notna(), "firm"]
        added[f"portfolio:{name}"] = firms.index.isin(held)
    firms = firms.assign(**added)
    return firms if model.selects_all else firms[model.selects(firms)]


def outside_pds(inputs: MonthInputs) -> Pds:
    """Return each outside model's PDs for the performing firms of the book."""
    pds = {}
    for model, rows in inputs.outside_scores.groupby("model") if len(inputs.outside_scores) else ():
        performing = inputs.firms.index[inputs.firms["in_book"] & ~inputs.firms["in_default"]]
        if len(rows := rows.loc[performing[performing.isin(rows.index)]]):
            scorer, both = Scorer(str(model), None, "outside"), (rows["pd_1y"].to_numpy(), rows["pd_5y"].to_numpy())
            scores = Scores(*both, np.full(len(rows), None), {"carried": rows["carried"].to_numpy()})
            frame = pd_rows(inputs, scorer, rows.index, scores, both, {})
            version, grade = (rows[name].astype("str").array for name in ("outside_version", "grade"))
            # The bank's own grade stands in place of the one that its one-year PD implies.
            graded = {name: frame[name].astype("str").where(grade.isna(), grade) for name in ("rating", "rating_1y")}
            pds[scorer] = frame.assign(outside_version=version, **graded)
    return pds


def pd_rows(
    inputs: MonthInputs,
    scorer: Scorer,
    firms: pd.Index,
    scores: Scores,
    with_margin: tuple[Floats, Floats],
    marks: dict[str, bool],
) -> pd.DataFrame:
    """Return the rows of the table `pds` for the firms that have a PD. Texts that repeat are categories."""
    kept = np.flatnonzero(~np.isnan(scores.pd_1y))
    pd_1y, pd_5y = (pds[kept] for pds in with_margin)
    flags: dict[str, Bools | bool] = {name: holds[kept] for name, holds in scores.flags.items()}
    flags |= marks | {"margin": pd_1y > scores.pd_1y[kept]}
    place, scale = places_of(firms, inputs.firms.index)[kept], inputs.settings.ratings.scale
    in_book, (texts, position) = inputs.firms["in_book"].to_numpy()[place], distinct_flags(flags, len(kept))
    worded, version = labelled(position, texts), np.full(len(kept), scorer.version or 0, np.int32)
    notches = scale.notches_by_horizon(pd_1y, pd_5y)
    ratings = {column: labelled(places, scale.names) for column, places in notches.items()}
    columns = {
        "firm": firms[kept].to_numpy(np.int32),
        "model": labelled(np.zeros(len(kept), np.int8), [scorer.model]),
        "version": pd.arrays.IntegerArray(version, version == 0),
        "mode": labelled(np.zeros(len(kept), np.int8), [scorer.mode]),
        "pd_1y": pd_1y,
        "pd_5y": pd_5y,
        "rating": ratings[f"rating_{scale.years}y"],
        "is_primary": np.zeros(len(kept), dtype=bool),
        "flags": worded,
        "sector": labels_of(inputs.firms["sector"]).take(place),
        "in_book": in_book,
        "margin_1y": pd_1y - scores.pd_1y[kept],
        "margin_5y": pd_5y - scores.pd_5y[kept],
        "risk": scores.risk[kept],
        "marks": marks_of(worded, in_book),
    }
    return pd.DataFrame(columns | ratings, copy=False)
