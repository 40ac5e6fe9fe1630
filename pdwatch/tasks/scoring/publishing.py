"""Publishes months: every row of them in one transaction, or none."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd
import pyarrow as pa

import pdwatch
from pdwatch.data.defaulter_pds import PATH_MONTHS, copy_defaulter_pds
from pdwatch.data.factor_cache import cache_medians
from pdwatch.data.hashes import digest_of
from pdwatch.data.restatements import restatement_differences
from pdwatch.data.results import RESULTS, Rows, store_rows
from pdwatch.data.results_hash import hash_of_rows
from pdwatch.data.runs import Run, standing_runs, store_run
from pdwatch.data.settings import RESULT_SECTIONS
from pdwatch.data.warehouse import Connection, now, writing
from pdwatch.models.factors import FLAGS, Factors, Medians
from pdwatch.models.flags import join_flags
from pdwatch.months import add_months
from pdwatch.registry import ledger
from pdwatch.registry.integrity import run_digest
from pdwatch.registry.lone_acts import ask_about_restatement
from pdwatch.registry.method import METHOD_REVISION
from pdwatch.registry.versions import Version
from pdwatch.tasks.scoring.distances import Distances
from pdwatch.tasks.scoring.month_inputs import MonthInputs
from pdwatch.tasks.scoring.pds import Scored
from pdwatch.tasks.scoring.portfolios import Portfolios
from pdwatch.tasks.scoring.snapshot import Snapshot


@dataclass(frozen=True)
class MonthResults:
    """A month's rows, by the name of their table. It can be published once it has every table."""

    as_of: date
    versions: list[Version]
    medians: Medians
    tables: dict[str, pa.Table]

    def with_rows(self, more: Mapping[str, Rows]) -> "MonthResults":
        """Add more tables, by name."""
        tables = {name: RESULTS[name].rows_of(self.as_of, [rows]) for name, rows in more.items()}
        return replace(self, tables=self.tables | tables)


@dataclass(frozen=True)
class PublishedMonth:
    as_of: date
    run_id: int
    restates: int | None
    differences: tuple[str, ...]
    """What differs from the run that it restates."""


def month_results(
    inputs: MonthInputs, distances: Distances, factors: Factors, scored: Scored, portfolios: Portfolios
) -> MonthResults:
    """Lay the scoring steps' results out as the rows of the result tables."""
    frames: dict[str, list[Rows]] = {
        "distances": [distances.solved],
        "sector_factors": [_with_flags(factors.sectors_with(inputs.firms))],
        "region_factors": [_with_flags(factors.regions)],
        "pds": [*scored.by_scorer.values(), *scored.carried.values()],
        "overridden": [] if scored.overridden is None else [scored.overridden],
        "candidate_pds": list(scored.candidates.values()),
        "unscored": [scored.unscored],
        "portfolios": [portfolios.totals],
        "attribution": [portfolios.attribution],
        "members": [portfolios.members],
        "holdings": [inputs.holdings],
        "data_queries": [list(map(vars, scored.queries))],
    }
    tables = {name: RESULTS[name].rows_of(inputs.as_of, rows) for name, rows in frames.items()}
    return MonthResults(inputs.as_of, inputs.versions, factors.history.by_month[inputs.as_of], tables)


def _with_flags(rows: pd.DataFrame) -> pd.DataFrame:
    flags = {name: rows[name].to_numpy() for name in FLAGS}
    return rows.assign(flags=join_flags(flags, len(rows)))


def publish(
    snapshot: Snapshot, months: Sequence[MonthResults], reason: str | None, paths_from: date | None = None
) -> list[PublishedMonth]:
    """Store each month's rows, its run and its entry in the ledger, in one transaction. The caller holds the lock.

    With `paths_from`, the defaulters' PDs are copied for the early-warning paths of that month and the later ones.
    """
    if not months:
        return []
    fingerprints = [snapshot.fingerprint_parts(month.as_of, month.versions) for month in months]
    settings = snapshot.settings.affecting_results().model_dump_json(include=set(RESULT_SECTIONS))
    hashes = [hash_of_rows(month.tables, snapshot.firms_in_order) for month in months]
    snapshot.folder.unmirrored.touch()
    with writing(snapshot.folder) as con:
        standing, runs, changed = standing_runs(con), [], []
        first = 1 + max((run.run_id for run in standing.values()), default=0)
        store_rows(con, {run_id: month.tables for run_id, month in enumerate(months, first)})
        for run_id, (month, fingerprint, digest) in enumerate(zip(months, fingerprints, hashes, strict=True), first):
            parts, restated = json.dumps(fingerprint, sort_keys=True), standing.get(month.as_of)
            run = Run(
                run_id=run_id,
                as_of=month.as_of,
                published_at=now(),
                code_version=pdwatch.__version__,
                fingerprint=digest_of(parts),
                fingerprint_parts=parts,
                results_hash=digest,
                batches=list(snapshot.inputs.batches),
                settings=settings,
                models=json.dumps({version.model: version.version for version in month.versions}),
                restates=restated.run_id if restated else None,
                reason=reason if restated else None,
                method_revision=METHOD_REVISION,
            )
            runs.append(_record(con, run))
            if runs[-1].differences:
                changed.append(run)
        medians = {month.as_of: month.medians for month in months}
        cache_medians(con, {as_of: snapshot.factor_inputs(as_of) for as_of in medians}, medians)
        if paths_from:
            earliest = add_months(snapshot.outcomes_through(paths_from), 1 - PATH_MONTHS)
            shown = [run.run_id for as_of, run in standing.items() if as_of >= earliest]
            copy_defaulter_pds(con, [*shown, *(run.run_id for run in runs)], snapshot.settings.portfolio.primary_order)
        ask_about_restatement(con, snapshot.folder.stated_settings, changed)
        snapshot.input_hashes.keep(con)
    return runs


def _record(con: Connection, run: Run) -> PublishedMonth:
    store_run(con, run)
    details = {name: getattr(run, name) for name in ("run_id", "as_of", "fingerprint", "results_hash")}
    action = "restate" if run.restates else "publish"
    ledger.record(con, action, reason=run.reason, details=details | {"record": run_digest(run)})
    differences = restatement_differences(con, run.restates, run.run_id) if run.restates else ()
    return PublishedMonth(run.as_of, run.run_id, run.restates, differences)
