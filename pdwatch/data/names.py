"""From firms' keys back to what a reader calls them."""

import pandas as pd

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import reading


def named(rows: str) -> str:
    """A subquery of these rows, each with the `firm_id` and the latest `name` of its `firm`."""
    return f"""(WITH unnamed AS MATERIALIZED ({rows}), names AS (
            SELECT firm, arg_max(name, (coalesce(valid_from, '0001-01-01'), batch_id, position)) AS name
            FROM internal.firms SEMI JOIN unnamed USING (firm)
            WHERE name IS NOT NULL AND batch_id IN (SELECT batch_id FROM batches WHERE withdrawn_at IS NULL)
            GROUP BY firm)
        FROM unnamed JOIN internal.firm_keys USING (firm) LEFT JOIN names USING (firm))"""


def with_names(folder: Folder, rows: pd.DataFrame) -> pd.DataFrame:
    with reading(folder) as con:
        con.register("wanted", rows[["firm"]].astype("int32"))
        names = con.execute(f"FROM {named('SELECT DISTINCT firm FROM wanted')}").df()
    return rows.join(names.set_index("firm").astype("str"), on="firm")
