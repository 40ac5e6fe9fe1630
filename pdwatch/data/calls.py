"""Reads the published call lists, and the earlier months that a new one is measured against."""

import pandas as pd

from pdwatch.data.booked import booked_beside_source
from pdwatch.data.names import named
from pdwatch.data.selection import Selection
from pdwatch.data.warehouse import Connection, large_frame

FIRST_REVISION_WITH_CALLS = 2


def booked_and_distances(con: Connection, run_id: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a run's booked PDs of borrowers, with any `unadjusted_1y`, and its distances to default."""
    own = f"run_id = {run_id:d}"
    booked = f"""SELECT booked.firm, booked.model, booked.version, booked.mode, booked.pd_1y,
            booked.pd_5y, source.pd_1y AS unadjusted_1y
        FROM {booked_beside_source(f"{own} AND in_book")}"""
    distances = f"SELECT * EXCLUDE (run_id, as_of, sector, flags) FROM internal.distances WHERE {own}"
    return large_frame(con, booked).set_index("firm"), large_frame(con, distances).set_index("firm")


def listed_since(con: Connection, run_id: int) -> pd.Series:
    """Return the month from which each firm on a run's call list has been on it."""
    return large_frame(con, f"SELECT firm, since FROM internal.calls WHERE run_id = {run_id:d}").set_index("firm").since


_ORDER = "ORDER BY expected_loss DESC NULLS LAST, rank"


def _calls(chosen: Selection) -> str:
    rows = f"FROM internal.calls WHERE run_id = $run_id AND {chosen.among()}"
    if chosen.portfolio:
        rows = f"""SELECT calls.* REPLACE (held.ead AS ead, at_risk * pd_1y AS expected_loss) FROM ({rows}) calls
            JOIN (FROM internal.holdings WHERE run_id = $run_id AND portfolio = $portfolio) held USING (firm)"""
    return f"{rows} {_ORDER}"


def chosen_calls(chosen: Selection, most: int | None = None) -> pd.DataFrame:
    """Return the call list in its order. With a portfolio chosen, the exposures and the order are that portfolio's."""
    return chosen.frame(
        f"""SELECT as_of, rank, firm_id, name, sector, rating, pd_1y, ead, expected_loss, is_new, since, has_data_query,
            reasons
        FROM {named(f"{_calls(chosen)} LIMIT $most")} {_ORDER}""",
        large=True,
        most=most,
    )


def unnamed_calls(chosen: Selection) -> pd.DataFrame:
    """Return the same list with each `firm` by its key alone, which is far quicker."""
    return chosen.frame(_calls(chosen), large=True)


def listed_among_booked(chosen: Selection) -> pd.DataFrame:
    """Return each borrower's booked `pd_1y`, and whether it was `listed`."""
    return chosen.frame(
        f"""SELECT firm, pd_1y, firm IN (SELECT firm FROM internal.calls WHERE run_id = $run_id) AS listed
        FROM internal.booked_pds WHERE run_id = $run_id AND in_book AND {chosen.among()}""",
        large=True,
    )


def has_call_list(chosen: Selection) -> bool:
    """Say whether the run is published, by a release that makes call lists."""
    query = f"FROM internal.runs WHERE run_id = $run_id AND method_revision >= {FIRST_REVISION_WITH_CALLS}"
    return not chosen.frame(f"SELECT run_id {query}").empty
