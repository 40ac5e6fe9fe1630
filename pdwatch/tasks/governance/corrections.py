"""Finds the published months whose inputs have been changed since."""

from datetime import date

from pdwatch.data.batches import active_batches
from pdwatch.data.runs import standing_runs
from pdwatch.data.tables import TABLES
from pdwatch.data.warehouse import Connection


def corrected_months(con: Connection) -> dict[date, list[str]]:
    """Return each published month that would now read other rows, with the tables in which they differ."""
    batches = active_batches(con)
    if not (runs := {as_of: run for as_of, run in standing_runs(con).items() if tuple(run.batches) != batches}):
        return {}
    # With nothing loaded since the runs, `status` does not wait for pandas.
    from pdwatch.data.fingerprint import InputHashes
    from pdwatch.data.known import Inputs

    hashes, corrected = dict[int, InputHashes](), {}
    for as_of, run in sorted(runs.items()):
        # The run's own lag dates the statements, so that a changed setting is not taken for a correction.
        settings = run.settings_then.data
        if settings.statement_lag_days not in hashes:
            hashes[settings.statement_lag_days] = InputHashes(con, Inputs.of(con, batches, settings))
        then, now = run.parts, hashes[settings.statement_lag_days].known_at(as_of)
        if tables := [name for name in TABLES if then.get(name) != now.get(name)]:
            corrected[as_of] = tables
    return corrected
