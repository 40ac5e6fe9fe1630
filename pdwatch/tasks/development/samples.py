"""The development sample: the rows that a model is fitted on, from what was known by a cut-off."""

import logging
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.events import default_days
from pdwatch.data.samples import statement_sample, with_next_defaults
from pdwatch.data.warehouse import reading
from pdwatch.errors import InputError
from pdwatch.models.factors import FactorHistory, Factors
from pdwatch.models.kinds import KINDS
from pdwatch.models.modes import UNADJUSTED
from pdwatch.models.specs import Spec
from pdwatch.months import add_months, month_end, month_range
from pdwatch.registry.documents import Model, read_model
from pdwatch.registry.versions import now_in_force
from pdwatch.tasks.development.fit_requests import Recipe
from pdwatch.tasks.scoring.distances import solve_distances
from pdwatch.tasks.scoring.factors import MapFunction, read_factor_history
from pdwatch.tasks.scoring.month_inputs import MonthInputs, read_months
from pdwatch.tasks.scoring.pds import score_version
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.wording import counted

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DevelopmentSample:
    rows: pd.DataFrame
    known_by: date
    through: date | None
    """The month through which defaults are complete. None where no default is known."""
    maturity: str
    """How that month was chosen, in a sentence."""
    since: date | None = None
    """The first day from which a year's outcome can be read from the defaults."""
    is_start_stated: bool = False
    """Whether the user has said from when the defaults are complete. Otherwise `since` goes by the first default."""

    def cutoff(self, recipe: Recipe) -> date:
        """Return the last day whose knowledge the final model uses."""
        if self.through and not recipe.learns_from_ratings:
            return self.through
        latest: date = self.rows[["known_on", *self.rows.filter(["rating_known_on"])]].max().max().date()
        return min(self.known_by, add_months(latest, 0))

    def latest_cohorts(self, kind: type[Model]) -> list[date]:
        """Return the twelve latest months that are mature, and that the data reaches."""
        if self.through is None:
            return []
        days = self.rows["known_on"]
        begins, ends = month_end(max(days.min().date(), self.since or date.min)), month_end(days.max().date())
        # A statement goes on being scored for a year, and a distance only in its own month.
        last = min(add_months(self.through, -12), add_months(ends, 0 if kind.reads_distances else 11))
        return month_range(max(begins, add_months(last, -11)), last)


def read_development_sample(snapshot: Snapshot, recipe: Recipe, map_jobs: MapFunction = map) -> DevelopmentSample:
    """Read the rows for a recipe, or refuse one that needs defaults where none is known."""
    request = recipe.request
    known_by = min(request.until or date.max, add_months(date.today(), -1))
    through, maturity = snapshot.complete_through(known_by, of_the_book=not recipe.kind.tested_on_all_listed())
    if request.cause:  # a run goes by its own month
        through = snapshot.outcomes_through(known_by)
    if through is None and not (recipe.learns_from_ratings or (request.made_as == "level" and request.target_1y)):
        raise InputError(f"{maturity} With no defaults to fit on, use the shadow rating model: `pdwatch fit shadow`.")
    log.info("Reading the sample")
    source = read_model(recipe.parent.document) if recipe.parent else recipe.spec
    rows = read_rows(snapshot, source, known_by, map_jobs)
    return _sample(snapshot, recipe.kind, rows, known_by, through, maturity)


def read_test_sample(snapshot: Snapshot, model: Model, known_by: date) -> DevelopmentSample:
    """Read the rows on which a finished model is tested. With no defaults or none of its inputs, none is mature."""
    through, maturity = snapshot.complete_through(of_the_book=not model.tested_on_all_listed())
    if through is not None:
        try:
            return _sample(snapshot, type(model), read_rows(snapshot, model, known_by), known_by, through, maturity)
        except InputError as lack:
            maturity = str(lack)
    return DevelopmentSample(pd.DataFrame(), known_by, None, maturity)


def _sample(
    snapshot: Snapshot, kind: type[Model], rows: pd.DataFrame, known_by: date, through: date | None, maturity: str
) -> DevelopmentSample:
    """Return the sample, in which rows from before the records of defaults have no outcome, and say so."""
    stated = snapshot.defaults_from
    with snapshot.known_at(known_by) as known:
        days = default_days(known, of_the_book=not kind.tested_on_all_listed())
    if stated:
        since, why = add_months(stated, -1), f"the defaults are complete only from {stated:%Y-%m}."
    elif len(days):
        since = (days.min() - pd.DateOffset(years=1)).date()
        why = (
            f"their year ended before the first default, of {days.min():%Y-%m}. "
            "If the list is complete from earlier, say so with load --defaults-from."
        )
    else:
        return DevelopmentSample(rows, known_by, through, maturity)
    rows = with_unrecorded(rows, since)
    if count := int(rows["unrecorded"].sum()):
        maturity += f" No outcome is counted for {counted(count, 'row')}, since {why}"
    return DevelopmentSample(rows, known_by, through, maturity, since, stated is not None)


def with_unrecorded(rows: pd.DataFrame, since: date | None) -> pd.DataFrame:
    """Mark the rows whose defaults, if they had any, would not be on record."""
    return rows.assign(unrecorded=rows["known_on"] < pd.Timestamp(since)) if since else rows


def read_rows(snapshot: Snapshot, source: Spec | Model, known_by: date, map_jobs: MapFunction = map) -> pd.DataFrame:
    """Return the rows that a spec, or a fitted model with its own price base, reads. The caller holds the lock."""
    history = read_factor_history(snapshot, known_by, keep=True, map_months=map_jobs)
    spec, price_base = (source.spec, source.price_base_date) if isinstance(source, Model) else (source, None)
    if KINDS[spec.kind].reads_distances:
        return _market_sample(snapshot, history, known_by)
    with snapshot.known_at(known_by) as known:
        sample = statement_sample(known, spec, snapshot.settings, price_base)
    if sample.empty:
        raise InputError(f"No twelve-month statement of a firm in the book was known by {known_by:%Y-%m}. Load some.")
    z = np.full((2, len(sample)), np.nan)
    if history.months or history.supplied.series:
        for period, rows in sample.groupby(sample["known_on"].dt.to_period("M")).indices.items():
            factors, firms = history.at(period.end_time.date()), sample.iloc[rows]
            z[:, rows] = [factors.for_firms(firms, by_sector=by_sector)[0] for by_sector in (True, False)]
    return sample.assign(z=z[0], region_z=z[1])


def _market_sample(snapshot: Snapshot, history: FactorHistory, known_by: date) -> pd.DataFrame:
    """Return every listed firm at every month's end, beside its statement-only PD from the models in force."""
    months = [month for month in history.months if month <= add_months(known_by, -12)]
    if not months:
        raise InputError("No month with distances to default has a year of outcomes after it. Load more prices.")
    with reading(snapshot.folder) as con:
        benchmarks = [one for one in now_in_force(con) if KINDS[one.kind].modes[0] in UNADJUSTED]
    parts = []
    for number, inputs in enumerate(read_months(snapshot, months, benchmarks), 1):
        log.info("Sample %s (%d of %d)", f"{inputs.as_of:%Y-%m}", number, len(months))
        parts.append(_listed_firms(inputs, history.at(inputs.as_of)))
    with snapshot.known_at(known_by) as known:
        bounds = {"pd_floor": snapshot.settings.market.pd_floor, "pd_cap": snapshot.settings.market.pd_cap}
        return with_next_defaults(known, pd.concat(parts, ignore_index=True).assign(**bounds))


def _listed_firms(inputs: MonthInputs, factors: Factors) -> pd.DataFrame:
    distances = solve_distances(inputs.market)
    firms = distances.firms.loc[~np.isnan(distances.for_factors), ["dd", "sector"]]
    pds = pd.Series(np.nan, index=firms.index)
    for version in sorted(inputs.versions, key=lambda version: version.starter):
        for scorer, rows in score_version(inputs, version, None, factors).pds.items():
            if scorer.mode in UNADJUSTED:
                pds = pds.fillna(rows.set_index("firm")["pd_1y"])
    assets = inputs.statements["total_assets"].astype(float).reindex(firms.index)
    return firms.assign(known_on=pd.Timestamp(inputs.as_of), total_assets=assets, statement_pd=pds).reset_index()
