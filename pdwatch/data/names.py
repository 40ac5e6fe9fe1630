"""From firms' keys back to what a reader calls them."""

import pandas as pd

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading

NAMES = """(SELECT firm, firm_id, name FROM internal.firm_keys LEFT JOIN (
    SELECT firm, arg_max(name, (coalesce(valid_from, '0001-01-01'), batch_id, position)) AS name FROM internal.firms
    WHERE name IS NOT NULL AND batch_id IN (SELECT batch_id FROM batches WHERE withdrawn_at IS NULL) GROUP BY firm
) USING (firm))"""
"""A subquery of each `firm`, with its `firm_id` and latest `name`."""


def with_names(folder: Folder, rows: pd.DataFrame) -> pd.DataFrame:
    with reading(folder) as con:
        con.register("wanted", rows[["firm"]].astype("int32"))
        names = con.execute(f"FROM {NAMES} SEMI JOIN wanted USING (firm)").df()
    return rows.join(names.set_index("firm").astype("str"), on="firm")
