"""From firms' keys back to what a reader calls them."""

from typing import TYPE_CHECKING, Any

from pdwatch.data.folder import Folder
from pdwatch.data.warehouse import Connection, reading, records, scalar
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


def count_firms(con: Connection) -> int:
    return int(scalar(con, "SELECT count(*) FROM internal.firm_keys"))


def firms_with_ids(con: Connection, applicants: "pd.DataFrame") -> "pd.DataFrame":
    """Return the stored key, `firm`, of each row with a known `firm_id`, beside its own index as `applicant`."""
    con.register("applicants", applicants["firm_id"].rename_axis("applicant").reset_index())
    return con.execute("SELECT firm, applicant FROM applicants JOIN internal.firm_keys USING (firm_id)").df()


def has_firm(con: Connection, firm_id: str) -> bool:
    return bool(records(con, "FROM internal.firm_keys WHERE firm_id = ?", firm_id))


def search_firms(con: Connection, text: str, run_id: int = 0) -> "pd.DataFrame":
    """Return every firm whose id and name hold all the words, in any order, with any booked `pd_1y` in the run.

    A former name matches too. Case, accents and commas are ignored, and a firm with the text as its id comes first.
    """
    found = """SELECT DISTINCT firm FROM (
            SELECT firm, lower(strip_accents(concat_ws(' ', firm_id, name))) AS known_as
            FROM internal.firm_keys LEFT JOIN internal.firms USING (firm))
        WHERE list_bool_and([contains(known_as, lower(strip_accents(word))) FOR word IN $words::VARCHAR[]])"""
    return con.execute(
        f"""SELECT firm_id, name, sector, pd_1y FROM {named(found)}
        LEFT JOIN (SELECT firm, sector FROM internal.members WHERE run_id = $run_id) USING (firm)
        LEFT JOIN (SELECT firm, pd_1y FROM internal.booked_pds WHERE run_id = $run_id) USING (firm)
        ORDER BY firm_id <> $text, lower(firm_id) <> lower($text), firm_id""",
        {"words": text.replace(",", " ").split() or [text], "text": text.strip(), "run_id": run_id},
    ).df()


def find_firm(con: Connection, firm_id: str) -> dict[str, Any]:
    """Return the `firm`, `firm_id` and `name` of the firm with exactly this id."""
    if found := records(con, f"FROM {named('SELECT firm FROM internal.firm_keys WHERE firm_id = ?')}", firm_id):
        return found[0]
    near = ", ".join(search_firms(con, firm_id)["firm_id"].head(5))
    hint = f"Did you mean {near}?" if near else "The view firms lists them."
    raise InputError(f"There is no firm {firm_id!r}. {hint}")


def with_names(folder: Folder, rows: "pd.DataFrame") -> "pd.DataFrame":
    with reading(folder) as con:
        con.register("wanted", rows[["firm"]].astype("int32"))
        names = con.execute(f"FROM {named('SELECT DISTINCT firm FROM wanted')}").df()
    return rows.join(names.set_index("firm").astype("str"), on="firm")
