"""Reads the overrides that published months booked."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pdwatch.data.names import named
from pdwatch.data.sql import is_in
from pdwatch.data.warehouse import Connection, records

if TYPE_CHECKING:
    import pandas as pd


def overrides_of_run(con: Connection, run_id: int, among: str = "TRUE") -> list[dict[str, Any]]:
    """Return the overrides that a run booked, each beside the model's PD and who decided it, the first to end first."""
    booked = named(f"FROM internal.overridden WHERE run_id = {run_id:d} AND {among}")
    return records(
        con,
        f"""SELECT entry, firm_id, name, pd_1y, pd_5y, rating, model, version, mode, model_pd_1y, effective_from, until,
            proposed_by, confirmed_by, reason
        FROM {booked} JOIN (SELECT entry, effective_from, proposed_by, confirmed_by FROM overrides) USING (entry)
        ORDER BY until, firm_id""",
    )


def overrides_to_test(con: Connection, run_ids: Iterable[int]) -> "pd.DataFrame":
    """Return the overrides that replaced a model's PD in these runs, by month number."""
    return con.execute(
        f"""SELECT datediff('month', DATE '1970-01-01', as_of) AS month, firm, model, pd_1y, rating, reason
        FROM internal.overridden WHERE {is_in("run_id", run_ids)} AND model IS NOT NULL"""
    ).df()
