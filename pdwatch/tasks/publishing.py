"""Publishes a month: every row of it in one transaction, or none."""

import json
from dataclasses import dataclass
from datetime import date

import pandas as pd

import pdwatch
from pdwatch.data.fingerprint import digest_of
from pdwatch.data.results import RESULTS, results_hash, store_rows
from pdwatch.data.warehouse import Connection, now, scalar, writing
from pdwatch.models.factors import Factors
from pdwatch.registry import ledger
from pdwatch.tasks.distances import Distances
from pdwatch.tasks.factors import cache_medians, month_medians, with_flags
from pdwatch.tasks.month import Month
from pdwatch.tasks.scoring import Scored


@dataclass(frozen=True)
class PublishedMonth:
    as_of: date
    run_id: int
    restates: int | None
    differences: tuple[str, ...]
    """What differs from the run that it restates."""


def publish(
    month: Month,
    distances: Distances,
    factors: Factors,
    scored: Scored,
    portfolios: pd.DataFrame,
    findings: pd.DataFrame,
    reason: str | None,
) -> PublishedMonth:
    rows = {
        "distances": distances.solved.reset_index(),
        "sector_factors": with_flags(factors.sectors),
        "region_factors": with_flags(factors.regions),
        "pds": scored.pds,
        "unscored": scored.unscored,
        "portfolios": portfolios,
        "findings": findings,
    }
    snapshot = month.snapshot
    parts = json.dumps(snapshot.fingerprint_parts(month.as_of, month.versions), sort_keys=True)
    with writing(snapshot.folder) as con:
        run_id = scalar(con, "SELECT coalesce(max(run_id), 0) + 1 FROM internal.runs")
        earlier = scalar(con, "SELECT run_id FROM internal.standing_runs WHERE as_of = ?", month.as_of)
        reason = reason if earlier else None
        con.execute(
            "INSERT INTO internal.runs VALUES (?, ?, ?, ?, ?, ?, NULL, ?, ?, ?, ?, ?)",
            [
                *(run_id, month.as_of, now(), pdwatch.__version__, digest_of(parts), parts),
                *(list(snapshot.inputs.batches), month.settings.affecting_results().model_dump_json()),
                *(
                    json.dumps({version.model: version.version for version in month.versions}),
                    earlier,
                    reason,
                ),
            ],
        )
        for name, frame in rows.items():
            store_rows(con, run_id, name, frame)
        digest = results_hash(con, run_id)
        con.execute("UPDATE internal.runs SET results_hash = ? WHERE run_id = ?", [digest, run_id])
        cache_medians(con, snapshot, month.as_of, month_medians(distances))
        details = {
            "run_id": run_id,
            "as_of": month.as_of,
            "fingerprint": digest_of(parts),
            "results_hash": digest,
        }
        ledger.record(con, "restate" if earlier else "publish", reason=reason, details=details)
        return PublishedMonth(month.as_of, run_id, earlier, _differences(con, earlier, run_id) if earlier else ())


def _differences(con: Connection, old: int, new: int) -> tuple[str, ...]:
    said = []
    for name in RESULTS:
        before, after = (f"SELECT * EXCLUDE (run_id) FROM internal.{name} WHERE run_id = {run}" for run in (old, new))
        gone, came = (
            scalar(con, f"SELECT count(*) FROM ({a} EXCEPT {b})") for a, b in ((before, after), (after, before))
        )
        if gone or came:
            said.append(f"{name}: {came:,} new rows in place of {gone:,}")
    biggest = con.execute(
        """SELECT firm_id, old.pd_1y, new.pd_1y FROM internal.pds old JOIN internal.pds new USING (firm)
        JOIN internal.firm_keys USING (firm)
        WHERE old.run_id = ? AND new.run_id = ? AND old.is_primary AND new.is_primary AND old.pd_1y <> new.pd_1y
        ORDER BY abs(old.pd_1y - new.pd_1y) DESC, firm_id LIMIT 1""",
        [old, new],
    ).fetchall()
    for firm_id, was, became in biggest:
        said.append(f"largest change in a primary PD: {firm_id}, from {was:.2%} to {became:.2%}")
    return tuple(said)
