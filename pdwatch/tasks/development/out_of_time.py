"""The out-of-time fit: a candidate's recipe, fitted so that it has not seen the latest mature cohorts."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from pdwatch.data.events import known_outcomes
from pdwatch.data.folder import Folder
from pdwatch.data.names import with_names
from pdwatch.data.pd_history import PdHistory
from pdwatch.data.stored_months import StoredMonths
from pdwatch.errors import InputError, PdwatchError
from pdwatch.models.arrays import Ints
from pdwatch.registry.versions import draft_version
from pdwatch.tasks.development.fit_requests import Recipe
from pdwatch.tasks.development.samples import DevelopmentSample
from pdwatch.tasks.scoring.rescoring import rescore_months
from pdwatch.tasks.scoring.snapshot import Snapshot
from pdwatch.validation.cohorts import Cohorts
from pdwatch.validation.findings import Scorer, main_modes

OUT_OF_TIME, FINAL, CHAMPION = "tested", "registered", "in force"
"""The roles of the models that are compared, spelled as they begin the names of a candidate's stored metrics."""
_FOLDS = 5


@dataclass(frozen=True)
class OutOfTimeFit:
    documents: tuple[str, ...]
    """One model, fitted before the cohorts; or one for each fold of firms, fitted on the others; or none."""
    basis: str
    """How it was fitted, in a sentence."""

    def as_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: bytes) -> "OutOfTimeFit":
        stored = json.loads(text)
        return cls(tuple(stored["documents"]), stored["basis"])


@dataclass(frozen=True)
class RescoredCohorts:
    """The same months, scored by each role's model. A role that scored nothing is left out."""

    by_mode: dict[str, dict[str, Cohorts]]
    """By role, and then by mode."""
    main: dict[str, Cohorts]
    """By role, in the mode that would be booked."""


def fit_out_of_time(folder: Folder, recipe: Recipe, sample: DevelopmentSample) -> OutOfTimeFit:
    """Fit on what was known when the first cohort began or, where that is too little, on folds of firms."""
    if not (cohorts := sample.latest_cohorts(recipe.kind)):
        return OutOfTimeFit((), "No cohort is mature, so there is nothing to test on.")
    inherited = recipe.parent.cutoff if recipe.parent and recipe.request.keeps_ranking else None
    first, rows, seen = cohorts[0], sample.rows, ""
    if inherited and inherited > first:
        seen = " What it keeps of the version in force was fitted on these cohorts."
    try:
        said = f"The out-of-time fit knew only what was known by {first:%Y-%m}, when the first of these cohorts began."
        return OutOfTimeFit((recipe.fit(rows, first).model_dump_json(),), said + seen)
    except PdwatchError:
        fold, cutoff = _folds(with_names(folder, rows[["firm"]])["firm_id"]), sample.cutoff(recipe)
    try:
        models = [recipe.fit(rows[fold != left_out].reset_index(drop=True), cutoff) for left_out in range(_FOLDS)]
    except InputError:
        said = "There is too little data to fit on a part of it, so nothing could be tested out of sample."
        return OutOfTimeFit((), said)
    said = (
        "Too little was known before these cohorts to fit on. Each firm is instead scored by a fit on four fifths of "
        "the firms that left it out. That fit has seen these years, so its calibration says little."
    )
    documents = tuple(model.model_copy(update={"cutoff": inherited}).model_dump_json() for model in models)
    return OutOfTimeFit(documents, said + seen)


def _folds(firm_ids: pd.Series) -> Ints:
    """Return each firm's fold, which depends on its identifier alone and so is the same in every month."""
    codes, distinct = firm_ids.factorize()
    return np.take([zlib.crc32(firm_id.encode()) % _FOLDS for firm_id in distinct], np.asarray(codes)).astype(np.int64)


def rescore_cohorts(
    snapshot: Snapshot, model: str, roles: Mapping[str, tuple[str, ...]], months: list[date], known_by: date
) -> RescoredCohorts:
    """Score these months with each role's documents of a model: one for all firms, or one for each fold."""
    versions = [
        draft_version(role, place, document)
        for role, documents in roles.items()
        for place, document in enumerate(documents, 1)
    ]
    history = PdHistory(StoredMonths(snapshot.folder))
    for month in rescore_months(snapshot, months, versions):
        parts: dict[Scorer, list[pd.DataFrame]] = {}
        for scorer, rows in month.pds.items():
            if len(roles[scorer.model]) > 1:
                rows = rows[_folds(month.inputs.firms.loc[rows["firm"], "firm_id"]) + 1 == scorer.version]
            parts.setdefault(Scorer(scorer.model, None, scorer.mode), []).append(rows)
        pds = {scorer: pd.concat(frames) for scorer, frames in parts.items()}
        history = history.with_month(month.inputs.number, pds, month.members)
    with snapshot.known_at(known_by) as known:
        outcomes = known_outcomes(known)
    by_mode: dict[str, dict[str, Cohorts]] = {}
    counts = {}
    for scorer in history.scorers():
        if len(cohorts := history.cohorts(scorer, outcomes)):
            by_mode.setdefault(scorer.model, {})[scorer.mode] = replace(cohorts, scorer=replace(scorer, model=model))
            counts[scorer] = len(cohorts)
    main = main_modes(counts, snapshot.settings.portfolio.primary_order)
    return RescoredCohorts(by_mode, {one.model: by_mode[one.model][one.mode] for one in main})
