"""A review's cohorts straight from the table of scores, and what it says about their flags and grades."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pdwatch.data.pd_history import PdHistory, marks_of
from pdwatch.validation.cohorts import NO_DEFAULT_DATES, NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import Scorer
from pdwatch.validation.outcomes import Outcomes
from pdwatch.validation.rating_records import LEAST_KNOWN, RatingRecords
from pdwatch.validation.stacking import FIRM_COLUMNS
from pdwatch.wording import counted

DESCRIBING_FIRMS = ("firms", "statements", "exposures", "ratings", "cds")
"""The tables that say who is in the book, or how to cut it. Without them, a month has only its scores to read."""


def with_scores(pds: PdHistory, records: Mapping[str, RatingRecords], months: Sequence[int], carry: int) -> PdHistory:
    """Return the history with each outside model's scores in these months. An obligor is in the book from its first
    score to its last."""
    rows = {model: _scores(own, carry) for model, own in records.items()}
    if not rows:
        return pds
    rows = {model: own.iloc[pds.stored.order(own["firm"].to_numpy())] for model, own in rows.items()}
    spans = pd.concat(rows.values()).groupby("firm")["month"].agg(["min", "max"])
    by_month = {model: own.groupby("month").indices for model, own in rows.items()}
    for month in months:
        scored = {
            Scorer(model, None, "outside"): _as_pds(own.iloc[by_month[model][month]])
            for model, own in rows.items()
            if month in by_month[model]
        }
        if scored:
            firms = np.unique(np.concatenate([own["firm"] for own in scored.values()]))
            book = spans.index[(spans["min"] <= month) & (month <= spans["max"])].to_numpy()
            pds = pds.with_month(month, scored, _undescribed(firms), book=book)
    return pds


def _scores(records: RatingRecords, carry: int) -> pd.DataFrame:
    """Return a row for each month in which a score stood: its own, and those to which it is carried."""
    rows = pd.DataFrame({name: records[name] for name in ("firm", "month", "pd_1y", "pd_5y")})
    lasts = (rows.groupby("firm")["month"].shift(-1) - rows["month"]).fillna(np.inf)
    return pd.concat(rows[lasts > age].assign(month=rows["month"] + age) for age in range(carry + 1))


def _as_pds(rows: pd.DataFrame) -> pd.DataFrame:
    [marks] = marks_of(pd.Categorical([""]), np.ones(1, dtype=bool))
    return rows.assign(risk=rows["pd_1y"], marks=marks, in_book=True, margin_1y=0.0, margin_5y=0.0)


def _undescribed(firms: np.ndarray) -> pd.DataFrame:
    known = {"firm": firms, "in_book": True, "sector": "Unassigned", "region": "all", "portfolio": "all"}
    return pd.DataFrame(dict.fromkeys(FIRM_COLUMNS, np.nan) | known)


def flag_notes(cohorts: Cohorts, dated: Outcomes, dated_through: int) -> Iterator[str]:
    """Say how these cohorts' default flags were used, and how they compare with the table of defaults."""
    if cohorts.through == NO_DEFAULTS:
        yield "Too few default flags are filled in, so no cohort is mature."
    else:
        yield f"Outcomes are the default flags of the scores. {NO_DEFAULT_DATES}"
    if unknown := int(np.count_nonzero(~cohorts["outcome_known"])):
        yield (
            f"The outcome is not yet known for {counted(unknown, 'observation')}, which the backtests leave out. That "
            "is so where a flag is empty or under twelve months old, where a score is carried, and for a whole cohort "
            f"in which under {LEAST_KNOWN:.0%} of the flags, or only the defaults, are filled in."
        )
    tested = cohorts.where(np.isin(cohorts["month"], cohorts.mature().months))
    if (known := int(np.count_nonzero(tested["outcome_known"]))) < len(tested):
        defaults = int(np.count_nonzero(tested.defaulted(YEAR)))
        yield (
            f"In the cohorts that are tested, the default rate is {defaults / known:.2%}. It would be "
            f"{defaults / len(tested):.2%} if every unknown outcome among them were a survival."
        )
    if len(dated):
        both = cohorts.mature().between(NO_DEFAULTS, dated_through - YEAR)
        differ = np.count_nonzero((dated.after(both["month"], both["firm"]).wait <= YEAR) != both.defaulted(YEAR))
        yield (
            "The table of defaults only takes out obligors that were already in default. It differs from the flags "
            f"in {differ:,} of the {len(both):,} observations that both cover."
        )


def grade_notes(records: RatingRecords) -> Iterator[str]:
    """Say where the model's grades were worked out, or could not be placed."""
    if records.model_grades_are_implied:
        yield (
            "The file has no model grades, so each model PD was given the nearest final grade, and an override is a "
            "change of grade. Load the model's grades if your scale has other boundaries."
        )
    if unranked := records.unranked_model_grades:
        yield (
            f"The model grades {', '.join(unranked)} are never a final grade and have no PD, so their rows are left "
            "out of the tests of overrides. Give ratings.master_scale in pdwatch.toml to include them."
        )
