"""Reads every borrower of a published month, whether or not it has a PD."""

import pandas as pd

from pdwatch.data.booked import IS_CARRIED
from pdwatch.data.warehouse import Connection, large_frame


def borrowers_of_run(con: Connection, run_id: int) -> pd.DataFrame:
    """Return the book's firms in firm_id order, with their booked PDs' margins, and whether those are carried."""
    return large_frame(
        con,
        f"""SELECT firm, firm_id, member.sector, region, in_default, margin_1y, margin_5y,
            coalesce({IS_CARRIED}, false) AS is_carried
        FROM (FROM internal.members WHERE run_id = $1 AND in_book) member JOIN internal.firm_keys USING (firm)
        LEFT JOIN (FROM internal.booked_pds WHERE run_id = $1) USING (firm) ORDER BY firm_id""",
        [run_id],
    )
