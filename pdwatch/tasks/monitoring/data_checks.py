"""Checks that a month's data is whole and fresh."""

from collections.abc import Iterator

import numpy as np

from pdwatch.data.pd_history import PdHistory
from pdwatch.models.arrays import Bools, Ints
from pdwatch.models.factors import Factors
from pdwatch.models.lookup import is_among
from pdwatch.models.market.equity_paths import MAX_PRICE_AGE_DAYS
from pdwatch.models.modes import MODES
from pdwatch.months import add_months, months_between
from pdwatch.tasks.monitoring.factor_check import check_factors
from pdwatch.tasks.scoring.distances import Distances
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.pds import Scored
from pdwatch.validation import data_findings as judge
from pdwatch.validation.cohorts import YEAR
from pdwatch.validation.findings import Finding, Scorer

# A firm whose last price is older than this has been delisted, and was reported as lost at the time.
_STILL_LISTED_DAYS = 70


def check_data(
    inputs: MonthInputs, pds: PdHistory, distances: Distances, factors: Factors, scored: Scored
) -> list[Finding]:
    firms = inputs.firms
    findings = [
        check_factors(inputs, distances, factors, scored),
        *_stale(inputs, distances),
        *_lost(inputs, pds, scored),
    ]
    performing = firms["in_book"].to_numpy() & ~firms["in_default"].to_numpy()
    if len(book := firms.index.to_numpy()[performing & ~_between_snapshots(inputs, scored.firms)]):
        without = int(np.count_nonzero(~is_among(book, scored.firms)))
        findings.append(judge.judge_coverage(without, len(book), inputs.settings.policy))
    findings += _old_inputs(inputs)
    findings += judge.judge_old_defaults(inputs.defaults_through, months_between(inputs.defaults_through, inputs.as_of))
    if len(inputs.defaults):
        findings += _defaults(inputs)
    if inputs.previous:
        before, now = (one.settings.affecting_results().model_dump(mode="json") for one in (inputs.previous, inputs))
        findings.append(judge.judge_settings(judge.changed_settings(before, now)))
    return findings


def _between_snapshots(inputs: MonthInputs, scored: Ints) -> Bools:
    """Say which firms are due no PD: those known only from a flat file, and not in a snapshot of this month.

    A snapshot lists the whole book, so they have left it or await the next one. A file that has had no row for a
    year excuses nobody.
    """
    excused = np.zeros(len(inputs.firms), dtype=bool)
    for records in inputs.rating_records.values():
        if (records.grades or records.has_flags) and records["month"].max() > inputs.number - YEAR:
            excused |= inputs.firms.index.isin(records["firm"])
    if not excused.any() or inputs.holdings["ead"].notna().any():
        return np.zeros_like(excused)
    return np.asarray(excused & inputs.statements["recent"].isna() & ~inputs.firms.index.isin(scored))


def _stale(inputs: MonthInputs, distances: Distances) -> Iterator[Finding]:
    performing, policy = ~inputs.firms["in_default"].to_numpy(), inputs.settings.policy
    age = distances.firms["price_age"].to_numpy(float, na_value=np.nan)
    age = age[performing[inputs.firms.index.get_indexer(distances.firms.index)] & (age < _STILL_LISTED_DAYS)]
    if len(age):
        yield judge.judge_stale("prices", int(np.count_nonzero(age >= MAX_PRICE_AGE_DAYS)), len(age), policy)
    recent = inputs.statements["recent"].to_numpy(np.int8, na_value=-1)[performing & inputs.firms["in_book"].to_numpy()]
    if len(recent := recent[recent >= 0]):
        yield judge.judge_stale("statements", int(np.count_nonzero(recent == 0)), len(recent), policy)


def _old_inputs(inputs: MonthInputs) -> Iterator[Finding]:
    if inputs.snapshot_dates:
        yield judge.judge_old_exposures(inputs.snapshot_dates, inputs.as_of, inputs.settings.policy)
    if inputs.rate_date and len(inputs.market.firms):
        yield judge.judge_old_rate(inputs.rate_date, inputs.as_of, inputs.settings.policy)


def _lost(inputs: MonthInputs, pds: PdHistory, scored: Scored) -> Iterator[Finding]:
    """Count the firms lost by each model that is due to score every month, unlike a retired or an occasional one."""
    excused = np.concatenate([inputs.exits.index, inputs.firms.index[inputs.firms["in_default"].to_numpy()]])
    versions, last = {version.model: version for version in inputs.versions}, inputs.number - 1
    in_book = inputs.firms.index[inputs.firms["in_book"].to_numpy()]
    for earlier in pds.scorers(last, last):
        version = versions.get(earlier.model)
        if MODES[earlier.mode].adjusted_from or not (version or _scores_monthly(pds, earlier, last)):
            continue
        scorer = Scorer(earlier.model, version.version, earlier.mode, version.starter) if version else earlier
        before = pds.columns(earlier, last)["firm"]
        now = scored.by_scorer[scorer]["firm"] if scorer in scored.by_scorer else []
        lost = ~is_among(before, now) & ~is_among(before, excused)
        repaid = is_among(before[lost], pds.book(last)) & ~is_among(before[lost], in_book) if lost.any() else lost[:0]
        finding = judge.judge_lost(int((~repaid).sum()), len(lost), inputs.settings.policy, int(repaid.sum()))
        yield from scorer.own([finding])


def _scores_monthly(pds: PdHistory, scorer: Scorer, last: int) -> bool:
    if not MODES[scorer.mode].is_outside or last - 1 not in pds.months(scorer):
        return False
    first, second = (pds.columns(scorer, month)["firm"] for month in (last - 1, last))
    return bool(2 * is_among(first, second).sum() > len(first))


def _defaults(inputs: MonthInputs) -> list[Finding]:
    """Find the last year's defaults of unknown firms, and the defaults that arrived late."""
    rows, policy = inputs.defaults, inputs.settings.policy
    day, known_on = (rows[name].to_numpy("datetime64[D]") for name in ("date", "known_on"))
    recent = day > np.datetime64(add_months(inputs.as_of, -12))
    is_news = known_on > np.datetime64(add_months(inputs.as_of, -1))
    late = is_news & ((known_on - day).astype(np.int64) > policy.late_default_days)
    if inputs.previous:
        late |= ~is_news & rows["newly_loaded"].to_numpy() & (day <= np.datetime64(inputs.previous.defaults_through))
    ids = rows["firm_id"].array
    unknown = ids[recent & rows["unknown_firm"].to_numpy()]
    return [
        judge.judge_unknown_defaults(unknown.tolist(), int(recent.sum())),
        judge.judge_late_defaults(ids[late].tolist(), policy),
    ]
