"""From firms' keys back to what a reader calls them."""

from typing import TYPE_CHECKING, Any

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading, records
from pdwatch.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def latest_names(firms: str = "internal.firms") -> str:
    """Return a query of the latest `name` of each `firm`."""
    return f"""SELECT firm, arg_max(name, (coalesce(valid_from, '0001-01-01'), batch_id, position)) AS name FROM {firms}
        WHERE name IS NOT NULL AND batch_id IN (SELECT batch_id FROM batches WHERE withdrawn_at IS NULL)
        GROUP BY firm"""


def named(rows: str) -> str:
    """Return a subquery of these rows, each with the `firm_id` and the latest `name` of its `firm`."""
    return f"""(WITH unnamed AS MATERIALIZED ({rows}),
        names AS ({latest_names("internal.firms SEMI JOIN unnamed USING (firm)")})
        FROM unnamed JOIN internal.firm_keys USING (firm) LEFT JOIN names USING (firm))"""


def firm_keys(con: Connection) -> dict[str, int]:
    """Return the key under which each firm_id is stored."""
    return dict(con.execute("SELECT firm_id, firm FROM internal.firm_keys").fetchall())


def firms_with_ids(con: Connection, applicants: "pd.DataFrame") -> "pd.DataFrame":
    """Return the stored key, `firm`, of each row with a known `firm_id`, beside its own index as `applicant`."""
    con.register("applicants", applicants["firm_id"].rename_axis("applicant").reset_index())
    return con.execute("SELECT firm, applicant FROM applicants JOIN internal.firm_keys USING (firm_id)").df()


def search_firms(con: Connection, text: str) -> list[dict[str, Any]]:
    """Return the `firm`, `firm_id` and `name` of the firms whose id or name holds the text, an exact id first."""
    return records(
        con,
        """SELECT firm, firm_id, max(name) AS name FROM internal.firm_keys LEFT JOIN internal.firms USING (firm)
        WHERE contains(lower(firm_id), lower($1)) OR contains(lower(name), lower($1))
        GROUP BY firm, firm_id ORDER BY firm_id <> $1, lower(firm_id) <> lower($1), firm_id LIMIT 200""",
        text.strip(),
    )


def find_firm(con: Connection, firm_id: str) -> dict[str, Any]:
    """Return the `firm`, `firm_id` and `name` of the firm with exactly this id."""
    found = search_firms(con, firm_id)
    if not found or found[0]["firm_id"] != firm_id:
        near = ", ".join(row["firm_id"] for row in found[:5])
        hint = f"Did you mean {near}?" if near else "The view firms lists them."
        raise InputError(f"There is no firm {firm_id!r}. {hint}")
    return found[0]


def with_names(folder: Folder, rows: "pd.DataFrame") -> "pd.DataFrame":
    with reading(folder) as con:
        con.register("wanted", rows[["firm"]].astype("int32"))
        names = con.execute(f"FROM {named('SELECT DISTINCT firm FROM wanted')}").df()
    return rows.join(names.set_index("firm").astype("str"), on="firm")
