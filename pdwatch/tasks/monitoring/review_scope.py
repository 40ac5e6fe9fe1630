"""Settles what a review covers, and gathers those cohorts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data import population
from pdwatch.data.folder import Folder
from pdwatch.data.pd_history import PdHistory
from pdwatch.data.rating_records import has_rows, known_by, read_snapshots
from pdwatch.data.warehouse import Connection, reading
from pdwatch.errors import InputError
from pdwatch.models.arrays import Bools
from pdwatch.models.modes import MODES
from pdwatch.months import add_months, month_number, numbered_month, parse_month
from pdwatch.registry.documents import read_model
from pdwatch.registry.versions import Version, all_versions, find_version
from pdwatch.tasks.monitoring.history import FittedBaselines, fitted_baselines, given_baseline
from pdwatch.tasks.monitoring.loaded_scores import DESCRIBING_FIRMS, flag_notes, grade_notes, with_scores
from pdwatch.tasks.monitoring.review_request import ReviewRequest
from pdwatch.tasks.scoring.planning import data_span
from pdwatch.tasks.scoring.rescoring import rescore_months
from pdwatch.tasks.scoring.snapshot import Seen, Snapshot
from pdwatch.validation.cohorts import NO_DEFAULTS, YEAR, Cohorts
from pdwatch.validation.findings import Scorer, main_modes
from pdwatch.validation.outcomes import Outcomes, before_the_first_default
from pdwatch.validation.rating_records import RatingRecords


@dataclass(frozen=True)
class Maturity:
    through: int
    """The month through which defaults are taken as complete."""
    said: str


@dataclass(frozen=True, eq=False)
class Scope:
    """The scorers and cohorts of one review. Months are numbers."""

    request: ReviewRequest
    snapshot: Snapshot
    pds: PdHistory
    outcomes: Outcomes
    exits: pd.Series
    maturities: Mapping[bool, Maturity]
    """By whether a model is tested on all listed firms, or only on the book."""
    versions: Mapping[tuple[str, int], Version]
    fitted: FittedBaselines
    unscored: pd.DataFrame
    """Why a rescored version gave a firm no PD in a month."""
    scorers: list[Scorer]
    everyone: list[Scorer]
    """Also those that are only compared with."""
    main: list[Scorer]
    first: int
    last: int
    records: Mapping[str, RatingRecords]
    """What outside models' files say beside their PDs, by model."""

    def maturity(self, scorer: Scorer) -> Maturity:
        """Return how far the scorer's outcomes are known: by its own default flags, or else by the defaults."""
        dated = self.maturities[MODES[scorer.mode].tested_on_all_listed]
        if (cohorts := self.unfiltered(scorer)).has_default_dates:
            return Maturity(dated.through, dated.said + self._on_early_cohorts())
        notes = flag_notes(cohorts.between(self.first, self.last), self.outcomes, dated.through)
        return Maturity(cohorts.through, " ".join(notes))

    def _on_early_cohorts(self) -> str:
        if start := self.snapshot.defaults_from:
            return f" Their records begin in {start:%Y-%m}, and no cohort whose horizon begins earlier is tested."
        if len(self.outcomes) and self.first + YEAR < (first := self.outcomes.month.min()):
            return f" {before_the_first_default(numbered_month(first))}"
        return ""

    @property
    def data_notes(self) -> list[str]:
        """Say through which month defaults are complete, and how grades were read. Name models where they differ."""
        models: dict[str, set[str]] = {}
        for scorer in self.scorers:
            models.setdefault(self.maturity(scorer).said, set()).add(scorer.model)
            for note in grade_notes(self.records[scorer.model]) if scorer.model in self.records else ():
                models.setdefault(note, set()).add(scorer.model)
        return [f"{', '.join(sorted(names))}: {said}" if len(models) > 1 else said for said, names in models.items()]

    def unfiltered(self, scorer: Scorer, *, with_defaulted: bool = False) -> Cohorts:
        through = self.maturities[MODES[scorer.mode].tested_on_all_listed].through
        return self.pds.cohorts(scorer, self.outcomes, through, self.records, with_defaulted=with_defaulted)

    def cohorts(self, scorer: Scorer) -> Cohorts:
        """Return all the scorer's cohorts, of the firms that pass the review's filters."""
        return self.unfiltered(scorer).among(self._passes) if self.request.is_filtered else self.unfiltered(scorer)

    def mature(self, scorer: Scorer) -> Cohorts:
        return self.cohorts(scorer).mature().between(self.first, self.last)

    def _passes(self, cohorts: Cohorts) -> Bools:
        limits = {"total_assets": self.request.min_assets, "sales": self.request.min_sales}
        passes = [cohorts[name] >= least for name, least in limits.items() if least]
        if self.request.sector:
            passes.append(self.request.has_sector(cohorts["sector"]))
        return np.asarray(np.logical_and.reduce(passes))


def settle_scope(folder: Folder, request: ReviewRequest, seen: Seen | None = None) -> Scope:
    """Find the PDs to review: those published, an outside model's as loaded, or a version's rescored."""
    snapshot = Snapshot(folder, seen=seen)
    with snapshot.known_at(snapshot.today) as known:
        outcomes = Outcomes(population.default_records(known, snapshot.inputs.batches), snapshot.defaults_from)
        exits, fitted = population.exits(known).set_index("firm")["month"], fitted_baselines(known.con)
        versions = {(one.model, one.version): one for one in all_versions(known.con)}
        loaded = known.frame("SELECT DISTINCT model, last_day(known_on) AS month FROM $scores")
        rescored = _version_asked(known.con, request, list(versions), set(loaded["model"]))
        described = has_rows(known, DESCRIBING_FIRMS)
        snapshots = {} if rescored else read_snapshots(known, snapshot.settings.ratings, plain_too=not described)
    records = known_by(snapshots, month_number(snapshot.today) - 1)
    pds, unscored = _gather(snapshot, request, loaded, rescored, fitted, {} if described else records)
    first, last = request.span
    everyone = pds.scorers(first, last)
    scorers = [one for one in everyone if request.model in (None, one.model)]
    if rescored:
        scorers = [one for one in scorers if (one.model, one.version) == (rescored.model, rescored.version)]
    if not scorers:
        whose = f"of {request.model} " if request.model else ""
        raise InputError(
            f"There are no PDs {whose}in those months. Publish some with `pdwatch run`, "
            "rescore with --model and --version, or load an outside model's scores."
        )
    months = [month for one in scorers for month in pds.months(one) if first <= month <= last]
    first, last = min(months), max(months)
    counted = {one: sum(rows for month, rows in pds.sizes[one].items() if first <= month <= last) for one in everyone}
    main = main_modes(counted, folder.settings.portfolio.primary_order)
    maturities = {listed: _maturity(snapshot, all_listed=listed) for listed in (False, True)}
    known_facts = outcomes, exits, maturities, versions, fitted, unscored
    return Scope(request, snapshot, pds, *known_facts, scorers, everyone, main, first, last, records)


def _maturity(snapshot: Snapshot, *, all_listed: bool) -> Maturity:
    through, said = snapshot.complete_through(of_the_book=not all_listed)
    return Maturity(month_number(through) if through else NO_DEFAULTS, said)


def _version_asked(
    con: Connection, request: ReviewRequest, versions: list[tuple[str, int]], outside: set[str]
) -> Version | None:
    model, number = request.model, request.version
    names = sorted({name for name, _ in versions} | outside)
    if model is not None and model not in names:
        raise InputError(f"There is no model {model!r}. The models are {', '.join(names)}.")
    if number is None:
        return None
    if model in outside:
        raise InputError(f"{model} is an outside model, so it can't be rescored. Leave out --version.")
    having = [name for name, version in versions if version == number]
    if model is None and len(having) != 1:
        raise InputError(f"Say with --model whose version {number} to rescore.")
    return find_version(con, model or having[0], number)


def _gather(
    snapshot: Snapshot,
    request: ReviewRequest,
    loaded: pd.DataFrame,
    rescored: Version | None,
    fitted: FittedBaselines,
    undescribed: Mapping[str, RatingRecords],
) -> tuple[PdHistory, pd.DataFrame]:
    """Return the published PDs with the rescored ones, and the firms that those leave without a PD.

    Outside scores are read from their table, since they need no run and may have come after it. `undescribed` has
    them where no other table speaks of the firms, so that no month's inputs need be read.
    """
    pds = PdHistory.read(snapshot.folder, snapshot.before_run)
    replaced = rescored.model if rescored else None
    pds = pds.without(one for one in pds.scorers() if MODES[one.mode].is_outside or one.model == replaced)
    if rescored:
        months = _months_to_rescore(snapshot, request, list(pds.runs))
        scorer = Scorer(rescored.model, rescored.version, read_model(rescored.document).modes[0], rescored.starter)
        firsts = [] if given_baseline(scorer, fitted, snapshot.settings.policy) is not None else sorted(months)[:1]
    else:
        ages = range(snapshot.settings.data.carry_scores_months + 1)
        months = {month_number(day) + age for day in loaded["month"] for age in ages}
        firsts = [month_number(day) for day in loaded.groupby("model")["month"].min()]
    # Also a year on each side, for the watchlist and the defaulters' paths, and what drift is measured from.
    spans = [(request.span[0] - YEAR, request.span[1] + YEAR), *filter(None, [request.against])]
    pds = pds.loaded(_within(set(pds.runs), spans, [pds.months(one)[0] for one in pds.scorers()], snapshot.today))
    wanted, unscored = _within(months, spans, firsts, snapshot.today), []
    pds = with_scores(pds, undescribed, wanted, snapshot.settings.data.carry_scores_months)
    days = [] if undescribed else list(map(numbered_month, wanted))
    for month in rescore_months(snapshot, days, [rescored] if rescored else [], outside=not rescored):
        pds = pds.with_month(month.inputs.number, month.pds, month.members)
        unscored.append(month.unscored.assign(month=month.inputs.number))
    return pds, pd.concat(unscored or [pd.DataFrame()]).reindex(columns=["firm", "month", "reason"])


def _months_to_rescore(snapshot: Snapshot, request: ReviewRequest, published: list[int]) -> set[int]:
    with reading(snapshot.folder) as con:
        begins, ends = map(month_number, data_span(con, snapshot.inputs))
    asked = [month_number(parse_month(day, "a month")) for day in (request.from_, request.against_from) if day]
    return set(range(min([*asked, *published], default=begins), max([ends, *published]) + 1))


def _within(months: set[int], spans: list[tuple[int, int]], firsts: list[int], today: date) -> list[int]:
    """Return the months that have ended and lie in one of the spans, or in the year from one of `firsts`."""
    spans, latest = [*spans, *((first, first + 11) for first in firsts)], month_number(add_months(today, -1))
    return sorted(month for month in months if month <= latest and any(low <= month <= high for low, high in spans))
