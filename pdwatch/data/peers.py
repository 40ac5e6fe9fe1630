"""Reads the published PDs against which an applicant is placed."""

import pandas as pd

from pdwatch.data.warehouse import Connection, large_frame


def peer_pds(con: Connection, run_id: int, model: str, mode: str) -> pd.DataFrame:
    """Return the `sector`, `total_assets` and `pd_1y` of the borrowers that a model scored, the smallest first."""
    return large_frame(
        con,
        """SELECT pds.sector, total_assets, pd_1y FROM internal.pds JOIN internal.members USING (run_id, firm)
        WHERE run_id = ? AND model = ? AND mode = ? AND pds.in_book AND total_assets > 0 ORDER BY total_assets, firm""",
        [run_id, model, mode],
    )
