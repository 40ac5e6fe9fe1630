"""A copy of the published PDs of the firms that have a default on record, for the early-warning paths.

Those firms are few, but they lie in every block of a large book's PDs. Neither PDs nor defaults are ever deleted, so a
copy has every defaulter that a run knew, if it was made with that run or later. No result rests on it.
"""

from collections.abc import Collection

from pdwatch.data.sql import is_in, literal
from pdwatch.data.stored_months import estimates_in
from pdwatch.data.warehouse import Connection
from pdwatch.validation.findings import Scorer, main_modes

PATH_MONTHS = 24
"""A month's page follows its defaulters through so many cohorts."""
_COLUMNS = "run_id, model, mode, firm, pd_1y, risk, marks"


def copy_defaulter_pds(con: Connection, runs: Collection[int], primary_order: list[str]) -> None:
    """Copy these runs afresh, in the mode in which each model has the most PDs."""
    chosen = is_in("run_id", runs)
    sizes = con.execute(f"SELECT model, mode, sum(firms) FROM internal.coverage WHERE {chosen} GROUP BY ALL").fetchall()
    con.execute(f"DELETE FROM internal.defaulter_pds WHERE {chosen}")
    if main := main_modes({Scorer(model, None, mode): firms for model, mode, firms in sizes}, primary_order):
        pds = " UNION ALL ".join(f"FROM {estimates_in(one.mode)} WHERE model = {literal(one.model)}" for one in main)
        con.execute(
            f"""INSERT INTO internal.defaulter_pds BY NAME
            SELECT {_COLUMNS}, (SELECT max(run_id) FROM internal.runs) AS copied_with FROM ({pds})
            WHERE {chosen} AND firm IN (SELECT firm FROM internal.defaults)"""
        )


def copied_pds(scorer: Scorer, known_to_run: int) -> str:
    """Return a subquery of the scorer's copies that have every defaulter that was known to that run."""
    own = f"model = {literal(scorer.model)} AND mode = {literal(scorer.mode)}"
    return f"(FROM internal.defaulter_pds WHERE {own} AND copied_with >= {known_to_run:d})"
